"""Turn a time column into integer nanoseconds, without losing a digit."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import require
from hrdf_ros.files import _native
from hrdf_ros.files.tables.numerals import Cells, parsed, tidy, to_floats
from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions, UnclearError
from hrdf_ros.sphere.geometry import Array

Stamps = NDArray[np.int64]
NO_STAMP = -(2**63)
SECOND = NANOSECONDS["s"]
DAY = 86_400 * SECOND
_EXACT_IN_FLOAT = 1e15  # nanoseconds, some eleven days
_EPOCH_SECONDS = (3e8, 5e9)  # the years 1979 to 2128
_UNIT_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
# dateutil is slow and keeps only microseconds, so it gets what stands around the seconds.
_SECONDS = re.compile(r"(.*?(?:\d:\d\d(?=:)|[Tt_]\d{4})):?([0-5]\d|60)(?:[.,:](\d+))?(.*)")
_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\w+\2\d{4}|\d{8}T")
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)([-/.])(\d\d?)\2\d\d")


def numeric_stamps(cells: Cells, unit: int, decimal_mark: str = ".") -> Stamps:
    """Return stamps from numbers of ``unit`` nanoseconds each, and ``NO_STAMP`` for the rest."""
    with np.errstate(all="ignore"):
        scaled = to_floats(cells, decimal_mark) * unit
    if np.all(np.abs(scaled) < _EXACT_IN_FLOAT):
        return np.rint(scaled).astype(np.int64)
    if not isinstance(cells, list):
        # A float's shortest spelling is the number that was meant: 0.1, not 0.09999990463.
        cells, decimal_mark = [*map(repr, cells.tolist())], "."
    return parsed(cells, decimal_mark, lambda plain: _native.stamps(plain, unit), np.int64)


def date_stamps(cells: Sequence[str], order: str = "mdy") -> Stamps:
    """Stamps from dates and times of day. Without a zone they count as UTC."""
    return np.array([_moment(tidy(cell), order) for cell in cells], np.int64)


def _moment(cell: str, order: str) -> int:
    if not (found := _SECONDS.fullmatch(cell)):
        # Alone, 12:30 may be minutes and seconds, and 123045 is a number.
        return _minute(cell, order) if _DATE.match(cell) else NO_STAMP
    start = _minute(found[1] + found[4], order)
    fraction = int((found[3] or "")[:9].ljust(9, "0"))
    return start if start == NO_STAMP else start + int(found[2]) * SECOND + fraction


@functools.lru_cache(maxsize=64)
def _minute(text: str, order: str) -> int:
    if elapsed := re.fullmatch(r"(\d{1,5}):([0-5]\d)", text):  # It may pass 24 hours.
        return (3600 * int(elapsed[1]) + 60 * int(elapsed[2])) * SECOND
    try:
        moment = require("dateutil.parser").parse(
            re.sub(r"_|(GMT|UTC)(?=[-+])", " ", text[:100]),  # It takes UTC+2 for two hours west.
            default=_EPOCH,
            dayfirst=order == "dmy" and bool(_DAY_AND_MONTH.match(text)),
            tzinfos=lambda _, offset: offset or 0,
        )
        seconds = round((moment - _EPOCH).total_seconds())
    except (ValueError, ArithmeticError):
        return NO_STAMP
    return seconds * SECOND if abs(seconds) < 9e9 else NO_STAMP


def find_date_order(cells: Sequence[str]) -> str | None:
    """Whether dates such as 3/4/2024 are dmy or mdy; None if nothing tells."""
    dates = [found for found in map(_DAY_AND_MONTH.match, cells) if found]
    firsts, seconds = ({int(date[part]) for date in dates} for part in (1, 3))
    if not dates or max(seconds) > 12 or len(seconds) > len(firsts):
        return "mdy"
    if max(firsts) > 12 or len(firsts) > len(seconds) or dates[0][2] == ".":
        return "dmy"
    return "mdy" if re.search(r"\d ?[AP]M", dates[0].string) else None


def holds_dates(cells: Cells) -> bool:
    """Whether more of the cells are dates or times of day than numbers."""
    if not isinstance(cells, list):
        return False
    dates = np.count_nonzero(date_stamps(cells[:200]) != NO_STAMP)
    return bool(dates > np.count_nonzero(np.isfinite(to_floats(cells[:200], "."))))


def find_unit(values: Array, name: str) -> tuple[int, str | None]:
    """The nanoseconds in one unit of a time column that names none, and a note on the choice."""
    values = values[np.isfinite(values)]
    size = float(np.median(np.abs(values)))
    steps = np.diff(np.sort(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    whole = bool(np.all(values == np.rint(values)))
    for unit, nanoseconds in NANOSECONDS.items():
        seconds = nanoseconds / SECOND
        # A counter from switch-on can be as large as a date in a coarser unit, but its steps
        # would then be hours long.
        dated = _EPOCH_SECONDS[0] < size * seconds < _EPOCH_SECONDS[1]
        if dated and (step * seconds < 900.0 or not whole):
            note = f"read {name} as {_UNIT_WORDS[unit]} since 1970; --time-unit says otherwise"
            return nanoseconds, None if unit == "s" else note
    if 2e4 < size < 8e4 and 0.0 < step < 1e-4:
        return DAY, f"read {name} as a spreadsheet's count of days; --time-unit says otherwise"
    if "sampletimefine" in name.lower() and whole:  # Xsens counts at 10 kHz, and its DOT at 1 MHz.
        ticks = 1000 if step >= 4000 else 100_000
        return ticks, f"read {name} as ticks of {ticks // 1000} µs; --sample-rate replaces it"
    # Our own column t is in seconds, so it takes more to doubt it.
    if size > _EPOCH_SECONDS[1] or (whole and step >= (900.0 if name == "t" else 2.0)):
        # The likeliest unit gives some 20 rows a second.
        units = sorted(NANOSECONDS, key=lambda u: abs(np.log((step or 1.0) * NANOSECONDS[u] / 5e7)))
        cause = f"the unit of {name} is not clear: it goes up by {step:g} a row"
        raise UnclearError(cause, *(TableOptions(time_unit=unit) for unit in units))
    plain = name == "t" and step < 2.0
    return SECOND, None if plain else f"read {name} as seconds; --time-unit says otherwise"
