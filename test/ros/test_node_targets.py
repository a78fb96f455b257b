"""The node with several targets, over DDS."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("hrdf_interfaces")

from hrdf_interfaces.msg import SphericalMeasurementArray, TrackArray
from hrdf_interfaces.srv import Predict, SetState
from rclpy.time import Time
from ros_rig import START, STEP, Rig, stamp
from visualization_msgs.msg import Marker, MarkerArray

from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.messages import messages
from hrdf_ros.ros.loopback import Loopback
from hrdf_ros.ros.message_types import message_class
from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.targets.tracker import TargetTracker

CONFIG = "package://hrdf_ros/config/targets.yaml"


def scan(step):
    """Nothing, and then two tags, of which one is missed at the end."""
    seen = [Detection((0.01 * step, 0.2), id="12"), Detection((-2.0, 0.001 * step), id="étagère")]
    return Measurement(
        "bearing", START + step * STEP, "camera", scan=(*seen[: (step > 1) * (2 - step // 29)],)
    )


def test_the_tracks_are_those_offline_and_are_drawn_and_reported():
    scans, offline = [scan(step) for step in range(30)], TargetTracker(load_config(CONFIG))
    leading = [estimate for each in scans for estimate in offline.process(each)]
    with Loopback() as network:
        rig = Rig(network, params_file=CONFIG)
        found, drawings = rig.listen(TrackArray, "tracks"), rig.listen(MarkerArray, "markers")

        def send(part):
            for each in part:
                rig.send(message_of(each))

        send(scans[:2])
        assert rig.status(when=lambda status: status.message == "no target").count("tracks") == 0
        send(scans[2:])
        network.wait_for(lambda: len(found) == 30, "the tracks")
        network.wait_for(
            lambda: drawings and stamp(drawings[-1].markers[0]) == scans[-1].stamp, "markers"
        )
        assert rig.status().count("tracks") == 2
        assert not rig.call(SetState, "set_state", point=[1.0, 0.0, 0.0]).success
        later = scans[-1].stamp + 5 * STEP
        ahead = rig.call(Predict, "predict", stamp=Time(nanoseconds=later).to_msg())
        assert {track.id: stamp(track.estimate) for track in ahead.tracks} == {1: later, 12: later}
        assert ahead.estimate in [track.estimate for track in ahead.tracks]
        rig.check_clean_stop()
    assert [tuple(each.point) for each in rig.estimates] == [each.point for each in leading]
    for message, expected in zip(found, offline.take_tracks(), strict=True):
        assert (stamp(message), message.header.frame_id) == (expected.stamp, "camera")
        for track, (number, each, *times, label, _, _) in zip(
            message.tracks, expected.tracks, strict=True
        ):
            assert (track.id, track.label, track.estimate.header) == (number, label, message.header)
            assert [track.existence, track.age, track.time_since_seen] == times
            assert (*track.estimate.point, *track.rate) == (*each.point, *each.angular_velocity)
            assert (track.estimate.radius, track.estimate.predicted) == (
                each.radius,
                each.predicted,
            )
    assert [(t.id, t.estimate.predicted) for t in found[-1].tracks] == [(1, True), (12, False)]
    clear, *shapes = drawings[-1].markers
    colors = {each.text: each.color for each in shapes if each.ns == "label"}
    assert clear.action == Marker.DELETEALL and colors["12"].r != colors["étagère"].r


def message_of(measurement):
    blank = SphericalMeasurementArray()
    return messages.fill_measurement(
        blank, messages.SCAN, measurement, lambda k: message_class(k)()
    )


def test_the_followed_id_is_set_while_running_and_remembered_tracks_have_a_topic():
    with Loopback() as network:
        rig = Rig(network, params_file=CONFIG)
        remembered = rig.listen(TrackArray, "remembered")
        for number, steps in ((12, range(2, 12)), (1, range(12, 22))):
            assert rig.set({"targets.follow": number, "targets.give_remembered": True}).successful
            for step in steps:
                rig.send(message_of(scan(step)))
            rig.wait_for_estimates(steps[-1] - 1)
            assert rig.status(when=lambda each, n=number: each.count("followed") == n)
        for step in range(22, 32):
            rig.send(message_of(scan(step)._replace(scan=scan(step).scan[:1])))
        network.wait_for(lambda: len(remembered) == 30, "the remembered tracks")
        rig.check_clean_stop()
    assert [each.azimuth > 0.0 for each in rig.estimates[:20]] == [True] * 10 + [False] * 10
    assert [each.label for each in remembered[-1].tracks] == ["étagère"]


def test_ctrl_c_is_heard_under_a_backlog_of_dense_scans():
    points = np.random.default_rng(0).uniform([-3, -1, 0], [3, 1, 1], (4, 600, 3)).tolist()
    dense = [tuple(Detection((a, e), score=s) for a, e, s in each) for each in points]
    sent = [message_of(scan(0)._replace(scan=each)) for each in dense]
    with Loopback() as network:
        rig = Rig(network, {"queue.max_wait": 1000.0}, params_file=CONFIG)
        found = rig.listen(TrackArray, "tracks")
        for step in range(200):
            messages.fill_header(sent[step % 4].header, START + step * STEP, "camera")
            rig.send(sent[step % 4])
        network.wait_for(lambda: found, "the first tracks")
        assert rig.process.stop() == 0
        network.spin(0.2)
    assert len(found) < 200
