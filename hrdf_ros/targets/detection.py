"""The detection model of one sensor: what to expect of its scan, and what that scan teaches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.attitude import BodyAttitude
from hrdf_ros.targets.births import unknown_state
from hrdf_ros.targets.clutter import ClutterModel, DetectionRates, Intensities
from hrdf_ros.targets.scan import RADIUS, Hypothesis, Scan, update_options
from hrdf_ros.targets.scores import CHANCE_NEIGHBOURS, stated_meaning
from hrdf_ros.targets.state import BirthPrior, Target
from hrdf_ros.targets.view import View, within
from hrdf_ros.tracking.verdicts import StampedObservation

MOST_BIRTHS = 128  # tentative tracks that one scan may begin
ESTABLISHED = 2  # hits, which show that a track's first detection was not false
_LONG_LIVED = 30  # hits, after which a track's return from a miss is no longer fleeting
# A tentative track ends when it has fallen to this share of a usual new one's probability.
_FLOOR, _HIGHEST_FLOOR = 0.1, 0.01
_LEAST_REAL = 0.3  # the probability, by its score, below which a detection begins no track
# A new track looks for its second detection as far as so many false ones are expected.
_FALSE_IN_REACH = 0.03
_CLUTTERED = 2.0  # false detections on the whole sphere
_BRISK = 0.5  # rad/s per axis; it expects no more than this where the established tracks are slow


class DetectionModel:
    """The sensor at a place in `StampedObservation.order`. Its state is a `ClutterModel`."""

    def __init__(self, settings: Settings, model: MeasurementModel, order: int) -> None:
        self._limits, self._settings, self._order = settings.targets, model.sensor.settings, order
        self._model, self._options = model, update_options(model)
        self._view, self._is_axis = View(model.sensor), settings.state == "axis"
        motion = settings.motion
        is_fading = motion.model == "constant_rate" and motion.rate_time
        # A rate that fades has a steady spread.
        self._speed = motion.rate_stddev * math.sqrt(0.5 * motion.rate_time) if is_fading else None

    def start(self) -> ClutterModel:
        """Return what is known of the sensor before its first scan."""
        return ClutterModel(self._stated_rates())

    def stabilised(self, stamped: StampedObservation, attitude: BodyAttitude | None) -> Observation:
        """Return a scan in the frame that the gyro holds still, if there is one."""
        scan = stamped.observation
        if attitude is None or scan.rotation:
            return scan
        turned = partial(self._model.sensor.turned, rotation=attitude.at(stamped.stamp))
        return turned(scan)._replace(scan=scan.scan and tuple(map(turned, scan.scan)))

    def scan(
        self, observation: Observation, clutter: ClutterModel, targets: Sequence[Target]
    ) -> tuple[Scan, bool]:
        """Return the detections outside the ignored cones, and whether some had to be left out."""
        found, most = self._view.detections(observation), self._limits.max_detections
        if is_trimmed := len(found) > most:
            # Among equal scores, the best are those nearest to a track.
            points = [(0.0, 0.0, 0.0), *(t.belief.point for t in targets if t.is_confirmed)]
            nearness = (np.array([each.value for each in found]) @ np.transpose(points)).max(axis=1)
            scores = [-math.inf if each.score is None else each.score for each in found]
            found = [found[index] for index in np.lexsort((nearness, scores))[: -most - 1 : -1]]
        stated, meaning = self._settings.score_range, clutter.scores.meaning
        meanings = [
            None if s is None else stated_meaning(stated, s) if stated else meaning(s)
            for s in [each.score for each in found]
        ]
        return Scan(self._model, self._options, found, meanings), is_trimmed

    def expected(
        self, old: ClutterModel, stamp: int, observation: Observation, birth_rate: float
    ) -> tuple[ClutterModel, Intensities]:
        """Return the clutter model at a scan, which finds its share of the undetected targets."""
        rates = old.rates if self._limits.adapt else self._stated_rates()
        dt = 0.0 if old.stamp is None else max(stamp - old.stamp, 0) / SECOND
        undetected = old.undetected + birth_rate * min(dt, self._limits.active_time)
        false, probability = rates[:2]
        new, view = undetected * probability, self._view
        timing, looking = (
            (stamp, dt or old.interval),
            (view.inward(observation), view.edges(observation)),
        )
        clutter = ClutterModel(
            rates, *old[1:3], undetected - new, *timing, old.detections, *looking
        )
        false = rates.expected_false(false) if self._limits.adapt else false
        share = self._share(clutter)
        # Detections that keep to a part of the view are up to twice as dense in its middle.
        share *= 0.5 + 0.5 * share / view.share(clutter.edges)
        return clutter, Intensities(false, new, share, probability)

    def chances(self, targets: Sequence[Target], clutter: ClutterModel) -> list[float]:
        """Return the probability of detecting each target, were it active."""
        view, probability = self._view, clutter.rates.detection_probability
        if not (clutter.edges or view.has_cones):
            return [probability] * len(targets)
        places = [(view.seen(t.belief.point, clutter.inward), _stddev(t.belief)) for t in targets]
        return [probability * within(clutter.edges, *at) * view.unhidden(*at) for at in places]

    def in_view(self, belief: Belief, clutter: ClutterModel) -> float:
        """Return the probability that a target is in the view, as stated or as found."""
        if clutter.stamp is None:
            return 0.0
        seen = self._view.seen(belief.point, clutter.inward)
        if clutter.edges:
            return within(clutter.edges, seen, _stddev(belief))
        is_ambiguous = self._is_axis or self._settings.mirror_normal
        return 1.0 if is_ambiguous else clutter.coverage.chance(seen)

    def taught(
        self,
        old: ClutterModel,
        scan: Scan,
        targets: Sequence[Target],
        hypotheses: Sequence[Sequence[Hypothesis]],
        rates: DetectionRates,
    ) -> tuple[ClutterModel, list[float]]:
        """Return the clutter model after a scan, and each detection's chance of being fleeting.

        One that is not has a detection before it in the last scan: of the same track, or merely
        near. So it hardly matters which scores have begun tracks, and no calibration confirms
        itself.
        """
        scores, count, before = old.scores, len(scan.points), old.detections
        fleeting, earlier = [1.0] * count, [math.nan] * count
        horizon = (old.stamp or 0) - 1.5 * old.interval * SECOND
        for target, taken in zip(targets, hypotheses, strict=True):
            if not target.floor and (target.seen > horizon or target.hits >= _LONG_LIVED):
                for index, probability, _ in taken:
                    fleeting[index] = max(fleeting[index] - probability, 0.0)
        if before:
            squares = [4.0 * self._share(old) * CHANCE_NEIGHBOURS / len(before)] * len(before)
            near = scan.near([each.value or () for each in before], squares, self._is_axis)
            for each, neighbours in zip(before, near, strict=True):
                for index in neighbours:
                    fleeting[index] = 0.0
                if len(neighbours) == 1 and each.score is not None:
                    earlier[neighbours[0]] = each.score
        if before is not None and not self._settings.score_range:
            found = zip(scan.observations, fleeting, earlier, strict=True)
            if rows := [(s.score, 1.0, *rest) for s, *rest in found if s.score is not None]:
                scores = scores.taught(rows)
        seen = [self._view.seen(each, old.inward) for each in scan.points]
        coverage = old.coverage.taught(seen, fleeting)
        return ClutterModel(
            rates, scores, coverage, *old[3:6], scan.observations, *old[7:]
        ), fleeting

    def births(
        self,
        scan: Scan,
        free: Sequence[float],
        fleeting: Sequence[float],
        clutter: ClutterModel,
        expected: Intensities,
        prior: BirthPrior,
    ) -> tuple[list[Target], bool]:
        """Return a tentative track for each detection that may be a new target's.

        Also return whether there were too many. Then those that recur go first, and then the
        highest scores.
        """
        (false, new, _, _), stamp = expected, clutter.stamp or 0
        floor = min(_FLOOR * new / (false + new), _HIGHEST_FLOOR) or 1e-300
        active = [p * new / (false / odds + new) for p, odds in zip(free, scan.odds, strict=True)]
        real = [1.0 if each is None else each for each in scan.real]
        born = [k for k, each in enumerate(active) if each > 2.0 * floor and real[k] > _LEAST_REAL]
        if not born:
            return [], False
        born.sort(key=lambda k: (fleeting[k] > 0.5, -(scan.observations[k].score or 0.0)))
        born, is_trimmed = born[:MOST_BIRTHS], len(born) > MOST_BIRTHS
        beliefs = self.begun(scan, born, clutter, false, prior)
        return [
            Target(
                identity=(stamp, self._order, index),
                belief=belief,
                active=active[index],
                real=real[index],
                seen=stamp,
                measured=scan.points[index],
                label=scan.labels[index],
                category=scan.categories[index],
                hits=0,
                floor=floor,
            )
            for index, belief in zip(born, beliefs, strict=True)
        ], is_trimmed

    def begun(
        self,
        scan: Scan,
        born: Sequence[int],
        clutter: ClutterModel,
        false: float,
        prior: BirthPrior,
    ) -> list[Belief]:
        """Return the beliefs of new tracks at these detections, among so many false ones."""
        settings, share, interval = self._settings, self._share(clutter), clutter.interval
        reach = math.sqrt(2.0 * share * _FALSE_IN_REACH / false)
        speed = reach / (interval or 1e-9)
        if prior.stamp is not None:
            speed = max(min(speed, _BRISK), 2.0 * prior.speed)
        ratio = (reach / max(settings.stddev)) ** 2 if settings.learn_noise else 1.0
        is_cluttered = false > _CLUTTERED * share
        start = unknown_state(
            prior, self._order, interval, self._speed or speed, ratio, is_cluttered
        )
        return [Belief(prior.unknown.space, scan.begun(start, index).data) for index in born]

    def _share(self, clutter: ClutterModel) -> float:
        share = self._view.share(clutter.edges)
        return (
            min(share, clutter.coverage.share(self._view.is_flat)) if self._limits.adapt else share
        )

    def _stated_rates(self) -> DetectionRates:
        return DetectionRates(self._settings.false_detections, self._settings.detection_probability)


def _stddev(belief: Belief) -> float:
    return belief.estimate.radius / RADIUS + 1e-9
