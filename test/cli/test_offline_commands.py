"""`hrdf simulate`, `hrdf filter` and `hrdf learn`, as a user runs them."""

import gc
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import hrdf
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.files.configs.reader import load_config, load_noise
from hrdf_ros.files.recordings.recording import open_recording
from hrdf_ros.sphere.geometry import distance, from_angles
from hrdf_ros.tracking.tracker import Tracker


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, fails=False):
    if re.search(r"bag|mcap|db3", line):
        pytest.importorskip("rosbags")
    result = CliRunner().invoke(hrdf, line.split())
    assert (result.exit_code != 0) == fails, result.output
    assert "internal error" not in result.output
    return result.output


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def points(table, prefix=""):
    return np.column_stack([table[prefix + axis] for axis in "xyz"])


def figures(output, row="filtered"):
    cells = re.search(rf"^\s*{row} +(.*)", output, re.MULTILINE)[1]
    return [float(cell) for cell in re.sub("[%,]", "", cells).split()]


def test_the_output_is_the_trackers_and_the_report_is_true():
    run("simulate -n 200 -o in.csv")
    output = run("filter in.csv --config default -p motion.stddev:=0.2 -o out.csv")
    assert Path("out.csv").read_text().startswith("t,x,y,z,azimuth,elevation,")
    given, table = columns("in.csv"), columns("out.csv")
    tracker = Tracker(load_config(None, ["motion.stddev:=0.2", "bearing.stddev:=[0.1,0.1]"]))
    records = Scenario("smooth", 200, 20.0, 0.1).records()
    expected = [e.point for r in records if r.measurement for e in tracker.process(r.measurement)]
    assert points(table).tolist() == [list(point) for point in expected]
    assert table["t"].tolist() == given["t"].tolist()
    truth = from_angles(given["true_azimuth"], given["true_elevation"])
    raw = from_angles(given["azimuth"], given["elevation"])
    assert points(table, "measured_") == pytest.approx(raw)
    for row, estimates in (("raw bearing", raw), ("filtered", points(table))):
        errors = np.degrees(distance(estimates, truth))
        true_figures = math.sqrt(np.mean(errors**2)), *np.percentile(errors, (50, 95))
        assert figures(output, row)[:3] == pytest.approx(true_figures, rel=1e-3)
    assert np.degrees(table["error"]) == pytest.approx(errors)
    assert figures(output)[3:] == pytest.approx(
        [100 * np.mean(table["error"] <= table["radius"]), 200]
    )


@pytest.mark.parametrize("scenario", ["smooth", "imu", "paper"])
def test_a_bag_gives_the_same_run_as_a_table(scenario):
    config = "--config paper" * (scenario == "paper")
    for name in ("in.csv", "in.mcap"):
        run(f"simulate {scenario} -n 100 -o {name}")
        run(f"filter {name} {config} -o {name}.csv")
    table, bag = columns("in.csv.csv"), columns("in.mcap.csv")
    assert len(bag) >= 100
    for name in table.dtype.names:
        assert bag[name] == pytest.approx(table[name], abs=1e-12)


def test_a_run_as_a_bag_holds_the_estimates_and_can_be_filtered_again():
    run("simulate -n 50 -o in.csv")
    run("filter in.csv -o direct.csv")
    run("filter in.csv --split 1 --compress -o bag")
    run("filter bag -o again.csv")
    direct = columns("direct.csv")
    assert points(columns("again.csv")).tolist() == points(direct).tolist()
    with open_recording("bag", truth_topic="/hrdf/estimate") as recording:
        stored = [(r.time, r.truth) for r in recording.records() if r.truth]
    assert [time for time, _ in stored] == [truth.stamp for _, truth in stored]
    assert np.array([truth.point for _, truth in stored]) == pytest.approx(points(direct))


def test_dates_keep_their_nanoseconds():
    Path("in.csv").write_text("t,azimuth,elevation\n1700000000.000000001,0,0\n1700000000.1,0,0\n")
    run("filter in.csv -o out.csv")
    assert re.findall(r"^17[^,]*", Path("out.csv").read_text(), re.MULTILINE) == [
        "1700000000.000000001",
        "1700000000.1",
    ]


