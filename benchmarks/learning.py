"""`hrdf learn` and then `hrdf filter`, on real recordings and with no setting chosen by hand."""

from __future__ import annotations

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.baselines import ParticleFilter, TangentKalman
from benchmarks.report import data_folder, table, verdict
from hrdf_ros.learning.steps import offsets_between
from hrdf_ros.monitoring.streams import one_way
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import (
    Array,
    distance,
    exp_map,
    from_angles,
    local_frame,
    normalize,
)

STEP = 0.1  # s
NOISE = math.radians(5.0)
PARTICLES = 50_000
LEAST_SCORE = 0.35  # of a talker's peak, as the localiser's authors take it


def hrdf(*arguments: object) -> str:
    """Run a command as a user would, and return what it warned of."""
    command = [sys.executable, "-m", "hrdf_ros.cli.main", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"hrdf {arguments[0]} failed: {result.stderr}")
    return result.stderr


def write(path: Path, points: Array) -> Path:
    rows = np.column_stack([STEP * np.arange(len(points)), points])
    np.savetxt(path, rows, delimiter=",", header="t,x,y,z", comments="")
    return path


def filtered(recording: Path, config: Path, *arguments: str) -> Array:
    output = config / "run.csv"
    hrdf("filter", recording, "--config", config, *arguments, "-o", output)
    return np.loadtxt(output, delimiter=",", skiprows=1, usecols=(1, 2, 3))


def rmse(points: Array, truth: Array) -> float:
    return math.degrees(math.sqrt(np.mean(distance(points, truth) ** 2)))


def gaze_halves(data: Path) -> list[Array]:
    """Where the head's x axis points, every `STEP` seconds."""
    rows = np.loadtxt(data / "head_tracking" / "user1_quaternion.txt", skiprows=1)
    times = np.arange(rows[0, 0], rows[-1, 0], STEP)
    turns = one_way(rows[:, [3, 4, 5, 2]])
    turns = normalize(np.column_stack([np.interp(times, rows[:, 0], part) for part in turns.T]))
    return np.array_split(quaternion.rotate(turns, [1.0, 0.0, 0.0]), 2)


def noisy(truth: Array, random: np.random.Generator) -> Array:
    errors = random.normal(0.0, NOISE, (len(truth), 2))
    return exp_map(truth, np.einsum("ni,nij->nj", errors, local_frame(truth)[:, 1:]))


def kalman(measured: Array, variance: float) -> Array:
    state, estimates = TangentKalman(measured[0], NOISE**2), [measured[0]]
    for direction in measured[1:]:
        state.predict(variance)
        estimates.append(state.update(direction, NOISE**2))
    return np.array(estimates)


def particle_filter(measured: Array, steps: Array, random: np.random.Generator) -> Array:
    """Each particle takes one of the recorded steps, east and north of where it is."""
    arcs = np.linalg.norm(steps, axis=1)
    moves = np.vstack([np.cos(arcs), np.sinc(arcs / np.pi) * steps.T])
    state = ParticleFilter(noisy(np.tile(measured[0], (PARTICLES, 1)), random).T, random)
    estimates = [measured[0]]
    for direction in measured[1:]:
        x, y, z = state.particles
        along, east, north = moves.take(random.integers(len(steps), size=PARTICLES), axis=1)
        level = np.sqrt(x * x + y * y)
        outward, across = along - north * z / level, east / level
        moved = [outward * x - across * y, outward * y + across * x, along * z + north * level]
        state.particles = np.array(moved)
        estimates.append(state.update(direction @ state.particles / NOISE**2))
    return np.array(estimates)


def head_tracking(data: Path, folder: Path, runs: int) -> None:
    first, second = gaze_halves(data)
    hrdf("learn", write(folder / "first.csv", first), "-o", folder / "gaze")
    hrdf("learn", folder / "first.csv", "-n", 35, "-o", folder / "set")
    practice = noisy(first, np.random.default_rng(0))
    variances = NOISE**2 * np.geomspace(0.05, 20.0, 40)
    variance = min(variances, key=lambda each: rmse(kalman(practice, each), first))
    steps = offsets_between(first[:-1], first[1:], False)
    errors = []
    for seed in range(1, runs + 1):
        random = np.random.default_rng(seed)
        measured = noisy(second, random)
        recording = write(folder / "second.csv", measured)
        estimates = (
            filtered(recording, folder / "gaze", "-p", f"bearing.stddev:={NOISE}"),
            filtered(recording, folder / "set", "-p", f"bearing.stddev:={NOISE}"),
            particle_filter(measured, steps, random),
            kalman(measured, variance),
            measured,
        )
        errors.append([rmse(points, second) for points in estimates])
    means = np.sqrt(np.mean(np.square(errors), axis=0))
    names = (
        "HRDF, with the learned motion",
        "HRDF, with the learned noise set",
        f"particle filter of {PARTICLES:,}, with the raw steps",
        "Kalman filter, tuned on the first half",
        "raw measurement",
    )
    targets = [f"at most 1.01: {verdict(mean <= 1.01 * means[2])}" for mean in means[:2]] + [""] * 3
    table(
        f"Gaze at 10 Hz through 5° of noise, learned from the first half ({runs} runs of "
        f"{len(second):,} steps; data: Corbillon, De Simone, Simon and Frossard 2018)",
        ("filter", "RMSE (deg)", "to the particle filter", "target"),
        zip(names, means.tolist(), (means / means[2]).tolist(), targets, strict=True),
    )


