"""A table gives the same rows however it was saved, and says what it assumed or skipped."""

import collections
import csv
import datetime
import io
import math
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Table

HEADER = ["t", "azimuth", "elevation"]
ROWS = [
    [f"{0.25 * k:.2f}", f"{3 * math.sin(k):.3f}", f"{1.4 * math.cos(k):.3f}"] for k in range(12)
]
STAMPS = [250_000_000 * k for k in range(12)]
ANGLES = [(float(azimuth), float(elevation)) for _, azimuth, elevation in ROWS]
EPOCH = 1_709_640_000  # 2024-03-05 12:00:00 UTC


def text(header=HEADER, rows=ROWS, separator=","):
    return "".join(separator.join(row) + "\n" for row in [header, *rows] if row)


def cells(change):
    return [[change(cell) for cell in row] for row in ROWS]


def quoted(rows):
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(rows)
    return stream.getvalue()


FIELDS = "angles vector quaternion angular_velocity acceleration magnetic_field truth"
Row = collections.namedtuple("Row", "line stamp " + FIELDS)


def rows_of(table):
    """A table's blocks a row at a time, with None for what a row lacks."""
    rows = []
    for block in table.blocks():
        for k, start in enumerate(zip(block.lines.tolist(), block.stamps.tolist(), strict=True)):
            values = [
                block.values[key][k] if key in block.values else [math.nan]
                for key in FIELDS.split()
            ]
            rows.append(Row(*start, *(None if math.isnan(v[0]) else tuple(v) for v in values)))
    return rows


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = Table(path, TableOptions(**options))
        return rows_of(table), "\n".join(table.notes)

    return read


CLEAN = text()
COMMAS = cells(lambda cell: cell.replace(".", ","))
NUMBERED_ROWS = [[*row, str(k)] for k, row in enumerate(ROWS)]
FORMS = {
    "clean": CLEAN,
    "tabs": text(separator="\t"),
    "semicolons": text(separator=";"),
    "bars": text(separator="|"),
    "aligned blanks": text(rows=cells(lambda cell: cell.rjust(9)), separator=" "),
    "blanks after commas": text(separator=", "),
    "decimal commas": text(rows=COMMAS, separator=";"),
    "decimal commas and tabs": text(rows=COMMAS, separator="\t"),
    "decimal commas and blanks": text(rows=COMMAS, separator=" "),
    "quoted decimal commas": quoted([HEADER, *COMMAS]),
    "separator line": "sep=;\n" + text(separator=";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text(separator="\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 300,
    "capitals": text(["T", "AZIMUTH", "Elevation"]),
    "short names": text(["Time (s)", "Az [rad]", "el_rad"]),
    "units in a second row": text(rows=[["s", "rad", "rad"], *ROWS]),
    "title": "Bearings, second try\n\n" + CLEAN,
    "title with numbers": "run,3,gain,0.5\n" + CLEAN,
    "title with known words": "t x y z\n" + text([*HEADER, "id"], NUMBERED_ROWS),
    "comments": "# by a logger\n" + text(rows=[*ROWS[:5], ["# paused, 1, 2"], *ROWS[5:]]),
    "header as a comment": "# t azimuth elevation\n" + text(None),
    "remarks": text(rows=[[*row[:2], row[2] + " # ok"] for row in ROWS]),
    "empty rows": text(rows=[*ROWS[:5], [""], ["", "", ""], *ROWS[5:]]) + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "extra columns": text(["id", *HEADER, "note"], [["7", *row, "Zürich"] for row in ROWS]),
    "cells of two lines": quoted([[*HEADER, "note"], *[[*row, "a,\nb"] for row in ROWS]]),
    "a zero byte in a remark": text([*HEADER, "note"], [[*row, "ok"] for row in ROWS]).replace(
        "ok", "o\0k", 1
    ),
    "another order": text(HEADER[::-1], [row[::-1] for row in ROWS]),
    "R's row numbers": text(HEADER, [[f'"{k}"', *row] for k, row in enumerate(ROWS, 1)], " "),
    "joined files": text(rows=[*ROWS[:5], HEADER, *ROWS[5:]]),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": text(rows=cells(lambda cell: f"{float(cell):.5E}")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_rows(read, form):
    rows, notes = read(FORMS[form])
    assert [row.stamp for row in rows] == STAMPS
    assert [row.angles for row in rows] == ANGLES
    assert "skipped" not in notes


def in_degrees(suffix=""):
    return [[t, *(f"{math.degrees(float(x))!r}{suffix}" for x in pair)] for t, *pair in ROWS]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text(["t", "Azimuth (deg)", "Elevation (deg)"], in_degrees()), {}),
        (text(["t", "Azimuth (deg)", "Elevation (deg)"], in_degrees(), " "), {}),
        (text(["t", "azimuth_deg", "elevation_deg"], in_degrees()), {}),
        (text(["t", "Azimuth [°]", "Elevation [°]"], in_degrees()).encode("cp1252"), {}),
        (text(rows=in_degrees("°")), {}),
        (text(rows=in_degrees()), {"angle_unit": "deg"}),
        (text(["t", "Pan", "Tilt"], in_degrees()), {"angle_unit": "deg", "columns": ("Pan", "3")}),
    ],
)
def test_degrees(read, content, options):
    rows, _ = read(content, **options)
    np.testing.assert_allclose([row.angles for row in rows], ANGLES, atol=1e-14)


