"""tf and camera calibrations over plain topics. ``tf2_msgs`` is needed only if tf is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.messages import CAMERA_INFO, TF
from hrdf_ros.files.messages.transform_queue import TransformQueue
from hrdf_ros.ros.message_types import installed_layout, message_class
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import take_all
from hrdf_ros.ros.node.qos import LATCHED, is_latched
from hrdf_ros.ros.session import resolved
from hrdf_ros.sensors.measurement import UnusableError
from hrdf_ros.settings.checked import Settings

TF_DEPTH = 100  # as tf2's own listeners and broadcasters have it
STATIC_QOS = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DEEP_QOS = QoSProfile(depth=4000)  # A transform that is lost in a burst bends those around it.


def tf_message_class(setting: str) -> Any:
    """Return tf2_msgs/TFMessage, or raise an error that names the setting which needs it."""
    if (found := message_class(TF)) is None:
        raise InputError("needs the ROS package tf2_msgs, which is not installed", place=setting)
    return found


class TransformListener:
    """Supplies a transform queue with tf and with its cameras' calibrations, while it is open."""

    def __init__(self, node: Node, log: Log, settings: Settings) -> None:
        self._node, self._log = node, log
        self._tf: list[Any] = []
        self._cameras: list[Any] = []
        self._unlatched: list[tuple[str, Callable[..., None]]] = []
        mounted = [name for name, each in settings.sensor.items() if each.mounting_from_tf]
        self._reads_tf = bool(settings.fixed_frame_id or mounted)
        if self._reads_tf:
            tf_message_class(f"{mounted[0]}.mounting_from_tf" if mounted else "fixed_frame_id")
        self._topics = {n: s.camera_info for n, s in settings.sensor.items() if s.fields.pixel}
        for name, topic in self._topics.items():
            resolved(node, topic, f"{name}.camera_info")

    def open(self, queue: TransformQueue) -> None:
        """Subscribe."""
        for topic, qos in [("/tf_static", STATIC_QOS), ("/tf", _DEEP_QOS)] * self._reads_tf:
            add = partial(queue.add_transforms, installed_layout(TF), is_static=qos is STATIC_QOS)
            self._tf.append(self._subscribe(TF, topic, qos, add))
        for name, topic in self._topics.items():
            add = partial(queue.add_calibration, name, installed_layout(CAMERA_INFO))
            self._cameras.append(self._subscribe(CAMERA_INFO, topic, qos_profile_sensor_data, add))
            self._unlatched.append((topic, add))

    def follow_publishers(self) -> None:
        """Ask for a latched calibration once one is offered. Other publishers log the request."""
        for topic, add in self._unlatched.copy():
            if any(map(is_latched, self._node.get_publishers_info_by_topic(topic))):
                self._cameras.append(self._subscribe(CAMERA_INFO, topic, LATCHED, add))
                self._unlatched.remove((topic, add))

    def close(self, cameras: bool = True) -> None:
        """Stop listening to tf, and to the cameras."""
        while self._tf or (cameras and self._cameras):
            self._node.destroy_subscription((self._tf or self._cameras).pop())
        if cameras:
            self._unlatched.clear()

    def _subscribe(self, kind: str, topic: str, qos: QoSProfile, add: Callable[..., None]) -> Any:
        def drain(subscription: Any) -> None:
            for data, _ in take_all(subscription, qos.depth):
                try:
                    add(data)
                except UnusableError as error:
                    self._log.warning(f"{topic}: skipped a message: {error}", key=topic)

        return self._node.create_subscription(message_class(kind), topic, drain, qos, raw=True)