def vibration(data: Path, folder: Path) -> None:
    recording = data / "broad" / "vibration_bearings.csv"
    angles = np.loadtxt(recording, delimiter=",", skiprows=1)
    truth, rows = from_angles(*angles[:, 3:].T), []
    for name, flags in (("with truth", ()), ("without truth", ("--treat-as", "measurements"))):
        warned = "errors are correlated" in hrdf("learn", recording, *flags, "-o", folder / name)
        error = rmse(filtered(recording, folder / name), truth)
        target = "" if flags else f"under 6, with the warning: {verdict(error < 6.0 and warned)}"
        rows.append((f"learned {name}", error, "yes" if warned else "no", target))
    rows.append(("raw measurement", rmse(from_angles(*angles[:, 1:3].T), truth), "", ""))
    table(
        "A vibrating accelerometer's bearings, learned and filtered on the same recording "
        "(data: BROAD, Laidig, Caruso, Cereatti and Seel 2021)",
        ("filter", "RMSE (deg)", "warns of correlated errors", "target"),
        rows,
    )


def talker_table(data: Path, path: Path, names: list[str]) -> Path:
    """Recordings end to end: each scan's strongest peak while the talker speaks, and the truth."""
    parts, start = [], 0.0
    for name in names:
        peaks, truth = (
            np.loadtxt(data / "talkers" / f"{name}{end}.csv", delimiter=",", skiprows=1)
            for end in ("", "_truth")
        )
        peaks = peaks[np.lexsort((-peaks[:, 3], peaks[:, 0]))]
        peaks = peaks[peaks[:, 3] > LEAST_SCORE]
        times, seen, true = np.intersect1d(peaks[:, 0], truth[:, 0], return_indices=True)
        parts.append(np.column_stack([start + times, peaks[seen, 1:3], truth[true, 2:]]))
        start += times[-1] + 60.0
    header = "t,azimuth,elevation,true_azimuth,true_elevation"
    np.savetxt(path, np.vstack(parts), delimiter=",", header=header, comments="")
    return path


def talkers(data: Path, folder: Path) -> None:
    lessons, tests = ([f"task{task}_{k}" for k in (1, 3, 5, 7)] for task in (3, 5))
    test, rows = talker_table(data, folder / "test.csv", tests), []
    for names in (lessons, *([name] for name in lessons)):
        hrdf("learn", talker_table(data, folder / "lesson.csv", names), "-o", folder / "talkers")
        hrdf("filter", test, "--config", folder / "talkers", "-o", folder / "run.csv")
        run = np.genfromtxt(folder / "run.csv", delimiter=",", names=True)
        error = math.degrees(math.sqrt(np.mean(run["error"] ** 2)))
        coverage = 100.0 * float(np.mean(run["error"] <= run["radius"]))
        label = names[0] if len(names) == 1 else "all of task 3"
        rows.append((label, error, coverage, f"at least 85%: {verdict(coverage >= 85.0)}"))
    angles = np.loadtxt(test, delimiter=",", skiprows=1)
    raw = rmse(from_angles(*angles[:, 1:3].T), from_angles(*angles[:, 3:].T))
    table(
        "One talker, learned on task 3 and tracked on task 5 (data: LOCATA, Evers et al. 2020)",
        ("learned from", "RMSE (deg)", "coverage (%)", "target"),
        [*rows, ("raw measurement", raw, "", "")],
    )


def run(full: bool) -> None:
    data = data_folder()
    if data is None:
        print("\nlearning: skipped, as the public recordings are absent (HRDF_DATA names them)")
        return
    with tempfile.TemporaryDirectory() as folder:
        head_tracking(data, Path(folder), 12 if full else 3)
        vibration(data, Path(folder))
        talkers(data, Path(folder))
