"""The part of a sensor whose vector is averaged in the frame that a gyro holds still."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import BiasState, Coupling, Transition
from hrdf_ros.inertial import _native
from hrdf_ros.inertial.gyro import ACCELEROMETER, BEGUN, GYRO, Gyro, Reckoning
from hrdf_ros.sensors import likelihoods
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import MeasurementModel, Prior
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import (
    UP,
    ZERO,
    Floats,
    conjugate,
    cross,
    dot,
    rotate,
)

# An average changes slowly, so the filter takes it in only this often in its lag, or in its age.
_UPDATES_PER_LAG, _UPDATES_PER_AGE = 10, 3
SINGLE_VECTOR_STDDEV = 0.2  # rad; the first vector of an average may be all shaking
_SHAKING_TIME = 0.3  # s, by which a young average has cancelled half of the shaking
_OPENING = 2.5  # lags, for which an average overrules its own earlier values
# An average that drifts by more than so many standard deviations of the bias holds a lasting
# acceleration or disturbance. It is then off by the drift of so many lags.
_EXPLAINED, _DRIFT_LAGS = 6.0, 1.4
# A calm drift past this many rad/s is a vehicle's acceleration, which lasts up to so much longer.
_STRONG_DRIFT, _LONGEST = 0.02, 15.0
_CALM = 0.3  # rad of shaking, past which a drift is hardly ever put down to the bias
_DRIFT_TIME, _CREEP_TIME = 2.0, 15.0  # s
# A belief that is begun anew has no tie to the lasting errors, and must be so much wider than they.
UNTIED = 5.0


class Use(NamedTuple):
    """The last time that the filter took an average in.

    Attributes:
        age: The average's, in seconds.
        due: The age at which it is taken in again.
        drift: The recent mean square of its drift that the bias does not explain, in (rad/s)^2.
        creep: The mean of its whole drift over a longer time, in the still frame.
    """

    age: float = 0.0
    due: float = 0.0
    drift: float = 0.0
    creep: Floats = ZERO


# A sensor's vector, low-passed in the frame that the gyro holds still: the kernel's state, the
# stamp of the last input, the seconds that it covers, and its last use.
Average = tuple[bytes, int, float, Use]


class Averaged(MeasurementModel):
    """A vector that is averaged while a gyro turns it, if there is one and the settings say so.

    Args:
        tells_rest: Whether it is the accelerometer that the gyro consults.

    Attributes:
        key: That of its `Average` in the memory.
    """

    def __init__(
        self,
        sensor: Sensor,
        channel: int,
        slots: list[BiasState],
        gyro: Gyro | None,
        tells_rest: bool = False,
    ) -> None:
        settings = sensor.settings
        self._lag = settings.averaging_time if gyro and sensor.is_averaged else 0.0
        # Its lasting error is either `Unseen`, or a slot of the belief as for any sensor.
        self._unseen = settings.slow_stddev if gyro and gyro.is_alone and self._lag else 0.0
        super().__init__(sensor, channel, [] if self._unseen else slots)
        if self._unseen:
            self.sensing = self.sensing._replace(errors=())
        self._untied = UNTIED * (settings.slow_stddev - self._unseen)
        self.key = ACCELEROMETER if tells_rest else f"{settings.name} average"
        self._is_kept, self._tames = bool(self._lag or tells_rest), settings.outlier_probability > 0
        self._is_upward = settings.type == "imu"
        self._bias = gyro.slot if gyro else None

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """As for any part."""
        value, memory, lag, stamp = observation.value, prior.memory, self._lag, prior.stamp
        if not value:
            return prior, None
        if not (self._is_kept and (gyro := memory.get(GYRO))):
            return self._likelihood(prior, observation, value, None)
        data, heard, age, use = memory.get(self.key) or (b"", stamp, 0.0, Use())
        dt = (stamp - heard) / SECOND
        age = 0.0 if gyro[4] > heard else age + dt
        average = _native.add(data, gyro[0], value, dt, age, lag, self._tames), stamp, age, use
        if lag and (age >= use.due or not age):
            return self._taken(prior, observation, average, gyro)
        prior = Prior(stamp, prior.belief, prior.move, prior.dt, {**memory, self.key: average})
        return (prior, None) if lag else self._likelihood(prior, observation, value, None)

    def density(self, drift: float) -> float:
        """Of its noise in rad·√s, with an unexplained drift. Its error lasts for about its lag."""
        lag = self._lag
        return math.sqrt(
            (self.sensor.settings.stddev[0] ** 2 + (_DRIFT_LAGS * lag) ** 2 * drift) * lag
        )

    def _noise(self, age: float, unused: float, drift: float, shaking: float) -> float:
        """That of one use, which gets the share that is new. So the message rate plays no part."""
        if not age:
            return max(self.sensor.settings.stddev[0], shaking, SINGLE_VECTOR_STDDEV)
        seconds = min(unused, self._lag) * min(age / self._lag, 1.0)
        uncancelled = shaking / (1.0 + (age / _SHAKING_TIME) ** 2)
        repeats = max(age / unused / 2.0, 1.0)
        return math.sqrt(self.density(drift) ** 2 / seconds + uncancelled**2 * repeats)

    def _taken(
        self, prior: Prior, observation: Observation, average: Average, gyro: Reckoning
    ) -> tuple[Prior, Likelihood | None]:
        """Have the filter take the average in."""
        data, stamp, age, (used, _, drift, (a, b, c)) = average
        bias, unused = gyro[1].bias, max(age - used, 0.0)
        seen = _native.view(data, gyro[0], bias.value)
        if seen is None:
            return prior.remembering(self.key, average), None
        value, per_bias, (x, y, z), shaking = seen
        calm = 1.0 / (1.0 + (shaking / _CALM) ** 2)
        doubt = calm * (bias.level if self._is_upward else bias.vertical)
        unexplained = 0.5 * (x * x + y * y + z * z) - _EXPLAINED**2 * doubt
        if self._is_upward and unexplained > 0.0:
            unexplained *= 1.0 + calm**2 * min((unexplained / _STRONG_DRIFT**2) ** 2, _LONGEST)
        elif not self.sensor.settings.max_disturbance:
            unexplained = 0.0
        drift += (max(unexplained, 0.0) - drift) * unused / (unused + _DRIFT_TIME)
        share = unused / (unused + _CREEP_TIME)
        creep = a + share * (x - a), b + share * (y - b), c + share * (z - c)
        wait = min(self._lag / _UPDATES_PER_LAG, age / _UPDATES_PER_AGE)
        use = Use(age, age + max(wait, 1e-9), drift, creep)
        stddev = self._noise(age, unused, drift, shaking)
        sensing, memory = self.sensing, {**prior.memory, self.key: (data, stamp, age, use)}
        if self._bias is not None:
            errors = *sensing.errors, Coupling(self._bias, per_bias, bias.origin)
            sensing = sensing._replace(errors=errors)
        prior = Prior(*prior[:4], memory, "", sensing)
        if self.key == ACCELEROMETER and (BEGUN in memory or not prior.belief.started):
            prior = self._opened(prior, value)
        if self._unseen:
            prior = self._own_up(prior, value)
        return self._likelihood(prior, observation, value, stddev)

    def _own_up(self, prior: Prior, value: Floats) -> Prior:
        """With its lasting error among what is unseen."""
        variance, reference, unseen = self._unseen**2, self.sensor.reference, prior.memory[GYRO][5]
        if self._is_upward or not reference:
            is_known = unseen.tilt == variance
            return prior if is_known else doubting(prior, tilt=variance, up=reference or UP)
        if not prior.belief.started:
            return prior
        # North is the field's level part, which an error of the field turns all the more.
        level = math.hypot(*cross(rotate(prior.belief.point, value), unseen.up))
        return doubting(prior, heading=variance / max(level, 0.01) ** 2)

    def _opened(self, prior: Prior, value: Floats) -> Prior:
        """A track that rests on a young average alone forgets as much as that has since changed."""
        if not prior.belief.started:
            return prior.remembering(BEGUN, prior.stamp)
        if prior.stamp - prior.memory[BEGUN] > _OPENING * self._lag * SECOND:
            return prior._replace(memory={k: v for k, v in prior.memory.items() if k != BEGUN})
        prior, reference = prior.moved(), self.sensor.reference
        point = prior.belief.point
        cosine = dot(value, rotate(conjugate(point), reference) if reference else point)
        if prior.belief.space.symmetric and not reference:
            cosine = abs(cosine)
        if cosine < math.cos(SINGLE_VECTOR_STDDEV):
            return prior._replace(belief=prior.belief.reset())
        return prior._replace(move=Transition(0.0, max(1.0 - cosine, 0.0)))

    def _likelihood(
        self, prior: Prior, observation: Observation, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        if stddev:
            return prior, likelihoods.direction_likelihood(self.sensor, value, stddev)
        return super().weigh(prior, observation)


def doubting(prior: Prior, **changes: Any) -> Prior:
    """With other fields in what is `Unseen`."""
    *others, unseen = prior.memory[GYRO]
    return prior.remembering(GYRO, (*others, unseen._replace(**changes)))
