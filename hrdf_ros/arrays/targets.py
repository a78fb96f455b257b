"""Several targets from arrays: rows of equal time as scans, and their tracks as arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hrdf_ros.arrays import feed
from hrdf_ros.arrays.inputs import KEYWORDS, Rows, read_column
from hrdf_ros.arrays.results import Run, TimedEstimate
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.run_table import TrackTable
from hrdf_ros.files.recordings.scans import DETAILS, Row, details, merged
from hrdf_ros.files.tables.stamps import NO_STAMP
from hrdf_ros.files.words import counted
from hrdf_ros.sensors.columns import tuples
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings

if TYPE_CHECKING:
    from hrdf_ros.targets.estimates import TrackEstimate

_PER_SCAN = "quaternion", "angular_velocity"  # the sensor's own orientation, and its gyro


@dataclass(frozen=True, eq=False, repr=False)
class TrackRun(Run, TrackTable):
    """A `Run` with a row for each track and scan.

    Attributes:
        id: The track's.
        predicted: Whether the scan did not detect it.
        existence: The probability that its target exists.
        age, time_since_seen: The seconds since its first and since its latest detection.
        label, category: The detector's own id and class for it, or empty texts.
        remembered: Whether it is given only because of `targets.give_remembered`.
    """

    def __repr__(self) -> str:
        tracks = counted(len(set(self.id)), "track")
        return f"Run({counted(len(self), 'estimate')} of {tracks}, notes={self.notes})"


@dataclass(frozen=True, eq=False)
class TimedTrack(TimedEstimate):
    """One row of a `TrackRun`."""

    id: int
    existence: float
    age: float
    time_since_seen: float
    label: str
    category: str


def timed(track: TrackEstimate) -> TimedTrack:
    """Return a track without its belief."""
    own = {name: getattr(track, name) for name in TimedTrack.__annotations__}
    return TimedTrack(**vars(TimedEstimate.of(track.estimate)), **own)


def as_rows(t: Any, values: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
    """Repeat one time for all detections of a scan. An empty scan becomes a row of NaN."""
    kinds = list(KEYWORDS.values())
    given = [(value, w) for value, (_, w) in zip(values, kinds, strict=True) if value is not None]
    if np.ndim(t) or not given:
        return t, values
    try:
        count = np.size(given[0][0]) // max(given[0][1], 1)
    except ValueError:  # It is ragged, and reading it will say so.
        return t, values
    spread = []
    for value, (kind, width) in zip(values, kinds, strict=True):
        if value is not None and kind in _PER_SCAN and np.shape(value) == (width,):
            value = np.tile(value, (max(count, 1), 1))
        elif value is not None and not count:
            value = np.full((1, width), np.nan)
        spread.append(value)
    return [t] * max(count, 1), spread


def scans(
    settings: Settings, rows: Rows, given: Sequence[Any], first: int = 0
) -> Iterator[Measurement]:
    """Return each sensor's rows of equal time as one scan. A row of NaN is no detection.

    Args:
        given: The caller's `DETAILS`, each of which may be None.
        first: The number of the first row, for messages.
    """
    count, stamps = len(rows.stamps), rows.stamps.tolist()
    pairs = zip(DETAILS, given, strict=True)
    own = details(
        {k: _column(k, v, count) for k, v in pairs if v is not None and np.size(v)}, count
    )
    turning = rows.columns.get("quaternion") if settings.fixed_frame_id else None
    turns = [None] * count if turning is None else tuples(turning)
    made = list(feed.measurements(settings, rows, first))
    placed = zip(np.arange(count).repeat(len(made) // count).tolist(), made, strict=True)

    def grouped() -> Iterator[Measurement]:
        for stamp, group in itertools.groupby(placed, lambda each: stamps[each[0]]):
            usable = []
            for k, each in group:
                if stamp == NO_STAMP or (turning is not None and turns[k] is None):
                    yield each  # with its fault, to be counted
                else:
                    each = each._replace(stamp=stamp, rotation=turns[k]) if each.fault else each
                    usable.append(Row(each, not each.fault, own[k]))
            yield from merged(settings, usable)

    return grouped()


def _column(name: str, values: Any, count: int) -> Any:
    """Ids are objects, as a float would round a long whole number."""
    if name == "score":
        return read_column(name, values, count, 1)
    given: list[Any] = np.ma.asarray(values, dtype=object).ravel().tolist()
    if len(given) != count:
        raise InputError(f"{name}: expected one for each of the {count:,} rows, not {len(given):,}")
    return np.array(given, object)
