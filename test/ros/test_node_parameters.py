"""Parameters at the start and at run time."""

import math
import signal
import subprocess

import pytest
from geometry_msgs.msg import Vector3, Vector3Stamped
from hrdf_interfaces.msg import TrackArray
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, ListParameters
from ros_rig import START, STEP, bearings, stamp, summary

from hrdf_ros.ros.loopback import NODE_COMMAND
from hrdf_ros.settings.checked import parameters

PAPER = "package://hrdf_ros/config/paper.yaml"


def test_every_setting_is_declared_with_its_description_and_range(rig):
    table = parameters(["bearing"])
    assert set(table) <= set(rig.call(ListParameters, "list_parameters").result.names)
    described = rig.call(DescribeParameters, "describe_parameters", names=list(table)).descriptors
    for descriptor, row in zip(described, table.values(), strict=True):
        assert row.description in descriptor.description
        assert descriptor.read_only == row.fixed
    (limits,) = described[list(table).index("bearing.outlier_probability")].floating_point_range
    assert (limits.from_value, limits.to_value) == table["bearing.outlier_probability"].limits
    assert rig.get("initial.point").type == ParameterType.PARAMETER_DOUBLE_ARRAY


def test_noise_levels_change_at_run_time(rig):
    changes = {"motion.stddev": 1, "bearing.stddev": 0.02}  # a whole number, and not a list
    assert rig.set(changes).successful
    measurements = bearings(10)
    estimates = summary(rig.track(measurements))
    assert rig.set({"motion.stddev": 0.1, "bearing.stddev": [0.1]}).successful
    assert estimates == rig.offline(measurements, changes) != rig.offline(measurements)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"motion.stddev": -1.0}, "motion.stddev"),
        ({"motion.stddev": float("nan")}, "motion.stddev"),
        ({"motion.stddev": "fast"}, "not a number"),
        ({"motion.stddev": None}, "cannot be deleted"),
        ({"motion.stddev": 5.0, "bearing.stddev": [0.1, 0.2, 0.3]}, "bearing.stddev"),
        ({"motion.noise_file": "absent.yaml"}, "absent.yaml"),
        ({"bearing.topic": "other"}, "read-only"),
        ({"state": "orientation"}, "bearing.reference"),
        ({"output.lead": 0.1, "output.imu_topic": "measurement"}, "own topics"),
        ({"bearing.degrees": True, "output.imu_topic": "a//b"}, "not a valid topic name"),
    ],
)
def test_a_bad_change_is_refused_and_the_old_setting_is_kept(rig, change, cause):
    before = {name: rig.get(name) for name in change}
    result = rig.set(change)
    assert not result.successful
    assert cause in result.reason
    assert {name: rig.get(name) for name in change} == before
    measurements = bearings(5)
    assert summary(rig.track(measurements)) == rig.offline(measurements)


def test_what_a_warning_names_can_be_set_and_then_works(start):
    rig = start()
    radians = bearings(30, azimuth=2.0)
    degrees = [each._replace(angles=tuple(map(math.degrees, each.angles))) for each in radians]
    rig.track(bearings(5, start=START - 5 * STEP))
    rig.publish(degrees[:1])
    rig.wait_for_log("set bearing.degrees")
    refused = rig.set({"bearing.fields.azimuth": "bearing"})  # which the messages lack
    assert not refused.successful and "bearing.fields.azimuth" in refused.reason
    change = {"bearing.degrees": True}
    assert rig.set(change).successful
    assert summary(rig.track(degrees)) == rig.offline(degrees, change)
    assert rig.sensor("received", 36).count("fused") == 35
    assert rig.status().count("resets") == 1

    # A topic of another type is refused with its cause, until the settings suit it.
    rig.network.node.destroy_publisher(rig._publishers.pop("/measurement"))
    publisher = rig.network.node.create_publisher(Vector3Stamped, "/measurement", 10)
    rig.wait_for_log("it carries geometry_msgs/msg/Vector3Stamped")
    assert rig.set({"bearing.type": "vector", "targets.max_tracks": 5}).successful
    rig.network.wait_for(publisher.get_subscription_count, "the new subscription")
    tracks = rig.listen(TrackArray, "tracks")
    message = Vector3Stamped(vector=Vector3(y=1.0))
    rig.network.wait_for(lambda: publisher.publish(message) or tracks, "a set of tracks")
    assert "unexpected error" not in rig.log


