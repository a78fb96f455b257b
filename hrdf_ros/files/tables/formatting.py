"""Numbers as a table's text, with all their digits."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.files import _native

_NEEDS_QUOTES = re.compile(r'[,\t"#\n\r]')


def lines(stamps: NDArray[np.int64], columns: Sequence[NDArray[Any]], separator: str) -> bytes:
    """Spell a line for each stamp, with numbers as `repr` does. NaN and None are empty cells."""
    cells = [*map(_cells, columns)]
    return _native.lines(np.asarray(stamps, np.int64).tobytes(), cells, ord(separator))


def _cells(column: NDArray[Any]) -> bytes | list[str]:
    if column.dtype.kind == "f":
        return np.asarray(column, np.float64).tobytes()
    values = (column.view(np.int8) if column.dtype == bool else column).tolist()
    spelled = {value: _quoted("" if value is None else str(value)) for value in set(values)}
    return [*map(spelled.__getitem__, values)]


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
