"""The demo's sensors: one target on `measurement` and `truth`, and several on `scans`."""

from __future__ import annotations

import signal
import threading
import time
from typing import Any

HISTORY = 3000  # messages that are kept for a listener who comes late


def main() -> None:
    """Publish in real time, from when the filter listens until Ctrl-C."""
    stop = threading.Event()
    # Before the slow imports, so that an early Ctrl-C is as quiet as a late one.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        _publish(rclpy.create_node("simulator", start_parameter_services=False), stop)
    finally:
        rclpy.try_shutdown()


def history_profile() -> Any:
    """The QoS of its topics."""
    from rclpy.qos import DurabilityPolicy, QoSProfile

    return QoSProfile(depth=HISTORY, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _publish(node: Any, stop: threading.Event) -> None:
    from geometry_msgs.msg import Vector3Stamped
    from hrdf_interfaces.msg import SphericalMeasurement, SphericalMeasurementArray

    from hrdf_ros.evaluation.simulation import FRAME
    from hrdf_ros.files.messages.messages import (
        SCAN,
        SPHERICAL,
        fill_coordinates,
        fill_header,
        fill_measurement,
    )
    from hrdf_ros.ros.demo import scenes
    from hrdf_ros.ros.message_types import message_class
    from hrdf_ros.sensors.measurement import SECOND

    measurements = node.create_publisher(SphericalMeasurement, "measurement", history_profile())
    truths = node.create_publisher(Vector3Stamped, "truth", history_profile())
    scans = node.create_publisher(SphericalMeasurementArray, "scans", history_profile())
    crowd, scan_period = scenes.CROWD.scenes(), round(SECOND / scenes.CROWD.rate)
    while not (measurements.get_subscription_count() or stop.wait(0.05)):
        pass
    # The subscriber learns of the match a moment after the publisher.
    stop.wait(0.5)
    epoch, started = node.get_clock().now().nanoseconds, time.monotonic()
    for elapsed, measurement, truth in scenes.bearings():
        if stop.wait(max(started + elapsed / SECOND - time.monotonic(), 0.0)):
            return
        if truth:
            publisher, message = truths, Vector3Stamped()
            fill_coordinates(message.vector, truth.point)
        elif measurement:
            publisher = measurements
            message = fill_measurement(SphericalMeasurement(), SPHERICAL, measurement)
        fill_header(message.header, epoch + elapsed, FRAME)
        publisher.publish(message)
        if measurement and elapsed % scan_period == 0:
            scan = next(crowd).measurement("", epoch + elapsed, FRAME)
            message = SphericalMeasurementArray()
            scans.publish(fill_measurement(message, SCAN, scan, lambda name: message_class(name)()))


if __name__ == "__main__":
    main()
