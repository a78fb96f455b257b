"""The step for several targets, as a pure function: predict, associate, update, begin and end.

The targets lie in a `Track`'s memory, and its belief is that of the leading one. So the history
and the timeline serve as they do for a single target.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Mixture
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.part import Prior
from hrdf_ros.sensors.sensor import Sight
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets import identity, life
from hrdf_ros.targets.association import marginals
from hrdf_ros.targets.detector import Detector
from hrdf_ros.targets.lore import gathered, no_lore, seed
from hrdf_ros.targets.scan import RADIUS, Scan, sensings
from hrdf_ros.targets.state import KEY, Lore, Target, Targets
from hrdf_ros.targets.view import View
from hrdf_ros.tracking.fusion import Fusion, Track
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import Reading

_LABELLED = 1e4  # the odds that a detector's id gives: of being real, and of being that target's
_UNLIKELY = 0.1, 0.02  # odds of a pair that are not worth associating
# A tentative track ends when its existence has fallen to this share of a usual new one's.
_FLOOR, _HIGHEST_FLOOR = 0.1, 0.01
# That floor rises with each chance of a detection, or a track that has grown too vague for any scan
# to speak against it would live on.
_IMPATIENCE = 0.7
_REAL_AFTER = 2  # hits, which show that a track's first detection was not false
# A new track looks for its second detection as far as so many false ones are expected.
_STRAYS_IN_REACH = 0.03
_BRISK = 0.5  # rad/s per axis; it expects no more than this where the established tracks are slow

# A detection's index, its probability of being a track's, and its `Scan.ratios`.
Hypothesis = tuple[int, float, float]


class _Expected(NamedTuple):
    """What a scan holds beside the known targets: so many of each, over a share of the sphere."""

    false: float
    new: float
    share: float


class TargetFusion(Fusion):
    """The step under one set of settings."""

    def __init__(self, settings: Settings, models: Models) -> None:
        super().__init__(settings, models)
        self._life, self._unknown = settings.targets, models.unknown
        self._memory = round(settings.targets.memory * SECOND)
        self._views = [View(part.sensor) for part in self._parts]
        self._sensings = [sensings(part) for part in self._parts]
        motion = settings.motion
        is_fading = motion.model == "constant_rate" and motion.rate_time
        self._speed = motion.rate_stddev * math.sqrt(0.5 * motion.rate_time) if is_fading else None

    def restart(
        self, old: Track, cause: str, point: Sequence[float] = (), stddev: float = 0.0
    ) -> Track:
        """No targets, but what an old track knew of the sensors."""
        if KEY in old.memory:
            state = old.memory[KEY]._replace(targets=(), leader=None)
            return Track(None, self._unknown, {KEY: state})
        sensors = [part.sensor.settings for part in self._parts]
        detectors = tuple(Detector(s.false_detections, s.detection_probability) for s in sensors)
        state = Targets((), detectors, no_lore(self._unknown, len(sensors)))
        return Track(None, self._unknown, {KEY: state})

    def predict(self, track: Track, stamp: int) -> Track:
        """The confirmed targets, carried on to a later time."""
        state: Targets = track.memory[KEY]
        sure = [each for each in state.targets if each.is_confirmed]
        return self._track(stamp, state, self._predicted(sure, track.stamp, stamp))

    def step(self, track: Track, reading: Reading) -> Track:
        """The targets after a scan. One that the filter fails on changes nothing."""
        try:
            return self._fused(track, reading)
        except (ValueError, ArithmeticError) as error:
            return track._replace(outcome=f"error: {error}")

    def _fused(self, track: Track, reading: Reading) -> Track:
        stamp, order, sight, settings = reading.stamp, reading.order, reading.sight, self._life
        state: Targets = track.memory[KEY]
        targets = self._predicted(state.targets, track.stamp, stamp)
        lore = self._lore(state.lore, targets, stamp)
        sights, is_trimmed = self._admitted(order, sight, targets)
        scan = Scan(self._parts[order].sensor, self._sensings[order], sights)
        detector, expected = self._expected(state.detectors[order], order, stamp)
        chances = self._chances(targets, order, sight, detector)
        odds = self._odds(scan, order)

        hypotheses, free = _associated(
            scan, targets, chances, odds, detector, expected, lore.noises[order]
        )
        updated = list(map(partial(_updated, scan, stamp), targets, hypotheses, chances))
        if settings.adapt:
            expected = expected._replace(false=detector.clutter(sum(free)))
            detector = self._taught(detector, order, sight, scan, targets, updated, chances, free)
        targets = [each for each in updated if each.active + each.silent > each.floor]
        targets += self._born(scan, reading, lore, detector, expected, free, odds)
        targets = identity.confirmed(targets, partial(self._kinship, scan, stamp, expected))
        targets, is_full = identity.limited(
            targets, settings.max_tracks, 2 * settings.max_detections
        )

        detectors = (*state.detectors[:order], detector, *state.detectors[order + 1 :])
        trimmed = state.trimmed + (is_trimmed or is_full)
        return self._track(stamp, Targets((), detectors, lore, state.leader, trimmed), targets)

    def _track(self, stamp: int, state: Targets, targets: list[Target]) -> Track:
        first = identity.leader(targets, state.leader)
        leader, belief = (first.identity, first.belief) if first else (None, state.lore.seed)
        state = Targets(tuple(targets), state.detectors, state.lore, leader, state.trimmed)
        return Track(stamp, belief, {KEY: state})

    def _predicted(self, targets: Sequence[Target], since: int | None, stamp: int) -> list[Target]:
        if since is None:
            return []
        _, _, move, dt, _, _, _ = self._motion.predict(
            Prior(stamp, self._unknown, None, 0.0, {}), since, None
        )
        moved, space, settings = [], self._space, self._life
        for name, belief, active, silent, seen, _, label, hits, floor, is_sure in targets:
            if stamp - seen > self._memory:
                continue
            if belief.space is not space:  # The settings have changed.
                belief = belief.under(space.model)
            if move:
                belief = belief.step(move, dt)
                unseen = (since - seen) / SECOND
                active, silent = life.aged(settings, active, silent, unseen, dt, is_sure)
            moved.append(
                Target(name, belief, active, silent, seen, None, label, hits, floor, is_sure)
            )
        return moved

    def _lore(self, lore: Lore, targets: list[Target], stamp: int) -> Lore:
        if lore.seed.space.model != self._space.model:
            lore = no_lore(self._unknown, len(self._parts))
        return gathered(lore, self._unknown, targets, stamp)

    def _admitted(
        self, order: int, sight: Sight, targets: list[Target]
    ) -> tuple[list[Sight], bool]:
        """The detections outside the ignored cones, and whether only the best of them are kept."""
        sights, most = self._views[order].detections(sight), self._life.max_detections
        if len(sights) <= most:
            return sights, False
        # Among equal scores, the best are those nearest to a track.
        points = [(0.0, 0.0, 0.0), *(each.belief.point for each in targets if each.is_confirmed)]
        nearness = (np.array([each.value for each in sights]) @ np.transpose(points)).max(axis=1)
        scores = [-math.inf if each.score is None else each.score for each in sights]
        return [sights[index] for index in np.lexsort((nearness, scores))[: -most - 1 : -1]], True

    def _expected(self, old: Detector, order: int, stamp: int) -> tuple[Detector, _Expected]:
        """A sensor's figures at a scan, which finds its share of the targets not yet detected."""
        sensor, share = self._parts[order].sensor.settings, self._views[order].share
        if self._life.adapt:
            false, probability = old.false_detections, old.detection_probability
            share = share if sensor.field_of_view else min(share, old.stray_share)
        else:
            false, probability = sensor.false_detections, sensor.detection_probability
        dt = 0.0 if old.stamp is None else max(stamp - old.stamp, 0) / SECOND
        undetected = old.undetected + self._life.birth_rate * min(dt, self._life.active_time)
        new = undetected * probability
        detector = Detector(
            false, probability, *old[2:4], undetected - new, stamp, dt or old.interval, *old[7:]
        )
        return detector, _Expected(
            detector.clutter(false) if self._life.adapt else false, new, share
        )

    def _chances(
        self, targets: list[Target], order: int, sight: Sight, detector: Detector
    ) -> list[float]:
        """That of detecting each target, were it active."""
        view, probability = self._views[order], detector.detection_probability
        if view.is_whole:
            return [probability] * len(targets)
        inward = view.inward(sight)
        return [
            probability * view.chance(belief.point, belief.estimate.radius / RADIUS + 1e-9, inward)
            for _, belief, *_ in targets
        ]

    def _odds(self, scan: Scan, order: int) -> list[float]:
        odds = self._views[order].odds(scan.sights)
        return [
            each * _LABELLED if label else each
            for each, label in zip(odds, scan.labels, strict=True)
        ]

    def _taught(
        self,
        detector: Detector,
        order: int,
        sight: Sight,
        scan: Scan,
        before: list[Target],
        after: list[Target],
        chances: list[float],
        free: list[float],
    ) -> Detector:
        """One step of online expectation-maximisation."""
        false, hits, tries = sum(free), 0.0, 0.0
        for old, new, chance in zip(before, after, chances, strict=True):
            false -= old.hits < _REAL_AFTER <= new.hits
            if old.hits >= _REAL_AFTER:
                hits += new.measured is not None
                tries += (
                    1.0 if new.measured else new.active * chance / detector.detection_probability
                )
        view = self._views[order]
        inward = view.inward(sight)
        pairs = zip(scan.sights, free, strict=True)
        strays = [view.seen(each.value or (), inward) for each, share in pairs if share > 0.5]
        return detector.taught(false, hits, tries, strays)

    def _born(
        self,
        scan: Scan,
        reading: Reading,
        lore: Lore,
        detector: Detector,
        expected: _Expected,
        free: list[float],
        odds: list[float],
    ) -> list[Target]:
        """A tentative track for each detection that may be a new target's."""
        (false, new, share), stamp = expected, reading.stamp
        floor = min(_FLOOR * new / (false + new), _HIGHEST_FLOOR)
        existences = [p * new / (false / each + new) for p, each in zip(free, odds, strict=True)]
        births = [index for index, existence in enumerate(existences) if existence > 2.0 * floor]
        if not births:
            return []
        reach = math.sqrt(2.0 * share * _STRAYS_IN_REACH / false)
        speed = reach / (detector.interval or 1e-9)
        if lore.stamp is not None:
            speed = max(min(speed, _BRISK), 2.0 * lore.speed)
        sensor = self._parts[reading.order].sensor.settings
        ratio = (reach / max(sensor.stddev)) ** 2 if sensor.learn_noise else 1.0
        start = seed(lore, reading.order, detector.interval, self._speed or speed, ratio)
        return [
            Target(
                (stamp, reading.order, index),
                Mixture(self._space, scan.begun(start, index).data),
                existences[index],
                0.0,
                stamp,
                scan.sights[index].value,
                scan.labels[index],
                0,
                floor,
            )
            for index in births
        ]

    def _kinship(
        self, scan: Scan, stamp: int, expected: _Expected, old: Target, new: Target
    ) -> float:
        """The rate at which the old target comes back just there, over that of a new one."""
        detection = next(k for k, each in enumerate(scan.sights) if each.value is new.measured)
        rate = life.return_rate(self._life, max(new.identity[0] - old.seen, 0) / SECOND)
        ratio = scan.ratios(old.belief, [detection])[0] * expected.share
        return old.existence * rate * ratio / self._life.birth_rate


