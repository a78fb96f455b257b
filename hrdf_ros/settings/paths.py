"""The grammar of `<sensor>.fields.*`: paths into a message. They are parsed, never evaluated."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from typing import Any

from hrdf_ros.errors import InputError

# Each step is a field's name, an index, or None for every element of a list.
Path = tuple[str | int | None, ...]
Comparison = tuple[Callable[[Any, Any], Any], str]

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_STEP = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?:\[([0-9]{0,9})\])?")
_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_COMPARISON = re.compile(f"(.*?)({'|'.join(_OPERATORS)})(.*)")


def parse_path(text: str) -> Path:
    """Return the steps of a path such as ``sources[].e``."""
    steps: list[str | int | None] = []
    for part in text.strip().split("."):
        if not (found := _STEP.fullmatch(part)):
            raise InputError(
                f"{text.strip()[:60]!r} is not a path such as usbl.azimuth, angle[0] or sources[].e"
            )
        name, index = found.groups()
        steps += [name] if index is None else [name, int(index) if index else None]
    return tuple(steps)


def parse_paths(text: str) -> list[Path]:
    """Parse one path, or one for each coordinate with commas between them."""
    return [parse_path(part) for part in text.split(",")]


def parse_condition(text: str) -> tuple[Path, Comparison | None]:
    """Parse a flag's path, or a path, an operator and a constant, as in ``tags[].id == 5``."""
    if not (found := _COMPARISON.fullmatch(text.strip())):
        return parse_path(text), None
    path, sign, constant = found.groups()
    if not constant.strip():
        raise InputError(f"{text!r} needs a value after {sign}")
    return parse_path(path), (_OPERATORS[sign], constant.strip().strip("'\""))


def parse_stamp(text: str) -> tuple[Path, int | None]:
    """Return a time's path, and the nanoseconds in any unit after it: ``timestamp us``."""
    path, *rest = text.split(maxsplit=1)
    if rest and rest[0] not in NANOSECONDS:
        raise InputError(f"the unit {rest[0][:60]!r} is not one of {', '.join(NANOSECONDS)}")
    return parse_path(path), NANOSECONDS[rest[0]] if rest else None


def show_path(path: Path) -> str:
    """Return a path as it is written."""
    steps = (f".{s}" if isinstance(s, str) else f"[{'' if s is None else s}]" for s in path)
    return "".join(steps).lstrip(".")
