"""Stream messages from rosbag2 (sqlite3 or MCAP, compressed or split) and from ROS 1 bags."""

from __future__ import annotations

import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError, MissingPackageError, require
from hrdf_ros.files.bags.definitions import store_of
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.words import counted
from hrdf_ros.files.yaml_io import load_yaml

METADATA = "metadata.yaml"
_ZSTD = b"\x28\xb5\x2f\xfd"
_SIGNATURES = {b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap", b"#ROSBAG": ".bag"}
_BAG_FILE = re.compile(r"\.(db3|mcap|bag)(\.zstd?)?$", re.IGNORECASE)
_REPAIRS = {".mcap": "mcap recover", ".bag": "rosbag reindex", ".db3": "sqlite3 FILE .recover"}


class Topic(NamedTuple):
    """A topic's message type, its number of messages, and the bag's definition of the type."""

    type: str
    messages: int
    definition: str = ""


def is_bag(path: str | Path) -> bool:
    """Whether a recording is a bag and not a table, by its name or its first bytes."""
    path = Path(path)
    if path.is_dir() or path.name == METADATA or _BAG_FILE.search(path.name):
        return True
    return path.is_file() and _signature(path) is not None


def bag_files(path: Path) -> list[Path]:
    """The storage files that a bag's folder or metadata stands for. They may be links."""
    if path.name == METADATA:
        return _listed_files(path)
    return [file for file in (*path.glob("*"), *path.glob("*/*")) if _BAG_FILE.search(file.name)]


class BagReader:
    """A bag's topics and messages. Use it in a ``with`` block.

    Each storage file is read by itself, so a bag whose metadata is missing or stale still opens.
    Only one is open at a time. Compressed files are unpacked into the temporary folder.

    Attributes:
        topics: The topics by name.
        notes: What was assumed or skipped, for the user.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.topics: dict[str, Topic] = {}
        self._notes: list[str] = []
        self._unreadable: Counter[str] = Counter()
        self._parts: list[tuple[Path, Path]] = []
        self._stack = ExitStack()

    def __enter__(self) -> BagReader:
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hrdf-")))
            for number, file in enumerate(self._storage_files(self.path)):
                with _explained(file):
                    plain = _plain_file(file, scratch / str(number))
                    with _storage_reader(plain) as reader:
                        links = list(reader.connections)
                self._parts.append((file, plain))
                for link in links:
                    known = self.topics.get(link.topic, Topic(link.msgtype, 0, link.msgdef.data))
                    if known.type == link.msgtype:
                        self.topics[link.topic] = known._replace(
                            messages=known.messages + link.msgcount
                        )
                    else:
                        self._notes.append(
                            f"{file}: {link.topic} has two types; {link.msgtype} is left out"
                        )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped so far."""
        return self._notes + [
            f"{self.path}: skipped {counted(count, 'message')} on {topic}: not a valid "
            f"{self.topics[topic].type}"
            for topic, count in self._unreadable.items()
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
        for file, plain in self._parts:
            with _explained(file), _storage_reader(plain) as reader:
                links = [
                    link
                    for link in reader.connections
                    if link.topic in topics and link.msgtype == self.topics[link.topic].type
                ]
                is_ros1 = plain.suffix == ".bag"
                # To rosbags, no connections means all.
                for link, time, data in reader.messages(links) if links else ():
                    try:
                        if is_ros1:
                            store = store_of(link.msgtype, link.msgdef.data)
                            data = bytes(store.ros1_to_cdr(data, link.msgtype))
                        elif data[:4] == _ZSTD:  # CDR begins with a zero byte.
                            data = _zstd().decompress(data)
                    except (invalid, _zstd().ZstdError):
                        self.count_unreadable(link.topic)
                    else:
                        yield link.topic, time, data

    def _storage_files(self, path: Path) -> list[Path]:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if path.name == METADATA:
            return _listed_files(path)
        if not path.is_dir():
            return [path]
        if (path / METADATA).is_file():
            return _listed_files(path / METADATA)
        files = [file for file in path.iterdir() if file.is_file() and _BAG_FILE.search(file.name)]
        if len({re.sub(r"\d+", "", file.name.split(".")[0]) for file in files}) == 1:
            self._notes.append(f"{path}: no {METADATA}; reading its files in the order of names")
            return sorted(files, key=_natural_order)
        bags = sorted(files + [file.parent for file in path.glob(f"*/{METADATA}")])
        if len(bags) == 1:
            self._notes.append(f"{path}: reading the bag {bags[0].name} inside it")
            return self._storage_files(bags[0])
        if bags:
            names = ", ".join(bag.name for bag in bags)
            raise InputError(f"{path}: holds several bags ({names}); name one of them")
        raise InputError(f"{path}: not a bag: this folder has no {METADATA}, .db3 or .mcap file")


def _listed_files(metadata: Path) -> list[Path]:
    content = load_yaml(metadata)
    information = content.get("rosbag2_bagfile_information") if isinstance(content, dict) else None
    names = information.get("relative_file_paths") if isinstance(information, dict) else None
    if not isinstance(names, list) or not names:
        raise InputError(f"{metadata}: lists no files; `ros2 bag reindex` writes it anew")
    # Up to version 3, each path begins with the name that the folder had when it was recorded.
    files = [metadata.parent / re.split(r"[/\\]", str(name))[-1] for name in names]
    for file in files:
        if not file.is_file():
            raise InputError(f"{metadata}: lists {file.name}, which is missing")
    return files


def _natural_order(file: Path) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", file.name)]


def _signature(file: Path) -> str | None:
    with file.open("rb") as stream:
        head = stream.read(16)
    return next((suffix for mark, suffix in _SIGNATURES.items() if head.startswith(mark)), None)


def _plain_file(file: Path, scratch: Path) -> Path:
    """The file uncompressed, under a scratch name whose suffix suits its content."""
    require("rosbags")
    with file.open("rb") as stream:
        if stream.read(4) == _ZSTD:
            with _zstd().open(file) as packed, scratch.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        else:
            # rosbags goes by the suffix, and puts the path in a URI where ? and # mean more.
            scratch.symlink_to(file.resolve())
    suffix = _signature(scratch)
    if suffix is None:
        raise InputError(f"{file}: not a bag: it is empty, or neither sqlite3, MCAP nor ROS 1")
    log = Path(f"{file}-wal")
    if log.is_file() and log.stat().st_size:
        raise InputError(
            f"{file}: the recording was not closed, and its last messages are in {log.name}; "
            "stop the recorder, or mend the bag with `ros2 bag reindex`"
        )
    return scratch.rename(scratch.with_suffix(suffix))


def _storage_reader(file: Path) -> Any:
    if file.suffix != ".bag":
        return require("rosbags.rosbag2").Reader(file)
    from hrdf_ros.files.bags.ros1 import Ros1Reader

    return Ros1Reader(file)


def _zstd() -> ModuleType:
    return require("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@contextmanager
def _explained(file: Path) -> Iterator[None]:
    """Name the file in whatever error a damaged one causes inside the libraries."""
    try:
        yield
    except (InputError, MissingPackageError, PermissionError, MemoryError):
        raise
    except Exception as error:
        # The libraries know the file by its scratch name.
        cause = re.sub(r"\S*hrdf-\w+/\d+\.\w+'?", file.name, str(error) or type(error).__name__)
        repair = _REPAIRS.get(file.suffix)
        hint = f"; if it was cut short, `{repair}` may mend it" if repair else ""
        raise InputError(f"{file}: cannot be read as a bag ({cause.rstrip('.')}){hint}") from error
