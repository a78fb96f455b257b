"""The two-filter smoother: the same filter runs forwards and backwards, and the two are joined.

So outliers, mirrors, several sensors and an IMM need nothing of their own here.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.linear_state import screening
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.verdicts import StampedObservation

# The forward filter's states are kept this far apart, and those between them are found again.
_STRIDE = 128
_START = 200  # readings, within which an even clock is found if the target moves


class TwoFilters:
    """Smooths one track, a stretch at a time.

    Args:
        forward: The filter's step.
        backward: The same for time that runs backwards; None if the motion cannot.
        track: The state before the first reading.

    Attributes:
        times: When each reading of the last stretch was taken, by its sensor's own clock.
        taken: Whether the forward filter took it, as it was no stale repeat and no echo.
    """

    def __init__(self, forward: Fusion, backward: Fusion | None, track: FilterState) -> None:
        self._forward, self._backward, self._track = forward, backward, track
        self._stamps: list[int] = []
        self.times: list[int] = []
        self.taken: list[bool] = []

    def smooth(
        self, observations: Sequence[StampedObservation], count: int, stamps: Sequence[int]
    ) -> list[tuple[Belief, Belief]]:
        """Return the filtered and the smoothed belief for each stamp.

        Args:
            readings: In stamp order. The next call goes on after the first `count` of them.
            stamps: In order, and before any of the other readings.
        """
        checkpoints, backward = self._forward_pass(observations, count), self._backward
        opposite, later = self._reversed(observations), backward and backward.start()
        index, found = len(observations), []
        near: list[FilterState] = []  # From the last checkpoint on.
        for stamp in reversed(stamps):
            while index and observations[index - 1].stamp > stamp:
                index, near = index - 1, near[:-1]
                if backward and later and self.taken[index]:
                    _, order, observation, *_ = opposite[index]
                    stamped = StampedObservation(-self.times[index], order, observation)
                    later = backward.step(later, stamped)
            if not near:
                near = [checkpoints[index // _STRIDE]]
                for stamped in observations[index - index % _STRIDE : index]:
                    near.append(self._forward.step(near[-1], stamped))
            ahead = _at(backward, later, -self.time_at(stamp)) if backward and later else None
            found.append(self._joined(_at(self._forward, near[-1], stamp), ahead))
        return found[::-1]

    def time_at(self, stamp: int) -> int:
        """Return a stamp of the last stretch as the sensor's own clock has it."""
        index = bisect.bisect_right(self._stamps, stamp) - 1
        return stamp if index < 0 else stamp - self._stamps[index] + self.times[index]

    def _forward_pass(
        self, observations: Sequence[StampedObservation], count: int
    ) -> list[FilterState]:
        checkpoints, track = [self._track], self._track
        self._stamps, self.times, self.taken = [stamped.stamp for stamped in observations], [], []
        for done, stamped in enumerate(observations, 1):
            track = self._forward.step(track, stamped)
            is_ignored, shift = screening(track.belief.space, track.belief.data, stamped.order)
            self.times.append(max([stamped.stamp + round(shift * SECOND), *self.times[-1:]]))
            self.taken.append(not is_ignored)
            if done == count:
                self._track = track
            if not done % _STRIDE:
                checkpoints.append(track)
        if all(self.taken) and self.times != self._stamps:
            self.times = _evened(self.times, self._stamps)
        return checkpoints

    def _reversed(self, observations: Sequence[StampedObservation]) -> Sequence[StampedObservation]:
        """Return what the backward filter takes for each reading, but for its stamp."""
        return observations

    def _joined(self, track: FilterState, later: FilterState | None) -> tuple[Belief, Belief]:
        return track.belief.bare(), track.belief.smoothed(later.belief if later else None)


def _evened(times: list[int], stamps: list[int]) -> list[int]:
    """Return the times of an even clock in hindsight: with one period, and so from the start."""
    steps = np.diff(times)
    is_even = steps != np.diff(stamps)
    if not is_even.any():
        return times
    period, first = max(round(np.median(steps[is_even])), 1), int(is_even.argmax())
    whole = period * np.round(steps / period).astype(np.int64)
    steps = np.where(is_even & (np.abs(steps - whole) < 0.15 * period), whole, steps)
    if first < _START and abs(steps[:first].sum() / period - first) < 0.25 * first + 1.0:
        steps[:first] = period  # No gap lies among them.
    return [times[0], *(times[0] + np.cumsum(steps)).tolist()]


def _at(fusion: Fusion, track: FilterState, stamp: int) -> FilterState:
    is_later = track.stamp is not None and stamp > track.stamp
    return fusion.predict(track, stamp) if is_later else track
