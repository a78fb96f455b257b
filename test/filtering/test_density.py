"""The posterior as a distribution, and the priors that a filter can start from."""

import math

import numpy as np
import pytest

from hrdf_ros import DiracMixture, Hrdf, InputError, Likelihood, Tracker, VmfMixture
from hrdf_ros.filtering.rules import lattice
from hrdf_ros.sphere.geometry import distance, normalize

X, Y, Z = np.eye(3)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("dimension", [3, 4])
@pytest.mark.parametrize("concentration", [0.5, 40.0])
def test_the_density_integrates_to_one_and_the_samples_follow_it(
    dimension, symmetric, concentration
):
    prior = VmfMixture(np.eye(dimension)[:2], concentration, [0.3, 0.7])
    density, grid = Hrdf(prior, symmetric=symmetric).density, lattice(dimension, 30_000)
    weights = density.pdf(grid) * (4.0 * math.pi, 2.0 * math.pi**2)[dimension - 3] / len(grid)
    assert weights.sum() == pytest.approx(1.0, abs=0.01)
    drawn = density.sample(20_000)
    for power in (1, 2):
        assert (drawn**power).mean(axis=0) == pytest.approx(weights @ grid**power, abs=0.02)


def test_a_seed_repeats_and_a_generator_goes_on():
    density, random = Hrdf(VmfMixture(X, 50.0)).density, np.random.default_rng(0)
    assert density.sample(3).tolist() == density.sample(3).tolist() != density.sample(3, 1).tolist()
    assert density.sample(3, random).tolist() != density.sample(3, random).tolist()
    assert density.log_pdf(np.tile(-X, (2, 5, 1))).shape == (2, 5)
    assert np.isfinite(Hrdf(VmfMixture(X, 1e8)).density.log_pdf(Y))
    with pytest.raises(InputError, match="points"):
        density.pdf([1.0, 0.0])


@pytest.mark.parametrize("prior", [VmfMixture(np.eye(3), 1e4), DiracMixture(np.eye(3))])
def test_three_peaks_are_three_modes(prior):
    hrdf = Hrdf(prior)
    modes = hrdf.density.modes
    assert hrdf.estimate.modes == 3
    assert sum(mode.point for mode in modes) == pytest.approx(1.0)
    assert [mode.probability for mode in modes] == pytest.approx([1 / 3] * 3)
    assert max(mode.radius for mode in modes) < 0.03


def test_a_symmetric_prior_keeps_both_ends():
    density = Hrdf(VmfMixture(X, 100.0, symmetric=True)).density
    assert density.pdf([X, -X]) == pytest.approx(100.0 / (4.0 * math.pi), rel=0.02)


def test_a_priors_uniform_floor_is_kept():
    peak = VmfMixture(X, 400.0).sample(1600, 0)
    hrdf = Hrdf(DiracMixture(np.vstack([peak, lattice(3, 400)])))
    assert hrdf.estimate.probability == pytest.approx(0.8, abs=0.05)
    assert hrdf.density.pdf(X) == pytest.approx(0.8 * 400.0 / math.tau, rel=0.2)
    hrdf.update(Likelihood.direction(-Y, 0.02))
    assert distance(hrdf.estimate.point, -Y) < 0.01


def test_the_points_of_a_posterior_start_a_filter_with_one_mode_again():
    first = Hrdf(VmfMixture(normalize([1.0, 2.0, 3.0]), 400.0), size=30)
    second = Hrdf(first.posterior)
    assert second.estimate.modes == 1
    assert second.estimate.radius == pytest.approx(first.estimate.radius, rel=0.15)


def test_a_tracker_shows_both_images_of_a_mirror():
    tracker = Tracker(parameters={"bearing.mirror_normal": [0.0, 0.0, 1.0], "bearing.stddev": 0.02})
    assert tracker.density is None
    for step in range(5):
        tracker.update(0.1 * step, 0.3, 0.5 + 0.001 * step)
    first, second = tracker.density.modes
    assert first.point == pytest.approx(second.point * [1, 1, -1], abs=1e-3)
    assert tracker.density.pdf(first.point) > 100.0 > 1e-3 > tracker.density.pdf(Z)
