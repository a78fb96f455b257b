"""Read and write noise sets: YAML files with ``format: 1``."""

from __future__ import annotations

import difflib
import math
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.yaml_io import MAX_BYTES, dump_yaml, load_yaml
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array

FORMAT = 1
KEYS = (
    "format",
    "meaning",
    "time_step",
    "symmetric",
    "concentration",
    "source_size",
    "points",
    "weights",
)
# Points typed with two decimals pass; a lost digit or decimal point does not.
_LENGTH_TOLERANCE = 0.02
_SHARP_CONCENTRATION = 1e8
_BYTES_PER_NUMBER = 26


def read_noise_set(path: str | Path) -> NoiseSet:
    """Read a noise set from a path or a ``package://`` address.

    Only ``format`` and ``points`` are required.

    Raises:
        InputError: The file is unusable. The text names the file, the key and the cause.
    """
    file = resolve(path)
    content = load_yaml(file)
    try:
        return _noise_set(content)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def write_noise_set(path: str | Path, noise: NoiseSet, comment: str = "") -> None:
    """Write a noise set atomically, with every digit, under an optional comment."""
    content: dict[str, Any] = {
        "format": FORMAT,
        "meaning": noise.meaning,
        "time_step": float(noise.time_step),
        "symmetric": bool(noise.symmetric),
        "concentration": float(noise.concentration),
    }
    if noise.source_size is not None:
        content["source_size"] = int(noise.source_size)
    content["points"] = noise.mixture.points.tolist()
    if np.ptp(noise.mixture.weights) > 0.0:
        content["weights"] = noise.mixture.weights.tolist()
    dump_yaml(path, content, comment)


def check_size(size: int, dimension: int) -> None:
    """Refuse, before the work of making it, a set whose file could not be read back."""
    most = (MAX_BYTES - 1000) // (_BYTES_PER_NUMBER * (dimension + 1))
    if size > most:
        raise InputError(f"a noise set holds at most {most:,} points of {dimension} numbers")


def _noise_set(content: Any) -> NoiseSet:
    if not isinstance(content, dict) or not any(str(key).lower() in KEYS for key in content):
        raise InputError("not a noise set: it needs the keys 'format: 1' and 'points'")
    # The format comes first, since a later one may bring keys of its own.
    if content.get("format") is not None and _number(content["format"], "format") != FORMAT:
        raise InputError(f"format: this version reads format {FORMAT}, not {content['format']}")
    for key, value in content.items():
        if key not in KEYS:
            close = difflib.get_close_matches(str(key).lower(), KEYS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(KEYS)}"
            raise InputError(f"{key}: unknown key; {hint}")
        if value is None and key not in ("source_size", "weights"):
            raise InputError(f"{key}: the value is missing")
    if "format" not in content:
        raise InputError(f"format: missing; add the line 'format: {FORMAT}'")

    points = _points(content.get("points"))
    symmetric = _flag(content.get("symmetric", False), "symmetric")
    if "concentration" in content:
        concentration = _number(content["concentration"], "concentration")
    else:
        concentration = _spacing_concentration(points, symmetric)
    return NoiseSet(
        DiracMixture(points, _weights(content.get("weights"), len(points))),
        concentration,
        meaning=str(content.get("meaning", "position")).strip().lower(),
        time_step=_number(content.get("time_step", 1.0), "time_step"),
        source_size=_source_size(content.get("source_size")),
        symmetric=symmetric,
    )


def _points(rows: Any) -> Array:
    if not isinstance(rows, list) or not rows:
        raise InputError("points: needs a list of unit vectors, one a line, as in '- [1, 0, 0]'")
    points = []
    for number, row in enumerate(rows, 1):
        place = f"points: point {number}"
        if not isinstance(row, list) or len(row) < 3:
            raise InputError(f"{place}: {reprlib.repr(row)} is not a list of 3 or more numbers")
        if len(row) != len(rows[0]):
            raise InputError(f"{place} has {len(row)} numbers, but point 1 has {len(rows[0])}")
        points.append([_number(value, place) for value in row])
        length = math.hypot(*points[-1])
        if abs(length - 1.0) > _LENGTH_TOLERANCE:
            raise InputError(f"{place} is not a unit vector: its length is {length:.4g}")
    return np.array(points)


def _weights(values: Any, count: int) -> Array | None:
    if values is None or values == []:
        return None
    if not isinstance(values, list) or len(values) != count:
        raise InputError(f"weights: needs a list of {count} numbers, one for each point")
    weights = np.array([_number(value, "weights") for value in values])
    if weights.min() < 0.0 or weights.max() == 0.0:
        raise InputError("weights: none may be negative, and at least one must be positive")
    return weights


def _source_size(value: Any) -> int | None:
    if value is None:
        return None
    size = _number(value, "source_size")
    if size < 1 or not size.is_integer():
        raise InputError(f"source_size: {value} is not a positive whole number")
    return int(size)


def _number(value: Any, place: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        hint = "; write it with a decimal point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"{place}: {reprlib.repr(value)} is not a finite number{hint}")
    return number


def _flag(value: Any, place: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "yes", "no", "1", "0"):
        raise InputError(f"{place}: {reprlib.repr(value)} is neither true nor false")
    return word in ("true", "yes", "1")


def _spacing_concentration(points: Array, symmetric: bool) -> float:
    """Kernels that just merge: their standard deviation is half the usual gap between points."""
    from scipy.spatial import KDTree

    distinct = np.unique(np.vstack([points, -points]) if symmetric else points, axis=0)
    if len(distinct) <= (2 if symmetric else 1):
        return _SHARP_CONCENTRATION
    gap = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
    return 4.0 / max(gap, 1e-9) ** 2
