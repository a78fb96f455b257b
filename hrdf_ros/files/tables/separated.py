"""Stream the cells of a text table."""

from __future__ import annotations

import io
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.dialect import QUOTED_LINES, SPACES, find_dialect, split_rows
from hrdf_ros.files.tables.numerals import tidy
from hrdf_ros.files.tables.source import Cells, Chunk
from hrdf_ros.files.text import open_text

MAX_LINE = 1_000_000  # characters
MAX_PREAMBLE = 10_000  # lines
_CHUNK = 1 << 17  # characters
_HEAD_LINES = 200
_ROW_END = "\x1e"
_TWO_NUMBERS = re.compile(r"[^#%]*?\d[^\d.#%]+\d")


class TextSource:
    """A table of separated values, read a block of lines at a time."""

    row_word = "line"

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self.rate: float | None = None
        lines = self._head()
        try:
            dialect = find_dialect(lines)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if dialect is None:
            empty = not "".join(lines).strip()
            cause = "the file is empty" if empty else "found no table of two or more columns"
            raise InputError(f"{path}: {cause}")
        self._dialect = dialect
        self.names, self.notes = dialect.names, list(dialect.notes)

    def _head(self) -> list[str]:
        """The lines up to and including the first rows."""
        lines: list[str] = []
        rows = size = 0
        with open_text(self._path) as stream:
            while len(lines) < MAX_PREAMBLE and rows < _HEAD_LINES and size < MAX_LINE:
                line = self._line(stream)
                if not line:
                    break
                lines.append(line.rstrip("\n"))
                rows += bool(_TWO_NUMBERS.match(line[:1000]))
                size += len(line)
        return lines

    def _line(self, stream: io.TextIOWrapper) -> str:
        line = stream.readline(MAX_LINE + 1)
        if len(line) > MAX_LINE:
            raise InputError(f"{self._path}: a line is past the limit of {MAX_LINE:,} characters")
        return line

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read the file from its first row."""
        size = max(Path(self._path).stat().st_size, 1)
        with open_text(self._path) as stream:
            for _ in range(self._dialect.preamble):
                stream.readline()
            first = self._dialect.preamble + 1
            while text := self._block(stream):
                count = text.count("\n")
                share = os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size
                if (cells := self._regular(text, count, columns)) is not None:
                    yield Chunk(np.arange(first, first + count), cells, share)
                else:
                    yield self._irregular(text, first, columns, share)
                first += count

    def _block(self, stream: io.TextIOWrapper) -> str:
        """Whole lines, the last with its line end, that do not stop within a quoted cell."""
        parts = [stream.read(_CHUNK), self._line(stream)]
        quotes = parts[0].count('"') + parts[1].count('"')
        while quotes % 2 and len(parts) < QUOTED_LINES:
            parts.append(self._line(stream))
            quotes += parts[-1].count('"')
        text = "".join(parts).rstrip("\0\x1a")
        return text if not text or text.endswith("\n") else text + "\n"

    def _regular(self, text: str, count: int, columns: Sequence[int]) -> dict[int, Cells] | None:
        """Split a block in one go, if every line is a plain, full row."""
        separator, stride = self._dialect.separator, len(self.names) + 1
        if any(mark in text for mark in ('"', "#", "%", "//", _ROW_END)):
            return None
        if separator == SPACES:
            cells = text.replace("\n", " \0 ").split()
            end = "\0"
        else:
            cells = text.replace("\n", separator + _ROW_END + separator).split(separator)[:-1]
            end = _ROW_END
        if len(cells) != count * stride or cells[stride - 1 :: stride].count(end) != count:
            return None
        # An empty row or a repeated header has the right width too.
        starts = cells[0::stride]
        if self.names[0] and self.names[0] in starts:
            return None
        if "" in starts and "\n" + separator * (stride - 2) + "\n" in "\n" + text:
            return None
        return {index: cells[index::stride] for index in columns}

    def _irregular(self, text: str, first: int, columns: Sequence[int], share: float) -> Chunk:
        separator, width = self._dialect.separator, len(self.names)
        lines, rows, misfits = [], [], []
        for number, cells in split_rows(text.split("\n"), separator):
            if len(cells) != width:
                # With a cell too many, or a blank one among blanks, the rest have moved.
                shifted = len(cells) < width and separator == SPACES
                if shifted or any(cell.strip() for cell in cells[width:]):
                    misfits.append(first + number)
                    continue
                cells += [""] * (width - len(cells))
            if not self._is_header(cells):
                lines.append(first + number)
                rows.append(cells)
        found: dict[int, Cells] = {index: [row[index] for row in rows] for index in columns}
        return Chunk(np.array(lines, np.int64), found, share, misfits)

    def _is_header(self, cells: list[str]) -> bool:
        """Files that were joined end to end repeat their header."""
        pairs = itertools.zip_longest(map(tidy, cells), self.names, fillvalue="")
        return all(cell == name for cell, name in pairs)
