"""The backward pass for several targets: where each one was, and from when to when it existed.

Every track is followed backwards over the detections that it took, and joined with its forward
filter. Past its start it goes on among the detections that no other has, as it was usually found
late. Its existence is smoothed as a Markov chain in which being gone is final.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.targets.fusion import TargetFusion
from hrdf_ros.targets.state import Identity, Target, Targets
from hrdf_ros.targets.update import associated, updated
from hrdf_ros.tracking.verdicts import StampedObservation

_REAL = 0.5  # existence, above which a track's detections are its own
_CREDIBLE = 0.9  # existence, at which a detection before a track's start is taken for its own
_FLOOR = 1e-3  # existence, at which a backward filter ends

Tracks = dict[Identity, Target]


class Frame(NamedTuple):
    """The forward filter's state at a stamp.

    Attributes:
        reading: The scan that it follows; None if it is a prediction.
        is_output: Whether tracks are due for it.
    """

    stamp: int
    state: Targets
    stamped: StampedObservation | None
    is_output: bool


class BackwardPass:
    """One backward pass.

    Args:
        fusion: The step, for time that runs backwards.
    """

    def __init__(self, fusion: TargetFusion) -> None:
        self._fusion = fusion
        # By a forward identity: the one that it ends up with, and its existence at the next scan.
        self._later: dict[Identity, tuple[Identity, float]] = {}
        self._next_scan = 0
        self._backward: Tracks = {}
        self._stamp: int | None = None  # that they hold for
        # Estimates before a track's start, until an earlier detection bears them out.
        self._unproven: dict[Identity, list[tuple[Tracks, Target]]] = {}

    def run(self, frames: Sequence[Frame]) -> list[Tracks]:
        """Return for each frame the confirmed targets in hindsight. Their beliefs are bare."""
        return [self._step(frame) for frame in reversed(frames)][::-1]

    def _step(self, frame: Frame) -> Tracks:
        forward = self._existing(frame)
        carried = self._fusion.predicted(
            list(self._backward.values()),
            self._stamp,
            -frame.stamp,
            frame.state,
        )
        before = {each.identity: each for each in carried}
        after = self._scanned(frame, frame.stamped, forward, before) if frame.stamped else before
        if frame.stamped:
            self._backward, self._stamp = after, -frame.stamp
        found: Tracks = {}
        for name, target in forward.items():
            self._unproven.pop(name, None)
            if target.belief.started:
                later = before[name].belief if name in before else None
                found[name] = target._replace(belief=target.belief.smoothed(later))
            elif name in after:
                found[name] = target._replace(belief=_alone(after[name].belief, target.belief))
        for name in after.keys() - forward.keys():
            self._extend(found, after[name], frame.state.birth_prior.unknown)
        return found

    def _existing(self, frame: Frame) -> Tracks:
        """Return the targets that are or will be confirmed, under their last identity."""
        found: Tracks = {}
        state, now, dt = frame.state, {}, max(self._next_scan - frame.stamp, 0) / SECOND
        ending = -math.expm1(-dt * self._fusion.ending_rate(state))
        returning = [each for each in state.dormant if each[1].identity in self._later]
        paused = self._fusion.recalled(returning, frame.stamp)
        # Where a new track is about to replace an unseen one, the new one knows better.
        for target in sorted([*paused, *state.targets], key=lambda each: not each.is_confirmed):
            if known := self._later.get(target.identity):
                (name, existence), active = known, target.active
                # That it is there now, though it is gone at the next scan.
                last = active * ending / max(1.0 - active + active * ending, 1e-12)
                existence += (1.0 - existence) * last
            elif target.is_confirmed:
                name, existence = target.identity, target.active
            else:
                continue
            now[target.identity] = now[target.former or target.identity] = name, existence
            found[name] = target._replace(identity=name, active=existence, floor=0.0)
        if frame.stamped:
            self._later, self._next_scan = now, frame.stamp
        return found

    def _scanned(
        self, frame: Frame, stamped: StampedObservation, forward: Tracks, before: Tracks
    ) -> Tracks:
        """Return the backward filters after a scan. One starts at any detection that it lost."""
        order, state, stamp = stamped.order, frame.state, -frame.stamp
        sensor, clutter, births = (
            self._fusion.sensors[order],
            state.sensors[order],
            state.birth_prior,
        )
        observation = sensor.stabilised(stamped, state.attitude)
        scan, _ = sensor.scan(observation, clutter, state.targets)
        clutter, expected = sensor.expected(clutter, frame.stamp, observation, 0.0)
        places = {point: index for index, point in enumerate(scan.points)}
        own = {
            name: places[target.measured]
            for name, target in forward.items()
            if target.active > _REAL and target.measured in places
        }
        # As labels, these keep each track to the detections that are its own or nobody's.
        scan.labels = [""] * len(scan.points)
        for name, index in own.items():
            scan.labels[index] = str(name)
        prior = list(before.values())
        chances = sensor.chances(prior, clutter)
        hypotheses, _ = associated(scan, prior, chances, expected, births.noises[order])
        after = {}
        for target, taken, chance in zip(prior, hypotheses, chances, strict=True):
            target = updated(scan, stamp, target, taken, chance)
            if target.active > _FLOOR:
                after[target.identity] = target
            elif target.identity in forward:  # It pauses.
                after[target.identity] = target._replace(active=_FLOOR)
        for name, index in own.items():
            if name not in after or not after[name].measured:
                (belief,) = sensor.begun(scan, [index], clutter, expected.false, births)
                after[name] = forward[name]._replace(
                    belief=belief, active=1.0, seen=stamp, label=str(name)
                )
        return after

    def _extend(self, found: Tracks, target: Target, unknown: Belief) -> None:
        """Before its start, give a track from its earliest credible detection on."""
        waiting = self._unproven.setdefault(target.identity, [])
        waiting.append((found, target._replace(belief=_alone(target.belief, unknown), label="")))
        if target.measured and target.active > _CREDIBLE:
            for tracks, each in self._unproven.pop(target.identity):
                tracks[each.identity] = each._replace(active=target.active)


def _alone(backward: Belief, unknown: Belief) -> Belief:
    """Return a backward filter's belief, for time that runs forwards."""
    return Belief(backward.space, unknown.data).smoothed(backward)
