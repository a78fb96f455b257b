"""What every type of sensor does: check a raw measurement, and turn it into a likelihood."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.likelihood import Likelihood, mounted
from hrdf_ros.sensors import covariances
from hrdf_ros.sensors.camera import OPTICAL
from hrdf_ros.sensors.columns import Fields, Mask
from hrdf_ros.sensors.correction import Correction
from hrdf_ros.sensors.covariances import UNMEASURED, Rows
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND, Detection, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array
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

QUATERNION_TOLERANCE = 0.1
# A type that does not list one of these among its `parameters` refuses it.
_RESTRICTED = (
    *("azimuth_only", "hard_iron", "soft_iron", "options", "noise_file"),
    *("baseline", "broadside", "grid", "gain"),
    *("position", "target_distance", "gyro_matrix"),
)


class Observation(NamedTuple):
    """A measurement that has passed its sensor's checks, in radians and in the tracker's frames.

    A scan's observation is that of its strongest detection, with all of them in `scan`.

    Attributes:
        value: The vector (of any length) or the quaternion, in the body's frame, or in the fixed
            frame if there is a `rotation`. None for a rate alone, and for an empty scan.
        angles: Azimuth and elevation in the sensor's frame, if its noise is in those.
        covariance: The message's own, by rows: of `angles`, or about the body's axes.
        rate: The gyro's reading in the body's frame.
        rotation: For a sensor that turns: the quaternion from its frame into the fixed frame,
            with its mounting.
        score, id: A detection's own.
        scan: An observation for each detection, in the message's order; None if it is no scan.
        values: The plain numbers of a cone, a spectrum or a plug-in, which has no `value`. They
            are the bytes of a float64 array, so that observations compare and cannot change.
        category: A detection's class.
        view: As `Measurement.view`.
    """

    value: Floats | None
    angles: tuple[float, float | None] | None = None
    covariance: Rows | None = None
    rate: Floats | None = None
    rotation: Floats | None = None
    score: float | None = None
    id: int | str | None = None
    scan: tuple[Observation, ...] | None = None
    values: bytes | None = None
    category: int | str | None = None
    view: Floats | None = None


class Sensor(ABC):
    """One sensor. Each value of `<sensor>.type` is a subclass, which `SensorSettings.kind` gives.

    Class attributes:
        messages: The ROS messages that it reads without `fields`, the usual one first.
        columns: The kinds of columns that it reads from a table or arrays, the usual one first.
        paths: Those of `<sensor>.fields` that may give its value.
        parameters: The parameters that it takes and other types refuse.
        is_inertial: Whether it reads a field, such as gravity, and not a target.
        is_orientation: Whether it reads quaternions.
        learns_noise: Whether its noise is `stddev`, which `learn_noise` can find.

    Attributes:
        settings: Its settings.
        mounting: The quaternion from its frame to the body's; None where they are the same.
        matrix: The same as a matrix.
        reference: The world direction that it sees, if the state is an orientation.
        mirror: Its mirror plane's normal in the body's frame.
        has_gyro: Whether its gyro drives the motion.
        delay: How late its stamps are, in nanoseconds.
        scale: The radians in its unit of angle.
        lacks_mounting: Whether it waits for tf.
        is_averaged: Whether its vectors are averaged while a gyro turns them.
    """

    messages: ClassVar[tuple[str, ...]]
    columns: ClassVar[tuple[str, ...]]
    paths: ClassVar[tuple[str, ...]]
    parameters: ClassVar[tuple[str, ...]] = ()
    is_inertial: ClassVar[bool] = False
    is_orientation: ClassVar[bool] = False
    learns_noise: ClassVar[bool] = True
    _usual_reference: ClassVar[Floats] = UP

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        if settings.noise_file and not settings.noise:
            raise InputError("has not been loaded", place=f"{settings.name}.noise_file")
        self.settings = settings
        self.has_gyro = has_gyro
        self.delay = round(settings.delay * SECOND)
        self.scale = math.pi / 180.0 if settings.degrees else 1.0
        self._correction = Correction.of(settings)
        self.lacks_mounting = settings.mounting_from_tf and mounting is None
        self.is_averaged = bool(settings.averaging_time) and self.is_inertial
        if mounting is None:
            is_optical = settings.optical and not settings.fields.pixel
            mounting = multiply(
                _from_rpy(settings.mounting_rpy), OPTICAL if is_optical else IDENTITY
            )
        elif settings.fields.pixel:  # tf knows the optical frame, and rays have x forward.
            mounting = multiply(mounting, conjugate(OPTICAL))
        self.mounting = None if mounting == IDENTITY else mounting
        # A quaternion's mounting is on the body's side, and leaves the frame of its angles alone.
        self._placement = None if self.is_orientation else self.mounting
        self.matrix: Matrix | None = to_matrix(mounting) if self._placement else None
        self.mirror = self.to_body(unit(settings.mirror_normal)) if settings.mirror_normal else None
        self.reference: Floats | None = None
        if state == "orientation" and not self.is_orientation:
            self.reference = unit(settings.reference or self._usual_reference)

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type, each as "key: problem"."""
        for key in _RESTRICTED:
            if getattr(sensor, key) and key not in cls.parameters:
                yield f"{key}: does not apply to type {sensor.type}"
        count = cls._stddev_count(settings.state)
        if len(set(sensor.stddev)) > 1 and len(sensor.stddev) != count:
            allowed = f"1 or {count} values" if count > 1 else "one value"
            yield f"stddev: type {sensor.type} takes {allowed}"

    @classmethod
    def size(cls, settings: SensorSettings) -> int:
        """Return how many plain `values` a measurement has, or 0 if that is not fixed."""
        return 0

    @classmethod
    def _stddev_count(cls, state: str) -> int:
        return 1

    @property
    def is_compass(self) -> bool:
        """Whether it tells an orientation's heading alone."""
        return False

    def read(self, measurement: Measurement) -> Observation:
        """Check a measurement and return what it says, or raise an `UnusableError`."""
        if measurement.fault:
            raise measurement.fault
        if self._correction:
            measurement = self._correction(measurement)
        scan, rotation = measurement.scan, measurement.rotation
        if rotation is not None:
            rotation = self._unit_quaternion(rotation, "sensor's rotation")
        if scan is not None:
            return self._read_scan(scan, rotation, measurement.view)
        observation = self._read(measurement)
        return observation if rotation is None else self.turned(observation, rotation)

    def read_columns(self, fields: Fields) -> tuple[Mask, dict[str, Array]] | None:
        """Read many measurements as `read` would, bit for bit; None if they have to go one by one.

        Returns:
            Which rows are sound, and the columns of `Observations` that they have.
        """
        if self.lacks_mounting or "rotation" in fields:
            return None
        with np.errstate(all="ignore"):
            coordinates = {key: values.T for key, values in fields.items()}
            if self._correction:
                coordinates = self._correction.of_columns(coordinates)
            return self._read_columns(coordinates)

    def _read_columns(self, fields: Mapping[str, Any]) -> tuple[Mask, dict[str, Any]] | None:
        """Do the type's own part of that, with a row for each coordinate."""
        return None

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of one observation that is no scan."""
        return self._direction_likelihood(observation, self.settings.stddev[0])

    def placed(self, own: Likelihood, observation: Observation, outliers: float) -> Likelihood:
        """Take a likelihood from the sensor's frame to the state's, with a share of outliers."""
        matrix, mirror = self.matrix_at(observation), self._mirror_at(observation)
        reference = self.reference
        return mounted(
            own, matrix, outlier_probability=outliers, mirror=mirror, reference=reference
        )

    def matrix_at(self, observation: Observation) -> Matrix | None:
        """Return the rotation from its frame to the tracker's at an observation; None for none."""
        return to_matrix(observation.rotation) if observation.rotation else self.matrix

    def azimuth_axis(self, observation: Observation) -> Floats | None:
        """Return its z axis in the tracker's frame, if an observation is of an azimuth alone."""
        is_alone = observation.angles and observation.angles[1] is None
        return self._z_axis(observation) if is_alone else None

    def _z_axis(self, observation: Observation) -> Floats:
        matrix = self.matrix_at(observation)
        return tuple([row[2] for row in matrix]) if matrix else UP

    def _mirror_at(self, observation: Observation) -> Floats | None:
        if self.mirror and observation.rotation:
            return rotate(observation.rotation, self.settings.mirror_normal)
        return self.mirror

    def undelayed(self, stamp: Any) -> Any:
        """Return when measurements with one stamp or many were made, within the range of ROS."""
        made = stamp - self.delay
        past = made * (made < 0) + (made - LAST_STAMP) * (made > LAST_STAMP)
        return made - past * ((stamp >= 0) & (stamp <= LAST_STAMP))

    def to_body(self, vector: Floats) -> Floats:
        """Turn a vector from the sensor's frame into the body's."""
        return rotate(self.mounting, vector) if self.mounting else vector

    @abstractmethod
    def _read(self, measurement: Any) -> Observation:
        """Check the values of a `Measurement`, or of a `Detection` if the type takes scans."""

    def _read_detection(self, detection: Detection) -> Observation:
        raise self._lacks("single reading")

    def _read_scan(
        self, scan: tuple[Detection, ...], rotation: Floats | None, view: Floats | None
    ) -> Observation:
        if self.is_inertial:
            raise self._lacks("single reading")
        observations = []
        for detection in scan:
            try:
                value, angles, covariance = self._read_detection(detection)[:3]
            except UnusableError as error:
                # Detectors fill their empty slots so. Any other fault casts doubt on the rest.
                if error.reason in ("zero_length", "not_finite"):
                    continue
                raise
            score = detection.score if math.isfinite(detection.score or 0.0) else None
            observation = Observation(
                value,
                angles,
                covariance,
                None,
                None,
                score,
                detection.id,
                None,
                None,
                detection.category,
            )
            observations.append(
                observation if rotation is None else self.turned(observation, rotation)
            )
        if not observations:
            empty = Observation(None, scan=(), view=view)
            return self.turned(empty, rotation) if rotation else empty
        strongest = observations[0] if len(observations) == 1 else max(observations, key=_strength)
        return strongest._replace(scan=tuple(observations), view=view)

    def turned(self, observation: Observation, rotation: Floats) -> Observation:
        """Return an observation in the frame into which a rotation turns the body's."""
        value = observation.value
        if value:
            value = multiply(rotation, value) if len(value) == 4 else rotate(rotation, value)
        whole = multiply(rotation, self._placement) if self._placement else rotation
        return observation._replace(value=value, rotation=whole)

    def _direction_likelihood(self, observation: Observation, stddev: float) -> Likelihood:
        """Return that of an observation's angles if it has them, and else of its vector."""
        settings, value = self.settings, observation.value or ()
        shared: dict[str, Any] = {
            "outlier_probability": settings.outlier_probability,
            "mirror": self._mirror_at(observation),
            "reference": self.reference,
        }
        if observation.angles is not None:
            noise = settings.noise or observation.covariance or settings.stddev[:2]
            return Likelihood.angles(
                *observation.angles, noise, self.matrix_at(observation), **shared
            )
        if settings.noise is None:
            return Likelihood.direction(value, stddev, **shared)
        # The errors of a noise set are east and north in the sensor's own frame.
        matrix = self.matrix_at(observation) or to_matrix(IDENTITY)
        own = Likelihood.direction(np.dot(value, np.reshape(matrix, (3, 3))), settings.noise)
        return mounted(own, matrix, **shared)

    def _uncertain(self, vector: Floats, covariance: Rows) -> Observation:
        """Return the observation of a unit vector whose angles have this covariance."""
        x, y, z = vector
        level = math.hypot(x, y)
        azimuth, elevation = math.atan2(y, x), math.atan2(z, level)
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
        """Tell whether a message's 3 x 3 covariance is to be used."""
        return self.settings.use_covariance and covariances.is_given(covariance, 3)

    def _unit_quaternion(self, values: Floats | None, what: str) -> Floats:
        x, y, z, w = self._checked(values, what, 4)
        length = math.hypot(x, y, z, w)
        if abs(length - 1.0) > QUATERNION_TOLERANCE:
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


def make_sensor(
    settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
) -> Sensor:
    """Make a sensor of the type that its settings name. `mounting` is tf's, if that gives it."""
    return settings.kind(settings, state, has_gyro, mounting)


def _strength(observation: Observation) -> float:
    return -math.inf if observation.score is None else observation.score


def _from_rpy(angles: Floats) -> Floats:
    if not any(angles):
        return IDENTITY
    from transforms3d.euler import euler2quat  # It loads numpy.random, which takes long.

    w, x, y, z = euler2quat(*angles).tolist()
    return x, y, z, w
