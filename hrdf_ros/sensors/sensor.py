"""A sensor's front end: check a raw measurement, and put it in the tracker's conventions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from transforms3d.euler import euler2quat

from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.tuples import (
    IDENTITY,
    UP,
    Floats,
    Matrix,
    conjugate,
    multiply,
    rotate,
    to_matrix,
    unit,
)

# From a camera's optical frame (z forward, x right, y down) to its body frame, as in REP 103.
_OPTICAL = (-0.5, 0.5, -0.5, 0.5)
_MAX_RATE = 100.0  # rad/s; the widest MEMS gyros end near 70
_MAX_ACCELERATION = 2000.0  # m/s^2
_MAX_FIELD = 1e12  # in any unit, and still safe to add up
_QUATERNION_TOLERANCE = 0.1


class Sight(NamedTuple):
    """What a sound measurement says, in radians.

    The sight of a scan is that of its strongest detection, with all of them in `scan`.

    Attributes:
        value: The vector (of any length) or the quaternion, in the body's frame, or in the fixed
            frame if there is a `rotation`. None for a rate alone, and for an empty scan.
        angles: Azimuth and elevation in the sensor's frame, if its noise is in those.
        covariance: The message's own, by rows: of `angles`, or about the body's axes.
        rate: The gyro's reading in the body's frame.
        rotation: For a sensor that turns: the quaternion from its frame into the fixed frame,
            with its mounting.
        score, id: A detection's own.
        scan: A sight for each detection, in the message's order; None if it is no scan.
    """

    value: Floats | None
    angles: tuple[float, float | None] | None = None
    covariance: tuple[Floats, ...] | None = None
    rate: Floats | None = None
    rotation: Floats | None = None
    score: float | None = None
    id: int | str | None = None
    scan: tuple[Sight, ...] | None = None


class Sensor:
    """One sensor's settings, worked into what each message needs.

    Attributes:
        settings: Its settings.
        mounting: From its frame to the body's; None where they are the same.
        matrix: The same as a matrix.
        reference: The world direction that it sees, if the state is an orientation.
        mirror: Its mirror plane's normal in the body's frame.
        has_gyro: Whether its gyro drives the motion.
        lacks_mounting: Whether it waits for tf.
        is_averaged: Whether its vectors are averaged while a gyro turns them.
        is_compass: Whether it tells an orientation's heading alone.
    """

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        self.settings = settings
        self.has_gyro = has_gyro
        self.lacks_mounting = settings.mounting_from_tf and mounting is None
        is_field = settings.type == "magnetic_field"
        self.is_averaged = bool(settings.averaging_time) and (is_field or settings.type == "imu")
        if mounting is None:
            w, x, y, z = euler2quat(*settings.mounting_rpy).tolist()
            mounting = multiply((x, y, z, w), _OPTICAL if settings.optical else IDENTITY)
        self.mounting = None if mounting == IDENTITY else mounting
        self.matrix: Matrix | None = to_matrix(mounting) if self.mounting else None
        self.mirror = self.to_body(unit(settings.mirror_normal)) if settings.mirror_normal else None
        self.reference: Floats | None = None
        self._body_axis: Floats | None = None
        if settings.type == "quaternion":
            if state != "orientation":
                self._body_axis = unit(settings.reference or (1.0, 0.0, 0.0))
        elif state == "orientation":
            self.reference = unit(settings.reference or ((0.0, 1.0, 0.0) if is_field else UP))
        self.is_compass = is_field and self.reference is not None and not self.reference[2]
        self._scale = math.pi / 180.0 if settings.degrees else 1.0
        self._has_angle_noise = settings.azimuth_only or len(settings.stddev) == 2
        # Noise carries an angle past the end of its range, so the check leaves room for it.
        self._margin = max(1.0, 6.0 * max(settings.stddev))
        readers: dict[str, Callable[[Any], Sight]] = {
            "spherical": self._read_angles,
            "imu": self._read_imu,
            "magnetic_field": self._read_field,
            "quaternion": self._read_quaternion,
        }
        self._read_values = readers.get(settings.type, self._read_vector)

    def read(self, measurement: Measurement) -> Sight:
        """What a measurement says, or an `UnusableError`."""
        scan, rotation = measurement.scan, measurement.rotation
        if rotation is not None:
            rotation = self._unit_quaternion(rotation, "sensor's rotation")
        if scan is not None:
            return self._read_scan(scan, rotation)
        sight = self._read_values(measurement)
        return sight if rotation is None else self._turned(sight, rotation)

    def to_body(self, vector: Floats) -> Floats:
        """A vector of the sensor's frame in the body's."""
        return rotate(self.mounting, vector) if self.mounting else vector

    def _read_scan(self, scan: tuple[Detection, ...], rotation: Floats | None) -> Sight:
        if self.settings.type in ("imu", "magnetic_field"):
            raise self._lacks("single reading")
        sights = []
        for detection in scan:
            try:
                value, angles, covariance = self._read_values(detection)[:3]
            except UnusableError as error:
                # Detectors fill their empty slots so. Any other fault casts doubt on the rest.
                if error.reason in ("zero_length", "not_finite"):
                    continue
                raise
            score = detection.score if math.isfinite(detection.score or 0.0) else None
            sight = Sight(value, angles, covariance, None, None, score, detection.id)
            sights.append(sight if rotation is None else self._turned(sight, rotation))
        if not sights:
            return Sight(None, scan=())
        strongest = max(sights, key=lambda each: -math.inf if each.score is None else each.score)
        return Sight(*strongest[:-1], tuple(sights))

    def _turned(self, sight: Sight, rotation: Floats) -> Sight:
        value = sight.value
        if value:
            value = multiply(rotation, value) if len(value) == 4 else rotate(rotation, value)
        whole = multiply(rotation, self.mounting) if self.mounting else rotation
        return Sight(value, sight.angles, sight.covariance, sight.rate, whole, *sight[5:])

    def _read_angles(self, measurement: Measurement | Detection) -> Sight:
        if measurement.angles is None:
            raise self._lacks("azimuth")
        settings = self.settings
        azimuth, elevation = measurement.angles
        if settings.azimuth_only:
            elevation = None
        if not (math.isfinite(azimuth) and math.isfinite(elevation or 0.0)):
            raise UnusableError("not_finite", f"the angles are {measurement.angles}")
        azimuth *= -self._scale if settings.clockwise else self._scale
        if elevation is not None:
            elevation *= self._scale
            if settings.polar:
                elevation = 0.5 * math.pi - elevation
        covariance = None
        margin = self._margin
        if measurement.covariance is not None and settings.use_covariance:
            covariance = self._angle_covariance(measurement.covariance, elevation is None)
            if covariance:
                margin = max(margin, 6.0 * math.sqrt(covariance[0][0] + covariance[1][1]))
        if abs(azimuth) > math.tau + margin or abs(elevation or 0.0) > 0.5 * math.pi + margin:
            raise self._bad_angles(measurement.angles, azimuth, elevation or 0.0)
        level = math.cos(elevation or 0.0)
        vector = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation or 0.0)
        in_angles = self._has_angle_noise or covariance or elevation is None
        return Sight(self.to_body(vector), (azimuth, elevation) if in_angles else None, covariance)

    def _angle_covariance(self, values: Floats, alone: bool) -> tuple[Floats, ...] | None:
        if alone and len(values) == 4 and values[0]:
            values = values[0], 0.0, 0.0, values[0]
        if not _is_given(values, 2):
            return None
        square = self._scale * self._scale
        first, upper, lower, last = (value * square for value in values)
        if not (first > 0.0 and last > 0.0):
            raise _bad_covariance(values)
        size = math.sqrt(first) * math.sqrt(last)
        if max(abs(upper), abs(lower)) >= size or abs(upper - lower) > 1e-4 * size:
            raise _bad_covariance(values)
        # Reversing one of the two angles reverses their correlation.
        mixed = -upper if self.settings.clockwise != self.settings.polar else upper
        return (first, mixed), (mixed, last)

    def _bad_angles(self, raw: object, azimuth: float, elevation: float) -> Exception:
        name, hint = self.settings.name, ""
        if not self.settings.degrees and abs(azimuth) <= 400.0 and abs(elevation) <= 200.0:
            hint = f"; if they are in degrees, set {name}.degrees"
        if abs(azimuth) <= math.tau and 0.0 < elevation <= math.pi and not self.settings.polar:
            hint += f"; if the second is a polar angle, set {name}.polar"
        return UnusableError("out_of_range", f"the angles are {raw}{hint}")

    def _read_vector(self, measurement: Measurement | Detection) -> Sight:
        x, y, z = vector = unit(self._checked(measurement.vector, "vector", 3))
        if not self._has_angle_noise:
            return Sight(self.to_body(vector))
        if not self.settings.azimuth_only:
            return Sight(self.to_body(vector), (math.atan2(y, x), math.atan2(z, math.hypot(x, y))))
        if not (x or y):
            raise UnusableError("zero_length", "a vertical vector has no azimuth")
        return Sight(self.to_body(unit((x, y, 0.0))), (math.atan2(y, x), None))

    def _read_field(self, measurement: Measurement) -> Sight:
        field = self._checked(measurement.vector, "magnetic field", 3)
        if math.hypot(*field) > _MAX_FIELD:
            raise UnusableError("out_of_range", f"the magnetic field is {field}")
        return Sight(self.to_body(field))

    def _read_imu(self, measurement: Measurement) -> Sight:
        rate: Floats | None = None
        acceleration = None
        if self.has_gyro:
            x, y, z = self._checked(measurement.angular_velocity, "angular velocity", 3, True)
            rate = x * self._scale, y * self._scale, z * self._scale
            if math.hypot(*rate) > _MAX_RATE:
                hint = f"; if that is in degrees, set {self.settings.name}.degrees"
                text = f"the angular velocity is {measurement.angular_velocity}"
                raise UnusableError("out_of_range", text + ("" if self.settings.degrees else hint))
            rate = self.to_body(rate)
        if self.settings.use_accelerometer and (measurement.vector is not None or rate is None):
            acceleration = self._checked(measurement.vector, "acceleration", 3)
            if math.hypot(*acceleration) > _MAX_ACCELERATION:
                raise UnusableError("out_of_range", f"the acceleration is {acceleration} m/s^2")
            acceleration = self.to_body(acceleration)
        return Sight(acceleration, None, None, rate)

    def _read_quaternion(self, measurement: Measurement | Detection) -> Sight:
        orientation = self._unit_quaternion(measurement.quaternion, "quaternion")
        if self.mounting:
            orientation = multiply(orientation, conjugate(self.mounting))
        if self._body_axis:
            return Sight(rotate(orientation, self._body_axis))
        given, stddev = measurement.covariance, self.settings.stddev
        if given is not None and self.settings.use_covariance and _is_given(given, 3):
            rows = _checked_rotation_covariance(given)
        elif len(set(stddev)) > 1:
            x, y, z = stddev
            rows = (x * x, 0.0, 0.0), (0.0, y * y, 0.0), (0.0, 0.0, z * z)
        else:
            return Sight(orientation)
        for _ in range(2):  # R C R^T, for a symmetric C
            rows = tuple(zip(*map(self.to_body, rows), strict=True))
        return Sight(orientation, None, rows)

    def _unit_quaternion(self, values: Floats | None, what: str) -> Floats:
        x, y, z, w = self._checked(values, what, 4)
        length = math.hypot(x, y, z, w)
        if abs(length - 1.0) > _QUATERNION_TOLERANCE:
            raise UnusableError("out_of_range", f"the {what}'s length is {length:.4g}, not 1")
        return x / length, y / length, z / length, w / length

    def _checked(self, values: Any, what: str, size: int, may_be_zero: bool = False) -> Floats:
        if values is None or len(values) != size:
            raise self._lacks(what)
        if not all(map(math.isfinite, values)):
            raise UnusableError("not_finite", f"the {what} is {tuple(values)}")
        if not (may_be_zero or any(values)):
            raise UnusableError("zero_length", f"the {what} is zero")
        return tuple(values)

    def _lacks(self, what: str) -> UnusableError:
        name, kind = self.settings.name, self.settings.type
        return UnusableError("wrong_type", f"it holds no {what}, though {name}.type is {kind}")


def _is_given(values: Floats, size: int) -> bool:
    if not any(values) or (size == 3 and values[0] == -1.0):
        return False
    if not all(map(math.isfinite, values)):
        raise UnusableError("not_finite", f"the covariance is {tuple(values)}")
    if len(values) != size * size:
        raise _bad_covariance(values)
    return True


def _checked_rotation_covariance(values: Floats) -> tuple[Floats, ...]:
    xx, xy, xz, yx, yy, yz, zx, zy, zz = values
    minor = xx * yy - xy * xy
    determinant = zz * minor - xx * yz * yz + 2.0 * xy * yz * xz - yy * xz * xz
    skew = abs(xy - yx) + abs(xz - zx) + abs(yz - zy)
    if not (xx > 0.0 and minor > 0.0 and determinant > 0.0 and skew <= 1e-4 * (xx + yy + zz)):
        raise _bad_covariance(values)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


def _bad_covariance(values: Floats) -> UnusableError:
    text = f"the covariance {tuple(values)} is not symmetric and positive definite"
    return UnusableError("bad_covariance", text)
