"""Whole spectra as measurements: their grid, their gain and their pauses."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from benchmarks import spectra
from benchmarks.spectra import CELLS, SparseArray, tracked
from hrdf_ros import InputError, Tracker
from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sphere.geometry import distance, from_angles

TALKER, FAN = from_angles(0.7, 0.2), from_angles(-2.0, -0.4)


def beam(direction, height=1.0, seed=0, cells=CELLS):
    """A lobe of about 10 degrees on a rippled floor."""
    rng = np.random.default_rng(seed)
    seen = direction + rng.normal(0, 0.01, 3)
    lobe = np.exp(30 * (cells @ seen / np.linalg.norm(seen) - 1))
    return height * lobe + 0.02 * np.sin(cells @ rng.normal(0, 4, 3))


def scene(*stretches):
    """Frames at 5 Hz, from the count, direction and height of each stretch."""
    frames = [(where, height) for count, where, height in stretches for _ in range(count)]
    values = np.array([beam(*frame, seed) for seed, frame in enumerate(frames)])
    return 0.2 * np.arange(len(values)), values


def test_a_pause_with_a_lasting_noise_source_counts_for_nothing():
    run = tracked(*scene((20, TALKER, 1), (50, FAN, 0.3), (5, TALKER, 1)))
    assert distance(run.points, TALKER).max() < 0.1 and len(run) == 75
    assert np.all(np.diff(run.radius[22:70]) > 0) and run.radius[-1] < run.radius[69]


def test_a_start_in_a_pause_is_left_for_the_source():
    run = tracked(*scene((30, FAN, 0.3), (12, TALKER, 1), (15, FAN, 0.3)))
    assert distance(run.points[36:], TALKER).max() < 0.15


def test_a_source_that_fades_on_its_track_is_still_followed():
    path = from_angles(0.7 + 0.02 * np.arange(50), 0.2)
    run = tracked(*scene(*((1, each, 1 if k < 20 else 0.3) for k, each in enumerate(path))))
    assert distance(run.points[-1], path[-1]) < 0.05 and run.radius[-1] < 0.2


def test_the_scale_and_the_zero_of_the_values_do_not_matter():
    times, values = scene((8, TALKER, 1), (4, FAN, 0.3))
    plain, other = tracked(times, values), tracked(times, 4e6 * values - 3e7)
    assert np.allclose(plain.points, other.points, atol=1e-4)
    assert np.allclose(plain.radius, other.radius, rtol=1e-3)


def test_cells_that_are_masked_by_a_huge_value_make_no_peak():
    times, values = scene((8, TALKER, 1))
    values[:, 1000:1003] = -1e9
    assert distance(tracked(times, values).points[-1], TALKER) < 0.05


def test_maps_with_a_row_for_each_azimuth_are_refused(tmp_path):
    times, values = scene((4, TALKER, 1))
    maps = values.reshape(4, 37, 73)
    assert distance(tracked(times, maps).points[-1], TALKER) < 0.05
    for turned in ((times, maps.transpose(0, 2, 1)), (times[0], maps[0].T)):
        with pytest.raises(InputError, match="transpose each map"):
            tracked(*turned)
    np.savez(path := tmp_path / "in.npz", t=times, values=maps.transpose(0, 2, 1))
    result = CliRunner().invoke(hrdf, ["filter", str(path), "-c", "spectrum", "-o", "-"])
    assert result.exit_code == 1 and "transpose each map" in result.output


def test_the_gain_of_a_sparse_array_is_found():
    array = SparseArray(-6, 1, 120)
    run = tracked(array.times, array.spectra(CELLS))
    gain = float(run.found[-1].removeprefix("bearing: a gain of "))
    errors = distance(run.points, array.truth)[40:]
    assert 0.6 < gain / array.gain < 1.6 and np.sqrt(np.mean(errors**2)) < 0.1


def test_a_gain_that_is_set_makes_the_values_log_likelihoods():
    parameters = {"bearing.gain": 4.0, "bearing.outlier_probability": 0, "bearing.slow_stddev": 0}
    tracker = Tracker("spectrum", {**parameters, "initial.point": TALKER, "initial.stddev": 0.1})
    # Prior and likelihood both have a deviation of 0.1, so the posterior lies half way.
    estimate = tracker.update(0.0, values=25.0 * CELLS @ from_angles(0.7, 0.3))
    assert estimate.elevation == pytest.approx(0.25, abs=0.005)
    assert estimate.radius == pytest.approx(2.45 * 0.1 / math.sqrt(2), rel=0.1)


def test_a_grid_follows_the_sensors_conventions_and_mounting():
    rpy, azimuths, polars = [0.4, 0.1, -1.0], np.arange(0, 360, 6), np.arange(0, 121, 6)
    cells = from_angles(*np.radians(np.meshgrid(-azimuths, 90 - polars))).reshape(-1, 3)
    own = {"grid": [0, 354, 60, 0, 120, 21], "mounting_rpy": rpy}
    own |= dict.fromkeys(("degrees", "clockwise", "polar"), True)
    values = np.array([beam(TALKER, 1, seed, cells) for seed in range(10)])
    run = tracked(np.arange(10), values.reshape(10, 21, 60), {"bearing": own})
    assert distance(run.points[-1], Rotation.from_euler("xyz", rpy).apply(TALKER)) < 0.03
    assert run.radius[-1] < 0.15


def test_a_ring_of_azimuths_leaves_the_elevation_open():
    cells = from_angles(np.linspace(-3.1416, 3.1416, 73), 0.0)
    values = [beam(from_angles(3.1, 0.0), 1, seed, cells) for seed in range(10)]
    run = tracked(np.arange(10), np.array(values), {"bearing.grid": [-3.1416, 3.1416, 73]})
    assert run.azimuth[-1] == pytest.approx(3.1, abs=0.03) and run.radius.min() >= math.pi / 2


@pytest.mark.parametrize("fill", [np.nan, -np.inf, np.inf, 1e200])
def test_an_unusable_spectrum_leaves_the_belief(fill):
    ours, theirs = trackers = Tracker("spectrum"), Tracker("spectrum")
    for tracker in trackers:
        tracker.update(0.0, values=beam(TALKER))
    with pytest.warns(UserWarning, match="not_finite"):
        ours.update(0.1, values=np.full(len(CELLS), fill))
    with pytest.raises(InputError, match=r"a row has 5, but bearing takes 2701; see bearing\.grid"):
        ours.update(0.1, values=np.ones(5))
    holed = np.where(CELLS[:, 2] < -0.5, np.nan, beam(TALKER, seed=1))
    assert np.array_equal(*(each.update(0.2, values=holed).point for each in trackers))
    assert theirs.counts["bearing"].fused == 2


def test_a_flat_spectrum_only_moves_time_on():
    times, values = scene((6, TALKER, 1))
    values[[0, 5]] = 0.0
    run = tracked(times, values)
    assert run.t[0] == times[1] and run.radius[-1] > run.radius[-2]


@pytest.mark.parametrize(
    ("grid", "text"),
    [
        ([], "needs the first, last and count"),
        ([0, 6, 2.5], "whole count"),
        ([1, 1, 10], "are the same"),
        ([0, 355, 72], "bearing.degrees"),
        ([0, 6, 72, 0, 3.14, 37], "bearing.polar"),
        ([0, 6, 1e4, 0, 1, 1e4], "cells"),
    ],
)
def test_a_bad_grid_is_refused(grid, text):
    with pytest.raises(InputError, match=f"bearing.grid: .*{text}"):
        load_config(None, {"bearing.type": "spectrum", "bearing.grid": grid})


def test_tables_arrays_and_bags_give_the_same_track(tmp_path):
    pytest.importorskip("rosbags")
    times, values = scene((4, TALKER, 1))
    table, arrays, bag, out = (tmp_path / name for name in ("s.csv", "s.npz", "bag", "out.csv"))
    header = ",".join(["t", *(f"value_{k}" for k in range(len(CELLS)))])
    np.savetxt(table, np.c_[times + 1, values], "%.17g", ",", header=header)
    np.savez(arrays, t=times + 1, values=values.reshape(4, 37, 73))
    assert "--config spectrum" in CliRunner().invoke(hrdf, ["filter", str(arrays)]).output
    for source, target in (arrays, bag), (table, out), (arrays, out), (bag, out):
        result = CliRunner().invoke(hrdf, ["filter", f"{source}", "-cspectrum", f"-o{target}"])
        assert result.exit_code == 0, result.output
        if target == out:
            points = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(1, 2, 3))
            assert np.array_equal(points, tracked(times + 1, values).points)


def test_real_talkers_are_followed_better_than_by_the_highest_peak(shared_data):
    runs = [spectra.talker(shared_data, name) for name in spectra.HELD_OUT]
    peak, error, radius = np.hstack(runs)
    assert np.mean(error**2) < np.mean(peak**2) and np.mean(error < radius) >= 0.9
