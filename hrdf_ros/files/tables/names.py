"""What a column's name says: its role, its unit, and the columns that it belongs with."""

from __future__ import annotations

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hrdf_ros.errors import InputError

_DEGREE = math.pi / 180.0
GRAVITY = 9.80665
# For each quantity, the spellings of its units and their sizes in SI units.
_SPELLINGS = {
    "angle": {
        "rad rads radian radians": 1.0,
        "° deg degs degree degrees degt degm": _DEGREE,
        "gon": math.pi / 200.0,
        "arcmin": _DEGREE / 60.0,
        "arcsec": _DEGREE / 3600.0,
    },
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us usec usecs micros microsecond microseconds": 1e-6,
        "ns nsec nsecs nanos nanosec nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
    },
    "angular_velocity": {
        "rad/s radians/s radps": 1.0,
        "°/s deg/s degree/s degrees/s dps": _DEGREE,
        "rpm": math.pi / 30.0,
    },
    "acceleration": {"m/s2 mps2 mss": 1.0, "g": GRAVITY, "ft/s2": 0.3048},
    "magnetic_field": {"t tesla": 1.0, "g gauss": 1e-4},
    "speed": {"m/s km/h kt kts knots mph": 1.0},
    "length": {"m mm cm km ft meters metres feet": 1.0},
}
_PREFIXES = {
    "c": 1e-2,
    "centi": 1e-2,
    "m": 1e-3,
    "milli": 1e-3,
    "u": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
}
# Which units take which prefixes. Others, such as cg and ct, are more often words.
_PREFIXED = re.compile(
    r"(c|centi|m|milli|u|micro)(rad|radians|deg|degrees|°|dps|m/s2|gauss)(/s)?|(m|milli|u|micro|n)(g|t|tesla)"
)
UNITS = {
    quantity: {
        prefix + word: scale * size
        for words, size in units.items()
        for word in words.split()
        for prefix, scale in {"": 1.0, **_PREFIXES}.items()
        if not prefix or _PREFIXED.fullmatch(prefix + word)
    }
    for quantity, units in _SPELLINGS.items()
}
ALL_UNITS = frozenset(word for units in UNITS.values() for word in units)

_ROLE_WORDS = {
    "azimuth": "azimuth azimuths azimut azim azi az",
    "elevation": "elevation elevations elev ele el",
    "polar": "polar zenith colatitude colat",
    "longitude": "longitude longitudes long lon lng",
    "latitude": "latitude latitudes lat",
    "declination": "declination declinations decl dec",
    "inclination": "inclination inclinations incl inc",
    "roll": "roll",
    "pitch": "pitch",
    "yaw": "yaw heading",
    "weight": "weight weights wt",
    "t": "t ts time times timestamp timestamps stamp stamps datetime epoch elapsed utc",
    "date": "date",
    "score": "score confidence quality activity energy",
    "id": "id",
    "category": "category class",
    "valid": "valid validity ok detected found visible locked active vad voice",
    "invalid": "invalid lost missing",
    **{axis: axis for axis in "xyzw"},
}
_ROLES = {word: role for role, words in _ROLE_WORDS.items() for word in words.split()}
# A clock may be split over columns of these names. "mm" is the month, or the minute after an hour.
_CLOCK_WORDS = {
    "year": "year yr yyyy yy",
    "month": "month mon mo",
    "mm": "mm m",
    "day": "day dy dd d",
    "doy": "doy yday jday dayofyear julianday",
    "week": "week wn",
    "hour": "hour hours hr hh h",
    "minute": "minute minutes min mins mn mi",
    "second": "second seconds sec secs sc ss s tow itow sow secondsofweek",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us usec usecs micros microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
}
_CLOCK_PARTS = {word: part for part, words in _CLOCK_WORDS.items() for word in words.split()}
_CLOCK_FILLERS = frozenset(
    ["utc", "gps", "gnss", "local", "rtc", "header", "field", "stamp", "time"]
)
ANGLE_ROLES = tuple(_ROLE_WORDS)[:7]
_TRUTH_WORDS = frozenset(
    ["true", "truth", "gt", "groundtruth", "ref", "reference", "opt", "mocap", "vicon"]
)
# qx, gyrox, q0: a short name run together with its component.
_COMPOUND = re.compile(r"(quat|gyro?|acc(?:el)?|mag|[abdgmnqtuvwf])([xyzw])")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:[\s_]+in[\s_]+|[\s_.,/-]+|(?=°))(\S+)")


@dataclass(frozen=True)
class ColumnName:
    """A column's name, taken apart."""

    words: tuple[str, ...]  # in lower case, without the unit
    unit: str  # as it was spelt, or an empty string
    # Each way to read it: a role (azimuth, x, t, or a component's number), and the other words,
    # which the columns of one group have in common.
    roles: tuple[tuple[str, tuple[str, ...]], ...]

    @property
    def clock_part(self) -> str:
        """Return the part of a date or a time that it is named for, if any."""
        word = "".join(word for word in self.words if word not in _CLOCK_FILLERS)
        return _CLOCK_PARTS.get(word or self.unit, "")

    @property
    def is_zone(self) -> bool:
        """Tell whether it is that of a column of time zones."""
        return "".join(self.words) in ("zone", "tz", "timezone", "utcoffset")

    @property
    def is_truth(self) -> bool:
        """Tell whether it marks the truth."""
        return not _TRUTH_WORDS.isdisjoint(self.words)


