"""Tables as devices and people write them: each is read rightly, or gets a hint that works."""

import datetime
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.noise_sets import read_noise_set
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Table

COUNT = 12
TURN = "0.6,0,0,0.8"  # x, y, z, w


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, row, name="in.csv", count=COUNT):
    """``row`` is a function of the row's number, or text with {k}, {t} and {ms}."""
    line = row if callable(row) else lambda k: row.format(k=k, t=k / 10, ms=100 * k)
    Path(name).write_text("\n".join([header] * bool(header) + [*map(line, range(count)), ""]))
    return name


def run(line, code=0):
    result = CliRunner().invoke(hrdf, shlex.split(line))
    assert result.exit_code == code, result.output
    return result.output


def track(arguments):
    """The last estimate, and what the command said."""
    said = run(f"filter {arguments} -o run.csv")
    return np.atleast_1d(np.genfromtxt("run.csv", delimiter=",", names=True))[-1], said


def azimuth(estimate):
    return np.degrees(estimate["azimuth"]) % 360


def hints(line):
    error = run(line, 1).strip().splitlines()[-1].removesuffix(" (with the true rate)")
    return error.partition(" pass ")[2].split(" or ")


def axes(pattern):
    return ",".join(pattern.format(axis) for axis in "xyz")


def seconds(name, **options):
    stamps = np.concatenate(
        [block.stamps for block in Table(name, TableOptions(**options)).blocks()]
    )
    return ((stamps - stamps[0]) / 1e9).tolist()


EUROC = f"#timestamp,{axes('p_RS_R_{} [m]')},q_RS_w [],{axes('q_RS_{} []')},"
EUROC += (
    f"{axes('v_RS_R_{} [m s^-1]')},{axes('b_w_RS_S_{} [rad s^-1]')},{axes('b_a_RS_S_{} [m s^-2]')}"
)
ORIENTATIONS = {
    "EuRoC": (EUROC, "{t},4,{t},1,0.8,0.6,0,0,1,{t},0,0.01,0.02,0.07,0.1,0.1,0.1", "q_RS_w"),
    "VINS": (
        f"t,{axes('q{}')},qw,{axes('ba_{}')},{axes('bg_{}')}",
        "{t}," + TURN + ",0.1" * 6,
        "qw",
    ),
    "TUM": ("", "{t} 1 {t} 0.5 0.6 0 0 0.8", "TUM"),
    "Motive": (
        ",,Rotation,Rotation,Rotation,Rotation,Position,Position,Position\n"
        "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z",
        "{k},{t}," + TURN + ",1,{t},3",
        "Rotation W",
    ),
    "Xsens DOT": (
        f"PacketCounter,SampleTimeFine,Quat_W,{axes('Quat_{}')},{axes('Euler_{}')}",
        lambda k: f"{k},{2**32 - 50_000 + 16667 * k & 0xFFFFFFFF},0.8,0.6,0,0,74,{k},0",
        "ticks of 1 µs",
    ),
}


@pytest.mark.parametrize("kind", ORIENTATIONS)
def test_an_orientation_among_other_values(kind):
    *table, named = ORIENTATIONS[kind]
    estimate, said = track(write(*table))
    assert abs(estimate["qx"] * 0.6 + estimate["qw"] * 0.8) == pytest.approx(1, abs=1e-4)
    assert named in said and f"{COUNT} estimates" in said


