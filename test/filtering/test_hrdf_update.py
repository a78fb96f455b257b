"""One update, against Bayes' rule summed over a fine grid or worked out by hand."""

import math

import numpy as np
import pytest

from hrdf_ros import DiracMixture, Hrdf, Likelihood, NormalizedSum, RandomWalk, VmfMixture
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import distance, from_angles, normalize, to_angles

UP = (0.0, 0.0, 1.0)
TILTED = quaternion.to_matrix(quaternion.from_rotation_vector([0.3, -0.2, 0.5]))


@pytest.fixture(scope="module")
def grid():
    """Equal areas of the sphere."""
    index = np.arange(400_000) + 0.5
    return from_angles(index * math.pi * (3.0 - math.sqrt(5.0)), np.arcsin(index / 200_000 - 1.0))


def at(point, stddev, **options):
    hrdf = Hrdf(dimension=len(point), **options)
    hrdf.reset(point, stddev)
    return hrdf


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    ("angles", "likelihood"),
    [
        ((0.3, 0.2), Likelihood.direction(from_angles(0.5, 0.1), 0.03)),
        ((0.3, 0.2), Likelihood.direction(from_angles(1.5, -0.4), 0.8)),
        ((3.1, 0.0), Likelihood.angles(-3.05, 0.1, (0.05, 0.1))),
        ((0.0, 0.5), Likelihood.angles(0.1, 0.7, [[0.01, 0.008], [0.008, 0.01]])),
        ((0.0, 1.45), Likelihood.angles(2.0, 1.5, 0.1)),
        ((0.0, 1.45), Likelihood.angles(1.0, 1.65, 0.1)),
        ((1.0, -1.4), Likelihood.angles(0.0, -0.5 * math.pi, 0.1)),
        ((0.0, 0.4), Likelihood.angles(0.2, None, 0.05)),
        ((0.6, 0.2), Likelihood.angles(0.1, 0.1, 0.05, TILTED)),
        ((0.0, 0.0), Likelihood.direction(from_angles(0.45, 0.0), 0.1, outlier_probability=0.3)),
        ((0.0, 0.05), Likelihood.direction(from_angles(0.1, 0.06), 0.08, mirror=UP)),
    ],
)
def test_the_posterior_and_the_evidence_are_those_of_a_grid(grid, angles, likelihood, as_function):
    mean = from_angles(*angles)
    hrdf = at(mean, 0.15)
    prior = VmfMixture(mean, 2.0 / hrdf.estimate.covariance.trace())
    weights = prior.pdf(grid) * np.exp(likelihood(grid))
    evidence = 4.0 * math.pi * weights.mean()
    point = normalize(weights @ grid)
    spread = weights @ ((grid - point) ** 2).sum(axis=1) / weights.sum()

    log_evidence = hrdf.update((lambda states: likelihood(states)) if as_function else likelihood)
    assert distance(hrdf.estimate.point, point) < 0.12 * math.sqrt(spread)
    assert hrdf.estimate.covariance.trace() == pytest.approx(spread, rel=0.16)
    assert log_evidence == pytest.approx(math.log(evidence), abs=0.06)


def test_the_angles_likelihood_is_a_normal_density_with_a_wrapped_azimuth():
    states = from_angles([3.1, -3.1, 0.0], [0.2, 0.3, 0.25])
    across = np.array([-0.04, math.tau - 6.24, -3.14]) / 0.1
    up = np.array([-0.05, 0.05, 0.0]) / 0.02
    expected = -0.5 * (across**2 + up**2) - math.log(math.tau * 0.1 * 0.02)
    assert Likelihood.angles(3.14, 0.25, (0.1, 0.02))(states) == pytest.approx(expected)


def test_a_bearing_folded_over_the_pole_does_not_drag_the_track_there():
    truth = from_angles(0.0, 1.52)
    hrdf = at(truth, 0.005)
    hrdf.update(Likelihood.angles(math.pi, 1.53, 0.1))
    assert distance(hrdf.estimate.point, truth) < 0.001


@pytest.mark.parametrize("dimension", [3, 4, 6, 10])
@pytest.mark.parametrize("stddev", [0.1, 1e-3, 1e-6])
@pytest.mark.parametrize("known", [False, True])
def test_a_users_likelihood_of_any_sharpness_in_any_dimension(dimension, stddev, known):
    random = np.random.default_rng(dimension)
    for _ in range(3):
        measured = normalize(random.standard_normal(dimension))
        start = normalize(measured + 0.05 * random.standard_normal(dimension))
        hrdf = at(start, 0.05) if known else Hrdf(dimension=dimension)
        hrdf.update(lambda states, z=measured: -0.5 * ((states - z) ** 2).sum(axis=1) / stddev**2)
        resultant = measured / stddev**2 + known * start / 0.05**2
        variance = (dimension - 1) / np.linalg.norm(resultant)
        assert distance(hrdf.estimate.point, normalize(resultant)) < 0.05 * math.sqrt(variance)
        assert hrdf.estimate.covariance.trace() == pytest.approx(variance, rel=0.1)


def test_a_users_likelihood_may_rule_states_out():
    hrdf = at((1.0, 0.0, 0.0), 0.1)
    hrdf.update(lambda states: np.where(states[:, 1] > 0.0, 0.0, -np.inf))
    assert hrdf.estimate.point[1] == pytest.approx(0.1 * math.sqrt(2.0 / math.pi), rel=0.1)


