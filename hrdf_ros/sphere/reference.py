"""The paper's solver: Riemannian trust regions on the oblique manifold, by pymanopt."""

from __future__ import annotations

import functools
import math

import numpy as np

from hrdf_ros.errors import require
from hrdf_ros.sphere.cells import Cloud, first_target, sketch
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, dot
from hrdf_ros.sphere.objective import Expansion
from hrdf_ros.sphere.task import Task


def solve(source: DiracMixture, copy: Cloud, task: Task) -> tuple[Array, int, str]:
    """Do as `compiled.solve` does and from the same start, but always on the whole source."""
    start = first_target(sketch(copy, task.size), task.size)
    pymanopt = require("pymanopt")
    count, dimension = start.shape
    manifold = pymanopt.manifolds.Oblique(dimension, count)

    # Two entries: the current point, and a trial that may be rejected.
    @functools.lru_cache(maxsize=2)
    def expand(key: bytes) -> Expansion:
        task.check()
        target = np.frombuffer(key).reshape(count, dimension)
        return Expansion(source, target, task.length, task.symmetric)

    first = expand(start.tobytes())
    tolerance = task.tolerance * task.spacing(start)
    if first.residual <= tolerance:
        return start, 0, "converged"
    # pymanopt's inner tolerances are absolute, so the first gradient is given unit length.
    tangent = first.gradient - dot(first.gradient, start) * start
    scale = 1.0 / math.sqrt((tangent**2).sum())

    # pymanopt keeps a point in each column.
    @pymanopt.function.numpy(manifold)
    def cost(columns: Array) -> float:
        return scale * expand(columns.T.tobytes()).cost

    @pymanopt.function.numpy(manifold)
    def gradient(columns: Array) -> Array:
        return scale * expand(columns.T.tobytes()).gradient.T

    @pymanopt.function.numpy(manifold)
    def hessian(columns: Array, move: Array) -> Array:
        return scale * expand(columns.T.tobytes()).hessian_times(move.T).T

    problem = pymanopt.Problem(
        manifold, cost, euclidean_gradient=gradient, euclidean_hessian=hessian
    )
    least_gradient = tolerance / first.residual
    optimizer = pymanopt.optimizers.TrustRegions(
        max_iterations=task.max_iterations,
        min_gradient_norm=least_gradient,
        max_time=math.inf,  # A clock would make the result depend on the machine.
        verbosity=0,
    )
    reach = task.length * math.sqrt(count)
    result = optimizer.run(
        problem, initial_point=start.T, Delta_bar=8.0 * reach, Delta0=0.25 * reach
    )
    target = np.ascontiguousarray(result.point.T)
    stop_reason = "converged" if result.gradient_norm < least_gradient else "iteration limit"
    return target, result.iterations, stop_reason
