"""The gyro's dead reckoning, and averages of vectors in the frame that it holds still.

In that frame gravity is constant, while any other acceleration is the second derivative of a
bounded position. So the average of the whole vector, length included, tends to gravity quickly.
All states are immutable, so that the tracker can go back to an earlier one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.tracking.events import SECOND
from hrdf_ros.tracking.tuples import IDENTITY, ZERO, Floats, turned

# The average is a second-order low-pass, and the filter behind it adds a third order. This damping
# makes the three together nearly flat in the pass band.
_DAMPING = 0.6
# A rate is trusted for this long after its reading, or for three of the gyro's intervals.
_SHORTEST_HOLD = 0.1
# An average changes slowly, so the filter takes it in only this often.
_UPDATES_PER_LAG = 50
_SCATTER_GAIN = 1.1  # the running median moves by this factor at each input
_WIDEST_SCATTER = 3.0  # medians; Gaussian noise gets further once in 10,000 inputs


class Average(NamedTuple):
    """A low-passed vector.

    Attributes:
        value: The vector, in the still frame.
        slope: Its rate of change.
        stamp: The time of the last input.
        age: The seconds since the first.
        unused: The seconds since the filter last took it in.
        scatter: The running median of the inputs' distance from it, where `tame` keeps one.
    """

    value: Floats
    slope: Floats
    stamp: int
    age: float
    unused: float
    scatter: float = 0.0

    @classmethod
    def start(cls, vector: Floats, stamp: int) -> Average:
        """The state at the first input."""
        return cls(vector, ZERO, stamp, 0.0, 0.0)

    def tame(self, vector: Floats) -> tuple[Average, Floats]:
        """Pull a vector in that lies far outside the recent ones, so that it does little harm."""
        distance = math.dist(vector, self.value)
        scatter = max(self.scatter or distance, 1e-4 * math.hypot(*vector))
        if distance > _WIDEST_SCATTER * scatter:
            share = _WIDEST_SCATTER * scatter / distance
            vector = tuple([a + share * (b - a) for a, b in zip(self.value, vector, strict=True)])
        scatter *= _SCATTER_GAIN if distance > scatter else 1.0 / _SCATTER_GAIN
        return self._replace(scatter=scatter), vector

    def add(self, vector: Floats, stamp: int, lag: float) -> tuple[Average, float]:
        """Take in a vector. The result trails a steady drift by `lag` seconds.

        Also returns the weight that the average has as a measurement now. Over `lag` seconds the
        weights add up to one, so the filter gains the same information at any message rate.
        """
        dt = (stamp - self.stamp) / SECOND
        age, unused, weight = self.age + dt, self.unused + dt, 0.0
        if unused * _UPDATES_PER_LAG >= lag:
            # A young average has had less time to cancel the shaking.
            unused, weight = 0.0, min(unused / lag, 1.0) * min(age / lag, 1.0) ** 2
        (x, y, z), (u, v, w) = self.value, self.slope
        a, b, c = vector[0] - x, vector[1] - y, vector[2] - z
        if age < lag:
            # A plain mean at first: the low-pass would hold on to the first vector for long.
            share = dt / (age + dt) if dt else 0.0
            value, slope = (x + share * a, y + share * b, z + share * c), ZERO
        else:
            keep, pull = low_pass_gains(dt, lag)
            slope = u, v, w = keep * u + pull * a, keep * v + pull * b, keep * w + pull * c
            value = x + dt * u, y + dt * v, z + dt * w
        return Average(value, slope, stamp, age, unused, self.scatter), weight


def low_pass_gains(dt: float, lag: float) -> tuple[float, float]:
    """For `slope = keep * slope + pull * (input - value)`, then `value += dt * slope`.

    This is the backward Euler step, which is stable for any dt.
    """
    stiffness = (2.0 * _DAMPING / lag) ** 2
    keep = 1.0 / (1.0 + stiffness * dt * (lag + dt))
    return keep, keep * stiffness * dt


class Gyro(NamedTuple):
    """The body's attitude by the gyro alone.

    Attributes:
        attitude: From the body to the still frame, at `stamp`.
        rate: The last reading, less the bias.
        stamp: Its time.
        interval: The seconds since the reading before it; infinite for the first.
        hold: For how many seconds the rate may stand in for readings to come.
    """

    attitude: Floats
    rate: Floats
    stamp: int
    interval: float = math.inf
    hold: float = _SHORTEST_HOLD

    @classmethod
    def start(cls, rate: Floats, stamp: int) -> Gyro:
        """The state at the first reading."""
        return cls(IDENTITY, rate, stamp)

    def advance(self, rate: Floats, stamp: int) -> Gyro:
        """Take a reading as the mean rate since the one before."""
        dt = (stamp - self.stamp) / SECOND
        if not dt:
            return self._replace(rate=rate)
        x, y, z, w = turned(self.attitude, rate, dt)
        scale = 1.5 - 0.5 * (x * x + y * y + z * z + w * w)  # a Newton step to unit length
        hold = max(_SHORTEST_HOLD, 3.0 * min(dt, self.interval))
        return Gyro((x * scale, y * scale, z * scale, w * scale), rate, stamp, dt, hold)

    def attitude_at(self, stamp: int, delay: float = 0.0) -> Floats:
        """The attitude carried on to a later time, for readings that are `delay` seconds old."""
        ahead = min((stamp - self.stamp) / SECOND, self.hold) + delay
        return turned(self.attitude, self.rate, ahead) if ahead else self.attitude

    def blind_time(self, stamp: int) -> float:
        """How many seconds a later time lies beyond the hold."""
        return max((stamp - self.stamp) / SECOND - self.hold, 0.0)
