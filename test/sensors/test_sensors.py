"""Each kind of sensor, its conventions, its mounting and its frame."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from tracker_rig import (
    EPOCH,
    STEP,
    angle,
    bearings,
    dropped,
    make,
    run,
    said,
    toward,
    trace,
    turn_between,
)

from hrdf_ros.sensors.measurement import Measurement

TARGET = toward(0.7, 0.3)
RPY = [0.3, -0.5, 2.0]
MOUNTING = Rotation.from_euler("xyz", RPY)
ATTITUDE = Rotation.from_rotvec([0.4, -1.1, 2.0])


def sensor(**values):
    """A tracker whose one sensor has these parameters; `state` is the general one."""
    state = values.pop("state", "direction")
    return make(state=state, **{f"bearing__{name}": value for name, value in values.items()})


def message(index=0, frame="head", **values):
    return Measurement("bearing", EPOCH + index * STEP, frame, **values)


def angles_of(vector):
    x, y, z = vector
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


@pytest.mark.parametrize(
    ("values", "content"),
    [
        ({}, {"angles": (0.7, 0.3)}),
        ({}, {"angles": (0.7 - math.tau, 0.3)}),
        ({"degrees": True}, {"angles": (math.degrees(0.7), math.degrees(0.3))}),
        ({"clockwise": True}, {"angles": (-0.7, 0.3)}),
        ({"polar": True}, {"angles": (0.7, math.pi / 2 - 0.3)}),
        ({"type": "vector"}, {"vector": tuple(1e-300 * TARGET)}),
        ({"type": "point"}, {"vector": tuple(1e300 * TARGET)}),
        ({"type": "imu"}, {"vector": tuple(9.81 * TARGET)}),
        ({"type": "magnetic_field"}, {"vector": tuple(5e-5 * TARGET)}),
        ({"type": "point", "optical": True}, {"vector": (-TARGET[1], -TARGET[2], TARGET[0])}),
        ({"type": "vector", "mounting_rpy": RPY}, {"vector": tuple(MOUNTING.inv().apply(TARGET))}),
        ({"mounting_rpy": RPY}, {"angles": angles_of(MOUNTING.inv().apply(TARGET))}),
        (
            {"mounting_rpy": RPY, "stddev": [0.001, 0.002]},
            {"angles": angles_of(MOUNTING.inv().apply(TARGET))},
        ),
        (
            {"type": "quaternion"},
            {"quaternion": tuple(Rotation.from_euler("xyz", [1, -0.3, 0.7]).as_quat())},
        ),
    ],
)
def test_every_convention_gives_the_same_direction(values, content):
    tracker = sensor(**{"stddev": 0.001, **values})
    (estimate,) = tracker.process(message(**content))
    assert angle(estimate.point, TARGET) < 1e-5
    assert (estimate.azimuth, estimate.elevation) == pytest.approx((0.7, 0.3), abs=1e-5)
    assert tracker.seen(message(**content)) == pytest.approx(TARGET)


def test_a_covariance_in_the_message_is_used_in_the_sensors_conventions():
    covariance = (4.0, 1.0, 1.0, 1.0)
    (estimate,) = sensor(degrees=True, clockwise=True).process(
        message(angles=(10.0, 0.0), covariance=covariance)
    )
    expected = np.array([4, -1, -1, 1]) * math.radians(1) ** 2
    assert estimate.covariance == pytest.approx(expected, rel=0.03)
    (estimate,) = sensor(use_covariance=False, stddev=0.02).process(
        message(angles=(0.1, 0.0), covariance=covariance)
    )
    assert estimate.covariance[0] == pytest.approx(0.02**2, rel=0.03)


def test_two_sensors_of_azimuth_alone_fix_a_direction_together():
    rolled = Rotation.from_euler("x", math.pi / 2)
    tracker = make(
        sensors=["a", "b"],
        **{f"{name}__azimuth_only": True for name in "ab"},
        **{f"{name}__stddev": 0.01 for name in "ab"},
        b__mounting_rpy=[math.pi / 2, 0, 0],
    )
    seen = {"a": 0.7, "b": angles_of(rolled.inv().apply(TARGET))[0]}
    stream = [
        Measurement(name, EPOCH + i * STEP, angles=(seen[name], math.nan))
        for i in range(10)
        for name in "ab"
    ]
    estimates = run(tracker, stream)
    assert estimates[0].radius > 0.5 and angle(estimates[-1].point, TARGET) < 0.005


def test_a_mirror_keeps_two_modes_until_another_sensor_decides():
    tracker = make(sensors=["bearing", "b"], bearing__mirror_normal=[0, 0, 1])
    estimate = run(tracker, bearings(20, at=(0.5, 0.6)))[-1]
    assert estimate.modes == 2 and tracker.health == "ambiguous"
    assert abs(estimate.elevation) == pytest.approx(0.6, abs=0.06)
    estimate = run(tracker, bearings(2, (0.5, -0.6), EPOCH + 20 * STEP, sensor="b"))[-1]
    assert estimate.elevation == pytest.approx(-0.6, abs=0.06) and tracker.health == "tracking"


@pytest.mark.parametrize("stddev", [[0.05], [0.05, 0.05]])
@pytest.mark.parametrize("update", ["adaptive", "reweight"])
def test_a_target_is_followed_across_the_seam(stddev, update):
    stream = bearings(50, at=(math.pi, 0.0))
    stream = [
        m._replace(angles=(math.remainder(m.angles[0], math.tau), m.angles[1])) for m in stream
    ]
    estimates = run(make(bearing__stddev=stddev, update=update), stream)
    assert max(angle(each.point, (-1, 0, 0)) for each in estimates[10:]) < 0.08


def test_a_target_is_followed_over_the_pole():
    path = [(math.cos(a), 0.0, math.sin(a)) for a in np.linspace(1.2, 2.0, 80)]
    stream = [message(i, angles=angles_of(point)) for i, point in enumerate(path)]
    estimates = run(sensor(stddev=0.01), stream)
    assert max(map(angle, [each.point for each in estimates], path)) < 0.01


@pytest.mark.parametrize(
    ("values", "key", "truth"),
    [
        ({"state": "axis", "type": "vector"}, "vector", TARGET),
        ({"state": "orientation", "type": "quaternion"}, "quaternion", ATTITUDE.as_quat()),
    ],
)
def test_the_sign_of_a_measurement_does_not_matter_and_the_output_keeps_its_own(values, key, truth):
    stream = [message(i, **{key: tuple(truth * (-1) ** (i // 2))}) for i in range(12)]
    points = np.array([each.point for each in run(sensor(**values), stream)])
    assert abs(points[0] @ truth) > 0.9999 and (points @ points[0]).min() > 0.9999


def test_an_orientation_keeps_its_sign_through_whole_turns():
    turns = Rotation.from_rotvec(np.outer(np.linspace(0, 14, 200), TARGET))
    quaternions = [tuple(q * np.sign(q[3])) for q in turns.as_quat()]
    tracker = sensor(state="orientation", type="quaternion", stddev=0.005)
    estimates = run(tracker, [message(i, quaternion=q) for i, q in enumerate(quaternions)])
    points = np.array([each.point for each in estimates])
    assert (points[1:] * points[:-1]).sum(axis=1).min() > 0.99
    assert turn_between(points[-1], turns[-1]) < 0.02


def test_a_mounted_quaternion_sensor_gives_the_bodys_orientation_and_covariance():
    stddev = np.array([0.01, 0.02, 0.04])
    tracker = sensor(state="orientation", type="quaternion", mounting_rpy=RPY, stddev=list(stddev))
    seen = ATTITUDE * MOUNTING
    (estimate,) = tracker.process(message(frame="map", quaternion=tuple(seen.as_quat())))
    assert turn_between(estimate.point, ATTITUDE) < 1e-4 and estimate.frame_id == "map"
    expected = seen.as_matrix() @ np.diag(stddev**2) @ seen.as_matrix().T
    assert estimate.covariance == pytest.approx(expected.ravel(), abs=3e-5)


def test_two_landmarks_give_an_orientation():
    marks = {"a": [1.0, 0.0, 0.2], "b": [0.1, 1.0, -0.5]}
    tracker = make(
        state="orientation",
        sensors=["a", "b"],
        a__type="point",
        **{f"{name}__reference": mark for name, mark in marks.items()},
        **{f"{name}__stddev": 0.02 for name in marks},
    )
    a, b = (ATTITUDE.inv().apply(mark) for mark in marks.values())
    for stamp in range(EPOCH, EPOCH + 5 * STEP, STEP):
        tracker.process(Measurement("a", stamp, vector=tuple(a)))
        tracker.process(Measurement("b", stamp, angles=angles_of(b)))
    assert turn_between(tracker.estimate.point, ATTITUDE) < 0.01 and tracker.health == "tracking"


def test_a_longer_acceleration_counts_for_more():
    radii = [
        sensor(type="imu").process(message(vector=(0.0, 0.0, length)))[0].radius
        for length in (9.81, 4 * 9.81)
    ]
    assert radii[0] == pytest.approx(2 * radii[1], rel=0.02)


@pytest.mark.parametrize(
    ("values", "content", "reason", "hint"),
    [
        ({}, {"angles": (120.0, 30.0)}, "out_of_range", "bearing.degrees"),
        ({}, {"angles": (0.0, 30.0)}, "out_of_range", "bearing.degrees"),
        ({}, {"vector": (1.0, 0.0, 0.0)}, "wrong_type", "bearing.type"),
        ({}, {"angles": (0, 0), "covariance": (math.nan, 0, 0, 1)}, "not_finite", "covariance"),
        ({}, {"angles": (0, 0), "covariance": (-1, 0, 0, 1)}, "bad_covariance", "positive"),
        ({"type": "vector"}, {"vector": (1.0, math.inf, 0.0)}, "not_finite", "inf"),
        ({"type": "imu"}, {"vector": (0.0, 0.0, 0.0)}, "zero_length", "acceleration"),
        ({"type": "imu"}, {"vector": (0.0, 0.0, 9810.0)}, "out_of_range", "m/s^2"),
        ({"type": "quaternion"}, {"quaternion": (0, 0, 0, 0)}, "zero_length", "quaternion"),
        ({"type": "quaternion"}, {"quaternion": (0, 5, 0, 12)}, "out_of_range", "length is 13"),
    ],
)
def test_a_bad_message_is_dropped_with_its_likely_cause(values, content, reason, hint):
    tracker = sensor(**values)
    assert not tracker.process(message(**content)) and tracker.health == "waiting"
    assert dropped(tracker) == {reason: 1} and hint in said(tracker)
    assert tracker.seen(message(**content)) is None


def test_frames_come_from_the_settings_or_the_first_messages():
    stream = bearings(5)
    assert run(make(), stream)[-1].frame_id == "head"
    assert run(make(), [m._replace(frame_id="/head") for m in stream])[-1].frame_id == "head"
    assert run(sensor(mounting_rpy=RPY), stream)[-1].frame_id == "base_link"
    assert run(make(frame_id="base", bearing__optical=True), stream)[-1].frame_id == "base"
    tracker = make(frame_id="base")
    assert not run(tracker, stream) and dropped(tracker) == {"wrong_frame": 5}
    assert "'head', not 'base'" in said(tracker)
    assert run(tracker, [stream[0]._replace(frame_id="")])[-1].frame_id == "base"


def test_a_first_message_in_the_wrong_frame_does_not_lock_the_sensor_out():
    stream, tracker = bearings(10), make()
    estimates = run(tracker, [stream[0]._replace(frame_id="stray", angles=(2.0, 1.0)), *stream])
    assert trace(estimates[1:]) == trace(run(make(), stream)) and estimates[-1].frame_id == "head"
    assert dropped(tracker) == {"wrong_frame": 1}


def test_a_settled_frame_holds_until_a_reset():
    tracker, other = make(), [m._replace(frame_id="other") for m in bearings(20)[10:]]
    assert len(run(tracker, bearings(10) + other)) == 10
    tracker.reset()
    assert run(tracker, other)[-1].frame_id == "other"


def test_two_frames_with_no_mounting_get_a_warning():
    tracker = make(sensors=["a", "b"])
    other = [m._replace(frame_id="mast") for m in bearings(5, sensor="b")]
    assert len(run(tracker, bearings(5, sensor="a") + other)) == 10
    assert "'mast' is taken to be aligned with 'head'" in said(tracker)


def test_a_mounting_from_tf_is_waited_for():
    tracker = make(frame_id="base", bearing__type="vector", bearing__mounting_from_tf=True)
    observation = message(vector=tuple(MOUNTING.inv().apply(TARGET)))
    assert not tracker.process(observation) and dropped(tracker) == {"no_transform": 1}
    tracker.set_mounting("bearing", MOUNTING.as_quat().tolist())
    (estimate,) = tracker.process(observation)
    assert angle(estimate.point, TARGET) < 1e-3 and estimate.frame_id == "base"


NUMBERS = st.one_of(st.floats(-2, 2), st.floats(-2, 2), st.floats())
SETUPS = [
    {"bearing__stddev": [0.1, 0.01], "bearing__outlier_probability": 0.1},
    {"bearing__azimuth_only": True, "bearing__mirror_normal": [0, 1, 0]},
    {"bearing__type": "vector", "state": "axis", "bearing__stddev": 1e-9, "motion__stddev": 0},
    {"bearing__type": "imu", "motion__model": "gyro", "bearing__averaging_time": 0.1},
    {"bearing__type": "imu", "motion__model": "gyro", "state": "orientation"},
    {"bearing__type": "quaternion", "state": "orientation"},
    {"update": "reweight"},
]


@pytest.mark.parametrize("setup", SETUPS)
@settings(max_examples=25)
@given(st.lists(st.tuples(*[NUMBERS] * 7), min_size=1, max_size=6))
def test_no_values_raise_or_give_an_estimate_that_is_not_a_unit_vector(setup, rows):
    tracker = make(**setup)
    for index, row in enumerate(rows):
        length = math.hypot(*row[:4]) or 1.0
        size = 3 if setup.get("bearing__type") == "quaternion" else 2
        covariance = tuple(np.diag(row[4 : 4 + size]).ravel().tolist()) if index % 2 else None
        content = row[:2], row[:3], row[3:6], tuple(x / length for x in row[:4]), covariance
        for estimate in tracker.process(Measurement("bearing", index * STEP, "", *content)):
            assert math.hypot(*estimate.point) == pytest.approx(1.0)
            assert np.isfinite([*estimate.covariance, estimate.radius]).all()
    dropped(tracker)
