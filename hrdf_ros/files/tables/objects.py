"""JSON objects as rows: JSON Lines, an array of objects, or the logs of ODAS."""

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
from hrdf_ros.files.tables.source import Chunk, Source, check_width
from hrdf_ros.files.text import open_text, share_read

MAX_OBJECT = 1_000_000  # characters
_BATCH = 2000  # objects; the first batch names the columns
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)  # so that a stamp keeps every digit
_NEXT_VALUE = re.compile(r"[^\s\[\],\0\x1a\x1e]")
_ODAS_NAMES = {"timeStamp": "hop", "src.E": "src.energy"}


class JsonSource(Source):
    """A key's path names its column, as in ``pose.x`` or ``angles[0]``."""

    misfit = f"it is no whole JSON object of at most {MAX_OBJECT:,} characters"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        rows = [row for _, found, _ in itertools.islice(self._objects(), _BATCH) for row in found]
        if not rows:
            raise InputError(f"found no JSON object of at most {MAX_OBJECT:,} characters")
        self.names = self._keys = list(dict.fromkeys(key for row in rows for key in row))
        check_width(len(self._keys), "; write one object for each row")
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

    def _objects(self) -> Iterator[tuple[int, list[dict[str, str]], float]]:
        """Each object's line, its rows (none, if it is damaged) and the share of the file read."""
        text, start, end, line, share = "", 0, 0, 1, 0.0
        with open_text(self._path) as stream:
            while True:
                if len(text) - end < MAX_OBJECT and (more := stream.read(MAX_OBJECT)):
                    text, start, end = text[start:] + more, 0, end - start
                    share = share_read(stream)
                if not (found := _NEXT_VALUE.search(text, end)):
                    return
                line, start = line + text.count("\n", start, found.start()), found.start()
                try:
                    value, end = _DECODER.raw_decode(text, start)
                    objects = list(map(_rows, _records(value)))
                except (ValueError, RecursionError, AttributeError):
                    # An object that is indented further is part of the damaged one.
                    indent = start - text.rfind("\n", 0, start) - 1
                    sibling = re.compile(rf"\n[ \t]{{0,{indent}}}(?=\{{)|\Z")
                    objects, end = [[]], next(sibling.finditer(text, start)).end()
                yield from ((line, rows, share) for rows in objects)


def _records(value: dict[str, Any]) -> list[dict[str, Any]]:
    """The object, or its rows if it is a table by columns, as pandas writes one."""
    parts = [[*v.values()] if isinstance(v, dict) and "0" in v else v for v in value.values()]
    if len(parts) > 1 and all(isinstance(v, list) and len(v) == len(parts[0]) > 4 for v in parts):
        return [dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True)]
    return [value]


def _rows(value: Any, path: str = "") -> list[dict[str, str]]:
    """A value's cells by their paths. The first list of objects in it gives a row for each."""
    if isinstance(value, dict):
        parts = [_rows(item, f"{path}.{key}" if path else key) for key, item in value.items()]
    elif not isinstance(value, list):
        return [{path: "" if value is None else str(value)}]
    elif value and isinstance(value[0], dict):
        return [row for item in value for row in _rows(item, path)]
    else:
        parts = [_rows(item, f"{path}[{place}]") for place, item in enumerate(value)]
    shared = {key: cell for rows in parts for key, cell in rows[0].items()}
    several: list[dict[str, str]] = next((rows for rows in parts if len(rows) > 1), [{}])
    return [{**shared, **dict.fromkeys(several[0], ""), **row} for row in several]


def _hop(row: dict[str, str]) -> float:
    return float(row["timeStamp"]) if row.get("timeStamp", "").isdecimal() else np.nan
