"""The sensors whose measurement is plain numbers, and among them those of other packages."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.functions import likelihood_from
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import BiasState
from hrdf_ros.sensors import message_types as types
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.registry import SENSORS, Plugin
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import Floats


class ValueSensor(Sensor):
    """A sensor of plain numbers, to which a subclass gives a likelihood in the sensor's frame."""

    messages: ClassVar[tuple[str, ...]] = (*types.NUMBER_LISTS, *types.NUMBERS)
    columns = ("values",)
    paths: ClassVar[tuple[str, ...]] = ("values",)

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if settings.has_several_targets:
            yield f"type: {sensor.type} is for a single target, but targets.max_tracks is above 1"
        if sensor.axes:
            yield f"axes: does not apply to type {sensor.type}; see mounting_rpy"
        if settings.state == "orientation" and not (sensor.reference or cls is PluginSensor):
            yield "reference: an orientation needs the world direction that this sensor sees"

    def model(self, channel: int, biases: list[BiasState]) -> MeasurementModel:
        """Make its measurement model."""
        return MeasurementModel(self, channel, biases)

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of an observation's values, in the tracker's frame."""
        own = self._own_likelihood(np.frombuffer(observation.values or b""))
        outliers = own.outlier_probability or self.settings.outlier_probability
        return self.placed(own, observation, outliers)

    @abstractmethod
    def _own_likelihood(self, values: Array) -> Likelihood:
        """Return the likelihood of checked values, in the sensor's frame."""

    def _read(self, measurement: Measurement) -> Observation:
        if measurement.values is None or not len(measurement.values):
            raise self._lacks("values")
        values = np.asarray(measurement.values, dtype=float).ravel()
        if (size := self.size(self.settings)) not in (0, len(values)):
            raise UnusableError("wrong_type", f"it has {len(values)} values, and not {size}")
        if not np.isfinite(values).any():
            raise UnusableError("not_finite", "none of its values is finite")
        return Observation(None, values=self._converted(values).tobytes())

    def _converted(self, values: Array) -> Array:
        """Return raw values as `_own_likelihood` takes them, or raise an `UnusableError`."""
        return values


class PluginSensor(ValueSensor):
    """A sensor whose likelihood comes from another package's class."""

    parameters = ("options",)
    learns_noise = False

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        super().__init__(settings, state, has_gyro, mounting)
        self._plugin = Plugin(SENSORS, settings.type, settings.options, "likelihood")
        if not settings.reference:
            self.reference = None
        self._dimension = 4 if state == "orientation" and not self.reference else 3

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings, or with the plug-in itself."""
        yield from super().conflicts(sensor, settings)
        try:
            plugin = cls(sensor, settings.state, False)
        except InputError as error:
            yield f"type: {error}"
            return
        if plugin._dimension == 4 and (plugin.mounting or plugin.mirror or plugin.lacks_mounting):
            yield "reference: without it the plug-in speaks of the body's own quaternion, unmounted"

    def _own_likelihood(self, values: Array) -> Likelihood:
        title = self._plugin.title
        with self._plugin.blamed():
            found = self._plugin.instance.likelihood(values.copy())
        if not isinstance(found, Likelihood):
            if not callable(found):
                raise InputError(f"{title} returned neither a Likelihood nor a function")
            try:
                return likelihood_from(partial(self._evaluate, found), self._dimension)
            except InputError as error:  # The filter's own errors do not name it.
                raise error if title in error.cause else error.within(title) from None
        if found.dimension != self._dimension:
            sizes = f"{found.dimension}, not {self._dimension}"
            raise InputError(f"{title} returned a likelihood of states of dimension {sizes}")
        return found

    def _evaluate(self, function: Any, states: Array) -> Array:
        with self._plugin.blamed():
            logs = np.asarray(function(states), dtype=float)
        if logs.shape != (len(states),):
            shapes = f"shape {logs.shape} for {len(states)} states"
            raise InputError(f"{self._plugin.title} returned {shapes}")
        if not (logs < math.inf).all():
            raise InputError(f"{self._plugin.title} returned a log-likelihood of NaN or +inf")
        return logs
