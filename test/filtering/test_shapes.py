"""Likelihoods of any shape, against Bayes' rule on a grid and against particle filters."""

import math
import pickle

import numpy as np
import pytest

from benchmarks import shapes
from benchmarks.scenarios import jitter
from hrdf_ros import (
    ConstantRate,
    DiracMixture,
    Hrdf,
    InputError,
    Likelihood,
    NoiseSet,
    RandomWalk,
    Tracker,
    VmfMixture,
    track,
)
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.imm import automatic
from hrdf_ros.filtering.likelihood import of_function
from hrdf_ros.filtering.rules import lattice
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions, make_space
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import distance, from_angles, normalize, to_angles

X, Y, Z = np.eye(3)
GRID = lattice(3, 40_000)
SCAN = lattice(3, 1500)
SKEWED = NoiseSet(DiracMixture(from_angles([0.0, 0.3], [0.0, 0.1]), [0.7, 0.3]), 300.0, "step")


def waves(states):
    return 4.0 * np.sin(5.0 * states[:, 0]) * np.cos(4.0 * states[:, 1]) + states[:, 2]


def sectors(cloud, count=8):
    """The weight in each sector about the x axis, over an even share."""
    turns = np.arctan2(cloud.points[:, 2], cloud.points[:, 1])
    return count * np.histogram(turns, count, (-math.pi, math.pi), weights=cloud.weights)[0]


@pytest.mark.parametrize("prior", [None, VmfMixture(from_angles(0.6, 0.3), 12.0)])
@pytest.mark.parametrize(
    "likelihood",
    [
        Likelihood.cone(X, 0.9, 0.04),
        Likelihood.cone(X, 0.1, 0.05),
        Likelihood.cone([1.0, 2.0, 0.5], 1.6, 0.1, baseline=2.0),
        Likelihood.cone(X, 0.9, 0.04, outlier_probability=0.2),
        Likelihood.cone(X, 0.9, SKEWED),
        Likelihood.spectrum(SCAN, waves(SCAN)),
        Likelihood.direction(from_angles(0.8, 0.3), SKEWED),
        Likelihood.angles(0.8, 0.3, SKEWED, mirror=Z),
        lambda states: 3.0 * np.cos(15.0 * states[:, 1]),
        lambda states: np.where(abs(states[:, 1] - 0.5) < 0.2, 0.0, -np.inf),
    ],
)
def test_the_density_and_the_evidence_are_those_of_a_grid(prior, likelihood):
    hrdf = Hrdf(prior)
    weights = (hrdf.density.pdf(GRID) if prior else 0.25 / math.pi) * np.exp(likelihood(GRID))
    evidence = 4.0 * math.pi * weights.mean()
    assert hrdf.update(likelihood) == pytest.approx(math.log(evidence), abs=0.08)
    density = hrdf.density.pdf(GRID)
    assert 4.0 * math.pi * density.mean() == pytest.approx(1.0, abs=0.01)
    variation = 2.0 * math.pi * np.abs(density - weights / evidence).mean()
    assert variation < (0.16 if np.isfinite(likelihood(GRID)).all() else 0.2)  # Edges blur.


@pytest.mark.parametrize("name", ["a ring, then two more", "a banana", "a sharp spectrum"])
def test_a_run_is_as_good_as_a_particle_filters(name):
    shape, seeds = shapes.FUNCTIONS[name], range(3)
    ours = shapes.scored(shape, shapes.with_hrdf, seeds)
    peer = shapes.scored(shape, lambda *given: shapes.with_particles(*given, 15_000), seeds)
    assert ours.rmse < 1.15 * peer.rmse
    assert np.abs(ours.evidences - peer.evidences).mean() < 1.5
    assert ours.coverage > 0.9


