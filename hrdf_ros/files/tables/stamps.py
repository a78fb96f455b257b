"""Turn a time column into integer nanoseconds, without losing a digit."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.numerals import plain_number, tidy, to_floats, with_decimal_points
from hrdf_ros.files.tables.options import NANOSECONDS
from hrdf_ros.files.tables.source import Cells
from hrdf_ros.sphere.geometry import Array

Stamps = NDArray[np.int64]
NO_STAMP = -(2**63)
_SECOND = NANOSECONDS["s"]
_EXACT_IN_FLOAT = 1e15  # nanoseconds, some eleven days
_EPOCH_SECONDS = (3e8, 5e9)  # the years 1979 to 2128
_UNIT_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_MOMENT = re.compile(
    r"(?:(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?\.\d\d?\.\d{4}|\d{8}(?=T))(?:[Tt_/]|,? +|$))?"
    r"(?:(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)? ?([AaPp][Mm])?"
    r" ?(Z|z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)


def numeric_stamps(cells: Cells, unit: int, decimal_mark: str) -> Stamps:
    """Stamps from numbers, each of ``unit`` nanoseconds; ``NO_STAMP`` where there is none."""
    values = to_floats(cells, decimal_mark) if isinstance(cells, list) else cells
    with np.errstate(all="ignore"):
        scaled = values.astype(np.float64) * unit
    if np.all(np.abs(scaled) < _EXACT_IN_FLOAT):
        return np.rint(scaled).astype(np.int64)
    if not isinstance(cells, list):
        # A float's shortest spelling is the number that was meant: 0.1, not 0.09999990463.
        cells, decimal_mark = [repr(value) for value in cells.tolist()], "."
    with suppress(ValueError):
        cells, decimal_mark = list(with_decimal_points(cells, decimal_mark)), "."
    usable = (np.abs(scaled) < 9e18).tolist()
    return np.array(
        [
            _exact(cell, unit, decimal_mark) if good else NO_STAMP
            for cell, good in zip(cells, usable, strict=True)
        ],
        np.int64,
    )


def _exact(cell: str, unit: int, decimal_mark: str) -> int:
    whole, _, fraction = cell.partition(".")
    digits = whole + fraction
    if decimal_mark == "." and digits.isdecimal() and len(digits) < 100:
        scale = 10 ** len(fraction)
        return int((int(digits) * unit + scale // 2) // scale)
    try:
        return round(Decimal(plain_number(cell, decimal_mark) or "nan") * unit)
    except (ValueError, ArithmeticError):
        return NO_STAMP


def date_stamps(cells: Sequence[str]) -> Stamps:
    """Stamps from dates and times of day. Without a zone they count as UTC."""
    return np.array([_moment(cell) for cell in cells], np.int64)


def _moment(cell: str) -> int:
    found = _MOMENT.fullmatch(cell) or _MOMENT.fullmatch(tidy(cell))
    if found is None:
        return NO_STAMP
    date, hour, minute, second, fraction, half, zone = found.groups()
    # Alone, 12:30 may be minutes and seconds, and 123045 is a number.
    if date is None and (second is None or ":" not in cell):
        return NO_STAMP
    start = _minute_start(date, hour, minute, half, zone)
    if start is None or int(second or 0) > 60:
        return NO_STAMP
    return (start + int(second or 0)) * _SECOND + int((fraction or "")[:9].ljust(9, "0"))


@functools.lru_cache(maxsize=64)
def _minute_start(
    date: str | None, hour: str | None, minute: str | None, half: str | None, zone: str | None
) -> int | None:
    """The seconds since 1970 at which a minute starts."""
    hours, minutes, days = int(hour or 0), int(minute or 0), 0
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    if minutes > 59 or (date and hours > 24):
        return None
    if date:
        parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.split(r"\D", date)
        year, month, day = map(int, parts if len(parts[0]) == 4 else parts[::-1])
        try:
            days = datetime.date(year, month, day).toordinal() - _EPOCH_DAY
        except ValueError:
            return None
    if zone and zone[0] in "+-":
        offset = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= offset if zone[0] == "+" else -offset
    seconds = 86400 * days + 3600 * hours + 60 * minutes
    return seconds if abs(seconds) < 9e9 else None


def holds_dates(cells: Cells) -> bool:
    """Whether more of the cells are dates or times of day than numbers."""
    if not isinstance(cells, list):
        return False
    dates = np.count_nonzero(date_stamps(cells[:200]) != NO_STAMP)
    return bool(dates > np.count_nonzero(np.isfinite(to_floats(cells[:200], "."))))


def find_unit(values: Array, name: str) -> tuple[int, str | None]:
    """The nanoseconds in one unit of a time column that names none, and a note on the choice.

    Raises:
        InputError: The values fit several units.
    """
    values = values[np.isfinite(values)]
    size = float(np.median(np.abs(values)))
    steps = np.diff(np.sort(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    whole = bool(np.all(values == np.rint(values)))
    for unit, nanoseconds in NANOSECONDS.items():
        seconds = nanoseconds / _SECOND
        # A counter from switch-on can be as large as a date in a coarser unit, but its steps
        # would then be hours long.
        dated = _EPOCH_SECONDS[0] < size * seconds < _EPOCH_SECONDS[1]
        if dated and (step * seconds < 900.0 or not whole):
            note = f"read {name} as {_UNIT_WORDS[unit]} since 1970; --time-unit says otherwise"
            return nanoseconds, None if unit == "s" else note
    if 2e4 < size < 8e4 and 0.0 < step < 1e-4:
        raise InputError(
            f"{name} looks like a spreadsheet's count of days; "
            "save it as ISO dates, or pass --time-unit s if it is seconds"
        )
    # Our own column t is in seconds, so it takes more to doubt it.
    if size > _EPOCH_SECONDS[1] or (whole and step >= (900.0 if name == "t" else 2.0)):
        raise InputError(
            f"the unit of {name} is not clear: it goes up by {step:g} a row; "
            "pass --time-unit s, ms, us or ns"
        )
    plain = name == "t" and step < 2.0
    return _SECOND, None if plain else f"read {name} as seconds; --time-unit says otherwise"


def counted_stamps(rows: NDArray[Any], rate: float) -> Stamps:
    """The stamps of rows, counted from 0, at a steady rate."""
    scaled = rows * (_SECOND / rate)
    return np.rint(np.where(scaled < 9e18, scaled, NO_STAMP)).astype(np.int64)
