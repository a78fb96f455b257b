"""One pass over a recording, which gathers as arrays all that is learned from."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.truth import Record, TruthWindow, true_state
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import unit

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
class Sightings(Trajectory):
    """One sensor's sound measurements, in the body's frame.

    Attributes:
        sensor: Its front end.
        angles: Azimuth and elevation as measured, in the sensor's frame; NaN where there is none.
        truths: The true state at each stamp; NaN where it is not known.
        has_covariance: Whether its messages bring their own noise.
        is_averaged: Whether the filter averages its vectors, so that `stddev` is the average's.
    """

    sensor: Sensor
    angles: Array
    truths: Array
    has_covariance: bool
    is_averaged: bool

    @property
    def is_fresh(self) -> NDArray[np.bool_]:
        """Which differ from the one before. A slow or a coarse sensor repeats itself."""
        return np.append(True, np.diff(self.points, axis=0).any(axis=1))

    def rows(self, mask: NDArray[np.bool_]) -> Sightings:
        """Some of the measurements."""
        names = "stamps", "points", "angles", "truths"
        return replace(self, **{name: getattr(self, name)[mask] for name in names})


@dataclass(frozen=True)
class Survey:
    """What a recording holds.

    Attributes:
        truth: The true states, which may be none.
        sightings: By sensor, for those that have any.
        excerpt: The records at the start, to run the filter on.
        is_cut: Whether the recording goes on after the excerpt.
        notes: What was left out.
    """

    truth: Trajectory
    sightings: dict[str, Sightings]
    excerpt: list[Record]
    is_cut: bool
    notes: list[str]


@dataclass
class _Columns:
    stamps: array[int] = field(default_factory=lambda: array("q"))
    points: array[float] = field(default_factory=lambda: array("d"))
    angles: array[float] = field(default_factory=lambda: array("d"))
    has_covariance: bool = False


def survey(setup: Setup, records: Iterable[Record]) -> Survey:
    """Check each measurement as the tracker would, and find the truth at its stamp."""
    settings = setup.settings
    sensors = _with_angles(setup).sensors()
    truth, columns = _Columns(), {name: _Columns() for name in sensors}
    excerpt: list[Record] = []
    received: Counter[str] = Counter()
    dropped: dict[tuple[str, str], tuple[int, str]] = {}
    is_cut = has_truth = False

    def gather(measurement: Measurement) -> None:
        name = measurement.sensor
        try:
            observation = sensors[name].read(measurement)
        except UnusableError as error:
            count, first = dropped.get((name, error.reason), (0, str(error)))
            dropped[name, error.reason] = count + 1, first
            return
        if observation.value:
            own = columns[name]
            stamp = sensors[name].undelayed(measurement.stamp or measurement.arrival or 0)
            azimuth, elevation = observation.angles or (math.nan, math.nan)
            own.stamps.append(stamp)
            own.points.extend(unit(observation.value))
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
    sightings = {
        name: Sightings(
            np.array(own.stamps, np.int64),
            np.reshape(own.points, (len(own.stamps), -1)),
            sensors[name],
            np.reshape(own.angles, (-1, 2)),
            window.at(np.array(own.stamps, np.int64)),
            own.has_covariance,
            sensors[name].is_averaged and settings.motion.model == "gyro",
        )
        for name, own in columns.items()
        if own.stamps
    }
    return Survey(trajectory, sightings, excerpt, is_cut, notes)


def _with_angles(setup: Setup) -> Setup:
    """A sensor with two noise levels reports its angles, which one shape of noise is fitted to."""
    sensors = {
        name: replace(sensor, stddev=(max(sensor.stddev),) * 2)
        if sensor.type in ("spherical", "vector", "point")
        else sensor
        for name, sensor in setup.settings.sensor.items()
    }
    return replace(setup, settings=replace(setup.settings, sensor=sensors))