BEARINGS = {
    "a finder's place": ("t,azimuth_deg,latitude,longitude", "{t},355,48.1,11.5", "azimuth_deg"),
    "a finder's height": ("t,az_deg,lat,lon,elevation", "{t},355,48.1,11.5,520", "az_deg alone"),
    "a finder's position": ("t,az_deg,x,y,z", "{t},355,10,{t},2", "and not x, y, z"),
    "a pose without a turn": ("t,x,y,z,qx,qy,qz,qw", "{t},11.43,-1,0,0,0,0,1", "and not qx"),
    "KrakenSDR": (
        "",
        lambda k: (
            f"{1700000000000 + 400 * k}, 355, 4.2, -31, 416588000, UCA, 436, A, 48.1, 11.5, "
            "0, 0, GPS, R, R, R, R" + ", 0.5" * 360
        ),
        "KrakenSDR",
    ),
    "u-blox": ("", '+UUDF:CCF9578E0D8A,-42,-5,10,0,37,"CCF9578E0D89","",{ms},{k}', "u-blox"),
    "names over two rows": (
        ",Measured,,True,\nt,az,el,az,el\ns,deg,deg,deg,deg",
        "{t},355,0,9,0",
        "True az",
    ),
    "a group over its names": (
        "Time (s),Antenna,\n,Azimuth (deg),Elevation (deg)",
        "{t},355,0",
        "Antenna",
    ),
    "a flag": (
        "t,az_deg,el_deg,valid",
        lambda k: f"{k / 9}," + ("355,0,1", "0,0,0")[k % 2],
        "6 of 12",
    ),
    "a flag in words": (
        "t,az_deg,isDetected",
        lambda k: f"{k / 9}," + ("355,True", "9,False")[k % 2],
        "6 of 12",
    ),
    "an inverse flag": (
        "t,az_deg,lost",
        lambda k: f"{k / 9}," + ("355,0", "9,1")[k % 2],
        "6 of 12",
    ),
    "another value's flag": ("t,az_deg,gps_valid", "{t},355,0", "12 estimates"),
    "no energy": (
        "t,az_deg,el_deg,energy",
        lambda k: f"{k / 9}," + ("355,0,3", "0,0,0")[k % 2],
        "6 of 12",
    ),
    **{
        f"{mark} for no reading": (
            "t,az_deg,el_deg",
            lambda k, mark=mark: f"{k / 9},{mark if k % 2 else 355},0",
            "6 of 12",
        )
        for mark in (65535, -32768, 4294967295, 511, -1, -999)
    },
}


@pytest.mark.parametrize("kind", BEARINGS)
def test_a_bearing_among_other_values(kind):
    *table, named = BEARINGS[kind]
    estimate, said = track(write(*table))
    assert azimuth(estimate) == pytest.approx(355, abs=0.5)
    assert named in said


def test_zeros_without_a_flag_get_a_note_unless_the_target_is_near():
    for target, is_noted in (("120,20", True), ("1,0", False)):
        name = write("t,az_deg,el_deg", lambda k, at=target: f"{k},{at if k % 2 else '0,0'}")
        assert ("may mark none, in az_deg, el_deg in 6 of 12" in track(name)[1]) == is_noted


MATRIX = ",".join(f"Mat[{i}][{j}]" for j in "123" for i in "123")
TILTS = {
    "a matrix": (f"t,{axes('Acc_{}')},{MATRIX}", "{t},0,6,8,1,0,0,0,1,0,0,0,1", ""),
    "a chosen accelerometer": (
        f"t,{axes('Acc_{}')},{axes('left_{}')},{axes('right_{}')}",
        "{t},0,6,8,1,0,0,0,1,0",
        "--columns Acc_x,Acc_y,Acc_z",
    ),
    "an accelerometer chosen over a quaternion": (
        "t,ax,ay,az,qx,qy,qz,qw",
        "{t},0,6,8," + TURN,
        "--columns ax,ay,az",
    ),
    "a phone": (f"time,{axes('accel_{}')},latitude,longitude", "{t},0,6,8,48.1,11.5", ""),
    "Xsens": (
        f"// Update Rate: 40.0Hz\nPacketCounter,SampleTimeFine,{axes('Acc_{}')},"
        f"{axes('FreeAcc_{}')},{axes('Gyr_{}')}",
        "{k},,0,6,8,0.1,0,0,0,0,0",
        "",
    ),
    "merged cells": (
        "Time (s);IMU Acceleration;;;IMU Gyroscope;;\n;X;Y;Z;X;Y;Z",
        "{t};0;6;8;0;0;0",
        "",
    ),
}


@pytest.mark.parametrize("kind", TILTS)
def test_a_tilt_among_other_values(kind):
    *table, flags = TILTS[kind]
    estimate, _ = track(f"{write(*table)} {flags}")
    assert [estimate[axis] for axis in "xyz"] == pytest.approx([0, 0.6, 0.8], abs=0.01)


