"""Scores on any scale: what is found of them, and what that does to the tracks."""

import math

import numpy as np
import pytest
from test_several_targets import ids, run, scans, tracker_of

from benchmarks import targets_kitti as kitti
from benchmarks import targets_runs as runs
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.targets.scores import ScoreModel

SCALES = [lambda x: 1.0 / (1.0 + math.exp(-x)), lambda x: 1e-9 * math.exp(x), lambda x: 7 * x - 90]


def street(seed, scale=float):
    """Three targets; false things that flicker for seconds; and one that never leaves."""
    random = np.random.default_rng(seed)
    places = random.uniform([-0.7, -0.2], [0.7, 0.2], (60, 2)).tolist()

    def seen(step):
        real = [(0.4 * k - 0.6 + 0.002 * step, 0.3, random.normal(4 + k)) for k in range(3)]
        near = places[step // 5 :][:5]
        false = [(*at, random.normal(0.0)) for at in near if random.random() < 0.55]
        lasting = [(0.0, -0.3, random.normal(-0.5, 0.5))]
        return [(a, e, scale(score)) for a, e, score in real + false + lasting]

    return scans(200, seen, noise=0.003, seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_false_detections_that_last_do_not_confirm_themselves(seed):
    found = run(tracker := tracker_of(config="targets"), street(seed))
    real = [sum(t.estimate.elevation > 0.27 for t in each.values()) for each in found[20:]]
    assert sum(real) > 0.98 * 3 * 180 and sum(map(len, found[20:])) - sum(real) < 0.05 * 180 * 3
    assert all(t.estimate.elevation > -0.27 for each in found[30:] for t in each.values())
    assert 1.0 < tracker.least_real_score("bearing") < 4.0


def test_false_things_that_seldom_flicker_are_told_by_their_own_scores():
    random, ghosts = np.random.default_rng(0), []

    def seen(step):
        ghosts[:] = [each for each in ghosts if random.random() > 0.05]
        ghosts.extend(random.uniform([-0.7, -0.3], [0.7, 0.2], (random.poisson(0.17), 2)).tolist())
        real = [(0.3 * k - 0.6, 0.3, random.normal(4.0)) for k in range(5)]
        return real + [(*each, random.normal()) for each in ghosts if random.random() < 0.85]

    found = run(tracker_of(config="targets"), scans(300, seen, noise=0.003))
    assert np.mean([len(each) for each in found[100:]]) == pytest.approx(5.0, abs=0.2)


def test_a_weak_target_that_flickers_at_the_detectors_threshold_is_kept():
    random = np.random.default_rng(0)

    def seen(_):
        found = [(0.3 * k, 0.0, random.normal(1.0 + 0.7 * k)) for k in range(6)]
        return [each for each in found if each[2] > 0.0]

    found = run(tracker_of(config="targets"), scans(200, seen, noise=0.003))
    assert np.mean([len(each) for each in found[20:]]) > 5.7


@pytest.mark.parametrize("seed", range(3))
def test_a_detectors_own_high_threshold_does_not_cost_its_weaker_targets(seed):
    def counts(is_scored):
        random, levels = np.random.default_rng(seed), np.linspace(0.0, 2.0, 8)

        def seen(step):
            scores = random.normal(levels + np.sin(0.05 * step + np.arange(8)), 0.5).tolist()
            found = [(0.2 * k, 0.0, score) for k, score in enumerate(scores) if score > 0.0]
            return [each[: 2 + is_scored] for each in found]

        return list(map(len, run(tracker_of(config="targets"), scans(200, seen, noise=0.003))))

    # The first hundreds of detections can mislead for some seconds.
    scored, plain = counts(True), counts(False)
    assert sum(scored) > 0.9 * sum(plain) and sum(scored[100:]) > 0.98 * sum(plain[100:])


def test_no_increasing_function_of_the_scores_changes_a_track():
    def points(scale):
        found = run(tracker_of(config="targets"), list(street(0, scale))[:80])
        return [{k: each.estimate.point for k, each in tracks.items()} for tracks in found]

    assert all(points(scale) == points(float) for scale in SCALES)


@pytest.mark.parametrize("scores", [(0.2, 0.6, 0.9), (0.5, 0.5, 0.5), (-40.0, -30.0, 1e6)])
def test_without_clutter_the_weakest_target_is_real_too(scores):
    seen = scans(100, lambda _: [(k - 1.0, 0.0, score) for k, score in enumerate(scores)])
    found = run(tracker_of(config="targets"), seen)
    assert ids(found) == {1, 2, 3} and all(len(each) == 3 for each in found[10:])


@pytest.mark.parametrize(("gap", "most"), [(0.0, 1.05), (1.0, 1.05), (4.0, 1.0)])
def test_scores_that_say_little_do_no_harm_and_good_ones_help(gap, most):
    crowd, random = Crowd(4, 10.0, 0.02, 0.8, 6.0), np.random.default_rng(0)
    plain = runs.simulated(crowd, 200)
    scored = runs.Run([], plain.truths)
    for scan, scene in zip(plain.scans, crowd.scenes(), strict=False):
        scores = random.normal([gap * bool(origin) for origin in scene.origins]).tolist()
        found = [each._replace(score=s) for each, s in zip(scan.scan, scores, strict=True)]
        scored.scans.append(scan._replace(scan=tuple(found)))
    ours, without = (each.scored(each.tracked("targets")).gospa for each in (scored, plain))
    assert ours < most * without


def test_the_model_stays_small_and_finds_the_step():
    random, model = np.random.default_rng(0), ScoreModel()
    for _ in range(600):
        scores = random.uniform(0.0, 1.0, 100)
        fleeting = random.random(100) < np.where(scores < 0.3, 0.5, 0.02)
        rows = np.column_stack([scores, np.ones(100), fleeting, scores])
        model = model.taught(list(map(tuple, rows.tolist())))
    assert model.threshold == pytest.approx(0.3, abs=0.05) and len(model.recent) <= 500
    assert model.meaning(0.1)[0] < 0.2 < 2.0 < model.meaning(0.8)[0] and len(model.groups) == 128


@pytest.mark.parametrize(("kind", "number", "least"), [("Car", 15, 0.74), ("Pedestrian", 15, 0.7)])
def test_a_real_detector_that_the_settings_were_not_chosen_on(kind, number, least):
    if not (clone := kitti.folder()):
        pytest.skip("KITTI's detections are absent; HRDF_KITTI names a clone of AB3DMOT")
    recording = kitti.read(clone, kind, number).run
    assert recording.scored(recording.tracked("targets"), cutoff=kitti.MATCH).mota > least
