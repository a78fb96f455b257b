"""Make docs/api.md from the docstrings. ``./run python -m tools.reference`` writes it."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import hrdf_ros
from tools.project import ROOT

PAGE = ROOT / "docs" / "api.md"
_INTERNAL = ("Density.cloud", "TimedEstimate.of")  # Other modules call these, and users do not.
HEAD = """\
# API reference

This page is made from the docstrings. [Python](python.md) and
[Reapproximation](reapproximation.md) have examples.
"""


def page() -> str:
    """Return the page: each exported name, and then each class that only a result has."""
    names = sorted(hrdf_ros.__dict__["__all__"], key=str.lower)
    items = [getattr(hrdf_ros, name) for name in names]
    parts = [HEAD]
    for item in items:  # which grows
        is_exported = item.__name__ in names
        parts.append(f"## {item.__name__}\n")
        parts.append(f"`{_call(item)}`\n" if is_exported else "A result, and not exported.\n")
        parts.append(_markdown(item.__doc__))
        members = dict(_members(item))
        for name, member in members.items():
            is_method = inspect.isroutine(inspect.getattr_static(item, name))
            is_method &= not isinstance(inspect.getattr_static(item, name), cached_property)
            title = _call(member) if is_method else name
            parts.append(f"**`{title}`**: {_markdown(member.__doc__)}")
        items += [each for each in _results(item, *members.values()) if each not in items]
    return "\n".join(parts)


def _members(item: Any) -> Iterator[tuple[str, Any]]:
    """Yield the function behind each public method and property of a class."""
    for name, member in vars(item).items() if inspect.isclass(item) else ():
        for wrapper in ("fget", "func", "__func__"):
            member = getattr(member, wrapper, member)
        is_internal = name.startswith("_") or f"{item.__name__}.{name}" in _INTERNAL
        if inspect.isfunction(member) and member.__doc__ and not is_internal:
            yield name, member


def _results(*functions: Any) -> list[type]:
    """Return the package's classes that these functions are annotated to return."""
    found = [
        vars(sys.modules[function.__module__]).get(word)
        for function in filter(inspect.isfunction, functions)
        for word in re.findall(r"\w+", function.__annotations__.get("return", ""))
    ]
    classes = (each for each in dict.fromkeys(found) if inspect.isclass(each))
    return [each for each in classes if each.__module__.startswith("hrdf_ros.")]


def _call(item: Any) -> str:
    function = item.__init__ if inspect.isclass(item) else item
    arguments = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls") and function is not object.__init__
    ]
    return f"{item.__name__}{inspect.Signature(arguments)}"


def _markdown(docstring: str | None) -> str:
    """Turn the entries under ``Args:`` and its like into lists."""
    text = inspect.cleandoc(docstring or "").replace("``", "`")
    text = re.sub(r"^(Args|Attributes|Raises|Returns):$", r"*\1*\n", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}([\w*]+(?:, \w+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {8}", "  ", text, flags=re.MULTILINE) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
