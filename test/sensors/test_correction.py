"""The parameters that a calibration writes."""

import math

import numpy as np
import pytest
from tracker_rig import EPOCH, make

from hrdf_ros.errors import InputError
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement, UnusableError
from hrdf_ros.sensors.sensor import make_sensor
from hrdf_ros.settings.checked import Settings


def read(values, state="direction", **content):
    named = {f"bearing.{key}": value for key, value in values.items()}
    settings = Settings.from_parameters({"state": state, **named}).sensor["bearing"]
    return make_sensor(settings, state, True).read(Measurement("bearing", EPOCH, **content))


@pytest.mark.parametrize("axes", ["y,-x,z", "Y, -X, +Z", ["y", "-x", "z"]])
def test_axes_name_the_values_to_take(axes):
    observation = read({"type": "imu", "axes": axes}, vector=(1, 2, 3), angular_velocity=(4, 5, 6))
    assert (observation.value, observation.rate) == ((2, -1, 3), (5, -4, 6))


def test_a_gyro_may_have_its_own_axes_and_scale():
    values = {"type": "imu", "axes": "x,y,-z", "gyro_axes": "z,x,y", "gyro_scale": 0.001}
    observation = read(values, vector=(1, 2, 3), angular_velocity=(4000, 5000, 6000))
    assert observation.value == (1, 2, -3)
    assert observation.rate == pytest.approx((6, 4, 5))


def test_axes_come_before_the_mounting_and_reach_a_scan():
    values = {"type": "vector", "axes": "y,x,z", "mounting_rpy": [0, 0, math.pi / 2]}
    assert read(values, scan=(Detection(vector=(0, 1, 0)),)).value == pytest.approx((0, 1, 0))


def test_axes_carry_a_quaternion_and_its_covariance():
    content = {"quaternion": (0.6, 0, 0, 0.8), "covariance": (1e-2, 0, 0, 0, 2e-2, 0, 0, 0, 3e-2)}
    right = {"quaternion": (0, 0.6, 0, 0.8), "covariance": (2e-2, 0, 0, 0, 1e-2, 0, 0, 0, 3e-2)}
    observation = read({"type": "quaternion", "axes": "y,x,-z"}, "orientation", **content)
    assert observation == read({"type": "quaternion"}, "orientation", **right)


def test_iron_is_taken_out_before_the_axes():
    values = {"type": "magnetic_field", "hard_iron": [1, 1, 1], "axes": "y,x,z"}
    values["soft_iron"] = [2, 1, 0, 0, 1, 0, 0, 0, 1]
    assert read(values, vector=(2, 3, 4)).value == (2, 4, 3)
    for vector in [(0, 0, 0), (1, math.nan, 1), (1, 2), None]:
        with pytest.raises(UnusableError):
            read(values, vector=vector)


def test_a_delay_is_taken_off_the_stamp():
    for stamp, wanted in [(EPOCH, EPOCH - SECOND // 4), (1000, 0)]:
        tracker = make(bearing__delay=0.25)
        estimates = tracker.process(Measurement("bearing", stamp, angles=(0.1, 0.2)))
        assert [each.stamp for each in estimates + tracker.flush()] == [wanted]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"bearing.type": "vector", "bearing.axes": "x,x,z"}, "each of x, y and z once"),
        ({"bearing.axes": "y,x,z"}, "angles have none"),
        ({"bearing.hard_iron": [1, 2, 3]}, "does not apply"),
        ({"bearing.type": "magnetic_field", "bearing.soft_iron": np.ones(9)}, "singular"),
        ({"sensors": ["a", "b"], "b.delay": 0.6}, "raise time.max_lag"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        Settings.from_parameters(values)
