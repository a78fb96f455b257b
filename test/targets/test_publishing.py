"""Which tracks are given out, and which one the estimate follows."""

import copy
import pickle

import numpy as np
import pytest
from test_several_targets import STEP, ids, run, scans, tracker_of

from benchmarks import targets_runs as runs
from hrdf_ros import Tracker, track
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.smoothing.targets import SmoothingTargetTracker


def pair(step, gap=range(40, 60)):
    """The tag 1, which is absent for a while, and the tag 2, which comes later."""
    return [(-0.5, 0.0, None, 1)] * (step not in gap) + [(0.5, 0.0, None, 2)] * (step > 9)


def followed(tracker, measurements):
    """The azimuth of each scan's estimate, or None."""
    found = map(tracker.process, measurements)
    return [round(each[0].azimuth, 1) if each else None for each in found]


def test_the_estimate_keeps_to_its_id_through_a_short_absence():
    tracker = tracker_of(config="targets")
    assert set(followed(tracker, scans(80, pair, noise=0.003))) == {-0.5}
    assert tracker.followed == 1 and not tracker.notices
    assert [each.id for each in tracker.take_tracks()[55].tracks] == [2]


def test_after_a_long_absence_it_says_that_it_has_changed():
    tracker = tracker_of(config="targets")
    found = followed(tracker, scans(100, lambda k: pair(k, range(40, 80)), noise=0.003))
    assert found == [-0.5] * 70 + [0.5] * 30
    assert ["from track 1 to track 2" in each.text for each in tracker.notices] == [True]


def test_follow_is_live_and_never_gives_another_track():
    tracker = tracker_of({"targets.follow": 2}, "targets")
    seen = list(scans(110, lambda k: pair(k, range(40, 100)), noise=0.003))
    assert followed(tracker, seen[:30]) == [None] * 10 + [0.5] * 20
    assert "no track has the id 2" in tracker.notices[0].text
    assert tracker.predict(31 * STEP).azimuth == pytest.approx(0.5, abs=0.02)
    tracker.reconfigure(tracker.settings.changed({"targets.follow": 1}))
    assert followed(tracker, seen[30:95]) == [-0.5] * 60 + [None] * 5
    with pytest.raises(InputError, match="no track is followed"):
        tracker.predict(96 * STEP)
    assert [each.id for each in tracker.predict_tracks(96 * STEP).tracks] == [2]
    assert followed(tracker, seen[95:])[5:] == [-0.5] * 10


@pytest.mark.parametrize("source", ["settings", "camera", "detections"])
def test_a_target_ends_at_the_edge_of_the_view(source):
    random = np.random.default_rng(0)

    def seen(step):  # It is missed so often that misses alone would not end it soon.
        clutter = random.uniform([-0.6, -0.4], [0.6, 0.4], (int(source == "detections"), 2))
        return [0.01 * step] * (step < 60 and step % 2 == 0) + list(map(tuple, clutter))

    changes = {"bearing.detection_probability": 0.5, "bearing.stddev": 0.003}
    changes |= {"bearing.field_of_view": [1.2, 0.8]} if source == "settings" else {}
    changes |= {"targets.adapt": source == "detections"}
    view = (-0.6, 0.6, -0.4, 0.4) if source == "camera" else None
    found = run(tracker_of(changes), scans(80, seen, noise=0.003, view=lambda _: view))
    assert all(len(each) == 1 for each in found[10:57]) and not any(found[63:])


def test_remembered_tracks_are_marked_and_given_only_on_request():
    t = np.arange(60) / 10
    azimuth = np.where((t < 2.0) | (t > 4.0), 1.0, np.nan)
    plain = track(t, azimuth, 0 * t, config="targets")
    more = track(t, azimuth, 0 * t, config="targets", parameters={"targets.give_remembered": True})
    assert not plain.remembered.any() and not np.any((plain.t > 2.5) & (plain.t < 4.0))
    assert more.t[~more.remembered].tolist() == plain.t.tolist() and set(more.id) == {1}
    assert len(more) == 59 and more.existence[more.remembered].max() < 0.7
    tracker = Tracker("targets", {"targets.give_remembered": True})
    for step in range(30):
        tracker.update(t[step], azimuth[step], 0.0)
    assert not tracker.tracks and [each.id for each in tracker.remembered] == [tracker.followed]


def test_a_person_does_not_take_over_a_dogs_track():
    t = np.arange(60) / 10
    found = track(t, 0.1 * t, 0 * t, category=np.where(t < 3, "dog", "person"), config="targets")
    assert set(zip(found.id, found.category, strict=True)) == {(1, "dog"), (2, "person")}
    assert set(track(t, 0.1 * t, 0 * t, config="targets").id) == {1}


def test_a_dense_scan_begins_few_tracks_confirms_none_and_hides_no_target():
    random = np.random.default_rng(0)

    def seen(step):
        return [
            (0.01 * step, 0.0, 0.95),
            *map(tuple, random.uniform([-3, -1, 0], [3, 1, 1], (600, 3))),
        ]

    found = run(tracker := tracker_of(config="targets"), scans(25, seen, noise=0.002))
    assert len(ids(found)) == 1 and tracker.census["tentative"] < 500
    assert tracker.counts["bearing"].trimmed == 25 and "128 new tracks" in tracker.notices[0].text


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_copy_goes_on_to_the_same_tracks(clone, smooth):
    seen = runs.simulated(Crowd(4, 10.0, 0.02, 0.8, 2.0), 90).scans
    tracker = tracker_of({"bearing.learn_noise": False}, "targets")
    tracker = SmoothingTargetTracker(tracker.settings) if smooth else tracker
    tracker.process(*seen[:45])
    ours, theirs = (
        [{k: t.estimate.point for k, t in tracks.items()} for tracks in run(each, seen[45:])]
        for each in (clone(tracker), tracker)
    )
    assert ours == theirs and len(ours[-1]) == 4
