"""The true targets at any stamp."""

import pytest

from hrdf_ros.evaluation.targets.truth import TrueTargets, TruthCursor

MS = 1_000_000
X, Y = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def test_close_truths_are_joined_and_a_gap_has_no_targets():
    steps = {0: {"a": X}, 100: {"a": Y, "b": X}, 200: {"b": X}, 400: {"a": X, "b": X}}
    cursor = TruthCursor(lambda: (TrueTargets(t * MS, points) for t, points in steps.items()))
    assert cursor.at(-50 * MS) == {}
    assert cursor.at(50 * MS) == {"a": pytest.approx((0.5**0.5, 0.5**0.5, 0.0))}
    assert cursor.at(100 * MS - 1000) == steps[100]
    assert cursor.at(300 * MS) == cursor.at(500 * MS) == {}
    assert cursor.at(0) == steps[0]
