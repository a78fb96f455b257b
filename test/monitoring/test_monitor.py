"""The monitor in the tracker: time, resets, the inflated covariance, and what is no fault."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import EPOCH, bearings, inertial, make, run, said, swaying, trace

import hrdf_ros
from benchmarks.faulty import FAULTS, GRAVITY, changed, follow, tracker_for
from hrdf_ros.sensors.measurement import SECOND, Measurement

BY_NAME = {case.name: case for case in FAULTS}
TURN = replace(BY_NAME["a turn of 90°/s"], seconds=8.0)


def stream(case, later=0.0):
    return [m._replace(stamp=m.stamp + round(later * SECOND)) for m, _ in case.rows()]


def imu(rates, ups, hertz=100):
    return [
        Measurement("imu", EPOCH + index * SECOND // hertz, "", None, tuple(up), tuple(rate))
        for index, (rate, up) in enumerate(zip(rates.tolist(), ups.tolist(), strict=True))
    ]


def assert_silent(tracker, measurements):
    for each in measurements:
        tracker.process(each)
        assert tracker.fault is None
    assert not said(tracker)


def test_the_covariance_widens_with_the_radius():
    for case, gate in ((TURN, 5.99), (BY_NAME["attitude sensor askew"], 7.81)):
        tracker = tracker_for(case.config, case.parameters)
        estimate = run(tracker, stream(replace(case, seconds=6.0)))[-1]
        size = len(estimate.point) - 1
        variances = np.linalg.eigvalsh(np.reshape(estimate.covariance, (size, size)))
        assert estimate.radius > 0.3
        assert math.sqrt(gate * variances.mean()) == pytest.approx(estimate.radius, rel=0.25)


def test_iron_widens_the_heading_and_leaves_the_tilt():
    case = replace(BY_NAME["hard iron"], seconds=8.0)
    watched, plain = (case.run(flag).tracker.estimate.covariance for flag in (True, False))
    assert watched[0] == pytest.approx(plain[0])
    assert watched[4] == pytest.approx(plain[4])
    assert watched[8] > 30.0 * plain[8]


def test_a_heading_that_a_faulty_gyro_has_spoilt_stays_in_doubt():
    case = replace(BY_NAME["gyro twice too large, heading open"], start=4.0, end=9.0, seconds=45.0)
    outcome = replace(case, fault=changed("gyro", lambda w: 1.3 * w)).run()
    assert outcome.healths[-1] == "tracking"
    assert outcome.radii[-1] > 1.0
    assert outcome.coverage(outcome.warnings[0][0]) > 0.95


def test_one_by_one_is_the_same_as_all_at_once():
    measurements = stream(replace(BY_NAME["gyro reversed"], seconds=6.0))
    one, other = make("imu_tilt"), make("imu_tilt")
    assert trace(run(one, measurements)) == trace(other.process(*measurements))
    assert said(one) == said(other) != ""


def test_late_measurements_do_not_hide_a_fault_or_make_one():
    for name, warnings in (("gyro reversed", 1), ("one of two 10° off", 1), ("hard iron", 0)):
        case = replace(BY_NAME[name], seconds=8.0, **({} if warnings else {"fault": dict}))
        rows = list(case.rows())
        delays = np.random.default_rng(0).uniform(0.0, 0.1 * SECOND, len(rows))
        delays[:20] = 0.0
        order = np.argsort([m.stamp for m, _ in rows] + delays, kind="stable")
        outcome = follow(tracker_for(case.config, case.parameters), [rows[k] for k in order])
        assert any(counts.reordered for counts in outcome.tracker.counts.values())
        assert bool(outcome.warnings) == bool(warnings)
        assert set(outcome.causes) <= {case.cause}


def test_a_bag_that_loops_is_judged_the_same_again():
    tracker, measurements = make("default"), stream(TURN, 100.0)
    first, second = run(tracker, measurements), run(tracker, measurements)
    assert trace(first) == trace(second)
    assert first[-1].radius > 0.3


def test_an_inflation_outlives_a_gap_but_not_a_reset_or_new_settings():
    tracker = make("default")
    run(tracker, stream(TURN))
    assert run(tracker, stream(TURN, 100.0)[:5])[-1].radius > 0.3
    assert tracker.resets == {"gap": 1}
    tracker.reconfigure(tracker.settings.changed({"restart_after": 30}))
    assert tracker.health == "inconsistent"
    tracker.reconfigure(tracker.settings.changed({"motion.stddev": 0.6}))
    assert run(tracker, stream(TURN, 100.0)[5:])[-1].radius < 0.25
    assert tracker.health == "tracking"

    tracker = make("default")
    run(tracker, stream(TURN))
    tracker.reset()
    assert trace(run(tracker, bearings(50))) == trace(run(make("default"), bearings(50)))


def test_a_short_run_still_gets_its_warning():
    tracker = make("default")
    run(tracker, stream(replace(TURN, seconds=1.3)))
    assert "motion.model" in said(tracker)


def test_the_papers_update_is_watched_and_keeps_its_points():
    case = replace(TURN, parameters={"update": "reweight"}, turn=0.7, seconds=3.0)
    watched, plain = case.run(), case.run(is_watched=False)
    assert watched.warnings
    assert watched.radii[-1] > watched.errors[-1] > plain.radii[-1]
    samples = (each.tracker.estimate.samples.points for each in (watched, plain))
    assert np.array_equal(*samples)


def test_track_gives_the_warning_with_its_counts():
    t = np.arange(200) / 20.0
    with pytest.warns(UserWarning, match=r"motion model.*inconsistent for 1\d\d of its 200"):
        result = hrdf_ros.track(t, azimuth=1.5 * t % 6.283, elevation=0.0 * t, config="default")
    assert result.radius[-1] > 0.3


def test_a_body_that_starts_upside_down_gets_a_remark_and_no_doubt():
    tracker = make("imu_tilt")
    measurements = inertial(swaying(5.0, rest=1.0, start=(0.1, 0.0, 0.0)))
    run(tracker, [m._replace(vector=tuple(-x for x in m.vector)) for m in measurements])
    assert said(tracker).count("wrong sign") == 1
    assert tracker.health == "tracking"


def test_axes_that_turn_a_body_over_are_blamed_and_not_offered():
    tracker = make("imu_tilt", imu__axes="-x,-y,-z", imu__gyro_axes="x,y,z")
    run(tracker, inertial(swaying(5.0, rest=1.0, start=(0.1, 0.0, 0.0))))
    assert "imu.axes turns it over" in said(tracker) and "wrong sign" not in said(tracker)


@pytest.mark.parametrize("config", ["default", "auto"])
def test_a_still_noiseless_or_rounded_bearing_is_no_fault(config):
    t = np.arange(600) / 20.0
    stopping = 0.05 * np.minimum(t, 15.0)
    noisy = np.random.default_rng(0).normal(0.5, 0.05 * (t < 15.0))
    for azimuths in (
        0.0 * t + 0.5,
        stopping,
        stopping.round(2),
        np.radians(np.degrees(noisy).round()),
    ):
        rows = zip(t.tolist(), azimuths.tolist(), strict=True)
        measurements = [Measurement("bearing", round(x * SECOND), angles=(a, 0.1)) for x, a in rows]
        assert_silent(make(config), measurements)


def test_a_talker_who_moves_between_words_is_no_fault():
    degrees = np.repeat(np.random.default_rng(0).integers(-180, 180, 40), 8).tolist()
    measurements = [
        Measurement("bearing", EPOCH + index * SECOND // 10, angles=(float(each), None))
        for index, each in enumerate(degrees)
    ]
    assert_silent(make("respeaker"), measurements)


@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_an_imu_typed_by_hand_is_no_fault(rate):
    rates, ups = np.tile([0.0, 0.0, rate], (1000, 1)), np.tile(GRAVITY, (1000, 1))
    assert_silent(make("imu_tilt"), imu(rates, ups))


def pushed(name, t):
    """A body's attitude, and its acceleration in the world."""
    zero = 0.0 * t
    if name == "curve":
        return np.c_[zero, zero, 0.5 * t], 1.5 * np.c_[-np.sin(0.5 * t), np.cos(0.5 * t), zero]
    if name == "stop and go":
        return np.c_[zero, zero, zero], np.c_[2.5 * np.sin(1.5 * t), zero, zero]
    if name == "throw":
        is_falling, is_pushed = abs(t - 6.0) < 0.4, abs(t - 6.0) < 0.6
        return np.c_[zero, zero, zero], np.c_[zero, zero, 9.8 * (2 * is_pushed - 3 * is_falling)]
    # On a pendulum, or as far above its pivot, where the push looks like a gyro's scale error.
    angle, lever = 0.3 * np.sin(2.0 * t), {"swing": 2.45, "mast": -2.45, "long swing": 4.9}[name]
    place = lever * np.c_[zero, np.sin(angle), -np.cos(angle)]
    return np.c_[angle, zero, zero], np.gradient(np.gradient(place, t, axis=0), t, axis=0)


