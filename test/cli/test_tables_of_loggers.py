"""Clocks, zones, sentences, exports and IMUs as loggers, pandas and phones write them."""

import functools
import json
import operator
import re
import shlex
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_tables_as_kept import azimuth, hints, in_a_folder, run, track, write  # noqa: F401

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Table

START = datetime(2023, 12, 31, 23, 59, 55, tzinfo=timezone.utc)
G = 9.80665


def read(name, **options):
    """The stamps in seconds, the values by kind, and the notes."""
    table = Table(name, TableOptions(**options))
    blocks = list(table.blocks())
    values = {key: np.concatenate([b.values[key] for b in blocks]) for key in blocks[0].values}
    return np.concatenate([b.stamps for b in blocks]) / 1e9, values, "\n".join(table.notes)


def assert_times(found, start, step, count=12):
    assert found - start.timestamp() == pytest.approx(step * np.arange(count), abs=1e-6)


SPLIT_CLOCKS = {
    "year,month,day,hour,minute,second": ("%Y,%m,%d,%H,%M,%S", 1),
    "Sec,Min,Hour,Day,Month,Year": ("%S.%f,%M,%H,%d,%m,%Y", 0.75),
    "YY,MM,DD,hh,mm,ss": ("%y,%m,%d,%H,%M,%S", 1),
    "utc_year,utc_month,utc_day,utc_hour,utc_min,utc_sec,microsecond": (
        "%Y,%m,%d,%H,%M,%S,%f",
        0.5,
    ),
    "year,doy,hour,minute,second": ("%Y,%j,%H,%M,%S", 1),
    "year,month,day,time": ("%Y,%m,%d,%H:%M:%S", 1),
    "date,hour,minute,second": ("%Y-%m-%d,%H,%M,%S", 1),
    "date,time,us": ("%d.%m.%Y,%H:%M:%S,%f", 0.5),
    "date,time,seconds": ("%Y-%m-%d,%H:%M,%S", 1),
    "Date,Time": ("%Y%m%d,%H%M%S.%f", 0.5),
    "timestamp,micros": ("%Y-%m-%d %H:%M:%S,%f", 0.5),
    "timestamp,hour,minute": ("%Y-%m-%dT%H:%M:%S,%H,%M", 1),
    "date,time,zone": ("%Y-%m-%d,%H:%M:%S,UTC", 1),
    "": ("%Y-%m-%d %H:%M:%S", 1),
}


@pytest.mark.parametrize("header", SPLIT_CLOCKS)
def test_a_clock_may_be_split_over_columns(header):
    form, step = SPLIT_CLOCKS[header]
    name = write(f"{header},az,el", lambda k: f"{START + timedelta(seconds=k * step):{form}},1,0")
    assert_times(read(name)[0], START, step)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("hour,minute,second", lambda k: f"{START + timedelta(seconds=k):%H,%M,%S}"),
        ("h,m,s,ms", lambda k: f"{START + timedelta(seconds=k):%H,%M,%S},0"),
        ("gps_week,tow", lambda k: "{},{}".format(*divmod(2300 * 604_800 - 5 + k, 604_800))),
        ("week,tow_ms", lambda k: "{},{}000".format(*divmod(2300 * 604_800 - 5 + k, 604_800))),
        ("t,hour,minute", lambda k: f"{k},7,30"),
        ("seconds,min,max", lambda k: f"{k},{k % 5},9"),
        ("time_s,millis", lambda k: f"{k},{5000 + 1000 * k}"),
    ],
)
def test_a_clock_takes_only_the_columns_that_refine_it(header, row):
    seconds = read(write(f"{header},az,el", lambda k: f"{row(k)},1,0"))[0]
    assert (seconds - seconds[0]).tolist() == list(range(12))


def test_stray_letters_are_no_clock():
    assert "found no time" in run(f"filter {write('d,az,el,m', '{k},1,0,3')}", 1)


