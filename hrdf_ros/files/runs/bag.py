"""Read a whole run from a bag: the estimates, with the measurements and the truth beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError, located
from hrdf_ros.evaluation.records import Point, Truth
from hrdf_ros.evaluation.truth import TruthWindow, normalized
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings.bag import BagRecording, find_topic, find_truth, targets_topic
from hrdf_ros.files.recordings.choice import choose_settings
from hrdf_ros.files.recordings.offers import GUESSED, offers
from hrdf_ros.files.recordings.true_targets import bag_truth
from hrdf_ros.files.runs.plotted import PlottedRun, PlottedTracks, assemble_run, assemble_tracks
from hrdf_ros.files.tables.table import Progress
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array, from_angles

_DRAWN = messages.TRACKS, messages.ESTIMATE, messages.SCAN
_AS_RECORDED = "drew the {} as recorded, without any parameter of their sensor"
_FILTER_FIRST = "`hrdf filter` reads any message, so run that with -o run.csv, and draw the run"


def read_bag_run(
    path: str | Path,
    topic: str | None = None,
    truth_topic: str | None = None,
    progress: Progress | None = None,
) -> tuple[PlottedRun | PlottedTracks, list[str]]:
    """Return the run in a bag, and notes. ``topic`` has its output, or else its measurements."""
    with BagReader(path) as bag, located(path):
        true = find_truth(bag, truth_topic) or targets_topic(bag, truth_topic)
        kinds = {k: each.type for k, each in bag.topics.items() if each.messages and k != true}
        named = find_topic(bag, topic) if topic else None
        offered = [named] if topic else [k for k in kinds if not k.endswith("/remembered")]
        tracks, estimates, scans = (
            [k for k in offered if k and kinds.get(k) == kind] for kind in _DRAWN
        )
        if len(outputs := tracks or estimates) > 1:
            hint = "pass " + " or ".join(f"--topic {name}" for name in outputs)
            raise InputError(
                f"{'tracks' if tracks else 'estimates'} are on {' and '.join(outputs)}", hint=hint
            )
        if tracks or (scans and not estimates):
            scans = scans or [name for name, kind in kinds.items() if kind == messages.SCAN]
            return _several(bag, tracks + scans, targets_topic(bag, truth_topic), progress)
        return _single(bag, estimates, None if estimates else topic, truth_topic, progress)


def _several(
    bag: BagReader, topics: list[str], true: str | None, progress: Progress | None
) -> tuple[PlottedTracks, list[str]]:
    tracks, scans, frames = [], [], set()
    total = sum(bag.topics[name].messages for name in topics)
    for count, (name, time, message) in enumerate(bag.read(topics)):
        stamp, frame = messages.read_stamp(message.header.stamp) or time, message.header.frame_id
        if bag.topics[name].type == messages.TRACKS:
            frames |= {"", frame}
            tracks += [
                (stamp, t.id, t.estimate.point, t.estimate.predicted) for t in message.tracks
            ]
        else:
            angles = np.reshape([(d.azimuth, d.elevation) for d in message.detections], (-1, 2))
            scans.append((stamp, frame, from_angles(*angles.T)))
        if progress:
            progress(count / total)
    # In another frame than the tracks, a detection would need its sensor's mounting.
    scans = [scan for scan in scans if scan[1] in frames or not frames]
    detections = [(stamp, 0, point, False) for stamp, _, points in scans for point in points]
    truths = bag_truth(bag.path, true) if true else ()
    truth = [(each.stamp, *target, False) for each in truths for target in each.points.items()]
    notes = bag.notes + [f"{bag.path}: {_AS_RECORDED.format('detections')}"] * bool(detections)
    return assemble_tracks(tracks, truth, detections), notes


def _single(
    bag: BagReader,
    outputs: list[str],
    topic: str | None,
    truth_topic: str | None,
    progress: Progress | None,
) -> tuple[PlottedRun, list[str]]:
    estimates = [message for _, _, message in bag.read(outputs)]
    notes, recording = bag.notes, _recording(bag, topic, truth_topic, bool(estimates))
    if not (estimates or recording.sensors) and (topic or not recording.has_truth):
        cause = f"found no estimates or measurements{f' on {topic}' if topic else ''}"
        raise InputError(f"{cause}; {bag.describe_topics()}", hint=_hint(bag))
    records = list(recording.records(progress))
    sensor = next(iter(recording.sensors), None)
    is_up = sensor is not None and recording.settings.sensor[sensor].type == "imu"
    notes += [note for note in recording.notes if note not in notes]
    truths = [record.truth for record in records if record.truth]
    # In another frame than the estimates, a measurement would need its sensor's mounting.
    frames = {"", estimates[0].header.frame_id} if estimates else None
    observations = [
        (item.stamp or time, _direction(item))
        for time, item, _ in records
        if item and item.sensor == sensor and (frames is None or item.frame_id in frames)
    ]

    fields: dict[str, Array] = {}
    if estimates:
        stamps = [messages.read_stamp(message.header.stamp) for message in estimates]
        fields["estimate"] = _rows([normalized(tuple(message.point)) for message in estimates])
        fields["radius"] = np.array([message.radius for message in estimates])
        fields["measured"] = _rows(list(map(dict(observations).get, stamps)))
    else:
        stamps = [stamp for stamp, _ in observations or truths]
        fields["measured"] = _rows([point for _, point in observations])
    is_axis = bool(estimates) and estimates[0].state == "axis"
    fields["truth"] = _truth_at(stamps, truths, is_axis)
    if not any(np.isfinite(fields[key]).any() for key in fields.keys() - {"radius"}):
        raise InputError("no message holds a usable direction or quaternion")
    run, more = assemble_run(np.array(stamps, np.int64), fields, is_up)
    if run.measured is not None:
        more.append(_AS_RECORDED.format("measurements"))
    return replace(run, symmetric=is_axis), notes + [f"{bag.path}: {note}" for note in more]


def _recording(
    bag: BagReader, topic: str | None, truth_topic: str | None, has_estimates: bool
) -> BagRecording:
    """Open the measurements. A picture takes no parameters, so no hint offers any."""
    try:
        settings, notes = choose_settings(
            bag, {"bearing.topic": topic} if topic else {}, truth_topic
        )
        return BagRecording(bag, settings, truth_topic, [(text, "") for text, _ in notes])
    except InputError as error:
        if has_estimates:  # Such as from a cone's values, which are no directions to draw.
            return BagRecording(bag, Settings(), truth_topic)
        hint = _hint(bag) if "-p " in error.hint else error.hint
        raise InputError(error.cause, place=error.place, hint=hint) from error


def _hint(bag: BagReader) -> str:
    known = [
        f"--topic {each.topic}" for each in offers(bag) if each.rank < GUESSED and not each.config
    ]
    return f"pass {' or '.join(known[:4])}" if known else _FILTER_FIRST


def _direction(measurement: Measurement | Detection) -> Point | None:
    if isinstance(measurement, Measurement) and measurement.scan:
        return _direction(max(measurement.scan, key=lambda each: each.score or 0.0))
    azimuth, elevation = measurement.angles or (math.nan, None)
    if elevation is not None and math.isfinite(azimuth + elevation):
        return tuple(from_angles(azimuth, elevation).tolist())
    return normalized(measurement.vector or measurement.quaternion)


def _truth_at(stamps: list[int], truths: list[Truth], is_axis: bool) -> Array:
    """Match truths as ``hrdf filter`` does: at the same stamp, or between two that are close."""
    points = _rows([truth.point for truth in truths]) if truths else np.empty((0, 3))
    window = TruthWindow(points.shape[1], is_axis or points.shape[1] == 4)
    window.add(np.array([truth.stamp for truth in truths], np.int64), points)
    return window.at(np.array(stamps, np.int64))


def _rows(points: Sequence[Point | None]) -> Array:
    """Stack the points, with NaN for those that are missing or not like the first."""
    width = next((len(point) for point in points if point and len(point) in (3, 4)), 3)
    blank = (math.nan,) * width
    return np.array([point if point and len(point) == width else blank for point in points])
