"""Simulated tracking problems, each with the HRDF and its reference filter set up for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks import baselines
from benchmarks.baselines import ParticleFilter, Pool, TangentKalman
from hrdf_ros.filtering.estimate import Estimate
from hrdf_ros.filtering.hrdf import Hrdf
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.motion import NormalizedSum, RandomWalk, Rotation
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array, dot, exp_map, from_angles, normalize, to_angles
from hrdf_ros.sphere.hdmr import reapproximate
from hrdf_ros.sphere.reconstruction import reconstruct

UP = np.array([0.0, 0.0, 1.0])
_POOL_SIZE = 1_000_000


class Run(NamedTuple):
    """One row per step. `turns` are the body's rotations, where a gyro reports them."""

    truth: Array
    measured: Array
    turns: Array = np.empty((0, 4))


@lru_cache(maxsize=1)
def paper_pool() -> Pool:
    return Pool(paper_noise().sample(_POOL_SIZE, 1))


@lru_cache(maxsize=1)
def normal_pool() -> Pool:
    return Pool(np.random.default_rng(2).standard_normal((_POOL_SIZE, 3)))


@lru_cache(maxsize=8)
def paper_motion(noise_size: int) -> NormalizedSum:
    """The paper's system model, with its noise reapproximated from 20,000 samples."""
    source = paper_noise().sample(20_000, 0)
    target = reapproximate(source, noise_size)
    return NormalizedSum(NoiseSet(target, reconstruct(target, source).concentration))


def jitter(points: Array, stddev: float, random: np.random.Generator) -> Array:
    """Move unit vectors by a Gaussian step in their tangent planes."""
    step = stddev * random.standard_normal(points.shape)
    return exp_map(points, step - dot(step, points) * points)


def _with_outliers(values: Array, share: float) -> Array:
    """Mix a log-likelihood that is scaled to a uniform density of 1 with that density."""
    if not share:
        return values
    return np.log((1.0 - share) * np.exp(np.maximum(values, -700.0)) + share)


def _seen(particles: Array, direction: Array, stddev: float) -> Array:
    """The log of a von Mises-Fisher likelihood over the uniform density."""
    return (direction @ particles - 1.0) / stddev**2 + math.log(2.0 / stddev**2)


@dataclass(frozen=True)
class Paper:
    """The paper's evaluation, from a known start at the z axis. It measures two angles."""

    stddev: float = 0.1
    outliers: float = 0.0
    steps: int = 30

    def simulate(self, seed: int) -> Run:
        random, truth = np.random.default_rng([3, seed]), [UP]
        for noise in paper_noise().sample(self.steps, random):
            truth.append(normalize(truth[-1] + noise))
        measured = np.column_stack(to_angles(truth[1:]))
        measured += self.stddev * random.standard_normal(measured.shape)
        wild = np.column_stack(to_angles(random.standard_normal((self.steps, 3))))
        replaced = random.random((self.steps, 1)) < self.outliers
        return Run(np.array(truth[1:]), np.where(replaced, wild, measured))

    def track(self, run: Run, noise_size: int = 100, **options: Any) -> list[Estimate]:
        hrdf, motion, estimates = Hrdf(**options), paper_motion(noise_size), []
        hrdf.reset(UP)
        noise, outliers = (self.stddev, self.stddev), self.outliers
        for azimuth, elevation in run.measured.tolist():
            hrdf.predict(motion)
            hrdf.update(Likelihood.angles(azimuth, elevation, noise, outlier_probability=outliers))
            estimates.append(hrdf.estimate)
        return estimates

    def raw(self, run: Run) -> Array:
        return from_angles(*run.measured.T)

    def log_likelihood(self, particles: Array, measured: Array) -> Array:
        azimuth, elevation = measured.tolist()
        values = baselines.bearing(particles, azimuth, elevation, self.stddev)
        if not self.outliers or abs(elevation) >= 0.5 * math.pi:  # No outlier lies past a pole.
            return values
        values += math.log(2.0 / (self.stddev**2 * math.cos(elevation)))
        return _with_outliers(values, self.outliers)

    def reference(self, run: Run, count: int, seed: int) -> Array:
        pool, random, points = paper_pool(), np.random.default_rng([4, seed]), []
        peer = ParticleFilter(np.tile(UP[:, None], count), random)
        for measured in run.measured:
            peer.particles += pool.draw(count, random)
            baselines.to_unit(peer.particles)
            points.append(peer.update(self.log_likelihood(peer.particles, measured)))
        return np.array(points)


