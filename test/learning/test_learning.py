"""What is learned from simulated recordings is what they were made with."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Record, Truth
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.learning import learner
from hrdf_ros.learning.autocorrelation import autocorrelation
from hrdf_ros.learning.motion_fit import fit_motion
from hrdf_ros.learning.scorer import Scorer
from hrdf_ros.learning.sensor_fit import fit_sensor
from hrdf_ros.learning.statistics import Trajectory, gather_statistics
from hrdf_ros.learning.steps import moved, step_offsets, sum_noise, walk_steps
from hrdf_ros.learning.without_truth import independent_stride, shows_noise
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import from_angles, normalize, to_angles

DT = 0.05
FREE = learner.Options()


@pytest.fixture
def random():
    return np.random.default_rng(0)


def tick():
    pass


def setup_of(**parameters):
    values = {name.replace("bearing_", "bearing."): value for name, value in parameters.items()}
    return Setup(Settings.from_parameters(values))


def walked(offsets, durations=None):
    points = [np.eye(offsets.shape[1] + 1)[0]]
    for offset in offsets:
        points.append(moved(points[-1], offset))
    durations = np.full(len(offsets), DT) if durations is None else durations
    return Trajectory(np.round(1e9 * np.cumsum([1.0, *durations])).astype(int), np.array(points))


def circling(count, elevation=0.2):
    return from_angles(0.004 * np.arange(count), elevation)


def recording(truths, field, values):
    for k, (truth, value) in enumerate(zip(truths.tolist(), values.tolist(), strict=True), 1):
        stamp = round(k * DT * 1e9)
        yield Record(stamp, truth=Truth(stamp, tuple(truth)))
        yield Record(stamp, Measurement("bearing", stamp, **{field: tuple(value)}))


def series(truths, field, values, **parameters):
    return gather_statistics(setup_of(**parameters), recording(truths, field, values)).series[
        "bearing"
    ]


def vector_fit(truths, values, state="direction", **parameters):
    parameters.update(state=state, bearing_type="vector")
    return fit_sensor(series(truths, "vector", values, **parameters), state)


def test_memory_of_a_known_series(random):
    white = random.standard_normal((20_000, 2))
    lasting = autocorrelation(lfilter([1.0], [1.0, -0.8], white, axis=0))
    assert lasting.correlated
    assert (lasting.first, lasting.length) == pytest.approx((0.8, 9.0), rel=0.15)
    assert not autocorrelation(white).correlated
    assert not autocorrelation(np.ones((50, 2))).correlated


def test_uneven_steps_and_gaps_give_the_same_walk(random):
    durations = DT * random.uniform(0.5, 1.8, 2000)
    offsets = random.normal(0.0, (0.04, 0.01), (2000, 2)) * np.sqrt(durations)[:, None]
    durations[100::400], offsets[100::400] = 30.0, (1.0, 0.0)
    steps = walk_steps(walked(offsets, durations), DT, False)
    assert steps.offsets.std(axis=0) / math.sqrt(DT) == pytest.approx((0.04, 0.01), rel=0.06)
    assert 5 <= steps.gaps <= 10
    assert steps.is_walk


def test_a_longer_time_step_is_measured_and_not_scaled(random):
    steps = walk_steps(walked(np.tile([0.01, 0.0], (200, 1))), 4 * DT, False)
    assert np.abs(steps.offsets).mean(axis=0) == pytest.approx((0.04, 0.0), abs=1e-9)
    assert steps.has_drift
    assert steps.independent == 50


def test_no_step_reaches_across_a_loop_or_stands_on_one_stamp(random):
    once = walked(random.normal(0.0, 0.01, (100, 2)))
    order = np.concatenate([np.repeat(np.arange(101), 2), np.arange(101)])
    looped = walk_steps(Trajectory(once.stamps[order], once.points[order]), DT, False)
    assert np.abs(looped.offsets).max() == pytest.approx(
        np.abs(walk_steps(once, DT, False).offsets).max()
    )


@pytest.mark.parametrize("rank", [2, 3])
def test_sign_flips_change_nothing(random, rank):
    plain = walked(random.normal(0.0, 0.02, (300, rank)))
    signs = np.append(1.0, random.choice([-1.0, 1.0], 300))[:, None]
    flipped = walk_steps(Trajectory(plain.stamps, signs * plain.points), DT, True)
    assert flipped.offsets == pytest.approx(walk_steps(plain, DT, True).offsets)
    assert flipped.stddev == pytest.approx(0.02 / math.sqrt(DT), rel=0.1)


def test_the_papers_noise_is_recovered_exactly(random):
    noise, points = normalize(random.normal((0, 0, 1), 0.5, (50, 3))), [np.eye(3)[2]]
    for each in noise:
        points.append(normalize(points[-1] + each))
    assert sum_noise(Trajectory(np.arange(51) * 10**9, np.array(points)), 1.0)[0] == pytest.approx(
        noise
    )


@pytest.mark.parametrize("state", ["direction", "orientation"])
def test_a_set_has_the_size_of_its_steps_and_no_drift(random, state):
    drift, spread = (
        ((0.01, 0.0), (0.02, 0.01)) if state == "direction" else ((0.01, 0, 0), (0.02,) * 3)
    )
    trajectory = walked(random.normal(drift, spread, (1500, len(drift))))
    noise = fit_motion(
        trajectory, setup_of(state=state, bearing_type="quaternion").settings, DT, 30, tick
    ).noise
    offsets = step_offsets(noise.mixture.points)
    blur = (4.0 if noise.symmetric else 1.0) / noise.concentration
    assert (len(offsets), noise.time_step, noise.meaning) == (30, DT, "step")
    assert offsets.mean(axis=0) == pytest.approx(np.zeros(len(drift)), abs=1e-9)
    assert np.sqrt(offsets.var(axis=0) + blur) == pytest.approx(np.hypot(spread, drift), rel=0.05)


def test_a_set_reaches_the_rare_long_steps_and_beats_a_single_kernel(random):
    offsets = random.normal(0.0, 0.002, (1500, 2))
    offsets[::150, 0] = 0.2 * (-1) ** np.arange(10)
    fit = fit_motion(walked(offsets), setup_of().settings, DT, None, tick)
    is_long = np.abs(step_offsets(fit.noise.mixture.points)[:, 0]) > 0.15
    assert fit.noise.mixture.weights[is_long].sum() == pytest.approx(10 / 1500, rel=0.7)
    assert fit.set_density > fit.single_density + 1.0


@pytest.mark.parametrize("size", [None, 1, 1000])
@pytest.mark.parametrize(
    "offsets",
    [
        np.tile([0.01, 0.0], (40, 1)),
        np.tile([[0.01, 0.0], [-0.01, 0.0]], (20, 1)),
        np.outer(np.arange(40) == 7, [0.5, 0.1]),
        np.outer(np.sin(np.arange(40)), [0.0, 0.0, 1e-7]),
        3.0 * np.sin(np.arange(80) ** 2).reshape(40, 2),
    ],
    ids=["steady", "to and fro", "one jump", "a tiny hinge", "all over"],
)
def test_degenerate_motion_gives_a_set_that_the_filter_can_use(offsets, size):
    setup = (
        setup_of(state="orientation", bearing_type="quaternion")
        if len(offsets.T) == 3
        else setup_of(bearing_type="vector")
    )
    trajectory = walked(offsets)
    result = learner.learn_trajectory(setup, trajectory, learner.Options(size=size), tick)
    field = "quaternion" if len(offsets.T) == 3 else "vector"
    records = list(recording(trajectory.points, field, trajectory.points))
    assert Scorer(setup, records, tick).trial(result.model).score.estimates == 41


def test_too_few_steps_and_no_motion_are_said():
    with pytest.raises(InputError, match=r"has 0 of 0\.001 s; its points are 0\.05 s apart"):
        learner.learn_trajectory(setup_of(), walked(np.ones((20, 2))), learner.Options(0.001), tick)
    assert learner.learn_trajectory(setup_of(), walked(np.zeros((20, 2))), FREE, tick).is_still


@pytest.mark.parametrize("outliers", [0.0, 0.02, 0.4])
def test_noise_in_the_angles_and_the_outlier_share(random, outliers):
    truths = circling(3000, 1.0)
    angles = random.normal(np.column_stack(to_angles(truths)), (0.08, 0.03))
    wild = random.random(3000) < outliers
    angles[wild] = np.column_stack(to_angles(random.standard_normal((wild.sum(), 3))))
    fit = fit_sensor(series(truths, "angles", angles), "direction")
    assert fit.noise.stddev == pytest.approx((0.08, 0.03), rel=0.05)
    assert fit.noise.outlier_probability == pytest.approx(wild.mean(), rel=0.1)
    assert not fit.is_biased
    assert not fit.correlation.correlated


@pytest.mark.parametrize("levels", [(0.05, 0.05), (0.01, 0.2)], ids=["Gaussian", "peaked"])
def test_round_noise_at_a_pole_is_not_taken_for_noise_in_the_angles(random, levels):
    truths = circling(3000, 1.56)
    errors = random.standard_normal((3000, 2)) * random.choice(levels, (3000, 1))
    fit = vector_fit(truths, moved(truths, errors))
    assert fit.plain.stddev == pytest.approx((errors.std(),), rel=0.02)
    assert len(fit.noise.stddev) == 1


def test_a_bias_is_reported_in_the_sensors_frame(random):
    truths = circling(500, 0.0)
    errors = random.normal((0.03, 0.0), 0.02, (500, 2))
    upside_down = moved(truths, errors) * (1.0, -1.0, -1.0)
    fit = vector_fit(truths, upside_down, bearing_mounting_rpy=[math.pi, 0.0, 0.0])
    assert fit.is_biased
    assert fit.bias == pytest.approx({"azimuth": -0.03, "elevation": 0.0}, abs=0.003)


@pytest.mark.parametrize(
    ("flip", "parameters"),
    [((1, 1, -1), {"bearing_mirror_normal": [0, 0, 1]}), (-1, {"state": "axis"})],
)
def test_what_a_sensor_cannot_tell_apart_is_no_error(random, flip, parameters):
    truths = circling(500, 0.4)
    values = moved(truths, random.normal(0.0, 0.02, (500, 2)))
    values[::2] *= flip
    assert vector_fit(truths, values, **parameters).noise == (pytest.approx((0.02,), rel=0.07), 0.0)


def test_an_azimuth_alone_across_the_seam(random):
    truths = from_angles(np.full(500, math.pi), 0.5)
    angles = np.column_stack(to_angles(from_angles(random.normal(math.pi, 0.05, 500), 0.0)))
    fit = fit_sensor(series(truths, "angles", angles, bearing_azimuth_only=True), "direction")
    assert fit.noise == (pytest.approx((0.05,), rel=0.07), 0.0)


def test_sensors_of_an_orientation(random):
    truths = normalize(random.standard_normal((1000, 4)))
    turns = -moved(truths, random.normal(0.0, (0.01, 0.02, 0.08), (1000, 3)))
    seen = series(truths, "quaternion", turns, state="orientation", bearing_type="quaternion")
    assert fit_sensor(seen, "orientation").noise.stddev == pytest.approx((0.01, 0.02, 0.08), 0.07)
    observations = quaternion.rotate(quaternion.conjugate(truths), [0.0, 1.0, 0.0])
    observations = moved(observations, random.normal(0.0, 0.03, (1000, 2)))
    fit = vector_fit(truths, observations, "orientation", bearing_reference=[0, 1, 0])
    assert fit.noise.stddev == pytest.approx((0.03,), rel=0.07)


def learned(records, options=FREE, **parameters):
    setup = setup_of(**parameters)
    return learner.learn_with_truth(setup, gather_statistics(setup, records), options, tick)


def blind(records, **parameters):
    setup = setup_of(**parameters)
    found = gather_statistics(setup, (record for record in records if record.measurement))
    return learner.learn_measurements(setup, found, FREE, tick).model


def scored(model, records, **parameters):
    return Scorer(setup_of(**parameters), list(records), tick).trial(model).score


def watched(random, truths, stddev=0.1, outliers=0.0):
    seen = moved(truths, random.normal(0.0, stddev, (len(truths), 2)))
    is_wild = random.random(len(truths)) < outliers
    seen[is_wild] = normalize(random.standard_normal((is_wild.sum(), 3)))
    return list(recording(truths, "angles", np.column_stack(to_angles(seen))))


def test_independent_steps_and_errors_are_used_as_measured():
    result = learned(Scenario("walk", 1000, 20.0, 0.05).records())
    assert result.model.noise is result.motion.noise
    assert result.model["motion.stddev"] == pytest.approx(0.1, rel=0.05)
    assert result.model["bearing.slow_stddev"] == 0.0
    assert result.score.coverage == pytest.approx(0.95, abs=0.03)


def test_smooth_motion_gets_a_rate_and_the_sensor_is_left_as_measured():
    records = list(Scenario("smooth", 400, 20.0, 0.1).records())
    result, walk = learned(records), learned(records, learner.Options(keeps_model=True))
    assert result.model.kind in ("constant_rate", "auto")
    assert result.model["bearing.stddev"] == result.sensors["bearing"].noise.stddev
    assert walk.model.kind == "random_walk"
    assert result.score.filtered.rmse < 0.95 * walk.score.filtered.rmse
    as_set = learned(records, learner.Options(size=5))
    assert walk.score.filtered.rmse < 0.6 * as_set.score.filtered.rmse


def test_a_wandering_rate_is_found_with_its_fading(random):
    dt = DT / 10
    rates = lfilter([0.03 * math.sqrt(dt)], [1.0, -math.exp(-dt)], random.normal(size=(2, 10_000)))
    truths = from_angles(*dt * np.cumsum(rates, axis=1)[:, ::10])
    options, given = learner.Options(keeps_model=True), {"motion.model": "constant_rate"}
    model = learned(watched(random, truths, 0.002), options, **given).model
    assert model["motion.rate_stddev"] == pytest.approx(0.03, rel=0.1)
    assert model["motion.rate_time"] == pytest.approx(1.0, rel=0.35)


@pytest.mark.parametrize("teach", [lambda records: learned(records).model, blind])
def test_what_a_turntable_teaches_still_heeds_the_sensor(random, teach):
    model = teach(watched(random, from_angles(0.009 * np.arange(500), 0.3)))
    azimuths = np.maximum(np.arange(500) - 300, 0) * -0.02
    score = scored(model, watched(random, from_angles(azimuths, 0.3)))
    assert score.filtered.rmse < 0.5 * score.raw["bearing"].rmse
    assert score.coverage > 0.85


def test_an_error_that_lasts_is_measured_and_gives_an_honest_radius(random):
    truths = walked(random.normal(0.0, 0.01, (1199, 2))).points
    fading = math.exp(-DT / 0.5)
    slow = lfilter(
        [0.07 * math.sqrt(1 - fading**2)], [1, -fading], random.normal(size=(1200, 2)), 0
    )
    seen = moved(truths, slow + random.normal(0.0, 0.03, (1200, 2)))
    result = learned(recording(truths, "vector", seen), bearing_type="vector")
    assert np.array(result.model["bearing.stddev"]) == pytest.approx(0.03, rel=0.1)
    assert result.model["bearing.slow_stddev"] == pytest.approx(0.07, rel=0.15)
    assert result.model["bearing.slow_time"] == pytest.approx(0.5, rel=0.3)
    assert result.score.coverage == pytest.approx(0.95, abs=0.03)
    assert result.score.filtered.rmse < 0.8 * result.score.raw["bearing"].rmse


def test_shaking_does_not_last_and_hides_no_error_that_does(random):
    truths, count = circling(4000), np.arange(4000)
    shaking = 0.2 * np.column_stack([np.sin(count), np.cos(1.1 * count)])
    assert vector_fit(truths, moved(truths, shaking)).lasting is None
    slow = lfilter([0.05 * math.sqrt(1 - 0.99**2)], [1, -0.99], random.normal(size=(4000, 2)), 0)
    white, stddev, time = vector_fit(truths, moved(truths, shaking + slow)).lasting
    assert (np.mean(white), stddev) == pytest.approx((0.14, 0.05), rel=0.25)
    assert time > 20 * DT


@pytest.mark.parametrize("seed", range(2))
def test_half_outliers_do_not_hide_the_motion(seed):
    random = np.random.default_rng(seed)
    truths = walked(random.normal(0.0, 0.1 * math.sqrt(DT), (799, 2))).points
    model = blind(watched(random, truths, outliers=0.5))
    assert model.kind == "random_walk"
    assert model["motion.stddev"] == pytest.approx(0.1, rel=0.35)


def test_no_noise_is_less_than_that_of_the_rounding():
    degrees = np.round(30.0 * np.sin(np.arange(400)[:, None] * (0.05, 0.03)))
    model = blind(recording(circling(400), "angles", np.radians(degrees)))
    assert math.degrees(min(model["bearing.stddev"])) >= 0.288


@pytest.mark.parametrize(("stddev", "outliers"), [(0.02, 0.0), (0.1, 0.1)])
def test_measurements_alone_give_both_levels(stddev, outliers):
    records = Scenario("walk", 700, 20.0, stddev, outliers, seed=2).records()
    setup = setup_of()
    found = gather_statistics(setup, (record for record in records if record.measurement))
    assert learner.own_trajectory(setup, found, None) is None
    model = learner.learn_measurements(setup, found, FREE, tick).model
    assert model["motion.stddev"] == pytest.approx(0.1, rel=0.25)
    assert np.mean(model["bearing.stddev"]) == pytest.approx(stddev, rel=0.15)
    assert model["bearing.outlier_probability"] == pytest.approx(outliers, abs=0.03)


@pytest.mark.parametrize(
    "degraded",
    [
        lambda angles: np.round(angles / 0.08) * 0.08,
        lambda angles: np.round(angles / (1e-4, 0.08)) * (1e-4, 0.08),
        lambda angles: angles[np.arange(len(angles)) // 3 * 3],
        lambda angles: angles * (1.0, 0.0),
    ],
    ids=["rounded", "one angle rounded", "sent three times", "always level"],
)
def test_values_that_repeat_do_not_pass_for_exact(random, degraded):
    truths = walked(random.normal(0.0, (0.006, 0.0), (299, 2))).points
    angles = degraded(random.normal(np.column_stack(to_angles(truths)), 0.03))
    records = list(recording(truths, "angles", angles))
    score = scored(model := blind(records), records)
    assert model["bearing.outlier_probability"] == 0.0
    assert score.filtered.rmse < 0.7 * score.raw["bearing"].rmse
    assert score.coverage > 0.85


def test_a_truth_rounded_like_the_sensor_leaves_noise_and_no_outliers(random):
    exact = np.column_stack(to_angles(circling(500)))
    true, angles = (np.round(a / 0.02) * 0.02 for a in (exact, random.normal(exact, 0.006)))
    fit = fit_sensor(series(from_angles(*true.T), "angles", angles), "direction")
    assert fit.noise.outlier_probability == 0.0
    assert min(fit.noise.stddev) >= 0.9 * (angles - true).std(axis=0).min()


def test_a_trajectory_white_noise_and_shaking_are_told_apart(random):
    count = np.arange(2000)
    truths = walked(random.normal(0.0, 0.002, (1999, 2))).points
    shaking = 0.1 * np.column_stack([np.sin(count), np.cos(1.1 * count)])
    verdicts = []
    for errors in (0.0 * shaking, random.normal(0.0, 0.1, (2000, 2)), shaking):
        seen = series(truths, "vector", moved(truths, errors), bearing_type="vector")
        verdicts.append((shows_noise(seen, False), independent_stride(seen, False) > 1))
    assert verdicts == [(False, False), (True, False), (True, True)]
