"""A table's columns reach the sensors as those would have published them."""

import math

import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.configs.writer import write_params
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.recordings.recording import open_recording
from hrdf_ros.files.recordings.settings import find_config
from hrdf_ros.files.recordings.writer import write_recording
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.sphere.geometry import from_angles


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(("name", "config"), [("smooth", "default"), ("imu", "orientation")])
@pytest.mark.parametrize("file", ["a.csv", "a.tsv"])
def test_a_table_keeps_every_digit(tmp_path, name, config, file):
    records = list(Scenario(name, 20, 30.0, 0.1).records())
    write_recording(Destination.choose(tmp_path / file), load_config(find_config(config)), records)
    with open_recording(tmp_path / file) as recording:
        for read, made in zip(recording.records(), records, strict=True):
            assert read.time == made.time
            if made.measurement:
                assert read.measurement == made.measurement._replace(frame_id="")
            else:
                assert read.truth.point == pytest.approx(made.truth.point, abs=1e-15)


@pytest.mark.parametrize(
    ("header", "state", "sensors"),
    [
        ("azimuth,elevation", "direction", ["spherical"]),
        ("azimuth", "direction", ["spherical"]),
        ("x,y,z", "direction", ["vector"]),
        ("qx,qy,qz,qw", "orientation", ["quaternion"]),
        ("ax,ay,az", "direction", ["imu"]),
        ("mx,my,mz", "direction", ["magnetic_field"]),
        ("gx,gy,gz,ax,ay,az", "direction", ["imu"]),
        ("gx,gy,gz,ax,ay,az,mx,my,mz", "orientation", ["imu", "magnetic_field"]),
    ],
)
def test_without_a_config_the_settings_suit_the_columns(table, header, state, sensors):
    row = ",-0.5" * len(header.split(","))
    with open_recording(table(f"t,{header}\n0{row}\n1{row}\n")) as recording:
        settings = recording.settings
        assert settings.state == state
        assert [settings.sensor[name].type for name in recording.sensors] == sensors
        assert (settings.motion.model == "gyro") == ("gx" in header)
        assert settings.sensor[recording.sensors[0]].azimuth_only == (header == "azimuth")


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("azimuth,elevation", "30,20", ["degrees"]),
        ("azimuth (deg),elevation (deg)", "30,20", []),
        ("azimuth (rad),elevation (rad)", f"{math.radians(30)},{math.radians(20)}", ["degrees"]),
        ("azimuth,elevation", "-30,70", ["degrees", "clockwise", "polar"]),
        ("azimuth (deg),zenith (deg)", "30,70", ["polar"]),
        ("dec (deg),inc (deg)", "-30,-20", ["clockwise"]),
        ("x,y,z", ",".join(map(str, from_angles(*map(math.radians, (30, 20))))), ["clockwise"]),
    ],
)
def test_conventions_are_applied_once(table, header, row, flags):
    path, overrides = (
        table(f"t,{header}\n0,{row}\n1,{row}\n"),
        [f"bearing.{f}:=true" for f in flags],
    )
    with open_recording(path, "default", overrides) as recording:
        seen = Setup(recording.settings).tracker().seen(next(recording.records()).measurement)
    assert seen == pytest.approx(from_angles(math.radians(30), math.radians(20)))


def test_rows_with_truth_alone_are_counted(table):
    text = "t,azimuth,elevation,true_azimuth,true_elevation\n0,0,0,0,0\n1,,,0,0\n2,nan,0,0,0\n"
    with open_recording(table(text)) as recording:
        assert [bool(record.truth) for record in recording.records()] == [True, False, True, True]
        assert "2 rows without a usable measurement, the first on line 3" in recording.notes[-1]


def test_missing_columns_are_named(table):
    path = table("t,azimuth,elevation\n0,0,0\n1,0,0\n")
    with (
        open_recording(path, "imu_tilt") as recording,
        pytest.raises(InputError, match=r"type imu reads ax.*the table has azimuth, elevation"),
    ):
        recording.require_measurements()


def test_a_quaternions_x_y_z_are_a_direction_only_on_request(table):
    path = table("t,w,x,y,z\n0,0.8,0.6,0,0\n")
    with open_recording(path, "default") as recording, pytest.raises(InputError, match="w, x, y"):
        recording.require_measurements()
    with open_recording(path, "default", (), TableOptions(("x", "y", "z"))) as recording:
        assert next(recording.records()).measurement.angles == (0.0, 0.0)


def test_a_quaternion_beside_an_imu_is_named_and_can_be_chosen(table):
    path = table("t,gx,gy,gz,ax,ay,az,qx,qy,qz,qw\n0,0,0,0,0,0,9.8,0.6,0,0,0.8\n")
    with open_recording(path) as recording:
        assert "no sensor reads qx, qy, qz, qw" in recording.notes[0]
    with open_recording(path, table_options=TableOptions(("qx", "qy", "qz", "qw"))) as recording:
        assert next(recording.records()).measurement.quaternion == (0.6, 0.0, 0.0, 0.8)


@pytest.mark.parametrize("name", ["default", "paper", "imu_tilt", "orientation"])
def test_written_params_give_the_same_settings(tmp_path, name):
    settings = load_config(find_config(name), ["motion.stddev:=1e-5", "time.max_lag:=2"])
    write_params(tmp_path / "params.yaml", settings)
    assert load_config(find_config(tmp_path)) == settings
