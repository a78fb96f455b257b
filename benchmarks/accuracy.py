"""The adaptive filter's error beside the best reference filter's, in each regime."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from benchmarks.paired import over_seeds, plus_minus, rmse, rmse_ratio
from benchmarks.report import table, verdict
from benchmarks.scenarios import Attitude, Mirror, Paper, Run, Walk, jitter
from hrdf_ros.sphere.geometry import Array, distance, from_angles, local_frame

PARTICLES = 50_000
# The steps that an orientation gets to converge from its unknown start.
_SETTLING = 20


def trial(scenario: Paper | Walk | Attitude, particles: int, seed: int) -> list[float]:
    """One run's mean squared errors (HRDF, reference, raw measurement) and its 95% coverage."""
    run = scenario.simulate(seed)
    estimates = scenario.track(run)
    turning = isinstance(scenario, Attitude)
    tracks = [
        np.array([estimate.point for estimate in estimates]),
        scenario.reference(run, particles, seed),
        run.truth * math.nan if isinstance(scenario, Attitude) else scenario.raw(run),
    ]
    scored = slice(_SETTLING if turning else 0, None)
    errors = np.array([distance(track, run.truth, turning)[scored] for track in tracks])
    covered = errors[0] <= [estimate.radius for estimate in estimates[scored]]
    return [*np.mean((2.0 * errors if turning else errors) ** 2, axis=1), covered.mean()]


def mirror_trial(particles: int, seed: int) -> list[bool]:
    """Whether both modes live until the roll, and whether the HRDF and the PF end right."""
    scenario = Mirror()
    run = scenario.simulate(seed)
    estimates, above = scenario.track(run), run.truth[-1, 2] > 0.0
    return [
        estimates[scenario.steps // 2 - 1].modes == 2,
        (estimates[-1].point[2] > 0.0) == above,
        (scenario.share_above(run, particles, seed) > 0.5) == above,
    ]


def jump_trial(scenario: Walk, seed: int) -> int:
    """How many measurements it takes to be back on a target that has jumped by 90 degrees."""
    run, half = scenario.simulate(seed), scenario.steps // 2
    frame = local_frame(run.truth[half])
    quarter_turn = frame.T @ np.roll(frame, 1, axis=0)
    truth, measured = (np.vstack([rows[:half], rows[half:] @ quarter_turn]) for rows in run[:2])
    points = [estimate.point for estimate in scenario.track(Run(truth, measured))]
    back = distance(points, truth)[half:] < 4.0 * scenario.stddev
    return 1 + int(np.argmax(np.append(back, True)))


def crossing_errors(seed: int) -> list[float]:
    """The mean squared error of one track, laid on the equator, across the seam and over a pole."""
    scenario, random = Walk(0.01, 0.03), np.random.default_rng([11, seed])
    truth = from_angles(np.linspace(-0.5, 0.5, 101), 0.0)
    measured, errors = jitter(truth, scenario.stddev, random), []
    for turn in (np.eye(3), np.diag([-1.0, -1.0, 1.0]), np.roll(np.eye(3), 1, axis=0)):
        estimates = scenario.track(Run(truth @ turn, measured @ turn))
        points = np.array([estimate.point for estimate in estimates])
        errors.append(float(np.mean(distance(points, truth @ turn) ** 2)))
    return errors


def _row(name: str, found: Array, peer: str, limit: float, unimodal: bool = True) -> list[object]:
    ours, reference, raw, covered = found.T
    if raw.mean() < reference.mean():
        reference, peer = raw, "raw"
    ratio, coverage = rmse_ratio(ours, reference), covered.mean()
    met = ratio[0] <= limit and (0.93 <= coverage <= 0.97 or not unimodal)
    errors = [rmse(ours)[0], f"{peer} {rmse(reference)[0]:.4g}"]
    return [name, len(found), *errors, plus_minus(ratio), limit, f"{coverage:.1%}", verdict(met)]


def run(full: bool) -> None:
    scale, rows = 10 if full else 1, []
    for name, scenario, runs, limit in (
        ("paper, σ = 0.1", Paper(), 300, 1.01),
        ("paper, σ = 0.01", Paper(0.01), 60, 1.02),
        ("paper, σ = 0.001", Paper(0.001), 60, 1.02),
        ("paper, 10% outliers", Paper(outliers=0.1), 100, 1.05),
        ("walk 0.02, σ = 0.05, 10% outliers", Walk(0.02, 0.05, 0.1, 100), 16, 1.05),
        ("walk 0.2, σ = 0.05, 10% outliers", Walk(0.2, 0.05, 0.1, 100), 16, 1.05),
        ("orientation, gyro and two directions", Attitude(), 40, 1.05),
    ):
        found = over_seeds(partial(trial, scenario, PARTICLES), scale * runs)
        rows.append(_row(name, found, "PF", limit, "outliers" not in name))
    for stddev in (1e-4, 0.003, 0.1):
        for ratio in (0.01, 0.1, 1.0, 3.0, 10.0, 100.0):
            if ratio * stddev < 0.301 and (ratio != 3.0 or stddev == 0.1):
                # A slow target's errors stay alike for 1 / ratio steps.
                walk = Walk(ratio * stddev, stddev, steps=2000 if ratio < 0.1 else 200)
                found = over_seeds(partial(trial, walk, 0), (4 if full else 1) * 25)
                rows.append(_row(f"walk {walk.step:.1g}, σ = {stddev:g}", found, "Kalman", 1.03))
    header = ["regime", "runs", "RMSE", "reference", "ratio", "limit", "95% region", "target"]
    table(f"Error in radians; PF has {PARTICLES:,} particles", header, rows)
    _events(scale)


def _events(scale: int) -> None:
    both, ours, peer = over_seeds(partial(mirror_trial, PARTICLES), scale * 200).mean(axis=0)
    delays = over_seeds(partial(jump_trial, Walk(0.01, 0.05, 0.1, 80)), scale * 100)
    equator, seam, pole = np.sqrt(over_seeds(crossing_errors, 20).mean(axis=0))
    rows = [
        [
            f"mirror, {scale * 200} runs",
            f"both modes kept in {both:.1%}; ends right in {ours:.1%}, PF in {peer:.1%}",
            verdict(both == 1.0 and ours >= peer - 0.02),
        ],
        [
            f"90° jump among 10% outliers, {len(delays)} runs",
            f"back after a median of {np.median(delays):g} measurements, at most {delays.max():g}",
            verdict(delays.max() <= 10),
        ],
        [
            "seam and pole",
            f"RMSE over the equator's: {seam / equator:.6f} and {pole / equator:.6f}",
            verdict(max(seam, pole) < 1.001 * equator),
        ],
    ]
    table("Ambiguity, jumps and singular points", ["case", "result", "target"], rows)
