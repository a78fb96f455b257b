"""Each sensor's readings as arrays, at their full length and in the sensor's own frame."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.truth import Record
from hrdf_ros.sensors.measurement import SECOND, Measurement, UnusableError
from hrdf_ros.sensors.sensor import Sensor, make_sensor
from hrdf_ros.settings.axes import parse_axes
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.tuples import IDENTITY

_FEWEST = 20
_GAP = 5.0  # usual intervals
_SHORTEST_GAP = 0.25  # s
_NEIGHBOURS = 9
_STRAY = 8.0  # times the distance that a quarter of all neighbours keep within
_WILD = 1e3  # times the length that nearly all readings keep within


@dataclass(frozen=True)
class Stream:
    """One sensor's readings, with the calibration that its settings already have.

    Attributes:
        sensor: Its front end.
        times: In seconds, and rising.
        values: (count, vectors, 3). A quaternion gives the world's three axes as it sees them.
    """

    sensor: Sensor
    times: Array
    values: Array

    @cached_property
    def interval(self) -> float:
        """The usual time between two readings. Some drivers send them in bursts."""
        span = min(10, len(self.times) - 1)
        return float(np.median(self.times[span:] - self.times[:-span])) / span

    @cached_property
    def mounting(self) -> Array:
        """The matrix from its frame to the body's."""
        return quaternion.to_matrix(self.sensor.mounting or IDENTITY)

    @cached_property
    def strength(self) -> float:
        """The usual length of its vectors."""
        return float(np.median(np.linalg.norm(self.values, axis=2)))

    def means(self, edges: Array, is_trailing: bool = False) -> Array:
        """The mean reading from each time to the next, along the last axis of ``edges``.

        A trailing reading is the mean since the one before, as the tracker takes a gyro's.
        """
        sums = self._sums[is_trailing]
        ends = np.stack([np.interp(edges, self.times, column) for column in sums], axis=-1)
        means = np.diff(ends, axis=-2) / np.diff(edges)[..., None]
        return np.reshape(means, (*means.shape[:-1], -1, 3))

    def covers(self, starts: Array, seconds: float) -> NDArray[np.bool_]:
        """Which stretches of time it has readings all through."""
        is_gap = np.diff(self.times) > max(_GAP * self.interval, _SHORTEST_GAP)
        gaps = np.concatenate([[0], np.cumsum(is_gap)])
        first = np.searchsorted(self.times, starts, side="right") - 1
        last = np.searchsorted(self.times, starts + seconds)
        is_inside = (first >= 0) & (last < len(gaps))
        return np.asarray(is_inside & (gaps[first] == gaps[np.minimum(last, len(gaps) - 1)]))

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        flat = self.values.reshape(len(self.times), -1).T
        steps = np.minimum(np.diff(self.times), 1e3 * self.interval)
        centred, trailing = (
            np.pad(np.cumsum(steps * each, axis=1), ((0, 0), (1, 0)))
            for each in (0.5 * (flat[:, 1:] + flat[:, :-1]), flat[:, 1:])
        )
        return centred, trailing


class Collector:
    """Gathers the streams of a recording while it is read for something else."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        self._state, self._gyro = settings.state, settings.gyro_sensor
        # Without its gyro, so that a rate in a wrong unit does not take the acceleration with it.
        self._sensors = {
            name: make_sensor(sensor, settings.state, False, setup.mountings.get(name))
            for name, sensor in settings.sensor.items()
        }
        is_needed = (self._gyro or len(self._sensors) > 1) and not settings.has_several_targets
        self._rows = {name: (array("q"), array("d")) for name in self._sensors if is_needed}
        self._rates = array("q"), array("d")

    def watch(self, records: Iterable[Record]) -> Iterator[Record]:
        """The same records."""
        for record in records:
            if self._rows and record.measurement and not record.measurement.fault:
                self._add(record.measurement)
            yield record

    def streams(self) -> tuple[Stream | None, dict[str, Stream]]:
        """The gyro's in rad/s, and by name those of the sensors that have enough readings."""
        firsts = [stamps[0] for stamps, _ in (self._rates, *self._rows.values()) if stamps]
        streams, gyro = {}, None
        for name, rows in self._rows.items():
            if found := _sorted(*rows, min(firsts, default=0)):
                streams[name] = _in_own_frame(self._sensors[name], *found, self._state == "axis")
        if self._gyro and (found := _sorted(*self._rates, min(firsts, default=0))):
            sensor = self._sensors[self._gyro]
            own = sensor.settings
            factor = own.gyro_scale * (math.radians(1.0) if own.degrees else 1.0)
            rates = factor * found[1] @ axes_matrix(own.gyro_axes or own.axes).T
            gyro = Stream(sensor, found[0], rates[:, None])
        return gyro, streams

    def _add(self, measurement: Measurement) -> None:
        sensor = self._sensors[measurement.sensor]
        stamp = (measurement.stamp or measurement.arrival or 0) - sensor.delay
        rate = measurement.angular_velocity if measurement.sensor == self._gyro else None
        if rate and len(rate) == 3 and all(map(math.isfinite, rate)):
            self._rates[0].append(stamp)
            self._rates[1].extend(rate)
        try:
            value = sensor.read(measurement).value
        except UnusableError:
            return
        if value:
            stamps, values = self._rows[measurement.sensor]
            stamps.append(stamp)
            values.extend(value)


def axes_matrix(text: str) -> Array:
    """What `axes` multiplies a vector by."""
    return np.array([sign * np.eye(3)[index] for index, sign in parse_axes(text or "x,y,z")])


def _sorted(stamps: array[int], values: array[float], origin: int) -> tuple[Array, Array] | None:
    distinct, rows = np.unique(np.array(stamps, np.int64), return_index=True)
    if len(rows) < _FEWEST:
        return None
    readings = np.reshape(values, (len(stamps), -1))[rows]
    sizes = np.abs(readings).max(axis=1)
    is_sound = sizes <= _WILD * np.quantile(sizes, 0.95)
    return (distinct[is_sound] - origin) / SECOND, readings[is_sound]


def _in_own_frame(sensor: Sensor, times: Array, values: Array, is_axis: bool) -> Stream:
    vectors = quaternion.to_matrix(values) if values.shape[1] == 4 else values[:, None]
    stream = Stream(sensor, times, vectors)
    vectors = vectors @ stream.mounting
    if sensor.settings.type in ("imu", "magnetic_field"):
        return replace(stream, values=vectors)
    vectors = normalize(vectors)
    if is_axis:
        vectors = _one_way(vectors[:, 0])[:, None]
    is_kept = ~_strays(vectors.reshape(len(times), -1))
    return Stream(sensor, times[is_kept], vectors[is_kept])


def _one_way(axes: Array) -> Array:
    """Each axis with the sign that those just before it have, which no single outlier turns."""
    recent, signed = axes[0], []
    for axis in axes:
        signed.append(axis if axis @ recent >= 0.0 else -axis)
        recent = 0.8 * recent + 0.2 * signed[-1]
    return np.array(signed)


def _strays(values: Array) -> NDArray[np.bool_]:
    """The readings that lie far from the median of those around them."""
    from scipy.ndimage import median_filter

    middle = median_filter(values, size=(_NEIGHBOURS, 1), mode="nearest")
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
    usual = np.quantile(steps[steps > 0.0], 0.25) if steps.any() else 0.0
    return np.asarray(np.linalg.norm(values - middle, axis=1) > _STRAY * usual)
