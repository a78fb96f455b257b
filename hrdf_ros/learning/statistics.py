"""One pass over a recording, which gathers as arrays all that is learned from."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.records import Record
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.truth import TruthWindow, true_state
from hrdf_ros.sensors.correction import Correction
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.sensor import Sensor, make_sensor
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array, normalize

# The filter is run on the start of a recording: this many measurements of its busiest sensor.
EXCERPT = 30_000


@dataclass(frozen=True)
class Trajectory:
    """Unit vectors or quaternions, at stamps in nanoseconds, in the order of recording."""

    stamps: NDArray[np.int64]
    points: Array

    @property
    def interval(self) -> float:
        """The usual time from one point to the next, in seconds; NaN if time never advances."""
        intervals = np.diff(self.stamps)
        intervals = intervals[intervals > 0]
        return 1e-9 * float(np.median(intervals)) if len(intervals) else math.nan


@dataclass(frozen=True)
class SensorSeries(Trajectory):
    """One sensor's sound measurements, in the body's frame.

    Attributes:
        sensor: Its front end.
        angles: Azimuth and elevation as measured, in the sensor's frame; NaN where there is none.
        truths: The true state at each stamp; NaN where it is not known.
        has_covariance: Whether its messages bring their own noise.
        is_averaged: Whether the filter averages its vectors, so that `stddev` is the average's.
        values: The points at the length that was measured.
    """

    sensor: Sensor
    angles: Array
    truths: Array
    has_covariance: bool
    is_averaged: bool
    values: Array

    @property
    def is_fresh(self) -> NDArray[np.bool_]:
        """Which differ from the one before. A slow or a coarse sensor repeats itself."""
        return np.append(True, np.diff(self.points, axis=0).any(axis=1))

    def rows(self, mask: NDArray[np.bool_]) -> SensorSeries:
        """Return some of the measurements."""
        names = "stamps", "points", "angles", "truths", "values"
        return replace(self, **{name: getattr(self, name)[mask] for name in names})


class Rates(NamedTuple):
    """A gyro's readings in rad/s, with those that are out of its range."""

    sensor: Sensor
    stamps: NDArray[np.int64]
    values: Array


@dataclass(frozen=True)
class Statistics:
    """What a recording holds.

    Attributes:
        truth: The true states, which may be none.
        series: By sensor, for those that have any.
        rates: The gyro's readings in the body's frame, if one is in use.
        excerpt: The records at the start, to run the filter on.
        is_cut: Whether the recording goes on after the excerpt.
        notes: What was left out.
    """

    truth: Trajectory
    series: dict[str, SensorSeries]
    rates: Rates | None
    excerpt: list[Record]
    is_cut: bool
    notes: list[str]


@dataclass
class _Columns:
    stamps: array[int] = field(default_factory=lambda: array("q"))
    points: array[float] = field(default_factory=lambda: array("d"))
    angles: array[float] = field(default_factory=lambda: array("d"))
    has_covariance: bool = False


def gather_statistics(setup: Setup, records: Iterable[Record]) -> Statistics:
    """Check each measurement as the tracker would, and find the truth at its stamp."""
    settings = setup.settings
    # Without a gyro, so that a rate in a wrong unit does not take the acceleration with it.
    sensors = {
        name: make_sensor(_with_angles(own), settings.state, False, setup.mountings.get(name))
        for name, own in settings.sensor.items()
    }
    gyro, rates = settings.gyro_sensor, _Columns()
    truth, columns = _Columns(), {name: _Columns() for name in sensors}
    excerpt: list[Record] = []
    received: Counter[str] = Counter()
    dropped: dict[tuple[str, str], tuple[int, str]] = {}
    is_cut = has_truth = False

    def gather(measurement: Measurement) -> None:
        name, rate = measurement.sensor, measurement.angular_velocity
        stamp = sensors[name].undelayed(measurement.stamp or measurement.arrival or 0)
        if name == gyro and rate and len(rate) == 3 and math.isfinite(sum(rate)):
            rates.stamps.append(stamp)
            rates.points.extend(rate)
        if name == gyro and measurement.vector is None:
            return
        try:
            observation = sensors[name].read(measurement)
        except UnusableError as error:
            count, first = dropped.get((name, error.reason), (0, str(error)))
            dropped[name, error.reason] = count + 1, first
            return
        if observation.value:
            own = columns[name]
            azimuth, elevation = observation.angles or (math.nan, math.nan)
            own.stamps.append(stamp)
            own.points.extend(observation.value)
            own.angles.extend((azimuth, math.nan if elevation is None else elevation))
            own.has_covariance |= bool(observation.covariance and measurement.covariance)

    for record in records:
        if record.truth:
            has_truth = True
            if point := true_state(record.truth.point, settings):
                truth.stamps.append(record.truth.stamp)
                truth.points.extend(point)
        if record.measurement:
            received[record.measurement.sensor] += 1
            is_cut |= received[record.measurement.sensor] > EXCERPT
            gather(record.measurement)
        if not is_cut and len(excerpt) < 10 * EXCERPT:
            excerpt.append(record)
    points = np.reshape(truth.points, (-1, settings.dimension))
    trajectory = Trajectory(np.array(truth.stamps, np.int64), points)
    window = TruthWindow(settings.dimension, settings.state != "direction")
    window.add(trajectory.stamps, points)

    notes = [
        f"{name}: left out {count:,} of {received[name]:,} measurements ({reason}); "
        f"in the first, {first}"
        for (name, reason), (count, first) in dropped.items()
    ]
    notes += [
        f"{name}: the noise of type {sensor.settings.type} is not fitted here, and stays as it is"
        for name, sensor in sensors.items()
        if "values" in sensor.columns
    ]
    if has_truth and not truth.stamps:
        notes.append("the truth is a direction, which says too little of an orientation")
    series = {
        name: SensorSeries(
            np.array(own.stamps, np.int64),
            normalize(values := np.reshape(own.points, (len(own.stamps), -1))),
            sensors[name],
            np.reshape(own.angles, (-1, 2)),
            window.at(np.array(own.stamps, np.int64)),
            own.has_covariance,
            sensors[name].is_averaged and settings.motion.model == "gyro",
            values,
        )
        for name, own in columns.items()
        if own.stamps
    }
    corrected = _corrected(sensors[gyro], rates) if gyro and rates.stamps else None
    return Statistics(trajectory, series, corrected, excerpt, is_cut, notes)


def _corrected(sensor: Sensor, rates: _Columns) -> Rates:
    columns = {"angular_velocity": np.reshape(rates.points, (-1, 3)).T}
    own = Correction(sensor.settings).of_columns(columns)["angular_velocity"] * sensor.scale
    return Rates(sensor, np.array(rates.stamps, np.int64), np.transpose(sensor.to_body(own)))


def _with_angles(sensor: SensorSettings) -> SensorSettings:
    """Give a sensor two noise levels, so that it reports the angles that one shape is fitted to."""
    has_angles = sensor.type in ("spherical", "vector", "point")
    return replace(sensor, stddev=(max(sensor.stddev),) * 2) if has_angles else sensor
