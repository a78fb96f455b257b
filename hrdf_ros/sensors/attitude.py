"""The measurement model of a sensor of whole orientations, when no IMU is beside it."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import BiasState
from hrdf_ros.sensors.covariances import UNMEASURED
from hrdf_ros.sensors.model import MeasurementModel, Memory, Prior
from hrdf_ros.sensors.partial import as_partial
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import multiply

# A key of the memory: the world's axes about which the belief's orientation is only assumed.
OPEN_AXES = "open_axes"


class Attitude(MeasurementModel):
    """Take in orientations, which may leave the heading or the tilt open.

    A belief that is left to spread there soon reaches round to being upside down, which explains
    any heading. So a lone sensor's open angles are held at zero, and the estimates own up to that.
    """

    def __init__(
        self, sensor: Sensor, channel: int, biases: list[BiasState], is_alone: bool
    ) -> None:
        super().__init__(sensor, channel, biases)
        self._is_alone = is_alone

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return an orientation's likelihood, and start again if other angles are now open."""
        value, covariance = observation.value, observation.covariance
        partial = None
        if value and covariance and len(value) == 4:
            partial = as_partial(value, covariance)
        axes = partial.open_axes if partial and self._is_alone else ()
        if value and len(axes) != len(prior.memory.get(OPEN_AXES, ())):
            # An angle that was measured is now a zero, or the other way round.
            prior = prior._replace(belief=prior.belief.reset()).remembering(OPEN_AXES, axes)
        if partial and axes:
            outliers = self.sensor.settings.outlier_probability
            whole = partial.completed(), (partial.stddev,)
            return prior, Likelihood.quaternion(*whole, outlier_probability=outliers)
        if partial and partial.is_heading and not prior.belief.started:
            return prior, None  # A heading is of no use until another sensor has given the tilt.
        return super().weigh(prior, observation)


def reported(belief: Belief, memory: Memory) -> Belief:
    """Return the belief as the estimates give it: with no claim about an open axis."""
    if not (axes := memory.get(OPEN_AXES)):
        return belief
    # A turn r about the world's axes moves q by (r / 2) q.
    tangents = 0.5 * np.array([multiply((*axis, 0.0), belief.point) for axis in axes])
    return belief.inflated(UNMEASURED * tangents.T @ tangents, 0.5 * math.pi)
