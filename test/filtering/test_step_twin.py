"""One compiled call does what the NumPy twin does."""

import math

import numpy as np
import pytest
import step_twin as twin

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.imm import Imm, ImmModel
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import (
    BiasState,
    Coupling,
    LinearModel,
    Transition,
    UpdateOptions,
    make_space,
)

STDDEV, FIRST, WALK, RATE_TIME, SLOW_TIME = 2e-3, 3e-3, 4e-3, 0.7, 1.5
STEPS = (0.05, 0.05, 0.02, 0.1, 0.05, 0.3)


@pytest.mark.parametrize(
    ("wander", "slow", "outliers", "mirror"),
    [
        (0.0, 0.0, 0.0, False),
        (0.05, 0.0, 0.0, False),
        (0.0, 3e-3, 0.0, False),
        (0.05, 3e-3, 0.0, False),
        (0.0, 0.0, 0.3, False),
        (0.05, 3e-3, 0.3, False),
        (0.0, 0.0, 0.0, True),
        (0.05, 0.0, 0.0, True),
    ],
)
def test_the_step_is_the_twins(wander, slow, outliers, mirror):
    model = ImmModel(1, wander=wander**2, fading=1.0 / RATE_TIME, relative=False)
    biases = (BiasState.lasting("error", slow, SLOW_TIME),) if slow else ()
    space = make_space(3, 5, False, LinearModel(Imm((model,)) if wander else Imm(), biases))
    belief = Belief.unknown(space).reset((1.0, 0.0, 0.0), FIRST**2)
    sensing = UpdateOptions(errors=(Coupling(0),) if slow else ())
    variances = [FIRST**2, 4.0 * bool(wander), slow**2]
    modes = [(1.0, np.zeros(6), np.kron(np.diag(variances), np.eye(2)))]
    # With a mirror, the two images are near enough to be one hump.
    values = np.random.default_rng(1).normal(0.0, STDDEV, (len(STEPS), 2)) * [1.0, 0.5]
    for row, (dt, value) in enumerate(zip(STEPS, values, strict=True)):
        value = np.array([0.3, 0.4]) if outliers and row == 3 else value
        options = {"outlier_probability": outliers, "mirror": (0, 0, 1) if mirror else None}
        likelihood = Likelihood.direction([math.sqrt(1 - value @ value), *value], STDDEV, **options)
        belief = belief.step(Transition(WALK**2, rates=bool(wander)), dt, likelihood, sensing)

        modes = twin.predicted(modes, dt, WALK, wander, RATE_TIME, slow, SLOW_TIME)
        lobes = [value, value * [1.0, -1.0]] if mirror else [value]
        modes, evidence = twin.updated(modes, lobes, STDDEV, outliers)
        mean, covariance = twin.moments(modes)
        if outliers and wander and row < 2:  # The chance of an outlier is then a hump of its own.
            continue

        estimate, slack = belief.estimate, 0.03 if outliers or mirror else 2e-3
        widths = np.sqrt(np.diag(covariance))
        assert belief.log_evidence == pytest.approx(math.log(evidence), abs=slack)
        assert estimate.point[1:] == pytest.approx(mean[:2], abs=slack * widths[0])
        assert estimate.covariance[1:, 1:] == pytest.approx(
            covariance[:2, :2], abs=slack * widths[0] ** 2
        )
        rate = [estimate.angular_velocity[2], -estimate.angular_velocity[1]]
        assert rate == pytest.approx(mean[2:4], abs=slack * widths[2] + 1e-12)
