"""The default HDMR solver: compiled L-BFGS, on coarse copies of the source first.

``refine(points, weights, target, length, symmetric, max_iterations, tolerance)`` is the same
iteration with no checks of values and no overhead, for the filter: see _native.pyi.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hrdf_ros.sphere import _native
from hrdf_ros.sphere._native import refine
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.task import Outcome, Task

__all__ = ["coarsen", "cold_start", "refine", "solve"]

_STOP_REASONS = ("converged", "iteration limit", "no further descent")


def coarsen(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The centres of mass, just inside the sphere, and the weights of at most ``count`` cells."""
    if len(points) <= count:
        return points, weights
    centres, masses = np.empty((count, points.shape[1])), np.empty(count)
    used = _native.small_cells(points, weights, centres, masses)
    return centres[:used], masses[:used]


def cold_start(points: Array, weights: Array, size: int, symmetric: bool = False) -> Array:
    """A first target: the mean directions of ``size`` cells of equal weight."""
    if symmetric:
        points = points.copy()
        _native.align(points, weights)
    target = np.empty((size, points.shape[1]))
    _native.equal_cells(*coarsen(points, weights, max(16 * size, 1024)), target)
    return target


def solve(source: DiracMixture, start: Array, task: Task, check: Callable[[], object]) -> Outcome:
    """Improve ``start``, calling ``check`` now and then."""
    target, iterations = start.copy(), 0
    for points, weights in (
        coarsen(source.points, source.weights, max(256, 8 * len(start))),
        (source.points, source.weights),
    ):
        done, stop, _, attraction = _native.solve(
            points,
            weights,
            target,
            task.length,
            task.symmetric,
            task.max_iterations - iterations,
            task.tolerance,
            check,
        )
        iterations += done
    return Outcome(target, iterations, _STOP_REASONS[stop], attraction)
