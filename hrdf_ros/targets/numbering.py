"""The ids under which tracks are given out."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate
from hrdf_ros.targets.state import Identity, Target, Targets

_IDS = 2**32  # that a message can hold


class Numbering:
    """Gives each target its id when it is first shown, so that a late scan cannot change it.

    Attributes:
        ids: By a target's identity.
    """

    def __init__(self) -> None:
        self.ids: dict[Identity, int] = {}
        self._count = 0
        self._orphans: list[TrackEstimate] = []

    def forget(self) -> None:
        """Forget all identities, as others may have them once the stamps go back."""
        self.ids, self._orphans = {}, []

    def name(
        self, shown: Sequence[Target], state: Targets, last: StampedTracks | None, horizon: int
    ) -> None:
        """Give an id to each shown target that has none.

        A late scan may give a track an earlier start, and so another identity. The id of the old
        one waits for it until its stamp is before the `horizon`.
        """
        unnamed = [each for each in shown if each.identity not in self.ids]
        revised = last.tracks if last and last.stamp == state.stamp else ()
        if not (unnamed or revised):
            return
        living = {t.identity for t in state.targets} | {t.identity for _, t in state.dormant}
        self.ids = {name: number for name, number in self.ids.items() if name in living}
        taken = set(self.ids.values())
        self._orphans = [
            each
            for each in (*self._orphans, *revised)
            if each.id not in taken and each.estimate.stamp >= horizon
        ]
        for target in sorted(unnamed, key=lambda each: not each.label.isdigit()):
            self.ids[target.identity] = number = self._number(target, taken)
            taken.add(number)

    def _number(self, target: Target, taken: set[int]) -> int:
        """Return the id of an orphan in its place, or else its label, or else the next one."""
        label, estimate = target.label, target.belief.estimate
        preferred = [
            each.id
            for each in self._orphans
            if math.dist(each.estimate.point, estimate.point)
            < 2.0 * (each.estimate.radius + estimate.radius)
        ]
        if label.isascii() and label.isdigit() and len(label) <= 10 and int(label) < _IDS:
            preferred.append(int(label))
        while not (free := [each for each in preferred if each not in taken]):
            self._count = (self._count + 1) % _IDS
            preferred = [self._count]
        return free[0]
