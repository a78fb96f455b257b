"""One judgement of the recent readings: every check, with the root causes first."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.linear_state import found_noise
from hrdf_ros.monitoring import pairs, physics
from hrdf_ros.monitoring.faults import Fault, Inflation
from hrdf_ros.monitoring.innovations import Innovations
from hrdf_ros.monitoring.residuals import Residuals
from hrdf_ros.monitoring.trace import Trace
from hrdf_ros.monitoring.witness import GyroState, Witness
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.settings.checked import Settings

_EASE = 0.6  # a misfit ends only well below where it begins
_SILENCE = 2.0  # s, or ten of its intervals, after which a sensor's readings are left out
# What shows a fault directly comes before what may only follow from one.
_FIRST = "no_gravity", "no_gyro", "frozen"
_LAST = "outliers", "noise", "astray", "motion"
_BETTERED = ("mounting", "delay"), ("noise", "outliers")  # Early on, each pair looks alike.
_MUTUAL = "clockwise", "polar", "axes"  # Two sensors agree if either is mended.


class Inquiry:
    """The readings, and what the checks remember.

    Attributes:
        traces: Each sensor's.
        gyro: That of the gyro which turns the state, if one does.
    """

    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], gyro_state: GyroState
    ) -> None:
        self._settings, state = settings, settings.state
        self.gyro = Trace(sensors[0], 3, "", True) if sensors[0].has_gyro else None
        self.traces: list[Trace] = []
        self._witnesses: dict[str, Witness] = {}
        for sensor in sensors:
            kind = sensor.settings.type
            size = 4 if kind == "quaternion" and state == "orientation" else 3
            trace = Trace(sensor, size, state, bool(self.gyro) or kind == "imu")
            self.traces.append(trace)
            if self.gyro:
                self._witnesses[trace.name] = Witness(
                    trace, self.gyro, self._witnesses.values(), gyro_state
                )
        self._greeted: set[str] = set()
        self._drift, self._then = 0.0, 0.0
        self._has_heading = False
        self._suspicions: list[Inflation] = []
        self._quarrel = pairs.Quarrel()

    @property
    def is_wary(self) -> bool:
        """Whether a misfit is suspected, for which no cause is sure yet."""
        return bool(self._suspicions)

    def is_averaged(self, trace: Trace) -> bool:
        """Whether the filter takes in its average, and not each reading."""
        return bool(self.gyro) and trace.sensor.is_averaged

    def is_compass(self, trace: Trace) -> bool:
        """Whether it corrects the heading alone."""
        return trace.sensor.is_compass and len(self.traces) > 1

    def clear(self) -> None:
        """Forget the readings."""
        for trace in (*self.traces, *([self.gyro] if self.gyro else [])):
            trace.clear()

    def judge(
        self, origin: int, now: float, belief: Belief, known: Fault | None
    ) -> tuple[list[Fault] | None, list[tuple[str, str]]]:
        """The misfits, or None if there is too little to go by; and remarks with their keys."""
        if self.gyro:
            self.gyro.gather(origin)
        for trace in self.traces:
            trace.gather(origin)
        heard = [trace for trace in self.traces if _is_heard(trace, now)]
        if not heard:
            return None, []
        ease = _EASE if known else 1.0
        found = [physics.frozen(trace) for trace in (*heard, self.gyro) if trace]
        remarks = []
        counted: list[Innovations] = []
        self._suspicions = []
        for trace in heard:
            kind, name = trace.sensor.settings.type, trace.name
            witness = self._witnesses.get(name)
            if kind == "imu" or (kind == "magnetic_field" and witness):
                seen = Residuals(trace, self.is_compass(trace))
                if kind == "imu":
                    found.append(physics.gravity(seen))
                    if name not in self._greeted and trace.bins.span > 1.0:
                        self._greeted.add(name)
                        remarks += [(f"{name}.upside_down", physics.upside_down(trace))]
                        remarks += [(f"{name}.unit", physics.other_unit(seen))]
                elif name not in self._greeted:  # Once it has been sound, a magnet is passing.
                    found.append(strange := physics.field(seen))
                    if not strange:
                        self._greeted.add(name)
                if witness:
                    others = [each for each in heard if each is not trace]
                    is_alone = all(self.is_compass(each) for each in others)
                    found.append(witness.of_residuals(seen, is_alone))
                    self._suspicions += filter(None, [witness.suspicion])
            if not self.is_averaged(trace):
                noise = self._noise(trace, belief)
                counted.append(Innovations(trace, noise, len(heard) == 1, ease))
        found.append(apart := self._quarrel.latest(pairs.disagreement(counted, ease), now))
        if not apart and (lingering := self._quarrel.lingering(counted, now)):
            self._suspicions.append(lingering)
        found += [self._misfit(each, counted) for each in counted]
        self._has_heading = any(each.sensor.settings.type != "imu" for each in heard)
        findings = sorted(filter(None, found), key=lambda each: _rank(each, known))
        if findings and known:
            findings[0] = _following(known, findings)
        return findings, [remark for remark in remarks if remark[1]]

    def doubt(self, findings: list[Fault], now: float) -> Inflation | None:
        """What all of them add to the radius, and so does a misfit that is only suspected."""
        angle = max([each.doubt.angle for each in findings], default=0.0)
        heading = max([each.doubt.heading for each in findings], default=0.0)
        seconds, self._then = abs(now - self._then), now
        if self.gyro and self._settings.state == "orientation":
            if self._has_heading:
                # A tilt that is wrong turns the level part of a steep field by more than itself.
                heading, self._drift = heading + angle, 0.0
            else:
                heading = self._drift = self._drifted(self.gyro, findings, seconds, angle)
        for each in self._suspicions:
            angle, heading = max(angle, each.angle), max(heading, each.heading)
        return Inflation(min(angle, math.pi), min(heading, math.pi)) if angle or heading else None

    def _drifted(self, gyro: Trace, findings: list[Fault], seconds: float, angle: float) -> float:
        """The error that a faulty gyro has left in a heading which nothing corrects."""
        if not (angle and len(gyro.bins)):
            return self._drift
        cause = self._witnesses[gyro.name].cause
        if cause is None or cause.kind not in ("scale", "delay"):
            return math.pi  # Gravity does not show how wrong it is about the vertical.
        bins = gyro.bins.last(seconds if self._drift else math.inf)
        rate = float(np.linalg.norm(bins.values.mean(axis=0)))
        error = abs(float(cause.unknowns[0]) - 1.0) * rate * max(seconds, bins.span)
        return max(self._drift + error, angle)

    def _misfit(self, own: Innovations, counted: list[Innovations]) -> Fault | None:
        finding, trace = own.misfit(self._settings), own.trace
        if finding and finding.cause != "outliers":
            mistakes = (pairs.mistake(own, other.trace) for other in counted if other is not own)
            finding = next(filter(None, mistakes), finding)
        witness = self._witnesses.get(trace.name)
        if witness and trace.sensor.settings.type not in ("imu", "magnetic_field"):
            return witness.of_innovations(finding, float(own.lengths.max()))
        return finding

    def _noise(self, trace: Trace, belief: Belief) -> float:
        """A sensor's variance per axis; of several, their harmonic mean, as the filter takes it."""
        settings, observation = trace.sensor.settings, trace.observation
        order = self.traces.index(trace)
        is_learned = any(belief.space.model.learned[order : order + 1])
        if is_learned and (found := found_noise(belief.arrays, order)):
            return found.stddev**2
        variances = [stddev**2 for stddev in settings.stddev]
        if observation.covariance:
            variances = [row[index] for index, row in enumerate(observation.covariance)]
        if observation.angles and observation.angles[1] is None:
            variances = variances[:1]
        return len(variances) / sum(1.0 / variance for variance in variances)


def _is_heard(trace: Trace, now: float) -> bool:
    rows = trace.rows
    return len(rows) >= 8 and now - rows.times[-1] < max(_SILENCE, 10.0 * rows.span / len(rows))


def _following(known: Fault, findings: list[Fault]) -> Fault:
    """The first of the findings. While a misfit lasts, its cause only gives way to a better one."""
    first, outdated = findings[0], known.outdated
    if all(each[:2] != known[:2] for each in findings):
        is_same = first.sensor == known.sensor
        if known.is_vague or (is_same and (known.cause, first.cause) in _BETTERED):
            outdated |= {known.key}
        elif (is_same and first.is_vague) or (first.cause == known.cause in _MUTUAL):
            return known._replace(doubt=first.doubt)
    return first._replace(outdated=outdated - {first.key})


def _rank(finding: Fault, known: Fault | None) -> tuple[int, bool, bool, float]:
    """Among causes of one rank, a sure one is first; then the known one; and else the greatest."""
    order = (*_FIRST, "", *_LAST)
    rank = order.index(finding.cause if finding.cause in order else "")
    return rank, finding.is_vague, not known or finding[:2] != known[:2], -max(finding.doubt)