def test_the_output_and_the_time_limits_change_without_losing_the_track(start):
    rig, measurements = start(), bearings(40)
    rig.track(measurements[:20])
    change = {"output.lead": 0.1, "time.max_lag": 2, "output.diagnostics_period": 0.03}
    assert rig.set(change).successful
    assert summary(rig.track(measurements[20:])) == rig.offline(measurements, change)[20:]
    rig.publish(bearings(50, start=START + 40 * STEP))
    rig.publish(bearings(1, start=START + 40 * STEP + 1))  # a second late
    rig.sensor("reordered", 1)
    assert rig.set({"output.rate": 200}).successful
    count = len(rig.estimates)
    rig.publish(bearings(1, start=START + 90 * STEP))
    rig.wait_for_estimates(count + 10)
    assert stamp(rig.estimates[-1]) - stamp(rig.estimates[-2]) == 5_000_000
    assert rig.status().count("resets") == 0


def test_the_noise_file_changes_at_run_time_and_the_track_goes_on(start):
    rig = start({"update": "reweight"}, PAPER)
    measurements = bearings(10, elevation=1.0)
    assert summary(rig.track(measurements)) == rig.offline(measurements)
    change = {"motion.noise_file": "noise/paper_30.yaml"}  # beside the params file
    assert rig.set(change).successful
    assert rig.set({"motion.stddev": 0.5}).successful
    assert "motion.stddev: has no effect" in rig.log
    more = bearings(1, elevation=1.0, start=START + 10 * STEP)
    (estimate,) = summary(rig.track(more))
    assert estimate not in (rig.offline(measurements + more)[-1], rig.offline(more, change)[0])
    rig.reset()
    assert summary(rig.track(measurements)) == rig.offline(measurements, change)


def test_a_hand_written_params_file_is_coerced_logged_and_checked_for_strays(start, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters:\n    posterior_size: 7.0\n    motion: {stddev: 1, stdev: 2}\n"
        "    bearing: {stddev: [1, 1e-1]}\n"
        "    qos_overrides: {/nowhere: {publisher: {depth: 1}}}\n"
    )
    (tmp_path / "other.yaml").write_text("ekf:\n  ros__parameters:\n    frequency: 30\n")
    rig = start(None, tmp_path / "mine.yaml", arguments=["--params-file", tmp_path / "other.yaml"])
    assert rig.get("motion.stddev").double_value == 1.0
    assert rig.get("posterior_size").integer_value == 7
    assert "bearing.stddev=[1.0, 0.1]" in rig.log
    assert "mine.yaml: motion.stdev: unknown parameter; did you mean motion.stddev?" in rig.log
    assert "other.yaml: has no parameters for /hrdf" in rig.log
    assert "/nowhere.publisher.depth: matches no topic" in rig.log
    assert rig.process.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--params-file bad.yaml", ["bad.yaml", "motion.stddev", "range"]),
        ("--params-file noisy.yaml", ["motion.noise_file", "noise.yaml"]),
        ("--params-file absent.yaml", ["absent.yaml"]),
        ("-p bearing.topic:=a//b", ["bearing.topic", "not a valid topic name"]),
        ("-p qos_overrides./hrdf/pose.publisher.depth:=0", ["publisher.depth", "whole number"]),
        ("-p bearing.topic:=~/direction", ["bearing.topic", "own topics"]),
        ("-r ~/pose:=/x -r ~/direction:=/x", ["rt/x", "incompatible type"]),
        ("--bogus", ["unknown", "--bogus"]),
    ],
)
def test_a_bad_start_ends_with_one_line(network, tmp_path, arguments, words):
    head = "/**:\n  ros__parameters:\n    "
    (tmp_path / "bad.yaml").write_text(head + "motion.stddev: -1")
    (tmp_path / "noisy.yaml").write_text(head + "motion.noise_file: noise.yaml")
    (tmp_path / "noise.yaml").write_text("format: 1\npoints: [[0, 0, 0]]")
    command = [*NODE_COMMAND, "--ros-args", *arguments.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert all(word in line for word in words), line


def test_fixing_the_noise_keeps_the_outlier_share_that_was_found(start):
    rig, measurements = start(auto=True), bearings(300)
    measurements[10::5] = [m._replace(angles=(m.stamp / 7 % 6, -1.0)) for m in measurements[10::5]]
    rig.track(measurements)
    assert rig.set({"bearing.stddev": 0.05}).successful
    assert rig.get("bearing.outlier_probability").double_value == pytest.approx(0.2, abs=0.07)
    before = rig.estimates[-1]
    (after,) = rig.track(bearings(1, azimuth=2.0, start=START + 300 * STEP))
    assert math.dist(before.point, after.point) < 0.01
