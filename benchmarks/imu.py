"""The shipped IMU configs beside VQF, x-io's Fusion and Madgwick's filter, with optical truth.

The recordings are from BROAD (Laidig, Caruso, Cereatti and Seel, Data 6(7), 2021; CC BY 4.0), and
of a Nexus 5 (Michel, Genevès, Fourati and Layaïda, "On Attitude Estimation with Smartphones";
CeCILL 2.1).
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import hrdf_ros
from benchmarks import report
from benchmarks.rows import least_seconds
from hrdf_ros.errors import MissingPackageError, require
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sphere.geometry import Array

UP = (0.0, 0.0, 1.0)
XYZW = [1, 2, 3, 0]
OURS, VQF, FUSION, MADGWICK = "HRDF", "VQF", "Fusion (imufusion)", "Madgwick (ahrs)"
OFFLINE = "offline VQF"
PHONE_RATE = 200.0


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


def madgwick(trial: Trial, magnetic: bool = False) -> Array:
    """With the package's own default gains."""
    sensors = {"gyr": trial.gyro, "acc": trial.acceleration}
    if not magnetic:
        return require("ahrs.filters").Madgwick(**sensors, frequency=trial.rate).Q[:, XYZW]
    peer = require("ahrs.filters").Madgwick(**sensors, mag=trial.field, frequency=trial.rate)
    return from_north_west_up(peer.Q[:, XYZW])


def from_north_west_up(quaternions: Array) -> Array:
    return (Rotation.from_euler("z", math.pi / 2) * Rotation.from_quat(quaternions)).as_quat()


def vqf(trial: Trial, magnetic: bool = False, delay: float = 0.0) -> Array:
    """With its defaults; carried on by `delay` seconds as `gyro_delay` does."""
    peer = require("vqf").VQF(1.0 / trial.rate)
    result = peer.updateBatch(trial.gyro, trial.acceleration, trial.field if magnetic else None)
    attitude = Rotation.from_quat(result["quat9D" if magnetic else "quat6D"][:, XYZW])
    return (attitude * Rotation.from_rotvec(delay * (trial.gyro - result["bias"]))).as_quat()


def offline_vqf(trial: Trial, magnetic: bool = False) -> Array:
    """With its defaults."""
    field = trial.field if magnetic else None
    result = require("vqf").offlineVQF(trial.gyro, trial.acceleration, field, 1.0 / trial.rate)
    return result["quat9D" if magnetic else "quat6D"][:, XYZW]


def fusion(trial: Trial, magnetic: bool = False) -> Array:
    """With its bias estimator, and with its rejection of accelerations and fields switched on."""
    peer = require("imufusion")
    settings = peer.AhrsSettings(trial.rate, peer.CONVENTION_NWU, 0.5, 2000.0, 10.0, 10.0, 5.0)
    ahrs = peer.Ahrs().set_settings(settings)
    bias = peer.Bias().set_settings(peer.BiasSettings(trial.rate))
    rows = zip(np.degrees(trial.gyro), trial.acceleration / 9.81, trial.field, strict=True)
    quaternions = []
    for gyro, acceleration, field in rows:
        if magnetic:
            ahrs.update(bias.update(gyro), acceleration, field)
        else:
            ahrs.update_no_magnetometer(bias.update(gyro), acceleration)
        quaternions.append(ahrs.get_quaternion())
    return from_north_west_up(np.array(quaternions, dtype=float)[:, XYZW])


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
) -> None:
    """Print one table, and whether the first method is at or below the second on each trial."""
    rows, scores = [], {}
    for name, method in methods.items():
        start = time.process_time()
        try:
            results = [method(trial) for trial in trials]
        except MissingPackageError as error:
            print(f"{name} is left out: {error}")
            continue
        cost = 1e6 * (time.process_time() - start) / sum(len(trial.gyro) for trial in trials)
        scores[name], covered, widths = [], [], []
        for result, trial in zip(results, trials, strict=True):
            points, radii = result if isinstance(result, tuple) else (result, None)
            errors = errors_of(points, trial)
            scores[name].append(rmse(errors))
            if radii is not None:
                radii = radii[trial.scored]
                covered.append(f"{np.mean(errors <= radii):.0%}")
                widths.append(f"{np.median(radii):.1f}, {radii.max():.1f}")
        rows.append([name, *(f"{score:.2f}" for score in scores[name]), f"{cost:.1f}"])
        if len(rows) == 1:
            rows += [
                ["  in its 95% radius", *covered, ""],
                ["  median, greatest radius", *widths, ""],
            ]
    report.table(title, ["RMSE, degrees", *(trial.name for trial in trials), "µs a row"], rows)
    ours, peer, *_ = methods
    if peer in scores:
        is_below = bool(np.less_equal(scores[ours], scores[peer]).all())
        print(f"\nAt or below {peer} on each trial: {report.verdict(is_below)}.")


