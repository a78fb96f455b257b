"""A new track starts from what the established ones have found of the motion and the noise."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import Arrays
from hrdf_ros.filtering.linear_state import found_noise, pooled_findings
from hrdf_ros.filtering.state import with_first_rate
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.targets.state import Lore, Target

_PERIODS = SECOND, 10 * SECOND  # between two gatherings; old tracks have less news to tell
_MENTORS = 5
_ESTABLISHED = 8  # detections


def no_lore(unknown: Belief, sensors: int) -> Lore:
    """That before any track."""
    return Lore(None, unknown, 0.0, (None,) * sensors)


def gathered(lore: Lore, unknown: Belief, targets: Sequence[Target], stamp: int) -> Lore:
    """The lore at a time: gathered anew, if it is old and some track is established."""
    if lore.seed.space is not unknown.space:  # The settings have changed.
        lore = no_lore(unknown, len(lore.noises))
    if lore.stamp is not None and abs(stamp - lore.stamp) < lore.period:
        return lore
    seen = [each for each in targets if stamp - each.seen < SECOND and each.hits >= _ESTABLISHED]
    mentors = heapq.nlargest(_MENTORS, seen, key=lambda each: each.hits)
    if not (beliefs := [each.belief for each in mentors if each.is_shown]):
        return lore
    speed = math.sqrt(1.5 * np.mean([each.estimate.angular_velocity**2 for each in beliefs]))
    period = min(max((stamp - mentors[0].identity[0]) // 3, _PERIODS[0]), _PERIODS[1])
    space = unknown.space
    if not space.lanes:
        return Lore(stamp, unknown, speed, lore.noises, period)
    arrays = pooled_findings(_copy(unknown, is_calm=True), [each.arrays for each in beliefs])
    learned = space.model.learned or (False,) * len(lore.noises)
    found = [learns and found_noise(arrays, k) for k, learns in enumerate(learned)]
    noises = tuple([noise.stddev if noise else None for noise in found])
    return Lore(stamp, Belief(space, arrays.to_bytes(), False), speed, noises, period)


def seed(
    lore: Lore, sensor: int, interval: float, speed: float, noise_ratio: float, is_cluttered: bool
) -> Belief:
    """The unknown state that a sensor's new tracks start from.

    Args:
        interval: Between its scans; zero while that is unknown.
        speed: How fast a new target may move, per axis.
        noise_ratio: Its variance as a share of the stated one, until a track has found that.
        is_cluttered: Whether false detections would often lie within a fast target's step.
    """
    space, data = lore.seed.space, lore.seed.data
    is_guessed = noise_ratio < 1.0 and lore.noises[sensor] is None
    if space.lanes and interval and (lore.stamp is None or is_guessed):
        arrays = _copy(lore.seed, is_cluttered and lore.stamp is None)
        if lore.stamp is None:  # A belief that has never moved would forget the rate's prior.
            arrays.header["interval"], arrays.header["steps"] = interval, 1.0
        if is_guessed:
            arrays.modes["bank"]["noise"][:, :, sensor, 0] = noise_ratio
        data = arrays.to_bytes()
    return Belief(with_first_rate(space, speed), data, False)


def _copy(unknown: Belief, is_calm: bool) -> Arrays:
    """Arrays that may be changed.

    A single track begins by trusting each measurement. Among others, it would jump to theirs, so
    a calm one begins with its motion models' usual shares.
    """
    arrays = Arrays.read(unknown.space, bytearray(unknown.data))  # type: ignore[arg-type]
    if is_calm:
        shares = [member.prior for member in unknown.space.lanes]
        arrays.modes["bank"]["probability"] = np.reshape(shares, (-1, 4))
    return arrays
