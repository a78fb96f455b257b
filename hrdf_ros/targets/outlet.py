"""Turn sets of targets into tracks with ids, and into the estimate of the leading one."""

from __future__ import annotations

import math
from collections.abc import Iterator

from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate
from hrdf_ros.targets.state import KEY, Identity, Target, Targets
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import Track
from hrdf_ros.tracking.ledger import Ledger
from hrdf_ros.tracking.outlet import Outlet

_IDS = 2**32  # that a message can hold


class TargetOutlet(Outlet):
    """Gives each target its id when it is first shown, so that a late scan cannot change it.

    Args:
        numbers: The ids still to be given. They outlive a reset.
        tracks: Where the sets of tracks go.
    """

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        ledger: Ledger,
        numbers: Iterator[int],
        tracks: list[StampedTracks],
    ) -> None:
        super().__init__(settings, frames, ledger)
        self._numbers, self._tracks = numbers, tracks
        self._ids: dict[Identity, int] = {}
        self._last: StampedTracks | None = None

    def _has_output(self, track: Track) -> bool:
        return track.stamp is not None

    def _send(self, track: Track, stamp: int, predicted: bool, log_evidence: float | None) -> None:
        state: Targets = track.memory[KEY]
        shown = [each for each in state.targets if each.is_shown]
        if any(each.identity not in self._ids for each in shown):
            self._name(shown, state, stamp)
        frame, body, tracks = self._frames.reported, self._frames.body, []
        self.newest = None
        for target in shown:
            name, belief, _, _, seen, measured, label, *_ = target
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
        self._last = StampedTracks(stamp, frame, tuple(sorted(tracks, key=lambda each: each.id)))
        self._tracks.append(self._last)

    def _name(self, shown: list[Target], state: Targets, stamp: int) -> None:
        """Give the new tracks their ids, and forget those of the tracks that have ended."""
        living = {each.identity for each in state.targets if each.is_confirmed}
        ids = self._ids = {name: number for name, number in self._ids.items() if name in living}
        taken = set(ids.values())
        # A late scan may have given a track an earlier start, and so another identity.
        last = self._last.tracks if self._last and self._last.stamp == stamp else ()
        orphans = [each for each in last if each.id not in taken]
        for target in shown:
            if target.identity in ids:
                continue
            point, label = target.belief.point, target.label
            wishes = [
                each.id
                for each in orphans
                if math.dist(each.estimate.point, point)
                < each.estimate.radius + target.belief.estimate.radius
            ]
            if label.isascii() and label.isdigit() and len(label) <= 10 and int(label) < _IDS:
                wishes.append(int(label))
            number = next((each for each in wishes if each not in taken), None)
            while number is None or number in taken:
                number = next(self._numbers) % _IDS
            ids[target.identity] = number
            taken.add(number)
