"""Blocks: many measurements, observations or filter steps as columns, with a row for each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import Array

if TYPE_CHECKING:
    from hrdf_ros.filtering.belief import Belief

Stamps = NDArray[np.int64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Fields = Mapping[str, Array]  # one sensor's columns, by the fields of `Measurement`
Same = TypeVar("Same", bound="Columns")

NOBODY = -1  # the sensor of a row that has none
_PLAIN = ("angles", "vector", "angular_velocity")
_OBJECTS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """Arrays with a row for each stamp. Indexing takes the same rows of all of them."""

    stamps: Stamps

    def __len__(self) -> int:
        return len(self.stamps)

    def take(self: Same, rows: slice | Mask) -> Same:
        """Return some of the rows."""
        arrays = (item for item in vars(self).items() if isinstance(item[1], np.ndarray | Columns))
        return replace(self, **{name: _taken(values, rows) for name, values in arrays})

    @classmethod
    def joined(cls: type[Same], blocks: Sequence[Same]) -> Same:
        """Put one block or more end to end. A column may be None in all of them."""
        if len(blocks) == 1:
            return blocks[0]
        parts: Any = ([getattr(block, each.name) for block in blocks] for each in fields(cls))
        columns: Any = [None if own[0] is None else _concatenated(own) for own in parts]
        return cls(*columns)


@dataclass(frozen=True, eq=False, repr=False)
class Measurements(Columns):
    """Raw measurements in the order of their arrival.

    Attributes:
        sensors: The place of each one's sensor in `fields`, or `NOBODY`.
        rows: Where its values are in that sensor's columns; negative if they are not.
        fields: Each sensor's columns, by its name. A row that begins with NaN is absent.
        frames: The `frame_id` of each sensor whose rows have one.
        whole: The measurement itself where the columns hold less than it does, and else None.
    """

    sensors: Indices
    rows: Indices
    fields: Mapping[str, Fields]
    frames: Mapping[str, str]
    whole: NDArray[np.object_]

    @classmethod
    def interleaved(
        cls, stamps: Stamps, columns: Mapping[str, Fields], present: Sequence[Mask]
    ) -> Measurements:
        """Take a table's rows in turn, and in each the sensors that are `present` in it.

        A last mask beyond the sensors' marks rows that are kept though they have no measurement.
        """
        rows, sensors = np.nonzero(np.transpose(present))
        sensors[sensors == len(columns)] = NOBODY
        return cls(stamps[rows], sensors, rows, columns, {}, np.empty(len(rows), object))

    @classmethod
    def of(cls, measurements: Sequence[Measurement | None]) -> Measurements:
        """Gather measurements. Those like their sensor's first plain one go into columns too."""
        count, whole = len(measurements), np.empty(len(measurements), object)
        stamps, sensors, rows = np.zeros(count, np.int64), np.full(count, NOBODY), [-1] * count
        found: dict[str, list[int]] = {}
        for index, each in enumerate(measurements):
            if each:
                whole[index] = each
                found.setdefault(each.sensor, []).append(index)
        columns, frames = dict[str, dict[str, Array]](), {}
        for place, (name, indices) in enumerate(found.items()):
            sensors[indices], shapes = place, list(map(_shape, whole[indices]))
            usual = next(filter(None, shapes), None)
            plain = [index for index, shape in zip(indices, shapes, strict=True) if shape == usual]
            columns[name], frames[name] = {}, usual[0] if usual else ""
            for key, width in zip(_PLAIN, usual[1:], strict=True) if usual else ():
                if width:
                    values = [getattr(each, key) for each in whole[plain]]
                    columns[name][key] = np.array(values, np.float64)
            if columns[name]:
                is_finite = np.isfinite(np.hstack(list(columns[name].values()))).all(axis=1)
                stamps[plain] = [each.stamp for each in whole[plain]]
                for row in np.flatnonzero(is_finite).tolist():
                    rows[plain[row]] = row
        return cls(stamps, sensors, np.array(rows, np.intp), columns, frames, whole)

    def listed(self) -> list[Any]:
        """Return each row as a `Measurement`, or as None if it has no sensor."""
        found: list[Any] = self.whole.tolist()
        is_missing = np.array([each is None for each in found], bool)
        for place, (name, own) in enumerate(self.fields.items() if is_missing.any() else ()):
            (indices,) = np.nonzero(is_missing & (self.sensors == place))
            rows, stamps = self.rows[indices], self.stamps[indices].tolist()
            columns = [
                _objects(key, own[key][rows]) if key in own else itertools.repeat(default)
                for key, default in Measurement._field_defaults.items()
            ]
            made = map(Measurement, itertools.repeat(name), stamps, *columns)
            for index, each in zip(indices.tolist(), made, strict=True):
                found[index] = each
        return found

    def __iter__(self) -> Iterator[Any]:
        for first in range(0, len(self), _OBJECTS_AT_ONCE):
            yield from self.take(slice(first, first + _OBJECTS_AT_ONCE)).listed()


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Columns):
    """Measurements that their sensors have read, with NaN where an `Observation` has None.

    Attributes:
        order: The sensor's place in the tracker; `NOBODY` for a row that has to be read alone.
        values, angles, rates: As `value`, `angles` and `rate` of an `Observation`.
    """

    order: Indices
    values: Array
    angles: Array
    rates: Array


