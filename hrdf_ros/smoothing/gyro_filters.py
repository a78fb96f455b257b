"""The two-filter smoother for a gyro, with any sensors beside it.

Backwards in time, a gyro reads the opposite rate with the opposite bias.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.state import Transition
from hrdf_ros.inertial.gyro import FREE_AXIS, GYRO, Gyro, turning
from hrdf_ros.inertial.knots import tilt_and_heading
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.smoothing.two_filters import TwoFilters
from hrdf_ros.sphere.tuples import Floats, aligning, conjugate, rotate, unit
from hrdf_ros.tracking.fusion import FilterState
from hrdf_ros.tracking.verdicts import StampedObservation


class GyroFilters(TwoFilters):
    """The same, for two fusions that have a gyro each."""

    @property
    def _gyro(self) -> Gyro:
        assert self._backward and self._backward.models.gyro
        return self._backward.models.gyro

    def _reversed(self, readings: Sequence[StampedObservation]) -> Sequence[StampedObservation]:
        stamps = [reading.stamp for reading in readings if reading.observation.rate]
        steps = np.diff(np.unique(stamps))
        self._gyro.reverse(float(np.median(steps)) / SECOND if len(steps) else 0.0)
        return [_opposite(reading) if reading.observation.rate else reading for reading in readings]

    def _joined(self, track: FilterState, later: FilterState | None) -> tuple[Belief, Belief]:
        filtered = smoothed = track.belief.bare()
        state = given = track.memory.get(GYRO)
        if later and later.belief.started and filtered.started:
            # A heading that is only assumed must not be joined with another.
            if up := later.memory.get(FREE_AXIS):
                smoothed = _tilted(filtered, later.belief, up)
            elif track.memory.get(FREE_AXIS):
                smoothed = later.belief.bare()
                given = state and (*state[:5], later.memory.get(GYRO, state)[5])
            else:
                slot = self._gyro.slot
                other = later.belief if slot is None else later.belief.negated(slot)
                smoothed = track.belief.smoothed(other)
        if not (state and given):
            return filtered, smoothed
        return turning(filtered, state), turning(smoothed, given)


def _opposite(reading: StampedObservation) -> StampedObservation:
    x, y, z = reading.observation.rate or ()
    return reading._replace(observation=reading.observation._replace(rate=(-x, -y, -z)))


def _tilted(belief: Belief, other: Belief, up: Floats) -> Belief:
    """Turned towards the other's tilt, by their variances. It keeps its heading and its width."""
    own, its = (rotate(conjugate(each.point), up) for each in (belief, other))
    a, b = (tilt_and_heading(each, up)[0] for each in (belief, other))
    mean = unit(tuple([b * x + a * y for x, y in zip(own, its, strict=True)]))
    return belief.step(Transition(turn=aligning(mean, own)), 0.0)
