"""Under `update: reweight` the points have no linear state, so a mixture holds the gyro's bias."""

from __future__ import annotations

from collections.abc import Sequence

from hrdf_ros.filtering.belief import PLAIN, Belief
from hrdf_ros.filtering.component import Component
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.points import Points
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array


class Shadowed(Belief):
    """Points that give the estimate, and a mixture that takes the same steps for its biases."""

    __slots__ = ("_points", "_shadow")

    def __init__(self, points: Belief, shadow: Belief) -> None:
        super().__init__(shadow.space, points.data, points.started)
        self._points, self._shadow = points, shadow

    def step(
        self,
        transition: Transition | None,
        dt: float,
        likelihood: Likelihood | None = None,
        options: UpdateOptions = PLAIN,
    ) -> Belief:
        """Take a step with both."""
        step = transition, dt, likelihood, options
        return Shadowed(self._points.step(*step), self._shadow.step(*step))

    def reset(self, point: Sequence[float] = (), variance: float = 0.0) -> Belief:
        """Start both again."""
        return Shadowed(self._points.reset(point, variance), self._shadow.reset(point, variance))

    def at(self, component: Component) -> Belief:
        """Put both at this component."""
        return Shadowed(self._points.at(component), self._shadow.at(component))

    def under(self, model: LinearModel) -> Belief:
        """Points under another model are drawn anew."""
        shadow = self._shadow.under(model)
        return self if shadow is self._shadow else Shadowed(Points.drawn_from(shadow), shadow)

    def bias(self, index: int) -> tuple[Array, Array]:
        """Return the mixture's estimate of a bias."""
        return self._shadow.bias(index)

    @property
    def log_evidence(self) -> float:
        """The log evidence of the points."""
        return self._points.log_evidence

    @property
    def posterior(self) -> DiracMixture:
        """The posterior of the points."""
        return self._points.posterior

    def cloud(self) -> DiracMixture:
        """Return the points."""
        return self._points.cloud()
