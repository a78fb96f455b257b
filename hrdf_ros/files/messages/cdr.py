"""Measurements from, and estimates to, the bytes that DDS carries and bags store.

Building a message object costs about as much as a step of the filter, and these messages are
simple: each kind of measurement is a header followed by float64 values alone.
"""

from __future__ import annotations

import functools
import struct

from hrdf_ros.files.messages import messages
from hrdf_ros.sensors.measurement import SECOND, Measurement, UnusableError
from hrdf_ros.tracking.estimates import StampedEstimate

# How many values follow the header.
_VALUES = {
    messages.SPHERICAL: 6,  # azimuth, elevation, covariance
    messages.VECTOR: 3,
    messages.POINT: 3,
    messages.MAGNETIC_FIELD: 12,  # field, covariance
    messages.QUATERNION: 4,
    messages.POSE: 7,  # position, orientation
    messages.IMU: 37,  # orientation, angular velocity and acceleration, each with its covariance
}
_LITTLE_ENDIAN = b"\x00\x01"
# By the first two bytes: the byte order, and the alignment of a float64 (CDR, or plain CDR2).
_ENCODINGS = {
    _LITTLE_ENDIAN: ("<", 8),
    b"\x00\x00": (">", 8),
    b"\x00\x07": ("<", 4),
    b"\x00\x06": (">", 4),
}


def decode_measurement(
    data: bytes, message_type: str, sensor: str, sensor_type: str, arrival: int | None = None
) -> Measurement:
    """What a serialized message holds for a sensor that accepts its type.

    The tracker checks the values. Bytes that are no such message raise an `UnusableError`.
    """
    try:
        order, alignment = _ENCODINGS[data[:2]]
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", data, 4)
        end = 12 + length  # Offsets count from behind the four bytes of the encoding.
        values = struct.unpack_from(
            f"{order}{_VALUES[message_type]}d", data, 4 + end + -end % alignment
        )
    except (KeyError, struct.error):
        raise UnusableError("wrong_type", f"it is not a valid {message_type}") from None
    frame_id = data[16 : 4 + end].rstrip(b"\0").decode(errors="replace")
    angles = vector = rate = quaternion = covariance = None
    if message_type == messages.SPHERICAL:
        angles, covariance = values[:2], values[2:]
    elif message_type == messages.IMU:
        if sensor_type != "quaternion":
            vector = None if values[28] == messages.ABSENT else values[25:28]
        elif values[4] != messages.ABSENT:
            quaternion, covariance = values[:4], values[4:13]
        rate = None if values[16] == messages.ABSENT else values[13:16]
    elif sensor_type == "quaternion":
        quaternion = values[-4:]
    else:
        vector = values[:3]
    if covariance and not any(covariance):
        covariance = None
    stamp = seconds * SECOND + nanoseconds
    return Measurement(
        sensor, stamp, frame_id, angles, vector, rate, quaternion, covariance, arrival
    )


def encode_estimate(estimate: StampedEstimate) -> bytes:
    """A serialized hrdf_interfaces/Estimate."""
    point, covariance = estimate.point, estimate.covariance
    layout, names = _estimate_layout(estimate.frame_id, estimate.state, len(point), len(covariance))
    return layout.pack(
        _LITTLE_ENDIAN,
        *divmod(estimate.stamp, SECOND),
        names,
        len(point),
        *point,
        estimate.azimuth,
        estimate.elevation,
        len(covariance),
        *covariance,
        estimate.radius,
        estimate.probability,
        estimate.modes,
        estimate.predicted,
    )


@functools.lru_cache(maxsize=16)
def _estimate_layout(
    frame_id: str, state: str, coordinates: int, entries: int
) -> tuple[struct.Struct, bytes]:
    """The format of the whole message, and the bytes of its two strings."""
    names = _string(frame_id) + _string(state)
    gap = (len(names) + 4) % 8  # between the point's length and its first float64
    layout = f"<2s2xiI{len(names)}sI{gap}x{coordinates}d2dI4x{entries}d2dI?"
    return struct.Struct(layout), names


def _string(text: str) -> bytes:
    content = text.encode() + b"\0"
    return struct.pack("<I", len(content)) + content + bytes(-len(content) % 4)
