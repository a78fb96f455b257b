"""The inertial model's parameters: those that the settings give, and those that hold for all IMUs.

docs/benchmarks.md says on which recordings the latter were chosen.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.layout import POINT, RADIUS, RATE
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import IDENTITY, UP, ZERO, Floats, aligning, conjugate, multiply, rotate

_NORTH: Floats = (0.0, 1.0, 0.0)
_LIMIT_IN_STDDEVS = 3.0  # of the bias at the start, in `max_gyro_bias`
# An IMU alone shows its offset so faintly that a wider prior would take in the motion instead.
_GREATEST_OFFSET = 0.0035


class Parameters(NamedTuple):
    """The struct of this name in state.h. Errors are standard deviations per axis, in SI units."""

    mounting: Floats = IDENTITY  # from the gyro's frame to the body's
    world: Floats = IDENTITY  # from a world with y north and z up to the user's
    given_bias: Floats = ZERO
    lever_arm: Floats = ZERO  # in the gyro's frame
    range: float = 0.0
    delay: float = 0.0
    lead: float = 0.0
    period: float = 0.195  # between updates

    walk: float = 6e-4  # the gyro's noise, in rad/√s
    rate_noise: float = 0.0  # more of it, for each rad/s
    bias: float = 0.0
    poor_bias: float = 0.1  # the bias that the rival hypothesis allows for
    bias_walk: float = 4e-5  # rad/s/√s
    poor_walk: float = 0.001  # the rival's
    gyro_scale: float = 0.007
    gyro_axes: float = 0.003  # the angle by which an axis is askew
    force_lag: float = 0.004
    field_lag: float = 0.01

    force_noise: float = 0.1  # as a share of gravity, in a mean over `force_time`
    force_time: float = 0.0  # also how long a velocity lasts; zero allows none
    offset: float = 0.0  # as a share of gravity
    offset_time: float = 1.0
    tames: bool = False  # whether wild accelerations are cut down

    # The noise of the velocity is a sum of four parts.
    least_speed: float = 0.01  # The first is constant.
    usual_arm: float = 0.12  # The second is the speed of a turn on an arm of this length,
    usual_speed: float = 0.12  # up to this.
    young_speed: float = 0.5  # The third is for a track that begins in motion,
    young_time: float = 5.0  # and ends after this time.
    speed_memory: float = 3.5  # The fourth, the sway, is the residuals' size over this time.
    travel: float = 1.0  # at the start
    travel_walk: float = 0.012  # m/s/√s
    travel_share: float = 0.14  # more of that, for each m/s of sway
    travel_time: float = 180.0  # in which it fades

    field_noise: float = 0.1  # of its direction, in a mean over `field_time`
    field_time: float = 0.0
    bend: float = 0.0
    bend_time: float = 1.0
    max_disturbance: float = 0.0
    disturbance_time: float = 3.0  # how long a disturbance lasts

    far_worse: float = 3.0  # The rival takes over when its residuals' variance is so much smaller
    patience: float = 20.0  # for this long,
    patience_share: float = 0.12  # or for this share of the track's age.
    settled_tilt: float = 0.02  # the corrections of a wider tilt are to be expected
    trust: float = 0.06  # the share of a settled tilt's variance that the estimate reports
    per_correction: float = 3.2  # the lasting error, for each rad of recent corrections,
    per_offset: float = 0.65  # for each rad of the accelerometer's offset,
    per_travel: float = 0.035  # and for each m/s of travel
    own_error: float = 0.0  # the part of `slow_stddev` that is not estimated
    other_error: float = 0.0  # the lasting error of the other sensors

    dimension: int = 3
    widest: float = math.pi  # of the estimate's radius
    places: Floats = (RADIUS / 8, RATE / 8, POINT / 8)

    @classmethod
    def of(cls, settings: Settings, sensors: Sequence[Sensor]) -> Parameters:
        """Make those of a tracker. Its first sensor is the one whose gyro is used."""
        gyro, mounting = sensors[0].settings, sensors[0].mounting or IDENTITY
        found = cls(
            mounting=mounting,
            given_bias=gyro.gyro_bias,
            range=gyro.gyro_range,
            delay=gyro.gyro_delay,
            lead=settings.output.lead,
            rate_noise=gyro.gyro_scale_error,
            bias=gyro.max_gyro_bias / _LIMIT_IN_STDDEVS,
            dimension=settings.dimension,
            widest=math.pi if settings.state == "direction" else 0.5 * math.pi,
        )
        if settings.motion.model == "gyro":
            found = found._replace(walk=settings.motion.stddev)
        if not gyro.max_gyro_bias:
            found = found._replace(poor_bias=0.0, bias_walk=0.0, poor_walk=0.0)
        others = [each.settings.slow_stddev for each in sensors if is_aiding(each)]
        up, north = UP, _NORTH
        if sensor := next(filter(is_accelerometer, sensors), None):
            own, up = sensor.settings, sensor.reference or UP
            offset = own.slow_stddev if others else min(own.slow_stddev, _GREATEST_OFFSET)
            found = found._replace(
                lever_arm=rotate(conjugate(mounting), own.position or ZERO),
                force_noise=own.stddev[0],
                force_time=own.averaging_time,
                offset=offset,
                own_error=math.sqrt(own.slow_stddev**2 - offset**2),
                offset_time=own.slow_time,
                tames=own.outlier_probability > 0.0,
            )
        if sensor := next(filter(is_magnetometer, sensors), None):
            own, north = sensor.settings, sensor.reference or north
            found = found._replace(
                field_noise=own.stddev[0],
                field_time=own.averaging_time,
                bend=own.slow_stddev,
                bend_time=own.slow_time,
                max_disturbance=own.max_disturbance,
            )
        if others or not found.force_time:  # Its noise levels are then the user's own, and binding.
            found = found._replace(trust=1.0)
        return found._replace(world=_world(up, north), other_error=min(others, default=0.0))

    def packed(self) -> bytes:
        """Return the struct."""
        return np.hstack(self).astype(float).tobytes()


def is_accelerometer(sensor: Sensor) -> bool:
    """Tell whether the model takes a sensor's vectors as accelerations."""
    return sensor.settings.type == "imu" and sensor.settings.use_accelerometer


def is_magnetometer(sensor: Sensor) -> bool:
    """Tell whether the model takes a sensor's vectors as the field that gives the heading."""
    return sensor.settings.type == "magnetic_field" and sensor.reference is not None


def is_aiding(sensor: Sensor) -> bool:
    """Tell whether a sensor is no part of the model, and corrects it through its likelihood."""
    return not (sensor.settings.type == "imu" or is_magnetometer(sensor))


def _world(up: Floats, north: Floats) -> Floats:
    upright = aligning(up, UP)
    x, y, _ = rotate(upright, north)
    half = 0.5 * math.atan2(-x, y)
    return multiply(conjugate(upright), (0.0, 0.0, math.sin(half), math.cos(half)))
