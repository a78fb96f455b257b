"""Several targets in hindsight: their places, their first and last scans, and their ids."""

import numpy as np
import pytest
from test_several_targets import FIXED, STEP, id_at, ids, run, scans

from benchmarks import targets_runs as runs
from hrdf_ros import track
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.smoothing import targets
from hrdf_ros.smoothing.targets import SmoothingTargetTracker
from hrdf_ros.sphere.geometry import distance

CROWD = Crowd(6, 10.0, 0.02, 0.7, 10.0)


def smoother(changes=None):
    return SmoothingTargetTracker(load_config(None, {**FIXED, **(changes or {})}))


@pytest.mark.parametrize("is_told", [True, False])
def test_hindsight_halves_the_error_of_a_crowd_and_the_radius_holds(is_told):
    scenes, changes = runs.simulated(CROWD, 250), runs.true_model(CROWD) if is_told else {}
    filtered, smoothed = (
        scenes.scored(scenes.tracked("targets", changes, smooth)) for smooth in (False, True)
    )
    assert smoothed.gospa < 0.5 * filtered.gospa and smoothed.switches <= filtered.switches
    found = run(smoother(runs.true_model(CROWD)), scenes.scans)
    covered = [
        min(distance(each.estimate.point, point) for point in truth.values()) < each.estimate.radius
        for tracks, truth in zip(found, scenes.truths, strict=True)
        for each in tracks.values()
        if truth
    ]
    assert 0.88 < np.mean(covered) < 0.99


def test_a_track_lasts_from_its_first_detection_to_its_last_and_through_a_pause():
    def seen(step):
        return [0.01 * step] * (10 <= step < 40 or 65 <= step < 90)

    found = run(smoother({"targets.pause_probability": 0.5}), scans(160, seen))
    shown = [step for step, tracks in enumerate(found) if tracks]
    assert ids(found) == {1} and shown == list(range(10, shown[-1] + 1)) and 89 <= shown[-1] <= 91
    first, paused, back = (found[step][1] for step in (10, 55, 65))
    assert (first.age, first.estimate.predicted, back.estimate.predicted) == (0.0, False, False)
    assert first.estimate.angular_velocity == pytest.approx((0.0, 0.0, 0.1), abs=0.06)
    assert paused.estimate.predicted and (paused.age, paused.time_since_seen) == (4.5, 1.6)
    assert paused.estimate.azimuth == pytest.approx(0.55, abs=0.04) and paused.existence > 0.99


def test_small_windows_give_nearly_the_same_tracks_and_hold_little(monkeypatch):
    scenes, changes = runs.simulated(CROWD, 300), runs.true_model(CROWD)
    whole = run(smoother(changes), scenes.scans)
    monkeypatch.setattr(targets, "_MOST_BYTES", 3_000_000)
    tracker, held = smoother(changes), []
    for scan in scenes.scans:
        tracker.process(scan)
        held.append(tracker.held)
    parts = run(tracker, [])
    assert 30 < max(held[100:]) < 200 and len(parts) == 300 and ids(parts) == ids(whole)
    assert sum(a.keys() != b.keys() for a, b in zip(parts, whole, strict=True)) < 10


def test_late_scans_are_put_in_their_place():
    ordered = runs.simulated(CROWD, 60).scans
    late = [ordered[k ^ 1 if 1 < k < 58 else k] for k in range(60)]
    trackers = smoother(), smoother()
    points = [
        [{k: each.estimate.point for k, each in tracks.items()} for tracks in run(*pair)]
        for pair in zip(trackers, (ordered, late), strict=True)
    ]
    assert points[0] == points[1] and trackers[1].counts["bearing"].reordered == 28


def test_no_track_is_smoothed_across_a_restart():
    first, second = (list(scans(30, lambda _, at=at: [at])) for at in (0.5, 0.55))
    later = [each._replace(stamp=each.stamp + 10_000 * STEP) for each in second]
    found = run(tracker := smoother(), first + later)
    assert tracker.resets == {"gap": 1} and len(found) == 60
    assert (id_at(found[29], 0.5), id_at(found[30], 0.55)) == (1, 2)


@pytest.mark.parametrize(
    ("changes", "seen"),
    [
        ({"bearing.azimuth_only": True}, lambda k: [(0.01 * k, 0.5), (2.0, -0.5)]),
        ({"bearing.mirror_normal": [0, 0, 1]}, lambda k: [(0.01 * k, 0.5 * (-1) ** k), (2.0, 0.3)]),
        ({"state": "axis"}, lambda k: [0.01 * k + np.pi * (k % 2), 2.0]),
        ({"motion.model": "random_walk"}, lambda k: [0.01 * k, 2.0]),
        ({"bearing.slow_stddev": 0.02}, lambda k: [0.01 * k, 2.0]),
        ({"output.rate": 25.0}, lambda k: [0.01 * k, 2.0]),
        ({"output.rate": 5.0}, lambda k: [0.01 * k, 2.0]),
        ({}, lambda k: [(0.01 * k, 0.0, None, "1"), (2.0, 0.0, None, "2")]),
    ],
)
def test_what_the_filter_can_do_carries_over(changes, seen):
    found = run(smoother(changes), scans(50, seen))
    assert ids(found) == {1, 2} and len(found) >= 4.9 * changes.get("output.rate", 10.0)
    for tracks in found[1:]:
        moved = 0.01 * (tracks[1].estimate.stamp / STEP - 1)
        azimuths = sorted((each.estimate.azimuth + 0.5) % np.pi - 0.5 for each in tracks.values())
        assert azimuths == pytest.approx([moved, 2.0], abs=0.06)


def test_arrays_are_smoothed_but_not_ahead():
    t = np.repeat(np.arange(60) / 10, 2)
    azimuth = np.tile([-1.0, 1.0], 60) + np.random.default_rng(0).normal(0.1 * t, 0.03)
    errors = []
    for smooth in (False, True):
        found = track(t, azimuth, 0 * t, config="targets", smooth=smooth)
        errors.append(np.std(np.abs(found.azimuth - 0.1 * found.t)))
    assert len(found) == 120 and errors[1] < 0.7 * errors[0]
    with pytest.raises(InputError, match=r"output\.lead"):
        track(t, azimuth, 0 * t, config="targets", parameters={"output.lead": 0.1}, smooth=True)
