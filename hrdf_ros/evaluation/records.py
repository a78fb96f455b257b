"""What a recording holds: measurements and truths, one by one or in blocks."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrdf_ros.sensors.columns import Columns, Measurements, Stamps, stacked
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import Array

Point = tuple[float, ...]

_GATHERED = 2048  # records that become one block


class Truth(NamedTuple):
    """A true unit vector, or a true unit quaternion x, y, z, w, at a stamp."""

    stamp: int
    point: Point


class Record(NamedTuple):
    """One message of a recording: a measurement or a truth, and when it was recorded."""

    time: int
    measurement: Measurement | None = None
    truth: Truth | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Records(Columns):
    """Consecutive records. Its `stamps` say when they were recorded.

    Attributes:
        measurements: Each record's measurement, if it has one.
        truth_stamps: The stamp of each record's truth.
        truths: Each truth as four numbers, with NaN for those that it lacks.
    """

    measurements: Measurements
    truth_stamps: Stamps
    truths: Array

    @classmethod
    def of(cls, records: Sequence[Record]) -> Records:
        """Gather one record or more."""
        times, measurements, truths = zip(*records, strict=True)
        stamps, points = zip(*(truth or (0, None) for truth in truths), strict=True)
        block = Measurements.of(measurements)
        return cls(np.array(times), block, np.array(stamps, np.int64), stacked(points, 4))

    @classmethod
    def measured(cls, measurements: Measurements, truths: Array | None = None) -> Records:
        """Make the records of measurements, each of which may have the truth at its stamp."""
        points = np.full((len(measurements), 4), np.nan)
        if truths is not None:
            points[:, : truths.shape[1]] = truths
        return cls(measurements.stamps, measurements, measurements.stamps, points)

    def __iter__(self) -> Iterator[Record]:
        """Yield each row's truth, and then its measurement."""
        widths = np.isfinite(self.truths).sum(axis=1)
        columns = (each.tolist() for each in (self.stamps, self.truth_stamps, self.truths, widths))
        for measurement, time, stamp, point, width in zip(self.measurements, *columns, strict=True):
            if width:
                yield Record(time, None, Truth(stamp, tuple(point[:width])))
            if measurement:
                yield Record(time, measurement)


def in_blocks(items: Iterable[Record | Records]) -> Iterator[Records]:
    """Gather the single records among some items into blocks, and keep their order."""
    for is_block, group in itertools.groupby(items, lambda item: isinstance(item, Records)):
        if is_block:
            yield from group  # type: ignore[misc]
        while records := list(itertools.islice(group, _GATHERED)):
            yield Records.of(records)  # type: ignore[arg-type]


def one_by_one(items: Iterable[Record | Records]) -> Iterator[Record]:
    """Yield each record of some records or blocks."""
    for item in items:
        yield from item if isinstance(item, Records) else (item,)
