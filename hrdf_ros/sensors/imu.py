"""The sensors of an inertial measurement unit: its gyro and accelerometer, and a magnetometer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.sensors import message_types as types
from hrdf_ros.sensors.columns import Mask
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import rotate

MAX_RATE = 100.0  # rad/s; the widest MEMS gyros end near 70
MAX_ACCELERATION = 2000.0  # m/s^2
MAX_FIELD = 1e12  # in any unit, and still safe to add up
_GRAVITY = 9.81


class Imu(Sensor):
    """An accelerometer, which sees up, with a gyro that may drive the motion."""

    messages = (types.IMU,)
    columns = ("acceleration", "angular_velocity")
    paths = ("vector",)
    parameters = ("position", "gyro_matrix")
    is_inertial = True

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        has_gyro = settings.gyro_sensor == sensor.name
        if sensor.fields.value and has_gyro:
            yield "fields.vector: a gyro is read from a sensor_msgs/Imu alone"
        if not (sensor.use_accelerometer or has_gyro):
            yield "use_accelerometer: nothing else is read from it, as its gyro is not in use"

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of one acceleration that is taken for gravity and noise."""
        # For a = g u + noise, the concentration about a's direction is proportional to |a|.
        factor = math.sqrt(_GRAVITY / max(math.hypot(*observation.value or ()), 1e-6))
        return self._direction_likelihood(observation, self.settings.stddev[0] * factor)

    def _read(self, measurement: Measurement) -> Observation:
        # A length within its range shows that all values are finite, which is the usual case.
        rate = acceleration = None
        mounting, scale, given = self.mounting, self.scale, measurement.angular_velocity
        if self.has_gyro:
            if given is None or len(given) != 3 or not scale * math.hypot(*given) <= MAX_RATE:
                self._checked(given, "angular velocity", 3, True)
                name = self.settings.name
                hint = (
                    "" if self.settings.degrees else f"if that is in degrees, set {name}.degrees; "
                )
                hint += f"for raw counts, hrdf learn finds {name}.gyro_scale"
                raise UnusableError("out_of_range", f"the angular velocity is {given}", hint)
            x, y, z = given
            own = x * scale, y * scale, z * scale
            rate = rotate(mounting, own) if mounting else own
        given = measurement.vector
        if self.settings.use_accelerometer and (given is not None or rate is None):
            if given is None or len(given) != 3 or not 0 < math.hypot(*given) <= MAX_ACCELERATION:
                given = self._checked(given, "acceleration", 3)
                raise UnusableError("out_of_range", f"the acceleration is {given} m/s^2")
            acceleration = rotate(mounting, given) if mounting else tuple(given)
        return Observation(acceleration, None, None, rate)

    def _read_columns(self, fields: Mapping[str, Any]) -> tuple[Mask, dict[str, Any]] | None:
        if not (self.has_gyro and "angular_velocity" in fields):
            return None
        rate = fields["angular_velocity"] * self.scale
        is_sound, found = _is_within(rate, MAX_RATE), {"rates": self.to_body(rate)}
        if self.settings.use_accelerometer and (given := fields.get("vector")) is not None:
            is_sound &= np.isnan(given[0]) | (_is_within(given, MAX_ACCELERATION) & given.any(0))
            found["values"] = self.to_body(given)
        return is_sound, found


class MagneticField(Sensor):
    """A magnetometer, in any unit."""

    messages = (types.MAGNETIC_FIELD, types.VECTOR)
    columns = ("magnetic_field",)
    paths = ("vector",)
    parameters = ("hard_iron", "soft_iron")
    is_inertial = True
    _usual_reference = (0.0, 1.0, 0.0)

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if settings.state == "orientation" and not any(sensor.reference[:2] or (1,)):
            yield "reference: a vertical field gives no heading"
        if sensor.soft_iron and np.linalg.matrix_rank(np.reshape(sensor.soft_iron, (3, 3))) < 3:
            yield "soft_iron: the matrix is singular"

    @property
    def is_compass(self) -> bool:
        """Whether it tells an orientation's heading alone."""
        return self.reference is not None and not self.reference[2]

    def _read(self, measurement: Measurement) -> Observation:
        field: Any = measurement.vector
        if field is None or len(field) != 3 or not 0.0 < math.hypot(*field) <= MAX_FIELD:
            field = self._checked(field, "magnetic field", 3)
            raise UnusableError("out_of_range", f"the magnetic field is {field}")
        return Observation(rotate(self.mounting, field) if self.mounting else tuple(field))

    def _read_columns(self, fields: Mapping[str, Any]) -> tuple[Mask, dict[str, Any]] | None:
        if (field := fields.get("vector")) is None:
            return None
        return _is_within(field, MAX_FIELD) & field.any(axis=0), {"values": self.to_body(field)}


def _is_within(coordinates: Array, limit: float) -> Any:
    """Tell which vectors are clearly shorter than a limit. The others are read one by one."""
    return np.abs(coordinates).sum(axis=0) < limit
