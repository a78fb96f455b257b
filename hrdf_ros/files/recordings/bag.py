"""A bag as a recording: its topics matched to the sensors and to the truth."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hrdf_ros.errors import InputError, with_hint
from hrdf_ros.evaluation.records import Point, Record, Truth
from hrdf_ros.evaluation.truth import normalized
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.files.messages.transform_queue import TransformQueue
from hrdf_ros.files.messages.unpacker import group_reader
from hrdf_ros.files.recordings import offers
from hrdf_ros.files.tables.table import Progress
from hrdf_ros.sensors.measurement import SECOND, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.paths import Path, show_path
from hrdf_ros.sphere.geometry import from_angles

TRUTH_TOPIC = "/truth"

# How the paths begin at which each type of message keeps a true orientation, or else direction.
_TRUTH_FIELDS = {
    messages.SPHERICAL: ("azimuth", "elevation"),
    messages.ESTIMATE: ("point[",),
    **{kind: (f"{turn or vector}.",) for kind, (vector, turn) in messages.PARTS.items()},
}
del _TRUTH_FIELDS[messages.POSES], _TRUTH_FIELDS[messages.MAGNETIC_FIELD]
_STAMP = [("header", "stamp", "sec"), ("header", "stamp", "nanosec")]
_TF_NAME = re.compile(r"(.*/|)tf(?:_static)?")
_MOST_OFFERS = 3  # in a question
# Rounding leaves a quaternion far nearer to unit length than this.
_LENGTH_TOLERANCE = 0.1


class BagRecording:
    """The `Recording` in a bag. Each of ``notes`` is a choice made for it, and a hint on that."""

    def __init__(
        self,
        bag: BagReader,
        settings: Settings,
        truth_topic: str | None,
        notes: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.settings = settings
        self._bag = bag
        self._notes = [f"{bag.path}: {with_hint(*note)}" for note in notes]
        self._readers: dict[str, list[Decoder]] = {}
        self._cameras: dict[str, list[str]] = {}  # the sensors that each CameraInfo topic serves
        self._missing: list[str] = []
        self._bad_truths, self._first_bad_truth = 0, ""
        self._truth_topic = find_truth(bag, truth_topic)
        self._any_truth = self._truth_topic or targets_topic(bag, truth_topic)
        self.has_truth = self._truth_topic is not None
        for name, sensor in settings.sensor.items():
            topic = find_topic(bag, sensor.topic, f"-p {name}.topic:=")
            if topic is None or not bag.topics[topic].messages:
                self._missing.append(f"{sensor.topic!r} ({name}.topic)")
                continue
            self._readers.setdefault(topic, []).append(self._decoder(name, topic))
            if topic.lstrip("/") != sensor.topic.lstrip("/"):
                self._notes.append(f"{bag.path}: reading {topic} for the sensor {name}")
            if sensor.fields.pixel:
                self._cameras.setdefault(self._find_camera(name), []).append(name)
        self.sensors = [each.name for readers in self._readers.values() for each in readers]

    def _decoder(self, name: str, topic: str) -> Decoder:
        bag = self._bag
        try:
            return Decoder(bag.topics[topic].layout, self.settings, name)
        except InputError as error:
            mend = self._describe_offers(name, [o for o in offers.offers(bag) if o.topic == topic])
            cause = f"{topic} holds {bag.topics[topic].type}, but {error}"
            raise InputError(cause, place=bag.path, hint=mend) from error

    def _find_camera(self, name: str) -> str:
        bag, wanted = self._bag, self.settings.sensor[name].camera_info
        cameras = sorted(k for k, topic in bag.topics.items() if topic.type == messages.CAMERA_INFO)
        if (topic := find_topic(bag, wanted, f"-p {name}.camera_info:=")) in cameras:
            return str(topic)
        hints = " or ".join(offers.flags(name, {"camera_info": each}) for each in cameras)
        cause = (
            f"pixels need a CameraInfo, and there is none on {wanted!r}; {bag.describe_topics()}"
        )
        raise InputError(cause, place=bag.path, hint=hints and f"pass {hints}")

    @property
    def notes(self) -> list[str]:
        """Return what was assumed or skipped so far."""
        notes = self._bag.notes + self._notes
        if self._missing and self.sensors:
            notes.append(str(self._missing_error()))
        if self._bad_truths:
            notes.append(
                f"{self._bag.path}: skipped {self._bad_truths} messages on {self._truth_topic} "
                f"that hold no direction or unit quaternion; the first {self._first_bad_truth}"
            )
        return notes

    def require_measurements(self) -> None:
        """Raise an InputError that says what it has, if no sensor is in it."""
        if not self.sensors:
            raise self._missing_error()

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """Yield the records from the start."""
        bag, queue = self._bag, TransformQueue(self.settings)
        context = {*self._cameras, *(self._tf_topics() if self.settings.fixed_frame_id else ())}
        topics = {*self._readers, *context, *filter(None, [self._truth_topic])}
        total = sum(bag.topics[topic].messages for topic in topics)
        if self._truth_topic:
            read_truth = group_reader(
                bag.topics[self._truth_topic].layout, [_STAMP, _truth_paths(bag, self._truth_topic)]
            )
        self._bad_truths = time = 0
        for count, (topic, time, data) in enumerate(bag.read_cdr(topics)):
            if queue.sensors:  # What has waited too long does not get what comes now.
                yield from (Record(time, each) for each in queue.release(time))
            try:
                if topic == self._truth_topic:
                    (seconds, nanoseconds), values = read_truth(data)
                    if point := self._truth(values):
                        yield Record(
                            time, truth=Truth(seconds * SECOND + nanoseconds or time, point)
                        )
                if topic in context:
                    self._inform(queue, topic, data)
                for decoder in self._readers.get(topic, ()):
                    measurement = decoder.decode(data, time)
                    if decoder.name in queue.sensors:
                        queue.add(measurement)
                    else:
                        yield Record(time, measurement)
            except UnusableError:
                bag.count_unreadable(topic)
            if queue.sensors:
                yield from (Record(time, each) for each in queue.release(time))
            if progress and count % 256 == 0:
                progress(count / max(total, 1))
        yield from (Record(time, each) for each in queue.release(None))

    blocks = records

    def mountings(self) -> dict[str, Point]:
        """Return the rotation of each sensor with `mounting_from_tf`.

        As in the node, the first transform that connects the frames counts.
        """
        bag, settings = self._bag, self.settings
        wanted = [name for name in self.sensors if settings.sensor[name].mounting_from_tf]
        if not wanted:
            return {}
        tf, queue, found = (self._tf_topics(), TransformQueue(settings), dict[str, Point]())
        heard = {name: Measurement(name, 0) for name in wanted}
        for topic, time, data in bag.read_cdr([*tf, *self._readers]) if tf else ():
            with suppress(UnusableError):
                if topic in tf:
                    self._inform(queue, topic, data)
                for decoder in self._readers.get(topic, ()):
                    if decoder.name in heard and not heard[decoder.name].frame_id:
                        heard[decoder.name] = decoder.decode(data, time)
            for name in heard.keys() - found.keys():
                if rotation := queue.mounting(heard[name])[1]:
                    found[name] = rotation
            if len(found) == len(wanted):
                return found
        name = next(name for name in wanted if name not in found)
        raise InputError(
            f"{bag.path}: {name}.mounting_from_tf is set, but no /tf_static or /tf in the bag "
            f"connects {queue.mounting(heard[name])[0] or 'its frame'} to {settings.frame_id}"
        )

    def _tf_topics(self) -> list[str]:
        """Return tf and tf_static of the sensors' namespaces, or of the only one with them."""
        typed = [name for name, topic in self._bag.topics.items() if topic.type == messages.TF]
        spaces = {name: found[1] for name in typed if (found := _TF_NAME.fullmatch(name))}
        own = [k for k, space in spaces.items() if any(t.startswith(space) for t in self._readers)]
        used = own or ([*spaces] if len({*spaces.values()}) == 1 else [])
        note = f"{self._bag.path}: read tf from {', '.join(used) or 'no topic'}, and not from "
        note += ", ".join(name for name in typed if name not in used)
        if len(used) < len(typed) and note not in self._notes:
            self._notes.append(note)
        return used

    def _inform(self, queue: TransformQueue, topic: str, data: bytes) -> None:
        layout = self._bag.topics[topic].layout
        if topic not in self._cameras:
            queue.add_transforms(layout, data, topic.endswith("tf_static"))
        for name in self._cameras.get(topic, ()):
            queue.add_calibration(name, layout, data)

    def _truth(self, values: Sequence[float]) -> Point | None:
        if len(values) == 2:
            values = from_angles(*values).tolist() if math.isfinite(sum(values)) else [math.nan]
        length = math.hypot(*values)
        fits = len(values) == 3 or (len(values) == 4 and abs(length - 1.0) < _LENGTH_TOLERANCE)
        if fits and (point := normalized(tuple(values))):
            return point
        if not self._bad_truths:
            self._first_bad_truth = f"has the length {length:.3g}"
        self._bad_truths += 1
        return None

    def _missing_error(self) -> InputError:
        cause = (
            f"no messages on the topic {' or '.join(self._missing)}; {self._bag.describe_topics()}"
        )
        return InputError(cause, place=self._bag.path, hint=self._describe_mend())

    def _describe_mend(self) -> str:
        bag, taken = self._bag, {*self._readers, self._any_truth}
        name = next(name for name in self.settings.sensors if name not in self.sensors)
        free = sorted(k for k, topic in bag.topics.items() if topic.messages and k not in taken)
        fitting = [topic for topic in free if offers.fits(bag, topic, self.settings, name)]
        found = [offer for offer in offers.offers(bag) if offer.topic not in (*taken, *fitting)]
        found = [*(offers.Offer(topic, offers.PLAIN, {}) for topic in fitting), *found]
        if mend := self._describe_offers(name, found[:1] if self.sensors else found):
            return mend
        kinds = ", ".join(kind.rpartition("/")[2] for kind in messages.SENSOR_TYPES)
        return (
            f"no {'other ' * bool(self.sensors or found)}topic suits this sensor; it reads "
            f"{kinds} by its type, and any other message by its fields"
        )

    def _describe_offers(self, name: str, found: list[offers.Offer]) -> str:
        """Offer the flags that make a sensor read each, as far as the other settings allow that."""
        before, hints = self.settings.to_parameters(), []
        paths = self.settings.sensor[name].fields
        cleared = {f"fields.{k}": "" for k, value in vars(paths).items() if isinstance(value, str)}
        for offer in found[:_MOST_OFFERS]:
            wanted = {"topic": offer.topic}
            if offer.parameters:
                wanted |= {key: "" for key in cleared if before[f"{name}.{key}"]}
                wanted |= offers.examined(self._bag, offer).parameters
            with suppress(InputError):
                Settings.from_parameters(before | {f"{name}.{k}": v for k, v in wanted.items()})
                hints.append(offers.flags(name, wanted))
        return f"pass {' or '.join(hints)}" if hints else ""


