"""Bad messages are dropped, counted and explained, and leave no trace in the estimates."""

import math

from diagnostic_msgs.msg import DiagnosticStatus
from hrdf_interfaces.msg import SphericalMeasurement
from rclpy.serialization import serialize_message
from ros_rig import START, STEP, angle, bearings, summary

from benchmarks.node_streams import VECTOR_SENSOR, bad_stream
from hrdf_ros.files.messages.messages import fill_header
from hrdf_ros.sphere.geometry import from_angles

PARAMETERS = {"bearing.outlier_probability": 0.05, "bearing.stddev": 0.01, "motion.stddev": 0.01}


def test_a_tenth_of_bad_messages_changes_no_estimate(start):
    rig = start(VECTOR_SENSOR)
    stream, clean, causes = bad_stream(1000, seed=1)
    assert set(causes) == {"not_finite", "zero_length", "wrong_frame", "wild_stamp"}
    estimates = rig.track(stream, len(clean))
    assert summary(estimates) == rig.offline(clean)
    status = rig.sensor("dropped", sum(causes.values()))
    assert {cause: status.count(f"dropped.{cause}") for cause in causes} == causes
    assert status.count("dropped") + status.count("fused") == status.count("received") == 1000
    # Throttled: each cause is explained, but not each message.
    assert len(causes) <= rig.log.count("WARN") < 20


def test_degrees_and_another_frame_are_named_as_the_likely_cause(rig):
    good = bearings(12, noise=0.01)
    degrees, stray = good[0]._replace(angles=(170.0, 45.0)), good[0]._replace(frame_id="camera")
    assert summary(rig.track([*good[:10], degrees, stray, *good[10:]], 12)) == rig.offline(good)
    status = rig.status("sensor bearing")
    assert status.count("dropped.out_of_range") == status.count("dropped.wrong_frame") == 1
    assert "bearing.degrees" in rig.log
    assert "'camera'" in rig.log


def test_a_message_that_cannot_be_decoded_is_dropped(rig):
    message = SphericalMeasurement()
    fill_header(message.header, START, "sonar")
    publisher = rig.network.publisher(SphericalMeasurement, "/measurement")
    publisher.publish(serialize_message(message)[:32])
    rig.sensor("dropped.wrong_type", 1)
    rig.network.node.destroy_publisher(publisher)
    good = bearings(3)
    assert summary(rig.track(good)) == rig.offline(good)


def test_a_bad_covariance_is_dropped(rig):
    first, second = bearings(2)
    bad = [first._replace(covariance=(value, 0.0, 0.0, 1.0)) for value in (-1.0, math.nan)]
    assert summary(rig.track([*bad, second], 1)) == rig.offline([second])
    assert rig.status("sensor bearing").count("dropped.bad_covariance") == 1


def test_outlier_rejection_does_not_lock_the_filter_out(rig):
    rig.track(bearings(100, noise=0.01))
    assert rig.status().level == DiagnosticStatus.OK
    jumped = bearings(30, azimuth=0.3 + math.pi / 2, start=START + 100 * STEP, noise=0.01, seed=1)
    estimates = rig.track(jumped)
    assert angle(estimates[0].point, from_angles(0.3, 0.2)) < 0.02
    assert angle(estimates[-1].point, from_angles(0.3 + math.pi / 2, 0.2)) < 0.02
    assert rig.status("sensor bearing").count("surprising") > 0
    assert rig.status()["health"] == "tracking"
