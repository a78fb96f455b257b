"""Stream a recording or samples from a table, in constant memory."""

from __future__ import annotations

import copy
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError, located
from hrdf_ros.files.tables.arrays import NumpyFile
from hrdf_ros.files.tables.columns import LENGTH_TOLERANCE
from hrdf_ros.files.tables.dates import check_zone
from hrdf_ros.files.tables.guesses import not_found
from hrdf_ros.files.tables.head import TableHead
from hrdf_ros.files.tables.imu_files import ImuFiles
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.nmea import NmeaFile
from hrdf_ros.files.tables.numerals import identifier, label
from hrdf_ros.files.tables.objects import JsonFile
from hrdf_ros.files.tables.options import TableOptions, UnclearError
from hrdf_ros.files.tables.separated import TextFile
from hrdf_ros.files.tables.source import MAX_UNPACKED, Chunk, Mask, TableFile, by_cell, taken
from hrdf_ros.files.tables.stamps import NO_STAMP, Stamps
from hrdf_ros.files.tables.values import mostly_wild
from hrdf_ros.files.tables.workbook import WorkbookFile
from hrdf_ros.files.text import file_format
from hrdf_ros.sphere.geometry import Array, from_angles

Progress = Callable[[float], None]
# The keys whose values are unit vectors, whatever their columns held.
_POINTS = ("point", "estimate", "measured", "truth")
_LABELS = ("id", "true_id", "category")  # The values of these are integers, text or None.
_TABLE_NAME = re.compile(r"\.(csv|tsv|txt|dat|log|jsonl?|xlsx|np[yz])$", re.IGNORECASE)
_MOST_ORIGINS = 1000  # A column with more values than this numbers the rows.


class TableRows(NamedTuple):
    """Consecutive rows, in nanoseconds, radians and SI units."""

    lines: NDArray[Any]
    stamps: Stamps
    values: dict[str, Array]  # by the layout's keys, with NaN for what is missing


