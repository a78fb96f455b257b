"""The records of a ROS 1 bag."""

from __future__ import annotations

import re
import struct
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.chunked import ChunkedFile, FileRecord, Kind, Span
from hrdf_ros.files.bags.packing import unpacked
from hrdf_ros.files.bags.storage import Channel, DamageError
from hrdf_ros.sensors.measurement import SECOND

_LENGTH = struct.Struct("<I").unpack_from
_MESSAGE, _BAG_HEADER, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\3", b"\5", b"\6", b"\7"
_KINDS = {_BAG_HEADER: Kind.OTHER, b"\4": Kind.OTHER, _CHUNK_INFO: Kind.END}


class Ros1File(ChunkedFile):
    """Reads a bag of format 2.0."""

    _MAGIC_SIZE = len(b"#ROSBAG V2.0\n")
    # The length of the record's head, and of its first field, before that field's name.
    _LANDMARK = re.compile(
        rb"[\x01-\xff](?=[\x00-\xff]\x00\x00[\x01-\xff]\x00\x00\x00"
        rb"(?:op|conn|time|topic|compression|size|ver|count|chunk_pos)=)"
    )

    def _read_index(self, data: Any) -> None:
        header = _head(data, self._MAGIC_SIZE)[0]
        if header.get(b"encryptor"):
            raise InputError("it is encrypted", hint="`rosbag decrypt` undoes that")
        (start,) = struct.unpack("<Q", header[b"index_pos"])
        chunks = []
        for record in self._index_records(data, start) if start else ():
            if record.kind is Kind.END:
                fields = _head(data, record.start)[0]
                counts = dict(struct.iter_unpack("<II", data[record.body : record.end]))
                (place,) = struct.unpack("<Q", fields[b"chunk_pos"])
                chunks.append((place, _time(fields[b"start_time"]), counts))
        for place, time, counts in sorted(chunks, key=lambda chunk: -chunk[0]):
            self._spans.insert(0, Span(place, start, time, counts))
            start = place
            for number, count in counts.items():
                self.counts[number] += count
        (promised,) = _LENGTH(header[b"chunk_count"])
        if not 0 < promised == len(chunks) or self.counts.keys() - self.channels.keys():
            raise DamageError("the index is incomplete")

    def _record(self, data: Any, start: int) -> FileRecord | None:
        try:
            fields, body, end = _head(data, start)
            op = fields[b"op"]
            if op == _MESSAGE:
                channel, time = _LENGTH(fields[b"conn"])[0], _time(fields[b"time"])
                return FileRecord(Kind.MESSAGE, start, body, end, channel, time)
            if op == _CHUNK:
                # The recorder writes a chunk's length last. Packed data then runs to the cut.
                is_open = fields[b"compression"] != b"none" and end == body
                return FileRecord(Kind.CHUNK, start, body, len(data) + 1 if is_open else end)
            return FileRecord(
                Kind.DEFINITION if op == _CONNECTION else _KINDS[op], start, body, end
            )
        except (struct.error, KeyError):
            return None

    def _content(self, data: Any, chunk: FileRecord) -> tuple[bytes, bool]:
        method = _head(data, chunk.start)[0][b"compression"].decode(errors="replace")
        content = data[chunk.body : chunk.end]
        if method != "none":
            content = unpacked(content, method, may_be_cut=chunk.end > len(data))
        return content, False

    def _define(self, data: Any, record: FileRecord) -> None:
        head = _head(data, record.start)[0]
        own = _fields(data, record.body, record.end)
        texts = head[b"topic"], own[b"type"], b"ros1", own[b"message_definition"]
        channel = Channel(*(text.decode(errors="replace") for text in texts))
        self.channels[_LENGTH(head[b"conn"])[0]] = channel


def _time(field: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", field)
    return int(seconds * SECOND + nanoseconds)


def _head(data: Any, start: int) -> tuple[dict[bytes, bytes], int, int]:
    """Return a record's fields, and where its content begins and ends."""
    end = start + 4 + _LENGTH(data, start)[0]
    length = _LENGTH(data, end)[0]
    return _fields(data, start + 4, end), end + 4, end + 4 + length


def _fields(data: Any, place: int, end: int) -> dict[bytes, bytes]:
    """Return the ``name=value`` fields of a stretch."""
    fields = {}
    while place < end:
        following = place + 4 + _LENGTH(data, place)[0]
        name, mark, value = data[place + 4 : min(following, end)].partition(b"=")
        if not mark or following > end:
            raise KeyError(name)
        fields[name], place = value, following
    return fields
