"""A sheet of an .xlsx workbook, as the tab-separated text that a spreadsheet would save."""

from __future__ import annotations

import datetime
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.tables.names import parse_name
from hrdf_ros.files.tables.separated import TextSource

_BATCH = 2000  # rows
_BLANKED = str.maketrans('\t\n\r"', "    ")


class WorkbookSource(TextSource):
    """The first sheet that has known column names, or else the longest."""

    row_word = "row"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        with self._open() as book:
            sheets = sorted(book.worksheets, key=_rank)
            self._sheet, *others = [sheet.title for sheet in sheets]
        super().__init__(path)
        if others:
            self.notes = [f"read the sheet {self._sheet}, not {', '.join(others)}", *self.notes]

    def _texts(self, skip: int) -> Iterator[tuple[str, float]]:
        with self._open() as book:
            sheet = book[self._sheet]
            count, blanks = sheet.max_row or 1, (None,) * min(sheet.max_column or 0, 200)
            sheet.reset_dimensions()  # Some programs state too few rows.
            rows = sheet.iter_rows(min_row=skip + 1, values_only=True)
            while batch := list(itertools.islice(rows, _BATCH)):
                skip += len(batch)
                lines = ("\t".join(map(_text, (*row, *blanks[len(row) :]))) for row in batch)
                yield "\n".join(lines) + "\n", skip / count

    @contextmanager
    def _open(self) -> Iterator[Any]:
        load = require("openpyxl").load_workbook
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it cannot keep
        try:
            with open(self._path, "rb") as file, closing(load(file, True, data_only=True)) as book:
                yield book
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
            raise InputError(f"not a readable workbook: {error}") from error


def _rank(sheet: Any) -> tuple[bool, int]:
    top = itertools.islice(sheet.values, 50)
    named = any(sum(bool(parse_name(_text(c)).roles) for c in row[:50]) > 1 for row in top)
    return not named, 0 if named else -(sheet.max_row or 0)


def _text(cell: Any) -> str:
    cell = cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell
    return "" if cell is None else str(cell).translate(_BLANKED)
