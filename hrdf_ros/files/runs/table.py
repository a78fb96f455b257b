"""Read a whole run for a picture: what the filter wrote, or a recording's own directions."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hrdf_ros.errors import located
from hrdf_ros.files.runs.plotted import PlottedRun, PlottedTracks, assemble_run, assemble_tracks
from hrdf_ros.files.tables.clock import time_columns
from hrdf_ros.files.tables.groups import DIRECTIONS
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, Table


def _plan(layout: TablePlan) -> None:
    """Read what the filter wrote, or else the directions that a recording holds."""
    columns, offered = layout.columns, layout.measurements()
    directions = [g for g in offered if g.kind in DIRECTIONS]
    raw = [g for g in directions if "measured" in g.label]
    rest = [g for g in directions if g not in raw]
    # The filter writes its estimate twice, as components and as angles.
    own = [g for g in rest if g.kind != "angles" and g.label in ((), ("q",))]
    has_angles = any(g.roles == ("azimuth", "elevation") for g in rest)
    if own and not columns.picked and (raw or has_angles):
        layout.add_direction("estimate", own[0])
        if radii := columns.named("radius"):
            layout.singles["radius"] = radii[0]
    elif raw and (group := columns.choose(rest)):
        layout.add_direction("estimate", group)
    else:
        raw = directions or [g for g in offered if g.kind == "acceleration"]
    if group := columns.choose(raw):
        layout.add_direction("measured", group)
    layout.singles |= {k: at[0] for k in ("id", "predicted", "score") if (at := columns.named(k))}
    layout.add_true_id()
    layout.has_scans = bool(layout.singles.keys() & {"id", "true_id", "score"})
    layout.add_truth_and_clock()
    layout.has_scans &= all(each.group.kind != "quaternion" for each in layout.readings.values())


def has_times(path: str | Path, options: TableOptions) -> bool:
    """Tell whether a table's rows have times, by a column or by a rate."""
    columns = Table(path, options, lambda _: None).layout.columns
    return bool(options.rate or columns.head.source.rate or time_columns(columns))


def read_run(
    path: str | Path, options: TableOptions | None = None, progress: Progress | None = None
) -> tuple[PlottedRun | PlottedTracks, list[str]]:
    """Return the run in a table, and notes on what was assumed or skipped."""
    table = Table(path, options, _plan)
    _, stamps, fields = table.whole(progress)
    is_labelled = bool(fields.keys() & {"predicted", "true_id"})
    if table.layout.has_scans and (is_labelled or not np.diff(np.sort(stamps)).all()):
        zeros, absent = [0] * len(stamps), [()] * len(stamps)
        lists = {key: values.tolist() for key, values in fields.items()}
        ids = lists.get("id", zeros)
        parts = (
            (ids, lists.get("estimate", absent), lists.get("predicted", zeros)),
            (lists.get("true_id", ids), lists.get("truth", absent), zeros),
            (zeros, lists.get("measured", absent), zeros),
        )
        with located(path):
            rows = ([*zip(stamps.tolist(), *part, strict=True)] for part in parts)
            return assemble_tracks(*rows), table.notes
    is_up = any(reading.group.kind == "acceleration" for reading in table.layout.readings.values())
    run, notes = assemble_run(stamps, fields, is_up)
    return run, table.notes + [f"{path}: {note}" for note in notes]