def _associated(
    scan: Scan,
    targets: list[Target],
    chances: list[float],
    odds: list[float],
    detector: Detector,
    expected: _Expected,
    noise: float | None,
) -> tuple[list[list[Hypothesis]], list[float]]:
    """Each target's detections, and the probability that each detection is no known target's."""
    false, new, share = expected
    labels, gain = scan.labels, detector.detection_probability * share
    others = [false / each + new for each in odds]
    scales = [gain * t.active / (1.0 - t.active * c) for t, c in zip(targets, chances, strict=True)]
    least = min(others, default=1.0)
    limits = [_UNLIKELY[t.is_followed] * (t.active + t.silent) for t in targets]
    needs = [least * limit / (s or 1e-300) for limit, s in zip(limits, scales, strict=True)]
    near = scan.gated([each.belief for each in targets], needs, noise, share)
    rows, columns, ratios, weights = [], [], [], []
    for row, (target, detections) in enumerate(zip(targets, near, strict=True)):
        belief, label = target.belief, target.label
        if label:
            detections = [index for index in detections if labels[index] in ("", label)]
        if not detections:
            continue
        for column, ratio in zip(detections, scan.ratios(belief, detections), strict=True):
            weight = scales[row] * ratio / others[column]
            if label and labels[column]:
                weight *= _LABELLED
            if weight > limits[row]:
                rows.append(row)
                columns.append(column)
                ratios.append(ratio)
                weights.append(weight)
    hypotheses: list[list[Hypothesis]] = [[] for _ in targets]
    free = [1.0] * len(labels)
    probabilities = marginals(rows, columns, weights)
    for row, column, probability, ratio in zip(rows, columns, probabilities, ratios, strict=True):
        hypotheses[row].append((column, probability, ratio))
        free[column] = max(free[column] - probability, 0.0)
    return hypotheses, free


def _updated(
    scan: Scan, stamp: int, target: Target, hypotheses: list[Hypothesis], chance: float
) -> Target:
    name, belief, active, silent, seen, measured, label, hits, floor, is_sure = target
    detected = sum([probability for _, probability, _ in hypotheses])
    active, silent = life.weighed(active, silent, chance, detected)
    existence = active + silent
    if not is_sure:
        floor = min(floor * math.exp(_IMPATIENCE * chance), 0.5)
    if hypotheses and existence > floor:
        belief = scan.updated(
            belief, [(k, p / existence, ratio) for k, p, ratio in hypotheses], target.is_followed
        )
        # For a track that probably does not exist, even a likely detection is only conditional.
        if detected > 0.5 * (1.0 if is_sure else existence):
            best, probability, _ = max(hypotheses, key=lambda each: each[1])
            seen, measured, hits = (
                stamp,
                scan.sights[best].value,
                hits + is_sure,
            )
            label = label or (scan.labels[best] if probability > 0.9 * existence else "")
    return Target(name, belief, active, silent, seen, measured, label, hits, floor, is_sure)
