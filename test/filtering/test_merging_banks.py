"""A bank may lie at any multiple of eight bytes when two modes merge."""

import pytest

from hrdf_ros.filtering import bank
from hrdf_ros.filtering.belief import Mixture
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.space import Model, Move, make_space


@pytest.mark.parametrize("sensors", range(4))
def test_modes_with_a_rate_merge(sensors):
    model = Model(bank.constant_rate(0.03, 0.0, 3), learned=(False,) * sensors)
    belief = Mixture.unknown(make_space(3, 5, False, model))
    for step in range(60):
        sight = Likelihood.direction([1.0, 0.02 * (step % 3), 0.0], 0.02, outlier_probability=0.9)
        belief = belief.step(Move(rates=True), 0.1, sight)
    assert belief.point == pytest.approx((1.0, 0.02, 0.0), abs=0.02)