def test_the_parts_of_a_clock_can_be_given_as_roles():
    name = write("", lambda k: f"{START + timedelta(seconds=k):%Y %m %d %H %M %S} 0.5")
    roles = ("year", "month", "day", "hour", "minute", "second", "azimuth")
    columns = tuple(f"{role}={place}" for place, role in enumerate(roles, 1))
    assert_times(read(name, columns=columns)[0], START, 1)


@pytest.mark.parametrize("mark", ["#", ""])
def test_a_row_of_units_is_not_taken_for_the_names(mark):
    header = f"{mark}YY MM DD hh mm WDIR WSPD WVHT MWD\n{mark}yr mo dy hr mn degT m/s m degT"
    start = START.replace(second=0)

    def row(k):
        return f"{start + timedelta(minutes=6 * k):%Y %m %d %H %M} {350 + k} 5.1 MM 999"

    seconds, values, _ = read(write(header, row))
    assert_times(seconds, start, 360)
    assert np.degrees(values["angles"][:9, 0]) == pytest.approx(350 + np.arange(9))


CHANGES = {  # The moment in UTC, and the zone's names and offsets before and after it.
    "Europe/Berlin": ((2021, 3, 28, 1), "CET", 1, "CEST", 2),
    "Europe/Vienna": ((2021, 10, 31, 1), "MESZ", 2, "MEZ", 1),
    "Europe/London": ((2022, 10, 30, 1), "BST", 1, "GMT", 0),
    "America/Chicago": ((2019, 3, 10, 8), "CST", -6, "CDT", -5),
    "America/Denver": ((2023, 11, 5, 8), "MDT", -6, "MST", -7),
    "Australia/Adelaide": ((2024, 4, 6, 16, 30), "ACDT", 10.5, "ACST", 9.5),
    "Europe/Dublin": ((2024, 3, 31, 1), "GMT", 0, "IST", 1),
}


def across_a_change(zone, form, separator=","):
    moment, *sides = CHANGES[zone]
    start = datetime(*moment, tzinfo=timezone.utc) - timedelta(seconds=6)

    def row(k):
        name, hours = sides[2:] if k >= 6 else sides[:2]
        local = (start + timedelta(seconds=k)).astimezone(timezone(timedelta(hours=hours), name))
        return separator.join([f"{local:{form}}", "1", "0"])

    return write(separator.join(["time", "az", "el"]), row), start


@pytest.mark.parametrize("zone", CHANGES)
@pytest.mark.parametrize(
    ("form", "separator"),
    [
        ("%Y-%m-%d %H:%M:%S %Z", ","),
        ("%Y-%m-%d %H:%M:%S.%f %Z", " "),
        ("%a %b %d %I:%M:%S %p %Z %Y", ";"),
        ("%a %b %d %Y %H:%M:%S GMT%z (Some Standard Time)", ","),
    ],
)
def test_a_zones_name_gives_its_offset(zone, form, separator):
    name, start = across_a_change(zone, form, separator)
    assert_times(read(name)[0], start, 1)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago"])
def test_local_times_take_a_zone_from_their_cells_their_title_or_the_flag(zone):
    name, start = across_a_change(zone, f"%Y-%m-%d %H:%M:%S {zone}")
    assert_times(read(name)[0], start, 1)
    name, start = across_a_change(zone, "%Y-%m-%d %H:%M:%S")
    assert "no time zone; read it as UTC" in read(name)[2]
    assert track(f"{name} --time-zone {zone}")[0]["t"] == start.timestamp() + 11
    Path(name).write_text(Path(name).read_text().replace("time", f"time ({zone})"))
    assert_times(read(name)[0], start, 1)


@pytest.mark.parametrize(
    ("title", "word", "flag", "hours", "note"),
    [
        ("Time (JST)", "", None, 9, ""),
        ("time", "CST", None, -6, "several zones"),
        ("time", "CST", "Asia/Shanghai", 8, ""),
        ("time", "BRT", None, 0, "unknown time zone BRT"),
        ("time", "BRT", "UTC-3", -3, ""),
        ("time", "+02:00", "Asia/Tokyo", 2, ""),
    ],
)
def test_a_doubtful_zone_is_named_and_the_flag_settles_it(title, word, flag, hours, note):
    name = write(f"{title},az,el", f"2024-01-15 12:00:{{k:02}} {word},1,0")
    seconds, _, notes = read(name, time_zone=flag)
    assert_times(seconds, datetime(2024, 1, 15, 12, tzinfo=timezone(timedelta(hours=hours))), 1)
    assert note in notes and ("--time-zone" in notes) == bool(note)
    assert "no time zone" in run(f"filter {name} --time-zone Mars/Olympus", 1)


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}"


