"""The motion models: a class for each value of `motion.model`."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import imm
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.motion import CustomMotion, NormalizedSum, RandomWalk
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.state import Transition
from hrdf_ros.sensors.columns import Observations, Steps
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import AZIMUTH_AXIS, MeasurementModel, Memory, Prior
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.registry import MOTIONS, Plugin
from hrdf_ros.sphere.geometry import Array

# The usual models are in units of the sensor's noise. A weak spectrum's is the whole sphere, so
# they would forget each spectrum before the next. These are in rad/sqrt(s) and rad/s/sqrt(s).
_FOR_SPECTRA = imm.Imm(
    (
        *(imm.ImmModel(0, s * s, relative=False, leaving=1e-3) for s in (0.005, 0.02, 0.06, 0.18)),
        *(
            imm.ImmModel(1, wander=s * s, fading=s, relative=False, leaving=1e-3, prior=0.2)
            for s in (0.02, 0.1, 0.4, 1.5)
        ),
    )
)


class Predictor(Protocol):
    """A motion carries a belief through time."""

    def start(self, old: Memory, cause: str) -> Memory:
        """Return the memory of a new track after a "gap", a "lockout", a "request" or nothing."""

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """Return the belief with its transition to a stamp, from `since` if that is known."""


class MotionModel:
    """A random walk, and the base of the other values of `motion.model`.

    Class attributes:
        has_rate: Whether it estimates an angular velocity.
        is_stepwise: Whether it takes one step for each stamp, however far apart they are.
        is_live: Whether it can replace another such model while the tracker runs.
        has_targets: Whether it can move several targets.

    Args:
        settings: Those of the tracker.
        noise: The process noise that `motion.noise_file` names. An InputError if it is unsuited.

    Attributes:
        transition: What it does to a belief, less any gyro's turn.
    """

    has_rate = is_stepwise = False
    is_live = has_targets = True

    def __init__(self, settings: Settings, noise: NoiseSet | None) -> None:
        self._settings = settings
        if noise is None and settings.motion.noise_file:
            raise self._unsuited("has not been loaded")
        if noise and noise.mixture.dimension != settings.dimension:
            raise self._unsuited(
                f"has points of dimension {noise.mixture.dimension}, "
                f"but state {settings.state} has {settings.dimension}"
            )
        self.transition = self._transition(noise)

    @classmethod
    def conflicts(cls, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with the settings for this model, each as "name: problem"."""
        motion = settings.motion
        if cls.has_rate and motion.noise_file:
            yield f"motion.noise_file: the {motion.model} model takes none; use random_walk"
        if cls.has_rate and settings.update == "reweight":
            yield f"update: reweight holds points alone, and the {motion.model} model needs a rate"
        if motion.options:
            yield f"motion.options: the {motion.model} model takes none"

    def imm(self, learns_noise: bool) -> imm.Imm:
        """Return the interacting models that the belief holds for it."""
        return imm.Imm()

    def backwards(self) -> MotionModel | None:
        """Return the same model for time that runs backwards, if there is one."""
        if (transition := self.transition.backwards()) is None:
            return None
        twin = copy.copy(self)
        twin.transition = transition
        return twin

    def start(self, old: Memory, cause: str) -> Memory:
        """Return the memory of a new track, which is empty."""
        return {}

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """Return the belief with the transition that brings it to a stamp."""
        if since == stamp or (since is None and not self.is_stepwise):
            return Prior(stamp, belief, None, 0.0, memory)
        dt = 0.0 if since is None else (stamp - since) / SECOND
        return Prior(stamp, belief, self.transition, dt, memory)

    def run(
        self,
        belief: Belief,
        memory: Memory,
        since: int,
        observations: Observations,
        models: Sequence[MeasurementModel],
    ) -> Steps | None:
        """Predict and update for each row in one compiled call, if all sensors' models allow it."""
        if type(belief) is not Belief or type(self).predict is not MotionModel.predict:
            return None
        if AZIMUTH_AXIS in memory:
            return None
        rows, sensors = np.empty((len(observations), 6)), []
        rows[:, 0] = np.diff(observations.stamps, prepend=since) / SECOND
        rows[:, 1] = order = observations.order
        for index, model in enumerate(models):
            own = order == index if len(models) > 1 else slice(None)
            if not (found := model.weigh_columns(observations.take(own))):
                return None
            likelihood, rows[own, 2:5], rows[own, 5] = found
            sensors.append((likelihood, model.options))
        belief, headers = belief.run(self.transition, sensors, rows)
        count, evidence = len(headers), headers["log_evidence"].copy()
        surprising = np.zeros(count, bool)
        for index, (model, (likelihood, _)) in enumerate(zip(models, sensors, strict=True)):
            fails = model.fails_gate(likelihood, evidence, rows[:count, 5], headers["outlier"])
            surprising |= fails & (order[:count] == index)
        return Steps(belief, memory, headers, evidence, surprising)

    def _transition(self, noise: NoiseSet | None) -> Transition:
        if noise:
            return RandomWalk(noise=noise)._transition
        walk = self._settings.motion.stddev**2
        return Transition(rates=True) if self.has_rate else Transition(walk)

    def _unsuited(self, cause: str) -> InputError:
        path = self._settings.motion.noise_file or "the noise set"
        return InputError(f"{path} {cause}", place="motion.noise_file")


