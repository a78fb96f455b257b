"""The records of an MCAP file."""

from __future__ import annotations

import io
import re
import struct
import zlib
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, ConnectionExtRosbag2
from rosbags.rosbag2 import ReaderError, storage_mcap

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.chunked import ChunkedFile, Kind, Record, Span
from hrdf_ros.files.bags.packing import DamageError, unpacked

_HEAD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, time of recording
_CHUNK = struct.Struct("<16xQII")  # unpacked size, checksum, length of the compression's name
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE_OP, _CHUNK_OP, _LAST_OP = 2, 3, 4, 5, 6, 15
_FIRST_PRIVATE_OP = 0x80


class _Summary(storage_mcap.McapReader):
    def meta_scan(self) -> None:
        raise LookupError("no summary")  # The library's scan stops at the first fault.


class McapFile(ChunkedFile):
    """An MCAP file that rosbag2 wrote."""

    _MAGIC_SIZE = 8
    _LANDMARK = re.compile(rb"[\x02-\x0f](?=[\x00-\xff]{4}\x00{4})")

    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, Any] = {}
        super().__init__(path)

    def _read_index(self) -> tuple[list[Any], list[Span]]:
        summary = _Summary(self._path)
        try:
            summary.open()
        except ReaderError as error:
            if "Profile" in str(error):
                raise InputError("it is an MCAP file, but not of ROS 2 messages") from error
            raise
        connections, chunks = list(summary.connections), list(summary.chunks)
        counted = summary.statistics.message_count if summary.statistics else -1
        summary.close()
        if counted != sum(sum(chunk.channel_count.values()) for chunk in chunks) or (
            counted != sum(link.msgcount for link in connections) or not counted
        ):
            raise LookupError("the summary does not index every message")
        return connections, [
            Span(
                chunk.chunk_start_offset,
                chunk.chunk_start_offset + chunk.chunk_length + chunk.message_index_length,
                chunk.message_start_time,
                chunk.channel_count,
            )
            for chunk in chunks
        ]

    def _record(self, data: Any, start: int) -> Record | None:
        body = start + _HEAD.size
        if body > len(data):
            return None
        op, length = _HEAD.unpack_from(data, start)
        end = body + length
        if not length or length >> 32 or not (0 < op <= _LAST_OP or op >= _FIRST_PRIVATE_OP):
            return None
        if op == _MESSAGE_OP:
            if min(length, len(data) - body) < _MESSAGE.size:
                return None
            link, time = _MESSAGE.unpack_from(data, body)
            return Record(Kind.MESSAGE, start, body + _MESSAGE.size, end, link, time)
        if op == _FOOTER:
            is_last = end + self._MAGIC_SIZE >= len(data)
            return Record(Kind.END, start, body, end + self._MAGIC_SIZE) if is_last else None
        if op == _CHUNK_OP:
            return Record(Kind.CHUNK, start, body, end) if _is_chunk(data, body, end) else None
        return Record(
            Kind.DEFINITION if op in (_SCHEMA, _CHANNEL) else Kind.OTHER, start, body, end
        )

    def _content(self, data: Any, chunk: Record) -> tuple[bytes, bool]:
        size, checksum, length = _CHUNK.unpack_from(data, chunk.body)
        name = chunk.body + _CHUNK.size
        method = data[name : name + length].decode(errors="replace")
        (stored,) = struct.unpack_from("<Q", data, name + length)
        content = data[name + length + 8 : name + length + 8 + stored]
        is_cut = len(content) < stored
        if method:
            content = unpacked(content, method, may_be_cut=is_cut)
        is_wrong = not is_cut and (
            len(content) != size or (checksum != 0 and zlib.crc32(content) != checksum)
        )
        if is_wrong and method:
            raise DamageError("a packed chunk is wrong anywhere behind its fault")
        return content, is_wrong

    def _define(self, data: Any, record: Record) -> None:
        stream, text = io.BytesIO(data[record.body : record.end]), storage_mcap.read_string
        (number,) = struct.unpack("<H", stream.read(2))
        if data[record.start] == _SCHEMA:
            schema = storage_mcap.Schema(number, text(stream), text(stream), text(stream))
            self._schemas[number] = schema
            return
        (schema_id,) = struct.unpack("<H", stream.read(2))
        topic, encoding = text(stream), text(stream)
        if schema_id and topic:  # A channel without a schema has no type to read it by.
            schema = self._schemas[schema_id]
            definition, details = (
                storage_mcap.get_msgdef(schema),
                ConnectionExtRosbag2(encoding, []),
            )
            self._defined[number] = Connection(
                number, topic, schema.name, definition, "", 0, details, self
            )


def _is_chunk(data: Any, body: int, end: int) -> bool:
    """Whether the lengths in a chunk's head agree, so that it can be trusted."""
    try:
        stored_at = body + _CHUNK.size + _CHUNK.unpack_from(data, body)[2]
        (stored,) = struct.unpack_from("<Q", data, stored_at)
    except struct.error:
        return False
    return bool(stored and stored_at + 8 + stored <= end)