def nmea(*forms, each=1):
    """Twelve seconds of the first form, with the others several times in each."""

    def rows(k):
        now = START + timedelta(seconds=k)
        return "\r\n".join(sentence(f"{now:{form}}") for form in (forms[0], *forms[1:] * each))

    return write("", rows, "log.txt")


RMC = "GNRMC,%H%M%S.00,A,4807.038,N,01131.000,E,2.4,84.4,%d%m%y,3.1,W,A"


@pytest.mark.parametrize(
    ("forms", "degrees"),
    [
        ([RMC, "HCHDG,101.1,,,7.1,W", "HEHDT,274.07,T"], 274.07),
        ([RMC, "HCHDG,358.0,1.5,E,7.1,E"], 6.6),
        (["GPZDA,%H%M%S.00,%d,%m,%Y,00,00", "GNTHS,77.5,A", "GPGSV,3,1,11,03,03,111,00"], 77.5),
        ([RMC], 84.4),
    ],
)
def test_nmea_gives_its_best_heading_at_the_time_of_its_fixes(forms, degrees):
    seconds, values, _ = read(nmea(*forms))
    assert_times(seconds, START, 1)
    assert np.degrees(values["angles"]) == pytest.approx(degrees)


def test_nmea_headings_between_fixes_are_spread_and_a_wrong_checksum_is_skipped():
    name = nmea(RMC, "HEHDT,10.0,T", each=5)
    assert_times(read(name)[0], START, 0.2, 60)
    hint = re.search("for another angle, pass (.*)", track(name)[1])[1]
    assert azimuth(track(f"{name} {hint}")[0]) == pytest.approx(84.4, abs=0.01)
    Path(name).write_text(Path(name).read_text().replace("10.0", "90.0", 1))
    _, values, notes = read(name)
    assert np.degrees(values["angles"]) == pytest.approx(10) and "checksum is wrong" in notes


def test_nmea_without_a_date_counts_past_midnight_and_without_a_time_asks_for_a_rate():
    seconds = read(nmea("GPGGA,%H%M%S.0,4807.0,N,01131.0,E,1,08,0.9,5,M,4,M,,", "HEHDT,1.5,T"))[0]
    assert np.diff(seconds).tolist() == [1.0] * 11
    line = f"filter {nmea('HCHDM,20.0,M')}"
    assert "12 estimates" in run(f"{line} {hints(line)[0]}")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%fZ ", "[%Y-%m-%d %H:%M:%S.%f] ", None])
def test_nmea_takes_the_times_that_a_logger_put_before_it(form):
    def row(k):
        now = START + timedelta(seconds=k / 4)
        return (f"{now:{form}}" if form else f"{now.timestamp()},") + sentence("HEHDT,10.0,T")

    assert_times(read(write("", row))[0], START, 0.25)


TURN = Rotation.from_euler("ZYX", [130, -20, 35], degrees=True)


def assert_turn(estimate):
    found = Rotation.from_quat([estimate[f"q{axis}"] for axis in "xyzw"])
    assert (found * TURN.inv()).magnitude() < 1e-4


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Roll (deg),Pitch (deg),Yaw (deg)", "35,-20,130"),
        ("heading,pitch,roll", "130,-20,35"),
        ("att.roll,att.pitch,att.yaw", ",".join(map(str, TURN.as_euler("xyz")))),
        ("roll_rate,pitch_rate,yaw_rate,yaw_cdeg,pitch_cdeg,roll_cdeg", "1,1,1,13000,-2000,3500"),
        ("roll,pitch,yaw,true_roll,true_pitch,true_yaw", "35,-20,130,35,-20,130"),
    ],
)
def test_euler_angles_are_an_orientation(header, cells):
    estimate, said = track(write(f"t,{header}", "{t}," + cells))
    assert_turn(estimate)
    assert "true" not in header or ("filtered" in said and estimate["error"] < 1e-4)


