"""The tracker: settings and stamped measurements in, estimates out.

It reads stamps and never a clock, so the node and `hrdf filter` give the same estimates.
A measurement passes its `Sensor` (is it sound?), the `Frames` and the `Timeline` (is its stamp
credible?). On the timeline's verdict, the `History` has `Fusion` take it into the filter in stamp
order, and the `OutputBuffer` gives the estimate, widened by the `FaultMonitor`'s inflation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.linear_state import FoundMotion, FoundNoise, found_motion, found_noise
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.monitoring.faults import Fault
from hrdf_ros.monitoring.monitor import FaultMonitor
from hrdf_ros.monitoring.widening import widen
from hrdf_ros.sensors.columns import NOBODY, Measurements, Observations, Steps
from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND, Measurement, UnusableError
from hrdf_ros.sensors.sensor import Sensor, make_sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import TimeSettings
from hrdf_ros.sphere.tuples import Floats, unit
from hrdf_ros.tracking.counters import Counters, Notice
from hrdf_ros.tracking.estimates import Estimates, StampedEstimate
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.history import History
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.motions import MotionModel, make_motion
from hrdf_ros.tracking.output import OPEN_HEADING, OutputBuffer
from hrdf_ros.tracking.timeline import Timeline
from hrdf_ros.tracking.verdicts import (
    Discard,
    Reinstate,
    Restamp,
    Restart,
    Restore,
    Save,
    StampedObservation,
    Verdict,
)

_LOST_AFTER = 5  # failed gates in a row
_SURE = 0.9  # the strongest mode's probability, below which the state is ambiguous
_JITTER = SECOND // 50  # how long a fixed-rate estimate waits for a measurement on its way
_WIDTHS = {"values": 3, "angles": 2, "rates": 3}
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
        counts: What became of each sensor's messages.
        resets: How often the track started again, by cause.
        notices: Lines for the log; see `take_notices`.
        observations: The sound ones among the measurements that were last given to `process`.
    """

    _fusion_class = Fusion

    def __init__(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        # Among equal stamps the gyro goes first: it brings the belief to that time.
        self._names = sorted(settings.sensors, key=lambda name: name != settings.gyro_sensor)
        self._mountings: dict[str, Floats] = {}
        self._counters = counters = Counters(settings.sensors)
        self.counts, self.resets, self.notices = counters.counts, counters.resets, counters.notices
        self._set: tuple[Floats, float] | None = None  # from `set_state`, while it may be needed
        self.observations: list[StampedObservation] = []
        self._pending: list[Verdict] = []  # empty between calls
        self._history: History
        self._saved: History
        self._is_monitored = not settings.has_several_targets
        self._monitor: FaultMonitor | None = None
        self._build(settings, make_motion(settings, noise))
        self._forget()

    def process(self, *measurements: Measurement) -> list[StampedEstimate]:
        """Take in a measurement, and return the estimates that follow.

        That is usually one. It is none if the measurement is dropped, or held until the next ones
        show whether its stamp is true; and several when they do, or under a fixed output rate.

        Several at once give the same as one by one, but sooner: all are judged before any is
        fused, so that each of the two loops stays in the processor's cache.
        """
        self.observations = []
        for measurement in measurements:
            self.counts[measurement.sensor].received += 1
            self._admit(measurement)
        self._catch_up()
        return self._output.take()

    def read(self, measurements: Measurements) -> Observations:
        """Read as many of a block's measurements as need no look at each. Nothing changes."""
        count = len(measurements)
        stamps, order = measurements.stamps.copy(), np.full(count, NOBODY)
        found = {key: np.full((count, width), np.nan) for key, width in _WIDTHS.items()}
        for place, (name, fields) in enumerate(measurements.fields.items()):
            index, sensor = self._sensors[name]
            (own,) = np.nonzero((measurements.sensors == place) & (measurements.rows >= 0))
            rows = measurements.rows[own]
            if read := sensor.read_columns({key: each[rows] for key, each in fields.items()}):
                order[own[read[0]]] = index
                stamps[own] = sensor.undelayed(stamps[own]) if sensor.delay else stamps[own]
                for key, coordinates in read[1].items():
                    found[key][own] = np.transpose(coordinates)
        return Observations(stamps, order, **found)

    def process_block(
        self, block: Observations, frames: Mapping[str, str], most: int
    ) -> Estimates | None:
        """Take in the first rows of a block in one call, with the very results of `process`.

        It stops before any row that needs a decision, and `time.max_lag` before the end, as a late
        measurement may have to go back that far. The rest of the block has to be given next.

        Args:
            block: What `read` gave.
            frames: The `frame_id` of each sensor whose rows have one.
            most: The number of rows to take at most.
        """
        state, newest, accepted = self._history.track, self._timeline.newest, self._frames.accepted
        if not (newest and newest.stamp == state.stamp and self._output.takes_blocks):
            return None
        if any(frame and frame != accepted.get(name) for name, frame in frames.items()):
            return None
        routine = block.take(slice(min(self._timeline.routine_rows(block), most)))
        if not (result := self._fusion.run(state, routine)):
            return None
        is_open, (state, steps) = self._output.awaits_heading(state), result
        if is_open != self._output.awaits_heading(state):  # That row has to go alone.
            return self.process_block(block, frames, len(steps.headers) // 2)
        block = block.take(slice(len(steps.headers)))
        self._timeline.skip(block)
        self._history.skip(state, len(block))
        for order, name in enumerate(self._names):
            self._counters.record_block(name, steps.surprising[block.order == order])
        if self._monitor:
            self._monitor_block(self._monitor, block, steps)
        if is_open:
            widen(steps.headers, OPEN_HEADING)
        return self._output.answer_block(block, steps, np.array(self._sees_the_state)[block.order])

    def _monitor_block(self, monitor: FaultMonitor, block: Observations, steps: Steps) -> None:
        """Show a block to the fault monitor, and inflate its estimates' headers in place."""
        changes = [(0, monitor.inflation, monitor.fault)]
        changes += monitor.see_block(block, steps.headers, steps.log_evidence)
        ends = [*(change[0] for change in changes[1:]), len(block)]
        for (first, inflation, fault), end in zip(changes, ends, strict=True):
            if inflation:
                widen(steps.headers[first:end], inflation)
            if fault:
                own = block.order[first:end] == self.order(fault.sensor)
                self.counts[fault.sensor].inconsistent += int(own.sum())
        self._output.inflation = monitor.inflation

    def tick(self, now: int) -> list[StampedEstimate]:
        """Return the estimates that are due though no message came. `now` is an arrival time."""
        timeline, output = self._timeline, self._output
        self._carry_out(timeline.expire(now))
        if output.period and (newest := timeline.newest):
            silence = now - (newest.stamp if newest.arrival is None else newest.arrival)
            # Past the limit the track is over, or else it is the clock that has jumped.
            if silence <= timeline.gap_limit + 2 * (output.period + _JITTER):
                end = newest.stamp + min(silence - _JITTER, timeline.gap_limit)
                output.predict_until(end, self._history.track, self._fusion)
        return self._output.take()

    def flush(self) -> list[StampedEstimate]:
        """At the end of the input, decide on the measurements that are still held."""
        self._carry_out(self._timeline.flush())
        if self._monitor:
            self._monitor.conclude()
        return self._output.take()

    def predict(self, stamp: int) -> StampedEstimate:
        """Return the estimate for a time, from the measurements up to it. Nothing changes."""
        state = self._predicted(stamp)
        if not state.belief.started:
            raise InputError("there is no estimate at that time yet")
        held = self._history.at(stamp)
        return self._output.estimate(state, stamp, not held or held.stamp != stamp)

    def _predicted(self, stamp: int) -> FilterState:
        state, newest = self._history.at(stamp), self._history.track.stamp
        ahead = 0 if newest is None else stamp - newest
        if state is None or ahead > self._timeline.gap_limit:
            side, limit = ("after", "max_gap") if ahead > 0 else ("before", "max_lag")
            raise InputError(
                f"the time is {abs(ahead) / SECOND:.6g} s {side} the newest measurement, "
                f"past time.{limit}",
                hint="is it on the clock of the measurements' stamps?",
            )
        if state.stamp is None or state.stamp == stamp:
            return state
        return self._fusion.predict(state, stamp)

    def seen(self, measurement: Measurement) -> Floats | None:
        """Return the unit vector or quaternion that a measurement shows, in the body's frame."""
        try:
            value = self._sensors[measurement.sensor][1].read(measurement).value
        except UnusableError:
            return None
        return value and unit(value)

    def sensor(self, name: str) -> Sensor:
        """Return the sensor of a name, with the mounting that is in force."""
        return self._sensors[name][1]

    def order(self, sensor: str) -> int:
        """Return the `StampedObservation.order` of a sensor."""
        return self._sensors[sensor][0]

    def drop(self, sensor: str, reason: str, count: int = 1) -> None:
        """Count messages that never reached the tracker, for one of the `DROP_REASONS`."""
        self.counts[sensor].received += count
        self._counters.drop(sensor, reason, count=count)

    def take_notices(self) -> list[Notice]:
        """Return the lines for the log since the last call."""
        notices = self.notices.copy()
        self.notices.clear()
        return notices

    def reset(self) -> None:
        """Start as a new tracker would, but keep the counts."""
        self._carry_out(self._timeline.write_off())
        self._counters.reset("request")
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
        self._set = tuple(point), min(stddev, 100.0)
        newest = self._timeline.newest
        track = self._fusion.restart(self._history.track, "request", *self._set)
        self._history = History(track, self.settings.time.max_lag, newest and newest.stamp)
        self._saved = History(track, self.settings.time.max_lag)
        stamp = self.estimate.stamp if self.estimate else newest.stamp if newest else 0
        self._restart_monitor()
        self._output.show(track, stamp)

    def stop_monitoring(self) -> None:
        """From now on, leave the radius as the model has it, whether or not that fits."""
        self._is_monitored, self._monitor, self._output.inflation = False, None, None

    def do_without(self, sensors: frozenset[str]) -> None:
        """Name the sensors that the input lacks, so that no heading is awaited from them."""
        self._output.absent = sensors

    def set_mounting(self, sensor: str, quaternion: Sequence[float]) -> None:
        """Give the rotation from a sensor's frame to the body's, for `mounting_from_tf`."""
        self._mountings[sensor] = unit(tuple(quaternion))
        self._build(self.settings, self._motion)
        self._restart_monitor()

    def reconfigure(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        """Go on under settings that `Settings.keeps_track` allows. An error changes nothing."""
        old = self.settings
        self._build(settings, make_motion(settings, noise))
        self._output.configure(settings)
        self._timeline.configure(self._time_settings())
        self._history.keep(settings.time.max_lag)
        if (old.motion, old.sensor) != (settings.motion, settings.sensor):
            self._restart_monitor()

    @property
    def estimate(self) -> StampedEstimate | None:
        """The newest estimate of this track, if there is one."""
        return self._output.newest

    @property
    def health(self) -> str:
        """One of "waiting", "tracking", "ambiguous", "inconsistent" and "lost"."""
        track = self._history.track
        if not track.belief.started:
            return "waiting"
        if track.gate_failures >= _LOST_AFTER:
            return "lost"
        if self.fault:
            return "inconsistent"
        return "tracking" if track.belief.estimate.probability >= _SURE else "ambiguous"

    @property
    def fault(self) -> Fault | None:
        """Why the measurements do not fit the model, while they do not."""
        return self._monitor.fault if self._monitor else None

    @property
    def gyro_bias(self) -> Floats | None:
        """The estimate in rad/s, in the gyro's frame as `gyro_bias` takes it; None without one."""
        gyro, track = self._fusion.models.gyro, self._history.track
        return gyro.bias(track.belief, track.memory) if gyro else None

    @property
    def found_motion(self) -> FoundMotion | None:
        """What `auto` has found of the motion, if it is in use and has."""
        belief = self._history.track.belief
        return found_motion(belief.space, belief.arrays)

    def found_noise(self, sensor: str) -> FoundNoise | None:
        """Return what has been found of a sensor's noise, if it is learned and has been heard."""
        order, belief = self._sensors[sensor][0], self._history.track.belief
        is_learned = any(belief.space.model.learned[order : order + 1])
        found = found_noise(belief.arrays, order) if is_learned else None
        unit = self.settings.sensor[sensor].baseline or 1.0  # that of its `stddev`
        return found._replace(stddev=unit * found.stddev) if found else None

    def found_gain(self, sensor: str) -> float | None:
        """Return the gain that has been found of a spectrum, unless it is set."""
        _, activity = self._history.track.memory.get(f"{sensor}.activity", (0, None))
        return activity.gain if activity and not self.settings.sensor[sensor].gain else None

    def _build(self, settings: Settings, motion: MotionModel) -> None:
        gyro = settings.gyro_sensor
        sensors = [
            make_sensor(
                settings.sensor[name], settings.state, name == gyro, self._mountings.get(name)
            )
            for name in self._names
        ]
        self._fusion = self._fusion_class(settings, Models(settings, motion, sensors))
        self._sensors = dict(zip(self._names, enumerate(sensors), strict=True))
        self._sees_the_state = [
            not (each.settings.azimuth_only or each.reference) for each in sensors
        ]
        self.settings, self._motion = settings, motion

    def _forget(self) -> None:
        self._frames = Frames(self.settings)
        self._output = self._new_output()
        self._timeline = Timeline(self._time_settings())
        self._set = None
        self._restart_monitor()
        self._begin(self._fusion.start(self.settings.initial.point, self.settings.initial.stddev))

    def _restart_monitor(self) -> None:
        if self._is_monitored:
            sensors = [sensor for _, sensor in self._sensors.values()]
            self._monitor = FaultMonitor(self.settings, sensors, self._counters.warn)
            self._output.inflation = None

    def _new_output(self) -> OutputBuffer:
        return OutputBuffer(self.settings, self._frames, self._counters)

    def _time_settings(self) -> TimeSettings:
        return self.settings.time

    def _begin(self, track: FilterState) -> None:
        self._resume(History(track, self.settings.time.max_lag))

    def _resume(self, history: History) -> None:
        self._history = history
        self._output.restart()
        if self._monitor:
            self._monitor.interrupt()

    def _admit(self, measurement: Measurement) -> None:
        name, stamp, arrival = measurement.sensor, measurement.stamp, measurement.arrival
        order, sensor = self._sensors[name]
        try:
            observation = sensor.read(measurement)
            if sensor.lacks_mounting:
                raise UnusableError("no_transform", f"tf has not given {measurement.frame_id!r}")
            if (frame := measurement.frame_id) and frame != self._frames.accepted.get(name):
                self._catch_up()  # It may rename the estimates' frame.
                if warning := self._frames.check(measurement):
                    self._counters.warn(f"{name}.frame", warning)
        except UnusableError as error:
            self._catch_up()
            self._counters.drop(name, error.reason, str(error))
            if outvoted := self._frames.outvote(name):
                self._change_frame(name, *outvoted)
            return
        if stamp == 0 and arrival is not None and not self._timeline.takes_zero(order, arrival):
            stamped = StampedObservation(arrival, order, observation, arrival, True)
        else:
            stamped = StampedObservation(stamp, order, observation, arrival)
        if sensor.delay:
            stamped = stamped._replace(stamp=sensor.undelayed(stamped.stamp))
        self.observations.append(stamped)
        self._pending += self._timeline.admit(stamped)

    def _catch_up(self) -> None:
        verdicts, self._pending = self._pending, []
        self._carry_out(verdicts)

    def _change_frame(self, name: str, wrong: int, measurements: list[Measurement]) -> None:
        """A sensor's first messages were in the wrong frame, and not those dropped since."""
        self._counters.undrop(name, "wrong_frame", len(measurements))
        # A track that the wrong ones began is begun again; an older one outweighs them.
        if 0 < self._history.count <= wrong:
            detail = f"the messages after it are in {measurements[0].frame_id!r}"
            wrong = min(wrong, self.counts[name].fused)
            self.counts[name].fused -= wrong
            self._counters.drop(name, "wrong_frame", detail, wrong)
            self._carry_out(self._timeline.write_off())
            self._timeline = Timeline(self._time_settings())
            self._restart("false_start", 0.0, 0)
        for measurement in measurements:
            self._admit(measurement)

    def _carry_out(self, verdicts: list[Verdict]) -> None:
        for verdict in verdicts:
            match verdict:
                case StampedObservation():
                    self._fuse(verdict)
                case Restamp(stamped):
                    self._history.add(stamped, self._fusion)
                    self.counts[self._names[stamped.order]].unstamped -= 1
                case Discard(stamped, reason, detail, fused):
                    self._counters.discard(self._names[stamped.order], reason, detail, fused)
                case Reinstate(stamped, reason):
                    self._counters.undrop(self._names[stamped.order], reason)
                case Restart():
                    self._restart(*verdict)
                case Save():
                    self._saved = self._history.copy()
                case Restore():
                    self._restore()

    def _restore(self) -> None:
        self._resume(self._saved)

    def _fuse(self, stamped: StampedObservation) -> None:
        """Put an observation into the filter, count it, and answer it."""
        history, output, name = self._history, self._output, self._names[stamped.order]
        before = history.track.stamp
        if output.period:
            output.predict_until(stamped.stamp - 1, history.track, self._fusion)
        own = history.add(stamped, self._fusion)
        if own is None:
            self._counters.drop(name, "late", "it is older than the history that is kept")
        elif self._counters.record(name, stamped, before, own.outcome):
            if stamped.stamp == history.track.stamp and self._sees_the_state[stamped.order]:
                output.seen = stamped
            if monitor := self._monitor:
                monitor.see(
                    stamped.stamp, stamped.order, stamped.observation, own.belief, own.log_evidence
                )
                output.inflation = monitor.inflation
                if monitor.fault and monitor.fault.sensor == name:
                    self.counts[name].inconsistent += 1
            output.answer(history.track, before, own.log_evidence, self._fusion)

    def _restart(self, cause: str, seconds: float, outlived: int) -> None:
        """Start the track again. A state that was set outlives this, until it has been used."""
        old, fusion, initial = self._history.track, self._fusion, self.settings.initial
        if cause == "gap" and old.stamp is not None:
            self._output.predict_until(old.stamp + outlived, old, fusion)
        if self._set and (not self._history.count or cause == "false_start"):
            point, stddev = self._set
        elif cause == "gap":
            point, stddev = (), 0.0
        else:
            point, stddev, self._set = initial.point, initial.stddev, None
        if seconds or cause != "false_start":
            self._counters.reset(cause, _RESTARTS[cause].format(seconds))
        is_gap = cause == "gap"
        if not is_gap:
            self._restart_monitor()
        self._begin(
            fusion.restart(old, cause, point, stddev) if is_gap else fusion.start(point, stddev)
        )
