"""A noise set: a few points that stand for a motion model's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.arguments import number
from hrdf_ros.sphere.checks import non_negative
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, normalize, row_blocks

MEANINGS = ("position", "step")


@dataclass(frozen=True, eq=False)
class NoiseSet:
    """Reapproximated noise, with what is needed to use it.

    Attributes:
        mixture: The points and their weights.
        concentration: The R&R concentration: the points stand for von Mises-Fisher kernels of
            this width.
        meaning: ``"position"``: plain samples on the sphere. The normalized sum adds them as they
            are, and a random walk takes their scatter about their own mean. ``"step"``: where one
            step takes the x axis, with y pointing east and z north of the current direction; or,
            for quaternions (x, y, z, w), one step's turn in the body frame.
        time_step: The seconds that one step stands for.
        source_size: How many samples the set was made from, where that is known.
        symmetric: Whether each point also stands for its opposite.
    """

    mixture: DiracMixture
    concentration: float
    meaning: str = "position"
    time_step: float = 1.0
    source_size: int | None = None
    symmetric: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.mixture, DiracMixture):
            raise InputError("mixture: expected a DiracMixture")
        if self.meaning not in MEANINGS:
            raise InputError(f"meaning: {self.meaning!r} is not one of {', '.join(MEANINGS)}")
        non_negative("concentration", self.concentration)
        if not 0.0 < number("time_step", self.time_step) < math.inf:
            raise InputError(f"time_step: {self.time_step} is not a positive number of seconds")

    @cached_property
    def _centres(self) -> Array:
        """Where the kernels go, so that they blur the noise's humps no more than they must.

        Each point takes one mean-shift step, which narrows a hump about as much as the kernels
        widen it ("data sharpening").
        """
        points, weights = self.mixture.points, self.mixture.weights
        # Kernels as wide as the sphere have no humps to keep, and a mean that may vanish.
        if self.concentration < 4.0:
            return points
        centres = np.empty_like(points)
        for block in row_blocks(len(points), len(points)):
            cosines = points[block] @ points.T
            signs = np.sign(cosines) if self.symmetric else 1.0
            closeness = np.exp(self.concentration * np.minimum(signs * cosines - 1.0, 0.0))
            centres[block] = (signs * closeness * weights) @ points + 1e-12 * points[block]
        return normalize(centres)
