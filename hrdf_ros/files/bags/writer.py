"""Write rosbag2 bags that `ros2 bag play` takes on Humble and on every later release."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.atomic import atomic_path
from hrdf_ros.files.bags.folder import METADATA
from hrdf_ros.files.bags.storage import scratch_folder, writing_in
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.yaml_io import dump_yaml, load_yaml
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND

# Version 9 turned each topic's QoS profiles from text into a list, which Humble cannot parse.
_VERSION = 8
_INFORMATION = "rosbag2_bagfile_information"


class BagWriter:
    """Takes messages in the order of time, and files them in parts. Make it with `write_bag`.

    Attributes:
        types: The message type of each topic so far.
    """

    def __init__(self, destination: Destination, folder: Path) -> None:
        self._destination, self._folder = destination, folder
        self.types: dict[str, str] = {}
        self._parts: list[Path] = []
        self._links: dict[str, Any] = {}
        self._part_start: int | None = None
        self._time = 0
        self._writer = self._open_part()

    def write(self, topic: str, time: int, message: Any) -> None:
        """Add a message, recorded at ``time`` in nanoseconds."""
        for stamped in getattr(message, "transforms", [message]):
            if hasattr(stamped, "header"):
                self._check_time(stamped.header.stamp.sec * SECOND, -LAST_STAMP - 1)
        kind = message.__msgtype__
        self.write_cdr(topic, time, kind, typestore().serialize_cdr(message, kind))

    def _check_time(self, time: int, earliest: int = 0) -> None:
        """Refuse a time that a bag cannot hold."""
        if not earliest <= time <= LAST_STAMP:
            raise InputError(
                f"a bag cannot hold the time {time / 1e9:g} s, only those from 0 to the year 2038",
                place=self._destination.path,
                hint="write a .csv file",
            )

    def write_cdr(self, topic: str, time: int, message_type: str, data: bytes) -> None:
        """Add a message that is serialized."""
        self._check_time(time)
        # Players sort by this time, so it must not go back where the stamps do.
        self._time = time = max(time, self._time)
        split = self._destination.split
        if self._part_start is None:
            self._part_start = time
        elif split is not None and time - self._part_start >= split * 1e9:
            self._writer.close()
            self._writer, self._part_start = self._open_part(), time
        if topic not in self._links:
            link = self._writer.add_connection(topic, message_type, typestore=typestore())
            self._links[topic], self.types[topic] = link, message_type
        self._writer.write(self._links[topic], time, data)

    def _open_part(self) -> Any:
        rosbag2, destination = require("rosbags.rosbag2"), self._destination
        self._parts.append(self._folder / f"part_{len(self._parts)}")
        plugin = rosbag2.StoragePlugin[destination.storage.upper()]
        writer = rosbag2.Writer(self._parts[-1], version=_VERSION, storage_plugin=plugin)
        if destination.compress:
            mode = "STORAGE" if destination.storage == "mcap" else "FILE"
            writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
        writer.open()
        self._links = {}
        return writer

    def abort(self) -> None:
        """Close the open file, unfinished."""
        with suppress(OSError, sqlite3.Error):  # The error that ended the writing says more.
            self._writer.abort()

    def finish(self, target: Path) -> None:
        """Close the last part, and gather all parts at ``target``."""
        self._writer.close()
        parts = [load_yaml(part / METADATA)[_INFORMATION] for part in self._parts]
        files = [
            folder / part["relative_file_paths"][0]
            for folder, part in zip(self._parts, parts, strict=True)
        ]
        if self._destination.is_bare:
            shutil.move(files[0], target)
            return
        target.mkdir()
        for file in files:
            shutil.move(file, target / file.name)
        dump_yaml(target / METADATA, {_INFORMATION: _joined(parts)})


@contextmanager
def write_bag(destination: Destination) -> Iterator[BagWriter]:
    """Yield a writer; the bag appears, whole, when the block ends without an error."""
    with atomic_path(destination.path) as draft, scratch_folder() as scratch:
        # rosbags puts the path in a URI, where ?, # and % mean more, so it gets a plain alias.
        alias, parts = scratch / "parts", tempfile.mkdtemp(dir=draft.parent)
        with writing_in(scratch):
            alias.symlink_to(parts)
        try:
            writer = BagWriter(destination, alias)
            try:
                yield writer
            except BaseException:
                writer.abort()
                raise
            writer.finish(draft)
        except sqlite3.OperationalError as error:
            raise InputError(f"{destination.path}: cannot write here: {error}") from error


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Join the metadata of the parts into that of one bag."""
    topics: dict[str, dict[str, Any]] = {}
    for part in parts:
        for entry in part["topics_with_message_count"]:
            name = entry["topic_metadata"]["name"]
            total = topics.setdefault(name, {**entry, "message_count": 0})
            total["message_count"] += entry["message_count"]
    first, last = (
        part["starting_time"]["nanoseconds_since_epoch"] for part in (parts[0], parts[-1])
    )
    return {
        **parts[0],
        "duration": {"nanoseconds": last - first + parts[-1]["duration"]["nanoseconds"]},
        "message_count": sum(part["message_count"] for part in parts),
        "topics_with_message_count": list(topics.values()),
        "relative_file_paths": [part["relative_file_paths"][0] for part in parts],
        "files": [part["files"][0] for part in parts],
    }
