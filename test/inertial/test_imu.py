"""Gyro motion: tilt, heading, the bias, and the shipped configs on real recordings."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import EPOCH, FIELD, angle, inertial, make, run, said, swaying, turn_between

from hrdf_ros.sensors.measurement import SECOND, Measurement

UP = [0.0, 0.0, 1.0]
BIAS = (0.008, -0.005, 0.01)


def tilt_errors(estimates, attitudes):
    ups = attitudes.inv().apply(UP)
    return np.degrees([angle(each.point, up) for each, up in zip(estimates, ups, strict=True)])


@pytest.mark.parametrize("rate", [20, 400])
def test_the_bias_is_read_at_rest_at_any_message_rate(rate):
    attitudes, tracker = swaying(9, rate, rest=4), make("imu_tilt")
    estimates = run(tracker, inertial(attitudes, rate, BIAS))
    assert tracker.gyro_bias == pytest.approx(BIAS, abs=1e-3)
    assert tilt_errors(estimates, attitudes)[5 * rate :].max() < 0.4


def test_the_bias_is_found_in_motion_too():
    attitudes, tracker = swaying(60, 50), make("imu_tilt")
    estimates = run(tracker, inertial(attitudes, 50, BIAS))
    assert tracker.gyro_bias == pytest.approx(BIAS, abs=2e-3)
    assert tilt_errors(estimates, attitudes)[-500:].max() < 0.4


@pytest.mark.parametrize("turn", [(0.02, 0, 0), (0, 0, 0.1)])
def test_a_slow_steady_turn_is_not_taken_for_a_bias(turn):
    attitudes = Rotation.from_rotvec(np.outer(np.arange(1000) / 100, turn))
    tracker = make("imu_tilt")
    run(tracker, inertial(attitudes))
    assert tracker.gyro_bias == pytest.approx((0, 0, 0), abs=2e-3)


def test_a_poor_gyros_bias_is_read_at_the_first_rest():
    attitudes, tracker, bias = swaying(8, 50, rest=4), make("imu_tilt"), (0.1, -0.09, 0.11)
    run(tracker, inertial(attitudes, 50, bias))
    assert tracker.gyro_bias == pytest.approx(bias, abs=2e-3)


def test_after_a_rest_a_steady_banked_turn_is_not_taken_for_a_poor_gyro():
    is_turning = (np.arange(400) >= 150)[:, None]
    stream = inertial(Rotation.identity(400), 50, is_turning * [0.0, 0.1, 0.15])
    tracker = make("imu_tilt")
    run(tracker, stream)
    assert tracker.gyro_bias == pytest.approx((0, 0, 0), abs=2e-3)


def test_a_higher_limit_finds_a_large_bias_in_motion():
    tracker, bias = make("imu_tilt", imu__max_gyro_bias=0.2), (0.05, -0.04, 0.05)
    run(tracker, inertial(swaying(40, 25), 25, bias))
    assert tracker.gyro_bias == pytest.approx(bias, abs=0.01)


def test_a_given_bias_is_in_the_gyros_frame_under_a_mounting_from_tf():
    values = {"frame_id": "base", "imu__mounting_from_tf": True, "imu__gyro_bias": [0.2, 0, 0]}
    tracker = make("imu_tilt", **values)
    tracker.set_mounting("imu", Rotation.from_euler("z", 2.0).as_quat())
    run(tracker, inertial(swaying(0.1, rest=1), bias=(0.2, 0, 0)))
    assert tracker.gyro_bias == pytest.approx((0.2, 0, 0), abs=1e-4)


def test_a_given_bias_stays_when_estimation_is_off():
    tracker = make("imu_tilt", imu__gyro_bias=[0.1, 0, 0], imu__max_gyro_bias=0)
    run(tracker, inertial(swaying(3, rest=3), bias=(0.11, 0, 0)))
    assert tracker.gyro_bias == (0.1, 0, 0)


def test_a_mounted_imu_in_degrees_gives_the_bodys_tilt_and_its_own_bias():
    attitudes, rpy = swaying(8, 50, rest=4), [0.3, -0.5, 2.0]
    stream = inertial(attitudes * Rotation.from_euler("xyz", rpy), 50, BIAS)
    stream = [m._replace(angular_velocity=tuple(np.degrees(m.angular_velocity))) for m in stream]
    tracker = make("imu_tilt", imu__mounting_rpy=rpy, imu__degrees=True)
    assert tilt_errors(run(tracker, stream), attitudes)[-100:].max() < 0.3
    assert tracker.gyro_bias == pytest.approx(BIAS, abs=1e-3)


def test_rates_in_degrees_get_a_hint():
    tracker = make("imu_tilt")
    tracker.process(Measurement("imu", EPOCH, vector=(0, 0, 9.8), angular_velocity=(200, 0, 0)))
    assert "imu.degrees" in said(tracker)


def test_shaking_as_strong_as_gravity_averages_out_even_from_the_start():
    attitudes = swaying(15)
    push = np.outer(np.cos(math.tau * 1.5 * np.arange(1500) / 100), [10.0, 5.0, 0.0])
    estimates = run(make("imu_tilt"), inertial(attitudes, push=push))
    assert tilt_errors(estimates, attitudes)[-500:].max() < 1.0


def test_with_an_outlier_share_wild_accelerations_stay_out_of_the_average():
    attitudes, random = swaying(12, rest=3), np.random.default_rng(1)
    stream = inertial(attitudes)
    stream[5::10] = [m._replace(vector=tuple(random.normal(0, 200, 3))) for m in stream[5::10]]
    errors = [
        tilt_errors(run(make("imu_tilt", imu__outlier_probability=share), stream), attitudes)[300:]
        for share in (0.1, 0.0)
    ]
    assert errors[0].max() < 0.4 and errors[1].max() > 5.0


def test_the_gyros_delay_is_made_up_for():
    turn = np.outer(np.arange(600) / 100, [3.0, 0.0, 0.0])
    stream = inertial(Rotation.from_rotvec(turn - [3.0 * 0.01, 0, 0]))
    errors = [
        tilt_errors(
            run(make("imu_tilt", imu__gyro_delay=delay), stream), Rotation.from_rotvec(turn)
        )
        for delay in (0.0, 0.01)
    ]
    assert errors[0][-1] == pytest.approx(math.degrees(0.03), abs=0.2) and errors[1][-1] < 0.2


def test_the_radius_allows_for_carrying_the_estimate_on_by_a_long_delay():
    t = np.arange(1000) / 100
    truth, late = (
        Rotation.from_rotvec(np.outer(np.sin(8.0 * (t - delay)), [0.6, 0.3, 0.0]))
        for delay in (0.0, 0.06)
    )
    estimates = run(make("imu_tilt", imu__gyro_delay=0.06), inertial(late))
    errors, radii = tilt_errors(estimates, truth), np.degrees([each.radius for each in estimates])
    assert np.median(errors[300:]) > 2.5 and np.mean((errors <= radii)[300:]) > 0.9


def test_a_turn_that_the_gyro_missed_widens_the_estimate_and_is_soon_made_up():
    attitudes = swaying(12)
    kept = [i for i in range(1200) if not 500 <= i < 800]
    stream = inertial(attitudes)
    estimates = run(make("imu_tilt"), [stream[i] for i in kept])
    assert estimates[500].radius > 10 * estimates[499].radius
    assert tilt_errors(estimates, attitudes[kept])[600:].max() < 1.0


def test_a_short_hole_in_a_quickening_turn_is_bridged():
    times = np.arange(330) / 100
    attitudes = Rotation.from_rotvec(np.outer(10.0 * np.maximum(times - 3.0, 0) ** 2, [1, 0, 0]))
    kept = [i for i in range(330) if not 310 <= i < 318]
    stream = inertial(attitudes)
    estimates = run(make("imu_tilt", imu__gyro_delay=0), [stream[i] for i in kept])
    assert tilt_errors(estimates, attitudes[kept])[-1] < 0.2


def test_after_a_dropout_in_strong_shaking_one_acceleration_does_not_overrule_the_gyro():
    attitudes = swaying(10)
    push = np.outer(np.cos(math.tau * 1.5 * np.arange(1000) / 100), [25.0, 10.0, 0.0])
    kept = [i for i in range(1000) if not 750 <= i < 800]
    stream = inertial(attitudes, push=push)
    estimates = run(make("imu_tilt"), [stream[i] for i in kept])
    errors = tilt_errors(estimates, attitudes[kept])[750:]
    assert errors[0] < 15.0 and errors.max() < 35.0  # The accelerations are up to 70° off.
    assert np.all(errors < np.degrees([each.radius for each in estimates[750:]]))


def test_a_gyro_alone_carries_a_bearing_between_its_measurements():
    attitudes, target = swaying(4), [0.6, 0.0, 0.8]
    seen = attitudes.inv().apply(target)
    stream = [m._replace(vector=None) for m in inertial(attitudes)]
    stream.insert(10, Measurement("eye", stream[9].stamp, "imu_link", vector=tuple(seen[9])))
    tracker = make(
        "imu_tilt",
        sensors=["eye", "imu"],
        imu__use_accelerometer=False,
        eye__type="vector",
        eye__stddev=0.001,
    )
    estimates = run(tracker, stream)
    assert len(estimates) == 391 and angle(estimates[-1].point, seen[-1]) < 0.005


def test_a_fixed_rate_goes_on_turning_between_readings():
    attitudes = Rotation.from_rotvec(np.outer(np.arange(400) / 100, [1.0, 0, 0]))
    estimates = run(make("imu_tilt", output__rate=100), inertial(attitudes[::5], 20))
    assert tilt_errors(estimates, attitudes[:396])[200:].max() < 0.5


@pytest.mark.parametrize("heading", [0.0, 1.0, math.pi, -2.0])
@pytest.mark.parametrize("reference", [[0, 1, 0], FIELD.tolist()])
def test_a_magnetometer_finds_any_heading_from_an_unknown_start(heading, reference):
    attitudes = Rotation.from_euler("z", heading) * swaying(4, 50)
    tracker = make("orientation", magnetometer__reference=reference)
    estimate = run(tracker, inertial(attitudes, 50, field=FIELD))[-1]
    assert turn_between(estimate.point, attitudes[-1]) < 0.02 and estimate.modes == 1
    assert (estimate.frame_id, estimate.body_frame_id) == ("world", "imu_link")


def test_without_a_magnetometer_the_heading_starts_at_zero_and_follows_the_gyro():
    attitudes = swaying(20, 50, rest=3)
    estimates = run(make("orientation"), inertial(attitudes, 50))
    assert estimates[0].azimuth == pytest.approx(0.0, abs=1e-3)
    offset = Rotation.from_euler("z", -attitudes[0].as_euler("xyz")[2])
    assert turn_between(estimates[-1].point, offset * attitudes[-1]) < 0.02


def test_a_magnetometer_that_starts_late_sets_the_heading_at_once():
    attitudes = Rotation.from_euler("z", 2.0) * swaying(5, 50)
    stream = inertial(attitudes, 50, field=FIELD)
    stream = [m for m in stream if m.sensor == "imu" or m.stamp > EPOCH + 4.5 * SECOND]
    assert turn_between(run(make("orientation"), stream)[-1].point, attitudes[-1]) < 0.06


@pytest.mark.parametrize(("tolerance", "is_ignored"), [(0.15, True), (0.0, False)])
def test_a_magnet_never_tilts_the_estimate_and_can_be_ignored(tolerance, is_ignored):
    attitudes, field = swaying(16, 25, rest=3), np.tile(FIELD, (400, 1))
    field[250:] += [3e-5, 0.0, 1e-5]
    tracker = make("orientation", magnetometer__max_disturbance=tolerance)
    point = run(tracker, inertial(attitudes, 25, field=field))[-1].point
    assert angle(Rotation.from_quat(point).inv().apply(UP), attitudes[-1].inv().apply(UP)) < 0.01
    assert (turn_between(point, attitudes[-1]) < 0.02) == is_ignored


def test_a_heading_that_nothing_sees_widens_but_stays_where_the_gyro_puts_it():
    attitudes = swaying(600, 5, start=(0, 0, 0))
    tracker = make("orientation", sensors=["imu"], motion__stddev=0.02, imu__max_gyro_bias=0)
    estimate = run(tracker, inertial(attitudes, 5))[-1]
    assert turn_between(estimate.point, attitudes[-1]) < 0.1 and estimate.modes == 1
    assert math.sqrt(estimate.covariance[8]) == pytest.approx(0.02 * math.sqrt(600), rel=0.15)
