"""The default HDMR solver: compiled L-BFGS, on coarse copies where the source is large."""

from __future__ import annotations

import numpy as np

from hrdf_ros.sphere import _native, cells
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.objective import dissimilarity
from hrdf_ros.sphere.task import DEFAULT_TOLERANCE, Task

_STOP_REASONS = ("converged", "iteration limit", "no further descent")
# With fewer pairs than this, double precision costs next to nothing.
_MANY_PAIRS = 20_000


def solve(source: DiracMixture, copy: cells.Cloud, task: Task) -> tuple[Array, int, str]:
    """Return the target, its iterations and why they stopped. ``copy`` stands in for the source."""
    sketch = cells.sketch(copy, task.size)
    target = cells.first_target(sketch, task.size)
    spacing = task.spacing(target)
    # The HCvMD is roughly the dissimilarity of neighbours, over the size. In many dimensions it
    # stops falling a thousand steps before the points come to rest.
    gap = np.array((spacing * task.length) ** 2)
    scale = float(dissimilarity(gap, source.dimension, task.length)[0]) / task.size

    usual = max(task.tolerance, DEFAULT_TOLERANCE)
    stages = [(copy, usual, True)]
    if sketch is not copy:
        stages.insert(0, (sketch, 8.0 * usual, True))
    if task.tolerance < usual:  # The shortcuts are not trusted with more than the default.
        stages.append((cells.Cloud(source.points, source.weights), task.tolerance, False))
    iterations = 0
    for cloud, tolerance, shortcuts in stages:
        task.check()
        steps, stop = _native.solve(
            cloud.points,
            cloud.weights,
            target,
            task.length,
            task.symmetric,
            task.max_iterations - iterations,
            tolerance * spacing,
            task.check,
            shortcuts and task.size * len(cloud.points) > _MANY_PAIRS,
            shortcuts * tolerance * scale * (source.dimension - 1),
        )
        iterations += steps
    return target, iterations, _STOP_REASONS[stop]
