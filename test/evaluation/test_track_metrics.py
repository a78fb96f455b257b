"""The measures for several targets, on cases worked by hand and against two other libraries."""

import itertools
import math
from datetime import datetime

import numpy as np
import pytest

from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.evaluation.targets.metrics import TrackMetrics
from hrdf_ros.sphere.geometry import distance, from_angles, normalize


def at(**azimuths):
    return {name: from_angles(azimuth, 0.0) for name, azimuth in azimuths.items()}


def faulty_run(seed):
    """Close targets, and tracks that are noisy, missing, false and renamed."""
    random = np.random.default_rng(seed)
    points, names = normalize(random.normal([4, 0, 0], 1.0, (5, 3))), list(range(5))
    for step in range(120):
        points = normalize(points + random.normal(0.0, 0.03, points.shape))
        if random.random() < 0.1:
            names[random.integers(5)] = 100 + step
        truths = {k: point for k, point in enumerate(points) if random.random() < 0.8}
        found = normalize(points + random.normal(0.0, 0.12, points.shape))
        yield truths, {k: p for k, p in zip(names, found, strict=True) if random.random() < 0.7}


def test_a_swap_a_miss_and_a_false_track():
    metrics = TrackMetrics(cutoff=0.5)
    metrics.add(at(a=0, b=2), at(p=0.3, q=2))
    metrics.add(at(a=0, b=2), at(p=0, q=2))
    assert metrics.add(at(a=0, b=2), at(q=0.1, r=-2)) == {"q": "a"}
    metrics.add({}, {})
    assert (metrics.missed, metrics.false, metrics.switches) == (1, 1, 1)
    assert (metrics.mota, metrics.idf1) == pytest.approx((0.5, 2 * 4 / 12))
    assert metrics.gospa == pytest.approx((0.3 + math.sqrt(0.01 + 0.25)) / 4)


def test_an_axis_matches_its_opposite():
    metrics = TrackMetrics(symmetric=True)
    metrics.add(at(a=0), at(p=math.pi))
    assert metrics.mota == 1.0


@pytest.mark.parametrize("seed", range(3))
def test_the_clear_and_identity_measures_are_those_of_motmetrics(seed):
    motmetrics = pytest.importorskip("motmetrics")
    ours, theirs = TrackMetrics(), motmetrics.MOTAccumulator(auto_id=True)
    for truths, tracks in faulty_run(seed):
        ours.add(truths, tracks)
        arcs = np.array([[distance(a, b) for b in tracks.values()] for a in truths.values()])
        theirs.update(list(truths), list(tracks), np.where(arcs <= ours.cutoff, arcs, np.nan))
    names = ["mota", "idf1", "num_switches", "num_misses", "num_false_positives"]
    expected = motmetrics.metrics.create().compute(theirs, metrics=names).iloc[0].tolist()
    assert [ours.mota, ours.idf1, ours.switches, ours.missed, ours.false] == pytest.approx(expected)
    assert ours.switches > 10


def test_gospa_is_that_of_stone_soup():
    module = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.measures import Measure
    from stonesoup.types.state import State

    class Arc(Measure):
        def __call__(self, a, b):
            return float(distance(np.ravel(a.state_vector), np.ravel(b.state_vector)))

    ours, values, now = TrackMetrics(), [], datetime(2000, 1, 1)
    theirs = module.GOSPAMetric(c=ours.cutoff, p=2, measure=Arc())
    for truths, tracks in itertools.islice(faulty_run(0), 40):
        ours.add(truths, tracks)
        states = [[State(point, now) for point in each.values()] for each in (tracks, truths)]
        values.append(theirs.compute_gospa_metric(*states)[0].value["distance"])
    assert ours.gospa == pytest.approx(np.mean(values), rel=1e-3)


def test_the_crowd_is_as_it_is_described():
    scenes = list(itertools.islice(Crowd(5, 10.0, 0.02, 0.7, 3.0).scenes(), 700))
    present = sum(len(scene.targets) for scene in scenes)
    errors = [
        distance(point, scene.targets[origin])
        for scene in scenes
        for point, origin in zip(scene.detections, scene.origins, strict=True)
        if origin
    ]
    assert len(errors) / present == pytest.approx(0.7, abs=0.03)
    assert np.mean(np.square(errors)) == pytest.approx(2 * 0.02**2, rel=0.1)
    assert np.mean([scene.origins.count(None) for scene in scenes]) == pytest.approx(3.0, rel=0.1)
    assert max(len(scene.targets) for scene in scenes) == 5
    assert len({name for scene in scenes for name in scene.targets}) > 10
    assert any(sum(p[2] > 1 - 1e-12 for p in scene.targets.values()) == 2 for scene in scenes)
