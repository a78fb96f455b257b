"""The grammar of `<sensor>.axes`: which of a sensor's values is x, which y and which z."""

from __future__ import annotations

from hrdf_ros.errors import InputError

# For x, y and z in turn: the index of the value that is taken, and its sign.
Axes = tuple[tuple[int, float], ...]

_NAMES = ["x", "y", "z"]


def parse_axes(text: str) -> Axes:
    """Return the axes of a text such as ``y,-x,z``."""
    words = text.lower().strip("[] ").replace(",", " ").split()
    names = [word[1:] if word[0] in "+-" else word for word in words]
    if sorted(names) != _NAMES:
        raise InputError(f"{text[:60]!r} does not name each of x, y and z once, as y,-x,z does")
    signs = (-1.0 if word[0] == "-" else 1.0 for word in words)
    return tuple(zip(map(_NAMES.index, names), signs, strict=True))


def show_axes(axes: Axes) -> str:
    """Return axes as they are written."""
    return ",".join("-" * (sign < 0.0) + _NAMES[index] for index, sign in axes)
