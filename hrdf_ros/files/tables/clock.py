"""Choose where a recording's stamps come from: a column, the sum of several, or a rate."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables import dates, guesses
from hrdf_ros.files.tables.columns import Header
from hrdf_ros.files.tables.names import UNITS
from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions, UnclearError
from hrdf_ros.files.tables.source import Chunk
from hrdf_ros.files.tables.stamps import DAY, NO_STAMP, SECOND, Stamps, find_unit, numeric_stamps

_MINUTE = 60 * SECOND
_SHEET_EPOCH = -25_569 * DAY  # Spreadsheets count from 30 December 1899.
_GPS_EPOCH = 3657 * DAY
_MIDNIGHTS = (DAY // 2, _MINUTE), (DAY, DAY // 2 - _MINUTE)  # on clocks of 12 and 24 hours
_LARGE_SCAN = 1000  # So many rows of one time may be only the start of the table.
_SIZES = {"week": 7 * DAY, "day": DAY, "hour": 60 * _MINUTE, "minute": _MINUTE, "second": SECOND}
_FOLLOWERS = ("week", "second"), ("day", "hour"), ("hour", "minute"), ("minute", "second")


@dataclass
class Clock:
    """Gives the stamps of one pass over a table. Each pass takes a copy.

    Attributes:
        step: The nanoseconds that its columns resolve, if a further column may refine them.
        wraps: Each period after which it may start again, and the longest pause that may hide it.
    """

    columns: tuple[int, ...]
    read: Callable[[Chunk], Stamps]
    step: int = 0
    wraps: Sequence[tuple[int, int]] = ()
    offset: int = 0
    _last: int | None = None

    def stamps(self, chunk: Chunk) -> Stamps:
        """Return the next chunk's stamps, which count on where the clock starts again."""
        found = self.read(chunk)
        if len(times := found[found != NO_STAMP]):
            steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
            jumps = np.zeros_like(steps)
            for period, pause in self.wraps if np.abs(steps).max() > _MINUTE else ():
                within = (times >= 0) & (np.maximum(times, times - steps) < period + DAY // 24)
                jumps[within & (steps >= -period) & (steps < pause - period)] = period
                jumps[within & (steps <= period) & (steps > period - SECOND * 5)] = -period  # late
            offsets = self.offset + np.cumsum(jumps)
            self._last, self.offset = int(times[-1]), int(offsets[-1])
            found[found != NO_STAMP] += offsets
        return found


def find_clock(columns: Header, options: TableOptions, has_scans: bool) -> Clock:
    """Choose the clock. Without a time column, the file's own rate serves."""
    offered = time_columns(columns)
    if rate := options.rate or (None if offered else columns.head.source.rate):
        if not options.rate:
            columns.notes.append(f"took a rate of {rate:g} Hz; --sample-rate replaces it")
        return _rate_clock(columns, rate, has_scans)
    if not offered:
        titles = columns.describe(range(len(columns.names)))
        raise UnclearError(f"found no time among {titles}", *guesses.times(columns))
    column, parts = offered[0], _clock_parts(columns)
    clock = _date_clock(columns, column, options)
    # Where the likeliest column is a whole time, those that are named for its parts only refine it.
    is_part = clock is None and column in parts.values()
    if (is_part or (clock and clock.wraps)) and (days := _calendar_clock(columns, parts)):
        clock = _plus(days, clock) if clock else days
    elif is_part:
        clock = _split_clock(columns, column, parts, options)
    clock = _refined(clock or _number_clock(columns, column, options.time_unit), columns, parts)
    if (others := set(offered) - set(clock.columns)) and column not in columns.picked:
        columns.passed_over.append(columns.describe(others))
    return clock


def check_pace(clock: Clock, columns: Header, has_scans: bool) -> None:
    """Look for what a spreadsheet easily does: times that are rounded, or sorted the wrong way."""
    times = replace(clock).stamps(columns.head.chunk)
    steps = np.diff(times[times != NO_STAMP])
    if len(steps) < 2 or not clock.columns:
        return
    title = columns.describe(clock.columns)
    if np.count_nonzero(steps < 0) > 1 and not (steps > 0).any():
        raise InputError(f"{title} runs backwards", hint="sort the rows with the oldest first")
    if not (has_scans or steps.any()) and len(steps) < _LARGE_SCAN:
        columns.notes.append(f"{title} stands still; --sample-rate replaces it")
    elif not has_scans and np.mean(steps == 0) > 0.5:
        columns.notes.append(
            f"most rows repeat the {title} of the row before, so no time passes between them; "
            "if it is rounded or stuck, --sample-rate replaces it; if they are the detections of "
            "a scan, give them a column `score`, or pass --config targets"
        )


def time_columns(columns: Header) -> list[int]:
    """Return the columns that may hold the time, the likeliest first."""

    def rank(index: int) -> tuple[bool, ...]:
        words = columns.names[index].words
        # A message's own stamp comes before the time at which it was recorded.
        return index not in columns.picked, words != ("t",), "header" not in words, len(words) > 1

    head, spans = columns.head, {"step", "delta", "zone", "diff", "offset"}
    found = [i for i in columns.with_role("t") if spans.isdisjoint(columns.names[i].words)]
    if any(map(head.sample, found)) or head.source.rate:
        found = [i for i in found if head.sample(i) or i in columns.picked]
    parts = _clock_parts(columns)
    if not found and len(parts) > 1 and ("year" in parts or _coarsest(parts)):
        return [*parts.values()]
    is_index = not columns.names[0].roles  # pandas leaves that column without a name.
    found = sorted(found, key=rank) or columns.with_role("date")
    return found or [0] * (is_index and dates.holds_dates(head.cells(0)))


def _rate_clock(columns: Header, rate: float, has_scans: bool) -> Clock:
    """Count the rows, or the frames of scans."""
    frame = [i for i in columns.named("frame")[:has_scans] if i in columns.numeric()]

    def read(chunk: Chunk) -> Stamps:
        ticks = columns.head.to_floats(frame[0], chunk.cells[frame[0]]) if frame else chunk.ticks
        return numeric_stamps(ticks * (SECOND / rate), 1)

    return Clock(tuple(frame), read)


def _clock_parts(columns: Header) -> dict[str, int]:
    """Return the columns that are named for a part of a date or a time, by that part."""
    parts: dict[str, int] = {}
    for index in columns.with_role("clock"):
        part = columns.names[index].clock_part
        if part == "mm":
            part = "minute" if parts.get("hour") == index - 1 else "month"
        parts.setdefault(part, index)
    return parts


def _coarsest(parts: dict[str, int]) -> str | None:
    """Find a part that its finer one follows. Alone, min may be a minimum and h a height."""
    return next((a for a, b in _FOLLOWERS if a in parts and parts.get(b) == parts[a] + 1), None)


def _date_clock(columns: Header, column: int, options: TableOptions) -> Clock | None:
    """Read text: a date and a time in one column or two, with any column of zones."""
    head, sample = columns.head, columns.head.sample(column)
    days = [i for i in columns.with_role("date") if i != column and head.sample(i)][:1]
    days = [i for i in days if re.match(r"(19|20)\d{6}$|\w+[-/. ]\w+[-/., ]+\d", head.sample(i))]
    is_compact = bool(days) and _holds_compact_times(columns, column)
    is_time_of_day = is_compact or bool(re.match(r"\d\d?:", sample))
    if not (days and is_time_of_day) and not dates.holds_dates(head.cells(column)):
        return None
    zones = [i for i, name in enumerate(columns.names) if name.is_zone and head.sample(i)]
    parts = (*days[:is_time_of_day], column, *zones[:1])

    def joined(chunk: Chunk) -> list[str]:
        cells = [[*map(str, chunk.cells[index])] for index in parts]
        if is_compact:
            cells[1] = [re.sub(r"\d+", _with_colons, cell, count=1) for cell in cells[1]]
        return [*map(" ".join, zip(*cells, strict=True))]

    first = [cell for cell in joined(head.chunk) if cell.strip()]
    if not (order := options.date_order or dates.find_date_order(first)):
        cause = f"{head.quote(parts[0])} cannot be read in only one way"
        raise UnclearError(cause, TableOptions(date_order="mdy"), TableOptions(date_order="dmy"))
    title, has_date = columns.titles[column], bool(days) or not is_time_of_day
    zone, doubt = (options.time_zone, "") if options.time_zone else dates.find_zone(first, title)
    if has_date and doubt:
        start = np.datetime64(int(dates.date_stamps(first[:1], order, zone)[0]), "ns")
        read_as = f"read it as {zone or 'UTC'}, from {str(start)[:19]} UTC"
        columns.notes.append(f"{title} {doubt}; {read_as}; --time-zone says otherwise")
    step = (DAY, _MINUTE, SECOND)[min(sample.count(":") + 2 * is_compact, 2)]
    clock = Clock(parts, lambda chunk: dates.date_stamps(joined(chunk), order, zone), step)
    return clock if has_date else replace(clock, wraps=_MIDNIGHTS)


def _holds_compact_times(columns: Header, column: int) -> bool:
    """Tell whether numbers beside a date are times of day such as 135930."""
    values = columns.head.numbers([column])
    values = values[np.isfinite(values)]
    is_valid = (values < 240_000) & (values % 10_000 < 6000) & (values % 100 < 60)
    is_long = re.match(r"\d{5,6}\b", columns.head.sample(column))
    return bool(is_long and is_valid.all() and not columns.names[column].unit)


def _with_colons(digits: re.Match[str]) -> str:
    return "{}{}:{}{}:{}{}".format(*digits[0].zfill(6))


def _split_clock(
    columns: Header, column: int, parts: dict[str, int], options: TableOptions
) -> Clock | None:
    """Begin a clock that is split over columns with its date, or else with its coarsest part."""
    for index in columns.with_role("date")[:1]:
        if (clock := _date_clock(columns, index, options)) and clock.step == DAY:
            return clock
    if part := _coarsest(parts):
        clock = _counter(columns, parts[part], _SIZES[part])
        wraps = _MIDNIGHTS if part == "hour" else clock.wraps
        return replace(clock, wraps=wraps, offset=_GPS_EPOCH * (part == "week"))
    is_fraction = column in map(parts.get, ("ms", "us", "ns")) and "second" in parts
    return _counter(columns, parts["second"], SECOND) if is_fraction else None


def _refined(clock: Clock, columns: Header, parts: dict[str, int]) -> Clock:
    """Add each finer column, as long as its first rows stay within one step of the coarser ones."""
    head = columns.head
    sizes = {
        i: _stated_unit(columns, i) or _SIZES.get(k, 0) for k, i in parts.items() if k != "day"
    }
    for index, unit in sorted(sizes.items(), key=lambda item: -item[1]):
        if index in clock.columns or not 0 < unit < clock.step:
            continue
        coarse, fine = clock.read(head.chunk), _counter(columns, index, unit).read(head.chunk)
        known = (coarse != NO_STAMP) & (fine != NO_STAMP)
        is_within = (coarse % min(clock.step, _MINUTE) == 0) & (fine >= 0) & (fine <= clock.step)
        if known.any() and is_within[known].mean() > 0.99:
            clock = _plus(clock, _counter(columns, index, unit))
    return clock


def _plus(coarse: Clock, fine: Clock) -> Clock:
    def read(chunk: Chunk) -> Stamps:
        rest = fine.read(chunk)
        return _sum(coarse.read(chunk), np.where(rest > coarse.step, NO_STAMP, rest))

    return replace(coarse, columns=coarse.columns + fine.columns, read=read, step=fine.step)


def _sum(start: Stamps, rest: Stamps) -> Stamps:
    return np.where((start == NO_STAMP) | (rest < 0), NO_STAMP, start + rest)


def _calendar_clock(columns: Header, parts: dict[str, int]) -> Clock | None:
    """Read midnights from a year with a month and a day, or with a day of the year."""
    keys = ("year", "doy") if "doy" in parts else ("year", "month", "day")
    if not parts.keys() >= {*keys}:
        return None

    def read(chunk: Chunk) -> Stamps:
        years, *given, days = (
            columns.head.to_floats(parts[k], chunk.cells[parts[k]]) for k in keys
        )
        years = years + np.select([years < 69, years < 100], [2000, 1900])
        months, most_days = (given[0], 31) if given else (np.ones_like(days), 366)
        is_date = (
            (abs(years - 2000) < 200) & (abs(months - 6.5) < 6) & (days >= 1) & (days <= most_days)
        )
        starts = np.where(is_date, 12 * (years - 1970) + months - 1, 0).astype("datetime64[M]")
        later = numeric_stamps(np.where(is_date, days - 1, np.nan), DAY)
        return _sum(starts.astype("datetime64[ns]").astype(np.int64), later)

    return Clock(tuple(parts[key] for key in keys), read, DAY)


def _number_clock(columns: Header, column: int, flag: str | None) -> Clock:
    head = columns.head
    head.check_numbers([column], required=False)
    values, quoted = head.numbers([column])[:, 0], head.quote(column)
    if not np.isfinite(values).any():
        cause = f"{quoted} is neither a number nor a date such as 2024-01-31T12:00:00.25"
        raise UnclearError(cause, *guesses.times(columns))
    if len(values) > 2 and np.nanmin(values) == np.nanmax(values) and "E+" in quoted.upper():
        cause = f"{quoted} has lost its last digits, so the time stands still unless saved in full"
        raise UnclearError(cause, *guesses.times(columns))
    if unit := NANOSECONDS[flag] if flag else _stated_unit(columns, column):
        return _counter(columns, column, unit)
    unit, note = find_unit(values, columns.titles[column])
    columns.notes += [note] if note else []
    return replace(_counter(columns, column, unit), step=0, offset=_SHEET_EPOCH * (unit == DAY))


def _stated_unit(columns: Header, column: int) -> int:
    return round(UNITS["time"].get(columns.names[column].unit, 0.0) * SECOND)


def _counter(columns: Header, column: int, unit: int) -> Clock:
    """Read a number. It may count the seconds of a day or of a GPS week, or have 32 bits."""
    mark = columns.head.decimal_mark(column)
    wraps = [(span, _MINUTE) for span in (DAY, 7 * DAY, unit << 32) if DAY / 24 < span < 4e18]
    return Clock(
        (column,), lambda rows: numeric_stamps(rows.cells[column], unit, mark), unit, wraps
    )
