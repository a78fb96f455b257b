"""Densities: the von Mises-Fisher mixture, the examples' distributions, the Hellinger distance."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from benchmarks.examples import bingham, bingham_mixture, equal_area_grid
from hrdf_ros import InputError, VmfMixture, hellinger
from hrdf_ros.sphere.bessel import vmf_moments
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import normalize

UP = [0.0, 0.0, 1.0]


@pytest.mark.parametrize("dimension", [3, 4, 5, 16, 100])
@pytest.mark.parametrize("concentration", [0.01, 1.0, 30.0, 31.5, 80.0, 2400.0, 2500.0, 1e5])
def test_moments_agree_with_scipys_bessel_functions(dimension, concentration):
    order = dimension / 2 - 1
    scaled = special.ive(order, concentration)
    ratio = special.ive(order + 1, concentration) / scaled
    log_peak = order * math.log(concentration) - (order + 1) * math.log(2 * math.pi)
    moments = vmf_moments(dimension, concentration)
    assert moments.log_peak == pytest.approx(log_peak - math.log(scaled), abs=1e-9)
    assert moments.gap == pytest.approx(1 - ratio, rel=1e-9)
    variance = 1 - ratio**2 - (dimension - 1) * ratio / concentration
    assert moments.variance == pytest.approx(variance, rel=1e-4, abs=0)


@pytest.mark.parametrize("concentration", [1e8, 1e16, 1e24])
def test_a_narrow_kernel_is_a_gaussian(concentration):
    peak = math.log(concentration / (2 * math.pi))
    point = [2 / math.sqrt(concentration), 0.0, math.sqrt(1 - 4 / concentration)]
    density = VmfMixture(UP, concentration)
    assert_allclose(density.log_pdf([UP, point]), [peak, peak - 2], atol=1e-6)
    assert density.log_pdf([0, 0, -1]) == pytest.approx(peak - 2 * concentration)


@pytest.mark.parametrize(
    ("density", "dimension"),
    [
        (VmfMixture(UP, 0.0), 3),
        (VmfMixture(np.eye(3), 40.0, [1, 3, 0]), 3),
        (VmfMixture(np.eye(4)[:2], 6.0, [1, 3], symmetric=True), 4),
        (paper_noise(), 3),
        (bingham(20, 4, 0), 3),
        (bingham_mixture(), 4),
    ],
)
def test_the_density_integrates_to_one_and_the_samples_follow_it(density, dimension):
    grid = equal_area_grid(dimension, 20_000)
    masses = density.pdf(grid) * {3: 4 * math.pi, 4: 2 * math.pi**2}[dimension] / len(grid)
    samples = density.sample(40_000, 0)
    assert masses.sum() == pytest.approx(1.0, abs=2e-3)
    assert_allclose(samples.mean(axis=0), masses @ grid, atol=0.015)
    assert_allclose(samples.T @ samples / len(samples), masses * grid.T @ grid, atol=0.01)


@pytest.mark.parametrize("concentration", [1e-3, 2.0, 500.0, 1e18])
def test_samples_have_the_exact_distribution_of_gaps(concentration):
    gaps = 0.5 * ((VmfMixture(UP, concentration).sample(5000) - UP) ** 2).sum(axis=1)
    shares = np.expm1(-concentration * gaps) / np.expm1(-2 * concentration)
    assert stats.kstest(shares, "uniform").pvalue > 0.001


def test_samples_repeat_and_shapes_carry_over():
    density = VmfMixture(UP, 3.0)
    assert_array_equal(density.sample(5, 7), density.sample(5, 7))
    assert not np.array_equal(density.sample(5, 7), density.sample(5, 8))
    assert density.sample(0).shape == (0, 3)
    for shape in [(), (0,), (2, 5)]:
        assert np.shape(density.pdf(np.broadcast_to(UP, (*shape, 3)))) == shape


@pytest.mark.parametrize(("dimension", "concentration"), [(3, 5.0), (4, 1e8), (300, 1e5)])
def test_hellinger_agrees_with_the_closed_form(dimension, concentration):
    axes = np.eye(dimension)
    means = normalize([axes[0], axes[0] + axes[1] / math.sqrt(concentration)])
    # The root of a product of two kernels is a kernel, whose concentration is a little lower.
    quarter = ((means[0] - means[1]) ** 2).sum() / 4
    drop = concentration * quarter / (1 + math.sqrt(1 - quarter))
    peaks = [vmf_moments(dimension, concentration - less).log_peak for less in (0.0, drop)]
    square = 1 - math.exp(peaks[0] - peaks[1] - drop)
    a, b = (VmfMixture(mean, concentration) for mean in means)
    assert hellinger(a, b, squared=True, samples=5000) == pytest.approx(square, rel=0.05)
    assert hellinger(a, b, samples=5000) == pytest.approx(math.sqrt(square), rel=0.03)


@pytest.mark.skipif(not hasattr(stats, "vonmises_fisher"), reason="it came with SciPy 1.11")
def test_hellinger_takes_scipys_distributions():
    theirs, wider = stats.vonmises_fisher(UP, 20.0), VmfMixture(UP, 5.0)
    assert hellinger(theirs, VmfMixture(UP, 20.0), samples=500) < 1e-6
    expected = hellinger(VmfMixture(UP, 20.0), wider)
    assert hellinger(wider, theirs) == pytest.approx(expected, rel=0.03)


def test_a_generator_gives_fresh_samples_on_each_call():
    density, random = VmfMixture(UP, 3.0), np.random.default_rng(7)
    assert_array_equal(density.sample(5, random), density.sample(5, 7))
    assert not np.array_equal(density.sample(5, random), density.sample(5, 7))


def test_hellinger_runs_from_equal_to_disjoint():
    assert hellinger(paper_noise(), paper_noise(), samples=100) == 0.0
    assert hellinger(VmfMixture(UP, 1e6), VmfMixture([1, 0, 0], 1e6), samples=100) == 1.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VmfMixture(UP, -1), "concentration: -1"),
        (lambda: VmfMixture(UP, np.inf), "concentration: inf"),
        (lambda: VmfMixture(UP, 1).pdf([1, 0, 0, 0]), r"not \(..., 3\)"),
        (lambda: VmfMixture(UP, 1).pdf([0, 0, 2]), "row 0 has length 2"),
        (lambda: VmfMixture(UP, 1).sample(-1), "count: -1"),
        (lambda: VmfMixture(UP, 1).sample(1, -1), "seed: -1"),
        (lambda: hellinger(VmfMixture(UP, 1), np.eye(3)), "b: a ndarray is no density"),
        (lambda: hellinger(VmfMixture(UP, 1), VmfMixture(np.eye(4), 1)), "dimensions differ"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
