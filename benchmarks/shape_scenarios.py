"""Measurements whose posteriors are far from Gaussian, and the particle filter that follows them.

A sensor is a function of the step, the truth and a generator. It returns the log-likelihood of its
reading, as a function of (count, d) states.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.baselines import Pool, to_unit
from benchmarks.scenarios import jitter
from hrdf_ros.filtering.rules import lattice
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, from_angles, normalize

Function = Callable[[Array], Array]
Random = np.random.Generator

STEPS, SCORED, DT = 60, slice(40, None), 0.1
CONE_NOISE = 0.02
_AXES = np.eye(3)
_ELEMENTS = lattice(3, 7) * [9.0, 9.0, 5.4]  # in radians of phase
_POOL = Pool(np.random.default_rng(2).standard_normal((500_000, 4)))


class Ring(NamedTuple):
    """The angle from an axis."""

    axis: Array
    angle: float
    stddev: float

    @classmethod
    def of(cls, axis: Array, truth: Array, stddev: float, random: Random) -> Ring:
        return cls(axis, random.normal(math.acos(axis @ truth), stddev), stddev)

    def errors(self, states: Array) -> Array:
        return (np.arccos(np.clip(states @ self.axis, -1.0, 1.0)) - self.angle) / self.stddev

    def __call__(self, states: Array) -> Array:
        return -0.5 * np.square(self.errors(states))


class Sight(NamedTuple):
    """A known world direction, seen from a body."""

    reference: Array
    seen: Array
    stddev: float

    def __call__(self, states: Array) -> Array:
        # The cosine is a quadratic form in the quaternion (Davenport's matrix).
        cosine, across = self.reference @ self.seen, np.cross(self.seen, self.reference)
        outer = np.outer(self.reference, self.seen)
        form = np.block([[outer + outer.T - cosine * _AXES, across[:, None]], [across, cosine]])
        return (np.einsum("ij,ij->i", states @ form, states) - 1.0) / self.stddev**2


def three_rings(step: int, truth: Array, random: Random) -> Ring:
    """One array alone for 20 steps. Then a second takes turns with it, and from step 30 a third."""
    which = 0 if step < 20 or step % 2 else 1 + (step >= 30)
    return Ring.of(_AXES[which], truth, CONE_NOISE, random)


def turning_ring(step: int, truth: Array, random: Random, stride: int = 1) -> Ring:
    """An array whose axis slowly circles, and moves every `stride` steps."""
    phase = step // stride * stride / 8.0
    axis = normalize(np.array([1.0, 0.3 * math.sin(phase), 0.3 - 0.3 * math.cos(phase)]))
    return Ring.of(axis, truth, CONE_NOISE, random)


def banana(_: int, truth: Array, random: Random) -> Function:
    """A precise elevation and a very rough direction."""
    ring, rough = Ring.of(_AXES[2], truth, 0.01, random), jitter(truth, 0.6, random) / 0.6**2
    return lambda states: ring(states) + states @ rough


def spectrum(_: int, truth: Array, random: Random, power: float) -> Function:
    """The beam power of one snapshot of a sparse array, with a source of random amplitude."""
    draws = random.normal(0.0, math.sqrt(0.5), (len(_ELEMENTS) + 1, 2)) @ [1.0, 1.0j]
    snapshot = math.sqrt(power) * draws[0] * np.exp(1.0j * _ELEMENTS @ truth) + draws[1:]
    gain, real, imaginary = power / (1.0 + len(_ELEMENTS) * power), snapshot.real, snapshot.imag

    def beam(states: Array) -> Array:
        phases = states @ _ELEMENTS.T
        cos, sin = np.cos(phases), np.sin(phases)
        return gain * ((cos @ real + sin @ imaginary) ** 2 + (cos @ imaginary - sin @ real) ** 2)

    return beam


def fringes(_: int, truth: Array, random: Random) -> Function:
    """The wrapped phase across a long baseline, which is another at each step."""
    baseline = normalize(random.standard_normal(3)) * random.uniform(8.0, 25.0)
    phase = random.vonmises(baseline @ truth, 4.0)
    return lambda states: 4.0 * np.cos(states @ baseline - phase)


def heavy_rings(step: int, truth: Array, random: Random) -> Function:
    """Three arrays in turn, with Cauchy noise."""
    axis = _AXES[step % 3]
    ring = Ring(axis, math.acos(axis @ truth) + 0.01 * random.standard_cauchy(), 0.01)
    return lambda states: -np.log1p(np.square(ring.errors(states)))


def peak_on_floor(_: int, truth: Array, random: Random) -> Function:
    """A precise direction, of which 30% are outliers."""
    is_outlier = random.random() < 0.3
    seen = normalize(random.standard_normal(3)) if is_outlier else jitter(truth, 0.02, random)
    height = math.log(0.7 * 2.0 / 0.02**2)
    return lambda states: np.logaddexp(height + (states @ seen - 1.0) / 0.02**2, math.log(0.3))


def sector(_: int, truth: Array, random: Random) -> Function:
    """Only that the target lies within 0.1 rad of a direction."""
    offset = from_angles(random.uniform(-math.pi, math.pi), math.asin(random.uniform(0.995, 1.0)))
    east = normalize(np.cross(_AXES[2], truth))
    middle = offset @ np.array([east, np.cross(truth, east), truth])
    return lambda states: np.where(states @ middle >= 0.995, 0.0, -np.inf)


def one_vector(step: int, truth: Array, random: Random) -> Sight:
    """Gravity alone for 30 steps, which leaves a ring of orientations; then a rough north too."""
    reference, stddev = (_AXES[1], 0.2) if step >= 30 and step % 2 else (_AXES[2], 0.05)
    seen = quaternion.rotate(quaternion.conjugate(truth), reference)
    return Sight(reference, jitter(seen, stddev, random), stddev)


@dataclass(frozen=True)
class Shape:
    """A sensor and the target's true motion, from an unknown start.

    Attributes:
        walk: The arc of one step, per axis.
        rate: The first angular velocity, per axis and in rad/s. It wanders by half of that in √s.
    """

    sensor: Callable[[int, Array, Random], Any]
    walk: float = 0.0
    rate: float = 0.0
    dimension: int = 3

    def simulate(self, seed: int) -> tuple[Array, list[Function]]:
        random = np.random.default_rng([17, seed])
        truth = [normalize(random.standard_normal(self.dimension))]
        rate = self.rate * random.standard_normal(3)
        while len(truth) < STEPS:
            rate = rate + 0.5 * self.rate * math.sqrt(DT) * random.standard_normal(3)
            turned = quaternion.from_rotation_vector(DT * rate)
            moved = quaternion.rotate(turned, truth[-1]) if self.rate else truth[-1]
            truth.append(jitter(moved, self.walk, random) if self.walk else moved)
        return np.array(truth), [self.sensor(k, x, random) for k, x in enumerate(truth)]


class Particles:
    """A bootstrap filter with the true model. Each coordinate has a contiguous row."""

    def __init__(self, shape: Shape, count: int) -> None:
        self._shape, self._random = shape, np.random.default_rng(count)
        self.states = np.ascontiguousarray(lattice(shape.dimension, count).T)
        self._rates = shape.rate * _POOL.draw(count, self._random)[:3]

    def step(self, log_likelihood: Function) -> float:
        """Move, weigh and resample. It returns the log evidence."""
        shape, x, (d, count) = self._shape, self.states, self.states.shape
        kicks = _POOL.draw(count, self._random)[:d]
        if shape.rate:
            w = self._rates = self._rates + 0.5 * shape.rate * math.sqrt(DT) * kicks
            x = x + DT * (w[[1, 2, 0]] * x[[2, 0, 1]] - w[[2, 0, 1]] * x[[1, 2, 0]])
        else:
            x = x + shape.walk * kicks
        values = log_likelihood(to_unit(x).T)
        top = max(float(values.max()), -1e300)
        edges = np.cumsum(np.exp(np.maximum(values - top, -700.0)))
        total = float(edges[-1])
        edges = edges[:-1] * (count / total) + self._random.random()
        parents = np.bincount(edges.astype(np.intp), minlength=count)[:count].cumsum()
        self.states = x.take(parents, axis=1, mode="clip")
        if shape.rate:
            self._rates = self._rates.take(parents, axis=1, mode="clip")
        return top + math.log(total / count)

    def estimate(self) -> Array:
        """The mean of the densest neighbourhood, by mean shift."""
        x = self.states[:, :: max(self.states.shape[1] // 4000, 1)]
        few = x[:, :: max(x.shape[1] // 150, 1)]
        fold = np.abs if len(x) == 4 else np.positive
        point = few[:, np.exp((fold(few.T @ few) - 1.0) / 0.3**2).sum(axis=0).argmax()]
        for _ in range(3):
            cosines = point @ x
            signs = np.sign(cosines) if len(x) == 4 else 1.0
            point = normalize(x @ (signs * np.exp((fold(cosines) - 1.0) / 0.6**2)))
        return point
