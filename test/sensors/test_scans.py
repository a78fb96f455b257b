"""Scans, whose detections are alternatives, and the rotation of a sensor that turns."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import EPOCH, STEP, angle, dropped, make, run, toward

from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sensors.sights import likelihood_of
from hrdf_ros.settings.table import SensorSettings

TURN = Rotation.from_rotvec([0.4, -1.1, 2.0])


def sensor(state="direction", **values):
    return Sensor(SensorSettings(**values), state, False)


def scan(*detections, index=0, **values):
    return Measurement("bearing", EPOCH + index * STEP, "head", scan=detections, **values)


def likelihood(reader, measurement):
    sight = reader.read(measurement)
    return likelihood_of(reader, sight, sight.value)


def test_a_scan_gives_a_sight_for_each_detection_and_skips_empty_slots():
    sight = sensor(type="vector").read(
        scan(
            Detection(vector=(2.0, 0.0, 0.0), score=0.2, id=7),
            Detection(vector=(0.0, 0.0, 0.0), score=0.9, id=0),
            Detection(vector=(math.nan, 0.0, 0.0)),
            Detection(vector=(0.0, 1.0, 0.0), score=0.5, id="cat"),
        )
    )
    found = [(each.value, each.score, each.id) for each in sight.scan]
    assert found == [((1.0, 0.0, 0.0), 0.2, 7), ((0.0, 1.0, 0.0), 0.5, "cat")]
    assert sight.value == (0.0, 1.0, 0.0)


def test_one_angle_in_degrees_drops_the_whole_scan():
    with pytest.raises(UnusableError, match=r"bearing\.degrees"):
        sensor().read(scan(Detection((3.0, 0.0)), Detection((170.0, 0.0))))


def test_scores_weigh_the_lobes_whatever_their_elevations():
    reader = sensor(stddev=(0.02, 0.02))
    low, high = (0.5, 0.0), (2.0, 1.0)
    both = likelihood(reader, scan(Detection(low, score=3.0), Detection(high, score=1.0)))
    first, second = both([toward(*low), toward(*high)])
    # The same noise in azimuth covers less of the sphere higher up, so chance explains it less.
    assert first - second == pytest.approx(math.log(3.0**4 * math.cos(1.0)), abs=1e-3)


def test_the_target_is_followed_through_clutter_misses_and_empty_scans():
    rng, stream = np.random.default_rng(3), []
    for index in range(300):
        seen = [(rng.uniform(-3, 3), math.asin(rng.uniform(-1, 1))) for _ in range(rng.poisson(2))]
        if rng.random() < 0.8:
            seen.append(tuple(rng.normal((0.7, 0.3), 0.03)))
        stream.append(scan(*map(Detection, seen), index=index))
    tracker = make(bearing__stddev=0.03)
    estimates = run(tracker, stream)
    assert not dropped(tracker)
    assert max(angle(each.point, toward(0.7, 0.3)) for each in estimates[30:]) < 0.08


def test_a_weak_target_is_kept_in_a_scan_too_long_to_weigh_whole():
    rng, tracker = np.random.default_rng(0), make(bearing__stddev=0.01)
    run(tracker, [scan(Detection((0.7, 0.3)), index=index) for index in range(10)])
    for index in range(10, 20):
        clutter = [Detection((a, b), score=0.9) for a, b in rng.uniform(-1.5, 0.2, (200, 2))]
        target = Detection((0.7 + 0.005 * (index - 9), 0.3), score=0.8)
        (estimate,) = tracker.process(scan(*clutter, target, index=index))
    assert angle(estimate.point, toward(0.75, 0.3)) < 0.01


def test_an_empty_scan_only_moves_time_on():
    seen = [scan(Detection((0.7, 0.3)), index=index) for index in range(5)]
    *_, first, second = run(make(), [*seen, scan(index=5)])
    assert second.stamp == first.stamp + STEP
    assert angle(first.point, second.point) < 1e-6
    assert second.radius > first.radius


@pytest.mark.parametrize("as_scan", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"stddev": (0.05, 0.3)},
        {"azimuth_only": True, "mounting_rpy": (0.3, -0.5, 2.0)},
        {"mirror_normal": (0.0, 1.0, 1.0), "optical": True},
    ],
)
def test_a_rotation_turns_the_whole_likelihood(values, as_scan):
    reader = sensor(**values)
    still = scan(Detection((0.7, 0.3)), Detection((-2.0, 0.1)))
    if not as_scan:
        still = still._replace(scan=None, angles=(0.7, 0.3))
    turned = still._replace(rotation=tuple(TURN.as_quat()))
    points = Rotation.random(50, 1).apply([1.0, 0.0, 0.0])
    expected = likelihood(reader, still)(points)
    assert likelihood(reader, turned)(TURN.apply(points)) == pytest.approx(expected)


def test_a_rotation_turns_an_orientation_from_the_left():
    seen = Rotation.from_rotvec([0.3, 0.2, -0.5])
    measurement = Measurement(
        "bearing", EPOCH, quaternion=tuple(seen.as_quat()), rotation=tuple(TURN.as_quat())
    )
    value = sensor("orientation", type="quaternion").read(measurement).value
    assert (Rotation.from_quat(value).inv() * TURN * seen).magnitude() < 1e-12
