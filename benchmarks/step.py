"""What one whole step costs: predict, build the likelihood, update, and read the estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks import baselines
from benchmarks.report import table, verdict
from benchmarks.scenarios import UP, Paper, Walk, paper_motion, paper_pool
from hrdf_ros.filtering.hrdf import Hrdf
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.motion import RandomWalk
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array, distance

Step = Callable[..., Array]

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


def _race(scenario: Paper | Walk, steps: dict[str, Step]) -> list[tuple[str, float, float]]:
    """Each filter's RMSE and median microseconds. They take turns, so all meet the same machine."""
    run = scenario.simulate(0)
    rows = run.measured.tolist()
    times: dict[str, list[float]] = {name: [] for name in steps}
    points: dict[str, list[Array]] = {name: [] for name in steps}
    for first in range(0, len(rows), _BLOCK):
        for name, step in steps.items():
            start = time.perf_counter()
            points[name] += [step(*row) for row in rows[first : first + _BLOCK]]
            times[name].append(1e6 * (time.perf_counter() - start) / _BLOCK)
    errors = {name: math.sqrt(np.mean(distance(points[name], run.truth) ** 2)) for name in steps}
    return [(name, errors[name], float(np.median(times[name]))) for name in steps]


def run(full: bool) -> None:
    count = 20_000 if full else 4000
    steps = {
        "HRDF": _hrdf("adaptive"),
        "HRDF, reweight": _hrdf("reweight"),
        "PF 5,000, plain NumPy": _plain_particles(),
        "PF 5,000, tuned NumPy": _tuned_particles(),
    }
    results = _race(Paper(steps=count), steps)
    ours = results[0][2]
    rows = [
        [name, error, cost, cost / ours, verdict(cost >= 10.0 * ours) if "PF" in name else ""]
        for name, error, cost in results
    ]
    header = ["filter", "RMSE", "µs a step", "over the HRDF's"]
    table("The paper's scenario, n = 5, n_w = 100", [*header, "at least 10"], rows)
    walk = Walk(0.02, 0.05, steps=count)
    results = _race(walk, {"HRDF": _walking_hrdf(walk), "Kalman, NumPy": _walking_kalman(walk)})
    table("A random walk", header, [[*result, result[2] / results[0][2]] for result in results])