@dataclass(frozen=True)
class Walk:
    """A random walk from an unknown start, seen with noise that is the same all round.

    The reference is a Kalman filter or, where there are outliers, a particle filter. The first
    measurement is never an outlier, and the particles start about it.
    """

    step: float
    stddev: float
    outliers: float = 0.0
    steps: int = 300

    def simulate(self, seed: int) -> Run:
        random = np.random.default_rng([5, seed])
        truth = [normalize(random.standard_normal(3))]
        for _ in range(self.steps - 1):
            truth.append(jitter(truth[-1], self.step, random))
        measured = jitter(np.array(truth), self.stddev, random)
        replaced = random.random(self.steps) < self.outliers
        replaced[0] = False
        measured[replaced] = normalize(random.standard_normal((replaced.sum(), 3)))
        return Run(np.array(truth), measured)

    def track(self, run: Run) -> list[Estimate]:
        hrdf, motion, estimates = Hrdf(), RandomWalk(self.step), []
        for index, vector in enumerate(run.measured.tolist()):
            hrdf.predict(motion)
            outliers = self.outliers if index else 0.0
            hrdf.update(Likelihood.direction(vector, self.stddev, outlier_probability=outliers))
            estimates.append(hrdf.estimate)
        return estimates

    def raw(self, run: Run) -> Array:
        return run.measured

    def log_likelihood(self, particles: Array, measured: Array) -> Array:
        return _with_outliers(_seen(particles, measured, self.stddev), self.outliers)

    def reference(self, run: Run, count: int, seed: int) -> Array:
        first, *rest = run.measured
        points = [first]
        if not self.outliers:
            kalman = TangentKalman(first, self.stddev**2)
            for vector in rest:
                kalman.predict(self.step**2)
                points.append(kalman.update(vector, self.stddev**2))
            return np.array(points)
        random = np.random.default_rng([6, seed])
        peer = ParticleFilter(jitter(np.tile(first, (count, 1)), self.stddev, random).T, random)
        for vector in rest:
            steps = self.step * normal_pool().draw(count, random)
            peer.particles = baselines.walk(peer.particles, steps)
            points.append(peer.update(self.log_likelihood(peer.particles, vector)))
        return np.array(points)


