"""Write a recording or a run of several targets, as a table or as a bag, in constant memory."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hrdf_ros.evaluation.targets.crowd import Scene
from hrdf_ros.evaluation.targets.replay import ScanOutcome
from hrdf_ros.evaluation.truth import Record
from hrdf_ros.files.bags.types import blank
from hrdf_ros.files.bags.writer import BagWriter, write_bag
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import encode_estimate
from hrdf_ros.files.messages.tracks import encode_tracks
from hrdf_ros.files.recordings.bag import TRUTH_TOPIC
from hrdf_ros.files.recordings.writer import ESTIMATE_TOPIC, write_measurement, write_table
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import to_angles
from hrdf_ros.tracking.estimates import StampedEstimate

TRACKS_TOPIC = "/hrdf/tracks"

Rows = Iterator[tuple[int, Sequence[object]]]
_FRAME = "base_link"
_NO_POINT = ("", "", "")


def write_scenes(
    destination: Destination, settings: Settings, scenes: Iterable[tuple[int, Scene]]
) -> None:
    """Write a simulated crowd. A table has a row for each detection and each missed target."""
    if destination.storage == "csv":
        header = ["azimuth", "elevation", "true_id", "true_azimuth", "true_elevation"]
        write_table(destination, header, (row for each in scenes for row in _scene_rows(*each)))
        return
    with write_bag(destination) as bag:
        for stamp, scene in scenes:
            _write_truth(bag, stamp, stamp, _FRAME, dict(scene.targets.items()))
            scan = scene.measurement(settings.sensors[0], stamp, _FRAME)
            write_measurement(bag, stamp, scan, settings)


def write_track_run(
    destination: Destination,
    settings: Settings,
    run: Iterable[Record | StampedEstimate | ScanOutcome],
    has_truth: bool,
) -> None:
    """Write what `TargetReplay.run` yields: a table of the tracks, or a bag with all of it."""
    if destination.storage == "csv":
        header = "x y z azimuth elevation radius probability modes measured_x measured_y measured_z"
        header += " true_x true_y true_z error" * has_truth
        header += " wx wy wz id predicted existence" + " true_id" * has_truth
        scans = (item for item in run if isinstance(item, ScanOutcome))
        write_table(destination, header.split(), (row for s in scans for row in _track_rows(s)))
        return
    with write_bag(destination) as bag:
        time = 0
        for item in run:
            if isinstance(item, Record):
                time = item.time
                if item.measurement:
                    write_measurement(bag, time, item.measurement, settings)
            elif isinstance(item, ScanOutcome):
                if item.truth is not None:
                    _write_truth(bag, time, item.tracks.stamp, item.tracks.frame_id, item.truth)
                bag.write_cdr(TRACKS_TOPIC, time, messages.TRACKS, encode_tracks(item.tracks))
            else:
                bag.write_cdr(ESTIMATE_TOPIC, time, messages.ESTIMATE, encode_estimate(item))


def _scene_rows(stamp: int, scene: Scene) -> Rows:
    truths = dict(zip(scene.targets, _angles(scene.targets.values()), strict=True))
    for angles, origin in zip(_angles(scene.detections), scene.origins, strict=True):
        yield stamp, (*angles, *((origin, *truths.pop(origin)) if origin else _NO_POINT))
    yield from ((stamp, ("", "", name, *angles)) for name, angles in truths.items())
    if not (scene.origins or scene.targets):
        yield stamp, ("",) * 5


def _track_rows(outcome: ScanOutcome) -> Rows:
    for track in outcome.tracks.tracks:
        each = track.estimate
        values: list[object] = [*each.point, each.azimuth, each.elevation, each.radius]
        values += each.probability, each.modes, *(track.measured or _NO_POINT)
        ending = [*each.angular_velocity, track.id, int(each.predicted), track.existence]
        if outcome.truth is None:
            yield each.stamp, values + ending
        elif track.id in outcome.matches:
            name, error = outcome.matches[track.id]
            label = "" if name is None else name
            yield each.stamp, [*values, *outcome.truth[name], error, *ending, label]
        else:
            yield each.stamp, [*values, *_NO_POINT, "", *ending, ""]


def _write_truth(
    bag: BagWriter, time: int, stamp: int, frame: str, points: Mapping[Hashable, Any]
) -> None:
    pairs = zip(points, _angles(points.values()), strict=True)
    scan = tuple(Detection(angles, id=str(name)) for name, angles in pairs)
    truth = Measurement("", stamp, frame, scan=scan)
    message = messages.fill_measurement(blank(messages.SCAN), messages.SCAN, truth, blank)
    bag.write(TRUTH_TOPIC, time, message)


def _angles(points: Iterable[Any]) -> list[tuple[float, float]]:
    azimuths, elevations = to_angles(np.reshape(list(points), (-1, 3)))
    return list(zip(azimuths.tolist(), elevations.tolist(), strict=True))
