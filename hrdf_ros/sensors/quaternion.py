"""The sensor that measures a whole orientation."""

from __future__ import annotations

from collections.abc import Iterator

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.sensors import covariances
from hrdf_ros.sensors import message_types as types
from hrdf_ros.sensors.covariances import HUGE, UNMEASURED
from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.sensors.partial import as_partial
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.tuples import IDENTITY, Floats, conjugate, multiply, rotate, unit


class Quaternion(Sensor):
    """A sensor of quaternions.

    Attributes:
        body_axis: The axis of the body that is followed, if the state is no orientation.
    """

    messages = (types.QUATERNION, types.POSE, types.IMU, *types.OTHER_POSES)
    columns = ("quaternion",)
    paths = ("quaternion",)
    parameters = ("noise_file",)
    is_orientation = True

    def __init__(
        self, settings: SensorSettings, state: str, has_gyro: bool, mounting: Floats | None = None
    ) -> None:
        super().__init__(settings, state, has_gyro, mounting)
        axis = settings.reference or (1.0, 0.0, 0.0)
        self.body_axis = None if state == "orientation" else unit(axis)

    @classmethod
    def conflicts(cls, sensor: SensorSettings, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with a sensor's settings for this type."""
        yield from super().conflicts(sensor, settings)
        if settings.state == "orientation" and sensor.mirror_normal:
            yield "mirror_normal: a quaternion has no mirror image"

    @classmethod
    def _stddev_count(cls, state: str) -> int:
        return 3 if state == "orientation" else 1

    def likelihood(self, observation: Observation) -> Likelihood:
        """Return the likelihood of the orientation, of its measured part, or of the body's axis."""
        value, covariance = observation.value or (), observation.covariance
        if len(value) == 3:
            return super().likelihood(observation)
        outliers = self.settings.outlier_probability
        if covariance and (partial := as_partial(value, covariance)):
            return partial.likelihood(outliers)
        noise = self.settings.noise or covariance or self.settings.stddev[:1]
        return Likelihood.quaternion(value, noise, outlier_probability=outliers)

    def _read_detection(self, detection: Detection) -> Observation:
        return self._read(detection)

    def _read(self, measurement: Measurement | Detection) -> Observation:
        orientation = self._unit_quaternion(measurement.quaternion, "quaternion")
        if self.mounting:
            orientation = multiply(orientation, conjugate(self.mounting))
        given, stddev = measurement.covariance or (), self.settings.stddev
        is_partial = self.settings.use_covariance and max(given[::4], default=0.0) >= UNMEASURED
        if self.body_axis and not is_partial:
            return Observation(rotate(orientation, self.body_axis))
        if self._gives(given):
            unknown = tuple([each * each for each in (stddev * 3)[:3]])
            rows = covariances.checked_rows(given, unknown, UNMEASURED)
            (x, _, _), (_, y, _), (_, _, z) = rows
            if min(x, y, z) == UNMEASURED:
                raise UnusableError(
                    "invalid",
                    f"its variances, {given[::4]}, say that no axis is measured",
                    f"if one is, set -p {self.settings.name}.use_covariance:=false",
                )
            if self.body_axis:
                angles = (z if z < UNMEASURED else HUGE, 0.0), (0.0, max(x, y))
                return self._uncertain(rotate(orientation, self.body_axis), angles)
            # The message's is about the fixed axes.
            return Observation(orientation, None, covariances.rotated(conjugate(orientation), rows))
        if self.body_axis:
            return Observation(rotate(orientation, self.body_axis))
        if len(set(stddev)) == 1:
            return Observation(orientation)
        x, y, z = stddev
        rows = (x * x, 0.0, 0.0), (0.0, y * y, 0.0), (0.0, 0.0, z * z)
        return Observation(orientation, None, covariances.rotated(self.mounting or IDENTITY, rows))
