"""A caller's lists, arrays and data frames as stamps and columns."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.stamps import NO_STAMP, SECOND, Stamps, numeric_stamps
from hrdf_ros.filtering.arguments import check_time_unit
from hrdf_ros.sphere.checks import is_masked, real_array
from hrdf_ros.sphere.geometry import Array

# The kind of columns that each keyword gives, and how many.
KEYWORDS = {
    "azimuth": ("angles", 1),
    "elevation": ("angles", 1),
    "vectors": ("vector", 3),
    "quaternions": ("quaternion", 4),
    "gyro": ("angular_velocity", 3),
    "acceleration": ("acceleration", 3),
    "field": ("magnetic_field", 3),
    "values": ("values", 0),  # any number
}
_VECTORS = list(KEYWORDS.values())[2:]
_MOST_SECONDS = 9e9  # that 64 bits of nanoseconds hold
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)


class Rows(NamedTuple):
    """Measurements in the order of their arrival.

    Attributes:
        stamps: In nanoseconds; `NO_STAMP` where the time is missing.
        columns: By kind, a row for each stamp. A row that lacks any value is all NaN, except
            for "values".
        sensors: The name of each row's sensor, if the caller gave it.
        map_shape: The shape that one row of "values" was given in.
    """

    stamps: Stamps
    columns: dict[str, Array]
    sensors: NDArray[Any] | None = None
    map_shape: tuple[int, ...] = ()


def read_rows(t: Any, values: Sequence[Any], sensor: Any = None) -> Rows:
    """Check `track`'s arguments, in the order of `KEYWORDS`. One time goes with one value each."""
    given = {name: value for name, value in zip(KEYWORDS, values, strict=True) if value is not None}
    if not given:
        raise InputError(f"there are no measurements; pass any of {', '.join(KEYWORDS)}")
    if "elevation" in given and "azimuth" not in given:
        raise InputError("elevation: needs an azimuth")
    stamps = _stamps(t)
    columns: dict[str, Array] = {}
    for name, (kind, width) in KEYWORDS.items():
        if name in given and width:
            found = read_column(name, given[name], len(stamps), width)
            columns[kind] = np.hstack([columns[kind], found]) if kind in columns else found
    for found in columns.values():
        found[~np.isfinite(found).all(axis=1)] = np.nan
    map_shape: tuple[int, ...] = ()
    if "values" in given:
        maps = _read_values(given["values"], len(stamps))
        columns["values"], map_shape = maps.reshape(len(stamps), -1), maps.shape[1:]
    if sensor is None:
        return Rows(stamps, columns, None, map_shape)
    names = np.asarray(sensor, dtype=str)
    if names.shape not in ((), stamps.shape):
        raise InputError(f"sensor: expected one name or {len(stamps)}, not the shape {names.shape}")
    return Rows(stamps, columns, np.broadcast_to(names, stamps.shape), map_shape)


def usual_stamp(t: Any) -> int | None:
    """Return the stamp of a single time, or None for anything else."""
    if isinstance(t, float) and abs(t) < 1e5:
        return round(float(t) * SECOND)
    stamps = _stamps(t).tolist()
    return stamps[0] if len(stamps) == 1 and stamps[0] != NO_STAMP else None


def usual_values(values: Sequence[Any]) -> dict[str, Any] | None:
    """Return one row's tuples by kind, if all are finite floats in their right number."""
    azimuth, elevation, *others = values
    row: dict[str, Any] = {}
    if azimuth is not None or elevation is not None:
        if not (_is_usual(azimuth) and (elevation is None or _is_usual(elevation))):
            return None
        row["angles"] = float(azimuth), None if elevation is None else float(elevation)
    for (kind, width), value in zip(_VECTORS, others, strict=True):
        if value is not None:
            listed = value.tolist() if type(value) is np.ndarray else value
            if type(listed) not in (list, tuple) or len(listed) != width:
                return None
            if not all(map(_is_usual, listed)):
                return None
            row[kind] = tuple(map(float, listed))
    return row


