"""Other people's messages over DDS: the ready configs, paths, cameras and a sensor that turns."""

import math
import sys

import pytest
from geometry_msgs.msg import TwistStamped
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import angle, stamp, summary
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Int32

pytest.importorskip("rosbags")

import message_rig
from message_rig import START, header, ready_entries, replayed, serialized, write_bag, xyz

from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.ros.message_types import installed_layout, message_class
from hrdf_ros.ros.node.qos import is_latched
from hrdf_ros.ros.node.transforms import STATIC_QOS
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import from_angles

TARGET = from_angles(0.4, -0.2)
CAMERA = ("/camera_info", START, message_rig.INFO, message_rig.camera_info())
STAMPS = [START + index * SECOND // 20 for index in range(20)]


def shipped(name):
    return f"package://hrdf_ros/config/{name}.yaml"


def message(kind, values, package=None):
    """An rclpy message, which rclpy then serializes in its own way."""
    found = getattr(package, kind.partition("/")[2]) if package else message_class(kind)
    return deserialize_message(serialized(kind, values), found)


def points(estimates):
    return [(each.stamp, each.point) for each in estimates]


@pytest.mark.parametrize("config", message_rig.READY)
def test_a_ready_config_gives_the_estimates_of_its_bag(
    driver_msgs, network, start, tmp_path, config
):
    entries = ready_entries(config, TARGET, 30)
    if config == "apriltag":  # The calibration was latched before the node began.
        latched = network.node.create_publisher(CameraInfo, CAMERA[0], STATIC_QOS)
        latched.publish(message(*CAMERA[2:]))
    rig = start({"time.max_lag": 60.0}, shipped(config))
    for topic, _, kind, values in entries:
        rig.send(message(kind, values, driver_msgs), topic)
    if config == "detections":  # It comes late, and by best effort.
        info = rig.network.publisher(CameraInfo, CAMERA[0], qos_profile_sensor_data)
        rig.network.wait_for(lambda: info.publish(message(*CAMERA[2:])) or rig.estimates, "rays")
        readers = network.node.get_subscriptions_info_by_topic(CAMERA[0])
        assert not any(map(is_latched, readers))  # The publisher would log an incompatible QoS.
    rig.wait_for_estimates(30)
    offline, _ = replayed(write_bag(tmp_path / "bag", [*entries, CAMERA]), config)
    assert summary(rig.estimates) == points(offline)
    assert angle(rig.estimates[-1].point, TARGET) < 0.03


def test_a_respeaker_is_timed_by_arrival_and_only_its_absence_is_a_fault(start):
    rig = start(None, shipped("respeaker"))
    rig.wait_for_log("it has no publisher")
    for count, degrees in enumerate((30, -120), 1):
        before = rig.network.node.get_clock().now().nanoseconds
        rig.send(Int32(data=degrees), "/sound_direction")
        rig.wait_for_estimates(count)
        assert math.degrees(rig.estimates[-1].azimuth) == pytest.approx(degrees, abs=3)
        assert before <= stamp(rig.estimates[-1]) <= rig.network.node.get_clock().now().nanoseconds
        rig.network.spin(0.2)
    quiet = rig.status("sensor bearing", lambda status: float(status["silence_s"]) > 2.2)
    assert quiet.message == "receiving" and "zero stamp" not in rig.log


def test_a_wrong_path_is_reported_with_the_fields_and_another_type_may_follow(start):
    rig = start({"bearing.fields.azimuth": "data", "bearing.timeout": 0.05})
    wrong = rig.network.node.create_publisher(TwistStamped, "/measurement", 10)
    rig.wait_for_log("bearing.fields.azimuth: the message has no field data")
    assert "twist.angular.z" in rig.log
    rig.status("sensor bearing", lambda status: "twist.angular.z" in status.message)
    rig.network.node.destroy_publisher(wrong)
    rig.send(Int32(data=1))
    rig.wait_for_estimates(1)
    assert rig.estimates[0].azimuth == pytest.approx(1.0, abs=1e-3)


def test_the_rarer_kinds_of_field_are_passed_over_as_rclpy_writes_them(driver_msgs):
    paths = {"azimuth": "last", "elevation": "big", "id": "words[1]", "valid": "flags[2]"}
    settings = Settings.from_parameters({f"bearing.fields.{k}": v for k, v in paths.items()})
    decoder = Decoder(installed_layout("driver_msgs/msg/Oddities"), settings, "bearing")
    for count in range(4):
        sent = driver_msgs.Oddities(wide="ä" * count, words=["a" * count, "b"], big=-7, last=5)
        sent.few, sent.flags = [b"x"] * count, [False, False, True]
        (detection,) = decoder.decode(serialize_message(sent), 0).scan
        assert (detection.angles, detection.id) == ((5.0, -7.0), "b")


def test_a_measurement_waits_for_a_late_transform_as_in_a_bag(tf_message, start, tmp_path):
    settings = {"fixed_frame_id": "odom", "bearing.type": "point", "time.max_lag": 60.0}
    rig = start(settings, shipped("default"))
    mast, turns = (
        Rotation.from_euler("y", 0.3),
        [Rotation.from_euler("z", k / 9) for k in range(20)],
    )
    kind = messages.TRANSFORM
    entries = [
        ("/measurement", t, kind, {"header": header(t), "transform": {"translation": xyz(seen)}})
        for t, turn in zip(STAMPS, turns, strict=True)
        for seen in [(turn * mast).inv().apply(TARGET)]
    ]
    links = [("/tf_static", START, ("base", "sensor", mast))]
    links += [("/tf", STAMPS[k], ("odom", "base", turns[k])) for k in range(1, 20, 3)]
    entries += [
        (topic, STAMPS[-1] + 1, messages.TF, message_rig.transforms(t, link))
        for topic, t, link in links
    ]
    for topic, _, kind, values in entries:
        rig.send(message(kind, values), topic, STATIC_QOS if "static" in topic else 100)
    rig.wait_for_estimates(19)
    assert rig.sensor("fused", 19)["dropped.no_transform"] == "1"
    assert max(angle(each.point, TARGET) for each in rig.estimates) < 1e-3
    assert rig.estimates[0].header.frame_id == "odom"
    overrides = [f"{key}:={value}" for key, value in settings.items()]
    offline, _ = replayed(write_bag(tmp_path / "bag", entries), "default", overrides)
    assert summary(rig.estimates) == points(offline)


def test_without_tf_the_wait_ends_though_nothing_more_comes(tf_message, start):
    rig = start({"fixed_frame_id": "odom"})
    rig.send(message(messages.SPHERICAL, {"header": header(START)}))
    rig.sensor("dropped.no_transform", 1)
    assert "nothing came on /tf" in rig.log


def test_an_imu_s_orientation_is_in_the_world_with_or_without_a_gyro(start):
    rig = start({"state": "orientation", "bearing.type": "quaternion"})
    for flag in (0.0, -1.0):
        values = {"header": header(START, "imu_link"), "orientation": xyz((0, 0, 0.6, 0.8))}
        rig.send(message(messages.IMU, {**values, "angular_velocity_covariance": [flag] + [0] * 8}))
        rig.wait_for_estimates(1)
        assert rig.estimates[0].header.frame_id == "world"
        rig.reset()


def test_a_bag_of_scans_is_played_into_the_node(start, tmp_path):
    def detections(index):
        clutter = [{"azimuth": float(index % 6 - 3), "elevation": 0.7, "score": 0.2}]
        return (
            [] if index % 7 == 6 else [*clutter, {"azimuth": 0.4, "elevation": -0.2, "score": 0.9}]
        )

    entries = [
        ("/measurement", t, messages.SCAN, {"header": header(t), "detections": detections(index)})
        for index, t in enumerate(STAMPS)
    ]
    bag, rig = write_bag(tmp_path / "bag", entries), start(None, shipped("default"))
    player = rig.network.start(
        [sys.executable, "-m", "hrdf_ros.cli.main", "play", bag, "--wait", "60"]
    )
    rig.wait_for_estimates(20)
    rig.network.wait_for(lambda: not player.alive, "the player to end")
    assert summary(rig.estimates) == points(replayed(bag, "default")[0])
    assert angle(rig.estimates[-1].point, TARGET) < 0.01


def test_a_table_of_scans_from_a_turning_sensor_is_played_with_its_tf(tf_message, start, tmp_path):
    rows = ["t,azimuth,elevation,score,qx,qy,qz,qw"]
    for index in range(20):
        turn = f"0,0,{math.sin(index / 20)},{math.cos(index / 20)}"
        rows += [
            f"{5 + index / 50},{a - index / 10},-0.2,{s},{turn}" for a, s in ((0.4, 9), (2, 1))
        ]
    (table := tmp_path / "seen.csv").write_text("\n".join(rows))
    rig = start({"fixed_frame_id": "odom", "time.max_lag": 60.0}, shipped("default"))
    flags = ["-c", "default", "-p", "fixed_frame_id:=odom", "--wait", "60"]
    rig.network.start([sys.executable, "-m", "hrdf_ros.cli.main", "play", table, *flags])
    rig.wait_for_estimates(20)
    assert angle(rig.estimates[-1].point, TARGET) < 0.01
