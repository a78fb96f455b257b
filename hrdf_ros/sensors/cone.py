"""The sensor of an angle from an axis: a linear array, or a pair of microphones or antennas."""

from __future__ import annotations

import math
from collections.abc import Iterator

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.sensors.values import ValueSensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array


class Cone(ValueSensor):
    """Its value is the angle from its x axis, or `baseline` times that angle's cosine.

    With `broadside` the array lies along y, and the angle is counted from the plane across it.
    """

    paths = ("values", "azimuth")
    parameters = ("baseline", "broadside", "azimuth_only", "noise_file")

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if sensor.fields.elevation:
            yield "fields.elevation: a cone has one angle"

    @classmethod
    def size(cls, settings: SensorSettings) -> int:
        """Return how many values a measurement has."""
        return 1

    def _read(self, measurement: Measurement) -> Observation:
        if measurement.values is None and measurement.angles:
            measurement = measurement._replace(values=measurement.angles[:1])
        observation = super()._read(measurement)
        try:
            self.likelihood(observation)
        except InputError as error:
            raise UnusableError("out_of_range", str(error), self._range_hint()) from None
        return observation

    def _own_likelihood(self, values: Array) -> Likelihood:
        settings, value = self.settings, float(values[0])
        stddev, baseline = settings.stddev[0], settings.baseline
        if not baseline:
            value = 0.5 * math.pi - self.scale * value if settings.broadside else self.scale * value
        elif stddev == SensorSettings.stddev[0] and (settings.learn_noise or stddev >= baseline):
            stddev *= baseline  # The default is an angle, and the baseline may be in any unit.
        axis = (0.0, -1.0 if settings.clockwise else 1.0, 0.0) if settings.broadside else (1, 0, 0)
        return Likelihood.cone(axis, value, settings.noise or stddev, baseline=baseline or None)

    def _range_hint(self) -> str:
        settings, name = self.settings, self.settings.name
        if settings.baseline:
            return f"{name}.baseline is the greatest value, in the values' unit"
        hints = [] if settings.degrees else [f"if it is in degrees, set {name}.degrees"]
        hints += [] if settings.broadside else [f"if it is from broadside, set {name}.broadside"]
        return "; ".join(hints)
