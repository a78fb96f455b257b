"""Tell the Earth's magnetic field from one that iron or a magnet has disturbed."""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.tuples import Floats

_MEMORY = 60.0  # s; also the longest that a changed field is ignored
_INTERVAL = 0.005  # of its age, within which one sound reading serves for all


class UsualField(NamedTuple):
    """The field's parts that do not depend on the heading, averaged while it was undisturbed.

    Attributes:
        level: Its horizontal part.
        vertical: Its vertical part.
        stamp: The time of the last reading.
        age: The seconds that the average covers.
        disturbed: For how many seconds the readings have been off it.
    """

    level: float
    vertical: float
    stamp: int
    age: float = 0.0
    disturbed: float = 0.0


def follow_field(
    usual: UsualField | None, field: Floats, stamp: int, tolerance: float
) -> UsualField:
    """Take in a reading in a frame whose z axis is vertical."""
    x, y, vertical = field
    level = math.hypot(x, y)
    if usual is None:
        return UsualField(level, vertical, stamp)
    old_level, old_vertical, heard, age, disturbed = usual
    dt, a, b = (stamp - heard) / SECOND, level - old_level, vertical - old_vertical
    if math.hypot(a, b) > tolerance * math.hypot(old_level, old_vertical):
        # A field that has lasted longer than the usual one is the new usual one.
        if disturbed + dt > age:
            return UsualField(level, vertical, stamp)
        return usual._replace(stamp=stamp, disturbed=disturbed + dt)
    if dt < _INTERVAL * age and not disturbed:
        return usual
    age = min(age + dt, _MEMORY)
    share = dt / (age + dt) if dt else 0.0
    return UsualField(old_level + share * a, old_vertical + share * b, stamp, age)
