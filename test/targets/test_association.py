"""Belief propagation against the sum over all joint events."""

import itertools
import math

import numpy as np
import pytest

from hrdf_ros.targets.association import marginals


def exact(odds):
    tracks, detections = odds.shape
    sums, total = np.zeros_like(odds), 0.0
    for event in itertools.product(range(-1, detections), repeat=tracks):
        pairs = [(track, detection) for track, detection in enumerate(event) if detection >= 0]
        if len({detection for _, detection in pairs}) == len(pairs):
            total += (weight := math.prod(odds[pair] for pair in pairs))
            for pair in pairs:
                sums[pair] += weight
    return sums / total


def propagated(odds):
    tracks, detections = np.nonzero(odds)
    found = np.zeros_like(odds)
    found[tracks, detections] = marginals(
        tracks.tolist(), detections.tolist(), odds[tracks, detections].tolist()
    )
    return found


@pytest.mark.parametrize(
    "odds",
    [
        [[3.0, 0.5, 0.0], [0.0, 0.0, 7.0]],
        [[3.0], [40.0], [0.2]],
        [[5.0, 2.0, 0.0, 0.0], [0.0, 9.0, 4.0, 0.0], [0.0, 0.0, 30.0, 0.1]],
    ],
)
def test_without_loops_it_is_exact(odds):
    assert propagated(np.array(odds)) == pytest.approx(exact(np.array(odds)), abs=1e-3)


def test_with_loops_it_is_close():
    random = np.random.default_rng(0)
    tables = np.exp(random.normal(0.0, 2.0, (30, 4, 4)))
    errors = [np.abs(propagated(odds) - exact(odds)).max() for odds in tables]
    assert np.mean(errors) < 0.12


def test_extreme_odds_still_give_probabilities():
    found = propagated(np.array([[1e300, 1e200, 1e-300], [1e250, 1e-20, 1e30], [1e18, 1e18, 1.0]]))
    assert (found >= 0.0).all() and max(found.sum(0).max(), found.sum(1).max()) < 1.05
    assert marginals([], [], []) == []
