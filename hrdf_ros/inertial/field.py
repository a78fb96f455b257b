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
    level, vertical = math.hypot(field[0], field[1]), field[2]
    if usual is None:
        return UsualField(level, vertical, stamp)
    dt = (stamp - usual.stamp) / SECOND
    a, b = level - usual.level, vertical - usual.vertical
    if math.hypot(a, b) > tolerance * math.hypot(usual.level, usual.vertical):
        # A field that has lasted longer than the usual one is the new usual one.
        if usual.disturbed + dt > usual.age:
            return UsualField(level, vertical, stamp)
        return usual._replace(stamp=stamp, disturbed=usual.disturbed + dt)
    if dt < _INTERVAL * usual.age and not usual.disturbed:
        return usual
    age = min(usual.age + dt, _MEMORY)
    share = dt / (age + dt) if dt else 0.0
    return UsualField(usual.level + share * a, usual.vertical + share * b, stamp, age)
