"""Turn dates and times of day, in any time zone, into integer nanoseconds."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from datetime import datetime, timezone, tzinfo
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.tables.numerals import Cells, tidy, to_floats
from hrdf_ros.files.tables.stamps import NO_STAMP, SECOND, Stamps

_EPOCH = datetime(1970, 1, 1)
# dateutil is slow and keeps only microseconds, so it gets what stands around the seconds.
_SECONDS = re.compile(r"(.*?(?:\d:\d\d(?=:)|[Tt_]\d{4})):?([0-5]\d|60)(?:[.,:](\d+))?(.*)")
_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d|\d\d?([-/.])\w+\2\d{4}|\d{8}[T ]")
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)([-/.])(\d\d?)\2\d\d")
_PLACE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")  # as in Europe/Berlin
_REMARK = re.compile(
    r"\[.*\]|\(.{6,}\)"
)  # behind an offset, as in GMT+0100 (Central European Time)
_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?:[A-Z]{2,4}T|MSK|WIB|WITA|MES?Z)(?![A-Za-z])")
# The zones whose abbreviations are known. Of two that share one, the first is the likelier.
_ZONES = """America/Los_Angeles America/Denver America/Chicago America/New_York America/Halifax
    America/St_Johns America/Anchorage Pacific/Honolulu Europe/London Europe/Lisbon Europe/Berlin
    Europe/Athens Europe/Moscow Asia/Kolkata Asia/Tokyo Asia/Seoul Asia/Hong_Kong Asia/Karachi
    Asia/Jakarta Asia/Makassar Asia/Jayapura Asia/Jerusalem Asia/Shanghai Asia/Manila Europe/Dublin
    Africa/Lagos Africa/Maputo Africa/Nairobi Africa/Johannesburg Australia/Perth Australia/Adelaide
    Australia/Sydney Pacific/Auckland"""
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}


def date_stamps(cells: Sequence[str], order: str = "mdy", zone: str = "") -> Stamps:
    """Return stamps from dates and times of day. ``zone`` is for those that state no offset."""
    return np.array([_moment(tidy(cell), order, zone) for cell in cells], np.int64)


def holds_dates(cells: Cells) -> bool:
    """Tell whether more of the cells are dates or times of day than numbers."""
    if not isinstance(cells, list):
        return False
    dates = np.count_nonzero(date_stamps(cells[:200]) != NO_STAMP)
    return bool(dates > np.count_nonzero(np.isfinite(to_floats(cells[:200], "."))))


def find_date_order(cells: Sequence[str]) -> str | None:
    """Tell whether dates such as 3/4/2024 are dmy or mdy; None if nothing shows it."""
    dates = [found for found in map(_DAY_AND_MONTH.match, cells) if found]
    firsts, seconds = ({int(date[part]) for date in dates} for part in (1, 3))
    if not dates or max(seconds) > 12 or len(seconds) > len(firsts):
        return "mdy"
    if max(firsts) > 12 or len(firsts) > len(seconds) or dates[0][2] == ".":
        return "dmy"
    return "mdy" if re.search(r"\d ?[AP]M", dates[0].string) else None


def find_zone(cells: Sequence[str], title: str) -> tuple[str, str]:
    """Return the zone that a column's first dates or its title name, and what is unsure of it."""
    known, names = _abbreviations, {*_ABBREVIATION.findall(" ".join(cells))}
    if re.search(r"(?i):.*(z$|[-+]\d)", cells[0]) or _PLACE.search(cells[0]):
        return "", ""
    if names <= {"GMT"}:
        if place := _PLACE.search(title):
            return place[0], ""
        in_title = [*filter(is_zone, re.findall("[A-Z]+", title.upper()))]
        is_stated = in_title or re.search("(?i)utc|gmt", cells[0])
        return "".join(in_title[:1]), "" if is_stated else "has no time zone"
    if unknown := names - known().keys():
        return "", f"has the unknown time zone {min(unknown)}"
    zones = [zone for zone in _ZONES.split() if all(zone in known()[name] for name in names)]
    is_shared = len({known()[min(names)][zone] for zone in zones}) > 1
    return "".join(zones[:1]), f"is in {min(names)}, which several zones are called" * is_shared


