"""The models that the settings ask for: the motion, each sensor's part, and the belief's kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import imm
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.motion import NormalizedSum, RandomWalk
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.points import Points
from hrdf_ros.filtering.state import BiasState, LinearModel, Transition, make_space
from hrdf_ros.inertial.gyro import Gyro
from hrdf_ros.inertial.parts import Averaged, Compass, Gravity, Heading
from hrdf_ros.inertial.shadow import Shadowed
from hrdf_ros.sensors.attitude import Attitude
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import MeasurementModel, Memory, Prior
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings


class Motion(Protocol):
    """Carries a belief through time."""

    def start(self, old: Memory, cause: str) -> Memory:
        """The memory of a new track, which follows a "gap", a "lockout", a "request" or nothing."""

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """The belief with its move to a stamp, from that at which it holds, if it has one."""


class MotionModel:
    """A motion that no sensor reports.

    Args:
        move: What it does.
        is_stepwise: Whether it takes one step per stamp, however far apart they are.
    """

    def __init__(self, move: Transition, is_stepwise: bool) -> None:
        self._move, self._is_stepwise = move, is_stepwise

    def start(self, old: Memory, cause: str) -> Memory:
        """It remembers nothing."""
        return {}

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """As for any motion."""
        if since == stamp or (since is None and not self._is_stepwise):
            return Prior(stamp, belief, None, 0.0, memory)
        dt = 0.0 if since is None else (stamp - since) / SECOND
        return Prior(stamp, belief, self._move, dt, memory)


class Models:
    """Those of one set of settings. `sensors` are in the order of `StampedObservation.order`.

    Attributes:
        motion: The motion.
        gyro: The same, if a gyro reports it.
        parts: Each sensor's part.
        unknown: The belief at the start, which has room for all that they estimate.
    """

    def __init__(self, settings: Settings, move: Transition, sensors: Sequence[Sensor]) -> None:
        self.motion: Motion = MotionModel(move, settings.motion.model == "normalized_sum")
        slots: list[BiasState] = []
        self.gyro = gyro = None
        if sensors[0].has_gyro:
            self.motion = self.gyro = gyro = Gyro(sensors, move, slots, settings.output.lead)
        self.parts = [_part(sensors, index, slots, gyro) for index in range(len(sensors))]
        learned = tuple(sensor.settings.learn_noise for sensor in sensors)
        is_heeded = any(learned) or settings.motion.model == "auto"
        model = LinearModel(
            _bank(settings, any(learned)), tuple(slots), learned if is_heeded else ()
        )
        is_symmetric = settings.state != "direction"
        space = make_space(settings.dimension, settings.posterior_size, is_symmetric, model)
        self.unknown = Belief.unknown(space)
        if settings.update == "reweight":
            points = Points(self.unknown)
            self.unknown = Shadowed(points, self.unknown) if slots else points


def motion_move(settings: Settings, noise: NoiseSet | None) -> Transition:
    """What the motion does, less any gyro. An InputError if the noise set does not suit it."""
    motion = settings.motion
    place = f"motion.noise_file: {motion.noise_file or 'the noise set'}"
    if noise is None:
        if motion.noise_file:
            raise InputError(f"{place} has not been loaded")
        has_rate = motion.model in ("auto", "constant_rate")
        return Transition(rates=True) if has_rate else Transition(motion.stddev**2)
    if noise.mixture.dimension != settings.dimension:
        raise InputError(
            f"{place} has points of dimension {noise.mixture.dimension}, "
            f"but state {settings.state} has {settings.dimension}"
        )
    if motion.model != "normalized_sum":
        return RandomWalk(noise=noise)._move
    if noise.meaning != "position":
        raise InputError(f"{place} holds steps, which are for motion.model random_walk")
    return NormalizedSum(noise)._move


def _bank(settings: Settings, learns_noise: bool) -> imm.Imm:
    motion = settings.motion
    if motion.model == "constant_rate":
        return imm.constant_rate(motion.rate_stddev, motion.rate_time, settings.dimension)
    return imm.automatic(learns_noise) if motion.model == "auto" else imm.Imm()


def _part(
    sensors: Sequence[Sensor], index: int, slots: list[BiasState], gyro: Gyro | None
) -> MeasurementModel:
    sensor = sensors[index]
    if sensor.settings.type == "imu":
        imus = (each for each in sensors if each.settings.type == "imu")
        is_first = sensor is next((each for each in imus if each.settings.use_accelerometer), None)
        return (Gravity if sensor.reference else Averaged)(sensor, index, slots, gyro, is_first)
    if sensor.is_compass and len(sensors) > 1:
        return Compass(sensor, index, slots, gyro)
    if any(other.settings.type == "imu" for other in sensors):
        return Heading(sensor, index, slots, gyro)
    if sensor.settings.type == "quaternion":
        return Attitude(sensor, index, slots, len(sensors) == 1)
    return MeasurementModel(sensor, index, slots)
