"""The recent observations with the track after each, so that a late one can be put in its place."""

from __future__ import annotations

from collections import deque
from copy import copy

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.verdicts import StampedObservation

# Stamps that stand still must not fill the memory.
_MOST_PER_SECOND = 4000
_CAPACITY = (2000, 200_000)


class History:
    """Fuses observations in the order of their stamps, whatever the order of their arrival.

    Attributes:
        track: The track after the newest observation.
        count: How many observations there have been.
    """

    def __init__(self, track: FilterState, max_lag: float, since: int | None = None) -> None:
        """Begin with a track. Observations before `since` come too late for it."""
        self.track = self._base = track
        self.count = 0
        self._since = since
        self.keep(max_lag)
        # Each keeps its models, so that a change of settings does not reach into the past.
        self._entries: deque[tuple[StampedObservation, Fusion, FilterState]] = deque()

    def keep(self, max_lag: float) -> None:
        """Keep the observations of this many seconds from now on."""
        self._max_lag = round(max_lag * SECOND)
        self._capacity = min(max(_CAPACITY[0], round(max_lag * _MOST_PER_SECOND)), _CAPACITY[1])

    def copy(self) -> History:
        """Return an independent history in the same state."""
        twin = copy(self)
        twin._entries = self._entries.copy()
        return twin

    def at(self, stamp: int) -> FilterState | None:
        """Return the state after all observations up to a time; None if that is forgotten."""
        for observation, _, state in reversed(self._entries):
            if observation.stamp <= stamp:
                return state
        return self._base if self._since is None or stamp >= self._since else None

    def skip(self, state: FilterState, count: int) -> None:
        """Go on from the state after a block of observations that no late one can come before."""
        self._entries.clear()
        self.track = self._base = state
        self._since = state.stamp
        self.count += count

    def add(self, stamped: StampedObservation, fusion: Fusion) -> FilterState | None:
        """Fuse an observation, and again all that follow it. Returns the track right after it.

        None means that the history does not reach back that far.
        """
        stamp, entries = stamped.stamp, self._entries
        if self._since is not None and stamp < self._since:
            return None
        later = []
        while entries and entries[-1][0].stamp >= stamp and entries[-1][0][:2] > stamped[:2]:
            later.append(entries.pop())
        own = track = fusion.step(entries[-1][2] if entries else self._base, stamped)
        entries.append((stamped, fusion, track))
        while later:
            other, models, _ = later.pop()
            track = models.step(track, other)
            entries.append((other, models, track))
        self.track = track
        self.count += 1
        horizon = entries[-1][0].stamp - self._max_lag
        while entries[0][0].stamp < horizon or len(entries) > self._capacity:
            oldest, _, self._base = entries.popleft()
            self._since = oldest.stamp
        return own
