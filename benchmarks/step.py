"""What one whole step costs: predict, build the likelihood, update, and read the estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks import baselines
from benchmarks.report import table, verdict
from benchmarks.scenarios import UP, Paper, Walk, paper_motion, paper_pool
from benchmarks.tuned import rmse
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.hrdf import Hrdf
from hrdf_ros.filtering.imm import automatic
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.motion import RandomWalk
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions, make_space
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array

Step = Callable[..., Array]
Result = tuple[str, float, float]

_PARTICLES = 5000
_BLOCK = 100


def _hrdf(update: str, outliers: float = 0.0) -> Step:
    hrdf, motion = Hrdf(update=update), paper_motion(100)
    hrdf.reset(UP)

    def step(azimuth: float, elevation: float) -> Array:
        hrdf.predict(motion)
        hrdf.update(Likelihood.angles(azimuth, elevation, (0.1, 0.1), outlier_probability=outliers))
        return hrdf.estimate.point

    return step


def _tuned_particles() -> Step:
    pool, random = paper_pool(), np.random.default_rng(0)
    peer = baselines.ParticleFilter(np.tile(UP[:, None], _PARTICLES), random)

    def step(azimuth: float, elevation: float) -> Array:
        peer.particles += pool.draw(_PARTICLES, random)
        baselines.to_unit(peer.particles)
        return peer.update(baselines.bearing(peer.particles, azimuth, elevation, 0.1))

    return step


def _plain_particles() -> Step:
    """Vectorised in the usual idiom: a row per particle, and a binary search to resample."""
    pool, random = paper_noise().sample(200_000, 1), np.random.default_rng(0)
    particles, comb = np.tile(UP, (_PARTICLES, 1)), np.arange(_PARTICLES) / _PARTICLES

    def step(azimuth: float, elevation: float) -> Array:
        moved = particles + pool[random.integers(len(pool), size=_PARTICLES)]
        moved /= np.linalg.norm(moved, axis=1, keepdims=True)
        across = (np.arctan2(moved[:, 1], moved[:, 0]) - azimuth + math.pi) % math.tau - math.pi
        up = np.arcsin(moved[:, 2].clip(-1.0, 1.0)) - elevation
        weights = baselines.to_weights(-50.0 * (across**2 + up**2))
        weights /= weights.sum()
        parents = np.searchsorted(weights.cumsum(), comb + random.random() / _PARTICLES)
        moved.take(parents, axis=0, out=particles, mode="clip")
        mean = weights @ moved
        return mean / np.linalg.norm(mean)

    return step


def _walking_hrdf(walk: Walk) -> Step:
    hrdf, motion = Hrdf(), RandomWalk(walk.step)

    def step(*vector: float) -> Array:
        hrdf.predict(motion)
        hrdf.update(Likelihood.direction(vector, walk.stddev))
        return hrdf.estimate.point

    return step


def _walking_kalman(walk: Walk) -> Step:
    kalman = baselines.TangentKalman(UP, 1e6)

    def step(*vector: float) -> Array:
        kalman.predict(walk.step**2)
        return kalman.update(np.array(vector), walk.stddev**2)

    return step


def _auto() -> Step:
    belief = Belief.unknown(make_space(3, 5, False, LinearModel(automatic(True), learned=(True,))))
    move, sensing = Transition(rates=True), UpdateOptions(learns_noise=True, learns_outliers=True)

    def step(*vector: float) -> Array:
        nonlocal belief
        likelihood = Likelihood.direction(vector, 0.1, outlier_probability=0.01)
        belief = belief.step(move, 0.05, likelihood, sensing)
        return belief.estimate.point

    return step


def _race(entries: dict[str, tuple[Paper | Walk, Step]]) -> list[Result]:
    """Each filter's RMSE and median microseconds. They take turns, so all meet the same machine."""
    scenarios = {scenario for scenario, _ in entries.values()}
    runs = {scenario: scenario.simulate(0) for scenario in scenarios}
    times: dict[str, list[float]] = {name: [] for name in entries}
    points: dict[str, list[Array]] = {name: [] for name in entries}
    for first in range(0, min(scenario.steps for scenario in runs), _BLOCK):
        for name, (scenario, step) in entries.items():
            rows = runs[scenario].measured[first : first + _BLOCK].tolist()
            start = time.perf_counter()
            points[name] += [step(*row) for row in rows]
            times[name].append(1e6 * (time.perf_counter() - start) / _BLOCK)
    return [
        (name, rmse(np.array(points[name]), runs[scenario].truth), float(np.median(times[name])))
        for name, (scenario, _) in entries.items()
    ]


def run(full: bool) -> None:
    count = 20_000 if full else 4000
    steps = {
        "HRDF": _hrdf("adaptive"),
        "HRDF, reweight": _hrdf("reweight"),
        "PF 5,000, plain NumPy": _plain_particles(),
        "PF 5,000, tuned NumPy": _tuned_particles(),
    }
    clean, wild = Paper(steps=count), Paper(outliers=0.1, steps=count)
    entries = {name: (clean, step) for name, step in steps.items()}
    entries["HRDF, 10% outliers"] = wild, _hrdf("adaptive", 0.1)
    targets = {"PF 5,000, tuned NumPy": (15.0, math.inf), "HRDF, 10% outliers": (0.0, 4.0)}
    _report("The paper's scenario, n = 5, n_w = 100", _race(entries), targets)
    walk = Walk(0.02, 0.05, steps=count)
    steps = {"HRDF": _walking_hrdf(walk), "Kalman, NumPy": _walking_kalman(walk), "auto": _auto()}
    targets = {"Kalman, NumPy": (1.0, math.inf), "auto": (0.0, 6.0)}
    _report("A random walk", _race({name: (walk, step) for name, step in steps.items()}), targets)


def _report(title: str, results: list[Result], targets: dict[str, tuple[float, float]]) -> None:
    rows = []
    for name, error, cost in results:
        ratio, target = cost / results[0][2], ""
        if name in targets:
            least, most = targets[name]
            bound = f"at least {least:g}" if least else f"at most {most:g}"
            target = f"{bound}: {verdict(least <= ratio <= most)}"
        rows.append([name, error, cost, ratio, target])
    table(title, ["filter", "RMSE", "µs a step", "over the HRDF's", "target"], rows)
