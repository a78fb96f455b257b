"""Stream the cells of a text table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.dialect import QUOTED_LINES, SPACES, find_dialect, split_rows
from hrdf_ros.files.tables.numerals import Cells, tidy
from hrdf_ros.files.tables.source import Chunk, TableFile, check_width
from hrdf_ros.files.text import open_text, share_read

MAX_LINE = 1_000_000  # characters
MAX_PREAMBLE = 10_000  # lines
_CHUNK = 1 << 19  # characters
_HEAD_LINES = 200
_ROW_END = "\x1e"
_TWO_NUMBERS = re.compile(r"[^#%]*?\d[^\d.#%]+\d")
_MANY_VALUES = re.compile(r"(?i)values?[ _\[]?1000\b")
_RATE = re.compile(r"(?i)(?:sampl\w+|update)[ _]?(?:rate|frequency)\W+([1-9]\d*(?:\.\d+)?) ?Hz")


class TextFile(TableFile):
    """A table of separated values, read a block of lines at a time."""

    def __init__(self, path: str | Path, name_columns: bool = True) -> None:
        """``name_columns`` lets a known format without a header have its usual names."""
        self._path = path
        lines = self._head()
        is_map = any(_MANY_VALUES.search(line) for line in lines)
        check_width(
            min(len(re.split(r"[,;|\s]+", line.strip())) for line in lines[-2:]), "", is_map
        )
        dialect = find_dialect(lines, name_columns)
        if dialect is None:
            cause = "found no table of 2 or more columns"
            raise InputError(cause if "".join(lines).strip() else "the file is empty")
        check_width(len(dialect.names), "", is_map)
        self._dialect, self.names, self.notes = dialect, dialect.names, dialect.notes
        if rate := _RATE.search("\n".join(lines[: dialect.preamble])):
            self.rate = float(rate[1])

    def _head(self) -> list[str]:
        """Return the lines up to and including the first rows."""
        lines: list[str] = []
        rows = size = 0
        for line in (line for text, _ in self._texts(0) for line in text.split("\n")[:-1]):
            if len(lines) == MAX_PREAMBLE or rows == _HEAD_LINES or size >= MAX_LINE:
                if rows:
                    break
                limit = f"{MAX_PREAMBLE:,} lines or {MAX_LINE:,} characters"
                raise InputError(f"found no table within the limit of {limit} from the start")
            lines.append(line)
            rows += bool(_TWO_NUMBERS.match(line[:1000]))
            size += len(line) + 1
        return lines or [""]

    def _texts(self, skip: int) -> Iterator[tuple[str, float]]:
        """Yield blocks of whole lines that do not stop within a quoted cell, and the share read."""
        with open_text(self._path) as stream:
            line = partial(stream.readline, MAX_LINE + 1)
            for _ in range(skip):
                line()
            while any(parts := [stream.read(_CHUNK), line()]):
                quotes = sum(part.count('"') for part in parts if '"' in part)
                while quotes % 2 and len(parts) < QUOTED_LINES:
                    parts.append(line())
                    quotes += parts[-1].count('"')
                text = "".join(parts).rstrip("\0\x1a")
                if len(text) > MAX_LINE and max(map(len, text.split("\n"))) > MAX_LINE:
                    raise InputError(f"a line is past the limit of {MAX_LINE:,} characters")
                yield text.removesuffix("\n") + "\n", share_read(stream)

    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        first = self._dialect.preamble + 1
        for text, share in self._texts(self._dialect.preamble):
            count = text.count("\n")
            if (cells := self._regular(text, count, columns)) is not None:
                yield Chunk(np.arange(first, first + count), cells, share)
            else:
                yield self._irregular(text, first, columns, share)
            first += count

    def _regular(self, text: str, count: int, columns: Collection[int]) -> dict[int, Cells] | None:
        """Split a block in one go, if every line is a plain, full row."""
        separator, stride = self._dialect.separator, len(self.names) + 1
        if any(mark in text for mark in ('"', "#", "%", _ROW_END)) or (
            "/" in text and "//" in text
        ):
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

    def _irregular(self, text: str, first: int, columns: Collection[int], share: float) -> Chunk:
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