class Steps(NamedTuple):
    """The filter's steps over the first rows of a block.

    Attributes:
        belief, memory: Those after the last of the rows.
        headers: Each row's estimate and innovation, of `layout.header_type`.
        log_evidence: That of each row's update; NaN where there was none.
        surprising: Whether each row failed the outlier gate.
    """

    belief: Belief
    memory: Mapping[str, Any]
    headers: NDArray[Any]
    log_evidence: Array
    surprising: Mask


def leading(mask: Mask) -> int:
    """Count the true values before the first false one."""
    return len(mask) if mask.all() else int(mask.argmin())


def tuples(values: Array) -> list[Any]:
    """Return the rows as tuples, and None for those that are absent."""
    rows: list[Any] = list(zip(*values.T.tolist(), strict=True))
    for absent in np.flatnonzero(np.isnan(values[:, 0])).tolist():
        rows[absent] = None
    return rows


def stacked(points: Sequence[Sequence[float] | None], width: int) -> Array:
    """Return points as the rows of an array, with NaN for what they lack."""
    unknown = (np.nan,) * width
    rows = (p if p and len(p) == width else (*(p or ()), *unknown)[:width] for p in points)
    flat = np.fromiter(itertools.chain.from_iterable(rows), np.float64, len(points) * width)
    return flat.reshape(-1, width)


def _concatenated(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Join records as plain bytes, as NumPy would copy them a field at a time."""
    if not parts[0].dtype.names:
        return np.concatenate(parts)
    plain = [each.view(f"V{each.itemsize}") for each in parts]
    return np.concatenate(plain).view(parts[0].dtype)


def _taken(values: Any, rows: slice | Mask) -> Any:
    return values.take(rows) if isinstance(values, Columns) else values[rows]


def _objects(key: str, values: Array) -> list[Any]:
    """Return a column's rows as the field of a `Measurement` holds them."""
    if key == "values":
        return list(values)
    if key == "angles":  # Even NaN is kept, for the sensor to refuse.
        return [(*row, None)[:2] for row in values.tolist()]
    return tuples(values)


def _shape(each: Measurement) -> tuple[Any, ...] | None:
    """Return a measurement's frame and the lengths of its values, if it has nothing else."""
    has_more = each.fault or each.rotation or each.quaternion or any(each.covariance or ())
    if has_more or not 0 < each.stamp < 2**63 or each.scan is not None or each.values is not None:
        return None
    sizes = len(each.angles or ()), len(each.vector or ()), len(each.angular_velocity or ())
    return (each.frame_id, *sizes) if sizes[0] in (0, 2) and {*sizes[1:]} <= {0, 3} else None
