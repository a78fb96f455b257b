"""The two-filter smoother for a gyro with no accelerometer beside it.

Backwards in time, a gyro reads the opposite rate with the opposite bias.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.inertial.gyro import GyroMotion, reported
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.smoothing.two_filters import TwoFilters
from hrdf_ros.tracking.fusion import FilterState
from hrdf_ros.tracking.verdicts import StampedObservation


class GyroFilters(TwoFilters):
    """The two-filter smoother for fusions whose motion is a `GyroMotion`."""

    @property
    def _gyro(self) -> GyroMotion:
        assert self._backward and isinstance(self._backward.models.gyro, GyroMotion)
        return self._backward.models.gyro

    def _reversed(self, observations: Sequence[StampedObservation]) -> Sequence[StampedObservation]:
        stamps = [stamped.stamp for stamped in observations if stamped.observation.rate]
        steps = np.diff(np.unique(stamps))
        self._gyro.reverse(float(np.median(steps)) / SECOND if len(steps) else 0.0)
        return [
            _opposite(stamped) if stamped.observation.rate else stamped for stamped in observations
        ]

    def _joined(self, track: FilterState, later: FilterState | None) -> tuple[Belief, Belief]:
        other, index = later and later.belief, self._gyro.index
        if other and other.started and index is not None:
            other = other.negated(index)
        beliefs = track.belief.bare(), track.belief.smoothed(other)
        return reported(beliefs[0], track.memory), reported(beliefs[1], track.memory)


def _opposite(stamped: StampedObservation) -> StampedObservation:
    x, y, z = stamped.observation.rate or ()
    return stamped._replace(observation=stamped.observation._replace(rate=(-x, -y, -z)))
