"""The true targets at any stamp."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from hrdf_ros.evaluation.records import Point
from hrdf_ros.evaluation.truth import normalized

_SAME_TIME = 100_000  # ns; two files may round one time differently
# A truth lists only the targets that are there, so a longer step than this is a time without any.
_GAP = 1.5  # usual steps


class TrueTargets(NamedTuple):
    """The unit vector of every target at a stamp, by its id."""

    stamp: int
    points: dict[Hashable, Point]
    frame_id: str = ""


# Reads the truth from its start, in the order of time.
TruthSource = Callable[[], Iterator[TrueTargets]]


class TruthCursor:
    """Follows a run through its truth, in constant memory."""

    _before: TrueTargets | None
    _after: TrueTargets | None

    def __init__(self, source: TruthSource) -> None:
        self._source = source
        self._rewind()

    def at(self, stamp: int) -> dict[Hashable, Point]:
        """Return the targets at a time; between two close truths, those that both have."""
        if self._before and stamp < self._before.stamp - _SAME_TIME:
            self._rewind()
        while self._after and self._after.stamp <= stamp + _SAME_TIME:
            self._before, self._after = self._after, next(self._truths, None)
            if self._after:
                self._steps.append(self._after.stamp - self._before.stamp)
        before, after = self._before, self._after
        if before and stamp - before.stamp <= _SAME_TIME:
            return before.points
        if not (before and after) or self._steps[-1] > _GAP * statistics.median_low(self._steps):
            return {}
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        between = {
            name: tuple(a + share * (b - a) for a, b in zip(point, after.points[name], strict=True))
            for name, point in before.points.items()
            if name in after.points
        }
        return {name: point for name, each in between.items() if (point := normalized(each))}

    def _rewind(self) -> None:
        self._truths = self._source()
        self._before = None
        self._after = next(self._truths, None)
        self._steps: deque[int] = deque(maxlen=25)
