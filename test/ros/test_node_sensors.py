"""The messages and the QoS that drivers publish with, and tf."""

import json
import math

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped, Vector3Stamped
from hrdf_interfaces.msg import SphericalMeasurement
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from ros_rig import START, STEP, angle, bearings, stamp, summary
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from hrdf_ros.files.messages import messages
from hrdf_ros.ros.message_types import message_class
from hrdf_ros.ros.node.transforms import STATIC_QOS
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import from_angles

BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABILITY = "qos_overrides./measurement.subscription.reliability"


def xyzw(q):
    return q.x, q.y, q.z, q.w


def test_sensors_of_every_type_and_convention_agree_on_one_direction(start):
    x, y, z = truth = from_angles(0.5, 0.25).tolist()
    turn = tuple(Rotation.from_euler("ZY", [0.5, -0.25]).as_quat().tolist())
    compass = math.degrees(-0.5), 90.0 - math.degrees(0.25)
    sensors = {
        "plain": ({}, messages.SPHERICAL, {"angles": (0.5, 0.25)}),
        "compass": (
            {"degrees": True, "clockwise": True, "polar": True},
            messages.SPHERICAL,
            {"angles": compass},
        ),
        "sideways": (
            {"type": "vector", "mounting_rpy": [0, 0, math.pi / 2]},
            messages.VECTOR,
            {"vector": (y, -x, z)},
        ),
        "camera": ({"type": "point", "optical": True}, messages.POINT, {"vector": (-y, -z, x)}),
        "target": ({"type": "point"}, messages.POSE, {"vector": (5 * x, 5 * y, 5 * z)}),
        "field": ({"type": "vector"}, messages.MAGNETIC_FIELD, {"vector": (x, y, z)}),
        "gravity": ({"type": "imu"}, messages.IMU, {"vector": (9.8 * x, 9.8 * y, 9.8 * z)}),
        "head": ({"type": "quaternion"}, messages.QUATERNION, {"quaternion": turn}),
        "mocap": ({"type": "quaternion"}, messages.POSE, {"quaternion": turn}),
    }
    settings = {"sensors": list(sensors), "frame_id": "base", "plain.topic": "plain"}
    for name, (own, _, _) in sensors.items():
        settings |= {f"{name}.{key}": value for key, value in {**own, "stddev": 0.001}.items()}
    rig = start(settings)
    for index, (name, (own, kind, values)) in enumerate(sensors.items()):
        frame = name if {"mounting_rpy", "optical"} & own.keys() else "base"
        measurement = Measurement(name, START + index * STEP, frame, **values)
        (estimate,) = rig.track([measurement], topic=f"/{name}", kind=kind)
        assert angle(estimate.point, truth) < 1e-4, name
        assert estimate.header.frame_id == "base"
        assert rig.status(f"sensor {name}")["type"] == kind


def test_best_effort_and_reliable_publishers_are_both_heard_once(start):
    rig = start()
    measurements = bearings(60)
    rig.track(measurements[:10])
    loose = rig.network.publisher(SphericalMeasurement, "/measurement", BEST_EFFORT)
    rig.status()
    for index, each in enumerate(measurements[10:]):
        if index % 2:
            rig.track([each])
        else:
            loose.publish(
                messages.fill_measurement(SphericalMeasurement(), messages.SPHERICAL, each)
            )
            rig.wait_for_estimates(11 + index)
    assert summary(rig.estimates) == rig.offline(measurements)
    status = rig.status("sensor bearing")
    assert (status["received"], status["dropped"], status["lost"]) == ("60", "0", "0")


def test_qos_overrides_apply_and_silence_is_explained(start):
    rig = start(
        {
            RELIABILITY: "reliable",
            "qos_overrides./hrdf/direction.publisher.durability": "transient_local",
            "qos_overrides./hrdf/direction.publisher.depth": 1,
            "bearing.timeout": 0.05,
        }
    )
    node = rig.network.node
    assert rig.get(RELIABILITY).string_value == "reliable"
    for kind, qos, cause in (
        (SphericalMeasurement, qos_profile_sensor_data, "its publisher is best_effort"),
        (String, 10, "it carries std_msgs/msg/String"),
    ):
        publisher = node.create_publisher(kind, "/measurement", qos)
        rig.wait_for_log(cause)
        assert cause in rig.status("sensor bearing").message
        node.destroy_publisher(publisher)
    last = rig.track(bearings(3))[-1]
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    late = rig.network.listen(Vector3Stamped, "/hrdf/direction", latched)
    rig.network.wait_for(lambda: late, "the latched direction")
    assert [each.header for each in late] == [last.header]


