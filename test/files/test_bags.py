"""Bags of every form are read, and those that we write suit rosbag2."""

import json
import shutil
import sqlite3
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.bags.types import blank, typestore
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.messages import messages
from hrdf_ros.files.recordings.recording import open_recording
from hrdf_ros.files.recordings.writer import write_recording

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

SCENARIO = Scenario("smooth", 60, 20.0, 0.1)
FORMS = {
    "sqlite3": ("bag", None, False, None),
    "mcap": ("bag", "mcap", False, None),
    "compressed sqlite3": ("bag", None, True, None),
    "split sqlite3": ("bag", None, False, 0.25),
    "compressed and split mcap": ("bag", "mcap", True, 1.0),
    "bare mcap": ("a.mcap", None, True, None),
    "bare db3": ("a.db3", None, False, None),
    "odd name": ("a bag?#%41", None, False, None),
}


def written(folder, name="bag", *form):
    write_recording(Destination.choose(folder / name, *form), load_config(), SCENARIO.records())
    return folder / name


def content(records):
    return [(time, m and (m.stamp, m.angles), t and t.stamp) for time, m, t in records]


def read(path):
    with open_recording(path) as recording:
        return content(recording.records())


def vector(stamp, frame="camera", x=1.0):
    message = blank(messages.VECTOR)
    messages.fill_header(message.header, stamp, frame)
    message.vector.x = x
    return message


def foreign_bag(path, entries, compression=None):
    """A version 9 bag of (topic, time, message), where bytes stand for a damaged vector."""
    writer, store, links = rosbag2.Writer(path, version=9), typestore(), {}
    if compression:
        writer.set_compression(compression, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, time, message in entries:
            kind = getattr(message, "__msgtype__", messages.VECTOR)
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=store)
            data = message if isinstance(message, bytes) else store.serialize_cdr(message, kind)
            writer.write(links[topic], time, data)
    return path


def ros1_bag(path, count, compression=None):
    """All of one topic and then all of another, in small chunks that overlap in time."""
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    names = "std_msgs/msg/Header", "builtin_interfaces/msg/Time", "geometry_msgs/msg/Vector3"
    header, time, xyz = (store.types[name] for name in names)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 4096 if count < 1000 else 65536
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        for offset, topic in enumerate(("/truth", "/doa")):
            link = writer.add_connection(topic, messages.VECTOR, typestore=store)
            for k in range(1, count + 1):
                message = store.types[messages.VECTOR](header(k, time(k, 0), "a"), xyz(1, k, 0))
                writer.write(link, k * 10**9 + offset, store.serialize_ros1(message, link.msgtype))
    return path


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_back_what_was_written(tmp_path, form):
    assert read(written(tmp_path, *form)) == content(SCENARIO.records())
    assert [path.name for path in tmp_path.iterdir()] == [form[0]]


@pytest.mark.parametrize("form", list(FORMS.values())[:5], ids=list(FORMS)[:5])
def test_metadata_has_what_rosbag2_parses(tmp_path, form):
    """The keys and types that Humble's metadata_io.cpp and Jazzy's yaml.hpp insist on."""
    bag = written(tmp_path, *form)
    (info,) = yaml.safe_load((bag / "metadata.yaml").read_text()).values()
    assert info["version"] == 8  # The last whose QoS is text, as Humble needs it.
    assert info["storage_identifier"] == (form[1] or "sqlite3")
    assert info["starting_time"] == {"nanoseconds_since_epoch": 50_000_000}
    assert info["duration"] == {"nanoseconds": 2_950_000_000}
    assert "custom_data" in info
    assert isinstance(info["ros_distro"], str)
    packed = form[2] and not form[1]
    assert (info["compression_format"], info["compression_mode"]) == (
        ("zstd", "file") if packed else ("", "")
    )
    paths = info["relative_file_paths"]
    assert paths == [file["path"] for file in info["files"]]
    assert {*paths, "metadata.yaml"} == {file.name for file in bag.iterdir()}
    assert len(paths) == (3 / form[3] if form[3] else 1)
    assert info["message_count"] == sum(file["message_count"] for file in info["files"]) == 120
    assert all({"starting_time", "duration"} <= set(file) for file in info["files"])
    for entry in info["topics_with_message_count"]:
        topic = entry["topic_metadata"]
        assert entry["message_count"] == 60
        assert topic["name"] in ("/measurement", "/truth")
        assert (topic["serialization_format"], topic["offered_qos_profiles"]) == ("cdr", "")
        assert topic["type_description_hash"].startswith("RIHS01_")
    with rosbag2.Reader(bag) as reader:
        assert sum(1 for _ in reader.messages()) == 120


