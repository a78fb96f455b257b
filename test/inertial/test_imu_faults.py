"""What an IMU gets wrong: a large bias, a clipped gyro, lasting errors, and a violent start."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import FIELD, angle, inertial, make, run, said, swaying

UP = [0.0, 0.0, 1.0]


def scored(estimates, attitudes):
    """The errors and the radii in degrees, of the last estimate at each stamp."""
    estimates = list({each.stamp: each for each in estimates}.values())
    points = np.array([each.point for each in estimates])
    if points.shape[1] == 4:
        errors = (Rotation.from_quat(points) * attitudes.inv()).magnitude()
    else:
        errors = np.arccos(np.clip((points * attitudes.inv().apply(UP)).sum(axis=1), -1, 1))
    return np.degrees(errors), np.degrees([each.radius for each in estimates])


def changed(stream, field, change):
    return [
        m._replace(**{field: tuple(change(np.array(getattr(m, field))))})
        if m.sensor == "imu"
        else m
        for m in stream
    ]


@pytest.mark.parametrize("bias", [(0.08, 0.02, 0.0), (-0.05, 0.06, 0.07)])
def test_a_large_bias_is_found_without_a_rest(bias):
    attitudes, tracker = swaying(25, 50), make("imu_tilt")
    errors, radii = scored(run(tracker, inertial(attitudes, 50, bias)), attitudes)
    assert errors[500:].max() < 1.0 and np.mean(errors < radii) > 0.8
    assert tracker.gyro_bias == pytest.approx(bias, abs=5e-3)


def test_a_bias_that_jumps_in_motion_is_found_again():
    attitudes, tracker = swaying(90, 25), make("imu_tilt")
    bias = (np.arange(2250) > 500)[:, None] * [0.03, -0.02, 0.01]
    errors, _ = scored(run(tracker, inertial(attitudes, 25, bias)), attitudes)
    assert errors[-250:].max() < 1.0
    assert tracker.gyro_bias == pytest.approx(bias[-1], abs=5e-3)


def test_an_unknown_bias_widens_the_heading_and_a_rest_narrows_it_again():
    def headings(**values):
        turn = np.outer(0.3 * np.minimum(np.arange(600) / 25, 20.0), UP)
        stream = inertial(Rotation.from_rotvec(turn), 25, (0.0, 0.0, 0.01))
        estimates = run(make("orientation", sensors=["imu"], **values), stream)
        return [(estimates[i].azimuth - 6.0 + math.tau, estimates[i].radius) for i in (500, -1)]

    (moving, wide), (rested, narrow) = headings()
    assert moving == pytest.approx(0.2, abs=0.02) and wide > 0.3
    # What is left is the error of the gyro's scale, over a turn of 6 rad.
    assert abs(rested) < 0.03 and narrow < 0.1
    assert headings(imu__max_gyro_bias=0)[0][1] < 0.1


def test_a_heading_that_drifts_for_long_follows_the_gyro_and_owns_up():
    t = np.arange(3000)[:, None] / 5
    attitudes = Rotation.from_euler("z", 2.0 * np.sin(0.2 * t) + 0.1 * np.sin(2.0 * t))
    stream = inertial(attitudes, 5, (0.003, 0.002, 0.002), field=FIELD)
    stream = [m for m in stream[:-100] if m.sensor == "imu"] + stream[-100:]
    errors, radii = scored(run(make("orientation"), stream), attitudes)
    # The bias makes 66°, and one standard deviation of its prior would make 390°.
    assert errors[2900] < 100.0 and np.abs(np.diff(errors[100:2900])).max() < 0.5
    assert (errors < radii).all() and errors[-1] < 3.0 and radii[-1] < 20.0


def test_a_camera_shows_an_accelerometers_offset():
    attitudes = swaying(30, 25)
    stream = changed(inertial(attitudes, 25), "vector", lambda a: np.add(a, [0.2, -0.1, 0.1]))
    ups = np.random.default_rng(1).normal(attitudes.inv().apply(UP), 0.02)
    seen = [m._replace(sensor="eye", vector=tuple(up)) for m, up in zip(stream, ups, strict=True)]
    tracker = make("imu_tilt", sensors=["imu", "eye"], eye__type="vector", eye__stddev=0.02)
    errors, radii = scored(run(tracker, sorted(stream + seen, key=lambda m: m.stamp)), attitudes)
    assert errors[-250:].mean() < 0.4 and radii[-1] < 1.0


def test_another_sensor_shows_the_bias_of_a_gyro_alone():
    attitudes, bias = swaying(20, 25), (0.01, -0.02, 0.015)
    stream = [
        each
        for m, q in zip(inertial(attitudes, 25, bias), attitudes.as_quat(), strict=True)
        for each in (m, m._replace(sensor="eye", quaternion=tuple(q)))
    ]
    values = {"eye__type": "quaternion", "eye__stddev": 0.01, "imu__use_accelerometer": False}
    tracker = make("orientation", sensors=["imu", "eye"], **values)
    run(tracker, stream)
    assert tracker.gyro_bias == pytest.approx(bias, abs=2e-3)


def test_a_vehicles_acceleration_is_not_taken_for_a_bias():
    t, tracker = np.arange(1000) / 25, make("imu_tilt")
    push = np.outer(1.5 * (abs(t - 13) < 3), [1.0, 0.0, 0.0])
    rocking = 0.03 * np.sin(np.outer(t * (t > 5), [3.0, 4.0, 5.0]))  # so that it does not rest
    attitudes = Rotation.from_rotvec(rocking)
    errors, radii = scored(run(tracker, inertial(attitudes, 25, push=push)), attitudes)
    assert errors.max() < 7.0 and errors[-250:].max() < 1.0  # The acceleration is 8.7° off.
    assert np.mean(errors < radii) > 0.9


def flick(axis=(1.0, 0.0, 0.0)):
    """A turn of 109° in a quarter of a second, at up to 690°/s."""
    t = np.clip(np.arange(700) / 100 - 5.0, 0.0, 0.25)
    return Rotation.from_rotvec(np.outer(3.0 / math.pi * (1.0 - np.cos(4 * math.pi * t)), axis))


@pytest.mark.parametrize(
    ("limit", "values"),
    [
        (math.radians(250), {}),
        (5.0, {}),
        (5.0, {"imu__gyro_range": 5.0}),
        (1.5, {"imu__gyro_range": 1.5}),
        (5.0, {"imu__mounting_rpy": [0.0, 0.0, 0.7]}),
    ],
)
def test_a_clipped_gyro_opens_the_radius_at_once(limit, values):
    attitudes, tracker = flick(), make("imu_tilt", **values)
    tracker.stop_monitoring()
    stream = changed(inertial(attitudes), "angular_velocity", lambda w: w.clip(-limit, limit))
    mounting = Rotation.from_euler("xyz", values.get("imu__mounting_rpy", [0, 0, 0]))
    errors, radii = scored(run(tracker, stream), attitudes * mounting.inv())
    # The rate steepens past a low limit, so its first slope says too little at first.
    assert (errors < radii)[520 if limit < 2.0 else 0 :].all() and radii[510] > 10.0
    assert errors[625:].max() < 2.0 and radii[-1] < 3.0
    assert tracker.gyro_bias == pytest.approx((0, 0, 0), abs=2e-3)


def test_a_heading_that_was_clipped_stays_in_doubt():
    attitudes = flick(UP)
    stream = changed(inertial(attitudes), "angular_velocity", lambda w: w.clip(-5.0, 5.0))
    errors, radii = scored(run(make("orientation"), stream), attitudes)
    assert errors[-1] > 30.0 and (errors < radii).all()


@pytest.mark.parametrize("kind", ["flick", "turntable", "rounded", "repeated"])
def test_a_fast_turn_within_the_range_is_not_taken_for_clipping(kind):
    attitudes = flick()
    if kind == "turntable":
        attitudes = Rotation.from_rotvec(
            np.outer(np.maximum(np.arange(700) / 100 - 3, 0), [0, 0, 3])
        )
    stream = inertial(attitudes)
    if kind == "rounded":
        stream = changed(stream, "angular_velocity", lambda w: w.round(2))
    if kind == "repeated":  # as by a driver that is faster than its sensor
        stream = [each for m in stream for each in (m, m._replace(stamp=m.stamp + 5_000_000))]
    tracker = make("imu_tilt")
    estimates = run(tracker, stream)
    assert "cut off" not in said(tracker) and estimates[-1].radius < math.radians(3.5)
    assert angle(estimates[-1].point, attitudes[-1].inv().apply(UP)) < 0.005


def test_an_accelerometers_offset_is_found_as_it_turns_and_stays_within_the_radius():
    attitudes = swaying(600, 5)
    stream = changed(inertial(attitudes, 5), "vector", lambda a: np.add(a, [0.15, -0.1, 0.1]))
    errors, radii = scored(run(make("imu_tilt"), stream), attitudes)
    assert np.median(errors) < 0.4 and np.mean(errors < radii) > 0.95  # It is 1.2° in all.
    assert radii[-1] < 3.0


def test_a_bent_field_stays_within_the_radius():
    attitudes, bent = swaying(60, 20, rest=3), Rotation.from_euler("z", 0.08).apply(FIELD)
    errors, radii = scored(run(make("orientation"), inertial(attitudes, 20, field=bent)), attitudes)
    assert errors[-1] == pytest.approx(4.6, abs=1.0) and np.mean(errors < radii) > 0.95


@pytest.mark.parametrize("config", ["imu_tilt", "orientation"])
def test_a_first_acceleration_that_points_down_is_soon_forgotten(config):
    attitudes = swaying(8)
    push = np.outer(np.cos(math.tau * 1.3 * np.arange(800) / 100), [8.0, 0.0, -25.0])
    stream = inertial(attitudes, push=push, field=FIELD if config == "orientation" else None)
    errors, radii = scored(run(make(config), stream), attitudes)
    assert errors[0] > 90.0 and errors[500:].max() < 6.0 and (errors < radii)[300:].all()


def test_reweighting_finds_the_bias_too():
    attitudes, bias = swaying(20, 10), (0.02, -0.01, 0.01)
    tracker = make("imu_tilt", update="reweight", posterior_size=10)
    estimates = run(tracker, inertial(attitudes, 10, bias))
    assert scored(estimates, attitudes)[0][-20:].max() < 1.5
    assert tracker.gyro_bias == pytest.approx(bias, abs=5e-3)
    assert len(estimates[-1].samples.points) == 10 and any(estimates[-1].angular_velocity)
