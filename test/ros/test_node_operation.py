"""The life cycle, diagnostics, several instances, load and stopping."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from hrdf_interfaces.msg import SphericalMeasurement
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from ros_rig import START, STEP, bearings, summary

from hrdf_ros.ros.loopback import NODE_COMMAND
from hrdf_ros.ros.node.qos import LATCHED


def change(rig, label):
    return rig.call(ChangeState, "change_state", transition=Transition(label=label)).success


def state(rig):
    return rig.call(GetState, "get_state").current_state.label


def test_a_lifecycle_manager_can_drive_the_node(start):
    rig = start({"autostart": False})
    network, measurements = rig.network, bearings(10)
    assert (state(rig), rig.status().message) == ("unconfigured", "not active")
    assert not change(rig, "activate")
    by_number = Transition(id=Transition.TRANSITION_DEACTIVATE)
    assert not rig.call(ChangeState, "change_state", transition=by_number).success
    assert change(rig, "configure")
    assert network.node.count_subscribers("/measurement") == 0
    assert change(rig, "activate")
    rig.track(measurements[:5])

    def pause(*labels):
        assert change(rig, "deactivate")
        network.wait_for(lambda: not rig.is_heard(), "the subscription to end")
        rig.publish(bearings(3, azimuth=2.0, start=START + 5 * STEP))
        assert all(change(rig, label) for label in (*labels, "activate"))
        network.wait_for(rig.is_heard, "the subscription to return")

    pause()  # The track is kept,
    rig.track(measurements[5:])
    assert summary(rig.estimates) == rig.offline(measurements)
    pause("cleanup", "configure")  # and now it is not.
    assert summary(rig.track(measurements[7:])) == rig.offline(measurements[7:])
    assert change(rig, "shutdown")
    assert state(rig) == "finalized"


def test_what_came_before_a_deactivation_is_still_answered(start):
    rig = start({"posterior_size": 40})  # so slow that a backlog forms
    rig.publish(bearings(150))
    rig.sensor("received", 150)
    assert change(rig, "deactivate")
    assert rig.status()["estimates"] == "150"


def test_diagnostics_follow_a_sensor_from_silence_to_silence(start):
    rig = start({"bearing.timeout": 0.2})
    assert state(rig) == "active"
    silent = rig.status("sensor bearing", lambda status: status.level == DiagnosticStatus.WARN)
    assert "no publisher" in silent.message
    assert "nothing arrives on /measurement" in rig.log
    assert rig.status()["health"] == "waiting"

    assert rig.set({"bearing.timeout": 600.0}).successful
    measurements = bearings(50)
    rig.track(measurements[:25])
    assert float(rig.sensor("received", 1, since_now=False)["rate_hz"]) > 0.0
    rig.track(measurements[25:])
    whole = rig.status(when=lambda status: status["estimates"] == "50", since_now=False)
    sensor = rig.status("sensor bearing")
    assert (sensor.level, sensor["fused"]) == (DiagnosticStatus.OK, "50")
    assert (whole.level, whole["health"]) == (DiagnosticStatus.OK, "tracking")
    assert 0.0 < float(whole["step_time_mean_ms"]) <= float(whole["step_time_max_ms"])
    assert 0.0 < float(whole["radius_deg"]) < 10.0

    assert rig.set({"bearing.timeout": 0.1}).successful
    rig.status(when=lambda status: "no measurement for" in status.message)
    assert float(rig.status("sensor bearing")["silence_s"]) > 0.1


def test_instances_in_namespaces_keep_apart(start):
    left = start(name="/left/hrdf")
    right = start({"motion.stddev": 1.0}, name="/right/ear", arguments=["-r", "measurement:=/doa"])
    ours, theirs = bearings(10), bearings(7, azimuth=-1.0)
    left.track(ours, topic="/left/measurement")
    right.track(theirs, topic="/doa")
    assert summary(left.estimates) == left.offline(ours)
    assert summary(right.estimates) == right.offline(theirs)
    assert (left.status()["estimates"], right.status()["estimates"]) == ("10", "7")


@pytest.mark.parametrize(("size", "max_wait"), [(50, 600.0), (4000, 0.005)])
def test_under_overload_the_node_stays_current_and_reports_every_loss(start, size, max_wait):
    if size < 2000 and os.environ.get("ROS_DISTRO") == "humble":
        pytest.skip("Humble does not tell what DDS has lost")
    rig = start({"queue.size": size})
    # So close in time that no hole among them looks like a wild stamp.
    measurements = [each._replace(stamp=START + i) for i, each in enumerate(bearings(2000))]
    rig.track(measurements[:5])
    assert rig.set({"queue.max_wait": max_wait}).successful
    rig.status()
    # The messages pile up while the node stands still, and then come all at once.
    rig.process.popen.send_signal(signal.SIGSTOP)
    rig.publish(measurements[5:])
    rig.process.popen.send_signal(signal.SIGCONT)
    rig.wait_for_stamp(measurements[-1].stamp)
    status = rig.status(
        "sensor bearing",
        lambda status: sum(map(status.count, ("fused", "dropped", "lost"))) == 2000,
    )
    assert status.count("fused") == len(rig.estimates) < 1900
    assert status.count("dropped.overload") + status.count("lost") > 100
    rig.wait_for_log("outran" if status.count("dropped.overload") else "lost")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_blas_starts_no_threads(network, monkeypatch):
    def threads():
        process = network.start_node()
        count = len(os.listdir(Path("/proc", str(process.popen.pid), "task")))
        process.stop()
        return count

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    by_default = threads()
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    assert by_default == threads()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ctrl_c_during_the_start_is_quiet_too(network):
    process = network.start(NODE_COMMAND)
    libraries = Path("/proc", str(process.popen.pid), "maps")
    while "numpy" not in libraries.read_text():
        time.sleep(0.005)
    assert process.stop() == 0
    assert "Traceback" not in process.output


def test_more_signals_during_the_exit_change_nothing(network):
    process = network.start_node()
    while process.alive:
        process.popen.send_signal(signal.SIGINT)
        time.sleep(0.002)
    assert process.popen.returncode == 0


def test_a_value_that_was_latched_before_the_start_is_heard_once(network, start):
    publisher = network.node.create_publisher(SphericalMeasurement, "/measurement", LATCHED)
    publisher.publish(SphericalMeasurement(azimuth=1.0))
    rig = start()
    rig.sensor("fused", 1)
    for azimuth in (1.1, 1.2):
        count = rig.status("sensor bearing").count("fused")
        publisher.publish(SphericalMeasurement(azimuth=azimuth))
        rig.sensor("fused", count + 1)
    network.wait_for(lambda: publisher.get_subscription_count() == 1, "one subscription")
    assert rig.status("sensor bearing").count("received") == 3