QUESTIONS = {
    "unknown names": (
        "No,Clock,Pan,Tilt",
        "{k},{ms},120,20",
        "azimuth=Pan,elevation=Tilt,t=Clock --time-unit ms",
    ),
    "names with blanks": (
        "Epoch Time,Max DOA (Degrees),Latitude,Longitude",
        "{t},9,48,11",
        "azimuth=2",
    ),
    "a place that stands still": ("t,Peilung,lat,lon", "{t},90,48,11", "azimuth=Peilung"),
    "a position beside a place": ("t,x,y,z,lat,lon", "{t},3,4,5,48,11", "x,y,z"),
    "only the truth is known": ("t,doa,true_azimuth,true_elevation", "{t},1,1,0", "azimuth=doa"),
    "a flag that means something else": ("t,azimuth,locked", "{t},1,0", "--where locked=0"),
    "spherical coordinates": ("t,theta,phi", "{t},0.5,2", "azimuth=phi,polar=theta"),
    "no header": ("", "{t},7,120,20,1", "azimuth="),
    "a pose without a header": ("", "{t},3,1,2,0.5,0.1,0.7,0.5", "qx=5"),
    "an accelerometer without a header": ("", "{t},25,0,6,8", "ax=3,ay=4,az=5"),
    "two sensors": ("t,az1,el1,az2,el2", "{t},10,20,30,40", "az1,el1 --degrees"),
    "a repeated name": ("t,az,el,az,el", "{t},0.1,0.2,0.3,0.4", "2,3"),
    "two truths": ("t,az,el,ref_az,ref_el,gt_az,gt_el", "{t},1,1,1,1,1,1", "ref_az,ref_el"),
    "numbered components": ("time,q0,q1,q2,q3", "{ms}," + TURN, "wxyz --time-unit ms"),
    "no time": ("azimuth,elevation", "100,20", "--sample-rate"),
    "words for a time": ("time,azimuth,elevation", "noon,1,0.2", "--sample-rate"),
    "a date of two readings": ("time,az,el", "3/4/2024 10:00:1{k},1,0", "--date-order"),
    "small degrees": ("t,lat,lon", "{t},0.5,1", "--degrees"),
    "a gyro in degrees": ("t,gx,gy,gz,ax,ay,az", "{t},90,0,0,0,0,9.8", "--degrees"),
}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_every_hint_works_when_it_is_pasted(kind):
    *table, likeliest = QUESTIONS[kind]
    line = f"filter {write(*table, count=9)}"
    offered = hints(line)
    assert likeliest in offered[0]
    assert len(set(offered)) == len(offered)
    for hint in offered:
        assert "9 estimates" in run(f"{line} {hint}")


@pytest.mark.parametrize("command", ["reapproximate -n 1 -o a.yaml", "plot -o a.svg"])
def test_the_hints_of_other_commands_work_too(command):
    line = f"{command} {write('site,Pan,Tilt', 'a,12{k},20', count=3)}"
    run(f"{line} {hints(line)[0]}")


def test_a_hint_may_follow_the_columns_given_or_replace_them():
    name = write("Clock,Pan,Tilt", "{t},1,0.2")
    hint = hints(f"filter {name} --columns Pan,Tilt")[0]
    assert run(f"filter {name} {hint}") == run(f"filter {name} --columns Pan,Tilt {hint}")


@pytest.mark.parametrize("ids", [("0", "1"), ("0.0", "1.0"), ("A1:F0", "front left")])
def test_several_receivers_get_a_note_and_can_be_chosen(ids):
    name = write(
        "t,anchor_id,az_deg,el_deg", lambda k: f"{k / 9},{ids[k % 2]},{30 + 9 * (k % 2)},0"
    )
    hint = re.search("anchor_id has 2 values.* pass (.*)", track(name)[1])[1]
    assert azimuth(track(f"{name} {hint}")[0]) == pytest.approx(30, abs=0.1)
    estimate, said = track(f"{name} --where 'anchor_id={ids[1].removesuffix('.0')}'")
    assert azimuth(estimate) == pytest.approx(39, abs=0.1) and "values" not in said
    line = f"filter {name} --where anchor_id=7"
    assert "6 estimates" in run(f"{line} {hints(line)[0]}")


def test_where_finds_rows_far_down_and_may_ask_for_the_flagged():
    name = write("t,az_deg,valid", lambda k: f"{k},10,{int(k < 19_998)}", count=20_000)
    assert seconds(name, where=("valid=0",)) == [0, 1]
    assert "COLUMN=VALUE" in run(f"filter {name} --where valid", 2)


@pytest.mark.parametrize(
    "table",
    [
        ("lat,NS,lon,EW", "33.85,S,70.65,W"),
        ("lat_ref,lon_ref,lat,lon", "south,west,33.85,70.65"),
        ("Lat (°S),Lon (deg W)", "33.85,70.65"),
        ("lat,NS,lon,EW", "-33.85,S,-70.65,W"),
    ],
)
def test_hemispheres(table):
    run(f"reapproximate {write(*table)} -n 1 -o a.yaml")
    point = read_noise_set("a.yaml").mixture.points[0]
    assert point == pytest.approx([0.275, -0.784, -0.557], abs=1e-3)


def test_a_letter_in_another_column_is_no_hemisphere():
    run(f"reapproximate {write('size,site,lat,lon', 'S,a,33.85,70.65')} -n 1 -o a.yaml")
    assert read_noise_set("a.yaml").mixture.points[0, 2] == pytest.approx(0.557, abs=1e-3)


