"""Pick the values at some paths out of the bytes that DDS carries and bags store (CDR).

A message object of rclpy or rosbags costs more than a step of the filter, and most of its fields
are not wanted. Here, all between two texts or lists is one call of `struct`.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from hrdf_ros.files.messages.layout import TEXT, WIDE_TEXT, Field, MessageLayout
from hrdf_ros.sensors.measurement import UnusableError
from hrdf_ros.settings.paths import Path

Row = list[Any]  # the values of one message, or of one element of a list
Getter = Callable[[Row], Any]
# Reads a text or a list at an offset into the row's last place, and returns the next offset.
_Tail = Callable[[bytes, int, Row], int]
# A stretch of fixed size, with its format for each offset modulo 8, and what follows it.
_Program = list[tuple[list[struct.Struct], _Tail | None]]

# By the first two bytes: the byte order, and the alignment of 8 bytes (CDR, or plain CDR2).
_ENCODINGS = {b"\0\1": ("<", 8), b"\0\0": (">", 8), b"\0\7": ("<", 4), b"\0\6": (">", 4)}
_START = 4  # Alignment counts from behind the four bytes of the encoding.
_COUNT = "I"  # leads a text, or a list of any length
_WIDE_CHARACTER = Field("", "I", 0)


class Unpacker:
    """Turns a message's bytes into a row, from which its getters take values.

    Args:
        layout: The message's type.
        paths: All that will be asked for. Each leads to a number or a text.
    """

    def __init__(self, layout: MessageLayout, paths: Iterable[Path]) -> None:
        self._name = layout.name
        self._plan = _Plan(Field("", layout), set(paths))
        self._programs: dict[bytes, _Program] = {}

    def unpack(self, data: bytes) -> Row:
        """Return the row, or raise an `UnusableError` for bytes that are no such message."""
        row: Row = []
        try:
            if (program := self._programs.get(data[:2])) is None:
                program = self._programs[data[:2]] = self._plan.compile(*_ENCODINGS[data[:2]])
            if _run(program, data, _START, row) <= len(data):
                return row
        except (KeyError, struct.error):
            pass
        raise UnusableError("wrong_type", f"it is not a valid {self._name}")

    def getter(self, *paths: Path) -> Getter:
        """Return what gives one path's value, or a tuple of several, within a list for each ``[]``.

        An index past the end of a list gives None.
        """
        return self._plan.getter(paths)


def group_reader(layout: MessageLayout, groups: Sequence[Sequence[Path]]) -> Callable[[bytes], Row]:
    """Return a function that takes the values of each group of paths from a message's bytes."""
    unpacker = Unpacker(layout, [path for group in groups for path in group])
    getters = [unpacker.getter(*group) for group in groups]

    def read(data: bytes) -> Row:
        row = unpacker.unpack(data)
        return [get(row) for get in getters]

    return read