@dataclass(frozen=True)
class Mirror:
    """A sensor that cannot tell above from below. Half way it starts to roll, so slowly that the
    two sides are still in doubt at the end of many runs."""

    step: float = 0.01
    stddev: float = 0.05
    roll: float = 0.004
    steps: int = 30

    def simulate(self, seed: int) -> Run:
        random = np.random.default_rng([7, seed])
        rolls = self.roll * (np.arange(self.steps) >= self.steps // 2)
        turns = quaternion.from_rotation_vector(np.outer(rolls, [1.0, 0.0, 0.0]))
        truth = [from_angles(random.uniform(0.8, 2.3), random.choice([-0.6, 0.6]))]
        for turn in turns[1:]:
            turned = quaternion.rotate(quaternion.conjugate(turn), truth[-1])
            truth.append(jitter(turned, self.step, random))
        measured = jitter(np.array(truth), self.stddev, random)
        measured[:, 2] = np.abs(measured[:, 2])
        return Run(np.array(truth), measured, turns)

    def track(self, run: Run) -> list[Estimate]:
        hrdf, walk, estimates = Hrdf(), RandomWalk(self.step), []
        for turn, vector in zip(run.turns, run.measured, strict=True):
            hrdf.predict(Rotation(turn, walk))
            hrdf.update(Likelihood.direction(vector, self.stddev, mirror=UP))
            estimates.append(hrdf.estimate)
        return estimates

    def share_above(self, run: Run, count: int, seed: int) -> float:
        """The particle filter's final probability that the target is above the plane."""
        random = np.random.default_rng([8, seed])
        particles = jitter(np.tile(run.measured[0], (count, 1)), self.stddev, random).T
        particles[2, ::2] *= -1.0
        peer = ParticleFilter(particles, random)
        for turn, vector in zip(run.turns[1:], run.measured[1:], strict=True):
            steps = self.step * normal_pool().draw(count, random)
            turned = quaternion.rotate(turn, np.eye(3)) @ peer.particles
            peer.particles = baselines.walk(turned, steps)
            images = (vector, vector * [1.0, 1.0, -1.0])
            peer.update(np.logaddexp(*[_seen(peer.particles, i, self.stddev) for i in images]))
        return float(np.mean(peer.particles[2] > 0.0))


@dataclass(frozen=True)
class Attitude:
    """A tumbling body with a gyro, which sees two known directions and starts anywhere."""

    step: float = 0.03
    stddev: float = 0.1
    steps: int = 60
    known = ((0.0, 0.0, 1.0), (0.6, 0.0, -0.8))

    def simulate(self, seed: int) -> Run:
        random = np.random.default_rng([9, seed])
        turns = quaternion.from_rotation_vector(0.2 * random.standard_normal((self.steps, 3)))
        truth = [normalize(random.standard_normal(4))]
        for turn in turns[1:]:
            slip = quaternion.from_rotation_vector(self.step * random.standard_normal(3))
            truth.append(quaternion.multiply(quaternion.multiply(truth[-1], turn), slip))
        seen = quaternion.rotate(quaternion.conjugate(np.array(truth))[:, None], self.known)
        return Run(np.array(truth), jitter(seen, self.stddev, random), turns)

    def track(self, run: Run) -> list[Estimate]:
        hrdf, walk, estimates = Hrdf(dimension=4, symmetric=True), RandomWalk(self.step), []
        for turn, observations in zip(run.turns, run.measured, strict=True):
            hrdf.predict(Rotation(turn, walk))
            for known, observation in zip(self.known, observations, strict=True):
                hrdf.update(Likelihood.direction(observation, self.stddev, reference=known))
            estimates.append(hrdf.estimate)
        return estimates

    def reference(self, run: Run, count: int, seed: int) -> Array:
        random, basis, points = np.random.default_rng([10, seed]), np.eye(4), []
        peer = ParticleFilter(baselines.to_unit(random.standard_normal((4, count))), random)
        for turn, observations in zip(run.turns, run.measured, strict=True):
            x, y, z, w = quaternion.multiply(basis, turn).T @ peer.particles
            a, b, c = 0.5 * self.step * normal_pool().draw(count, random)
            slipped = [
                x + w * a + y * c - z * b,
                y + w * b + z * a - x * c,
                z + w * c + x * b - y * a,
                w - x * a - y * b - z * c,
            ]
            particles = baselines.to_unit(np.array(slipped))
            # known . (q sight q*) = (known q) . (q sight), a quadratic form in q.
            form = sum(
                quaternion.multiply([*known, 0.0], basis)
                @ quaternion.multiply(basis, [*observation, 0.0]).T
                for known, observation in zip(self.known, observations, strict=True)
            )
            values = np.einsum("ij,ij->j", form @ particles, particles) / self.stddev**2
            peer.particles = particles * np.sign(particles[:, np.argmax(values)] @ particles)
            points.append(peer.update(values))
        return np.array(points)
