"""A rate in the state: small, seeded versions of the `rates` benchmark, and what it keeps."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rates import AMBIGUOUS, GAUSSIAN, trial
from hrdf_ros import ConstantRate, Hrdf, InputError, Likelihood, track
from hrdf_ros.sphere.geometry import distance, from_angles

RATE = {"motion.model": "constant_rate", "motion.rate_stddev": 0.05}
T = np.arange(1, 301) / 20


@pytest.mark.parametrize("name", GAUSSIAN)
def test_on_its_own_model_it_is_the_kalman_filter(name):
    ours, theirs, covered = np.mean([trial(GAUSSIAN[name], 1, seed) for seed in range(4)], axis=0)
    assert math.sqrt(ours / theirs) < 1.03
    assert 0.91 < covered < 0.98


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_with_outliers_or_a_mirror_it_is_a_particle_filter(name):
    model = replace(AMBIGUOUS[name], steps=200)
    ours, theirs, covered = np.mean([trial(model, 200, seed) for seed in range(3)], axis=0)
    assert math.sqrt(ours / theirs) < 1.05
    assert covered > 0.9


def test_an_axis_has_a_rate_whichever_end_is_seen():
    truth, random = from_angles(T, 0.0 * T), np.random.default_rng(0)
    seen = random.choice([-1, 1], (len(T), 1)) * random.normal(truth, 0.03)
    run = track(T, vectors=seen, parameters={**RATE, "state": "axis", "bearing.stddev": 0.03})
    assert np.abs((run.points * truth).sum(axis=1))[40:].min() > math.cos(0.05)
    assert run.angular_velocity[-1] == pytest.approx([0.0, 0.0, 1.0], abs=0.1)


def test_the_python_filter_has_the_trackers_rate_and_predicts_by_it():
    hrdf, motion = Hrdf(), ConstantRate(0.05)
    for t in T:
        hrdf.predict(motion, dt=0.05)
        hrdf.update(Likelihood.direction(from_angles(2.0 * t, 0.0), 0.03))
    parameters = {**RATE, "motion.rate_time": 0.0, "bearing.stddev": 0.03}
    run = track(T, vectors=from_angles(2.0 * T, 0.0 * T), parameters=parameters)
    assert hrdf.estimate.angular_velocity == pytest.approx(run.angular_velocity[-1], abs=1e-9)
    hrdf.predict(motion, dt=0.5)
    assert distance(hrdf.estimate.point, from_angles(2.0 * T[-1] + 1.0, 0.0)) < 1e-3


def test_a_rate_fades_over_its_time():
    hrdf = Hrdf()
    for t in T[:40]:
        hrdf.predict(ConstantRate(1.0, time=2.0), dt=0.05)
        hrdf.update(Likelihood.direction(from_angles(0.3 * t, 0.0), 1e-3))
    before = hrdf.estimate.angular_velocity
    hrdf.predict(ConstantRate(1.0, time=2.0), dt=0.2)
    assert hrdf.estimate.angular_velocity == pytest.approx(before * math.exp(-0.1), abs=1e-3)


def test_a_rate_is_for_directions_and_orientations():
    with pytest.raises(InputError, match="dimension 3 or 4, not 5"):
        Hrdf(dimension=5).predict(ConstantRate(0.1))
