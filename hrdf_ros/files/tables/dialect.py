"""Find a text table's separator and header from its first lines, and split lines into cells."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.dates import is_zone
from hrdf_ros.files.tables.names import UNITS, parse_name, unit_of
from hrdf_ros.files.tables.numerals import is_number, tidy, to_floats

SPACES = " "
QUOTED_LINES = 100  # the most lines that one quoted cell may span
# A spreadsheet's #N/A or #DIV/0! in the first column does not make a comment.
_COMMENT = re.compile(r'[\s\ufeff]*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//)[#%\s]*')
_REMARK = re.compile(r"\s+#.*")
_DATE_AND_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)")
_ZONE = re.compile(r"(\d:\d\d[\d:.,]*)( [AP]M\b)?( [A-Z]{3,5}\b)?")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# A line that could be the header: its score, its index and its names.
_Candidate = tuple[tuple[bool, int, bool], int, list[str]]
# Formats without a header: what marks a row, with commas between its cells, and the usual names.
_FORMATS = {
    "u-blox angle events": (r"\+UUDF:.*", "tag_id,rssi,az_deg,el_deg,,channel,anchor_id,,time_ms"),
    "a KrakenSDR log": (
        r"([^,]*,){5} ?(UCA|ULA|Custom),.*",
        "time,az_deg,confidence,power,frequency,array,latency,station_id",
    ),
    "a TUM trajectory": (r"([^,]+,){7}[^,]+", "time,tx,ty,tz,qx,qy,qz,qw"),
}


@dataclass(frozen=True)
class Dialect:
    """How a text table is laid out."""

    separator: str  # one character; SPACES stands for any run of blanks
    names: list[str]  # the header's cells, or empty strings; one for each column
    preamble: int  # how many lines come before the first row
    notes: tuple[str, ...] = ()


def find_dialect(lines: Sequence[str], name_columns: bool) -> Dialect | None:
    """Find the layout of a table that begins with these lines; None if they show no table."""
    hint = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE) if lines else None
    separator = hint[1] if hint else _find_separator(lines)
    rows = list(split_rows(lines, separator))
    data = [(number, cells) for number, cells in rows if _numbers(cells) >= 2]
    if data and _is_numbering(data[0][1]) and any("." in cell for cell in data[-1][1]):
        data = data[1:]
    first_row = data[0][0] if data else len(lines)
    width = _usual(len(cells) for _, cells in data)
    filled = _usual(_filled(cells) for _, cells in data)

    # A header may come after a title with numbers in it, but then it has none itself.
    texts = [(number, cells) for number, cells in rows if number < first_row or not _numbers(cells)]
    headers = _header_candidates(lines, texts, separator, first_row, width, filled)
    # A row of units is no header, though it may have known words, or be a comment as the names are.
    numbers = {number for _, number, _ in headers}
    units = {row: names for _, row, names in headers if row - 1 in numbers and _is_units(names)}
    headers = [header for header in headers if header[1] not in units]
    rows = sorted((dict(rows) | units).items())
    if not headers and data:
        names, notes = _usual_names(data[0][1], separator) if name_columns else ([], ())
        return Dialect(separator, (names + [""] * width)[:width], first_row, notes)
    if not headers:
        return None
    number, names = _best_header(headers, [row for row, _ in data])
    above = [cells for row, cells in texts if row == number - 1]
    if above and _needs_upper(above[0], names):
        names = _stacked(above[0], names)
    for row, cells in (below for below in rows if below[0] > number):
        if (
            not _numbers(cells)
            and row not in units
            and _known(cells) >= 2
            and _needs_upper(names, cells)
        ):
            number, names = row, _stacked(names, cells)
            continue
        if not _numbers(cells) and any(map(unit_of, cells)):
            number, stated = row, [unit_of(cell) for cell in cells] + [""] * len(names)
            names = [f"{n} ({u})" if u else n for n, u in zip(names, stated, strict=False)]
        break
    rows_below = [cells for row, cells in data if row > number]
    names, notes = _fit_header(names, rows_below, width, separator)
    return Dialect(separator, names, number + 1, notes)


def _usual_names(row: list[str], separator: str) -> tuple[list[str], tuple[str, ...]]:
    is_pose = separator == SPACES and abs(math.hypot(*to_floats(row[4:], ".")) - 1.0) < 0.01
    for kind, (pattern, names) in _FORMATS.items():
        if re.fullmatch(pattern, ",".join(row)) and (is_pose or "qw" not in names):
            return names.split(","), (f"has no header; read it as {kind}",)
    return [], ()


def _needs_upper(upper: list[str], lower: list[str]) -> bool:
    """Tell whether two rows are one header, as the lower repeats a name or leaves one out."""
    names = [cell for cell in map(tidy, lower) if cell and not unit_of(cell)]
    gaps = [cell for cell, below in zip(upper, lower, strict=False) if not tidy(below)]
    repeats = len(set(names)) < len(names) and any(map(tidy, upper[1:]))
    return len(names) > 1 and (repeats or (_known(gaps) > 0 and len(upper) > 1))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of names. A merged cell above is saved in its first column only."""
    names, over = [], ""
    for top, name in itertools.zip_longest(map(tidy, upper), map(tidy, lower), fillvalue=""):
        over = (top or over) if name else ""
        names.append(f"{over} {name}".strip() or top)
    return names


