"""What a release wrote opens whole, and gives the same estimates.

Each folder beside this file is named after a released commit, and holds that release's output.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hrdf_ros
from hrdf_ros.cli.main import hrdf

STORED = Path(__file__).parent / "fdec6f1"


@pytest.fixture(autouse=True)
def in_the_release(monkeypatch):
    monkeypatch.chdir(STORED)


def run(*arguments):
    result = CliRunner().invoke(hrdf, list(map(str, arguments)))
    assert result.exit_code == 0, result.output


def table(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    values = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return dict(zip(names, values.T, strict=True))


def rerun(arguments, stored, folder):
    """The stored run and today's, which has the same rows and begins with the same columns."""
    run("filter", *arguments.split(), "-o", folder / "run.csv")
    old, new = table(stored), table(folder / "run.csv")
    assert list(new)[: len(old)] == list(old)
    assert new["t"].tolist() == old["t"].tolist()
    return old, new


@pytest.mark.parametrize(
    ("arguments", "stored"),
    [
        ("bearings.csv -c tuned", "tuned_run.csv"),
        ("bearings.csv -p motion.stddev:=0.12", "default_run.csv"),
        ("paper.csv -c paper", "paper_run.csv"),
        ("run_bag -c tuned", "tuned_run.csv"),
    ],
)
def test_bearings_stay_within_a_tenth_of_their_radius(arguments, stored, tmp_path):
    if "bag" in arguments:
        pytest.importorskip("rosbags")
    old, new = rerun(arguments, stored, tmp_path)
    apart = np.sqrt(sum((old[axis] - new[axis]) ** 2 for axis in "xyz"))
    assert (apart <= 0.1 * old["radius"]).all()


def test_an_imus_error_gets_no_worse(tmp_path):
    pytest.importorskip("rosbags")
    old, new = rerun("imu.mcap -c orientation.yaml", "orientation_run.csv", tmp_path)
    assert np.mean(new["error"] ** 2) <= 1.001 * np.mean(old["error"] ** 2)


def test_a_noise_set_opens_whole():
    noise = hrdf_ros.read_noise_set("tuned/noise.yaml")
    assert len(noise.mixture.points) == Path("tuned/noise.yaml").read_text().count("- [")
    assert noise.meaning == "step"


@pytest.mark.parametrize("stored", ["default_run.csv", "orientation_run.csv", "run_bag"])
def test_a_stored_run_can_be_drawn(stored, tmp_path):
    pytest.importorskip("rosbags" if "bag" in stored else "matplotlib")
    run("plot", stored, "-o", tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
