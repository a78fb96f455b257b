"""The inertial model as a tracker's motion model and measurement models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import header_type
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import Transition
from hrdf_ros.inertial.belief import ABSENT, ROW, InertialBelief
from hrdf_ros.inertial.parameters import Parameters, is_aiding, is_magnetometer
from hrdf_ros.sensors.columns import Observations, Steps, leading
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import MeasurementModel, Memory, Prior
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import Floats

OUTCOMES = "", "disturbed", "clipping", "glitch"  # by `Event` in readings.h
# What the user is told of an outcome, after the name of the sensor that it came from.
NOTES = {
    "clipping": "the gyro's readings are cut off, as at the end of its range, so turns are missed "
    "and the radius is wider; choose a wider range in its driver, and give it as {}.gyro_range",
    "glitch": "the gyro had a glitch: a reading jumped away and came back, and was left out",
}
_PASSING = Transition()  # The compiled filter needs no more than the time.


class InertialModel:
    """The motion model of a gyro that has an accelerometer beside it. Its beliefs do the work."""

    def __init__(self, parameters: Parameters) -> None:
        self._given_bias, self._parameters = parameters.given_bias, parameters.packed()

    def measurement_model(self, sensor: Sensor, channel: int) -> MeasurementModel:
        """Make a sensor's measurement model."""
        return (AidingModel if is_aiding(sensor) else ImuModel)(sensor, channel)

    def unknown(self, carrier: Belief) -> Belief:
        """Make the belief at the start, from an ordinary one."""
        return InertialBelief.first(carrier, self._parameters)

    def start(self, old: Memory, cause: str) -> Memory:
        """Return the memory of a new track. The belief has all that matters."""
        return {}

    def bias(self, belief: Belief, memory: Memory) -> Floats:
        """Return the estimate of the gyro's bias, in its own frame."""
        return tuple(np.add(self._given_bias, self._own(belief).gyro_bias).tolist())

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """Return the belief with the time that it has yet to pass."""
        dt = 0.0 if since is None else (stamp - since) / SECOND
        return Prior(stamp, self._own(belief), _PASSING, dt, memory)

    def run(
        self,
        belief: Belief,
        memory: Memory,
        since: int,
        observations: Observations,
        models: Sequence[MeasurementModel],
    ) -> Steps | None:
        """Filter the rows before the first that has a note or is another sensor's, in one call."""
        is_inertial = np.array([isinstance(model, ImuModel) for model in models])
        block = observations.take(slice(leading(is_inertial[observations.order])))
        if not len(block):
            return None
        is_field = np.array([is_magnetometer(model.sensor) for model in models])[block.order, None]
        rows = np.empty((len(block), 10))
        rows[:, 0], rows[:, 1:4] = np.diff(block.stamps, prepend=since) / SECOND, block.rates
        rows[:, 4:7] = np.where(is_field, np.nan, block.values[:, :3])
        rows[:, 7:] = np.where(is_field, block.values[:, :3], np.nan)
        following, headers, events = self._own(belief).take(rows.tobytes())
        if OUTCOMES[events[-1]] in NOTES:
            following, headers, events = self._own(belief).take(rows[: len(events) - 1].tobytes())
        table = np.frombuffer(bytearray(headers), header_type(belief.space.dimension))
        is_disturbed = np.frombuffer(events, np.uint8) > 0
        return Steps(following, memory, table, np.full(len(table), np.nan), is_disturbed)

    def _own(self, belief: Belief) -> InertialBelief:
        own = cast(InertialBelief, belief)
        if own.parameters == self._parameters:
            return own
        return InertialBelief(own.carrier, self._parameters, own.state)  # The settings changed.


class ImuModel(MeasurementModel):
    """Give a gyro's, an accelerometer's or a magnetometer's readings to the compiled filter."""

    def __init__(self, sensor: Sensor, channel: int) -> None:
        super().__init__(sensor, channel, [])
        self._is_field = is_magnetometer(sensor)

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the belief after the reading, and no likelihood."""
        value = observation.value or ABSENT
        vectors = ABSENT + value if self._is_field else value + ABSENT
        row = ROW(prior.dt, *observation.rate or ABSENT, *vectors)
        belief, _, (event,) = cast(InertialBelief, prior.belief).take(row)
        return Prior(prior.stamp, belief, None, 0.0, prior.memory, OUTCOMES[event]), None


class AidingModel(MeasurementModel):
    """Any other sensor beside an IMU. Its lasting error is kept in the radius, not estimated."""

    def __init__(self, sensor: Sensor, channel: int) -> None:
        super().__init__(sensor, channel, [])
        self.options = self.options._replace(errors=())

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the observation's likelihood, once gravity has begun the track."""
        return super().weigh(prior, observation) if prior.belief.started else (prior, None)
