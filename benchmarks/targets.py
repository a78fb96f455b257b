"""Several targets beside Stone Soup: real talkers and markers, a simulated crowd, and the cost."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import targets_runs as runs
from benchmarks.report import data_folder, table, verdict
from benchmarks.targets_peers import Peer
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.evaluation.targets.crowd import RATE_STDDEV, Crowd
from hrdf_ros.evaluation.targets.metrics import TrackMetrics
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement
from hrdf_ros.sphere.geometry import distance

_RATE, _STDDEV, _SPEED = 10.0, 0.02, 0.15
# Targets, detection probability and false detections; the scans of a quick run; and the best of
# the rules tried for a JPDA track's life: its hits, its misses and its patience.
_CROWDS = (
    (2, 0.95, 1.0, 300, (3, 2, 0.25)),
    (6, 0.8, 10.0, 150, (4, 2, 0.45)),
    (10, 0.5, 20.0, 80, (4, 2, 0.65)),
    (20, 0.9, 50.0, 0, (5, 1, 0.35)),
)
# The best of a grid, for MOTA plus IDF1 on the recordings that `talkers` was chosen on.
_TALKER_PEERS = {
    "nearest_neighbour": Peer(0.1, 0.07, 0.2, 0.8, 0.2, hits=1, patience=8.0, rate_time=8.0),
    "jpda": Peer(0.1, 0.07, 0.2, 0.8, 0.2, hits=2, patience=8.0, rate_time=8.0),
}
_LEAST_SCORE = 0.35  # that they see
# The best of those tried, for IDF1.
_MARKER_PEERS = {
    "jpda": Peer(0.01, 0.5, 0.3, 0.9, 0.05, hits=2, patience=200.0, rate_time=0.3),
    "nearest_neighbour": Peer(0.01, 0.5, 0.3, 0.9, 0.05, hits=2, patience=200.0, rate_time=0.3),
}
# With the patience above, so many wide tracks overlap that exact JPDA stalls on the whole run.
_JPDA_PATIENCE = 1.0  # s


def run(full: bool) -> None:
    """Print the tables. Stone Soup takes nearly all the time: 20 minutes of it in a full run."""
    if data := data_folder():
        talkers(data)
        markers(data, None if full else 250)
    else:
        print("\nTalkers and markers are left out: the public recordings are absent (HRDF_DATA).")
    crowds(full)
    one_target(10 if full else 2)
    cost(100 if full else 40)
    dense(60 if full else 20)


def talkers(data: Path) -> None:
    """A peer's tracks count only with a detection, as the truth lists only those who speak."""
    rows = []
    for what, (_, names) in runs.TALKERS.items():
        held = runs.talkers(data, names)
        figures = [runs.pooled([each.scored(each.tracked("talkers")) for each in held])]
        for method, peer in _TALKER_PEERS.items():
            found = [getattr(peer, method)(each.directions(_LEAST_SCORE)) for each in held]
            pairs = zip(held, found, strict=True)
            figures.append(runs.pooled([each.scored(tracks, False) for each, tracks in pairs]))
        cells = [f"{mota:.1f}, {idf1:.1f}" for mota, idf1 in figures]
        rows.append([what, *cells, verdict(bool(np.greater(figures[0], figures[1:]).all()))])
    title = "Talkers: MOTA and IDF1 within 20° (LOCATA, Evers et al. 2020; SRP-DNN's peaks)"
    table(title, ["held out", "talkers", *_TALKER_PEERS, "ahead on both"], rows)


def markers(data: Path, steps: int | None) -> None:
    """All get the camera's orientation, and none the markers' ids."""
    recording = runs.markers(data, steps)
    found = {
        "tuned": list(recording.tracked("targets", runs.MARKER_SETTINGS)),
        "config/targets.yaml": list(recording.tracked("targets")),
    }
    for name, peer in _MARKER_PEERS.items():
        if name == "jpda" and steps is None:
            peer = replace(peer, patience=_JPDA_PATIENCE)
        found[f"Stone Soup {name}"] = list(getattr(peer, name)(recording.directions()))
    scores = {
        name: [recording.scored(tracks, False, math.radians(within)) for within in (5.0, 20.0)]
        for name, tracks in found.items()
    }
    idf1 = np.array([[each.idf1 for each in pair] for pair in scores.values()])
    met = verdict(bool((idf1[0] > idf1[2:]).all()))
    rows = [
        [name, *(f"{100 * x:.1f}" for m in pair for x in (m.mota, m.idf1)), met * (name == "tuned")]
        for name, pair in scores.items()
    ]
    header = ["tracker", "MOTA, 5°", "IDF1, 5°", "MOTA, 20°", "IDF1, 20°", "IDF1 above both"]
    title = f"20 markers from a hand-held camera, {len(recording.scans)} scans (STARS Laboratory)"
    table(title, header, rows)


