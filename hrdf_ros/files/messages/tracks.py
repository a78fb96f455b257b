"""Tracks to the bytes that DDS carries and bags store. A hundred objects would take too long."""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING

from hrdf_ros.sensors.measurement import SECOND

if TYPE_CHECKING:
    from hrdf_ros.targets.estimates import StampedTracks

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_COUNT = struct.Struct("<I")
# From an estimate's point, which lies at a multiple of eight, to the end of its track.
_NUMBERS = struct.Struct("<5dI4x6dI?3x6d")


def encode_tracks(tracks: StampedTracks) -> bytes:
    """A serialized hrdf_interfaces/TrackArray."""
    header = struct.pack("<iI", *divmod(tracks.stamp, SECOND)) + _string(tracks.frame_id)
    data = bytearray(header + _COUNT.pack(len(tracks.tracks)))
    state = _string(tracks.tracks[0].estimate.state) if tracks.tracks else b""
    shared, unlabelled = header + state + _COUNT.pack(3), _string("")
    for number, estimate, existence, age, unseen, label, _, category in tracks.tracks:
        text = label or category
        data += _COUNT.pack(number) + (_string(text) if text else unlabelled) + shared
        data += bytes(len(data) % 8) + _NUMBERS.pack(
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
