"""A sensor's readings as arrays in its own frame, which can be averaged over any intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.tuples import IDENTITY, to_matrix

GRAVITY = 9.80665
FEWEST_READINGS = 8
_GAP, _SHORTEST_GAP = 5.0, 0.25  # usual intervals, and seconds
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_FAR = 5.0  # times the distance that a quarter of the readings keep within
_WILD = 1e3  # times the size that nearly all readings keep within


@dataclass(frozen=True)
class Stream:
    """One sensor's readings, or its gyro's, with the calibration that its settings already have.

    Attributes:
        sensor: The sensor.
        times: In seconds, and rising.
        values: (count, vectors, 3). A quaternion gives the world's three axes as it sees them.
    """

    sensor: Sensor
    times: Array
    values: Array

    @classmethod
    def of(cls, sensor: Sensor, times: Array, values: Array, is_axis: bool) -> Stream | None:
        """Make one of values in the body's frame, less the outliers. None if there are too few."""
        if not (times[1:] > times[:-1]).all():
            times, rows = np.unique(times, return_index=True)
            values = values[rows]
        if len(times) < FEWEST_READINGS:
            return None
        if sensor.is_inertial:
            squares = np.einsum("ij,ij->i", values, values)
            is_kept = squares <= _WILD**2 * quantile(squares, 0.95)
        else:
            values = normalize(values)
            is_kept = np.less_equal(*isolation(values, is_axis))
        if not is_kept.all():
            times, values = times[is_kept], values[is_kept]
        if len(times) < FEWEST_READINGS:
            return None
        if is_axis and not sensor.is_inertial:
            values = one_way(values)
        vectors = quaternion.to_matrix(values) if values.shape[1] == 4 else values[:, None]
        if sensor.mounting:
            vectors = vectors @ np.array(to_matrix(sensor.mounting))
        return cls(sensor, times, vectors)

    @property
    def name(self) -> str:
        """The sensor's name."""
        return self.sensor.settings.name

    @cached_property
    def interval(self) -> float:
        """The usual time between two readings. Some drivers send them in bursts."""
        span = min(10, len(self.times) - 1)
        return quantile(self.times[span:] - self.times[:-span], 0.5) / span

    @cached_property
    def mounting(self) -> Array:
        """The matrix from its frame to the body's."""
        return np.array(to_matrix(self.sensor.mounting or IDENTITY))

    @cached_property
    def strength(self) -> float:
        """The usual length of its vectors, or gravity's if an accelerometer reads in m/s² or g."""
        some = self.values[:: len(self.values) // 256 + 1, 0]
        usual = math.sqrt(quantile(np.einsum("ij,ij->i", some, some), 0.5)) or 1.0
        units = (GRAVITY, 1.0) if self.sensor.settings.type == "imu" else ()
        return next((unit for unit in units if 0.5 < usual / unit < 4.0), usual)

    def means(self, starts: Array, seconds: float, is_trailing: bool = False) -> Array:
        """Return the mean reading over so many seconds from each start.

        A trailing reading is the mean since the one before, as the tracker takes a gyro's.
        """
        sums = self._trailing_sums if is_trailing else self._centred_sums
        starts = starts.clip(self.times[0], max(self.times[-1] - seconds, self.times[0]))
        places = np.interp([starts, starts + seconds], self.times, np.arange(len(self.times)))
        rows = np.minimum(places.astype(int), len(self.times) - 2)
        before = sums[rows]
        ends = before + (places - rows)[..., None] * (sums[rows + 1] - before)
        return np.reshape((ends[1] - ends[0]) / seconds, (*starts.shape, -1, 3))

    def covers(self, starts: Array, seconds: float) -> NDArray[np.bool_]:
        """Tell which stretches of time it has readings all through."""
        is_gap = np.diff(self.times) > max(_GAP * self.interval, _SHORTEST_GAP)
        begins = self.times[np.r_[True, is_gap]]
        ends = self.times[np.r_[is_gap, True]]
        runs = begins.searchsorted(starts, side="right") - 1
        return np.asarray((runs >= 0) & (starts + seconds <= ends[runs]))

    @cached_property
    def _trailing_sums(self) -> Array:
        return self._sums(self.values[1:])

    @cached_property
    def _centred_sums(self) -> Array:
        return self._sums(0.5 * (self.values[1:] + self.values[:-1]))

    def _sums(self, values: Array) -> Array:
        steps = np.minimum(np.diff(self.times), 1e3 * self.interval)
        sums = np.zeros((len(self.times), values[0].size))
        np.cumsum(steps[:, None] * values.reshape(len(steps), -1), axis=0, out=sums[1:])
        return sums


def quantile(values: Array, share: float) -> float:
    """Return the value that this share of them lie below. It is ten times as fast as NumPy's."""
    index = int(share * len(values))
    return float(np.partition(values, index)[index])


def isolation(values: Array, is_axis: bool) -> tuple[Array, float]:
    """Return each unit vector's angle from its second nearest neighbour, and an outlier's least."""
    is_turn = values.shape[1] == 4
    others = (np.arange(len(values)) + _NEIGHBOURS[:, None]) % len(values)
    cosines = np.einsum("kij,ij->ki", values[others], values)
    cosines = np.sort(np.abs(cosines) if is_axis or is_turn else cosines, axis=0)[-2]
    apart = (1.0 + is_turn) * np.arccos(cosines.clip(-1.0, 1.0))
    moved = apart[apart > 1e-7]
    far = min(_FAR * quantile(moved, 0.25), 0.25 * math.pi) if len(moved) else 1e-7
    return apart, far


def one_way(values: Array) -> Array:
    """Give each axis or quaternion the sign that the one before it has."""
    is_flipped = np.einsum("ij,ij->i", values[1:], values[:-1]) < 0.0
    return np.asarray(values * np.r_[1.0, (1.0 - 2.0 * is_flipped).cumprod()][:, None])