def test_a_ring_stays_a_ring_until_others_cross_it_and_then_is_one_gaussian():
    random, truth, hrdf = np.random.default_rng(0), normalize([0.6, 0.5, 0.6]), Hrdf(size=24)

    def see(*axes):
        for axis in axes:
            hrdf.predict(RandomWalk(0.003))
            hrdf.update(Likelihood.cone(axis, random.normal(math.acos(axis @ truth), 0.02), 0.02))

    see(*[X] * 500)
    assert sectors(hrdf.cloud()) == pytest.approx(1.0, abs=0.25)
    assert sectors(hrdf.posterior) == pytest.approx(1.0, abs=0.4)
    assert distance(hrdf.posterior.points, X) == pytest.approx(math.acos(truth[0]), abs=0.08)
    assert distance(hrdf.estimate.point, X) == pytest.approx(math.acos(truth[0]), abs=0.03)
    see(*[X, Y] * 5)
    first, second = hrdf.density.modes
    assert second.point == pytest.approx(first.point * [1, 1, -1], abs=0.02)
    assert first.probability == pytest.approx(0.5, abs=0.1)
    assert first.radius < 0.05 < 1.0 < hrdf.estimate.radius
    see(*[X, Y, Z] * 10)
    assert len(hrdf._belief.components) == 1
    assert distance(hrdf.estimate.point, truth) < hrdf.estimate.radius < 0.04


@pytest.mark.parametrize("as_function", [False, True])
def test_under_auto_a_ring_stays_even_and_closes_on_a_target_that_moves(as_function):
    learns, random = not as_function, np.random.default_rng(1)
    belief = Belief.unknown(make_space(3, 5, False, LinearModel(automatic(learns), (), (learns,))))
    options = UpdateOptions(learns_noise=learns, learns_outliers=learns)
    for step in range(100):
        truth = from_angles(0.7 + 0.02 * max(step - 40, 0), 0.6)
        axis = X if step < 15 else np.eye(3)[step % 3]
        angle = random.normal(math.acos(axis @ truth), 0.02)
        cone = Likelihood.cone(axis, angle, 0.1 if learns else 0.02, outlier_probability=0.01)
        likelihood = of_function(cone, 3, cone.log_uniform) if as_function else cone
        belief = belief.step(Transition(rates=True), 0.05, likelihood, options)
        if step == 14:
            assert sectors(belief.cloud()) == pytest.approx(1.0, abs=0.4)
    assert distance(belief.estimate.point, truth) < belief.estimate.radius < 0.12
    velocity = np.cross(belief.estimate.angular_velocity, truth)
    assert velocity == pytest.approx(np.cross(0.4 * Z, truth), abs=0.15)


def test_a_rate_is_found_through_a_function_as_through_the_same_built_in_likelihood():
    random, motion, filters = np.random.default_rng(0), ConstantRate(0.05), (Hrdf(), Hrdf())
    for step in range(40):
        seen = Likelihood.direction(jitter(from_angles(0.05 * step, 0.2), 0.03, random), 0.03)
        for hrdf, likelihood in zip(filters, (seen, seen.__call__), strict=True):
            hrdf.predict(motion, dt=0.1)
            hrdf.update(likelihood)
    built_in, own = (hrdf.estimate for hrdf in filters)
    assert own.point == pytest.approx(built_in.point, abs=2e-3)
    assert own.angular_velocity == pytest.approx(built_in.angular_velocity, abs=5e-3)
    assert own.radius == pytest.approx(built_in.radius, rel=0.05)


