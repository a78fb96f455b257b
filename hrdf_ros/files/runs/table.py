"""Read a whole run for a picture: what the filter wrote, or a recording's own directions."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.stamps import Stamps
from hrdf_ros.files.tables.table import Progress, TableReader
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

TRACKS = ("estimate", "measured", "truth")


@dataclass(frozen=True, eq=False)
class Run:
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


class _RunTable(TableReader):
    def __init__(self, path: str | Path, options: TableOptions | None) -> None:
        super().__init__(path, options)
        with self._named_errors():
            self.layout.plan_run(self._source.rate)


def read_run(
    path: str | Path, options: TableOptions | None = None, progress: Progress | None = None
) -> tuple[Run, list[str]]:
    """The run in a table, and notes on what was assumed or skipped."""
    table = _RunTable(path, options)
    blocks = list(table.blocks(progress))
    fields = {key: np.concatenate([b.values[key] for b in blocks]) for key in blocks[0].values}
    stamps = np.concatenate([block.stamps for block in blocks])
    is_up = any(reading.group.kind == "acceleration" for reading in table.layout.readings.values())
    run, notes = assemble_run(stamps, fields, is_up)
    return run, table.notes + [f"{path}: {note}" for note in notes]


def assemble_run(stamps: Stamps, fields: dict[str, Array], is_up: bool) -> tuple[Run, list[str]]:
    """A run from its fields by name, without the tracks that are empty or do not fit the first.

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
    return Run(time, estimate, measured, truth, fields.get("radius")), notes
