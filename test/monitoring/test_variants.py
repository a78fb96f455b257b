"""Faults under motions that show them poorly, and how a finding is bettered as data comes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hrdf_ros
from benchmarks.faulty import FAULTS, FIELD, GRAVITY, follow, late, tracker_for
from hrdf_ros.sensors.measurement import SECOND, Measurement

BY_NAME = {case.name: case for case in FAULTS}
T = np.arange(1000) / 50.0
WAVES = np.sin(np.outer(T, [0.9, 1.3, 0.7]))
LEVEL = np.outer(1.5 * np.sin(0.5 * T), [0.0, 0.0, 1.0]) + 0.004 * WAVES
PUSHES = 0.25 * np.sin(np.outer(T, [1.7, 2.3, 0.0]))


def run(turns, config="orientation", gyro=np.array, field=np.array, pushes=0.0):
    random, true = np.random.default_rng(0), Rotation.from_rotvec(turns)
    rates = (true[:-1].inv() * true[1:]).as_rotvec() / T[1]
    rates = gyro(random.normal(np.vstack([rates[:1], rates]), 2e-3))
    ups = random.normal(true.inv().apply(GRAVITY + pushes), 0.03)
    fields = field(random.normal(true.inv().apply(FIELD), 3e-7))
    truths = true.as_quat() if config == "orientation" else true.inv().apply([0.0, 0.0, 1.0])
    rows = []
    for t, *values in zip(T, rates, ups, fields, truths, strict=True):
        stamp, (rate, up, north, truth) = round(t * SECOND), (tuple(v.tolist()) for v in values)
        rows.append((Measurement("imu", stamp, "", None, up, rate), truth))
        if config == "orientation":
            rows.append((Measurement("magnetometer", stamp, vector=north), truth))
    return follow(tracker_for(config, {"imu.gyro_delay": 0.0}), rows)


def assert_named(outcome, key, mend):
    assert outcome.causes == [key.rpartition(".")[2]]
    assert (outcome.tracker.fault.key, mend in outcome.tracker.fault.hint) == (key, True)
    assert outcome.coverage(outcome.warnings[0][0]) > 0.9


def test_a_level_robot_is_no_fault_and_keeps_its_radius():
    outcome = run(LEVEL, "imu_tilt", pushes=PUSHES)
    assert not outcome.warnings
    assert np.degrees(outcome.radii[T > 5.0].max()) < 4.0


def test_a_level_robots_gyro_in_degrees_is_not_taken_for_a_curve():
    outcome = run(0.5 * LEVEL, "imu_tilt", np.degrees, pushes=PUSHES)
    assert_named(outcome, "imu.misfit.degrees", "imu.degrees to true")


@pytest.mark.parametrize("lever", [0.0, 0.005])
def test_a_rotor_that_spins_up_is_no_fault(lever):
    turns, rates = np.outer(0.5 * T**2, [0.0, 0.0, 1.0]), T[:, None]
    pushes = Rotation.from_rotvec(turns).apply(lever * rates**2 * (-1.0, 0.0, 0.0))
    assert not run(turns, "imu_tilt", pushes=pushes).warnings


@pytest.mark.parametrize(
    ("turned", "wanted"),
    [
        (lambda m: m * (1, -1, 1), "magnetometer.axes to x,-y,z"),
        (lambda m: m[:, [1, 0, 2]] * (1, 1, -1), "magnetometer.axes to y,x,-z"),
        (Rotation.from_rotvec((0.3, 0.1, 0.4)).apply, "magnetometer.mounting_rpy"),
    ],
    ids=["reversed", "swapped", "askew"],
)
def test_a_level_robots_turned_magnetometer_is_not_blamed_on_the_gyro(turned, wanted):
    outcome = run(LEVEL, field=turned, pushes=PUSHES)
    assert set(outcome.causes) <= {"mounting"}
    assert outcome.tracker.fault.sensor == "magnetometer"
    assert wanted in outcome.tracker.fault.hint
    assert outcome.coverage(outcome.warnings[0][0]) > 0.9


def test_a_magnetometer_that_is_very_late():
    assert_named(
        run(0.6 * WAVES, field=late(25)), "magnetometer.misfit.delay", "magnetometer.delay"
    )


def test_a_field_that_is_not_the_earths_shows_at_rest():
    outcome = run(0.0 * WAVES, field=lambda m: m + np.array([150e-6, -60e-6, 90e-6]))
    assert_named(outcome, "magnetometer.misfit.iron", "magnetometer.hard_iron")


@pytest.mark.parametrize("unit", [1e4, 1e6, 1e9])
def test_a_field_in_another_unit_is_no_fault(unit):
    assert not run(0.0 * WAVES, field=lambda m: unit * m).warnings


def test_iron_along_the_only_axis_of_turning_is_in_the_radius():
    rolls = np.outer(1.5 * np.sin(0.8 * T), [1.0, 0.0, 0.0])
    outcome = run(rolls, field=lambda m: m + np.array([25e-6, 15e-6, 15e-6]))
    assert_named(outcome, "magnetometer.misfit.iron", "magnetometer.hard_iron")


def test_weak_iron_is_covered_after_three_seconds_of_turning():
    outcome = replace(BY_NAME["a little hard iron"], seconds=15.0).run()
    early = (outcome.times > 5.0) & (outcome.times < 7.0)
    assert (outcome.errors < outcome.radii)[early].all()
    assert outcome.causes == ["iron"]


def test_weak_iron_on_a_real_imu_that_turns_quickly(shared_data):
    data = np.load(next((shared_data / "broad").glob("*07*.npz")))
    first = int(data["movement"].argmax()) - 800
    gyro, up, field = (data[f"imu_{key}"][first : first + 10_000] for key in ("gyr", "acc", "mag"))
    tracker = tracker_for("orientation", {})
    for row, values in enumerate(zip(gyro, up, field + np.array([8, -6, 3]), strict=True)):
        stamp, (w, a, m) = round(row * SECOND / 285.7), (tuple(v.tolist()) for v in values)
        tracker.process(Measurement("imu", stamp, "", None, a, w))
        tracker.process(Measurement("magnetometer", stamp, vector=m))
    assert [key for key, _ in tracker.take_notices()] == ["magnetometer.misfit.iron"]


@pytest.mark.parametrize(("share", "stddev"), [(0.05, 0.1), (0.3, 0.05), (0.05, 0.005)])
def test_one_note_gives_the_outliers_and_the_noise_as_they_are(share, stddev):
    random = np.random.default_rng(1)
    vectors = random.normal([1.0, 0.0, 0.0], 0.05, (600, 3))
    is_wild = np.arange(600) > 100  # so that the first finding is the noise, if that is wrong
    is_wild &= random.random(600) < share
    x, y, z = np.where(is_wild[:, None], random.normal(size=(600, 3)), vectors).T
    angles = {"azimuth": np.arctan2(y, x), "elevation": np.arctan2(z, np.hypot(x, y))}
    settings = {"config": "default", "parameters": {"bearing.stddev": stddev}}
    with pytest.warns(UserWarning, match="inconsistent") as caught:
        hrdf_ros.track(np.arange(600) / 20.0, **angles, **settings)
    (note,) = caught
    hints = {k: float(v) for k, v in re.findall(r"(\w+) to about ([\d.]+)", str(note.message))}
    assert hints.pop("outlier_probability") == pytest.approx(is_wild[-512:].mean(), rel=0.15)
    assert hints == ({"stddev": pytest.approx(0.05, rel=0.15)} if stddev < 0.05 else {})


def test_a_noise_that_is_learned_does_not_take_in_a_disagreement():
    case = replace(BY_NAME["one of two 10° off, under auto"], turn=0.4, seconds=40.0)
    case = replace(case, fault=BY_NAME["one of two clockwise"].fault)
    rows = (row for k, row in enumerate(case.rows()) if row[0].sensor == "b" or k % 20 == 0)
    outcome = follow(tracker_for(case.config, case.parameters), rows)
    assert [key.split(".")[-1] for _, key, _ in outcome.warnings] == ["clockwise"]
    assert outcome.coverage(10.0) > 0.85
