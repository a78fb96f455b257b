"""Small seeded versions of the accuracy benchmark."""

import math

import numpy as np
import pytest

from benchmarks.accuracy import crossing_errors, jump_trial, mirror_trial, trial
from benchmarks.scenarios import Attitude, Paper, Walk, jitter
from hrdf_ros import Hrdf, Likelihood, RandomWalk
from hrdf_ros.sphere.geometry import distance


def scores(scenario, runs, particles=0):
    """The RMSE of the HRDF, the reference and the measurement, and the coverage."""
    *squares, coverage = np.mean([trial(scenario, particles, seed) for seed in range(runs)], axis=0)
    return *np.sqrt(squares), coverage


def test_the_papers_scenario_is_within_a_percent_of_a_large_particle_filter():
    # The PF's estimate is the posterior mean, so the two squared errors differ on average by the
    # square of the gap between the estimates, which a few runs measure well.
    scenario, gaps, errors, covered = Paper(), [], [], []
    for seed in range(50):
        run = scenario.simulate(seed)
        estimates, reference = scenario.track(run), scenario.reference(run, 50_000, seed)
        for estimate, point, truth in zip(estimates, reference, run.truth, strict=True):
            gaps.append(distance(estimate.point, point) ** 2)
            errors.append(distance(point, truth) ** 2)
            covered.append(distance(estimate.point, truth) <= estimate.radius)
    assert math.sqrt(1.0 + np.mean(gaps) / np.mean(errors)) <= 1.01
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("stddev", [0.01, 0.001])
def test_a_precise_sensor_is_never_made_worse(stddev):
    ours, _, raw, coverage = scores(Paper(stddev), 40, 100)
    assert ours <= 1.02 * raw
    assert 0.93 <= coverage <= 0.97


@pytest.mark.parametrize(
    ("step", "stddev"), [(1e-6, 1e-4), (1e-4, 1e-4), (0.01, 1e-4), (0.001, 0.1), (0.3, 0.1)]
)
def test_a_random_walk_is_tracked_as_by_a_kalman_filter(step, stddev):
    ours, kalman, _, coverage = scores(Walk(step, stddev, steps=1000), 2)
    assert ours <= 1.005 * kalman
    if step >= stddev:  # A slow target's errors are too alike for a short run to tell.
        assert 0.93 <= coverage <= 0.97


@pytest.mark.parametrize("scenario", [Paper(outliers=0.1), Walk(0.02, 0.05, 0.1, 40)])
def test_outliers_cost_no_more_than_they_cost_a_particle_filter(scenario):
    ours, particles, raw, _ = scores(scenario, 20, 10_000)
    assert ours <= 1.05 * particles < 0.5 * raw


def test_an_orientation_converges_from_an_unknown_start():
    ours, particles, _, _ = scores(Attitude(), 6, 20_000)
    assert ours <= 1.05 * particles < 0.12


def test_the_seam_and_the_pole_are_like_the_equator():
    equator, seam, pole = crossing_errors(0)
    assert seam == pytest.approx(equator, rel=2e-3)
    assert pole == pytest.approx(equator, rel=2e-3)


def test_a_mirror_image_is_kept_until_the_motion_decides():
    both, ours, particles = np.mean([mirror_trial(5000, seed) for seed in range(60)], axis=0)
    assert both == 1.0
    assert ours >= particles - 0.02 > 0.7


def test_a_target_that_jumps_is_found_again():
    delays = [jump_trial(Walk(0.01, 0.05, 0.1, 60), seed) for seed in range(20)]
    assert 1 < min(delays) <= max(delays) <= 10


@pytest.mark.parametrize(("noise_size", "least", "most"), [(30, 1.1, 1.3), (300, 0.98, 1.06)])
def test_algorithm_1_nears_the_adaptive_update_as_the_noise_set_grows(noise_size, least, most):
    scenario, squares = Paper(), []
    for run in map(scenario.simulate, range(30)):
        tracks = scenario.track(run, noise_size, update="reweight"), scenario.track(run)
        squares.append([distance([e.point for e in track], run.truth) ** 2 for track in tracks])
    reweight, adaptive = np.sqrt(np.mean(squares, axis=(0, 2)))
    assert least < reweight / adaptive < most


def test_a_million_steps_end_finite_of_unit_length_and_calibrated():
    random, count, step, stddev = np.random.default_rng(0), 1_000_000, 0.02, 0.05
    truth, (x, y, z) = [], (1.0, 0.0, 0.0)
    for a, b, c in (step * random.standard_normal((count, 3))).tolist():
        kept = 1.0 - (a * x + b * y + c * z)
        x, y, z = kept * x + a, kept * y + b, kept * z + c
        length = math.hypot(x, y, z)
        x, y, z = x / length, y / length, z / length
        truth.append((x, y, z))
    hrdf, motion, covered = Hrdf(), RandomWalk(step), []
    for index, vector in enumerate(jitter(np.array(truth), stddev, random).tolist()):
        hrdf.predict(motion)
        hrdf.update(Likelihood.direction(vector, stddev))
        if index >= 0.9 * count and index % 10 == 9:
            covered.append(distance(hrdf.estimate.point, truth[index]) <= hrdf.estimate.radius)
    assert np.linalg.norm(hrdf.estimate.point) == pytest.approx(1.0, abs=1e-14)
    assert np.isfinite(hrdf.estimate.covariance).all()
    assert np.mean(covered) == pytest.approx(0.95, abs=0.01)
