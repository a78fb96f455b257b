"""The birth prior: a new track starts from what established ones found of motion and noise."""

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
from hrdf_ros.targets.state import BirthPrior, Target

_PERIODS = SECOND, 10 * SECOND  # between two gatherings; old tracks have less news to tell
_POOLED = 5
_ESTABLISHED = 8  # detections


def first_prior(unknown: Belief, sensors: int) -> BirthPrior:
    """Return the birth prior before any track."""
    return BirthPrior(None, unknown, 0.0, (None,) * sensors)


def gathered(
    prior: BirthPrior, unknown: Belief, targets: Sequence[Target], stamp: int
) -> BirthPrior:
    """Return the prior at a time, gathered anew if it is old and some track is established."""
    if prior.unknown.space is not unknown.space:  # The settings have changed.
        prior = first_prior(unknown, len(prior.noises))
    if prior.stamp is not None and abs(stamp - prior.stamp) < prior.period:
        return prior
    seen = [each for each in targets if stamp - each.seen < SECOND and each.hits >= _ESTABLISHED]
    oldest = heapq.nlargest(_POOLED, seen, key=lambda each: each.hits)
    if not (beliefs := [each.belief for each in oldest if each.is_shown]):
        return prior
    speed = math.sqrt(1.5 * np.mean([each.estimate.angular_velocity**2 for each in beliefs]))
    period = min(max((stamp - oldest[0].identity[0]) // 3, _PERIODS[0]), _PERIODS[1])
    space = unknown.space
    if not space.lanes:
        return BirthPrior(stamp, unknown, speed, prior.noises, period)
    arrays = pooled_findings(_copy(unknown, is_calm=True), [each.arrays for each in beliefs])
    learned = space.model.learned or (False,) * len(prior.noises)
    found = [learns and found_noise(arrays, k) for k, learns in enumerate(learned)]
    noises = tuple([noise.stddev if noise else None for noise in found])
    return BirthPrior(stamp, Belief(space, arrays.to_bytes(), False), speed, noises, period)


def unknown_state(
    prior: BirthPrior,
    sensor: int,
    interval: float,
    speed: float,
    noise_ratio: float,
    is_cluttered: bool,
) -> Belief:
    """Return the unknown state that a sensor's new tracks start from.

    Args:
        interval: Between its scans; zero while that is unknown.
        speed: How fast a new target may move, per axis.
        noise_ratio: Its variance as a share of the stated one, until a track has found that.
        is_cluttered: Whether false detections would often lie within a fast target's step.
    """
    space, data = prior.unknown.space, prior.unknown.data
    is_guessed = noise_ratio < 1.0 and prior.noises[sensor] is None
    if space.lanes and interval and (prior.stamp is None or is_guessed):
        arrays = _copy(prior.unknown, is_cluttered and prior.stamp is None)
        if prior.stamp is None:  # A belief that has never moved would forget the rate's prior.
            arrays.header["interval"], arrays.header["steps"] = interval, 1.0
        if is_guessed:
            arrays.components["imm"]["noise"][:, :, sensor, 0] = noise_ratio
        data = arrays.to_bytes()
    return Belief(with_first_rate(space, speed), data, False)


def _copy(unknown: Belief, is_calm: bool) -> Arrays:
    """Return arrays that may be changed.

    A single track begins by trusting each measurement. Among others, it would jump to theirs, so
    a calm one begins with its motion models' usual shares.
    """
    arrays = Arrays.read(unknown.space, bytearray(unknown.data))  # type: ignore[arg-type]
    if is_calm:
        shares = [each.prior for each in unknown.space.lanes]
        arrays.components["imm"]["probability"] = np.reshape(shares, (-1, 4))
    return arrays
