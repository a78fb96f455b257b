"""Errors, and the truth at an estimate's stamp."""

import math

import numpy as np
import pytest

from hrdf_ros.evaluation.records import Record, Truth
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.run_table import angles_between
from hrdf_ros.evaluation.scoring import Errors
from hrdf_ros.evaluation.truth import TruthWindow
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sensors.measurement import Measurement


@pytest.mark.parametrize("scale", [0.0, 1e-16, 1e-6, 0.3])
@pytest.mark.parametrize("count", [1, 2, 5000])
def test_errors_agree_with_numpy(scale, count):
    angles, errors = np.random.default_rng(0).rayleigh(scale, count), Errors()
    errors.add(angles[0])
    errors.add([*angles[1:], math.nan])
    assert errors.rmse == pytest.approx(math.sqrt(np.mean(angles**2)))
    for percent in (50, 95):
        expected = np.percentile(angles, percent)
        assert errors.percentile(percent) == pytest.approx(expected, rel=3e-4, abs=0.0)


def test_equal_errors_have_one_median_and_rmse():
    errors = Errors()
    for _ in range(4):
        errors.add(0.25)
    assert errors.percentile(50) == errors.rmse == 0.25


def angle_between(a, b, symmetric=False):
    return angles_between(np.array([a]), np.array([b]), symmetric)[0]


def test_the_angle_minds_what_counts_as_the_same():
    assert angle_between((1, 0, 0), (-1, 0, 0)) == pytest.approx(math.pi)
    assert angle_between((1, 0, 0), (-1, 0, 0), symmetric=True) == 0.0
    assert angle_between((0, 0, 0, 1), (0, 0, -math.sin(0.2), -math.cos(0.2))) == pytest.approx(0.4)


def matched(truths, stamps, symmetric=False):
    times, points = map(np.array, zip(*truths, strict=True))
    window = TruthWindow(points.shape[1], symmetric)
    window.add(times, points)
    found = zip(stamps, window.at(np.array(stamps)).tolist(), strict=True)
    return {stamp: None if math.isnan(point[0]) else tuple(point) for stamp, point in found}


def test_truth_is_interpolated_but_not_across_a_gap_or_past_its_ends():
    truths = [(t, (math.cos(t / 1e3), math.sin(t / 1e3), 0.0)) for t in (10, 20, 30, 40, 500, 510)]
    found = matched(truths, [5, 20, 25, 100, 600])
    assert found[20] == truths[1][1]
    assert found[25] == pytest.approx((math.cos(0.025), math.sin(0.025), 0.0))
    assert found[5] is found[100] is found[600] is None


def test_a_quaternions_sign_does_not_spoil_the_interpolation():
    truths = [(0, (0.0, 0.0, 0.0, 1.0)), (10, (0.0, 0.0, -math.sin(0.2), -math.cos(0.2)))]
    assert matched(truths, [5], True)[5] == pytest.approx((0, 0, math.sin(0.1), math.cos(0.1)))


def test_items_do_not_wait_for_ever():
    assert 15_000 <= TruthWindow(3, False).settled(np.arange(20_000)) < 20_000


def test_a_recording_that_loops_is_scored_against_each_passs_own_truth():
    def one_pass(azimuth):
        for stamp in range(10**9, 5 * 10**9, 10**8):
            yield Record(stamp, None, Truth(stamp, (math.cos(azimuth), math.sin(azimuth), 0.0)))
            yield Record(stamp, Measurement("bearing", stamp, angles=(azimuth, 0.0)))

    replay = Replay(Setup(load_config()))
    errors = np.concatenate([each.error for each in replay.blocks([*one_pass(0), *one_pass(1)])])
    assert len(errors) == 80 and errors.max() < 1e-6
