"""The standard ``qos_overrides.TOPIC.publisher|subscription.POLICY`` parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from hrdf_ros.errors import InputError

PREFIX = "qos_overrides."
MAX_DEPTH = 5000  # What Fast DDS keeps per topic unless its XML profile says otherwise.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ADAPTIVE = "best_available"
_CHOICES: dict[str, tuple[str, ...]] = {
    "reliability": ("reliable", "best_effort"),
    "durability": ("volatile", "transient_local"),
    "history": ("keep_last", "keep_all"),
}


def is_latched(publisher: Any) -> bool:
    """Tell whether a publisher, or the graph's record of one, keeps messages for late listeners."""
    return bool(publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL)


class QosOverrides:
    """Declares each topic's QoS parameters, and builds its profile from them."""

    def __init__(self, node: Node, parameters: Mapping[str, Any]) -> None:
        self._node = node
        self._given = {key: value for key, value in parameters.items() if key.startswith(PREFIX)}

    def profile(self, topic: str, role: str, depth: int) -> QoSProfile:
        """Return a reliable, volatile profile of this depth, with the overrides applied."""
        profile = QoSProfile(depth=depth)
        for policy, choices in _CHOICES.items():
            if (role, policy) == ("subscription", "reliability"):
                choices = (_ADAPTIVE, *choices)
            name = self._name(topic, role, policy)
            value = str(self._given.get(name, choices[0])).lower()
            if value not in (*choices, "system_default"):
                raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
            if value != _ADAPTIVE:
                setattr(profile, policy, type(getattr(profile, policy))[value.upper()])
            self._declare(name, value, " or ".join(choices))
        name = self._name(topic, role, "depth")
        depth = self._given.get(name, depth)
        if isinstance(depth, bool) or depth not in range(1, MAX_DEPTH + 1):
            raise InputError(f"{name}: {depth!r} is not a whole number from 1 to {MAX_DEPTH}")
        profile.depth = int(depth)
        self._declare(name, profile.depth, f"messages to keep, from 1 to {MAX_DEPTH}")
        return profile

    def adapts(self, topic: str) -> bool:
        """Tell whether a subscription, once its `profile` is made, is to hear any reliability."""
        name = self._name(topic, "subscription", "reliability")
        return bool(self._node.get_parameter(name).value == _ADAPTIVE)

    def unused(self) -> list[str]:
        """Return the overrides that name none of the node's topics or policies."""
        return [name for name in self._given if not self._node.has_parameter(name)]

    def _name(self, topic: str, role: str, policy: str) -> str:
        return f"{PREFIX}{self._node.resolve_topic_name(topic)}.{role}.{policy}"

    def _declare(self, name: str, value: str | int, description: str) -> None:
        descriptor = ParameterDescriptor(description=f"QoS: {description}.", read_only=True)
        if not self._node.has_parameter(name):
            self._node.declare_parameter(name, value, descriptor, ignore_override=True)
