"""The shared concentration of R&R."""

import numpy as np
import pytest

from benchmarks.examples import bingham
from hrdf_ros import DiracMixture, InputError, VmfMixture, hellinger, reapproximate, reconstruct
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import normalize


def log_likelihood(density, concentration, source):
    other = VmfMixture(density.means, concentration, density.weights, density.symmetric)
    return source.weights @ other.log_pdf(source.points)


@pytest.mark.parametrize(
    ("truth", "published"),
    [
        (bingham(20, 4, 0), {12: 27.0, 50: 52.9, 200: 100.8}),
        (paper_noise(), {10: 19.9, 30: 37.5, 80: 56.4}),
    ],
)
def test_the_papers_concentrations(truth, published):
    source = DiracMixture(truth.sample(20_000))
    densities = [reconstruct(reapproximate(source, size), source) for size in published]
    found = [density.concentration for density in densities]
    assert found == pytest.approx(list(published.values()), rel=0.06)
    squares = [hellinger(truth, density, squared=True) for density in densities]
    assert 0.05 > squares[0] > squares[1] > squares[2] < 0.013


@pytest.mark.parametrize("dimension", [3, 4, 16])
@pytest.mark.parametrize("concentration", [0.5, 30.0, 1e8, 1e20])
@pytest.mark.parametrize("symmetric", [False, True])
def test_no_other_concentration_is_likelier(dimension, concentration, symmetric):
    random = np.random.default_rng(0)
    points = VmfMixture(normalize(np.ones(dimension)), concentration).sample(600)
    source = DiracMixture(points, random.random(600))
    density = reconstruct(
        reapproximate(source, 8), source, symmetric=symmetric, cross_validate=False
    )
    best = log_likelihood(density, density.concentration, source)
    for factor in (0.0, 0.01, 0.5, 0.999, 1.001, 2.0, 100.0):
        assert log_likelihood(density, factor * density.concentration, source) <= best + 1e-12


@pytest.mark.parametrize("size", [15, 60, 150, 270, 299])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_width_suits_fresh_samples_however_many_kernels_there_are(size, symmetric):
    truth = VmfMixture(np.eye(4)[:2], 80.0, symmetric=True) if symmetric else paper_noise()
    source, fresh = truth.sample(300, 11), DiracMixture(truth.sample(3000, 12))
    density = reconstruct(
        reapproximate(source, size, symmetric=symmetric), source, symmetric=symmetric
    )
    scores = [
        log_likelihood(density, factor * density.concentration, fresh)
        for factor in (1.0, 0.25, 0.5, 0.7, 1.4, 2.0, 4.0)
    ]
    assert scores[0] > max(scores) - 0.05


def test_the_fine_length_reaches_the_papers_distance_with_few_points():
    truth = paper_noise()
    source = truth.sample(20_000)
    usual, fine = (
        hellinger(truth, reconstruct(reapproximate(source, 10, length=each), source), squared=True)
        for each in (None, "fine")
    )
    assert usual > 0.028 > fine == pytest.approx(0.021, abs=0.0015)


@pytest.mark.parametrize("concentration", [8.0, 1e10])
def test_it_recovers_the_concentration_of_a_mixture(concentration):
    truth = VmfMixture(np.eye(4), concentration, [1, 2, 3, 0], symmetric=True)
    target = DiracMixture(truth.means, truth.weights)
    density = reconstruct(target, truth.sample(20_000), symmetric=True)
    assert density.concentration == pytest.approx(concentration, rel=0.03)
    assert hellinger(truth, density) < 0.02


def test_a_source_that_shuns_the_target_gives_the_uniform_density():
    density = reconstruct([0, 0, 1], VmfMixture([0, 0, -1], 3.0).sample(100))
    assert density.concentration == 0.0


@pytest.mark.parametrize("size", [200, 450])
def test_a_source_on_the_target_gets_a_useful_width(size):
    truth = VmfMixture([0, 0, 1], 50.0)
    source = truth.sample(200)
    assert hellinger(truth, reconstruct(reapproximate(source, size), source)) < 0.2


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_single_point_stays_a_point(symmetric):
    point = normalize([1, 2, 3])
    density = reconstruct(point, [point] * 3, symmetric=symmetric)
    assert density.concentration == 1e24
    assert np.isfinite(density.pdf([point, [1, 0, 0]])).all()


def test_the_dimensions_must_agree():
    with pytest.raises(InputError, match="dimensions differ: 3 and 4"):
        reconstruct(np.eye(3), np.eye(4))
