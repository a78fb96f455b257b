"""Stream a recording or samples from a table, in constant memory."""

from __future__ import annotations

import itertools
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.arrays import ArraySource, is_array_file
from hrdf_ros.files.tables.clock import time_columns
from hrdf_ros.files.tables.columns import LENGTH_TOLERANCE
from hrdf_ros.files.tables.head import Head
from hrdf_ros.files.tables.layout import Layout
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.separated import TextSource
from hrdf_ros.files.tables.source import Cells, Chunk, Source
from hrdf_ros.files.tables.stamps import NO_STAMP, Stamps
from hrdf_ros.files.tables.values import Mask, mostly_wild
from hrdf_ros.sphere.geometry import Array, from_angles

Progress = Callable[[float], None]
# The keys whose values are unit vectors, whatever their columns held.
_POINTS = ("point", "estimate", "measured", "truth")


class Row(NamedTuple):
    """One row of a recording, in nanoseconds, radians and SI units; None for what it lacks."""

    line: int
    stamp: int
    angles: tuple[float, float | None] | None
    vector: tuple[float, ...] | None
    quaternion: tuple[float, ...] | None
    angular_velocity: tuple[float, ...] | None
    acceleration: tuple[float, ...] | None
    magnetic_field: tuple[float, ...] | None
    truth: tuple[float, ...] | None


@dataclass(frozen=True)
class Block:
    """Consecutive rows as arrays. ``values`` has ``Row``'s keys, with NaN for what is missing.

    Where the table has them, ``values`` also holds a ``score`` and an ``id`` for each row.
    """

    lines: NDArray[Any]
    stamps: Stamps
    values: dict[str, Array]


class TableReader:
    """Reads the columns of a layout, and counts the rows that it has to skip."""

    def __init__(self, path: str | Path, options: TableOptions | None = None) -> None:
        if Path(path).suffix.lower() in (".yaml", ".yml", ".json"):
            raise InputError(f"{path}: rows come in a table or a NumPy file, not in YAML or JSON")
        self.path = path
        self._source: Source = ArraySource(path) if is_array_file(path) else TextSource(path)
        with self._named_errors():
            self._head = Head(self._source)
            self.layout = Layout(self._head, self._source.names, options or TableOptions())
        self._skips: dict[str, tuple[int, int]] = {}
        self._remarks: dict[str, tuple[int, int]] = {}
        self._rows = 0

    @property
    def is_timed(self) -> bool:
        """Whether the rows have times, by a column or by the file's own rate."""
        return bool(self._source.rate or time_columns(self.layout.columns))

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what the latest pass left out."""
        notes = [*self._source.notes, *self.layout.columns.notes, *self._skip_notes()]
        return [f"{self.path}: {note}" for note in notes]

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        """Read the table from its start. ``progress`` is told the share that is done."""
        self._skips, self._remarks, self._rows = {}, {}, 0
        ranges: Counter[tuple[str, bool]] = Counter()
        for chunk in self._source.chunks(self.layout.used()):
            _tally(self._skips, np.array(chunk.misfits), "its cells do not line up with the header")
            with self._named_errors(), np.errstate(all="ignore"):
                block = self._block(chunk, ranges)
            self._rows += len(chunk.lines) + len(chunk.misfits)
            if len(block.lines):
                yield block
            if progress:
                progress(chunk.share)
        if sum(count for count, _ in self._skips.values()) == self._rows:
            raise InputError(f"{self.path}: no usable row: " + "; ".join(self._skip_notes()))

    def _block(self, chunk: Chunk, ranges: Counter[tuple[str, bool]]) -> Block:
        layout, count = self.layout, len(chunk.lines)
        values: dict[str, Array] = {}
        holes: dict[str, Mask] = {}
        filled = np.zeros(count, bool)
        for key, reading in layout.readings.items():
            values[key], wild = self._values(key, chunk, ranges)
            missing = np.isnan(values[key][:, 0])
            holes[reading.wild_cause] = wild
            holes[f"no usable value in {reading.title}"] = missing & ~wild
            filled |= ~missing
        # A row is skipped only if it has no value at all; the first of its holes is the cause.
        faults = {cause: hole & ~filled for cause, hole in holes.items()}
        for key, column in layout.singles.items():
            values[key] = self._head.to_floats(column, chunk.cells[column])
        if "id" in values:
            _number_labels(values["id"], chunk.cells[layout.singles["id"]])
        if "weight" in values:
            weights = values["weight"]
            faults["the weight is missing or negative"] = ~np.isfinite(weights) | (weights < 0.0)
        stamps = np.zeros(count, np.int64)
        if layout.clock and count:
            stamps = layout.clock.stamps(chunk, self._rows)
            faults["no usable time"] = stamps == NO_STAMP
        keep = np.ones(count, bool)
        for cause, fault in faults.items():
            _tally(self._skips, chunk.lines[fault & keep], cause)
            keep &= ~fault
        for cause, hole in holes.items():
            _tally(self._remarks, chunk.lines[hole & keep], cause)
        return Block(chunk.lines[keep], stamps[keep], {k: v[keep] for k, v in values.items()})

    def _values(
        self, key: str, chunk: Chunk, ranges: Counter[tuple[str, bool]]
    ) -> tuple[Array, Mask]:
        """One group's values, NaN in unusable rows, and which of those were out of range."""
        reading = self.layout.readings[key]
        raw = [self._head.to_floats(index, chunk.cells[index]) for index in reading.group.columns]
        values, wild = reading.convert(np.column_stack(raw))
        finite = np.isfinite(values).all(axis=1)
        ranges[key, True] += int(wild.sum())
        ranges[key, False] += int(finite.sum())
        if wild.any() and mostly_wild(ranges[key, True], ranges[key, False]):
            place = f"{self._source.row_word} {chunk.lines[wild][0]}"
            raise reading.out_of_range(ranges[key, True] / ranges[key, False], place)
        values[wild | ~finite] = np.nan
        if key in _POINTS:
            if reading.group.kind == "angles":
                elevations = values[:, 1] if values.shape[1] > 1 else 0.0 * values[:, 0]
                return from_angles(values[:, 0], elevations), wild
            lengths = np.hypot.reduce(values, axis=1, keepdims=True)
            if key == "point":
                scaled = (np.abs(lengths[:, 0] - 1.0) > LENGTH_TOLERANCE) & (lengths[:, 0] > 0.0)
                _tally(self._remarks, chunk.lines[scaled], f"scaled {reading.title} to unit length")
            values = values / np.where(np.isfinite(lengths), lengths, np.nan)
        return values, wild

    def _skip_notes(self) -> list[str]:
        skips = sorted(self._skips.items(), key=lambda item: item[1][1])
        return [f"skipped {self._which(*rows)}: {cause}" for cause, rows in skips] + [
            f"{remark} in {self._which(*rows)}" for remark, rows in self._remarks.items()
        ]

    def _which(self, count: int, first: int) -> str:
        place = f"{'' if count == 1 else 'the first '}on {self._source.row_word} {first}"
        return f"{count} of {self._rows} rows, {place}"

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


