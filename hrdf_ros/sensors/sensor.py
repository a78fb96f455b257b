"""A sensor's front end: check a raw measurement, and put it in the tracker's conventions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from hrdf_ros.sensors import covariances
from hrdf_ros.sensors.camera import OPTICAL
from hrdf_ros.sensors.correction import Correction
from hrdf_ros.sensors.covariances import HUGE, UNMEASURED, Rows
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND, Detection, Measurement, UnusableError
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

_MAX_RATE = 100.0  # rad/s; the widest MEMS gyros end near 70
_MAX_ACCELERATION = 2000.0  # m/s^2
_MAX_FIELD = 1e12  # in any unit, and still safe to add up
_QUATERNION_TOLERANCE = 0.1


class Observation(NamedTuple):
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
    covariance: Rows | None = None
    rate: Floats | None = None
    rotation: Floats | None = None
    score: float | None = None
    id: int | str | None = None
    scan: tuple[Observation, ...] | None = None


class Sensor:
    """One sensor's settings, worked into what each message needs.

    Attributes:
        settings: Its settings.
        mounting: From its frame to the body's; None where they are the same.
        matrix: The same as a matrix.
        reference: The world direction that it sees, if the state is an orientation.
        mirror: Its mirror plane's normal in the body's frame.
        has_gyro: Whether its gyro drives the motion.
        delay: How late its stamps are, in nanoseconds.
        lacks_mounting: Whether it waits for tf.
        is_averaged: Whether its vectors are averaged while a gyro turns them.
        is_compass: Whether it tells an orientation's heading alone.
    """

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        self.settings = settings
        self.has_gyro = has_gyro
        self.delay = round(settings.delay * SECOND)
        self._correction = Correction.of(settings)
        self.lacks_mounting = settings.mounting_from_tf and mounting is None
        is_field = settings.type == "magnetic_field"
        self.is_averaged = bool(settings.averaging_time) and (is_field or settings.type == "imu")
        if mounting is None:
            is_optical = settings.optical and not settings.fields.pixel
            mounting = multiply(
                _from_rpy(settings.mounting_rpy), OPTICAL if is_optical else IDENTITY
            )
        elif settings.fields.pixel:  # tf knows the optical frame, and rays have x forward.
            mounting = multiply(mounting, conjugate(OPTICAL))
        self.mounting = None if mounting == IDENTITY else mounting
        # A quaternion's mounting is on the body's side, and leaves the frame of its angles alone.
        self._placement = None if settings.type == "quaternion" else self.mounting
        self.matrix: Matrix | None = to_matrix(mounting) if self._placement else None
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
        readers: dict[str, Callable[[Any], Observation]] = {
            "spherical": self._read_angles,
            "imu": self._read_imu,
            "magnetic_field": self._read_field,
            "quaternion": self._read_quaternion,
        }
        self._read_values = readers.get(settings.type, self._read_vector)

    def read(self, measurement: Measurement) -> Observation:
        """What a measurement says, or an `UnusableError`."""
        if measurement.fault:
            raise measurement.fault
        if self._correction:
            measurement = self._correction(measurement)
        scan, rotation = measurement.scan, measurement.rotation
        if rotation is not None:
            rotation = self._unit_quaternion(rotation, "sensor's rotation")
        if scan is not None:
            return self._read_scan(scan, rotation)
        observation = self._read_values(measurement)
        return observation if rotation is None else self._turned(observation, rotation)

    def undelayed(self, stamp: int) -> int:
        """When a measurement with this stamp was made. A stamp that ROS can hold stays one."""
        if 0 <= stamp <= LAST_STAMP:
            return min(max(stamp - self.delay, 0), LAST_STAMP)
        return stamp - self.delay

    def to_body(self, vector: Floats) -> Floats:
        """A vector of the sensor's frame in the body's."""
        return rotate(self.mounting, vector) if self.mounting else vector

    def _read_scan(self, scan: tuple[Detection, ...], rotation: Floats | None) -> Observation:
        if self.settings.type in ("imu", "magnetic_field"):
            raise self._lacks("single reading")
        observations = []
        for detection in scan:
            try:
                read = self._read_angles if detection.angles else self._read_values
                value, angles, covariance = read(detection)[:3]
            except UnusableError as error:
                # Detectors fill their empty slots so. Any other fault casts doubt on the rest.
                if error.reason in ("zero_length", "not_finite"):
                    continue
                raise
            score = detection.score if math.isfinite(detection.score or 0.0) else None
            observation = Observation(value, angles, covariance, None, None, score, detection.id)
            observations.append(
                observation if rotation is None else self._turned(observation, rotation)
            )
        if not observations:
            return (
                self._turned(Observation(None, scan=()), rotation)
                if rotation
                else Observation(None, scan=())
            )
        strongest = observations[0] if len(observations) == 1 else max(observations, key=_strength)
        return Observation(*strongest[:-1], tuple(observations))

    def _turned(self, observation: Observation, rotation: Floats) -> Observation:
        value = observation.value
        if value:
            value = multiply(rotation, value) if len(value) == 4 else rotate(rotation, value)
        whole = multiply(rotation, self._placement) if self._placement else rotation
        return Observation(
            value,
            observation.angles,
            observation.covariance,
            observation.rate,
            whole,
            *observation[5:],
        )

    def _read_angles(self, measurement: Measurement | Detection) -> Observation:
        if measurement.angles is None:
            raise self._lacks("azimuth")
        settings = self.settings
        azimuth, elevation = measurement.angles
        if settings.azimuth_only:
            elevation = None
        covariance = None
        margin = self._margin
        if (given := measurement.covariance) is not None and settings.use_covariance:
            if len(given) == 4 and given[3] * self._scale**2 >= UNMEASURED:
                elevation = None
            if covariance := self._angle_covariance(given, elevation is None):
                margin = max(margin, 6.0 * math.sqrt(covariance[0][0] + covariance[1][1]))
        if not (math.isfinite(azimuth) and math.isfinite(elevation or 0.0)):
            raise UnusableError("not_finite", f"the angles are {measurement.angles}")
        azimuth *= -self._scale if settings.clockwise else self._scale
        if elevation is not None:
            elevation *= self._scale
            if settings.polar:
                elevation = 0.5 * math.pi - elevation
        if abs(azimuth) > math.tau + margin or abs(elevation or 0.0) > 0.5 * math.pi + margin:
            raise self._bad_angles(measurement.angles, azimuth, elevation or 0.0)
        level = math.cos(elevation or 0.0)
        vector = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation or 0.0)
        in_angles = self._has_angle_noise or covariance or elevation is None
        return Observation(
            self.to_body(vector), (azimuth, elevation) if in_angles else None, covariance
        )

    def _angle_covariance(self, values: Floats, alone: bool) -> Rows | None:
        if alone and len(values) == 4:
            values = values[0], 0.0, 0.0, values[0]
        if not covariances.is_given(values, 2):
            return None
        square = self._scale * self._scale
        first, upper, lower, last = (min(value, HUGE) * square for value in values)
        if not (first > 0.0 and last > 0.0):
            raise covariances.bad_covariance(values)
        size = math.sqrt(first) * math.sqrt(last)
        if max(abs(upper), abs(lower)) >= size or abs(upper - lower) > 1e-4 * size:
            raise covariances.bad_covariance(values)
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

    def _read_vector(self, measurement: Measurement | Detection) -> Observation:
        point = self._checked(measurement.vector, "vector", 3)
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
        if not self._has_angle_noise:
            return Observation(self.to_body(vector))
        if not self.settings.azimuth_only:
            return Observation(
                self.to_body(vector), (math.atan2(y, x), math.atan2(z, math.hypot(x, y)))
            )
        if not (x or y):
            raise UnusableError("zero_length", "a vertical vector has no azimuth")
        return Observation(self.to_body(unit((x, y, 0.0))), (math.atan2(y, x), None))

    def _read_field(self, measurement: Measurement) -> Observation:
        field: Any = measurement.vector
        if field is None or len(field) != 3 or not 0.0 < math.hypot(*field) <= _MAX_FIELD:
            field = self._checked(field, "magnetic field", 3)
            raise UnusableError("out_of_range", f"the magnetic field is {field}")
        return Observation(rotate(self.mounting, field) if self.mounting else tuple(field))

    def _read_imu(self, measurement: Measurement) -> Observation:
        """A length within its range shows that all values are finite, which is the usual case."""
        rate = acceleration = None
        mounting, scale, given = self.mounting, self._scale, measurement.angular_velocity
        if self.has_gyro:
            if given is None or len(given) != 3 or not scale * math.hypot(*given) <= _MAX_RATE:
                self._checked(given, "angular velocity", 3, True)
                name, text = self.settings.name, f"the angular velocity is {given}"
                text += f"; if that is in degrees, set {name}.degrees" * (not self.settings.degrees)
                text += f"; for raw counts, hrdf learn finds {name}.gyro_scale"
                raise UnusableError("out_of_range", text)
            x, y, z = given
            own = x * scale, y * scale, z * scale
            rate = rotate(mounting, own) if mounting else own
        given = measurement.vector
        if self.settings.use_accelerometer and (given is not None or rate is None):
            if given is None or len(given) != 3 or not 0 < math.hypot(*given) <= _MAX_ACCELERATION:
                given = self._checked(given, "acceleration", 3)
                raise UnusableError("out_of_range", f"the acceleration is {given} m/s^2")
            acceleration = rotate(mounting, given) if mounting else tuple(given)
        return Observation(acceleration, None, None, rate)

    def _read_quaternion(self, measurement: Measurement | Detection) -> Observation:
        orientation = self._unit_quaternion(measurement.quaternion, "quaternion")
        if self.mounting:
            orientation = multiply(orientation, conjugate(self.mounting))
        given, stddev = measurement.covariance or (), self.settings.stddev
        is_partial = self.settings.use_covariance and max(given[::4], default=0.0) >= UNMEASURED
        if self._body_axis and not is_partial:
            return Observation(rotate(orientation, self._body_axis))
        if self._gives(given):
            unknown = tuple([each * each for each in (stddev * 3)[:3]])
            rows = covariances.checked_rows(given, unknown, UNMEASURED)
            (x, _, _), (_, y, _), (_, _, z) = rows
            if min(x, y, z) == UNMEASURED:
                raise UnusableError(
                    "invalid",
                    f"its variances, {given[::4]}, say that no axis is measured; "
                    f"if one is, set -p {self.settings.name}.use_covariance:=false",
                )
            if self._body_axis:
                angles = (z if z < UNMEASURED else HUGE, 0.0), (0.0, max(x, y))
                return self._uncertain(rotate(orientation, self._body_axis), angles)
            # The message's is about the fixed axes.
            return Observation(orientation, None, covariances.rotated(conjugate(orientation), rows))
        if self._body_axis:
            return Observation(rotate(orientation, self._body_axis))
        if len(set(stddev)) == 1:
            return Observation(orientation)
        x, y, z = stddev
        rows = (x * x, 0.0, 0.0), (0.0, y * y, 0.0), (0.0, 0.0, z * z)
        return Observation(orientation, None, covariances.rotated(self.mounting or IDENTITY, rows))

    def _uncertain(self, vector: Floats, covariance: Rows) -> Observation:
        """A unit vector with the covariance of its angles."""
        azimuth, elevation, level = _in_angles(vector)
        if not (self.settings.azimuth_only or covariance[1][1] >= UNMEASURED):
            return Observation(self._placed(vector), (azimuth, elevation), covariance)
        if not level:
            raise UnusableError("zero_length", "a vertical vector has no azimuth")
        alone = (covariance[0][0], 0.0), (0.0, covariance[0][0])
        flat = math.cos(azimuth), math.sin(azimuth), 0.0
        return Observation(self._placed(flat), (azimuth, None), alone)

    def _placed(self, vector: Floats) -> Floats:
        return rotate(self._placement, vector) if self._placement else vector

    def _gives(self, covariance: Floats) -> bool:
        """Whether a message's 3 x 3 covariance is to be used."""
        return self.settings.use_covariance and covariances.is_given(covariance, 3)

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


def _strength(observation: Observation) -> float:
    return -math.inf if observation.score is None else observation.score


def _in_angles(vector: Floats) -> tuple[float, float, float]:
    """A unit vector's azimuth and elevation, and its level part."""
    x, y, z = vector
    level = math.hypot(x, y)
    return math.atan2(y, x), math.atan2(z, level), level


def _from_rpy(angles: Floats) -> Floats:
    if not any(angles):
        return IDENTITY
    from transforms3d.euler import euler2quat  # It loads numpy.random, which takes long.

    w, x, y, z = euler2quat(*angles).tolist()
    return x, y, z, w
