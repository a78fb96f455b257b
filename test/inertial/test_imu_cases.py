"""Swings, held, clipped and glitching gyros, slow turns, and a gyro beside a target's bearings."""

import copy
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_imu_faults import UP, changed, scored
from test_imu_smoothing import smoother, with_eye
from tracker_rig import FIELD, inertial, make, run, said, swaying, trace

from benchmarks.imu import rmse

BESIDE = {"sensors": ["imu", "eye"], "eye__type": "vector", "eye__stddev": 0.02}


def swinging(sizes, speeds, arm, seconds=12, rate=100, rest=2.0):
    """Return the attitudes and the messages of an IMU at the end of an arm."""
    t = np.arange(seconds * rate) / rate
    onset = np.sin(0.5 * np.pi * np.clip(t - rest, 0.0, 1.0))[:, None] ** 2
    attitudes = Rotation.from_rotvec(onset * sizes * np.sin(np.outer(t, speeds)))
    push = np.gradient(np.gradient(attitudes.apply(arm), t, axis=0), t, axis=0)
    return attitudes, inertial(attitudes, rate, push=push)


def tilt(stream, attitudes, **values):
    """Return the errors, the radii and the notes."""
    tracker = make("imu_tilt", imu__gyro_delay=0, **values)
    return *scored(run(tracker, stream), attitudes), said(tracker)


def test_a_swinging_arm_keeps_a_narrow_radius_and_its_length_helps():
    arm = [0.1, 0.6, 0.0]
    attitudes, stream = swinging([0.3, 0.2, 1.1], [2.7, 1.9, 3.3], arm)
    errors, radii, notes = tilt(stream, attitudes)
    assert rmse(errors) < 0.6 and (errors < radii).all() and np.median(radii) < 4.0 and not notes
    assert rmse(tilt(stream, attitudes, imu__position=arm)[0]) < 0.7 * rmse(errors)


def test_a_start_in_the_middle_of_a_long_swing_is_not_taken_for_a_bias():
    attitudes, stream = swinging([0.0, 0.25, 0.0], [0.0, 2.2, 0.0], [0.0, 0.0, -2.0], rest=-1.0)
    errors, radii, _ = tilt(stream, attitudes)
    assert errors[600:].max() < 4.0 and np.mean(errors < radii) > 0.9


def test_a_walker_who_turns_does_not_lean():
    t = np.arange(3000) / 50
    attitudes = Rotation.from_rotvec(np.outer(4.0 * np.sin(0.15 * t), UP))
    push = np.gradient(attitudes.apply([1.4, 0.0, 0.0]), t, axis=0)  # up to 5° sideways
    assert tilt(inertial(attitudes, 50, push=push), attitudes)[0][1500:].max() < 1.0


def test_held_gyro_values_are_no_clipping_and_their_age_is_in_the_radius():
    attitudes, stream = swinging([0.8, 0.6, 0.7], [5.5, 7.0, 4.5], [0.2, 0.0, 0.0], 8, 400)
    held = [
        m._replace(angular_velocity=stream[k - k % 8].angular_velocity)
        for k, m in enumerate(stream)
    ]
    errors, radii, notes = tilt(held, attitudes)
    assert rmse(errors) < 3.0 and np.mean(errors < radii) > 0.95 and "cut off" not in notes


@pytest.mark.parametrize(("limit", "noise"), [(4.363, 0.0), (4.363, 0.02), (3.8, 0.015)])
@pytest.mark.parametrize("is_stated", [False, True])
def test_clipped_swings_are_completed_covered_and_named(limit, noise, is_stated):
    attitudes, stream = swinging([1.0, 0.4, 0.5], [5.6, 3.1, 3.7], [0.0, 0.3, 0.0])
    random = np.random.default_rng(4)
    stream = changed(
        stream, "angular_velocity", lambda w: random.normal(w.clip(-limit, limit), noise)
    )
    errors, radii, notes = tilt(stream, attitudes, imu__gyro_range=limit * is_stated)
    assert rmse(errors) < 9.0 and np.mean(errors < radii) > 0.95  # A swing misses 12° to 21°.
    assert notes.count("imu.gyro_range") == 1


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("tracker", [make, smoother])
def test_a_glitch_is_named_and_left_out(tracker, length):
    attitudes, tracker = swaying(8, rest=2), tracker("imu_tilt")
    stream = inertial(attitudes)
    stream[500 : 500 + length] = changed(
        stream[500 : 500 + length], "angular_velocity", lambda w: w + 20.0
    )
    errors, radii = scored(run(tracker, stream), attitudes)
    assert errors[200:].max() < 0.4 and (errors < radii).all() and "glitch" in said(tracker)


