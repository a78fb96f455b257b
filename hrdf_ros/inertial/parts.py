"""The parts that a gyro, an accelerometer and a magnetometer have in a step."""

from __future__ import annotations

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.space import Move, Slot
from hrdf_ros.inertial.navigator import Navigator
from hrdf_ros.sensors import sights
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.part import Memory, Part, Prior
from hrdf_ros.sensors.sensor import Sensor, Sight
from hrdf_ros.sphere.tuples import UP, Floats, conjugate, rotate, rotation_covariance, unit

# Keys of the memory: an `Inertial`; and the world direction about which the heading is assumed.
GYRO, FREE_AXIS = "gyro", "free_axis"


class Gyro:
    """Turns the state as a gyro reports it, beside the walk that `move` has."""

    def __init__(self, sensor: Sensor, move: Move) -> None:
        self.navigator, self._move = Navigator(sensor), move

    def start(self, old: Memory, cause: str) -> Memory:
        """The memory of a new track. Only the bias outlives a gap, and the averages nothing."""
        inertial, before = self.navigator.start, old.get(GYRO)
        if before and cause == "gap":
            inertial = inertial._replace(bias=before.bias)
        elif before and cause:
            inertial = before._replace(averages={}) if cause == "lockout" else before
        return {GYRO: inertial}

    def predict(self, prior: Prior, since: int | None, sight: Sight | None) -> Prior:
        """Fill in the move from one stamp to the prior's, with the gyro's reading if any."""
        stamp, belief, memory = prior.stamp, prior.belief, prior.memory
        since = stamp if since is None else since
        inertial, turn, variance = self.navigator.advance(memory[GYRO], since, stamp, sight)
        turn = unit(turn if turn[3] >= 0.0 else (-turn[0], -turn[1], -turn[2], -turn[3]))
        move = self._move._replace(variance=variance, turn=turn)
        is_due = stamp != since or (sight and sight.rate)
        dt = (stamp - since) / SECOND
        return Prior(stamp, belief, move if is_due else None, dt, {**memory, GYRO: inertial})


class Averaged(Part):
    """A vector that is averaged while a gyro turns it, if there is one and the settings say so."""

    def __init__(
        self, sensor: Sensor, channel: int, slots: list[Slot], navigator: Navigator | None
    ) -> None:
        super().__init__(sensor, channel, slots)
        self._navigator = navigator if sensor.is_averaged else None

    def weigh(self, prior: Prior, sight: Sight) -> tuple[Prior, Likelihood | None]:
        """As for any part."""
        value, stddev = sight.value, None
        if value and self._navigator and prior.memory[GYRO].gyro:
            prior = self._screened(prior, value, self._navigator)
            if prior.outcome:
                return prior, None
            state, value, stddev = self._navigator.average(
                prior.memory[GYRO], self.sensor, prior.stamp, value
            )
            prior = prior.remembering(GYRO, state)
        return self._likelihood(prior, sight, value, stddev) if value else (prior, None)

    def _screened(self, prior: Prior, value: Floats, navigator: Navigator) -> Prior:
        return prior

    def _likelihood(
        self, prior: Prior, sight: Sight, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        if stddev:
            return prior, sights.direction_likelihood(self.sensor, value, stddev)
        return prior, sights.likelihood_of(self.sensor, sight, value)


class Gravity(Averaged):
    """An accelerometer, for an orientation.

    Gravity leaves the heading open, and a sensor that settles it may never be heard. So the
    heading starts as zero, and is forgotten again when such a sensor first speaks.
    """

    def _likelihood(
        self, prior: Prior, sight: Sight, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        reference = self.sensor.reference
        if prior.belief.started or not reference:
            return super()._likelihood(prior, sight, value, stddev)
        noise = stddev or self.sensor.settings.stddev[0]
        level = sights.level_likelihood(value, reference, noise)
        return prior.remembering(FREE_AXIS, reference), level


class Heading(Averaged):
    """Any other sensor of an orientation that gravity may have begun."""

    def weigh(self, prior: Prior, sight: Sight) -> tuple[Prior, Likelihood | None]:
        """As for any part."""
        prior, likelihood = super().weigh(prior, sight)
        axis = prior.memory.get(FREE_AXIS)
        if not (likelihood and axis and prior.belief.started):
            return prior, likelihood
        prior = prior.moved()
        point = prior.belief.point
        covariance = rotation_covariance(point, prior.belief.estimate.covariance.tolist())
        tilt = sights.tilt_likelihood(point, covariance, axis)
        belief = prior.belief.reset().step(None, 0.0, tilt)
        return prior._replace(belief=belief).remembering(FREE_AXIS, None), likelihood


class Compass(Heading):
    """A magnetometer that corrects the heading alone, since another sensor gives the tilt."""

    def _screened(self, prior: Prior, value: Floats, navigator: Navigator) -> Prior:
        if not (self.sensor.settings.max_disturbance and prior.belief.started):
            return prior
        prior = prior.moved()
        up = rotate(conjugate(prior.belief.point), UP)
        state, is_off = navigator.screen(prior.memory[GYRO], self.sensor, prior.stamp, value, up)
        return prior.remembering(GYRO, state)._replace(outcome="disturbed" if is_off else "")

    def _likelihood(
        self, prior: Prior, sight: Sight, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        if not prior.belief.started:
            return prior, None
        prior, noise = prior.moved(), stddev or self.sensor.settings.stddev[0]
        return prior, sights.heading_likelihood(self.sensor, value, noise, prior.belief.point)
