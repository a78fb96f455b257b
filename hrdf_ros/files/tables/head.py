"""A table's first rows, from which its decimal marks and units are judged."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables import numerals
from hrdf_ros.files.tables.names import find_columns, unit_of
from hrdf_ros.files.tables.numerals import Cells
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.source import Chunk, TableFile
from hrdf_ros.sphere.geometry import Array

_EVIDENCE = 200  # filled cells of a column that are examined one by one


class TableHead:
    """The first block of the rows that ``--where`` lets through, `chunk`, with every column."""

    def __init__(self, source: TableFile, where: Sequence[str]) -> None:
        self.source = source
        self.titles = [name or f"column {place}" for place, name in enumerate(source.names, 1)]
        self.where: dict[int, set[str]] = {}
        for name, _, value in (entry.partition("=") for entry in where):
            column = find_columns(source.names, name.strip(), "--where")[0]
            self.where.setdefault(column, set()).add(numerals.label(value))
        self.chunk = self._first(self.where)
        self._marks: dict[int, str | None] = {}
        self._numbers: dict[int, Array] = {}

    def _first(self, where: dict[int, set[str]]) -> Chunk:
        source = self.source
        for chunk in source.select(range(len(source.names)), where):
            if len(chunk.lines) > (0 if where else len(chunk.misfits)):
                return chunk
            if chunk.misfits and not where:
                line = chunk.misfits[0]
                raise InputError(f"most rows are unusable; line {line}: {source.misfit}")
        if not where:
            raise InputError("the table has no rows")
        self.chunk = self._first({})
        hint = f"for those like the first, pass {' '.join(str(self.selector(i)) for i in where)}"
        raise InputError("no row has the values asked for", hint=hint)

    def spelt(self, column: int) -> str:
        """Name a column for a command line, by its number if its name would need care."""
        name = self.source.names[column].partition(" (")[0]
        is_plain = name.replace(".", "").isidentifier()
        is_plain &= (
            sum(each.partition(" (")[0].lower() == name.lower() for each in self.source.names) == 1
        )
        return name if is_plain else str(column + 1)

    def selector(self, column: int, value: str = "") -> TableOptions:
        """Return the flag for the rows that have this value, or else the first row's."""
        value = value or numerals.label(self.cells(column)[0])
        return TableOptions(where=(f"{self.spelt(column)}={value}",))

    def cells(self, column: int) -> Cells:
        """Return a column's first cells."""
        return self.chunk.cells[column]

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return the first rows of some columns, with NaN for what is no number."""
        for column in set(columns) - set(self._numbers):
            self._numbers[column] = self.to_floats(column, self.cells(column))
        return np.column_stack([self._numbers[column] for column in columns])

    def to_floats(self, column: int, cells: Cells) -> Array:
        """Return the values of any cells of a column."""
        return numerals.to_floats(cells, self.decimal_mark(column))

    def decimal_mark(self, column: int) -> str:
        """Return the mark that the column shows, or else the mark of the other columns."""
        return self._shown(column) or self._file_mark or self._doubtful(column)[1] or "."

    def in_degrees(self, column: int) -> bool:
        """Tell whether a column's cells say that they are degrees."""
        return numerals.in_degrees(self._filled(column)[:_EVIDENCE])

    def check_numbers(self, columns: Sequence[int], required: bool) -> None:
        """Refuse a column whose numbers can be read in two ways, or that holds only text."""
        for column in columns:
            if self._shown(column) is None:
                row, mark = self._doubtful(column)
                if mark and mark != self.decimal_mark(column):
                    raise InputError(
                        f"{self.quote(column, row)} may have a decimal mark or a thousands mark",
                        hint="save the file without thousands marks, and with one decimal mark",
                    )
            unit = unit_of(self.sample(column).lstrip("+-.,0123456789"))
            text = (required or unit) and len(self._filled(column)) > len(self.chunk.lines) / 2
            text = text and self.sample(column).lower() != "nan"
            if text and np.isnan(self.numbers([column])).all():
                hint = unit and f"leave {unit} out of the cells, and put ({unit}) in the header"
                raise InputError(f"{self.quote(column)} is not a number", hint=hint)

    def sample(self, column: int) -> str:
        """Return the first cell that is filled, if any is."""
        return next(filter(None, (str(cell).strip() for cell in self.cells(column))), "")

    def quote(self, column: int, row: int | None = None) -> str:
        """Quote a cell with its place, for a message; by default the first that is filled."""
        if row is None:
            row = next((k for k, cell in enumerate(self.cells(column)) if str(cell).strip()), 0)
        cell = str(self.cells(column)[row]).strip()[:40]
        return f"{self.source.row_word} {self.chunk.lines[row]}, {self.titles[column]}: {cell!r}"

    def _filled(self, column: int) -> list[str]:
        cells = self.cells(column)
        return [cell for cell in cells if cell.strip()] if isinstance(cells, list) else []

    def _shown(self, column: int) -> str | None:
        if column not in self._marks:
            marked = [cell for cell in self._filled(column) if "." in cell or "," in cell]
            stride = len(marked) // _EVIDENCE + 1
            self._marks[column] = numerals.shown_decimal_mark(marked[::stride])
        return self._marks[column]

    @functools.cached_property
    def _file_mark(self) -> str | None:
        marks = [mark for mark in map(self._shown, self.chunk.cells) if mark]
        return max(".,", key=marks.count) if marks else None

    def _doubtful(self, column: int) -> tuple[int, str | None]:
        cells = self.cells(column)
        for row, cell in enumerate(cells if isinstance(cells, list) else ()):
            if mark := numerals.doubtful_mark(cell):
                return row, mark
        return 0, None
