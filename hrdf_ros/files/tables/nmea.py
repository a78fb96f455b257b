"""A log of NMEA 0183 sentences as a table of their times and angles."""

from __future__ import annotations

import functools
import itertools
import math
import operator
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError, with_hint
from hrdf_ros.files.tables.dates import date_stamps
from hrdf_ros.files.tables.source import Chunk, TableFile
from hrdf_ros.files.tables.stamps import DAY, NO_STAMP, SECOND, numeric_stamps
from hrdf_ros.files.text import NMEA_SENTENCE, open_text, share_read

_BATCH = 2000  # sentences
# The angles, the best first, by a pattern for their sentences. They are degrees from north.
_ANGLES = {
    "heading": r"(?:HDT|THS|VHW|SHR,[^,]*),([\d.]+),[ATE]\b",
    "compass": r"HDG,([\d.]+),([\d.]*),([EW]?),([\d.]*),([EW]?)|HDM,([\d.]+)",
    "course": r"RMC,[^,]*,A(?:,[^,]*){5},([\d.]+)|VTG,([\d.]+),T",
    "wind": r"MWD,([\d.]+),T|MWV,([\d.]+),[RT],[^,]*,[^,]*,A",
}
_ANGLE = {name: re.compile(pattern) for name, pattern in _ANGLES.items()}
_TIME = re.compile(r"(?:RMC|ZDA|GGA|GNS|SHR|GLL(?:,[^,]*){4}),(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
_DATE = re.compile(r"(?:RMC(?:,[^,]*){8},|ZDA,[^,]*,)(\d\d),?(\d\d),?(\d\d)?(\d\d)\b")


class NmeaFile(TableFile):
    """Gives a row for each angle. Those between two fixes are spread evenly over that time.

    The best kind of angle is the azimuth, and the others keep their names.
    """

    has_own_names, misfit = True, "its checksum is wrong, or no time came before it"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        first = list(itertools.islice(self._sentences(), _BATCH))
        head = [text for _, _, text, _ in first]
        self._kinds = [name for name, angle in _ANGLE.items() if any(map(angle.match, head))]
        if not self._kinds:
            raise InputError("its NMEA sentences hold no heading, course or wind direction")
        self._is_logged = any(_logged_time(prefix) != NO_STAMP for _, prefix, *_ in first[:9])
        self._is_timed = self._is_logged or any(map(_TIME.match, head))
        self._day = next(filter(None, map(_midnight, head)), 0)
        self.names = [f"{name} (deg)" for name in ("azimuth", *self._kinds[1:])]
        self.names += ["t (ns)"] * self._is_timed
        others = " or ".join(f"--columns azimuth={name}" for name in self._kinds[1:])
        note = f"read the {self._kinds[0]} in its NMEA sentences as the azimuth, in its own sense"
        self.notes = [with_hint(note, others and f"for another angle, pass {others}")]

    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        kinds = sorted(index for index in columns if index < len(self._kinds))
        rows = self._rows([self._kinds[index] for index in kinds])
        while batch := list(itertools.islice(rows, _BATCH)):
            lines, stamps, shares, *angles = map(np.array, zip(*batch, strict=True))
            is_sound = stamps != NO_STAMP
            cells = dict(zip([len(self._kinds), *kinds], [stamps, *angles], strict=True))
            cells = {index: cells[index][is_sound] for index in columns}
            yield Chunk(lines[is_sound], cells, shares[-1], lines[~is_sound].tolist())

    def _rows(self, kinds: list[str]) -> Iterator[tuple[float, ...]]:
        """Yield each row's line, stamp, share of the file, and angles."""
        day, start, span, share = self._day, None if self._is_timed else 0, 0, 0.0
        found: list[list[tuple[int, float]]] = [[] for _ in kinds]

        def spread() -> Iterator[tuple[float, ...]]:
            rows = list(itertools.zip_longest(*found, fillvalue=(0, math.nan)))
            for angles in found:
                angles.clear()
            for place, row in enumerate(rows):
                stamp = NO_STAMP if start is None else start + span * place // len(rows)
                yield max(row)[0], stamp, share, *(angle for _, angle in row)

        for line, prefix, text, share in self._sentences():
            if not text:
                yield line, NO_STAMP, share, *[math.nan] * len(kinds)
            if self._is_logged:
                start = _logged_time(prefix)
            elif time := _TIME.match(text):
                stamp = (_midnight(text) or day) + int(date_stamps([":".join(time.groups())])[0])
                stamp += DAY * (start is not None and -DAY <= stamp - start < -DAY // 2)
                if stamp != start:
                    step = stamp - (stamp if start is None else start)
                    span = min(step, 2 * span or step) if step > 0 else span  # A pause is no step.
                    yield from spread()
                    day, start = stamp // DAY * DAY, stamp
            for name, angles in zip(kinds, found, strict=True):
                if angle := _ANGLE[name].match(text):
                    angles.append((line, _degrees(angle)))
            if (
                self._is_logged
                or not self._is_timed
                or any(len(angles) > _BATCH for angles in found)
            ):
                yield from spread()
        yield from spread()

    def _sentences(self) -> Iterator[tuple[int, str, str, float]]:
        """Yield each sentence's line, what precedes it, its text, and the share of the file read.

        The text is without the talker, and is empty if the checksum is wrong.
        """
        with open_text(self._path) as stream:
            for line, text in enumerate(iter(lambda: stream.readline(1000), ""), 1):
                if found := NMEA_SENTENCE.search(text):
                    checksum = functools.reduce(operator.xor, map(ord, found[1]))
                    is_sound = not found[2] or int(found[2], 16) == checksum
                    yield line, text[: found.start()], found[1][2:] * is_sound, share_read(stream)


def _logged_time(prefix: str) -> int:
    """Return the time that a logger put before a sentence, as a date or as seconds since 1970."""
    cell = prefix.strip(" \t,;:[]")
    is_number = re.fullmatch(r"\d{10}(\.\d*)?", cell)
    return int((numeric_stamps([cell], SECOND) if is_number else date_stamps([cell]))[0])


def _midnight(text: str) -> int:
    if not (date := _DATE.match(text)):
        return 0
    year = (date[3] or ("20" if date[4] < "80" else "19")) + date[4]
    return max(int(date_stamps([f"{year}-{date[2]}-{date[1]}"])[0]), 0)


def _degrees(found: re.Match[str]) -> float:
    """Return a sentence's angle. A compass's deviation and variation count towards the east."""
    parts = "".join(f" {part}" for part in found.groups() if part)
    try:
        terms = re.findall(r" ([\d.]+)( W)?", parts)
        return sum(-float(size) if is_west else float(size) for size, is_west in terms) % 360.0
    except ValueError:
        return math.nan
