"""Write a recording or a run of the tracker, as a table or as a bag, in constant memory."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.outcomes import COORDINATES, Outcomes
from hrdf_ros.evaluation.replay import Item
from hrdf_ros.evaluation.targets.crowd import Scene
from hrdf_ros.evaluation.targets.truth import TrueTargets
from hrdf_ros.evaluation.truth import Point, Record
from hrdf_ros.files.atomic import atomic_file
from hrdf_ros.files.bags.types import blank
from hrdf_ros.files.bags.writer import BagWriter, write_bag
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.carriers import carried, carrier
from hrdf_ros.files.messages.cdr import encode_estimate, encode_tracks
from hrdf_ros.files.recordings.bag import TRUTH_TOPIC
from hrdf_ros.files.tables.formatting import lines, seconds
from hrdf_ros.files.tables.stamps import Stamps
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import to_angles
from hrdf_ros.tracking.estimates import StampedEstimate

ESTIMATE_TOPIC, TRACKS_TOPIC, REMEMBERED_TOPIC = (
    "/hrdf/estimate",
    "/hrdf/tracks",
    "/hrdf/remembered",
)

Rows = Iterator[tuple[int, Sequence[object]]]

_SENSOR_COLUMNS = {
    "spherical": ("azimuth", "elevation"),
    "imu": ("gx", "gy", "gz", "ax", "ay", "az"),
    "magnetic_field": ("mx", "my", "mz"),
}


def write_recording(
    destination: Destination, settings: Settings, records: Iterable[Record]
) -> None:
    """Write a simulated recording, in which each stamp has the truth and then every sensor."""
    if destination.storage != "csv":
        _write_messages(destination, settings, records)
        return
    measured = [name for each in settings.sensor.values() for name in _SENSOR_COLUMNS[each.type]]
    true = COORDINATES[4] if settings.dimension == 4 else _SENSOR_COLUMNS["spherical"]
    write_table(destination, [*measured, *_prefixed("true", true)], _recording_rows(records))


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
            _write_targets(bag, stamp, stamp, dict(scene.targets.items()), "base_link")
            scan = scene.measurement(settings.sensors[0], stamp, "base_link")
            write_measurement(bag, stamp, scan, settings)


def write_run(destination: Destination, settings: Settings, run: Iterable[Item]) -> None:
    """Write what `Replay.run` yields: a table of its blocks, or a bag of its echo."""
    if destination.storage != "csv":
        _write_messages(destination, settings, run)
        return
    blocks = (item for item in run if isinstance(item, Outcomes))
    write_columns(destination, ((block.stamps, block.table()) for block in blocks))


def _prefixed(prefix: str, names: Iterable[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]


def _recording_rows(records: Iterable[Record]) -> Rows:
    for stamp, group in itertools.groupby(records, attrgetter("time")):
        measured: list[object] = []
        true: Point = ()
        for _, measurement, truth in group:
            if measurement:
                measured += measurement.angles or ()
                measured += (measurement.angular_velocity or ()) + (measurement.vector or ())
            elif truth and len(true := truth.point) == 3:
                x, y, z = true
                true = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
        yield stamp, (*measured, *true)


def _scene_rows(stamp: int, scene: Scene) -> Rows:
    truths = dict(zip(scene.targets, _angles(scene.targets.values()), strict=True))
    for angles, origin in zip(_angles(scene.detections), scene.origins, strict=True):
        yield stamp, (*angles, *((origin, *truths.pop(origin)) if origin else ("",) * 3))
    yield from ((stamp, ("", "", name, *angles)) for name, angles in truths.items())
    if not (scene.origins or scene.targets):
        yield stamp, ("",) * 5


def _angles(points: Iterable[Any]) -> list[tuple[float, float]]:
    azimuths, elevations = to_angles(np.reshape(list(points), (-1, 3)))
    return list(zip(azimuths.tolist(), elevations.tolist(), strict=True))


def write_table(
    destination: Destination, header: Sequence[str], rows: Iterable[tuple[int, Sequence[object]]]
) -> None:
    """Write rows of a stamp and values. The header is that of the values."""
    separator = _separator(destination)
    with atomic_file(destination.path) as file, io.TextIOWrapper(file, "utf-8") as stream:
        stream.write(separator.join(["t", *header]) + "\n")
        for stamp, values in rows:
            stream.write(separator.join([seconds(stamp), *map(str, values)]) + "\n")


def write_columns(
    destination: Destination, blocks: Iterable[tuple[Stamps, Mapping[str, NDArray[Any]]]]
) -> None:
    """Write blocks of stamps and the same named columns of numbers. NaN is an empty cell."""
    separator = _separator(destination)
    with atomic_file(destination.path) as file:
        for index, (stamps, columns) in enumerate(blocks):
            if not index:
                file.write(f"{separator.join(['t', *columns])}\n".encode())
            file.write(lines(stamps, list(columns.values()), separator))


def _separator(destination: Destination) -> str:
    return "\t" if destination.path.suffix.lower() == ".tsv" else ","


def _write_messages(destination: Destination, settings: Settings, items: Iterable[Item]) -> None:
    frame = settings.frame_id or "base_link"
    with write_bag(destination) as bag:
        time = 0
        for item in items:
            if isinstance(item, StampedEstimate):
                bag.write_cdr(ESTIMATE_TOPIC, time, messages.ESTIMATE, encode_estimate(item))
            elif isinstance(item, Record):
                time, measurement, truth = item
                if truth:
                    world = settings.world_frame_id or "world"
                    _write_truth(bag, time, *truth, frame if len(truth.point) == 3 else world)
                if measurement:
                    write_measurement(bag, time, measurement, settings)
            elif isinstance(item, TrueTargets):
                _write_targets(bag, time, *item)
            elif not isinstance(item, Outcomes):
                bag.write_cdr(TRACKS_TOPIC, time, messages.TRACKS, encode_tracks(item))
                if settings.targets.give_remembered:
                    data = encode_tracks(item._replace(tracks=item.remembered))
                    bag.write_cdr(REMEMBERED_TOPIC, time, messages.TRACKS, data)


def write_measurement(
    bag: BagWriter, time: int, measurement: Measurement, settings: Settings
) -> None:
    """Add a measurement on its sensor's topic, unless it is faulty."""
    if measurement.fault:
        return
    sensor = settings.sensor[measurement.sensor]
    kind = bag.types.get(_full_name(sensor.topic)) or carrier(measurement, sensor)
    for topic, message in carried(measurement, kind, settings, blank):
        bag.write(_full_name(topic), time, message)


def _write_truth(bag: BagWriter, time: int, stamp: int, point: Point, frame: str) -> None:
    message = blank(messages.VECTOR if len(point) == 3 else messages.QUATERNION)
    messages.fill_header(message.header, stamp, frame)
    messages.fill_coordinates(message.vector if len(point) == 3 else message.quaternion, point)
    bag.write(TRUTH_TOPIC, time, message)


def _write_targets(
    bag: BagWriter, time: int, stamp: int, points: Mapping[Hashable, Any], frame: str
) -> None:
    pairs = zip(points, _angles(points.values()), strict=True)
    scan = tuple(Detection(angles, id=str(name)) for name, angles in pairs)
    truth = Measurement("", stamp, frame, scan=scan)
    message = messages.fill_measurement(blank(messages.SCAN), messages.SCAN, truth, blank)
    bag.write(TRUTH_TOPIC, time, message)


def _full_name(topic: str) -> str:
    """Resolve a topic as the node `hrdf` does in the root namespace."""
    return "/hrdf" + topic[1:] if topic.startswith("~") else "/" + topic.lstrip("/")