def test_an_imu_gives_the_offline_tilt(start):
    rig = start(None, "package://hrdf_ros/config/imu_tilt.yaml")
    angles = 0.01 * np.arange(100)  # a roll of 0.5 rad/s
    measurements = [
        Measurement("imu", START + i * STEP, "imu", None, (0.0, y, z), (0.5, 0.0, 0.0))
        for i, (y, z) in enumerate((9.81 * np.array([np.sin(angles), np.cos(angles)]).T).tolist())
    ]
    estimates = rig.track(measurements, topic="/imu/data_raw")
    assert summary(estimates) == rig.offline(measurements)
    assert angle(estimates[-1].point, (0.0, math.sin(0.99), math.cos(0.99))) < 0.005
    assert json.loads(rig.status("sensor imu")["gyro_bias"]) == pytest.approx([0, 0, 0], abs=0.01)


def test_flipped_quaternions_give_a_continuous_orientation_and_tf(tf_message, start):
    settings = {"state": "orientation", "bearing.type": "quaternion", "bearing.stddev": 0.01}
    rig = start({**settings, "motion.stddev": 1.0, "output.tf": True, "frame_id": "head"})
    tf = rig.network.listen(tf_message, "/tf")
    clouds, arrays = rig.listen(PointCloud2, "samples"), rig.listen(MarkerArray, "markers")
    truths = Rotation.from_rotvec(np.outer(np.linspace(0.0, 7.0, 80), [0.6, 0.0, 0.8])).as_quat()
    measurements = [
        Measurement("bearing", START + i * STEP, "map", quaternion=tuple((q * (-1) ** i).tolist()))
        for i, q in enumerate(truths)
    ]
    estimates = rig.track(measurements)
    points = np.array([each.point for each in estimates])
    assert np.abs(np.sum(points * truths, axis=1)).min() > 0.9999
    assert np.sum(points[1:] * points[:-1], axis=1).min() > 0.99
    rig.network.wait_for(lambda: len(tf) == 80 and clouds and arrays, "tf and the pictures")
    (transform,) = tf[-1].transforms
    assert (transform.header, transform.child_frame_id) == (estimates[-1].header, "head")
    assert transform.header.frame_id == "map"
    assert xyzw(transform.transform.rotation) == tuple(estimates[-1].point)
    assert [field.name for field in clouds[0].fields][4:] == ["qx", "qy", "qz", "qw"]
    assert [marker.ns for marker in arrays[0].markers].count("estimate") == 3


def test_a_mounting_comes_from_tf_and_a_direction_goes_to_it(tf_message, start):
    rig = start({"frame_id": "base", "bearing.mounting_from_tf": True, "output.tf": True})
    first, *rest = bearings(6, noise=0.0)
    rig.publish([first])
    rig.sensor("dropped.no_transform", 1)
    links = []
    turns = Rotation.from_euler("xyz", [[0.1, 0.2, 0.3], [0.0, 0.5, 1.0], [1.0, 0.0, 0.0]])
    for (parent, child), turn in zip(
        (("root", "base"), ("root", "mast"), ("mast", "sonar")), turns, strict=True
    ):
        links.append(TransformStamped(child_frame_id=child))
        links[-1].header.frame_id = parent
        messages.fill_coordinates(links[-1].transform.rotation, turn.as_quat())
    static = rig.network.publisher(tf_message, "/tf_static", STATIC_QOS)
    static.publish(tf_message(transforms=links))
    tf = rig.network.listen(tf_message, "/tf")

    def is_mounted():
        rig.publish([first])
        rig.status()
        return "tf gave sonar in base" in rig.log

    rig.network.wait_for(is_mounted, "the mounting")
    rig.publish(rest)
    rig.network.wait_for(lambda: tf and stamp(tf[-1].transforms[0]) == rest[-1].stamp, "tf")
    last = rig.wait_for_stamp(rest[-1].stamp)
    expected = (turns[0].inv() * turns[1] * turns[2]).apply(from_angles(0.3, 0.2))
    assert angle(last.point, expected) < 1e-3
    (transform,) = tf[-1].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("base", "hrdf")
    pointing = Rotation.from_quat(xyzw(transform.transform.rotation)).apply([1, 0, 0])
    assert pointing == pytest.approx(last.point)


def test_message_types_that_are_not_installed_are_none():
    assert message_class("std_msgs/msg/String") is String
    assert [message_class(name) for name in ("std_msgs/msg/No", "absent/msg/A", "")] == [None] * 3