def _is_usual(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def keywords_of(kinds: Collection[str]) -> str:
    """Name the keywords that give these kinds of columns."""
    names = [name for name, (kind, _) in KEYWORDS.items() if kind in kinds and name != "elevation"]
    return " or ".join(f"{name}=" for name in names)


def read_column(name: str, values: Any, count: int, width: int) -> Array:
    """Read an argument as (count, width) floats, with NaN for what is missing."""
    if hasattr(values, "as_quat") and width == 4:  # SciPy's Rotation
        values = values.as_quat()
    elif width == 4 and len(labels := list(getattr(values, "columns", ()))) == 4:
        values = values[_in_xyzw_order(labels)]
    elif width > 1 and isinstance(values, list | tuple) and len(values) == count > 1:
        values = [[math.nan] * width if row is None else row for row in values]
    array = _floats(name, values)
    if name == "elevation" and not array.shape:
        array = np.full(count, array)
    shape = (count,) if width == 1 else (count, width)
    if array.shape not in (shape, (count, width)) and (count != 1 or array.shape != shape[1:]):
        hint = "; transpose it" if array.shape == (width, count) else ""
        times = "the one time" if count == 1 else f"the {count:,} times"
        raise InputError(f"{name}: the shape is {array.shape}, not {shape} for {times}{hint}")
    return array.reshape(count, width)


def _read_values(values: Any, count: int) -> Array:
    """Return plain numbers with a row or a map for each time."""
    array = _floats("values", values)
    if not array.size or (count > 1 and array.shape[:1] != (count,)):
        hint = "transpose it" if array.shape[-1:] == (count,) else ""
        cause = f"the shape is {array.shape}, which has no row for each of {count:,} times"
        raise InputError(cause, place="values", hint=hint)
    return array if array.shape[:1] == (count,) else array[None]


def _in_xyzw_order(labels: list[Any]) -> list[Any]:
    """A data frame's columns such as qw, qx, qy, qz say their own order."""
    by_axis = {str(label)[-1:].lower(): label for label in labels}
    return [by_axis[axis] for axis in "xyzw"] if by_axis.keys() == {*"xyzw"} else labels


def _floats(name: str, values: Any) -> Array:
    """Convert to floats, with NaN for what is masked, None or pandas' NA."""
    array, hidden = _unmasked(name, values)
    if array.dtype.kind == "O":
        array = np.reshape([_filled(each) for each in array.flat], array.shape)
    array = real_array(name, array)
    if hidden is not None:
        array[hidden] = np.nan
    return array


def _filled(value: Any) -> Any:
    return math.nan if value is None or type(value).__name__ in ("NAType", "NaTType") else value


def _unmasked(name: str, values: Any) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return the values, and which of them a mask hides."""
    try:
        if getattr(getattr(values, "dtype", None), "kind", "") == "O" and np.ndim(values) == 1:
            values = list(values)  # A column of a data frame may hold a vector in each cell.
        if not is_masked(values):
            return np.asarray(values), None
        masked = np.ma.stack(values) if isinstance(values, list | tuple) else values
        return np.asarray(masked.data), np.ma.getmaskarray(masked)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: not a regular array ({error})") from error


def _stamps(t: Any) -> Stamps:
    if getattr(getattr(t, "dtype", None), "tz", None):  # pandas holds such a column in UTC.
        t = t.to_numpy(f"M8[{t.dtype.unit}]")
    times, hidden = _unmasked("t", t)
    if times.ndim > 1 and times.shape[1:] != (1,):
        raise InputError(f"t: the shape is {times.shape}, not (count,)")
    times = times.ravel()
    if not len(times):
        raise InputError("t: there are no times")
    if times.dtype.kind == "O":
        stamps = np.array([_stamp(each) for each in times], np.int64)
    elif times.dtype.kind in "mM":
        stamps = _from_ticks(times)
    elif times.dtype.kind in "fiu":
        stamps = _from_seconds(times)
    else:
        raise _no_time(times[0].item())
    return stamps if hidden is None else np.where(hidden.ravel(), NO_STAMP, stamps)


def _from_seconds(times: NDArray[Any]) -> Stamps:
    stamps = numeric_stamps(times, SECOND, ".")
    if stamps[0] == NO_STAMP:
        sizes = np.abs(times[np.isfinite(times)])
        if len(sizes) and np.median(sizes) >= _MOST_SECONDS:
            raise InputError(
                f"t: {np.median(sizes):.3g} is too large for seconds; for a count of ms, us or ns "
                "since 1970, pass for example np.asarray(t).astype('datetime64[ns]')"
            )
    return stamps


def _from_ticks(times: NDArray[Any]) -> Stamps:
    check_time_unit("t", times.dtype)
    kind = times.dtype.kind
    # The cast to nanoseconds wraps round in silence. NaT is the same number as NO_STAMP.
    is_far = np.abs(times.astype(f"{kind}8[s]").astype(np.int64)) >= _MOST_SECONDS
    return np.where(is_far, NO_STAMP, times.astype(f"{kind}8[ns]").astype(np.int64))


def _stamp(time: Any) -> int:
    """Read one of a list of mixed times. A date without a zone counts as UTC, as in a table."""
    time = _filled(time)
    if hasattr(time, "asm8"):  # pandas' Timestamp and Timedelta, which hold nanoseconds
        time = time.asm8
    elif isinstance(time, datetime.datetime):
        time = (time if time.tzinfo else time.replace(tzinfo=datetime.timezone.utc)) - _EPOCH
    if isinstance(time, datetime.timedelta):
        time = np.timedelta64(time)
    if isinstance(time, np.datetime64 | np.timedelta64):
        return int(_from_ticks(np.array([time]))[0])
    if not isinstance(time, numbers.Real):
        raise _no_time(time)
    return int(_from_seconds(np.array([float(time)]))[0])


def _no_time(value: Any) -> InputError:
    return InputError(f"t: {value!r} is not a number of seconds, a datetime64 or a timedelta64")
