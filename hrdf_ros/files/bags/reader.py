"""Stream messages from rosbag2 (sqlite3 or MCAP, compressed or split) and from ROS 1 bags."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from hrdf_ros.errors import InputError, MissingPackageError, require
from hrdf_ros.files.bags.definitions import store_of
from hrdf_ros.files.bags.folder import BAG_FILE, METADATA, list_bag
from hrdf_ros.files.bags.packing import ZSTD, DamageError, LimitError, pieces, unpacked
from hrdf_ros.files.bags.scratch import scratch_folder, writing_in
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.words import counted

if TYPE_CHECKING:
    from hrdf_ros.files.bags.chunked import ChunkedFile
    from hrdf_ros.files.bags.sqlite import SqliteFile

_SIGNATURES = {b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap", b"#ROSBAG": ".bag"}


class UnreadableError(InputError):
    """Nothing can be had of a storage file."""


class _Part(NamedTuple):
    file: Path
    storage: ChunkedFile | SqliteFile
    is_ros1: bool


class Topic(NamedTuple):
    """A topic's message type, its number of messages, and the bag's definition of the type."""

    type: str
    messages: int
    definition: str = ""


def is_bag(path: str | Path) -> bool:
    """Whether a recording is a bag and not a table, by its name or its first bytes."""
    path = Path(path)
    if path.is_dir() or path.name == METADATA or BAG_FILE.search(path.name):
        return True
    return path.is_file() and _signature(path) is not None


def bag_files(path: Path) -> list[Path]:
    """The storage files that a bag's folder or metadata stands for. They may be links."""
    if path.name == METADATA:
        path = path.parent
    return [file for file in (*path.glob("*"), *path.glob("*/*")) if BAG_FILE.search(file.name)]


