"""A part's short way to a likelihood gives the same bits as the general one."""

import pytest

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import make_sensor
from hrdf_ros.settings.checked import Settings


@pytest.mark.parametrize("stddev", [[0.1], [0.05, 0.2]])
@pytest.mark.parametrize("angles", [(0.3, -0.4), (2.0, 1.57), (1.0, None)])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"bearing.mirror_normal": [0, 1, 1], "bearing.mounting_rpy": [0.1, 0.2, 0.3]},
        {"state": "orientation", "bearing.reference": [0, 1, 0]},
    ],
)
def test_it_is_the_same(stddev, angles, more):
    values = {"bearing.stddev": stddev, "bearing.outlier_probability": 0.1, **more}
    settings = Settings.from_parameters(values)
    sensor = make_sensor(settings.sensor["bearing"], settings.state, False)
    observation = sensor.read(Measurement("bearing", 1, angles=angles))
    short, long = (
        MeasurementModel(sensor, 0, []).likelihood(observation),
        sensor.likelihood(observation),
    )
    assert (short.log_uniform, short.outlier_probability) == (long.log_uniform, 0.1)
    for quick, whole in zip(short.components, long.components, strict=True):
        # The long way scales the unit vector once more, which may change its last bit.
        assert quick.measured == pytest.approx(whole.measured, rel=5e-16, abs=0.0)
        assert quick._replace(measured=()) == whole._replace(measured=())
