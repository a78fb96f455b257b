"""Turn a caller's numbers into clean arrays, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.sphere.geometry import Array, norm

# Lets through unit vectors typed with two decimals, but not positions or accelerations.
_LENGTH_TOLERANCE = 0.02
# Values this close to normalized keep their bits, so a saved mixture reads back as it was.
_ROUNDING = 1e-15
_TIMES = (np.timedelta64, np.datetime64)


def real_array(name: str, values: ArrayLike) -> Array:
    """Return a C-contiguous float64 copy. NumPy would take hidden values and ticks as they are."""
    if is_masked(values):
        raise InputError(f"{name}: some values are masked; leave them out, or fill them in")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError("complex values" if array.dtype.kind == "c" else "times")
        if array.dtype.kind == "O" and any(isinstance(each, _TIMES) for each in array.flat):
            raise TypeError("times")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: not a regular array of real numbers ({error})") from error


def is_masked(values: Any) -> bool:
    """Tell whether a masked array, or one in a list, hides a value."""
    if isinstance(values, list | tuple):
        return any(type(each) is not float and is_masked(each) for each in values)
    # numpy.ma takes long to import, and only an array with a mask needs it.
    return hasattr(values, "recordmask") and np.ma.is_masked(values)


def unit_rows(name: str, values: ArrayLike) -> Array:
    """Return a read-only (count, dimension) copy with unit rows. One vector is one row."""
    rows = np.atleast_2d(real_array(name, values))
    if rows.size == 0:
        raise InputError(f"{name}: there are none")
    if rows.ndim != 2 or rows.shape[1] < 3:
        raise InputError(f"{name}: the shape is {rows.shape}, not (count, dimension >= 3)")
    with np.errstate(over="ignore"):
        lengths = norm(rows)[:, 0]
    errors = np.abs(lengths - 1.0)
    usable = errors <= _LENGTH_TOLERANCE
    if not usable.all():
        row = int(np.argmin(usable))
        if not np.isfinite(rows[row]).all():
            raise InputError(f"{name}: row {row} is not finite")
        raise InputError(f"{name}: row {row} has length {lengths[row]:.4g}, not unit length")
    rows /= np.where(errors > _ROUNDING, lengths, 1.0)[:, None]
    rows.flags.writeable = False
    return rows


def shares(values: ArrayLike | None, count: int) -> Array:
    """Return read-only weights that sum to 1; equal ones for None."""
    weights = np.full(count, 1.0 / count) if values is None else real_array("weights", values)
    if weights.shape != (count,):
        raise InputError(f"weights: the shape is {weights.shape}, but there are {count} points")
    usable = (weights >= 0.0) & (weights < math.inf)
    if not usable.all():
        index = int(np.argmin(usable))
        raise InputError(f"weights: weight {index} is {weights[index]}, not a finite number >= 0")
    largest = weights.max()
    if largest == 0.0:
        raise InputError("weights: all are zero")
    if largest > 1.0 or abs(weights.sum() - 1.0) > _ROUNDING:
        weights /= largest  # The plain sum could overflow.
        weights /= weights.sum()
    weights.flags.writeable = False
    return weights


def locations(name: str, values: ArrayLike, dimension: int) -> Array:
    """Return vectors of any leading shape at which a function on the sphere is wanted."""
    points = real_array(name, values)
    if points.shape[-1:] != (dimension,):
        raise InputError(f"{name}: the shape is {points.shape}, not (..., {dimension})")
    return (
        unit_rows(name, points.reshape(-1, dimension)).reshape(points.shape)
        if points.size
        else points
    )


def whole_number(name: str, value: Any, least: int) -> int:
    """Return an integer that is at least ``least``."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, (bool, *_TIMES))
    if not is_whole or int(value) < least:
        raise InputError(f"{name}: {value!r} is not a whole number >= {least}")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """Return a finite number that is at least 0."""
    try:
        number = math.nan if isinstance(value, _TIMES) or is_masked(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0.0 <= number < math.inf:
        raise InputError(f"{name}: {value!r} is not a finite number >= 0")
    return number


def generator(seed: Any) -> np.random.Generator:
    """Return a NumPy generator as it is, or a new one for an integer seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: {seed!r} is no whole number >= 0 or NumPy Generator") from error