class _Plan:
    """Where each wanted value of a message, or of a list's element, has its place in the row."""

    def __init__(self, root: Field, wanted: set[Path]) -> None:
        self._wanted = wanted
        self._places: dict[Path, int] = {}
        self._lists: dict[Path, _Plan] = {}
        # Each stretch's values as (code, count, is wanted), and the field that ends it.
        self._stretches: list[tuple[list[tuple[str, int, bool]], Field | None, Path]] = []
        self._pending: list[tuple[str, int, bool]] = []
        self._add(root, ())
        if self._pending:
            self._stretches.append((self._pending, None, ()))

    def _add(self, field: Field, path: Path) -> None:
        name, kind, length = field
        below = {each[len(path) :] for each in self._wanted if each[: len(path)] == path}
        if length is None and isinstance(kind, MessageLayout):
            for inner in kind.fields:
                self._add(inner, (*path, inner.name))
        elif length is None and field.is_number:
            self._pending.append((str(kind), 1, bool(below)))
            if below:
                self._places[path] = len(self._places)
        elif length and field.is_number and (None,) not in below:
            done = 0
            for index in sorted(each[0] for each in below if isinstance(each[0], int)):
                self._pending.append((str(kind), index - done, False))
                self._add(Field(name, kind), (*path, index))
                done = index + 1
            self._pending.append((str(kind), length - done, False))
        else:
            self._places[path] = len(self._places)
            if length is not None:
                self._lists[path] = _Plan(Field(name, kind), {each[1:] for each in below})
            self._stretches.append((self._pending, field, path))
            self._pending = []

    def compile(self, order: str, alignment: int) -> _Program:
        program: _Program = []
        for values, last, path in self._stretches:
            tail = None
            if last:
                # CDR2 puts the size in bytes before a list of anything but numbers.
                is_sized = alignment == 4 and last.length is not None and not last.is_number
                values = [*values, (_COUNT, is_sized, False), (_COUNT, not last.length, True)]
                tail = self._tail(last, path, order, alignment)
            formats = [_format(values, offset - _START, alignment) for offset in range(8)]
            program.append(([struct.Struct(order + each) for each in formats], tail))
        return program

    def _tail(self, field: Field, path: Path, order: str, alignment: int) -> _Tail:
        if field.length is None and field.kind == TEXT:
            return _read_text if path in self._wanted else _skip_text
        if field.length is None and field.kind == WIDE_TEXT:
            return _skip_numbers(_WIDE_CHARACTER, alignment)
        inner, length = self._lists[path], field.length
        if field.is_number and not inner._wanted:
            return _skip_numbers(field, alignment)
        if field.is_number:
            return _read_numbers(field, order, alignment)
        program = inner.compile(order, alignment)

        def read_list(data: bytes, at: int, row: Row) -> int:
            count = length or row.pop()
            if count > len(data) - at:
                raise struct.error
            rows: list[Row] = [[] for _ in range(count)]
            for each in rows:
                at = _run(program, data, at, each)
            row.append(rows)
            return at

        return read_list

    def getter(self, paths: Sequence[Path]) -> Getter:
        if all(path in self._places for path in paths):
            return itemgetter(*[self._places[path] for path in paths])
        first = paths[0]
        end = next((n for n in range(len(first)) if first[:n] in self._lists), None)
        if end is None or any(path[: end + 1] != first[: end + 1] for path in paths):
            getters = [self.getter([path]) for path in paths]
            return lambda row: _zipped([get(row) for get in getters])
        place, index = self._places[first[:end]], first[end]
        get = self._lists[first[:end]].getter([path[end + 1 :] for path in paths])
        if isinstance(index, int):
            return lambda row: get(row[place][index]) if index < len(row[place]) else None
        return lambda row: [*map(get, row[place])]


def _run(program: _Program, data: bytes, at: int, row: Row) -> int:
    for formats, tail in program:
        stretch = formats[at & 7]
        row += stretch.unpack_from(data, at)
        at += stretch.size
        if tail:
            at = tail(data, at, row)
    return at


def _format(values: list[tuple[str, int, bool]], offset: int, alignment: int) -> str:
    text = ""
    for code, count, is_wanted in values:
        if count:
            size = struct.calcsize(f"<{code}")
            gap = -offset % min(size, alignment)
            text += f"{gap}x{code}" if is_wanted else f"{gap + count * size}x"
            offset += gap + count * size
    return text


def _read_text(data: bytes, at: int, row: Row) -> int:
    end: int = at + row[-1]
    row[-1] = data[at:end].rstrip(b"\0").decode(errors="replace")
    return end


def _skip_text(data: bytes, at: int, row: Row) -> int:
    end: int = at + row[-1]
    return end


def _skip_numbers(field: Field, alignment: int) -> _Tail:
    size = struct.calcsize(f"<{field.kind}")

    def skip(data: bytes, at: int, row: Row) -> int:
        count: int = row[-1]
        # An empty list has no padding.
        return at + (_START - at) % min(size, alignment) + count * size if count else at

    return skip


def _read_numbers(field: Field, order: str, alignment: int) -> _Tail:
    size = struct.calcsize(f"<{field.kind}")

    def read(data: bytes, at: int, row: Row) -> int:
        count: int = field.length or row.pop()
        at += (_START - at) % min(size, alignment) if count else 0
        row.append(list(zip(struct.unpack_from(f"{order}{count}{field.kind}", data, at))))
        return at + count * size

    return read


def _zipped(columns: list[Any]) -> Any:
    """Values that lie in different lists go together by their index."""
    lengths = {len(each) for each in columns if type(each) is list}
    if not lengths:
        return None if None in columns else tuple(columns)
    if len(lengths) > 1:
        raise UnusableError("wrong_type", f"its lists differ in length: {sorted(lengths)}")
    return [
        _zipped([each[index] if type(each) is list else each for each in columns])
        for index in range(lengths.pop())
    ]
