"""`hrdf simulate`, `filter`, `learn` and `plot` with several targets, as a user runs them."""

import csv
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.runs.bag import read_bag_run
from hrdf_ros.files.runs.table import read_run
from hrdf_ros.plotting.tracks import tracks_figure

CROWD = "simulate targets -n 120 --targets 3 --false-detections 1"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(hrdf, shlex.split(line))
    assert result.exit_code == code, result.output
    return result.output


def rows(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def measures(report, name="all tracks"):
    return [float(cell.rstrip("%")) for cell in re.search(f"{name}(.*)", report)[1].split()]


def write(name, header, lines):
    Path(name).write_text("\n".join([header, *(",".join(map(str, each)) for each in lines)]))


def talk(count=200):
    """Two who take turns, among weak false peaks; and the truth, one talker after the other."""
    random, heard, true = np.random.default_rng(0), [], []
    for step in range(count):
        t = round(0.2 * step + 0.1, 1)
        for name, azimuth in (("ann", 0.5), ("bob", 2.0)):
            if (step + 10 * (name == "bob")) % 25 < 17:
                true.append((t, name, azimuth, 0.0))
                heard.append((t, *random.normal([azimuth, 0.0, 0.7], [0.04, 0.04, 0.12])))
        heard.append((t, *random.uniform([-3, -1], [3, 1]), random.normal(0.3, 0.1)))
    write("talk.csv", "t,azimuth,elevation,score", heard)
    write("talk_truth.csv", "t,id,azimuth,elevation", sorted(true, key=lambda row: row[1]))


def test_a_run_has_a_row_for_each_track_and_scan_and_a_report():
    run(f"{CROWD} -o in.csv")
    report, table = run("filter in.csv -c targets -o run.csv"), rows("run.csv")
    assert "3 tracks from 120 scans" in report and "skipped" not in report
    _, mota, idf1, switches, missed, false = measures(report)
    assert mota > 95.0 and idf1 > 97.0 and not switches
    assert len({(row["t"], row["id"]) for row in table}) == len(table)
    assert len(table) - false + missed == sum(bool(row["true_id"]) for row in rows("in.csv"))
    assert {(row["predicted"], bool(row["measured_x"])) for row in table} == {
        ("0", True),
        ("1", False),
    }
    assert len({(row["id"], row["true_id"]) for row in table if row["true_id"]}) == 3


def test_a_bag_gives_the_same_and_both_are_drawn():
    pytest.importorskip("rosbags")
    reports = []
    for kind in ("csv", "mcap"):
        run(f"{CROWD} -o in.{kind}")
        reports.append(measures(run(f"filter in.{kind} -c targets -o run.{kind}")))
        run(f"plot run.{kind} -o {kind}.svg")
    assert reports[0] == reports[1]
    table, bag = (
        read_run("run.csv")[0],
        read_bag_run("run.mcap")[0],
    )
    for ours, theirs in zip(table.tracks, bag.tracks, strict=True):
        assert np.allclose(ours, theirs, atol=1e-9)
    chart = tracks_figure(bag).axes[-2]
    labels = {text.get_text(): text.get_color() for text in chart.texts}
    assert set(labels) == {"1", "2", "3"} and len(set(labels.values())) == 3
    assert len(read_run("in.csv")[0].truth.time) == len(bag.truth.time)


def test_the_truth_of_several_is_not_taken_for_a_sensor():
    pytest.importorskip("rosbags")
    run(f"{CROWD} -o in.csv")
    run("filter in.csv -c targets -p bearing.topic:=/doa -o doa.mcap")
    assert "120 measurements" in run("filter doa.mcap")
    assert run("filter doa.mcap -c targets", 1).endswith("; pass -p bearing.topic:=/doa\n")


def test_a_row_with_only_a_time_is_an_empty_scan():
    write(
        "in.csv", "t,azimuth,elevation", [(k / 10, *[(1, 0), ("", "")][k > 9]) for k in range(12)]
    )
    assert "1 track from 12 scans" in run("filter in.csv -c targets -o run.csv")
    assert [row["predicted"] for row in rows("run.csv")[-3:]] == ["0", "1", "1"]


def test_a_tables_ids_are_the_tracks_ids():
    write(
        "in.csv",
        "t,id,azimuth,elevation",
        [(k / 10, n, n / 9, 0) for k in range(9) for n in (0, 12)],
    )
    assert "fused as one" not in run("filter in.csv -c targets -o run.csv")
    assert [row["id"] for row in rows("run.csv")] == ["0", "12"] * 9


def test_with_one_target_scored_rows_of_one_time_are_alternatives():
    talk(17)
    assert "17 estimates from 17 measurements" in run("filter talk.csv -c default -o run.csv")
    azimuth = float(rows("run.csv")[-1]["azimuth"])
    assert min(abs(azimuth - 0.5), abs(azimuth - 2.0)) < 0.1


def test_the_truth_may_lie_beside_the_recording_or_be_named():
    talk()
    beside = run("filter talk.csv -c talkers")
    Path("talk_truth.csv").rename("people.csv")
    named = run("filter talk.csv -c talkers --truth people.csv")
    assert "talk_truth.csv as the truth" in beside and measures(beside) == measures(named)
    assert "2 tracks" in named and measures(named, "not predicted")[1] > 90.0
    assert measures(run("filter talk.csv -c talkers --truth people.csv --match-within 1"))[1] < 0.0
    assert "MOTA" not in run("filter talk.csv -c talkers")


@pytest.mark.parametrize("output", ["run.csv", "run.mcap"])
def test_one_target_takes_its_truth_from_a_table_too(output):
    if output.endswith(".mcap"):
        pytest.importorskip("rosbags")
    run("simulate -n 50 -o all.csv")
    lines = [line.split(",") for line in Path("all.csv").read_text().splitlines()[1:]]
    write("in.csv", "t,azimuth,elevation", [line[:3] for line in lines])
    write("true.csv", "t,id,azimuth,elevation", [[line[0], "ann", *line[3:]] for line in lines])
    report = run(f"filter in.csv --truth true.csv -o {output}")
    assert measures(report, "filtered") == measures(run("filter all.csv"), "filtered")
    assert "true.csv" in run("filter in.csv --truth true.csv -o true.csv", 1)


def test_truth_without_ids_costs_only_the_measures():
    scans = [(k / 10, side, 0, side, 0) for k in range(9) for side in (-1, 1)]
    write("in.csv", "t,azimuth,elevation,true_azimuth,true_elevation", scans)
    report = run("filter in.csv -c targets -o run.csv")
    assert "2 tracks" in report and "true_id" in report and "MOTA" not in report


@pytest.mark.parametrize("flags", ["-c targets", "-c auto"])
@pytest.mark.parametrize(("truth", "is_noted"), [(0.2, True), (0.2 + np.pi / 2, False)])
def test_truth_in_the_turning_sensors_frame_is_pointed_out(flags, truth, is_noted):
    scans = [(k / 10, 0.2, 0, 0, 0, 0.5**0.5, 0.5**0.5, truth, 0) for k in range(9)]
    write("in.csv", "t,azimuth,elevation,qx,qy,qz,qw,true_azimuth,true_elevation", scans)
    assert (
        "turn it into odom" in run(f"filter in.csv {flags} -p fixed_frame_id:=odom")
    ) == is_noted


@pytest.mark.parametrize("name", ["talk.csv", "in.mcap"])
def test_scans_without_a_config_get_a_hint_that_tracks_all(name):
    talk(30)
    if name.endswith(".mcap"):
        pytest.importorskip("rosbags")
        run(f"{CROWD} -o {name}")
    hint = re.search("for a track of each, pass (.*)", run(f"filter {name}"))[1]
    assert "MOTA" in run(f"filter {name} {hint}")
    assert "a track of each" not in run(f"filter {name} -c auto")


@pytest.mark.parametrize("setting", ["lead:=0.1", "rate:=7"])
def test_tracks_between_the_scans_are_not_scored_as_missed(setting):
    run(f"{CROWD} -o in.csv")
    report = run(f"filter in.csv -c targets -p output.{setting}")
    assert measures(report)[1] > 90.0 and "not predicted" not in report


@pytest.mark.parametrize("columns", [6, 3], ids=["with truth", "without"])
def test_learn_finds_how_targets_are_detected(columns):
    run("simulate targets -n 400 --detection-probability 0.75 --false-detections 3 -o all.csv")
    lines = [line.split(",")[:columns] for line in Path("all.csv").read_text().splitlines()]
    write("in.csv", ",".join(lines[0]), lines[1:])
    run("learn in.csv -c targets -p targets.birth_rate:=0.5 -o tuned")
    found = load_config("tuned/params.yaml")
    assert found.sensor["bearing"].detection_probability == pytest.approx(0.75, abs=0.04)
    assert found.sensor["bearing"].false_detections == pytest.approx(3.0, rel=0.12)
    assert 8.0 < found.targets.active_time < 45.0 and found.targets.birth_rate == 0.5


def test_learn_finds_pauses_and_what_scores_mean():
    talk()
    run("learn talk.csv -c targets -o tuned")
    found = load_config("tuned/params.yaml")
    assert found.targets.pause_probability == 0.5 and found.targets.memory > 1.8
    assert 3.0 < found.targets.active_time < 5.0
    assert np.mean(found.sensor["bearing"].score_range) == pytest.approx(0.49, abs=0.04)
    assert measures(run("filter talk.csv -c tuned"), "not predicted")[2] > 97.0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --targets 3 -o a.csv", "the scenario targets"),
        ("simulate targets --detection-probability 2 -o a.csv", "--detection-probability"),
        ("filter talk.csv --truth talk_truth.csv", "--config targets"),
        ("filter talk.csv --match-within 5", "--config targets"),
        ("filter talk.csv -c talkers --truth talk.csv", "no ids to tell them apart"),
        ("filter talk.csv -c talkers --truth absent.csv", "absent.csv"),
        ("filter talk.csv -c talkers -o talk_truth.csv", "talk_truth.csv"),
        ("learn talk.csv -c talkers -o tuned", "20 detections"),
    ],
)
def test_a_mistake_is_named(line, cause):
    talk(5)
    result = CliRunner().invoke(hrdf, shlex.split(line))
    assert result.exit_code and cause in result.output.splitlines()[-1]


