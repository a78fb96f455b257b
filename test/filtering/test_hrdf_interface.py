"""The filter's manners: repeatable, strict about input, and finite whatever it is fed."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.scenarios import Attitude, Paper
from hrdf_ros import (
    DiracMixture,
    Hrdf,
    InputError,
    Likelihood,
    NoiseSet,
    NormalizedSum,
    RandomWalk,
    Rotation,
)
from hrdf_ros.filtering import _native
from hrdf_ros.sphere.geometry import normalize

X = (1.0, 0.0, 0.0)
NAN = math.nan


@pytest.mark.parametrize("scenario", [Paper(outliers=0.1), Attitude()])
def test_every_run_and_vector_width_gives_the_same_bits(scenario):
    run, results = scenario.simulate(0), set()
    try:
        for lanes in (8, 2, 4, 8):
            _native.limit_lanes(lanes)
            results.add(np.array([estimate.point for estimate in scenario.track(run)]).tobytes())
    finally:
        _native.limit_lanes(8)
    assert len(results) == 1


@pytest.mark.parametrize("duplicate", [Hrdf.copy, lambda hrdf: pickle.loads(pickle.dumps(hrdf))])
def test_a_copy_goes_its_own_way(duplicate):
    hrdf = Hrdf()
    assert not duplicate(hrdf).started
    hrdf.update(Likelihood.direction(X, 0.1))
    twin, before = duplicate(hrdf), hrdf.estimate.point
    twin.update(Likelihood.angles(0.2, 0.0, 0.1))
    assert hrdf.estimate.point.tolist() == before.tolist() != twin.estimate.point.tolist()
    hrdf.update(Likelihood.angles(0.2, 0.0, 0.1))
    assert hrdf.estimate.point.tolist() == twin.estimate.point.tolist()


@pytest.mark.parametrize("update", ["adaptive", "reweight"])
@pytest.mark.parametrize("size", [1, 2, 5, 30])
def test_the_posterior_has_the_size_asked_for(update, size):
    hrdf = Hrdf(size=size, update=update)
    hrdf.update(Likelihood.direction(X, 0.05))
    posterior = hrdf.posterior
    assert posterior.points.shape == (size, 3)
    assert normalize(posterior.weights @ posterior.points) == pytest.approx(X, abs=2e-3)


def test_there_is_no_estimate_until_something_is_known():
    hrdf = Hrdf()
    hrdf.update(Likelihood.direction(X, 0.1))
    assert hrdf.estimate.modes == 1
    hrdf.reset()
    hrdf.predict(RandomWalk(0.1))
    assert not hrdf.started
    with pytest.raises(InputError, match="unknown until the first update"):
        _ = hrdf.estimate


@pytest.mark.parametrize("update", ["adaptive", "reweight"])
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f: f.predict(RandomWalk(0.1), dt=-1.0), "dt"),
        (lambda f: f.predict(RandomWalk(0.1), dt=NAN), "dt"),
        (lambda f: f.predict(RandomWalk(0.1), 0.5), "dt="),
        (lambda f: f.predict("walk"), "motion"),
        (lambda f: f.predict(RandomWalk(NAN)), "stddev"),
        (lambda f: f.predict(RandomWalk()), "either"),
        (lambda f: f.predict(Rotation((0.0, 0.0, 0.0, 0.0))), "turn"),
        (lambda f: f.predict(NormalizedSum(DiracMixture(np.eye(4)))), "dimension 4"),
        (lambda f: f.predict(lambda states: states[:, :2]), "shape"),
        (lambda f: f.predict(lambda states: NAN * states), "not finite"),
        (lambda f: f.predict(lambda states, noises: states, [[NAN]]), "noise"),
        (lambda f: f.update(0.3), "likelihood"),
        (lambda f: f.update(lambda states: states), "one value per state"),
        (lambda f: f.update(lambda states: NAN * states[:, 0]), "NaN"),
        (lambda f: f.update(lambda states: np.full(len(states), -np.inf)), "-inf"),
        (lambda f: f.update(Likelihood.quaternion((0, 0, 0, 1), 0.1)), "dimension 4"),
        (lambda f: f.update(Likelihood.direction((0, 0, 0), 0.1)), "vector"),
        (lambda f: f.update(Likelihood.direction(X, 0.0)), "standard deviation"),
        (lambda f: f.update(Likelihood.direction(X, 0.1, outlier_probability=1)), "outlier"),
        (lambda f: f.update(Likelihood.angles(NAN, 0.0, 0.1)), "azimuth"),
        (lambda f: f.update(Likelihood.angles(0.0, 0.0, [[1, 2], [2, 1]])), "positive definite"),
        (lambda f: f.update(Likelihood.angles(0.0, 0.0, 0.1, np.ones((3, 3)))), "mounting"),
        (lambda f: f.update(Likelihood.angles(0.0, 0.0, 0.1, [[1, 0, 0]] * 3)), "mounting"),
        (lambda f: f.reset((1.0, 0.0)), "point"),
        (lambda f: f.reset(X, -1.0), "stddev"),
        (lambda f: f.reset("north"), "point"),
        (lambda f: f.predict(RandomWalk), "motion"),
        (lambda f: f.predict(RandomWalk(0.1), dt=None), "dt"),
        (lambda f: f.predict(lambda states, noises: states, [[1, 2], [3]]), "noise"),
        (lambda f: f.update(lambda states: "likely"), "log-likelihood"),
        (lambda _: Likelihood.angles("east", 0.0, 0.1), "azimuth"),
        (lambda _: Likelihood.angles(0.0, 0.0, "low"), "noise"),
        (lambda _: Likelihood.direction(X, [0.1, 0.1]), "stddev"),
        (lambda _: Likelihood.direction([1.0, None, 0.0], 0.1), "vector"),
        (lambda _: Likelihood.direction(X, 0.1, outlier_probability=None), "outlier"),
        (lambda _: RandomWalk(noise=np.eye(3)), "NoiseSet"),
        (lambda _: Rotation((0, 0, 0, 1), 0.1), "walk"),
        (lambda _: NoiseSet(np.eye(3), 5.0), "mixture"),
        (lambda _: NoiseSet(DiracMixture(X), None), "concentration"),
        (lambda _: Hrdf(dimension=2), "dimension"),
        (lambda _: Hrdf(size=0), "size"),
        (lambda _: Hrdf(update="best"), "update"),
        (lambda _: Hrdf(np.eye(3)), "initial"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(update, call, cause):
    hrdf = Hrdf(update=update)
    hrdf.update(Likelihood.direction(X, 0.1))
    before = hrdf.cloud().points.tolist()
    with pytest.raises(InputError, match=cause):
        call(hrdf)
    assert hrdf.cloud().points.tolist() == before


@pytest.mark.parametrize("walk", [1e-3, 0.1, 1.0])
@pytest.mark.parametrize("angle", [0.0, 1.0, 3.0])
@pytest.mark.filterwarnings("ignore:the likelihood has finer detail")
def test_the_thinnest_ring_is_not_impossible(walk, angle):
    for ring in (Likelihood.angles(angle, None, 1e-9), Likelihood.cone([0, 1, 0], angle, 1e-9)):
        hrdf = Hrdf()
        hrdf.update(Likelihood.angles(0.0, 0.0, 0.1))
        hrdf.predict(Rotation((0, 0, 1, 0.5), RandomWalk(walk)))
        assert math.isfinite(hrdf.update(ring))


scales = st.floats(-9.0, 3.0).map(lambda power: 10.0**power)
angles = st.sampled_from([0.0, 0.5 * math.pi, -0.5 * math.pi, math.pi]) | st.floats(-7.0, 7.0)
vectors = st.tuples(*[st.sampled_from([0.0, 1.0, -1.0, 0.3])] * 3).filter(any)


@settings(max_examples=60)
@given(st.sampled_from([(3, False), (3, True), (4, True)]), st.data())
def test_any_valid_sequence_leaves_a_finite_unit_estimate(kind, data):
    dimension, symmetric = kind
    hrdf, draw = Hrdf(dimension=dimension, symmetric=symmetric), data.draw
    for _ in range(6):
        hrdf.predict(Rotation((*draw(vectors), 0.5), RandomWalk(draw(scales))))
        options = {
            "outlier_probability": draw(st.sampled_from([0.0, 0.1])),
            "mirror": draw(st.none() | vectors),
            "reference": draw(vectors) if dimension == 4 else None,
        }
        if draw(st.booleans()):
            likelihood = Likelihood.direction(draw(vectors), draw(scales), **options)
        else:
            elevation = draw(st.none() | angles)
            likelihood = Likelihood.angles(draw(angles), elevation, draw(scales), **options)
        assert math.isfinite(hrdf.update(likelihood))
        estimate = hrdf.estimate
        assert np.linalg.norm(estimate.point) == pytest.approx(1.0, abs=1e-12)
        assert np.isfinite(estimate.covariance).all()
        assert 0.0 < estimate.radius <= math.pi
