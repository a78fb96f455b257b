"""How a sensor detects: as its settings say, or as its scans have shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.sphere.tuples import ZERO, Floats

_AT_START = 2.0  # targets that are expected to be there before the first scan
_SCANS = 100.0  # that the number of false detections follows
_CHANCES, _FIRST_CHANCES = 500.0, 5.0  # that the detection probability follows, and starts from
_STRAYS = 300.0  # false detections whose spread is followed
_FEWEST_FALSE = 0.003
_PROBABILITIES = 0.1, 0.99


class Detector(NamedTuple):
    """One sensor's running figures. The means begin with its settings.

    Attributes:
        false_detections: Their mean number in a scan.
        detection_probability: The share of an active target's chances that gave a detection.
        scans, chances: How many those two rest on.
        undetected: The expected number of targets in view that it has not yet detected.
        stamp: That of its latest scan.
        interval: The time between its last two.
        strays, stray_mean: How many false detections the mean of their directions rests on.
    """

    false_detections: float
    detection_probability: float
    scans: float = 1.0
    chances: float = _FIRST_CHANCES
    undetected: float = _AT_START
    stamp: int | None = None
    interval: float = 0.0
    strays: float = 0.0
    stray_mean: Floats = ZERO

    @property
    def stray_share(self) -> float:
        """The share of the sphere that the false detections come from, if that is a cap.

        The mean of a cap of the share s has the length 1 - s. Chance adds 1 / n to its square.
        """
        x, y, z = self.stray_mean
        square = x * x + y * y + z * z - 2.0 / (self.strays + 1.0)
        return max(1.0 - math.sqrt(max(square, 0.0)), 0.01)

    def clutter(self, unexplained: float) -> float:
        """The false detections to expect in a scan, of which no track explains so many.

        A burst is taken for clutter until the next scans show otherwise.
        """
        mean = self.false_detections + (unexplained - self.false_detections) / (self.scans + 1.0)
        return max(mean, unexplained - 1.5 * math.sqrt(unexplained), _FEWEST_FALSE)

    def taught(
        self, false: float, hits: float, chances: float, strays: Sequence[Floats]
    ) -> Detector:
        """After a scan with so many false detections, and so many hits of so many chances."""
        scans = min(self.scans + 1.0, _SCANS)
        total = self.chances + chances
        probability = (self.chances * self.detection_probability + hits) / total
        count, mean = self.strays + len(strays), self.stray_mean
        if strays:
            sums = map(sum, zip(*strays, strict=True))
            mean = tuple([(self.strays * a + b) / count for a, b in zip(mean, sums, strict=True)])
        return Detector(
            max(self.false_detections + (false - self.false_detections) / scans, 0.0),
            min(max(probability, _PROBABILITIES[0]), _PROBABILITIES[1]),
            scans,
            min(total, _CHANCES),
            self.undetected,
            self.stamp,
            self.interval,
            min(count, _STRAYS),
            mean,
        )