@pytest.mark.parametrize("rest", [0.0, 6.0])
def test_a_slow_yaw_follows_the_magnetometer(rest):
    attitudes = Rotation.from_rotvec(
        np.outer(0.025 * np.maximum(np.arange(1500) / 20 - rest, 0), UP)
    )
    errors, radii = scored(
        run(make("orientation"), inertial(attitudes, 20, field=FIELD)), attitudes
    )
    assert errors[-300:].max() < 3.0 and np.mean(errors < radii) > 0.9


def test_a_gyro_that_is_never_heard_leaves_the_accelerometer_to_lead():
    attitudes = swaying(12, 25)
    stream = [m._replace(angular_velocity=None) for m in inertial(attitudes, 25)]
    errors, radii = scored(run(make("imu_two_topics"), stream), attitudes)
    assert np.mean((errors < radii)[75:]) > 0.9 and np.median(errors) < 15.0


def target(turn, seconds=16):
    """Return a target's directions from a swaying body, and that body's messages and bearings."""
    attitudes = swaying(seconds, 50, rest=1)
    turns = Rotation.from_rotvec(np.outer(turn * np.arange(50 * seconds) / 50, UP))
    truth = (attitudes.inv() * turns).apply([0.96, 0.0, 0.28])
    seen = np.random.default_rng(5).normal(truth, 0.02)
    stream = inertial(attitudes, 50, (0.005, -0.004, 0.003))
    return truth, with_eye(stream, "vector", seen, range(0, len(truth), 3))


@pytest.mark.parametrize("turn", [0.0, 0.25])
@pytest.mark.parametrize("model", ["gyro", "auto", "constant_rate"])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_gyro_follows_a_target_under_any_motion_model(model, turn, smooth):
    truth, stream = target(turn)
    values = {"motion__model": model, "motion__rate_stddev": 0.005, "imu__use_accelerometer": False}
    tracker = (smoother if smooth else make)("imu_tilt", **BESIDE, **values)
    estimates = list({each.stamp: each for each in run(tracker, stream)}.values())[150:]
    errors = np.linalg.norm([each.point for each in estimates] - truth[150:], axis=1)
    assert np.degrees(rmse(errors)) < (0.5 if smooth else 0.8)  # The bearings' is 1.6°.
    assert np.mean(errors < [each.radius for each in estimates]) > 0.85 and not said(tracker)
    rate = np.cross(truth[-2], truth[-1]) * 50
    assert estimates[-1].angular_velocity == pytest.approx(rate, abs=0.03)


def test_a_bearing_that_is_not_up_gets_a_hint_that_works():
    _, stream = target(0.0, 4)
    for uses, is_told in ((True, True), (False, False)):
        tracker = make("imu_tilt", **BESIDE, imu__use_accelerometer=uses)
        run(tracker, stream)
        assert ("use_accelerometer" in said(tracker)) == is_told


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_alike_and_its_estimates_have_a_posterior(twin):
    stream, tracker = inertial(swaying(3), field=FIELD), make("orientation")
    tracker.process(*stream[:301])
    other, estimates = twin(tracker), run(tracker, stream[301:])
    assert trace(run(other, stream[301:])) == trace(estimates)
    points = estimates[-1].samples.points
    assert len(points) == 5 and np.abs(points @ estimates[-1].point).min() > 0.99
    assert len(pickle.dumps(estimates[-1].belief.data)) < 1000


def test_the_drop_in_config_has_the_levels_of_orientation():
    own, usual = (make(name).settings for name in ("imu_filter", "orientation"))
    topics = [each.topic for each in own.sensor.values()]
    assert [*topics, own.output.imu_topic] == ["imu/data_raw", "imu/mag", "imu/data"]
    stream = inertial(swaying(2), field=FIELD)
    assert own.world_frame_id == "odom" and own.motion == usual.motion
    assert trace(run(make("imu_filter"), stream)) == trace(run(make("orientation"), stream))
