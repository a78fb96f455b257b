"""Several targets from arrays: rows of equal time as scans, and their tracks as arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.arrays import feed
from hrdf_ros.arrays.inputs import KEYWORDS, Rows, read_column
from hrdf_ros.arrays.results import Run, TimedEstimate
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.outcomes import gathered
from hrdf_ros.files.tables.stamps import NO_STAMP
from hrdf_ros.files.words import counted
from hrdf_ros.sensors.columns import tuples
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.tracking.estimates import Estimates

if TYPE_CHECKING:
    from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate

_LIFE = "id", "existence", "age", "time_since_seen"


@dataclass(frozen=True, eq=False, repr=False)
class TrackRun(Run):
    """A `Run` with a row for each confirmed track and scan.

    Attributes:
        id: The track's.
        predicted: Whether the scan did not detect it.
        existence: The probability that its target exists.
        age, time_since_seen: The seconds since its first and since its latest detection.
    """

    id: NDArray[np.int64]
    existence: Array
    age: Array
    time_since_seen: Array

    def table(self) -> dict[str, NDArray[Any]]:
        """With `id`, `predicted` and `existence` at the end."""
        own = {"id": self.id, "predicted": self.predicted.astype(int), "existence": self.existence}
        return {**super().table(), **own}

    def __repr__(self) -> str:
        tracks = counted(len(set(self.id)), "track")
        return f"Run({counted(len(self), 'estimate')} of {tracks}, notes={self.notes})"


@dataclass(frozen=True, eq=False)
class TimedTrack(TimedEstimate):
    """One row of a `TrackRun`, with the detector's own id as its `label`."""

    id: int
    existence: float
    age: float
    time_since_seen: float
    label: str


def timed(track: TrackEstimate) -> TimedTrack:
    """Without its belief."""
    own = {name: getattr(track, name) for name in (*_LIFE, "label")}
    return TimedTrack(**vars(TimedEstimate.of(track.estimate)), **own)


def track_fields(settings: Settings, found: Iterable[StampedTracks]) -> dict[str, Any]:
    """The arrays of a `TrackRun`."""
    tracks = [track for scan in found for track in scan.tracks]
    estimates = [each.estimate._replace(measured=each.measured) for each in tracks]
    own = {name: np.array([getattr(each, name) for each in tracks]) for name in _LIFE}
    own["id"] = own["id"].astype(np.int64)
    return {**vars(gathered(settings, Estimates.of(estimates, 3))), **own}


def as_rows(t: Any, values: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
    """One time for all detections of a scan. An empty scan becomes a row of NaN."""
    widths = [width for _, width in KEYWORDS.values()]
    given = [(value, w) for value, w in zip(values, widths, strict=True) if value is not None]
    if np.ndim(t) or not given:
        return t, values
    try:
        count = np.size(given[0][0]) // max(given[0][1], 1)
    except ValueError:  # It is ragged, and reading it will say so.
        return t, values
    spread = []
    for value, width in zip(values, widths, strict=True):
        if value is not None and width == 4 and np.shape(value) == (4,):  # the sensor's orientation
            value = np.tile(value, (max(count, 1), 1))
        elif value is not None and not count:
            value = np.full((1, width), np.nan)
        spread.append(value)
    return [t] * max(count, 1), spread


def scans(
    settings: Settings, rows: Rows, score: Any, ids: Any, first: int = 0
) -> Iterator[Measurement]:
    """Each sensor's rows of equal time as one scan. A row of NaN is no detection."""
    count = len(rows.stamps)
    scores = read_column("score", score, count, 1)[:, 0].tolist() if _has(score) else [None] * count
    names = _ids(ids, count) if _has(ids) else [None] * count
    turns = (
        tuples(rows.columns["quaternion"])
        if settings.fixed_frame_id and "quaternion" in rows.columns
        else [None] * count
    )
    made = list(feed.measurements(settings, rows, first))
    width, stamps = len(made) // count, rows.stamps.tolist()
    return itertools.chain.from_iterable(
        _grouped(
            stamp,
            [(made[k], scores[k // width], names[k // width], turns[k // width]) for k in group],
            bool(settings.fixed_frame_id),
        )
        for stamp, group in itertools.groupby(range(len(made)), lambda k: stamps[k // width])
    )


def _grouped(stamp: int, rows: list[tuple[Any, ...]], turns: bool) -> Iterator[Measurement]:
    by_sensor: dict[str, tuple[list[Detection], Any]] = {}
    for each, score, name, turn in rows:
        if stamp == NO_STAMP or (turns and turn is None):
            yield each  # with its fault, to be counted
            continue
        scan, _ = by_sensor.setdefault(each.sensor, ([], turn))
        if not each.fault:
            scan.append(Detection(each.angles, each.vector, each.quaternion, None, score, name))
    for sensor, (scan, turn) in by_sensor.items():
        yield Measurement(sensor, stamp, scan=tuple(scan), rotation=turn)


def _has(values: Any) -> bool:
    return values is not None and bool(np.size(values))


def _ids(ids: Any, count: int) -> list[int | str | None]:
    given: list[Any] = np.ma.asarray(ids, dtype=object).ravel().tolist()
    if len(given) != count:
        raise InputError(f"id: expected one for each of the {count:,} rows, not {len(given):,}")
    return list(map(_id, given))


def _id(value: Any) -> int | str | None:
    """Whole numbers keep all their digits, which a float would round."""
    if isinstance(value, bytes):
        return value.decode(errors="replace") or None
    if isinstance(value, str):
        return value or None
    if isinstance(value, int | np.integer):
        return None if value == -1 else int(value)
    if not isinstance(value, float | np.floating) or not np.isfinite(value) or value == -1.0:
        return None
    return int(value) if float(value).is_integer() else str(float(value))
