"""Bags that hold more than the tracker reads, or that other tools than rosbag2 wrote."""

import struct

import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import angle, toward

pytest.importorskip("rosbags")

import message_rig as rig
from message_rig import START, TF, header, replayed, transforms, write_bag, xyz
from rosbags import rosbag1, typesys

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.messages.messages import VECTOR
from hrdf_ros.files.recordings.recording import open_recording

TARGET, TURN = toward(0.4, -0.2), Rotation.from_euler("z", 0.7)
STAMPS = range(START, START + 10**9, 10**8)
FIXED = ["fixed_frame_id:=odom"]


def seen(topic, direction):
    return [(topic, s, VECTOR, {"header": header(s), "vector": xyz(direction)}) for s in STAMPS]


def tf(topic, turn=TURN, kind=TF):
    return [(topic, s, kind, transforms(s, ("odom", "sensor", turn))) for s in STAMPS]


@pytest.mark.parametrize(
    ("sensor", "right", "wrong"),
    [
        ("/doa", "/tf", "/truth_poses"),
        ("/doa", "/tf", "/mocap/tf"),
        ("/doa", "/tf", "/old_tf_static"),
        ("/a/doa", "/a/tf", "/b/tf"),
        ("/doa", "/robot/tf", "/tf_old"),
    ],
)
def test_only_the_robots_own_tf_is_read(tmp_path, sensor, right, wrong):
    entries = tf(right) + tf(wrong, TURN * TURN) + seen(sensor, TURN.inv().apply(TARGET))
    bag = write_bag(tmp_path / "bag", entries)
    assert angle(replayed(bag, None, FIXED)[0][-1].point, TARGET) < 1e-3
    with open_recording(bag, None, FIXED) as recording:
        list(recording.records())
        assert f"read tf from {right}, and not from {wrong}" in " ".join(recording.notes)


def write_ros1(path, entries, **definitions):
    types, links = typesys.get_typestore(typesys.Stores.ROS1_NOETIC), {}
    for name, text in definitions.items():
        types.register(typesys.get_types_from_msg(text, rig.full_name(name)))
    with rosbag1.Writer(path) as writer:
        for topic, time, kind, values in sorted(entries, key=lambda entry: entry[1]):
            kind = rig.full_name(kind)
            if (topic, kind) not in links:
                links[topic, kind] = writer.add_connection(topic, kind, typestore=types)
            data = types.serialize_ros1(rig.build(kind, values, types), kind)
            writer.write(links[topic, kind], time, data)
    return path


@pytest.mark.parametrize("topic", ["/tf", "tf"])
def test_ros1_has_two_names_for_tfs_message_and_they_may_share_a_topic(tmp_path, topic):
    entries = tf(topic, kind="tf/tfMessage")[::2] + tf(topic)[1::2]
    entries += seen("/doa", TURN.inv().apply(TARGET))
    kinds = dict.fromkeys(("tf/tfMessage", TF), "geometry_msgs/TransformStamped[] transforms")
    estimates, _ = replayed(write_ros1(tmp_path / "a.bag", entries, **kinds), None, FIXED)
    assert len(estimates) == len(STAMPS) and angle(estimates[-1].point, TARGET) < 1e-3


@pytest.mark.parametrize("config", [None, "odas"])
def test_a_path_finds_the_capital_letter_that_ros1_allows(tmp_path, config):
    sources = [{**xyz(TARGET), "E": 0.8}, {**xyz(-TARGET), "E": 0.1}]
    entries = [("/ssl", s, "odas/All", {"header": header(s), "sources": sources}) for s in STAMPS]
    kinds = {
        "odas/One": "float64 x\nfloat64 y\nfloat64 z\nfloat64 E",
        "odas/All": "Header header\nOne[] sources",
    }
    estimates, _ = replayed(write_ros1(tmp_path / "a.bag", entries, **kinds), config)
    assert angle(estimates[-1].point, TARGET) < 1e-3


def test_the_respeaker_config_offers_the_topic_of_the_ros2_driver(tmp_path):
    entries = [("/doa_raw", s, "std_msgs/Int32", {"data": 23}) for s in STAMPS]
    bag = write_bag(tmp_path / "bag", entries + seen("/doa", TARGET))
    with open_recording(bag, "respeaker") as recording, pytest.raises(InputError) as caught:
        recording.require_measurements()
    assert caught.value.hint.startswith("pass -p bearing.topic:=/doa_raw")


