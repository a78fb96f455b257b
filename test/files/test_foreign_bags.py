"""Bags of other people's messages: by their own definitions, and with hints that work."""

import math
import re
import shlex
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation
from tracker_rig import angle, toward, trace

pytest.importorskip("rosbags")

import message_rig as rig
from message_rig import START, header, replayed, write_bag, xyz
from rosbags import rosbag1, typesys

from hrdf_ros.cli.filter import command
from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings.recording import open_recording
from hrdf_ros.sensors.measurement import SECOND

TARGET = toward(0.4, -0.2)
TURN = Rotation.from_euler("ZY", [0.4, 0.2])  # whose x axis is the target
STAMPS = [START + index * SECOND // 10 for index in range(20)]
CAMERA = [("/camera/camera_info", START + 1, rig.INFO, rig.camera_info())]
SOUND = [("/sound_direction", stamp, "std_msgs/Int32", {"data": 23}) for stamp in STAMPS]


def stream(topic, kind, values):
    return [(topic, stamp, kind, {"header": header(stamp), **values}) for stamp in STAMPS]


def pose(position, turn=(0, 0, 0, 1)):
    return {"position": xyz(position), "orientation": xyz(turn)}


VECTORS = stream("/doa", messages.VECTOR, {"vector": xyz(TARGET)})
ODOMETRY = stream("/odom", messages.ODOMETRY, {"pose": {"pose": pose((0, 0, 0), TURN.as_quat())}})
MODEM = stream("/usbl", "modem/Report", {"usbl": {"azimuth": 3829, "elevation": -115}})


def hrdf_filter(bag, *arguments):
    """The last azimuth, and the notes."""
    output = bag.parent / "run.csv"
    output.unlink(missing_ok=True)
    result = CliRunner().invoke(command, [str(bag), *arguments, "-o", str(output)])
    if result.exception:
        raise result.exception
    return np.genfromtxt(output, delimiter=",", names=True)["azimuth"][-1], result.output


def hints(text):
    return [shlex.split(each) for each in re.findall(r"(?:-p (?:'[^']*'|[^\s;]+) ?)+", text)]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
@pytest.mark.parametrize("config", rig.READY)
def test_a_driver_s_bag_is_read_by_its_config_which_is_also_found(tmp_path, config, storage):
    bag = write_bag(tmp_path / "bag", rig.ready_entries(config, TARGET) + CAMERA, storage)
    estimates, tracker = replayed(bag, config)
    assert angle(estimates[-1].point, TARGET) < min(0.02, estimates[-1].radius * 2)
    assert tracker.counts["bearing"].fused == 60
    assert trace(replayed(bag)[0]) == trace(estimates)


def test_a_respeaker_is_followed_at_once_through_jumps_and_long_silences(tmp_path):
    changes = {0.0: 20, 0.1: 22, 0.2: -150, 90.0: 100, 90.1: 101, 4000.0: -20}
    entries = [
        ("/sound_direction", START + int(t * 1e9), SOUND[0][2], {"data": d})
        for t, d in changes.items()
    ]
    estimates, tracker = replayed(write_bag(tmp_path / "bag", entries), "respeaker")
    assert [math.degrees(each.azimuth) for each in estimates] == pytest.approx(
        [*changes.values()], abs=3
    )
    assert not (tracker.resets or tracker.notices)


@pytest.mark.parametrize(
    ("entries", "arguments"),
    [
        (SOUND, []),
        (SOUND + ODOMETRY, []),
        (SOUND, ["-c", "default"]),
        (
            [
                (t, s, k, {**v, "usbl": {"azimuth": 229 if s > START else 900}})
                for t, s, k, v in MODEM
            ],
            [],
        ),
        (stream("/uwb", "modem/Report", {"usbl": {"azimuth": 23}}), ["-p", "bearing.topic:=/uwb"]),
        ([("/at", s, "geometry_msgs/Point", xyz(TARGET)) for s in STAMPS], []),
        (VECTORS + stream("/look", messages.QUATERNION, {"quaternion": xyz(TURN.as_quat())}), []),
        (ODOMETRY, ["-c", "default"]),
        (ODOMETRY, ["-c", "default", "-p", "bearing.topic:=/odom"]),
        (rig.ready_entries("odas_tracked", TARGET), ["-c", "odas"]),
        (rig.ready_entries("radar", TARGET), ["-c", "default"]),
        (rig.ready_entries("radar", TARGET) + ODOMETRY, []),
        ([*rig.ready_entries("apriltag", TARGET), ("/info", *CAMERA[0][1:])], []),
        (rig.ready_entries("apriltag", TARGET) + CAMERA + [("/b/camera_info", *CAMERA[0][1:])], []),
        (SOUND, ["-p", "bearing.fields.azimuth:=angle"]),
    ],
)
def test_every_hint_works_when_it_is_pasted(tmp_path, entries, arguments):
    bag = write_bag(tmp_path / "bag", entries)
    with pytest.raises(InputError) as caught:
        hrdf_filter(bag, *arguments)
    assert hints(str(caught.value)), caught.value
    for hint in hints(str(caught.value)):
        assert hrdf_filter(bag, *arguments, *hint)[0] == pytest.approx(0.4, abs=0.07), hint


@pytest.mark.parametrize("unit", [["--degrees"], ["-p", "bearing.degrees:=true"]])
def test_a_bare_angle_is_read_given_its_unit(tmp_path, unit):
    azimuth, notes = hrdf_filter(write_bag(tmp_path / "bag", SOUND + ODOMETRY), *unit)
    assert azimuth == pytest.approx(math.radians(23), abs=1e-3)
    assert "data of /sound_direction" in notes


@pytest.mark.parametrize(
    ("kind", "values", "part"),
    [
        (messages.POSE, {"pose": pose(2 * TARGET)}, "pose.position"),
        (messages.POSE, {"pose": pose(2 * TARGET, (0, 0, 0, 0))}, "pose.position"),
        (messages.POSE, {"pose": pose((1, 5, 0), TURN.as_quat())}, "pose.orientation"),
        (messages.POSE_WITH_COVARIANCE, {"pose": {"pose": pose(TARGET)}}, "pose.pose.position"),
        (messages.ODOMETRY, ODOMETRY[0][3], "pose.pose.orientation"),
        (
            messages.TRANSFORM,
            {"transform": {"rotation": xyz(TURN.as_quat())}},
            "transform.rotation",
        ),
        (messages.POSES, {"poses": [pose((0, 0, 0), TURN.as_quat())]}, "poses[].orientation"),
    ],
)
def test_the_part_of_a_pose_that_says_something_is_tracked_and_named(tmp_path, kind, values, part):
    values = {key: value for key, value in values.items() if key != "header"}
    azimuth, notes = hrdf_filter(write_bag(tmp_path / "bag", stream("/it", kind, values)))
    assert azimuth == pytest.approx(0.4, abs=1e-3) and f"tracking {part} of /it" in notes


def test_odometry_does_not_displace_a_plain_sensor_but_is_named(tmp_path):
    bag = write_bag(tmp_path / "bag", ODOMETRY + VECTORS)
    _, notes = hrdf_filter(bag)
    assert "tracking /doa" in notes
    assert "orientation of /odom" in hrdf_filter(bag, *hints(notes)[0])[1]


def test_the_user_s_paths_choose_the_topic_and_invalid_messages_are_counted(tmp_path):
    entries = [(t, s, k, {**v, "usbl": {"azimuth": 229, "ok": s != START}}) for t, s, k, v in MODEM]
    paths = ["azimuth:=usbl.azimuth", "scale:=0.1", "valid:=usbl.ok"]
    overrides = [*(f"bearing.fields.{each}" for each in paths), "bearing.degrees:=true"]
    estimates, tracker = replayed(write_bag(tmp_path / "bag", entries + VECTORS), None, overrides)
    assert estimates[-1].azimuth == pytest.approx(0.4, abs=1e-3)
    assert tracker.counts["bearing"].dropped == {"invalid": 1}


def test_a_bag_without_definitions_needs_the_package(tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "bag", rig.ready_entries("radar", TARGET))
    expected = trace(replayed(bag, "radar")[0])
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute("DROP TABLE message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    with pytest.raises(InputError, match="does not define radar_msgs/msg/RadarScan"):
        replayed(bag, "radar")
    (folder := tmp_path / "share" / "radar_msgs" / "msg").mkdir(parents=True)
    for name in ("RadarScan", "RadarReturn"):
        (folder / f"{name}.msg").write_text(rig.LAYOUTS[f"radar_msgs/{name}"].replace("; ", "\n"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert trace(replayed(bag, "radar")[0]) == expected


def test_a_ros1_bag_is_read_by_its_own_definitions(tmp_path):
    types = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    for name, fields in rig.LAYOUTS.items():
        types.register(typesys.get_types_from_msg(fields.replace("; ", "\n"), rig.full_name(name)))
    info = {key.upper() if len(key) == 1 else key: v for key, v in rig.camera_info().items()}
    entries, links = rig.ready_entries("apriltag", TARGET), {}
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        for topic, time, kind, values in [(*CAMERA[0][:3], info), *entries]:
            if topic not in links:
                links[topic] = writer.add_connection(topic, rig.full_name(kind), typestore=types)
            message = rig.build(kind, values, types)
            writer.write(links[topic], time, types.serialize_ros1(message, rig.full_name(kind)))
    expected, _ = replayed(write_bag(tmp_path / "bag", entries + CAMERA))
    assert trace(replayed(tmp_path / "old.bag")[0]) == trace(expected)


def test_pixels_without_a_calibration_are_counted_with_the_cause(tmp_path):
    blank = [(*CAMERA[0][:3], {})]
    estimates, tracker = replayed(
        write_bag(tmp_path / "bag", rig.ready_entries("detections", TARGET) + blank)
    )
    assert not estimates and tracker.counts["bearing"].dropped == {"no_calibration": 60}
    assert "not calibrated" in tracker.notices[0].text


@pytest.mark.parametrize("config", ["odas", "radar", "apriltag"])
def test_a_run_s_bag_keeps_the_scans(tmp_path, config):
    bag = write_bag(tmp_path / "bag", rig.ready_entries(config, TARGET) + CAMERA)
    assert not CliRunner().invoke(command, [str(bag), "-o", str(tmp_path / "run")]).exception
    with open_recording(tmp_path / "run") as recording:
        scans = [each.measurement.scan for each in recording.records()]
    assert {len(scan) for scan in scans} == {2} and len(scans) == 60
    best = max(scans[-1], key=lambda each: each.score)
    assert angle(toward(*best.angles), TARGET) < 0.04


def define(bag, kind, encoding, text):
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute(
            "UPDATE message_definitions SET encoding = ?, encoded_message_definition = ?, "
            "type_description_hash = '' WHERE topic_type = ?",
            (encoding, text, kind),
        )
        database.execute("UPDATE topics SET type_description_hash = '' WHERE type = ?", (kind,))


def test_a_definition_may_be_idl(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/a", s, "modem/Fix", {"azimuth": 23}) for s in STAMPS])
    text = "module modem { module msg { struct Fix { int16 turn; short up; boolean ok; }; }; };"
    define(bag, "modem/msg/Fix", "ros2idl", f"{'=' * 80}\nIDL: modem/msg/Fix\n{text}\n")
    flags = ["-p", "bearing.fields.azimuth:=turn", "--degrees"]
    assert hrdf_filter(bag, *flags)[0] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("text", ["int16 [ 3", "Fix itself", "Absent part"])
def test_a_damaged_definition_costs_only_its_own_topic(tmp_path, text):
    bag = write_bag(tmp_path / "bag", [*VECTORS, ("/a", START, "modem/Fix", {})])
    for kind in ("modem/msg/Fix", messages.VECTOR):
        define(bag, kind, "ros2msg", text)
    assert hrdf_filter(bag)[0] == pytest.approx(0.4, abs=0.01)
    with pytest.raises(InputError, match=r"/a holds modem/msg/Fix, but the (definition|bag does)"):
        hrdf_filter(bag, "-p", "bearing.fields.azimuth:=turn", "-p", "bearing.topic:=/a")
