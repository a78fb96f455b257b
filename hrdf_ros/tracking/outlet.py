"""Turn tracks into estimates: one for each measurement, or at a fixed rate in stamp time."""

from __future__ import annotations

import operator

from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import Fusion, Track

_MOST_AT_ONCE = 20_000


class Outlet:
    """Collects estimates until they are taken.

    Attributes:
        period: Of a fixed rate, in nanoseconds; zero without one. Its whole multiples are the
            stamps, so they are the same live and offline.
        newest: The last estimate of this track.
    """

    def __init__(self, settings: Settings, frames: Frames) -> None:
        rate = settings.output.rate
        self.period = round(SECOND / rate) if rate else 0
        self.newest: StampedEstimate | None = None
        self._frames, self._state = frames, settings.state
        self._max_lag = round(settings.time.max_lag * SECOND)
        self._due: int | None = None
        self._waiting: list[StampedEstimate] = []

    def take(self) -> list[StampedEstimate]:
        """The estimates since the last call."""
        waiting, self._waiting = self._waiting, []
        return waiting

    def restart(self) -> None:
        """Have no estimate, and no stamp that is due, until the next measurement."""
        self.newest = self._due = None

    def show(self, track: Track, stamp: int) -> None:
        """Make a track the newest estimate, with its own sign, without sending it."""
        self.newest = None
        if track.point:
            self.send(track, stamp, True)
            self._waiting.pop()

    def send(
        self, track: Track, stamp: int, predicted: bool, log_evidence: float | None = None
    ) -> None:
        """Give out a track's estimate."""
        point, last, frames, state = track.point or (), self.newest, self._frames, self._state
        # The filter keeps its own sign, but not through a replay or a lock-out.
        if state != "direction" and last and sum(map(operator.mul, point, last.point)) < 0.0:
            point = tuple([-value for value in point])
        self.newest = estimate = StampedEstimate(
            stamp, frames.reported, frames.body, state, point, predicted, track.belief, log_evidence
        )
        self._waiting.append(estimate)

    def predict_until(self, end: int, track: Track, fusion: Fusion) -> None:
        """Send what the fixed rate has due, up to and including a time."""
        if self._due is None or track.point is None:
            return
        for stamp in range(self._due, end + 1, self.period)[-_MOST_AT_ONCE:]:
            if stamp == track.stamp:
                self.send(track, stamp, False, track.log_evidence)
            else:
                self.send(fusion.predict(track, stamp), stamp, True)
            self._due = stamp + self.period

    def keep_up(self, before: int | None, stamp: int, track: Track, fusion: Fusion) -> bool:
        """Follow a measurement that took the track from one time to another, at the fixed rate.

        False if the predictions have run ahead of the input, which paused while the clock went on.
        Output stamps never go back, so they then wait while the estimates follow the input.
        """
        period = self.period
        if self._due is None:
            self._due = -(-stamp // period) * period
        self.predict_until(stamp, track, fusion)
        reached = self.newest.stamp if self.newest else stamp
        if reached - stamp <= self._max_lag + period:
            return True
        if before is None or stamp // period > before // period:
            self.send(fusion.predict(track, reached), reached, True)
        return False
