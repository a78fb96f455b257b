"""Message classes by the names that the ROS graph and bags use."""

from __future__ import annotations

import importlib
from typing import Any


def message_class(name: str) -> Any:
    """The class of a type such as ``sensor_msgs/msg/Imu``, or None if it is not installed."""
    package, base = name.partition("/")[0], name.rpartition("/")[2]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), base, None)
    except (ImportError, TypeError):
        return None
