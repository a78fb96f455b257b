"""One sensor's part in a step: what to expect of its scan, what that teaches, and new tracks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.detector import Detector, Outlook
from hrdf_ros.targets.lore import seed
from hrdf_ros.targets.scan import RADIUS, Scan, sensings
from hrdf_ros.targets.state import Lore, Target
from hrdf_ros.targets.view import View

_SEVERAL = 3  # detections, from which a scan shows where the sensor looks
_REAL_AFTER = 2  # hits, which show that a track's first detection was not false
# A tentative track ends when its existence has fallen to this share of a usual new one's.
_FLOOR, _HIGHEST_FLOOR = 0.1, 0.01
# A new track looks for its second detection as far as so many false ones are expected.
_STRAYS_IN_REACH = 0.03
_CLUTTERED = 2.0  # false detections on the whole sphere
_BRISK = 0.5  # rad/s per axis; it expects no more than this where the established tracks are slow


class Observer:
    """The sensor at a place in `StampedObservation.order`. What it remembers is in a `Detector`."""

    def __init__(self, settings: Settings, part: MeasurementModel, order: int) -> None:
        self._life, self._sensor, self._order = settings.targets, part.sensor, order
        self._view, self._sensings = View(part.sensor), sensings(part)
        motion = settings.motion
        is_fading = motion.model == "constant_rate" and motion.rate_time
        # A rate that fades has a steady spread.
        self._speed = motion.rate_stddev * math.sqrt(0.5 * motion.rate_time) if is_fading else None

    def start(self) -> Detector:
        """What is known of it before its first scan."""
        settings = self._sensor.settings
        return Detector(settings.false_detections, settings.detection_probability)

    def scan(self, observation: Observation, targets: Sequence[Target]) -> tuple[Scan, bool]:
        """The detections outside the ignored cones, and whether only the best of them are kept."""
        observations, most = self._view.detections(observation), self._life.max_detections
        if is_trimmed := len(observations) > most:
            # Among equal scores, the best are those nearest to a track.
            points = [(0.0, 0.0, 0.0), *(t.belief.point for t in targets if t.is_confirmed)]
            nearness = (np.array([s.value for s in observations]) @ np.transpose(points)).max(
                axis=1
            )
            scores = [-math.inf if each.score is None else each.score for each in observations]
            observations = [
                observations[index] for index in np.lexsort((nearness, scores))[: -most - 1 : -1]
            ]
        return Scan(
            self._sensor, self._sensings, observations, self._view.odds(observations)
        ), is_trimmed

    def outlook(
        self, old: Detector, stamp: int, observation: Observation, scan: Scan
    ) -> tuple[Detector, Outlook]:
        """The detector at a scan, which finds its share of the targets not yet detected."""
        settings, view, share = self._sensor.settings, self._view, self._view.share
        false, probability = settings.false_detections, settings.detection_probability
        if self._life.adapt:
            false, probability = old.false_detections, old.detection_probability
            if not settings.field_of_view:
                if len(scan.observations) >= _SEVERAL:
                    inward = view.inward(observation)
                    old = old.spread_over(
                        [view.seen(s.value or (), inward) for s in scan.observations]
                    )
                share = min(share, old.share)
        dt = 0.0 if old.stamp is None else max(stamp - old.stamp, 0) / SECOND
        undetected = old.undetected + self._life.birth_rate * min(dt, self._life.active_time)
        new = undetected * probability
        detector = Detector(
            false, probability, *old[2:4], undetected - new, stamp, dt or old.interval, *old[7:]
        )
        false = detector.clutter(false) if self._life.adapt else false
        return detector, Outlook(false, new, share, probability)

    def chances(
        self, targets: Sequence[Target], observation: Observation, outlook: Outlook
    ) -> list[float]:
        """That of detecting each target, were it active."""
        view, probability = self._view, outlook.detection_probability
        if view.is_whole:
            return [probability] * len(targets)
        inward = view.inward(observation)
        return [
            probability * view.chance(belief.point, belief.estimate.radius / RADIUS + 1e-9, inward)
            for _, belief, *_ in targets
        ]

    def taught(
        self,
        detector: Detector,
        before: Sequence[Target],
        after: Sequence[Target],
        chances: Sequence[float],
        unexplained: float,
    ) -> Detector:
        """One step of online expectation-maximisation."""
        hits = misses = 0.0
        for old, new, chance in zip(before, after, chances, strict=True):
            if old.hits < _REAL_AFTER:
                unexplained -= new.hits == _REAL_AFTER
            elif new.measured:
                hits += 1.0
            else:
                misses += new.active * chance / detector.detection_probability
        return detector.taught(unexplained, hits, hits + misses)

    def births(
        self, scan: Scan, free: Sequence[float], detector: Detector, outlook: Outlook, lore: Lore
    ) -> list[Target]:
        """A tentative track for each detection that may be a new target's."""
        (false, new, _, _), stamp = outlook, detector.stamp or 0
        floor = min(_FLOOR * new / (false + new), _HIGHEST_FLOOR)
        existences = [
            p * new / (false / odds + new) for p, odds in zip(free, scan.odds, strict=True)
        ]
        born = [index for index, existence in enumerate(existences) if existence > 2.0 * floor]
        if not born:
            return []
        beliefs = self.begun(scan, born, detector, outlook, lore)
        return [
            Target(
                identity=(stamp, self._order, index),
                belief=belief,
                active=existences[index],
                silent=0.0,
                seen=stamp,
                measured=scan.observations[index].value,
                label=scan.labels[index],
                hits=0,
                floor=floor,
            )
            for index, belief in zip(born, beliefs, strict=True)
        ]

    def begun(
        self, scan: Scan, born: Sequence[int], detector: Detector, outlook: Outlook, lore: Lore
    ) -> list[Belief]:
        """The beliefs of new tracks at these detections."""
        false, _, share, _ = outlook
        settings, reach = self._sensor.settings, math.sqrt(2.0 * share * _STRAYS_IN_REACH / false)
        speed = reach / (detector.interval or 1e-9)
        if lore.stamp is not None:
            speed = max(min(speed, _BRISK), 2.0 * lore.speed)
        ratio = (reach / max(settings.stddev)) ** 2 if settings.learn_noise else 1.0
        start = seed(
            lore,
            self._order,
            detector.interval,
            self._speed or speed,
            ratio,
            false > _CLUTTERED * share,
        )
        return [Belief(lore.seed.space, scan.begun(start, index).data) for index in born]
