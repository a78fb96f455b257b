"""Measurement models for an orientation from gravity and north, where no gyro joins the two."""

from __future__ import annotations

import math

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import Coupling
from hrdf_ros.inertial.belief import InertialBelief
from hrdf_ros.sensors import likelihoods
from hrdf_ros.sensors.model import MeasurementModel, Memory, Prior
from hrdf_ros.sensors.sensor import Observation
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

# A key of the memory: the world direction about which the heading is only assumed.
_FREE_AXIS = "free_axis"
# A belief that is begun anew has no tie to the lasting errors, and must be so much wider than they,
_UNTIED = 5.0
_WIDEST_TILT = 0.2  # rad, up to this


class Gravity(MeasurementModel):
    """An accelerometer, for an orientation.

    Gravity leaves the heading open, and a sensor that settles it may never be heard. So the
    heading starts as zero, and is forgotten again when such a sensor first speaks.
    """

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the likelihood of an acceleration. The first one also sets the heading."""
        if prior.belief.started or not observation.value:
            return super().weigh(prior, observation)
        reference, settings = self.sensor.reference or UP, self.sensor.settings
        noise = math.hypot(settings.stddev[0], _UNTIED * settings.slow_stddev)
        prior = prior._replace(options=self.options._replace(errors=()))
        level = likelihoods.level_likelihood(observation.value, reference, noise)
        return prior.remembering(_FREE_AXIS, reference), level


class Heading(MeasurementModel):
    """Any other sensor of an orientation that gravity may have begun."""

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Forget a heading that is only assumed, and return the observation's likelihood."""
        if (axis := prior.memory.get(_FREE_AXIS)) and prior.belief.started and observation.value:
            prior = prior.moved()
            tilt = likelihoods.tilt_likelihood(prior.belief.point, _untied(prior), axis)
            belief = prior.belief.reset().step(None, 0.0, tilt)
            prior = prior._replace(belief=belief).remembering(_FREE_AXIS, None)
        return super().weigh(prior, observation)


class Compass(MeasurementModel):
    """A magnetometer that corrects the heading alone, since another sensor gives the tilt."""

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the likelihood of the heading, given the belief's tilt."""
        if not (prior.belief.started and (value := observation.value)):
            return prior, None
        prior, settings = prior.moved(), self.sensor.settings
        point, noise = prior.belief.point, settings.stddev[0]
        field = rotate(point, unit(value))
        if (level := math.hypot(*field[:2])) < 1e-3:
            return prior, None
        if prior.memory.get(_FREE_AXIS):
            noise = math.hypot(noise, _UNTIED * settings.slow_stddev)
            return self._first(prior, field, noise / level)
        errors = [
            Coupling(index, tuple([x / level for x in matrix]), origin)
            for index, matrix, origin in self.options.errors
        ]
        prior = prior._replace(options=self.options._replace(errors=tuple(errors)))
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
            belief=prior.belief.reset(), options=self.options._replace(errors=())
        )
        return prior.remembering(_FREE_AXIS, None), Likelihood.quaternion(point, rows)


def is_heading_assumed(belief: Belief, memory: Memory) -> bool:
    """Tell whether an orientation's heading is still the zero that gravity began it with."""
    if isinstance(belief, InertialBelief):
        return not belief.is_headed
    return bool(memory.get(_FREE_AXIS))


def _untied(prior: Prior) -> Floats:
    """Return an orientation's covariance about the world's axes, for a belief begun anew."""
    covariance = rotation_covariance(prior.belief.point, prior.belief.estimate.covariance.tolist())
    tilt = sorted(covariance[::4])[1]
    scale = max(min(_UNTIED**2, _WIDEST_TILT**2 / tilt), 1.0)
    return tuple([scale * each for each in covariance])
