"""Where the standard messages keep what a sensor reads, so that they need no paths."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.files.messages import messages
from hrdf_ros.settings.table import FieldSettings, SensorSettings


class Standard(NamedTuple):
    """The paths into one type of message, for one type of sensor.

    Attributes:
        fields: Those that a user could have given.
        covariance: The path to a covariance.
        entries: Which of its entries belong to the value.
        is_usual: False for a message that is read by the user's paths alone.
    """

    fields: FieldSettings
    covariance: str = ""
    entries: tuple[int, ...] = ()
    is_usual: bool = True


# A pose's covariance is 6 x 6: the position, and then the turns about the fixed axes (REP 103).
_POSITION = tuple(6 * row + column for row in range(3) for column in range(3))
_TURN = tuple(21 + entry for entry in _POSITION)
_FOUR, _NINE = tuple(range(4)), tuple(range(9))

_ANGLES = {
    messages.SPHERICAL: Standard(FieldSettings("azimuth", "elevation"), "covariance", _FOUR),
    messages.SCAN: Standard(
        FieldSettings(
            "detections[].azimuth",
            "detections[].elevation",
            score="detections[].score",
            id="detections[].id",
        ),
        "detections[].covariance",
        _FOUR,
    ),
}
_VECTORS = {
    kind: Standard(FieldSettings(vector=path))
    for kind, path in (
        (messages.VECTOR, "vector"),
        (messages.POINT, "point"),
        (messages.MAGNETIC_FIELD, "magnetic_field"),
        (messages.IMU, "linear_acceleration"),
        (messages.POSE, "pose.position"),
        (messages.POSES, "poses[].position"),
        (messages.TRANSFORM, "transform.translation"),
    )
} | {
    kind: Standard(FieldSettings(vector="pose.pose.position"), "pose.covariance", _POSITION)
    for kind in (messages.POSE_WITH_COVARIANCE, messages.ODOMETRY)
}
_QUATERNIONS = {
    messages.QUATERNION: Standard(FieldSettings(quaternion="quaternion")),
    messages.POSE: Standard(FieldSettings(quaternion="pose.orientation")),
    messages.POSES: Standard(FieldSettings(quaternion="poses[].orientation")),
    messages.TRANSFORM: Standard(FieldSettings(quaternion="transform.rotation")),
    messages.IMU: Standard(
        FieldSettings(quaternion="orientation"), "orientation_covariance", _NINE
    ),
} | {
    kind: Standard(FieldSettings(quaternion="pose.pose.orientation"), "pose.covariance", _TURN)
    for kind in (messages.POSE_WITH_COVARIANCE, messages.ODOMETRY)
}


# For each message that holds a pose, the part that each type of sensor reads of it.
POSE_PARTS = {
    kind: {"point": _VECTORS[kind].fields.value, "quaternion": _QUATERNIONS[kind].fields.value}
    for kind in (_VECTORS.keys() & _QUATERNIONS.keys()) - {messages.IMU}
}


def standard(message_type: str, sensor: SensorSettings) -> Standard | None:
    """Return the paths into a message that the sensor's type lists, and None for any other."""
    if message_type not in sensor.kind.messages:
        return None
    if "values" in sensor.kind.paths:
        return Standard(FieldSettings(values="data"))
    others = _QUATERNIONS if sensor.kind.is_orientation else _VECTORS
    return _ANGLES.get(message_type) or others[message_type]
