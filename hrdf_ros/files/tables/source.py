"""The cells of a table, whatever kind of file they came from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

Cells = list[str] | NDArray[Any]


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows.

    Attributes:
        lines: Each row's line in the file, from 1.
        cells: The columns that were asked for, by index: text, or an array of numbers.
        share: How much of the file is read, from 0 to 1.
        misfits: The lines left out because their cells do not line up with the header.
    """

    lines: NDArray[Any]
    cells: dict[int, Cells]
    share: float
    misfits: list[int] = field(default_factory=list)


class Source(Protocol):
    """A file of rows and columns.

    Attributes:
        names: The header's cells; empty strings where there is none.
        row_word: What messages call a row: ``line`` or ``row``.
        rate: Rows a second, if the file says.
        notes: What was assumed.
    """

    names: list[str]
    row_word: str
    rate: float | None
    notes: list[str]

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read the file from its first row."""
