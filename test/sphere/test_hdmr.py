"""HDMR: the two solvers against each other, and awkward sources."""

import signal
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from hrdf_ros import DiracMixture, InputError, VmfMixture, hcvmd, reapproximate, reconstruct
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import distance, from_angles, log_map, normalize
from hrdf_ros.sphere.objective import Expansion

needs_pymanopt = pytest.mark.skipif(not find_spec("pymanopt"), reason="pymanopt is not installed")
both_solvers = pytest.mark.parametrize(
    "solver", ["compiled", pytest.param("pymanopt", marks=needs_pymanopt)]
)
CENTRE = normalize([1.0, -2.0, 3.0])


def lobe(count, concentration, mean=CENTRE, seed=0):
    return VmfMixture(normalize(mean), concentration).sample(count, seed)


def weighted(count, dimension, concentration=5.0):
    points = lobe(count, concentration, np.ones(dimension))
    return DiracMixture(points, np.random.default_rng(1).random(count))


def heavy_tailed(count, dimension):
    offsets = np.random.default_rng(0).standard_t(1.2, (count, dimension))
    return DiracMixture(normalize(np.eye(dimension)[0] + 1e-3 * offsets))


@needs_pymanopt
@pytest.mark.parametrize(
    ("dimension", "symmetric"), [(3, False), (3, True), (4, False), (4, True), (9, False)]
)
def test_both_solvers_find_the_same_minimum(dimension, symmetric):
    source = weighted(300, dimension)
    ours, theirs = (
        reapproximate(source, 3, solver=solver, symmetric=symmetric, tolerance=1e-7)
        for solver in ("compiled", "pymanopt")
    )
    assert ours.converged and theirs.converged
    assert ours.distance == pytest.approx(theirs.distance, rel=1e-8)
    assert_allclose(ours.points, theirs.points, atol=1e-3)


@needs_pymanopt
@pytest.mark.parametrize(
    ("source", "symmetric"),
    [
        (DiracMixture(paper_noise().sample(6000)), False),
        (weighted(4000, 4, 20.0), True),
        (weighted(2500, 7, 20.0), False),
        (heavy_tailed(4000, 4), False),
    ],
)
def test_the_shortcuts_for_large_sources_cost_under_two_percent(source, symmetric):
    ours, theirs = (
        hcvmd(
            source,
            reapproximate(source, 60, solver=solver, symmetric=symmetric),
            symmetric=symmetric,
        )
        for solver in ("compiled", "pymanopt")
    )
    assert ours <= 1.02 * theirs


def test_a_tight_tolerance_is_met_on_the_whole_source():
    source = DiracMixture(paper_noise().sample(5000))
    target = reapproximate(source, 40, tolerance=1e-6)
    assert target.stop_reason == "converged"
    assert Expansion(source, target.points, target.length, False).residual < 3e-6


@pytest.mark.parametrize(
    ("source", "size", "symmetric", "error"),
    [
        (weighted(400, 3), 10, False, 1e-9),
        (weighted(400, 4), 10, True, 1e-9),
        (weighted(2000, 3), 100, False, 1e-3),  # single precision
        (weighted(8000, 3), 100, True, 0.02),  # a coarse copy
        (weighted(7000, 16, 30.0), 10, False, 0.03),  # random draws
        (DiracMixture(VmfMixture(np.eye(8)[:5], 1e4).sample(7000)), 33, False, 0.15),
        (heavy_tailed(7000, 20), 33, False, 0.15),
        (DiracMixture(from_angles(np.linspace(0, 3, 2000), 0)), 200, False, 1e-4),  # a tiny HCvMD
    ],
)
def test_the_reported_distance_is_the_hcvmd(source, size, symmetric, error):
    target = reapproximate(source, size, symmetric=symmetric)
    exact = hcvmd(source, target, symmetric=symmetric)
    assert target.distance == pytest.approx(exact, rel=error, abs=0)


@both_solvers
def test_the_same_input_gives_the_same_bits(solver):
    source = weighted(2500, 3)
    first, second = (reapproximate(source, 35, solver=solver) for _ in range(2))
    assert_array_equal(first.points, second.points)
    assert first.distance == second.distance
    assert_allclose(first.weights, 1 / 35)


@both_solvers
def test_it_says_when_it_ran_out_of_steps(solver):
    source = weighted(3000, 3)
    early, late = (reapproximate(source, 20, solver=solver, max_iterations=n) for n in (2, 10**30))
    assert (early.stop_reason, early.iterations, early.converged) == ("iteration limit", 2, False)
    assert (late.stop_reason, late.converged) == ("converged", True)
    assert late.distance < early.distance


