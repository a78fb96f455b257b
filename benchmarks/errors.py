"""`auto` on errors that are not white: rounded, repeated, lasting, badly stamped or echoed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks import paths
from benchmarks.report import data_folder, table, verdict
from hrdf_ros import Tracker, track
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, from_angles, normalize, to_angles

ROWS, FIRST_SEED = 1200, 1000
WHITE = (0.002, 0.02, 0.1)
# The factors and offsets by which two kinds of mirror change a pair of angles.
FRONT_BACK, GROUND = ((-1.0, 1.0), (math.pi, 0.0)), ((1.0, -1.0), (0.0, 0.0))


class Case(NamedTuple):
    """A target and a sensor. The sensor's flaws apply in the order of the fields.

    Attributes:
        form: "angles", "vectors" or "quaternions".
        white, lasting: Standard deviations in rad; `correlation` is the latter's at a lag of one.
        echo: The share of the readings that are an echo, and the factors and offsets that give it.
        step: Of the rounding, in the form's own unit.
        hold: The rows that each reading fills; if negative, their mean in a random hold.
        jitter: The stamps' standard deviation, in intervals.
        burst: So many rows are stamped a microsecond apart.
    """

    path: str
    rate: float = 20.0
    form: str = "angles"
    white: float = 0.0
    lasting: float = 0.0
    correlation: float = 0.0
    echo: tuple[float, Any, Any] = (0.0, 1.0, 0.0)
    outliers: float = 0.0
    step: float = 0.0
    hold: float = 1.0
    jitter: float = 0.0
    burst: int = 1


DEGREE = math.radians(1.0)
CASES = {
    "whole degrees": Case("drift", step=DEGREE),
    "5°, a smooth path": Case("smooth", 50.0, step=5 * DEGREE, white=0.005),
    "2°, a fast turn": Case("turn 90°/s", 10.0, step=2 * DEGREE),
    "1°, a still target": Case("still", step=DEGREE, white=0.002),
    "vectors to two places": Case("smooth", 100.0, "vectors", step=0.01),
    "quaternions to two places": Case("drift", 50.0, "quaternions", step=0.01),
    "held for 5 rows": Case("still", white=0.02, hold=5.0),
    "held for 2.7, swinging": Case("swing", 50.0, "vectors", white=0.01, hold=2.7),
    "held at random": Case("smooth", 30.0, "quaternions", white=0.02, hold=-3.0),
    "held for 12, and rounded": Case("drift", 100.0, white=0.03, step=0.1 * DEGREE, hold=12.0),
    "lasting, 0.9": Case("drift", lasting=0.01, correlation=0.9),
    "lasting, 0.6": Case("still", 5.0, "vectors", lasting=0.08, correlation=0.6),
    "lasting, 0.8, swinging": Case("swing", 30.0, lasting=0.02, correlation=0.8, white=0.005),
    "lasting, 0.95": Case("smooth", 50.0, "quaternions", lasting=0.03, correlation=0.95),
    "lasting, 0.85, outliers": Case("smooth", lasting=0.03, correlation=0.85, outliers=0.1),
    "lasting, 0.9, and white": Case("drift", lasting=0.02, correlation=0.9, white=0.01),
    "bursts of 3": Case("swing", 30.0, white=0.003, burst=3),
    "bursts of 8": Case("smooth", 100.0, "quaternions", white=0.002, burst=8),
    "jitter of 0.2": Case("turn 90°/s", white=0.005, jitter=0.2),
    "jitter of 0.1, vectors": Case("swing", 10.0, "vectors", white=0.005, jitter=0.1),
    "front and back": Case("still", white=0.02, echo=(0.3, *FRONT_BACK)),
    "a mirror, crossed": Case("smooth", form="vectors", white=0.01, echo=(0.25, *GROUND)),
    "an echo at 10°": Case("drift", white=0.015, echo=(0.3, 1.0, (10 * DEGREE, 0.0))),
    "an echo at 40°": Case("swing", 50.0, "quaternions", white=0.01, echo=(0.2, 1.0, (0.6, 0.3))),
}


def _angles(kind: str, t: Array, seed: int) -> Array:
    start = np.random.default_rng([30, seed]).uniform([-1.0, -0.5], [1.0, 0.5])
    if kind == "swing":
        return start + np.column_stack([np.sin(1.2 * t), 0.25 * np.sin(0.45 * t)])
    if kind in ("drift", "still"):
        return start + np.outer(t, [0.08 * (kind == "drift"), 0.0])
    return np.column_stack(to_angles(paths.path(kind, t, seed)))


def _points(angles: Array, form: str) -> Array:
    """Directions, or the orientations that point that way with the third angle as their roll."""
    if form != "quaternions":
        return from_angles(angles[:, 0], angles[:, 1])
    yaw, pitch, roll = (
        quaternion.from_rotation_vector(np.outer(angle, axis))
        for angle, axis in zip(angles.T, np.eye(3)[::-1], strict=True)
    )
    return quaternion.multiply(quaternion.multiply(yaw, pitch), roll)


def simulated(case: Case, seed: int, rows: int = ROWS) -> tuple[Array, dict[str, Any], Array]:
    """Return the stamps, the readings as arguments of `track`, and the truth at each row."""
    random, index = np.random.default_rng([31, seed]), np.arange(rows)
    t, kept = 1.0 + index / case.rate, case.correlation
    true = np.column_stack([_angles(case.path, t, seed), np.full(rows, 0.3)])
    kicks = math.sqrt(1.0 - kept**2) * random.normal(0.0, case.lasting, (rows + 500, 3))
    seen = random.normal(true, case.white) + lfilter([1.0], [1.0, -kept], kicks, axis=0)[500:]
    share, factors, offsets = case.echo
    is_echo = random.random((rows, 1)) < share
    seen[:, :2] = np.where(is_echo, seen[:, :2] * factors + offsets, seen[:, :2])
    is_outlier = random.random(rows) < case.outliers
    seen[is_outlier] = random.uniform([-3.1, -1.2, -3.1], [3.1, 1.2, 3.1], (is_outlier.sum(), 3))
    seen[:, 0] = (seen[:, 0] + math.pi) % (2.0 * math.pi) - math.pi
    values = seen[:, :2] if case.form == "angles" else _points(seen, case.form)
    if case.step:
        values = case.step * np.round(values / case.step)
    is_new = np.diff(index // abs(case.hold), prepend=-1) > 0
    if case.hold < 0.0:
        is_new = random.random(rows) < -1.0 / case.hold
    values = values[np.maximum.accumulate(index * is_new)]
    stamps = np.sort(random.normal(t, case.jitter / case.rate))
    stamps = stamps[np.minimum(index - index % case.burst + case.burst, rows) - 1]
    stamps += 1e-6 * (index % case.burst)
    names = {"azimuth": values[:, 0], "elevation": values[:, 1]}
    return stamps, names if case.form == "angles" else {case.form: values}, _points(true, case.form)


def _errors(points: Array, truth: Array) -> Array:
    """The angles between directions, or of the turns between orientations."""
    cosines = (normalize(points) * truth).sum(axis=1).clip(-1.0, 1.0)
    return 2.0 * np.arccos(np.abs(cosines)) if truth.shape[1] == 4 else np.arccos(cosines)


def scores(
    make: Callable[[int], tuple[Array, dict[str, Any], Array]], seeds: range, smooth: bool
) -> tuple[float, float, float]:
    """Return the coverage of all rows, and the RMSE and the median radius over the raw RMSE."""
    errors, radii, raw = [], [], []
    for seed in seeds:
        t, values, truth = make(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run = track(t, **values, smooth=smooth)
        seen = from_angles(*values.values()) if len(values) == 2 else next(iter(values.values()))
        # A row is answered at the newest stamp so far.
        order = np.argsort(t)
        errors.append(_errors(run.points, truth[order][np.searchsorted(t[order], run.t - 2e-7)]))
        radii.append(run.radius)
        raw.append(_errors(seen, truth))
    error, radius = np.concatenate(errors), np.concatenate(radii)
    unit = math.sqrt(np.mean(np.concatenate(raw) ** 2))
    return np.mean(error <= radius), math.sqrt(np.mean(error**2)) / unit, np.median(radius) / unit


def widened(case: Case, seed: int) -> float:
    """Return the share of a run's twentieths after which more than white noise has been found."""
    tracker, (t, values, _) = Tracker(), simulated(case, seed)
    found = []
    for row, cells in enumerate(zip(t, *values.values(), strict=True), 1):
        tracker.update(*cells)
        if not row % (ROWS // 20):
            found.append(not tracker.found[-1].endswith("outliers"))
    return float(np.mean(found))


def _row(name: str, make: Callable[[int], Any], seeds: range) -> list[object]:
    both = [scores(make, seeds, smooth) for smooth in (False, True)]
    cells = [text for c, e, r in both for text in (f"{c:.1%}", f"{e:.2f}", f"{r:.2f}")]
    return [name, *cells, verdict(all(c >= 0.9 and e <= 1.0 for c, e, _ in both))]


def run(full: bool) -> None:
    header = ["errors", "coverage", "RMSE", "radius", "smoothed", "RMSE", "radius", "target"]
    seeds = range(FIRST_SEED, FIRST_SEED + (40 if full else 10))
    rows = [_row(name, partial(simulated, case), seeds) for name, case in CASES.items()]
    if data := data_folder():
        names = sorted(path.stem for path in (data / "talkers").glob("task[35]_?.csv"))
        talkers = [paths.talker(data, name) for name in names]
        for name, runs in (("talkers", talkers), ("markers", paths.markers(data))):
            real = [(each.t, {"vectors": each.measured}, each.truth) for each in runs]
            row = _row(f"{len(real)} real {name}", real.__getitem__, range(len(real)))
            rows.append([*row[:-1], "none"])
    table("The RMSE and the median radius, over the readings' RMSE", header, rows)
    rows = []
    for path in ("still", "drift", "swing", "smooth", "stop and go", "slow walk", "walk"):
        cases = (Case(path, white=stddev) for stddev in WHITE)
        rows.append([path, *(f"{np.mean([widened(c, s) for s in seeds]):.0%}" for c in cases)])
    header = ["path", *(f"σ = {stddev}" for stddev in WHITE)]
    table("White noise: the share of the time in which it is taken for another error", header, rows)
