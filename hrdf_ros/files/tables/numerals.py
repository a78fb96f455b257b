"""Numbers to and from a table's text, also with decimal commas, groups, degrees and minutes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.files import _native
from hrdf_ros.sphere.geometry import Array

_NEEDS_QUOTES = re.compile(r'[,\t"#\n\r]')
Cells = list[str] | NDArray[Any]  # a column's
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SIMPLE = re.compile(rf"[-+]?(?:\d+[.,]?\d*|[.,]\d+){_EXPONENT}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
# 1,234 and 1.234 are a little over one, or a little over a thousand.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+NSEW]?) ?{_PART} ?(?:(?:°|deg) ?(?:{_PART} ?['\u2032\u2019] ?"
    rf"(?:{_PART} ?(?:\"|''|\u2032\u2032|\u201d))?)?)? ?([NSEW]?)"
)
_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None, "º": "°"})


def lines(stamps: NDArray[np.int64], columns: Sequence[NDArray[Any]], separator: str) -> bytes:
    """Spell a line for each stamp, with numbers as `repr` does. NaN and None are empty cells."""
    cells = [*map(_cells, columns)]
    return _native.lines(np.asarray(stamps, np.int64).tobytes(), cells, ord(separator))


def _cells(column: NDArray[Any]) -> bytes | list[str]:
    if column.dtype.kind == "f":
        return np.asarray(column, np.float64).tobytes()
    values = (column.view(np.int8) if column.dtype == bool else column).tolist()
    spelled = {value: _quoted("" if value is None else str(value)) for value in set(values)}
    return [*map(spelled.__getitem__, values)]


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def tidy(cell: str) -> str:
    """Take away a cell's padding, typographic signs, and marks that keep a spreadsheet off it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_DASHES))
    cell = cell.strip()
    if cell.startswith(("'", '"', "=")):
        cell = cell.lstrip("=").strip("'\"").strip()
    return cell


def plain_number(cell: str, decimal_mark: str) -> str | None:
    """Spell a cell as ``float`` reads it, if it is a number. ``decimal_mark`` settles 1,234."""
    cell = tidy(cell)
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    either = _EITHER.fullmatch(cell)
    if _SIMPLE.fullmatch(cell) and (not either or either[1] == decimal_mark):
        return cell.replace(",", ".")
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")
    if cell.endswith("rad") and _SIMPLE.fullmatch(cell[:-3].strip()):
        return cell[:-3].strip().replace(",", ".")
    angle = _SEXAGESIMAL.fullmatch(cell)
    if angle is None or (angle[1] and angle[5]):
        return None
    parts = [float((part or "0").replace(",", ".")) for part in angle.groups()[1:4]]
    sign = "-" if angle[1] + angle[5] in ("-", "S", "W") else ""
    return sign + repr(parts[0] + parts[1] / 60.0 + parts[2] / 3600.0)


def is_number(cell: str) -> bool:
    """Tell whether a cell reads as a number; ``nan`` does, and ``0.5,`` does not."""
    if cell.strip().lower() in ("nan", "inf", "-inf"):
        return True
    return not cell.endswith(",") and plain_number(cell, ".") is not None


def label(cell: object) -> str:
    """Give one spelling to cells that name the same thing: 7, 07 and 7.0, or Yes and yes."""
    text = tidy(str(cell)).lower()
    if _SIMPLE.fullmatch(text) and ("." in text or "," in text):
        return f"{float(text.replace(',', '.')):.15g}"
    return (text.lstrip("0") or "0") if text.isdecimal() else "" if text == "nan" else text


def identifier(cell: object) -> int | str | None:
    """Return an id or a class: a number if it is a plain integer, and None for nothing or -1."""
    text = tidy(str(cell))
    if whole := re.fullmatch(r"(0|-?[1-9]\d{0,17})(?:[.,]0*)?", text):
        return None if whole[1] == "-1" else int(whole[1])
    if re.fullmatch(r"-?\d\.\d{6,}e\+\d\d", text) and float(text).is_integer():  # numpy.savetxt's
        return identifier(int(float(text)))
    return None if text.lower() in ("", "nan") else text


def in_degrees(cells: Iterable[str]) -> bool:
    """Tell whether most filled cells say that they are degrees: 12.5°, 12.5 deg or 77.85 S."""
    marked = [bool(re.search(r"°|deg|^[NSEW] ?\d|\d ?[NSEW]$", tidy(c))) for c in cells if c]
    return 2 * sum(marked) > len(marked)


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells prove, or None if none proves one."""
    votes = {".": 0, ",": 0}
    for cell in map(tidy, cells):
        marks = [letter for letter in cell if letter in ".,"]
        if marks and not _EITHER.fullmatch(cell) and plain_number(cell, ".") is not None:
            only_groups = len(marks) > 1 and len(set(marks)) == 1
            votes[".,".replace(marks[-1], "") if only_groups else marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def doubtful_mark(cell: str) -> str | None:
    """Return the mark in a cell such as 1,234, which may be decimal or may group thousands."""
    either = _EITHER.fullmatch(tidy(cell))
    return either[1] if either else None


def to_floats(cells: Cells, decimal_mark: str) -> Array:
    """Return the cells' values, with NaN for whatever is not a number."""
    if not isinstance(cells, list):
        return cells.astype(np.float64)
    return parsed(cells, decimal_mark, _native.floats, np.float64)


def parsed(cells: list[str], mark: str, parse: Callable[[list[str]], Any], kind: Any) -> Any:
    """Parse the plain cells at once, and then the others as `plain_number` spells them."""
    plain = cells if mark == "." else [cell.replace(".", "?").replace(",", ".") for cell in cells]
    content, refused = parse(plain)
    values, rest = np.frombuffer(content, kind), np.frombuffer(refused, np.int64)
    if len(rest):
        spelled = [plain_number(cells[index], mark) or "" for index in rest.tolist()]
        values[rest] = np.frombuffer(parse(spelled)[0], kind)
    return values