def test_a_tolerance_of_zero_ends_at_the_rounding():
    assert reapproximate(weighted(100, 3), 4, tolerance=0).stop_reason == "no further descent"


@both_solvers
class TestAwkwardSources:
    def test_one_target_point(self, solver):
        points = lobe(2000, 30.0)
        target = reapproximate(points, 1, solver=solver)
        assert distance(target.points[0], normalize(points.mean(axis=0))) < 1e-3

    @pytest.mark.parametrize("size", [6, 7, 20])
    def test_no_fewer_targets_than_sources(self, solver, size):
        source = weighted(6, 3)
        target = reapproximate(source, size, solver=solver)
        assert (len(target), target.stop_reason, target.distance) == (size, "exact", 0.0)
        assert hcvmd(source, target) < 1e-14

    @pytest.mark.parametrize("count", [50, 5000])
    @pytest.mark.parametrize("size", [1, 40])
    def test_one_point_many_times(self, solver, count, size):
        target = reapproximate(np.tile(CENTRE, (count, 1)), size, solver=solver)
        assert distance(target.points, CENTRE).max() < 1e-12
        assert target.converged and target.distance < 1e-12

    def test_duplicates_count_as_weight(self, solver):
        points, repeats = lobe(60, 5.0), np.arange(60) % 4 + 1
        first = reapproximate(np.repeat(points, repeats, axis=0), 5, solver=solver)
        second = reapproximate(DiracMixture(points, repeats), 5, solver=solver)
        assert first.distance == pytest.approx(second.distance, rel=1e-3)

    def test_fewer_distinct_points_than_targets(self, solver):
        target = reapproximate(np.tile(np.eye(3), (1000, 1)), 6, solver=solver)
        assert_allclose(np.sort(target.points, axis=0), [[0] * 3] * 4 + [[1] * 3] * 2, atol=1e-6)

    @pytest.mark.parametrize("rest", [0.0, 1e-300, 1e-12])
    def test_all_weight_on_one_point(self, solver, rest):
        points, weights = lobe(3000, 1.0), np.full(3000, rest)
        weights[77] = 1.0
        target = reapproximate(DiracMixture(points, weights), 40, solver=solver)
        assert distance(target.points, points[77]).max() < 1e-4

    def test_one_dominant_weight_takes_its_share(self, solver):
        points, weights = lobe(1000, 0.0), np.ones(1000)
        weights[77] = 4000.0
        target = reapproximate(DiracMixture(points, weights), 20, solver=solver)
        assert 15 <= np.count_nonzero(distance(target.points, points[77]) < 0.1) <= 17
        assert distance(target.points, points[77]).max() > 1.5

    @pytest.mark.parametrize(("size", "arc"), [(2, 180.0), (4, 109.5), (6, 90.0), (12, 63.4)])
    def test_a_uniform_source_gives_the_regular_solids(self, solver, size, arc):
        index = np.arange(1500) + 0.5
        grid = from_angles(np.pi * (1 + 5**0.5) * index, np.arcsin(index / 750 - 1))
        points = reapproximate(grid, size, solver=solver).points
        nearest = np.sort(distance(points[:, None], points), axis=1)[:, 1]
        assert_allclose(np.degrees(nearest), arc, atol=1.0)

    def test_opposite_points_with_no_mean(self, solver):
        target = reapproximate([CENTRE, -CENTRE] * 5, 2, solver=solver)
        assert_allclose(np.sort(target.points @ CENTRE), [-1, 1])

    @pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-9])
    @pytest.mark.parametrize(("count", "size"), [(500, 5), (3000, 40)])
    def test_a_narrow_cloud_keeps_its_mean_and_spread(self, solver, width, count, size):
        points = lobe(count, width**-2)
        target = reapproximate(points, size, solver=solver)
        source, placed = (log_map(CENTRE, each) / width for each in (points, target.points))
        assert target.converged
        assert_allclose(placed.mean(axis=0), source.mean(axis=0), atol=0.03)
        # Few points cannot reach into the tails.
        assert 0.95 - 1 / size < placed.var(axis=0).sum() / source.var(axis=0).sum() < 1.0


def test_narrow_clusters_far_apart_each_get_their_share():
    means = np.eye(3)[:2]
    points = np.vstack([lobe(1000, 1e10, means[0]), lobe(3000, 1e10, means[1])])
    target = reapproximate(points, 40).points
    for mean, count in zip(means, (10, 30), strict=True):
        arcs = distance(target, mean)
        assert np.count_nonzero(arcs < 1e-4) == count
        assert np.mean(arcs[arcs < 1e-4] ** 2) == pytest.approx(2e-10, rel=0.2)


