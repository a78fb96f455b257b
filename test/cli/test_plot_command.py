"""``hrdf plot`` draws whatever the other commands read or write."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.runs.bag import read_bag_run
from hrdf_ros.files.runs.table import read_run
from hrdf_ros.plotting import mixtures
from hrdf_ros.sphere.distributions import paper_noise

NOISE = "package://hrdf_ros/config/noise/paper_30.yaml"


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("samples.csv", paper_noise().sample(200, 0), delimiter=",", header="x,y,z")


def run(line):
    return CliRunner().invoke(hrdf, line.split())


def done(*lines):
    for line in lines:
        result = run(line)
        assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.PDF", b"%PDF")]
)
def test_each_format_is_the_same_on_every_run(name, start):
    done(f"plot samples.csv -o {name}", f"plot samples.csv -o again/{name}")
    assert Path(name).read_bytes().startswith(start)
    assert Path(name).read_bytes() == Path("again", name).read_bytes()


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [
        (NOISE, ["30 points", "Density"]),
        (f"{NOISE} samples.csv", ["200 samples", "30 points", "Density"]),
        ("samples.csv -n 7 --title $5_or_$6", ["200 samples", "7 points", "Density", "5_or_"]),
    ],
)
def test_mixtures(arguments, labels):
    done(f"plot {arguments} -o out.svg")
    picture = Path("out.svg").read_text("utf-8")
    assert all(label in picture for label in labels)


def test_a_table_with_times_is_a_run_unless_said_otherwise():
    done("simulate -n 40 -o in.csv", "plot in.csv -o a.svg", "plot in.csv --as samples -o b.svg")
    assert "raw RMSE" in Path("a.svg").read_text("utf-8")
    assert "40 samples" in Path("b.svg").read_text("utf-8")


def test_the_posterior_is_drawn_as_of_a_time(monkeypatch):
    drawn = []
    monkeypatch.setattr(mixtures, "_shade_globe", lambda *arguments: drawn.append(arguments[2]))
    rows = "".join(f"{n / 10},{0.5 if n < 20 else 0.8},0.0\n" for n in range(40))
    Path("in.csv").write_text(f"t,azimuth,elevation\n{rows}")
    for seconds, azimuth in ("1.5", 0.5), ("inf", 0.8):
        done(f"plot in.csv --posterior {seconds} -p bearing.stddev:=0.01 -o a.svg")
        assert drawn[-1].modes[0].point[1] == pytest.approx(np.sin(azimuth), abs=0.01)
    assert "--posterior" in run("plot in.csv -c auto -o a.svg").output


def test_an_azimuth_alone_is_drawn_level():
    Path("in.csv").write_text("t,azimuth\n0,0\n1,0.5\n")
    assert read_run("in.csv")[0].measured[1] == pytest.approx([np.cos(0.5), np.sin(0.5), 0.0])


@pytest.mark.parametrize(("scenario", "dimension"), [("smooth", 3), ("imu", 4)])
def test_a_run_is_the_same_from_a_table_and_from_a_bag(scenario, dimension):
    pytest.importorskip("rosbags")
    done(f"simulate {scenario} -n 40 -o in.csv", "filter in.csv -o run.csv", "filter in.csv -o bag")
    (table, notes), (bag, _) = read_run("run.csv"), read_bag_run("bag")
    assert notes == []
    assert table.estimate.shape[1] == table.truth.shape[1] == dimension
    for field in ("time", "estimate", "radius", "truth"):
        np.testing.assert_allclose(getattr(table, field), getattr(bag, field), atol=1e-8)
    done("plot bag -o run.svg")
    assert "within the region" in Path("run.svg").read_text("utf-8")


@pytest.mark.parametrize("scenario", ["smooth", "imu"])
def test_a_recording_is_the_same_from_a_table_and_from_a_bag(scenario):
    pytest.importorskip("rosbags")
    done(f"simulate {scenario} -n 40 -o in.csv", f"simulate {scenario} -n 40 -o in.mcap")
    table, bag = read_run("in.csv")[0], read_bag_run("in.mcap")[0]
    assert table.estimate is None and bag.estimate is None
    for field in ("time", "measured", "truth"):
        np.testing.assert_allclose(getattr(table, field), getattr(bag, field), atol=1e-8)
    assert np.linalg.norm(table.measured - table.truth, axis=1).mean() < 0.2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("samples.csv -o samples.csv", "overwrite the input"),
        ("samples.csv -o out.jpg", ".png, .svg or .pdf"),
        ("absent.csv -o out.png", "absent.csv: no such file"),
        ("samples.csv samples.csv -o out.png", "Give one file"),
        (f"samples.csv {NOISE} -n 3 -o out.png", "not both"),
        ("samples.csv --as run -o out.png", "--sample-rate"),
        ("samples.csv --topic /doa -o out.png", "are for bags"),
        (f"turns.csv {NOISE} -o out.png", "have 3 numbers, but the samples in turns.csv have 4"),
    ],
)
def test_refusals(arguments, cause, tmp_path):
    Path("turns.csv").write_text("qx,qy,qz,qw\n0,0,0,1\n")
    result = run(f"plot {arguments}")
    assert result.exit_code != 0 and cause in result.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["samples.csv", "turns.csv"]


def test_a_missing_topic_lists_those_found():
    pytest.importorskip("rosbags")
    done("simulate -n 5 -o in.mcap")
    result = run("plot in.mcap --topic /doa -o out.png")
    assert result.exit_code == 1 and "/measurement (hrdf_interfaces" in result.output


@pytest.mark.parametrize("flags", ["", "--topic /sound_direction"])
def test_a_bag_that_needs_parameters_is_sent_to_hrdf_filter(flags):
    pytest.importorskip("rosbags")
    from message_rig import write_bag

    write_bag("bag", [("/sound_direction", k, "std_msgs/Int32", {"data": 9}) for k in (1, 2)])
    result = run(f"plot bag -o a.png {flags}")
    assert result.exit_code == 1 and "`hrdf filter`" in result.output
    assert " -p " not in result.output and "--topic" not in result.output


def test_a_run_is_drawn_though_its_measurements_are_plain_values():
    pytest.importorskip("rosbags")
    Path("in.csv").write_text("t,value,true_azimuth,true_elevation\n0,1,1,0\n1,1,1,0\n")
    done("filter in.csv -p bearing.type:=cone -o run.mcap")
    found, notes = read_bag_run("run.mcap")
    assert found.estimate.shape == found.truth.shape == (2, 3) and not notes
