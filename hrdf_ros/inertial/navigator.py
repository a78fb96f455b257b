"""All that the gyro motion model remembers beside the belief, as one immutable value."""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.inertial.bias import Bias, BiasEstimator, Samples
from hrdf_ros.inertial.field import UsualField, follow_field
from hrdf_ros.inertial.reckoning import Average, Gyro
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Sensor, Sight
from hrdf_ros.sphere.tuples import IDENTITY, ZERO, Floats, conjugate, multiply, rotate

# A gyro's errors last about this long in seconds, as far as the filter can tell them from noise.
_ERROR_TIME = 1.0
_LEAST_BLIND_RATE = 0.05  # rad/s that a body at rest may turn at while its gyro is silent
_BROKEN_VARIANCE = 0.02**2  # of an unseen turn that makes the averages before it useless


class Inertial(NamedTuple):
    """The gyro's side of a track.

    Attributes:
        bias: The estimate of its bias.
        gyro: Its dead reckoning, once it has been heard.
        attitude: The attitude in the still frame at which the belief holds.
        averages: Each averaged sensor's vector in the still frame.
        samples: The readings that the bias has yet to take in.
        seconds: The time that they cover.
        fields: What each magnetometer usually reads.
    """

    bias: Bias
    gyro: Gyro | None = None
    attitude: Floats = IDENTITY
    averages: dict[str, Average] = {}  # noqa: RUF012 (replaced, never changed)
    samples: Samples = None
    seconds: float = 0.0
    fields: dict[str, UsualField] = {}  # noqa: RUF012 (likewise)


class Navigator:
    """Steps an `Inertial`."""

    def __init__(self, sensor: Sensor) -> None:
        self._settings = settings = sensor.settings
        self._estimator = BiasEstimator(sensor.to_body(settings.gyro_bias), settings.max_gyro_bias)
        self.start = Inertial(self._estimator.start)

    def advance(
        self, state: Inertial, since: int, stamp: int, sight: Sight | None
    ) -> tuple[Inertial, Floats, float]:
        """The state at a later stamp, the body's turn until then, and that turn's variance."""
        bias, gyro, before, averages, samples, seconds, fields = state
        variance = 0.0
        if gyro is not None:
            rate_variance = bias.variance + (self._settings.gyro_scale_error * bias.speed) ** 2
            variance = rate_variance * _ERROR_TIME * (stamp - since) / SECOND
            if blind := gyro.blind_time(stamp):
                speed = max(bias.speed, math.hypot(*gyro.rate), _LEAST_BLIND_RATE)
                variance += speed * speed * (blind**2 - gyro.blind_time(since) ** 2)
                if (speed * blind) ** 2 > _BROKEN_VARIANCE:
                    averages = {name: each.restart(stamp) for name, each in averages.items()}
        if sight is not None and sight.rate is not None:
            if gyro is None and not len(bias.blocks):
                bias = self._estimator.start  # tf may have given the mounting only now
            (x, y, z), (a, b, c) = sight.rate, bias.value
            rate = x - a, y - b, z - c
            previous, gyro = gyro, gyro.advance(rate, stamp) if gyro else Gyro.start(rate, stamp)
            if previous and stamp > previous.stamp:
                dt = min((stamp - previous.stamp) / SECOND, gyro.hold)
                samples = (dt, sight.rate, sight.value or ZERO, gyro.attitude), samples
                seconds += dt
                if self._estimator.is_due(seconds):
                    gravity = averages.get(self._settings.name)
                    lag = self._settings.averaging_time
                    bias = self._estimator.step(bias, samples, gravity if lag else None, lag)
                    samples, seconds = None, 0.0
        attitude = gyro.attitude_at(stamp, self._settings.gyro_delay) if gyro else before
        state = Inertial(bias, gyro, attitude, averages, samples, seconds, fields)
        return state, multiply(conjugate(before), attitude), variance

    def screen(
        self, state: Inertial, sensor: Sensor, stamp: int, field: Floats, up: Floats
    ) -> tuple[Inertial, bool]:
        """The state after a look at a magnetic field, and whether that is disturbed."""
        name, averages = sensor.settings.name, state.averages
        tolerance = sensor.settings.max_disturbance
        usual = follow_field(state.fields.get(name), field, up, stamp, tolerance)
        if usual.disturbed and name in averages:
            averages = {**averages, name: averages[name]._replace(stamp=stamp)}
        state = state._replace(averages=averages, fields={**state.fields, name: usual})
        return state, bool(usual.disturbed)

    def average(
        self, state: Inertial, sensor: Sensor, stamp: int, vector: Floats
    ) -> tuple[Inertial, Floats | None, float | None]:
        """Add a vector to its sensor's average.

        Returns the state, the average in the body's frame, and its noise in rad. The last two are
        None unless the filter should take it in now.
        """
        settings = sensor.settings
        bias, gyro, attitude, averages, samples, seconds, fields = state
        # The vector is taken to be as old as the gyro's readings.
        still = rotate(gyro.attitude_at(stamp) if gyro else attitude, vector)
        average = averages.get(settings.name) or Average.start(still, stamp)
        if settings.outlier_probability and (average.age or stamp > average.stamp):
            average, still = average.tame(still)
        average = average.add(still, stamp, settings.averaging_time)
        seen, error = None, average.error(settings.stddev[0], settings.averaging_time)
        if error:
            seen, average = rotate(conjugate(attitude), average.value), average._replace(unused=0.0)
        averages = {**averages, settings.name: average}
        return Inertial(bias, gyro, attitude, averages, samples, seconds, fields), seen, error