@pytest.mark.parametrize(
    "header", ["phi,theta,psi", "euler.x,euler.y,euler.z", "lat,lon,roll,pitch,yaw"]
)
def test_three_angles_of_other_names_are_offered_whole(header):
    name = write(f"t,{header}", "{t}," + "48,11," * ("lat" in header) + "35,-20,130")
    assert_turn(track(f"{name} {hints(f'filter {name}')[0]}")[0])


def test_a_platforms_attitude_does_not_displace_a_bearing():
    estimate, _ = track(write("t,roll,pitch,yaw,az_deg", "{t},0.1,0.2,0.3,355"))
    assert azimuth(estimate) == pytest.approx(355)


@pytest.mark.parametrize(
    "header",
    ["course,course_accuracy,speed", "Heading,HeadingError,heading_rate", "COG,cog_std,sog"],
)
def test_a_compass_angle_is_read_without_its_accuracy(header):
    name = write(f"t,{header}", lambda k: f"{k}," + ("-1,-1,0" if k < 4 else "200,12.5,3"))
    estimate, said = track(name)
    assert azimuth(estimate) == pytest.approx(200) and "skipped 4 of 12" in said


def test_two_compass_angles_are_a_question_that_offers_no_accuracy():
    name = write("t,bearing,bearingAccuracy,heading", "{t},200,12.5,100")
    assert {hint.split()[1] for hint in hints(f"filter {name}")} == {
        "azimuth=bearing",
        "azimuth=heading",
    }


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
@pytest.mark.parametrize("index", ["filtered", "dates", "short", "names"])
def test_every_json_of_pandas(orient, index):
    frame = pytest.importorskip("pandas").DataFrame({"t": np.arange(50) / 4, "azimuth": 0.5})
    frame = frame.assign(elevation=0.25).iloc[[3, 7, 9] if index == "short" else slice(1, None, 2)]
    times = frame["t"].to_numpy()
    if index == "dates" and orient in ("columns", "index", "split", "table"):
        times = times + START.timestamp()
        frame = frame.drop(columns="t").set_index((times * 1000).astype("datetime64[ms]"))
    if index == "names":
        frame = frame.set_index("row " + frame.index.astype(str))
    frame.to_json("a.json", orient=orient, date_format="iso")
    seconds, values, _ = read("a.json")
    assert (
        seconds == pytest.approx(times, abs=1e-6, rel=0) and (values["angles"] == [0.5, 0.25]).all()
    )


ROWS = [{"t": k, "az": 0.5, "el": 0.25} for k in range(12)]
COLUMNS = {key: [row[key] for row in ROWS] for key in ROWS[0]}


@pytest.mark.parametrize(
    "content",
    [
        {"sensors": [{"name": "a"}, {"name": "b"}], "samples": ROWS},
        {"time": "noon", "operator": "A", "samples": ROWS},
        {"name": "trial", "gain": [1, 2], **COLUMNS},
        {"meta": {"units": "rad"}, "data": COLUMNS},
        {"a": dict.fromkeys(range(6), 1), "b": dict.fromkeys(range(6), 2), "samples": ROWS},
        {"result": {"count": 12, "rows": ROWS}},
    ],
)
def test_a_table_among_other_things_in_json(content):
    Path("a.json").write_text(json.dumps(content))
    assert read("a.json")[0].tolist() == list(range(12))
    Path("a.json").write_text(f"// by hand\n{json.dumps(content).replace('}', ',}')}\nend")
    assert read("a.json")[0].tolist() == list(range(12))


def test_one_json_object_may_hold_a_long_table():
    count = 30_000
    table = {key: dict.fromkeys(range(count), 0.123456789) for key in ("azimuth", "elevation")}
    Path("a.json").write_text(json.dumps({"t": dict(enumerate(range(count))), **table}))
    assert len(read("a.json")[0]) == count


