"""Measurements that are given together fare as they would one by one."""

import numpy as np
import pytest
from tracker_rig import SECOND, bearings, make, run


def troubled(seed):
    """Two sensors at the same stamps; some late, wild, NaN or in a stray frame; and a rewind."""
    random, stream = np.random.default_rng(seed), []
    for pair in zip(bearings(60, sensor="a"), bearings(60, sensor="b", seed=1), strict=True):
        for each in pair:
            jump = random.choice(
                [0, -SECOND // 20, -5 * SECOND, 900 * SECOND], p=[0.85] + [0.05] * 3
            )
            angles = (np.nan, 0.0) if random.random() < 0.05 else each.angles
            stream.append(each._replace(stamp=each.stamp + int(jump), angles=angles))
    return [stream[0]._replace(frame_id="stray"), *stream, *stream]


def whole(estimates):
    return [each._replace(belief=each.belief.data) for each in estimates]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [7, 1000])
def test_a_batch_changes_nothing(seed, size):
    stream, (one, other) = troubled(seed), (make(sensors=["a", "b"]) for _ in range(2))
    batches = (stream[first : first + size] for first in range(0, len(stream), size))
    estimates = [each for batch in batches for each in other.process(*batch)] + other.flush()
    assert whole(estimates) == whole(run(one, stream))
    assert (other.counts, other.resets, other.notices) == (one.counts, one.resets, one.notices)


def test_an_estimate_has_the_measurement_at_its_own_stamp():
    tracker = make(sensors=["a", "b"])
    (a, later), (b,) = bearings(2, sensor="a"), bearings(1, sensor="b", seed=1)
    estimates = tracker.process(a, b, later, b._replace(stamp=b.stamp + 1))
    for estimate, measurement in zip(estimates, (a, b, later, later), strict=True):
        assert estimate.measured == pytest.approx(tracker.seen(measurement))
