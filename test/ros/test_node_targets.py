"""The node with several targets, over DDS."""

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
                blank = SphericalMeasurementArray()
                rig.send(
                    messages.fill_measurement(
                        blank, messages.SCAN, each, lambda k: message_class(k)()
                    )
                )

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
