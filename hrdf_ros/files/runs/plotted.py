"""A whole run or recording in memory, for a picture: of one target, or of several."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.stamps import Stamps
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


class PlottedPoints(NamedTuple):
    """Rows of a time in seconds, an id, a direction, and whether that is only predicted."""

    time: Array
    ids: NDArray[np.int64]
    points: Array
    predicted: NDArray[np.bool_]


class PlottedTracks(NamedTuple):
    """What a run or a recording holds. At least one of the three has a row."""

    tracks: PlottedPoints
    truth: PlottedPoints
    detections: PlottedPoints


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
    estimate, measured, truth = map(tracks.get, TRACKS)
    return PlottedRun(
        _seconds(stamps, stamps), estimate, measured, truth, fields.get("radius")
    ), notes


def assemble_tracks(*parts: Sequence[Sequence[Any]]) -> PlottedTracks:
    """Make a run of the tracks, the truth and the detections, each as rows of `PlottedPoints`."""
    kept = [
        [row for row in rows if len(row[2]) == 3 and np.isfinite(sum(row[2]))] for rows in parts
    ]
    every = np.array([row[0] for rows in kept for row in rows], np.int64)
    if not len(every):
        raise InputError("holds no track, no detection and no truth")
    made = []
    for rows in kept:
        stamps, names, points, flags = ([row[place] for row in rows] for place in range(4))
        texts: dict[Hashable, int] = {}  # An id that is text gets a number.
        ids = [
            texts.setdefault(k, -1 - len(texts)) if isinstance(k, str) else k or 0 for k in names
        ]
        time = _seconds(np.array(stamps, np.int64), every)
        made.append(
            PlottedPoints(
                time, np.array(ids, np.int64), np.reshape(points, (-1, 3)), np.array(flags) > 0
            )
        )
    return PlottedTracks(*made)


def _seconds(stamps: Stamps, every: Stamps) -> Array:
    """Convert stamps to seconds. Large ones, such as dates, count from the first of all."""
    first, last = int(every.min()), int(every.max())
    return (stamps - (first if abs(first) > 100 * (last - first) else 0)) / 1e9
