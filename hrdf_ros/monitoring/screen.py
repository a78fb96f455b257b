"""Running statistics of every row, which tell when a test is worth its cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.monitoring import _native
from hrdf_ros.monitoring.error_model import QUICK
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sphere.geometry import Array

STRIDE = 8  # rows from one look at the statistics to the next

# The columns of `Screen` in screen.h.
_SETUP, _LIMITS, _PEAKS, _COLUMNS = slice(0, 9), slice(9, 13), slice(13, 17), 42
# The statistics that a sound sensor seldom passes: the angle from the estimate beyond a share of
# its radius; the mean NIS, the change in a field, or the rate; and the repeats of value and rate.
_OF_INNOVATIONS, _OF_FIELD = (0.0, 4.5, 15.0, 15.0), (0.005, 0.03, 15.0, 15.0)
_OF_VECTOR = (0.003, QUICK, 15.0, 15.0)
_PUSHED = 0.4  # radians that are let pass for each relative change in the square of an acceleration
# News is so many times the highest value of late, which halves in so many seconds.
_NEWS, _NEWS_IN_FAULT = (1.5, 120.0), (1.2, 4.0)


class Screen:
    """Each sensor's running statistics, and the limits past which they are news.

    Attributes:
        deadline: The time at which a test is due without news.
    """

    def __init__(self, sensors: Sequence[Sensor], state: str) -> None:
        self.deadline = -math.inf
        self._table = np.zeros((len(sensors), _COLUMNS))
        is_turn, usual = state == "orientation", []
        for row, sensor in zip(self._table, sensors, strict=True):
            is_vector = sensors[0].has_gyro and sensor.is_inertial
            allowance = (0.5 if is_vector else 0.3) * (1 + is_turn) * has_heading(sensors, state)
            flags = is_vector, is_compass(sensor, sensors), len(sensors) == 1, is_turn
            row[_SETUP] = *flags, allowance, _PUSHED, *(sensor.reference or (0.0, 0.0, 0.0))
            usual.append((_OF_FIELD if flags[1] else _OF_VECTOR) if is_vector else _OF_INNOVATIONS)
        if not has_heading(
            sensors, state
        ):  # The radius is the heading's, and says nothing of tilt.
            usual = [(0.015, *each[1:]) for each in usual]
        self._usual, self._highest = np.array(usual), np.zeros((len(sensors), 4))
        self._table[:, _LIMITS] = self._usual

    def take(self, rows: Array) -> int:
        """Take in whole strides until a test is due, and return how many rows that took, or 0."""
        return _native.screen(rows, self._table, STRIDE, self.deadline)

    @property
    def is_unusual(self) -> bool:
        """Whether an angle, a NIS or a field has been unusual since the last test."""
        return bool((self._table[:, _PEAKS] > self._usual)[:, :2].any())

    @property
    def has_news(self) -> bool:
        """Whether one of those has passed its limit since the last test."""
        return bool((self._table[:, _PEAKS] > self._table[:, _LIMITS])[:, :2].any())

    def tested(self, seconds: float, has_fault: bool) -> None:
        """Set the limits above what a test, so long after the one before, has now seen."""
        factor, half_life = _NEWS_IN_FAULT if has_fault else _NEWS
        faded = self._highest * 0.5 ** (seconds / half_life)
        self._highest = np.maximum(faded, self._table[:, _PEAKS])
        self._table[:, _LIMITS] = np.maximum(factor * self._highest, self._usual)
        self._table[:, _PEAKS] = 0.0


def is_compass(sensor: Sensor, sensors: Sequence[Sensor]) -> bool:
    """Tell whether a sensor corrects the heading alone."""
    return sensor.is_compass and len(sensors) > 1


def has_heading(sensors: Sequence[Sensor], state: str) -> bool:
    """Tell whether the sensors see all of the state. Gravity leaves a heading open."""
    return state != "orientation" or any(each.settings.type != "imu" for each in sensors)
