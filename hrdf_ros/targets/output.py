"""Turn sets of targets into tracks with ids, and into the estimate of the leading one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate
from hrdf_ros.targets.state import KEY, Identity, Target, Targets
from hrdf_ros.tracking.counters import Counters
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import FilterState
from hrdf_ros.tracking.output import OutputBuffer

_IDS = 2**32  # that a message can hold


class TargetOutlet(OutputBuffer):
    """Gives each target its id when it is first shown, so that a late scan cannot change it.

    Args:
        numbers: The ids still to be given. They outlive a reset.
        tracks: Where the sets of tracks go.
    """

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        counters: Counters,
        numbers: Iterator[int],
        tracks: list[StampedTracks],
    ) -> None:
        super().__init__(settings, frames, counters)
        self._numbers, self._tracks = numbers, tracks
        self._ids: dict[Identity, int] = {}
        self._orphans: list[TrackEstimate] = []
        self._last: StampedTracks | None = None

    def forget_ids(self) -> None:
        """An identity is a birth stamp, which another target may have once the stamps go back."""
        self._ids, self._orphans, self._last = {}, [], None

    def _has_output(self, track: FilterState) -> bool:
        return track.stamp is not None

    def _send(
        self, track: FilterState, stamp: int, predicted: bool, log_evidence: float | None
    ) -> None:
        self.send(stamp, track.memory[KEY])

    def send(self, stamp: int, state: Targets) -> None:
        """Give out the targets that are shown."""
        shown = [each for each in state.targets if each.is_shown]
        if self._orphans or (self._last and self._last.stamp == stamp):
            self._notice_orphans(state, stamp)
        if unnamed := [each for each in shown if each.identity not in self._ids]:
            self._forget_ended(state)
            for target in sorted(unnamed, key=lambda each: not each.label.isdigit()):
                self._ids[target.identity] = self._number(target)
        frame, body, tracks = self._frames.reported, self._frames.body, []
        self.newest = None
        for target in shown:
            name, belief, _, _, seen, measured, label, _, _, _, _ = target
            estimate = StampedEstimate(
                stamp, frame, body, self._state, belief.point, not measured, belief
            )
            ages = (stamp - name[0]) / SECOND, (stamp - seen) / SECOND
            tracks.append(
                TrackEstimate(self._ids[name], estimate, target.existence, *ages, label, measured)
            )
            if name == state.leader:
                self.newest = estimate
                self._waiting.append(estimate)
        self._last = StampedTracks(stamp, frame, tuple(sorted(tracks)))  # by their ids
        self._tracks.append(self._last)

    def _notice_orphans(self, state: Targets, stamp: int) -> None:
        """A late scan may give a track an earlier start, and so another identity."""
        if self._last and self._last.stamp == stamp:
            self._forget_ended(state)
            taken = set(self._ids.values())
            self._orphans += [each for each in self._last.tracks if each.id not in taken]
        self._orphans = [t for t in self._orphans if stamp - t.estimate.stamp <= self._max_lag]

    def _forget_ended(self, state: Targets) -> None:
        living = {each.identity for each in state.targets}
        self._ids = {name: number for name, number in self._ids.items() if name in living}

    def _number(self, target: Target) -> int:
        """An orphan's in its place, or else its label, or else the next."""
        taken, label, estimate = set(self._ids.values()), target.label, target.belief.estimate
        wishes = [
            each.id
            for each in self._orphans
            if math.dist(each.estimate.point, estimate.point)
            < 2.0 * (each.estimate.radius + estimate.radius)
        ]
        if label.isascii() and label.isdigit() and len(label) <= 10 and int(label) < _IDS:
            wishes.append(int(label))
        following = (number % _IDS for number in self._numbers)
        return next(each for each in itertools.chain(wishes, following) if each not in taken)