def test_an_imu_that_swings_on_an_arm_is_no_fault():
    t = np.arange(2000) / 100.0
    angles = np.tanh(np.maximum(t - 2.0, 0.0) ** 2)[:, None] * np.sin(np.outer(t, (2.6, 3.7)))
    turns = Rotation.from_euler("ZY", angles * (1.0, 0.4))
    push = np.gradient(np.gradient(turns.apply((0.6, 0.1, 0.0)), t, axis=0), t, axis=0)
    assert_silent(make("imu_tilt"), inertial(turns, push=push))


def test_a_gyro_in_degrees_shows_at_rest():
    random, tracker = np.random.default_rng(0), make("imu_tilt")
    run(tracker, imu(random.normal(0.03, 0.2, (800, 3)), random.normal(GRAVITY, 0.02, (800, 3))))
    assert tracker.fault.remedy == (("imu.degrees", True),)


def test_the_radius_never_widens_without_a_warning():
    for name in ("gyro 20% too small", "a little hard iron", "one of two 10° off, under auto"):
        case = replace(BY_NAME[name], seconds=9.0)
        watched, plain = case.run(), case.run(is_watched=False)
        assert watched.times[watched.radii != plain.radii][0] >= watched.warnings[0][0]


@pytest.mark.parametrize("name", ["curve", "stop and go", "throw", "swing", "mast"])
def test_a_push_is_not_blamed_on_the_gyro(name):
    turns, push = pushed(name, np.arange(1500) / 100.0)
    assert_silent(make("imu_tilt"), inertial(Rotation.from_rotvec(turns), push=push))


def test_a_passing_magnet_is_no_fault():
    field = np.tile([0.0, 2.0e-5, -4.5e-5], (1500, 1))
    field[600:1000] += [2.5e-5, 1.0e-5, 0.0]
    assert_silent(make("orientation"), inertial(swaying(15.0, rest=1.0), field=field))


@pytest.mark.parametrize("config", ["imu_tilt", "orientation"])
def test_absurd_values_and_stamps_never_raise(config):
    random, tracker = np.random.default_rng(0), make(config)
    for step, size in ((SECOND // 100, 1e-200), (0, 500.0), (SECOND, 1.0), (1, 1e-9)):
        start = tracker.estimate.stamp if tracker.estimate else EPOCH
        for index in range(60):
            up, field, rate = map(
                tuple, (random.normal(size=(3, 3)) * [[size], [size], [9]]).tolist()
            )
            estimates = tracker.process(
                Measurement("imu", start + index * step, "", None, up, rate)
            )
            if config == "orientation":
                estimates += tracker.process(
                    Measurement("magnetometer", start + index * step, vector=field)
                )
            assert all(0.0 < each.radius <= math.pi for each in estimates)
            assert all(np.isfinite(each.covariance).all() for each in estimates)
