"""`hrdf play`, into the node and into a plain subscriber."""

import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from hrdf_interfaces.msg import SphericalMeasurement
from ros_rig import stamp, summary
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from hrdf_ros.files.messages.messages import read_stamp
from hrdf_ros.sensors.measurement import SECOND

HRDF = (sys.executable, "-m", "hrdf_ros.cli.main")


def hrdf(*arguments):
    return subprocess.run([*HRDF, *arguments], capture_output=True, text=True, timeout=120)


def finish(network, player):
    network.wait_for(lambda: not player.alive, "the player to end")
    assert player.popen.returncode == 0, player.output


def collect(network, kind, topic):
    received = []
    network.node.create_subscription(kind, topic, received.append, 1000)
    return received


def test_a_real_recording_in_a_bag_gives_the_offline_estimates(start, shared_data, tmp_path):
    pytest.importorskip("rosbags")
    lines = (shared_data / "broad" / "vibration_bearings.csv").read_text().splitlines()
    (tmp_path / "head.csv").write_text("\n".join(lines[:1001]))
    for source, target in (("head.csv", "bag"), ("bag", "offline.csv")):
        result = hrdf("filter", tmp_path / source, "--config", "default", "-o", tmp_path / target)
        assert result.returncode == 0, result.stderr
    offline = np.loadtxt(tmp_path / "offline.csv", delimiter=",", skiprows=1, usecols=range(4))
    rig = start({"use_sim_time": True}, "package://hrdf_ros/config/default.yaml", "/left/hrdf")
    # With a config, the bag's /measurement takes the sensor's relative name.
    options = ["-c", "default", "--rate", "10", "--wait", "60", "--ros-args", "-r", "__ns:=/left"]
    player = rig.network.start([*HRDF, "play", tmp_path / "bag", *options])
    finish(rig.network, player)
    rig.wait_for_estimates(1000)
    live = [[stamp(each) / SECOND, *each.point] for each in rig.estimates]
    np.testing.assert_allclose(live, offline, rtol=0.0, atol=1e-8)
    assert "leaving out /hrdf/estimate" in player.output


def test_a_looped_table_repeats_itself_until_ctrl_c(start, tmp_path):
    rows = [f"{5 + i / 100},{0.3 + 0.01 * (i % 7)},0.2" for i in range(100)]
    (tmp_path / "run.csv").write_text("\n".join(["t,azimuth,elevation", *rows]))
    rig = start({"use_sim_time": True}, name="/left/hrdf")
    options = ["--loop", "--rate", "5", "--wait", "60", "--ros-args", "-r", "__ns:=/left"]
    player = rig.network.start([*HRDF, "play", tmp_path / "run.csv", *options])
    rig.wait_for_estimates(300)
    assert player.stop() == 0
    assert "Traceback" not in player.output
    passes = summary(rig.estimates)
    assert passes[:100] == passes[100:200] == passes[200:300]


def test_a_table_goes_out_with_its_truth_and_a_clock_and_a_wild_stamp_is_not_waited_for(
    network, tmp_path
):
    times = [1.0, 1.3, 1e6, 1.4]
    rows = [f"{t},0.5,0.25,0,0" for t in times]
    (tmp_path / "run.csv").write_text(
        "\n".join(["t,azimuth,elevation,true_azimuth,true_elevation", *rows])
    )
    measurements = collect(network, SphericalMeasurement, "/doa")
    truths, ticks = collect(network, Vector3Stamped, "/truth"), collect(network, Clock, "/clock")
    options = ["-p", "bearing.topic:=doa", "--time-unit", "s", "--wait", "60"]
    player = network.start([*HRDF, "play", tmp_path / "run.csv", *options])
    finish(network, player)
    network.wait_for(lambda: len(measurements) == 4 and truths and len(ticks) >= 2, "everything")
    assert [stamp(each) / SECOND for each in measurements] == times
    assert {(each.azimuth, each.elevation) for each in measurements} == {(0.5, 0.25)}
    assert truths[0].vector.x == 1.0
    assert all(SECOND <= read_stamp(each.clock) <= 10**6 * SECOND for each in ticks)
    assert "skipped 1 pauses" in player.output


def test_an_imu_table_goes_out_as_imu_messages(network, tmp_path):
    rows = [f"{i / 100},0.1,0.2,0.3,0,0,9.81" for i in range(10)]
    (tmp_path / "imu.csv").write_text("\n".join(["t,gx,gy,gz,ax,ay,az", *rows]))
    received, ticks = collect(network, Imu, "/imu/data_raw"), collect(network, Clock, "/clock")
    options = ["--no-clock", "--wait", "60"]
    finish(network, network.start([*HRDF, "play", tmp_path / "imu.csv", *options]))
    network.wait_for(lambda: len(received) == 10, "the messages")
    assert (received[-1].angular_velocity.z, received[-1].linear_acceleration.z) == (0.3, 9.81)
    assert not ticks


def test_without_ros_it_says_how_to_get_it():
    code = "import sys; sys.modules['rclpy'] = None; from hrdf_ros.cli.main import main; main()"
    result = subprocess.run([sys.executable, "-c", code, "play", "x.csv"], capture_output=True)
    assert result.returncode == 1
    assert b"`ros` extra" in result.stderr


@pytest.mark.parametrize(
    ("bag", "options", "words"),
    [
        ("bagel_mcap_zstd", [], ["nothing to play", "/rosout"]),
        ("plotjuggler_v2", ["--topic", "bearing"], ["'bearing'", "sensor_msgs/msg/Imu"]),
    ],
)
def test_a_bag_without_the_topic_says_what_it_has(shared_data, bag, options, words):
    pytest.importorskip("rosbags")
    result = hrdf("play", shared_data / "bags" / bag, *options)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert all(word in line for word in words), line
