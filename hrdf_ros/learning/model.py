"""What is learned, as parameters, and the tracker that they make."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.filtering.noise import NoiseSet

NOISE_SET = "noise set"


@dataclass(frozen=True)
class Model:
    """Parameters that replace those of a set-up.

    Attributes:
        parameters: By their full names.
        noise: The motion's noise set, if it has one.
        sensor_noise: The noise sets of sensors, by the file that their `noise_file` names.
    """

    parameters: Mapping[str, Any] = field(default_factory=dict)
    noise: NoiseSet | None = None
    sensor_noise: Mapping[str, NoiseSet] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.parameters[name]

    @property
    def kind(self) -> str:
        """The motion model, where a random walk with a noise set counts as one of its own."""
        kind = str(self["motion.model"])
        return NOISE_SET if kind == "random_walk" and self.noise else kind

    def changed(self, parameters: Mapping[str, Any]) -> Model:
        """Return the model with further or other parameters."""
        return replace(self, parameters={**self.parameters, **parameters})

    def applied(self, setup: Setup) -> Setup:
        """Return the set-up with these parameters, rounded as they are written."""
        given = setup.settings.to_parameters()
        given.update({name: _rounded(value) for name, value in self.parameters.items()})
        given["motion.noise_file"] = (
            given["motion.noise_file"] or "noise.yaml" if self.noise else ""
        )
        settings = setup.settings.replaced(given, self.sensor_noise)
        return replace(setup, settings=settings, noise=self.noise)


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value
