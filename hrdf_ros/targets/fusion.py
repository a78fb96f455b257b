"""The step for several targets, as a pure function: predict, associate, update, end and begin.

The targets lie in a `FilterState`'s memory, and its belief is that of the leading one. So the
history and the timeline serve as they do for a single target.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets import identity, life
from hrdf_ros.targets.lore import gathered, no_lore
from hrdf_ros.targets.observer import Observer
from hrdf_ros.targets.scan import Scan
from hrdf_ros.targets.state import KEY, Target, Targets
from hrdf_ros.targets.weighing import associated, updated
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import StampedObservation


class TargetFusion(Fusion):
    """The step under one set of settings.

    Attributes:
        observers: One for each sensor, in the order of `StampedObservation.order`.
    """

    def __init__(self, settings: Settings, models: Models) -> None:
        super().__init__(settings, models)
        self._life, self._unknown = settings.targets, models.unknown
        self._memory = round(settings.targets.memory * SECOND)
        self.observers = [Observer(settings, part, k) for k, part in enumerate(models.parts)]

    def restart(
        self, old: FilterState, cause: str, point: Sequence[float] = (), stddev: float = 0.0
    ) -> FilterState:
        """No targets, but what an old track knew of the sensors."""
        if KEY in old.memory:
            state = old.memory[KEY]._replace(targets=(), leader=None)
        else:
            detectors = tuple(observer.start() for observer in self.observers)
            state = Targets((), detectors, no_lore(self._unknown, len(detectors)))
        return FilterState(None, self._unknown, {KEY: state})

    def predict(self, track: FilterState, stamp: int) -> FilterState:
        """The confirmed targets, carried on to a later time."""
        state: Targets = track.memory[KEY]
        confirmed = [each for each in state.targets if each.is_confirmed]
        return _track(stamp, state, self.predicted(confirmed, track.stamp, stamp))

    def step(self, track: FilterState, reading: StampedObservation) -> FilterState:
        """The targets after a scan. One that the filter fails on changes nothing."""
        try:
            return self._fused(track, reading)
        except (ValueError, ArithmeticError) as error:
            return track._replace(outcome=f"error: {error}")

    def _fused(self, track: FilterState, reading: StampedObservation) -> FilterState:
        (stamp, order, observation), settings = reading[:3], self._life
        state: Targets = track.memory[KEY]
        observer, detectors = self.observers[order], list(state.detectors)
        prior = self.predicted(state.targets, track.stamp, stamp)
        lore = gathered(state.lore, self._unknown, prior, stamp)
        scan, is_trimmed = observer.scan(observation, prior)
        detectors[order], outlook = observer.outlook(detectors[order], stamp, observation, scan)
        chances = observer.chances(prior, observation, outlook)

        hypotheses, free = associated(scan, prior, chances, outlook, lore.noises[order])
        targets = list(map(partial(updated, scan, stamp), prior, hypotheses, chances))
        if settings.adapt:
            outlook = outlook._replace(false=detectors[order].clutter(sum(free)))
            detectors[order] = observer.taught(detectors[order], prior, targets, chances, sum(free))
        targets = [each for each in targets if each.active + each.silent > each.floor]
        targets += observer.births(scan, free, detectors[order], outlook, lore)
        targets = identity.confirmed(targets, partial(self._kinship, scan, outlook.share))
        targets, is_full = identity.limited(targets, settings)

        trimmed = state.trimmed + (is_trimmed or is_full)
        return _track(stamp, Targets((), tuple(detectors), lore, state.leader, trimmed), targets)

    def predicted(self, targets: Sequence[Target], since: int | None, stamp: int) -> list[Target]:
        """Those that are still remembered at a later time, carried on to it."""
        if since is None:
            return []
        prior = self._motion.predict(self._unknown, {}, since, stamp, None)
        moved, move, dt, space = [], prior.move, prior.dt, self._space
        for name, belief, active, silent, seen, _, label, hits, floor, is_sure, _ in targets:
            if stamp - seen > self._memory:
                continue
            if belief.space is not space:  # The settings have changed.
                belief = belief.under(space.model)
            if move:
                belief, unseen = belief.step(move, dt), (since - seen) / SECOND
                active, silent = life.aged(self._life, active, silent, unseen, dt, is_sure)
            moved.append(
                Target(name, belief, active, silent, seen, None, label, hits, floor, is_sure)
            )
        return moved

    def _kinship(self, scan: Scan, share: float, old: Target, new: Target) -> float:
        """The rate at which the old target comes back just there, over that of a new one."""
        detection = next(
            k for k, each in enumerate(scan.observations) if each.value is new.measured
        )
        rate = life.return_rate(self._life, max(new.identity[0] - old.seen, 0) / SECOND)
        ratio = scan.ratios(old.belief, [detection])[0]
        return old.existence * rate * ratio * share / self._life.birth_rate


def _track(stamp: int, state: Targets, targets: list[Target]) -> FilterState:
    first = identity.leader(targets, state.leader)
    leader, belief = (first.identity, first.belief) if first else (None, state.lore.seed)
    state = Targets(tuple(targets), state.detectors, state.lore, leader, state.trimmed)
    return FilterState(stamp, belief, {KEY: state})
