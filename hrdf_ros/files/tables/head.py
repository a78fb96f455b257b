"""A table's first rows, from which its decimal marks and units are judged."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.numerals import doubtful_mark, in_degrees, shown_decimal_mark, to_floats
from hrdf_ros.files.tables.source import Cells, Chunk, Source
from hrdf_ros.sphere.geometry import Array

_EVIDENCE = 200  # filled cells of a column that are examined one by one


class Head:
    """The first block of rows, `chunk`, with every column."""

    def __init__(self, source: Source) -> None:
        self._row_word = source.row_word
        misfits: list[int] = []
        chunks: Any = source.chunks(range(len(source.names)))
        with closing(chunks):
            for chunk in chunks:
                misfits = misfits or chunk.misfits
                if len(chunk.lines) > len(chunk.misfits):
                    break
                if chunk.misfits:
                    raise InputError(
                        f"most rows, from line {misfits[0]}, do not have the header's "
                        f"{len(source.names)} cells; is a name missing, or do the numbers "
                        "contain the separator?"
                    )
            else:
                raise InputError("the table has no rows")
        self.chunk: Chunk = chunk
        self._marks: dict[int, str | None] = {}
        self._numbers: dict[int, Array] = {}

    def cells(self, column: int) -> Cells:
        return self.chunk.cells[column]

    def numbers(self, columns: Sequence[int]) -> Array:
        """The first rows of some columns, with NaN for what is no number."""
        for column in set(columns) - set(self._numbers):
            self._numbers[column] = self.to_floats(column, self.cells(column))
        return np.column_stack([self._numbers[column] for column in columns])

    def to_floats(self, column: int, cells: Cells) -> Array:
        """The values of any cells of a column."""
        if isinstance(cells, list):
            return to_floats(cells, self.decimal_mark(column))
        return cells.astype(np.float64)

    def decimal_mark(self, column: int) -> str:
        """The mark that the column shows, or else the mark of the other columns."""
        return self._shown(column) or self._file_mark() or self._doubtful(column)[1] or "."

    def in_degrees(self, column: int) -> bool:
        return in_degrees(self._filled(column))

    def check_numbers(self, columns: Sequence[int], titles: Sequence[str], required: bool) -> None:
        """Refuse a column whose numbers can be read in two ways, or that holds only text."""
        for column in columns:
            if self._shown(column) is None:
                row, mark = self._doubtful(column)
                if mark and mark != self.decimal_mark(column):
                    raise InputError(
                        f"{self.quote(column, row, titles)} may have a decimal mark or a thousands "
                        "mark; save the file without thousands marks, and with one decimal mark"
                    )
            text = required and len(self._filled(column)) > len(self.chunk.lines) / 2
            if text and np.isnan(self.numbers([column])).all():
                row = self.first_filled(column)
                if str(self.cells(column)[row]).strip().lower() != "nan":
                    raise InputError(f"{self.quote(column, row, titles)} is not a number")

    def first_filled(self, column: int) -> int:
        return next((row for row, cell in enumerate(self.cells(column)) if str(cell).strip()), 0)

    def quote(self, column: int, row: int, titles: Sequence[str]) -> str:
        """A cell with its place, for a message."""
        cell = str(self.cells(column)[row]).strip()[:40]
        return f"{self._row_word} {self.chunk.lines[row]}, {titles[column]}: {cell!r}"

    def _filled(self, column: int) -> list[str]:
        cells = self.cells(column)
        return [cell for cell in cells if cell.strip()] if isinstance(cells, list) else []

    def _shown(self, column: int) -> str | None:
        if column not in self._marks:
            marked = [cell for cell in self._filled(column) if "." in cell or "," in cell]
            self._marks[column] = shown_decimal_mark(marked[:: len(marked) // _EVIDENCE + 1])
        return self._marks[column]

    def _file_mark(self) -> str | None:
        marks = [mark for mark in map(self._shown, self.chunk.cells) if mark]
        return max(".,", key=marks.count) if marks else None

    def _doubtful(self, column: int) -> tuple[int, str | None]:
        cells = self.cells(column)
        for row, cell in enumerate(cells if isinstance(cells, list) else ()):
            if mark := doubtful_mark(cell):
                return row, mark
        return 0, None
