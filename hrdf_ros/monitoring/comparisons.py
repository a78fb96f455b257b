"""A sensor's residuals against a gyro or against another sensor, under any hypotheses.

The residuals are normal, and each short segment of them has a variance of its own that is not
known. So a shock or a passing magnet spoils its own segments and no others.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.monitoring import _native
from hrdf_ros.monitoring.sensor_errors import (
    GYRO,
    choice,
    gyro_factor,
    gyro_matrix,
    part,
    reread,
    sensor_matrix,
)
from hrdf_ros.monitoring.streams import GRAVITY, Stream, quantile
from hrdf_ros.sensors.columns import Indices
from hrdf_ros.sensors.parallax import from_origin
from hrdf_ros.sphere.geometry import Array, dot, norm

_SEGMENT = 4  # residuals
# A model's own errors do not average out, so a series counts for no more than this many pairs of
# independent residuals, however long it is.
_MOST_CARRIED, _MOST_DIRECT = 15.0, 45.0
_FINEST = 0.125  # s; the other scales are 4 and 16 times this
_PUSH_TIME = 0.25  # s within which an accelerometer's or a magnetometer's disturbances are alike
_ACTIVE = 0.1  # rad/s below which a body counts as resting
_LEAST_ANGLE = 0.002  # rad by which sound sensors differ
_CLIPPED = 0.3  # times the mean square of its pushes in g: what an accelerometer may get wrong
_BIN, _BIN_READINGS = 0.25, 3  # s, and readings, that two sensors are averaged over
_PIECE = 10.0  # s; a long recording is judged on its liveliest pieces
_MOST_SECONDS, _MOST_BINS = 150.0, 800


class Comparison(ABC):
    """The residuals of one sensor, in series that are cut into segments.

    Attributes:
        rows: The sensor's row in a hypothesis, and that of what it is compared with.
        width: How many numbers a residual has.
        counts: How many residuals each segment has.
        floors: The variance in each segment that sound sensors may leave.
        weights: Half the degrees of freedom of each segment, were its residuals independent.
        series: The index of each segment's series.
        activity: How much each segment counts towards `most`. A rest shows little.
        most: The most weight that a series can have.
    """

    rows: tuple[int, int]
    width: int
    most: float
    activity: Array | float = 1.0

    @abstractmethod
    def residuals(self, hypotheses: Array) -> Array:
        """Return a row of residuals in radians for each hypothesis."""

    def _cut(self, floors: Sequence[Array], weights: Sequence[float]) -> Indices:
        """Cut series into segments by their floors and a residual's weight; return the starts."""
        sizes = np.array([len(each) for each in floors])
        self.series = np.arange(len(sizes)).repeat(-(-sizes // _SEGMENT))
        firsts = sizes.cumsum() - sizes
        starts = np.concatenate(list(map(np.arange, firsts, firsts + sizes, [_SEGMENT] * 3)))
        self.counts = np.diff(starts, append=sizes.sum())
        self.floors = np.add.reduceat(np.concatenate(floors), starts) / self.counts
        self.weights = self.counts * np.array(weights)[self.series]
        return starts


class Carried(Comparison):
    """Against a gyro: what is fixed in the world stands still in the frame that the gyro holds.

    The residuals are the changes of its means over 1/8, 1/2 and 2 seconds. Each scale has its own
    variances, so that shaking or walking may fill one and leave the others to tell of a fault.

    Args:
        gyro, stream: The rates, and the sensor's readings.
        row: The sensor's row in a hypothesis.
        finest: How often 1/8 s is halved into steps of the integration.
        walk: The gyro's noise in rad/√s.
        share: The share of a turn by which sound sensors may differ.
    """

    most = _MOST_CARRIED

    def __init__(
        self, gyro: Stream, stream: Stream, row: int, finest: int, walk: float, share: float
    ) -> None:
        self.rows, self.width = (row, GYRO), stream.values[0].size
        self._gyro, self._stream, self._finest = gyro, stream, finest
        self._is_gravity = stream.sensor.settings.type == "imu"
        self._step = step = _FINEST / 2**finest

        def speeds(starts: Array) -> Array:
            return norm(gyro.means(starts, step, True)[:, 0])[:, 0]

        self._starts = starts = _grid(gyro, stream, step, round(_MOST_SECONDS / step), speeds)
        self._vectors: dict[int, Array] = {}
        self._kept = np.empty(0, int)
        if len(starts) < 4 * 2**finest:
            return
        self._rates = gyro.means(np.r_[starts - step, starts[-1]] + 0.5 * step, step, True)[:, 0]
        # Both run from the newest sample back, as the residuals do.
        breaks = np.r_[0, (np.diff(starts)[::-1] > 1.5 * step).cumsum()]
        turned = np.r_[0.0, (step * np.minimum(norm(self._rates[:0:-1])[:, 0], 3.0)).cumsum()]
        shaken = np.zeros(len(starts) + 1)
        if self._is_gravity:
            shaken[1:] = ((norm(self.vectors()[::-1])[:, 0] - 1.0) ** 2).cumsum()
        floors, weights, kept, rates, count = [], [], [], [], len(starts)
        for level in range(1, finest + 5):
            count, apart = max(count // 2 - 1, 0), 2**level
            if level < finest or (level - finest) % 2:
                continue
            first = apart * np.arange(count - 1)
            last, seconds = first + 4 * apart - 3, apart * step
            is_kept = (breaks[first] == breaks[last]) & (seconds >= stream.interval)
            turns = 0.25 * (turned[last] - turned[first])[is_kept]
            pushes = _CLIPPED * (shaken[last] - shaken[first])[is_kept] / (4 * apart)
            least = _LEAST_ANGLE**2 + 0.5 * walk**2 * seconds
            floors.append(least + (share * turns) ** 2 + pushes**2)
            weights.append(min(seconds / _PUSH_TIME, 1.0) if stream.sensor.is_inertial else 1.0)
            kept.append(is_kept)
            rates.append(turns / seconds)
        self._total = sum(map(len, kept))
        self._kept = np.flatnonzero(np.concatenate(kept).repeat(self.width))
        if len(self._kept):
            firsts = self._cut(floors, weights)
            speed = np.add.reduceat(np.concatenate(rates), firsts) / self.counts
            self.activity = (speed / _ACTIVE).clip(0.1, 1.0)

    def __len__(self) -> int:
        return len(self._kept) // self.width

    def residuals(self, hypotheses: Array) -> Array:
        """Return a row of residuals in radians for each hypothesis."""
        gyro, own = hypotheses[:, GYRO], hypotheses[:, self.rows[0]]
        mounting = self._gyro.mounting
        bias = part(gyro, "bias") + self._gyro.sensor.settings.gyro_bias
        columns = (
            (mounting @ gyro_matrix(gyro)).reshape(-1, 9) * gyro_factor(gyro),
            bias @ mounting.T,
            sensor_matrix(self._stream, own).reshape(-1, 9),
            part(own, "offset"),
            part(own, "lever") / GRAVITY,
            (part(own, "delay") + part(own, "lag")) / self._step,
            np.full((len(own), 1), self._is_gravity),
        )
        table, conventions = np.concatenate(columns, axis=1), choice(own, "convention")
        changes = np.empty((len(table), self._total * self.width))
        for convention in set(conventions.tolist()):
            rows = conventions == convention
            some = changes if rows.all() else changes[rows]
            vectors = self.vectors(convention)
            _native.carried(self._rates, vectors, table[rows], self._step, self._finest, some)
            if some is not changes:
                changes[rows] = some
        return changes if len(self) == self._total else changes[:, self._kept]

    def vectors(self, convention: int = 0) -> Array:
        """Return the sensor's mean reading in each step, as a share of its usual length."""
        if convention not in self._vectors:
            means = reread(self._stream, convention).means(self._starts, self._step)
            self._vectors[convention] = means.reshape(len(means), -1) / self._stream.strength
        return self._vectors[convention]


class Direct(Comparison):
    """Against a sensor that sees the same: the residuals are the differences of their means."""

    most = _MOST_DIRECT

    def __init__(self, pair: tuple[Stream, Stream], rows: tuple[int, int], is_axis: bool) -> None:
        self.rows, self._pair, self._is_axis = rows, pair, is_axis
        self.width = min(each.values[0].size for each in pair)
        self._seconds = seconds = max(_BIN, _BIN_READINGS * max(each.interval for each in pair))

        def speeds(starts: Array) -> Array:
            moves = pair[1].means(starts + seconds, seconds) - pair[1].means(starts, seconds)
            return norm(moves[:, 0])[:, 0]

        self._starts = _grid(*pair, seconds, _MOST_BINS, speeds)
        self._means: dict[tuple[float, ...], Array] = {}
        slow = sum(each.sensor.settings.slow_stddev**2 for each in pair)
        is_partial = any(each.sensor.settings.azimuth_only for each in pair)
        if len(self):
            self._cut([np.full(len(self), _LEAST_ANGLE**2 + 4.0 * slow)], [1.0 - 0.5 * is_partial])

    def __len__(self) -> int:
        return len(self._starts)

    def residuals(self, hypotheses: Array) -> Array:
        """Return a row of residuals in radians for each hypothesis."""
        own, own_axes, own_reach = self._corrected(0, hypotheses[:, self.rows])
        other, other_axes, other_reach = self._corrected(1, hypotheses[:, self.rows])
        seen, wanted = self._as_seen_by(1, other_axes, own), self._as_seen_by(0, own_axes, other)
        if self._is_axis:
            wanted = wanted * np.sign((seen * wanted).sum(axis=-1, keepdims=True))
        # A sensor that is taken to be nearer the target has less noise, and must not gain by that.
        differences = (seen - wanted) / np.minimum(np.minimum(own_reach, other_reach), 1.0)
        return np.reshape(differences, (len(differences), -1))

    def _corrected(self, side: int, both: Array) -> tuple[Array, Array, Array | float]:
        """Return a sensor's means in the body's frame, its axes, and how far its rays reach."""
        stream, means = self._pair[side], []
        errors, delays = both[:, side], part(both, "delay")[..., 0]
        if (errors == errors[0]).all() and (delays == delays[0]).all():
            errors, delays = errors[:1], delays[:1]
        for convention, pair in zip(choice(errors, "convention"), delays.tolist(), strict=True):
            if (key := (side, convention, *pair)) not in self._means:
                # Bins that a delay takes past an end are replaced by the last that it leaves.
                starts = self._starts.clip(
                    self._starts[0] - min(pair), self._starts[-1] - max(pair)
                )
                found = reread(stream, convention).means(starts + pair[side], self._seconds)
                self._means[key] = found / (norm(found) + 1e-12)
            means.append(self._means[key])
        matrices = sensor_matrix(stream, errors)
        vectors = np.reshape(means, (len(errors), -1, 3)) @ matrices.swapaxes(1, 2)
        vectors = vectors.reshape(len(errors), len(self), -1, 3)
        if (positions := part(errors, "position")[:, None, None]).any():
            reach = np.maximum(1.0 - dot(vectors, positions), 0.05)
            return from_origin(vectors, positions), matrices, reach
        return vectors, matrices, 1.0

    def _as_seen_by(self, side: int, matrices: Array, vectors: Array) -> Array:
        """Return the other sensor's vectors, less what this one cannot see."""
        sensor = self._pair[side].sensor
        if sensor.reference and vectors.shape[2] == 3:
            vectors = (np.array(sensor.reference) @ vectors)[:, :, None]
        if sensor.settings.azimuth_only:
            normals = matrices[:, None, None, :, 2]
            vectors = vectors - (vectors * normals).sum(axis=-1, keepdims=True) * normals
            vectors = vectors / (norm(vectors) + 1e-12)
        return vectors


def _grid(
    first: Stream, second: Stream, step: float, most: int, speeds: Callable[[Array], Array]
) -> Array:
    """Return the starts of the steps that both streams cover; of too many, the liveliest."""
    begin, end = max(first.times[0], second.times[0]), min(first.times[-1], second.times[-1])
    if end - begin < 2.0 * most * step:
        starts = end - step * np.arange((end - begin) // step, 0, -1)
    else:  # Stamps may be far apart, so only the seconds that have a reading are filled.
        unit = step * math.ceil(2.0 / step)
        units = np.unique((first.times - begin) // unit)
        starts = (begin + unit * units[:, None] + np.arange(0.0, unit - 0.5 * step, step)).ravel()
    starts = starts[first.covers(starts, step) & second.covers(starts, step)]
    return starts[_liveliest(speeds(starts), step, most)] if len(starts) > most else starts


def _liveliest(speeds: Array, step: float, most: int) -> NDArray[np.bool_]:
    """Choose pieces from all through the recording, and the more of them where it moves."""
    size = math.ceil(_PIECE / step)
    pieces = np.arange(len(speeds)) // size
    shares = np.bincount(pieces, np.minimum(speeds, quantile(speeds, 0.99)) + 1e-12).cumsum()
    wanted = most // size
    return np.isin(pieces, shares.searchsorted((np.arange(wanted) + 0.5) / wanted * shares[-1]))
