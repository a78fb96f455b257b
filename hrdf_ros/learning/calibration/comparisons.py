"""How far a sensor is from a gyro or from another sensor, in windows of time, under a guess.

Within a window the readings are averaged with Hann's weights. That takes out noise and shaking,
and leaves what a wrong calibration does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hrdf_ros.learning.calibration.guess import Guess, stretch, turn
from hrdf_ros.learning.calibration.streams import Stream
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

# From a guess to the residuals in radians, with a row for each window.
Comparison = Callable[[Guess], Array]

_FEWEST_WINDOWS = 8
_CARRIED_WINDOWS, _DIRECT_WINDOWS = 60, 300
_CARRIED_SECONDS, _DIRECT_SECONDS = 3.0, 1.0
_SHAKEN_SECONDS = 7.0
SHORTEST = _CARRIED_SECONDS * (_FEWEST_WINDOWS + 3) / 3.0  # s that a gyro can be judged on
_CARRIED_STEPS, _DIRECT_STEPS = 320, 24
_FEWEST_READINGS = 6  # in a mean
_RESTING = 0.1  # of the speed in the liveliest windows
_TINY = 1e-12


def linear_map(stream: Stream, guess: Guess) -> Array:
    """The matrix from a sensor's readings, less their hard iron, to the body's frame."""
    return np.asarray(turn(guess) @ stream.mounting @ guess["axes"] @ stretch(guess))


def carried(gyro: Stream, stream: Stream) -> Comparison | None:
    """Against a gyro: what is fixed in the world stands still in the frame that the gyro holds.

    So the mean over a window's second half is that over its first. None if there are too few.
    """
    seconds = max(_CARRIED_SECONDS, 2 * _FEWEST_READINGS * stream.interval)
    if stream.sensor.settings.type == "imu":  # Its pushes take longer to cancel than noise does.
        seconds = max(seconds, min(_SHAKEN_SECONDS, len(stream.times) * stream.interval / 8.0))
    count = 2 * int(np.clip(0.5 * seconds / gyro.interval, 2, _CARRIED_STEPS // 2))
    step = seconds / count
    starts = _starts(gyro, stream, seconds)
    if len(starts) < _FEWEST_WINDOWS:
        return None
    squares = Stream(gyro.sensor, gyro.times, gyro.values**2)
    speeds = np.sqrt(np.abs(squares.means(starts[:, None] + [0.0, seconds]).sum(axis=(1, 2, 3))))
    # At rest every guess fits, which would outvote the few windows that tell them apart.
    is_moving = speeds >= _RESTING * np.sort(speeds)[-_FEWEST_WINDOWS]
    starts, speeds = starts[is_moving], speeds[is_moving]
    nodes = _liveliest(starts, speeds, _CARRIED_WINDOWS)[:, None] + step * np.arange(count + 1)
    rates = gyro.means(nodes, is_trailing=True)[:, :-1, 0]
    weights = np.kron(np.eye(2), _hann(count // 2))
    given_bias = np.array(gyro.sensor.settings.gyro_bias)

    @lru_cache(maxsize=4)
    def attitudes(numbers: tuple[float, ...]) -> tuple[Array, Array]:
        """Relative to the window's middle: weighted for each half, and their sums."""
        matrix, bias = np.reshape(numbers[:9], (3, 3)), given_bias + numbers[9:]
        turns = quaternion.from_rotation_vector(step * (rates @ matrix.T - bias) @ gyro.mounting.T)
        steps = quaternion.to_matrix(turns.swapaxes(0, 1))
        chain = np.empty((count, len(nodes), 3, 3))
        chain[count // 2] = np.eye(3)
        for k in range(count // 2, count - 1):
            np.matmul(chain[k], steps[k], out=chain[k + 1])
        for k in range(count // 2, 0, -1):
            np.matmul(chain[k], steps[k - 1].swapaxes(1, 2), out=chain[k - 1])
        weighted = chain.reshape(count, -1, 9).transpose(1, 2, 0)[:, None] * weights[:, None]
        return weighted, weighted.sum(axis=-1).reshape(-1, 2, 3, 3)

    @lru_cache(maxsize=4)
    def readings(delay: float) -> Array:
        return stream.means(nodes + delay - 0.5 * step) / stream.strength

    @lru_cache(maxsize=4)
    def moments(numbers: tuple[float, ...], delay: float) -> Array:
        products = attitudes(numbers)[0] @ readings(delay).reshape(len(nodes), 1, count, -1)
        return np.reshape(products, (len(nodes), 2, 3, 3, -1, 3)).transpose(0, 1, 4, 2, 3, 5)

    def residuals(guess: Guess) -> Array:
        factors = math.exp(guess["gyro_scale"][0]) * guess["gyro_axes"]
        numbers, delay = (*factors.ravel(), *guess["gyro_bias"]), float(guess["delay"][0])
        matrix = linear_map(stream, guess)
        means = np.tensordot(moments(numbers, delay), matrix, 2)
        means -= (attitudes(numbers)[1] @ (matrix @ guess["hard_iron"]))[:, :, None]
        # Neither a gyro that spins the mean away nor iron that shrinks it may gain by that.
        some = (readings(delay)[:, :: max(count // 16, 1)] - guess["hard_iron"]) @ matrix.T
        lengths = np.linalg.norm(some, axis=-1).mean(axis=(1, 2))
        coherence = np.linalg.norm(means, axis=-1).mean(axis=(1, 2)) / (lengths + _TINY)
        change = (means[:, 1] - means[:, 0]) @ np.linalg.inv(matrix).T
        return np.asarray(change.reshape(len(nodes), -1) / (coherence[:, None] + _TINY))

    return residuals


def direct(reference: Stream, stream: Stream, is_axis: bool) -> Comparison | None:
    """Against a sensor that sees the same. None if they have too little time in common."""
    seconds = max(_DIRECT_SECONDS, _FEWEST_READINGS * max(reference.interval, stream.interval))
    starts = _starts(reference, stream, seconds)
    if len(starts) < _FEWEST_WINDOWS:
        return None
    halves = reference.means(starts[:, None] + np.linspace(0.0, seconds, 3))
    speeds = np.linalg.norm(halves[:, 1] - halves[:, 0], axis=(1, 2))
    starts = _liveliest(starts, speeds, _DIRECT_WINDOWS)
    edges = starts[:, None] + np.linspace(0.0, seconds, _DIRECT_STEPS + 1)
    weights = _hann(_DIRECT_STEPS)
    expected = np.tensordot(reference.means(edges), weights, (1, 0)) @ reference.mounting.T

    @lru_cache(maxsize=4)
    def readings(delay: float) -> Array:
        return np.tensordot(stream.means(edges + delay), weights, (1, 0))

    def residuals(guess: Guess) -> Array:
        matrix = linear_map(stream, guess)
        seen = readings(float(guess["delay"][0])) @ matrix.T
        seen = _as_seen_by(reference, reference.mounting, seen)
        wanted = _as_seen_by(stream, matrix, expected)
        if is_axis:
            wanted = wanted * np.sign((seen * wanted).sum(axis=-1, keepdims=True))
        return np.reshape(seen - wanted, (len(starts), -1))

    return residuals


def _as_seen_by(stream: Stream, matrix: Array, vectors: Array) -> Array:
    """Another sensor's vectors, less what this one cannot see, as unit vectors."""
    sensor = stream.sensor
    if sensor.reference and vectors.shape[1] == 3:
        vectors = (np.array(sensor.reference) @ vectors)[:, None]
    if sensor.settings.azimuth_only:
        vectors = vectors - (vectors @ matrix[:, 2:]) * matrix[:, 2]
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + _TINY))


def _starts(first: Stream, second: Stream, seconds: float) -> Array:
    """Those of the windows that both cover. Each overlaps the next by two thirds."""
    starts = seconds / 3.0 * np.unique(np.ceil(first.times / (seconds / 3.0)))
    return starts[first.covers(starts, seconds) & second.covers(starts, seconds)]


def _liveliest(starts: Array, speeds: Array, most: int) -> Array:
    """Windows from all through the recording, and the more of them where it moves."""
    shares = np.cumsum(np.sqrt(speeds) + _TINY)
    wanted = min(most, len(starts))
    picks = np.unique(np.searchsorted(shares, (np.arange(wanted) + 0.5) / wanted * shares[-1]))
    return starts[picks] if len(picks) >= _FEWEST_WINDOWS else starts[:most]


def _hann(count: int) -> Array:
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return np.asarray(weights / weights.sum())
