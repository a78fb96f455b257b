"""The motion model that the settings ask for."""

from __future__ import annotations

import math

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.hrdf import Hrdf
from hrdf_ros.filtering.motion import Motion, NormalizedSum, RandomWalk, Rotation
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import Floats


class MotionModel:
    """Carries a belief through time. Making one checks that the noise set suits the settings.

    Attributes:
        motion: The model, less any gyro.
        is_stepwise: Whether it takes one step per stamp, however far apart they are.
    """

    def __init__(self, settings: Settings, noise: NoiseSet | None) -> None:
        file = settings.motion.noise_file
        place = f"motion.noise_file: {file or 'the noise set'}"
        self.is_stepwise = settings.motion.model == "normalized_sum"
        self._variance_rate = settings.motion.stddev**2 if noise is None else None
        if noise is None:
            if file:
                raise InputError(f"{place} has not been loaded")
        elif noise.mixture.dimension != settings.dimension:
            raise InputError(
                f"{place} has points of dimension {noise.mixture.dimension}, "
                f"but state {settings.state} has {settings.dimension}"
            )
        elif self.is_stepwise and noise.meaning != "position":
            raise InputError(f"{place} holds steps, which are for motion.model random_walk")
        self.motion: Motion
        if noise is not None and self.is_stepwise:
            self.motion = NormalizedSum(noise)
        else:
            stddev = settings.motion.stddev if noise is None else None
            self.motion = self._walk = RandomWalk(stddev, noise=noise)

    def turn(self, belief: Hrdf, dt: float, turn: Floats, variance: float) -> None:
        """Predict with a gyro's turn, whose own error has this variance per axis."""
        if variance and self._variance_rate is not None:
            walk = RandomWalk(math.sqrt(variance + self._variance_rate * dt))
            belief.predict(Rotation(turn, walk))
            return
        belief.predict(Rotation(turn, self._walk), dt=dt)
        if variance:
            belief.predict(RandomWalk(math.sqrt(variance)))
