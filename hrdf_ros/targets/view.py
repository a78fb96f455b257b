"""Where a sensor can detect a target, and how much its scores say."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.sensors.camera import OPTICAL
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.geometry import from_angles
from hrdf_ros.sphere.tuples import Floats, conjugate, dot, multiply, rotate

_MOST_LOG_ODDS = 8.0  # that a score gives, either way
_SURE_SCORE = 0.98  # A detector's own probability is believed up to this.
_LEAST_SHARE = 1e-3  # of the sphere


class View:
    """One sensor's field of view, less its ignored cones.

    Attributes:
        share: Of the whole sphere, or of the whole circle for a sensor of azimuth alone.
        is_whole: Whether the sensor sees everything.
    """

    def __init__(self, sensor: Sensor) -> None:
        settings = sensor.settings
        self._mounting, self._score_range = sensor.mounting, settings.score_range
        self._is_optical = settings.optical and not settings.fields.pixel  # whose rays are along x
        width, height = settings.field_of_view or (math.tau, math.pi)
        self._is_flat = settings.azimuth_only
        # An edge that closes on itself is none.
        self._side = 0.5 * width if width < 6.28 else math.inf
        self._top = 0.5 * height if height < 3.14 and not self._is_flat else math.inf
        cones = settings.ignored_cones
        self._cones = [
            (tuple(from_angles(azimuth, 0.0 if self._is_flat else elevation).tolist()), radius)
            for azimuth, elevation, radius in zip(cones[::3], cones[1::3], cones[2::3], strict=True)
        ]
        self.is_whole = not (settings.field_of_view or cones)
        share = min(width / math.tau, 1.0) * math.sin(min(self._top, 0.5 * math.pi))
        for _, radius in self._cones:  # as if each lay anywhere
            share *= 1.0 - (radius / math.pi if self._is_flat else math.sin(0.5 * radius) ** 2)
        self.share = max(share, _LEAST_SHARE)

    def inward(self, scan: Observation) -> Floats | None:
        """The rotation from the tracker's frame to the one that the view is given in."""
        outward = scan.rotation or self._mounting
        if self._is_optical:
            outward = multiply(outward, conjugate(OPTICAL)) if outward else conjugate(OPTICAL)
        return outward and conjugate(outward)

    def detections(self, observation: Observation) -> list[Observation]:
        """Those of a scan that lie in no ignored cone. A lone measurement is a scan of one."""
        observations = [
            each
            for each in ((observation,) if observation.scan is None else observation.scan)
            if each.value
        ]
        inward = self.inward(observation) if self._cones else None
        for axis, radius in self._cones:
            edge = math.cos(radius)
            observations = [
                s for s in observations if dot(self.seen(s.value or (), inward), axis) <= edge
            ]
        return observations

    def chance(self, point: Floats, stddev: float, inward: Floats | None) -> float:
        """The probability that a target is in view, from its estimate and that one's error."""
        x, y, z = seen = self.seen(point, inward)
        level = math.hypot(x, y)
        margins = [self._top - abs(math.atan2(z, level))]
        if self._side < math.inf:
            margins.append((self._side - abs(math.atan2(y, x))) * level)
        chance = math.prod(_within(margin, stddev) for margin in margins)
        for axis, radius in self._cones:
            arc = 2.0 * math.asin(min(0.5 * math.dist(seen, axis), 1.0))
            # A small cone hides little of a wide belief.
            cover = -math.expm1(-0.5 * (radius / stddev) ** 2)
            chance *= 1.0 - min(_within(radius - arc, stddev), cover)
        return chance

    def odds(self, detections: Sequence[Observation]) -> list[float]:
        """How many times likelier each detection's score is for a real one than for a false one."""
        scores = [each.score for each in detections if each.score is not None]
        if not scores:
            return [1.0] * len(detections)
        if self._score_range:
            low, high = self._score_range
            logs = [math.log(100.0) * ((score - low) / (high - low) - 0.5) for score in scores]
            odds = [math.exp(min(max(log, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)) for log in logs]
        elif min(scores) < 0.0:  # A scale with no zero, such as dB, says nothing by itself.
            odds = [1.0] * len(scores)
        elif max(scores) <= 1.0:
            sure = [min(max(score, 1.0 - _SURE_SCORE), _SURE_SCORE) for score in scores]
            odds = [score / (1.0 - score) for score in sure]
        else:
            mean = sum(score / len(scores) for score in scores)
            odds = [max(score / mean, 1.0 - _SURE_SCORE) for score in scores]
        given = iter(odds)
        return [1.0 if each.score is None else next(given) for each in detections]

    def seen(self, direction: Floats, inward: Floats | None) -> Floats:
        """A direction in the frame that the view is given in."""
        x, y, z = rotate(inward, direction) if inward else direction
        level = math.hypot(x, y)
        return (x / level, y / level, 0.0) if self._is_flat and level else (x, y, z)


def _within(margin: float, stddev: float) -> float:
    return 0.5 * math.erfc(-margin / (math.sqrt(2.0) * stddev))
