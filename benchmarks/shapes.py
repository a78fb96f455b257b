"""Rings, bananas and spectra: the filter's accuracy and cost beside particle filters."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import shape_scenarios as sensors
from benchmarks.report import table, verdict
from benchmarks.shape_scenarios import CONE_NOISE, DT, SCORED, STEPS, Particles, Shape
from hrdf_ros import Hrdf, Likelihood, RandomWalk, track
from hrdf_ros.sphere.geometry import Array, distance, to_angles

FUNCTIONS = {
    "a ring, then two more": Shape(sensors.three_rings, 0.005),
    "a turning ring": Shape(sensors.turning_ring, 0.005),
    "a banana": Shape(sensors.banana, 0.01),
    "a weak spectrum": Shape(partial(sensors.spectrum, power=0.7), 0.01),
    "a sharp spectrum": Shape(partial(sensors.spectrum, power=4.0), 0.02),
    "phase fringes": Shape(sensors.fringes, 0.01),
    "rings with Cauchy noise": Shape(sensors.heavy_rings, 0.01),
    "a peak on a floor": Shape(sensors.peak_on_floor, 0.03),
    "a sector": Shape(sensors.sector, 0.02),
}
_FOUR_ARRAYS = partial(sensors.turning_ring, stride=15)
CONES = {
    "a ring, then two more": FUNCTIONS["a ring, then two more"],
    "the same with a rate": Shape(sensors.three_rings, rate=0.05),
    "four near axes, one after another": Shape(_FOUR_ARRAYS, 0.005),
}
ONE_VECTOR = Shape(sensors.one_vector, 0.01, dimension=4)

_REFERENCE, _LADDER = 60_000, (250, 500, 1000, 2000, 4000, 8000, 16_000)
_AS_ACCURATE = 1.05
_FIRST_SEED = 100  # Lower ones were used to choose the filter's constants.


class Track(NamedTuple):
    """One run: its points, radii and log evidences, and the processor's seconds."""

    points: Array
    radii: Array
    evidences: Array
    seconds: float


Filter = Callable[[Shape, list[Any]], Track]


def with_hrdf(shape: Shape, likelihoods: list[Any]) -> Track:
    is_turn = shape.dimension == 4
    hrdf = Hrdf(dimension=shape.dimension, symmetric=is_turn)
    # A quaternion's arc is half its angle of rotation.
    motion, rows, start = RandomWalk(shape.walk * (1 + is_turn)), [], time.process_time()
    for each in likelihoods:
        hrdf.predict(motion)
        if is_turn:
            each = Likelihood.direction(each.seen, each.stddev, reference=each.reference)
        evidence, estimate = hrdf.update(each), hrdf.estimate
        rows.append((estimate.point, estimate.radius, evidence))
    seconds = time.process_time() - start
    points, radii, evidences = map(np.array, zip(*rows, strict=True))
    return Track(points, radii, evidences, seconds)


def with_cones(shape: Shape, rings: list[Any], told: str = "all") -> Track:
    """Through `track`, with a sensor of type `cone` for each axis.

    It is told "all", or only the "noise", or "nothing" but the axes.
    """
    axes, which = np.unique([ring.axis for ring in rings], axis=0, return_inverse=True)
    names = [f"array{index}" for index in range(len(axes))]
    parameters: dict[str, Any] = {"sensors": names}
    for name, azimuth, elevation in zip(names, *to_angles(axes), strict=True):
        known = {} if told == "nothing" else {"stddev": CONE_NOISE, "outlier_probability": 0.0}
        mounting = [0.0, -float(elevation), float(azimuth)]
        parameters[name] = {"type": "cone", "mounting_rpy": mounting, **known}
    if told != "all":
        parameters["motion"] = {"model": "auto"}
    elif shape.rate:
        parameters["motion"] = {"rate_stddev": 0.5 * shape.rate, "rate_time": 0.0}
    else:
        parameters["motion"] = {"stddev": shape.walk / math.sqrt(DT)}
    values, start = [ring.angle for ring in rings], time.process_time()
    given = {"values": values, "sensor": np.array(names)[which.ravel()], "parameters": parameters}
    run = track(DT * np.arange(STEPS), **given)  # type: ignore[arg-type]
    return Track(run.points, run.radius, np.full(STEPS, np.nan), time.process_time() - start)


