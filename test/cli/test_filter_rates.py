"""The angular velocity, the lead and the findings of `hrdf filter`."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import hrdf
from hrdf_ros.sphere.geometry import distance, from_angles

RATE, NOISE = 0.1, 0.01
T = np.arange(1, 1201) / 20


@pytest.fixture
def filtered(tmp_path):
    def run(flags, ways=(1.0,)):
        noise = np.random.default_rng(0).normal(0.0, NOISE, (2, len(T)))
        parts = [[T, way * RATE * T + noise[0], noise[1], way * RATE * T, 0.0 * T] for way in ways]
        header = "t,azimuth,elevation,true_azimuth,true_elevation"
        given, written = tmp_path / "in.csv", tmp_path / "run.csv"
        np.savetxt(given, np.hstack(parts).T, "%.9f", ",", header=header, comments="")
        result = CliRunner().invoke(hrdf, f"filter {given} -o {written} {flags}".split())
        assert result.exit_code == 0, result.output
        return np.genfromtxt(written, delimiter=",", names=True), result.output

    return run


@pytest.mark.parametrize("lead", [0.0, 0.5, 0.33])
def test_the_error_is_that_at_the_estimates_own_stamp(filtered, lead):
    table, output = filtered(f"-c auto -p output.lead:={lead}")
    assert table["t"] == pytest.approx(T + lead)
    known = table["t"] <= T[-1]
    assert (np.isnan(table["error"]) == ~known).all()
    points = np.column_stack([table[axis] for axis in "xyz"])
    errors = distance(points, from_angles(RATE * table["t"], 0.0 * T))
    assert table["error"][known] == pytest.approx(errors[known], abs=1e-7)
    assert np.sqrt(np.mean(errors[100:] ** 2)) < 0.6 * NOISE  # The lead alone is 3 to 5 times it.
    assert re.search(rf"^filtered .* {known.sum():,}$", output, re.MULTILINE)
    assert np.median(table["wz"]) == pytest.approx(RATE, rel=0.02)


def test_the_report_says_what_was_found_only_if_it_was_sought(filtered):
    output = filtered("-c auto")[1]
    assert re.search(r"motion: .* deg/s.*/√s \(.* rad/s.*/√s\)", output)
    found = re.search(r"bearing: noise of \S+ deg \((\S+) rad\) per axis, and (\S+)% out", output)
    assert float(found[1]) == pytest.approx(NOISE, rel=0.2)
    assert float(found[2]) < 2.0
    table, output = filtered("-c default")
    assert "Found" not in output
    assert not table["wz"].any()


def test_two_recordings_in_one_file_keep_their_own_truths(filtered):
    table, _ = filtered("-c auto", ways=(1.0, -1.0))
    assert table["true_y"] == pytest.approx(np.sin(RATE * np.hstack([T, -T])), abs=1e-8)