@pytest.mark.parametrize("name", ["a.db3", "a.mcap"])
def test_a_bag_can_be_read_by_its_own_definitions(tmp_path, name):
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    with rosbag2.Reader(written(tmp_path, name)) as reader:
        (link,) = (link for link in reader.connections if link.topic == "/measurement")
        store.register(typesys.get_types_from_msg(link.msgdef.data, link.msgtype))
        message = store.deserialize_cdr(next(reader.messages([link]))[2], link.msgtype)
    assert (message.azimuth, message.elevation) == content(SCENARIO.records())[1][1][1]


def test_rclpy_reads_our_bytes(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    kind = pytest.importorskip("hrdf_interfaces.msg").SphericalMeasurement
    with BagReader(written(tmp_path)) as bag:
        _, _, data = next(bag.read_cdr(["/measurement"]))
    message = serialization.deserialize_message(data, kind)
    assert (message.azimuth, message.elevation) == content(SCENARIO.records())[1][1][1]


@pytest.mark.parametrize("kind", [messages.SPHERICAL, messages.ESTIMATE])
def test_type_hashes_are_those_of_rosidl(kind):
    description = Path(sys.prefix, "share", kind).with_suffix(".json")
    if not description.is_file():
        pytest.skip("this ROS release has no type descriptions here")
    hashes = json.loads(description.read_text())["type_hashes"]
    assert {"type_name": kind, "hash_string": typestore().hash_rihs01(kind)} in hashes


def test_messages_compressed_one_by_one(tmp_path):
    entries = [("/doa", k, vector(k, x=float(k))) for k in range(1, 5)]
    bag = foreign_bag(tmp_path / "bag", entries, rosbag2.CompressionMode.MESSAGE)
    with open_recording(bag) as recording:
        assert [r.measurement.vector[0] for r in recording.records()] == [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_ros1_bag_comes_in_the_order_of_time(tmp_path, compression):
    with open_recording(ros1_bag(tmp_path / "old.bag", 200, compression)) as recording:
        for _ in range(2):
            records = list(recording.records())
            assert [r.time for r in records] == [
                k * 10**9 + offset for k in range(1, 201) for offset in (0, 1)
            ]
        assert records[-1].measurement.vector == (1.0, 200.0, 0.0)


def test_a_ros1_bag_is_read_in_constant_memory(tmp_path):
    peaks = []
    for count in (10, 1500, 7500):
        path = ros1_bag(tmp_path / f"{count}.bag", count)
        tracemalloc.start()
        with BagReader(path) as bag:
            assert sum(1 for _ in bag.read_cdr(["/doa"])) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_bag_opens_without_its_metadata_by_its_metadata_or_from_above(tmp_path):
    bag, expected = written(tmp_path, *FORMS["split sqlite3"]), content(SCENARIO.records())
    assert read(bag / "metadata.yaml") == read(tmp_path) == expected
    (bag / "metadata.yaml").unlink()
    assert read(bag) == expected  # part_10 comes after part_9.


@pytest.mark.parametrize("name", ["a.mcap", "a.db3"])
@pytest.mark.parametrize("share", [0.0, 0.01])
def test_a_file_cut_before_its_first_message_is_named(tmp_path, name, share):
    file = written(tmp_path, name)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError, match=rf"{name}: (cannot be read as|not) a bag") as caught:
        read(file)
    assert "hrdf-" not in str(caught.value).replace(str(tmp_path), "")


def test_what_is_wrong_with_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"has no metadata\.yaml"):
        read(tmp_path)
    bag = written(tmp_path, *FORMS["split sqlite3"])
    shutil.copytree(bag, tmp_path / "other")
    with pytest.raises(InputError, match=r"several bags \(bag, other\)"):
        read(tmp_path)
    (bag / "part_3.db3").unlink()
    with pytest.raises(InputError, match=r"lists part_3\.db3, which is missing"):
        read(bag)


