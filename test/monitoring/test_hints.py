"""Every hint works when it is followed: the fault is gone, and the radius is honest again."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.faulty import FAULTS, Case, changed, follow, plus, tracker_for
from hrdf_ros.monitoring.faults import setting
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.sphere.geometry import from_angles, normalize, to_angles

BY_NAME = {case.name: case for case in FAULTS}
PAIR = BY_NAME["one of two clockwise"]
CASES = [
    *(
        BY_NAME[name]
        for name in (
            *("gyro in degrees", "gyro in rad/s, read as degrees", "gyro with x and y swapped"),
            *("gyro twice too large", "gyro 0.1 s late", "gyro askew", "gyro all zero"),
            *("hard iron", "soft iron", "magnetometer with x and y swapped"),
            *("attitude sensor askew", "a turn of 90°/s", "10% outliers, none allowed"),
            *("noise 100 times the stddev", "noise 10 times the stddev, with outliers allowed"),
            *("one of two 10° off", "one of two 90° off, with outliers allowed"),
            *("one of two clockwise", "one of two in radians, read as degrees"),
        )
    ),
    replace(
        BY_NAME["one of two 0.5 s late"], parameters={**PAIR.parameters, "motion.model": "auto"}
    ),
    Case("one gyro axis too large", "gyro_scale", changed("gyro", lambda w: w * (1.5, 1, 1))),
    Case("a large gyro bias", "gyro_bias", changed("gyro", plus(0.5, -0.4, 0.0))),
    Case("an accelerometer's offset", "offset", changed("up", plus(2.0, -1.5, 1.0)), turn=1.0),
    Case("accelerometer swapped", "gyro_axes", changed("up", lambda a: a[:, [1, 0, 2]])),
    replace(
        PAIR, name="polar", cause="polar", fault=changed("b", lambda z: z * (1, -1) + (0, 1.5708))
    ),
]


def assert_mended(fault, rerun):
    assert fault.remedy and setting(fault.remedy) in fault.hint
    assert fault.hint not in fault.description
    mended = rerun(dict(fault.remedy))
    assert not mended.warnings
    assert mended.coverage(3.0) > 0.85
    return mended


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_hint_mends_its_fault(case):
    case = replace(case, seconds=10.0)
    fault = case.run().tracker.fault
    assert fault.cause == case.cause or not fault.is_named

    def rerun(remedy):
        return replace(case, parameters={**case.parameters, **remedy}).run()

    assert_mended(fault, rerun)


def pair_rows(place, distance=2.0, seconds=25.0, kind="vector"):
    """Two sensors, of which the second sits at a place, watch a target that weaves."""
    t, random = np.arange(0.0, seconds, 0.05), np.random.default_rng(0)
    truth = from_angles(0.8 * np.sin(0.6 * t), 0.3 * np.cos(0.45 * t))
    for time, true in zip(t.tolist(), truth, strict=True):
        for name, own in (("a", 0.0), ("b", np.array(place))):
            point = distance * true - own
            seen = random.normal(normalize(point), 0.01)
            value = {"angles": tuple(map(float, to_angles(seen)))}
            if kind != "spherical":
                value = {"vector": tuple((seen * np.linalg.norm(point)).tolist())}
            yield Measurement(name, round(time * SECOND), **value), tuple(true)


def pair(kind="vector", **more):
    both = {f"{n}.{key}": v for n in "ab" for key, v in {"type": kind, "stddev": 0.01}.items()}
    return tracker_for("auto", {"sensors": ["a", "b"], **both, **more})


def test_parallax_is_named_and_its_hint_mends_it():
    place = 0.0, -0.4, 0.15
    outcome = follow(pair(), pair_rows(place))
    assert outcome.causes == ["parallax"]
    mended = assert_mended(
        outcome.tracker.fault, lambda remedy: follow(pair(**remedy), pair_rows(place))
    )
    assert np.median(mended.errors) < 0.01 < 0.05 < np.median(outcome.errors)


@pytest.mark.parametrize(
    ("kind", "distance"), [("vector", 2.0), ("spherical", 2.0), ("point", 0.0)]
)
def test_the_filter_uses_a_position_in_metres(kind, distance):
    given = {"b.position": [0.1, -0.4, 0.15], "b.target_distance": distance}
    outcome = follow(pair(kind, **given), pair_rows(given["b.position"], 2.0, 8.0, kind))
    assert not outcome.warnings
    assert np.median(outcome.errors) < 0.01


def test_a_position_that_is_given_is_believed_and_the_distance_is_found():
    given = {"b.position": [0.0, -0.4, 0.0], "b.target_distance": 10.0}
    fault = follow(pair(**given), pair_rows(given["b.position"], seconds=15.0)).tracker.fault
    assert dict(fault.remedy) == {"b.target_distance": pytest.approx(2.0, rel=0.1)}


def test_a_position_needs_a_distance_beyond_it():
    for distance, words in ((0.0, "needs target_distance"), (0.2, "more than the sensor's")):
        with pytest.raises(ValueError, match=words):
            pair(**{"b.position": [0.0, 0.3, 0.0], "b.target_distance": distance})


def test_a_still_target_cannot_tell_a_mounting_from_parallax_so_both_are_offered():
    outcome = replace(BY_NAME["one of two 10° off"], turn=0.0, seconds=12.0).run()
    assert (outcome.causes, outcome.tracker.fault.cause) == ([], "disagreement")
    assert "b.mounting_rpy" in outcome.tracker.fault.hint
    assert "b.position" in outcome.tracker.fault.hint


@pytest.mark.parametrize("config", ["imu_tilt", "auto"])
def test_a_bearing_beside_an_accelerometer_is_not_blamed_on_a_mounting(config):
    case = Case("", "", seconds=8.0)
    rows = []
    for k, (measurement, turn) in enumerate(replace(case, config="orientation").rows()):
        if measurement.sensor != "imu":
            continue
        truth = tuple(Rotation.from_quat(turn).inv().apply((0.8, 0.6, 0.0)).tolist())
        rows += [(measurement, truth)]
        rows += [(Measurement("b", measurement.stamp, vector=truth), truth)] * (k % 5 == 0)
    given = {"sensors": ["imu", "b"], "imu.type": "imu", "b.type": "vector", "b.stddev": 0.02}
    outcome = follow(tracker_for(config, given), rows)
    assert not outcome.causes
    assert_mended(
        outcome.tracker.fault, lambda remedy: follow(tracker_for(config, given | remedy), rows)
    )
