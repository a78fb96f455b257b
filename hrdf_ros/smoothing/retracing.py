"""The backward pass for several targets: where each one was, and from when to when it existed.

Every track is followed backwards over the detections that it took, and joined with its forward
filter. Past its start it goes on among the detections that no other has, as it was usually found
late. Its existence is smoothed as a Markov chain in which being gone is final.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.table import TargetSettings
from hrdf_ros.targets import life
from hrdf_ros.targets.fusion import TargetFusion
from hrdf_ros.targets.state import Identity, Target, Targets
from hrdf_ros.targets.weighing import associated, updated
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
    reading: StampedObservation | None
    is_output: bool


class Retracing:
    """One backward pass.

    Args:
        settings: Those of a target's life.
        fusion: The step, for time that runs backwards.
    """

    def __init__(self, settings: TargetSettings, fusion: TargetFusion) -> None:
        self._settings, self._fusion = settings, fusion
        # By a forward identity: the one that it ends up with, and its existence at the next scan.
        self._later: dict[Identity, tuple[Identity, float]] = {}
        self._next_scan = 0
        self._backward: Tracks = {}
        self._stamp: int | None = None  # that they hold for
        # Estimates before a track's start, until an earlier detection bears them out.
        self._unproven: dict[Identity, list[tuple[Tracks, Target]]] = {}

    def run(self, frames: Sequence[Frame]) -> list[Tracks]:
        """For each frame, the confirmed targets in hindsight. Their beliefs are bare."""
        return [self._step(frame) for frame in reversed(frames)][::-1]

    def _step(self, frame: Frame) -> Tracks:
        forward = self._existing(frame)
        carried = self._fusion.predicted(list(self._backward.values()), self._stamp, -frame.stamp)
        before = {each.identity: each for each in carried}
        after = self._scanned(frame, frame.reading, forward, before) if frame.reading else before
        if frame.reading:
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
            self._extend(found, after[name], frame.state.lore.seed)
        return found

    def _existing(self, frame: Frame) -> Tracks:
        """The targets that are or will be confirmed, under their last identity."""
        found: Tracks = {}
        now, dt = {}, max(self._next_scan - frame.stamp, 0) / SECOND
        # Where a new track is about to replace a silent one, the new one knows better.
        for target in sorted(frame.state.targets, key=lambda each: not each.is_confirmed):
            if known := self._later.get(target.identity):
                name, existence = known
                existence += (1.0 - existence) * self._ending(target, frame.stamp, dt)
            elif target.is_confirmed:
                name, existence = target.identity, target.existence
            else:
                continue
            now[target.identity] = now[target.former or target.identity] = name, existence
            found[name] = target._replace(
                identity=name, active=existence, silent=0.0, is_confirmed=True
            )
        if frame.reading:
            self._later, self._next_scan = now, frame.stamp
        return found

    def _ending(self, target: Target, stamp: int, dt: float) -> float:
        """The probability that a target exists, given that it is gone a time `dt` later."""
        unseen = (stamp - target.seen) / SECOND
        shares = target.active, target.silent, unseen, dt, target.is_confirmed
        lasting = sum(life.aged(self._settings, *shares))
        return max(target.existence - lasting, 0.0) / max(1.0 - lasting, 1e-12)

    def _scanned(
        self, frame: Frame, reading: StampedObservation, forward: Tracks, before: Tracks
    ) -> Tracks:
        """The backward filters after a scan. One starts at any detection that it has lost."""
        (_, order, observation, *_), lore = reading, frame.state.lore
        observer = self._fusion.observers[order]
        scan, _ = observer.scan(observation, frame.state.targets)
        detector, outlook = observer.outlook(
            frame.state.detectors[order], frame.stamp, observation, scan
        )
        places = {id(each.value): index for index, each in enumerate(scan.observations)}
        own = {
            name: places[id(target.measured)]
            for name, target in forward.items()
            if target.existence > _REAL and id(target.measured) in places
        }
        # As labels, these keep each track to the detections that are its own or nobody's.
        scan.labels = [""] * len(scan.observations)
        for name, index in own.items():
            scan.labels[index] = str(name)
        prior = list(before.values())
        chances = observer.chances(prior, observation, outlook)
        hypotheses, _ = associated(scan, prior, chances, outlook, lore.noises[order])
        after = {}
        for target, taken, chance in zip(prior, hypotheses, chances, strict=True):
            target = updated(scan, -frame.stamp, target, taken, chance)
            if target.identity not in forward:  # Before its start, nothing speaks for a pause.
                target = target._replace(silent=0.0)
            if target.existence > _FLOOR:
                after[target.identity] = target
        for name, index in own.items():
            if name not in after or not after[name].measured:
                belief, seen = (
                    observer.begun(scan, [index], detector, outlook, lore)[0],
                    -frame.stamp,
                )
                value = scan.observations[index].value
                after[name] = Target(name, belief, 1.0, 0.0, seen, value, str(name), 0, 0.0, True)
        return after

    def _extend(self, found: Tracks, target: Target, unknown: Belief) -> None:
        """Before its start, a track is given from its earliest credible detection on."""
        waiting = self._unproven.setdefault(target.identity, [])
        waiting.append((found, target._replace(belief=_alone(target.belief, unknown), label="")))
        if target.measured and target.active > _CREDIBLE:
            for tracks, each in self._unproven.pop(target.identity):
                tracks[each.identity] = each._replace(active=target.active, silent=0.0)


def _alone(backward: Belief, unknown: Belief) -> Belief:
    """A backward filter's belief, for time that runs forwards."""
    return Belief(backward.space, unknown.data).smoothed(backward)
