"""The compiled loops: against NumPy, across vector widths, and beside other threads."""

import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hrdf_ros import VmfMixture, hcvmd, reapproximate, reconstruct
from hrdf_ros.sphere import _native
from hrdf_ros.sphere.distance import pair_sum
from hrdf_ros.sphere.geometry import normalize, squared_chords
from hrdf_ros.sphere.objective import dissimilarity


def lobe(count, dimension, seed=0):
    return VmfMixture(normalize(np.ones(dimension)), 2.0 * dimension).sample(count, seed)


@pytest.mark.parametrize("dimension", [3, 4, 5, 6, 7, 12, 33, 64])
@pytest.mark.parametrize(("rough", "error"), [(False, 1e-13), (True, 2e-4)])
def test_dissimilarities_agree_with_numpy(dimension, rough, error):
    points, queries = lobe(301, dimension), lobe(19, dimension, 1)
    weights, values = np.random.default_rng(0).random(301), np.empty(19)
    _native.dissimilarities(points, weights, queries, 0.1, False, rough, values)
    expected = dissimilarity(squared_chords(queries, points), dimension, 0.1)[0] @ weights
    assert_allclose(values, expected, rtol=error)


@pytest.mark.parametrize("dimension", [3, 4, 5, 8, 11])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("size", [3, 40])  # With 40, pulls are extrapolated.
def test_single_precision_rests_where_double_does(dimension, symmetric, size):
    points, weights = lobe(301, dimension), np.ones(301)
    target = lobe(size, dimension, 1)

    def solve(rough):
        _native.solve(points, weights, target, 0.3, symmetric, 3000, 3e-6, None, rough, 0.0)
        return hcvmd(points, target, length=0.3, symmetric=symmetric)

    assert solve(True) == pytest.approx(solve(False), rel=1e-3)


def test_pair_sum_visits_every_pair():
    points, weights = lobe(700, 3), np.random.default_rng(0).random(700)
    table = dissimilarity(squared_chords(points, points), 3, 0.1)[0]
    assert pair_sum(points, weights, 0.1, False) == pytest.approx(weights @ table @ weights)


@pytest.mark.parametrize(
    ("dimension", "symmetric"), [(3, False), (3, True), (4, False), (4, True), (7, False)]
)
@pytest.mark.parametrize(("count", "size"), [(201, 5), (3001, 37)])
def test_every_vector_width_gives_the_same_bits(dimension, symmetric, count, size):
    points, results = lobe(count, dimension), {}
    try:
        for limit in (2, 4, 8):
            width = _native.limit_lanes(limit)
            target = reapproximate(points, size, symmetric=symmetric)
            density = reconstruct(target, points, symmetric=symmetric)
            results[width] = (target.points.tobytes(), target.distance, density.concentration)
    finally:
        _native.limit_lanes(8)
    if len(results) == 1:
        pytest.skip("this processor has one vector width")
    assert len(set(results.values())) == 1


@pytest.mark.parametrize("call", ["solve", "dissimilarities", "gap_moments"])
def test_other_threads_run_meanwhile(call):
    points, weights, target = lobe(5000, 3), np.ones(5000), lobe(500, 3, 1)
    arguments = {
        "solve": (0.1, False, 2, 0.0, None, False, 0.0),
        "dissimilarities": (0.1, False, False, np.empty(500)),
        "gap_moments": (1.0, 0.0, np.empty((500, 4))),
    }[call]
    go, interval = threading.Event(), sys.getswitchinterval()
    other = threading.Thread(target=go.wait)
    other.start()
    sys.setswitchinterval(1000.0)  # Now the other thread gets the GIL only if it is let go.
    try:
        go.set()
        for _ in range(500):
            getattr(_native, call)(points, weights, target, *arguments)
            if other not in threading.enumerate():
                break
        else:
            pytest.fail("the other thread never ran")
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.parametrize(
    "change",
    [
        {"points": np.empty((0, 3)), "weights": np.empty(0)},
        {"points": np.eye(3, dtype=np.float32)},
        {"points": np.eye(6)[::2, :3]},
        {"weights": np.ones(2)},
        {"target": np.eye(4)},
        {"target": np.empty((0, 3))},
        {"target": np.frombuffer(bytes(24)).reshape(1, 3)},
    ],
)
def test_arrays_of_the_wrong_shape_or_kind_are_refused(change):
    arrays = {"points": np.eye(3), "weights": np.ones(3), "target": np.eye(3), **change}
    with pytest.raises(ValueError):
        _native.solve(*arrays.values(), 0.1, False, 5, 0.0, None, False, 0.0)
