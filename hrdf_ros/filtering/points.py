"""The belief of the paper's Algorithm 1: points, and nothing between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import _native
from hrdf_ros.filtering.belief import IMPOSSIBLE, PLAIN, Belief
from hrdf_ros.filtering.component import Component, fit, heaviest_frame, reduced, scattered
from hrdf_ros.filtering.layout import LOG_EVIDENCE, RADIUS
from hrdf_ros.filtering.likelihood import Likelihood, LogLikelihood, evaluate
from hrdf_ros.filtering.rules import equal_weights, normal_points
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array

# The points that stand for Gaussian noise where this filter needs a noise set.
_NORMAL_POINTS = 30


class Points(Belief):
    """Weighted points. As a `Belief` it is their Gaussian, which gives the estimate.

    Args:
        before: The belief that it follows, whose sign it keeps.
        source: The weighted points; None if the state is unknown.
        kept: Their reapproximation, once there has been an update.
        log_evidence: That of the update.
    """

    __slots__ = ("_kept", "_log_evidence", "_source")

    def __init__(
        self,
        before: Belief,
        source: Cloud | None = None,
        kept: Array | None = None,
        log_evidence: float = 0.0,
    ) -> None:
        space, summary = before.space, Belief.unknown(before.space) if source is None else before
        if source is not None:
            cloud = source if kept is None else Cloud(kept, equal_weights(len(kept)))
            component = fit(cloud, heaviest_frame(cloud), space.symmetric)[0]
            if (
                space.symmetric
                and before.started
                and component.frame[0] @ before.estimate.point < 0.0
            ):
                component = component._replace(frame=-component.frame)
            summary = Belief._of(space, [(1.0, component)], None)
        super().__init__(space, summary.data, summary.started)
        self._source, self._kept, self._log_evidence = source, kept, log_evidence

    @classmethod
    def drawn_from(cls, belief: Belief, log_evidence: float = 0.0) -> Points:
        """Both updates start from a mixture; this one goes on with its points."""
        if not belief.started:
            return cls(belief)
        cloud = belief.cloud()
        return cls(belief, Cloud(cloud.points, cloud.weights), None, log_evidence)

    def step(
        self,
        transition: Transition | None,
        dt: float,
        likelihood: Likelihood | None = None,
        options: UpdateOptions = PLAIN,
    ) -> Belief:
        """Take one step of the paper's Algorithm 1, which learns nothing of its sensors."""
        belief = self._predicted(transition, dt) if transition and self.started else self
        if likelihood is None or not likelihood.components:
            return belief
        if not belief.started:
            first = Belief.step(belief, None, 0.0, likelihood)
            return Points.drawn_from(first, first.log_evidence)
        is_axis = self.space.symmetric and self.space.dimension == 3
        weighed = belief.weighed(likelihood._for_axis() if is_axis else likelihood)
        if options.reports:  # The innovation is that of their Gaussian.
            data, own = Belief.step(belief, None, 0.0, likelihood, options).data, weighed.data
            weighed.data = own[:LOG_EVIDENCE] + data[LOG_EVIDENCE:RADIUS] + own[RADIUS:]
        return weighed

    def inflated(self, covariance: Array, radius: float) -> Belief:
        """Inflate the estimate, and keep the points."""
        twin = copy(self)
        twin.data = super().inflated(covariance, radius).data
        return twin

    def moved(self, pairs: Callable[[Array], Cloud]) -> Points:
        """Apply a motion, which takes the few points to their pairs with the noise points."""
        return Points(self, pairs(self._few()))

    def weighed(self, log_likelihood: LogLikelihood) -> Points:
        """Weigh the points by a likelihood, and reapproximate them."""
        points, weights = self._many() if self._kept is None else self._equal()
        values = np.log(np.maximum(weights, 1e-300)) + evaluate(log_likelihood, points.copy())
        top = float(values.max())
        if top == -math.inf:
            raise InputError(IMPOSSIBLE)
        weights = np.exp(values - top)
        source, log_evidence = Cloud(points, weights / weights.sum()), top + math.log(weights.sum())
        kept = reduced(source, self.space.posterior_size, self.space.symmetric)
        return Points(self, source, kept, log_evidence)

    def reset(self, point: Sequence[float] = (), variance: float = 0.0) -> Belief:
        """Start again at a unit vector, or unknown."""
        return super().reset(point, variance) if len(point) else Points(self)

    def at(self, component: Component) -> Belief:
        """Start again with points drawn from this position."""
        return Points.drawn_from(Belief._of(self.space, [(1.0, component)], None))

    def under(self, model: LinearModel) -> Belief:
        """Points have no linear state."""
        if model != self.space.model:
            raise InputError('update "reweight" holds points alone, and so has no rate')
        return self

    @property
    def log_evidence(self) -> float:
        """The log evidence of the update that made it."""
        return self._log_evidence

    @property
    def posterior(self) -> DiracMixture:
        """The points asked for."""
        return DiracMixture(*self._equal())

    def cloud(self) -> DiracMixture:
        """Return the weighted points that the posterior stands for."""
        return DiracMixture(*self._many())

    def _many(self) -> Cloud:
        assert self._source is not None
        return self._source

    def _few(self) -> Array:
        if self._kept is not None:
            return self._kept
        return reduced(self._many(), self.space.posterior_size, self.space.symmetric)

    def _equal(self) -> Cloud:
        return Cloud(self._few(), equal_weights(self.space.posterior_size))

    def _predicted(self, transition: Transition, dt: float) -> Points:
        dimension, points = self.space.dimension, self._few()
        if transition.turn:
            points, before = np.empty(points.shape), points
            _native.turn_rows(before, transition.turn, points)
        if transition.pairs:
            belief = Points(self, transition.pairs(points, dt))
            if not transition.variance:
                return belief
            points = belief._few()
        # A quaternion moves by half the angle of its rotation.
        scale = 0.25 if dimension == 4 and self.space.symmetric else 1.0
        stddev = math.sqrt(min(scale * (transition.walk * dt + transition.variance), 1.0))
        nodes, weights = normal_points(dimension - 1, max(_NORMAL_POINTS, dimension))
        return Points(self, scattered(points, stddev * nodes, weights))
