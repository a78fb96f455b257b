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
from rclpy.qos import DurabilityPolicy
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import encode_estimate
from hrdf_ros.files.messages.tracks import encode_tracks
from hrdf_ros.ros.node.markers import markers, sample_cloud, track_markers
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.node.transforms import TF_DEPTH, tf_message_class
from hrdf_ros.ros.session import full_name
from hrdf_ros.sensors.measurement import LAST_STAMP
from hrdf_ros.settings.table import OutputSettings
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.tracking.estimates import StampedEstimate

# A reliable subscriber can ask again for this many messages, so it misses none of a burst.
_DEPTH = 1000
_DRAWING_SHARE = 0.05  # of the time, at most, so that a large posterior is drawn less often


class Outputs:
    """Publishes each estimate, and builds its other forms only for those who listen."""

    def __init__(
        self, node: Node, qos: QosOverrides, settings: OutputSettings, has_tracks: bool = False
    ) -> None:
        def publisher(message_class: Any, topic: str, depth: int = _DEPTH) -> Any:
            return node.create_publisher(
                message_class, topic, qos.profile(topic, "publisher", depth)
            )

        self.published = 0
        self._estimate = publisher(Estimate, "~/estimate")
        self._tracks: Any = publisher(TrackArray, "~/tracks") if has_tracks else None
        # Publishing copies a message, so one of each can be filled again and again.
        self._forms: list[tuple[Any, Callable[[StampedEstimate], Any]]] = [
            (
                publisher(Vector3Stamped, "~/direction"),
                partial(messages.fill_direction, Vector3Stamped()),
            ),
            (
                publisher(PoseWithCovarianceStamped, "~/pose"),
                partial(messages.fill_pose, PoseWithCovarianceStamped()),
            ),
            (publisher(TwistStamped, "~/twist"), partial(_fill_twist, TwistStamped())),
            (publisher(PointCloud2, "~/samples"), sample_cloud),
        ]
        self._markers = publisher(MarkerArray, "~/markers", 1)
        self._next_drawing = 0.0
        self._undrawn: StampedEstimate | StampedTracks | None = None
        self._tf = (
            publisher(tf_message_class("output.tf"), "/tf", TF_DEPTH) if settings.tf else None
        )
        self._tf_stamp: int | None = None
        self._child_frame = settings.child_frame_id
        self._own_frame = full_name(node).lstrip("/")

    def publish(self, estimate: StampedEstimate) -> None:
        """Send an estimate, the main message first."""
        if estimate.stamp > LAST_STAMP:  # after a wild first stamp
            return
        self._estimate.publish(encode_estimate(estimate))
        self.published += 1
        self._undrawn = estimate
        # tf keeps one transform per stamp, and warns about a second.
        if self._tf is not None and estimate.stamp != self._tf_stamp:
            self._tf_stamp = estimate.stamp
            self._tf.publish(self._tf.msg_type(transforms=[self._transform(estimate)]))
        for publisher, build in self._forms:
            if _is_wanted(publisher):
                publisher.publish(build(estimate))

    def publish_tracks(self, tracks: StampedTracks) -> None:
        """Send a set of tracks. It is drawn in place of the leading one's estimate."""
        if tracks.stamp <= LAST_STAMP:
            self._tracks.publish(encode_tracks(tracks))
            self._undrawn = tracks

    def draw(self) -> None:
        """Send markers of the newest estimate. They cost many filter steps, so a timer calls it."""
        began = time.monotonic()
        if self._undrawn is not None and began >= self._next_drawing and _is_wanted(self._markers):
            shown, self._undrawn = self._undrawn, None
            self._markers.publish(
                track_markers(shown) if isinstance(shown, StampedTracks) else markers(shown)
            )
            self._next_drawing = began + (time.monotonic() - began) / _DRAWING_SHARE

    def forget(self) -> None:
        """Draw nothing more of the estimates so far."""
        self._undrawn = None

    def _transform(self, estimate: StampedEstimate) -> TransformStamped:
        child = self._child_frame
        if not child and estimate.state == "orientation":
            child = estimate.body_frame_id
        if child in ("", estimate.frame_id):
            child = self._own_frame
        transform = TransformStamped(child_frame_id=child)
        messages.fill_header(transform.header, estimate.stamp, estimate.frame_id)
        messages.fill_coordinates(transform.transform.rotation, messages.attitude(estimate))
        return transform


def _fill_twist(message: TwistStamped, estimate: StampedEstimate) -> TwistStamped:
    messages.fill_header(message.header, estimate.stamp, estimate.frame_id)
    messages.fill_coordinates(message.twist.angular, estimate.angular_velocity)
    return message


def _is_wanted(publisher: Any) -> bool:
    """Whether someone listens, or the topic is latched for those who come later."""
    is_latched = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    return bool(is_latched or publisher.get_subscription_count())
