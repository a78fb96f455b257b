"""Read a ROS params file into settings, the same way for the node and offline."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.defaults import completed
from hrdf_ros.files.configs.sections import read_sections
from hrdf_ros.files.noise_sets import read_noise_set
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.yaml_io import parse_yaml
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.levels import overlaid

if TYPE_CHECKING:
    from hrdf_ros.filtering.noise import NoiseSet

_NOISE_FILE = "motion.noise_file"


def load_config(
    path: str | Path | None = None, overrides: Mapping[str, object] | Iterable[str] = ()
) -> Settings:
    """Return the settings in a params file, or the defaults, under overrides (`name:=value`)."""
    warnings: list[str] = []
    values = read_parameters(path, None, warnings) if path else {}
    changes = dict(overrides) if isinstance(overrides, Mapping) else parse_overrides(overrides)
    if path:
        changes |= {name: locate_override(file, path) for name, file in noise_files(changes)}
    try:
        values = overlaid(values, changes)
        settings = Settings.from_parameters(completed(values, True) if path else values)
        settings = load_sensor_noise(settings)
    except InputError as error:
        if not path or error.place in changes:
            raise
        raise error.within(path) from None
    return replace(settings, warnings=(*warnings, *settings.warnings))


def noise_files(values: Mapping[str, object]) -> list[tuple[str, str]]:
    """List the parameters that name a noise set, each with its file."""
    files = ((name, file) for name, file in values.items() if name.endswith(".noise_file"))
    return [(name, file) for name, file in files if isinstance(file, str) and file.strip()]


def load_sensor_noise(settings: Settings) -> Settings:
    """Return the settings with the noise set of each `<sensor>.noise_file`."""
    return settings.with_noise(read_noise_set)


def load_noise(settings: Settings) -> NoiseSet | None:
    """Read the noise set of `motion.noise_file`, and check it against the state and the model."""
    from hrdf_ros.tracking.motions import make_motion

    if not settings.motion.noise_file:
        return None
    try:
        noise = read_noise_set(settings.motion.noise_file)
    except InputError as error:
        raise InputError(str(error), place=_NOISE_FILE) from error
    make_motion(settings, noise)
    return noise


def locate_override(noise_file: str, config: str | Path) -> str:
    """Find a noise file that an override names: in the working folder, or beside the config."""
    if ":/" in noise_file:
        return noise_file
    beside = resolve(noise_file, resolve(config))
    return str(beside) if beside.is_file() and not resolve(noise_file).is_file() else noise_file


def parse_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """Return flat parameters from `name:=value` texts, whose values are YAML."""
    values = {}
    for text in texts:
        name, mark, value = text.partition("=")
        name = name.removesuffix(":").strip()
        if not mark or not name:
            raise InputError(f"{text!r} is not of the form name:=value")
        values[name] = parse_yaml(value, name)
    return values


def read_parameters(
    path: str | Path, node: str | None = None, warnings: list[str] | None = None
) -> dict[str, Any]:
    """Return a params file's flat, unchecked parameters, with absolute paths to noise files.

    Args:
        path: The file, or a `package://` address.
        node: The node's full name, such as `/robot/hrdf`; None offline. See `read_sections`.
        warnings: Gains a line for each value that the file leaves in doubt.
    """
    values, doubts = read_sections(path, node)
    if warnings is not None:
        warnings += doubts
    for name, file in noise_files(values):
        if ":/" not in file:
            values[name] = str(resolve(file, resolve(path)).absolute())
    return values
