"""The sensors whose measurement is plain numbers, and among them those of other packages."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.sensors import message_types as types
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.registry import SENSORS, Plugin
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import Floats


class ValueSensor(Sensor):
    """A sensor of plain numbers, to which a subclass gives a likelihood in the sensor's frame.

    Attributes:
        size: How many numbers a measurement has. None allows any.
    """

    messages: ClassVar[tuple[str, ...]] = (*types.NUMBER_LISTS, *types.NUMBERS)
    columns = ("values",)
    paths = ("values",)
    size: int | None = None

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if settings.has_several_targets:
            yield f"type: {sensor.type} is for a single target, but targets.max_tracks is above 1"
        if sensor.axes:
            yield f"axes: does not apply to type {sensor.type}; see mounting_rpy"

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of an observation's values, in the tracker's frame."""
        return self._own_likelihood(np.frombuffer(observation.values or b""))

    @abstractmethod
    def _own_likelihood(self, values: Array) -> Any:
        """Return a `Likelihood` or a log-likelihood function, in the sensor's frame."""

    def _read(self, measurement: Measurement) -> Observation:
        if measurement.values is None or not len(measurement.values):
            raise self._lacks("values")
        values = np.asarray(measurement.values, dtype=float).ravel()
        if self.size not in (None, len(values)):
            cause = f"it has {len(values)} values, but its sensor takes {self.size}"
            raise UnusableError("wrong_type", cause, self._size_hint())
        if not np.isfinite(values).any():
            raise UnusableError("not_finite", "none of its values is finite")
        return Observation(None, values=self._converted(values).tobytes())

    def _converted(self, values: Array) -> Array:
        """Return raw values as `_own_likelihood` takes them, or raise an `UnusableError`."""
        return values

    def _size_hint(self) -> str:
        return ""


class PluginSensor(ValueSensor):
    """A sensor whose likelihood comes from another package's class."""

    parameters = ("options",)

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        super().__init__(settings, state, has_gyro, mounting)
        self._plugin = Plugin(SENSORS, settings.type, settings.options, "likelihood")
        if state == "orientation" and not settings.reference:
            self.reference = None  # The plug-in then speaks of quaternions.

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings, or with the plug-in itself."""
        yield from super().conflicts(sensor, settings)
        try:
            cls(sensor, settings.state, False)
        except InputError as error:
            yield f"type: {error}"

    def _own_likelihood(self, values: Array) -> Any:
        with self._plugin.blamed():
            found = self._plugin.instance.likelihood(values.copy())
        if isinstance(found, Likelihood):
            return found
        if not callable(found):
            raise InputError(f"{self._plugin.title} returned neither a Likelihood nor a function")
        return partial(self._evaluate, found)

    def _evaluate(self, function: Any, states: Array) -> Array:
        with self._plugin.blamed():
            logs = np.asarray(function(states.copy()), dtype=float)
        if logs.shape != (len(states),):
            shapes = f"shape {logs.shape} for {len(states)} states"
            raise InputError(f"{self._plugin.title} returned {shapes}")
        if not (logs < math.inf).all():
            raise InputError(f"{self._plugin.title} returned a log-likelihood of NaN or +inf")
        return logs
