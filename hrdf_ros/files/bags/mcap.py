"""The records of an MCAP file."""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path
from typing import Any

from hrdf_ros.files.bags.chunked import ChunkedFile, FileRecord, Kind, Span
from hrdf_ros.files.bags.packing import unpacked
from hrdf_ros.files.bags.storage import Channel, DamageError

_HEAD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, time of recording
_CHUNK = struct.Struct("<16xQII")  # unpacked size, checksum, length of the compression's name
_CHUNK_INDEX = struct.Struct("<Q8xQQI")  # first time, the chunk's place and length, size of a map
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE_OP, _CHUNK_OP, _INDEX_OP, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_LAST_OP, _FIRST_PRIVATE_OP = 15, 0x80


class McapFile(ChunkedFile):
    """Reads an MCAP file of any profile: each channel says how its messages are encoded."""

    _MAGIC_SIZE = 8
    _LANDMARK = re.compile(rb"[\x02-\x0f](?=[\x00-\xff]{4}\x00{4})")

    def __init__(self, path: Path) -> None:
        self._schemas = {0: ("", "")}  # A channel may have none.
        super().__init__(path)

    def _read_index(self, data: Any) -> None:
        (start,) = struct.unpack("<Q20x", data[-28:])  # from the footer
        if not start:
            raise DamageError("it has no summary")
        indexed = 0
        for _, place, body, end, *_ in self._index_records(data, start):
            if data[place] == _INDEX_OP:
                time, first, length, size = _CHUNK_INDEX.unpack_from(data, body)
                body += _CHUNK_INDEX.size
                channels = dict(struct.iter_unpack("<HQ", data[body : body + size]))
                (tail,) = struct.unpack_from("<Q", data, body + size)
                self._spans.append(Span(first, first + length + tail, time, channels))
                indexed += (tail - 15 * len(channels)) // 16  # Behind a chunk is a list for each.
            elif data[place] == _STATISTICS:
                self.counts = dict(struct.iter_unpack("<HQ", data[body + 46 : end]))
        if not 0 < indexed == sum(self.counts.get(number, 0) for number in self.channels):
            raise DamageError("the summary does not index every message")

    def _record(self, data: Any, start: int) -> FileRecord | None:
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
            channel, time = _MESSAGE.unpack_from(data, body)
            return FileRecord(Kind.MESSAGE, start, body + _MESSAGE.size, end, channel, time)
        if op == _FOOTER:
            is_last = end + self._MAGIC_SIZE >= len(data)
            return FileRecord(Kind.END, start, body, end + self._MAGIC_SIZE) if is_last else None
        if op == _CHUNK_OP:
            return FileRecord(Kind.CHUNK, start, body, end) if _is_chunk(data, body, end) else None
        return FileRecord(
            Kind.DEFINITION if op in (_SCHEMA, _CHANNEL) else Kind.OTHER, start, body, end
        )

    def _content(self, data: Any, chunk: FileRecord) -> tuple[bytes, bool]:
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

    def _define(self, data: Any, record: FileRecord) -> None:
        body = data[record.body : record.end]
        number, schema = struct.unpack_from("<HH", body)
        if data[record.start] == _SCHEMA:
            name, _, definition = _texts(body, 2, 3)
            self._schemas[number] = name, definition
            return
        (topic, encoding), (name, definition) = _texts(body, 4, 2), self._schemas[schema]
        if topic:
            self.channels[number] = Channel(topic, name, encoding, definition)


def _texts(data: bytes, place: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        end = place + 4 + struct.unpack_from("<I", data, place)[0]
        texts.append(data[place + 4 : end].decode(errors="replace"))
        place = end
    return texts


def _is_chunk(data: Any, body: int, end: int) -> bool:
    """Tell whether the lengths in a chunk's head agree, so that it can be trusted."""
    try:
        stored_at = body + _CHUNK.size + _CHUNK.unpack_from(data, body)[2]
        (stored,) = struct.unpack_from("<Q", data, stored_at)
    except struct.error:
        return False
    return bool(stored and stored_at + 8 + stored <= end)
