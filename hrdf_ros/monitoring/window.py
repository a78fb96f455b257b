"""The recent rows: each observation beside the estimate that followed it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.monitoring.streams import FEWEST_READINGS, Stream
from hrdf_ros.sensors.columns import Indices
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sensors.values import ValueSensor
from hrdf_ros.sphere.geometry import Array

# The columns, as `Row` in screen.h has them. NaN stands for what a row lacks.
TIME, ORDER, FLAGS, NOISE = range(4)
VALUE, RATE = slice(4, 8), slice(8, 11)
EVIDENCE, OUTLIER, NIS, INNOVATION, VARIANCE, RADIUS = 11, 12, 13, slice(14, 17), 17, 18
POINT, COLUMNS = slice(19, 23), 23
# Its flags: one angle alone was measured, or there were several detections.
PARTIAL, SCAN = 1, 2

_SILENCE = 2.0  # s, or ten of its intervals, after which a sensor's readings are left out
_FEWEST_COMPARED = 40  # readings, however slow the sensor is


class Window:
    """A table of rows in the order of their arrival, with times in seconds.

    Attributes:
        now: The time of the newest row.
        sensors: The sensors, in the order that the rows refer to.
        state: What is tracked.
    """

    def __init__(self, rows: Array, sensors: Sequence[Sensor], state: str) -> None:
        self._rows, self.sensors, self.state = rows, sensors, state
        self._times, self._indices = rows[:, TIME].copy(), dict[int, Indices]()
        self.now = float(self._times[-1])

    def is_carried(self, order: int) -> bool:
        """Tell whether a sensor is judged by its raw vectors, as a gyro carries their average."""
        return self.sensors[0].has_gyro and self.sensors[order].is_inertial

    def is_plain(self, order: int | None) -> bool:
        """Tell whether a sensor gives plain numbers, so that only its innovations can be judged."""
        return isinstance(self.sensors[order or 0], ValueSensor)

    def is_heard(self, order: int) -> bool:
        """Tell whether a sensor has enough readings, and has not fallen silent."""
        times = self._times[self._own(order)[-FEWEST_READINGS:]]
        if len(times) < FEWEST_READINGS:
            return False
        return bool(self.now - times[-1] < max(_SILENCE, 1.5 * (times[-1] - times[0])))

    def is_alone(self, order: int) -> bool:
        """Tell whether a sensor is the only one with a reading in the last seconds."""
        others = (self._own(k) for k in range(len(self.sensors)) if k != order)
        return not any(len(own) and self._times[own[-1]] > self.now - _SILENCE for own in others)

    def last(self, order: int | None, count: int, seconds: float = 0.0) -> Array:
        """Return a sensor's last rows by stamp: so many, or those of the last seconds if more.

        The gyro's order is None.
        """
        rows = self._rows[self._last(order, count, self.now - seconds)]
        times = rows[:, TIME]
        return rows[times.argsort(kind="stable")] if (times[1:] < times[:-1]).any() else rows

    def values(self, order: int | None, rows: Array) -> Array:
        """Return the vectors, quaternions or rates of some of a sensor's rows."""
        return rows[:, self._columns(order)]

    def stream(self, order: int | None, since: float) -> Stream | None:
        """Return a sensor's readings from a time on, if there are enough."""
        own = self._last(order, _FEWEST_COMPARED, since)
        values = self._rows[own, self._columns(order)]
        return Stream.of(self.sensors[order or 0], self._times[own], values, self.state == "axis")

    def radii(self, rows: Array) -> Array:
        """Return the filter's own radii as angles. A quaternion moves by half of one."""
        return rows[:, RADIUS] * (2.0 if self.state == "orientation" else 1.0)

    def _columns(self, order: int | None) -> slice:
        if order is None:
            return RATE
        is_turn = self.sensors[order].is_orientation and self.state == "orientation"
        return slice(VALUE.start, VALUE.start + 3 + is_turn)

    def _last(self, order: int | None, count: int, since: float) -> Indices:
        own = self._own(order)
        first = int(self._times[own].searchsorted(since)) if since < self.now else len(own)
        return own[max(min(first, len(own) - count), 0) :]

    def _own(self, order: int | None) -> Indices:
        key = -1 if order is None else order
        if key not in self._indices:
            rows = self._rows
            is_own = rows[:, self._columns(order).start] < math.inf
            if order is not None:
                is_own &= rows[:, ORDER] == order
                if not self.is_carried(order):
                    is_own &= (rows[:, EVIDENCE] < math.inf) & (rows[:, VARIANCE] > 0.0)
            self._indices[key] = np.flatnonzero(is_own)
        return self._indices[key]