@pytest.mark.parametrize(
    "times",
    [
        "3/25/2024 12:59:59 PM|3/25/2024 1:00:00 PM|3/25/2024 1:00:01.5 PM",
        "3/4/24 11:59:59 PM|3/5/24 12:00:00 AM|3/5/24 12:00:01.5 AM",
        "03/04/2024 23:59:59|04/04/2024 00:00:00|04/04/2024 00:00:01.5",
        "31/03/2024 23:59:59|01/04/2024 00:00:00|01/04/2024 00:00:01.5",
        "25-Mar-2024 13:05:59|25-Mar-2024 13:06:00|25-Mar-2024 13:06:01:500",
        "Mon Mar 25 13:05:59 2024|Mon Mar 25 14:06:00 UTC+1 2024|20240325T130601.5Z",
        "23:59:59|00:00:00|00:00:01.5",
        "23:59:59|24:00:00|24:00:01.5",
        "11:59:59 PM|12:00:00 AM|12:00:01.5 AM",
        "12:59:59|1:00:00|1:00:01.5",
        "86399|0|1.5",
        "604799|0|1.5",
    ],
)
def test_dates_and_clocks_that_start_again(times):
    name = write("time,az,el", lambda k: times.split("|")[k] + ",1,0", count=3)
    assert seconds(name) == [0, 1, 2.5]


def test_a_spreadsheets_count_of_days():
    name = write("time,az,el", lambda k: f"{45355.5 + k / 86400},1,0")
    assert track(name)[0]["t"] == pytest.approx(1_709_553_611, abs=1e-5, rel=0)


def test_midnight_is_remembered_past_a_late_row_and_across_blocks():
    order = [0, 2, 1, *range(3, 20_000)]
    start = datetime.datetime(2024, 1, 1, 23, 59, 58)
    clock = [f"{start + datetime.timedelta(seconds=k):%H:%M:%S},1,0" for k in order]
    assert seconds(write("time,az,el", clock.__getitem__, count=len(order))) == order


def record(k):
    return {"t": k / 10, "bearing": {"azimuth": 0.5, "elevation": 0.1}, "note": None}


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(json.dumps(record(k)) for k in range(COUNT)),
        "".join(json.dumps(record(k), indent=2) for k in range(COUNT)),
        json.dumps([record(k) for k in range(COUNT)]),
        json.dumps({"device": "a", "rows": [record(k) for k in range(COUNT)]}, indent=1),
        "\n".join(json.dumps({"t": k / 10, "v": [0.8776, 0.4794, 0.1]}) for k in range(COUNT)),
    ],
    ids=["lines", "indented", "array", "wrapped", "vector"],
)
def test_json(content):
    Path("log.txt").write_text(content)
    estimate, said = track("log.txt")
    assert estimate["azimuth"] == pytest.approx(0.5, abs=1e-3) and f"{COUNT} estimates" in said


def test_json_keeps_every_digit_and_counts_what_is_damaged():
    line = '{"stamp": %d, "azimuth": 0.5, "elevation": 0.1}'
    lines = [line % (1_709_640_000_123_456_789 + 10**7 * k) for k in range(30_000)]
    lines[25_000], lines[-1] = "Connection lost", lines[-1][:20]
    table = Table(write("", lines.__getitem__, "a.jsonl", len(lines)))
    assert next(table.blocks()).stamps[0] == 1_709_640_000_123_456_789
    assert sum(len(block.lines) for block in table.blocks()) == 29_998
    assert "skipped 2 of 30000 rows, the first on line 25001" in table.notes[-1]


@pytest.mark.parametrize("keys", [{"E": 0.6}, {"id": 4, "tag": "dynamic", "activity": 0.9}])
def test_the_logs_of_odas(keys):
    sources = [{"x": 0.6, "y": 0.6, "z": 0.53, **keys}, dict.fromkeys([*"xyz", *keys], 0)]
    name = write("", lambda k: json.dumps({"timeStamp": 7 + k, "src": sources}, indent=4), "a.json")
    estimate, said = track(name)
    assert (azimuth(estimate), estimate["t"]) == pytest.approx((45, 18 / 125), abs=0.01)
    assert "skipped 12 of 24" in said and "125 a second" in said
    assert track(f"{name} --sample-rate 100")[0]["t"] == 0.18
    Path(name).write_text(Path(name).read_text()[:-40])  # The recorder was killed.
    said = track(name)[1]
    assert "11 estimates" in said and "no whole JSON object" in said


