"""A table's rows of equal time as one scan."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from hrdf_ros.evaluation.truth import Record, Truth
from hrdf_ros.files.tables.source import Mask
from hrdf_ros.files.tables.table import Block
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.checked import Settings

# A block's measurement for each row, and which rows hold one.
Reader = Callable[[Block], tuple[Iterable[Measurement], Mask]]


def scan_records(
    settings: Settings, sensor: str, blocks: Iterable[Block], read: Reader
) -> Iterator[Record]:
    """Each time's scan. A row with a time and no direction says that the sensor saw nothing.

    With one target, the truth comes before it, and rows count alone until two share a time. A
    sensor that learns its noise learns from a lone row's score too.
    """
    has_several_targets, learns = settings.has_several_targets, settings.sensor[sensor].learn_noise
    rows = itertools.chain.from_iterable(_rows(block, read) for block in blocks)
    is_scanning = has_several_targets
    for stamp, group in itertools.groupby(rows, itemgetter(0)):
        _, found, truths, (turn, *_) = zip(*group, strict=True)
        if not has_several_targets and (truth := next(filter(None, truths), None)):
            yield Record(stamp, None, Truth(stamp, truth))
        scan = tuple(filter(None, found))
        is_scanning = is_scanning or len(scan) > 1
        if is_scanning or (learns and scan):
            yield Record(stamp, Measurement(sensor, stamp, scan=scan, rotation=turn))
        elif scan:
            angles, vector, quaternion = scan[0][:3]
            alone = Measurement(sensor, stamp, "", angles, vector, None, quaternion, rotation=turn)
            yield Record(stamp, alone)


def _rows(block: Block, read: Reader) -> list[tuple[int, Detection | None, Any, Any]]:
    made, is_given = read(block)
    measurements = list(made)
    absent = np.full(len(block.stamps), np.nan)
    scores = block.values.get("score", absent).tolist()
    ids = block.values.get("id", [None] * len(scores))
    detections = [
        Detection(each.angles, each.vector, each.quaternion, None, _given(score), name)
        if given
        else None
        for each, given, score, name in zip(measurements, is_given, scores, ids, strict=False)
    ]
    points = block.values.get("truth", absent[:, None]).tolist()
    truths = [None if math.isnan(point[0]) else tuple(point) for point in points]
    turns = [each.rotation for each in measurements]
    return list(zip(block.stamps.tolist(), detections, truths, turns, strict=True))


def _given(score: float) -> float | None:
    return score if math.isfinite(score) else None
