"""The step for several targets, as a pure function: predict, associate, update, end and begin.

The targets lie in a `FilterState`'s memory, and its belief is that of the most established one. So
the history and the timeline serve as they do for a single target.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from hrdf_ros.inertial.parameters import Parameters
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets import identity, life
from hrdf_ros.targets.attitude import BodyAttitude
from hrdf_ros.targets.births import first_prior, gathered
from hrdf_ros.targets.clutter import DetectionRates
from hrdf_ros.targets.detection import ESTABLISHED, DetectionModel
from hrdf_ros.targets.scan import Scan
from hrdf_ros.targets.state import KEY, SHOWN, Target, Targets
from hrdf_ros.targets.update import associated, updated
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import StampedObservation

_DORMANT = 0.02  # active, below which a confirmed target is no longer weighed against each scan
_FIRST_SCANS = 10.0  # in which new tracks are of targets that were there from the start


class TargetFusion(Fusion):
    """The step under one set of settings.

    Attributes:
        settings: Those of several targets.
        sensors: Each one's detection model, in the order of `StampedObservation.order`.
    """

    def __init__(self, settings: Settings, models: Models) -> None:
        super().__init__(settings, models)
        self.settings, self._unknown = settings.targets, models.unknown
        self._memory = round(settings.targets.memory * SECOND)
        first = models.sensors[0].sensor
        self._gyro = Parameters.of(settings, [first]).packed() if first.has_gyro else b""
        self.sensors = [DetectionModel(settings, each, k) for k, each in enumerate(models.sensors)]

    def restart(
        self, old: FilterState, cause: str, point: Sequence[float] = (), stddev: float = 0.0
    ) -> FilterState:
        """Return a state with no targets, but with what an old one knew of the sensors."""
        if KEY in old.memory:
            state = old.memory[KEY]._replace(stamp=None, targets=(), dormant=())
        else:
            sensors = tuple(each.start() for each in self.sensors)
            state = Targets(None, (), (), sensors, first_prior(self._unknown, len(sensors)))
        return FilterState(None, self._unknown, {KEY: state})

    def predict(self, track: FilterState, stamp: int) -> FilterState:
        """Return the confirmed targets, carried on to a later time."""
        state: Targets = track.memory[KEY]
        confirmed = [each for each in state.targets if each.is_confirmed]
        targets = self.predicted(confirmed, state.stamp, stamp, state)
        return _filter_state(stamp, state._replace(stamp=stamp, targets=tuple(targets)))

    def step(self, track: FilterState, stamped: StampedObservation) -> FilterState:
        """Return the state after a reading. One that the filter fails on changes nothing."""
        if rate := stamped.observation.rate:
            state, stamp = track.memory[KEY], stamped.stamp
            old = state.attitude or BodyAttitude(stamp, self._gyro)
            now = old._replace(parameters=self._gyro).advanced(stamp, rate)
            memory = {KEY: state._replace(attitude=now)}
            return FilterState(stamp, track.belief, memory, outcome=now.outcome)
        try:
            return self._fused(track, stamped)
        except (ValueError, ArithmeticError) as error:
            return track._replace(outcome=f"error: {error}")

    def birth_rate(self, state: Targets) -> float:
        """Return how many targets appear in a second, as stated or as found."""
        stated = self.settings.birth_rate
        return state.births.mean(stated) if self.settings.adapt else stated

    def ending_rate(self, state: Targets) -> float:
        """Return the rate per second at which an active target leaves or pauses."""
        stated = 1.0 / self.settings.active_time
        return state.endings.mean(stated) if self.settings.adapt else stated

    def predicted(
        self, targets: Sequence[Target], since: int | None, stamp: int, state: Targets | None = None
    ) -> list[Target]:
        """Return those that are still remembered at a later time, carried on to it.

        With the `state` that they are of, they also age, and take on the error of its gyro.
        """
        if since is None:
            return []
        prior = self._motion.predict(self._unknown, {}, since, stamp, None)
        moved, transition, dt, space = [], prior.transition, prior.dt, self._space
        survival = math.exp(-self.ending_rate(state) * dt) if state else 1.0
        if transition and state and state.attitude:
            transition = transition._replace(variance=state.attitude.variance)
        for name, belief, active, real, seen, _, label, kind, hits, floor, in_view, _ in targets:
            if stamp - seen > self._memory:
                continue
            if belief.space is not space:  # The settings have changed.
                belief = belief.under(space.model)
            if transition:
                belief, active = belief.step(transition, dt), active * survival
            moved.append(
                Target(name, belief, active, real, seen, None, label, kind, hits, floor, in_view)
            )
        return moved

    def recalled(self, dormant: Sequence[tuple[int, Target]], stamp: int) -> list[Target]:
        """Return the dormant targets that are still remembered, carried on to a time."""
        return [each for since, old in dormant for each in self.predicted([old], since, stamp)]

    def visible(self, target: Target, state: Targets) -> float:
        """Return `in_view`, or zero for a target that has been missed for too long."""
        unseen = max([each.stamp or 0 for each in state.sensors]) - target.seen
        return self.in_view(target, state) if unseen <= self.settings.coast_time * SECOND else 0.0

    def in_view(self, target: Target, state: Targets) -> float:
        """Return the probability that a target is in the view of some sensor."""
        pairs = zip(self.sensors, state.sensors, strict=True)
        return max([sensor.in_view(target.belief, clutter) for sensor, clutter in pairs])

    def _fused(self, track: FilterState, stamped: StampedObservation) -> FilterState:
        (stamp, order), old = stamped[:2], track.memory[KEY]
        observation = self.sensors[order].stabilised(stamped, old.attitude)
        sensor, sensors, birth_rate = self.sensors[order], list(old.sensors), self.birth_rate(old)
        prior = self.predicted(old.targets, old.stamp, stamp, old)
        birth_prior = gathered(old.birth_prior, self._unknown, prior, stamp)
        scan, has_more = sensor.scan(observation, sensors[order], prior)
        clutter, expected = sensor.expected(sensors[order], stamp, observation, birth_rate)
        chances = sensor.chances(prior, clutter)

        hypotheses, free = associated(scan, prior, chances, expected, birth_prior.noises[order])
        targets = list(map(partial(updated, scan, stamp), prior, hypotheses, chances))

        rates, births, endings = clutter.rates, old.births, old.endings
        if self.settings.adapt:
            expected = expected._replace(false=rates.expected_false(sum(free)))
            rates, born, ended, active = _taught(rates, prior, targets, chances, sum(free))
            dt = 0.0 if old.stamp is None else (stamp - old.stamp) / SECOND
            endings = endings.taught(ended, active * dt)
            births = births.taught(born, dt) if rates.scans > _FIRST_SCANS else births
        clutter, fleeting = sensor.taught(clutter, scan, prior, hypotheses, rates)
        sensors[order] = clutter

        dormant = [each for each in old.dormant if each[1].seen >= stamp - self._memory]
        dormant += [(stamp, t) for t in targets if not t.floor and t.active <= _DORMANT]
        targets = [t for t in targets if t.active > (t.floor or _DORMANT)]
        new, is_dense = sensor.births(scan, free, fleeting, clutter, expected, birth_prior)
        targets += new
        if ripe := identity.ripe(targets):
            known = [t for t in targets if t.is_confirmed] + self.recalled(dormant, stamp)
            odds = partial(self._return_odds, scan, birth_rate / expected.share)
            ripe = identity.confirmed(ripe, known, odds)
            replaced = {name for each in ripe for name in (each.identity, each.former)}
            targets = [each for each in targets if each.identity not in replaced] + ripe
            dormant = [each for each in dormant if each[1].identity not in replaced]
        targets, is_full = identity.limited(targets, self.settings)

        trimmed = old.trimmed + (has_more or is_dense or is_full)
        lasting = tuple(dormant[-self.settings.max_tracks :]), tuple(sensors), birth_prior
        attitude = old.attitude and old.attitude._replace(variance=0.0)
        state = Targets(stamp, (), *lasting, births, endings, trimmed, attitude)
        for place, each in enumerate(targets):
            if not (each.measured or each.floor) and each.active > SHOWN:
                targets[place] = each._replace(in_view=self.visible(each, state))
        return _filter_state(stamp, Targets(stamp, tuple(targets), *state[2:]))

    def _return_odds(self, scan: Scan, births: float, old: Target, new: Target) -> float:
        """Return the rate at which an old target comes back just there, over that of `births`."""
        ratio = scan.ratios(old.belief, [scan.points.index(new.measured or ())])[0]
        rate = life.return_rate(self.settings, (new.identity[0] - old.seen) / SECOND)
        return rate * ratio / births


def _taught(
    rates: DetectionRates,
    before: Sequence[Target],
    after: Sequence[Target],
    chances: Sequence[float],
    unexplained: float,
) -> tuple[DetectionRates, int, int, float]:
    """Make a step of online expectation-maximisation.

    Return the new rates, how many targets were established and ended, and how many are active.
    """
    born = ended = 0
    hits = misses = active = 0.0
    for old, new, chance in zip(before, after, chances, strict=True):
        if old.hits < ESTABLISHED:
            born += new.hits == ESTABLISHED
            continue
        active, ended = active + new.active, ended + (new.active <= _DORMANT)
        if new.measured:
            hits += 1.0
        else:
            misses += new.active * chance / rates.detection_probability
    return rates.taught(unexplained - born, hits, hits + misses), born, ended, active


def _filter_state(stamp: int, state: Targets) -> FilterState:
    first = max(state.targets, key=lambda t: (t.is_shown, t.hits), default=None)
    belief = first.belief if first and first.is_shown else state.birth_prior.unknown
    return FilterState(stamp, belief, {KEY: state}, 0, 0.0)
