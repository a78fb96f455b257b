"""The filters that the HRDF is measured against, each as quick as NumPy allows.

Particles are (d, count) arrays here, unlike everywhere else: with one contiguous row per
coordinate, NumPy's vector loops run about twice as fast.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.sphere.geometry import Array


class Pool:
    """Noise drawn ahead of time, so that a filter's step only takes a slice of it."""

    def __init__(self, samples: Array) -> None:
        self._columns = np.ascontiguousarray(samples.T)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        start = int(random.random() * (self._columns.shape[1] - count))
        return self._columns[:, start : start + count]


def to_unit(particles: Array) -> Array:
    """Normalize the columns in place."""
    scale = np.einsum("ij,ij->j", particles, particles)
    np.sqrt(scale, out=scale)
    np.reciprocal(scale, out=scale)
    particles *= scale
    return particles


def walk(particles: Array, steps: Array) -> Array:
    """Move each column along a great circle by the tangent part of its step."""
    tangent = steps - np.einsum("ij,ij->j", particles, steps) * particles
    arc = np.sqrt(np.einsum("ij,ij->j", tangent, tangent)) + 1e-300
    return np.cos(arc) * particles + (np.sin(arc) / arc) * tangent


def bearing(particles: Array, azimuth: float, elevation: float, stddev: float) -> Array:
    """The log-likelihood, less a constant, of noise that adds to the azimuth and the elevation."""
    across = np.arctan2(particles[1], particles[0])
    across -= math.remainder(azimuth, math.tau)
    np.abs(across, out=across)
    np.minimum(across, math.tau - across, out=across)
    up = np.arcsin(particles[2].clip(-1.0, 1.0))
    up -= elevation
    across *= across
    up *= up
    across += up
    across *= -0.5 / stddev**2
    return across


def to_weights(values: Array) -> Array:
    """Log-weights to weights of which the greatest is 1, in place."""
    values -= values.max()
    np.maximum(values, -700.0, out=values)  # exp takes a slow path when it underflows.
    return np.exp(values, out=values)


class ParticleFilter:
    """Sampling importance resampling. The caller moves `particles`; `update` does the rest."""

    def __init__(self, particles: Array, random: np.random.Generator) -> None:
        self.particles = particles
        self.random = random

    def update(self, log_likelihoods: Array) -> Array:
        """Weigh, resample systematically, and return the weighted mean direction."""
        weights = to_weights(log_likelihoods)
        mean = self.particles @ weights
        count = len(weights)
        edges = np.cumsum(weights)
        edges *= count / edges[-1]
        edges += self.random.random()
        # Particle j of the result copies the first one whose edge is past j.
        parents = np.bincount(edges[:-1].astype(np.intp), minlength=count)[:count].cumsum()
        self.particles = self.particles.take(parents, axis=1, mode="clip")
        return mean / math.sqrt(mean @ mean)


class TangentKalman:
    """A Kalman filter in the tangent plane at its mean, for noise that is the same all round."""

    def __init__(self, mean: Array, variance: float) -> None:
        self.mean = mean
        self.variance = variance

    def predict(self, variance: float) -> None:
        self.variance += variance

    def update(self, direction: Array, variance: float) -> Array:
        """Move along the great circle to a measured direction by the Kalman gain."""
        gain = self.variance / (self.variance + variance)
        self.variance *= 1.0 - gain
        along = float(direction @ self.mean)
        across = direction - along * self.mean
        sine = math.sqrt(across @ across) + 1e-300
        arc = gain * math.atan2(sine, along)
        mean = math.cos(arc) * self.mean + (math.sin(arc) / sine) * across
        self.mean = mean / math.sqrt(mean @ mean)
        return self.mean


class VmfFilter:
    """An assumed-density filter on the 2-sphere: it fits a von Mises-Fisher to random samples."""

    def __init__(
        self, mean: Array, concentration: float, size: int, random: np.random.Generator
    ) -> None:
        self.mean, self.concentration, self.size, self.random = mean, concentration, size, random

    def samples(self) -> Array:
        uniform, turn = self.random.random((2, self.size))
        drop = -np.log1p(uniform * math.expm1(-2.0 * self.concentration)) / self.concentration
        radius, turn = np.sqrt(np.abs(drop * (2.0 - drop))), math.tau * turn
        normal = self.mean + np.array([0.0, 0.0, math.copysign(1.0, self.mean[2])])
        frame = np.eye(3) - np.outer(normal, normal / abs(normal[2]))
        frame[:, 2] = self.mean
        return frame @ np.array([radius * np.cos(turn), radius * np.sin(turn), 1.0 - drop])

    def fit(self, resultant: Array) -> None:
        """Become the density whose samples have this mean vector."""
        length = math.sqrt(resultant @ resultant)
        self.mean = resultant / length
        length = min(length, 1.0 - 1e-9)
        # Newton's method on coth(k) - 1/k = length, from the estimate of Banerjee et al.
        value = length * (3.0 - length * length) / (1.0 - length * length)
        for _ in range(3):
            mean = 1.0 / math.tanh(value) - 1.0 / value
            slope = 1.0 / value**2 - (1.0 / math.sinh(value) ** 2 if value < 300.0 else 0.0)
            value -= (mean - length) / slope
        self.concentration = value
