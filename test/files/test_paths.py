"""Paths into any message: what they read, and what a wrong one is told."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rosbags")

from message_rig import START, full_name, header, serialized, store

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.types import layout_of
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.sensors.measurement import SECOND, Detection, UnusableError
from hrdf_ros.settings.checked import Settings

ARRIVAL = START + 77
REPORT = {
    "header": header(START, "modem"),
    "source": 3,
    "note": "hello",
    "usbl": {"azimuth": 1800, "elevation": -450, "ok": True},
    "angle": [0.5, 0.25],
}
LISTS = {"azimuths": [0.5, 1.5], "elevations": [0.1, 0.2], "levels": [7, 9], "names": ["a", "bc"]}
BOXES = "vision_msgs/Detection2DArray"


def decoder(kind, **fields):
    kind = full_name(kind)
    layout = layout_of(kind, store().generate_msgdef(kind, ros_version=2)[0])
    values = {f"bearing.fields.{key}": value for key, value in fields.items()}
    return Decoder(layout, Settings.from_parameters(values), "bearing")


def read(kind, values, **fields):
    return decoder(kind, **fields).decode(serialized(kind, values), ARRIVAL)


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("note", ["x" * count for count in range(8)])
def test_nested_fields_and_elements_are_read_at_every_alignment(note, little_endian):
    data = serialized("modem/Report", {**REPORT, "note": note}, little_endian=little_endian)
    tenths = decoder("modem/Report", azimuth="usbl.azimuth", elevation="usbl.elevation", scale=0.1)
    assert tenths.decode(data, ARRIVAL)[1:4] == (START, "modem", (180.0, -45.0))
    assert decoder("modem/Report", azimuth="angle[1]").decode(data, 0).angles == (0.25, None)


def test_a_message_without_a_header_is_timed_by_its_arrival():
    assert read("std_msgs/Int32", {"data": 0}, azimuth="data")[1:4] == (ARRIVAL, "", (0.0, None))


@pytest.mark.parametrize("path", ["x, y, z", ["x", "y", "z"]])
def test_a_vector_may_be_three_paths(path):
    assert read("geometry_msgs/Vector3", {"x": 1, "z": 3}, vector=path).vector == (1.0, 0.0, 3.0)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("usbl.ok", True),
        ("usbl.ok == false", False),
        ("source == 3", True),
        ("source>3", False),
        ("note != 'hello'", False),
    ],
)
def test_a_message_counts_only_while_its_flag_holds(condition, holds):
    measurement = read("modem/Report", REPORT, azimuth="angle[0]", valid=condition)
    assert measurement.angles == ((0.5, None) if holds else None)
    assert holds or measurement.fault.reason == "invalid"


def test_lists_go_together_by_index():
    paths = {"azimuth": "azimuths[]", "elevation": "elevations[]", "id": "names[]"}
    assert read("tag/Lists", LISTS, **paths, score="levels[]").scan == (
        Detection((0.5, 0.1), score=7, id="a"),
        Detection((1.5, 0.2), score=9, id="bc"),
    )
    assert read("tag/Lists", LISTS, **paths, valid="levels[] > 8").scan[0].id == "bc"
    assert read("tag/Lists", {}, **paths).scan == ()
    assert read("tag/Lists", LISTS, **paths, valid="ready").fault.reason == "invalid"
    for name in ("elevations", "names"):
        assert read("tag/Lists", {**LISTS, name: []}, **paths).fault.reason == "wrong_type"


def test_an_index_past_the_end_is_no_reading():
    assert read("tag/Lists", LISTS, azimuth="azimuths[1]").angles == (1.5, None)
    assert "no azimuths[2]" in str(read("tag/Lists", LISTS, azimuth="azimuths[2]").fault)


def test_of_several_hypotheses_the_best_counts_and_any_may_be_asked_for():
    def box(*results):
        return {"results": [{"hypothesis": {"class_id": c, "score": s}} for c, s in results]}

    values = {"detections": [box(("cat", 0.2), ("dog", 0.7)), box(), box(("car", 0.9))]}
    inner = "detections[].results[].hypothesis"
    paths = {"pixel": "detections[].bbox.center.position", "score": f"{inner}.score"}
    scan = read(BOXES, values, **paths, id=f"{inner}.class_id").scan
    assert [(each.score, each.id) for each in scan] == [(0.7, "dog"), (None, None), (0.9, "car")]
    scan = read(BOXES, values, **paths, category=f"{inner}.class_id").scan
    assert [each.category for each in scan] == ["dog", None, "car"]
    scan = read(BOXES, values, **paths, valid=f"{inner}.class_id == cat").scan
    assert [each.score for each in scan] == [0.2]
    first = read(BOXES, values, **paths | {"score": "detections[].results[0].hypothesis.score"})
    assert [each.score for each in first.scan] == [0.2, None, 0.9]


@pytest.mark.parametrize(
    ("path", "values", "stamp"),
    [
        ("time", {"time": {"sec": 5, "nanosec": 6}}, 5 * SECOND + 6),
        ("seconds", {"seconds": 2.5}, 2_500_000_000),
        ("up_ms", {"up_ms": 12}, 12_000_000),
        ("ticks us", {"ticks": 12}, 12_000),
        *(("ticks", {"ticks": START // unit}, START) for unit in (1, 10**3, 10**6, 10**9)),
        ("ticks", {"ticks": 12}, "name its unit"),
        ("ticks s", {"ticks": 2**63}, "2038"),
        ("seconds", {"seconds": math.nan}, "nan"),
    ],
)
def test_a_stamp_is_read_in_its_unit_and_never_guessed(path, values, stamp):
    measurement = read("tag/Lists", values, azimuth="azimuths[]", stamp=path)
    assert stamp in str(measurement.fault) if measurement.fault else measurement.stamp == stamp


def test_px4_counts_microseconds():
    paths = {"azimuth": "aoa_azimuth_dev", "stamp": "timestamp"}
    assert read("px4_msgs/SensorUwb", {"timestamp": 1500}, **paths).stamp == 1_500_000


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"azimuth": "usbl.azimut"}, "usbl has no field azimut; did you mean azimuth?"),
        ({"azimuth": "__class__"}, "the message has no field __class__"),
        ({"azimuth": "usbl"}, "usbl is not a number"),
        ({"azimuth": "note"}, "note is not a number"),
        ({"azimuth": "angle"}, "angle is a list"),
        ({"azimuth": "angle[2]"}, "only 2 elements"),
        ({"azimuth": "source[0]"}, "source is not a list"),
        ({"vector": "usbl"}, "neither x, y, z nor 3 numbers"),
        ({"vector": "source, source"}, "one path, or 3"),
        ({"azimuth": "source", "valid": "source == three"}, "'three' is not a number"),
        ({"azimuth": "source", "stamp": "usbl"}, "no field sec"),
        ({}, "give bearing.fields"),
    ],
)
def test_a_wrong_path_is_told_the_cause_and_the_fields(fields, cause):
    with pytest.raises(InputError) as caught:
        decoder("modem/Report", **fields)
    assert cause in str(caught.value)
    assert "source, note, usbl.azimuth, usbl.elevation, usbl.ok, angle[]" in str(caught.value)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        *(
            ({"azimuth": text}, "is not a path")
            for text in ("a()", "a + 1", "a[-1]", "a..b", "a[x]")
        ),
        ({"azimuth": "a", "vector": "b"}, "reads one of them"),
        ({"elevation": "a"}, "needs fields.azimuth"),
        ({"azimuth": "a", "scale": 0}, "must not be zero"),
        ({"valid": "a =="}, "needs a value"),
        ({"stamp": "a hours"}, "the unit 'hours'"),
    ],
)
def test_what_no_message_could_satisfy_is_refused_at_the_start(fields, cause):
    with pytest.raises(InputError, match=rf"^bearing\.fields\.\w+: .*{cause}"):
        Settings.from_parameters({f"bearing.fields.{k}": v for k, v in fields.items()})


@given(st.integers(0, 200), st.binary(max_size=8), st.integers(0, 200))
def test_damaged_bytes_give_a_measurement_or_are_refused(place, junk, cut):
    data = serialized("tag/Lists", LISTS)
    reader = decoder("tag/Lists", azimuth="azimuths[]", id="names[]", stamp="seconds")
    try:
        measurement = reader.decode((data[:place] + junk + data[place + len(junk) :])[:cut], 0)
    except UnusableError as error:
        assert "not a valid tag/msg/Lists" in str(error)
    else:
        assert measurement.fault or len(measurement.scan) < len(data)
