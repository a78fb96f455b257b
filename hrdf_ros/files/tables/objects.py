"""JSON as rows: JSON Lines, an array of objects, any table of pandas, or the logs of ODAS."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.numerals import Cells
from hrdf_ros.files.tables.source import Chunk, TableFile, check_width
from hrdf_ros.files.text import open_text, share_read

MAX_OBJECT = 32_000_000  # characters; pandas writes a whole table as one
_PIECE = 1_000_000  # characters that are read at a time
_BATCH = 2000  # objects; the first batch names the columns
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)  # so that a stamp keeps every digit
_NEXT_VALUE = re.compile(r'[^\s\[\],\0\x1a\x1e]|\[(?=\s*[-\d"n])')
_LAST_COMMA = re.compile(r",(?=\s*[}\]])")  # JSON forbids it, but loggers write it.
_INDEX = re.compile(r"-?\d[-+:.\dTZe ]*")  # a row's number, time or date
_ODAS_NAMES = {"timeStamp": "hop", "src.E": "src.energy"}

Row = dict[str, str]


class JsonFile(TableFile):
    """Names each column by a key's path, as in ``pose.x`` or ``angles[0]``."""

    misfit = f"it is no whole JSON object of at most {MAX_OBJECT:,} characters"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        rows = [row for _, found, _ in itertools.islice(self._objects(), _BATCH) for row in found]
        if not rows:
            raise InputError(f"found no whole JSON object of at most {MAX_OBJECT:,} characters")
        self._keys = list(dict.fromkeys(key for row in rows for key in row))
        check_width(len(self._keys), "write one object for each row")
        self.names = ["" if key.startswith("[") else key for key in self._keys]
        self._is_odas = "src.x" in self._keys and any(_hop(row) < 1e9 for row in rows)
        if self._is_odas:
            self.names = [_ODAS_NAMES.get(key, key) for key in self._keys]
            self.rate, self.notes = 125.0, ["timeStamp counts ODAS's hops, by default 125 a second"]

    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        objects = enumerate(self._objects())
        while batch := list(itertools.islice(objects, _BATCH)):
            rows = [(tick, line, row) for tick, (line, found, _) in batch for row in found]
            cells: dict[int, Cells] = {
                index: [row.get(self._keys[index], "") for _, _, row in rows] for index in columns
            }
            ticks = np.array([_hop(row) if self._is_odas else tick for tick, _, row in rows])
            misfits = [line for _, (line, found, _) in batch if not found]
            yield Chunk(np.array([row[1] for row in rows]), cells, batch[-1][1][2], misfits, ticks)

    def _objects(self) -> Iterator[tuple[int, list[Row], float]]:
        """Yield each object's line, its rows (none, if it is damaged) and the share read."""
        text, start, end, line, share, wanted = "", 0, 0, 1, 0.0, _PIECE
        is_first = True
        with open_text(self._path) as stream:
            while True:
                if len(text) - end < wanted and (more := stream.read(wanted)):
                    text, start, end = text[start:] + more, 0, end - start
                    share = share_read(stream)
                if not (found := _NEXT_VALUE.search(text, end)):
                    return
                line, start = line + text.count("\n", start, found.start()), found.start()
                try:
                    value, end = _DECODER.raw_decode(text, start)
                    is_alone = is_first and text.find("{", end) < 0
                    records = [value] if isinstance(value, list) else _records(value, is_alone)
                    is_first = False
                    yield from ((line, _rows(record), share) for record in records)
                except (ValueError, RecursionError, AttributeError, TypeError) as error:
                    place = getattr(error, "pos", 0)
                    if _LAST_COMMA.search(text, max(place - 100, start), place + 100):
                        text = _LAST_COMMA.sub(" ", text)
                        continue
                    is_cut = place > len(text) - _PIECE // 10
                    if is_cut and wanted <= len(text) - start < MAX_OBJECT:
                        wanted = min(4 * len(text), MAX_OBJECT) + 1
                        continue
                    # An object that is indented further is part of the damaged one.
                    indent = start - text.rfind("\n", 0, start) - 1
                    sibling = re.compile(rf"\n[ \t]{{0,{indent}}}(?=[{{\[])|\Z")
                    end = next(sibling.finditer(text, start)).end()
                    yield line, [], share


def _records(value: dict[str, Any], is_alone: bool) -> list[Any]:
    """Return the rows of an object that is a whole table, and otherwise just the object.

    One that is alone in its file may hold other things too, and then its largest part is the table.
    """
    if isinstance(value.get("columns"), list) and isinstance(rows := value.get("data"), list):
        index = value.get("index") or itertools.count()
        named = (dict(zip(map(str, value["columns"]), row, strict=False)) for row in rows)
        return _indexed(zip(index, named, strict=False))
    if _is_indexed(value) and all(isinstance(row, dict) for row in value.values()):
        return _indexed(value.items())
    lists = {key: part for key, part in value.items() if isinstance(part, list) and len(part) > 4}
    columns = {key: part for key, part in value.items() if _is_indexed(part)}
    columns |= {key: dict(enumerate(part)) for key, part in lists.items()}
    longest: dict[Any, Any] = max(columns.values(), key=len, default={})
    columns = {key: part for key, part in columns.items() if part.keys() == longest.keys()}
    if len(columns) > 1 and (is_alone or len(columns) == len(value)):
        return _indexed((k, {key: part[k] for key, part in columns.items()}) for k in longest)
    if not is_alone or not value:
        return [value]
    largest = max(
        value, key=lambda key: (key == "data" and "schema" in value, len(str(value[key])))
    )
    part = value[largest]
    if isinstance(part, dict) and len(inner := _records(part, True)) > 1:
        return inner
    is_table = isinstance(part, list) and len(part) > 1 and isinstance(part[0], (dict, list))
    return part if is_table else [value]


def _is_indexed(value: Any) -> bool:
    """Tell whether an object's keys are those of rows: numbers, dates, or very many."""
    keys = value if isinstance(value, dict) else ()
    return len(keys) > 20 or (bool(keys) and all(map(_INDEX.fullmatch, keys)))


def _indexed(rows: Any) -> list[Any]:
    """Give rows their index as a last column, if it is a time."""
    rows = list(rows)
    is_time = any(re.fullmatch(r"\d{10,}|\d+[-.:].*", str(key)) for key, _ in rows[:2])
    return [{**row, "index time": key} if is_time else row for key, row in rows]


def _rows(value: Any, path: str = "") -> list[Row]:
    """Return a value's cells by their paths. The first list of objects gives a row for each."""
    if isinstance(value, dict):
        if not path and all(type(item) is str for item in value.values()):
            return [value]
        parts = [_rows(item, f"{path}.{key}" if path else key) for key, item in value.items()]
    elif not isinstance(value, list):
        return [{path: "" if value is None else str(value)}]
    elif value and isinstance(value[0], dict):
        return [row for item in value for row in _rows(item, path)]
    else:
        parts = [_rows(item, f"{path}[{place}]") for place, item in enumerate(value)]
    shared = {key: cell for rows in parts for key, cell in rows[0].items()}
    several: list[Row] = next((rows for rows in parts if len(rows) > 1), [{}])
    return [{**shared, **dict.fromkeys(several[0], ""), **row} for row in several]


def _hop(row: Row) -> float:
    return float(row["timeStamp"]) if row.get("timeStamp", "").isdecimal() else np.nan
