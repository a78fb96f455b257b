"""The compiled IMM, error model and smoother do what their NumPy twins do."""

import math

import error_twin
import numpy as np
import pytest
from imm_twin import ImmTwin
from scipy.signal import lfilter

from hrdf_ros.filtering import imm
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.linear_state import found_noise, moments, screening
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions, make_space

MOVE, LEARNING = Transition(rates=True), UpdateOptions(0, True, True)


def unknown(models, learned=(True,)):
    return Belief.unknown(make_space(3, 5, False, LinearModel(models, (), learned)))


def near_x(value, stddev):
    return Likelihood.direction([math.sqrt(1.0 - value @ value), *value], stddev)


def beliefs(times, values):
    belief = unknown(imm.automatic(True))
    for dt, value in zip(np.diff(times, prepend=times[0]), values, strict=True):
        belief = belief.step(MOVE if dt else None, dt, near_x(value, 0.1), LEARNING)
        yield belief


def test_the_imm_mixes_weighs_and_learns_as_its_twin():
    wanders, leaving, dt, stated = (1e-4, 1e-2, 0.3, 4.0), 0.02, 0.05, 1e-3
    models = imm.Imm(tuple(imm.ImmModel(1, wander=each, leaving=leaving) for each in wanders))
    belief = unknown(models).reset((1.0, 0.0, 0.0), 2e-3**2)
    twin, options = ImmTwin(wanders, leaving, stated, 2e-3), UpdateOptions(0, True)
    path = 0.01 * np.sin(np.outer(np.arange(40), [0.2, 0.1]))
    for row, value in enumerate(np.random.default_rng(0).normal(path, 0.5e-3)):
        belief = belief.step(MOVE if row else None, dt, near_x(value, stated), options)
        if row:
            twin.mix()
            twin.predict(dt)
        assert belief.log_evidence == pytest.approx(math.log(twin.update(value)), abs=0.01)
        mean, covariance = twin.moments(twin.shares)
        width = math.sqrt(covariance[0, 0])
        assert belief.point[1:] == pytest.approx(mean[:2], abs=0.01 * width)
        assert belief.estimate.covariance[1:, 1:] == pytest.approx(
            covariance[:2, :2], abs=0.01 * width**2
        )
    assert found_noise(belief.arrays, 0).stddev == pytest.approx(
        stated * math.sqrt(twin.shares @ twin.ratios), rel=0.01
    )


@pytest.mark.parametrize(("kept", "white"), [(0.0, 0.0), (0.7, 0.0), (0.9, 0.4), (1.0, 2.0)])
def test_the_lasting_error_is_its_twins(kept, white):
    kicks, noise = np.random.default_rng(3).normal(0.0, 2e-4, (2, 640, 2))
    values = lfilter([1.0], [1.0, -kept], kicks, axis=0) + white * noise
    *_, belief = beliefs(np.arange(640) / 20.0, values)
    expected = error_twin.lasting_variance(values)
    assert (expected > 0.0) == (0.0 < kept < 1.0)
    assert found_noise(belief.arrays, 0).lasting ** 2 == pytest.approx(expected, rel=0.01)


def test_an_even_clock_steps_by_the_slope_of_the_stamps():
    random, rows = np.random.default_rng(0), np.arange(120)
    stamps = 0.05 * (rows + random.uniform(-0.2, 0.2, len(rows)))
    values = random.normal(np.outer(rows, [2e-3, 0.0]), 1e-5)
    shifts = [screening(each.space, each.data, 0)[1] for each in beliefs(stamps, values)]
    assert np.diff(stamps + shifts)[30:] == pytest.approx(error_twin.even_steps(stamps)[30:])


def test_the_smoother_multiplies_the_two_filters_gaussians():
    model = imm.ImmModel(1, wander=0.05**2, relative=False)
    values, ends = np.random.default_rng(0).normal(0.0, 1e-3, (2, 6, 2)), []
    for half in values:
        belief = unknown(imm.Imm((model,)), ())
        for value in half:
            belief = belief.step(MOVE, 0.05, near_x(value, 1e-3))
        ends.append(belief)
    halves = []
    for belief, sign in zip(ends, (1.0, -1.0), strict=True):
        mean, covariance = moments(belief.arrays)
        # From the chart and the rotation vector, to y and z and their rates in forward time.
        to = np.zeros((4, 5))
        to[:2, :2], to[2, 4], to[3, 3] = belief.components[0][1].frame[1:, 1:].T, sign, -sign
        halves.append((to @ mean + [*belief.point[1:], 0.0, 0.0], to @ covariance @ to.T))
    mean, covariance = error_twin.joined(*halves)
    estimate, width = ends[0].smoothed(ends[1]).estimate, math.sqrt(covariance[0, 0])
    assert estimate.point[1:] == pytest.approx(mean[:2], abs=0.05 * width)
    assert estimate.covariance[1:, 1:] == pytest.approx(covariance[:2, :2], abs=0.05 * width**2)
