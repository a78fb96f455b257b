"""The topics that estimates go out on."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    TransformStamped,
    TwistStamped,
    Vector3Stamped,
)
from hrdf_interfaces.msg import Estimate, TrackArray
from rclpy.node import Node
from sensor_msgs.msg import Imu, PointCloud2
from visualization_msgs.msg import MarkerArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import encode_estimate, encode_tracks
from hrdf_ros.ros.node.imu import oriented_imu
from hrdf_ros.ros.node.markers import markers, sample_cloud, track_markers
from hrdf_ros.ros.node.qos import QosOverrides, is_latched
from hrdf_ros.ros.node.transforms import TF_DEPTH, tf_message_class
from hrdf_ros.ros.session import cause_of, full_name, resolved
from hrdf_ros.sensors.measurement import LAST_STAMP
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.tracking.estimates import StampedEstimate

# A reliable subscriber can ask again for this many messages, so it misses none of a burst.
_DEPTH = 1000
_DEPTHS = {"~/markers": 1, "/tf": TF_DEPTH}
_DRAWING_SHARE = 0.05  # of the time, at most, so that a large posterior is drawn less often
_ALWAYS = {
    "~/estimate": Estimate,
    "~/direction": Vector3Stamped,
    "~/pose": PoseWithCovarianceStamped,
    "~/twist": TwistStamped,
    "~/samples": PointCloud2,
    "~/markers": MarkerArray,
}


class Outputs:
    """Publishes each estimate, and builds its other forms only for those who listen.

    Attributes:
        published: How many estimates have gone out.
        imu: The sensor whose messages go out again with the orientation, if there is one.
    """

    def __init__(self, node: Node, qos: QosOverrides, settings: Settings) -> None:
        self.published = 0
        self._node, self._qos = node, qos
        self._publishers: dict[str, Any] = {}
        self.configure(settings)
        # Publishing copies a message, so one of each can be filled again and again.
        self._forms: dict[str, Callable[[StampedEstimate], Any]] = {
            "~/direction": partial(messages.fill_direction, Vector3Stamped()),
            "~/pose": partial(messages.fill_pose, PoseWithCovarianceStamped()),
            "~/twist": partial(_fill_twist, TwistStamped()),
            "~/samples": sample_cloud,
        }
        self._next_drawing = 0.0
        self._undrawn: StampedEstimate | StampedTracks | None = None
        self._last_stamp: int | None = None

    def configure(self, settings: Settings) -> None:
        """Advertise the topics that these settings call for. An InputError changes nothing."""
        imu, wanted = oriented_imu(settings), dict(_ALWAYS)
        if settings.has_several_targets:
            wanted["~/tracks"] = wanted["~/remembered"] = TrackArray
        if settings.output.tf:
            wanted["/tf"] = tf_message_class("output.tf")
        self._check_topics(settings, [*wanted, *["~/imu"] * bool(imu)])
        imu_topics = [topic for topic in ("~/imu", settings.output.imu_topic) if topic and imu]
        wanted |= dict.fromkeys(imu_topics, Imu)
        known = dict(self._publishers)
        try:
            for topic in [topic for topic in wanted if topic not in known]:
                profile = self._qos.profile(topic, "publisher", _DEPTHS.get(topic, _DEPTH))
                self._publishers[topic] = self._node.create_publisher(wanted[topic], topic, profile)
            known = wanted
        except RuntimeError as error:  # as when two outputs are remapped to one topic
            raise InputError(cause_of(error)) from error
        finally:
            for topic in self._publishers.keys() - known:
                self._node.destroy_publisher(self._publishers.pop(topic))
        self.imu, self._imu_topics = imu, imu_topics
        self._has_imu = any(sensor.type == "imu" for sensor in settings.sensor.values())
        self._child_frame = settings.output.child_frame_id

    def publish(self, estimate: StampedEstimate) -> None:
        """Send an estimate, the main message first."""
        is_repeat, self._last_stamp = estimate.stamp == self._last_stamp, estimate.stamp
        # An IMU's next sample soon shows what a magnetometer's of the same stamp has added.
        if (is_repeat and self._has_imu) or estimate.stamp > LAST_STAMP:
            return
        publishers = self._publishers
        publishers["~/estimate"].publish(encode_estimate(estimate))
        self.published += 1
        self._undrawn = estimate
        # tf keeps one transform per stamp, and warns about a second.
        if not is_repeat and (tf := publishers.get("/tf")):
            tf.publish(tf.msg_type(transforms=[self._transform(estimate)]))
        for topic, build in self._forms.items():
            if _is_wanted(publishers[topic]):
                publishers[topic].publish(build(estimate))

    def publish_tracks(self, tracks: StampedTracks) -> None:
        """Send a set of tracks. It is drawn in place of the leading one's estimate."""
        if tracks.stamp <= LAST_STAMP:
            self._publishers["~/tracks"].publish(encode_tracks(tracks))
            if _is_wanted(publisher := self._publishers["~/remembered"]):
                publisher.publish(encode_tracks(tracks._replace(tracks=tracks.remembered)))
            self._undrawn = tracks

    def imu_publishers(self) -> list[Any]:
        """Return the publishers of the IMU's messages that someone listens to."""
        return list(filter(_is_wanted, map(self._publishers.get, self._imu_topics)))

    def draw(self) -> None:
        """Send markers of the newest estimate. They cost many filter steps, so a timer calls it."""
        began, publisher = time.monotonic(), self._publishers["~/markers"]
        if self._undrawn is not None and began >= self._next_drawing and _is_wanted(publisher):
            shown, self._undrawn = self._undrawn, None
            publisher.publish(
                track_markers(shown) if isinstance(shown, StampedTracks) else markers(shown)
            )
            self._next_drawing = began + (time.monotonic() - began) / _DRAWING_SHARE

    def forget(self) -> None:
        """Make no further use of the estimates so far."""
        self._undrawn = self._last_stamp = None

    def _check_topics(self, settings: Settings, outputs: list[str]) -> None:
        """Refuse a topic that would feed the node its own output."""
        own = {"/clock", "/diagnostics", *map(self._node.resolve_topic_name, outputs)}
        topics = {f"{name}.topic": sensor.topic for name, sensor in settings.sensor.items()}
        names = {key: resolved(self._node, topic, key) for key, topic in topics.items()}
        if topic := settings.output.imu_topic:
            names["output.imu_topic"] = resolved(self._node, topic, "output.imu_topic")
        for key, name in names.items():
            if name in own or (key not in topics and name in map(names.get, topics)):
                raise InputError(f"{name} is one of the node's own topics", place=key)

    def _transform(self, estimate: StampedEstimate) -> TransformStamped:
        child = self._child_frame
        if not child and estimate.state == "orientation":
            child = estimate.body_frame_id
        if child in ("", estimate.frame_id):
            child = full_name(self._node).lstrip("/")
        transform = TransformStamped(child_frame_id=child)
        messages.fill_header(transform.header, estimate.stamp, estimate.frame_id)
        messages.fill_coordinates(transform.transform.rotation, messages.attitude(estimate))
        return transform


def _fill_twist(message: TwistStamped, estimate: StampedEstimate) -> TwistStamped:
    messages.fill_header(message.header, estimate.stamp, estimate.frame_id)
    messages.fill_coordinates(message.twist.angular, estimate.angular_velocity)
    return message


def _is_wanted(publisher: Any) -> bool:
    """Tell whether someone listens, or the topic is latched for those who come later."""
    return bool(is_latched(publisher) or publisher.get_subscription_count())
