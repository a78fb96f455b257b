"""What the filter had of an IMU a few times a second, which is all that hindsight needs."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.inertial.average import Averaged
from hrdf_ros.inertial.gyro import ACCELEROMETER, FREE_AXIS, GYRO, Gyro, turning
from hrdf_ros.sensors.model import Memory
from hrdf_ros.sphere.tuples import (
    IDENTITY,
    UP,
    Floats,
    aligning,
    conjugate,
    multiply,
    rotate,
    rotation_covariance,
)

# Fields of `Reckoning` and `Average` in reckoning.h.
SHOWN, _DRIFT = struct.Struct("152x4d").unpack_from, struct.Struct("184x12d").unpack_from
_SUMS = struct.Struct("24x4d").unpack_from


class Knot(NamedTuple):
    """The filter at one stamp.

    Attributes:
        still: The quaternion from the still frame to a world whose z axis is up.
        variances: The estimate's, about each level axis and about the vertical.
        is_assumed: Whether no sensor holds the heading.
        drift: The reckoning's J and c.
        walk: The variance that the gyro's errors add in a second.
        is_broken: Whether a turn has gone unseen since the knot before.
        bias: Its estimate.
        bias_variances: Those of its level part and its vertical part.
        at_rest: What the gyro reads, and the error of that; which is infinite unless it rests.
        felt: The integrals of the acceleration in the still frame, and of its time.
        felt_drift: The mean square of its average's drift that the bias does not explain.
        field: The same integrals for the undisturbed magnetic field.
        field_noise: The density of the error of its direction, in rad·√s.
    """

    stamp: int
    still: Floats
    variances: Floats
    is_assumed: bool
    drift: Floats
    walk: float
    is_broken: bool
    bias: Floats
    bias_variances: Floats
    at_rest: Floats
    felt: Floats
    felt_drift: float
    field: Floats
    field_noise: float


class Imu(NamedTuple):
    """A gyro, the world direction that its accelerometer sees, and its magnetometer's part."""

    gyro: Gyro
    up: Floats
    compass: Averaged | None

    @property
    def upright(self) -> Floats:
        """The quaternion from the world to one whose z axis is up."""
        return aligning(self.up, UP)

    def knot(self, stamp: int, belief: Belief, memory: Memory, last: Knot | None) -> Knot:
        """That of a started belief, after all the readings of its stamp."""
        data, block, _, _, broken, _ = state = memory[GYRO]
        if len(point := belief.point) == 4:
            still = multiply(self.upright, multiply(point, conjugate(SHOWN(data))))
        else:  # Any heading will do that changes slowly.
            still = last.still if last else IDENTITY
            still = multiply(aligning(rotate(still, rotate(SHOWN(data), point)), UP), still)
        felt = field = 0.0, 0.0, 0.0, 0.0
        drift, noise, at_rest = 0.0, math.inf, (0.0, 0.0, 0.0, math.inf)
        if average := memory.get(ACCELEROMETER):
            felt, drift = _SUMS(average[0]), average[-1].drift
        if self.compass and (average := memory.get(self.compass.key)):
            field, noise = _SUMS(average[0]), self.compass.density(average[-1].drift)
        if block.rest.stddev:
            at_rest = *np.add(block.rest.reading, self.gyro.given).tolist(), block.rest.stddev
        return Knot(
            stamp,
            still,
            tilt_and_heading(turning(belief, state), self.up),
            bool(memory.get(FREE_AXIS)),
            _DRIFT(data),
            self.gyro.noise(block),
            last is not None and broken > last.stamp,
            block.bias.value,
            (block.bias.level, block.bias.vertical),
            at_rest,
            felt,
            drift,
            field,
            noise,
        )


def tilt_and_heading(belief: Belief, up: Floats) -> tuple[float, float]:
    """The variances about each level axis and about `up`. A direction knows no heading."""
    covariance = belief.estimate.covariance
    if len(covariance) == 3:
        return 0.5 * float(covariance.trace()), math.pi**2
    rows = np.reshape(rotation_covariance(belief.point, covariance.tolist()), (3, 3))
    heading = float(np.dot(up, rows @ up))
    return 0.5 * (float(rows.trace()) - heading), heading