def mcap(path, channels, profile="", is_indexed=True):
    """Each channel is a topic, its encoding, a schema or None, and one message for every stamp."""

    def sized(*parts):
        parts = [part.encode() if isinstance(part, str) else part for part in parts]
        return b"".join(struct.pack("<I", len(part)) + part for part in parts)

    def record(op, form, *values):
        data = struct.pack("<" + form, *values[:-1]) + values[-1]
        return struct.pack("<BQ", op, len(data)) + data

    known, body, lists, count = b"", b"", [], len(STAMPS)
    for n, (topic, encoding, schema, message) in enumerate(channels, 1):
        known += record(3, "H", n, sized(*schema)) if schema else b""
        known += record(4, "HH", n, n * bool(schema), sized(topic, encoding, ""))
        body += b"".join(record(5, "HIQQ", n, 0, s, s, message(s)) for s in STAMPS)
        lists.append(record(7, "H", n, sized(bytes(16 * count))))
    magic, size, span = b"\x89MCAP0\r\n", len(known + body), (STAMPS[0], STAMPS[-1])
    head = magic + record(1, "", sized(profile, ""))
    chunk = record(6, "QQQIIQ", *span, size, 0, 0, size, known + body)
    data = head + chunk + b"".join(lists) + record(15, "I", 0, b"")
    each = sized(b"".join(struct.pack("<HQ", n + 1, count) for n in range(len(channels))))
    tail = struct.pack("<QIQQ", sum(map(len, lists)), 0, size, size)
    summary = known + record(8, "QQQQ", *span, len(head), len(chunk), each + tail)
    summary += record(11, "QHIIIIQQ", count * len(channels), 0, 0, 0, 0, 1, *span, each)
    footer = record(2, "QQI", len(data) * is_indexed, 0, 0, b"")
    path.write_bytes(data + summary * is_indexed + footer + magic)
    return path


def cdr(stamp):
    return rig.serialized(VECTOR, {"header": header(stamp), "vector": xyz(TARGET)})


DOA = "/doa", "cdr", (VECTOR, "ros2msg", ""), cdr
FOREIGN = [
    ("/log", "json", ("Log", "jsonschema", "{}"), lambda _: b"{}"),
    ("/log", "protobuf", ("a.Log", "protobuf", b"\xff\xfe\0"), lambda _: b"\x08\x01"),
    ("/log", "json", None, lambda _: b"{}"),
    ("/log", "flatbuffer", (VECTOR, "flatbuffer", b"\x80"), lambda _: b"\0"),
]


@pytest.mark.parametrize("is_indexed", [True, False])
@pytest.mark.parametrize("other", FOREIGN)
def test_channels_of_other_encodings_are_no_damage(tmp_path, other, is_indexed):
    path = mcap(tmp_path / "a.mcap", [other, DOA], is_indexed=is_indexed)
    with BagReader(path) as bag:
        assert [data for *_, data in bag.read_cdr(bag.topics)] == [*map(cdr, STAMPS)]
        assert not bag.notes
    with open_recording(mcap(path, [other])) as recording, pytest.raises(InputError) as caught:
        recording.require_measurements()
    assert f"/log ({other[1]}, not ROS messages)" in str(caught.value)


def test_an_mcap_may_hold_ros1_messages(tmp_path):
    def ros1(stamp):
        return bytes(rig.store().cdr_to_ros1(cdr(stamp), VECTOR))

    channel = "/doa", "ros1", ("geometry_msgs/Vector3Stamped", "ros1msg", ""), ros1
    estimates, _ = replayed(mcap(tmp_path / "a.mcap", [channel], "ros1"))
    assert angle(estimates[-1].point, TARGET) < 1e-3


POINT_IDL = "module g { module msg { struct P { double x; double y; double z; }; }; };"
RAY_IDL = """// generated from rosidl_adapter
#ifndef RAY_IDL
#define RAY_IDL
#include "g/msg/P.idl"
module a { module msg {
  @verbatim (language="comment", text="# not a directive")
  struct Ray { g::msg::P to; };
}; };
#endif
"""
LINE = "=" * 80


@pytest.mark.parametrize(
    "schema",
    [
        ("a/msg/Ray", "ros2idl", f"{LINE}\nIDL: a/msg/Ray\n{RAY_IDL}{LINE}\nIDL: g/P\n{POINT_IDL}"),
        ("a::msg::Ray", "omgidl", f"{POINT_IDL}\n{RAY_IDL}"),
    ],
)
def test_idl_may_have_directives(tmp_path, schema):
    channel = "/ray", "cdr", schema, lambda _: struct.pack("<4s3d", b"\0\1\0\0", *TARGET)
    path = mcap(tmp_path / "a.mcap", [channel])
    estimates, _ = replayed(path, None, ["bearing.fields.vector:=to"])
    assert angle(estimates[-1].point, TARGET) < 1e-3
