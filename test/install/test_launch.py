"""The launch files and the ros2 command. These tests run wherever ros2 is installed."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

import yaml
from hrdf_interfaces.msg import Estimate
from rcl_interfaces.srv import GetParameters

from hrdf_ros.ros.loopback import Loopback


@pytest.fixture
def network():
    with Loopback() as network:
        yield network


def launch(network, name, *arguments, folder=None):
    # Without a terminal, launch passes a SIGINT on to its processes only if told to.
    command = ["ros2", "launch", "--noninteractive", "hrdf_ros", f"{name}.launch.py", *arguments]
    return network.start(command, folder)


def await_end(network, process):
    network.wait_for(lambda: not process.alive, "the command to end")
    assert "Traceback" not in process.output
    return process.stop()


def assert_stops_cleanly(network, process):
    process.popen.send_signal(signal.SIGINT)
    assert await_end(network, process) == 0, process.output
    assert "ERROR" not in process.output


def ros2(network, *arguments):
    process = network.start(["ros2", *arguments])
    assert await_end(network, process) == 0, process.output
    return process.output


def parameters(network, node, *names):
    return network.call(GetParameters, f"{node}/get_parameters", names=list(names)).values


def hrdf(*arguments):
    subprocess.run([sys.executable, "-m", "hrdf_ros.cli.main", *arguments], check=True)


def simulate(path):
    hrdf("simulate", "--steps", "40", "--rate", "20", "-o", path)


def test_node_takes_a_params_file_a_namespace_and_sim_time(network, tmp_path):
    (tmp_path / "my filter.yaml").write_text("/**:\n  ros__parameters:\n    posterior_size: 7\n")
    arguments = ("params_file:=my filter.yaml", "namespace:=left", "use_sim_time:=true")
    process = launch(network, "hrdf", *arguments, folder=tmp_path)
    network.wait_for(lambda: "/left/measurement" in process.output, "the node")
    size, sim_time = parameters(network, "/left/hrdf", "posterior_size", "use_sim_time")
    assert (size.integer_value, sim_time.bool_value) == (7, True)
    assert_stops_cleanly(network, process)


def test_a_parents_parameter_beats_the_params_file_with_a_warning(network, tmp_path):
    (tmp_path / "mine.yaml").write_text("/robot/hrdf: {ros__parameters: {motion.stddev: 0.2}}")
    (tmp_path / "robot.launch.xml").write_text(
        '<launch><push_ros_namespace namespace="robot"/>'
        '<set_parameter name="motion.stddev" value="0.9"/>'
        '<include file="$(find-pkg-share hrdf_ros)/launch/hrdf.launch.py">'
        '<arg name="params_file" value="mine.yaml"/></include></launch>'
    )
    process = network.start(["ros2", "launch", "--noninteractive", "robot.launch.xml"], tmp_path)
    network.wait_for(lambda: "ready" in process.output or not process.alive, "the node")
    assert "motion.stddev: the parent launch file's 0.9 is used, and not 0.2" in process.output
    assert parameters(network, "/robot/hrdf", "motion.stddev")[0].double_value == 0.9
    assert_stops_cleanly(network, process)


def test_a_missing_params_file_stops_the_node(network):
    process = launch(network, "hrdf", "params_file:=absent.yaml")
    await_end(network, process)
    assert "hrdf_node: absent.yaml" in process.output


def test_topics_and_services_from_the_command_line(network):
    process = launch(network, "hrdf")
    network.wait_for(lambda: "ready" in process.output, "the node")
    bearing = ("hrdf_interfaces/msg/SphericalMeasurement", "{azimuth: 0.5, elevation: 0.2}")
    network.start(["ros2", "topic", "pub", "--rate", "10", "/measurement", *bearing])
    # With no daemon to ask, echo has to be told the type.
    echo = ("topic", "echo", "--no-daemon", "--once", "/hrdf/estimate")
    printed = ros2(network, *echo, "hrdf_interfaces/msg/Estimate")
    estimate = next(yaml.safe_load_all(printed[printed.index("header:") :]))
    assert (estimate["azimuth"], estimate["elevation"]) == pytest.approx((0.5, 0.2), abs=0.02)
    source = "{dimension: 3, points: [1, 0, 0, 0, 1, 0, 0, 0, 1]}"
    for name, service, request in (
        ("reapproximate", "hrdf_interfaces/srv/Reapproximate", f"{{source: {source}, size: 2}}"),
        ("reconstruct", "hrdf_interfaces/srv/Reconstruct", "{}"),
        ("reset", "std_srvs/srv/Trigger", "{}"),
    ):
        assert "success=True" in ros2(network, "service", "call", f"/hrdf/{name}", service, request)
    assert_stops_cleanly(network, process)


@pytest.mark.parametrize("namespace", ["", "/left"])
def test_demo_publishes_estimates(network, namespace):
    process = launch(network, "demo", *([f"namespace:={namespace}"] if namespace else []))
    estimates = network.listen(Estimate, f"{namespace}/hrdf/estimate")
    network.wait_for(lambda: len(estimates) > 10, "estimates")
    assert_stops_cleanly(network, process)


@pytest.mark.parametrize(("name", "namespace"), [("run.csv", "/left"), ("bag", "")])
def test_replay_loses_no_measurement_and_ends(network, tmp_path, name, namespace):
    """DDS may take 3 s to find this listener, so it goes by the last estimate, which needs all."""
    if name == "bag":
        pytest.importorskip("rosbags")
    simulate(tmp_path / name)
    hrdf("filter", tmp_path / name, "-o", tmp_path / "offline.csv")
    last = np.genfromtxt(tmp_path / "offline.csv", delimiter=",", names=True)["azimuth"][-1]
    estimates = []
    network.node.create_subscription(Estimate, f"{namespace}/hrdf/estimate", estimates.append, 100)
    arguments = [
        f"recording:={name}",
        "rate:=0.5",
        *([f"namespace:={namespace}"] if namespace else []),
    ]
    process = launch(network, "replay", *arguments, folder=tmp_path)
    assert await_end(network, process) == 0, process.output
    network.wait_for(lambda: estimates and estimates[-1].azimuth == last, "the last", timeout=5.0)


def test_replay_loops_on_the_recordings_clock(network, tmp_path):
    simulate(tmp_path / "run.csv")
    process = launch(network, "replay", f"recording:={tmp_path}/run.csv", "rate:=4", "loop:=true")
    estimates = network.listen(Estimate, "/hrdf/estimate")
    network.wait_for(lambda: len(estimates) > 60, "a second pass")
    assert parameters(network, "/hrdf", "use_sim_time")[0].bool_value
    assert_stops_cleanly(network, process)


def test_replay_of_a_missing_recording_fails(network):
    process = launch(network, "replay", "recording:=absent.csv")
    assert await_end(network, process) != 0
    assert "absent.csv: " in process.output