def speed(trial: Trial, rounds: int) -> None:
    """CPU time. They take turns, so all meet the same machine."""
    pairs = {
        "gyro and accelerometer": (partial(track, "imu_tilt"), madgwick),
        "with a magnetometer": (partial(track, "orientation"), partial(madgwick, magnetic=True)),
    }
    rows = []
    for name, methods in pairs.items():
        works = {key: partial(f, trial) for key, f in zip((OURS, MADGWICK), methods, strict=True)}
        try:
            ours, peer = least_seconds(works, rounds).values()
        except MissingPackageError as error:
            return print(f"The speed is left out: {error}")
        costs = (f"{1e6 * each / len(trial.gyro):.1f}" for each in (ours, peer))
        rows.append([name, *costs, f"{ours / peer:.2f}, {report.verdict(ours <= 0.4 * peer)}"])
    title = f"{len(trial.gyro):,} rows: a row of track at most 0.4 times one of Madgwick's filter"
    report.table(title, ["µs a row", OURS, MADGWICK, "ratio"], rows)


def run(full: bool) -> None:
    """Whole trials. If `full`, with Madgwick's filter too, and without the gyro's delay."""
    folder = report.data_folder()
    broad = [read_trial(path) for path in sorted(folder.glob("broad/*.npz"))] if folder else []
    phones = [read_phone(path) for path in sorted(folder.glob("phone_imu/*.npz"))] if folder else []
    if not broad:
        print("The BROAD recordings are absent; HRDF_DATA names the folder that holds broad/.")
        return
    speed(broad[0].excerpt(rest=5.0, motion=30.0), 5 if full else 3)
    delay = load_config("package://hrdf_ros/config/imu_tilt.yaml", {}).sensor["imu"].gyro_delay
    tilts: dict[str, Callable[[Trial], Array | tuple[Array, Array]]] = {
        OURS: partial(track, "imu_tilt"),
        VQF: vqf,
        "VQF, given the same gyro_delay": partial(vqf, delay=delay),
        FUSION: fusion,
        "accelerometer alone": lambda trial: trial.acceleration,
    }
    orientations: dict[str, Callable[[Trial], Array | tuple[Array, Array]]] = {
        OURS: partial(track, "orientation"),
        VQF: partial(vqf, magnetic=True),
        "VQF, given the same gyro_delay": partial(vqf, magnetic=True, delay=delay),
        FUSION: partial(fusion, magnetic=True),
    }
    if full:
        tilts["HRDF with gyro_delay 0"] = partial(track, "imu_tilt", **{"imu.gyro_delay": 0.0})
        tilts[MADGWICK], orientations[MADGWICK] = madgwick, partial(madgwick, magnetic=True)
    compare("Tilt, with config/imu_tilt.yaml", broad + phones, tilt_errors, tilts)
    compare("Orientation, with config/orientation.yaml", broad, orientation_errors, orientations)
    tilts = {OURS: partial(track, "imu_tilt", smooth=True), OFFLINE: offline_vqf}
    compare("Tilt, smoothed", broad + phones, tilt_errors, tilts)
    orientations = {
        OURS: partial(track, "orientation", smooth=True),
        OFFLINE: partial(offline_vqf, magnetic=True),
    }
    compare("Orientation, smoothed", broad, orientation_errors, orientations)
