"""Rows of equal time as one scan, whether from a table or from a caller's arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.evaluation.records import Point, Record, Truth
from hrdf_ros.files.tables.source import Mask
from hrdf_ros.files.tables.table import TableRows
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings

DETAILS = "score", "id", "category"

# Gives a sensor's measurement for each row of a block, and which rows hold one.
Reader = Callable[[TableRows], tuple[Iterable[Measurement], Mask]]


class Row(NamedTuple):
    """One sensor's part of a row. One that is not given still has the time and the rotation."""

    measurement: Measurement
    is_given: bool
    details: Sequence[Any]
    truth: Point | None = None


def merged(settings: Settings, rows: Sequence[Row]) -> list[Measurement]:
    """Return each sensor's measurement from the rows of one time.

    A row with no direction says that the sensor saw nothing, unless it is there for a gyro.
    """
    alone = {name for name, sensor in settings.sensor.items() if sensor.kind.is_inertial}
    found = {m.sensor: m for m, is_given, *_ in rows[::-1] if is_given and m.sensor in alone}
    scans: dict[str, tuple[Measurement, list[Detection]]] = {}
    for each, is_given, details, _ in rows:
        if each.sensor not in alone and (is_given or not found):
            _, scan = scans.setdefault(each.sensor, (each, []))
            if is_given:
                scan.append(Detection(each.angles, each.vector, each.quaternion, None, *details))
    return [*found.values()] + [
        Measurement(name, first.stamp, scan=tuple(scan), rotation=first.rotation)
        for name, (first, scan) in scans.items()
    ]


def details(columns: Mapping[str, Any], count: int) -> list[tuple[Any, ...]]:
    """Return each row's `DETAILS`, from those of the columns that there are."""
    scores, *names = (np.ravel(columns.get(key, [None] * count)).tolist() for key in DETAILS)
    return list(zip(scores, *(map(as_id, each) for each in names), strict=True))


def as_id(value: Any) -> int | str | None:
    """Return an id or a class as a whole number or a text. Detectors write -1 for none."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and math.isfinite(value):
        value = int(value) if value == int(value) else str(value)
    if isinstance(value, int | np.integer):
        return None if value == -1 else int(value)
    return value or None if isinstance(value, str) else None


def scan_records(
    settings: Settings, blocks: Iterable[TableRows], readers: Sequence[Reader]
) -> Iterator[Record]:
    """Yield the scans of a table.

    With one target, the truth comes before each, and rows count alone until two share a time. A
    sensor that learns its noise learns from a lone row's score too.
    """
    is_scanning = has_several_targets = settings.has_several_targets
    rows = itertools.chain.from_iterable(_rows(block, readers) for block in blocks)
    for stamp, group in itertools.groupby(rows, lambda row: row.measurement.stamp):
        own = list(group)
        if not has_several_targets and (truth := next((r.truth for r in own if r.truth), None)):
            yield Record(stamp, None, Truth(stamp, truth))
        for each in merged(settings, own):
            is_scanning = is_scanning or len(each.scan or ()) > 1
            if is_scanning or (each.scan and settings.sensor[each.sensor].learn_noise):
                yield Record(stamp, each)
            elif each.scan:
                yield Record(stamp, next(row.measurement for row in own if row.is_given))


def _rows(block: TableRows, readers: Sequence[Reader]) -> Iterator[Row]:
    count = len(block.stamps)
    points = block.values.get("truth", np.full((count, 1), np.nan)).tolist()
    truths = [None if math.isnan(point[0]) else tuple(point) for point in points]
    shared = details(block.values, count), truths
    sensors = [map(Row, *read(block), *shared) for read in readers]
    return itertools.chain.from_iterable(zip(*sensors, strict=True))