def crowds(full: bool) -> None:
    """All but `config/targets.yaml` are given the true model."""
    rows = []
    for targets, detected, false, quick, rules in _CROWDS:
        found: dict[str, list[TrackMetrics]] = {}
        for seed in range(3 if full else int(quick > 0)):
            crowd = Crowd(targets, _RATE, _STDDEV, detected, false, seed)
            scans, peer = runs.simulated(crowd, 300 if full else quick), _peer(crowd, rules)
            for name, tracks in {
                "true model": scans.tracked("targets", runs.true_model(crowd)),
                "untuned": scans.tracked("targets"),
                "JPDA": peer.jpda(scans.directions()),
                "GM-PHD": peer.gm_phd(scans.directions()),
                "smoothed": scans.tracked("targets", smooth=True),
            }.items():
                found.setdefault(name, []).append(scans.scored(tracks))
        if found:
            gospa = [math.degrees(np.mean([m.gospa for m in each])) for each in found.values()]
            switches = [sum(m.switches for m in each) for each in found.values()][:3]
            met = verdict(gospa[0] <= min(gospa[2:4]) and switches[0] <= switches[2])
            cells = [f"{value:.2f}" for value in gospa]
            rows.append([targets, f"{detected:.0%}", f"{false:g}", *cells, *switches, met])
    header = ["targets", "detected", "false", "GOSPA: true model", "untuned", "JPDA", "GM-PHD"]
    header += ["untuned, smoothed", "switches: true model", "untuned", "JPDA", "at or below"]
    table("A simulated crowd beside Stone Soup; GOSPA in degrees, with c = 20°", header, rows)


def one_target(seeds: int) -> None:
    """Over the stamps that both answer, as a track is confirmed by its second detection."""
    rows = []
    for name, stddev in (("smooth", 0.1), ("smooth", 0.001), ("walk", 0.05)):
        squares = np.zeros(2)
        for seed in range(seeds):
            records = list(Scenario(name, 600, 20.0, stddev, seed=seed).records())
            truth = {each.truth.stamp: each.truth.point for each in records if each.truth}
            points = []
            for config in ("targets", "auto"):
                tracker = Setup(load_config(f"package://hrdf_ros/config/{config}.yaml")).tracker()
                found = (
                    e for r in records if r.measurement for e in tracker.process(r.measurement)
                )
                points.append({estimate.stamp: estimate.point for estimate in found})
            squares += [sum(distance(each[t], truth[t]) ** 2 for t in points[0]) for each in points]
        ratio = math.sqrt(squares[0] / squares[1])
        rows.append([name, stddev, f"{ratio:.4f}", verdict(abs(ratio - 1.0) <= 0.01)])
    header = ["path", "noise (rad)", "RMSE over the single-target filter's", "within 1%"]
    table("One target and no clutter, under config/targets.yaml and config/auto.yaml", header, rows)


def cost(steps: int) -> None:
    """Processor time from a scan to its tracks, once all targets have appeared."""
    rows, costs, settled = [], [], 60
    for targets, false, timed in ((2, 1.0, steps), (10, 10.0, steps // 4), (100, 100.0, 0)):
        crowd = Crowd(targets, _RATE, 0.01, 0.9, false)
        scans = runs.simulated(crowd, settled + 4 * steps)
        ours = [
            min(_milliseconds(scans.tracked("targets", each), settled) for _ in range(2))
            for each in (runs.true_model(crowd), {})
        ]
        costs.append(ours)
        row = [f"{targets} and {false:g}", *(f"{value:.3f}" for value in ours)]
        peer, directions = _peer(crowd, (3, 2, 0.35)), scans.directions()[settled:][: 10 + timed]
        if timed:
            stock, gated = (
                _milliseconds(replace(peer, is_gated=flag).jpda(directions), 10)
                for flag in (False, True)
            )
            row += [f"{stock:.1f}", f"{gated:.1f}", *(f"1/{stock / value:.0f}" for value in ours)]
            rows.append([*row, verdict(stock >= 30.0 * ours[0])])
        else:
            growth = np.divide(costs[-1], costs[-2])
            cells = [f"{value:.1f} × the row above" for value in growth]
            rows.append([*row, "", "", *cells, verdict(growth.max() <= 15.0)])
    header = ["targets and false", "true model", "untuned", "JPDA", "JPDA behind a gate"]
    header += ["true model over JPDA", "untuned over JPDA", "≤ 1/30; ≤ 15 ×"]
    table("The cost of a scan in ms, beside Stone Soup", header, rows)


def dense(steps: int) -> None:
    """Scans of nothing but false detections, with scores."""
    costs, tracks = [], []
    for count in (50, 500):
        rows = np.random.default_rng(0).uniform([-3, -1, 0], [3, 1, 1], (steps, count, 3)).tolist()
        scans = [tuple(Detection((a, e), score=score) for a, e, score in scan) for scan in rows]
        made = [Measurement("bearing", k * SECOND // 10, scan=s) for k, s in enumerate(scans)]
        start, found = time.process_time(), list(runs.Run(made, []).tracked("targets"))
        costs.append(1e3 * (time.process_time() - start) / steps)
        tracks.append(len(set().union(*found)))
    row = [*costs, ratio := costs[1] / costs[0], *tracks, verdict(ratio <= 30 and tracks[1] <= 1)]
    header = ["ms, 50", "ms, 500", "ratio", "false tracks, 50", "500", "≤ 30; next to none"]
    table(f"{steps} scans of 50 and of 500 false detections", header, [row])


def _peer(crowd: Crowd, rules: tuple[int, int, float]) -> Peer:
    births = runs.true_model(crowd)["targets.birth_rate"] / crowd.rate
    model = crowd.stddev, RATE_STDDEV, _SPEED, crowd.detection_probability, crowd.false_detections
    return Peer(*model, *rules, births=births)


def _milliseconds(found: Iterable[object], skipped: int) -> float:
    times = [time.process_time() for _ in found]
    return 1e3 * (times[-1] - times[skipped]) / (len(times) - 1 - skipped)