def unit_of(text: str) -> str:
    """Return the spelling in ``UNITS`` of a unit, or an empty string if the text is no unit."""
    word = re.sub(r"^in |[\s()\[\]]", "", _plain(text).lower())
    word = re.sub(r"_per_|_(?=s)", "/", re.sub(r"[\^*·]", "", word))
    word = re.sub(r"/(?:s|sec)(?:/s|/sec|2)$|\.?s-2$", "/s2", word)
    word = re.sub(r"/(?:sec|second)$|\.?s-1$", "/s", word)
    # Degrees north and east, as map data gives them.
    word = re.sub(r"^(°|deg|degrees)_?([nesw]|north|east|south|west|true)$", r"\1", word)
    return word if word in ALL_UNITS else ""


def _plain(text: str) -> str:
    """Fold the forms that look alike: wide letters, the micro sign, a stand-in degree sign."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    text = text.replace("\u03bc", "u").replace("\u2212", "-")
    return "".join(letter for letter in text if unicodedata.category(letter) != "Cf").strip()


@functools.lru_cache(maxsize=4096)
def parse_name(text: str) -> ColumnName:
    """Take a header cell apart: ``True Azimuth (deg)``, ``imu.orientation.w``, ``accX_g``."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _plain(text[:200])).lower()
    text, unit = _split_unit(text)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|[0-9]{1,9}", text):
        compound = _COMPOUND.fullmatch(word)
        words += compound.groups() if compound else [word]

    roles = []
    for place, word in enumerate(words):
        others = (*words[:place], *words[place + 1 :])
        if word in _ROLES:
            roles.append((_ROLES[word], others))
        elif word.isdigit() and others and place == len(words) - 1:
            roles.append((str(int(word)), others))
        # "az" is an azimuth, or an acceleration along z: the other columns decide.
        if words[place : place + 2] == ["a", "z"]:
            roles.append(("azimuth", (*words[:place], *words[place + 2 :])))
    if len(words) == 1 and words[0] in UNITS["time"] and len(words[0]) > 1 and words[0] != "min":
        unit = unit or words[0]
        roles.append(("t", ()))
    if unit and unit not in UNITS["angle"]:
        roles = [role for role in roles if role[0] not in ANGLE_ROLES]  # "Elevation (m)"
    if any(role in "xyzw" for role, _ in roles) or (unit and unit not in UNITS["time"]):
        roles = [role for role in roles if role[0] != "t"]  # "tx", "T (deg)"
    name = ColumnName(tuple(words), unit, tuple(roles))
    is_part = name.clock_part and unit in ("", *UNITS["time"])
    return replace(name, roles=(*roles, ("clock", ()))) if is_part else name


def find_columns(header: Sequence[str], name: str, flag: str) -> list[int]:
    """Find the column with this name, number or end of a path, or all those of an array."""
    words = parse_name(name).words
    for found in (
        [i for i, title in enumerate(header) if title == name],
        [i for i in range(len(header)) if str(i + 1) == name],
        [i for i, title in enumerate(header) if words and parse_name(title).words == words],
        [i for i, title in enumerate(header) if title.endswith("." + name)],
    ):
        if len(found) > 1:
            numbers = " or ".join(str(index + 1) for index in found[:6])
            raise InputError(
                f"several columns are named {name}", place=flag, hint=f"write {numbers}"
            )
        if found:
            return found
    if found := [i for i, title in enumerate(header) if title.startswith(name + "[")]:
        return found
    close = difflib.get_close_matches(name, header, n=1)
    titles = ", ".join(title or str(place) for place, title in enumerate(header[:30], 1))
    hint = f"did you mean {close[0]}?" if close else f"it has {titles}"
    raise InputError(f"the table has no column {name}", place=flag, hint=hint)


def _split_unit(text: str) -> tuple[str, str]:
    for bracket in _BRACKETS.finditer(text):
        for part in (bracket[1], *re.split(r"[\s,;]+", bracket[1])):
            if unit := unit_of(part):
                return text[: bracket.start()] + " " + text[bracket.end() :], unit
    # A remark in brackets says nothing about the group, but a component's number does.
    text = _BRACKETS.sub(lambda found: found[0] if found[1].isdigit() else " ", text).strip()
    for start in range(1, min(len(text), 80)):
        ending = _TRAILING_UNIT.fullmatch(text[start - 1 :])
        unit = unit_of(ending[2]) if ending and len(ending[1]) == 1 else ""
        # In "sensor_t", the last letter is the time and not a tesla.
        if unit not in ("", "t"):
            return text[:start], unit
    return text, ""
