"""Between ROS messages and the tracker's values.

Messages are only filled by attribute, so rclpy's and a bag reader's both serve.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.sensors.message_types import IMU as IMU
from hrdf_ros.sensors.message_types import MAGNETIC_FIELD as MAGNETIC_FIELD
from hrdf_ros.sensors.message_types import NUMBER_LISTS, NUMBERS, OTHER_POSES
from hrdf_ros.sensors.message_types import ODOMETRY as ODOMETRY
from hrdf_ros.sensors.message_types import POINT as POINT
from hrdf_ros.sensors.message_types import POSE as POSE
from hrdf_ros.sensors.message_types import POSE_WITH_COVARIANCE as POSE_WITH_COVARIANCE
from hrdf_ros.sensors.message_types import POSES as POSES
from hrdf_ros.sensors.message_types import QUATERNION as QUATERNION
from hrdf_ros.sensors.message_types import SCAN as SCAN
from hrdf_ros.sensors.message_types import SPHERICAL as SPHERICAL
from hrdf_ros.sensors.message_types import TRANSFORM as TRANSFORM
from hrdf_ros.sensors.message_types import VECTOR as VECTOR
from hrdf_ros.sphere.geometry import local_frame
from hrdf_ros.tracking.estimates import StampedEstimate

TF = "tf2_msgs/msg/TFMessage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
ESTIMATE = "hrdf_interfaces/msg/Estimate"
TRACKS = "hrdf_interfaces/msg/TrackArray"

# The type of sensor that a message is taken for where no config says.
SENSOR_TYPES = {
    **dict.fromkeys((SPHERICAL, SCAN), "spherical"),
    VECTOR: "vector",
    POINT: "point",
    MAGNETIC_FIELD: "magnetic_field",
    IMU: "imu",
    **dict.fromkeys((QUATERNION, POSE, *OTHER_POSES), "quaternion"),
}

UNCERTAIN_POSES = (POSE_WITH_COVARIANCE, ODOMETRY)
# Where each standard message keeps a vector and a quaternion.
PARTS = {
    VECTOR: ("vector", ""),
    POINT: ("point", ""),
    MAGNETIC_FIELD: ("magnetic_field", ""),
    QUATERNION: ("", "quaternion"),
    IMU: ("linear_acceleration", "orientation"),
    POSE: ("pose.position", "pose.orientation"),
    POSES: ("poses[].position", "poses[].orientation"),
    TRANSFORM: ("transform.translation", "transform.rotation"),
    **dict.fromkeys(UNCERTAIN_POSES, ("pose.pose.position", "pose.pose.orientation")),
}
# A pose's covariance is 6 x 6: the position, and then the turns about the fixed axes (REP 103).
POSITION = [6 * row + column for row in range(3) for column in range(3)]
TURN = [21 + entry for entry in POSITION]
# An Imu says that it lacks a part by starting that part's covariance with this.
ABSENT = -1.0


def read_stamp(stamp: Any) -> int:
    """Return a builtin_interfaces/Time in nanoseconds."""
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def fill_header(header: Any, stamp: int, frame_id: str) -> None:
    """Set a std_msgs/Header from nanoseconds."""
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, 1_000_000_000)
    header.frame_id = frame_id


def fill_measurement(
    message: Any,
    message_type: str,
    measurement: Measurement,
    blank: Callable[[str], Any] | None = None,
) -> Any:
    """Fill and return a blank message, so that a `Decoder` gives the values back.

    A scan needs `blank`, which makes a message of a type's name.
    """
    if message_type in (*NUMBERS, *NUMBER_LISTS):  # These have no header.
        given = (measurement.angles or ())[:1] if measurement.values is None else measurement.values
        values = np.array(given, dtype=float)
        if message_type in NUMBERS:
            message.data = float(values[0]) if len(values) else math.nan
        else:
            values = values.astype("f" if "32" in message_type else "d")
            is_array = isinstance(message.data, np.ndarray)  # as a bag's; rclpy's is not
            message.data = values if is_array else values.tolist()
        return message
    fill_header(message.header, measurement.stamp, measurement.frame_id)
    if message_type in (SCAN, POSES):
        assert blank
        _fill_scan(message, message_type, measurement, blank)
    elif message_type == SPHERICAL:
        _fill_angles(message, measurement)
    else:
        _fill_parts(message, message_type, measurement)
    return message


def _fill_parts(message: Any, message_type: str, measurement: Measurement) -> None:
    paths = PARTS[message_type]
    for path, values in zip(paths, (measurement.vector, measurement.quaternion), strict=True):
        if path:
            fill_coordinates(attrgetter(path)(message), values)
    if hasattr(message, "child_frame_id"):
        message.child_frame_id = measurement.child_frame_id
    if message_type == IMU:
        fill_coordinates(message.angular_velocity, measurement.angular_velocity)
        message.orientation_covariance[:] = (
            measurement.quaternion and measurement.covariance
        ) or 0.0
        parts = measurement.vector, measurement.quaternion, measurement.angular_velocity
        for path, values in zip((*paths, "angular_velocity"), parts, strict=True):
            if values is None:
                getattr(message, f"{path}_covariance")[0] = ABSENT
    elif message_type in UNCERTAIN_POSES and measurement.covariance:
        message.pose.covariance[POSITION if measurement.vector else TURN] = measurement.covariance


def _fill_scan(
    message: Any, message_type: str, measurement: Measurement, blank: Callable[[str], Any]
) -> None:
    scan = measurement.scan
    if scan is None:
        scan = (Detection(measurement.angles, measurement.vector, measurement.quaternion),)
    if message_type == POSES:
        message.poses = [_fill_pose(blank("geometry_msgs/msg/Pose"), each) for each in scan]
        return
    detections = []
    for each in scan:
        detection = blank("hrdf_interfaces/msg/SphericalDetection")
        if each.vector:
            x, y, z = each.vector
            if not (x or y or z):
                continue
            angles = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
            each = each._replace(angles=angles, covariance=None)
        _fill_angles(detection, each)
        detection.score = float(each.score or 0.0)
        detection.id = "" if each.id is None else str(each.id)
        detections.append(detection)
    message.detections = detections


def _fill_angles(message: Any, values: Measurement | Detection) -> None:
    azimuth, elevation = values.angles or (math.nan, math.nan)
    message.azimuth = float(azimuth)
    message.elevation = math.nan if elevation is None else float(elevation)
    if values.covariance is not None:
        message.covariance = np.array(values.covariance, dtype=np.float64).ravel()


def _fill_pose(pose: Any, values: Measurement | Detection) -> Any:
    fill_coordinates(pose.position, values.vector)
    fill_coordinates(pose.orientation, values.quaternion)
    return pose


def fill_direction(message: Any, estimate: StampedEstimate) -> Any:
    """Fill and return a Vector3Stamped: the direction, or an orientation's x axis."""
    fill_header(message.header, estimate.stamp, estimate.frame_id)
    fill_coordinates(message.vector, estimate.direction)
    return message


def fill_pose(message: Any, estimate: StampedEstimate) -> Any:
    """Fill and return a PoseWithCovarianceStamped at the origin, turned by `attitude`."""
    fill_header(message.header, estimate.stamp, estimate.frame_id)
    fill_coordinates(message.pose.pose.orientation, attitude(estimate))
    # A position that is not measured has a huge variance; a fusing node takes zero for exact.
    covariance = np.diag([1e6, 1e6, 1e6, 0.0, 0.0, 0.0])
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
    """Return the estimate as a quaternion. A direction is the x axis of a frame without roll."""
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
