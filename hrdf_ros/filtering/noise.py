"""A noise set: a few points that stand for a motion model's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hrdf_ros.errors import InputError
from hrdf_ros.sphere.dirac import DiracMixture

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
        if self.meaning not in MEANINGS:
            raise InputError(f"meaning: {self.meaning!r} is not one of {', '.join(MEANINGS)}")
        if not 0.0 <= self.concentration < math.inf:
            raise InputError(f"concentration: {self.concentration} is not a finite number >= 0")
        if not 0.0 < self.time_step < math.inf:
            raise InputError(f"time_step: {self.time_step} is not a positive number of seconds")
