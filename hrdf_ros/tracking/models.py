"""Put together the models that some settings ask for, and the belief that has room for them."""

from __future__ import annotations

from collections.abc import Sequence

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.points import Points
from hrdf_ros.filtering.state import BiasState, LinearModel, make_space
from hrdf_ros.inertial.gyro import GyroMotion
from hrdf_ros.inertial.heading import Compass, Gravity, Heading
from hrdf_ros.inertial.model import InertialModel
from hrdf_ros.inertial.parameters import Parameters, is_accelerometer
from hrdf_ros.inertial.shadow import Shadowed
from hrdf_ros.sensors.attitude import Attitude
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sensors.values import ValueSensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.tracking.motions import MotionModel, Predictor


class Models:
    """These are one tracker's models. The sensors are in the order of `StampedObservation.order`.

    Attributes:
        motion: The motion.
        gyro: The same, if a gyro reports it.
        sensors: Each sensor's measurement model.
        unknown: The belief at the start, which has room for all that they estimate.
    """

    def __init__(self, settings: Settings, motion: MotionModel, sensors: Sequence[Sensor]) -> None:
        self.motion: Predictor = motion
        biases: list[BiasState] = []
        self.gyro: InertialModel | GyroMotion | None = None
        if settings.has_several_targets:  # Their step sums a gyro's turns once for all of them.
            self.sensors = [MeasurementModel(each, k, biases) for k, each in enumerate(sensors)]
        elif sensors[0].has_gyro and any(map(is_accelerometer, sensors)):
            self.motion = self.gyro = InertialModel(Parameters.of(settings, sensors))
            self.sensors = [self.gyro.measurement_model(each, k) for k, each in enumerate(sensors)]
        else:
            if sensors[0].has_gyro:
                parameters = Parameters.of(settings, sensors)
                self.motion = self.gyro = GyroMotion(parameters, motion.transition, biases)
            self.sensors = [
                _measurement_model(sensors, index, biases) for index in range(len(sensors))
            ]
        learned = tuple(sensor.settings.learn_noise for sensor in sensors)
        is_heeded = any(learned) or settings.motion.model == "auto"
        model = LinearModel(motion.imm(any(learned)), tuple(biases), learned if is_heeded else ())
        is_symmetric = settings.state != "direction"
        space = make_space(settings.dimension, settings.posterior_size, is_symmetric, model)
        self.unknown = Belief.unknown(space)
        if isinstance(self.gyro, InertialModel):
            self.unknown = self.gyro.unknown(self.unknown)
        elif settings.update == "reweight":
            points = Points(self.unknown)
            self.unknown = Shadowed(points, self.unknown) if biases else points


def _measurement_model(
    sensors: Sequence[Sensor], index: int, biases: list[BiasState]
) -> MeasurementModel:
    sensor = sensors[index]
    if isinstance(sensor, ValueSensor):
        return sensor.model(index, biases)
    if sensor.settings.type == "imu":
        return (Gravity if sensor.reference else MeasurementModel)(sensor, index, biases)
    if sensor.is_compass and len(sensors) > 1:
        return Compass(sensor, index, biases)
    if any(other.settings.type == "imu" for other in sensors):
        return Heading(sensor, index, biases)
    if sensor.settings.type == "quaternion":
        return Attitude(sensor, index, biases, len(sensors) == 1)
    return MeasurementModel(sensor, index, biases)
