"""The gyro's bias: read off at rest, and followed slowly in motion.

Readings are summed into blocks, and a Kalman filter on the three components takes one step per
block. So the cost per message stays small, and nothing depends on the message rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.inertial.reckoning import Average, low_pass_gains
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import ZERO, Floats, to_matrix

_BLOCK_SECONDS = 0.25
_REST_BLOCKS = 6
_LIMIT_IN_STDDEVS = 4.0  # the default limit then gives 0.5°/s, as is usual for a MEMS gyro
_REACH = 10.0  # limits; the estimate never gets further from its start
_WANDER = 1e-4  # rad/s/√s
_REST_RATE_SPREAD = 0.01  # rad/s, between the blocks' means
_REST_DIRECTION_SPREAD = 0.03  # rad, between the blocks' mean accelerations
_REST_TILT_RATE = 0.002  # rad/s; an accelerometer cannot tell a slower tilt from its noise
_REST_STDDEV = 3e-4  # rad/s, the least error of one block at rest
_DRIFT_STDDEV = 0.008  # rad/s, the error of one block's drift in motion

# One message: its seconds, its raw rate, its acceleration, and the gyro's attitude.
Sample = tuple[float, Floats, Floats, Floats]
# A linked list, newest first: adding to it copies nothing, and leaves older states intact.
Samples = tuple[Sample, "Samples"] | None


class Bias(NamedTuple):
    """The estimate, and what the next step needs.

    Attributes:
        value: The bias in rad/s.
        covariance: Its 3x3 covariance.
        blocks: The last blocks' mean raw rates and accelerations, (count, 6).
        response: The low-passed [R | R b], for attitude R and bias b in use; and its slope.
        variance: The covariance's mean across the vertical, which is what tilts the estimate.
        speed: The recent mean rate of turn in rad/s.
        first_rest: What the gyro read when it first rested, if it has.
    """

    value: Floats
    covariance: Array
    blocks: Array
    response: tuple[Array, Array] | None
    variance: float
    speed: float
    first_rest: Array | None = None


class BiasEstimator:
    """Steps a `Bias`, which stays near `initial`. A `limit` of zero keeps it there."""

    def __init__(self, initial: Floats, limit: float) -> None:
        self._initial = np.array(initial)
        self._limit = limit
        variance = (limit / _LIMIT_IN_STDDEVS) ** 2
        self.start = Bias(initial, variance * np.eye(3), np.empty((0, 6)), None, variance, 0.0)

    @staticmethod
    def is_due(seconds: float) -> bool:
        """Whether samples that cover this long make a block."""
        return seconds >= _BLOCK_SECONDS

    def step(self, bias: Bias, samples: Samples, gravity: Average | None, lag: float) -> Bias:
        """Take in a block, with the average acceleration at its end if there is one."""
        seconds, block, attitude, speed = _summarize(samples)
        speed = bias.speed + (speed - bias.speed) * seconds / (seconds + 2.0)
        if not self._limit:
            return bias._replace(speed=speed)
        value = np.array(bias.value)
        covariance = bias.covariance + _WANDER**2 * seconds * np.eye(3)
        blocks = np.vstack([bias.blocks[1 - _REST_BLOCKS :], block])
        response = None
        if gravity is not None:
            applied = np.column_stack([attitude, attitude @ value])
            response = _respond(bias.response, applied, seconds, gravity.age, lag)
        first_rest, rates = bias.first_rest, blocks[:, :3]
        if _is_steady(blocks, value) and self._may_be_bias(blocks, first_rest):
            first_rest = rates.mean(axis=0) if first_rest is None else first_rest
            # The middle of the window is clear of the motion before and after the rest.
            noise = rates.var(axis=0, ddof=1).mean() + _REST_STDDEV**2
            residual = rates[_REST_BLOCKS // 2] - value
            value, covariance = _correct(value, covariance, np.eye(3), residual, noise)
        elif response is not None and gravity is not None and gravity.age > 2.0 * lag:
            value, covariance = _follow_drift(value, covariance, response[0], gravity, seconds)
        reach = _REACH * self._limit
        value = np.clip(value, self._initial - reach, self._initial + reach)
        up = _directions(block[3:])
        variance = float(np.trace(covariance) - up @ covariance @ up) / 2.0
        return Bias(
            tuple(value.tolist()), covariance, blocks, response, variance, speed, first_rest
        )

    def _may_be_bias(self, blocks: Array, first_rest: Array | None) -> bool:
        """Whether a steady reading is more likely the bias than a turn that nothing else shows."""
        rate, up = blocks[:, :3].mean(axis=0), _directions(blocks[:, 3:]).mean(axis=0)
        offset, limit = rate - self._initial, self._limit
        if not up.any():
            return bool(np.abs(offset).max() <= limit)
        if math.hypot(*offset) > _REACH * limit:
            return False
        vertical, level = abs(offset @ up), math.hypot(*np.cross(offset, up))
        if first_rest is not None:
            return bool(vertical <= limit or math.dist(rate, first_rest) <= _REST_RATE_SPREAD)
        # The accelerometer vouches for the level part. A gyro that is poor there is poor all round.
        return bool(vertical <= max(limit, 2.0 * level))


def _is_steady(blocks: Array, bias: Array) -> bool:
    """Whether the rate stays the same, and the accelerometer shows no tilting."""
    if len(blocks) < _REST_BLOCKS:
        return False
    rate, ups = blocks[:, :3].mean(axis=0), _directions(blocks[:, 3:])
    up = ups.mean(axis=0)
    if np.abs(blocks[:, :3] - rate).max() > _REST_RATE_SPREAD:
        return False
    if np.abs(ups - up).max() > _REST_DIRECTION_SPREAD:
        return False
    # A steady slow tilt looks like a bias to the gyro, but the accelerometer moves with it.
    half = _REST_BLOCKS // 2
    moved = (ups[half:].mean(axis=0) - ups[:half].mean(axis=0)) / (half * _BLOCK_SECONDS)
    expected = np.cross(up, rate - bias)
    speed = math.hypot(*moved)
    return bool(speed <= _REST_TILT_RATE or moved @ expected <= 0.5 * speed * math.hypot(*expected))


def _summarize(samples: Samples) -> tuple[float, Array, Array, float]:
    """A block's length, and its mean [rate, acceleration], attitude matrix and speed."""
    rows: list[float] = []
    while samples is not None:
        (dt, rate, acceleration, attitude), samples = samples
        rows += (dt, *rate, *acceleration, *attitude)
    table = np.array(rows).reshape(-1, 11)
    seconds = float(table[:, 0].sum())
    weights = table[:, 0] / seconds
    attitude_matrix = np.array(to_matrix(tuple(table[:, 7:].T))) @ weights
    speed = float(weights @ np.linalg.norm(table[:, 1:4], axis=1))
    return seconds, weights @ table[:, 1:7], attitude_matrix, speed