def test_standard_output_holds_the_table_alone():
    run("simulate -n 5 -o in.csv")
    command = [sys.executable, "-m", "hrdf_ros.cli.main", "filter", "in.csv", "-o", "-"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert [line.count(",") for line in result.stdout.splitlines()] == [18] * 6
    assert "RMSE" in result.stderr


def test_drops_and_resets_are_reported():
    rows = [f"{k % 30 / 10},{k != 5:d},0,0" for k in range(90)]
    Path("in.csv").write_text("\n".join(["t,x,y,z", *rows]))
    output = run("filter in.csv")
    assert "dropped 1 of 90 measurements (zero_length)" in output
    assert "(2 times in all)" in output
    assert "89 estimates" in output


def test_a_run_without_estimates_is_an_error_and_leaves_the_old_output():
    Path("in.csv").write_text("t,x,y,z\n0,0,0,0\n1,0,0,0\n")
    Path("out.csv").write_text("old")
    assert "the vector is zero" in run("filter in.csv -o out.csv", fails=True)
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    "line",
    [
        "filter in.csv -o in.csv",
        "filter in.csv -o ./link.csv",
        "filter bag -o bag",
        "filter bag -o bag/run.csv",
        "filter bag/metadata.yaml -o bag/part_0.db3",
        "filter bag/part_0.db3 -o bag",
        "learn in.csv --config tuned -o tuned",
        "learn in.csv -p motion.noise_file:=tuned/noise.yaml -o tuned",
        "learn in.csv -o in.csv",
        "learn bag -o bag",
        "simulate -o bag",
        "filter links -o bag/part_0.db3",
    ],
)
def test_an_input_is_never_overwritten(line):
    pytest.importorskip("rosbags")
    for making in (
        "simulate walk -n 30 -o in.csv",
        "simulate -n 30 -o bag",
        "learn in.csv -o tuned",
    ):
        run(making)
    Path("link.csv").symlink_to("in.csv")
    Path("links").mkdir()
    Path("links/part_0.db3").symlink_to("../bag/part_0.db3")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    run(line, fails=True)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --outliers 1.5 -o a.csv", "--outliers"),
        ("simulate --outliers nan -o a.csv", "--outliers"),
        ("filter absent.csv", "absent.csv"),
        ("filter in.csv --config absent.yaml", "the shipped ones are default"),
        ("filter in.csv -p bearing.stdev:=1", "bearing.stddev"),
        ("filter in.csv --truth-topic /a", "a table has no topics"),
        ("filter in.csv --compress", "need -o"),
        ("learn in.csv -o tuned", "10 steps or more, but the trajectory has 4"),
        ("learn in.csv --treat-as measurements -o tuned", "20 usable measurements"),
        ("learn in.csv -o tuned.yaml", "the output is a folder"),
        ("learn in.csv -o -", "the output is a folder"),
        ("learn in.csv --output=", "the name is empty"),
        ("simulate --output=", "the name is empty"),
        ("learn in.csv -o in.csv/a/b", "part of the path is a file"),
        ("learn in.csv --time-step 1e12 -o tuned", "has 0 of 1e+12 s"),
        ("filter params.yaml", "not in YAML"),
    ],
)
def test_a_mistake_is_named(line, cause):
    run("simulate -n 5 -o in.csv")
    assert cause in run(line, fails=True)
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize("with_truth", [True, False])
def test_the_run_keeps_nothing(with_truth):
    records = Scenario("smooth", 19_000, 20.0, 0.1).records()
    # The truth ends early, so that the estimates after it wait for one in vain.
    records = (r for r in records if r.measurement or (with_truth and r.time < 10**9))
    sizes = []
    for count, _ in enumerate(Replay(Setup(load_config()), with_truth).run(records)):
        if count in (4, 6):
            gc.collect()
            sizes.append(sys.getallocatedblocks())
    assert sizes[1] - sizes[0] < 200  # two blocks, or 4,000 measurements, later


def test_learned_params_beat_the_defaults_on_another_recording_from_any_folder():
    run("simulate walk -n 500 --stddev 0.03 --outliers 0.1 -o in.csv")
    run("simulate walk -n 300 --stddev 0.03 --outliers 0.1 --seed 1 -o other.csv")
    output = run("learn in.csv -p bearing.topic:=doa -n 20 -o tuned")
    assert re.search(r"log density .* for the set, .* for a single vMF", output)
    assert "Warning" not in output
    Path("tuned").rename("moved")
    settings = load_config("moved/params.yaml")
    assert settings.sensor["bearing"].topic == "doa"
    assert settings.sensor["bearing"].outlier_probability == pytest.approx(0.1, abs=0.04)
    assert len(load_noise(settings).mixture) == 20
    tuned = figures(run("filter other.csv --config moved"))
    assert tuned[0] < 0.25 * figures(run("filter other.csv -c default"))[0]
    assert tuned[3] == pytest.approx(95, abs=4)


def test_the_report_of_learn_is_what_filter_then_gives():
    run("simulate -n 200 -o in.csv")
    assert figures(run("learn in.csv -o tuned")) == figures(run("filter in.csv -c tuned"))


def test_a_trajectory_is_known_as_one():
    run("simulate walk -n 300 -o in.csv")
    given = columns("in.csv")
    rows = np.column_stack([given[name] for name in ("t", "true_azimuth", "true_elevation")])
    for name, prefix in (("plain", ""), ("marked", "true_")):
        header = f"t,{prefix}azimuth,{prefix}elevation"
        np.savetxt(f"{name}.csv", rows, delimiter=",", header=header, comments="")
        output = run(f"learn {name}.csv -o {name}")
        assert ("--treat-as measurements" in output) == (name == "plain")
        assert "its noise was not learned" in output
        assert load_config(f"{name}/params.yaml").motion.stddev == pytest.approx(0.1, rel=0.1)


