"""A gyro's turns, summed once for all targets, which are then tracked in a frame that stands still.

The gyro's bias is not estimated. It moves all targets slowly, and their motion model follows that.
"""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.inertial import _native
from hrdf_ros.inertial.belief import ABSENT, ROW
from hrdf_ros.inertial.model import OUTCOMES
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.tuples import IDENTITY, Floats, multiply, unit


class BodyAttitude(NamedTuple):
    """The body's attitude at the gyro's latest reading.

    Attributes:
        parameters, integrator: The packed `inertial.parameters.Parameters`, and the gyro's state.
        quaternion: From the body's frame into the still one.
        variance: That of the turns since the last scan, per axis.
        outcome: What the reading has to report, as in `FilterState.outcome`.
    """

    stamp: int
    parameters: bytes
    integrator: bytes = b""
    quaternion: Floats = IDENTITY
    variance: float = 0.0
    outcome: str = ""

    def at(self, stamp: int) -> Floats:
        """Return the quaternion at a later time."""
        return self.quaternion if stamp == self.stamp else self.advanced(stamp, None).quaternion

    def advanced(self, stamp: int, rate: Floats | None) -> BodyAttitude:
        """Return it at a later time, with the gyro's reading then if there is one."""
        row = ROW((stamp - self.stamp) / SECOND, *rate or ABSENT, *ABSENT * 2)
        state, turn, variance, *_, event = _native.integrate(self.integrator, self.parameters, row)
        quaternion, variance = unit(multiply(self.quaternion, turn)), self.variance + variance
        return BodyAttitude(stamp, self.parameters, state, quaternion, variance, OUTCOMES[event])
