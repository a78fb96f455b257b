"""Read a whole run of several targets for a picture, from a table or from a bag."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings.bag import find_topic, targets_topic
from hrdf_ros.files.recordings.true_targets import bag_truth
from hrdf_ros.files.runs.table import plan_run
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, Table
from hrdf_ros.sphere.geometry import Array, from_angles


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


def read_track_run(
    path: str | Path, options: TableOptions, progress: Progress | None = None
) -> tuple[PlottedTracks | None, list[str]]:
    """Return the run in a table, and notes. It is None if the table is of a single target."""
    table = Table(path, options, _plan)
    readings, singles = table.layout.readings, table.layout.singles
    if not singles.keys() & {"id", "true_id", "score"} or any(
        reading.group.kind == "quaternion" for reading in readings.values()
    ):
        return None, []
    _, stamps, fields = table.whole(progress)
    if not (singles.keys() & {"predicted", "true_id"}) and np.diff(np.sort(stamps)).all():
        return None, []
    zeros, absent = np.zeros(len(stamps)), np.full((len(stamps), 3), np.nan)
    for key in fields.keys() & {"id", "true_id"}:  # Text gets a number, as it does in a bag.
        texts: dict[str, int] = {}
        numbers = (
            texts.setdefault(k, -1 - len(texts)) if isinstance(k, str) else k for k in fields[key]
        )
        fields[key] = np.array([number or 0 for number in numbers])
    ids, predicted = fields.get("id", zeros), fields.get("predicted", zeros) > 0.0
    return _run(
        path,
        (stamps, ids, fields.get("estimate", absent), predicted),
        (stamps, fields.get("true_id", ids), fields.get("truth", absent), zeros),
        (stamps, zeros, fields.get("measured", absent), zeros),
    ), table.notes


def read_bag_tracks(
    path: str | Path, topic: str | None, truth_topic: str | None, progress: Progress | None = None
) -> tuple[PlottedTracks | None, list[str]]:
    """Return the run in a bag, and notes. `topic` has the tracks, or else the scans."""
    tracks: list[tuple[Any, ...]] = []
    detections: list[tuple[Any, ...]] = []
    with BagReader(path) as bag:
        true = targets_topic(bag, truth_topic)
        named = find_topic(bag, topic) if topic else None
        kinds = {k: each.type for k, each in bag.topics.items() if each.messages and k != true}
        if topic and kinds.get(named or "") not in (messages.TRACKS, messages.SCAN):
            return None, []
        chosen = [named] if named else [name for name in kinds if kinds[name] == messages.TRACKS]
        chosen = [name for name in chosen if named or not name.endswith("/remembered")]
        if len(chosen) > 1:
            hint = "pass " + " or ".join(f"--topic {name}" for name in chosen)
            raise InputError(f"tracks are on {' and '.join(chosen)}", place=path, hint=hint)
        if not chosen and messages.ESTIMATE in kinds.values():
            return None, []
        if kinds.get(named or "") != messages.SCAN:
            chosen += [name for name in kinds if kinds[name] == messages.SCAN]
        if not chosen:
            return None, []
        frames: set[str] = set()
        total = sum(bag.topics[name].messages for name in chosen)
        for count, (name, time, message) in enumerate(bag.read(chosen)):
            stamp, frame = (
                messages.read_stamp(message.header.stamp) or time,
                message.header.frame_id,
            )
            if kinds[name] == messages.TRACKS:
                frames |= {"", frame}
                tracks += [
                    (stamp, t.id, t.estimate.point, t.estimate.predicted) for t in message.tracks
                ]
            else:
                angles = np.reshape([(d.azimuth, d.elevation) for d in message.detections], (-1, 2))
                detections += [(stamp, frame, point, False) for point in from_angles(*angles.T)]
            if progress:
                progress(count / total)
        notes = bag.notes
    # In another frame than the tracks, a detection would need its sensor's mounting.
    detections = [
        (s, 0, p, False) for s, frame, p, _ in detections if frame in frames or not frames
    ]
    if detections:
        note = "drew the detections as recorded, without any parameter of their sensor"
        notes = [*notes, f"{path}: {note}"]
    numbers: dict[Hashable, int] = {}
    truth = [
        (stamp, numbers.setdefault(name, len(numbers)), point, False)
        for stamp, points, _ in (bag_truth(path, true) if true else ())
        for name, point in points.items()
    ]
    return _run(path, *map(_columns, (tracks, truth, detections))), notes


def _plan(layout: TablePlan) -> None:
    layout.has_scans = True
    plan_run(layout)
    columns = layout.columns
    for key in ("id", "predicted", "score"):
        if named := columns.named(key):
            layout.singles[key] = named[0]
    layout.add_true_id()


def _columns(rows: Iterable[tuple[Any, ...]]) -> Sequence[NDArray[Any]]:
    kept = [row for row in rows if len(row[2]) == 3]
    stamps, ids, points, predicted = ([row[place] for row in kept] for place in range(4))
    return (
        np.array(stamps, np.int64),
        np.array(ids),
        np.reshape(points, (-1, 3)),
        np.array(predicted),
    )


def _run(path: str | Path, *parts: Sequence[NDArray[Any]]) -> PlottedTracks:
    """Make a run of the parts. Large stamps, such as dates, count from the first."""
    kept = [[column[np.isfinite(part[2]).all(axis=1)] for column in part] for part in parts]
    every = np.concatenate([part[0] for part in kept])
    if not len(every):
        raise InputError(f"{path}: holds no track, no detection and no truth")
    first = int(every.min())
    origin = first if abs(first) > 100 * (int(every.max()) - first) else 0
    return PlottedTracks(
        *(
            PlottedPoints(
                (t - origin) / 1e9, np.nan_to_num(ids).astype(np.int64), points, flags > 0
            )
            for t, ids, points, flags in kept
        )
    )
