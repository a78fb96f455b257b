"""With no settings: small, seeded versions of the `auto` benchmark, and streams that mislead."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import paths
from benchmarks.auto import (
    CHANGE_RUNS,
    CHANGES,
    SETTLED,
    Scores,
    covered_after,
    recovery,
    scored,
    tracked,
)
from benchmarks.tuned import rmse
from hrdf_ros import track
from hrdf_ros.sphere.geometry import distance, from_angles, normalize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("kind", "stddev", "rate", "outliers"),
    [
        ("walk", 0.02, 30.0, 0.1),
        ("walk", 0.2, 5.0, 0.0),
        ("slow walk", 0.001, 200.0, 0.3),
        ("smooth", 0.001, 30.0, 0.3),
        ("smooth", 0.02, 30.0, 0.1),
        ("fast smooth", 0.02, 30.0, 0.1),
        ("stop and go", 0.02, 200.0, 0.0),
        ("stop and go", 0.02, 30.0, 0.1),
    ],
)
def test_it_is_about_as_good_as_a_filter_and_a_smoother_tuned_on_the_truth(
    kind, stddev, rate, outliers
):
    scores = scored(paths.simulated(kind, stddev, rate, outliers, 0))
    assert math.sqrt(scores.filtered / scores.tuned) < 1.1
    assert math.sqrt(scores.smoothed / scores.tuned_smoothed) < 1.05
    assert 0.9 <= scores.covered <= 0.99 and scores.smoothed_covered >= 0.9
    assert "smooth" not in kind or math.sqrt(scores.ahead / scores.tuned_ahead) < 1.05


@pytest.mark.parametrize("case", [("smooth", 0.1, 20.0, 0.0), ("stop and go", 0.2, 30.0, 0.1)])
def test_coarse_noise_costs_the_smoother_and_the_prediction_a_little_more(case):
    """docs/auto.md names the cause: coarse noise shows a change of motion late."""
    scores = Scores(*np.mean([scored(paths.simulated(*case, seed)) for seed in range(3)], axis=0))
    assert math.sqrt(scores.filtered / scores.tuned) < 1.1
    assert math.sqrt(scores.smoothed / scores.tuned_smoothed) < (1.05 if "smooth" in case else 1.1)
    assert math.sqrt(scores.ahead / scores.tuned_ahead) < 1.1
    assert 0.9 <= scores.covered <= 0.99 and scores.smoothed_covered >= 0.9


@pytest.mark.parametrize("kind", ["still", "turn 10°/s", "turn 90°/s"])
def test_a_still_target_and_a_turntable_cost_little(kind):
    runs = [scored(paths.simulated(kind, 0.1, 20.0, 0.0, seed)) for seed in range(2)]
    assert math.sqrt(sum(s.filtered for s in runs) / sum(s.tuned for s in runs)) < 1.5
    assert min(s.covered for s in runs) >= 0.9


@pytest.mark.parametrize("kind", ["walk", "smooth"])
@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change[0])
def test_after_a_tenfold_change_it_is_soon_covered_again(kind, change):
    covered = [covered_after(kind, *change[1:], seed) for seed in range(CHANGE_RUNS)]
    assert recovery(np.array(covered)) <= 50


def test_on_a_head_it_beats_the_tuned_filter(shared_data):
    scores = scored(paths.head(shared_data, 0))
    assert math.sqrt(scores.filtered / scores.tuned) < 0.9
    assert math.sqrt(scores.ahead / scores.tuned_ahead) < 1.05
    assert math.sqrt(scores.smoothed / scores.tuned_smoothed) < 1.05


def test_on_real_errors_it_does_no_harm(shared_data):
    names = [path.stem for path in (shared_data / "talkers").glob("task[35]_?.csv")]
    runs = [*(paths.talker(shared_data, name) for name in names), *paths.markers(shared_data)]
    assert len(runs) > 20
    for run in runs:
        assert rmse(tracked(run).points, run.truth) < 1.021 * rmse(run.measured, run.truth)


def test_a_start_of_repeated_values_and_one_jump_are_not_taken_for_a_coarse_rounding():
    run = paths.simulated("walk", 0.002, 20.0, 0.0, 0, count=200)
    run.truth[:10] = run.measured[:10] = normalize(run.truth[10] + [0.0, 0.2, 0.0])
    late = tracked(run).points[80:], run.measured[80:]
    assert rmse(late[0], run.truth[80:]) < 1.1 * rmse(late[1], run.truth[80:])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("width", [3, 4])
def test_sheer_noise_gives_no_confidence_and_no_wild_rate(width, seed):
    values = normalize(np.random.default_rng(seed).normal(size=(300, width)))
    run = track(np.arange(1, 301) / 20, **{"vectors" if width == 3 else "quaternions": values})
    assert len(run) == 300
    assert np.median(run.radius[SETTLED:]) > 0.7
    assert np.abs(run.angular_velocity).max() < math.pi * 20


def test_an_orientation_needs_no_settings_either():
    t, random = np.arange(1, 801) / 20, np.random.default_rng(0)
    truth = Rotation.from_rotvec(np.outer(t, [0, 0, 0.8])) * Rotation.from_rotvec(
        0.5 * np.sin(np.outer(t, [0.5, 0.3, 0.0]))
    )
    seen = truth * Rotation.from_rotvec(random.normal(0.0, 0.05, (len(t), 3)))
    signs = random.choice([-1, 1], (len(t), 1))
    run = track(t, quaternions=signs * seen.as_quat())
    errors = (Rotation.from_quat(run.points) * truth.inv()).magnitude()[SETTLED:]
    assert np.sqrt(np.mean(errors**2)) < 0.5 * 0.05 * math.sqrt(3.0)
    assert np.mean(errors <= run.radius[SETTLED:]) > 0.9


def test_each_sensor_has_a_noise_of_its_own():
    t, names = np.arange(1, 1601) / 40, np.tile(["fine", "coarse"], 800)
    truth = paths.path("smooth", t, 0)
    seen = np.random.default_rng(0).normal(truth, np.tile([0.005, 0.1], 800)[:, None])
    parameters = {"sensors": ["fine", "coarse"], "fine.type": "vector", "coarse.type": "vector"}
    run = track(t, vectors=seen, sensor=names, parameters=parameters)
    found = {line.split(":")[0]: float(line.split("(")[1].split()[0]) for line in run.found}
    assert (found["fine"], found["coarse"]) == pytest.approx((0.005, 0.1), rel=0.15)
    assert rmse(run.points[SETTLED:], truth[SETTLED:]) < 0.005


@pytest.mark.parametrize("mounting", [[0.0, 0.0, 0.0], [0.3, -0.2, 1.0]])
@pytest.mark.parametrize("config", ["auto", "default"])
def test_an_elevation_that_is_never_measured_stays_unknown(config, mounting):
    t = np.arange(1, 801) / 20
    parameters = {"bearing.azimuth_only": True, "bearing.mounting_rpy": mounting}
    azimuth = np.random.default_rng(0).normal(0.02 * t, 0.1)
    run = track(t, azimuth, 0.0 * t, config=config, parameters=parameters)
    truth = Rotation.from_euler("xyz", mounting).apply(from_angles(0.02 * t, 0.7 + 0.0 * t))
    assert (distance(run.points, truth) <= run.radius)[20:].all()
    assert np.sqrt(np.linalg.eigvalsh(run.covariance[-1])[0]) < 0.08


@pytest.mark.parametrize("seed", range(6))
def test_most_measurements_may_be_outliers_from_the_start(seed):
    walk = paths.simulated("walk", 0.1, 20.0, 0.7, seed, count=300)
    run = tracked(walk, parameters={"bearing.outlier_probability": 0.7})
    errors = distance(run.points, walk.truth)
    assert np.sqrt(np.mean(errors[60:] ** 2)) < math.radians(8.0)
    assert np.mean(errors <= run.radius) > 0.8


@pytest.mark.parametrize("model", ["random_walk", "constant_rate", "auto"])
def test_an_error_that_lasts_stays_in_the_radius(model):
    t, random, kept = np.arange(1, 3001) / 20, np.random.default_rng(0), math.exp(-0.05 / 2.0)
    slow = [random.normal(0.0, 0.05, 3)]
    for kick in random.normal(0.0, 0.05 * math.sqrt(1.0 - kept**2), (len(t) - 1, 3)):
        slow.append(kept * slow[-1] + kick)
    truth = paths.path("slow walk", t, 0)
    seen = random.normal(truth + slow, 0.02)

    def coverage(**lasting):
        levels = {"random_walk": {"motion.stddev": 0.01}, "constant_rate": {}, "auto": {}}[model]
        parameters = {"motion.model": model, "bearing.stddev": 0.02, **levels, **lasting}
        run = track(t, vectors=seen, parameters=parameters)
        return np.mean(distance(run.points, truth) <= run.radius)

    assert coverage() < 0.6
    assert coverage(**{"bearing.slow_stddev": 0.05, "bearing.slow_time": 2.0}) > 0.85
