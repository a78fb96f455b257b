"""Which settings apply to a run that names no params file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hrdf_ros.files.configs.reader import read_parameters
from hrdf_ros.files.paths import package_folder
from hrdf_ros.settings.checked import parameters
from hrdf_ros.settings.levels import MODEL, implied_model, names_a_model

_DETECTOR = ".detection_probability", ".false_detections"


def shipped(name: str) -> dict[str, Any]:
    """The parameters of a config that comes with the package."""
    return read_parameters(package_folder() / "config" / f"{name}.yaml")


def without_a_file(changes: Mapping[str, Any], fixed: str | None = None) -> dict[str, Any]:
    """The parameters that lie under those that a run names.

    Args:
        changes: What it names. With no noise level and no fixed motion model, ``auto.yaml``
            applies.
        fixed: The shipped config that applies otherwise; None leaves the table's defaults.
    """
    if names_a_model(changes):
        return {**(shipped(fixed) if fixed else {}), MODEL: implied_model(changes) or "random_walk"}
    values = shipped("auto")
    (template,) = values["sensors"]
    sensor = {
        name.removeprefix(template): values.pop(name)
        for name in list(values)
        if name.startswith(f"{template}.")
    }
    # Each sensor keeps its own default topic.
    del sensor[".topic"], sensor[".type"]
    if "targets.max_tracks" in changes and not any(name.endswith(_DETECTOR) for name in changes):
        values["targets.adapt"] = True
    names = parameters(())["sensors"].coerce("sensors", changes.get("sensors", [template]))
    return {**values, **{name + key: value for name in names for key, value in sensor.items()}}
