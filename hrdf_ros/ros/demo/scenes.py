"""What the demo's two sensors see. It is the same on every run."""

from __future__ import annotations

import sys
from collections.abc import Iterator

from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.evaluation.truth import Record
from hrdf_ros.sensors.measurement import SECOND

RATE = 50.0  # Hz
STDDEVS = 0.02, 0.1  # rad; the sensor has each in turn
SPELL = 8  # s, for which it has one
OUTLIERS = 0.2
CROWD = Crowd(6, rate=10.0, stddev=0.03, detection_probability=0.8, false_detections=10.0)
_SEED = 4  # An outlier among the first two or three measurements would set the picture's scale.


def bearings() -> Iterator[Record]:
    """One target's truth and measurements, without end."""
    scenarios = [Scenario("smooth", sys.maxsize, RATE, each, OUTLIERS, _SEED) for each in STDDEVS]
    for records in zip(*(each.records() for each in scenarios), strict=True):
        yield records[records[0].time // (SPELL * SECOND) % len(STDDEVS)]
