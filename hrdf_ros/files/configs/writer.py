"""Write settings as a ROS params file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hrdf_ros.files.yaml_io import dump_yaml
from hrdf_ros.settings.checked import Settings

# These are written even at their defaults, as they are the ones that a user goes on to edit.
_ALWAYS = ("state", "sensors", "model", "type", "topic", "outlier_probability")


def write_params(path: str | Path, settings: Settings, comment: str = "") -> None:
    """Write, for a node of any name, the main parameters and all that differ from the defaults."""
    defaults = Settings.from_parameters({"sensors": list(settings.sensors)}).to_parameters()
    content: dict[str, Any] = {}
    for name, value in settings.to_parameters().items():
        group, _, key = name.rpartition(".")
        if name == "motion.stddev" and settings.motion.model in ("auto", "constant_rate"):
            continue  # They have no use for it.
        if (
            value != defaults.get(name)
            or key in _ALWAYS
            or (key == "stddev" and group != "initial")
        ):
            (content.setdefault(group, {}) if group else content)[key] = value
    dump_yaml(path, {"/**": {"ros__parameters": content}}, comment)
