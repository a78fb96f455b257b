"""The settings of several targets, and the sensor names that they must leave free."""

import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.configs.writer import write_params
from hrdf_ros.settings.checked import Settings, rows
from hrdf_ros.settings.table import SensorSettings, TargetSettings


def test_a_sensor_may_be_called_targets(tmp_path):
    assert rows(TargetSettings).keys().isdisjoint(rows(SensorSettings))
    values = {"sensors": ["targets"], "targets.type": "vector", "targets.stddev": 0.3}
    single = Settings.from_parameters(values)
    assert single.sensor["targets"].stddev == (0.3,) and not single.has_several_targets
    several = Settings.from_parameters({**values, "targets.max_tracks": 4})
    write_params(tmp_path / "params.yaml", several)
    assert load_config(tmp_path / "params.yaml") == several and several.has_several_targets


def test_a_sensor_called_targets_can_be_switched_off():
    assert Settings.from_parameters({"targets.type": "vector", "targets.topic": "x"}).warnings == (
        "targets: not listed in sensors, so its parameters are ignored",
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("state", "orientation"),
        ("update", "reweight"),
        ("initial.point", [1, 0, 0]),
        ("bearing.type", "imu"),
        ("bearing.score_range", [0.5, 0.5]),
        ("bearing.ignored_cones", [0, 0, -0.1]),
        ("bearing.ignored_cones", [0, 0]),
        ("bearing.field_of_view", [60, 40]),
    ],
)
def test_what_cannot_go_with_several_targets_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}: "):
        Settings.from_parameters({"targets.max_tracks": 5, name: value})
