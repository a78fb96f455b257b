"""The parameters on the node's command line.

They are read here and not by rcl, whose parser stops at ``[1, 0.1]`` and names no key when it
does. It also means that the node and ``hrdf filter`` read a params file alike.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.defaults import completed
from hrdf_ros.files.configs.reader import (
    locate_override,
    noise_files,
    parse_overrides,
    read_parameters,
)
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.recordings.settings import find_config
from hrdf_ros.settings.levels import names_a_model, overlaid

NOISE_FILE = "motion.noise_file"
_DEFAULT_FILE = "package://hrdf_ros/config/default.yaml"
_FILE_FLAG = "--params-file"
_FLAGS = (_FILE_FLAG, "-p", "--param")


@dataclass
class GivenParameters:
    """Unchecked parameters by name, and the file that each came from."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, values: dict[str, Any], origin: str) -> None:
        """Lay more parameters over these."""
        self.values = overlaid(self.values, values)
        self.origins.update(dict.fromkeys(values, origin))

    def placed(self, problem: str) -> str:
        """Return a warning about a parameter, behind the file that gave it."""
        return ": ".join(filter(None, (self._origin(problem), problem)))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file that gave a parameter, or should have, before an error about it."""
        try:
            yield
        except InputError as error:
            raise error.within(self._origin(str(error))) from error

    def _origin(self, problem: str) -> str:
        return self.origins.get(problem.partition(":")[0], self.files[0] if self.files else "")

    def locate(self, noise_file: Any) -> Any:
        """Look for a noise file in the working folder, and then beside the params file."""
        if isinstance(noise_file, str) and noise_file.strip():
            return locate_override(noise_file, self.files[0] if self.files else _DEFAULT_FILE)
        return noise_file

    def locate_sent(self, noise_file: Any) -> Any:
        """Locate a noise file for a client, who may have meant another folder."""
        found = self.locate(noise_file)
        if isinstance(found, str) and found.strip():
            path = resolve(found)
            if not path.is_absolute() and not path.exists():
                raise InputError(
                    f"{NOISE_FILE}: {found}: no such file in {Path.cwd()}, and `ros2 param` does "
                    f"not tell the node where you are or which file you load; set {NOISE_FILE} "
                    "to the full path"
                )
        return found


def split_arguments(arguments: Sequence[str]) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the parameter flags with their values, and the rest, which is for rcl."""
    flags, rest = [], []
    inside = False
    words = iter(arguments)
    for word in words:
        inside = word == "--ros-args" or (inside and word != "--")
        if not inside and word != "--":
            raise InputError(f"{word}: unknown argument; ROS arguments go after --ros-args")
        if word not in _FLAGS:
            rest.append(word)
        elif (value := next(words, None)) is None:
            raise InputError(f"{word}: needs a value")
        else:
            flags.append((word, value))
    return flags, rest


def read_flags(flags: Sequence[tuple[str, str]], node: str) -> GivenParameters:
    """Return what the flags give to the node of this full name. Later ones win."""
    given = GivenParameters(files=[value for flag, value in flags if flag == _FILE_FLAG])
    for is_file, run in groupby(flags, lambda flag: flag[0] == _FILE_FLAG):
        texts = [text for _, text in run]
        for text in texts if is_file else ():
            values = read_parameters(text, node, given.warnings)
            if not values:
                given.warnings.append(f"{text}: has no parameters for {node}; begin it with '/**:'")
            given.add(values, text)
        if not is_file:  # Neighbouring -p flags act as one, in whatever order they stand.
            values = dict(item for text in texts for item in _read_override(text, node).items())
            values |= {name: given.locate(file) for name, file in noise_files(values)}
            given.add(values, "")
    given.values = completed(given.values, bool(given.files))
    return given


def launch_file(
    named: str, inherited: Sequence[tuple[str, str]], node: str
) -> tuple[str, list[str]]:
    """Return the params file for a launch, if it needs one, and warnings.

    Args:
        named: The launch argument ``params_file``: what ``--config`` takes, or empty.
        inherited: The flags that a parent launch file adds. They come last, and so they win.
        node: The node's full name.
    """
    if named and (resolve(named).is_dir() or not Path(named).suffix):
        named = str(find_config(named))
    if not inherited:
        return named, []
    theirs = read_flags(inherited, node)
    values = {name: theirs.values[name] for name in theirs.origins}
    if not named:
        is_fixed = names_a_model(values, auto_counts=bool(theirs.files))
        # A rate has no place in the default file, and the node knows what it stands for.
        is_rate = "motion.rate_stddev" in values and not theirs.files
        return _DEFAULT_FILE if is_fixed and not is_rate else "", []
    return named, [
        f"{named}: {name}: the parent launch file's {values[name]} is used, and not {value}; "
        "for other ROS nodes the file would win"
        for name, value in read_parameters(named, node).items()
        if values.get(name, value) != value
    ]


def _read_override(text: str, node: str) -> dict[str, Any]:
    """Read ``name:=value``, or ``node:name:=value`` for one node only."""
    ((name, value),) = parse_overrides([text]).items()
    target, _, name = name.rpartition(":")
    return {name: value} if target in ("", node, node.rpartition("/")[2]) else {}
