"""tf over plain topics. Only ``tf2_msgs`` is needed, and only when a setting asks for tf."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.frames import FrameTree
from hrdf_ros.ros.message_types import message_class

TF_DEPTH = 100  # as tf2's own listeners and broadcasters have it
STATIC_QOS = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def tf_message_class(setting: str) -> Any:
    """tf2_msgs/TFMessage, or an error that names the setting which needs it."""
    if (found := message_class("tf2_msgs/msg/TFMessage")) is None:
        raise InputError(f"{setting}: needs the ROS package tf2_msgs, which is not installed")
    return found


class FrameListener(FrameTree):
    """A tree that ``/tf_static`` and ``/tf`` keep up to date until it is closed."""

    def __init__(self, node: Node, tf_class: Any) -> None:
        super().__init__()
        self._node = node
        self._subscriptions = [
            node.create_subscription(tf_class, "/tf_static", self.add, STATIC_QOS),
            node.create_subscription(tf_class, "/tf", self.add, TF_DEPTH),
        ]

    def close(self) -> None:
        """Stop listening."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
