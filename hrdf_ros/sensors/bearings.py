"""The sensors that see a target's direction: as angles, as a vector or as a point."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from hrdf_ros.sensors import covariances
from hrdf_ros.sensors import message_types as types
from hrdf_ros.sensors.columns import Mask
from hrdf_ros.sensors.covariances import HUGE, UNMEASURED, Rows
from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.sensors.parallax import from_origin
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere import columns as exact
from hrdf_ros.sphere.tuples import IDENTITY, Floats, conjugate, rotate, unit


class Bearing(Sensor):
    """A sensor of directions. Whatever its type, a scan may give them as angles.

    Attributes:
        has_angle_noise: Whether its noise adds to the angles, and is not the same all round.
        margin: How far noise may carry an angle past the end of its range.
    """

    parameters = ("azimuth_only", "noise_file", "position", "target_distance")

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        super().__init__(settings, state, has_gyro, mounting)
        self.has_angle_noise = settings.azimuth_only or len(settings.stddev) == 2
        self.has_angle_noise |= bool(settings.noise) and "azimuth" in self.paths
        self.margin = max(1.0, 6.0 * max(settings.stddev))
        self._position: Floats = ()  # in its own frame
        if any(settings.position):
            self._position = rotate(conjugate(self.mounting or IDENTITY), settings.position)

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if settings.state == "orientation" and not sensor.reference:
            yield "reference: an orientation needs the world direction that this sensor sees"
        if sensor.target_distance:
            if math.hypot(*sensor.position) >= sensor.target_distance:
                yield "target_distance: has to be more than the sensor's distance from the origin"
        elif any(sensor.position) and not issubclass(cls, Point):
            yield "position: needs target_distance, as a direction does not say how far it reaches"
        if sensor.axes and "vector" not in cls.paths:
            yield "axes: angles have none; see clockwise, polar and mounting_rpy"

    @classmethod
    def _stddev_count(cls, state: str) -> int:
        return 2

    def _read_detection(self, detection: Detection) -> Observation:
        return self._read_angles(detection) if detection.angles else self._read(detection)

    def _read_angles(self, measurement: Measurement | Detection) -> Observation:
        if measurement.angles is None:
            raise self._lacks("azimuth")
        settings = self.settings
        azimuth, elevation = measurement.angles
        if settings.azimuth_only:
            elevation = None
        covariance = None
        margin = self.margin
        if (given := measurement.covariance) is not None and settings.use_covariance:
            if len(given) == 4 and given[3] * self.scale**2 >= UNMEASURED:
                elevation = None
            if covariance := self._angle_covariance(given, elevation is None):
                margin = max(margin, 6.0 * math.sqrt(covariance[0][0] + covariance[1][1]))
        if not (math.isfinite(azimuth) and math.isfinite(elevation or 0.0)):
            raise UnusableError("not_finite", f"the angles are {measurement.angles}")
        azimuth, elevation = self._in_radians(azimuth, elevation)
        if not _is_in_range(azimuth, elevation or 0.0, margin):
            raise self._bad_angles(measurement.angles, azimuth, elevation or 0.0)
        level = math.cos(elevation or 0.0)
        vector: Floats
        vector = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation or 0.0)
        if self._position and settings.target_distance:
            x, y, z = vector = self._from_origin(vector, elevation is None)
            azimuth = math.atan2(y, x)
            elevation = None if elevation is None else math.atan2(z, math.hypot(x, y))
        in_angles = self.has_angle_noise or covariance or elevation is None
        return Observation(
            self.to_body(vector), (azimuth, elevation) if in_angles else None, covariance
        )

    def _from_origin(self, vector: Floats, is_flat: bool = False) -> Floats:
        """Return the target as seen from the body's origin, along the sensor's own axes."""
        position = np.array(self._position) * (1.0, 1.0, not is_flat)
        if not (distance := self.settings.target_distance):
            return self._checked(np.add(vector, position).tolist(), "point from the origin", 3)
        return tuple(from_origin(np.array(unit(vector)), position / distance).tolist())

    def _in_radians(self, azimuth: Any, elevation: Any) -> tuple[Any, Any]:
        """Put angles, as numbers or as columns, into the tracker's unit and conventions."""
        if elevation is not None:
            elevation = elevation * self.scale
            elevation = 0.5 * math.pi - elevation if self.settings.polar else elevation
        return azimuth * (-self.scale if self.settings.clockwise else self.scale), elevation

    def _angle_covariance(self, values: Floats, alone: bool) -> Rows | None:
        if alone and len(values) == 4:
            values = values[0], 0.0, 0.0, values[0]
        if not covariances.is_given(values, 2):
            return None
        square = self.scale * self.scale
        first, upper, lower, last = (min(value, HUGE) * square for value in values)
        if not (first > 0.0 and last > 0.0):
            raise covariances.bad_covariance(values)
        size = math.sqrt(first) * math.sqrt(last)
        if max(abs(upper), abs(lower)) >= size or abs(upper - lower) > 1e-4 * size:
            raise covariances.bad_covariance(values)
        # Reversing one of the two angles reverses their correlation.
        mixed = -upper if self.settings.clockwise != self.settings.polar else upper
        return (first, mixed), (mixed, last)

    def _bad_angles(self, raw: object, azimuth: float, elevation: float) -> UnusableError:
        fits_degrees = not self.settings.degrees and max(abs(azimuth), 2.0 * abs(elevation)) <= 400
        hint = f"if they are in degrees, set {self.settings.name}.degrees" if fits_degrees else ""
        return UnusableError("out_of_range", f"the angles are {raw}", hint)