class Table:
    """Reads the columns that ``plan`` chooses, and counts the rows that it has to skip.

    Opening it reads only its head, and raises InputError if that leaves a doubt.
    """

    def __init__(
        self,
        path: str | Path,
        options: TableOptions | None = None,
        plan: Callable[[TablePlan], None] = TablePlan.plan_recording,
        only_hint: str = "",
    ) -> None:
        self._only_hint = only_hint  # for a table that the flags do not reach
        self.path, self._plan, self._options = path, plan, options or TableOptions()
        with located(path):
            self._source = _open(path, self._options)
        self.map_shape = self._source.map_shape
        if isinstance(self._source, ImuFiles):
            self._options = TableOptions()  # They were for each of its files.
        with self._named_errors():
            self._head = TableHead(self._source, self._options.where)
            self._chunk = self._head.chunk  # the latest, on which hints are tried
            self._settle(self._options)

    @property
    def notes(self) -> list[str]:
        """Return the `own_notes`, each behind the file's name."""
        return [f"{self.path}: {note}" for note in self.own_notes()]

    def own_notes(self, without: Collection[str] = ()) -> list[str]:
        """Return what was assumed and what the latest pass left out, less some `remarks`."""
        fault = [str(self._source.fault)] * bool(self._source.fault)
        return [*self._source.notes, *fault, *self.layout.columns.notes, *self._skip_notes(without)]

    def origins(self) -> dict[int, list[str]]:
        """Return the columns by which the latest pass had rows of several sensors or targets."""
        found = {column: {*map(label, seen)} - {""} for column, seen in self._seen.items()}
        most = min(_MOST_ORIGINS, self._rows / 2)
        padded = "{:>40}".format  # so that 9 comes before 10
        return {i: sorted(seen, key=padded) for i, seen in found.items() if 1 < len(seen) <= most}

    def blocks(self, progress: Progress | None = None) -> Iterator[TableRows]:
        """Read the table from its start. ``progress`` is told the share that is done."""
        self._rewind()
        with self._named_errors():
            for chunk in self._source.select(self.layout.used(), self._head.where):
                _tally(self._skips, np.array(chunk.misfits), self._source.misfit)
                self._rows += len(chunk.misfits)
                if len(chunk.lines):
                    yield self._block(chunk)
                if progress:
                    progress(chunk.share)
            self._check_flags()
            if sum(count for count, _ in self._skips.values()) == self._rows:
                raise InputError("no usable row: " + "; ".join(self._skip_notes()))

    def whole(self, progress: Progress | None = None) -> TableRows:
        """Read all rows into memory."""
        blocks = list(self.blocks(progress))
        values = {key: np.concatenate([b.values[key] for b in blocks]) for key in blocks[0].values}
        lines, stamps = (np.concatenate([block[k] for block in blocks]) for k in (0, 1))
        return TableRows(lines, stamps, values)

    def hint(self, question: UnclearError) -> str:
        """Offer the answers that work, ready to be pasted, or else the question's own hint."""
        if self._only_hint:
            return self._only_hint
        ways = itertools.islice(self._ways_on(question, TableOptions(), 5), 4)
        flags = " or ".join(map(str, ways))
        remark = " (with the true rate)" * ("--sample-rate" in flags)
        return f"pass {flags}{remark}" if flags else question.hint

    def _check_flags(self) -> None:
        """Ask about a flag that denies every row, since it may mean something else."""
        for reading in () if self._is_measured else self.layout.readings.values():
            for column, _, title in reading.flags:
                if (cause := f"{title} marks no reading") in self._skips | self.remarks:
                    raise UnclearError(f"no usable row: {cause}", self._head.selector(column))

    def _settle(self, options: TableOptions) -> None:
        self.layout = TablePlan(self._head, options, self.path)
        self._plan(self.layout)
        self._rewind()

    def _rewind(self) -> None:
        self._skips: dict[str, tuple[int, int]] = {}
        self.remarks: dict[str, tuple[int, int]] = {}  # on rows that were kept: count, first line
        self._ranges: Counter[tuple[str, bool]] = Counter()
        self._seen: dict[int, set[Any]] = {column: set() for column in self.layout.origins}
        self._is_measured = False  # whether any row has given more than the truth
        self._rows, self._clock = 0, copy.copy(self.layout.clock)

    @np.errstate(all="ignore")
    def _block(self, chunk: Chunk) -> TableRows:
        layout, count, self._chunk = self.layout, len(chunk.lines), chunk
        values = {
            key: by_cell(chunk.cells[index], identifier, object)
            if key in _LABELS
            else self._head.to_floats(index, chunk.cells[index])
            for key, index in layout.singles.items()
        }
        self._rows += count
        holes: dict[str, Mask] = {}
        filled = np.zeros(count, bool)
        for key in layout.readings:
            values[key] = self._values(key, chunk, values.get("score"), holes)
            filled |= ~np.isnan(values[key]).all(axis=1)
            self._is_measured |= key != "truth" and bool(filled.any())
        # A row is skipped only if it has no value at all; the first of its holes is the cause.
        faults = {cause: hole & ~filled for cause, hole in holes.items() if not layout.has_scans}
        if "weight" in values:
            weights = values["weight"]
            faults["the weight is missing or negative"] = ~np.isfinite(weights) | (weights < 0.0)
        stamps = self._clock.stamps(chunk) if self._clock else np.zeros(count, np.int64)
        faults["no usable time"] = stamps == NO_STAMP
        keep = np.ones(count, bool)
        for cause, fault in faults.items():
            _tally(self._skips, chunk.lines[fault & keep], cause)
            keep &= ~fault
        for cause, hole in holes.items():
            _tally(self.remarks, chunk.lines[hole & keep], cause)
        for column, seen in self._seen.items():
            seen.update(taken(chunk.cells[column], keep) if len(seen) <= _MOST_ORIGINS else ())
        if keep.all():
            return TableRows(chunk.lines, stamps, values)
        kept = {key: value[keep] for key, value in values.items()}
        return TableRows(chunk.lines[keep], stamps[keep], kept)

    def _values(
        self, key: str, chunk: Chunk, scores: Array | None, holes: dict[str, Mask]
    ) -> Array:
        """Return a group's values. Unusable rows are NaN, and join the ``holes`` of their cause."""
        reading, ranges = self.layout.readings[key], self._ranges
        raw = np.array([self._head.to_floats(i, chunk.cells[i]) for i in reading.group.columns]).T
        if key == "values":  # Only their sensor knows which are sound.
            holes["no value"] = np.isnan(raw).all(axis=1)
            return raw
        absent = reading.absences(raw, chunk, scores)
        known = np.any([np.zeros(len(raw), bool), *absent.values()], axis=0)
        raw[known] = np.nan
        values, wild = reading.convert(raw, chunk)
        finite = np.isfinite(values).all(axis=1)
        ranges.update({(key, True): int(wild.sum()), (key, False): int(finite.sum())})
        if wild.any() and mostly_wild(ranges[key, True], ranges[key, False]):
            place = f"{self._source.row_word} {chunk.lines[wild][0]}"
            raise reading.out_of_range(ranges[key, True] / ranges[key, False], place)
        values[wild | ~finite] = np.nan
        if reading.group.kind == "angles" and key != "truth" and (zeros := ~raw.any(axis=1)).any():
            is_near = np.abs(values[finite & ~zeros]).max(axis=1) < 0.1
            if len(is_near) > 4 and zeros.sum() > 2 * is_near.sum() + 2:
                remark = f"took 0 for a reading, though it may mark none, in {reading.title}"
                _tally(self.remarks, chunk.lines[zeros], remark)
        if key in _POINTS and reading.group.kind == "angles":
            values = from_angles(values[:, 0], values[:, -1] * (values.shape[1] > 1))
        elif key in _POINTS:
            lengths = np.hypot.reduce(values, axis=1, keepdims=True)
            if key == "point":
                scaled = (np.abs(lengths[:, 0] - 1.0) > LENGTH_TOLERANCE) & (lengths[:, 0] > 0.0)
                _tally(self.remarks, chunk.lines[scaled], f"scaled {reading.title} to unit length")
            values = values / np.where(np.isfinite(lengths), lengths, np.nan)
        holes.update(absent)
        known |= np.isnan(raw).all(axis=1) & self.layout.has_scans
        hint = ", as radians (see --degrees)" * reading.doubted
        holes[f"out of range in {reading.title}{hint}"] = wild
        holes[f"no usable value in {reading.title}"] = np.isnan(values[:, 0]) & ~wild & ~known
        return values

    def _skip_notes(self, without: Collection[str] = ()) -> list[str]:
        skips = sorted(self._skips.items(), key=lambda item: item[1][1])
        return [f"skipped {self._which(*rows)}: {cause}" for cause, rows in skips] + [
            f"{remark} in {self._which(*rows)}"
            for remark, rows in self.remarks.items()
            if remark not in without
        ]

    def _which(self, count: int, first: int) -> str:
        place = f"{'' if count == 1 else 'the first '}on {self._source.row_word} {first}"
        return f"{count} of {self._rows} rows, {place}"

    def _ways_on(
        self, error: UnclearError, more: TableOptions, depth: int
    ) -> Iterator[TableOptions]:
        """Yield flags that read the head: an answer, with answers to the questions it raises."""
        for answer in error.answers if depth else ():
            if answer.angle_unit and (self._options | more).angle_unit:
                continue  # The two flags exclude each other.
            trial, flags = copy.copy(self), more | answer
            try:
                if flags.where:
                    trial._head = TableHead(self._source, (self._options | flags).where)
                trial._settle(self._options | flags)
                # Other columns than were read so far are only in the first rows.
                is_late = not (flags.where or flags.columns)
                trial._block(self._chunk if is_late else trial._head.chunk)
                if trial._head.chunk.share >= 1.0:
                    trial._check_flags()
                if trial.layout.is_unmeasured and (rest := not_found(trial.layout.columns)).answers:
                    raise rest
            except UnclearError as further:
                ways = self._ways_on(further, flags, depth - 1)
                yield from itertools.islice(ways, 2 if len(error.answers) <= 2 else 1)
            except InputError:
                continue
            else:  # With the user's own columns, it may follow their flag or replace it.
                yield TableOptions(self._options.columns if flags.columns else ()) | flags

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            hint = self.hint(error) if isinstance(error, UnclearError) else error.hint
            final = InputError(error.cause, place=error.place, hint=hint)
            if fault := self._source.fault:
                hints = ", or ".join(filter(None, (fault.hint, hint)))
                final = InputError(f"{error.cause}; {fault.cause}", place=error.place, hint=hints)
            raise final.within(self.path) from error.__cause__


def _open(path: str | Path, options: TableOptions) -> TableFile:
    if options.time_zone:
        check_zone(options.time_zone)
    if Path(path).is_dir():
        files = [f for f in sorted(Path(path).iterdir()) if _TABLE_NAME.search(f.name)]
        return ImuFiles(files, options, is_folder=True)
    if options.more_files:
        files = [*map(Path, (path, *options.more_files))]
        return ImuFiles(files, replace(options, more_files=()), is_folder=False)
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        raise InputError("rows come in a table, not in YAML")
    kind = file_format(path, MAX_UNPACKED)
    if kind == "text":
        return TextFile(path, name_columns=not options.columns)
    if kind in ("json", "nmea"):
        return JsonFile(path) if kind == "json" else NmeaFile(path)
    return NumpyFile(path) if kind == "numpy" else WorkbookFile(path)


def _tally(counts: dict[str, tuple[int, int]], lines: NDArray[Any], cause: str) -> None:
    """Keep, for each cause, how many rows it befell and the line of the first."""
    if len(lines):
        count, first = counts.get(cause, (0, int(lines[0])))
        counts[cause] = count + len(lines), first