def moment(stamp, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return datetime.datetime.fromtimestamp(EPOCH + stamp / 1e9, zone)


TIMES = {
    "seconds": lambda stamp: f"{EPOCH + stamp / 1e9:.2f}",
    "milliseconds": lambda stamp: str(EPOCH * 10**3 + stamp // 10**6),
    "microseconds": lambda stamp: str(EPOCH * 10**6 + stamp // 10**3),
    "nanoseconds": lambda stamp: str(EPOCH * 10**9 + stamp),
    "ISO": lambda stamp: moment(stamp).isoformat().replace("+00:00", "Z"),
    "ISO with an offset": lambda stamp: moment(stamp, -7).isoformat(),
    "ISO with a blank": lambda stamp: moment(stamp).strftime("%Y-%m-%d %H:%M:%S.%f"),
}


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("form", TIMES)
def test_every_kind_of_time_gives_the_same_stamps(read, form, separator):
    rows = [[TIMES[form](stamp), *row[1:]] for stamp, row in zip(STAMPS, ROWS, strict=True)]
    found, _ = read(text(["timestamp", *HEADER[1:]], rows, separator))
    assert [row.stamp - EPOCH * 10**9 for row in found] == STAMPS


@pytest.mark.parametrize(
    "content",
    [
        "t,azimuth,elevation\n1709640000.123456789,0,0\n",
        "t,azimuth,elevation\n1709640000123456789,0,0\n",
        "t,azimuth,elevation\n2024-03-05T12:00:00.123456789Z,0,0\n",
        "sec,nanosec,azimuth,elevation\n1709640000,123456789,0,0\n",
        "Date;Time;azimuth;elevation\n05.03.2024;12:00:00,123456789;0;0\n",
    ],
)
def test_no_nanosecond_is_lost(read, content):
    assert read(content)[0][0].stamp == 1_709_640_000_123_456_789


def test_no_microsecond_is_lost(read):
    micros = np.sort(np.random.default_rng(0).integers(10**15, 4 * 10**15, 2000)).tolist()
    rows = [[f"{micro // 10**6}.{micro % 10**6:06}", "0", "0"] for micro in micros]
    assert [row.stamp for row in read(text(rows=rows))[0]] == [1000 * micro for micro in micros]


COUNTER = "time,azimuth,elevation\n0,0.1,0.2\n10,0.1,0.2\n20,0.1,0.2\n"
NUMBERED = "t,q0,q1,q2,q3\n0,0.8,0.6,0,0\n"
TWO_SENSORS = "t,az1,el1,az2,el2\n0,0.1,0.2,0.3,0.4\n"


@pytest.mark.parametrize(
    ("content", "flag", "options", "field", "expected"),
    [
        (text(rows=in_degrees()), "--degrees", {"angle_unit": "deg"}, "angles", ANGLES[-1]),
        ("t,lat,lon\n0,0.5,1\n", "--radians", {"angle_unit": "rad"}, "angles", (1.0, 0.5)),
        (COUNTER, "--time-unit", {"time_unit": "ms"}, "stamp", 20_000_000),
        ("azimuth,elevation\n0,0\n1,1\n", "--sample-rate", {"rate": 4.0}, "stamp", 250_000_000),
        (
            NUMBERED,
            "--quaternion-order",
            {"quaternion_order": "wxyz"},
            "quaternion",
            (0.6, 0, 0, 0.8),
        ),
        (
            NUMBERED,
            "--quaternion-order",
            {"quaternion_order": "xyzw"},
            "quaternion",
            (0.8, 0.6, 0, 0),
        ),
        (TWO_SENSORS, "--columns", {"columns": ("az2", "el2")}, "angles", (0.3, 0.4)),
        (
            "t,theta,phi\n0,0.5,2\n",
            "--columns",
            {"columns": ("polar=theta", "azimuth=phi")},
            "angles",
            (2.0, math.pi / 2 - 0.5),
        ),
        (
            "t,azimuth,elevation,azimuth\n0,1,0.5,2\n",
            "--columns",
            {"columns": ("azimuth=4",)},
            "angles",
            (2.0, 0.5),
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, flag, options, field, expected):
    with pytest.raises(InputError, match=f"table.csv: .*{flag}"):
        read(content)
    assert getattr(read(content, **options)[0][-1], field) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text(["t", "Az", "El"]), "as radians; --degrees"),
        (text(["time", *HEADER[1:]]), "as seconds; --time-unit"),
        (text(None), "as t, azimuth, elevation; --columns"),
        ("t,azimuth,elevation\n2024-03-05T12:00:00,0,0\n", "read it as UTC"),
        ("t,azimuth,elevaton\n0,0.1,0.2\n", "read azimuth alone"),
        ("t,azimuth,elevation,true_azimuth\n0,0.1,0.2,0.1\n", "left out true_azimuth"),
        ("t,azimuth,elevation\n0,0.1,0.2,0.3\n", "names only 3 of 4 columns"),
        ("t,azimuth,elevation\n0,0.1,2.5\n", "polar=elevation, and if it is in degrees"),
        ("t,ax,ay,az\n0,0,0.1,0.99\n", "read ax, ay, az as g"),
        (text(rows=[[str(k // 4), *row[1:]] for k, row in enumerate(ROWS)]), "if it is rounded"),
        (text(rows=[["7", *row[1:]] for row in ROWS]), "t stands still"),
        ("t,gx,gy,gz,ax,ay,az\n0,1,0,0,0,0,9\n1,90,0,0,0,0,9\n", "gz, as radians (see --degrees)"),
    ],
)
def test_what_is_assumed_is_said(read, content, note):
    assert note in read(content)[1]


def test_degrees_are_not_taken_for_polar_angles(tmp_path):
    (tmp_path / "a.csv").write_text(text(rows=in_degrees()))
    assert Table(tmp_path / "a.csv").notes == []


def test_an_azimuth_that_counts_its_turns_is_wrapped(read):
    rows, notes = read("t,az_deg,el_deg\n0,350,0\n1,370,0\n2,-999,0\n3,-1100,0\n")
    assert np.degrees([row.angles[0] for row in rows]) == pytest.approx([350, 10, -20])
    assert "on line 4: out of range" in notes


def test_a_sensor_without_an_elevation_has_a_level_truth(read):
    (row,), notes = read("t,azimuth,true_azimuth\n0,0.4,0.5\n")
    assert row.truth == pytest.approx((math.cos(0.5), math.sin(0.5), 0.0))
    assert "true_azimuth alone, with an elevation of 0" in notes


def test_the_documented_columns_need_no_note(read):
    assert read(CLEAN)[1] == ""
    rows, notes = read("t,gx,gy,gz,ax,ay,az,true_x,true_y,true_z\n0.5,1,2,3,4,5,6,0,0,2\n")
    assert notes == ""
    assert rows[0][2:] == (None, None, None, (1, 2, 3), (4, 5, 6), None, (0, 0, 1))


@pytest.mark.parametrize(
    "header",
    [
        "#timestamp [s],w_RS_S_x [deg s^-1],w_RS_S_y [deg s^-1],w_RS_S_z [deg s^-1],"
        "a_RS_S_x [g],a_RS_S_y [g],a_RS_S_z [g]",
        "Time (s),Gyroscope X (deg/s),Gyroscope Y (deg/s),Gyroscope Z (deg/s),"
        "Accelerometer X (g),Accelerometer Y (g),Accelerometer Z (g)",
        "t,angular_velocity.x (deg/s),angular_velocity.y,angular_velocity.z,"
        "linear_acceleration.x (g),linear_acceleration.y,linear_acceleration.z",
        "t,gyroX_dps,gyroY_dps,gyroZ_dps,accX_g,accY_g,accZ_g",
    ],
)
def test_an_imu_in_its_makers_units(read, header):
    (row,), _ = read(header + "\n0.5,90,0,-180,0,0,1\n")
    assert row.angular_velocity == pytest.approx((math.pi / 2, 0.0, -math.pi))
    assert row.acceleration == pytest.approx((0.0, 0.0, 9.80665))


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "n/a", "#DIV/0!", "about 3", "1.2.3", "99"])
def test_skipped_rows_are_counted_with_the_first_line(read, cell):
    rows = [[row[0], cell, row[2]] if k in (3, 8) else row for k, row in enumerate(ROWS)]
    found, notes = read("A title\n" + text(rows=rows))
    assert [row.angles for row in found] == ANGLES[:3] + ANGLES[4:8] + ANGLES[9:]
    assert "skipped 2 of 12 rows, the first on line 6" in notes


def test_a_missing_truth_keeps_its_row(read):
    rows, notes = read("t,azimuth,elevation,true_azimuth,true_elevation\n0,1,1,0,0\n1,1,1,,\n")
    assert [row.truth for row in rows] == [(1.0, 0.0, 0.0), None]
    assert "true_elevation in 1 of 2 rows, on line 3" in notes


def test_a_row_whose_cells_have_moved_is_not_read(read):
    rows, notes = read(text(rows=[*ROWS[:2], ["0.50", "0", "5", "0.1"], *ROWS[3:]]))
    assert [row.angles for row in rows] == ANGLES[:2] + ANGLES[3:]
    assert "on line 4: its cells do not line up" in notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("t,azimuth,elevation\n", "has no rows"),
        ("t,azimuth,elevation\n0,,\n", "no usable row"),
        (
            "t,azimuth,elevation\n0,north,up\n1,east,up\n",
            "line 2, azimuth: 'north' is not a number",
        ),
        (text(rows=COMMAS), "decimal commas"),
        (text(rows=ROWS[::-1]), "t runs backwards"),
        ("t,azimuth,elevation\n01/02/2024 12:00:00,0,0\n", "line 2, t: .* only one way"),
        ("t;azimuth;elevation\n1,234;0.5;0.5\n2,345;0.5;0.5\n", "line 2, t: .*thousands"),
        ("t,azimuth,elevation\n" + "1.70964E+12,0,0\n" * 3, "lost its last digits"),
        (b"PK\x03\x04" + bytes(100), "save the sheet as CSV"),
        (np.random.default_rng(0).bytes(5000), "not a text file"),
        ("t,azimuth," + "x" * 1_100_000, "limit of 1,000,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read(content)


def test_a_misspelt_column_gets_a_suggestion(read):
    with pytest.raises(InputError, match="no column elevaton; did you mean elevation"):
        read(CLEAN, columns=("azimuth", "elevaton"))


def test_a_numpy_archive_with_its_own_rate(tmp_path):
    gyro = np.arange(30, dtype=np.float32).reshape(10, 3) / 8
    quaternions = np.tile([0.8, 0.6, 0.0, 0.0], (10, 1))
    np.savez(tmp_path / "imu", gyr=gyro, acc=gyro + 9, true_quat=quaternions, sampling_rate=50)
    rows = rows_of(Table(tmp_path / "imu.npz", TableOptions(quaternion_order="wxyz")))
    assert [row.stamp for row in rows] == [20_000_000 * k for k in range(10)]
    np.testing.assert_array_equal([row.angular_velocity for row in rows], gyro)
    assert rows[0].truth == (0.6, 0.0, 0.0, 0.8)


def test_lines_are_counted_across_blocks(read):
    rows = [[f"{k / 100}", "0.5", "0.25", '"a\nb"'] for k in range(15_000)]
    rows[14_000][1] = ""
    found, notes = read(text([*HEADER, "note"], rows))
    assert [row.line for row in found] == [2 + 2 * k for k in range(15_000) if k != 14_000]
    assert "on line 28002" in notes


def test_memory_does_not_grow_with_the_rows(tmp_path):
    def peak(count):
        path = tmp_path / "long.csv"
        path.write_text(
            text(rows=[[f"{k / 100:09.2f}", "0.123456", "0.654321"] for k in range(count)])
        )
        tracemalloc.start()
        try:
            assert sum(len(block.lines) for block in Table(path).blocks()) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(300_000) < 1.1 * peak(60_000)  # The lesser fills a few chunks.


PIECES = [*'0123456789,;\t\n\n "#.-eE:°\0', "t", "x,y,z", "azimuth", "elevation", "nan", "1e999"]


@settings(max_examples=250)
@given(
    st.sampled_from(["", CLEAN[:20], CLEAN[:60]]), st.lists(st.sampled_from(PIECES), max_size=40)
)
def test_any_text_gives_finite_rows_or_one_line(tmp_path_factory, start, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(start + "".join(pieces), encoding="utf-8")
    try:
        rows = rows_of(Table(path))
    except InputError as error:
        assert re.fullmatch(r".*any\.csv: .+", str(error))
    else:
        values = [x for row in rows for field in row[2:] for x in field or () if x is not None]
        assert values and np.isfinite(values).all()


def test_the_head_tracking_trace(shared_data):
    path = shared_data / "head_tracking" / "user1_quaternion.txt"
    expected = np.loadtxt(path, skiprows=1)
    rows = rows_of(Table(path))
    np.testing.assert_array_equal([row.quaternion for row in rows], expected[:, [3, 4, 5, 2]])
    np.testing.assert_allclose([row.stamp / 1e9 for row in rows], expected[:, 0], atol=1e-9)


def test_blocks_offer_scores_and_ids(tmp_path):
    rows = "0,7,0.1,0,0.9\n0,tag,0.2,0,\n1,,0.3,0,0.5\n1,tag,0.4,0,0.1\n"
    (tmp_path / "a.csv").write_text("t,id,azimuth,elevation,score\n" + rows)
    (block,) = Table(tmp_path / "a.csv").blocks()
    np.testing.assert_array_equal(block.values["score"], [0.9, np.nan, 0.5, 0.1])
    assert block.values["id"].tolist() == [7, "tag", None, "tag"]


def test_an_id_is_text_unless_it_is_a_plain_integer(tmp_path):
    ids = {"00E1": "00E1", "007": "007", "1e5": "1e5", "7.0": 7, "-1": None, "nan": None, "0": 0}
    ids |= {"1.200000000000000000e+01": 12, "123456789012345678": 123456789012345678}
    rows = "".join(f"{k},{cell},{cell},0,0\n" for k, cell in enumerate(ids))
    (tmp_path / "a.csv").write_text("t,id,class,azimuth,elevation\n" + rows)
    (block,) = Table(tmp_path / "a.csv").blocks()
    assert block.values["id"].tolist() == block.values["category"].tolist() == [*ids.values()]
