"""From a trajectory to a noise set, with a check on increments that it was not made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.learning.steps import (
    Steps,
    pairs,
    step_offsets,
    step_points,
    sum_noise,
    walk_steps,
)
from hrdf_ros.filtering.learning.survey import Trajectory
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.settings import Settings
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.hdmr import reapproximate
from hrdf_ros.sphere.reconstruction import reconstruct
from hrdf_ros.sphere.vmf import VmfMixture

FEWEST_STEPS = 10
_USUAL_SIZE = 100
_STEPS_PER_POINT = 10
# Every fourth of these stretches of time is held out.
_STRETCHES = 40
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
    steps: Steps | None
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
    """Learn a noise set of at most ``size`` points; None if the trajectory never moves."""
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
    size = min(size or min(_USUAL_SIZE, max(independent // _STEPS_PER_POINT, 1)), count // 2)
    symmetric = bool(steps) and settings.state == "orientation"

    def reduced(source: Array, size: int) -> VmfMixture:
        target = reapproximate(source, size, symmetric=symmetric, check=tick)
        return reconstruct(target, source, symmetric=symmetric, check=tick)

    is_held = np.arange(count) * min(_STRETCHES, count) // count % 4 == 2
    kept, held = points[~is_held], points[is_held]
    single = reconstruct(normalize(kept.sum(axis=0, keepdims=True)), kept, symmetric=symmetric)
    densities = [float(np.mean(each.log_pdf(held))) for each in (reduced(kept, size), single)]
    whole = reduced(points, size)
    mixture, meaning = DiracMixture(whole.means, whole.weights), "step" if steps else "position"
    noise = NoiseSet(mixture, whole.concentration, meaning, time_step, count, symmetric)
    return MotionFit(noise, steps, gaps, len(held), *densities)


def widened(noise: NoiseSet, factor: float) -> NoiseSet:
    """A set of steps with the same mean and shape, and its scatter scaled."""
    offsets, weights = step_offsets(noise.mixture.points), noise.mixture.weights
    mean = weights @ offsets
    mixture = DiracMixture(step_points(mean + factor * (offsets - mean)), weights)
    return replace(noise, mixture=mixture, concentration=noise.concentration / factor**2)
