"""The shipped IMU configs beside Madgwick's filter and VQF, on recordings with optical truth.

The recordings are from BROAD (Laidig, Caruso, Cereatti and Seel, Data 6(7), 2021; CC BY 4.0).
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import report
from hrdf_ros.errors import MissingPackageError, require
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.tracking.tracker import Tracker

UP = (0.0, 0.0, 1.0)
XYZW = [1, 2, 3, 0]
OURS, MADGWICK = "HRDF", "Madgwick (ahrs, gain 0.033)"


@dataclass(frozen=True)
class Trial:
    """A recording. `truth` is x, y, z, w, and counts in the rows that are `scored`."""

    name: str
    rate: float
    gyro: Array
    acceleration: Array
    field: Array
    truth: Array
    scored: np.ndarray

    def excerpt(self, rest: float, motion: float) -> Trial:
        """Some seconds before and after the start of the movement."""
        start = int(np.argmax(self.scored))
        rows = slice(max(start - round(rest * self.rate), 0), start + round(motion * self.rate))
        columns = self.gyro, self.acceleration, self.field, self.truth, self.scored
        return Trial(self.name, self.rate, *(column[rows].copy() for column in columns))


def read_trial(path: Path) -> Trial:
    """A BROAD trial, up to the end of its movement."""
    with np.load(path) as data:
        moving = data["movement"].astype(bool).ravel()
        end = np.flatnonzero(moving)[-1] + 1
        keys = "imu_gyr", "imu_acc", "imu_mag", "opt_quat"
        gyro, acceleration, field, truth = (
            data[key][:end].astype(float, order="C") for key in keys
        )
        rate = float(data["sampling_rate"].item())
    number, _, *words, _ = path.stem.split("_")
    scored = moving[:end] & np.isfinite(truth).all(axis=1)
    return Trial(
        " ".join([number, *words]), rate, gyro, acceleration, field, truth[:, XYZW], scored
    )


def shipped(config: str, **overrides: object) -> Settings:
    return load_config(f"package://hrdf_ros/config/{config}.yaml", overrides)


def track(config: str, trial: Trial, **overrides: object) -> tuple[Array, Array]:
    """The tracker's point and 95% radius for each row, the radius in degrees."""
    tracker = Tracker(shipped(config, **overrides))
    points, radii = [], []
    columns = (map(tuple, each.tolist()) for each in (trial.gyro, trial.acceleration, trial.field))
    for index, (rate, acceleration, field) in enumerate(zip(*columns, strict=True)):
        stamp = round(index * SECOND / trial.rate)
        (estimate,) = tracker.process(Measurement("imu", stamp, "", None, acceleration, rate))
        if "magnetometer" in tracker.counts:
            (estimate,) = tracker.process(Measurement("magnetometer", stamp, "", None, field))
        points.append(estimate.point)
        radii.append(estimate.radius)
    return np.array(points), np.degrees(radii)


def madgwick(trial: Trial, magnetic: bool = False) -> Array:
    """With the package's own default gains."""
    sensors = {"gyr": trial.gyro, "acc": trial.acceleration}
    if not magnetic:
        return require("ahrs.filters").Madgwick(**sensors, frequency=trial.rate).Q[:, XYZW]
    peer = require("ahrs.filters").Madgwick(**sensors, mag=trial.field, frequency=trial.rate)
    # Its world has north along x.
    return (Rotation.from_euler("z", math.pi / 2) * Rotation.from_quat(peer.Q[:, XYZW])).as_quat()


def vqf(trial: Trial, magnetic: bool = False, delay: float = 0.0) -> Array:
    """With its defaults; carried on by `delay` seconds as `gyro_delay` does."""
    peer = require("vqf").VQF(1.0 / trial.rate)
    result = peer.updateBatch(trial.gyro, trial.acceleration, trial.field if magnetic else None)
    attitude = Rotation.from_quat(result["quat9D" if magnetic else "quat6D"][:, XYZW])
    return (attitude * Rotation.from_rotvec(delay * (trial.gyro - result["bias"]))).as_quat()


