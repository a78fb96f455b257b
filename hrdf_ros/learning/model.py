"""The noise levels that are learned, and the tracker that they make."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.learning.motion_fit import widened
from hrdf_ros.learning.sensor_fit import LEAST_STDDEV, Noise

_MOST_STDDEV = 100.0


@dataclass(frozen=True)
class Model:
    """Noise levels that replace those of a set-up.

    Attributes:
        stddev: `motion.stddev`.
        noise: The motion's noise set, if it has one.
        sensors: The noise of the sensors that were learned.
        overruled: The sensors whose messages' own covariance is to be ignored.
    """

    stddev: float
    noise: NoiseSet | None
    sensors: Mapping[str, Noise]
    overruled: frozenset[str] = frozenset()

    def scaled(self, motion: float = 1.0, sensors: Mapping[str, float] | None = None) -> Model:
        """The model with wider or narrower noise."""
        noise, factors = self.noise, sensors or {}
        if noise and noise.meaning == "step" and motion != 1.0:
            noise = widened(noise, motion)
        levels = {
            name: level._replace(stddev=tuple(factors.get(name, 1.0) * s for s in level.stddev))
            for name, level in self.sensors.items()
        }
        return Model(self.stddev * motion, noise, levels, self.overruled)

    def applied(self, setup: Setup) -> Setup:
        """The set-up with these levels, rounded as they are written."""
        settings = setup.settings
        sensors = dict(settings.sensor)
        for name, (stddev, outliers) in self.sensors.items():
            sensors[name] = replace(
                sensors[name],
                stddev=tuple(_rounded(min(max(s, LEAST_STDDEV), _MOST_STDDEV)) for s in stddev),
                outlier_probability=_rounded(outliers),
                learn_noise=False,
                use_covariance=sensors[name].use_covariance and name not in self.overruled,
            )
        file = settings.motion.noise_file if self.noise else ""
        stddev_per_root = _rounded(min(self.stddev, _MOST_STDDEV))
        motion = replace(settings.motion, stddev=stddev_per_root, noise_file=file)
        if motion.model == "auto":  # A level that is learned is fixed.
            motion = replace(motion, model="random_walk")
        settings = replace(settings, motion=motion, sensor=sensors)
        return replace(setup, settings=settings, noise=self.noise)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
