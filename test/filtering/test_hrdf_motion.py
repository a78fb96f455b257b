"""What each motion model does to a belief."""

import math

import numpy as np
import pytest

from hrdf_ros import DiracMixture, Hrdf, Likelihood, NoiseSet, NormalizedSum, RandomWalk, Rotation
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import distance, from_angles, normalize

X = (1.0, 0.0, 0.0)
both_updates = pytest.mark.parametrize("update", ["adaptive", "reweight"])


def at(point, stddev=0.0, **options):
    hrdf = Hrdf(dimension=len(point), **options)
    hrdf.reset(point, stddev)
    return hrdf


def steps(azimuths, elevations, concentration=1e8):
    return NoiseSet(DiracMixture(from_angles(azimuths, elevations)), concentration, "step", 0.5)


@both_updates
@pytest.mark.parametrize("dt", [0.0, 0.01, 4.0])
def test_a_walks_variance_grows_with_the_time(update, dt):
    hrdf = at(X, update=update)
    hrdf.predict(RandomWalk(0.01), dt=dt)
    assert hrdf.estimate.covariance == pytest.approx(np.diag([0, 1e-4, 1e-4]) * dt, abs=1e-7)


def test_a_walk_in_pieces_is_the_same_as_in_one():
    whole, pieces = at(X, 0.1), at(X, 0.1)
    whole.predict(RandomWalk(0.4), dt=3.0)
    for dt in (0.5, 0.01, 2.49):
        pieces.predict(RandomWalk(0.4), dt=dt)
    assert pieces.estimate.covariance == pytest.approx(whole.estimate.covariance)


def test_after_ages_nothing_is_known_and_the_next_measurement_decides():
    hrdf = at(X)
    hrdf.predict(RandomWalk(1.0), dt=1e12)
    assert hrdf.estimate.radius > 2.6
    hrdf.update(Likelihood.direction((-1.0, 0.0, 0.0), 0.01))
    assert distance(hrdf.estimate.point, (-1.0, 0.0, 0.0)) < 0.01


@both_updates
@pytest.mark.parametrize("dt", [0.1, 0.5, 2.0])
def test_a_noise_set_drifts_with_the_time_and_scatters_with_its_root(update, dt):
    noise = steps([0.0, 0.04, 0.02, 0.02], [0.0, 0.0, 0.004, -0.004])
    hrdf = at(from_angles(2.0, 0.0), update=update)
    hrdf.predict(RandomWalk(noise=noise), dt=dt)
    cloud, east = hrdf.cloud(), from_angles(2.0 + 0.5 * math.pi + 0.04 * dt, 0.0)
    assert distance(normalize(cloud.weights @ cloud.points), from_angles(2 + 0.04 * dt, 0)) < 1e-3
    assert cloud.weights @ (cloud.points @ east) ** 2 == pytest.approx(4e-4 * dt, rel=0.02)
    assert cloud.weights @ cloud.points[:, 2] ** 2 == pytest.approx(1.6e-5 * dt, rel=0.02)


def test_a_noise_set_keeps_its_shape():
    hrdf = at(X, 0.001)
    hrdf.predict(RandomWalk(noise=steps([-0.2, 0.2], 0.0, 1e4)), dt=0.5)
    hrdf.update(Likelihood.angles(0.1, 0.0, 0.05))
    # Gaussian steps of the same variance would end at 0.094.
    assert distance(hrdf.estimate.point, from_angles(0.196, 0.0)) < 0.003


@both_updates
def test_a_gyro_turns_an_orientation_forwards_and_a_direction_backwards(update):
    start, turn = quaternion.from_rotation_vector([[0.4, -1.0, 0.2], [0.0, 0.3, 0.5]])
    orientation, direction = at(start, symmetric=True, update=update), at(X, update=update)
    orientation.predict(Rotation(-3.0 * turn))
    direction.predict(Rotation(turn))
    assert orientation.estimate.point == pytest.approx(quaternion.multiply(start, turn))
    assert direction.estimate.point == pytest.approx(quaternion.to_matrix(turn)[0])


@both_updates
def test_a_normalized_sum_survives_a_noise_point_opposite_the_state(update):
    hrdf = Hrdf(DiracMixture([X]), update=update)
    hrdf.predict(NormalizedSum(DiracMixture([(-1.0, 0.0, 0.0), (0.0, 1.0, 0.0)])))
    assert np.isfinite(hrdf.estimate.covariance).all()


@both_updates
def test_a_users_transition_gives_what_the_built_in_one_does(update):
    noise = DiracMixture(normalize(np.random.default_rng(0).normal(X, 0.3, (30, 3))))
    own, built_in = at(X, 0.1, update=update), at(X, 0.1, update=update)
    own.predict(lambda states, noises: states + noises, noise)
    built_in.predict(NormalizedSum(noise))
    assert own.estimate.point == pytest.approx(built_in.estimate.point)
    assert own.estimate.covariance == pytest.approx(built_in.estimate.covariance)


@pytest.mark.parametrize("dimension", [3, 4, 7])
def test_a_transition_without_noise_loses_and_gains_no_spread(dimension):
    hrdf = at(np.eye(dimension)[0], 0.02)
    before = hrdf.estimate.covariance
    for _ in range(20 * dimension):
        hrdf.predict(lambda states: np.roll(states, 1, axis=1))
    assert hrdf.estimate.point == pytest.approx(np.eye(dimension)[0], abs=1e-4)
    assert hrdf.estimate.covariance == pytest.approx(before, abs=4e-6)


def test_a_users_model_tracks_in_five_dimensions():
    random = np.random.default_rng(0)
    noise = 0.02 * random.standard_normal((40, 5))
    noise = np.vstack([noise, -noise])
    hrdf, truth, errors = Hrdf(dimension=5), np.eye(5)[0], []
    for _ in range(80):
        truth = normalize(np.roll(truth, 1) + 0.02 * random.standard_normal(5))
        seen = truth + 0.1 * random.standard_normal(5)
        hrdf.predict(lambda states, noises: np.roll(states, 1, axis=1) + noises, noise)
        hrdf.update(lambda states, seen=seen: states @ seen / 0.01)
        errors.append(distance(hrdf.estimate.point, truth))
    # A Kalman filter settles at 0.085; a single measurement is off by 0.2.
    assert math.sqrt(np.mean(np.square(errors[10:]))) < 0.1


@pytest.mark.parametrize(("dimension", "count"), [(3, 1000), (4, 300), (9, 50)])
def test_a_users_likelihood_sees_a_prior_of_many_centres_through_few_nodes(dimension, count):
    random, asked = np.random.default_rng(0), []
    start = np.eye(dimension)[0]
    hrdf = at(start, 0.02)
    hrdf.predict(lambda states, noises: states + noises, random.normal(0, 0.01, (count, dimension)))
    prior = hrdf.estimate

    def tilted(states):
        asked.append(len(states))
        return 10.0 * states[:, 1]

    hrdf.update(tilted)
    # Tilting a Gaussian moves its mean by the covariance times the slope, and keeps its spread.
    moved = 10.0 * prior.covariance[1]
    assert hrdf.estimate.point - prior.point == pytest.approx(moved, abs=0.03 * moved[1])
    assert hrdf.estimate.covariance.trace() == pytest.approx(prior.covariance.trace(), rel=0.02)
    assert sum(asked) <= 10_000
