"""Estimates as the bytes that DDS carries and bags store.

Building a message object would cost about as much as a step of the filter.
"""

from __future__ import annotations

import functools
import struct

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.tracking.estimates import StampedEstimate

_LITTLE_ENDIAN = b"\x00\x01"


def encode_estimate(estimate: StampedEstimate) -> bytes:
    """Serialize an hrdf_interfaces/Estimate."""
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
    """Return the format of the whole message, and the bytes of its two strings."""
    names = _string(frame_id) + _string(state)
    gap = (len(names) + 4) % 8  # between the point's length and its first float64
    layout = f"<2s2xiI{len(names)}sI{gap}x{coordinates}d2dI4x{entries}d2dI?"
    return struct.Struct(layout), names


def _string(text: str) -> bytes:
    content = text.encode() + b"\0"
    return struct.pack("<I", len(content)) + content + bytes(-len(content) % 4)