@pytest.mark.parametrize("concentration", [3.0, 1e8])
@pytest.mark.parametrize(("count", "size"), [(300, 5), (5000, 40)])
def test_signs_do_not_matter_to_a_symmetric_source(concentration, count, size):
    points = lobe(count, concentration, [1, 2, 3, 4])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, 1))
    plain, mixed = (reapproximate(each, size, symmetric=True) for each in (points, signs * points))
    assert_array_equal(plain.points, mixed.points)
    assert plain.distance < 0.5 * hcvmd(points, points[:size], symmetric=True)


@pytest.mark.parametrize("dimension", [16, 64, 300])
def test_high_dimensions_beat_a_subset_in_energy_distance(dimension):
    points = lobe(600, 10.0 * dimension, np.ones(dimension))
    target = reapproximate(points, 20)
    assert target.converged
    ours, subset = (
        2 * cdist(points, each).mean() - cdist(each, each).mean() - cdist(points, points).mean()
        for each in (target.points, points[:20])
    )
    assert ours < 0.6 * subset


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    dimension=st.sampled_from([3, 4, 5]),
    count=st.sampled_from([2, 9, 70, 700, 2500]),
    size=st.sampled_from([1, 2, 5, 33, 64]),
    log_width=st.integers(-10, 1),
    unevenness=st.sampled_from([0.0, 2.0, 100.0]),
    symmetric=st.booleans(),
)
def test_any_source_gives_a_target_no_worse_than_draws(
    seed, dimension, count, size, log_width, unevenness, symmetric
):
    random = np.random.default_rng(seed)
    means = normalize(random.standard_normal((1 + seed % 3, dimension)))
    points = VmfMixture(means, 100.0**-log_width).sample(count, random)
    source = DiracMixture(points, np.exp(unevenness * random.standard_normal(count)))
    target = reapproximate(source, size, symmetric=symmetric)
    how = {"symmetric": symmetric, "length": target.length}
    draws = [hcvmd(source, random.choice(points, size, p=source.weights), **how) for _ in range(4)]
    assert len(target) == size
    assert hcvmd(source, target, **how) <= 1.05 * max(draws) + 1e-8 * target.length
    assert 0.0 <= reconstruct(target, source, symmetric=symmetric).concentration <= 1e24


@both_solvers
def test_memory_is_far_below_a_table_of_all_pairs(solver):
    source = weighted(30_000, 3)
    reapproximate(source.points[:9], 2, solver=solver)  # Imports are not counted.
    tracemalloc.start()
    try:
        target = reapproximate(source, 200, solver=solver, max_iterations=1)
        reconstruct(target, source)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30_000 * 200 * 8 / 5


class Cancelled(Exception):
    pass


def long_solve(check=None):
    """Would take minutes, all in one compiled call."""
    reapproximate(weighted(8000, 16), 4000, check=check)


def cancel_at(call):
    calls = iter(range(1, call))

    def check():
        if next(calls, None) is None:
            raise Cancelled

    return check


def test_a_check_cancels_compiled_work():
    with pytest.raises(Cancelled):
        long_solve(cancel_at(3))
    with pytest.raises(Cancelled):
        reconstruct(np.eye(3), lobe(100, 1.0), check=cancel_at(2))


@needs_pymanopt
def test_a_check_cancels_pymanopt():
    with pytest.raises(Cancelled):
        reapproximate(weighted(500, 3), 20, solver="pymanopt", check=cancel_at(3))


def test_a_signal_cancels_compiled_work():
    def interrupt(*_):
        raise Cancelled

    def arm():  # Once, from just before the compiled call.
        if not armed:
            armed.append(signal.setitimer(signal.ITIMER_VIRTUAL, 0.05))

    armed, before = [], signal.signal(signal.SIGVTALRM, interrupt)
    try:
        with pytest.raises(Cancelled):
            long_solve(arm)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": 0}, "size: 0 is not a whole number >= 1"),
        ({"size": 2.0}, "size: 2.0"),
        ({"size": True}, "size: True"),
        ({"solver": "newton"}, "not one of compiled, pymanopt"),
        ({"length": -1}, "length: -1"),
        ({"length": 1e9}, "length: 1000000000.0 is not between"),
        ({"max_iterations": 0}, "max_iterations: 0"),
        ({"tolerance": np.nan}, "tolerance: nan"),
        ({"source": [[1, 1, 1]]}, "source: points: row 0 has length 1.732"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        reapproximate(**{"source": np.eye(3), "size": 2, **arguments})
