"""tf and camera calibrations over plain topics. ``tf2_msgs`` is needed only if tf is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.transform_queue import TransformQueue
from hrdf_ros.ros.message_types import installed_layout, message_class
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import take
from hrdf_ros.ros.session import named_well
from hrdf_ros.sensors.measurement import UnusableError
from hrdf_ros.settings.checked import Settings

TF_DEPTH = 100  # as tf2's own listeners and broadcasters have it
STATIC_QOS = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DEEP_QOS = QoSProfile(depth=4000)  # A transform that is lost in a burst bends those around it.
# The first hears any publisher, and the second what one has latched.
_CAMERA_QOS = (
    qos_profile_sensor_data,
    QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)


def tf_message_class(setting: str) -> Any:
    """tf2_msgs/TFMessage, or an error that names the setting which needs it."""
    if (found := message_class(messages.TF)) is None:
        raise InputError(f"{setting}: needs the ROS package tf2_msgs, which is not installed")
    return found


class ContextListener:
    """Keeps an intake supplied with tf and with its cameras' calibrations, while it is open."""

    def __init__(self, node: Node, log: Log, settings: Settings) -> None:
        self._node, self._log, self._settings = node, log, settings
        self._tf: list[Any] = []
        self._cameras: list[Any] = []
        mounted = [name for name, each in settings.sensor.items() if each.mounting_from_tf]
        self._reads_tf = bool(settings.fixed_frame_id or mounted)
        if self._reads_tf:
            tf_message_class(f"{mounted[0]}.mounting_from_tf" if mounted else "fixed_frame_id")
        for name, sensor in settings.sensor.items():
            if sensor.fields.pixel:
                with named_well(sensor.camera_info, f"{name}.camera_info"):
                    node.resolve_topic_name(sensor.camera_info)

    def open(self, intake: TransformQueue) -> None:
        """Subscribe."""
        if self._reads_tf:
            add = partial(intake.add_transforms, installed_layout(messages.TF))
            self._tf = [
                self._subscribe(
                    messages.TF, "/tf_static", STATIC_QOS, partial(add, is_static=True)
                ),
                self._subscribe(messages.TF, "/tf", _DEEP_QOS, partial(add, is_static=False)),
            ]
        for name, sensor in self._settings.sensor.items():
            if sensor.fields.pixel:
                add = partial(intake.add_calibration, name, installed_layout(messages.CAMERA_INFO))
                self._cameras += [
                    self._subscribe(messages.CAMERA_INFO, sensor.camera_info, qos, add)
                    for qos in _CAMERA_QOS
                ]

    def close(self, cameras: bool = True) -> None:
        """Stop listening to tf, and to the cameras."""
        for subscriptions in (self._tf, self._cameras if cameras else []):
            while subscriptions:
                self._node.destroy_subscription(subscriptions.pop())

    def _subscribe(self, kind: str, topic: str, qos: QoSProfile, add: Callable[..., None]) -> Any:
        def drain(subscription: Any) -> None:
            for _ in range(qos.depth):
                if (taken := take(subscription)) is None:
                    return
                try:
                    add(taken[0])
                except UnusableError as error:
                    self._log.warning(f"{topic}: skipped a message: {error}", key=topic)

        return self._node.create_subscription(message_class(kind), topic, drain, qos, raw=True)
