"""Turn tracks into estimates: one for each measurement, or at a fixed rate in stamp time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hrdf_ros.inertial.gyro import reported
from hrdf_ros.inertial.heading import is_heading_assumed
from hrdf_ros.monitoring.faults import Inflation
from hrdf_ros.monitoring.widening import widened
from hrdf_ros.sensors.columns import Mask, Observations, Steps
from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import with_open_elevation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.tracking.counters import Counters
from hrdf_ros.tracking.estimates import Estimates, StampedEstimate
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.verdicts import StampedObservation

OPEN_HEADING = Inflation(0.0, math.pi)
_MOST_AT_ONCE = 20_000
_MOST_WHOLE = 1000  # waiting estimates that keep their linear state, which may take kilobytes


class OutputBuffer:
    """Collects estimates until they are taken.

    Attributes:
        seen: The newest observation of a sensor that measures the whole state.
        period: Of a fixed rate, in nanoseconds; zero without one. Its whole multiples are the
            stamps, so they are the same live and offline.
        newest: The last estimate of this track.
        inflation: What the estimates' radius is widened by, while the model does not fit.
        absent: The sensors that the input is known to lack.
    """

    def __init__(self, settings: Settings, frames: Frames, counters: Counters) -> None:
        self.seen: StampedObservation | None = None
        self.period = 0
        self.newest: StampedEstimate | None = None
        self.inflation: Inflation | None = None
        self._frames, self._state, self._counters = frames, settings.state, counters
        self.absent: frozenset[str] = frozenset()
        self._due: int | None = None
        self._waiting: list[StampedEstimate] = []
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Give the estimates from now on at the rate and the lead of these settings."""
        period = round(SECOND / settings.output.rate) if settings.output.rate else 0
        self.period, self._due = period, self._due if period == self.period else None
        self._lead = round(settings.output.lead * SECOND)
        self._max_lag = round(settings.time.max_lag * SECOND)
        self._heading_sensors = {
            name
            for name, each in settings.sensor.items()
            if self._state == "orientation" and each.type != "imu"
            if not each.reference or any(each.reference[:2])
        }

    def awaits_heading(self, track: FilterState) -> bool:
        """Tell whether a sensor is to give the heading, and has not yet done so."""
        is_expected = not self._heading_sensors <= self.absent
        return is_expected and is_heading_assumed(track.belief, track.memory)

    def take(self) -> list[StampedEstimate]:
        """Return the estimates since the last call."""
        waiting, self._waiting = self._waiting, []
        return waiting

    def restart(self) -> None:
        """Have no estimate, and no stamp that is due, until the next measurement."""
        self.newest = self._due = None

    def show(self, track: FilterState, stamp: int) -> None:
        """Make a track the newest estimate, with its own sign, without sending it."""
        self.newest = None
        if track.belief.started:
            self._send(track, stamp, True, None)
            self._waiting.pop()

    def answer(
        self, track: FilterState, before: int | None, log_evidence: float | None, fusion: Fusion
    ) -> None:
        """Follow a measurement that took the track from one time to its own."""
        stamp, period = track.stamp, self.period
        if stamp is None or not self._has_output(track):
            return
        if not period:
            return self._give(track, stamp, log_evidence, fusion)
        if self._due is None:
            self._due = -(-stamp // period) * period
        self.predict_until(stamp, track, fusion)
        reached = self.newest.stamp - self._lead if self.newest else stamp
        if reached - stamp <= self._max_lag + period:
            return
        # The predictions have run ahead of the input, which paused while the clock went on. Output
        # stamps never go back, so they wait while the estimates follow the input.
        if before is None or stamp // period > before // period:
            self._give(track, reached, None, fusion)
        text = "the stamps run slower than the clock; to replay a bag, set use_sim_time"
        self._counters.warn("paused", text)

    @property
    def takes_blocks(self) -> bool:
        """Whether each measurement gives one estimate, for its own time."""
        return not (self.period or self._lead) and self.newest is not None

    def answer_block(self, block: Observations, steps: Steps, sees_the_state: Mask) -> Estimates:
        """Return the estimates of a block's steps, before any inflation."""
        assert self.newest
        stamps, points = block.stamps, steps.headers["point"].copy()
        if self._state != "direction":
            before = np.vstack([self.newest.point, points[:-1]])
            points[np.logical_xor.accumulate(_is_opposite(points.T, before.T))] *= -1.0
        self.newest = self.newest._replace(point=tuple(points[-1].tolist()))
        measured = np.full_like(points, np.nan)
        if sees_the_state.any():
            last = np.maximum.accumulate(np.arange(len(block)) * sees_the_state)
            is_seen = sees_the_state[last] & (stamps[last] == stamps)
            measured = np.where(is_seen[:, None], block.values[last], np.nan)
        predicted = np.zeros(len(block), bool)
        return Estimates(stamps, points, predicted, steps.log_evidence, steps.headers, measured)

    def predict_until(self, end: int, track: FilterState, fusion: Fusion) -> None:
        """Send what the fixed rate has due, up to and including a time."""
        if self._due is None or not self._has_output(track):
            return
        due = range(self._due, end + 1, self.period)
        if len(due) > _MOST_AT_ONCE:
            text = f"a gap took {len(due):,} estimates at output.rate, and only the last "
            self._counters.warn("skipped", f"{text}{_MOST_AT_ONCE:,} of one gap are given")
        for stamp in due[-_MOST_AT_ONCE:]:
            self._give(track, stamp, track.log_evidence if stamp == track.stamp else None, fusion)
            self._due = stamp + self.period
            if len(self._waiting) > _MOST_WHOLE:
                last = self._waiting[-1]
                self._waiting[-1] = last._replace(belief=last.belief.bare())

    def _has_output(self, track: FilterState) -> bool:
        return track.belief.started

    def _give(
        self, track: FilterState, stamp: int, log_evidence: float | None, fusion: Fusion
    ) -> None:
        stamp += self._lead
        if stamp == track.stamp:
            self._send(track, stamp, False, log_evidence)
        else:
            self._send(fusion.predict(track, stamp), stamp, True, log_evidence)

    def _send(
        self, track: FilterState, stamp: int, predicted: bool, log_evidence: float | None
    ) -> None:
        self.newest = self.estimate(track, stamp, predicted, log_evidence)
        self._waiting.append(self.newest)

    def estimate(
        self, track: FilterState, stamp: int, predicted: bool, log_evidence: float | None = None
    ) -> StampedEstimate:
        """Make the estimate of a filter state, without sending it."""
        belief, memory, last, state = track.belief, track.memory, self.newest, self._state
        frames, point = self._frames, belief.point
        # The filter keeps its own sign, but not through a replay or a lock-out.
        if state != "direction" and last and _is_opposite(point, last.point):
            point = tuple([-value for value in point])
        belief = with_open_elevation(reported(belief, memory), memory)
        if self.inflation:
            belief = widened(belief, self.inflation)
        if self.awaits_heading(track):
            belief = widened(belief, OPEN_HEADING)
        seen = self.seen.observation.value if self.seen and self.seen.stamp == stamp else None
        return StampedEstimate(
            stamp, frames.reported, frames.body, state, point, predicted, belief, log_evidence, seen
        )


def _is_opposite(a: Any, b: Any) -> Any:
    """Tell whether points are more than a right angle apart. Their coordinates may be columns."""
    product = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return (product + a[3] * b[3] if len(a) == 4 else product) < 0.0
