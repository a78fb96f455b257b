"""The cells of a table, whatever kind of file they came from."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.numerals import Cells, label

Mask = NDArray[np.bool_]

MAX_COLUMNS, MAX_VALUES = 2000, 100_000
MAX_UNPACKED = 2 * 10**9  # bytes


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows."""

    lines: NDArray[Any]  # each row's line in the file, from 1
    cells: Mapping[int, Cells]  # the columns that were asked for, by index
    share: float  # how much of the file is read, from 0 to 1
    misfits: list[int] = field(default_factory=list)  # lines that could not be split into cells
    ticks: Any = None  # how many steps of a steady rate come before each row


class TableFile(ABC):
    """A file of rows and columns."""

    names: list[str]  # the header's cells; empty strings where there is none
    notes: Sequence[str] = ()  # what was assumed
    rate: float | None = None  # ticks a second, if the file says
    map_shape: tuple[int, ...] = ()  # that of a row's values, if they came as a map
    fault: InputError | None = None  # what may be why no row is usable
    has_own_names = False  # whether the names are not the file's, but made for its content
    row_word = "line"
    misfit = "its cells do not line up with the header"

    @abstractmethod
    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        """Read the file from its first row."""

    def select(self, columns: Collection[int], where: Mapping[int, set[str]]) -> Iterator[Chunk]:
        """Yield `chunks` with ticks, of only the rows that hold a wanted label in each column."""
        before = 0
        for chunk in self.chunks({*columns, *where}):
            if chunk.ticks is None:  # A row that could not be split took its time too.
                ticks = np.arange(len(chunk.lines)) + np.searchsorted(chunk.misfits, chunk.lines)
                chunk = replace(chunk, ticks=before + ticks)
            before += len(chunk.lines) + len(chunk.misfits)
            for column, wanted in where.items():
                keep = holds(chunk.cells[column], wanted)
                cells = {index: taken(cells, keep) for index, cells in chunk.cells.items()}
                lines, ticks = chunk.lines[keep], chunk.ticks[keep]
                chunk = replace(chunk, lines=lines, cells=cells, ticks=ticks)
            yield chunk


def check_width(count: int, hint: str = "", is_map: bool = False) -> None:
    """Refuse a table that is too wide. One whose rows are spectra may be far wider."""
    if count > (limit := MAX_VALUES if is_map else MAX_COLUMNS):
        raise InputError(f"{count:,} columns are past the limit of {limit:,}", hint=hint)


def taken(cells: Cells, keep: Mask) -> Cells:
    """Return the cells that a mask keeps."""
    return [*itertools.compress(cells, keep.tolist())] if isinstance(cells, list) else cells[keep]


def by_cell(cells: Cells, meaning: Callable[[Any], Any], kind: type) -> NDArray[Any]:
    """Return what each cell means, worked out once for each distinct cell."""
    listed = cells if isinstance(cells, list) else cells.tolist()
    meanings = {cell: meaning(cell) for cell in set(listed)}
    return np.array([*map(meanings.get, listed)], kind)


def holds(cells: Cells, labels: Collection[str]) -> Mask:
    """Tell which cells have one of these labels."""
    return by_cell(cells, lambda cell: label(cell) in labels, bool)
