"""The tracker of several targets: association, a track's life, its outputs and its limits."""

import itertools
import math

import numpy as np
import pytest

from benchmarks import targets_runs as runs
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.simulation import Scenario
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement
from hrdf_ros.sphere.geometry import distance, from_angles
from hrdf_ros.targets.tracker import make_tracker

STEP = SECOND // 10
FIXED = {
    "targets.max_tracks": 20,
    "motion.model": "constant_rate",
    "motion.rate_stddev": 0.05,
    "bearing.stddev": 0.02,
    "bearing.false_detections": 0.5,
}


def tracker_of(changes=None, config=None):
    if config:
        return make_tracker(load_config(f"package://hrdf_ros/config/{config}.yaml", changes or {}))
    return make_tracker(load_config(None, {**FIXED, **(changes or {})}))


def scans(count, seen, sensor="bearing", noise=0.02, seed=0, **more):
    """`seen` gives each step's detections: an azimuth, or that with an elevation, score and id."""
    random = np.random.default_rng(seed)
    for step in range(count):
        scan = []
        for each in seen(step):
            given = each if isinstance(each, tuple) else (each,)
            azimuth, elevation, score, name = (*given, *(0.0, None, None)[len(given) - 1 :])
            angles = tuple(random.normal([azimuth, elevation], noise).tolist())
            scan.append(Detection(angles, score=score, id=name))
        extra = {key: value(step) for key, value in more.items()}
        yield Measurement(sensor, (step + 1) * STEP, scan=tuple(scan), **extra)


def run(tracker, measurements):
    """Each scan's tracks by id."""
    for each in measurements:
        tracker.process(each)
    tracker.flush()
    return [{track.id: track for track in each.tracks} for each in tracker.take_tracks()]


def ids(found):
    return {number for tracks in found for number in tracks}


def id_at(tracks, azimuth):
    (number,) = (k for k, each in tracks.items() if abs(each.estimate.azimuth - azimuth) < 0.1)
    return number


@pytest.mark.parametrize("config", [None, "targets"])
def test_two_that_cross_keep_their_ids_and_have_their_rates(config):
    found = run(tracker_of(config=config), scans(81, lambda k: [0.02 * k - 0.8, 0.8 - 0.02 * k]))
    assert ids(found) == {1, 2} and id_at(found[10], -0.6) == id_at(found[80], 0.8)
    rising = found[80][id_at(found[80], 0.8)]
    assert rising.estimate.angular_velocity == pytest.approx((0.0, 0.0, 0.2), abs=0.06)
    assert (rising.age, rising.time_since_seen) == (8.0, 0.0) and rising.existence > 0.99


@pytest.mark.parametrize("config", [None, "targets"])
def test_a_target_keeps_its_id_through_a_pause_but_not_past_the_memory(config):
    def seen(step):
        return [-1.0] + [1.0] * (step < 30 or 60 <= step < 90 or step >= 150)

    found = run(tracker_of(config=config), scans(160, seen))
    first = id_at(found[29], 1.0)
    assert found[30][first].estimate.predicted and found[30][first].measured is None
    assert found[30][first].time_since_seen == 0.1 and first not in found[45]
    assert id_at(found[65], 1.0) == first and not found[65][first].estimate.predicted
    assert id_at(found[159], 1.0) == 3


def test_a_silent_talker_keeps_the_id_even_if_the_sensor_sends_nothing():
    speech = list(scans(160, lambda k: [(1.0, 0.0, 0.8)] * (k < 20 or k >= 140)))
    found = run(tracker_of({"targets.coast_time": 30.0}, "talkers"), speech)
    assert ids(found) == {1} and found[50][1].estimate.predicted
    found = run(tracker_of(config="talkers"), speech)
    assert ids(found) == {1} and not found[50]
    tracker = tracker_of(config="talkers")
    assert ids(run(tracker, (each for each in speech if each.scan))) == {1} and not tracker.resets


def test_every_scan_is_answered_and_clutter_alone_gives_no_track():
    crowd = runs.simulated(Crowd(1, 10.0, 0.02, 0.0, 15.0), 150)
    found = run(tracker := tracker_of(config="targets"), crowd.scans)
    assert found == [{}] * 150 and tracker.estimate is None
    assert tracker.detection_rates("bearing").false_detections == pytest.approx(15.0, rel=0.1)
    assert run(tracker_of(), scans(3, lambda _: [])) == [{}] * 3


def test_clutter_in_a_narrow_view_that_is_not_stated_gives_no_track():
    random = np.random.default_rng(0)
    clutter = scans(150, lambda _: [(0.0, 0.0), *map(tuple, random.uniform(-0.5, 0.5, (6, 2)))])
    found = run(tracker_of(config="targets"), clutter)
    assert sum(map(len, found[30:])) < 130 and all(id_at(each, 0.0) for each in found[30::10])


