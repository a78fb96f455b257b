"""Read a whole run for a picture: what the filter wrote, or a recording's own directions."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrdf_ros.files.tables.options import TableOptions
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
    tracks = {
        key: fields[key] for key in TRACKS if key in fields and np.isfinite(fields[key]).any()
    }
    notes = table.notes
    first = next(iter(tracks))
    for key in [key for key in tracks if tracks[key].shape != tracks[first].shape]:
        other = tracks.pop(key)
        if table.layout.readings[first].group.kind == "acceleration":
            # An accelerometer at rest sees the world's up direction in the body's frame.
            tracks[key] = quaternion.rotate(quaternion.conjugate(other), [0.0, 0.0, 1.0])
        else:
            title = table.layout.readings[key].title
            notes.append(f"{path}: left out {title}: a direction and a quaternion do not compare")
    time = _seconds(np.concatenate([block.stamps for block in blocks]))
    return Run(time, radius=fields.get("radius"), **tracks), notes


def _seconds(stamps: Array) -> Array:
    """Times as they are while they are small, and otherwise from the first."""
    span = int(stamps.max()) - int(stamps.min())
    return (stamps - (stamps[0] if abs(int(stamps[0])) > 100 * span else 0)) / 1e9