def _is_units(cells: list[str]) -> bool:
    units = [unit for unit in map(unit_of, cells) if len(unit) > 1 or unit == "°"]
    return any(unit not in UNITS["time"] and unit not in UNITS["length"] for unit in units)


def _known(names: list[str]) -> int:
    return sum(bool(parse_name(name).roles) for name in names)


def _fit_header(
    names: list[str], rows: list[list[str]], width: int, separator: str
) -> tuple[list[str], tuple[str, ...]]:
    """Give a name, if only an empty one, to each cell of rows that are longer than the header."""
    padded = names + [""] * (width - len(names))
    extra = _usual(_numbers(cells[len(names) :]) for cells in rows)
    if not extra:
        return padded, ()
    firsts = [tidy(cells[0]) for cells in rows]
    if width == len(names) + 1 and firsts == [str(row + 1) for row in range(len(rows))]:
        return ["", *names], ()  # R numbers its rows, and gives that column no name
    if separator == "," and not any("." in cell for cells in rows for cell in cells):
        raise InputError(
            f"the header has {len(names)} names, but the rows have {width} cells",
            hint="if the numbers have decimal commas, save the file with semicolons as separators",
        )
    return padded, (
        f"the header names only {len(names)} of {width} columns; took them for the first ones; "
        "--columns ROLE=NUMBER says otherwise",
    )


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the index of each row's first line, and its cells. Comments and blanks are no rows."""
    resume = 0
    for number, line in enumerate(lines):
        if number < resume or not line.strip(' \t\0\x1a"' + separator):
            continue
        if line.lstrip()[:1] in '#%/"\ufeff' and _COMMENT.match(line):
            continue
        cells = None
        if separator != SPACES and '"' in line and line.count('"') % 2:
            reader = _reader(lines[number : number + QUOTED_LINES], separator, strict=True)
            try:
                cells = next(reader)
                resume = number + reader.line_num
            except csv.Error:
                line = line.replace('"', "")  # a stray quote must not swallow the next rows
        yield number, cells or _split(line, separator)


def _reader(lines: Sequence[str], separator: str, strict: bool) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if ":" in line:  # A date, its time and its zone are one cell.
            line = _ZONE.sub(_glued, _DATE_AND_TIME.sub("T", line))
        if '"' in line:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return (_REMARK.sub("", line) if "#" in line else line).split()
    if '"' in line:
        try:
            return list(next(_reader([line], separator, strict=False)))
        except csv.Error:
            pass
    cells = line.split(separator)
    if "#" in cells[-1]:
        cells[-1] = _REMARK.sub("", cells[-1])
    return cells


