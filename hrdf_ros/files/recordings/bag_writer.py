"""Write a recording or a run of the tracker as a bag."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from hrdf_ros.evaluation.records import Point, Record
from hrdf_ros.evaluation.replay import Item
from hrdf_ros.evaluation.run_table import RunTable
from hrdf_ros.evaluation.targets.crowd import Scene
from hrdf_ros.evaluation.targets.truth import TrueTargets
from hrdf_ros.files.bags.types import blank
from hrdf_ros.files.bags.writer import BagWriter, write_bag
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.carriers import carried, carrier
from hrdf_ros.files.messages.cdr import encode_estimate, encode_tracks
from hrdf_ros.files.recordings.bag import TRUTH_TOPIC
from hrdf_ros.files.recordings.writer import angle_pairs
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.tracking.estimates import StampedEstimate


def write_scene_messages(
    destination: Destination, settings: Settings, scenes: Iterable[tuple[int, Scene]]
) -> None:
    """Write each scene's true targets and its scan."""
    with write_bag(destination) as bag:
        for stamp, scene in scenes:
            _write_targets(bag, stamp, stamp, dict(scene.targets.items()), "base_link")
            scan = scene.measurement(settings.sensors[0], stamp, "base_link")
            _write_measurement(bag, stamp, scan, settings)


def write_messages(destination: Destination, settings: Settings, items: Iterable[Item]) -> None:
    """Write records, and the estimates or tracks among them."""
    frame = settings.frame_id or "base_link"
    with write_bag(destination) as bag:
        time = 0
        for item in items:
            if isinstance(item, StampedEstimate):
                bag.write_cdr("/hrdf/estimate", time, messages.ESTIMATE, encode_estimate(item))
            elif isinstance(item, Record):
                time, measurement, truth = item
                if truth:
                    world = settings.world_frame_id or "world"
                    _write_truth(bag, time, *truth, frame if len(truth.point) == 3 else world)
                if measurement:
                    _write_measurement(bag, time, measurement, settings)
            elif isinstance(item, TrueTargets):
                _write_targets(bag, time, *item)
            elif not isinstance(item, RunTable):
                bag.write_cdr("/hrdf/tracks", time, messages.TRACKS, encode_tracks(item))
                if settings.targets.give_remembered:
                    data = encode_tracks(item._replace(tracks=item.remembered))
                    bag.write_cdr("/hrdf/remembered", time, messages.TRACKS, data)


def _write_measurement(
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
    pairs = zip(points, angle_pairs(points.values()), strict=True)
    scan = tuple(Detection(angles, id=str(name)) for name, angles in pairs)
    truth = Measurement("", stamp, frame, scan=scan)
    message = messages.fill_measurement(blank(messages.SCAN), messages.SCAN, truth, blank)
    bag.write(TRUTH_TOPIC, time, message)


def _full_name(topic: str) -> str:
    """Resolve a topic as the node `hrdf` does in the root namespace."""
    return "/hrdf" + topic[1:] if topic.startswith("~") else "/" + topic.lstrip("/")
