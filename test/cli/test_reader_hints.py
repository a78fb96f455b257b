"""Every hint that a reader offers works when it is followed to the letter."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from test_tables_as_kept import in_a_folder, run, track, write  # noqa: F401

from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.noise_sets import read_noise_set

ROWS = 16
TIMES = {
    "t": "{t}",
    "time": "{ms}",
    "Clock": "{ms}",
    "stamp": "3/4/2024 10:00:{k:02}",
    "hour,minute,second": "10,0,{k}",
    "No": "{k}",
}
VALUES = {
    "azimuth,elevation": "0.5,0.25",
    "az,el": "120,20",
    "Az (deg),El (deg)": "120,150",
    "Pan,Tilt": "120,20",
    "bearing,bearing_accuracy": "200,4",
    "heading": "2",
    "roll,pitch,yaw": "5,10,100",
    "phi,theta,psi": "0.1,0.2,0.3",
    "lat,lon": "48.1,11.5",
    "x,y,z": "3,4,5",
    "q0,q1,q2,q3": "0.8,0.6,0,0",
    "qx,qy,qz,qw": "0.6,0,0,0.8",
    "gx,gy,gz": "90,0,0",
    "ax,ay,az": "0.1,0,0.2",
    "Acc X,Acc Y": "0,6",
    "total.x,total.y,total.z": "0,6,8",
    "true_azimuth,true_elevation": "100,20",
    "tag": "{tag}",
    "locked": "0",
}


def attempt(line):
    result = CliRunner().invoke(hrdf, shlex.split(line))
    assert "internal error" not in result.output
    return result.exit_code, result.output


def pasted(text):
    """The flags of each alternative that a text offers."""
    for offer in re.findall(r"\bpass (--?\w.*?)(?:;|, and if| \(with| to use|$)", text, re.M):
        first, *others = offer.split(" or ")
        yield first
        yield from (each if each[0] == "-" else f"{first.split()[0]} {each}" for each in others)


@pytest.mark.parametrize("seed", range(80))
def test_the_flags_for_any_mix_of_columns(seed):
    random = np.random.default_rng(seed)
    names = [random.choice([*TIMES]), *random.choice([*VALUES], random.integers(1, 4), False)]
    if not {*names[1:]} - {
        "gx,gy,gz",
        "Acc X,Acc Y",
        "true_azimuth,true_elevation",
        "tag",
        "locked",
    }:
        names.append("azimuth,elevation")  # No flag can make up for a missing measurement.
    row = ",".join((TIMES | VALUES)[name] for name in names)
    write(
        ",".join(names),
        lambda k: row.format(k=k, t=k / 10, ms=100 * k, tag="ab"[k % 2]),
        count=ROWS,
    )
    line = "filter in.csv"
    for _ in range(2):  # First an error's hints, and then those of the notes on a run that works.
        code, said = attempt(line)
        offered = list(pasted(said.strip().splitlines()[-1] if code else said))
        for hint in offered:
            code, result = attempt(f"{line} {hint}")
            assert not code and "out of range" not in result, f"{said}\nwith {hint}: {result}"
            assert int(re.search(r"from (\d+) ", result)[1]) >= ROWS // 2
        line = " ".join([line, *offered[:1]])


# A table, the command that gives a hint on it, and the last estimate's azimuth once it is followed.
TABLES = {
    "a polar angle": ("t,azimuth,elevation", "{t},1,2.5", "", 1.0),
    "a quaternion beside an IMU": (
        "t,gx,gy,gz,ax,ay,az,qx,qy,qz,qw",
        "{t},0,0,0,0,0,9.8,0,0,0.6,0.8",
        "",
        1.287,
    ),
    "no tf": ("t,x,y,z", "{t},1,1,0", "-p fixed_frame_id:=odom", 0.785),
    "no tf for a mounting": (
        "t,x,y,z",
        "{t},1,1,0",
        "-p frame_id:=a -p bearing.mounting_from_tf:=true",
        0.785,
    ),
    "a phone's attitude": ("t,azimuth,pitch,roll", "{t},1,0.5,0.25", "", 1.0),
    "no row": ("t,tag,azimuth,elevation", "{t},a,1,0", "--where tag=b", 1.0),
    "a stray choice": ("t,u,v", "{t},1,0", "--columns u", 1.0),
}


@pytest.mark.parametrize("kind", TABLES)
def test_the_flags_for_one_table(kind):
    *table, flags, expected = TABLES[kind]
    line = f"{write(*table)} {flags}"
    hint = next(pasted(attempt(f"filter {line}")[1])).partition(", and give")[0]
    assert track(f"{line} {hint}")[0]["azimuth"] == pytest.approx(expected, abs=0.01)


def test_the_flags_for_samples_and_truth():
    for header, row in (("", "0.6,0,0,0.8"), ("x,y,z,w", "0.6,0,0.8,0.1")):
        line = f"reapproximate {write(header, row)} -n 1 -o a.yaml"
        for hint in pasted(run(line)):
            run(f"{line} {hint}")
            assert read_noise_set("a.yaml").mixture.dimension == 4
    write("t,Pan,Tilt", "{k},57.3,0", "truth.csv")
    line = f"filter {write('t,azimuth,elevation', '{k},1,0')} --truth truth.csv"
    write(re.search("name its columns like (.*), or", run(line, 1))[1], "{k},57.3,0", "truth.csv")
    assert track(line.removeprefix("filter"))[0]["error"] < 1e-3
    write("t,id,azimuth,elevation", lambda k: f"{k // 2},{k % 2},{k % 2},0", "truth.csv")
    line = f"filter {write('t,azimuth,elevation', '{k},1,0')} --truth truth.csv"
    assert "track" in run(f"{line} {next(pasted(run(line, 1).splitlines()[-1]))}")


@pytest.mark.parametrize(
    ("text", "hint", "followed"),
    [
        ("t,az,el\n2,1,0\n1,1,0\n0,1,0\n", "oldest first", "t,az,el\n0,1,0\n1,1,0\n2,1,0\n"),
        ("t,ax,ay,az\n0,0 mg,0 mg,999 mg\n", "(mg) in the header", "t,ax (mg),ay,az\n0,0,0,999\n"),
        ("t,az,el\n0,5,1,5,0,5\n", "semicolons", "t;az;el\n0,5;1,5;0,5\n"),
        ("t;az;el\n1,234;0.5;0\n", "without thousands marks", "t;az;el\n1234;0.5;0\n"),
    ],
)
def test_an_edit_that_is_asked_for_mends_the_table(text, hint, followed):
    Path("in.csv").write_text(text)
    assert hint in run("filter in.csv", 1)
    Path("in.csv").write_text(followed)
    run("filter in.csv")


def bag(*topics, kind="geometry_msgs/Vector3Stamped", values=None):
    rig = pytest.importorskip("message_rig")
    stamps = range(rig.START, rig.START + 10**9, 10**8)
    entries = [
        (
            topic,
            s,
            kind,
            values(s) if values else {"header": rig.header(s), "vector": rig.xyz([1, 1, 0])},
        )
        for topic in topics
        for s in stamps
    ]
    return rig.write_bag(Path("bag"), entries)


@pytest.mark.parametrize(
    ("topics", "line"),
    [
        (["/a/doa", "/b/doa"], "filter bag -p bearing.topic:=doa"),
        (["/doa", "/a/real", "/b/real"], "filter bag -p bearing.topic:=/doa --truth-topic real"),
        (["/left", "/right"], "plot bag -o a.svg"),
        (["/a/doa", "/b/doa"], "plot bag --topic doa -o a.svg"),
    ],
)
def test_the_flags_for_a_bag_of_several_robots(topics, line):
    bag(*topics)
    offered = list(pasted(run(line, 1).strip().splitlines()[-1]))
    assert len(offered) >= 2
    for hint in offered:
        run(f"{line} {hint}")


def test_the_hint_at_a_stamps_unit():
    bag(
        "/tag",
        kind="tag/Lists",
        values=lambda s: {"ticks": s % 10**10 // 1000 + 1, "azimuths": [0.5]},
    )
    line = "filter bag -p bearing.fields.azimuth:=azimuths[0] -p bearing.fields.stamp:=ticks"
    hint = re.search(r"as in (-p '.*?')", run(line, 1))[1]
    assert "10 estimates" in run(f"{line} {hint}")


def test_the_hints_at_a_bags_folder():
    bag("/doa")
    metadata = Path("bag/metadata.yaml")
    metadata.write_text(metadata.read_text().replace("- bag.db3", "- bag.db3\n  - gone.db3"))
    assert "without metadata.yaml, the files that are there would be read" in run("filter bag", 1)
    metadata.unlink()
    assert "10 estimates" in run("filter bag")
