"""Choose where a recording's stamps come from: a column, two columns, or a rate."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.columns import Columns
from hrdf_ros.files.tables.head import Head
from hrdf_ros.files.tables.names import UNITS
from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions
from hrdf_ros.files.tables.source import Chunk
from hrdf_ros.files.tables.stamps import (
    NO_STAMP,
    Stamps,
    counted_stamps,
    date_stamps,
    find_unit,
    holds_dates,
    numeric_stamps,
)

_SECOND = NANOSECONDS["s"]


@dataclass(frozen=True)
class Clock:
    """The columns to read, and a function of a chunk and the number of rows before it."""

    columns: tuple[int, ...]
    stamps: Callable[[Chunk, int], Stamps]


def find_clock(columns: Columns, head: Head, options: TableOptions, rate: float | None) -> Clock:
    """The clock of a table. ``rate`` is the file's own, for use where it has no time column."""
    offered = time_columns(columns)
    if options.rate or (rate and not offered):
        return _steady(options.rate or rate or 1.0)
    if not offered:
        raise InputError(
            f"found no time among {columns.describe(range(len(columns.names)))}; "
            "name its column with --columns t=NAME, or pass --sample-rate"
        )
    column = offered[0]
    clock = _date_clock(columns, head, column) or _split_clock(columns, head, offered)
    clock = clock or _number_clock(columns, head, column, options.time_unit)
    others = set(offered) - set(clock.columns)
    if others and column not in columns.picked:
        columns.notes.append(
            f"took the time from {columns.describe(clock.columns)}, and not "
            f"{columns.describe(list(others))}; --columns t=NAME chooses another"
        )
    return clock


def check_pace(clock: Clock, columns: Columns, head: Head) -> None:
    """A spreadsheet easily rounds its times, or sorts them the wrong way."""
    stamps = clock.stamps(head.chunk, 0)
    steps = np.diff(stamps[stamps != NO_STAMP])
    if len(steps) < 2:
        return
    title = columns.describe(clock.columns)
    if np.count_nonzero(steps < 0) > 1 and not (steps > 0).any():
        raise InputError(f"{title} runs backwards; sort the rows with the oldest first")
    if not steps.any():
        columns.notes.append(f"{title} stands still; --sample-rate replaces it")
    elif np.mean(steps == 0) > 0.5:
        columns.notes.append(
            f"most rows repeat the {title} of the row before, so no time passes between them; "
            "if it is rounded, --sample-rate replaces it"
        )


def time_columns(columns: Columns) -> list[int]:
    """The columns that may hold the time, the likeliest first."""

    def rank(index: int) -> tuple[bool, ...]:
        words = columns.names[index].words
        # A message's own stamp comes before the time at which it was recorded.
        return index not in columns.picked, words != ("t",), "header" not in words, len(words) > 1

    spans = {"step", "delta", "zone", "diff", "offset"}
    found = [i for i in columns.with_role("t") if spans.isdisjoint(columns.names[i].words)]
    return sorted(found, key=rank) or columns.with_role("date")


def _steady(rate: float) -> Clock:
    def stamps(chunk: Chunk, before: int) -> Stamps:
        # A row that could not be split took its time too.
        rows = before + np.arange(len(chunk.lines)) + np.searchsorted(chunk.misfits, chunk.lines)
        return counted_stamps(rows, rate)

    return Clock((), stamps)


def _date_clock(columns: Columns, head: Head, column: int) -> Clock | None:
    cells = head.cells(column)
    if not holds_dates(cells):
        return None
    dates = [index for index in columns.with_role("date") if index != column]
    sample = str(cells[head.first_filled(column)]).strip()
    parts: tuple[int, ...] = (column,)
    if re.match(r"\d\d?:", sample):
        if dates and holds_dates(head.cells(dates[0])):
            parts = (dates[0], column)
        else:
            columns.notes.append(f"read {columns.titles[column]} as the time within one day")
    elif not re.search(r"(?i):.*(z|utc|gmt|[-+][\d:]+)$", sample):
        columns.notes.append(f"{columns.titles[column]} has no time zone; read it as UTC")

    def stamps(chunk: Chunk, before: int) -> Stamps:
        pieces = zip(*(chunk.cells[index] for index in parts), strict=True)
        return date_stamps([" ".join(piece) for piece in pieces])

    return Clock(parts, stamps)


def _split_clock(columns: Columns, head: Head, offered: list[int]) -> Clock | None:
    """Whole seconds in one column and their fraction in the next, as ROS tools export them."""
    if len(offered) < 2:
        return None
    seconds, rest = sorted(offered[:2], key=lambda index: -(_stated_unit(columns, index) or 0))
    unit = _stated_unit(columns, rest)
    if _stated_unit(columns, seconds) != _SECOND or unit is None or unit >= _SECOND:
        return None
    values = head.numbers([seconds, rest])
    values = values[np.isfinite(values).all(axis=1)]
    if (values[:, 0] % 1.0).any() or (values[:, 1] >= _SECOND / unit).any():
        return None
    marks = head.decimal_mark(seconds), head.decimal_mark(rest)

    def stamps(chunk: Chunk, before: int) -> Stamps:
        whole = numeric_stamps(chunk.cells[seconds], _SECOND, marks[0])
        part = numeric_stamps(chunk.cells[rest], unit, marks[1])
        return np.where(
            (whole == NO_STAMP) | (part < 0) | (part >= _SECOND), NO_STAMP, whole + part
        )

    return Clock((seconds, rest), stamps)


def _number_clock(columns: Columns, head: Head, column: int, flag: str | None) -> Clock:
    head.check_numbers([column], columns.titles, required=False)
    values = head.numbers([column])[:, 0]
    first = head.first_filled(column)
    quoted = head.quote(column, first, columns.titles)
    if not np.isfinite(values).any():
        raise InputError(
            f"{quoted} is not a time that can be read in only one way; write numbers, or dates "
            "as in 2024-01-31T12:00:00.25, or pass --sample-rate"
        )
    if len(values) > 2 and np.nanmin(values) == np.nanmax(values) and "E+" in quoted.upper():
        raise InputError(
            f"{quoted} has lost its last digits, so the time stands still; "
            "export it in full, or pass --sample-rate"
        )
    unit = NANOSECONDS[flag] if flag else _stated_unit(columns, column)
    if unit is None:
        unit, note = find_unit(values, columns.titles[column])
        columns.notes += [note] if note else []
    mark, size = head.decimal_mark(column), unit
    return Clock((column,), lambda chunk, _: numeric_stamps(chunk.cells[column], size, mark))


def _stated_unit(columns: Columns, column: int) -> int | None:
    seconds = UNITS["time"].get(columns.names[column].unit)
    return None if seconds is None else round(seconds * _SECOND)
