"""The shipped IMU configs beside VQF, on recordings with optical truth.

The recordings are from BROAD (Laidig, Caruso, Cereatti and Seel, Data 6(7), 2021; CC BY 4.0), and
of three phones (Michel, Genevès, Fourati and Layaïda, "On Attitude Estimation with Smartphones";
CeCILL 2.1).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import hrdf_ros
from benchmarks import report
from benchmarks.rows import least_seconds
from hrdf_ros.errors import require
from hrdf_ros.sphere.geometry import Array

UP = (0.0, 0.0, 1.0)
XYZW = [1, 2, 3, 0]
PHONE_RATE = 200.0
DEVICES = {"nexus5": "Nexus 5", "iphone4s": "iPhone 4S", "iphone5": "iPhone 5", "broad": "BROAD"}


@dataclass(frozen=True)
class Trial:
    """A recording. `truth` is x, y, z, w or the up vector, and counts in the `scored` rows."""

    name: str
    rate: float
    gyro: Array
    acceleration: Array
    field: Array | None
    truth: Array
    scored: np.ndarray

    def excerpt(self, rest: float, motion: float) -> Trial:
        """Return some seconds before and after the start of the movement."""
        start = int(np.argmax(self.scored))
        rows = slice(max(start - round(rest * self.rate), 0), start + round(motion * self.rate))
        columns = {key: each for key, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{key: each[rows].copy() for key, each in columns.items()})


def read_device_trial(path: Path) -> Trial:
    """Read one of the trials that come in one form for all devices."""
    with np.load(path) as data:
        gyro, acceleration, field, truth = (
            data[key].astype(float, order="C") if key in data else None
            for key in ("gyro", "acceleration", "field", "truth" if "truth" in data else "up")
        )
        return Trial(
            path.stem, float(data["rate"]), gyro, acceleration, field, truth, data["scored"]
        )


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


def read_phone(path: Path) -> Trial:
    """A phone's trial at one rate. Its first 5 s and the gaps in its truth are not scored."""
    with np.load(path) as data:
        names = "gyro", "acceleration", "field", "truth"
        *readings, (stamps, truth) = series = [(data[f"{key}_time"], data[key]) for key in names]
    start, end = max(own[0] for own, _ in series), min(own[-1] for own, _ in series)
    t = np.arange(start, end, 1.0 / PHONE_RATE)
    gyro, acceleration, field = (
        np.column_stack([np.interp(t, own, axis) for axis in values.T]) for own, values in readings
    )
    gaps = np.diff(stamps)[np.searchsorted(stamps, t, side="right") - 1]
    truth = Slerp(stamps, Rotation.from_quat(truth))(t).as_quat()
    scored = (gaps <= 0.05) & (t > start + 5.0)
    return Trial(path.stem, PHONE_RATE, gyro, acceleration, field, truth, scored)


def track(
    config: str, trial: Trial, smooth: bool = False, **overrides: object
) -> tuple[Array, Array]:
    """The last point and 95% radius at each row's time, the radius in degrees."""
    run = hrdf_ros.track(
        np.arange(len(trial.gyro)) / trial.rate,
        gyro=trial.gyro,
        acceleration=trial.acceleration,
        field=trial.field if config == "orientation" else None,
        config=config,
        parameters=overrides,
        smooth=smooth,
    )
    is_last = np.diff(run.t, append=np.inf) > 0.0
    return run.points[is_last], np.degrees(run.radius[is_last])


def vqf(trial: Trial, config: str = "imu_tilt", smooth: bool = False) -> Array:
    """Return the quaternions of VQF or of offline VQF, with their defaults."""
    field, peer = trial.field if config == "orientation" else None, require("vqf")
    if smooth:
        result = peer.offlineVQF(trial.gyro, trial.acceleration, field, 1.0 / trial.rate)
    else:
        result = peer.VQF(1.0 / trial.rate).updateBatch(trial.gyro, trial.acceleration, field)
    return result["quat6D" if field is None else "quat9D"][:, XYZW]