def test_a_score_decides_between_two_detections_and_weak_ones_begin_no_track():
    def seen(step):
        pair = [(0.04, 0.0, 0.9), (-0.04, 0.0, 0.1)]
        return [(2.0, 0.0, 0.05), *(pair if step >= 20 else [(0.0, 0.0, 0.9)])]

    found = run(tracker_of({"bearing.score_range": [0.4, 0.6]}), scans(40, seen, noise=0.002))
    assert ids(found) == {1} and found[-1][1].estimate.azimuth == pytest.approx(0.04, abs=0.01)


def test_a_detectors_ids_hold_where_the_directions_alone_would_swap():
    def seen(step):  # They meet and turn back; later one jumps.
        gap = abs(0.4 - 0.02 * step)
        return [(gap if step < 50 else 2.5, 0.0, None, "7"), (-gap, 0.0, None, "dock")]

    found = run(tracker_of(), scans(55, seen))
    assert ids(found) == ids(found[:1]) == {7, 1}
    assert [(t.label, round(t.estimate.azimuth, 1)) for t in found[45].values()] == [
        ("dock", -0.5),
        ("7", 0.5),
    ]
    assert id_at(found[50], 2.5) == 7


def test_a_sensor_says_nothing_of_what_is_out_of_its_view():
    def tracks(view):
        changes = {"sensors": ["bearing", "rear"], "rear.mounting_rpy": [0, 0, math.pi]}
        changes |= {"rear.stddev": 0.02, "rear.field_of_view": view, "bearing.field_of_view": view}
        pairs = zip(scans(30, lambda _: [0.2]), scans(30, lambda _: [0.3], "rear"), strict=True)
        merged = itertools.chain.from_iterable(pairs)
        found = run(tracker_of(changes), (m for m in merged if m.stamp < 2e9 or m.sensor != "rear"))
        return found[-1].values()

    found = tracks([1.5, 1.0])
    assert [t.estimate.azimuth for t in found] == pytest.approx([0.2, 0.3 - math.pi], abs=0.03)
    assert len(tracks([])) == 1


def test_a_target_outlasts_the_time_for_which_a_turning_camera_looks_away():
    def heading(step):
        return 0.0 if step < 20 or step >= 50 else 2.0

    def turn(step):
        return 0.0, 0.0, math.sin(heading(step) / 2), math.cos(heading(step) / 2)

    seen = scans(60, lambda k: [0.1] * (not heading(k)), rotation=turn)
    tracker = tracker_of({"bearing.field_of_view": [1.0, 0.8], "targets.give_remembered": True})
    for each in seen:
        tracker.process(each)
    found = [
        ([t.id for t in s.tracks], [t.id for t in s.remembered]) for s in tracker.take_tracks()
    ]
    assert found[2:] == [([1], [])] * 18 + [([], [1])] * 30 + [([1], [])] * 10


def test_an_ignored_cone_begins_no_track_and_hides_none():
    seen = scans(60, lambda k: [1.0, 0.02 * k + 0.4])
    found = run(tracker_of({"bearing.ignored_cones": [1.0, 0.0, 0.15]}), seen)
    assert all(list(tracks) == [1] for tracks in found[2:]) and found[30][1].estimate.predicted


@pytest.mark.parametrize(
    ("changes", "seen"),
    [
        ({"bearing.azimuth_only": True}, lambda k: [(0.01 * k, 0.5), (2.0, -0.5)]),
        ({"bearing.mirror_normal": [0, 0, 1]}, lambda k: [(0.01 * k, 0.5 * (-1) ** k), (2.0, 0.3)]),
        ({"state": "axis"}, lambda k: [0.01 * k + math.pi * (k % 2), 2.0]),
        ({"motion.model": "random_walk"}, lambda k: [0.01 * k, 2.0]),
        ({"bearing.slow_stddev": 0.02}, lambda k: [0.01 * k, 2.0]),
    ],
)
def test_what_a_single_track_can_do_carries_over(changes, seen):
    found = run(tracker_of(changes), scans(50, seen))
    azimuths = sorted(track.estimate.azimuth % math.pi for track in found[-1].values())
    assert ids(found) == {1, 2} and azimuths == pytest.approx([0.49, 2.0], abs=0.06)


def test_late_scans_give_the_same_tracks_and_change_no_id():
    ordered = runs.simulated(Crowd(4, 10.0, 0.02, 0.9, 2.0), 90).scans
    late = [ordered[k ^ 1 if 1 < k < 88 else k] for k in range(90)]
    expected, found = (run(tracker_of({"bearing.false_detections": 2}), e) for e in (ordered, late))
    points = [
        sorted(track.estimate.point for track in each[-1].values()) for each in (expected, found)
    ]
    assert points[0] == points[1] and len(points[0]) == 4
    # Only a track that a late scan takes back at once may have had an id in vain.
    assert all(sum(k in each for each in found) == 1 for k in ids(found) - ids(found[-1:]))


