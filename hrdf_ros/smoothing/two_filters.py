"""The two-filter smoother: the same fusion runs forwards and backwards, and the two are joined.

So outliers, mirrors, several sensors and a bank of models need nothing of their own here.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.verdicts import StampedObservation

# The backward filter's tracks are kept this far apart, and those between them are found again.
_STRIDE = 128


class TwoFilters:
    """Smooths one track, a stretch at a time.

    Args:
        forward: The fusion.
        backward: The same for time that runs backwards; None if the motion has no such twin.
        track: The track before the first reading.
    """

    def __init__(self, forward: Fusion, backward: Fusion | None, track: FilterState) -> None:
        self._forward, self._backward, self._track = forward, backward, track

    def smooth(
        self, readings: Sequence[StampedObservation], count: int, stamps: Sequence[int]
    ) -> Iterator[tuple[Belief, Belief]]:
        """For each stamp, the filtered and the smoothed belief.

        Args:
            readings: In stamp order. The next call goes on after the first `count` of them.
            stamps: In order, and before any of the other readings.
        """
        later = _Backwards(self._backward, self._reversed(readings))
        times, done = [reading.stamp for reading in readings], 0
        for stamp in stamps:
            upto = bisect.bisect_right(times, stamp)
            self._advance(readings[done:upto])
            done = max(done, upto)
            yield self._joined(_at(self._forward, self._track, stamp), later.track(done, stamp))
        self._advance(readings[done:count])

    def _reversed(self, readings: Sequence[StampedObservation]) -> Sequence[StampedObservation]:
        """What the backward filter takes for each, but for its stamp."""
        return readings

    def _joined(self, track: FilterState, later: FilterState | None) -> tuple[Belief, Belief]:
        return track.belief, track.belief.smoothed(later.belief if later else None)

    def _advance(self, readings: Sequence[StampedObservation]) -> None:
        for reading in readings:
            self._track = self._forward.step(self._track, reading)


class _Backwards:
    """What the readings from some index on say, for indices that only grow."""

    def __init__(self, fusion: Fusion | None, readings: Sequence[StampedObservation]) -> None:
        self._fusion, self._readings = fusion, readings
        self._marks: dict[int, FilterState] = {}
        self._near: dict[int, FilterState] = {}
        if fusion:
            self._marks[len(readings)] = fusion.start()
            tracks = self._tracks(fusion, len(readings), 0)
            self._marks.update((index, track) for index, track in tracks if not index % _STRIDE)

    def track(self, index: int, stamp: int) -> FilterState | None:
        """Carried back to a stamp before those readings."""
        if self._fusion is None or index == len(self._readings):
            return None
        if index not in self._near:
            end = min(index - index % _STRIDE + _STRIDE, len(self._readings))
            self._near = dict(self._tracks(self._fusion, end, index))
        return _at(self._fusion, self._near[index], -stamp)

    def _tracks(self, fusion: Fusion, end: int, first: int) -> Iterator[tuple[int, FilterState]]:
        track = self._marks[end]
        for index in range(end - 1, first - 1, -1):
            stamp, order, observation, *_ = self._readings[index]
            track = fusion.step(track, StampedObservation(-stamp, order, observation))
            yield index, track


def _at(fusion: Fusion, track: FilterState, stamp: int) -> FilterState:
    is_later = track.stamp is not None and stamp > track.stamp
    return fusion.predict(track, stamp) if is_later else track
