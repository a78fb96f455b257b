"""ROS message types without ROS: the standard ones and this package's own."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hrdf_ros.errors import require
from hrdf_ros.files.paths import package_folder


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
