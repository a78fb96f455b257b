"""From a trajectory to a noise set, with a check on increments that it was not made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.learning.statistics import Trajectory
from hrdf_ros.learning.steps import (
    Increments,
    pairs,
    step_offsets,
    step_points,
    sum_noise,
    walk_steps,
)
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.hdmr import reapproximate
from hrdf_ros.sphere.reconstruction import reconstruct
from hrdf_ros.sphere.vmf import VmfMixture

FEWEST_STEPS = 10
_USUAL_SIZE = 50
_STEPS_PER_POINT = 10
# Every fourth of these stretches of time is held out.
_STRETCHES = 40
# A set that is this much less likely than a single kernel has too many points for its source.
_OVERFIT = 0.1
_HEAVY_TAILS = 1.5  # times a Gaussian's kurtosis
_STILL = 1e-9  # rad


@dataclass(frozen=True)
class MotionFit:
    """A noise set, and how it came about.

    Attributes:
        noise: The set, from all increments.
        steps: Those increments; None for the normalized sum, whose noise is no step.
        gaps: How many increments were left out.
        held_out: How many were kept from a second set, to judge it by.
        set_density: Their mean log density under that set's reconstruction.
        single_density: The same under a single von Mises-Fisher distribution.
    """

    noise: NoiseSet
    steps: Increments | None
    gaps: int
    held_out: int
    set_density: float
    single_density: float


def fit_motion(
    trajectory: Trajectory,
    settings: Settings,
    time_step: float,
    size: int | None,
    tick: Callable[[], object],
) -> MotionFit | None:
    """Learn a noise set, of a size that the data bears out unless one is given.

    Returns None if the trajectory never moves.
    """
    count = len(pairs(trajectory, time_step)[0]) if time_step > 0.0 else 0
    if count < FEWEST_STEPS:
        usual = trajectory.interval
        detail = f" of {time_step:g} s; its points are {usual:g} s apart" if usual > 0.0 else ""
        raise InputError(
            f"learning takes {FEWEST_STEPS} steps or more, but the trajectory has {count}{detail}"
        )
    if settings.motion.model == "normalized_sum":
        steps, (points, gaps) = None, sum_noise(trajectory, time_step)
    else:
        steps = walk_steps(trajectory, time_step, settings.state != "direction")
        points, gaps = step_points(steps.offsets), steps.gaps
        if np.abs(steps.offsets).max() < _STILL:
            return None
    independent = steps.independent if steps else count
    is_given = size is not None
    size = min(size or min(_USUAL_SIZE, max(independent // _STEPS_PER_POINT, 1)), count // 2)
    symmetric = bool(steps) and settings.state == "orientation"

    def reduced(source: Array, size: int) -> VmfMixture:
        if steps:
            return _reduced_steps(source, size, tick)
        return reconstruct(reapproximate(source, size, check=tick), source, check=tick)

    is_held = np.arange(count) * min(_STRETCHES, count) // count % 4 == 2
    kept, held = points[~is_held], points[is_held]
    single = reconstruct(normalize(kept.sum(axis=0, keepdims=True)), kept, symmetric=symmetric)
    single_density = float(np.mean(single.log_pdf(held)))
    while True:
        density = float(np.mean(reduced(kept, size).log_pdf(held)))
        if is_given or size == 1 or density > single_density - _OVERFIT:
            break
        size = max(size // 3, 1)
    whole = reduced(points, size)
    mixture, meaning = DiracMixture(whole.means, whole.weights), "step" if steps else "position"
    noise = NoiseSet(mixture, whole.concentration, meaning, time_step, count, symmetric)
    return MotionFit(noise, steps, gaps, len(held), density, single_density)


def _reduced_steps(source: Array, size: int, tick: Callable[[], object]) -> VmfMixture:
    """Return a few kernels for many steps, with their tails or their covariance."""
    symmetric, offsets = source.shape[1] == 4, step_offsets(source)
    mean, rank = offsets.mean(axis=0), offsets.shape[1]
    covariance = np.cov(offsets.T, bias=True)
    squares = (((offsets - mean) @ _root(covariance, -0.5)) ** 2).sum(axis=1)
    # Points of equal weight leave out the rare long steps, which a filter then cannot follow.
    # So under heavy tails they are placed by share of the variance, and weighted afterwards.
    is_heavy = np.mean(squares**2) > _HEAVY_TAILS * rank * (rank + 2)
    tilted = DiracMixture(source, 1.0 + squares if is_heavy else None)
    points, weights = reapproximate(tilted, size, symmetric=symmetric, check=tick).points, None
    places = step_offsets(points)
    if is_heavy:
        from scipy.spatial import KDTree

        weights = np.maximum(np.bincount(KDTree(places).query(offsets)[1], minlength=size), 0.25)
    target = DiracMixture(points, weights)
    concentration = reconstruct(target, source, symmetric=symmetric, check=tick).concentration
    # Over the many steps that a filter remembers, only the covariance is left.
    places -= target.weights @ places
    if not is_heavy:  # Otherwise taking off the kernels' variance would pull the tails in.
        blur = (4.0 if symmetric else 1.0) / max(concentration, 1.0)
        wanted = _root(covariance - blur * np.eye(rank), 0.5)
        places = places @ _root((places.T * target.weights) @ places, -0.5) @ wanted
    return VmfMixture(step_points(places), concentration, weights, symmetric)


def _root(covariance: Array, power: float) -> Array:
    """Return a power of a covariance, which leaves out the axes that have no variance."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > max(1e-12 * variances[-1], 1e-4 * _STILL**2)
    result: Array = (axes[:, kept] * variances[kept] ** power) @ axes[:, kept].T
    return result
