"""The fault monitor: what it makes of faulty sensors, and that it is silent on sound ones.

docs/benchmarks.md credits the recordings.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks import report
from benchmarks.faulty import FAULTS, Case, tracker_for
from hrdf_ros.evaluation.records import Records
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.monitoring.monitor import FaultMonitor
from hrdf_ros.sensors.columns import Measurements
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
                count, doubted = count + 1, doubted + bool(tracker.fault)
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


def _faults(seeds: range) -> None:
    """A run is covered if the radius holds the truth at 90% of its times."""
    rows = []
    for case in FAULTS:
        runs = [replace(case, seed=seed).run() for seed in seeds]
        warned = np.array([run.warnings[0][0] if run.warnings else np.inf for run in runs])
        after = [
            run.coverage(when) for run, when in zip(runs, warned, strict=True) if when < np.inf
        ]
        rows.append(
            [
                case.name,
                sum(run.coverage(case.shows) >= 0.9 for run in runs),
                sum(each >= 0.9 for each in after),
                sum(case.cause in run.causes for run in runs),
                sum(bool({*run.causes} - {case.cause}) for run in runs),
                f"{np.median(warned) - case.shows:.1f}",
                f"{warned.max() - case.shows:.1f}",
            ]
        )
    header = ["fault", "covered from its start", "from the warning", "named", "wrong cause"]
    header += ["warned after, s", "at worst"]
    report.table(f"Faults: how many of {len(seeds)} runs", header, rows)
    for column, words in ((1, "its start"), (2, "the warning")):
        count = sum(row[column] >= 0.9 * len(seeds) for row in rows)
        print(f"\nCovered from {words} in 90% of the runs: {count} of {len(rows)} faults.")
    is_rare = all(row[4] <= 0.05 * len(seeds) for row in rows)
    print(f"\nA wrong cause in at most 5% of the runs: {report.verdict(is_rare)}.")


def in_blocks(config: str, times: Array, sensor: str, **columns: Array) -> Replay:
    """Run one sensor's columns through the block path."""
    settings, stamps = tracker_for(config, {}).settings, np.round((times + 1.0) * SECOND)
    present = [np.ones(len(times), bool)]
    block = Measurements.interleaved(stamps.astype(np.int64), {sensor: columns}, present)
    replay = Replay(Setup(settings), has_truth=False)
    deque(replay.run([Records.measured(block)]), 0)
    return replay


def trial(path: Path, gyro: Any = (1, 1, 1), order: Any = (0, 1, 2)) -> Replay:
    """Track the tilt of a recorded trial, with the gyro's signs and the accelerometer's order."""
    with np.load(path) as data:
        rates, up = (data[key].astype(float) for key in ("gyro", "acceleration"))
        times = np.arange(len(rates)) / data["rate"].item()
    return in_blocks("imu_tilt", times, "imu", vector=up[:, order], angular_velocity=rates * gyro)


def _causes(replay: Replay) -> set[str]:
    return {key.rpartition(".")[2] for key in replay.notices if ".misfit." in key}


def _timed(work: Callable[[], Replay]) -> tuple[Replay, float]:
    """Also return the microseconds that the monitor took for each row."""
    seconds, see_block = [0.0], FaultMonitor.see_block

    def timed(*arguments: Any) -> Any:
        seconds[0] -= time.process_time()
        changes = see_block(*arguments)
        seconds[0] += time.process_time()
        return changes

    with mock.patch.object(FaultMonitor, "see_block", timed):
        replay = work()
    return replay, 1e6 * seconds[0] / sum(each.fused for each in replay.tracker.counts.values())


def _sound_trials(paths: list[Path]) -> None:
    rows = []
    for device in sorted({path.stem.partition("_")[0] for path in paths}):
        runs = [_timed(partial(trial, path)) for path in paths if path.stem.startswith(device)]
        alarms = sum(bool(_causes(replay)) for replay, _ in runs)
        rows.append([device, len(runs), alarms, f"{np.mean([cost for _, cost in runs]):.2f}"])
    times = np.arange(40_000) / 20.0
    path = np.c_[np.sin(0.05 * times), 0.3 * np.sin(0.03 * times)]
    angles = np.random.default_rng(0).normal(path, 0.1)
    for config in ("default", "auto"):
        replay, cost = _timed(partial(in_blocks, config, times, "bearing", angles=angles))
        rows.append([f"simulated bearings, {config}", 1, len(_causes(replay)), f"{cost:.2f}"])
    report.table("Sound sensors", ["device", "trials", "false alarms", "monitor, µs a row"], rows)


def _walking_phones(paths: list[Path]) -> None:
    faults = {f"gyro's {a} reversed": {"gyro": 1 - 2 * np.eye(3)[k]} for k, a in enumerate("xyz")}
    faults["accelerometer's x and y swapped"] = {"order": (1, 0, 2)}
    rows = []
    for name, fault in faults.items():
        runs = [trial(path, **fault) for path in paths]
        causes, counts = list(map(_causes, runs)), [run.tracker.counts["imu"] for run in runs]
        named = sum("gyro_axes" in each for each in causes)
        wrong = sum(bool(each - {"gyro_axes", "astray"}) for each in causes)
        share = np.median([each.inconsistent / each.fused for each in counts])
        rows.append([name, sum(map(bool, causes)), named, wrong, f"{share:.0%}"])
    header = ["fault", "warned", "named", "wrong cause", "inconsistent, median share"]
    report.table(f"Faults put into {len(paths)} walks with a phone", header, rows)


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


def run(full: bool) -> None:
    """With `full`: 20 seeds, every walk, ten minutes of each simulation, and more recordings."""
    _faults(range(100, 120 if full else 102))
    seconds = 600.0 if full else 60.0
    _false_alarms(f"False alarms in {seconds:.0f} s of each simulation", simulations(seconds))
    if folder := report.data_folder():
        paths = sorted(folder.glob("imu_trials/*.npz"))
        _sound_trials(paths)
        walks = [path for path in paths if not ("broad" in path.stem or "running" in path.stem)]
        _walking_phones(walks if full else [path for path in walks if "4s" in path.stem])
        if full:
            _false_alarms("False alarms on the other recordings", recordings(folder))
