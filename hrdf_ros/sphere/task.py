"""What both HDMR solvers are asked, and what they answer."""

from __future__ import annotations

from dataclasses import dataclass

from hrdf_ros.sphere.geometry import Array


@dataclass(frozen=True)
class Task:
    """Which HCvMD to minimize, and when to stop."""

    length: float
    symmetric: bool
    max_iterations: int
    tolerance: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's target, with its mean dissimilarity to the source."""

    points: Array
    iterations: int
    stop_reason: str
    attraction: float