def test_a_workbook():
    openpyxl = pytest.importorskip("openpyxl")
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 3, 4, 10)
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet("Bearings")
    for row in (["Trial 2"], [], ["Time", "Antenna", None, "Remark"], [None, "Az (°)", "El (°)"]):
        sheet.append(row)
    sheet.merge_cells("B3:C3")
    for k in range(COUNT):
        time = start + datetime.timedelta(seconds=k / 4)
        sheet.append([time, "#N/A" if k == 3 else 355, 2.5, 'a\t"b\n' if k == 5 else None])
    sheet["G9"] = "a remark beside the table"
    book.save("a.xlsx")
    estimate, said = track("a.xlsx")
    assert (azimuth(estimate), estimate["t"]) == pytest.approx(
        (355, 1709546402.75), abs=0.01, rel=0
    )
    assert "the sheet Bearings" in said and "1 of 12 rows, on row 8" in said
    Path("cut.xlsx").write_bytes(Path("a.xlsx").read_bytes()[:3000])
    assert "workbook" in run("filter cut.xlsx", 1)


def test_a_limit_is_named():
    np.save("wide.npy", np.ones((3, 200_000)))
    assert "limit of 2,000; save one sample in each row" in run("filter wide.npy", 1)
    for separator in ", ":
        name = write("", separator.join(["0.5"] * 20_000), count=3)
        assert "20,000 columns are past the limit of 2,000" in run(f"plot {name} -o a.png", 1)
    for remark in ("# remark\n", "waiting, no fix\n"):
        name = write(remark * 10_000 + "t,azimuth,elevation", "{t},1,0")
        assert "limit of 10,000 lines" in run(f"filter {name}", 1)
    assert "10000" in run(f"plot {name} -n 1000000000 -o a.png", 2)


@pytest.mark.parametrize("name", ["caf\udce9.csv", "a\x01\x7f\x85b.csv"])
def test_odd_characters_in_a_name(name, recwarn):
    write("x,y,z", "1,{t},0", name)
    run(f"reapproximate '{name}' -n 2 -o a.yaml")
    assert len(read_noise_set("a.yaml").mixture) == 2
    run(f"plot '{name}' -o a.svg")
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


@pytest.mark.parametrize("form", [list, lambda values: dict(enumerate(values))])
def test_a_json_object_may_hold_the_table_by_columns(form):
    columns = {
        "t": np.arange(COUNT) / 10,
        "azimuth_deg": [40] * COUNT,
        "elevation_deg": [5] * COUNT,
    }
    Path("in.json").write_text(json.dumps({name: form(each) for name, each in columns.items()}))
    estimate, said = track("in.json")
    assert azimuth(estimate) == pytest.approx(40) and f"{COUNT} estimates" in said


@pytest.mark.parametrize("flags", ["", "-c targets"])
def test_a_rate_counts_the_frames_of_detections(flags):
    write("frame,azimuth,elevation,score", lambda k: f"{k // 2 * 3},{k % 2},0,0.9")
    (hint,) = hints(f"filter in.csv {flags}")
    estimate, said = track(f"in.csv {flags} {hint}")
    assert estimate["t"] == pytest.approx(0.15) and f"from {COUNT // 2} " in said


def test_angles_beside_their_truth_come_before_the_sensors_orientation():
    write("t,qx,qy,qz,qw,azimuth,elevation,true_azimuth,true_elevation", "{t}," + TURN + ",1,0,1,0")
    estimate, _ = track("in.csv")
    assert estimate["azimuth"] == pytest.approx(1.0) and estimate["error"] < 1e-6


def test_no_hint_takes_an_id_or_a_score_for_an_angle():
    write("t,id,score,u,v", "{t},1,0.5,0.25,0.5")
    assert all("=u" in hint for hint in hints("filter in.csv"))


@pytest.mark.parametrize("flags", ["", "-c targets"])
def test_a_column_of_names_can_be_made_the_id(flags):
    write("t,tag,azimuth,elevation", lambda k: f"{k / 10},{'ab'[k % 2]},{k % 2},0")
    hint = re.search("for a track of each, pass (.*);", run(f"filter in.csv {flags}"))[1]
    said = run(f"filter in.csv {flags} {hint}")
    assert "2 tracks" in said and "fused as one" not in said


def test_skipped_rows_are_told_of_once_and_with_their_cause():
    header = "t,azimuth,elevation,valid,true_azimuth,true_elevation"
    write(header, lambda k: f"{k / 10},1,0,{int(k < 9)},1,0")
    (note,) = [line for line in run("filter in.csv").splitlines() if "line 11" in line]
    assert "skipped 3 rows" in note and note.endswith("valid marks no reading")
