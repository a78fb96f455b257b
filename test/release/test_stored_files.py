"""What a release wrote opens whole, and gives estimates that are the same or no worse.

Each folder beside this file is named after a released commit, and holds that release's output. A
line of its `runs.txt` is a run table, a rule, and the arguments of `hrdf filter` that gave it.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hrdf_ros
from hrdf_ros.cli.main import hrdf

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/runs.txt"))
RUNS = [
    pytest.param(release, *line.split(maxsplit=2), id=f"{release.name} {line}")
    for release in RELEASES
    for line in (release / "runs.txt").read_text().splitlines()
]
TABLES = [path for release in RELEASES for path in sorted(release.glob("*_run.csv"))]
BAGS = [release / "run_bag" for release in RELEASES]


def run(*arguments):
    result = CliRunner().invoke(hrdf, list(map(str, arguments)))
    assert result.exit_code == 0, result.output


def table(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    values = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return dict(zip(names, values.T, strict=True))


def same(old, new):
    """The estimates stay within a tenth of their radius."""
    assert new["t"].tolist() == old["t"].tolist()
    apart = np.sqrt(sum((old[axis] - new[axis]) ** 2 for axis in "xyz"))
    assert (apart <= 0.1 * old["radius"]).all()


def no_worse(old, new):
    """The error does not grow. With several targets, nor do the missed or the false tracks."""
    if "id" in old:
        matched, before = np.isfinite(new["error"]), np.isfinite(old["error"])
        assert matched.sum() - (~matched).sum() >= before.sum() - (~before).sum()
    else:
        assert new["t"].tolist() == old["t"].tolist()
    assert np.nanmean(new["error"] ** 2) <= 1.001 * np.nanmean(old["error"] ** 2)


def test_both_releases_are_here():
    assert {release.name for release in RELEASES} >= {"fdec6f1", "7c278fe"}


@pytest.mark.parametrize(("release", "stored", "rule", "arguments"), RUNS)
def test_a_stored_run_comes_out_again(release, stored, rule, arguments, tmp_path, monkeypatch):
    if not arguments.split()[0].endswith(".csv"):
        pytest.importorskip("rosbags")
    monkeypatch.chdir(release)
    run("filter", *arguments.split(), "-o", tmp_path / "run.csv")
    old, new = table(stored), table(tmp_path / "run.csv")
    assert list(new)[: len(old)] == list(old)
    {"same": same, "no_worse": no_worse}[rule](old, new)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_noise_set_opens_whole(release):
    path = release / "tuned" / "noise.yaml"
    noise = hrdf_ros.read_noise_set(path)
    assert len(noise.mixture.points) == path.read_text().count("- [")
    assert noise.meaning == "step"


@pytest.mark.parametrize("stored", TABLES + BAGS, ids=lambda path: "/".join(path.parts[-2:]))
def test_a_stored_run_can_be_drawn(stored, tmp_path):
    pytest.importorskip("rosbags" if stored.is_dir() else "matplotlib")
    run("plot", stored, "-o", tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
