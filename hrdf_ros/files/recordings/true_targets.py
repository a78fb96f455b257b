"""The truth of several targets, in a recording itself or in a table of its own."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.targets.truth import TrueTargets, TruthSource
from hrdf_ros.files.bags.folder import is_bag
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings.bag import targets_topic
from hrdf_ros.files.recordings.recording import Recording
from hrdf_ros.files.recordings.truth_table import open_truth
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Table
from hrdf_ros.sphere.geometry import from_angles


class NamelessTargetsError(InputError):
    """A table has several true directions at one time, and nothing says which is whose."""


def own_truth(
    recording: Recording, path: str | Path, options: TableOptions, topic: str | None
) -> TruthSource | None:
    """Find a recording's truth: true_* columns, or a topic of scans, tracks or one target."""
    if not is_bag(path):
        return _table_truth(Table(path, options, _plan_recording)) if recording.has_truth else None
    with BagReader(path) as bag:
        found = targets_topic(bag, topic)
    if found:
        return partial(bag_truth, path, found)
    return partial(_single_truth, recording) if recording.has_truth else None


def truth_beside(path: str | Path) -> Path | None:
    """Return NAME_truth.csv, if it lies beside NAME.csv."""
    table = Path(path)
    beside = table.parent / f"{table.stem}_truth{table.suffix}"
    return beside if beside.is_file() and not is_bag(beside) else None


def table_truth(path: str | Path, options: TableOptions) -> tuple[TruthSource, list[str]]:
    """Open a table of times, ids and directions, and return notes with it."""
    table = open_truth(path, options)
    return _table_truth(table), table.notes


def bag_truth(path: str | Path, topic: str) -> Iterator[TrueTargets]:
    """Yield the messages on a `targets_topic`."""
    with BagReader(path) as bag:
        for _, time, message in bag.read([topic]):
            points = {
                name: tuple(from_angles(each.azimuth, each.elevation).tolist())
                for name, each in _members(message)
                if math.isfinite(each.azimuth + each.elevation)
            }
            yield TrueTargets(messages.read_stamp(message.header.stamp) or time, points)


def _plan_recording(layout: TablePlan) -> None:
    layout.plan_recording(has_scans=True)


def _members(message: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(message, "tracks"):
        return ((track.id, track.estimate) for track in message.tracks)
    return ((each.id or place, each) for place, each in enumerate(message.detections))


def _single_truth(recording: Recording) -> Iterator[TrueTargets]:
    for _, _, truth in recording.records():
        if truth and len(truth.point) == 3:
            yield TrueTargets(truth.stamp, {0: truth.point})


def _table_truth(table: Table) -> TruthSource:
    if table.layout.readings["truth"].group.kind == "quaternion":
        raise InputError(f"{table.path}: the truth of several targets must be directions")
    last, is_sorted = np.empty(0, np.int64), True
    for block in table.blocks():
        stamps = np.concatenate([last, block.stamps])
        last, is_sorted = stamps[-1:], is_sorted and bool((np.diff(stamps) >= 0).all())
    # One target may follow another.
    rows = None if is_sorted else sorted(_rows(table), key=itemgetter(0))

    def source() -> Iterator[TrueTargets]:
        return _grouped(table, rows or _rows(table))

    if table.layout.singles.keys().isdisjoint(("id", "true_id")):
        deque(source(), maxlen=0)  # to fail before the run, and not in the middle of it
    return source


def _rows(table: Table) -> Iterator[tuple[int, float, list[float]]]:
    for block in table.blocks():
        points = block.values["truth"]
        ids = block.values.get("true_id", block.values.get("id", np.zeros(len(points), int)))
        known = ~np.isnan(points[:, 0])
        yield from zip(*(each[known].tolist() for each in (block.stamps, ids, points)), strict=True)


def _grouped(table: Table, rows: Iterable[tuple[int, float, list[float]]]) -> Iterator[TrueTargets]:
    for stamp, group in itertools.groupby(rows, itemgetter(0)):
        truth = TrueTargets(stamp, {})
        for _, number, point in group:
            if math.dist(truth.points.setdefault(number, tuple(point)), point) > 1e-3:
                raise NamelessTargetsError(
                    f"two true directions at {stamp / 1e9:g} s have no ids to tell them apart",
                    place=table.path,
                    hint="give each target its own in a column true_id",
                )
        yield truth