def tilt_errors(estimates: Array, trial: Trial) -> Array:
    """Return the errors in degrees, for the scored rows of up vectors or of quaternions."""
    ups, truth = (
        rows if rows.shape[1] == 3 else Rotation.from_quat(rows).inv().apply(UP)
        for rows in (estimates[trial.scored], trial.truth[trial.scored])
    )
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(ups, truth), axis=1), (ups * truth).sum(1))
    )


def orientation_errors(quaternions: Array, trial: Trial) -> Array:
    """The angle of the whole error in degrees, for the scored rows."""
    ours, truth = (Rotation.from_quat(each[trial.scored]) for each in (quaternions, trial.truth))
    return np.degrees((ours * truth.inv()).magnitude())


def rmse(errors: Array) -> float:
    return math.sqrt(np.mean(errors**2))


def scores(trial: Trial, config: str = "imu_tilt", smooth: bool = False) -> Array:
    """Return our RMSE, its ratio to VQF's, the coverage, median radius / RMSE, and the notes."""
    errors_of = orientation_errors if config == "orientation" else tilt_errors
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        points, radii = track(config, trial, smooth)
    errors, radii = errors_of(points, trial), radii[trial.scored]
    ours, peer = rmse(errors), rmse(errors_of(vqf(trial, config, smooth), trial))
    return np.array(
        [ours, ours / peer, np.mean(errors <= radii), np.median(radii) / ours, len(notes)]
    )


def compare(title: str, groups: dict[str, list[Trial]], score: Callable[[Trial], Array]) -> None:
    """Print a row for each group: geometric means of the errors, and medians of the rest."""
    rows = []
    for name, trials in groups.items():
        found = np.array([score(trial) for trial in trials])
        (error, ratio), (coverage, width) = (
            np.exp(np.log(found[:, :2]).mean(0)),
            np.median(found[:, 2:4], 0),
        )
        figures = (f"{each:.2f}" for each in (error, ratio, found[:, 1].max()))
        rows.append(
            [name, len(trials), *figures, f"{coverage:.0%}", f"{width:.1f}", int(found[:, 4].sum())]
        )
    header = [
        "",
        "trials",
        "RMSE, deg",
        "over VQF's",
        "worst",
        "coverage",
        "radius / RMSE",
        "warnings",
    ]
    report.table(title, header, rows)


def speed(trial: Trial, rounds: int) -> None:
    """Print the CPU time of a row. The two take turns, so both meet the same machine."""
    rows = []
    for config in ("imu_tilt", "orientation"):
        works = {"HRDF": partial(track, config, trial), "VQF": partial(vqf, trial, config)}
        ours, peer = least_seconds(works, rounds).values()
        costs = (f"{1e6 * each / len(trial.gyro):.2f}" for each in (ours, peer))
        rows.append([config, *costs, f"{ours / peer:.1f}, {report.verdict(ours <= 12.0 * peer)}"])
    title = f"{len(trial.gyro):,} rows: a row of track at most 12 times one of VQF's updateBatch"
    report.table(title, ["µs a row", "HRDF", "VQF", "ratio"], rows)


def run(full: bool) -> None:
    """Filter every trial. Smooth one of each device, or all of them if `full`."""
    folder = report.data_folder()
    if not (folder and (folder / "imu_trials").is_dir()):
        return print("The recordings are absent; HRDF_DATA names the folder with imu_trials/.")
    groups = {
        name: [read_device_trial(path) for path in sorted(folder.glob(f"imu_trials/{key}_*.npz"))]
        for key, name in DEVICES.items()
    }
    groups["BROAD, others"] = [read_trial(path) for path in sorted(folder.glob("broad/*.npz"))]
    groups["Nexus 5, others"] = [read_phone(p) for p in sorted(folder.glob("phone_imu/*.npz"))]
    speed(groups["BROAD"][0], 5)
    for smooth in (False, True):
        some = {
            name: trials[: 1 if smooth and not full else None] for name, trials in groups.items()
        }
        beside = "smoothed, beside offline VQF" if smooth else "beside VQF"
        compare(f"Tilt with imu_tilt, {beside}", some, partial(scores, smooth=smooth))
        if full or not smooth:
            headed = {name: trials for name, trials in some.items() if name.startswith("BROAD")}
            score = partial(scores, config="orientation", smooth=smooth)
            compare(f"The whole orientation, {beside}", headed, score)
