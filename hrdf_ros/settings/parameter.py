"""One row of the table of settings, and how a loosely typed value is made to fit it."""

from __future__ import annotations

import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.settings.registry import installed

_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "on"), True),
    **dict.fromkeys(("false", "no", "n", "off"), False),
}


@dataclass(frozen=True)
class Parameter:
    """A setting's declaration.

    Attributes:
        kind: "bool", "int", "float", "str", "floats" (a list of numbers), "strs", or "any" for a
            plug-in's option.
        default: Its value when none is given; a tuple for a list.
        description: What it does.
        unit: Its unit, where it has one.
        limits: The least and greatest number allowed.
        choices: The texts allowed; empty allows any.
        plugins: The group of entry points whose names are allowed beside the `choices`.
        lengths: How long a list of numbers may be.
        live: Whether the track goes on through a change. Otherwise it starts again.
        fixed: Whether it is set at the start alone, as those that make the subscriptions are.
        grammar: Raises an InputError for a text that is ill-formed.
    """

    kind: str
    default: Any
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()
    live: bool = False
    fixed: bool = False
    grammar: Callable[[str], object] | None = None
    plugins: str = ""

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        parts = [", ".join(choice for choice in self.choices if choice)]
        if self.plugins:
            parts.append("a plug-in")
        if self.lengths:
            parts.append(" or ".join(map(str, self.lengths)) + " values")
        if self.limits:
            parts.append(f"{self.limits[0]:g} to {self.limits[1]:g}")
        return ", ".join(filter(None, parts))

    def coerce(self, name: str, value: object) -> Any:
        """Convert a value to this parameter's type, or raise an InputError that names it."""
        try:
            if self.kind == "any":
                return _plain(value)
            if self.kind == "floats":
                return self._numbers(value)
            if self.kind == "strs":
                return tuple(self._text(item) for item in _items(value))
            if self.grammar:
                text = ", ".join(map(self._text, value if isinstance(value, list) else [value]))
                if text:
                    self.grammar(text)
                return text
            if self.kind == "str":
                return self._text(value)
            return _truth(value) if self.kind == "bool" else self._number(value)
        except InputError as error:
            raise error.within(name) from None

    def _numbers(self, value: object) -> tuple[float, ...]:
        _refuse_decimal_comma(value)
        items = _items(value)
        if len(items) not in self.lengths:
            wanted = " or ".join(map(str, self.lengths))
            raise InputError(f"takes {wanted} values, not {len(items)}")
        return tuple(map(self._number, items))

    def _number(self, value: object) -> float:
        _refuse_decimal_comma(value)
        if isinstance(value, bool) or not isinstance(value, (str, numbers.Real)):
            raise InputError(f"{_shown(value)} is not a number")
        try:
            is_hex = isinstance(value, str) and value.lower().startswith("0x")  # rcl reads these
            number = float.fromhex(str(value)) if is_hex else float(value)
        except (ValueError, OverflowError):
            raise InputError(f"{_shown(value)} is not a number") from None
        if not math.isfinite(number):
            raise InputError(f"{number} is not a finite number")
        if self.limits and not self.limits[0] <= number <= self.limits[1]:
            span = f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".rstrip()
            raise InputError(f"{number:g} is outside the range {span}")
        if self.kind == "int" and not number.is_integer():
            raise InputError(f"{number:g} is not a whole number")
        return int(number) if self.kind == "int" else number

    def _text(self, value: object) -> str:
        if value is None and self.default == "":
            return ""
        if value is None:
            raise InputError(f"is empty; give {self.allowed or 'a text'}")
        if not isinstance(value, str):
            raise InputError(f"{_shown(value)} is not a text; put it in quotes if it is meant so")
        if not self.choices:
            return value.strip()
        for choice in self.choices:
            if choice.lower() == value.strip().lower():
                return choice
        known = (*self.choices, *(installed(self.plugins) if self.plugins else ()))
        if value.strip() in known:
            return value.strip()
        cause = f"{_shown(value)} is not one of {', '.join(filter(None, known))}"
        raise InputError(cause, hint=suggestion(value, known))


def setting(default: Any, description: str, unit: str = "", **rules: Any) -> Any:
    """Declare a dataclass field as a parameter, whose type is that of its default."""
    kind = type(default).__name__
    if isinstance(default, tuple):
        kind = "floats" if "lengths" in rules else "strs"
    parameter = Parameter(kind, default, description, unit, **rules)
    return field(default=default, metadata={"parameter": parameter})


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint at the known word that was probably meant, or nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]}?" if close else ""


def _plain(value: Any) -> Any:
    """Return an option as a params file could hold it: a number, a text or a list of them."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if not isinstance(value, (str, numbers.Real)):
        raise InputError(f"{_shown(value)} is not a number, a text or a list of them")
    return value


def _items(value: object) -> list[object]:
    if value is None:
        return []
    if isinstance(value, str):
        return list(value.strip().strip("[]").replace(",", " ").split())
    if isinstance(value, Iterable) and not isinstance(value, (dict, bytes)):
        return list(value)
    return [value]


def _refuse_decimal_comma(value: object) -> None:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise InputError(f"{_shown(value)} has a comma; write a decimal point, or a list in [ ]")


def _truth(value: object) -> bool:
    if isinstance(value, str) and value.strip().lower() in _TRUTHS:
        return _TRUTHS[value.strip().lower()]
    if isinstance(value, int) and value in (0, 1):
        return bool(value)
    raise InputError(f"{_shown(value)} is not true or false")


def _shown(value: object) -> str:
    text = "an empty value" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