def is_true_orientation(bag: BagReader, topic: str) -> bool:
    """Tell whether a topic of truth holds orientations."""
    return len(_truth_paths(bag, topic)) == 4


def _truth_paths(bag: BagReader, topic: str) -> list[Path]:
    starts = _TRUTH_FIELDS[bag.topics[topic].type]
    return [
        path for path, _ in bag.topics[topic].layout.leaves() if show_path(path).startswith(starts)
    ]


def find_topic(bag: BagReader, name: str, flag: str = "--topic ") -> str | None:
    """Find a topic by its full name, or by a relative name in whichever namespace has it."""
    tail = "/" + name.removeprefix("~").lstrip("/")
    for exact in (tail, tail[1:]):
        if exact in bag.topics:
            return exact
    found = [topic for topic in bag.topics if topic.endswith(tail) and not name.startswith("/")]
    if len(found) > 1:
        flags = (flag + each for each in found)
        cause = f"{name!r} may be {' or '.join(found)}"
        raise InputError(cause, place=bag.path, hint=f"pass {' or '.join(flags)}")
    return found[0] if found else None


def find_truth(bag: BagReader, name: str | None) -> str | None:
    """Find the topic of that name, or else the usual one if the bag has it."""
    if name is None:
        usual = [
            topic
            for topic, found in bag.topics.items()
            if topic.endswith(TRUTH_TOPIC) and found.type in _TRUTH_FIELDS
        ]
        return usual[0] if len(usual) == 1 else TRUTH_TOPIC if TRUTH_TOPIC in usual else None
    topic = find_topic(bag, name, "--truth-topic ")
    if topic is None:
        raise InputError(f"{bag.path}: no topic {name!r} (--truth-topic); {bag.describe_topics()}")
    if targets_topic(bag, name):
        return None  # That of several targets has a reader of its own.
    if bag.topics[topic].type not in _TRUTH_FIELDS:
        names = ", ".join(kind.rpartition("/")[2] for kind in _TRUTH_FIELDS)
        raise InputError(
            f"{bag.path}: {topic} holds {bag.topics[topic].type}; truth is read from {names}"
        )
    return topic


def targets_topic(bag: BagReader, name: str | None) -> str | None:
    """Find the topic of truth, if it holds several targets."""
    topic = find_topic(bag, name or TRUTH_TOPIC, "--truth-topic ")
    return topic if topic and bag.topics[topic].type in (messages.SCAN, messages.TRACKS) else None