def workbook(hidden=(), **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, row in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "veryHidden" if title in hidden else "visible"
        for cells in [("t", "azimuth", "elevation", "extra"), *map(row, range(12))]:
            sheet.append(cells)
    book.save("a.xlsx")
    return "a.xlsx"


def test_a_hidden_sheet_comes_last_and_is_called_hidden():
    _, values, notes = read(workbook(["a"], a=lambda k: (k, 1, 0), b=lambda k: (k, 2, 0)))
    assert values["angles"][0, 0] == 2 and "a (hidden)" in notes
    assert "read the sheet a (hidden)" in read(workbook(["a"], a=lambda k: (k, 1, 0)))[2]


@pytest.mark.parametrize(
    "row", [lambda k: (k, "=PI()", 0), lambda k: (f"={k}/2", 1, 0), lambda k: ("=1", "=2", "=3")]
)
def test_formulas_without_values_are_named(row):
    with pytest.raises(InputError, match="no saved values; open the workbook"):
        read(workbook(a=row))
    assert len(read(workbook(a=lambda k: (k, 1, 0, "=PI()")))[0]) == 12


@pytest.mark.parametrize(
    ("gyro", "per_radian", "accelerometer", "per_si"),
    [
        ("mdps", 1e3 * 180 / np.pi, "mg", 1e3 / G),
        ("m°/s", 1e3 * 180 / np.pi, "milli-g", 1e3 / G),
        ("mrad/s", 1e3, "cm/s²", 100),
        ("cdeg/sec", 100 * 180 / np.pi, "mm/s/s", 1e3),
        ("rad·s⁻¹", 1, "ft/s^2", 1 / 0.3048),
        ("deg/s", 180 / np.pi, "", 1e3 / G),
    ],
)
def test_an_imus_units_may_have_a_prefix(gyro, per_radian, accelerometer, per_si):
    names = [
        f"{kind}_{a} [{unit}]"
        for kind, unit in (("gyr", gyro), ("acc", accelerometer))
        for a in "xyz"
    ]
    cells = [0.5 * per_radian, 0, 0, 0, 6 * per_si, 8 * per_si]
    values = read(write(",".join(["t", *names]), "{t}," + ",".join(map(str, cells))))[1]
    assert [*values["angular_velocity"][0], *values["acceleration"][0]] == pytest.approx(
        [0.5, 0, 0, 0, 6, 8]
    )


def test_a_gyro_that_no_flag_would_read_is_told_to_name_its_unit():
    name = write("t,gx,gy,gz,ax,ay,az", "{t},30000,0,0,0,0,9.8")
    unit = re.search(r"as in (gx \(\w+\))", run(f"filter {name}", 1))[1]
    Path(name).write_text(Path(name).read_text().replace("gx", unit))
    assert read(name)[1]["angular_velocity"][0, 0] == pytest.approx(np.radians(30))


def triple(pattern):
    return ",".join(pattern.format(axis) for axis in "xyz")


@pytest.mark.parametrize(
    ("without", "whole", "unit"),
    [
        ("a{}", "gF{}", G),
        ("acc_{}", "total_acc_{}", 1),
        ("lin_acc_{}", "raw_acc_{}", G),
        ("userAcceleration.{}", "gravity.{}", G),
        ("a{}", "raw_{}", 1),
    ],
)
def test_of_several_accelerations_the_one_with_gravity_is_taken_or_offered(without, whole, unit):
    header = f"t,{triple(without)},{triple(whole)},{triple('gyro_{}')}"
    name = write(header, f"{{t}},0.3,0,0.1,0,{6 / unit},{8 / unit},0,0,0")
    hint = re.search("hold no gravity; .* pass (.*)|$", track(name)[1])[1] or ""
    estimate, _ = track(f"{name} {hint}")
    assert [estimate[axis] for axis in "xyz"] == pytest.approx([0, 0.6, 0.8], abs=0.01)


@pytest.mark.parametrize(
    ("header", "missing"),
    [("gx,gy,gz,ax,ay", "az"), ("ax,ay", "az"), ("acc_x,acc_z,gx,gy,gz", "ay"), ("x,y", "z")],
)
def test_a_missing_axis_is_named(header, missing):
    name = write(f"t,{header}", "{t}" + ",0.1" * len(header.split(",")))
    error = run(f"filter {name}", 1)
    assert f"{missing} is missing" in error and "azimuth=" not in error


def test_a_misspelt_axis_is_offered():
    name = write("t,gx,gy,gz,ax,ay,aq", "{t},0,0,0,0,6,8")
    assert track(f"{name} {hints(f'filter {name}')[0]}")[0]["z"] == pytest.approx(0.8, abs=0.01)


def phone(header="time,x,y,z", **files):
    """A file for each sensor, with its own times, of a phone that rolls at 0.5 rad/s."""
    Path("phone").mkdir()
    for place, (name, kind) in enumerate(files.items()):
        t = np.arange(0.0007 * place, 60, 0.005 if kind == "gyro" else 0.013)
        up = np.c_[0 * t, np.sin(0.5 * t), np.cos(0.5 * t)]
        values = {"gyro": 0 * up + [0.5, 0, 0], "total": G * up, "linear": 0.1 * up[:, ::-1]}[kind]
        np.savetxt(f"phone/{name}.csv", np.c_[t, values], "%.5f", ",", header=header, comments="")
    Path("phone/Metadata.csv").write_text("version,device\n3,Pixel\n")
    return "phone"


@pytest.mark.parametrize(
    ("header", "files"),
    [
        (
            "time,x,y,z",
            {"Accelerometer": "linear", "Gyroscope": "gyro", "TotalAcceleration": "total"},
        ),
        (
            "Time (s),X,Y,Z",
            {"Accelerometer": "total", "Linear Accelerometer": "linear", "Gyroscope": "gyro"},
        ),
        (
            "t,x,y,z",
            {"Accelerometer": "linear", "Gravity": "total", "gyro": "gyro", "gyro_uncal": "linear"},
        ),
        ("", {"walk_acc": "total", "walk_gyr": "gyro"}),
    ],
)
def test_a_file_for_each_sensor_is_one_imu(header, files):
    t, values, notes = read(phone(header, **files))
    assert len(t) == 12_000 and (values["angular_velocity"] == [0.5, 0, 0]).all()
    up = np.c_[0 * t, np.sin(0.5 * t), np.cos(0.5 * t)]
    assert np.abs(values["acceleration"] - G * up)[1:-3].max() < 1e-3
    assert "as one IMU, and not" in notes


def test_several_files_may_be_named_and_a_gyro_alone_says_so():
    phone(gyro="gyro", acc="total")
    for name in ("gyro", "acc"):
        lines = Path(f"phone/{name}.csv").read_text().splitlines(keepends=True)
        Path(f"phone/{name}.csv").write_text("".join(lines[: len(lines) // 30]))
    estimate, _ = track("phone/acc.csv phone/gyro.csv")
    assert estimate["y"] == pytest.approx(np.sin(0.5 * estimate["t"]), abs=0.01)
    assert track("phone")[0] == estimate
    assert "overwrite the input" in run("filter phone/acc.csv phone/gyro.csv -o phone/gyro.csv", 1)
    error = run("filter phone/gyro.csv", 1)
    assert "this is a gyro" in error and track(f"phone/gyro.csv {error.partition(' pass ')[2]}")
    Path("phone/gyr2.csv").write_text(Path("phone/gyro.csv").read_text())
    assert "of the same sensor" in run("filter phone", 1)
    write("t,x,y,z", "9{k:02},0,0,9.8", "phone/acc.csv")
    assert "do not overlap" in run("filter phone/acc.csv phone/gyro.csv", 1)


def test_the_flags_that_a_sensors_file_asks_for_work_on_the_folder():
    Path("phone").mkdir()
    write("time,x,y,z", "{ms},90,0,0", "phone/gyro.csv")
    write("time,x,y,z", "{ms},0,0,9.8", "phone/acc.csv")
    line = "filter phone"
    for _ in range(2):
        line += " " + shlex.join(shlex.split(hints(line)[0]))
        if "--degrees" in line:
            break
    assert "12 estimates" in run(line)
