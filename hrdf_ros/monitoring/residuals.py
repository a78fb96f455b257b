"""How far a sensor's raw vectors are from where the estimates have them.

An average that a faulty gyro has turned agrees with the belief, so its innovations show little.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.trace import RADIUS, STATE, Trace, bin_means
from hrdf_ros.sphere import tuples
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.quaternion import rotate
from hrdf_ros.sphere.tuples import Floats

GRAVITY = 9.80665
_STEP = 0.25  # s over which noise and vibration average out


class Residuals:
    """Those of the last seconds, each the mean over a quarter of one.

    Args:
        trace: An accelerometer's or a magnetometer's.
        is_compass: Whether it tells the heading alone.
        values: In the place of its bins' own.

    Attributes:
        times: When.
        lengths: Of the vectors.
        along: Their part along the expected direction; for a compass, along the vertical.
        angles: From the expected direction; for a compass, in heading.
        radii: The filter's own.
    """

    def __init__(self, trace: Trace, is_compass: bool, values: Array | None = None) -> None:
        self.trace, self.is_compass = trace, is_compass
        bins, reference = trace.bins, trace.sensor.reference
        values = bins.values if values is None else values
        points, columns = bins.beliefs[:, STATE], np.empty((len(bins), 7))
        columns[:, 0], columns[:, 1] = bins.times, bins.beliefs[:, RADIUS]
        columns[:, 2] = np.sqrt(np.einsum("ij,ij->i", values, values))
        points = points / (np.sqrt(np.einsum("ij,ij->i", points, points))[:, None] + 1e-300)
        if reference:
            values, points = rotate(points, values), np.array([reference])
        along = (values * points).sum(axis=1)
        columns[:, 3] = np.abs(along) if trace.state == "axis" else along
        columns[:, 4:] = values - along[:, None] * points
        means = bin_means(columns, bins.times, _STEP)
        self.times, self.lengths, self.along = means[:, 0], means[:, 2], means[:, 3]
        self.radii, across = means[:, 1] * (2.0 if reference else 1.0), means[:, 4:]
        if is_compass:
            self.angles = np.arctan2(np.hypot(across[:, 0], across[:, 1]), self.along)
            self.along = across[:, 2]
        else:
            self.angles = np.arctan2(np.sqrt(np.einsum("ij,ij->i", across, across)), self.along)

    def last(self, seconds: float) -> slice:
        """The entries of the last seconds."""
        return slice(int(self.times.searchsorted(self.times[-1] - seconds)), None)

    def worst(self) -> float:
        """An angle that the residual may reach before the next look."""
        return 1.3 * float(self.angles[self.last(4.0)].max())


def angle_off(trace: Trace, is_compass: bool, point: Floats) -> float:
    """The residual of the newest sight alone."""
    value, reference = trace.observation.value or point, trace.sensor.reference
    if reference:
        value, point = tuples.rotate(point, value), reference
    if is_compass:
        value = value[0], value[1], 0.0
    return math.atan2(math.hypot(*tuples.cross(value, point)), tuples.dot(value, point))
