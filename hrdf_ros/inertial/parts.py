"""The parts that an accelerometer, a magnetometer and their neighbours have in an orientation."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering.component import gaussian_mode
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import BiasState, Coupling
from hrdf_ros.inertial.average import SINGLE_VECTOR_STDDEV, UNTIED, Averaged, doubting
from hrdf_ros.inertial.field import follow_field
from hrdf_ros.inertial.gyro import ADRIFT, FREE_AXIS, GYRO, Gyro
from hrdf_ros.sensors import likelihoods
from hrdf_ros.sensors.covariances import UNMEASURED
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import Prior
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import (
    IDENTITY,
    UP,
    Floats,
    conjugate,
    cross,
    dot,
    multiply,
    rotate,
    rotation_covariance,
    turned,
    unit,
)

# A quaternion's radius, and for how long it has to last, past which a heading is adrift.
_WIDEST_HEADING, _PATIENCE = 0.4, 5 * SECOND


class Gravity(Averaged):
    """An accelerometer, for an orientation.

    Gravity leaves the heading open, and a sensor that settles it may never be heard. So the
    heading starts as zero, and is forgotten again when such a sensor first speaks.
    """

    def _likelihood(
        self, prior: Prior, observation: Observation, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        reference, settings = self.sensor.reference or UP, self.sensor.settings
        if prior.belief.started:
            if GYRO in prior.memory:
                prior = _anchored(prior, reference, self._bias is not None)
            return super()._likelihood(prior, observation, value, stddev)
        noise = math.hypot(stddev or settings.stddev[0], self._untied)
        prior = prior._replace(sensing=self.sensing._replace(errors=()))
        level = likelihoods.level_likelihood(value, reference, noise)
        return prior.remembering(FREE_AXIS, reference), level


class Heading(Averaged):
    """Any other sensor of an orientation that gravity may have begun."""

    def _likelihood(
        self, prior: Prior, observation: Observation, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        if (axis := prior.memory.get(FREE_AXIS)) and prior.belief.started:
            prior = prior.moved()
            tilt = likelihoods.tilt_likelihood(prior.belief.point, _untied(prior), axis)
            belief = prior.belief.reset().step(None, 0.0, tilt)
            prior = _headed(prior._replace(belief=belief), self._unseen)
        return super()._likelihood(prior, observation, value, stddev)


class Compass(Averaged):
    """A magnetometer that corrects the heading alone, since another sensor gives the tilt."""

    def __init__(
        self, sensor: Sensor, channel: int, slots: list[BiasState], gyro: Gyro | None
    ) -> None:
        super().__init__(sensor, channel, slots, gyro)
        self._field_key = f"{sensor.settings.name} field"

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """As for any part."""
        tolerance, field = self.sensor.settings.max_disturbance, observation.value
        if not (
            tolerance and self._lag and field and prior.belief.started and GYRO in prior.memory
        ):
            return super().weigh(prior, observation)
        prior, key = prior.moved() if prior.move else prior, self._field_key
        old = prior.memory.get(key)
        usual = follow_field(old, rotate(prior.belief.point, field), prior.stamp, tolerance)
        if not usual.disturbed:
            return Averaged.weigh(
                self, prior if usual is old else prior.remembering(key, usual), observation
            )
        memory = {**prior.memory, key: usual}
        if average := memory.get(self.key):
            data, heard, age, use = average
            is_broken = memory[GYRO][4] > heard
            memory[self.key] = data, heard if is_broken else prior.stamp, age, use
        return Prior(*prior[:4], memory, "disturbed"), None

    def _likelihood(
        self, prior: Prior, observation: Observation, value: Floats, stddev: float | None
    ) -> tuple[Prior, Likelihood | None]:
        if not prior.belief.started:
            return prior, None
        prior, noise = prior.moved(), stddev or self.sensor.settings.stddev[0]
        point = prior.belief.point
        field = rotate(point, unit(value))
        if (level := math.hypot(*field[:2])) < 1e-3:
            return prior, None
        if prior.memory.get(FREE_AXIS):
            noise = math.hypot(noise, self._untied)
            return self._first(prior, field, noise / level)
        errors = [
            Coupling(slot, tuple([x / level for x in matrix]), origin)
            for slot, matrix, origin in (prior.sensing or self.sensing).errors
        ]
        prior = Prior(*prior[:6], self.sensing._replace(errors=tuple(errors)))
        return prior, likelihoods.heading_likelihood(self.sensor, value, noise, point)

    def _first(self, prior: Prior, field: Floats, stddev: float) -> tuple[Prior, Likelihood]:
        """Put the measured heading in the place of the assumed one."""
        north = self.sensor.reference or UP
        swing = turned(IDENTITY, UP, math.atan2(cross(field, north)[2], dot(field, north)))
        point, covariance = multiply(swing, prior.belief.point), _untied(prior)
        up, tilt = rotate(conjugate(point), UP), 0.5 * (covariance[0] + covariance[4])
        rows = [
            tilt * (i == j) + (stddev**2 - tilt) * up[i] * up[j] for i in range(3) for j in range(3)
        ]
        prior = prior._replace(
            belief=prior.belief.reset(), sensing=self.sensing._replace(errors=())
        )
        return _headed(prior, self._unseen), Likelihood.quaternion(point, rows)


def _headed(prior: Prior, unseen: float) -> Prior:
    """The heading is no longer assumed. Its drift goes, unless `unseen` has replaced it."""
    if GYRO in prior.memory and not unseen:
        prior = doubting(prior, heading=0.0)
    return prior.remembering(FREE_AXIS, None)


def _anchored(prior: Prior, up: Floats, is_biased: bool) -> Prior:
    """Hand the doubt about a heading that has drifted far over to what is unseen.

    A belief that spreads round the circle would lose the heading that the gyro still gives.
    """
    estimate, memory = prior.belief.estimate, prior.memory
    if estimate.radius < _WIDEST_HEADING or estimate.modes > 1:
        return prior.remembering(ADRIFT, None) if memory.get(ADRIFT) else prior
    if not memory.get(ADRIFT):
        return prior.remembering(ADRIFT, prior.stamp)
    if prior.stamp - memory[ADRIFT] < _PATIENCE:
        return prior
    prior = prior.moved()
    mode = prior.belief.modes[0][1]
    axis = mode.frame[1:] @ multiply((*up, 0.0), prior.belief.point)
    level = np.eye(3) - 0.999 * np.outer(axis, axis)
    belief = prior.belief.at(gaussian_mode(mode.frame, level @ mode.covariance @ level))
    # A quaternion moves by half the angle. One bias drives all the drifts the same way.
    old, new = memory[GYRO][5].heading, 4.0 * float(axis @ mode.covariance @ axis)
    heading = min(old + new + is_biased * 2.0 * math.sqrt(old * new), UNMEASURED)
    prior = doubting(prior._replace(belief=belief), heading=heading, up=up)
    return prior.remembering(FREE_AXIS, up).remembering(ADRIFT, None)


def _untied(prior: Prior) -> Floats:
    """An orientation's covariance about the world's axes, for a belief that is begun anew."""
    covariance = rotation_covariance(prior.belief.point, prior.belief.estimate.covariance.tolist())
    tilt = sorted(covariance[::4])[1]
    scale = max(min(UNTIED**2, SINGLE_VECTOR_STDDEV**2 / tilt), 1.0)
    return tuple([scale * each for each in covariance])