def tilt_errors(estimates: Array, trial: Trial) -> Array:
    """In degrees, for the scored rows of up vectors or of quaternions."""
    ups = estimates[trial.scored]
    if ups.shape[1] == 4:
        ups = Rotation.from_quat(ups).inv().apply(UP)
    truth = Rotation.from_quat(trial.truth[trial.scored]).inv().apply(UP)
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(ups, truth), axis=1), (ups * truth).sum(1))
    )


def orientation_errors(quaternions: Array, trial: Trial) -> Array:
    """The angle of the whole error in degrees, for the scored rows."""
    ours, truth = (Rotation.from_quat(each[trial.scored]) for each in (quaternions, trial.truth))
    return np.degrees((ours * truth.inv()).magnitude())


def rmse(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))


def compare(
    title: str,
    trials: list[Trial],
    errors_of: Callable[[Array, Trial], Array],
    methods: dict[str, Callable[[Trial], Array | tuple[Array, Array]]],
) -> dict[str, list[float]]:
    """Print one table, and return each method's RMSE on each trial."""
    rows, scores = [], {}
    for name, method in methods.items():
        start = time.process_time()
        try:
            results = [method(trial) for trial in trials]
        except MissingPackageError as error:
            print(f"{name} is left out: {error}")
            continue
        cost = 1e6 * (time.process_time() - start) / sum(len(trial.gyro) for trial in trials)
        scores[name], covered = [], []
        for result, trial in zip(results, trials, strict=True):
            points, radii = result if isinstance(result, tuple) else (result, None)
            errors = errors_of(points, trial)
            scores[name].append(rmse(errors))
            if radii is not None:
                covered.append(np.mean(errors <= radii[trial.scored]))
        figures = [f"{score:.2f}" for score in (*scores[name], np.mean(scores[name]))]
        rows.append([name, *figures, f"{np.mean(covered):.0%}" if covered else "", f"{cost:.1f}"])
    header = [
        "RMSE, degrees",
        *(trial.name for trial in trials),
        "mean",
        "in 95% region",
        "µs a row",
    ]
    report.table(title, header, rows)
    return scores


def run(full: bool) -> None:
    """The tilt on whole trials. The orientation on their first half minute, or if `full`, whole."""
    folder = report.data_folder()
    trials = [read_trial(path) for path in sorted(folder.glob("broad/*.npz"))] if folder else []
    if not trials:
        print("The BROAD recordings are absent; HRDF_DATA names the folder that holds broad/.")
        return
    delay = shipped("imu_tilt").sensor["imu"].gyro_delay
    scores = compare(
        "Tilt on BROAD, with config/imu_tilt.yaml",
        trials,
        tilt_errors,
        {
            OURS: partial(track, "imu_tilt"),
            "VQF, given the same gyro_delay": partial(vqf, delay=delay),
            "HRDF with gyro_delay 0": partial(track, "imu_tilt", **{"imu.gyro_delay": 0.0}),
            "VQF": vqf,
            MADGWICK: madgwick,
            "accelerometer alone": lambda trial: trial.acceleration,
        },
    )
    print(f"\nMean at most 1.0 degrees: {report.verdict(np.mean(scores[OURS]) <= 1.0)}.")
    if MADGWICK in scores:
        is_below = bool(np.less(scores[OURS], scores[MADGWICK]).all())
        print(f"Below Madgwick on each trial: {report.verdict(is_below)}.")
    compare(
        f"Orientation on BROAD{'' if full else ' (30 s of each)'}, with config/orientation.yaml",
        trials if full else [trial.excerpt(rest=5.0, motion=25.0) for trial in trials],
        orientation_errors,
        {
            OURS: partial(track, "orientation"),
            "VQF, given the same gyro_delay": partial(vqf, magnetic=True, delay=delay),
            "VQF": partial(vqf, magnetic=True),
            "Madgwick (ahrs, gain 0.041)": partial(madgwick, magnetic=True),
        },
    )