class ConstantRateModel(MotionModel):
    """An angular velocity that wanders."""

    has_rate = True

    def imm(self, learns_noise: bool) -> imm.Imm:
        """Return the one model of the stated level."""
        motion = self._settings.motion
        return imm.constant_rate(motion.rate_stddev, motion.rate_time, self._settings.dimension)


class AutoModel(MotionModel):
    """An interacting multiple model (IMM) filter, which finds the kind and size of the motion."""

    has_rate = True

    def imm(self, learns_noise: bool) -> imm.Imm:
        """Return the models of every kind and level."""
        is_maps = all(sensor.grid for sensor in self._settings.sensor.values())
        return _FOR_SPECTRA if is_maps else imm.automatic(learns_noise)


class GyroModel(MotionModel):
    """The motion beside a gyro's turn: a random walk, from which a target may break away."""

    is_live = False

    def imm(self, learns_noise: bool) -> imm.Imm:
        """Return the model of a target that stands still, and three of one that moves."""
        if not self.transition.rates:
            return imm.Imm()
        still = imm.ImmModel(relative=False, leaving=1e-5, first=1000.0)
        moving = (imm.ImmModel(1, wander=level**2, relative=False) for level in (0.003, 0.05, 0.8))
        return imm.Imm((still, *moving))

    def _transition(self, noise: NoiseSet | None) -> Transition:
        settings = self._settings
        sensors = settings.sensor.values()
        is_up = any(each.type == "imu" and each.use_accelerometer for each in sensors)
        is_up = is_up and not settings.has_several_targets
        may_move = not (is_up or noise or settings.dimension == 4 or settings.update == "reweight")
        return super()._transition(noise)._replace(rates=may_move)

    @classmethod
    def conflicts(cls, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with the settings for this model."""
        yield from super().conflicts(settings)
        if settings.gyro_sensor is None:
            yield "motion.model: gyro needs a sensor of type imu"
        if settings.fixed_frame_id:
            yield "fixed_frame_id: tf takes the turns out already, so motion.model cannot be gyro"


class NormalizedSumModel(MotionModel):
    """The paper's model: x becomes (x + w) / |x + w| at each stamp."""

    is_stepwise = True
    is_live = has_targets = False

    @classmethod
    def conflicts(cls, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with the settings for this model."""
        yield from super().conflicts(settings)
        if not settings.motion.noise_file:
            yield "motion.noise_file: the normalized_sum model needs a noise set"

    def _transition(self, noise: NoiseSet | None) -> Transition:
        if noise is None or noise.meaning != "position":
            raise self._unsuited("holds steps, which are for motion.model random_walk")
        return NormalizedSum(noise)._transition


class PluginModel(MotionModel):
    """A motion whose ``transition(states, noises, dt)`` comes from another package's class.

    Without a noise set the noises are zeros, and the random walk of `motion.stddev` follows.
    """

    is_live = has_targets = False

    def __init__(self, settings: Settings, noise: NoiseSet | None) -> None:
        super().__init__(settings, noise)
        self._plugin = Plugin(MOTIONS, settings.motion.model, settings.motion.options, "transition")
        self._noise = noise or np.zeros((1, settings.dimension))

    @classmethod
    def conflicts(cls, settings: Settings) -> Iterator[str]:
        """Yield what is wrong with the plug-in."""
        try:
            Plugin(MOTIONS, settings.motion.model, settings.motion.options, "transition")
        except InputError as error:
            yield f"motion.model: {error}"

    def backwards(self) -> None:
        """Return None, as a plug-in is not asked to run backwards."""

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """Return the belief that the plug-in has moved to a stamp."""
        prior = super().predict(belief, memory, since, stamp, observation)
        if prior.transition is None:
            return prior
        motion = CustomMotion(partial(self._moved, prior.dt), self._noise)
        try:
            return prior._replace(belief=motion._begin(belief, prior.dt)[0])
        except InputError:
            if observation:
                raise
        # A prediction for the output cannot be dropped. The next measurement reports the fault.
        return prior

    def _moved(self, dt: float, states: Array, noises: Array) -> Array:
        with self._plugin.blamed():
            moved = np.asarray(self._plugin.instance.transition(states, noises, dt), dtype=float)
        if moved.shape != states.shape:
            cause = f"returned shape {moved.shape} for states of shape {states.shape}"
            raise InputError(f"{self._plugin.title} {cause}")
        if not (np.isfinite(moved).all() and moved.any(axis=1).all()):
            raise InputError(f"{self._plugin.title} returned a state that is zero or not finite")
        return moved

    def _transition(self, noise: NoiseSet | None) -> Transition:
        return Transition() if noise else super()._transition(None)


def make_motion(settings: Settings, noise: NoiseSet | None) -> MotionModel:
    """Make the motion model that the settings name. An InputError if the noise set is unsuited."""
    return settings.motion.kind(settings, noise)
