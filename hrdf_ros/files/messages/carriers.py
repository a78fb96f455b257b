"""The standard messages that carry a measurement out again, into a bag or onto a topic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from hrdf_ros.files.messages import messages
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings

TF_TOPIC = "/tf"
SCAN_TYPES = (messages.SCAN, messages.POSES)


def carrier(measurement: Measurement, sensor: SensorSettings) -> str:
    """Choose, of the types that a sensor reads, the one that carries all of a measurement."""
    accepted = sensor.kind.messages
    if measurement.message_type in accepted and not sensor.fields.value:
        return measurement.message_type
    if measurement.scan is not None:
        return messages.POSES if sensor.kind.is_orientation else messages.SCAN
    has_covariance = measurement.quaternion and measurement.covariance
    return messages.POSE_WITH_COVARIANCE if has_covariance else accepted[0]


def carried(
    measurement: Measurement, kind: str, settings: Settings, blank: Callable[[str], Any]
) -> Iterator[tuple[str, Any]]:
    """Yield topics and messages: a turning sensor's transform, and the measurement in this type.

    A topic keeps its type, so where that holds no scan, each detection has a message.
    """
    sensor = settings.sensor[measurement.sensor]
    if sensor.fields.pixel:  # Its rays are not in the optical frame.
        measurement = measurement._replace(frame_id="")
    if measurement.rotation and math.isfinite(sum(measurement.rotation)):
        frame = measurement.frame_id or sensor.frame_id or settings.frame_id or sensor.name
        measurement = measurement._replace(frame_id=frame)
        is_mounted = sensor.is_mounted_by_hand and not sensor.kind.is_orientation
        link, tf = blank(messages.TRANSFORM), blank(messages.TF)
        messages.fill_header(link.header, measurement.stamp, settings.fixed_frame_id)
        messages.fill_coordinates(link.transform.rotation, measurement.rotation)
        link.child_frame_id, tf.transforms = settings.frame_id if is_mounted else frame, [link]
        is_imu = kind == messages.IMU and sensor.kind.is_orientation
        if not is_imu and link.child_frame_id != settings.fixed_frame_id:
            yield TF_TOPIC, tf
    parts = [measurement]
    if measurement.scan is not None and kind not in SCAN_TYPES:
        parts = [
            measurement._replace(angles=angles, vector=vector, quaternion=quaternion)
            for angles, vector, quaternion, *_ in measurement.scan
        ]
    for each in parts:
        yield sensor.topic, messages.fill_measurement(blank(kind), kind, each, blank)