def is_zone(word: str) -> bool:
    """Tell whether a word is the abbreviation of a time zone."""
    return word == "UTC" or bool(_ABBREVIATION.fullmatch(word) and word in _abbreviations())


def check_zone(name: str) -> None:
    """Refuse a name that is no time zone."""
    if not _zone(name):
        hint = "give one such as Europe/Berlin, CET or UTC+2"
        raise InputError(f"{name!r} is no time zone", place="--time-zone", hint=hint)


def _moment(cell: str, order: str, zone: str) -> int:
    if not (found := _SECONDS.fullmatch(cell)):
        # Alone, 12:30 may be minutes and seconds, and 123045 is a number.
        return _minute(cell, order, zone) if _DATE.match(cell) else NO_STAMP
    start = _minute(found[1] + found[4], order, zone)
    fraction = int((found[3] or "")[:9].ljust(9, "0"))
    return start if start == NO_STAMP else start + int(found[2]) * SECOND + fraction


@functools.lru_cache(maxsize=64)
def _minute(text: str, order: str, zone: str) -> int:
    if elapsed := re.fullmatch(r"(\d{1,5}):([0-5]\d)", text):  # It may pass 24 hours.
        return (3600 * int(elapsed[1]) + 60 * int(elapsed[2])) * SECOND
    if place := _PLACE.search(text):
        zone = place[0]

    def stated(name: str | None, offset: int | None) -> Any:
        known = _abbreviations().get(name, {}) if name and offset is None else {}
        return known.get(zone, next(iter(known.values()), offset))

    # dateutil takes UTC+2 for two hours west.
    text = re.sub(r"_|[A-Z]{3,4}(?=[-+]\d)|[()]", " ", _PLACE.sub("", _REMARK.sub("", text[:100])))
    is_day_first = order == "dmy" and bool(_DAY_AND_MONTH.match(text))
    try:
        parse = require("dateutil.parser").parse
        moment = parse(text, default=_EPOCH, dayfirst=is_day_first, tzinfos=stated)
        moment = moment.replace(tzinfo=moment.tzinfo or _zone(zone) or timezone.utc)
        seconds = round(moment.timestamp())
    except (ValueError, ArithmeticError):
        return NO_STAMP
    return seconds * SECOND if abs(seconds) < 9e9 else NO_STAMP


@functools.lru_cache(maxsize=64)
def _zone(name: str) -> tzinfo | None:
    tz, zone = require("dateutil.tz"), None
    if offset := re.fullmatch(r"(?:UTC|GMT)?(?:([-+])(1?\d|0\d)(?::?([0-5]\d))?)?", name):
        seconds = 3600 * int(offset[2] or 0) + 60 * int(offset[3] or 0)
        zone = tz.tzoffset(None, -seconds if offset[1] == "-" else seconds)
    elif _PLACE.fullmatch(name):
        zone = tz.gettz(name)
    elif name in _abbreviations():
        zone = tz.tzoffset(name, next(iter(_abbreviations()[name].values())))
    return zone


@functools.cache
def _abbreviations() -> dict[str, dict[str, int]]:
    """Return, for each abbreviation, the seconds by which it is ahead of UTC in each zone."""
    found: dict[str, dict[str, int]] = {}
    for name in _ZONES.split():
        for month in (1, 7):
            moment = datetime(2024, month, 15, tzinfo=_zone(name))
            if (offset := moment.utcoffset()) is not None:
                found.setdefault(moment.tzname() or "", {})[name] = round(offset.total_seconds())
    return found | {word: found[usual] for word, usual in _GERMAN.items() if usual in found}