class Spherical(Bearing):
    """A sensor of an azimuth and an elevation, or of an azimuth alone."""

    messages = (types.SPHERICAL, types.SCAN)
    columns = ("angles", "vector")
    paths = ("azimuth",)

    def _read(self, measurement: Measurement | Detection) -> Observation:
        return self._read_angles(measurement)

    def _read_columns(self, fields: Mapping[str, Any]) -> tuple[Mask, dict[str, Any]] | None:
        if len(fields.get("angles", ())) != 2 or self.settings.azimuth_only or self._position:
            return None
        azimuth, elevation = angles = self._in_radians(*fields["angles"])
        level = exact.cos(elevation)
        vector: Any = level * exact.cos(azimuth), level * exact.sin(azimuth)
        found = {"values": self.to_body((*vector, exact.sin(elevation)))}
        is_sound = _is_in_range(azimuth, elevation, self.margin)
        return is_sound, {**found, "angles": angles} if self.has_angle_noise else found


class Vector(Bearing):
    """A sensor of a vector whose length does not matter."""

    messages: ClassVar[tuple[str, ...]] = (
        types.VECTOR,
        types.MAGNETIC_FIELD,
        types.POINT,
        types.SCAN,
    )
    columns: ClassVar[tuple[str, ...]] = ("vector", "angles", "magnetic_field", "acceleration")
    paths = ("vector", "pixel")

    def _read(self, measurement: Measurement | Detection) -> Observation:
        point = self._checked(measurement.vector, "vector", 3)
        if self._position:
            # A covariance is that of a point at the distance that was measured.
            reach = math.hypot(*point) if self.settings.target_distance else 1.0
            point = tuple([reach * value for value in self._from_origin(point)])
        x, y, z = vector = unit(point)
        given = measurement.covariance
        if given is not None and len(given) == 9 and (x or y) and self._gives(given):
            # To first order, an error across the line of sight is an angle times the distance.
            distance, level = math.hypot(*point), max(math.hypot(x, y), 1e-9)
            rows = covariances.checked_rows(
                tuple([value / distance / distance for value in given]),
                (self.settings.stddev[0] ** 2,) * 3,
                HUGE,
            )
            east = -y / level / level, x / level / level, 0.0
            north = -z * x / level, -z * y / level, level
            return self._uncertain(vector, covariances.projected(rows, east, north))
        if not self.has_angle_noise:
            return Observation(self.to_body(vector))
        if not self.settings.azimuth_only:
            return Observation(
                self.to_body(vector), (math.atan2(y, x), math.atan2(z, math.sqrt(x * x + y * y)))
            )
        if not (x or y):
            raise UnusableError("zero_length", "a vertical vector has no azimuth")
        return Observation(self.to_body(unit((x, y, 0.0))), (math.atan2(y, x), None))

    def _read_columns(self, fields: Mapping[str, Any]) -> tuple[Mask, dict[str, Any]] | None:
        if "vector" not in fields or self.settings.azimuth_only or self._position:
            return None
        vector: Any = exact.unit(fields["vector"])
        (x, y, z), found = vector, dict[str, Any](values=self.to_body(vector))
        if self.has_angle_noise:
            found["angles"] = exact.atan2(y, x), exact.atan2(z, np.sqrt(x * x + y * y))
        return np.isfinite(vector).all(axis=0), found


class Point(Vector):
    """A sensor of a position, of which only the direction counts."""

    messages = (types.POINT, types.POSE, types.VECTOR, *types.OTHER_POSES, types.SCAN)
    columns = ("vector", "angles")


def _is_in_range(azimuth: Any, elevation: Any, margin: float) -> Any:
    # A mount that goes over the top reports elevations up to pi.
    return (abs(azimuth) <= math.tau + margin) & (abs(elevation) <= math.pi + margin)
