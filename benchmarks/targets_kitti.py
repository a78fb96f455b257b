"""A real detector on KITTI (Geiger, Lenz and Urtasun, 2012), beside OC-SORT and ByteTrack.

The detections are PointRCNN's, from a clone of github.com/xinshuoweng/AB3DMOT. HRDF_KITTI names the
clone, or else it is the folder `AB3DMOT` among the other recordings.
"""

from __future__ import annotations

import math
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks import targets_runs as runs
from benchmarks.report import data_folder, table, verdict
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement
from hrdf_ros.sphere.geometry import Array, normalize, to_angles

# By class: the sequences that settings were chosen on, and those that they were not.
SEQUENCES = {"Car": ((1, 5, 9), (3, 7, 11, 15, 19)), "Pedestrian": ((1, 13, 17), (11, 15, 19))}
MATCH = math.radians(2.5)

_RATE, _FOCAL, _CENTRE = 10, 721.5, (609.6, 172.9)
# KITTI counts no detection of these as false.
_IGNORED = {"Car": ("Van", "Truck", "DontCare"), "Pedestrian": ("Person", "Cyclist", "DontCare")}
_SHIFTS = 1.0, 2.0, 3.0  # of the logits, of which ByteTrack gets the best


class Sequence(NamedTuple):
    """Each frame's boxes as rows of left, top, right, bottom and score; and the same as scans."""

    frames: list[Array]
    run: runs.Run


def folder() -> Path | None:
    """Return the clone, or None where it is absent."""
    found = Path(os.environ.get("HRDF_KITTI") or (data_folder() or Path()) / "AB3DMOT")
    return found if found.is_dir() else None


def read(clone: Path, kind: str, number: int) -> Sequence:
    """Read one class of one sequence."""

    def lines(place: str) -> list[str]:
        command = ["git", "-C", str(clone), "show", f"HEAD:{place}/{number:04}.txt"]
        return subprocess.check_output(command, text=True).splitlines()

    found = np.loadtxt(lines(f"data/KITTI/detection/pointrcnn_{kind}_val"), delimiter=",")
    labels = np.loadtxt(lines("scripts/KITTI/label"), dtype=str)
    numbers, boxes = labels[:, :2].astype(int), labels[:, 6:10].astype(float)
    is_target, is_ignored = labels[:, 2] == kind, np.isin(labels[:, 2], _IGNORED[kind])
    sequence = Sequence([], runs.Run([], []))
    for frame in range(numbers[-1, 0] + 1):
        rows, is_now = found[found[:, 0] == frame, 2:7], numbers[:, 0] == frame
        targets = boxes[is_now & is_target]
        rows = rows[_lies_in(rows, targets) | ~_lies_in(rows, boxes[is_now & is_ignored])]
        angles = np.column_stack(to_angles(_rays(rows))).tolist()
        scan = [
            Detection(tuple(a), score=s) for a, s in zip(angles, rows[:, 4].tolist(), strict=True)
        ]
        sequence.frames.append(rows)
        sequence.run.scans.append(Measurement("bearing", frame * SECOND // _RATE, scan=tuple(scan)))
        names = numbers[is_now & is_target, 1].tolist()
        sequence.run.truths.append(dict(zip(names, _rays(targets), strict=True)))
    return sequence


def run(full: bool) -> None:
    """Print the accuracy and the cost. Only a full run has ByteTrack, and the tuning sequences."""
    if not (clone := folder()):
        print("\nKITTI is left out: there is no clone of AB3DMOT (HRDF_KITTI).")
        return
    trackers: dict[str, list[Callable[[Sequence], runs.Found]]] = {
        "targets": [lambda each: each.run.tracked("targets")]
    }
    try:
        from trackers import ByteTrackTracker, OCSORTTracker

        trackers["OC-SORT"] = [_peer(OCSORTTracker, 0.0)]
        if full:
            trackers["ByteTrack"] = [_peer(ByteTrackTracker, shift) for shift in _SHIFTS]
    except ImportError:
        print("\nOC-SORT and ByteTrack are left out: the package `trackers` is not installed.")
    rows, seconds, scans = [], dict.fromkeys(trackers, 0.0), 0
    for kind, (tuned, others) in SEQUENCES.items():
        sequences = [read(clone, kind, number) for number in others + tuned * full]
        scans += sum(len(each.frames) for each in sequences)
        results = {}
        for name, variants in trackers.items():
            scored = [[_scored(each, variant) for each in sequences] for variant in variants]
            results[name] = max(([m for m, _ in each] for each in scored), key=runs.pooled)
            seconds[name] += sum(spent for _, spent in scored[0])
        for what, count in {"held out": len(others), "all": len(sequences) * full}.items():
            if count:
                figures = {name: runs.pooled(each[:count]) for name, each in results.items()}
                cells = [f"{mota:.1f}, {idf1:.1f}" for mota, idf1 in figures.values()]
                met = np.greater_equal(figures["targets"], figures.get("OC-SORT", math.nan)).all()
                rows.append([kind, what, *cells, verdict(met) * ("OC-SORT" in figures)])
    header = ["class", "sequences", *trackers, "at or above OC-SORT"]
    table("KITTI: MOTA and IDF1 of every track that is given out, within 2.5°", header, rows)
    if "OC-SORT" in seconds:
        ratio = seconds["targets"] / seconds["OC-SORT"]
        row = [1e3 * seconds[name] / scans for name in ("targets", "OC-SORT")]
        header = ["targets", "OC-SORT", "ratio", "≤ 1/3"]
        table("A scan of KITTI, in ms", header, [[*row, ratio, verdict(ratio <= 1.0 / 3.0)]])


def _scored(sequence: Sequence, tracker: Callable[[Sequence], runs.Found]) -> tuple[Any, float]:
    """Return the metrics, and the processor time from the detections to the tracks."""
    running, start = tracker(sequence), time.process_time()
    found = list(running)
    spent = time.process_time() - start
    if found and not isinstance(found[0], dict):
        found = list(map(_tracks_of, found))
    return sequence.run.scored(found, cutoff=MATCH), spent


def _peer(kind: Any, shift: float) -> Callable[[Sequence], Iterator[Any]]:
    """A peer sees whole boxes, and the logistic function of the score."""
    from supervision import Detections

    def tracked(sequence: Sequence) -> Iterator[Any]:
        frames = [Detections(f[:, :4], confidence=expit(f[:, 4] - shift)) for f in sequence.frames]
        return map(kind(frame_rate=_RATE).update, frames)

    return tracked


def _tracks_of(boxes: Any) -> dict[int, tuple[Array, bool]]:
    pairs = zip(boxes.tracker_id.tolist(), _rays(boxes.xyxy), strict=True) if len(boxes) else ()
    return {number: (ray, True) for number, ray in pairs if number >= 0}


def _rays(boxes: Array) -> Array:
    """Return the directions of the boxes' centres, with x forward."""
    offsets = _CENTRE - 0.5 * (boxes[:, 0:2] + boxes[:, 2:4])
    return normalize(np.column_stack([np.full(len(boxes), _FOCAL), offsets]))


def _lies_in(boxes: Array, others: Array) -> Array:
    """Tell for each box whether its centre lies in one of the others."""
    centres = 0.5 * (boxes[:, None, 0:2] + boxes[:, None, 2:4])
    return ((others[:, :2] <= centres) & (centres <= others[:, 2:])).all(axis=2).any(axis=1)
