"""Rotations between tf frames, from the messages of a live topic or of a bag."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array


class FrameTree:
    """The newest rotation of each frame in its parent."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Array]] = {}

    def add(self, message: Any) -> None:
        """Take in a tf2_msgs/TFMessage."""
        for each in message.transforms:
            q = each.transform.rotation
            length = math.hypot(q.x, q.y, q.z, q.w)
            if abs(length - 1.0) < 0.01:  # tf2 ignores the others too.
                child, parent = each.child_frame_id.lstrip("/"), each.header.frame_id.lstrip("/")
                self._links[child] = parent, np.array([q.x, q.y, q.z, q.w]) / length

    def rotation(self, source: str, target: str) -> Array | None:
        """The quaternion that takes vectors from one frame to another, if tf connects them."""
        from_source, from_target = self._ancestors(source), self._ancestors(target)
        for frame, rotation in from_source.items():
            if frame in from_target:
                return quaternion.multiply(quaternion.conjugate(from_target[frame]), rotation)
        return None

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The frame's rotation in itself and in each frame above it."""
        frame, rotation = frame.lstrip("/"), np.array([0.0, 0.0, 0.0, 1.0])
        found: dict[str, Array] = {}
        while frame not in found:  # A faulty tree can have a cycle.
            found[frame] = rotation
            if frame in self._links:
                frame, link = self._links[frame]
                rotation = quaternion.multiply(link, rotation)
        return found
