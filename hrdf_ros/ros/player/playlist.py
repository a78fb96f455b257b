"""What `hrdf play` publishes of a bag or of a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Record
from hrdf_ros.files.bags.folder import is_bag
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.carriers import SCAN_TYPES, TF_TOPIC, carried, carrier
from hrdf_ros.files.recordings.bag import TRUTH_TOPIC, find_topic
from hrdf_ros.files.recordings.recording import Progress, Recording, open_recording
from hrdf_ros.files.recordings.settings import find_config
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.ros.message_types import blank, message_class
from hrdf_ros.ros.node.transforms import tf_message_class

# The running system has its own of these, and the two would mix.
_LEFT_OUT = ("clock", "rosout", "parameter_events", "estimate")
# That someone listens to these does not show that the node is up.
_BYSTANDERS = (TRUTH_TOPIC.lstrip("/"), "tf", "tf_static", "diagnostics")
_PREVIEW = 10_000  # records in which a table must show each of its topics


class Playlist(ABC):
    """Messages to publish, and their topics.

    Attributes:
        classes: Each topic's message class.
    """

    classes: dict[str, Any]

    @property
    def inputs(self) -> list[str]:
        """The topics that a node would listen to."""
        inputs = [topic for topic in self.classes if _base(topic) not in _BYSTANDERS]
        return inputs or list(self.classes)

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What was assumed or skipped so far."""

    @abstractmethod
    def messages(self, progress: Progress) -> Iterator[tuple[str, int, Any]]:
        """Topic, time of recording, and the message or its bytes."""


@contextmanager
def open_playlist(
    path: str,
    config: str | None,
    overrides: Sequence[str],
    table_options: TableOptions,
    topics: Sequence[str],
) -> Iterator[Playlist]:
    """Open a recording for playing: these topics of it, or else all that make sense."""
    if is_bag(path) and table_options == TableOptions():  # `open_recording` refuses the others.
        with BagReader(path) as bag:
            names = {}
            if config or overrides:
                settings = load_config(find_config(config) if config else None, overrides)
                names = {find_topic(bag, s.topic): s.topic for s in settings.sensor.values()}
            yield _BagPlaylist(bag, topics, names)
    else:
        with open_recording(path, config, overrides, table_options) as recording:
            yield _TablePlaylist(path, recording, topics)


class _BagPlaylist(Playlist):
    def __init__(
        self, bag: BagReader, wanted: Sequence[str], renamed: Mapping[str | None, str]
    ) -> None:
        self._bag = bag
        self._topics: dict[str, str] = {}  # from the bag's names to those published
        self._notes = []
        present = [name for name, topic in bag.topics.items() if topic.messages]
        names = _chosen(present, wanted, f"{bag.path}", bag.describe_topics())
        self.classes = {}
        for name in names:
            kind = bag.topics[name].type
            if not wanted and _base(name) in _LEFT_OUT:
                self._notes.append(f"{bag.path}: leaving out {name}; --topic {name} plays it")
            elif found := message_class(kind):
                self._topics[name] = renamed.get(name, name)
                self.classes[self._topics[name]] = found
            elif wanted:
                raise InputError(f"{bag.path}: {name} holds {kind}, which is not installed")
            else:
                self._notes.append(f"{bag.path}: leaving out {name}: {kind} is not installed")
        if not self.classes:
            raise InputError(f"{bag.path}: nothing to play; {bag.describe_topics()}")

    @property
    def notes(self) -> list[str]:
        return self._notes + self._bag.notes

    def messages(self, progress: Progress) -> Iterator[tuple[str, int, Any]]:
        total = sum(self._bag.topics[name].messages for name in self._topics)
        for count, (topic, time, data) in enumerate(self._bag.read_cdr(self._topics)):
            progress(count / total)
            yield self._topics[topic], time, bytes(data)


class _TablePlaylist(Playlist):
    def __init__(self, path: str, recording: Recording, wanted: Sequence[str]) -> None:
        recording.require_measurements()
        for name in recording.sensors:
            if recording.settings.sensor[name].fields.value:
                raise InputError(
                    f"{path}: a table is played as standard messages, which {name}.fields does "
                    "not describe; use a config without it, for the node too"
                )
        self._recording = recording
        self._types: dict[str, str] = {}
        for record in islice(recording.records(), _PREVIEW):
            topic, kind = self._topic(record), self._type(record)
            if topic not in self._types or kind in SCAN_TYPES:
                self._types[topic] = kind
            if record.measurement and record.measurement.rotation:
                tf_message_class("fixed_frame_id")
                self._types[TF_TOPIC] = messages.TF
        names = _chosen(list(self._types), wanted, path, f"it has {', '.join(self._types)}")
        self.classes = {name: message_class(self._types[name]) for name in names}

    @property
    def notes(self) -> list[str]:
        return self._recording.notes

    def messages(self, progress: Progress) -> Iterator[tuple[str, int, Any]]:
        for record in self._recording.records(progress):
            if (topic := self._topic(record)) not in self.classes:
                continue
            kind, settings = self._types[topic], self._recording.settings
            if record.measurement is not None:
                for name, message in carried(record.measurement, kind, settings, blank):
                    if name in self.classes:
                        yield name, record.time, message
            elif record.truth is not None:
                message = blank(kind)
                messages.fill_header(message.header, record.truth.stamp, "")
                field = message.vector if kind == messages.VECTOR else message.quaternion
                messages.fill_coordinates(field, record.truth.point)
                yield topic, record.time, message

    def _topic(self, record: Record) -> str:
        if record.measurement is None:
            return TRUTH_TOPIC.lstrip("/")
        return self._recording.settings.sensor[record.measurement.sensor].topic

    def _type(self, record: Record) -> str:
        if record.measurement is not None:
            sensor = self._recording.settings.sensor[record.measurement.sensor]
            return carrier(record.measurement, sensor)
        return (
            messages.VECTOR
            if record.truth and len(record.truth.point) == 3
            else messages.QUATERNION
        )


def _chosen(present: list[str], wanted: Sequence[str], path: str, content: str) -> list[str]:
    by_name = {name.lstrip("/"): name for name in present}
    for name in wanted:
        if name.lstrip("/") not in by_name:
            raise InputError(f"{path}: no messages on the topic {name!r} (--topic); {content}")
    return [by_name[name.lstrip("/")] for name in wanted] or present


def _base(topic: str) -> str:
    return topic.rpartition("/")[2]