def _glued(time: re.Match[str]) -> str:
    zone = time[3] or ""
    is_known = is_zone(zone.strip())
    return (time[1] + (time[2] or "") + zone * is_known).replace(" ", "_") + zone * (not is_known)


def _find_separator(lines: Sequence[str]) -> str:
    rows, clean = {}, {}
    for separator in ("\t", ";", "|", ",", SPACES):
        split = [cells for _, cells in split_rows(lines, separator)][-40:]
        counts = [(_numbers(cells), sum(map(bool, cells))) for cells in split]
        rows[separator] = sum(numbers >= 2 for numbers, _ in counts)
        clean[separator] = sum(2 * numbers - cells for numbers, cells in counts if numbers >= 2)
    if not any(rows.values()):
        return max(",\t;|", key=lambda mark: sum(mark in line for line in lines))
    likely = [mark for mark, count in rows.items() if 2 * count > max(rows.values())]
    # Commas and blanks also occur within numbers and text; the other marks hardly do.
    return likely[0] if likely[0] in "\t;|" else max(likely, key=clean.__getitem__)


def _header_candidates(
    lines: Sequence[str],
    texts: list[tuple[int, list[str]]],
    separator: str,
    first_row: int,
    width: int,
    filled: int,
) -> list[_Candidate]:
    """Return the lines that could name the columns, each with a score."""
    options = [(number, cells, True) for number, cells in texts]
    for number, line in enumerate(lines[:first_row]):
        comment = _COMMENT.match(line)
        bare = line[comment.end() :] if comment else line
        if comment and separator != SPACES and bare.startswith(separator):
            options.append((number, _split("#" + bare, separator), True))
        # numpy.savetxt writes the header as a comment, and not always with the rows' separator.
        own = separator != SPACES and separator in bare
        for mark in dict.fromkeys((separator,) if own else (separator, ",", SPACES)):
            cells = _split(re.sub(r"^(?i:columns|fields):\s*", "", bare), mark)
            cells = _join_units(cells) if mark == SPACES else cells
            if _filled(cells) in (width, filled) and not _numbers(cells):
                options.append((number, cells, mark == separator and not comment))
    found = []
    for number, cells, is_row in options:
        names = [tidy(cell) for cell in (_join_units(cells) if separator == SPACES else cells)]
        known = _known(names)
        fits = len(names) == width or not width or (separator != SPACES and len(names) > filled)
        several = sum(map(bool, names)) >= max(2, filled / 2)
        nearly_fits = fits or (is_row and (separator != SPACES or len(names) + 1 == width))
        if (known >= 2 and nearly_fits) or (fits and several and is_row and number < first_row):
            # A title may have as many known words as the header, or more.
            is_plain = known >= 2 and is_row and len(names) == width
            found.append(((is_plain, known, is_row), number, names))
    return found


def _best_header(headers: list[_Candidate], data_lines: list[int]) -> tuple[int, list[str]]:
    """Choose the best header just above the first rows: a later one is a second table's."""
    score = max(header[0] for header in headers)
    best = sorted((number, names) for points, number, names in headers if points == score)
    first_row = next((line for line in data_lines if line > best[0][0]), best[0][0] + 1)
    return [header for header in best if header[0] < first_row][-1]


def _join_units(words: list[str]) -> list[str]:
    """``Azimuth (deg)`` is one name, even where blanks separate the columns."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")) and not names[-1].endswith((")", "]")):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _is_numbering(cells: list[str]) -> bool:
    """pandas heads columns without names 0, 1, 2."""
    labels = cells[1:] if cells[0] == "" else cells
    return len(labels) > 2 and labels == [str(number) for number in range(len(labels))]


def _numbers(cells: list[str]) -> int:
    """Count the cells that hold a number or a time."""
    return sum(
        bool(cell) and (is_number(cell) or bool(re.search(r"\d:\d\d:\d\d", cell))) for cell in cells
    )


def _filled(cells: list[str]) -> int:
    """Count the cells up to the last one that holds something."""
    return max((place for place, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _usual(counts: Iterator[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)