class Table(TableReader):
    """A recording: stamped measurements, with the truth where it is known.

    Opening it reads only its head, and raises InputError if that leaves a doubt.

    Args:
        path: A text table, or a .npy or .npz file.
        options: The table flags.
        prefer: The kinds to read first, where the table offers several directions.

    Attributes:
        kinds: The measurements that it holds, as the names of ``Row``'s fields.
        truth_dimension: 3 for a direction, 4 for a quaternion, and 0 without truth.
    """

    def __init__(
        self,
        path: str | Path,
        options: TableOptions | None = None,
        prefer: Sequence[str] = (),
    ) -> None:
        super().__init__(path, options)
        with self._named_errors():
            self.layout.plan_recording(prefer, self._source.rate)
        readings = self.layout.readings
        self.kinds = frozenset(readings) - {"truth"}
        self.truth_dimension = 0
        if "truth" in readings:
            self.truth_dimension = max(3, len(readings["truth"].group.columns))

    def rows(self, progress: Progress | None = None) -> Iterator[Row]:
        """Read the table from its start, a row at a time."""
        for block in self.blocks(progress):
            fields = [_tuples(block.values.get(key)) for key in Row._fields[2:]]
            yield from map(Row, block.lines.tolist(), block.stamps.tolist(), *fields)


def _number_labels(ids: Array, cells: Cells) -> None:
    """An id that is text, such as a radio's address, gets a number that depends on it alone."""
    for row in np.flatnonzero(np.isnan(ids)) if isinstance(cells, list) else ():
        if (label := cells[row].strip()).lower() not in ("", "nan"):
            ids[row] = zlib.crc32(label.encode(errors="replace")) >> 1


def _tally(counts: dict[str, tuple[int, int]], lines: NDArray[Any], cause: str) -> None:
    """Keep, for each cause, how many rows it befell and the line of the first."""
    if len(lines):
        count, first = counts.get(cause, (0, int(lines[0])))
        counts[cause] = count + len(lines), first


def _tuples(values: Array | None) -> Any:
    if values is None:
        return itertools.repeat(None)
    columns = values.T.tolist()
    if len(columns) == 1:
        columns.append([None] * len(values))
    rows: list[Any] = list(zip(*columns, strict=True))
    for missing in np.flatnonzero(np.isnan(values[:, 0])):
        rows[missing] = None
    return rows
