"""Which settings apply: a run that names no noise level and no motion model finds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hrdf_ros.files.configs.sections import read_sections
from hrdf_ros.files.paths import package_folder
from hrdf_ros.settings.checked import parameters
from hrdf_ros.settings.levels import MODEL, implied_model, names_a_model

_DETECTOR = ".detection_probability", ".false_detections"


def shipped(name: str) -> dict[str, Any]:
    """Return the parameters of a config that comes with the package."""
    return read_sections(package_folder() / "config" / f"{name}.yaml", None)[0]


def completed(given: Mapping[str, Any], has_file: bool) -> dict[str, Any]:
    """Add to a run's parameters those that follow from what it leaves out.

    With no noise level and no motion model, they are those of ``auto.yaml``. A file that names
    any, if only ``auto`` itself, is taken as it stands.
    """
    if not names_a_model(given, auto_counts=has_file):
        return {**_self_tuning(given), **given}
    return dict(given) if has_file else {MODEL: implied_model(given) or "random_walk", **given}


def _self_tuning(changes: Mapping[str, Any]) -> dict[str, Any]:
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
