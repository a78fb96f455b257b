"""A bag as a recording: its topics matched to the sensors and to the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.truth import Point, Record, Truth, normalized
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import decode_measurement
from hrdf_ros.files.messages.frames import FrameTree
from hrdf_ros.files.recordings.settings import Content
from hrdf_ros.files.tables.table import Progress
from hrdf_ros.sensors.measurement import UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import from_angles

TRUTH_TOPIC = "/truth"
_TF_TYPE = "tf2_msgs/msg/TFMessage"

# Where each type of message keeps a true direction or orientation.
_TRUTH_FIELDS = {
    messages.SPHERICAL: "",
    messages.ESTIMATE: "",
    messages.VECTOR: "vector",
    messages.POINT: "point",
    messages.QUATERNION: "quaternion",
    messages.POSE: "pose.orientation",
    messages.IMU: "orientation",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "pose.pose.orientation",
    "geometry_msgs/msg/TransformStamped": "transform.rotation",
    "nav_msgs/msg/Odometry": "pose.pose.orientation",
}
# The type of sensor that a message is taken for where no config says.
_SENSOR_TYPES = {
    messages.SPHERICAL: "spherical",
    messages.VECTOR: "vector",
    messages.POINT: "point",
    messages.MAGNETIC_FIELD: "magnetic_field",
    messages.IMU: "imu",
    messages.QUATERNION: "quaternion",
    messages.POSE: "quaternion",
}
# Rounding leaves a quaternion far nearer to unit length than this.
_LENGTH_TOLERANCE = 0.1


class BagRecording:
    """See `Recording`."""

    def __init__(self, bag: BagReader, settings: Settings, truth_topic: str | None) -> None:
        self.settings = settings
        self._bag = bag
        self._notes: list[str] = []
        self._readers: dict[str, list[str]] = {}
        self._missing: list[str] = []
        self._bad_truths, self._first_bad_truth = 0, ""
        for name, sensor in settings.sensor.items():
            topic = find_topic(bag, sensor.topic)
            if topic is None or not bag.topics[topic].messages:
                self._missing.append(f"{sensor.topic!r} ({name}.topic)")
                continue
            accepted = messages.ACCEPTED_TYPES[sensor.type]
            if (found := bag.topics[topic].type) not in accepted:
                mend = (
                    f"; set {name}.type to {_SENSOR_TYPES[found]}" if found in _SENSOR_TYPES else ""
                )
                raise InputError(
                    f"{bag.path}: {topic} holds {found}, but {name}.type {sensor.type} reads "
                    f"{' or '.join(accepted)}{mend}"
                )
            if topic.lstrip("/") != sensor.topic.lstrip("/"):
                self._notes.append(f"{bag.path}: reading {topic} for the sensor {name}")
            self._readers.setdefault(topic, []).append(name)
        self.sensors = [name for names in self._readers.values() for name in names]
        self._truth_topic = _find_truth(bag, truth_topic)
        self.has_truth = self._truth_topic is not None

    @property
    def notes(self) -> list[str]:
        """See `Recording`."""
        notes = self._bag.notes + self._notes
        if self._missing and self.sensors:
            notes.append(self._describe_missing())
        if self._bad_truths:
            notes.append(
                f"{self._bag.path}: skipped {self._bad_truths} messages on {self._truth_topic} "
                f"that hold no direction or unit quaternion; the first {self._first_bad_truth}"
            )
        return notes

    def require_measurements(self) -> None:
        """See `Recording`."""
        if not self.sensors:
            raise InputError(self._describe_missing())

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """See `Recording`."""
        topics = {*self._readers, *filter(None, [self._truth_topic])}
        total = sum(self._bag.topics[topic].messages for topic in topics)
        self._bad_truths = 0
        for count, (topic, time, data) in enumerate(self._bag.read_cdr(topics)):
            kind = self._bag.topics[topic].type
            message = self._bag.decode(topic, data) if topic == self._truth_topic else None
            if message and (point := self._truth(message, kind)):
                stamp = messages.read_stamp(message.header.stamp) or time
                yield Record(time, truth=Truth(stamp, point))
            for name in self._readers.get(topic, ()):
                sensor_type = self.settings.sensor[name].type
                try:
                    measurement = decode_measurement(data, kind, name, sensor_type, time)
                except UnusableError:
                    self._bag.count_unreadable(topic)
                    break
                yield Record(time, measurement)
            if progress and count % 256 == 0:
                progress(count / max(total, 1))

    def mountings(self) -> dict[str, Point]:
        """See `Recording`. As in the node, the first transform that connects the frames counts."""
        bag, sensors, body = self._bag, self.settings.sensor, self.settings.frame_id
        wanted = [name for name in self.sensors if sensors[name].mounting_from_tf]
        if not wanted:
            return {}
        tf = [name for name, topic in bag.topics.items() if topic.type == _TF_TYPE]
        tree, found = FrameTree(), dict[str, Point]()
        frames = {name: sensors[name].frame_id for name in wanted}
        for topic, _, message in bag.read([*tf, *self._readers]) if tf else ():
            if topic in tf:
                tree.add(message)
            for name in frames.keys() - found.keys():
                if name in self._readers.get(topic, ()):
                    frames[name] = frames[name] or message.header.frame_id
                if frames[name] and (rotation := tree.rotation(frames[name], body)) is not None:
                    found[name] = tuple(rotation.tolist())
            if len(found) == len(wanted):
                return found
        name = next(name for name in wanted if name not in found)
        raise InputError(
            f"{bag.path}: {name}.mounting_from_tf is set, but no /tf_static or /tf in the bag "
            f"connects {frames[name] or 'its frame'} to {body}"
        )

    def _truth(self, message: Any, kind: str) -> Point | None:
        if kind == messages.SPHERICAL:
            angles = message.azimuth, message.elevation
            values = from_angles(*angles).tolist() if math.isfinite(sum(angles)) else [math.nan]
        elif kind == messages.ESTIMATE:
            values = message.point.tolist()
        else:
            field = attrgetter(_TRUTH_FIELDS[kind])(message)
            values = [getattr(field, name) for name in "xyzw" if hasattr(field, name)]
        length = math.hypot(*values)
        fits = len(values) == 3 or (len(values) == 4 and abs(length - 1.0) < _LENGTH_TOLERANCE)
        if fits and (point := normalized(tuple(values))):
            return point
        if not self._bad_truths:
            self._first_bad_truth = f"has the length {length:.3g}"
        self._bad_truths += 1
        return None

    def _describe_missing(self) -> str:
        return (
            f"{self._bag.path}: no messages on the topic {' or '.join(self._missing)}; "
            f"{self._bag.describe_topics()}; {self._describe_mend()}"
        )

    def _describe_mend(self) -> str:
        topics = self._bag.topics
        usable = [name for name in topics if topics[name].type in _SENSOR_TYPES]
        if usable := sorted({*usable} - {*self._readers, self._truth_topic}):
            name = next(name for name in self.settings.sensors if name not in self.sensors)
            accepted = messages.ACCEPTED_TYPES[self.settings.sensor[name].type]
            topic = min(usable, key=lambda topic: topics[topic].type not in accepted)
            return f"name the topic as in -p {name}.topic:={topic}"
        kinds = ", ".join(kind.rpartition("/")[2] for kind in _SENSOR_TYPES)
        return f"no {'other ' * bool(self.sensors)}topic has a sensor's type ({kinds})"


def bag_content(bag: BagReader, topic: str | None, truth_topic: str | None) -> Content:
    """What a bag offers on the named topic, or else on `measurement` or its only usable one."""
    truth, chosen = _find_truth(bag, truth_topic), find_topic(bag, topic or "measurement")
    usable = {
        name: _SENSOR_TYPES[found.type]
        for name, found in bag.topics.items()
        if found.type in _SENSOR_TYPES and found.messages
        # An Imu's own orientation can be the truth for its raw values.
        if name != truth or name == chosen or found.type == messages.IMU
    }
    fields = [name for name, kind in usable.items() if kind == "magnetic_field"]
    others = [name for name in usable if name not in fields] or fields
    if chosen is None and topic is None and len(others) == 1:
        chosen = others[0]
    if chosen and chosen in usable:
        return Content(usable[chosen], chosen, fields[0] if len(fields) == 1 else None)
    # A trajectory alone still says what the state is.
    if truth and _TRUTH_FIELDS[bag.topics[truth].type].endswith(("tation", "quaternion")):
        return Content("quaternion")
    return Content("spherical")


def find_topic(bag: BagReader, name: str) -> str | None:
    """A topic by its full name, or by a relative name in whichever namespace has it."""
    tail = "/" + name.removeprefix("~").lstrip("/")
    for exact in (tail, tail[1:]):
        if exact in bag.topics:
            return exact
    found = [topic for topic in bag.topics if topic.endswith(tail) and not name.startswith("/")]
    if len(found) > 1:
        raise InputError(f"{bag.path}: {name!r} may be {' or '.join(found)}; give the full name")
    return found[0] if found else None


def _find_truth(bag: BagReader, name: str | None) -> str | None:
    if name is None:
        usual = [
            topic
            for topic, found in bag.topics.items()
            if topic.endswith(TRUTH_TOPIC) and found.type in _TRUTH_FIELDS
        ]
        return usual[0] if len(usual) == 1 else TRUTH_TOPIC if TRUTH_TOPIC in usual else None
    topic = find_topic(bag, name)
    if topic is None:
        raise InputError(f"{bag.path}: no topic {name!r} (--truth-topic); {bag.describe_topics()}")
    if bag.topics[topic].type not in _TRUTH_FIELDS:
        names = ", ".join(kind.rpartition("/")[2] for kind in _TRUTH_FIELDS)
        raise InputError(
            f"{bag.path}: {topic} holds {bag.topics[topic].type}; truth is read from {names}"
        )
    return topic
