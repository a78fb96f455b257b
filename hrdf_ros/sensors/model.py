"""Measurement models turn a sensor's observation into the likelihood that updates the belief."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import BiasState, Coupling, Transition, UpdateOptions
from hrdf_ros.sensors.alternatives import Candidate, Scores
from hrdf_ros.sensors.columns import Observations
from hrdf_ros.sensors.likelihoods import candidates, scan_likelihood
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import dot

# What the motion and measurement models remember beside the belief, each under a key of its own.
# It is replaced, and never changed.
Memory = Mapping[str, Any]
# A key of the memory: the axis about which a track has had nothing but azimuths.
AZIMUTH_AXIS = "azimuth_axis"
_PARALLEL = math.cos(math.radians(10.0))  # Azimuths about axes that are further apart intersect.
# Without an outlier share, a measurement fails the gate if it would be an outlier under this one.
_NOMINAL_OUTLIERS = 1e-3


class Prior(NamedTuple):
    """A prior is a belief with its transition to a stamp, which is made along with the update.

    Attributes:
        dt: The transition's duration in seconds.
        outcome: What a model has to report, as in `FilterState.outcome`.
        options: How the belief takes this step's likelihood, if not as the model's others.
    """

    stamp: int
    belief: Belief
    transition: Transition | None
    dt: float
    memory: Memory
    outcome: str = ""
    options: UpdateOptions | None = None

    def moved(self) -> Prior:
        """Return it with the transition made, for a model that has to look at the prediction."""
        if self.transition is None:
            return self
        return self._replace(
            belief=self.belief.step(self.transition, self.dt), transition=None, dt=0.0
        )

    def remembering(self, key: str, value: Any) -> Prior:
        """Return it with one entry of the memory replaced."""
        return self._replace(memory={**self.memory, key: value})


class MeasurementModel:
    """Turn one sensor's observation into a likelihood.

    Args:
        sensor: The sensor.
        channel: Its place among the sensors.
        biases: The belief's bias states so far, to which it adds its own.

    Attributes:
        options: How the belief takes its likelihoods.
    """

    def __init__(self, sensor: Sensor, channel: int, biases: list[BiasState]) -> None:
        settings, errors = sensor.settings, []
        if settings.slow_stddev:
            errors.append(Coupling(len(biases)))
            biases.append(
                BiasState.lasting(settings.name, settings.slow_stddev, settings.slow_time)
            )
        learns = settings.learn_noise
        self.sensor = sensor
        self.options = UpdateOptions(channel, learns, learns, reports=True, errors=tuple(errors))
        # The noise of most observations is the stated one, which is checked and inverted only once.
        ahead = 1.0, 0.0, 0.0
        self._has_steady_noise = not (sensor.is_inertial or settings.noise)
        if self._has_steady_noise:
            self._of_angles = Sensor.likelihood(sensor, Observation(ahead, (0.0, 0.0)))
            self._of_vector = Sensor.likelihood(sensor, Observation(ahead))

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the prior to update, and the observation's likelihood if it says anything."""
        if not (observation.value or observation.values):
            return prior, None
        if AZIMUTH_AXIS in prior.memory or not prior.belief.started:
            prior = self._noting_axis(prior, observation)
        if observation.scan:
            return self._weigh_scan(prior, observation.scan)
        return prior, self.likelihood(observation)

    def _noting_axis(self, prior: Prior, observation: Observation) -> Prior:
        """Keep `AZIMUTH_AXIS` in the memory for as long as it holds."""
        axis = None if self.sensor.reference else self.sensor.azimuth_axis(observation)
        if not prior.belief.started:
            return prior.remembering(AZIMUTH_AXIS, axis) if axis else prior
        known = prior.memory.get(AZIMUTH_AXIS)
        if not known or (axis and abs(dot(axis, known)) > _PARALLEL):
            return prior
        return prior._replace(memory={k: v for k, v in prior.memory.items() if k != AZIMUTH_AXIS})

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of one observation that is no scan."""
        value, angles, covariance, _, rotation = observation[:5]
        if value and self._has_steady_noise and not (covariance or rotation):
            if angles is None and len(value) == 3:
                return self._of_vector._again(value)
            if angles and angles[1] is not None:
                return self._of_angles._again((angles[0], angles[1], 0.0))
        return self.sensor.likelihood(observation)

    def weigh_columns(self, observations: Observations) -> tuple[Likelihood, Array, Array] | None:
        """Do the same for this sensor's rows of a block, if their likelihoods differ only in place.

        Returns:
            One of the likelihoods, and each row's measured values and log density of an outlier.
        """
        if type(self) is not MeasurementModel or not self._has_steady_noise:
            return None
        count, angles = len(observations), observations.angles
        if not count or math.isnan(angles[0, 0]):
            uniform = np.full(count, self._of_vector.log_uniform)
            return self._of_vector, observations.values, uniform
        measured = np.column_stack([angles, np.zeros(count)])
        return self._of_angles, measured, self._of_angles._log_uniforms(angles[:, 1])

    def fails_gate(self, likelihood: Likelihood, evidence: Any, uniform: Any, outlier: Any) -> Any:
        """Tell whether one measurement or each of many was likelier an outlier than not.

        Args:
            evidence, uniform: The logs of its predicted density, and of an outlier's.
            outlier: The update's own probability that it is one.
        """
        is_unlikely = evidence < uniform + 1.0
        if self.options.learns_outliers:
            return is_unlikely & (outlier > 0.5)
        share = likelihood.outlier_probability or _NOMINAL_OUTLIERS
        return is_unlikely & (evidence < math.log(2.0 * share) + uniform)

    def _weigh_scan(
        self, prior: Prior, scan: tuple[Observation, ...]
    ) -> tuple[Prior, Likelihood | None]:
        """The detections are alternatives, and their scores weigh them if each has one."""
        sensor = self.sensor
        shares = candidates(scan, prior.belief.point if prior.belief.started else ())
        likelihood = scan_likelihood(sensor, shares)
        if any(observation.score is None for observation in scan):
            return prior, likelihood
        key, prior = f"{sensor.settings.name}.scores", prior.moved()
        if not prior.belief.started:
            first = Scores(followed=shares[0][0].score, unseen=0.0)
            return prior.remembering(key, (prior.stamp, first)), likelihood
        logs = prior.belief.evidences(likelihood.components, self.options) - likelihood.log_uniform
        fits = np.exp(logs).reshape(len(shares), -1).mean(axis=1) / len(shares)
        found = [
            Candidate(observation.value or (), observation.score or 0.0, share, fit / share)
            for (observation, share), fit in zip(shares, fits.tolist(), strict=True)
        ]
        since, scores = prior.memory.get(key, (prior.stamp, Scores()))
        dt, top = (prior.stamp - since) / SECOND, found[0].score
        if scores.is_outdone(top, dt):
            taught = scores._replace(clutter=scores.clutter.taught(top))
            return prior.remembering(key, (since, taught)), None
        taught = scores.taught(found, prior.belief.point, dt)
        options = self.options._replace(jump=max(scores.diverged(found), self.options.jump))
        prior = prior.remembering(key, (prior.stamp, taught))._replace(options=options)
        weights = zip(shares, scores.weights(found), strict=True)
        kept = [(observation, weight) for (observation, _), weight in weights if weight]
        return prior, scan_likelihood(sensor, kept) if kept else None


def with_open_elevation(belief: Belief, memory: Memory) -> Belief:
    """Return the belief as the estimates give it: with no claim about an unmeasured elevation.

    The filter's own elevation narrows, as the motion model makes an azimuth that changes slowly
    likelier near the equator. That is no measurement.
    """
    if not (axis := memory.get(AZIMUTH_AXIS)):
        return belief
    height = min(abs(dot(axis, belief.point)), 1.0)
    north = np.subtract(axis, np.multiply(dot(axis, belief.point), belief.point))
    north /= max(np.linalg.norm(north), 1e-9)
    radius = max(belief.estimate.radius, 0.5 * math.pi + math.asin(height))
    # The variance of the elevation of a uniform direction is pi^2 / 4 - 2.
    return belief.inflated((0.25 * math.pi**2 - 2.0) * np.outer(north, north), radius)
