"""A gyro's turns, summed once for all targets, which are then tracked in a frame that stands still.

The gyro's bias is not estimated. It moves all targets slowly, and their motion model follows that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.tuples import IDENTITY, Floats, multiply, unit

_LONGEST_HOLD = 0.5  # s for which a rate is taken to last


class Attitude(NamedTuple):
    """The gyro's latest reading, and the quaternion from the body's frame into the still one."""

    stamp: int
    rate: Floats
    quaternion: Floats = IDENTITY

    def at(self, stamp: int) -> Floats:
        """Return the quaternion at a later time."""
        dt, speed = min((stamp - self.stamp) / SECOND, _LONGEST_HOLD), math.hypot(*self.rate)
        scale = math.sin(0.5 * speed * dt) / (speed or 1.0)
        turn = *(scale * each for each in self.rate), math.cos(0.5 * speed * dt)
        return unit(multiply(self.quaternion, turn))

    def advanced(self, stamp: int, rate: Floats) -> Attitude:
        """Return it after the next reading, by the trapezoidal rule."""
        mean = tuple([0.5 * (old + new) for old, new in zip(self.rate, rate, strict=True)])
        return Attitude(stamp, rate, self._replace(rate=mean).at(stamp))
