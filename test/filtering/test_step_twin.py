"""One compiled call does what the NumPy twin does."""

import math

import numpy as np
import pytest
import step_twin as twin

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.imm import Imm, ImmModel
from hrdf_ros.filtering.likelihood import Likelihood, of_function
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


def moments(belief):
    """Those of all components together: position along y and z, then velocity."""
    rows = belief.arrays.components
    parts = []
    for weight, frame, covariance, rate in rows[["weight", "frame", "covariance", "rate"]]:
        spread = np.zeros((4, 4))
        spread[:2, :2] = frame[1:, 1:].T @ covariance @ frame[1:, 1:]
        # The twin has no jumps, and the faint components of those lie far away.
        if frame[0, 0] > 0.95:
            parts.append((weight, np.r_[frame[0, 1:], rate[2], -rate[1]], spread))
    return twin.moments(parts)


@pytest.mark.parametrize("as_function", [False, True])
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
def test_the_step_is_the_twins(wander, slow, outliers, mirror, as_function):
    model = ImmModel(1, wander=wander**2, fading=1.0 / RATE_TIME, relative=False)
    biases = (BiasState.lasting("error", slow, SLOW_TIME),) if slow else ()
    space = make_space(3, 5, False, LinearModel(Imm((model,)) if wander else Imm(), biases))
    belief = Belief.unknown(space).reset((1.0, 0.0, 0.0), FIRST**2)
    how = UpdateOptions(errors=(Coupling(0),) if slow else ())
    variances = [FIRST**2, 4.0 * bool(wander), slow**2]
    components = [(1.0, np.zeros(6), np.kron(np.diag(variances), np.eye(2)))]
    # With a mirror, the two images are near enough to be one mode.
    values = np.random.default_rng(1).normal(0.0, STDDEV, (len(STEPS), 2)) * [1.0, 0.5]
    for row, (dt, value) in enumerate(zip(STEPS, values, strict=True)):
        value = np.array([0.3, 0.4]) if outliers and row == 3 else value
        options = {"outlier_probability": outliers, "mirror": (0, 0, 1) if mirror else None}
        likelihood = Likelihood.direction([math.sqrt(1 - value @ value), *value], STDDEV, **options)
        if as_function:
            exact = Likelihood(likelihood.components, likelihood.log_uniform, 0.0)
            likelihood = Likelihood(of_function(exact, 3).components, exact.log_uniform, outliers)
        belief = belief.step(Transition(WALK**2, rates=bool(wander)), dt, likelihood, how)

        components = twin.predicted(components, dt, WALK, wander, RATE_TIME, slow, SLOW_TIME)
        seen = [value, value * [1.0, -1.0]] if mirror else [value]
        components, evidence = twin.updated(components, seen, STDDEV, outliers)
        mean, covariance = twin.moments(components)

        ours, spread = moments(belief)
        slack, widths = 0.03 if outliers or mirror else 2e-3, np.sqrt(np.diag(covariance))
        assert belief.log_evidence == pytest.approx(math.log(evidence), abs=slack)
        assert ours[:2] == pytest.approx(mean[:2], abs=slack * widths[0])
        assert spread[:2, :2] == pytest.approx(covariance[:2, :2], abs=slack * widths[0] ** 2)
        assert ours[2:] == pytest.approx(mean[2:4], abs=slack * widths[2] + 1e-12)
    assert belief.estimate.point[1:] == pytest.approx(mean[:2], abs=slack * widths[0])
    assert belief.estimate.covariance[1:, 1:] == pytest.approx(
        spread[:2, :2], abs=slack * widths[0] ** 2
    )
