"""Read a whole run for a picture: what the filter wrote, or a recording's own directions."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrdf_ros.files.tables.clock import time_columns
from hrdf_ros.files.tables.groups import DIRECTIONS
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.stamps import Stamps
from hrdf_ros.files.tables.table import Progress, Table
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

TRACKS = ("estimate", "measured", "truth")


@dataclass(frozen=True, eq=False)
class PlottedRun:
    """Tracks at shared times. At least one is given, with NaN in the rows that it lacks.

    Attributes:
        time: (count,) seconds.
        estimate: (count, 3) directions or (count, 4) quaternions.
        measured: The same, for the raw measurements.
        truth: The same, for the truth.
        radius: (count,) radians about the estimate that hold 95%; of rotation, for quaternions.
        symmetric: Whether opposite directions are the same.
    """

    time: Array
    estimate: Array | None = None
    measured: Array | None = None
    truth: Array | None = None
    radius: Array | None = None
    symmetric: bool = False


def plan_run(layout: TablePlan) -> None:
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
    layout.add_truth_and_clock()


def has_times(path: str | Path, options: TableOptions) -> bool:
    """Tell whether a table's rows have times, by a column or by a rate."""
    columns = Table(path, options, lambda _: None).layout.columns
    return bool(options.rate or columns.head.source.rate or time_columns(columns))


def read_run(
    path: str | Path, options: TableOptions | None = None, progress: Progress | None = None
) -> tuple[PlottedRun, list[str]]:
    """Return the run in a table, and notes on what was assumed or skipped."""
    table = Table(path, options, plan_run)
    _, stamps, fields = table.whole(progress)
    is_up = any(reading.group.kind == "acceleration" for reading in table.layout.readings.values())
    run, notes = assemble_run(stamps, fields, is_up)
    return run, table.notes + [f"{path}: {note}" for note in notes]


def assemble_run(
    stamps: Stamps, fields: dict[str, Array], is_up: bool
) -> tuple[PlottedRun, list[str]]:
    """Make a run of its fields, without the tracks that are empty or do not fit the first.

    Args:
        stamps: Nanoseconds. Large ones, such as dates, count from the first.
        fields: Any of `TRACKS`, and ``radius``.
        is_up: Whether the directions are up as an IMU sees it, which a true orientation gives too.
    """
    tracks = {key: fields[key] for key in TRACKS if np.isfinite(fields.get(key, np.nan)).any()}
    shape, notes = next(iter(tracks.values())).shape, []
    for key in [key for key in tracks if tracks[key].shape != shape]:
        other = tracks.pop(key)
        if is_up and key == "truth" and shape[1] == 3:
            tracks[key] = quaternion.rotate(quaternion.conjugate(other), [0.0, 0.0, 1.0])
        elif key == "truth":
            notes.append("left out the truth: a direction and a quaternion do not compare")
    span = int(stamps.max()) - int(stamps.min())
    time = (stamps - (stamps[0] if abs(int(stamps[0])) > 100 * span else 0)) / 1e9
    estimate, measured, truth = map(tracks.get, TRACKS)
    return PlottedRun(time, estimate, measured, truth, fields.get("radius")), notes
