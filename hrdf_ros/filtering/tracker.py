"""The tracker: settings and stamped measurements in, estimates out.

It reads stamps and never a clock, so the node and `hrdf filter` give the same estimates.
A measurement passes its `Sensor` (is it sound?), the `Frames`, the `Timeline` (is its stamp
credible?) and the `History`, which has `Fusion` take it into the filter in stamp order.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.events import SECOND, Measurement, Notice, StampedEstimate, UnusableError
from hrdf_ros.filtering.frames import Frames
from hrdf_ros.filtering.fusion import Fusion, Track
from hrdf_ros.filtering.history import History
from hrdf_ros.filtering.ledger import Ledger
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.schedule import Schedule
from hrdf_ros.filtering.sensors import Sensor
from hrdf_ros.filtering.settings import Settings
from hrdf_ros.filtering.timeline import Reading, Timeline
from hrdf_ros.filtering.tracker_motion import MotionModel
from hrdf_ros.filtering.tuples import Floats, conjugate, rotate, unit

_LOST_AFTER = 5  # surprising measurements in a row
_SURE = 0.9  # the strongest mode's probability, below which the state is ambiguous
_JITTER = SECOND // 50  # how long a fixed-rate estimate waits for a measurement on its way
_STUCK_AFTER = 100  # messages with one stamp
_RESTARTS = {
    "gap": "the stamps jumped {:.6g} s ahead, past time.max_gap",
    "rewind": "the stamps went back by {:.6g} s, as when a bag loops",
    "false_start": "the first messages did not fit those after them",
}


class Tracker:
    """Tracks one state from any number of sensors. No measurement makes it raise.

    Args:
        settings: What to track, and with which sensors.
        noise: The noise set that `motion.noise_file` names.

    Attributes:
        settings: The settings in force.
        estimate: The newest estimate of this track, if there is one.
        counts: What became of each sensor's messages.
        resets: How often the track started again, by cause.
        notices: Lines for the log; see `take_notices`.
    """

    def __init__(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        # Among equal stamps the gyro goes first: it brings the belief to that time.
        self._names = sorted(settings.sensors, key=lambda name: name != settings.gyro_sensor)
        self._mountings: dict[str, Floats] = {}
        self._ledger = ledger = Ledger(settings.sensors)
        self.counts, self.resets, self.notices = ledger.counts, ledger.resets, ledger.notices
        self._schedule = Schedule(settings.output.rate) if settings.output.rate else None
        self._is_symmetric = settings.state != "direction"
        self._output: list[StampedEstimate] = []
        self.estimate: StampedEstimate | None = None
        self._set: Track | None = None  # from `set_state`, while it may still be needed
        self._history: History
        self._saved: History
        self._build(settings, MotionModel(settings, noise))
        self._forget()

    def process(self, measurement: Measurement) -> list[StampedEstimate]:
        """Take in a measurement, and return the estimates that follow.

        That is usually one. It is none if the measurement is dropped, or held until the next ones
        show whether its stamp is true; and several when they do, or under a fixed output rate.
        """
        self.counts[measurement.sensor].received += 1
        self._admit(measurement)
        output, self._output = self._output, []
        return output

    def tick(self, now: int) -> list[StampedEstimate]:
        """The estimates that are due though no message came. `now` is on the arrival clock."""
        timeline, schedule = self._timeline, self._schedule
        timeline.expire(now)
        if schedule and (newest := timeline.newest):
            silence = now - (newest.stamp if newest.arrival is None else newest.arrival)
            # Past the limit the track is over, or else it is the clock that has jumped.
            if silence <= timeline.gap_limit + 2 * (schedule.period + _JITTER):
                self._predict_until(newest.stamp + min(silence - _JITTER, timeline.gap_limit))
        output, self._output = self._output, []
        return output

    def flush(self) -> list[StampedEstimate]:
        """At the end of the input, decide on the measurements that are still held."""
        self._timeline.settle(final=True)
        output, self._output = self._output, []
        return output

    def seen(self, measurement: Measurement) -> Floats | None:
        """The unit vector or quaternion that a measurement shows, in the body's frame."""
        try:
            value = self._sensors[measurement.sensor][1].read(measurement).value
        except UnusableError:
            return None
        return value and unit(value)

    def drop(self, sensor: str, reason: str, count: int = 1) -> None:
        """Count messages that never reached the tracker, for one of the `DROP_REASONS`."""
        self.counts[sensor].received += count
        self._ledger.drop(sensor, reason, count=count)

    def take_notices(self) -> list[Notice]:
        """The lines for the log since the last call."""
        notices = self.notices.copy()
        self.notices.clear()
        return notices

    def reset(self) -> None:
        """Start as a new tracker would, but keep the counts."""
        self._timeline.abandon()
        self._ledger.reset("request")
        self._forget()

    def set_state(self, point: Sequence[float], stddev: float) -> None:
        """Replace the belief. It holds as it is when the next measurement comes."""
        state, dimension = self.settings.state, self.settings.dimension
        if len(point) != dimension:
            raise InputError(f"point: state {state} takes {dimension} values, not {len(point)}")
        if not (all(map(math.isfinite, point)) and any(point)):
            raise InputError(f"point: {list(point)} is zero or not finite")
        if not 0.0 <= stddev < math.inf:
            raise InputError(f"stddev: {stddev} is not a finite number >= 0")
        track = self._fusion.start(unit(tuple(point)), min(stddev, 100.0))
        self._set = track
        newest = self._timeline.newest
        track = track._replace(inertial=self._history.track.inertial)
        self._history = History(track, self.settings.time.max_lag, newest and newest.stamp)
        self._saved = History(track, self.settings.time.max_lag)
        stamp = self.estimate.stamp if self.estimate else newest.stamp if newest else 0
        self.estimate = None
        self.estimate = self._stamped(track, stamp, True, None)

    def set_mounting(self, sensor: str, quaternion: Sequence[float]) -> None:
        """Give the rotation from a sensor's frame to the body's, for `mounting_from_tf`."""
        self._mountings[sensor] = unit(tuple(quaternion))
        self._build(self.settings, self._motion)

    def reconfigure(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        """Go on under settings from `Settings.changed`. An InputError leaves the old in force."""
        self._build(settings, MotionModel(settings, noise))

    @property
    def holding(self) -> bool:
        """Whether a measurement waits for a verdict on its stamp, which `tick` may bring."""
        return self._timeline.holding

    @property
    def health(self) -> str:
        """One of "waiting", "tracking", "ambiguous" and "lost"."""
        track = self._history.track
        if track.point is None:
            return "waiting"
        if track.surprises >= _LOST_AFTER:
            return "lost"
        return "tracking" if track.belief.estimate.probability >= _SURE else "ambiguous"

    @property
    def gyro_bias(self) -> Floats | None:
        """The estimate in rad/s, in the gyro's frame as `gyro_bias` takes it; None without one."""
        inertial, mounting = self._history.track.inertial, self._sensors[self._names[0]][1].mounting
        if inertial is None:
            return None
        return rotate(conjugate(mounting), inertial.bias.value) if mounting else inertial.bias.value

    def _build(self, settings: Settings, motion: MotionModel) -> None:
        gyro = settings.gyro_sensor
        sensors = [
            Sensor(settings.sensor[name], settings.state, name == gyro, self._mountings.get(name))
            for name in self._names
        ]
        self._fusion = Fusion(settings, motion, sensors)
        self._sensors = dict(zip(self._names, enumerate(sensors), strict=True))
        self.settings, self._motion = settings, motion

    def _forget(self) -> None:
        self._frames = Frames(self.settings)
        self._timeline = Timeline(self.settings.time, self)
        self._set = None
        self._begin(self._fusion.start(self.settings.initial.point, self.settings.initial.stddev))

    def _begin(self, track: Track) -> None:
        self._history = History(track, self.settings.time.max_lag)
        self._same_stamps = 0
        self.estimate = None
        if self._schedule:
            self._schedule.stop()

    def _admit(self, measurement: Measurement) -> None:
        name, stamp, arrival = measurement.sensor, measurement.stamp, measurement.arrival
        order, sensor = self._sensors[name]
        try:
            sight = sensor.read(measurement)
            if sensor.lacks_mounting:
                raise UnusableError("no_transform", f"tf has not given {measurement.frame_id!r}")
            is_known = measurement.frame_id == self._frames.accepted.get(name)
            if not is_known and (warning := self._frames.check(measurement)):
                self._ledger.warn(f"{name}.frame", warning)
        except UnusableError as error:
            self._ledger.drop(name, error.reason, str(error))
            if outvoted := self._frames.outvote(name):
                self._change_frame(name, *outvoted)
            return
        if stamp == 0 and arrival is not None and not self._timeline.takes_zero(order, arrival):
            self._timeline.admit(Reading(arrival, order, sight, arrival, True))
        else:
            self._timeline.admit(Reading(stamp, order, sight, arrival))

    def _change_frame(self, name: str, strays: int, measurements: list[Measurement]) -> None:
        """A sensor's first messages were in the wrong frame, and not those dropped since."""
        self._ledger.undrop(name, "wrong_frame", len(measurements))
        # A track that the strays began is begun again; an older one outweighs them.
        if 0 < self._history.count <= strays:
            detail = f"the messages after it are in {measurements[0].frame_id!r}"
            strays = min(strays, self.counts[name].fused)
            self.counts[name].fused -= strays
            self._ledger.drop(name, "wrong_frame", detail, strays)
            self._timeline.abandon()
            self._timeline = Timeline(self.settings.time, self)
            self.restart("false_start", 0.0)
        for measurement in measurements:
            self._admit(measurement)

    # What the timeline decides; see `timeline.Listener`.

    def fuse(self, reading: Reading, quietly: bool = False) -> None:
        """Put a reading into the filter, count it, and answer it."""
        history, schedule, stamp = self._history, self._schedule, reading.stamp
        before = history.track.stamp
        if schedule:
            self._predict_until(stamp - 1)
        own = history.add(reading, self._fusion)
        name = self._names[reading.order]
        if own is None:
            return self._ledger.drop(name, "late", "it is older than the history that is kept")
        counts = self.counts[name]
        if quietly:
            counts.unstamped -= 1
            return None
        if own.outcome and not self._report(name, own):
            return None
        counts.fused += 1
        if before is not None and stamp <= before:
            counts.reordered += stamp < before
            self._same_stamps += stamp == before
            if self._same_stamps == _STUCK_AFTER:
                self._ledger.warn("stuck", f"{name}: the stamps stand still, so no time passes")
        else:
            self._same_stamps = 0
        if reading.unstamped:
            counts.unstamped += 1
            if counts.unstamped == 1:
                text = f"{name}: a message has a zero stamp; such are timed by their arrival"
                self._ledger.warn(f"{name}.unstamped", text)
        track = history.track
        if track.point is None or track.stamp is None:
            return None
        if schedule is None:
            return self._emit(track, track.stamp, False, own.log_evidence)
        schedule.begin(track.stamp)
        self._predict_until(track.stamp)
        if self.estimate and self.estimate.stamp - track.stamp > _lag(self.settings):
            self._answer_paused(before, track.stamp, self.estimate.stamp, schedule.period)
        return None

    def discard(self, reading: Reading, reason: str, detail: str, fused: bool = False) -> None:
        """Count a reading as dropped."""
        name = self._names[reading.order]
        if fused and not self.counts[name].fused:
            return  # It failed in the filter, and is counted there.
        self.counts[name].fused -= fused
        self._ledger.drop(name, reason, detail)

    def reinstate(self, reading: Reading, reason: str) -> None:
        """Take back a `discard`."""
        self._ledger.undrop(self._names[reading.order], reason)

    def restart(self, cause: str, seconds: float) -> None:
        """Start the track again. A state that was set outlives this, until it has been used."""
        old, initial = self._history.track, self.settings.initial
        if cause == "gap" and old.stamp is not None:
            self._predict_until(old.stamp + self._timeline.gap_limit)
        if self._set and (not self._history.count or cause == "false_start"):
            track = self._set
        elif cause == "gap":
            track = self._fusion.start()
        else:
            track, self._set = self._fusion.start(initial.point, initial.stddev), None
        if cause == "gap" and old.inertial and track.inertial:
            track = track._replace(inertial=track.inertial._replace(bias=old.inertial.bias))
        if seconds or cause != "false_start":
            self._ledger.reset(cause, _RESTARTS[cause].format(seconds))
        self._begin(track)

    def save(self) -> None:
        """Remember the track as it is."""
        self._saved = self._history.copy()

    def restore(self) -> None:
        """Go back to the saved track."""
        self._history = self._saved
        if self._schedule:
            self._schedule.stop()
        track = self._history.track
        self.estimate = self._stamped(track, track.stamp or 0, False, None) if track.point else None

    def has_fused(self, reading: Reading) -> bool:
        """Whether this same message is among the recent ones."""
        return reading in self._history

    def _report(self, name: str, track: Track) -> bool:
        """Account for a reading's unusual outcome. False if it was not fused."""
        if track.outcome in ("surprising", "disturbed"):
            self.counts[name].surprising += 1
        elif track.outcome == "lockout":
            self._ledger.reset("lockout", "too many measurements in a row were taken for outliers")
        else:
            self._ledger.drop(name, "filter_error", track.outcome.removeprefix("error: "))
            return False
        return True

    def _predict_until(self, end: int) -> None:
        track = self._history.track
        for stamp in self._schedule.take(end) if self._schedule else ():
            if stamp == track.stamp:
                self._emit(track, stamp, False, track.log_evidence)
            elif track.point:
                self._emit(self._fusion.predict(track, stamp), stamp, True, None)

    def _answer_paused(self, before: int | None, stamp: int, reached: int, period: int) -> None:
        """The input paused while the clock ran on, so predictions are ahead of the stamps.

        Output stamps never go back, so they wait there while the estimates follow the input.
        """
        if before is None or stamp // period > before // period:
            self._emit(self._fusion.predict(self._history.track, reached), reached, True, None)
            text = "the stamps run slower than the clock; to replay a bag, set use_sim_time"
            self._ledger.warn("paused", text)

    def _emit(self, track: Track, stamp: int, predicted: bool, evidence: float | None) -> None:
        self.estimate = estimate = self._stamped(track, stamp, predicted, evidence)
        self._output.append(estimate)

    def _stamped(
        self, track: Track, stamp: int, predicted: bool, evidence: float | None
    ) -> StampedEstimate:
        point, last, frames = track.point or (), self.estimate, self._frames
        # The filter keeps its own sign, but not through a replay or a new start.
        if self._is_symmetric and last and sum(map(operator.mul, point, last.point)) < 0.0:
            point = tuple([-value for value in point])
        state, belief = self.settings.state, track.belief
        return StampedEstimate(
            stamp, frames.reported, frames.body, state, point, predicted, belief, evidence
        )


def _lag(settings: Settings) -> int:
    return round(settings.time.max_lag * SECOND)