def test_smoothing_lowers_the_error_and_a_bag_has_each_scan_beside_its_tracks():
    pytest.importorskip("rosbags")
    run(f"{CROWD} -o in.csv")
    filtered = run("filter in.csv --config targets")
    smoothed = run("filter in.csv --config targets --smooth -o out.mcap")
    assert measures(smoothed)[0] < 0.6 * measures(filtered)[0]
    with BagReader("out.mcap") as bag:
        times = {
            topic: [time for _, time, _ in bag.read_cdr([topic])]
            for topic in ("/measurement", "/hrdf/tracks", "/hrdf/estimate")
        }
    assert times["/hrdf/tracks"] == times["/measurement"] and len(times["/measurement"]) == 120
    assert len(set(times["/hrdf/estimate"])) > 90


def test_a_single_target_waits_for_neither_this_nor_the_smoothers_to_load():
    run("simulate -n 20 -o in.csv")
    code = (
        "import sys, hrdf_ros, hrdf_ros.cli.main as cli\n"
        "cli.hrdf(['filter', 'in.csv', '-o', 'out.csv'], standalone_mode=False)\n"
        "hrdf_ros.track([0, 1], [0, 0], [0, 0]), hrdf_ros.Tracker().update(0.0, 0.0, 0.0)\n"
        "assert not {'hrdf_ros.targets', 'hrdf_ros.smoothing'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize(("has_truth", "gain"), [(True, 3.0), (False, -1.0)])
def test_what_is_learned_of_real_talkers_holds_for_others(shared_data, has_truth, gain):
    lesson, test = (shared_data / "talkers" / f"task4_{k}.csv" for k in (1, 3))
    Path("lesson.csv").write_text(lesson.read_text())
    truth = f"--truth {lesson.with_stem('task4_1_truth')}" * has_truth
    run(f"learn lesson.csv -c targets {truth} -o tuned")
    tuned, plain = (measures(run(f"filter {test} -c {each}"))[1] for each in ("tuned", "targets"))
    assert tuned > plain + gain


def test_ids_and_classes_that_are_text_stay_text():
    things = ("00E1", "dog", -1), ("00E2", "person", 1), ("7", "dog", 2)
    write("in.csv", "t,id,class,azimuth", [(k / 10, *each) for k in range(9) for each in things])
    run("filter in.csv -c targets -p bearing.azimuth_only:=true -o run.csv")
    found = {(row["id"], row["label"], row["category"]) for row in rows("run.csv")}
    assert found == {("1", "00E1", "dog"), ("2", "00E2", "person"), ("7", "7", "dog")}


def test_thousands_of_rows_at_one_time_are_one_scan_and_no_stopped_clock():
    points = np.random.default_rng(0).uniform(-1.0, 1.0, (5000, 2))
    write("in.csv", "t,azimuth,elevation", [(0.5, *each) for each in points.tolist()])
    report = run("filter in.csv -c targets")
    assert "from 1 scan" in report and "trimmed" in report and "still" not in report


def test_learn_leaves_out_what_does_worse_on_the_part_that_it_did_not_fit():
    random, heard, true = np.random.default_rng(0), [], []
    for step in range(240):  # The detector's scores fall by half, after the part that is fitted.
        t, gain = step / 10, 1.0 if step < 160 else 0.5
        true += [(t, k, k, 0.0) for k in (1, 2)]
        heard += [(t, *random.normal([k, 0.0, 0.8 * gain], 0.02)) for k in (1, 2)]
        heard += [(t, *random.uniform([-3, -1, 0.3 * gain], [3, 1, 0.7 * gain])) for _ in "ab"]
    write("in.csv", "t,azimuth,elevation,score", heard)
    write("in_truth.csv", "t,id,azimuth,elevation", true)
    report = run("learn in.csv -c targets -o tuned")
    assert re.search("score_range .* not written", report.replace("(", ""))
    given, written = (float(each) for each in re.findall(r"MOTA ([\d.]+)%", report))
    assert not load_config("tuned/params.yaml").sensor["bearing"].score_range and written >= given


@pytest.mark.parametrize("has_size", [True, False])
def test_a_cameras_target_has_its_class_and_ends_at_the_images_edge(has_size):
    pytest.importorskip("rosbags")
    import message_rig as rig

    width, height = (2 * each for each in rig.CENTRE)
    size = {"width": int(width), "height": int(height)} if has_size else {}
    entries = [("/camera_info", rig.START, rig.INFO, rig.camera_info() | size)]
    for step in range(60):
        stamp, x = rig.START + step * 100_000_000, width - 197.0 + 5.0 * step
        box = {"bbox": {"center": {"position": {"x": x, "y": rig.CENTRE[1]}}}}
        box["results"] = [{"hypothesis": {"class_id": "dog", "score": 0.9}}]
        boxes = {"header": rig.header(stamp, "camera_optical"), "detections": [box] * (x < width)}
        entries.append(("/detections", stamp, "vision_msgs/Detection2DArray", boxes))
    rig.write_bag(Path("bag"), entries)
    flags = "-p targets.max_tracks:=5 -p bearing.detection_probability:=0.5"
    run(f"filter bag -c detections {flags} -o run.csv")
    table = rows("run.csv")
    assert {(row["id"], row["category"]) for row in table} == {("1", "dog")}
    assert (sum(row["predicted"] == "1" for row in table) <= 1) == has_size
