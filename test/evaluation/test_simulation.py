"""The scenarios are what they say."""

import numpy as np
import pytest

from hrdf_ros.evaluation.simulation import WALK_STDDEV, Scenario
from hrdf_ros.sphere.geometry import distance, from_angles, to_angles


def arrays(scenario):
    records = list(scenario.records())
    truths = np.array([record.truth.point for record in records if record.truth])
    return truths, np.array([r.measurement.angles for r in records if r.measurement])


@pytest.mark.parametrize("name", ["smooth", "walk", "paper", "imu"])
def test_a_longer_run_begins_with_the_shorter_and_another_seed_differs(name):
    short, long, other = (
        list(Scenario(name, steps, 20.0, 0.1, seed=seed).records())
        for steps, seed in ((10, 1), (1001, 1), (10, 2))
    )
    assert short == long[: len(short)] != other
    assert long[-1].time == 50_050_000_000


def test_the_noise_and_the_walk_have_the_stated_size():
    truths, angles = arrays(Scenario("walk", 3000, 20.0, 0.05))
    assert np.std(angles[:, 1] - to_angles(truths)[1]) == pytest.approx(0.05, rel=0.05)
    squares = distance(truths[:-1], truths[1:]) ** 2
    assert squares.mean() == pytest.approx(2 * WALK_STDDEV**2 / 20.0, rel=0.06)


def test_outliers_have_the_stated_share():
    truths, angles = arrays(Scenario("smooth", 3000, 20.0, 0.01, 0.2))
    assert np.mean(distance(truths, from_angles(*angles.T)) > 0.1) == pytest.approx(0.2, abs=0.025)
