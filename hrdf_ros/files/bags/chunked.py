"""Read a file of records and chunks of records, as MCAP and ROS 1 bags are, whole or damaged.

The file's index, where it has one, only tells which chunks to read. Without it the file is scanned.
Both formats put each record's length before it, so reading can go on behind a damaged stretch.
"""

from __future__ import annotations

import heapq
import mmap
import re
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from enum import Enum, auto
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from hrdf_ros.files.bags.storage import Channel, DamageError

_SPAN = 1 << 20  # bytes of loose messages that are read at once
_STUMP = 64  # bytes, of which fewer may be the start of a record whose head is cut


class Kind(Enum):
    """What a record is for."""

    MESSAGE = auto()
    CHUNK = auto()
    DEFINITION = auto()
    OTHER = auto()
    END = auto()


class FileRecord(NamedTuple):
    """Where a record lies. Its content begins at `body`; a message has a `channel` and a `time`."""

    kind: Kind
    start: int
    body: int
    end: int
    channel: int = -1
    time: int = 0


class Span(NamedTuple):
    """A stretch of the file, its earliest time, and the channels that have messages in it."""

    start: int
    end: int
    time: int
    channels: Collection[int]


class ChunkedFile(ABC):
    """The `Storage` in a file of records. A subclass knows the records of its format."""

    _MAGIC_SIZE: int
    _LANDMARK: re.Pattern[bytes]  # what a record may begin with

    def __init__(self, path: Path) -> None:
        self.channels: dict[int, Channel] = {}
        self.counts: dict[int, int] = Counter()
        self._path = path
        self._spans: list[Span] = []
        self._damaged: set[int] = set()  # places in the file
        self._closed = True
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as whole:
            try:
                self._read_index(whole)
                if not all(span.start < span.end <= len(whole) for span in self._spans):
                    raise DamageError("the index points outside the file")
            except (DamageError, LookupError, struct.error):
                self._scan(whole)

    @property
    def problems(self) -> list[str]:
        """Return what was found wrong with the file so far."""
        problems = []
        if self._damaged:
            problems.append(
                f"it is damaged from byte {min(self._damaged):,} on; what is intact there and "
                "further on is read, and the rest is lost"
            )
        if not self._closed:
            problems.append(
                "it is cut short, as by a recorder that was killed; it is read up to the cut"
            )
        return problems

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Yield the time, channel and bytes of these channels' messages, in the order of time."""
        wanted = set(channels)
        with self._path.open("rb") as file:
            spans = (span for span in self._spans if not wanted.isdisjoint(span.channels))
            streams = (self._read_span(file, span, wanted) for span in spans)
            yield from (each for each in heapq.merge(*streams, key=itemgetter(0)) if each[1] >= 0)

    @abstractmethod
    def _read_index(self, data: Any) -> None:
        """Take the channels, their counts and the spans from the index, or raise DamageError."""

    @abstractmethod
    def _record(self, data: Any, start: int) -> FileRecord | None:
        """Return the record that begins here, if one does. Its end may lie past the data's."""

    @abstractmethod
    def _content(self, data: Any, chunk: FileRecord) -> tuple[bytes, bool]:
        """Return a chunk's records and whether its checksum fails, or raise DamageError."""

    @abstractmethod
    def _define(self, data: Any, record: FileRecord) -> None:
        """Add what a definition says to the `channels`."""

    def _index_records(self, data: Any, start: int) -> Iterator[FileRecord]:
        """Yield the records from here to the end, all of which must be intact."""
        while start < len(data):
            record = self._record(data, start)
            if record is None or record.end > len(data):
                raise DamageError("the index is damaged")
            if record.kind is Kind.DEFINITION:
                self._define(data, record)
            yield record
            start = record.end

    def _read_span(
        self, file: BinaryIO, span: Span, wanted: set[int]
    ) -> Iterator[tuple[int, int, bytes]]:
        yield span.time, -1, b""  # This holds the span's place in the merge.
        file.seek(span.start)
        whole = file.read(span.end - span.start)
        found = [
            (record.time, record.channel, data[record.body : record.end])
            for outer in self._records(whole, 0, span.start)
            for data, record in self._opened(whole, outer, span.start)
            if record.channel in wanted
        ]
        del whole
        yield from sorted(found, key=itemgetter(0))

    def _scan(self, whole: mmap.mmap) -> None:
        self._spans, self.counts, self._closed = [], Counter(), False
        for outer in self._records(whole, self._MAGIC_SIZE, 0):
            self._closed |= outer.kind is Kind.END
            for data, record in self._opened(whole, outer, 0):
                if record.kind is Kind.DEFINITION:
                    try:
                        self._define(data, record)
                    except (LookupError, struct.error):
                        self._damaged.add(outer.start)
                elif record.kind is Kind.MESSAGE:
                    self.counts[record.channel] += 1
                    if self._extend_spans(outer, record):
                        whole.madvise(mmap.MADV_DONTNEED)  # keeps the memory constant

    def _extend_spans(self, outer: FileRecord, message: FileRecord) -> bool:
        """Note a message that is, or lies in, a record, and tell whether it begins a span."""
        last = self._spans[-1] if self._spans else None
        if last and (
            outer.start < last.end or (outer.start == last.end and outer.end - last.start < _SPAN)
        ):
            channels = (
                last.channels
                if message.channel in last.channels
                else {*last.channels, message.channel}
            )
            self._spans[-1] = Span(last.start, outer.end, min(last.time, message.time), channels)
            return False
        self._spans.append(Span(outer.start, outer.end, message.time, {message.channel}))
        return True

    def _opened(self, data: Any, record: FileRecord, offset: int) -> list[tuple[Any, FileRecord]]:
        """Return the records in a chunk, or else this one, each with the data that it lies in."""
        if record.kind is not Kind.CHUNK:
            return [(data, record)]
        place, faults = offset + record.start, list[int]()
        try:
            content, fails_checksum = self._content(data, record)
        except DamageError:
            self._damaged.add(place)
            return []
        inner = list(self._walk(content, 0, faults.append, may_be_cut=record.end > len(data)))
        if faults or fails_checksum:
            self._damaged.add(place)
        if offset + record.end in self._damaged and content.endswith(b"\0"):
            del inner[-1:]  # The zeros behind the chunk may begin inside it.
        # With no broken record to account for the checksum, any message may be the wrong one.
        return [] if fails_checksum and not faults else [(content, each) for each in inner]

    def _records(self, data: Any, start: int, offset: int) -> Iterator[FileRecord]:
        """Walk through a stretch of the file that begins at ``offset``."""
        return self._walk(
            data, start, lambda place: self._damaged.add(offset + place), not self._closed
        )

    def _walk(
        self, data: Any, start: int, on_fault: Callable[[int], None], may_be_cut: bool
    ) -> Iterator[FileRecord]:
        """Yield the intact records, and give ``on_fault`` the place of each damaged stretch."""
        size, previous = len(data), None
        while start < size:
            record = self._record(data, start)
            if record and (record.end <= size or (record.kind is Kind.CHUNK and may_be_cut)):
                if previous:
                    yield previous
                previous, start = record, record.end
                continue
            following = self._next_record(data, start + 1)
            is_stump = record is not None or (size - start < _STUMP and any(data[start:]))
            if following == size and may_be_cut and is_stump:
                break
            on_fault(start)
            # The damage may have begun inside the record before. For a chunk, see `_opened`.
            if previous and previous.kind is not Kind.MESSAGE:
                yield previous
            previous, start = None, following
        if previous:
            yield previous

    def _next_record(self, data: Any, start: int) -> int:
        """Find where records begin again: three in a row, or fewer that end with the data."""
        for match in self._LANDMARK.finditer(data, start):
            place: int = match.start()
            for count in range(3):
                record = self._record(data, place)
                if record is None:
                    break
                place = record.end
                if count == 2 or place == len(data) or (count and place > len(data)):
                    return int(match.start())
        return len(data)
