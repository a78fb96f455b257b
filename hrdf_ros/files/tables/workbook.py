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
from hrdf_ros.files.tables.separated import TextFile

_BATCH = 2000  # rows
_BLANKED = str.maketrans('\t\n\r"', "    ")


class WorkbookFile(TextFile):
    """Reads the first sheet that has known names, or else the longest. Hidden ones come last."""

    row_word = "row"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        with self._open() as book, self._open(values=False) as formulas:
            sheets = sorted(book.worksheets, key=_rank)
            self._sheet = sheets[0].title
            self.fault = _unsaved_formulas(sheets[0], formulas[self._sheet])
            own, *others = (each.title + " (hidden)" * _is_hidden(each) for each in sheets)
        try:
            super().__init__(path)
        except InputError as error:
            raise self.fault or error from None
        choice = f"read the sheet {own}" + f", not {', '.join(others)}" * bool(others)
        self.notes = [*[choice] * bool(others or own != self._sheet), *self.notes]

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
    def _open(self, values: bool = True) -> Iterator[Any]:
        load = require("openpyxl").load_workbook
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it cannot keep
        try:
            with (
                open(self._path, "rb") as file,
                closing(load(file, True, data_only=values)) as book,
            ):
                yield book
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
            raise InputError(f"not a readable workbook: {error}") from error


def _is_hidden(sheet: Any) -> bool:
    return bool(sheet.sheet_state != "visible")


def _rank(sheet: Any) -> tuple[int, ...]:
    top = itertools.islice(sheet.values, 50)
    named = any(sum(bool(parse_name(_text(c)).roles) for c in row[:50]) > 1 for row in top)
    is_empty = (sheet.max_row or 2) < 2
    return is_empty, _is_hidden(sheet), not named, 0 if named else -(sheet.max_row or 0)


def _unsaved_formulas(values: Any, formulas: Any) -> InputError | None:
    """Find formulas that a library wrote. It leaves their values out, or makes them all zero."""
    rows = itertools.islice(zip(values.values, formulas.iter_rows(), strict=False), 200)
    pairs = (pair for row in rows for pair in zip(*row, strict=False))
    saved = {cell.coordinate: value for value, cell in pairs if cell.data_type == "f"}
    if not saved or any(saved.values()):
        return None
    cause = f"the formulas, as in {next(iter(saved))}, have no saved values"
    cause += " but 0" * (0 in saved.values())
    return InputError(cause, hint="open the workbook in a spreadsheet program, and save it")


def _text(cell: Any) -> str:
    cell = cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell
    return "" if cell is None else str(cell).translate(_BLANKED)
