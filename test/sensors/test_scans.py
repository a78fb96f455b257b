"""Scans, whose detections are alternatives, and the rotation of a sensor that turns."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import EPOCH, STEP, angle, dropped, make, run, toward

from hrdf_ros import track
from hrdf_ros.sensors.likelihoods import candidates, scan_likelihood
from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.sensors.sensor import make_sensor
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import distance, from_angles

TURN = Rotation.from_rotvec([0.4, -1.1, 2.0])


def sensor(state="direction", **values):
    return make_sensor(SensorSettings(**values), state, False)


def scan(*detections, index=0, **values):
    return Measurement("bearing", EPOCH + index * STEP, "head", scan=detections, **values)


def likelihood(reader, measurement):
    observation = reader.read(measurement)
    if not observation.scan:
        return reader.likelihood(observation)
    return scan_likelihood(reader, candidates(observation.scan))


def test_a_scan_gives_a_observation_for_each_detection_and_skips_empty_slots():
    observation = sensor(type="vector").read(
        scan(
            Detection(vector=(2.0, 0.0, 0.0), score=0.2, id=7),
            Detection(vector=(0.0, 0.0, 0.0), score=0.9, id=0),
            Detection(vector=(math.nan, 0.0, 0.0)),
            Detection(vector=(0.0, 1.0, 0.0), score=0.5, id="cat"),
        )
    )
    found = [(each.value, each.score, each.id) for each in observation.scan]
    assert found == [((1.0, 0.0, 0.0), 0.2, 7), ((0.0, 1.0, 0.0), 0.5, "cat")]
    assert observation.value == (0.0, 1.0, 0.0)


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


def talker(scale, weakens=False):
    """It pauses for two seconds in five, beside an echo that never moves. Scans, and its truth."""
    rng, stream, truth = np.random.default_rng(1), [], {}
    for index in range(400):
        seen = [Detection(tuple(rng.normal((-2.0, -0.6), 0.02)), score=rng.normal(0.3, 0.04))]
        if weakens or index % 100 >= 40:
            truth[index] = azimuth = 1.0 + 0.3 * math.sin(index / 50)
            level = 0.5 if weakens and index > 200 else 0.8
            seen.append(Detection(tuple(rng.normal((azimuth, 0), 0.03)), score=level))
        else:
            seen.append(Detection((rng.uniform(-3, 3), 0.8), score=rng.normal(0.2, 0.04)))
        stream.append(scan(*[d._replace(score=scale(d.score)) for d in seen], index=index))
    return stream, truth


@pytest.mark.parametrize("scale", [float, lambda s: 4e4 * s, lambda s: 20 * math.log10(s)])
def test_a_lasting_echo_loses_the_track_to_the_target_and_never_wins_it_back(scale):
    stream, truth = talker(scale)
    estimates = run(make(motion__model="auto", bearing__learn_noise=True), stream)
    assert max(angle(estimates[k].point, toward(a, 0.0)) for k, a in truth.items() if k > 41) < 0.12
    paused = estimates[339]
    assert angle(paused.point, toward(truth[340], 0.0)) < paused.radius < 1.0
    assert paused.radius > 2.0 * estimates[299].radius


def test_a_target_that_grows_faint_is_still_followed():
    stream, truth = talker(float, weakens=True)
    estimates = run(make(motion__model="auto", bearing__learn_noise=True), stream)
    assert max(angle(estimates[k].point, toward(a, 0.0)) for k, a in truth.items()) < 0.12


def test_a_strong_flash_of_clutter_that_never_lasts_does_not_take_the_track():
    rng, stream = np.random.default_rng(2), []
    for index in range(300):
        places = [rng.normal((0.7, 0.3), 0.03), *rng.uniform((-3, -1), (3, 1), (2, 2))]
        scores = rng.normal((0.7, 0.5, 0.5), 0.15)
        seen = [Detection(tuple(p), score=s) for p, s in zip(places, scores, strict=True)]
        stream.append(scan(*seen, index=index))
    estimates = run(make(motion__model="auto", bearing__learn_noise=True), stream)
    assert max(angle(each.point, toward(0.7, 0.3)) for each in estimates[30:]) < 0.08


@pytest.mark.parametrize("scores", [(0.0, 0.0), (1.0, 1.0), (1e308, -1e308), (1e-320, 0.0)])
def test_no_scores_poison_the_track(scores):
    tracker, places = make(), ((0.7, 0.3), (-2.0, 0.0))
    odd = [Detection(p, score=s) for p, s in zip(places, scores, strict=True)]
    stream = [scan(Detection(places[0], score=0.5), index=k) for k in range(30)]
    stream[5:25] = [scan(*odd, index=k) for k in range(5, 25)]
    assert angle(run(tracker, stream)[-1].point, toward(*places[0])) < 0.01
    assert not dropped(tracker)


def test_a_real_talker_is_followed_as_well_as_by_the_stronger_peak(shared_data):
    errors = []
    for file in sorted((shared_data / "talkers").glob("task[35]_?.csv")):
        rows, true = (
            np.loadtxt(each, delimiter=",", skiprows=1)
            for each in (file, file.with_stem(f"{file.stem}_truth"))
        )
        found = track(*rows.T[:3], score=rows[:, 3])
        speaks, truth = np.isin(rows[::2, 0], true[:, 0]), from_angles(true[:, 2], true[:, 3])
        pairs = [distance(points[speaks], truth) for points in (found.points, found.measured)]
        errors.append(np.sum(np.square(pairs), axis=1))
    assert max(math.sqrt(ours / raw) for ours, raw in errors) < 1.05
    assert math.sqrt(np.divide(*np.sum(errors, axis=0))) < 1.02


def test_a_scan_that_comes_a_detection_at_a_time_has_one_target_too():
    tracker = make(motion__model="auto", bearing__learn_noise=True)
    rng = np.random.default_rng(0)
    for index in range(100):
        for azimuth, score in ((0.7, 0.8), (0.8, 0.3)):  # The second is a side lobe.
            seen = Detection(tuple(rng.normal((azimuth, 0.3), 0.03)), score=score)
            tracker.process(scan(seen, index=index))
    assert angle(tracker.estimate.point, toward(0.7, 0.3)) < 0.02