class BagReader:
    """A bag's topics and messages. Use it in a ``with`` block.

    Each storage file is read by itself, so a bag whose metadata is missing or stale still opens.
    Only one is open at a time. Compressed files are unpacked into the temporary folder. Of a
    damaged bag, all that is intact is read, and the notes say what is lost.

    Attributes:
        topics: The topics by name.
        notes: What was assumed or skipped, for the user.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.topics: dict[str, Topic] = {}
        self._notes: list[str] = []
        self._unreadable: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()
        self._parts: list[_Part] = []
        self._stack = ExitStack()

    def __enter__(self) -> BagReader:
        files, self._notes, promised = list_bag(self.path)
        failures = []
        with ExitStack() as stack:
            scratch = stack.enter_context(scratch_folder())
            for number, file in enumerate(files):
                try:
                    with _explained(file):
                        self._parts.append(self._open_part(file, scratch / str(number)))
                except UnreadableError as error:
                    failures.append(error)
            if not self._parts:
                raise failures[0]
            self._stack = stack.pop_all()
        self._notes += [f"{failure}; this part is left out" for failure in failures]
        found = sum(link.msgcount for part in self._parts for link in part.storage.connections)
        if found < promised:
            self._notes.append(
                f"{self.path}: {promised - found:,} of the {promised:,} messages that {METADATA} "
                "lists are lost"
            )
        for part in self._parts:
            self._add_topics(part)
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped so far."""
        return [
            *self._notes,
            *(f"{part.file}: {text}" for part in self._parts for text in part.storage.problems),
            *(
                f"{self.path}: {count:,} of the {self.topics[topic].messages:,} messages on "
                f"{topic} are lost"
                for topic, count in sorted(self._lost.items())
            ),
            *(
                f"{self.path}: skipped {counted(count, 'message')} on {topic}: not a valid "
                f"{self.topics[topic].type}"
                for topic, count in self._unreadable.items()
            ),
        ]

    def describe_topics(self) -> str:
        """The topics with their types and counts, for an error message."""
        listed = [
            f"{name} ({topic.type}, {counted(topic.messages, 'message')})"
            for name, topic in sorted(self.topics.items())
        ]
        return "the bag has " + (", ".join(listed) or "no topics")

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, time of recording and message, for topics of a standard type or one of ours."""
        for topic, time, data in self.read_cdr(topics):
            if message := self.decode(topic, data):
                yield topic, time, message

    def decode(self, topic: str, data: bytes) -> Any:
        """The message in a topic's bytes; None, and counted, if they are not valid."""
        try:
            return typestore().deserialize_cdr(data, self.topics[topic].type)
        except require("rosbags.serde").SerdeError:
            self.count_unreadable(topic)
            return None

    def count_unreadable(self, topic: str) -> None:
        """Add a message to those that `notes` says were skipped."""
        self._unreadable[topic] += 1

    def read_cdr(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """As `read`, with each message serialized as ROS 2 sends it."""
        self._unreadable.clear()
        invalid = require("rosbags.serde").SerdeError
        missing = Counter(
            {name: self.topics[name].messages for name in self.topics.keys() & topics}
        )
        for file, storage, is_ros1 in self._parts:
            links = [
                link
                for link in storage.connections
                if link.topic in topics and link.msgtype == self.topics[link.topic].type
            ]
            with _explained(file):
                # To rosbags, no connections means all.
                for link, time, data in storage.messages(links) if links else ():
                    missing[link.topic] -= 1
                    try:
                        if is_ros1:
                            store = store_of(link.msgtype, link.msgdef.data)
                            data = bytes(store.ros1_to_cdr(data, link.msgtype))
                        elif data[:4] == ZSTD:  # CDR begins with a zero byte.
                            data = unpacked(data, "zstd")
                    except (invalid, DamageError):
                        self.count_unreadable(link.topic)
                    else:
                        yield link.topic, time, data
        self._lost |= missing

    def _open_part(self, file: Path, scratch: Path) -> _Part:
        require("rosbags")
        from hrdf_ros.files.bags.mcap import McapFile
        from hrdf_ros.files.bags.ros1 import Ros1File
        from hrdf_ros.files.bags.sqlite import SqliteFile

        plain, problem = _plain_file(file, scratch)
        storage: ChunkedFile | SqliteFile
        if plain.suffix == ".db3":
            storage = SqliteFile(plain, file.resolve())
        else:
            storage = Ros1File(plain) if plain.suffix == ".bag" else McapFile(plain)
        if storage.problems and not any(link.msgcount for link in storage.connections):
            raise DamageError("it is damaged or cut short, and no message in it is intact")
        if problem:
            self._notes.append(f"{file}: {problem}; it is unpacked up to there")
        return _Part(file, storage, plain.suffix == ".bag")

    def _add_topics(self, part: _Part) -> None:
        for link in part.storage.connections:
            known = self.topics.get(link.topic, Topic(link.msgtype, 0, link.msgdef.data))
            if known.type == link.msgtype:
                self.topics[link.topic] = known._replace(messages=known.messages + link.msgcount)
            else:
                self._notes.append(
                    f"{part.file}: {link.topic} has two types; {link.msgtype} is left out"
                )


def _signature(file: Path) -> str | None:
    with file.open("rb") as stream:
        head = stream.read(16)
    return next((suffix for mark, suffix in _SIGNATURES.items() if head.startswith(mark)), None)


def _plain_file(file: Path, scratch: Path) -> tuple[Path, str]:
    """The file unpacked, under a scratch name whose suffix suits it; and why that fell short."""
    problem = ""
    with file.open("rb") as stream, writing_in(scratch.parent):
        head = stream.read(len(ZSTD))
        if head == ZSTD:
            stream.seek(0)
            problem = _unpack(stream, file.stat().st_size, scratch)
        else:
            # rosbags goes by the suffix, and puts the path in a URI where ? and # mean more.
            scratch.symlink_to(file.resolve())
    suffix = _signature(scratch)
    if suffix is None and head == bytes(len(ZSTD)) and file.suffix in (".mcap", ".bag"):
        suffix = file.suffix  # Its first block is lost.
    if suffix is None:
        cause = problem or "it is empty, or neither sqlite3, MCAP nor ROS 1"
        raise UnreadableError(f"{file}: not a bag: {cause}")
    return scratch.rename(scratch.with_suffix(suffix)), problem


def _unpack(packed: BinaryIO, size: int, target: Path) -> str:
    with target.open("wb") as plain:
        try:
            plain.writelines(pieces(packed, size, "zstd"))
        except EOFError:
            return "its zstd data is cut short"
        except LimitError as error:
            raise InputError(f"{error}; if it is a real bag, unpack it with `zstd -d`") from error
    return ""


@contextmanager
def _explained(file: Path) -> Iterator[None]:
    """Name the file in whatever error a damaged one causes inside the libraries."""
    try:
        yield
    except (UnreadableError, MissingPackageError, PermissionError, MemoryError):
        raise
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except Exception as error:
        # The libraries know the file by its scratch name.
        cause = re.sub(r"\S*hrdf-\w+/\d+[.\w]+'?", file.name, str(error) or type(error).__name__)
        raise UnreadableError(f"{file}: cannot be read as a bag ({cause.rstrip('.')})") from error
