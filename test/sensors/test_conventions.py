"""Covariances as REP 103 and REP 145 define them, and the variances that mean "not measured"."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import EPOCH, STEP, dropped, make, run, toward

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.message_types import IMU

TILT = Rotation.from_euler("YX", [0.5, 0.3])
AUTO = {"motion__model": "auto", "a__learn_noise": True, "a__outlier_probability": 0.05}
HEADING_ONLY, TILT_ONLY = (1e6, math.inf, 0.0025), (0.0025, 0.0025, 1e3)


def ahrs(**values):
    return make(**{"state": "orientation", "sensors": ["a"], "a__type": "quaternion", **values})


def message(rotation, variances, index=0, **values):
    content = {"covariance": tuple(np.diag(variances).ravel().tolist()), "message_type": IMU}
    quaternion = tuple(rotation.as_quat().tolist())
    return Measurement("a", EPOCH + index * STEP, "imu", quaternion=quaternion, **content | values)


def spin(index):
    return Rotation.from_euler("z", 2.0 + 0.004 * index)


def heading_error(point, truth):
    yaws = [each.as_euler("ZYX")[0] for each in (Rotation.from_quat(point), truth)]
    return abs(math.remainder(yaws[0] - yaws[1], math.tau))


def tilt_error(point, truth):
    ups = [each.inv().apply([0, 0, 1]) for each in (Rotation.from_quat(point), truth)]
    return math.dist(*ups)


@pytest.mark.parametrize("mounting", [[0, 0, 0], [0.3, -0.5, 2.0]])
def test_an_orientation_s_covariance_is_about_the_fixed_axes(mounting):
    variances = 1e-4, 4e-4, 25e-4
    (estimate,) = ahrs(a__mounting_rpy=mounting).process(message(TILT, variances))
    assert estimate.covariance == pytest.approx(np.diag(variances).ravel(), abs=5e-5)


def test_a_tilted_ahrs_with_a_poor_heading_keeps_its_good_tilt():
    spread = np.array([0.01, 0.01, 0.2])
    errors = Rotation.from_rotvec(np.random.default_rng(0).normal(0.0, spread, (300, 3)))
    stream = [message(errors[index] * TILT, spread**2, index) for index in range(300)]
    raw = np.mean([tilt_error(each.quaternion, TILT) ** 2 for each in stream])
    assert np.mean([tilt_error(each.point, TILT) ** 2 for each in run(ahrs(), stream)]) < 0.8 * raw


@pytest.mark.parametrize("settings", [{}, AUTO])
@pytest.mark.parametrize("variances", [HEADING_ONLY, TILT_ONLY])
def test_what_a_lone_sensor_measures_is_followed_and_the_rest_stays_open(settings, variances):
    rng, stream = np.random.default_rng(0), []
    for index in range(300):
        yaw, pitch, roll = (spin(index) * TILT).as_euler("ZYX") + rng.normal(0.0, 0.05, 3)
        junk = rng.uniform(-1.0, 1.0, 2)
        angles = [yaw, *junk] if variances is HEADING_ONLY else [junk[0], pitch, roll]
        stream.append(message(Rotation.from_euler("ZYX", angles), variances, index))
    tracker = ahrs(**settings)
    estimates = run(tracker, stream)
    error = heading_error if variances is HEADING_ONLY else tilt_error
    errors = [error(each.point, spin(index) * TILT) for index, each in enumerate(estimates)]
    assert len(errors) == 300 and math.sqrt(np.mean(np.square(errors))) < 0.035
    is_open = [variance > 3.0 for variance in estimates[-1].covariance[::4]]
    assert is_open == [variance > 3.0 for variance in variances]
    assert estimates[-1].radius == math.pi
    (whole,) = tracker.process(message(spin(300) * TILT, (1e-4,) * 3, 300))
    assert (
        tilt_error(whole.point, TILT) < 0.02 and heading_error(whole.point, spin(300) * TILT) < 0.02
    )


@pytest.mark.parametrize("is_first", [False, True])
def test_a_heading_alone_completes_an_imu_s_tilt(is_first):
    tracker = ahrs(
        sensors=["i", "a"],
        i__type="imu",
        i__stddev=0.02,
        motion__model="gyro",
        motion__stddev=0.003,
    )
    for index in range(100):
        up, rate = (tuple(TILT.inv().apply([0, 0, z]).tolist()) for z in (9.81, 0.004e9 / STEP))
        pair = Measurement("i", EPOCH + index * STEP, "imu", None, up, rate)
        run(tracker, [pair, message(spin(index), HEADING_ONLY, index)][:: -1 if is_first else 1])
    estimate = tracker.estimate
    assert (Rotation.from_quat(estimate.point).inv() * spin(99) * TILT).magnitude() < 0.01
    assert estimate.radius < 0.05


def test_two_sensors_that_each_measure_a_part_give_the_whole():
    tracker = ahrs(sensors=["a", "b"], b__type="quaternion")
    for index in range(60):
        tracker.process(message(spin(0), HEADING_ONLY, index))
        tracker.process(message(TILT, TILT_ONLY, index)._replace(sensor="b"))
    assert (Rotation.from_quat(tracker.estimate.point).inv() * spin(0) * TILT).magnitude() < 0.02


def test_a_message_that_measures_nothing_is_counted_and_a_zero_variance_is_the_sensor_s():
    tracker = ahrs(a__stddev=0.02)
    assert not tracker.process(message(TILT, (1e6,) * 3)) and dropped(tracker, "a") == {
        "invalid": 1
    }
    assert "-p a.use_covariance:=false" in tracker.notices[0].text
    (estimate,) = tracker.process(message(TILT, (0.0, 0.0, 0.01), 1))
    assert estimate.covariance[::4] == pytest.approx((4e-4, 4e-4, 0.01), rel=0.05)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("spherical", {"angles": (0.7, math.nan), "covariance": (1e-4, 0, 0, 1e6)}),
        ("spherical", {"angles": (0.7, 0.9), "covariance": (1e-4, 0, 0, math.inf)}),
        (
            "point",
            {"vector": tuple(toward(0.7, 0.9)), "covariance": (4e-5, 0, 0, 0, 4e-5, 0, 0, 0, 1e6)},
        ),
        ("quaternion", message(Rotation.from_euler("ZY", [0.7, -0.9]), (1e6, 1e6, 1e-4))._asdict()),
    ],
)
def test_an_elevation_that_is_not_measured_is_not_believed(kind, values):
    measurement = Measurement(**{**values, "sensor": "bearing", "stamp": EPOCH})
    (estimate,) = make(bearing__type=kind).process(measurement)
    assert (estimate.azimuth, estimate.elevation) == pytest.approx((0.7, 0.0), abs=0.01)
    assert estimate.radius > 0.9


def test_a_position_s_covariance_is_an_angle_by_its_distance():
    covariance = tuple(np.diag([9.0, 0.01, 0.04]).ravel().tolist())
    point = Measurement("bearing", EPOCH, vector=(10.0, 0.0, 0.0), covariance=covariance)
    (estimate,) = make(bearing__type="point").process(point)
    assert estimate.covariance == pytest.approx((1e-4, 0.0, 0.0, 4e-4), abs=1e-5)


@pytest.mark.parametrize(
    ("values", "frames"),
    [
        ({}, ("world", "imu")),
        ({"angular_velocity": (0.0, 0.0, 0.0)}, ("world", "imu")),
        ({"message_type": "nav_msgs/msg/Odometry", "child_frame_id": "foot"}, ("imu", "foot")),
    ],
)
def test_a_message_s_type_says_which_frame_its_header_names(values, frames):
    (estimate,) = ahrs().process(message(TILT, (0.0,) * 3, **values))
    assert (estimate.frame_id, estimate.body_frame_id) == frames