def _directions(vectors: Array) -> Array:
    """Unit vectors; zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _respond(
    response: tuple[Array, Array] | None, applied: Array, seconds: float, age: float, lag: float
) -> tuple[Array, Array]:
    """Pass `applied` through the same low-pass as the acceleration."""
    if response is None or age < lag:
        return applied, np.zeros_like(applied)
    value, slope = response
    keep, pull = low_pass_gains(seconds, lag)
    slope = keep * slope + pull * (applied - value)
    return value + seconds * slope, slope


def _follow_drift(
    value: Array, covariance: Array, response: Array, gravity: Average, seconds: float
) -> tuple[Array, Array]:
    """A wrong bias turns the still frame, so gravity drifts there by (R (b - b in use)) x up."""
    length = math.hypot(*gravity.value)
    if gravity.slope is ZERO or length < 1e-6:
        return value, covariance
    up = np.array(gravity.value) / length
    level = np.eye(3) - np.outer(up, up)
    model = level @ response[:, :3]
    residual = np.cross(up, gravity.slope) / length + level @ response[:, 3] - model @ value
    # A large drift is more likely a lasting acceleration, such as a vehicle's, than a bias.
    noise = (_DRIFT_STDDEV**2 + 4.0 * residual @ residual) * _BLOCK_SECONDS / seconds
    return _correct(value, covariance, model, residual, noise)


def _correct(
    value: Array, covariance: Array, model: Array, residual: Array, noise: float
) -> tuple[Array, Array]:
    """A Kalman update with the same noise variance on each row."""
    projected = model @ covariance
    gain = np.linalg.solve(projected @ model.T + noise * np.eye(3), projected).T
    covariance = covariance - gain @ projected
    return value + gain @ residual, 0.5 * (covariance + covariance.T)
