"""Message classes and their fields, by the names that the ROS graph and bags use."""

from __future__ import annotations

import importlib
from typing import Any

from rosidl_parser import definition

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.layout import CODES, TEXT, WIDE_TEXT, Field, MessageLayout


def message_class(name: str) -> Any:
    """Return the class of a type such as ``sensor_msgs/msg/Imu``; None if it is absent."""
    package, base = name.partition("/")[0], name.rpartition("/")[2]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), base, None)
    except (ImportError, TypeError):
        return None


def blank(name: str) -> Any:
    """Return a new message of an installed type."""
    return message_class(name)()


def installed_layout(name: str) -> MessageLayout:
    """Return the fields of an installed type, or raise an InputError."""
    if (found := message_class(name)) is None:
        raise InputError(f"{name} is not installed; source the workspace that has it")
    fields = []
    for field, kind in zip(found.get_fields_and_field_types(), found.SLOT_TYPES, strict=True):
        length = None
        if isinstance(kind, definition.AbstractNestedType):
            kind, length = kind.value_type, kind.size if isinstance(kind, definition.Array) else 0
        fields.append(Field(field, _element(kind), length))
    # A message without fields is sent as one byte.
    return MessageLayout(
        name, tuple(fields) or (Field("structure_needs_at_least_one_member", "B"),)
    )


def _element(kind: Any) -> MessageLayout | str:
    if isinstance(kind, definition.NamespacedType):
        return installed_layout("/".join(kind.namespaced_name()))
    if isinstance(kind, definition.AbstractGenericString):
        return TEXT if isinstance(kind, definition.AbstractString) else WIDE_TEXT
    if kind.typename not in CODES:
        raise InputError(f"a field of the type {kind.typename} cannot be read")
    return CODES[kind.typename]
