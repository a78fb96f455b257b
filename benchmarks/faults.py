"""The watch: what it makes of faulty sensors, and that it is silent on sound ones.

docs/benchmarks.md credits the recordings.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.faulty import FAULTS, Case, tracker_for
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement
from hrdf_ros.sphere.geometry import Array

_BROAD_KEYS = "imu_gyr", "imu_acc", "imu_mag"


class Sound(NamedTuple):
    """Measurements that are as their config has them."""

    name: str
    config: str
    measurements: Callable[[], Iterator[Measurement]]
    parameters: dict[str, Any] = {}  # noqa: RUF012 (never changed)

    def alarms(self) -> tuple[int, int, list[str]]:
        """How many measurements there were, after how many there was a misfit, and the warnings."""
        tracker, count, doubted = tracker_for(self.config, self.parameters), 0, 0
        texts: list[str] = []
        for measurement in self.measurements():
            if measurement.sensor in tracker.counts:
                tracker.process(measurement)
                count, doubted = count + 1, doubted + bool(tracker.misfit)
                texts += [text for key, text in tracker.take_notices() if ".misfit." in key]
        return count, doubted, texts


def _stream(sensor: str, times: Array, **columns: Array) -> Iterator[Measurement]:
    stamps = np.round(times * SECOND).astype(np.int64).tolist()
    for stamp, *values in zip(stamps, *(each.tolist() for each in columns.values()), strict=True):
        fields: dict[str, Any] = dict(zip(columns, map(tuple, values), strict=True))
        yield Measurement(sensor, stamp, **fields)


def _merged(*streams: Iterator[Measurement]) -> Iterator[Measurement]:
    return iter(sorted((each for stream in streams for each in stream), key=lambda m: m.stamp))


def _broad(path: Path) -> Iterator[Measurement]:
    with np.load(path) as data:
        gyro, up, field = (data[key] for key in _BROAD_KEYS)
        times = np.arange(len(gyro)) / data["sampling_rate"].item()
    imu = _stream("imu", times, vector=up, angular_velocity=gyro)
    return _merged(imu, _stream("magnetometer", times, vector=field))


def _phone(path: Path) -> Iterator[Measurement]:
    with np.load(path) as data:
        times, known = data["gyro_time"], data["acceleration_time"]
        up = np.column_stack([np.interp(times, known, each) for each in data["acceleration"].T])
        imu = _stream("imu", times, vector=up, angular_velocity=data["gyro"])
        return _merged(imu, _stream("magnetometer", data["field_time"], vector=data["field"]))


def _table(path: Path) -> Any:
    return np.genfromtxt(path, delimiter=",", names=True)


def _bearings(rows: Any) -> Iterator[Measurement]:
    return _stream(
        "bearing", rows["t"], angles=np.column_stack([rows["azimuth"], rows["elevation"]])
    )


def _scans(rows: Any) -> Iterator[Measurement]:
    for t in np.unique(rows["t"]).tolist():
        scan = [Detection((a, e), score=s) for _, a, e, s in rows[rows["t"] == t].tolist()]
        yield Measurement("bearing", round(t * SECOND), scan=tuple(scan))


def recordings(folder: Path) -> Iterator[Sound]:
    """The public recordings with the configs that suit them."""
    for pattern, read in (("broad/*.npz", _broad), ("phone_imu/*.npz", _phone)):
        for path in sorted(folder.glob(pattern)):
            for config in ("imu_tilt", "orientation"):
                yield Sound(path.stem, config, partial(read, path))
    yield Sound(
        "vibration", "auto", partial(_bearings, _table(folder / "broad/vibration_bearings.csv"))
    )
    head = np.loadtxt(folder / "head_tracking/user1_quaternion.txt", skiprows=1)
    turns = partial(_stream, "bearing", head[:, 0], quaternion=head[:, [3, 4, 5, 2]])
    for state in ("direction", "orientation"):
        yield Sound(f"head, {state}", "auto", turns, {"state": state, "bearing.type": "quaternion"})
    markers = _table(folder / "markers/bearings.csv")
    for number in np.unique(markers["id"]):
        yield Sound("markers", "auto", partial(_bearings, markers[markers["id"] == number]))
    for path in sorted(folder.glob("talkers/task?_?.csv")):
        rows = _table(path)
        yield Sound("talkers, as scans", "auto", partial(_scans, rows))
        yield Sound("talkers, strong peaks", "auto", partial(_bearings, rows[rows["score"] > 0.35]))


def simulations(seconds: float) -> Iterator[Sound]:
    """Those of `hrdf simulate`, with their own settings and with none."""

    def simulated(name: str, rate: float, *noise: float) -> Callable[[], Iterator[Measurement]]:
        scenario = Scenario(name, round(seconds * rate), rate, *noise)
        return lambda: (each.measurement for each in scenario.records() if each.measurement)

    for name in ("smooth", "walk"):
        for config in ("default", "auto"):
            yield Sound(name, config, simulated(name, 20.0, 0.1))
        outliers = {"bearing.outlier_probability": 0.3}
        yield Sound(f"{name}, 30% outliers", "default", simulated(name, 20.0, 0.1, 0.3), outliers)
        yield Sound(f"{name}, 30% outliers", "auto", simulated(name, 20.0, 0.1, 0.3))
    yield Sound("walk, fine", "default", simulated("walk", 20.0, 0.002), {"bearing.stddev": 0.002})
    for config in ("paper", "auto"):
        yield Sound("paper", config, simulated("paper", 10.0, 0.1))
    for config in ("imu_tilt", "orientation"):
        yield Sound("imu", config, simulated("imu", 100.0, 0.02))
    pair = {"sensors": ["a", "b"], "a.stddev": 0.05, "b.stddev": 0.05}
    two = Case("", "", dict, "default", pair, 0.03, 0.05, seconds=seconds)
    yield Sound("two bearings", "default", lambda: (row[0] for row in two.rows()), pair)


def _faults() -> None:
    rows = []
    for case in FAULTS:
        outcome = case.run()
        during = (outcome.times >= case.shows) & (outcome.times < case.end)
        when, _, _ = outcome.warnings[0] if outcome.warnings else (np.nan, "", "")
        rows.append(
            [
                case.name,
                f"{np.degrees(np.sqrt(np.mean(outcome.errors[during] ** 2))):.1f}",
                f"{np.degrees(np.median(outcome.radii[during])):.1f}",
                f"{outcome.coverage(case.shows):.0%}",
                f"{when - case.shows:.1f}",
                len(outcome.warnings),
                ", ".join(outcome.causes),
            ]
        )
    header = [
        "fault",
        "RMSE, °",
        "radius, °",
        "coverage",
        "warned after, s",
        "warnings",
        "causes",
    ]
    report.table("Faults, from when they can first be seen", header, rows)


def _false_alarms(title: str, runs: Iterator[Sound]) -> None:
    totals: dict[tuple[str, str], Array] = {}
    for each in runs:
        count, doubted, texts = each.alarms()
        key = each.name, each.config
        totals[key] = totals.get(key, 0) + np.array([count, doubted, len(texts)])
        for text in texts:
            print(f"{each.name}: {text}")
    rows = [[*key, *values.tolist()] for key, values in totals.items()]
    report.table(title, ["run", "config", "measurements", "inconsistent", "warnings"], rows)
    print(f"\nNo warning: {report.verdict(not any(row[-1] for row in rows))}.")


def _cost() -> None:
    """The watch alone, over the beliefs of a sound run."""
    rows = []
    for each in simulations(120.0):
        if (each.name, each.config) not in (
            ("smooth", "auto"),
            ("imu", "imu_tilt"),
            ("imu", "orientation"),
        ):
            continue
        seconds = [0.0, 0.0]
        trackers = [tracker_for(each.config, each.parameters, flag) for flag in (True, False)]
        stream = [m for m in each.measurements() if m.sensor in trackers[0].counts]
        for first in range(0, len(stream), 100):
            for index in (0, 1) if first % 200 else (1, 0):
                start = time.process_time()
                for measurement in stream[first : first + 100]:
                    trackers[index].process(measurement)
                seconds[index] += time.process_time() - start
        watched, plain = (1e6 * value / len(stream) for value in seconds)
        rows.append([each.name, each.config, f"{plain:.1f}", f"{watched - plain:.1f}"])
    report.table("Cost, in µs a measurement", ["run", "config", "the rest", "the watch"], rows)


def run(full: bool) -> None:
    """With `full`, an hour of each simulation, and the recordings."""
    _faults()
    seconds = 3600.0 if full else 60.0
    _false_alarms(f"False alarms in {seconds:.0f} s of each simulation", simulations(seconds))
    if full and (folder := report.data_folder()):
        _false_alarms("False alarms on the public recordings", recordings(folder))
    _cost()
