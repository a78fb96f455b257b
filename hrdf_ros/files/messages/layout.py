"""A message type's fields in the order of its bytes, and where a path leads among them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.settings.parameter import suggestion
from hrdf_ros.settings.paths import Path, show_path

TEXT, WIDE_TEXT = "string", "wstring"
# The `struct` code of each basic type, by its names in a .msg file and in IDL.
CODES = {
    **dict.fromkeys(("bool", "boolean"), "?"),
    **dict.fromkeys(("byte", "char", "octet", "uint8"), "B"),
    **dict.fromkeys(("float32", "float"), "f"),
    **dict.fromkeys(("float64", "double"), "d"),
    "int8": "b",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    TEXT: TEXT,
    WIDE_TEXT: WIDE_TEXT,
}
_MOST_LISTED = 60


class Field(NamedTuple):
    """One field.

    Attributes:
        kind: A nested message, or one of the values of `CODES`.
        length: None for a single value, 0 for a list of any length, or else an array's length.
    """

    name: str
    kind: MessageLayout | str
    length: int | None = None

    @property
    def is_number(self) -> bool:
        """Tell whether its values are numbers or flags."""
        return isinstance(self.kind, str) and self.kind not in (TEXT, WIDE_TEXT)


class MessageLayout(NamedTuple):
    """A message type, named as in ``sensor_msgs/msg/Imu``."""

    name: str
    fields: tuple[Field, ...]

    def find(self, path: Path) -> Field:
        """Return what a path leads to, or raise an InputError that says where it fails."""
        return self._follow(path)[1]

    def spelled(self, path: Path) -> Path:
        """Return a path in the message's own letter case. ROS 1 allows capitals; ROS 2 does not."""
        return self._follow(path)[0]

    def _follow(self, path: Path) -> tuple[Path, Field]:
        found, spelled = Field("", self), list(path)
        for depth, step in enumerate(path):
            here, (name, kind, length) = show_path(path[:depth]) or "the message", found
            if not isinstance(step, str):
                if length is None:
                    raise InputError(f"{here} is not a list")
                if length and step is not None and step >= length:
                    raise InputError(f"{here} has only {length} elements, counted from 0")
                found = Field(name, kind)
                continue
            if length is not None:
                raise InputError(f"{here} is a list: write {here}[] for all, or {here}[0] for one")
            fields = {} if isinstance(kind, str) else {each.name: each for each in kind.fields}
            alike = [each for name, each in fields.items() if name.lower() == step.lower()]
            if step not in fields and len(alike) != 1:
                raise InputError(f"{here} has no field {step}", hint=suggestion(step, fields))
            found = fields.get(step, alike[0])
            spelled[depth] = found.name
        return tuple(spelled), found

    def leaves(self, start: Path = ()) -> Iterator[tuple[Path, Field]]:
        """Yield the path to each number and text."""
        for field in self.fields:
            path = (*start, field.name) if field.length is None else (*start, field.name, None)
            if isinstance(field.kind, str):
                yield path, field
            else:
                yield from field.kind.leaves(path)

    def describe(self) -> str:
        """List its fields, for an error message."""
        # Of a large message, the shallow ones.
        paths = [path for path, _ in self.leaves()]
        kept = set(sorted(paths, key=len)[:_MOST_LISTED])
        listed = ", ".join(show_path(path) for path in paths if path in kept)
        more = f" and {len(paths) - len(kept)} more" if len(kept) < len(paths) else ""
        return f"{self.name} has {listed}{more}"
