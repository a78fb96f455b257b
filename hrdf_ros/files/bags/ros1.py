"""The records of a ROS 1 bag."""

from __future__ import annotations

import io
import re
import struct
from typing import Any

from rosbags.rosbag1 import Reader

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.chunked import ChunkedFile, Kind, Record, Span
from hrdf_ros.files.bags.packing import unpacked
from hrdf_ros.sensors.measurement import SECOND

_LENGTH = struct.Struct("<I").unpack_from
_TIME = struct.Struct("<II").unpack
_MESSAGE, _BAG_HEADER, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\3", b"\5", b"\6", b"\7"
_KINDS = {_BAG_HEADER: Kind.OTHER, b"\4": Kind.OTHER, _CHUNK_INFO: Kind.END}


class _Index(Reader):
    """The rosbags reader, which leaves each chunk and its list of messages on disk."""

    def read_chunk(self) -> Any:
        return None

    def read_index_data(self, pos: int, indexes: dict[int, list[Any]]) -> None:
        return None


class Ros1File(ChunkedFile):
    """A bag of format 2.0."""

    _MAGIC_SIZE = len(b"#ROSBAG V2.0\n")
    # The length of the record's head, and of its first field, before that field's name.
    _LANDMARK = re.compile(
        rb"[\x01-\xff](?=[\x00-\xff]\x00\x00[\x01-\xff]\x00\x00\x00"
        rb"(?:op|conn|time|topic|compression|size|ver|count|chunk_pos)=)"
    )

    def _read_index(self) -> tuple[list[Any], list[Span]]:
        with _Index(self._path) as index:
            links, chunks = list(index.connections), sorted(index.chunk_infos)
        counts = [chunk.connection_counts for chunk in chunks]
        if not links or not all(counts) or set().union(*counts) - {link.id for link in links}:
            raise LookupError("the index is incomplete")
        ends = [chunk.pos for chunk in chunks[1:]] + [self._path.stat().st_size]
        return (
            [
                link._replace(msgcount=sum(each.get(link.id, 0) for each in counts))
                for link in links
            ],
            [
                Span(chunk.pos, end, chunk.start_time, chunk.connection_counts)
                for chunk, end in zip(chunks, ends, strict=True)
            ],
        )

    def _record(self, data: Any, start: int) -> Record | None:
        try:
            fields, body, end = _head(data, start)
            op = fields[b"op"]
            if op == _MESSAGE:
                seconds, nanoseconds = _TIME(fields[b"time"])
                link, time = _LENGTH(fields[b"conn"])[0], seconds * SECOND + nanoseconds
                return Record(Kind.MESSAGE, start, body, end, link, time)
            if op == _CHUNK:
                # The recorder writes a chunk's length last. Packed data then runs to the cut.
                is_open = end == body and fields[b"compression"] != b"none"
                return Record(Kind.CHUNK, start, body, len(data) + 1 if is_open else end)
            if op == _BAG_HEADER and fields.get(b"encryptor"):
                raise InputError("it is encrypted; `rosbag decrypt` undoes that")
            return Record(Kind.DEFINITION if op == _CONNECTION else _KINDS[op], start, body, end)
        except (struct.error, KeyError):
            return None

    def _content(self, data: Any, chunk: Record) -> tuple[bytes, bool]:
        method = _head(data, chunk.start)[0][b"compression"].decode(errors="replace")
        content = data[chunk.body : chunk.end]
        if method != "none":
            content = unpacked(content, method, may_be_cut=chunk.end > len(data))
        return content, False

    def _define(self, data: Any, record: Record) -> None:
        reader = Reader(self._path)
        reader.bio = io.BytesIO(data[record.start : record.end])
        link = reader.read_connection()
        self._defined[link.id] = link


def _head(data: Any, start: int) -> tuple[dict[bytes, bytes], int, int]:
    """A record's ``name=value`` fields, and where its content begins and ends."""
    place = start + 4
    end = place + _LENGTH(data, start)[0]
    length = _LENGTH(data, end)[0]
    fields = {}
    while place < end:
        following = place + 4 + _LENGTH(data, place)[0]
        name, mark, value = data[place + 4 : min(following, end)].partition(b"=")
        if not mark or following > end:
            raise KeyError(name)
        fields[name], place = value, following
    return fields, end + 4, end + 4 + length
