"""The gyro's dead reckoning, and averages of vectors in the frame that it holds still.

In that frame gravity is constant, while any other acceleration is the second derivative of a
bounded position. So the average of the whole vector, length included, tends to gravity quickly.
All states are immutable, so that the tracker can go back to an earlier one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.tuples import IDENTITY, ZERO, Floats, turned

# The average is a second-order low-pass, and the filter behind it adds a third order. This damping
# makes the three together nearly flat in the pass band.
_DAMPING = 0.6
# A rate is trusted for this long after its reading, or for three of the gyro's intervals.
_SHORTEST_HOLD = 0.1
_HOLE = 2.5  # usual intervals, beyond which readings are missing
_INTERVAL_DECAY = 0.98
# An average changes slowly, so the filter takes it in only this often.
_UPDATES_PER_LAG = 50
_SINGLE_VECTOR_STDDEV = 0.2  # rad; the first vector of an average may be all shaking
_SHAKING_TIME = 0.15  # lags, by which a young average has cancelled half of the shaking
_SCATTER_GAIN = 1.1  # the running median moves by this factor at each input
_WIDEST_SCATTER = 3.0  # medians; Gaussian noise gets further once in 10,000 inputs


class Average(NamedTuple):
    """A low-passed vector.

    Attributes:
        value: The vector, in the still frame.
        slope: Its rate of change; zero while it is young.
        ramp: While it is young, the mean of the inputs weighted by their age at the time.
        stamp: The time of the last input.
        age: The seconds since the first.
        unused: The seconds since the filter last took it in.
        shaking: The recent mean square of the inputs' distance from it.
        scatter: The running median of the inputs' distance from it, where `tame` keeps one.
    """

    value: Floats
    slope: Floats
    ramp: Floats
    stamp: int
    age: float
    unused: float
    shaking: float = 0.0
    scatter: float = 0.0

    @classmethod
    def start(cls, vector: Floats, stamp: int) -> Average:
        """The state at the first input."""
        return cls(vector, ZERO, vector, stamp, 0.0, 0.0)

    def restart(self, stamp: int) -> Average:
        """Forget the inputs so far, but not how they shook."""
        return self._replace(stamp=stamp, age=0.0, unused=0.0, scatter=0.0)

    def tame(self, vector: Floats) -> tuple[Average, Floats]:
        """Pull a vector in that lies far outside the recent ones, so that it does little harm."""
        distance = math.dist(vector, self.value)
        scatter = max(self.scatter or distance, 1e-4 * math.hypot(*vector))
        if distance > _WIDEST_SCATTER * scatter:
            vector = _towards(self.value, vector, _WIDEST_SCATTER * scatter / distance)
        scatter *= _SCATTER_GAIN if distance > scatter else 1.0 / _SCATTER_GAIN
        return self._replace(scatter=scatter), vector

    def add(self, vector: Floats, stamp: int, lag: float) -> Average:
        """Take in a vector. The result trails a steady drift by `lag` seconds."""
        dt = (stamp - self.stamp) / SECOND
        age, ramp, shaking = self.age + dt, self.ramp, self.shaking
        if age < lag:
            # The low-pass would hold on to the first vector for long. These two means weigh an
            # input by t (age - t), and fading at both ends is what makes shaking cancel.
            kept = self.age / age if age else 0.0
            ramp = _towards(vector, ramp, kept**2)
            value, slope = _towards(ramp, self.value, kept**3), ZERO
        else:
            (x, y, z), (u, v, w) = self.value, self.slope
            a, b, c = vector[0] - x, vector[1] - y, vector[2] - z
            keep, pull = low_pass_gains(dt, lag)
            slope = u, v, w = keep * u + pull * a, keep * v + pull * b, keep * w + pull * c
            value = x + dt * u, y + dt * v, z + dt * w
        shaking += (math.dist(vector, value) ** 2 - shaking) * dt / (dt + 0.5 * lag)
        return Average(value, slope, ramp, stamp, age, self.unused + dt, shaking, self.scatter)

    def error(self, stddev: float, lag: float) -> float | None:
        """The noise in rad with which the filter should take it in now; None if it should not.

        `stddev` is the error of a settled average. That lasts for about `lag` seconds, so each use
        gets the share that is new, and the filter gains the same at any message rate.
        """
        age, unused = self.age, self.unused
        if (age and unused * _UPDATES_PER_LAG < lag) or not (length := math.hypot(*self.value)):
            return None
        shaking = math.sqrt(self.shaking) / length
        if not age:
            return max(stddev, shaking, _SINGLE_VECTOR_STDDEV)
        share = min(unused / lag, 1.0) * min(age / lag, 1.0) ** 2
        uncancelled = shaking / (1.0 + (age / (_SHAKING_TIME * lag)) ** 2)
        return math.sqrt(stddev**2 / share + uncancelled**2 * max(age / unused / 3.0, 1.0))


def _towards(start: Floats, end: Floats, share: float) -> Floats:
    return tuple([a + share * (b - a) for a, b in zip(start, end, strict=True)])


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
        usual: The longest of the recent intervals in seconds, which one hole can only double.
    """

    attitude: Floats
    rate: Floats
    stamp: int
    usual: float = 0.0

    @classmethod
    def start(cls, rate: Floats, stamp: int) -> Gyro:
        """The state at the first reading."""
        return cls(IDENTITY, rate, stamp)

    @property
    def hold(self) -> float:
        """For how many seconds the rate may stand in for readings to come."""
        return max(_SHORTEST_HOLD, 3.0 * self.usual)

    def advance(self, rate: Floats, stamp: int) -> Gyro:
        """Take a reading as the mean rate since the one before."""
        dt = (stamp - self.stamp) / SECOND
        if not dt:
            return self._replace(rate=rate)
        mean, usual = rate, self.usual or dt
        if dt > _HOLE * usual:
            # The readings that are missing lay between the two that are not.
            mean = _towards(rate, self.rate, 0.5 * (1.0 - usual / dt))
        x, y, z, w = turned(self.attitude, mean, dt)
        scale = 1.5 - 0.5 * (x * x + y * y + z * z + w * w)  # a Newton step to unit length
        usual = max(min(dt, 2.0 * usual), _INTERVAL_DECAY * usual)
        return Gyro((x * scale, y * scale, z * scale, w * scale), rate, stamp, usual)

    def attitude_at(self, stamp: int, delay: float = 0.0) -> Floats:
        """The attitude carried on to a later time, for readings that are `delay` seconds old."""
        ahead = min((stamp - self.stamp) / SECOND, self.hold) + delay
        return turned(self.attitude, self.rate, ahead) if ahead else self.attitude

    def blind_time(self, stamp: int) -> float:
        """How many seconds a later time lies beyond the hold."""
        return max((stamp - self.stamp) / SECOND - self.hold, 0.0)
