"""NumPy's .npy and .npz files as tables."""

from __future__ import annotations

import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.numerals import Cells
from hrdf_ros.files.tables.source import Chunk, TableFile, check_width

_CHUNK_ROWS, _CHUNK_CELLS = 4096, 2**22
_RATE_KEYS = ("sampling_rate", "sample_rate", "rate", "fs", "frequency")
_DAMAGED = (ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error, tokenize.TokenError)


class NumpyFile(TableFile):
    """The longest arrays of a file, side by side. Column 0 of the array ``a`` is named ``a[0]``."""

    row_word = "row"

    def __init__(self, path: str | Path) -> None:
        arrays = _load(path)
        self.notes: list[str] = []
        self.rate = _rate(arrays)
        if (maps := arrays.get("values")) is not None and maps.ndim == 3 and maps.size:
            arrays["values"], self.map_shape = maps.reshape(len(maps), -1), maps.shape[1:]
        arrays = {
            name: array if name == "values" else self._upright(array)
            for name, array in arrays.items()
            if array.ndim in (1, 2) and array.size and array.dtype.kind in "bfiuMUS"
        }
        if not arrays:
            raise InputError("holds no array of real numbers with one row per sample")
        self._count = max(map(len, arrays.values()))
        self.names: list[str] = []
        self._columns: list[NDArray[Any]] = []
        for name, array in arrays.items():
            if len(array) != self._count:
                self.notes.append(f"left out {name}: it has {len(array)} rows, not {self._count}")
            elif array.size == self._count:
                self.names.append(name)
                self._columns.append(array.reshape(-1))
            else:
                width = len(self.names) + array.shape[1]
                check_width(width, "save one sample in each row", "values" in arrays)
                named = name and not name.startswith("arr_")
                self.names += [f"{name}[{i}]" if named else "" for i in range(array.shape[1])]
                self._columns += list(array.T)

    def _upright(self, array: NDArray[Any]) -> NDArray[Any]:
        """Turn an array that plainly has one sample in each column."""
        if array.ndim == 1 or array.dtype.kind != "f" or not 2 <= len(array) < array.shape[1]:
            return array
        with np.errstate(all="ignore"):
            columns, rows = (np.abs(np.linalg.norm(array, axis=axis) - 1.0) for axis in (0, 1))
        if np.mean(rows < 0.02) > 0.5 or np.mean(columns < 0.02) <= 0.5:
            return array
        self.notes.append(f"read the columns of a {array.shape} array as rows: they are unit long")
        return array.T

    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        rows = min(_CHUNK_ROWS, _CHUNK_CELLS // len(self.names))
        for start in range(0, self._count, rows):
            stop = min(start + rows, self._count)
            cells = {index: _cells(self._columns[index][start:stop]) for index in columns}
            yield Chunk(np.arange(start, stop) + 1, cells, stop / self._count)


def _cells(values: NDArray[Any]) -> Cells:
    if values.dtype.kind == "S":
        return [value.decode("latin-1") for value in values]
    if values.dtype.kind in "MU":
        return [str(value) for value in values]
    return np.asarray(values)


def _load(path: str | Path) -> dict[str, NDArray[Any]]:
    # Pickled objects are never loaded: they can run code.
    arrays = {}
    try:
        content = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(content, np.ndarray):
            arrays[""] = content
        else:
            with content:
                check_width(len(content.files))
                for key in content.files:
                    try:
                        arrays[key] = np.asarray(content[key])
                    except ValueError as error:
                        if "pickle" not in str(error):
                            raise
    except _DAMAGED as error:
        raise InputError(f"not a readable NumPy file of plain arrays: {error}") from error
    for key, array in list(arrays.items()):
        if array.dtype.names:
            del arrays[key]
            arrays.update({name: array[name] for name in array.dtype.names})
    return arrays


def _rate(arrays: dict[str, NDArray[Any]]) -> float | None:
    for key, array in arrays.items():
        if key.lower() in _RATE_KEYS and array.size == 1 and array.dtype.kind in "fiu":
            rate = float(arrays.pop(key).reshape(-1)[0])
            return rate if 0.0 < rate < math.inf else None
    return None