def test_learning_from_the_truth_alone_lists_the_topics_that_it_passed_over():
    run("simulate walk -n 30 -o in.mcap")
    assert "/measurement (hrdf_interfaces" in run("learn in.mcap -p bearing.topic:=/doa -o tuned")
    assert "30 estimates" in run("filter in.mcap -p bearing.topic:=/truth")


def test_the_topic_that_is_suggested_suits_the_sensor():
    run("simulate imu -n 3 -o in.mcap")
    line = "filter in.mcap -c default -p bearing.type:=vector"
    assert "-p bearing.topic:=/imu/mag" in run(line, fails=True)


def test_a_stddev_that_a_noise_set_overrules_is_pointed_out():
    run("simulate walk -n 30 -o in.csv")
    run("learn in.csv -o tuned")
    line = "filter in.csv -c tuned -p motion.stddev:=3"
    assert "-p motion.noise_file:= " in run(line)
    assert "Note" not in run(f"{line} -p motion.noise_file:=")


def test_a_table_feeds_a_gyro_and_an_accelerometer_that_are_two_sensors():
    run("simulate imu -n 600 -o in.csv")
    two, one = (figures(run(f"filter in.csv -c {c}"))[0] for c in ("imu_two_topics", "imu_tilt"))
    assert two == pytest.approx(one, rel=0.2)


def test_scans_that_are_read_as_one_target_get_the_hint_for_several():
    run("simulate targets -n 60 -o in.csv")
    assert "--config targets" in run("filter in.csv")
    assert "Note" not in run("filter in.csv --config targets")


def test_one_target_is_learned_beside_a_truth_in_another_table():
    run("simulate walk -n 300 -o in.csv")
    rows = [line.split(",") for line in Path("in.csv").read_text().splitlines()]
    Path("seen.csv").write_text("\n".join(",".join(row[:3]) for row in rows))
    Path("true.csv").write_text("\n".join(",".join([row[0], *row[3:]]) for row in rows))
    assert "300 measurements beside the truth" in run("learn seen.csv --truth true.csv -o tuned")


def test_a_gyro_is_tuned_on_the_truth():
    run("simulate imu -n 250 --rate 25 -o in.csv")
    run("learn in.csv --config imu_tilt -p imu.gyro_delay:=0.05 -o tuned")
    assert [path.name for path in Path("tuned").iterdir()] == ["params.yaml"]
    untuned = figures(run("filter in.csv -c imu_tilt -p imu.gyro_delay:=0.05"))[0]
    assert figures(run("filter in.csv -c tuned"))[0] < 0.7 * untuned
    assert "stay as they were" in run("learn in.csv -c imu_tilt --treat-as measurements -o other")
    blind, given = (figures(run(f"filter in.csv -c {name}")) for name in ("other", "imu_tilt"))
    assert blind == given


def test_real_vibration_is_learned_with_a_warning(shared_data):
    lines = (shared_data / "broad" / "vibration_bearings.csv").read_text().splitlines()
    Path("some.csv").write_text("\n".join(lines[:1] + lines[1::11]))
    assert "its errors are correlated" in run("learn some.csv -o tuned")
    assert figures(run("filter some.csv -c tuned"))[0] < 6.0


def test_real_head_motion_fits_a_set_better_than_a_single_kernel(shared_data):
    Path("head.txt").symlink_to(shared_data / "head_tracking" / "user1_quaternion.txt")
    output = run("learn head.txt -p state:=direction --time-step 0.1 -o gaze")
    assert float(re.search(r"is (\S+) times as likely", output)[1]) > 2.0
    assert load_config("gaze/params.yaml").sensor["bearing"].type == "spherical"


@pytest.mark.parametrize(
    ("arguments", "fails", "said"),
    [
        ("bagel_db3_zstd", True, "/rosout (rcl_interfaces/msg/Log, "),
        ("bagel_mcap_zstd", True, "/rosout (rcl_interfaces/msg/Log, "),
        ("plotjuggler_v2/rosbag2_test", True, "/imu (sensor_msgs/msg/Imu, 1,565 messages)"),
        ("plotjuggler_v2 -p bearing.topic:=/pose", False, "tracking pose.position of /pose"),
        ("plotjuggler_v2 -p bearing.topic:=/pose -p bearing.type:=quaternion", True, "length is 1"),
        ("plotjuggler_v2 -p imu.topic:=/imu", True, "angular velocity is (131.0, 132.0, 133.0)"),
        ("plotjuggler_v2 -p imu.topic:=/imu -p imu.degrees:=true", False, "from 1,565 measure"),
    ],
)
def test_real_bags_give_a_result_or_say_what_is_wrong(shared_data, arguments, fails, said):
    Path("bags").symlink_to(shared_data / "bags")
    assert said in run(f"filter bags/{arguments}", fails)
