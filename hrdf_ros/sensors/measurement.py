"""What goes into the tracker. Stamps are integer nanoseconds."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.errors import with_hint
from hrdf_ros.sphere.geometry import Array

SECOND = 1_000_000_000
LAST_STAMP = 2**31 * SECOND - 1  # that a ROS message can hold

DROP_REASONS = {
    "not_finite": "a value is NaN or infinite",
    "zero_length": "a vector or quaternion has no length, and so no direction",
    "out_of_range": "an angle, rate or acceleration is impossible, or a quaternion is not unit",
    "bad_covariance": "the covariance is not symmetric and positive definite",
    "wrong_type": "the message lacks the values that the sensor's `type` reads",
    "wrong_frame": "`frame_id` is not the sensor's frame",
    "no_transform": "tf has not given the sensor's mounting, or its rotation at the stamp",
    "no_calibration": "no usable `CameraInfo` has come for the pixels",
    "invalid": "the message says that it holds no reading",
    "late": "the stamp is more than `time.max_lag` behind the newest",
    "duplicate": "the message repeats an earlier one, out of order",
    "wild_stamp": "the stamp jumped, and the messages after it did not follow",
    "overload": "the input outran the filter",
    "filter_error": "the filter could not use the measurement",
}


class Detection(NamedTuple):
    """One of the things that a scan saw. Its values are raw, as those of a `Measurement`.

    Attributes:
        score: How strong it is, on the detector's own scale. Higher is stronger.
        id: What the detector calls it, such as a tag's number.
        category: Its class, such as "person".
    """

    angles: tuple[float, float | None] | None = None
    vector: tuple[float, ...] | None = None
    quaternion: tuple[float, ...] | None = None
    covariance: tuple[float, ...] | None = None
    score: float | None = None
    id: int | str | None = None
    category: int | str | None = None


class Measurement(NamedTuple):
    """One message's values, raw: in the sensor's own units, conventions and frame.

    Attributes:
        sensor: The sensor's name in the settings.
        stamp: When it was measured. Zero means unknown, if there is an `arrival`.
        frame_id: The message's frame. Empty passes for any frame.
        angles: Azimuth and elevation. An elevation of None means azimuth alone.
        vector: A direction, point, magnetic field or acceleration (m/s^2).
        angular_velocity: A gyro's reading in rad/s.
        quaternion: x, y, z, w.
        covariance: Row-major: 2x2 for angles, 3x3 for a point, or for a rotation about the fixed
            axes (REP 103). None or all zeros mean that none is given, as does a leading -1 in a
            3x3. A huge variance means that its part is not measured.
        arrival: When the message came, on the receiver's clock.
        scan: The detections, in place of the values above. Empty: the sensor looked, and saw
            nothing. None: the message is no scan.
        rotation: For a sensor that turns: the quaternion from its frame into the fixed frame, at
            the stamp. If the sensor has a mounting, it is from the frame that it is mounted in.
        fault: Why it cannot be used, if that was found before the tracker, which counts it.
        message_type: As in ``sensor_msgs/msg/Imu``; empty if it came in no message.
        child_frame_id: The frame whose orientation a quaternion is, if the message says.
        values: Plain numbers, such as a cone's angle or a spectrum, as a tuple or a flat array.
            The sensor's type gives them their meaning.
        view: For a camera: the least and the greatest azimuth of its image, and then elevation.
    """

    sensor: str
    stamp: int
    frame_id: str = ""
    angles: tuple[float, float | None] | None = None
    vector: tuple[float, ...] | None = None
    angular_velocity: tuple[float, ...] | None = None
    quaternion: tuple[float, ...] | None = None
    covariance: tuple[float, ...] | None = None
    arrival: int | None = None
    scan: tuple[Detection, ...] | None = None
    rotation: tuple[float, ...] | None = None
    fault: UnusableError | None = None
    message_type: str = ""
    child_frame_id: str = ""
    values: tuple[float, ...] | Array | None = None
    view: tuple[float, ...] | None = None


class UnusableError(Exception):
    """A measurement has to be dropped.

    Attributes:
        reason: One of the `DROP_REASONS`.
        cause: What is wrong with this measurement.
        hint: What the user can do about it, if anything.
    """

    def __init__(self, reason: str, cause: str, hint: str = "") -> None:
        super().__init__(reason, cause, hint)
        self.reason, self.cause, self.hint = reason, cause, hint

    def __str__(self) -> str:
        return with_hint(self.cause, self.hint)
