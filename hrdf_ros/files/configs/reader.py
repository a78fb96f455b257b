"""Read a ROS params file into settings, the same way for the node and offline."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.yaml_io import load_yaml, parse_yaml
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.parameter import suggestion

if TYPE_CHECKING:
    from hrdf_ros.filtering.noise import NoiseSet

_MARK = "ros__parameters"
_NOISE_FILE = "motion.noise_file"


def load_config(
    path: str | Path | None = None, overrides: Mapping[str, object] | Iterable[str] = ()
) -> Settings:
    """The settings in a params file, or the defaults, under overrides such as `name:=value`."""
    values = read_parameters(path) if path else {}
    changes = dict(overrides) if isinstance(overrides, Mapping) else parse_overrides(overrides)
    noise_file = changes.get(_NOISE_FILE)
    if path and isinstance(noise_file, str) and noise_file:
        changes[_NOISE_FILE] = locate_override(noise_file, path)
    try:
        return Settings.from_parameters({**values, **changes})
    except InputError as error:
        if not path or str(error).partition(":")[0] in changes:
            raise
        raise InputError(f"{path}: {error}") from error


def load_noise(settings: Settings) -> NoiseSet | None:
    """The noise set that `motion.noise_file` names, checked against the state and the model."""
    from hrdf_ros.files.noise_sets import read_noise_set
    from hrdf_ros.tracking.motion import MotionModel

    if not settings.motion.noise_file:
        return None
    try:
        noise = read_noise_set(settings.motion.noise_file)
    except InputError as error:
        raise InputError(f"{_NOISE_FILE}: {error}") from error
    MotionModel(settings, noise)
    return noise


def locate_override(noise_file: str, config: str | Path) -> str:
    """A noise file named outside the config: in the working folder, or else beside the config."""
    if ":/" in noise_file:
        return noise_file
    beside = resolve(noise_file, resolve(config))
    return str(beside) if beside.is_file() and not resolve(noise_file).is_file() else noise_file


def parse_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """Flat parameters from `name:=value` texts, whose values are YAML."""
    values = {}
    for text in texts:
        name, mark, value = text.partition("=")
        name = name.removesuffix(":").strip()
        if not mark or not name:
            raise InputError(f"{text!r} is not of the form name:=value")
        values[name] = parse_yaml(value, name)
    return values


def read_parameters(path: str | Path, node: str | None = None) -> dict[str, Any]:
    """A params file's flat, unchecked parameters, with the noise file's path made absolute.

    Args:
        path: The file, or a `package://` address.
        node: The node's full name, such as `/robot/hrdf`; sections for other nodes are left out.
            Offline there is no name: it is that of the file's only named section, or else `hrdf`.
    """
    file = resolve(path)
    content = load_yaml(file)
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no parameters; it should begin '/**:', '  {_MARK}:'")
    if "points" in content and "format" in content:
        raise InputError(f"{path}: is a noise set, not a params file; name it in {_NOISE_FILE}")
    sections = _sections(content, "", path) or [("/**", content)]
    node = node or _offline_name([pattern for pattern, _ in sections], path)
    values: dict[str, Any] = {}
    # As in rclpy, a section that names the node wins over a wildcard, wherever it stands.
    for pattern, section in sorted(sections, key=lambda item: "*" not in item[0]):
        if _matches(pattern, node):
            values.update(_flatten(section, path))
    noise_file = values.get(_NOISE_FILE)
    if isinstance(noise_file, str) and noise_file.strip() and ":/" not in noise_file:
        values[_NOISE_FILE] = str(resolve(noise_file, file).absolute())
    return values


def _sections(
    content: dict[Any, Any], name: str, path: str | Path
) -> list[tuple[str, dict[Any, Any]]]:
    """Each `ros__parameters` block, with the node name or pattern that it is for."""
    sections, strays = [], []
    for key, value in content.items():
        if key == _MARK:
            if not isinstance(value, (dict, type(None))):
                raise InputError(f"{path}: {_MARK}: should hold lines of the form 'name: value'")
            sections.append((name or "/**", value or {}))
        elif str(key).lower().startswith("ros") and suggestion(str(key).lower(), [_MARK]):
            raise InputError(f"{path}: {key}: should be {_MARK}, with two underscores")
        elif isinstance(value, dict) and (
            inner := _sections(value, f"{name}/{str(key).strip('/')}", path)
        ):
            sections += inner
        elif str(key).startswith("/") or key == "hrdf":
            raise InputError(f"{path}: {key}: needs a line '{_MARK}:' under it, indented")
        else:
            strays.append(key)
    if sections and strays:
        raise InputError(f"{path}: {strays[0]}: stands outside {_MARK}; indent it further")
    return sections


def _offline_name(patterns: list[str], path: str | Path) -> str:
    named = sorted({pattern for pattern in patterns if not pattern.endswith("*")})
    ours = [pattern for pattern in named if pattern.endswith("/hrdf")]
    candidates = {re.sub(r"\*", "any", re.sub(r"/\*\*", "", name)) for name in ours or named}
    if len(candidates) > 1 and "/hrdf" not in candidates:
        raise InputError(f"{path}: has sections for {', '.join(named)}; keep the one to be used")
    if candidates and "/hrdf" not in candidates:
        return candidates.pop()
    return "/hrdf" if candidates else re.sub(r"\*+", "hrdf", max(patterns, key=len))


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part)
    return re.fullmatch("".join(parts), "/" + node.lstrip("/")) is not None


def _flatten(content: dict[Any, Any], path: str | Path, prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in content.items():
        name = f"{prefix}{key}"
        inner = _flatten(value, path, f"{name}.") if isinstance(value, dict) else {name: value}
        for repeated in sorted(inner.keys() & values.keys()):
            raise InputError(f"{path}: {repeated}: is given twice; keep one")
        values.update(inner)
    return values
