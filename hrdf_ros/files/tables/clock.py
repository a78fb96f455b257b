"""Choose where a recording's stamps come from: a column, two columns, or a rate."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables import guesses, stamps
from hrdf_ros.files.tables.columns import Columns
from hrdf_ros.files.tables.names import UNITS
from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions, UnclearError
from hrdf_ros.files.tables.source import Chunk
from hrdf_ros.files.tables.stamps import DAY, NO_STAMP, SECOND, Stamps, numeric_stamps

_MINUTE = 60 * SECOND
_SHEET_EPOCH = -25_569 * DAY  # Spreadsheets count from 30 December 1899.


@dataclass
class Clock:
    """Gives the stamps of one pass over a table; each pass takes a copy."""

    columns: tuple[int, ...]
    read: Callable[[Chunk], Stamps]
    # Each period after which the clock may start again, and the longest pause that may hide it.
    wraps: Sequence[tuple[int, int]] = ()
    offset: int = 0
    _last: int | None = None

    def stamps(self, chunk: Chunk) -> Stamps:
        """The next chunk's stamps, which count on where the clock starts again."""
        found = self.read(chunk)
        if len(times := found[found != NO_STAMP]):
            steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
            jumps = np.zeros_like(steps)
            for period, pause in self.wraps:
                within = (times >= 0) & (np.maximum(times, times - steps) < period + DAY // 24)
                jumps[within & (steps >= -period) & (steps < pause - period)] = period
                jumps[within & (steps <= period) & (steps > period - SECOND * 5)] = -period  # late
            offsets = self.offset + np.cumsum(jumps)
            self._last, self.offset = int(times[-1]), int(offsets[-1])
            found[found != NO_STAMP] += offsets
        return found


def find_clock(columns: Columns, options: TableOptions, has_scans: bool) -> Clock:
    """Without a time column, the file's own rate serves. A rate counts scans by their frame."""
    offered, head = time_columns(columns), columns.head
    if rate := options.rate or (None if offered else head.source.rate):
        if not options.rate:
            columns.notes.append(f"took a rate of {rate:g} Hz; --sample-rate replaces it")
        frame = [i for i in columns.named("frame")[:has_scans] if i in columns.numeric()]

        def read(chunk: Chunk) -> Stamps:
            ticks = head.to_floats(frame[0], chunk.cells[frame[0]]) if frame else chunk.ticks
            return numeric_stamps(ticks * (SECOND / rate), 1, ".")

        return Clock(tuple(frame), read)
    if not offered:
        titles = columns.describe(range(len(columns.names)))
        raise UnclearError(f"found no time among {titles}", *guesses.times(columns))
    column = offered[0]
    clock = _date_clock(columns, column, options.date_order) or _split_clock(columns, offered)
    clock = clock or _number_clock(columns, column, options.time_unit)
    if (others := set(offered) - set(clock.columns)) and column not in columns.picked:
        columns.passed_over.append(columns.describe(others))
    return clock


def check_pace(clock: Clock, columns: Columns, has_scans: bool) -> None:
    """A spreadsheet easily rounds its times, or sorts them the wrong way."""
    times = replace(clock).stamps(columns.head.chunk)
    steps = np.diff(times[times != NO_STAMP])
    if len(steps) < 2 or not clock.columns:
        return
    title = columns.describe(clock.columns)
    if np.count_nonzero(steps < 0) > 1 and not (steps > 0).any():
        raise InputError(f"{title} runs backwards; sort the rows with the oldest first")
    if not steps.any():
        columns.notes.append(f"{title} stands still; --sample-rate replaces it")
    elif np.mean(steps == 0) > 0.5 and not has_scans:
        columns.notes.append(
            f"most rows repeat the {title} of the row before, so no time passes between them; "
            "if it is rounded, --sample-rate replaces it; if they are the detections of a scan, "
            "give them a column `score`, or pass --config targets"
        )


def time_columns(columns: Columns) -> list[int]:
    """The columns that may hold the time, the likeliest first."""

    def rank(index: int) -> tuple[bool, ...]:
        words = columns.names[index].words
        # A message's own stamp comes before the time at which it was recorded.
        return index not in columns.picked, words != ("t",), "header" not in words, len(words) > 1

    spans = {"step", "delta", "zone", "diff", "offset"}
    found = [i for i in columns.with_role("t") if spans.isdisjoint(columns.names[i].words)]
    if any(map(columns.head.sample, found)) or columns.head.source.rate:
        found = [i for i in found if columns.head.sample(i) or i in columns.picked]
    return sorted(found, key=rank) or columns.with_role("date")


def _date_clock(columns: Columns, column: int, flag: str | None) -> Clock | None:
    head, title = columns.head, columns.titles[column]
    if not stamps.holds_dates(head.cells(column)):
        return None
    sample, named = head.sample(column), columns.with_role("date")
    dates = [i for i in named if i != column and stamps.holds_dates(head.cells(i))]
    is_time_of_day = bool(re.match(r"\d\d?:", sample))
    parts = (*dates[:is_time_of_day], column)

    def joined(chunk: Chunk) -> list[str]:
        return list(map(" ".join, zip(*(chunk.cells[index] for index in parts), strict=True)))

    if not (order := flag or stamps.find_date_order(joined(head.chunk))):
        cause = f"{head.quote(parts[0])} cannot be read in only one way"
        raise UnclearError(cause, TableOptions(date_order="mdy"), TableOptions(date_order="dmy"))
    wraps: tuple[tuple[int, int], ...] = ()
    if is_time_of_day and not dates:
        columns.notes.append(f"read {title} as the time of day, counting on past midnight")
        wraps = (DAY // 2, _MINUTE), (DAY, DAY // 2 - _MINUTE)
    elif not re.search(r"(?i):.*(z|utc|gmt|[-+][\d:]+)$", sample):
        first = np.datetime64(int(stamps.date_stamps(joined(head.chunk)[:1], order)[0]), "ns")
        columns.notes.append(f"{title} has no time zone; read it as UTC, from {str(first)[:19]}")
    return Clock(parts, lambda chunk: stamps.date_stamps(joined(chunk), order), wraps)


def _split_clock(columns: Columns, offered: list[int]) -> Clock | None:
    """Whole seconds in one column and their fraction in the next, as ROS tools export them."""
    if len(offered) < 2:
        return None
    seconds, rest = sorted(offered[:2], key=lambda index: -(_stated_unit(columns, index) or 0))
    unit = _stated_unit(columns, rest)
    if _stated_unit(columns, seconds) != SECOND or unit is None or unit >= SECOND:
        return None
    head = columns.head
    values = head.numbers([seconds, rest])
    values = values[np.isfinite(values).all(axis=1)]
    if (values[:, 0] % 1.0).any() or (values[:, 1] >= SECOND / unit).any():
        return None

    def read(chunk: Chunk) -> Stamps:
        whole = numeric_stamps(chunk.cells[seconds], SECOND, head.decimal_mark(seconds))
        part = numeric_stamps(chunk.cells[rest], unit, head.decimal_mark(rest))
        is_bad = (whole == NO_STAMP) | (part < 0) | (part >= SECOND)
        return np.where(is_bad, NO_STAMP, whole + part)

    return Clock((seconds, rest), read)


def _number_clock(columns: Columns, column: int, flag: str | None) -> Clock:
    head = columns.head
    head.check_numbers([column], required=False)
    values, quoted = head.numbers([column])[:, 0], head.quote(column)
    if not np.isfinite(values).any():
        cause = f"{quoted} is neither a number nor a date such as 2024-01-31T12:00:00.25"
        raise UnclearError(cause, *guesses.times(columns))
    if len(values) > 2 and np.nanmin(values) == np.nanmax(values) and "E+" in quoted.upper():
        cause = f"{quoted} has lost its last digits, so the time stands still unless saved in full"
        raise UnclearError(cause, *guesses.times(columns))
    unit = NANOSECONDS[flag] if flag else _stated_unit(columns, column)
    if unit is None:
        unit, note = stamps.find_unit(values, columns.titles[column])
        columns.notes += [note] if note else []
    mark, size = head.decimal_mark(column), unit
    # The seconds of a day or of a GPS week, and a counter of 32 bits.
    wraps = [(span, _MINUTE) for span in (DAY, 7 * DAY, unit << 32) if DAY / 24 < span < 4e18]

    def read(chunk: Chunk) -> Stamps:
        return numeric_stamps(chunk.cells[column], size, mark)

    return Clock((column,), read, wraps, _SHEET_EPOCH * (unit == DAY))


def _stated_unit(columns: Columns, column: int) -> int | None:
    seconds = UNITS["time"].get(columns.names[column].unit)
    return None if seconds is None else round(seconds * SECOND)