def test_a_recording_in_progress_is_refused(tmp_path):
    file = written(tmp_path, "a.db3")
    with closing(sqlite3.connect(file)) as recorder:
        recorder.execute("PRAGMA journal_mode=WAL")
        recorder.execute("INSERT INTO messages VALUES (NULL, 1, 1, x'00')")
        recorder.commit()
        with pytest.raises(InputError, match="was not closed"):
            read(file)


def test_damaged_messages_are_counted(tmp_path):
    entries = [("/doa", 1, vector(1)), ("/doa", 2, b"\x00\x01\x00"), ("/doa", 3, b"junk" * 9)]
    with open_recording(foreign_bag(tmp_path / "bag", entries)) as recording:
        assert len(list(recording.records())) == 1
        assert "skipped 2 messages on /doa" in recording.notes[0]


def test_a_missing_topic_lists_those_found(tmp_path):
    entries = [("/left", 1, vector(1)), ("/right", 1, vector(1))]
    with open_recording(foreign_bag(tmp_path / "bag", entries)) as recording:
        listed = r"'measurement'.*/left \(geometry_msgs/msg/Vector3Stamped, 1 message\), /right"
        with pytest.raises(InputError, match=listed + r".*-p bearing.topic:=/left"):
            recording.require_measurements()


def test_a_topic_of_another_type_names_the_setting(tmp_path):
    bag = foreign_bag(tmp_path / "bag", [("/measurement", 1, vector(1))])
    with pytest.raises(InputError, match=r"set bearing\.type to vector"):
        open_recording(bag, "default").__enter__()


def test_topics_are_found_in_a_namespace(tmp_path):
    entries = [(f"/robot/{name}", 1, vector(1)) for name in ("truth", "measurement", "other")]
    with open_recording(foreign_bag(tmp_path / "bag", entries)) as recording:
        assert content(recording.records()) == [(1, None, 1), (1, (1, None), None)]


def test_a_mounting_comes_from_the_bags_tf(tmp_path):
    link = blank("geometry_msgs/msg/TransformStamped")
    link.header.frame_id, link.child_frame_id = "base", "camera"
    messages.fill_coordinates(link.transform.rotation, (0.0, 0.0, 0.6, 0.8))
    tf = typestore().types["tf2_msgs/msg/TFMessage"]([link])
    bag = foreign_bag(tmp_path / "bag", [("/doa", 1, vector(1)), ("/tf_static", 2, tf)])
    asked = "bearing.mounting_from_tf:=true"
    with open_recording(bag, None, [asked, "frame_id:=base"]) as recording:
        assert recording.mountings() == {"bearing": pytest.approx((0.0, 0.0, 0.6, 0.8))}
    with (
        open_recording(bag, None, [asked, "frame_id:=map"]) as recording,
        pytest.raises(InputError, match="connects camera to map"),
    ):
        recording.mountings()


def test_a_failed_write_leaves_nothing(tmp_path):
    records = Scenario("smooth", 3, 1e-9, 0.1).records()
    with pytest.raises(InputError, match="year 2038"):
        write_recording(Destination.choose(tmp_path / "bag"), load_config(), records)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (("a.csv", "mcap"), "are for bags"),
        (("a.mcap", "sqlite3"), "cannot have --storage"),
        (("a.mcap", None, False, 1.0), "--split needs a bag's folder"),
        (("a.db3", None, True), "--compress needs a bag's folder"),
        (("a.xlsx",), "cannot write .xlsx"),
        (("a.bag",), "cannot write .bag"),
    ],
)
def test_an_impossible_output_is_refused(form, cause):
    with pytest.raises(InputError, match=cause):
        Destination.choose(*form)
