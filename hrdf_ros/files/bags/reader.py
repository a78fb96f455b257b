"""Stream messages from rosbag2 (sqlite3 or MCAP, compressed or split) and from ROS 1 bags."""

from __future__ import annotations

import re
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError, located, require
from hrdf_ros.files.bags.folder import METADATA, list_bag, storage_suffix
from hrdf_ros.files.bags.mcap import McapFile
from hrdf_ros.files.bags.packing import ZSTD, unpack_file, unpacked
from hrdf_ros.files.bags.ros1 import Ros1File
from hrdf_ros.files.bags.sqlite import SqliteFile
from hrdf_ros.files.bags.storage import DamageError, Storage, scratch_folder
from hrdf_ros.files.bags.types import layout_of, store_of, typestore
from hrdf_ros.files.messages.layout import MessageLayout
from hrdf_ros.files.messages.messages import TF
from hrdf_ros.files.words import counted


class Topic(NamedTuple):
    """A topic's message type, its number of messages, and the bag's definition of the type."""

    type: str
    messages: int
    definition: str = ""

    @property
    def layout(self) -> MessageLayout:
        """Return the fields of its messages, or raise an InputError."""
        return layout_of(self.type, self.definition)


class BagReader:
    """Reads a bag's topics and messages, within a ``with`` block.

    Each storage file is read by itself, so a bag whose metadata is missing or stale still opens.
    Compressed files are unpacked into the temporary folder. Of a damaged bag, all that is intact
    is read, and the notes say what is lost.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.topics: dict[str, Topic] = {}
        self._foreign: dict[str, str] = {}  # the encodings of the topics that are not ROS's
        self._notes: list[str] = []
        self._unreadable: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()
        self._parts: dict[Path, Storage] = {}
        self._stack = ExitStack()

    def __enter__(self) -> BagReader:
        files, self._notes, promised = list_bag(self.path)
        failures = []
        with ExitStack() as stack:
            scratch = stack.enter_context(scratch_folder())
            for number, file in enumerate(files):
                try:
                    with located(file):
                        self._add_part(file, scratch / str(number))
                except (DamageError, sqlite3.DatabaseError, UnicodeDecodeError) as error:
                    failures.append(InputError(f"cannot be read as a bag ({error})", place=file))
            if not self._parts:
                raise failures[0]
            self._stack = stack.pop_all()
        self._notes += [f"{failure}; this part is left out" for failure in failures]
        found = sum(sum(part.counts.values()) for part in self._parts.values())
        if found < promised:
            self._notes.append(
                f"{self.path}: {promised - found:,} of the {promised:,} messages that {METADATA} "
                "lists are lost"
            )
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def notes(self) -> list[str]:
        """Return what was assumed or skipped so far."""
        notes = [f"{file}: {text}" for file, part in self._parts.items() for text in part.problems]
        for topic, count in sorted(self._lost.items()):
            share = f"{count:,} of the {self.topics[topic].messages:,}"
            notes.append(f"{self.path}: {share} messages on {topic} are lost")
        for topic, count in self._unreadable.items():
            skipped = f"skipped {counted(count, 'message')} on {topic}"
            notes.append(f"{self.path}: {skipped}: not a valid {self.topics[topic].type}")
        return self._notes + notes

    def describe_topics(self) -> str:
        """List the topics with their types and counts, for an error message."""
        listed = [
            f"{name} ({topic.type}, {counted(topic.messages, 'message')})"
            for name, topic in sorted(self.topics.items())
        ]
        listed += [f"{name} ({code}, not ROS messages)" for name, code in self._foreign.items()]
        return "the bag has " + (", ".join(listed) or "no topics")

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, time of recording and message, for standard types and our own."""
        for topic, time, data in self.read_cdr(topics):
            try:
                yield topic, time, typestore().deserialize_cdr(data, self.topics[topic].type)
            except require("rosbags.serde").SerdeError:
                self.count_unreadable(topic)

    def count_unreadable(self, topic: str) -> None:
        """Add a message to those that `notes` says were skipped."""
        self._unreadable[topic] += 1

    def read_cdr(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield what `read` does, for any type, with each message serialized as ROS 2 sends it."""
        self._unreadable.clear()
        invalid = require("rosbags.serde").SerdeError
        missing = Counter(
            {name: each.messages for name, each in self.topics.items() if name in topics}
        )
        for file, storage in self._parts.items():
            wanted = {k: each for k, each in storage.channels.items() if each.topic in topics}
            with located(file):
                for time, number, data in storage.messages(wanted):
                    topic, kind, encoding, definition = wanted[number]
                    missing[topic] -= 1
                    try:
                        if encoding == "ros1":
                            data = bytes(store_of(kind, definition).ros1_to_cdr(data, kind))
                        elif data[:4] == ZSTD:  # CDR begins with a zero byte.
                            data = unpacked(data, "zstd")
                    except (invalid, DamageError):
                        self.count_unreadable(topic)
                    else:
                        yield topic, time, data
        self._lost |= missing

    def _add_part(self, file: Path, scratch: Path) -> None:
        with file.open("rb") as stream:
            head = stream.read(len(ZSTD))
        plain = scratch if head == ZSTD else file
        if head == ZSTD and not unpack_file(file, plain):
            self._notes.append(f"{file}: its zstd data is cut short; it is unpacked up to there")
        # A file whose first block is lost is known only by its name.
        suffix = file.suffix if head == bytes(len(ZSTD)) else storage_suffix(plain)
        storage: Storage
        if suffix == ".db3":
            storage = SqliteFile(plain, scratch)
        elif suffix in (".mcap", ".bag"):
            storage = Ros1File(plain) if suffix == ".bag" else McapFile(plain)
        else:
            raise DamageError("it is empty, or neither sqlite3, MCAP nor ROS 1")
        if storage.problems and not any(map(storage.counts.get, storage.channels)):
            raise DamageError("it is damaged or cut short, and no message in it is intact")
        self._parts[file] = storage
        storage.channels = dict(self._readable_channels(file, storage))

    def _readable_channels(self, file: Path, storage: Storage) -> Iterator[tuple[int, Any]]:
        """Count a file's channels among the `topics`, and yield those that can be read."""
        for number, channel in storage.channels.items():
            name, kind = channel.topic, _ros2_name(channel.type)
            known = self.topics.get(name, Topic(kind, 0, channel.definition))
            if channel.encoding not in ("cdr", "ros1") or not kind:
                self._foreign[name] = channel.encoding
            elif known.type != kind:
                self._notes.append(f"{file}: {name} has two types; {kind} is left out")
            else:
                count = known.messages + storage.counts.get(number, 0)
                self.topics[name] = known._replace(messages=count)
                yield number, channel._replace(type=kind)


def _ros2_name(message_type: str) -> str:
    """Spell a type as ROS 2 does. The first tf had a name of its own for the same message."""
    name = re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", message_type.replace("::", "/"))
    return TF if name == "tf/msg/tfMessage" else name
