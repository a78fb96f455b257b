"""Truth that lies in a table of its own, and a recording of one target that takes it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Record, Truth
from hrdf_ros.files.recordings.recording import Recording
from hrdf_ros.files.tables.groups import DIRECTIONS
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, Table


class WithTruth:
    """A `Recording` whose own truth is replaced by that of a table."""

    has_truth = True

    def __init__(self, recording: Recording, table: Table) -> None:
        self.settings, self.sensors = recording.settings, recording.sensors
        self.mountings = recording.mountings
        self.require_measurements = recording.require_measurements
        self._recording, self._table = recording, table

    @property
    def notes(self) -> list[str]:
        """Return what was assumed or skipped so far."""
        return self._recording.notes + self._table.notes

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """Yield the records from the start."""
        measured = (each for each in self._recording.records(progress) if each.measurement)
        return heapq.merge(self._truths(), measured, key=attrgetter("time"))

    blocks = records

    def _truths(self) -> Iterator[Record]:
        table, name = self._table, None
        for block in table.blocks():
            points, absent = block.values["truth"].tolist(), block.stamps * 0
            ids = block.values.get("true_id", block.values.get("id", absent)).tolist()
            for stamp, point, own in zip(block.stamps.tolist(), points, ids, strict=True):
                if math.isnan(point[0]):
                    continue
                name = str(own) if name is None else name
                if str(own) != name:
                    raise InputError(
                        "is the truth of several targets",
                        place=table.path,
                        hint="pass --config targets",
                    )
                yield Record(stamp, truth=Truth(stamp, tuple(point)))


def open_truth(path: str | Path, options: TableOptions) -> Table:
    """Open a table of times, directions and perhaps ids. It takes no choice of columns or rows.

    A flag would apply to the recording too, so a doubt is to be settled in its header.
    """
    options = replace(options, columns=(), where=(), rate=None, more_files=())
    hint = "name its columns like t (s), azimuth (deg), elevation (deg), or t (s), qx, qy, qz, qw"
    return Table(path, options, _plan, hint)


def _plan(layout: TablePlan) -> None:
    columns, layout.has_scans = layout.columns, True
    offered = [group for group in layout.measurements() if group.kind in DIRECTIONS]
    if not any(group.truth for group in columns.groups) and (group := columns.choose(offered)):
        layout.add_direction("truth", group)
    if ids := columns.with_role("id"):
        layout.singles["id"] = ids[0]
    layout.add_true_id()
    layout.add_truth_and_clock()
