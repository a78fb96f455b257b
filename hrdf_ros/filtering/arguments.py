"""A caller's few numbers as plain floats. They skip NumPy, which would cost a microsecond."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.sphere.checks import real_array


def floats(name: str, values: Any) -> Sequence[float]:
    """Read one number or more as a flat sequence."""
    flat: Sequence[float] = values
    if type(values) in (tuple, list) and values:
        for value in values:
            if type(value) is not float:
                break
        else:
            return flat
    flat = [values] if type(values) is float else real_array(name, values).ravel().tolist()
    if not flat:
        raise InputError(f"{name}: expected numbers, got an empty list")
    return flat


def number(name: str, value: Any) -> float:
    """Exactly one number."""
    if type(value) is float:
        return value
    flat = floats(name, value)
    if value is None or len(flat) != 1:
        raise InputError(f"{name}: expected a number, got {value!r}")
    return flat[0]


def unit(name: str, values: Any, count: int) -> tuple[float, ...]:
    """``count`` numbers, scaled to unit length."""
    flat = floats(name, values)
    length = math.hypot(*flat)
    if len(flat) != count or not 0.0 < length < math.inf:
        raise InputError(f"{name}: expected {count} finite numbers, not all zero; got {list(flat)}")
    return tuple([value / length for value in flat])


def magnitude(name: str, value: Any) -> float:
    """Check that a standard deviation or a duration is at least 0, and can be squared."""
    result = number(name, value)
    if not 0.0 <= result < 1e100:
        raise InputError(f"{name}: {value} is not a finite number >= 0")
    return result


def duration(name: str, value: Any) -> float:
    """Seconds, from a number, a `timedelta64` or a `timedelta`."""
    if type(value) is float and 0.0 <= value < 1e100:
        return value
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(seconds=1)
    elif isinstance(getattr(value, "dtype", None), np.dtype) and value.dtype.kind == "m":
        check_time_unit(name, value.dtype)
        value = value / np.timedelta64(1, "s")
    return magnitude(name, value)


def check_time_unit(name: str, kind: np.dtype[Any]) -> None:
    """Refuse a `timedelta64` whose unit is no fixed number of seconds."""
    if kind.kind == "m" and np.datetime_data(kind)[0] in ("generic", "Y", "M"):
        raise InputError(f"{name}: {kind} has no length in seconds; give it a unit such as ms")
