"""Read and write noise sets: YAML files with ``format: 1``."""

from __future__ import annotations

import math
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError, located
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.yaml_io import MAX_BYTES, dump_yaml, load_yaml
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.settings.parameter import Parameter, suggestion
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array

FORMAT = 1
_NUMBER = Parameter("float", 0.0, "")
# The keys beside the points and their weights. `NoiseSet` checks their ranges.
_SCALARS = {
    "format": _NUMBER,
    "meaning": Parameter("str", "position", ""),
    "time_step": _NUMBER,
    "symmetric": Parameter("bool", False, ""),
    "concentration": _NUMBER,
    "source_size": Parameter("int", 1, "", limits=(1, 2**63)),
}
KEYS = (*_SCALARS, "points", "weights")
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
    with located(file):
        return _noise_set(content)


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
    if not isinstance(content, dict) or not any(key.lower() in KEYS for key in content):
        raise InputError("not a noise set: it needs the keys 'format: 1' and 'points'")
    # The format comes first, since a later one may bring keys of its own.
    if content.get("format") is not None and _NUMBER.coerce("format", content["format"]) != FORMAT:
        raise InputError(
            f"this version reads format {FORMAT}, not {content['format']}", place="format"
        )
    for key, value in content.items():
        if key not in KEYS:
            hint = suggestion(key.lower(), KEYS) or f"the keys are {', '.join(KEYS)}"
            raise InputError("unknown key", place=key, hint=hint)
        if value is None and key not in ("source_size", "weights"):
            raise InputError("the value is missing", place=key)
    if content.pop("format", None) is None:
        raise InputError("missing", place="format", hint=f"add the line 'format: {FORMAT}'")
    with located("points"):
        points = _points(content.pop("points", None))
    with located("weights"):
        weights = _weights(content.pop("weights", None), len(points))
    given = {k: _SCALARS[k].coerce(k, value) for k, value in content.items() if value is not None}
    given["meaning"] = given.get("meaning", "position").lower()
    if "concentration" not in given:
        given["concentration"] = _spacing_concentration(points, given.get("symmetric", False))
    return NoiseSet(DiracMixture(points, weights), **given)


def _points(rows: Any) -> Array:
    if not isinstance(rows, list) or not rows:
        raise InputError("needs a list of unit vectors, one a line, as in '- [1, 0, 0]'")
    points = []
    for number, row in enumerate(rows, 1):
        place = f"point {number}"
        if not isinstance(row, list) or len(row) < 3:
            raise InputError(f"{reprlib.repr(row)} is not a list of 3 or more numbers", place=place)
        if len(row) != len(rows[0]):
            raise InputError(f"{place} has {len(row)} numbers, but point 1 has {len(rows[0])}")
        points.append([_NUMBER.coerce(place, value) for value in row])
        length = math.hypot(*points[-1])
        if abs(length - 1.0) > _LENGTH_TOLERANCE:
            raise InputError(f"{place} is not a unit vector: its length is {length:.4g}")
    return np.array(points)


def _weights(values: Any, count: int) -> Array | None:
    if values is None or values == []:
        return None
    if not isinstance(values, list) or len(values) != count:
        raise InputError(f"needs a list of {count} numbers, one for each point")
    weights = np.array([_NUMBER.coerce("", value) for value in values])
    if weights.min() < 0.0 or weights.max() == 0.0:
        raise InputError("none may be negative, and at least one must be positive")
    return weights


def _spacing_concentration(points: Array, symmetric: bool) -> float:
    """Make the kernels just merge: their standard deviation is half the usual gap."""
    from scipy.spatial import KDTree

    distinct = np.unique(np.vstack([points, -points]) if symmetric else points, axis=0)
    if len(distinct) <= (2 if symmetric else 1):
        return _SHARP_CONCENTRATION
    gap = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
    return 4.0 / max(gap, 1e-9) ** 2
