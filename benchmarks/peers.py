"""The HRDF beside PyRecEst's filters and a tangent-plane Kalman filter, on the same runs."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from pyrecest.distributions import HypersphericalDiracDistribution, VonMisesFisherDistribution
from pyrecest.filters.hyperspherical_particle_filter import HypersphericalParticleFilter
from pyrecest.filters.von_mises_fisher_filter import VonMisesFisherFilter

from benchmarks import baselines
from benchmarks.paired import over_seeds, plus_minus, rmse, rmse_ratio
from benchmarks.report import table
from benchmarks.scenarios import UP, Paper, Run, Walk, jitter, normal_pool, paper_pool
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array, distance, normalize
from hrdf_ros.sphere.hdmr import reapproximate

Scenario = Paper | Walk

_PARTICLES = 5000
# The Gaussian filters ignore a measurement that is further off than 99.9% of good ones.
_GATE = -2.0 * math.log(0.001)


@lru_cache(maxsize=1)
def _noise_points() -> Array:
    return reapproximate(paper_noise().sample(20_000, 0), 30).points


def _matched_prior(mean: Array, variance: float) -> tuple[Array, float]:
    """The mean and the variance per axis after the paper's motion, which halves a state's error."""
    moved = normalize(mean + _noise_points()).mean(axis=0)
    length = math.sqrt(moved @ moved)
    return moved / length, 1.0 - length + 0.25 * variance


def _observations(scenario: Scenario, run: Run) -> Iterator[tuple[Array, float]]:
    """Each measured direction, with its variance averaged over the two axes."""
    for vector in scenario.raw(run):
        squeeze = 1.0 - 0.5 * vector[2] ** 2 if isinstance(scenario, Paper) else 1.0
        yield vector, squeeze * scenario.stddev**2


def _gated(scenario: Scenario, mean: Array, vector: Array, variance: float) -> bool:
    return bool(scenario.outliers) and 2.0 * (1.0 - mean @ vector) > _GATE * variance


def _hrdf(scenario: Scenario, run: Run) -> Iterator[Array]:
    return (estimate.point for estimate in scenario.track(run))


def _kalman(scenario: Scenario, run: Run) -> Iterator[Array]:
    peer = baselines.TangentKalman(UP, 0.0 if isinstance(scenario, Paper) else 1e9)
    for vector, variance in _observations(scenario, run):
        if isinstance(scenario, Paper):
            peer.mean, peer.variance = _matched_prior(peer.mean, peer.variance)
        else:
            peer.predict(scenario.step**2)
        if not _gated(scenario, peer.mean, vector, peer.variance + variance):
            peer.update(vector, variance)
        yield peer.mean


def _pyrecest_vmf(scenario: Scenario, run: Run) -> Iterator[Array]:
    peer = VonMisesFisherFilter()
    peer.filter_state = VonMisesFisherDistribution(UP, 1e6 if isinstance(scenario, Paper) else 1e-3)
    for index, (vector, variance) in enumerate(_observations(scenario, run)):
        if isinstance(scenario, Paper):  # It has no nonlinear prediction of its own.
            mean, spread = _matched_prior(peer.filter_state.mu, 1.0 / peer.filter_state.kappa)
            peer.filter_state = VonMisesFisherDistribution(mean, 1.0 / spread)
        elif index:
            peer.predict_identity(VonMisesFisherDistribution(UP, scenario.step**-2))
        state = peer.filter_state
        if not _gated(scenario, state.mu, vector, 1.0 / state.kappa + variance):
            peer.update_identity(VonMisesFisherDistribution(UP, 1.0 / variance), vector)
        yield peer.filter_state.mu


def _pyrecest_particles(scenario: Scenario, run: Run) -> Iterator[Array]:
    random = np.random.default_rng(np.frombuffer(run.truth[0].tobytes(), np.uint32))
    np.random.seed(random.integers(2**32))  # noqa: NPY002 (PyRecEst resamples with this state)
    peer, start = HypersphericalParticleFilter(_PARTICLES, 3), np.tile(UP, (_PARTICLES, 1))
    if isinstance(scenario, Walk):
        start = jitter(np.tile(run.measured[0], (_PARTICLES, 1)), scenario.stddev, random)
        yield run.measured[0]
    peer.filter_state = HypersphericalDiracDistribution(start)

    # Its own noise handling loops over the particles in Python, so the noise goes in here.
    def move(points: Array) -> Array:
        if isinstance(scenario, Paper):
            return baselines.to_unit(points.T + paper_pool().draw(_PARTICLES, random)).T
        return baselines.walk(points.T, scenario.step * normal_pool().draw(_PARTICLES, random)).T

    def likelihood(measured: Array, points: Array) -> Array:
        return baselines.to_weights(scenario.log_likelihood(points.T, measured))

    for measured in run.measured[isinstance(scenario, Walk) :]:
        peer.predict_nonlinear(move)
        peer.update_nonlinear(likelihood, measured)
        yield peer.get_estimate_mean()
        peer.resample()


_FILTERS = {
    "HRDF": _hrdf,
    "PyRecEst PF 5,000": _pyrecest_particles,
    "PyRecEst vMF": _pyrecest_vmf,
    "Kalman": _kalman,
}


def _trial(scenario: Scenario, seed: int) -> list[tuple[float, float]]:
    """Each filter's mean squared error on one run, and its microseconds a step."""
    run, results = scenario.simulate(seed), []
    for track in _FILTERS.values():
        start = time.process_time()
        points = list(track(scenario, run))
        cost = 1e6 * (time.process_time() - start) / scenario.steps
        results.append((float(np.mean(distance(points, run.truth) ** 2)), cost))
    return results


def run(full: bool) -> None:
    rows, runs = [], 500 if full else 50
    for name, scenario in (
        ("paper", Paper()),
        ("paper, σ = 0.01", Paper(0.01)),
        ("paper, 10% outliers", Paper(outliers=0.1)),
        ("walk 0.002, σ = 0.05", Walk(0.002, 0.05, steps=100)),
        ("walk 0.02, σ = 0.05, 10% outliers", Walk(0.02, 0.05, 0.1, 100)),
    ):
        found = over_seeds(partial(_trial, scenario), runs)
        squares, costs = found[:, :, 0].T, np.median(found[:, :, 1], axis=0)
        for peer, row, cost in zip(_FILTERS, squares, costs, strict=True):
            ratio = plus_minus(rmse_ratio(row, squares[0]), 3)
            rows.append([name, peer, rmse(row)[0], ratio, f"{cost:.0f}", f"{cost / costs[0]:.2f}"])
    header = ["regime", "filter", "RMSE (rad)", "over the HRDF's", "µs a step", "over the HRDF's"]
    table(f"Filters on the same {runs} runs", header, rows)
