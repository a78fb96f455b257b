"""Under `auto`, the radius holds though the errors are not white: a part of that benchmark."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import paths
from benchmarks.errors import CASES, Case, scores, simulated
from benchmarks.tuned import rmse
from hrdf_ros import track
from hrdf_ros.sphere.geometry import distance, from_angles, normalize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FOUND = {
    "whole degrees": "rounded to about 1 deg",
    "quaternions to two places": "rounded",
    "held for 5 rows": "80% of the rows repeat",
    "held for 2.7, swinging": "of the rows repeat",
    "lasting, 0.9": "that lasts",
    "lasting, 0.6": "that lasts",
    "bursts of 3": "uneven stamps",
    "jitter of 0.2": "uneven stamps",
    "front and back": "% echoes",
    "an echo at 10°": "% echoes",
}


def found(case, seed=0):
    t, values, _ = simulated(case, seed)
    return track(t, **values).found[-1]


@pytest.mark.parametrize("name", FOUND)
def test_it_is_covered_and_named_and_no_worse_than_the_readings(name):
    for smooth, seeds in ((False, range(4)), (True, range(2))):
        coverage, error, radius = scores(partial(simulated, CASES[name]), seeds, smooth)
        assert (coverage >= 0.9, error <= 1.0, radius < 3.0) == (True, True, True)
    assert FOUND[name] in found(CASES[name])


@pytest.mark.parametrize("path", ["still", "drift", "swing", "smooth", "stop and go"])
@pytest.mark.parametrize("form", ["angles", "quaternions"])
def test_white_noise_is_taken_for_nothing_else(path, form):
    assert found(Case(path, form=form, white=0.01, outliers=0.05)).endswith("outliers")


def test_repeats_count_as_the_readings_alone_do():
    t, values, truth = simulated(CASES["held for 5 rows"], 0)
    held, alone = (track(t[::n], **{k: v[::n] for k, v in values.items()}) for n in (1, 5))
    assert rmse(held.points[100::5], truth[100::5]) < 1.2 * rmse(alone.points[20:], truth[100::5])
    assert np.median(held.radius) == pytest.approx(np.median(alone.radius), rel=0.2)


def test_a_held_sensor_that_comes_to_rest_is_believed():
    t = np.arange(1, 601) / 50
    azimuth = np.random.default_rng(0).normal(t[::3], 1e-3).repeat(3)
    azimuth[300:] = azimuth[299]
    assert np.abs(track(t, azimuth, 0.0 * t).azimuth[340:] % math.tau - azimuth[-1]).max() < 0.01


def test_a_target_that_moves_to_where_its_echo_was_is_followed():
    t, values, _ = simulated(CASES["front and back"], 1)
    values["azimuth"][600:] = np.random.default_rng(0).normal(2.0, 0.02, 600)
    assert np.abs(track(t, **values).azimuth[630:] - 2.0).max() < 0.05


@pytest.mark.parametrize("spacing", ["random", "jittered"])
def test_uneven_stamps_that_are_true_are_kept(spacing):
    random = np.random.default_rng(0)
    even = (np.arange(1, 801) + random.uniform(-0.4, 0.4, 800)) / 20
    t = even if spacing == "jittered" else np.cumsum(random.exponential(0.05, 800))
    truth = from_angles(np.sin(t), 0.2 + 0.0 * t)
    run = track(t, vectors=(seen := normalize(random.normal(truth, 0.003))))
    assert "stamps" not in run.found[-1]
    assert rmse(run.points, truth) < 0.9 * rmse(seen, truth)


def test_a_target_with_the_front_and_back_of_an_azimuth_alone_stays_in_front():
    t, values, _ = simulated(CASES["front and back"], 1)
    front = np.median(values["azimuth"][np.abs(values["azimuth"]) < 1.5])
    run = track(t, **values, parameters={"bearing.azimuth_only": True})
    assert np.abs(run.azimuth[60:] - front).max() < 0.1


def test_rows_out_of_order_are_smoothed_as_the_sorted_ones():
    path = paths.simulated("fast smooth", 0.01, 20.0, 0.0, 0, count=500)
    order = np.argsort(path.t + np.random.default_rng(0).uniform(0.0, 0.3, 500))
    late, own = (track(path.t[k], vectors=path.measured[k], smooth=True) for k in (order, ...))
    rows = np.searchsorted(own.stamps, late.stamps)
    assert distance(late.points, own.points[rows]).max() < 1e-6


def test_the_signs_of_an_axis_with_a_slow_error_do_not_matter_to_the_smoother():
    t, random = np.arange(1, 501) / 20, np.random.default_rng(0)
    slow = lfilter([0.007], [1.0, -0.975], random.normal(size=(500, 3)), axis=0)
    seen = random.normal(from_angles(0.1 * t, 0.3 + 0.0 * t) + slow, 0.01)
    errors = {"bearing.stddev": 0.01, "bearing.slow_stddev": 0.03, "bearing.slow_time": 2.0}
    parameters = {"state": "axis", "motion.model": "auto", **errors}
    # The two filters start from opposite ends.
    signs = np.array([1.0, *random.choice([-1.0, 1.0], 498), -1.0])[:, None]
    own, flipped = (
        track(t, vectors=each, parameters=parameters, smooth=True) for each in (seen, seen * signs)
    )
    assert distance(own.points, flipped.points).max() < 1e-6