def with_particles(shape: Shape, likelihoods: list[Any], count: int) -> Track:
    """Its time leaves out the search for the strongest mode, which the HRDF's includes."""
    peer, points = Particles(shape, count), np.full((STEPS, shape.dimension), np.nan)
    evidences, seconds = np.empty(STEPS), 0.0
    for step, likelihood in enumerate(likelihoods):
        start = time.process_time()
        evidences[step] = peer.step(likelihood)
        seconds += time.process_time() - start
        if step >= SCORED.start:
            points[step] = peer.estimate()
    return Track(points, np.full(STEPS, np.nan), evidences, seconds)


class Score(NamedTuple):
    """A filter over several runs. `evidences` has the log evidence of each, less its first step."""

    rmse: float
    coverage: float
    evidences: Array
    microseconds: float


def scored(shape: Shape, follow: Filter, seeds: range) -> Score:
    runs = [shape.simulate(seed) for seed in seeds]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tracks = [follow(shape, likelihoods) for _, likelihoods in runs]
    points, radii, evidences, seconds = map(np.array, zip(*tracks, strict=True))
    truth = np.array([truth for truth, _ in runs])
    errors = distance(np.where(np.isnan(points), truth, points), truth, shape.dimension == 4)
    rmse = math.sqrt(np.mean(errors[:, SCORED] ** 2))
    return Score(
        rmse, float(np.mean(errors <= radii)), evidences[:, 1:].sum(1), 1e6 * seconds.mean() / STEPS
    )


@lru_cache(maxsize=256)
def _peer(shape: Shape, count: int, seeds: range) -> Score:
    return scored(shape, partial(with_particles, count=count), seeds)


def _row(name: str, shape: Shape, follow: Filter, seeds: range, most: float) -> list[object]:
    scored(shape, follow, range(1))  # It fills the caches.
    ours, best = scored(shape, follow, seeds), _peer(shape, _REFERENCE, seeds)
    enough = _AS_ACCURATE * max(ours.rmse, best.rmse)
    count = next((n for n in _LADDER if _peer(shape, n, seeds).rmse <= enough), _REFERENCE)
    ratio, cost = ours.rmse / best.rmse, ours.microseconds / _peer(shape, count, seeds).microseconds
    nats = float(np.abs(ours.evidences - best.evidences).mean())
    has_evidence = shape.dimension == 3 and not math.isnan(nats)
    is_met = ratio <= most and ours.coverage >= 0.9 and not (has_evidence and nats > 1.5)
    accuracy = f"{ratio:.2f}", f"{nats:.2f}" if has_evidence else "", f"{ours.coverage:.0%}"
    costs = f"{ours.microseconds:.0f}", f"{count:,}", f"{cost:.2f}", verdict(cost < 1.0)
    return [name, *accuracy, verdict(is_met), *costs]


def run(full: bool) -> None:
    seeds = range(_FIRST_SEED, _FIRST_SEED + (40 if full else 10))
    header = ["likelihood", "RMSE over PF 60,000", "nats off", "coverage", "accuracy"]
    header += ["µs a step", "smallest PF as accurate", "cost over it", "cost"]
    rows = [_row(name, shape, with_hrdf, seeds, 1.15) for name, shape in FUNCTIONS.items()]
    table("As a function, through Hrdf", header, rows)
    rows = [_row(name, shape, with_cones, seeds, 1.15) for name, shape in CONES.items()]
    for told in ("noise", "nothing"):
        auto = partial(with_cones, told=told)
        rows += [
            _row(f"{name}; auto, told {told}", CONES[name], auto, seeds, 1.3) for name in CONES
        ]
    rows.append(_row("one vector seen on S³", ONE_VECTOR, with_hrdf, seeds, 1.15))
    table("Built in: cones through track, and an orientation through Hrdf", header, rows)
