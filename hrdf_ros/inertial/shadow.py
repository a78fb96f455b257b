"""Points have no linear state. Under `update: reweight`, a mixture beside them holds the bias."""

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
    """Points, which give the estimate; and a mixture that takes the same steps, for the bias."""

    __slots__ = ("_points", "_shadow")

    def __init__(self, points: Belief, shadow: Belief) -> None:
        super().__init__(shadow.space, points.data, points.started)
        self._points, self._shadow = points, shadow

    def step(
        self,
        move: Transition | None,
        dt: float,
        likelihood: Likelihood | None = None,
        sensing: UpdateOptions = PLAIN,
    ) -> Belief:
        """As for a mixture."""
        step = move, dt, likelihood, sensing
        return Shadowed(self._points.step(*step), self._shadow.step(*step))

    def reset(self, point: Sequence[float] = (), variance: float = 0.0) -> Belief:
        """As for a mixture."""
        return Shadowed(self._points.reset(point, variance), self._shadow.reset(point, variance))

    def at(self, mode: Component) -> Belief:
        """As for a mixture."""
        return Shadowed(self._points.at(mode), self._shadow.at(mode))

    def under(self, model: LinearModel) -> Belief:
        """Points under another model are drawn anew."""
        shadow = self._shadow.under(model)
        return self if shadow is self._shadow else Shadowed(Points.drawn_from(shadow), shadow)

    def bias(self, index: int) -> tuple[Array, Array]:
        """The shadow's."""
        return self._shadow.bias(index)

    @property
    def log_evidence(self) -> float:
        """The points'."""
        return self._points.log_evidence

    @property
    def posterior(self) -> DiracMixture:
        """The points'."""
        return self._points.posterior

    def cloud(self) -> DiracMixture:
        """The points'."""
        return self._points.cloud()
