"""A heading that a sensor has yet to give is unknown. With no such sensor, it is zero."""

import math

import numpy as np
import pytest

from hrdf_ros import track

TIMES = np.arange(400) / 100
RANDOM = np.random.default_rng(0)
IMU = {
    "gyro": RANDOM.normal(0, 0.003, (400, 3)),
    "acceleration": RANDOM.normal([0, 0, 9.81], 0.05, (400, 3)),
}
FIELD = RANDOM.normal([20, 0, -40], 0.3, (400, 3))


@pytest.mark.filterwarnings("ignore:magnetometer")
@pytest.mark.parametrize("model", ["gyro", "random_walk"])
def test_the_heading_is_open_until_the_magnetometer_has_given_it(model):
    late = np.where(TIMES[:, None] < 1.5, np.nan, FIELD)
    given = IMU if model == "gyro" else {"acceleration": IMU["acceleration"]}
    run = track(
        TIMES, **given, field=late, config="orientation", parameters={"motion.model": model}
    )
    assert np.allclose(run.radius[run.t < 1.5], math.pi)
    assert (run.radius[run.t > 1.8] < 0.5).all()
    assert (abs(run.azimuth - math.pi / 2) < run.radius).all()


@pytest.mark.filterwarnings("ignore:magnetometer")
def test_without_a_field_the_heading_is_zero_by_definition():
    assert track(TIMES, **IMU, config="orientation").radius[-1] < 0.05