def test_an_axis_is_found_from_cones_that_see_either_end():
    hrdf, truth = Hrdf(symmetric=True), normalize([0.6, 0.5, 0.6])
    for step, axis in enumerate([X, Y, Z, normalize([1.0, 2.0, 3.0])] * 3):
        hrdf.update(Likelihood.cone(axis, math.acos((-1) ** (step // 3) * axis @ truth), 0.02))
    assert distance(hrdf.estimate.point, truth, symmetric=True) < 0.01
    assert hrdf.density.pdf(truth) == pytest.approx(hrdf.density.pdf(-truth))
    assert hrdf.estimate.modes == 1


@pytest.mark.parametrize("as_function", [False, True])
def test_one_vector_leaves_every_heading_as_likely(as_function):
    hrdf, random = Hrdf(dimension=4, symmetric=True), np.random.default_rng(0)
    for _ in range(10):
        seen = Likelihood.direction(jitter(Z, 0.05, random), 0.05, reference=Z)
        hrdf.predict(RandomWalk(0.01))
        hrdf.update(seen.__call__ if as_function else seen)
    drawn = hrdf.density.sample(8000)
    headings = to_angles(quaternion.rotate(drawn, X))[0]
    assert np.histogram(headings, 8, (-math.pi, math.pi))[0] == pytest.approx(1000, rel=0.25)
    assert np.quantile(distance(quaternion.rotate(drawn, Z), Z), 0.9) < 0.1


@pytest.mark.parametrize("as_spectrum", [False, True])
def test_an_azimuth_never_makes_the_elevation_look_known(as_spectrum):
    hrdf, random, scanned = Hrdf(), np.random.default_rng(0), np.radians(np.arange(0, 360, 4))
    for step in range(300):
        azimuth = random.normal(0.02 * step, 0.05)
        spectrum = Likelihood.spectrum(from_angles(scanned, 0.0), 400 * np.cos(scanned - azimuth))
        hrdf.predict(RandomWalk(0.03))
        hrdf.update(spectrum if as_spectrum else Likelihood.angles(azimuth, None, 0.05))
    assert distance(hrdf.estimate.point, from_angles(0.02 * step, 0.0)) < 0.15
    assert hrdf.estimate.radius > 1.2


def test_a_thin_peak_on_a_floor_is_found():
    hrdf, peak = Hrdf(VmfMixture(X, 100.0)), from_angles(0.07, -0.04)
    hrdf.update(lambda states: np.logaddexp(9.0 + (states @ peak - 1.0) / 0.008**2, 0.0))
    assert distance(hrdf.estimate.point, peak) < 0.003


def test_a_target_that_jumps_is_found_again_from_spectra():
    hrdf = Hrdf()
    for step in range(16):
        hrdf.predict(RandomWalk(0.01))
        values = 10.0 * np.exp((SCAN @ (X if step < 8 else Y) - 1.0) / 0.2**2)
        hrdf.update(Likelihood.spectrum(SCAN, values, outlier_probability=0.05))
    assert distance(hrdf.estimate.point, Y) < hrdf.estimate.radius < 0.1


def speckle(states):
    """Peaks far finer than any nodes, of which a few hold all the weight."""
    return 30.0 * np.sin(4e4 * states[:, 1]) * np.sin(3e4 * states[:, 2] + 1e5 * states[:, 1])


def test_what_cannot_be_followed_is_said_and_widens_the_radius_at_a_bounded_cost():
    hrdf, asked = Hrdf(VmfMixture(X, 100.0)), []
    before = hrdf.estimate.radius
    with pytest.warns(RuntimeWarning, match="finer detail"):
        hrdf.update(lambda states: asked.append(len(states)) or speckle(states))
    assert hrdf.estimate.radius > 0.8 * before
    assert len(asked) <= 32 and sum(asked) < 3 * 64_000  # for splits, moves and moves back


def test_the_tracker_notes_what_cannot_be_followed(monkeypatch):
    monkeypatch.setattr(Likelihood, "cone", lambda *_, **__: of_function(speckle, 3, 25.0))
    start = {"initial.point": [1.0, 0.0, 0.0], "bearing.type": "cone", "motion.stddev": 0.01}
    tracker = Tracker(parameters=start)
    with pytest.warns(UserWarning, match="bearing: the likelihood has finer detail"):
        tracker.update(0.0, values=1.0)
    assert tracker.counts["bearing"].fused == 1


def test_cones_may_come_late_and_be_smoothed():
    random, t = np.random.default_rng(0), 0.1 * np.arange(90)
    truth, which = from_angles(0.6 + 0.05 * t, 0.5), np.arange(90) % 3 * (t > 1.0)
    angles = random.normal(np.arccos(truth[np.arange(90), which]), 0.02)
    mountings = {"x": [0, 0, 0], "y": [0, 0, math.pi / 2], "z": [0, -math.pi / 2, 0]}
    parameters = {
        name: {"type": "cone", "stddev": 0.02, "mounting_rpy": rpy}
        for name, rpy in mountings.items()
    }
    parameters |= {"sensors": list(mountings), "motion.stddev": 0.02}

    def run(rows, **options):
        names = np.array(list(mountings))[which[rows]]
        return track(t[rows], values=angles[rows], sensor=names, parameters=parameters, **options)

    rows = np.arange(90)
    filtered, smoothed = run(rows), run(rows, smooth=True)
    assert filtered.radius[5] > 1.0 and smoothed.radius[5] < 0.1
    assert np.mean(distance(smoothed.points, truth) < smoothed.radius) > 0.9
    rows[[12, 13]] = 13, 12
    assert run(rows).points[-1].tolist() == filtered.points[-1].tolist()


def test_a_function_may_itself_run_a_filter():
    def nested(states):
        inner = Hrdf()
        inner.update(Likelihood.cone(Y, 1.0, 0.05))
        return waves(states)

    first, second = Hrdf(VmfMixture(X, 30.0)), Hrdf(VmfMixture(X, 30.0))
    assert first.update(nested) == second.update(waves)


def test_a_filter_on_a_ring_pickles_with_a_prediction_pending():
    hrdf = Hrdf()
    hrdf.update(Likelihood.cone(X, 1.0, 0.05))
    hrdf.predict(RandomWalk(noise=SKEWED), dt=0.1)
    twin, likelihood = pickle.loads(pickle.dumps((hrdf, Likelihood.spectrum(SCAN, waves(SCAN)))))
    assert twin.update(likelihood) == hrdf.update(likelihood)
    assert twin.density.sample(5).tolist() == hrdf.density.sample(5).tolist()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Likelihood.cone(X, 3.5, 0.01), "outside 0 to 3.14"),
        (lambda: Likelihood.cone(X, math.nan, 0.01), "outside"),
        (lambda: Likelihood.cone(X, 2.2, 0.01, baseline=2.0), "outside -2 to 2"),
        (lambda: Likelihood.cone(X, 0.0, 0.01, baseline=0.0), "baseline"),
        (lambda: Likelihood.cone((0, 0, 0), 1.0, 0.01), "axis"),
        (lambda: Likelihood.spectrum(SCAN, np.ones(7)), "7 values for 1500 directions"),
        (lambda: Likelihood.spectrum(SCAN, np.full(1500, np.nan)), "no finite value"),
        (lambda: Likelihood.spectrum(SCAN[:, :2], np.ones(1500)), "directions"),
        (lambda: Likelihood.spectrum([X, X, X], np.ones(3)), "three or more"),
        (lambda: Likelihood.quaternion((0, 0, 0, 1), SKEWED), "dimension 3"),
        (lambda: lambda states: np.where(states[:, 0] < -0.9, 0.0, -np.inf), "-inf"),
        (lambda: lambda states: np.full(len(states), np.nan if len(states) > 99 else 0.0), "NaN"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_the_belief(make, cause):
    hrdf = Hrdf(VmfMixture(X, 100.0))
    before = hrdf._belief.data
    with pytest.raises(InputError, match=cause):
        hrdf.update(make())
    assert hrdf._belief.data == before


def test_a_spectrum_passes_through_its_values_on_a_grid_and_near_them_elsewhere():
    azimuths, elevations = np.radians(np.meshgrid(np.arange(-180, 181, 5), np.arange(90, -91, -5)))
    grid = from_angles(azimuths, elevations).reshape(-1, 3)
    assert Likelihood.spectrum(grid, waves(grid))(GRID) == pytest.approx(waves(GRID), abs=0.01)
    assert Likelihood.spectrum(SCAN, waves(SCAN))(GRID) == pytest.approx(waves(GRID), abs=0.15)
    front = SCAN[SCAN[:, 0] > 0.0]
    assert Likelihood.spectrum(front, front[:, 1])([-X]) == pytest.approx(front[:, 1].min())


def test_a_noise_set_of_turns_is_in_the_bodys_frame():
    turn, truth = quaternion.from_rotation_vector([[0.3, 0.0, 0.0], [0.2, 1.0, -0.5]])
    noise = NoiseSet(DiracMixture([turn]), 1e4, "step")
    hrdf = Hrdf(dimension=4, symmetric=True)
    evidence = hrdf.update(Likelihood.quaternion(-quaternion.multiply(truth, turn), noise))
    assert distance(hrdf.estimate.point, truth, symmetric=True) < 1e-3
    assert evidence == pytest.approx(-math.log(8.0 * math.pi**2), abs=0.15)
