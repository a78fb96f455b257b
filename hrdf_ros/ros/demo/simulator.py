"""The demo's sensors: one target on `measurement` and `truth`, and several on `scans`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from hrdf_ros.ros.main import stop_on_signals

if TYPE_CHECKING:
    from hrdf_ros.evaluation.targets.crowd import Scene
    from hrdf_ros.sensors.measurement import Measurement

RATE = 50  # bearings a second
STDDEVS = 0.02, 0.1  # rad; the sensor has each in turn
SPELL = 8  # s, for which it has one
OUTLIERS = 0.2
SCAN_RATE = 10
FALSE_DETECTIONS = 10
DEPTH = 3000


class Step(NamedTuple):
    """One bearing with its truth, and the crowd's scene if a scan is due."""

    measurement: Measurement
    truth: tuple[float, ...]
    scene: Scene | None


def steps(seed: int, epoch: int = 0) -> Iterator[Step]:
    """Yield the steps without end, stamped from an epoch in nanoseconds."""
    from hrdf_ros.evaluation.simulation import Scenario
    from hrdf_ros.evaluation.targets.crowd import Crowd

    runs = [Scenario("smooth", sys.maxsize, RATE, s, OUTLIERS, seed).records() for s in STDDEVS]
    scenes = Crowd(6, SCAN_RATE, 0.03, 0.8, FALSE_DETECTIONS, seed).scenes()
    for index in range(sys.maxsize):
        true, seen = [(next(run), next(run)) for run in runs][index // (SPELL * RATE) % len(runs)]
        assert true.truth and seen.measurement
        scene = None if index % (RATE // SCAN_RATE) else next(scenes)
        yield Step(seen.measurement._replace(stamp=epoch + seen.time), true.truth.point, scene)


def publish(node: Any, seed: int, wait: Callable[[float], object]) -> Iterator[Step]:
    """Publish the steps in real time from when the filter listens, and yield each.

    ``wait`` passes so many seconds, and returns something true to end the run.
    """
    from geometry_msgs.msg import Vector3Stamped
    from hrdf_interfaces.msg import SphericalMeasurement, SphericalMeasurementArray

    from hrdf_ros.files.messages import messages
    from hrdf_ros.ros.message_types import blank

    bearings = node.create_publisher(SphericalMeasurement, "measurement", DEPTH)
    truths = node.create_publisher(Vector3Stamped, "truth", DEPTH)
    scans = node.create_publisher(SphericalMeasurementArray, "scans", DEPTH)
    while not (bearings.get_subscription_count() or wait(0.05)):
        pass
    wait(0.5)  # The subscriber learns of the match a moment after the publisher.
    started = time.monotonic()
    for count, step in enumerate(steps(seed, node.get_clock().now().nanoseconds), 1):
        if wait(max(started + count / RATE - time.monotonic(), 0.0)):
            return
        seen, truth = step.measurement, Vector3Stamped()
        bearings.publish(messages.fill_measurement(bearings.msg_type(), messages.SPHERICAL, seen))
        messages.fill_header(truth.header, seen.stamp, seen.frame_id)
        messages.fill_coordinates(truth.vector, step.truth)
        truths.publish(truth)
        if step.scene:
            scan = step.scene.measurement("", seen.stamp, seen.frame_id)
            scans.publish(messages.fill_measurement(scans.msg_type(), messages.SCAN, scan, blank))
        yield step


def main() -> None:
    """Publish until Ctrl-C."""
    stop = stop_on_signals()

    import rclpy

    from hrdf_ros.ros.session import session

    with session(sys.argv[1:]):
        node = rclpy.create_node("simulator", start_parameter_services=False)
        for _ in publish(node, 0, stop.wait):
            pass


if __name__ == "__main__":
    main()