def test_the_estimate_is_the_stronger_of_two_modes():
    first, second = from_angles([0.0, 1.0], 0.0)
    hrdf = Hrdf(VmfMixture([first, second], 400.0, [0.3, 0.7]), size=10)
    hrdf.update(Likelihood.direction(from_angles(0.5, 0.0), 1.0))
    estimate = hrdf.estimate
    assert distance(estimate.point, second) < 0.01
    assert (estimate.modes, estimate.probability) == (2, pytest.approx(0.7, abs=0.01))
    assert 1.0 < estimate.radius < 1.15
    assert hrdf.posterior.weights @ (hrdf.posterior.points @ first > 0.9) == pytest.approx(
        0.3, 0.05
    )


def test_the_chance_of_an_outlier_does_not_move_a_precise_measurement():
    hrdf, measured = at((1.0, 0.0, 0.0), 0.3), from_angles(0.6, 0.0)
    hrdf.update(Likelihood.direction(measured, 1e-4, outlier_probability=0.05))
    assert distance(hrdf.estimate.point, measured) < 1e-5
    assert hrdf.estimate.radius == pytest.approx(2.5e-4, rel=0.15)


@pytest.mark.parametrize("outliers", [0.0, 0.1, 0.999])
def test_the_first_measurement_sets_the_state(outliers):
    hrdf = Hrdf()
    hrdf.update(Likelihood.direction((0.0, -3.0, 4.0), 0.01, outlier_probability=outliers))
    assert hrdf.estimate.point == pytest.approx([0.0, -0.6, 0.8], abs=1e-6)
    assert hrdf.estimate.probability == pytest.approx(1.0 - outliers)


@pytest.mark.parametrize("update", ["adaptive", "reweight"])
def test_an_axis_takes_either_end_and_keeps_its_sign(update):
    hrdf, points = Hrdf(symmetric=True, update=update), []
    for index, azimuth in enumerate(np.arange(0.0, 7.0, 0.05)):
        hrdf.predict(RandomWalk(0.1))
        hrdf.update(Likelihood.direction((-1) ** index * from_angles(azimuth, 0.3), 0.05))
        points.append(hrdf.estimate.point)
        assert distance(points[-1], from_angles(azimuth, 0.3), symmetric=True) < 0.06
    assert distance(points[:-1], points[1:]).max() < 0.12


def test_quaternions_of_either_sign_give_the_kalman_update():
    hrdf = at((0.0, 0.0, 0.0, 1.0), 0.01, symmetric=True)  # An arc of 0.01 is a turn of 0.02.
    measured = -quaternion.from_rotation_vector([0.02, 0.02, 0.02])
    hrdf.update(Likelihood.quaternion(measured, (0.02, 0.04, 0.01)))
    turn = quaternion.to_rotation_vector(hrdf.estimate.point)
    assert turn == pytest.approx(0.02 * np.array([0.5, 0.2, 0.8]), abs=2e-4)
    assert hrdf.estimate.point[3] > 0.0


def test_gravity_teaches_nothing_about_the_heading():
    hrdf, random = at((0.0, 0.0, 0.0, 1.0), 0.0, symmetric=True), np.random.default_rng(0)
    for _ in range(2000):
        hrdf.predict(RandomWalk(0.01))
        hrdf.update(Likelihood.direction(random.normal(UP, 0.016), 0.016, reference=UP))
    assert abs(quaternion.to_rotation_vector(hrdf.estimate.point)[2]) < 0.01
    heading = 2.0 * math.sqrt(np.linalg.eigvalsh(hrdf.estimate.covariance)[-1])
    assert heading == pytest.approx(0.01 * math.sqrt(2000), rel=0.06)


def test_many_weak_updates_add_up_after_an_ambiguous_start():
    hrdf = Hrdf(dimension=4, symmetric=True)
    for _ in range(400):
        hrdf.update(Likelihood.direction(UP, 0.035, reference=UP))
        hrdf.update(Likelihood.angles(1.3, None, 0.35, reference=(0.0, 1.0, 0.0)))
    stddevs = 2.0 * np.sqrt(np.linalg.eigvalsh(hrdf.estimate.covariance)[1:])
    assert stddevs == pytest.approx(np.array([0.035, 0.035, 0.35]) / 20.0, rel=0.03)


def test_reweight_is_algorithm_1():
    random = np.random.default_rng(0)
    start = normalize(random.normal(UP, 0.1, (5, 3)))
    noise = DiracMixture(normalize(random.normal(UP, 0.5, (40, 3))), random.random(40))
    hrdf = Hrdf(DiracMixture(start), update="reweight")
    states = hrdf.posterior.points
    assert distance(states[:, None], start).min(axis=0).max() < 1e-9
    hrdf.predict(NormalizedSum(noise))
    log_evidence = hrdf.update(Likelihood.angles(0.4, 1.0, 0.2))

    pairs = normalize(states[:, None] + noise.points).reshape(-1, 3)
    azimuth, elevation = to_angles(pairs)
    squares = np.angle(np.exp(1j * (azimuth - 0.4))) ** 2 + (elevation - 1.0) ** 2
    weights = np.tile(noise.weights / 5, 5) * np.exp(-0.5 * squares / 0.04) / (math.tau * 0.04)
    assert hrdf.cloud().points == pytest.approx(pairs)
    assert hrdf.cloud().weights == pytest.approx(weights / weights.sum(), abs=1e-3)
    assert log_evidence == pytest.approx(math.log(weights.sum()), abs=1e-3)
    assert hrdf.posterior.weights == pytest.approx([0.2] * 5)
    assert distance(hrdf.estimate.point, normalize(weights @ pairs)) < 0.01
