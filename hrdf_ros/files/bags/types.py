"""ROS message types without ROS: the standard ones, our own, and those that a bag defines."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.layout import CODES, Field, MessageLayout
from hrdf_ros.files.paths import package_folder, resolve

_IDL = re.compile(r"\bstruct\s+\w+\s*\{[^}]*;")
_IDL_TITLE = re.compile(r"^={20,}\s*\nIDL: .*$", re.MULTILINE)
_DIRECTIVE = re.compile(r"^\s*#.*$", re.MULTILINE)  # All that it could include is in the text.
# These are the same in every release of ROS 2, and ROS 1's bytes are converted to them.
_STABLE = ("std_msgs/msg/Header", messages.CAMERA_INFO, messages.TF, *messages.SENSOR_TYPES)
_DEEPEST = 32


@functools.cache
def typestore() -> Any:
    """Return the store of types. Those that a tracker reads are the same in every ROS release."""
    typesys = require("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    types = {}
    for file in sorted((package_folder() / "interfaces" / "msg").glob("*.msg")):
        text = file.read_text(encoding="utf-8")
        types.update(typesys.get_types_from_msg(text, f"hrdf_interfaces/msg/{file.stem}"))
    store.register(types)
    return store


def blank(message_type: str) -> Any:
    """Return a new message with zeros and empty text in all its fields."""
    return _maker(message_type)()


@functools.cache
def _maker(message_type: str) -> Callable[[], Any]:
    store = typestore()
    makers = [_field_maker(*field) for _, field in store.fielddefs[message_type][1]]
    message_class = store.types[message_type]
    return lambda: message_class(*[make() for make in makers])


def _field_maker(kind: Any, detail: Any) -> Callable[[], Any]:
    if kind.name == "NAME":
        return _maker(detail)
    if kind.name == "BASE":
        return str if detail[0] == "string" else type(np.zeros(1, detail[0]).item())
    if detail[0][0].name == "NAME" and kind.name == "SEQUENCE":
        return list
    (_, (element, _)), length = detail
    return np.zeros(length if kind.name == "ARRAY" else 0, element).copy


@functools.lru_cache(maxsize=256)
def layout_of(message_type: str, definition: str = "") -> MessageLayout:
    """Return a type's fields by its definition in a bag. Before Iron, sqlite3 bags have none."""
    try:
        return _layout(message_type, _types(message_type, definition), _DEEPEST)
    except KeyError as error:
        raise InputError(f"the definition of {message_type} uses the unknown {error}") from error


@functools.lru_cache(maxsize=64)
def store_of(message_type: str, definition: str) -> Any:
    """Return a rosbags store that can convert this type from ROS 1."""
    if message_type in _STABLE or not definition:
        return typestore()
    typesys = require("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(_types(message_type, definition))
    return store


def _types(message_type: str, definition: str) -> dict[str, Any]:
    known = typestore().fielddefs
    own = _parsed(message_type, definition) if definition and message_type not in _STABLE else {}
    return {**known, **own, **{name: known[name] for name in _STABLE}}


def _parsed(message_type: str, text: str) -> dict[str, Any]:
    typesys = require("rosbags.typesys")
    try:
        if parts := [*filter(_IDL.search, _IDL_TITLE.split(_DIRECTIVE.sub("", text)))]:
            return {k: v for part in parts for k, v in typesys.get_types_from_idl(part).items()}
        return dict(typesys.get_types_from_msg(text, message_type))
    except Exception as error:  # The parser fails in many ways on a damaged text.
        raise InputError(f"the definition of {message_type} cannot be parsed") from error


def _installed(message_type: str) -> dict[str, Any]:
    try:
        file = resolve(f"package://{message_type}.msg")
        return _parsed(message_type, file.read_text(encoding="utf-8", errors="replace"))
    except (ValueError, OSError) as error:
        raise InputError(
            f"the bag does not define {message_type}, and it is not installed",
            hint="source the workspace that has it",
        ) from error


def _layout(name: str, types: dict[str, Any], room: int) -> MessageLayout:
    if not room:
        raise InputError(f"the definition of {name} contains itself")
    fields = []
    for field, (node, detail) in (types.get(name) or _installed(name)[name])[1]:
        length = None
        if node.name in ("ARRAY", "SEQUENCE"):
            length = detail[1] if node.name == "ARRAY" else 0
            node, detail = detail[0]
        kind = _layout(detail, types, room - 1) if node.name == "NAME" else CODES[detail[0]]
        fields.append(Field(field, kind, length))
    return MessageLayout(name, tuple(fields))
