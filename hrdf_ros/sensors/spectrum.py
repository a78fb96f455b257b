"""The sensor of a whole map of directions, such as a beamformer's power or a network's output."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.spectrum import filled
from hrdf_ros.filtering.state import BiasState
from hrdf_ros.sensors.columns import Indices
from hrdf_ros.sensors.gain import Activity, Cells
from hrdf_ros.sensors.measurement import SECOND, UnusableError
from hrdf_ros.sensors.model import MeasurementModel, Prior
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.sensors.values import ValueSensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, from_angles, to_angles
from hrdf_ros.sphere.tuples import Floats

_MOST_CELLS = 1_000_000
_GREATEST_VALUE = 1e150  # is still safe to subtract and to add up
# The filter looks for a jump only where there may be outliers.
_LEAST_OUTLIERS = 1e-9
_ROUNDING = 0.01  # rad, by which a grid's ends may pass their range, as 3.15 does


class SpectrumSensor(ValueSensor):
    """Its values lie on a `grid`, and `gain` times a value is a log-likelihood.

    Attributes:
        directions: Each cell's unit vector, in the sensor's frame.
        areas: Each cell's share of the grid's solid angle.
    """

    parameters = ("grid", "gain", "azimuth_only")
    learns_noise = False

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        super().__init__(settings, state, has_gyro, mounting)
        self._azimuths, self._elevations = azimuths, elevations = _axes(settings)
        self.directions = from_angles(azimuths[None, :], elevations[:, None]).reshape(-1, 3)
        half = 0.5 * abs(elevations[1] - elevations[0]) if len(elevations) > 1 else 1.0
        edges = np.sin(np.add.outer([-half, half], elevations).clip(-0.5 * math.pi, 0.5 * math.pi))
        # A last azimuth that repeats the first is never the nearest, and so has no area.
        is_own = _nearest(azimuths, azimuths) == np.arange(len(azimuths))
        self.areas = np.outer(edges[1] - edges[0], is_own).ravel()
        self.areas /= self.areas.sum()

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        grid = sensor.grid
        if not grid:
            yield "grid: a spectrum needs the first, last and count of its azimuths, and elevations"
        elif any(count < 1 or count % 1 for count in grid[2::3]) or grid[2] < 4:
            yield "grid: every third value is a whole count, and there are 4 or more azimuths"
        elif math.prod(grid[2::3]) > _MOST_CELLS:
            yield f"grid: has more than {_MOST_CELLS:,} cells"
        elif grid[0] == grid[1] or (len(grid) == 6 and grid[3] == grid[4] and grid[5] > 1):
            yield "grid: the first and the last angle are the same"
        else:
            azimuths, elevations = _axes(sensor)
            if max(np.ptp(azimuths) - math.tau, *(np.abs(elevations) - 0.5 * math.pi)) > _ROUNDING:
                hint = "polar" if np.ptp(azimuths) <= math.tau + _ROUNDING else "degrees"
                yield f"grid: passes a whole turn or a pole; see {sensor.name}.{hint}"

    @classmethod
    def size(cls, settings: SensorSettings) -> int:
        """Return how many values a measurement has."""
        return round(math.prod(settings.grid[2::3]))

    def model(self, channel: int, biases: list[BiasState]) -> MeasurementModel:
        """Make its measurement model."""
        return SpectrumModel(self, channel, biases)

    def azimuth_axis(self, observation: Observation) -> Floats | None:
        """Return its z axis in the tracker's frame, if its grid has azimuths alone."""
        return self._z_axis(observation) if len(self._elevations) == 1 else None

    def masses(self, belief: Belief, observation: Observation) -> Array:
        """Return the probability that a belief gives to each cell, or to the nearest one."""
        if not belief.started:
            return self.areas
        cloud = belief.cloud()
        points, weights = cloud.points, cloud.weights
        if self.reference:
            points = np.array(self.reference) @ quaternion.to_matrix(points)
        elif belief.space.symmetric:
            points, weights = np.r_[points, -points], 0.5 * np.r_[weights, weights]
        if matrix := self.matrix_at(observation):
            points = points @ np.reshape(matrix, (3, 3))
        azimuths, elevations = to_angles(points)
        rows, columns = _nearest(self._elevations, elevations), _nearest(self._azimuths, azimuths)
        cells = rows * len(self._azimuths) + columns
        return np.bincount(cells, weights, len(self.areas)).astype(float)

    def _converted(self, values: Array) -> Array:
        known = np.isfinite(values)
        if (values == math.inf).any() or np.abs(values[known]).max() > _GREATEST_VALUE:
            raise UnusableError("not_finite", f"a value is infinite, or past {_GREATEST_VALUE:g}")
        return filled(values)

    def _own_likelihood(self, values: Array) -> Likelihood:
        return Likelihood.spectrum(self.directions, values)


class SpectrumModel(MeasurementModel):
    """It finds a spectrum's gain and its source's pauses, and keeps them in the memory."""

    sensor: SpectrumSensor

    def weigh(self, prior: Prior, observation: Observation) -> tuple[Prior, Likelihood | None]:
        """Return the prior with what it remembers, and the likelihood, unless this is a pause."""
        sensor, settings = self.sensor, self.sensor.settings
        values = np.frombuffer(observation.values or b"")
        values = values - values.max()
        if -float(sensor.areas @ values) < 1.0 / _GREATEST_VALUE:
            return prior, None
        key, prior = f"{settings.name}.activity", prior.moved()
        since, activity = prior.memory.get(key) or (
            prior.stamp,
            Activity.first(values, sensor.areas),
        )
        cells = Cells(sensor.directions, sensor.areas, sensor.masses(prior.belief, observation))
        dt, outliers = abs(prior.stamp - since) / SECOND, settings.outlier_probability
        activity, active = activity.update(values, cells, dt, settings.gain, outliers)
        prior = prior.remembering(key, (prior.stamp, activity))
        if not active:
            return prior, None
        logs = np.maximum((settings.gain or activity.gain) * values, -_GREATEST_VALUE)
        own = sensor._own_likelihood(logs)
        outliers = max(1.0 - active * (1.0 - outliers), _LEAST_OUTLIERS)
        prior = prior._replace(options=self.options._replace(jump=activity.jumps))
        return self._noting_axis(prior, observation), sensor.placed(own, observation, outliers)


def _axes(settings: SensorSettings) -> tuple[Array, Array]:
    """Return a grid's azimuths and elevations, in radians and by REP 103."""
    grid, scale = settings.grid, math.pi / 180.0 if settings.degrees else 1.0
    azimuths = np.linspace(grid[0], grid[1], int(grid[2])) * (
        -scale if settings.clockwise else scale
    )
    if len(grid) == 3:
        return azimuths, np.zeros(1)
    elevations = scale * np.linspace(grid[3], grid[4], int(grid[5]))
    return azimuths, 0.5 * math.pi - elevations if settings.polar else elevations


def _nearest(steps: Array, angles: Array) -> Indices:
    """Return the place of the nearest of some even steps, for each angle on the circle."""
    if len(steps) == 1:
        return np.zeros(len(angles), dtype=int)
    step = steps[1] - steps[0]
    period = math.tau / abs(step)
    # The circle is cut in the middle of the gap between the last step and the first.
    gap = max(0.5 * (period - len(steps) + 1), 0.5)
    places: Array = ((angles - steps[0]) / step + gap) % period - gap
    return np.rint(places).clip(0, len(steps) - 1).astype(int)
