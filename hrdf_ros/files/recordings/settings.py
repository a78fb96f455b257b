"""The settings for a recording: a params file, or the shipped one that suits its content."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.defaults import completed, shipped
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.paths import package_folder, resolve
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.levels import names_a_model
from hrdf_ros.settings.registry import SENSORS, load

PARAMS_FILE = "params.yaml"


class Content(NamedTuple):
    """What a recording offers.

    Attributes:
        sensor_type: The type of its main sensor; "accelerometer" for an IMU without a gyro, and
            "azimuth" for a bearing without an elevation.
        topic: That sensor's topic; empty in a table.
        magnetometer: A magnetometer's topic, empty in a table; None without one.
    """

    sensor_type: str
    topic: str = ""
    magnetometer: str | None = None


def find_config(name: str | Path) -> Path:
    """Find a params file by its path or address, its folder, or the name of a shipped one."""
    path = resolve(name)
    if (path / PARAMS_FILE).is_file():
        return path / PARAMS_FILE
    if path.exists() and not path.is_dir():
        return path
    known = {file.stem: file for file in sorted((package_folder() / "config").glob("*.yaml"))}
    if (key := str(name).removeprefix("config/").removesuffix(".yaml")) in known:
        return known[key]
    listed = ", ".join(sorted(known, key=lambda stem: stem != "default"))
    raise InputError("no such params file", place=name, hint=f"the shipped ones are {listed}")


def suited_settings(content: Content, changes: Mapping[str, Any]) -> Settings:
    """Return the shipped settings for this content, under the user's changes."""
    if "sensors" in changes:
        return load_config(None, completed(changes, False))
    name, needed = _suited(content, changes)
    needed = {key: value for key, value in needed.items() if value}
    if name != "default":
        return load_config(None, {**shipped(name), **needed, **changes})
    fixed = shipped(name) if names_a_model(changes) else {}
    settings = load_config(None, {**fixed, **completed(changes, False), **needed, **changes})
    return replace(settings, named=frozenset(changes))


def reads_values(changes: Mapping[str, Any]) -> bool:
    """Tell whether the parameters name a type of sensor that reads plain values."""
    types = (
        str(value).strip().lower() for name, value in changes.items() if name.endswith(".type")
    )
    return any("values" in load(SENSORS, each).columns for each in types)


def _suited(content: Content, changes: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    kind, topic, magnetometer = content
    named = {name.partition(".")[0] for name in changes}
    if "imu" in named or (kind == "imu" and "bearing" not in named):
        has_heading = magnetometer is not None or "magnetometer" in named
        if has_heading and changes.get("state", "orientation") == "orientation":
            return "orientation", {"imu.topic": topic, "magnetometer.topic": magnetometer}
        return "imu_tilt", {"imu.topic": topic}
    needed: dict[str, Any] = {"bearing.topic": topic, "bearing.azimuth_only": kind == "azimuth"}
    kind = {"azimuth": "spherical", "accelerometer": "imu"}.get(kind, kind)
    if (kind := changes.get("bearing.type", kind)) != "spherical":
        state = "orientation" if kind == "quaternion" else "direction"
        needed.update({"state": state, "bearing.type": kind, "bearing.stddev": [0.1]})
    return "default", needed
