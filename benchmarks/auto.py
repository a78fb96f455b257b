"""`auto`, which is told nothing, beside Kalman filters and smoothers tuned on the truth."""

from __future__ import annotations

import importlib.util
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import paths
from benchmarks.imm import imm
from benchmarks.paired import over_seeds
from benchmarks.paths import Sightings
from benchmarks.report import data_folder, table, verdict
from benchmarks.tuned import rmse, tuned
from hrdf_ros.arrays.batch import track
from hrdf_ros.arrays.results import Run
from hrdf_ros.sphere.geometry import Array, distance

SETTLED, LEAD = 100, 0.2
FIRST_SEED = 1000  # The models were chosen on lower ones.
MOVING = ("walk", "slow walk", "smooth", "fast smooth", "stop and go")
STEADY = ("still", "turn 10°/s", "turn 90°/s")
# Noise, rate and outlier share: each level of each with each of the others' at least once.
SENSORS = (
    (0.001, 5.0, 0.0),
    (0.001, 30.0, 0.3),
    (0.001, 200.0, 0.1),
    (0.02, 5.0, 0.3),
    (0.02, 30.0, 0.1),
    (0.02, 200.0, 0.0),
    (0.2, 5.0, 0.1),
    (0.2, 30.0, 0.0),
    (0.2, 200.0, 0.3),
)
# The noise before, and the factors on it and on the speed.
CHANGES = (
    ("noise × 10", 0.01, 10.0, 1.0),
    ("noise / 10", 0.1, 0.1, 1.0),
    ("speed × 10", 0.02, 1.0, 10.0),
    ("speed / 10", 0.02, 1.0, 0.1),
)
# An error lasts some 20 rows, so that with fewer runs a share of 85% comes about by chance.
CHANGE_RUNS = 40


class Scores(NamedTuple):
    """Mean squared errors, ours and then the tuned filter's; and coverages."""

    filtered: float
    tuned: float
    covered: float
    smoothed: float
    tuned_smoothed: float
    smoothed_covered: float
    ahead: float
    tuned_ahead: float


