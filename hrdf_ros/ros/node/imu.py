"""An IMU's messages with the orientation filled in, as REP 145 describes ``imu/data``."""

from __future__ import annotations

import math

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from hrdf_ros.files.messages.messages import fill_coordinates
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import IDENTITY, conjugate, multiply, rotate
from hrdf_ros.tracking.tracker import Tracker


def oriented_imu(settings: Settings) -> str | None:
    """Return the sensor whose messages go out again with the orientation, if there is one."""
    imus = (name for name, sensor in settings.sensor.items() if sensor.type == "imu")
    return next(imus, None) if settings.state == "orientation" else None


def oriented(data: bytes, measurement: Measurement, sensor: Sensor, tracker: Tracker) -> Imu:
    """Return a message that was just fused, with the orientation of its own frame at its stamp."""
    estimate = tracker.predict(sensor.undelayed(measurement.stamp or measurement.arrival or 0))
    message, mounting = deserialize_message(data, Imu), sensor.mounting or IDENTITY
    fill_coordinates(message.orientation, multiply(estimate.point, mounting))
    # It is about the world's axes, and so the same for every frame on the body.
    message.orientation_covariance[:] = estimate.covariance
    observation = sensor.read(measurement)
    for name, raw, in_body in (
        ("angular_velocity", measurement.angular_velocity, observation.rate),
        ("linear_acceleration", measurement.vector, observation.value),
    ):
        values = in_body and rotate(conjugate(mounting), in_body)
        if raw and values and math.dist(raw, values) > 1e-9:  # The settings mend units or axes.
            fill_coordinates(getattr(message, name), values)
            getattr(message, f"{name}_covariance")[:] = 0.0  # which stands for unknown
    return message
