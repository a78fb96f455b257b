"""Smoothing with a gyro: an IMU alone in hindsight, and two filters for any other sensors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_imu_conventions import IN_NED, NED
from test_imu_faults import UP, changed, flick, scored
from tracker_rig import EPOCH, FIELD, inertial, make, run, swaying

import hrdf_ros
from benchmarks.imu import rmse
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.smoothing import tracker as smoothing

BIAS = (0.008, -0.005, 0.01)
RAW = {"imu__averaging_time": 0, "imu__stddev": 0.01, "imu__slow_stddev": 0}


def smoother(config, **values):
    tracker = smoothing.SmoothingTracker(make(config, imu__gyro_delay=0, **values).settings)
    tracker.stop_monitoring()
    return tracker


def both(config, stream, attitudes, **values):
    """The filter's errors, and the smoother's errors and radii."""
    filtered = run(make(config, imu__gyro_delay=0, **values), stream)
    smoothed = run(smoother(config, **values), stream)
    assert [each.stamp for each in smoothed] == [each.stamp for each in filtered]
    return scored(filtered, attitudes)[0], *scored(smoothed, attitudes)


def with_eye(stream, key, values, rows):
    seen = [
        Measurement("eye", stream[row].stamp, "imu_link", **{key: tuple(values[row])})
        for row in rows
    ]
    return sorted(stream + seen, key=lambda m: m.stamp)


@pytest.mark.parametrize(("seconds", "bias"), [(15, BIAS), (25, BIAS), (12, (-0.05, 0.06, 0.07))])
def test_a_bias_that_shows_later_is_taken_off_from_the_start(seconds, bias):
    attitudes = swaying(seconds, 25)
    filtered, errors, radii = both("imu_tilt", inertial(attitudes, 25, bias), attitudes)
    assert rmse(errors) < 0.6 * rmse(filtered) and errors.max() < 0.6 and (errors < radii).all()


@pytest.mark.parametrize(
    ("world", "values"),
    [
        (Rotation.identity(), {}),
        (Rotation.identity(), {"magnetometer__reference": FIELD.tolist()}),
        (NED, IN_NED),
    ],
)
def test_an_orientation_is_narrow_from_its_first_estimate(world, values):
    attitudes = swaying(20, 25)
    stream = inertial(attitudes, 25, BIAS, field=FIELD)
    filtered, errors, radii = both("orientation", stream, world * attitudes, **values)
    assert rmse(errors) < 0.6 * rmse(filtered) and (errors < radii).all() and radii.max() < 10.0


@pytest.mark.parametrize("every", [1, 25])
def test_the_heading_of_a_late_magnetometer_is_carried_back(every):
    attitudes = Rotation.from_euler("z", 2.0) * swaying(24, 25)
    stream = inertial(attitudes, 25, BIAS, field=FIELD)
    stream = sorted(stream[::2] + stream[501 :: 2 * every], key=lambda m: m.stamp)
    filtered, errors, radii = both("orientation", stream, attitudes)
    assert filtered[0] > 90.0 and errors.max() < 3.0 and (errors < radii).all()


@pytest.mark.parametrize("values", [{}, RAW])
def test_without_a_magnetometer_the_heading_still_starts_at_zero(values):
    attitudes = swaying(20, 25)
    attitudes = Rotation.from_euler("z", -attitudes[0].as_euler("xyz")[2]) * attitudes
    stream = inertial(attitudes, 25, BIAS)
    _, errors, radii = both("orientation", stream, attitudes, **values)
    assert errors[0] < 1.0 and errors.max() < 3.0 and (errors < radii).all()
    ups = [
        Rotation.from_quat([each.point for each in run(tracker, stream)]).inv().apply(UP)
        for tracker in (make("orientation", **values), smoother("orientation", **values))
    ]
    filtered, smoothed = (np.linalg.norm(each - attitudes.inv().apply(UP)) for each in ups)
    assert smoothed < 0.8 * filtered


def test_two_topics_at_their_own_rates_are_smoothed_to_a_fixed_rate():
    attitudes, stream = swaying(20, 100), []
    for index, m in enumerate(inertial(attitudes, 100, BIAS)):
        stream += [m._replace(sensor="gyro", vector=None)] * (index % 2 == 0)
        stream += [m._replace(angular_velocity=None)] * (index % 7 == 0)
    # Each of the gyro's readings is the mean over half of its interval, and so 5 ms early.
    estimates = run(smoother("imu_two_topics", output__rate=25, gyro__gyro_delay=-0.005), stream)
    assert scored(estimates, attitudes[::4])[0].max() < 0.35
    assert np.linalg.norm(estimates[50].angular_velocity) > 0.1


def test_a_vehicles_acceleration_and_a_bias_that_jumps_are_both_seen_through():
    t = np.arange(1000) / 25
    rocking = Rotation.from_rotvec(0.03 * np.sin(np.outer(t * (t > 5), [3.0, 4.0, 5.0])))
    push = np.outer(1.5 * (abs(t - 13) < 3), [1.0, 0.0, 0.0])
    filtered, errors, _ = both("imu_tilt", inertial(rocking, 25, push=push), rocking)
    assert errors.max() < 1.5 and filtered.max() < 1.5  # The acceleration is 8.7° off.
    attitudes, bias = swaying(90, 10), (np.arange(900) > 200)[:, None] * [0.03, -0.02, 0.01]
    filtered, errors, _ = both("imu_tilt", inertial(attitudes, 10, bias), attitudes)
    assert errors.max() < 3.0 and filtered.max() > 5.0


def test_a_clipped_turn_is_in_doubt_only_while_it_lasts():
    attitudes = flick()
    stream = changed(inertial(attitudes), "angular_velocity", lambda w: w.clip(-5.0, 5.0))
    filtered, errors, radii = both("imu_tilt", stream, attitudes)
    assert (errors < radii).all() and errors.max() <= filtered.max() + 0.01
    assert errors[525:].max() < 1.0 and radii[525:].max() < 0.05 * radii.max()


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("config", ["imu_tilt", "orientation"])
@pytest.mark.parametrize("values", [{}, RAW, {"update": "reweight", "posterior_size": 5}])
def test_a_few_messages_and_a_gap_lose_no_estimate(count, config, values):
    stream = inertial(Rotation.from_rotvec([[3.0, 0.0, 0.0]] * 7), 10)[:count]
    stream += [m._replace(stamp=m.stamp + 100 * SECOND) for m in stream]
    filtered, smoothed = (run(f(config, **values), stream) for f in (make, smoother))
    assert [each.stamp for each in smoothed] == [each.stamp for each in filtered]
    for one, other in zip(filtered, smoothed, strict=True):
        assert abs(np.dot(one.point, other.point)) > 0.99


@pytest.mark.parametrize("has_accelerometer", [False, True])
@pytest.mark.parametrize("kind", ["vector", "quaternion"])
def test_a_gyro_beside_another_sensor_is_smoothed(kind, has_accelerometer):
    attitudes, random = swaying(20, 25), np.random.default_rng(2)
    noisy = attitudes * Rotation.from_rotvec(random.normal(0.0, 0.03, (500, 3)))
    seen = noisy.as_quat() if kind == "quaternion" else noisy.inv().apply(UP)
    stream = inertial(attitudes, 25, np.add(BIAS, [0.3, 0.0, 0.0]))
    filtered, errors, radii = both(
        "orientation" if kind == "quaternion" else "imu_tilt",
        with_eye(stream, kind, seen, range(0, 500, 2)),
        attitudes,
        sensors=["imu", "eye"],
        motion__stddev=0.0005,
        imu__use_accelerometer=has_accelerometer,
        imu__gyro_bias=[0.3, 0.0, 0.0],
        eye__type=kind,
        eye__stddev=0.03,
    )
    assert rmse(errors) < (0.7 if has_accelerometer else 0.6) * rmse(filtered)
    assert np.mean(errors < radii) > 0.85 and np.median(radii) < 0.75


def test_a_gyro_with_two_directions_is_smoothed():
    attitudes, random = swaying(20, 25), np.random.default_rng(3)
    stream = inertial(attitudes, 25, BIAS)
    stream = changed(stream, "vector", lambda a: random.normal(a, 0.5))
    seen = random.normal(attitudes.inv().apply([1.0, 0.0, 0.0]), 0.05)
    filtered, errors, radii = both(
        "orientation",
        with_eye(stream, "vector", seen, range(500)),
        attitudes,
        sensors=["imu", "eye"],
        **{**RAW, "imu__stddev": 0.05},
        eye__type="vector",
        eye__stddev=0.05,
        eye__reference=[1.0, 0.0, 0.0],
    )
    assert rmse(errors) < 0.6 * rmse(filtered) and np.mean(errors < radii) > 0.9


def test_a_heading_that_is_seen_for_a_while_holds_before_and_after():
    attitudes = swaying(20, 25)
    stream = inertial(attitudes, 25, BIAS)
    stream = with_eye(stream, "quaternion", attitudes.as_quat(), range(150, 350, 5))
    values = {"sensors": ["imu", "eye"], "eye__type": "quaternion", "eye__stddev": 0.01}
    filtered, errors, radii = both("orientation", stream, attitudes, **values)
    assert filtered[0] > 45.0 and errors.max() < 1.5 and (errors < radii).all()


@pytest.mark.parametrize("values", [{}, RAW])
def test_stretches_join_up_and_few_estimates_are_held(monkeypatch, values):
    attitudes = swaying(60, 10)
    stream = inertial(attitudes, 10, BIAS, field=FIELD)
    whole = Rotation.from_quat([e.point for e in run(smoother("orientation", **values), stream)])
    monkeypatch.setattr(smoothing, "_STRETCH", 300)
    monkeypatch.setattr(smoothing, "_AHEAD", 100)
    tracker, estimates = smoother("orientation", **values), []
    for m in stream:
        estimates += tracker.process(m)
        assert tracker.promised - len(estimates) <= 600
    estimates += tracker.flush()
    assert estimates[0].stamp == EPOCH
    apart = (Rotation.from_quat([e.point for e in estimates]) * whole.inv()).magnitude()
    assert apart.max() < max(0.01, 0.1 * estimates[300].radius)


def test_arrays_are_smoothed_with_no_settings():
    attitudes = swaying(20, 25)
    stream = inertial(attitudes, 25, BIAS)
    columns = {
        "gyro": [m.angular_velocity for m in stream],
        "acceleration": [m.vector for m in stream],
    }
    found = hrdf_ros.track(np.arange(500) / 25, **columns, smooth=True)
    assert found.points == pytest.approx(attitudes.inv().apply(UP), abs=4e-3)
