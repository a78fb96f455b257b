"""A bank may lie at any multiple of eight bytes when two modes merge."""

import pytest

from hrdf_ros.filtering import imm
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import LinearModel, Transition, make_space


@pytest.mark.parametrize("sensors", range(4))
def test_modes_with_a_rate_merge(sensors):
    model = LinearModel(imm.constant_rate(0.03, 0.0, 3), learned=(False,) * sensors)
    belief = Belief.unknown(make_space(3, 5, False, model))
    for step in range(60):
        observation = Likelihood.direction(
            [1.0, 0.02 * (step % 3), 0.0], 0.02, outlier_probability=0.9
        )
        belief = belief.step(Transition(rates=True), 0.1, observation)
    assert belief.point == pytest.approx((1.0, 0.02, 0.0), abs=0.02)
