"""Hyperspherical Dirac mixture reapproximation (HDMR): many weighted points in, a few out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.sphere import cells, checks, compiled, distance, reference
from hrdf_ros.sphere.dirac import DiracMixture, as_mixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.task import DEFAULT_TOLERANCE, Task

_SOLVERS = {"compiled": compiled.solve, "pymanopt": reference.solve}


@dataclass(frozen=True, eq=False, init=False)
class Reapproximation(DiracMixture):
    """A target mixture, and how it came about.

    Attributes:
        distance: The HCvMD to the source. For a source of over 1,000 points it is an
            estimate, good to a few percent; `hcvmd` gives the exact value.
        length: The length scale of that HCvMD.
        iterations: The solver's steps.
        stop_reason: "converged", "iteration limit", "no further descent" (rounding hides any
            gain) or "exact" (the source is no larger than the target).
    """

    distance: float
    length: float
    iterations: int
    stop_reason: str

    def __init__(self, points: Array, weights: Array | None, **report: float | str) -> None:
        super().__init__(points, weights)
        vars(self).update(report)

    @property
    def converged(self) -> bool:
        """Whether more iterations would be of no use."""
        return self.stop_reason != "iteration limit"


def reapproximate(
    source: DiracMixture | ArrayLike,
    size: int,
    *,
    solver: str = "compiled",
    symmetric: bool = False,
    length: float | Literal["fine"] | None = None,
    max_iterations: int = 1000,
    tolerance: float = DEFAULT_TOLERANCE,
    check: Callable[[], object] | None = None,
) -> Reapproximation:
    """Place ``size`` equally weighted points at a local minimum of the HCvMD to the source.

    The same input gives the same output. A source of at most ``size`` points comes back exactly:
    its points repeat to fill the size, and the copies share their weight.

    Args:
        source: A mixture, or its equally weighted (count, d) points.
        size: How many points to place.
        solver: "compiled", or "pymanopt" for the paper's much slower trust regions.
        symmetric: Whether u and -u are the same, as for axes and quaternions.
        length: As in `hcvmd`. The default is that of the paper's epsilon = 2 + 1/(d size), but
            shorter for a narrow source and longer beyond 16 dimensions. "fine" takes its other
            branch, 2 + size^-d, which keeps more of the shape with a few points.
        max_iterations: The most steps to take.
        tolerance: Stop once the points are within this share of their spacing of being at rest.
            Below the default, the compiled solver ends on the whole source in double precision,
            which can take a hundred times as long.
        check: Called now and then during long work; an exception from it cancels the work.
    """
    source = as_mixture("source", source)
    size = checks.whole_number("size", size, 1)
    if not isinstance(solver, str) or solver not in _SOLVERS:
        raise InputError(f"solver: {solver!r} is not one of {', '.join(_SOLVERS)}")
    if length is None or length == "fine":
        length = distance.default_length(source, size, symmetric, fine=length is not None)
    task = Task(
        size,
        distance.checked_length(length),
        bool(symmetric),
        min(checks.whole_number("max_iterations", max_iterations, 1), 2**31 - 1),
        checks.non_negative("tolerance", tolerance),
        check or (lambda: None),
    )
    if size >= len(source):
        return _repeat(source, size, task.length)
    copy = cells.stand_in(source, size, task.symmetric)
    target, steps, stop = _SOLVERS[solver](source, copy, task)
    found = distance.estimate(source, copy, target, task)
    return Reapproximation(
        target, None, distance=found, length=task.length, iterations=steps, stop_reason=stop
    )


def _repeat(source: DiracMixture, size: int, length: float) -> Reapproximation:
    rows = np.arange(size) % len(source)
    weights = (source.weights / np.bincount(rows))[rows]
    return Reapproximation(
        source.points[rows], weights, distance=0.0, length=length, iterations=0, stop_reason="exact"
    )
