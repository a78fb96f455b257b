"""Estimates and tracks as the bytes that DDS carries and bags store.

Building a message object would cost about as much as a step of the filter.
"""

from __future__ import annotations

import functools
import struct
from typing import TYPE_CHECKING

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.tracking.estimates import StampedEstimate

if TYPE_CHECKING:
    from hrdf_ros.targets.estimates import StampedTracks

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_COUNT = struct.Struct("<I")
# From an estimate's point, which lies at a multiple of eight, to the end of its track.
_TRACK = struct.Struct("<5dI4x6dI?3x6d")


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
    layout = f"<4siI{len(names)}sI{gap}x{coordinates}d2dI4x{entries}d2dI?"
    return struct.Struct(layout), names


def encode_tracks(tracks: StampedTracks) -> bytes:
    """Serialize an hrdf_interfaces/TrackArray."""
    header = struct.pack("<iI", *divmod(tracks.stamp, SECOND)) + _string(tracks.frame_id)
    data = bytearray(header + _COUNT.pack(len(tracks.tracks)))
    state = _string(tracks.tracks[0].estimate.state) if tracks.tracks else b""
    shared, unlabelled = header + state + _COUNT.pack(3), _string("")
    for number, estimate, existence, age, unseen, label, _, category in tracks.tracks:
        text = label or category
        data += _COUNT.pack(number) + (_string(text) if text else unlabelled) + shared
        data += bytes(len(data) % 8) + _TRACK.pack(
            *estimate.point,
            estimate.azimuth,
            estimate.elevation,
            4,
            *estimate.covariance,
            estimate.radius,
            estimate.probability,
            estimate.modes,
            estimate.predicted,
            *estimate.angular_velocity,
            existence,
            age,
            unseen,
        )
    return _LITTLE_ENDIAN + data


def _string(text: str) -> bytes:
    content = text.encode(errors="replace") + b"\0"
    return _COUNT.pack(len(content)) + content + bytes(-len(content) % 4)