def tracked(run: Sightings, **options: Any) -> Run:
    """With no settings. There is an estimate for each row."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return track(run.t, vectors=run.measured, **options)


def scored(run: Sightings) -> Scores:
    rows = round(LEAD / np.median(np.diff(run.t)))
    peers, values = tuned(run, SETTLED, rows), []
    for result, peer in (
        (tracked(run), peers.filtered),
        (tracked(run, smooth=True), peers.smoothed),
    ):
        errors = distance(result.points, run.truth)[SETTLED:]
        values += [np.mean(errors**2), peer**2, np.mean(errors <= result.radius[SETTLED:])]
    ahead = tracked(run, parameters={"output.lead": LEAD}).points[SETTLED:-rows]
    return Scores(*values, rmse(ahead, run.truth[SETTLED + rows :]) ** 2, peers.ahead**2)


def covered_after(kind: str, stddev: float, noise: float, speed: float, seed: int) -> Array:
    """Whether the radius holds the truth, in each row after the noise or the speed changes."""
    t, change = 1.0 + np.arange(800) / 20.0, 600
    warped = np.where(t < t[change], t, t[change] + speed * (t - t[change])) / max(speed, 1.0)
    fine = np.arange(0.0, warped[-1] + 0.01, 0.005)
    truth = paths.path(kind, fine, seed)[np.searchsorted(fine, warped)]
    before, after = (paths.seen(t, truth, level, 0.0, seed) for level in (stddev, stddev * noise))
    before.measured[change:] = after.measured[change:]
    result = tracked(before)
    return (distance(result.points, truth) <= result.radius)[change:].astype(float)


def recovery(covered: Array) -> int:
    """The rows after which every 20 in a row are 85% covered, over the runs."""
    shares = np.convolve(covered.mean(axis=0), np.full(20, 0.05), "valid")
    return int(np.flatnonzero(shares < 0.85).max(initial=-1)) + 1


def _mean(make: Callable[[int], Sightings], runs: int) -> Scores:
    return Scores(*over_seeds(partial(_scored, make), runs).mean(axis=0))


def _scored(make: Callable[[int], Sightings], seed: int) -> Scores:
    return scored(make(FIRST_SEED + seed))


def _span(values: list[float]) -> str:
    return f"{np.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def _grid(runs: int) -> None:
    rows, misses = [], []
    for kind in (*MOVING, *STEADY):
        cells = {each: _mean(partial(paths.simulated, kind, *each), runs) for each in SENSORS}
        ratios = {
            "filter": [math.sqrt(s.filtered / s.tuned) for s in cells.values()],
            "smoother": [math.sqrt(s.smoothed / s.tuned_smoothed) for s in cells.values()],
            "ahead": [math.sqrt(s.ahead / s.tuned_ahead) for s in cells.values()],
        }
        covered = [100.0 * s.covered for s in cells.values()]
        smoothed = [100.0 * s.smoothed_covered for s in cells.values()]
        ranges = [f"{min(each):.0f} to {max(each):.0f}%" for each in (covered, smoothed)]
        rows.append([kind, *map(_span, ratios.values()), *ranges])
        limits = {"filter": 1.1, "smoother": 1.05} if kind in MOVING else {"filter": 1.5}
        limits |= {"ahead": 1.05} if "smooth" in kind else {}
        for use, limit in limits.items():
            pairs = zip(cells, ratios[use], strict=True)
            misses += [[kind, *each, use, ratio, limit] for each, ratio in pairs if ratio > limit]
        for each, share in zip(cells, covered, strict=True):
            if kind in MOVING and not 90.0 <= share <= 99.0:
                misses.append([kind, *each, "coverage", share, "90 to 99"])
    header = ["path", "filter", "smoother", f"{LEAD} s ahead", "coverage", "the smoother's"]
    table(f"RMSE over tuned: the median and range of {len(SENSORS)} sensors", header, rows)
    table("MISSED", ["path", "σ", "Hz", "outliers", "measure", "value", "target"], misses)


def _beside_filterpy() -> None:
    rows, runs = [], []
    for kind, stddev in itertools.product(("slow walk", "smooth", "stop and go"), (0.001, 0.1)):
        runs.append((f"{kind}, σ = {stddev}", paths.simulated(kind, stddev, 20.0, 0.0, 0), stddev))
    runs.append(("turn 90°/s, σ = 0.1", paths.simulated("turn 90°/s", 0.1, 20.0, 0.0, 0), 0.1))
    if data := data_folder():
        runs.append(("head", paths.head(data, 0), paths.HEAD_NOISE))
    for name, run, stddev in runs:
        tracks = tracked(run).points, imm(run, stddev), run.measured
        best = tuned(run, SETTLED).filtered
        rows.append([name, *(rmse(each[SETTLED:], run.truth[SETTLED:]) / best for each in tracks)])
    table("RMSE over tuned, at 20 Hz", ["path", "auto", "FilterPy's IMM", "raw"], rows)


def _changes(runs: int) -> None:
    rows = []
    for kind, (name, *change) in itertools.product(("walk", "smooth"), CHANGES):
        covered = over_seeds(partial(covered_after, kind, *change), runs)
        count = recovery(covered)
        rows.append([kind, name, count, f"{covered[:, 50:].mean():.1%}", verdict(count <= 50)])
    header = ["path", "change", "rows until covered", "coverage from row 50", "at most 50"]
    table("A change in mid-run", header, rows)


def _recordings(runs: int) -> Iterator[list[object]]:
    if not (data := data_folder()):
        return
    head = _mean(partial(paths.head, data), runs)
    for name, ours, theirs, most in (
        ("head, over tuned", head.filtered, head.tuned, 0.9),
        (f"the same, {LEAD} s ahead", head.ahead, head.tuned_ahead, 1.05),
        ("the same, smoothed", head.smoothed, head.tuned_smoothed, 1.05),
    ):
        yield [name, f"{math.sqrt(ours / theirs):.3f}", verdict(ours <= most**2 * theirs)]
    names = sorted(path.stem for path in (data / "talkers").glob("task[35]_?.csv"))
    talkers = [paths.talker(data, name) for name in names]
    for name, each in (("talkers", talkers), ("markers", paths.markers(data))):
        ratios = [rmse(tracked(r).points, r.truth) / rmse(r.measured, r.truth) for r in each]
        span = f"{min(ratios):.3f} to {max(ratios):.3f}"
        yield [f"{len(each)} {name}, over raw", span, verdict(max(ratios) <= 1.02)]


def run(full: bool) -> None:
    runs = 10 if full else 3
    _grid(runs)
    _changes(CHANGE_RUNS * (4 if full else 1))
    table("Recordings", ["recording", "RMSE", "target"], _recordings(runs))
    if importlib.util.find_spec("filterpy"):
        _beside_filterpy()
