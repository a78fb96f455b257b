"""The clutter model: how a sensor detects, as its settings say or as its scans have shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.sphere.tuples import Floats
from hrdf_ros.targets.scores import ScoreModel
from hrdf_ros.targets.view import Coverage

_AT_START = 2.0  # targets that are expected to be there before the first scan
_SCANS = 100.0  # that the number of false detections follows
_CHANCES, _FIRST_CHANCES = 500.0, 5.0  # that the detection probability follows, and starts from
_FEWEST_FALSE = 0.003
_PROBABILITIES = 0.1, 0.99


class Intensities(NamedTuple):
    """What one scan is expected to hold beside the known targets.

    Attributes:
        false, new: The numbers of false detections, and of detections of new targets.
        share: The share of the sphere over which both are spread.
        detection_probability: That of an active target in view.
    """

    false: float
    new: float
    share: float
    detection_probability: float


class DetectionRates(NamedTuple):
    """Running means, which begin with a sensor's settings.

    Attributes:
        false_detections: Their mean number in a scan.
        detection_probability: The share of an active target's chances that gave a detection.
        scans, chances: How many of each those two rest on.
    """

    false_detections: float
    detection_probability: float
    scans: float = 1.0
    chances: float = _FIRST_CHANCES

    def expected_false(self, unexplained: float) -> float:
        """Return the false detections to expect in a scan of which no track explains so many.

        A burst is taken for clutter until the next scans show otherwise.
        """
        mean = self.false_detections + (unexplained - self.false_detections) / (self.scans + 1.0)
        return max(mean, unexplained - 1.5 * math.sqrt(unexplained), _FEWEST_FALSE)

    def taught(self, false: float, hits: float, chances: float) -> DetectionRates:
        """Return them after a scan with so many false detections, and hits of so many chances."""
        scans, total = min(self.scans + 1.0, _SCANS), self.chances + chances
        probability = (self.chances * self.detection_probability + hits) / total
        return DetectionRates(
            max(self.false_detections + (false - self.false_detections) / scans, 0.0),
            min(max(probability, _PROBABILITIES[0]), _PROBABILITIES[1]),
            scans,
            min(total, _CHANCES),
        )


class ClutterModel(NamedTuple):
    """All that is known of one sensor after its latest scan.

    Attributes:
        rates: How many of its detections are false, and how many targets it misses.
        scores: What its scores mean.
        coverage: Where its detections fall.
        undetected: The expected number of targets in view that it has not yet detected.
        stamp: That of the scan.
        interval: The time since the scan before, in seconds.
        detections: Those of the scan.
        inward: The rotation from the tracker's frame to that of its view, if there is one.
        edges: The view, as `Measurement.view`, where the settings or a camera give it.
    """

    rates: DetectionRates
    scores: ScoreModel = ScoreModel()
    coverage: Coverage = Coverage()
    undetected: float = _AT_START
    stamp: int | None = None
    interval: float = 0.0
    detections: Sequence[Observation] | None = None
    inward: Floats | None = None
    edges: Floats | None = None
