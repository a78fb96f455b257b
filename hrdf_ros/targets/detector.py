"""How a sensor detects: as its settings say, or as its scans have shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.sphere.tuples import ZERO, Floats, dot

_AT_START = 2.0  # targets that are expected to be there before the first scan
_SCANS = 100.0  # that the number of false detections follows
_CHANCES, _FIRST_CHANCES = 500.0, 5.0  # that the detection probability follows, and starts from
_DIRECTIONS = 1000.0  # whose spread is followed
_LEAST_SHARE = 0.005
_FEWEST_FALSE = 0.003
_PROBABILITIES = 0.1, 0.99


class Outlook(NamedTuple):
    """What a scan is expected to hold beside the known targets.

    Attributes:
        false, new: The numbers of false detections and of new targets' ones.
        share: Of the sphere, over which they are spread.
        detection_probability: That of an active target in view.
    """

    false: float
    new: float
    share: float
    detection_probability: float


class Detector(NamedTuple):
    """One sensor's running figures. The means begin with its settings.

    Attributes:
        false_detections: Their mean number in a scan.
        detection_probability: The share of an active target's chances that gave a detection.
        scans, chances: How many those two rest on.
        undetected: The expected number of targets in view that it has not yet detected.
        stamp: That of its latest scan.
        interval: The time between its last two.
        directions, mean: The number and the mean of its detections in scans of several.
    """

    false_detections: float
    detection_probability: float
    scans: float = 1.0
    chances: float = _FIRST_CHANCES
    undetected: float = _AT_START
    stamp: int | None = None
    interval: float = 0.0
    directions: float = 0.0
    mean: Floats = ZERO

    @property
    def share(self) -> float:
        """The share of the sphere that its detections come from, if that is a cap.

        The mean of a cap of the share s has the length 1 - s. Chance adds (1 - r^2) / (n - 1) to
        the square of a mean's length r, and twice that is taken off.
        """
        square = dot(self.mean, self.mean)
        square -= 2.0 * (1.0 - square) / max(self.directions - 1.0, 1.0)
        return max(1.0 - math.sqrt(max(square, 0.0)), _LEAST_SHARE)

    def clutter(self, unexplained: float) -> float:
        """The false detections to expect in a scan, of which no track explains so many.

        A burst is taken for clutter until the next scans show otherwise.
        """
        mean = self.false_detections + (unexplained - self.false_detections) / (self.scans + 1.0)
        return max(mean, unexplained - 1.5 * math.sqrt(unexplained), _FEWEST_FALSE)

    def taught(self, false: float, hits: float, chances: float) -> Detector:
        """After a scan with so many false detections, and so many hits of so many chances."""
        scans, total = min(self.scans + 1.0, _SCANS), self.chances + chances
        probability = (self.chances * self.detection_probability + hits) / total
        return Detector(
            max(self.false_detections + (false - self.false_detections) / scans, 0.0),
            min(max(probability, _PROBABILITIES[0]), _PROBABILITIES[1]),
            scans,
            min(total, _CHANCES),
            *self[4:],
        )

    def spread_over(self, directions: Sequence[Floats]) -> Detector:
        """After a scan with detections in these directions of its frame."""
        count, sums = self.directions + len(directions), map(sum, zip(*directions, strict=True))
        mean = [(self.directions * a + b) / count for a, b in zip(self.mean, sums, strict=True)]
        return Detector(*self[:7], min(count, _DIRECTIONS), tuple(mean))