def test_the_estimate_follows_one_track_until_that_falls_silent():
    tracker, random = tracker_of({"targets.pause_probability": 0.9}), np.random.default_rng(1)

    def seen(step):
        return [each for each in (-1.0, 1.0)[step >= 100 :] if random.random() < 0.85]

    first = scans(150, lambda k: seen(k) if k > 5 else [-1.0])
    sides = [e.azimuth > 0.0 for each in first for e in tracker.process(each)]
    assert sides == sorted(sides) and 120 < sides.count(False) < 135


def test_a_scan_past_the_limits_keeps_its_best_and_is_counted():
    def seen(_):
        return [(0.5 * k, 0.0, 0.6 + 0.05 * k) for k in range(6)]

    for limit in ("targets.max_detections", "targets.max_tracks"):
        found = run(tracker := tracker_of({limit: 3}), scans(20, seen))
        assert len(ids(found)) == len(found[-1]) == 3 and tracker.counts["bearing"].trimmed >= 5
        assert all(track.estimate.azimuth > 1.4 for track in found[-1].values())
        assert limit in tracker.take_notices()[0].text


def test_a_fixed_rate_predicts_every_track_and_lets_them_end():
    tracker = tracker_of({"output.rate": 20.0, "targets.memory": 1.0})
    for each in scans(20, lambda k: [0.02 * k, 2.0]):
        tracker.process(each)
    tracker.tick(4 * SECOND)
    found = {each.stamp: each.tracks for each in tracker.take_tracks()}
    assert set(np.diff(list(found))) == {STEP // 2} and not found[3 * SECOND + STEP]
    assert found[25 * STEP][0].estimate.azimuth == pytest.approx(0.48, abs=0.05)


def test_a_reset_gives_new_ids_and_settings_change_while_running():
    tracker, seen = tracker_of(), list(scans(30, lambda _: [1.0]))
    run(tracker, seen[:10])
    tracker.reconfigure(tracker.settings.changed({"motion.rate_stddev": 0.2}))
    assert ids(run(tracker, seen[10:20])) == {1}
    tracker.reset()
    assert ids(run(tracker, seen[20:])) == {2} and not tracker.counts["bearing"].dropped
    with pytest.raises(InputError, match="single target"):
        tracker.set_state([1.0, 0.0, 0.0], 0.1)


def test_bad_detections_and_scores_do_no_harm():
    odd = [math.nan, math.inf, -1e308, 1e308, 0.0, -3.0]
    seen = scans(40, lambda k: [(1.0, 0.0, odd[k % 6]), (math.nan, 0.0), (-1.0, 0.0, 0.9)])
    tracker = tracker_of()
    assert len(run(tracker, seen)[-1]) == 2 and not tracker.counts["bearing"].dropped


def test_one_target_is_tracked_as_by_the_single_filter():
    records = list(Scenario("smooth", 300, 20.0, 0.05).records())
    truth = {each.truth.stamp: each.truth.point for each in records if each.truth}
    errors = []
    for tracker in (tracker_of(config="targets"), tracker_of(config="auto")):
        found = [
            e for each in records if each.measurement for e in tracker.process(each.measurement)
        ]
        errors.append(np.linalg.norm([distance(e.point, truth[e.stamp]) for e in found[-298:]]))
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


def test_a_crowd_in_clutter_is_tracked_with_no_tuning_and_in_bounded_memory():
    scenes, tracker = (
        runs.simulated(Crowd(6, 10.0, 0.02, 0.8, 10.0), 500),
        tracker_of(config="targets"),
    )
    found = run(tracker, scenes.scans)
    metrics = scenes.scored(
        {k: (t.estimate.point, True) for k, t in each.items()} for each in found
    )
    assert metrics.mota > 0.92 and metrics.switches <= 2
    assert tracker.detection_rates("bearing").detection_probability == pytest.approx(0.8, abs=0.05)
    assert tracker.found_noise("bearing").stddev == pytest.approx(0.02, rel=0.25)
    assert len(tracker.targets.targets) < 50


def test_a_target_passes_the_pole():
    def seen(step):
        x, _, z = from_angles(0.0, 1.2 + 0.02 * step)
        return [(0.0 if x > 0.0 else math.pi, math.asin(z))]

    found = run(tracker_of(), scans(40, seen, noise=0.005))
    assert ids(found) == {1} and abs(found[-1][1].estimate.azimuth) > 3.0


def test_real_talkers_that_the_settings_were_not_chosen_on(shared_data):
    recordings = runs.talkers(shared_data, runs.TALKERS["two talkers"][1])
    mota, idf1 = runs.pooled([each.scored(each.tracked("talkers")) for each in recordings])
    assert mota >= 78.6 and idf1 >= 77.7


def test_after_a_rewind_a_target_does_not_inherit_the_id_of_one_born_at_the_same_stamp():
    first, second = (list(scans(150, lambda _, n=n: [(n, 0.0, None, n)])) for n in (1, 2))
    found = run(tracker_of(), first + second)
    assert set(found[149]) == {1} and set(found[-1]) == {2}
