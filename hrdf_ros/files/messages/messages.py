"""Between ROS messages and the tracker's values.

Messages are only filled by attribute, so rclpy's and a bag reader's both serve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import local_frame
from hrdf_ros.tracking.estimates import StampedEstimate

SPHERICAL = "hrdf_interfaces/msg/SphericalMeasurement"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
POINT = "geometry_msgs/msg/PointStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
IMU = "sensor_msgs/msg/Imu"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
ESTIMATE = "hrdf_interfaces/msg/Estimate"

# The message types that each type of sensor reads, the usual one first.
ACCEPTED_TYPES = {
    "spherical": (SPHERICAL,),
    "vector": (VECTOR, MAGNETIC_FIELD, POINT),
    "point": (POINT, POSE, VECTOR),
    "imu": (IMU,),
    "magnetic_field": (MAGNETIC_FIELD, VECTOR),
    "quaternion": (QUATERNION, POSE, IMU),
}

_VECTOR_FIELD = {VECTOR: "vector", POINT: "point", MAGNETIC_FIELD: "magnetic_field"}
# An Imu says that it lacks a part by starting that part's covariance with this.
ABSENT = -1.0


def read_stamp(stamp: Any) -> int:
    """A builtin_interfaces/Time in nanoseconds."""
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def fill_header(header: Any, stamp: int, frame_id: str) -> None:
    """Set a std_msgs/Header from nanoseconds."""
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, 1_000_000_000)
    header.frame_id = frame_id


def fill_measurement(message: Any, message_type: str, measurement: Measurement) -> Any:
    """Fill and return a blank message, so that `decode_measurement` gives the values back."""
    fill_header(message.header, measurement.stamp, measurement.frame_id)
    if message_type == SPHERICAL:
        azimuth, elevation = measurement.angles or (math.nan, math.nan)
        message.azimuth = float(azimuth)
        message.elevation = math.nan if elevation is None else float(elevation)
        if measurement.covariance is not None:
            message.covariance = np.array(measurement.covariance, dtype=np.float64).ravel()
    elif message_type == IMU:
        for field, values in (
            ("orientation", measurement.quaternion),
            ("angular_velocity", measurement.angular_velocity),
            ("linear_acceleration", measurement.vector),
        ):
            fill_coordinates(getattr(message, field), values)
            if values is None:
                setattr(message, f"{field}_covariance", np.array([ABSENT] + [0.0] * 8))
        if measurement.quaternion is not None and measurement.covariance is not None:
            message.orientation_covariance = np.array(measurement.covariance, dtype=np.float64)
    elif message_type == QUATERNION:
        fill_coordinates(message.quaternion, measurement.quaternion)
    elif message_type == POSE:
        fill_coordinates(message.pose.position, measurement.vector)
        fill_coordinates(message.pose.orientation, measurement.quaternion)
    else:
        fill_coordinates(getattr(message, _VECTOR_FIELD[message_type]), measurement.vector)
    return message


def fill_direction(message: Any, estimate: StampedEstimate) -> Any:
    """Fill and return a Vector3Stamped: the direction, or an orientation's x axis."""
    fill_header(message.header, estimate.stamp, estimate.frame_id)
    fill_coordinates(message.vector, estimate.direction)
    return message


def fill_pose(message: Any, estimate: StampedEstimate) -> Any:
    """Fill and return a PoseWithCovarianceStamped at the origin, turned by `attitude`."""
    fill_header(message.header, estimate.stamp, estimate.frame_id)
    fill_coordinates(message.pose.pose.orientation, attitude(estimate))
    covariance = np.zeros((6, 6))
    if len(estimate.point) == 4:
        covariance[3:, 3:] = np.reshape(estimate.covariance, (3, 3))
    else:
        _, east, north = local_frame(estimate.point)
        # A turn about north moves the direction east, and one about west moves it north.
        axes = np.array([north, -east])
        covariance[3:, 3:] = axes.T @ np.reshape(estimate.covariance, (2, 2)) @ axes
    message.pose.covariance = covariance.ravel()
    return message


def attitude(estimate: StampedEstimate) -> Sequence[float]:
    """The estimate as a quaternion; a direction becomes the x axis of a frame without roll."""
    if len(estimate.point) == 4:
        return estimate.point
    sin_yaw, cos_yaw = math.sin(estimate.azimuth / 2), math.cos(estimate.azimuth / 2)
    sin_pitch, cos_pitch = math.sin(-estimate.elevation / 2), math.cos(estimate.elevation / 2)
    return [-sin_yaw * sin_pitch, cos_yaw * sin_pitch, sin_yaw * cos_pitch, cos_yaw * cos_pitch]


def fill_coordinates(field: Any, values: Sequence[float] | None) -> None:
    """Set a vector's, point's or quaternion's x, y, z and w. None leaves them as they are."""
    if values is not None:
        for name, value in zip("xyzw", values, strict=False):
            setattr(field, name, float(value))
