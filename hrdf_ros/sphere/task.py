"""What both HDMR solvers are asked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrdf_ros.sphere.geometry import Array, squared_chords

DEFAULT_TOLERANCE = 5e-5


@dataclass(frozen=True)
class Task:
    """Which HCvMD to minimize, and when to stop. ``check`` is called now and then."""

    size: int
    length: float
    symmetric: bool
    max_iterations: int
    tolerance: float
    check: Callable[[], object]

    def spacing(self, start: Array) -> float:
        """Return the typical chord between neighbouring target points, as a share of the length.

        The tolerance is a share of this: the length alone would be too lax for points on a curve,
        and too strict in many dimensions.
        """
        if len(start) == 1:
            return 1.0
        squares = squared_chords(start[:: 1 + len(start) // 32], start)
        nearest = np.sort(np.partition(squares, 1, axis=1)[:, 1])
        return min(max(math.sqrt(nearest[len(nearest) // 2]) / self.length, 0.2), 40.0)
