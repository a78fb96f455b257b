"""Faults that are put into sensors come out as the parameters that mend them."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from hrdf_ros.cli.learn_calibration import report, warnings
from hrdf_ros.cli.main import hrdf
from hrdf_ros.evaluation.records import Record
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.learning.calibration import calibrate
from hrdf_ros.learning.statistics import gather_statistics
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import from_angles, normalize, to_angles

T = np.arange(600) / 25
SWAY = 0.6 * np.column_stack([np.cos(1.1 * T), np.cos(0.7 * T), np.sin(0.4 * T)])
YAW = np.outer(0.3 + 0.4 * np.sin(0.5 * T), [0.0, 0.0, 1.0])
IMU = {"motion.model": "gyro", "sensors": ["imu"], "imu.type": "imu"}
COMPASS = {**IMU, "state": "orientation", "sensors": ["imu", "mag"], "mag.type": "magnetic_field"}
PAIR = {"sensors": ["a", "b"], "a.type": "vector", "b.type": "vector"}
SOFT = np.array([[1.2, 0.1, 0.0], [0.1, 0.9, 0.05], [0.0, 0.05, 1.0]])


def attitudes(rates):
    turns = [Rotation.identity()]
    for rate in rates[1:]:
        turns.append(turns[-1] * Rotation.from_rotvec(rate * T[1]))
    return Rotation.concatenate(turns)


def imu(rates=SWAY):
    """A gyro with a bias, an accelerometer and a magnetometer."""
    noise, inverse = np.random.default_rng(0).normal(size=(3, *rates.shape)), attitudes(rates).inv()
    gravity, field = inverse.apply([0, 0, 9.81]), inverse.apply([0, 20.0, -44.0])
    return rates + 0.005 + 2e-3 * noise[0], gravity + 0.03 * noise[1], field + 0.3 * noise[2]


def sent(name, times=T, **fields):
    rows = zip(*(map(tuple, values.tolist()) for values in fields.values()), strict=True)
    return [
        Measurement(name, round(1e9 * (100 + t)), **dict(zip(fields, row, strict=True)))
        for t, row in zip(times.tolist(), rows, strict=True)
    ]


def inertial(gyro, acceleration, field=None):
    compass = [] if field is None else sent("mag", vector=field)
    return sent("imu", vector=acceleration, angular_velocity=gyro) + compass


def calibrated(given, measurements):
    settings = Settings.from_parameters(given)
    found = gather_statistics(Setup(settings), (Record(each.stamp, each) for each in measurements))
    calibration = calibrate(settings, found, lambda: None)
    return dict(calibration.changes), calibration


def unshown(calibration):
    lines = (line for line in report(calibration, {}) if line.startswith("  not shown"))
    return {word.strip() for line in lines for word in line.removeprefix("  not shown").split(",")}


def path(times=T):
    return from_angles(np.sin(0.9 * times), 0.2 + 0.4 * np.sin(0.5 * times))


def noisy(vectors, seed, outliers=0.0):
    random = np.random.default_rng(seed)
    is_wild = random.random((len(vectors), 1)) < outliers
    return normalize(np.where(is_wild, 0.0, vectors) + random.normal(0.0, 0.02, vectors.shape))


def test_a_sound_imu_is_left_alone_and_its_motion_shows_all():
    changes, calibration = calibrated(COMPASS, inertial(*imu()))
    assert changes == {}
    assert not unshown(calibration)
    assert "assumed" not in " ".join(report(calibration, changes))


@pytest.mark.parametrize(
    ("fault", "given", "wanted"),
    [
        (lambda g, a: (np.degrees(g), a), {}, {"imu.degrees": True}),
        (lambda g, a: (g, a), {"imu.degrees": True}, {"imu.degrees": False}),
        (lambda g, a: (g[:, [1, 0, 2]], a), {}, {"imu.gyro_axes": "y,x,z"}),
        (lambda g, a: (g, a[:, [1, 0, 2]]), {}, {"imu.axes": "y,x,z", "imu.gyro_axes": "x,y,z"}),
        (
            lambda g, a: (g * (939, 939, -939), a),
            {},
            {"imu.gyro_axes": "x,y,-z", "imu.gyro_scale": pytest.approx(1 / 939, rel=0.01)},
        ),
        (
            lambda g, a: (np.roll(g, 1, 0), a),
            {},
            {"imu.gyro_delay": pytest.approx(0.04, abs=0.004)},
        ),
        (lambda g, a: (0.0 * g, a), {}, {}),
    ],
    ids=["degrees", "not degrees", "gyro swapped", "accelerometer swapped", "counts", "late", "0"],
)
def test_a_gyro_against_its_accelerometer(fault, given, wanted):
    assert calibrated({**IMU, **given}, inertial(*fault(*imu()[:2])))[0] == wanted


def test_a_gyro_that_tilts_a_level_robot_has_wrong_axes():
    gyro, acceleration, _ = imu(YAW)
    changes, calibration = calibrated(IMU, inertial(gyro[:, [0, 2, 1]], acceleration))
    assert changes == {"imu.gyro_axes": "x,z,y"}
    assert "gyro_axes" in unshown(calibration)


def test_a_gyro_at_rest_whose_noise_only_suits_degrees():
    gyro, acceleration, _ = imu(0.0 * SWAY)
    assert calibrated(IMU, inertial(np.degrees(gyro), acceleration))[0] == {"imu.degrees": True}


def test_a_gyro_at_rest_is_not_turned_down_and_nothing_is_claimed():
    gyro, acceleration, _ = imu(0.0 * SWAY)
    changes, calibration = calibrated(IMU, inertial(3.0 * gyro, acceleration))
    assert changes == {}
    assert unshown(calibration) == {"gyro_axes", "gyro_scale", "gyro_delay"}


def test_an_accelerometer_or_a_field_that_may_be_reversed_gets_the_flags_that_mend_it():
    gyro, acceleration, field = imu(0.3 * SWAY)
    given = {**COMPASS, "imu.axes": "y,-x,z", "mag.axes": "y,-x,z"}
    for signs, wanted in (
        ((-1, 1), "upside down; if not, add -p imu.axes:=-y,x,-z -p imu.gyro_axes:=y,-x,z"),
        ((1, -1), "equator; if not, add -p mag.axes:=-y,x,-z"),
    ):
        changes, found = calibrated(
            given, inertial(gyro, signs[0] * acceleration, signs[1] * field)
        )
        (line,) = (line for line in report(found, changes) if "assumed" in line)
        assert changes == {}
        assert line.endswith(wanted)


def test_iron_and_axes_are_found_together_and_on_top_of_those_given():
    gyro, acceleration, field = imu()
    raw = (field @ SOFT)[:, [1, 0, 2]] * (1, 1, -1) + (30.0, -50.0, 10.0)
    given = {**COMPASS, "mag.axes": "z,y,-x", "mag.hard_iron": [5, 5, 5]}
    changes, _ = calibrated(given, inertial(gyro, acceleration, raw))
    assert changes["mag.axes"] == "y,x,-z"
    sensor = Setup(Settings.from_parameters({**given, **changes})).sensors()["mag"]
    mended = [sensor.read(each).value for each in sent("mag", vector=raw)]
    assert np.abs(normalize(mended) - normalize(field)).max() < 0.01


def test_turns_about_the_vertical_show_level_iron_and_the_unit_through_the_compass():
    gyro, acceleration, field = imu(YAW)
    changes, calibration = calibrated(
        COMPASS, inertial(2.0 * gyro, acceleration, field + np.array([25.0, -15.0, 10.0]))
    )
    assert changes == {
        "imu.gyro_scale": pytest.approx(0.5, rel=0.02),
        "mag.hard_iron": pytest.approx([25, -15, 0], abs=0.5),
    }
    assert "hard_iron along z" in unshown(calibration)


def test_a_cameras_mounting_and_delay_against_a_gyro():
    gyro, acceleration, _ = imu()
    turns = (attitudes(SWAY) * Rotation.from_euler("xyz", [0.2, -0.1, 1.0])).as_quat()
    given = {**IMU, "state": "orientation", "sensors": ["imu", "tag"], "tag.type": "quaternion"}
    changes, _ = calibrated(
        given, inertial(gyro, acceleration) + sent("tag", T + 0.15, quaternion=turns)
    )
    assert changes == {
        "tag.mounting_rpy": pytest.approx([0.2, -0.1, 1.0], abs=0.01),
        "tag.delay": pytest.approx(0.15, abs=0.005),
    }


@pytest.mark.parametrize(
    ("rpy", "late", "wanted"),
    [
        ((0, 0, 0), 0.0, {}),
        ((0.1, -0.2, 2.5), 0.0, {"b.mounting_rpy": pytest.approx([0.1, -0.2, 2.5], abs=0.015)}),
        ((0, 0, math.pi / 2), 0.0, {"b.axes": "-y,x,z"}),
        ((0, 0, 0), -0.1, {"a.delay": pytest.approx(0.1, abs=0.015)}),
        ((0, 0, 0), 0.7, {"b.delay": pytest.approx(0.7, abs=0.015), "time.max_lag": 0.9}),
    ],
)
def test_one_sensor_against_another_among_outliers(rpy, late, wanted):
    seen = Rotation.from_euler("xyz", rpy).inv().apply(noisy(path(T[::2] + 0.01), 1, 0.15))
    both = sent("a", vector=noisy(path(), 2, 0.15)) + sent("b", T[::2] + 0.01 + late, vector=seen)
    assert calibrated(PAIR, both)[0] == wanted


def test_an_azimuth_that_runs_clockwise_from_elsewhere():
    azimuths = 1.0 - to_angles(noisy(path(), 1))[0]
    given = {**PAIR, "b.type": "spherical", "b.azimuth_only": True}
    both = sent("a", vector=noisy(path(), 2)) + sent("b", angles=np.c_[azimuths, 0 * azimuths])
    changes, _ = calibrated(given, both)
    sensor = Setup(Settings.from_parameters({**given, **changes})).sensors()["b"]
    mended = to_angles([sensor.read(each).value for each in both[len(T) :]])[0]
    assert np.std(mended - to_angles(path())[0]) < 0.03


def test_a_still_target_shows_the_least_turn_and_no_delay():
    still = from_angles(0 * T, 0.0)
    both = sent("a", vector=noisy(still, 1)) + sent(
        "b", vector=noisy(from_angles(0 * T + 0.2, 0), 2)
    )
    changes, calibration = calibrated(PAIR, both)
    assert changes == {"b.mounting_rpy": pytest.approx([0, 0, -0.2], abs=0.02)}
    assert unshown(calibration) >= {"delay", "mounting_rpy about x"}
    assert "at this range alone" in " ".join(warnings(calibration))


def test_parallax_is_not_calibrated_as_a_mounting():
    seen = normalize(2.0 * path() - (0.0, 0.0, 0.35))
    changes, _ = calibrated(
        PAIR, sent("a", vector=noisy(path(), 1)) + sent("b", vector=noisy(seen, 2))
    )
    assert changes == {"b.position": pytest.approx([0, 0, 0.175], abs=0.02), "b.target_distance": 1}


def test_sensors_of_different_things_are_not_calibrated():
    both = sent("a", vector=noisy(path(), 1)) + sent("b", vector=noisy(path(2.3 * T + 4), 2))
    assert calibrated(PAIR, both)[0] == {}


@pytest.mark.parametrize("unit", ["", " [rad/s]"])
def test_the_command_calibrates_an_imu_without_truth(tmp_path, unit):
    gyro, acceleration, _ = imu()
    header = ",".join(["t", *(f"g{axis}{unit}" for axis in "xyz"), "ax,ay,az"])
    rows = np.c_[T, 2.0 * gyro if not unit else np.degrees(gyro), acceleration]
    np.savetxt(table := tmp_path / "in.csv", rows, delimiter=",", header=header, comments="")
    result = CliRunner().invoke(hrdf, ["learn", str(table), "-o", str(tmp_path / "out")])
    assert result.exit_code == 0, result.output
    assert "once calibrated" in result.output
    assert "Warning" not in result.output
    assert load_config(tmp_path / "out" / "params.yaml").motion.model == "gyro"
    arguments = ["filter", str(table), "-c", str(tmp_path / "out"), "-o", str(tmp_path / "run.csv")]
    assert CliRunner().invoke(hrdf, arguments).exit_code == 0
    ups = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert np.abs(ups - attitudes(SWAY).inv().apply([0, 0, 1]))[100:].max() < 0.03


@pytest.mark.parametrize("late", [0, 1])
def test_the_truth_shows_a_delay_that_the_whole_imu_has(tmp_path, late):
    gyro, acceleration, _ = imu()
    ups = attitudes(SWAY).inv().apply([0, 0, 1])
    rows = np.c_[T, gyro, acceleration, np.roll(ups, -late, 0)][:300]
    header = "t,gx,gy,gz,ax,ay,az,true_x,true_y,true_z"
    np.savetxt(table := tmp_path / "in.csv", rows, delimiter=",", header=header, comments="")
    result = CliRunner().invoke(hrdf, ["learn", str(table), "-o", str(tmp_path / "out")])
    assert result.exit_code == 0, result.output
    learned = load_config(tmp_path / "out" / "params.yaml").sensor["imu"]
    assert learned.gyro_delay == pytest.approx(late * T[1], abs=0.004)


def test_a_real_gyro_that_hardly_tilts_has_its_unit_and_axes_found_together(shared_data):
    data = np.load(next((shared_data / "broad").glob("*27*.npz")))
    gyro, acceleration = (
        data[f"imu_{key}"][:54_000].reshape(-1, 10, 3).mean(axis=1) for key in ("gyr", "acc")
    )
    times, rates = np.arange(len(gyro)) / 28.57, np.degrees(gyro) * (1, -1, 1)
    changes, _ = calibrated(IMU, sent("imu", times, vector=acceleration, angular_velocity=rates))
    assert changes == {"imu.gyro_axes": "x,-y,z", "imu.degrees": True}


@pytest.mark.parametrize("has_faults", [False, True])
def test_a_real_imu(shared_data, has_faults):
    data = np.load(next((shared_data / "broad").glob("*07*.npz")))
    rows = slice(10_000, 22_000)
    gyro, acceleration, field = (data[f"imu_{key}"][rows] for key in ("gyr", "acc", "mag"))
    times, wanted = np.arange(len(gyro)) / 285.7, {}
    if has_faults:
        gyro, field = np.degrees(gyro), field * (1, 1, -1) + (25.0, -15.0, 10.0)
        wanted = {"imu.degrees": True, "mag.axes": "x,y,-z"}
        wanted["mag.hard_iron"] = pytest.approx([25, -15, 10], abs=1.5)
    both = sent("imu", times, vector=acceleration, angular_velocity=gyro)
    assert calibrated(COMPASS, both + sent("mag", times, vector=field))[0] == wanted


def test_a_body_that_mostly_rests_is_judged_by_its_turns():
    gyro, acceleration, field = imu(SWAY * np.clip(12.0 - T, 0.0, 1.0)[:, None])
    times, rest = np.arange(4 * len(T)) / 25, np.r_[: len(T), np.tile(np.r_[300:600], 6)]
    both = sent("imu", times, vector=acceleration[rest], angular_velocity=gyro[rest] * (-1, 1, 1))
    changes, _ = calibrated(COMPASS, both + sent("mag", times, vector=field[rest] + (9, -7, 5)))
    assert changes == {"imu.gyro_axes": "-x,y,z", "mag.hard_iron": pytest.approx([9, -7, 5], abs=1)}


def learn(tmp_path, header, rows, *flags):
    np.savetxt(table := tmp_path / "in.csv", rows, delimiter=",", header=header, comments="")
    result = CliRunner().invoke(hrdf, ["learn", str(table), "-o", str(tmp_path / "out"), *flags])
    assert result.exit_code == 0, result.output
    return result.output


def test_a_fault_that_no_calibration_mends_is_told(tmp_path):
    gyro, acceleration, _ = imu()
    acceleration[450:] = acceleration[450]
    output = learn(tmp_path, "t,gx,gy,gz,ax,ay,az", np.c_[T, gyro, acceleration])
    assert "imu: a misfit is left (frozen)" in output


def test_a_level_far_above_the_error_is_not_kept(tmp_path):
    rows = np.column_stack([T, *imu()[:2], attitudes(SWAY).inv().apply([0, 0, 1])])[:200]
    header = "t,gx,gy,gz,ax,ay,az,true_x,true_y,true_z"
    learn(tmp_path, header, rows, "-c", "imu_tilt", "-p", "imu.stddev:=0.3")
    assert load_config(tmp_path / "out" / "params.yaml").sensor["imu"].stddev[0] < 0.05
