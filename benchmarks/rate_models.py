"""A target whose angular velocity wanders, and the filters that know exactly how."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.scenarios import jitter
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, dot, normalize

MIRROR = np.array([1.0, 1.0, -1.0])


class Flight(NamedTuple):
    """A row for each measurement."""

    t: Array
    truth: Array
    measured: Array


@dataclass(frozen=True)
class Turning:
    """The model. A "great circle" keeps its rate normal to itself, and a "direction" does not.

    Attributes:
        kind: "direction", "great circle" or "orientation".
        speed: At the start, in rad/s.
        axis: Of that first turn. From x, the y axis leads over the poles, and z over the seam.
        mirror: Whether the sensor cannot tell up from down.
    """

    kind: str = "direction"
    speed: float = 0.5
    axis: tuple[float, float, float] = (0.0, 0.6, 0.8)
    wander: float = 0.1
    stddev: float = 0.05
    outliers: float = 0.0
    mirror: bool = False
    dt: float = 0.05
    steps: int = 400

    @property
    def is_quaternion(self) -> bool:
        return self.kind == "orientation"

    def simulate(self, seed: int) -> Flight:
        random, dt = np.random.default_rng([22, seed]), self.dt
        state = np.array([[0.0, 0.0, 0.0, 1.0] if self.is_quaternion else [1.0, 0.0, 0.0]])
        rate, states = self.speed * np.array([self.axis]), []
        for kick, sway in self.wander * math.sqrt(dt) * random.normal(size=(self.steps, 2, 3)):
            # The mean of a Wiener process over a step, given its end.
            states.append(state := self.turned(state, dt * (rate + kick / 2.0 + sway / 12.0**0.5)))
            rate = rate + kick
            if self.kind == "great circle":
                rate -= dot(rate, state) * state
        truth = np.vstack(states)
        measured = jitter(truth, self.stddev / (1 + self.is_quaternion), random)
        if self.mirror:
            measured[:, 2] = np.abs(measured[:, 2])
        is_wild = random.random(self.steps) < self.outliers
        measured[is_wild] = normalize(random.standard_normal((is_wild.sum(), truth.shape[1])))
        return Flight(1.0 + self.dt * np.arange(self.steps), truth, measured)

    def turned(self, states: Array, vectors: Array) -> Array:
        """By rotation vectors of the world."""
        turns = quaternion.from_rotation_vector(vectors)
        if self.is_quaternion:
            return quaternion.multiply(turns, states)
        return quaternion.rotate(turns, states)

    def between(self, states: Array, target: Array) -> Array:
        """The least rotation vectors that take the states to a target."""
        if self.is_quaternion:
            turns = quaternion.multiply(target, states * [-1.0, -1.0, -1.0, 1.0])
            axes, cosine, factor = turns[:, :3] * np.sign(turns[:, 3:]), np.abs(turns[:, 3:]), 2.0
        else:
            axes, cosine, factor = np.cross(states, target), dot(states, target), 1.0
        sine = np.sqrt(dot(axes, axes)) + 1e-300
        return factor * np.arctan2(sine, cosine) / sine * axes

    def reference(self, run: Flight, count: int, first: Array | None = None) -> Array:
        """A Rao-Blackwellised particle filter; with one hypothesis, the Kalman filter.

        A particle is a history of what each measurement was: sound, mirrored or an outlier. Given
        that, an error-state Kalman filter follows the turn and the rate, in the world's axes.
        """
        random = np.random.default_rng(0)
        states = np.tile(run.truth[0] if first is None else first, (count, 1))
        rates = np.zeros((count, 3))
        covariances = np.tile(np.diag([0.01] * 3 + [4.0] * 3), (count, 1, 1))
        rank, points = run.truth.shape[1] - 1, []
        uniform = 1.0 / (8.0 * math.pi**2 if self.is_quaternion else 4.0 * math.pi)
        for row, measured in enumerate(run.measured):
            if row:
                states, rates, covariances = self._predicted(states, rates, covariances)
            spread = covariances[:, :3, :3] + self.stddev**2 * np.eye(3)
            inverse = np.linalg.inv(spread)
            gains = covariances[:, :, :3] @ inverse
            volume = np.linalg.det(spread) * self.stddev ** (2 * (rank - 3)) * math.tau**rank
            lobes = [measured, measured * MIRROR] if self.mirror else [measured]
            errors = np.array([self.between(states, lobe) for lobe in lobes])
            misfits = np.einsum("lpi,pij,lpj->lp", errors, inverse, errors)
            weights = (1.0 - self.outliers) / len(lobes) * np.exp(-0.5 * misfits) / np.sqrt(volume)
            weights = np.vstack([weights + 1e-300, np.full(count, self.outliers * uniform)]).ravel()
            steps = np.einsum("pij,lpj->lpi", gains, np.concatenate([errors, 0.0 * errors[:1]]))
            steps, weights = steps.reshape(-1, 6), weights / weights.sum()
            moved = self.turned(np.tile(states, (len(lobes) + 1, 1)), steps[:, :3])
            points.append(self._mean(moved, weights))
            comb = (np.arange(count) + random.random()) / count
            chosen = np.minimum(np.searchsorted(weights.cumsum(), comb), len(weights) - 1)
            parents, is_fused = chosen % count, chosen < count * len(lobes)
            narrowing = gains[parents] @ covariances[parents, :3] * is_fused[:, None, None]
            states, rates = moved[chosen], rates[parents] + steps[chosen, 3:]
            covariances = covariances[parents] - narrowing
        return np.array(points)

    def _predicted(self, states: Array, rates: Array, covariances: Array) -> tuple[Array, ...]:
        dt, across = self.dt, np.eye(3)
        moved = self.turned(states, rates * dt)
        if not self.is_quaternion:
            across = across - moved[:, :, None] * moved[:, None, :]
        whole, half = (
            quaternion.to_matrix(quaternion.from_rotation_vector(rates * time))
            for time in (dt, dt / 2.0)
        )
        step, kept = np.zeros_like(covariances), np.zeros_like(covariances)
        step[:, :3, :3], step[:, :3, 3:], step[:, 3:, 3:] = whole, dt * half, np.eye(3)
        kept[:, :3, :3], kept[:, 3:, 3:] = across, np.eye(3)
        if self.kind == "great circle":  # The rate stays normal to the state, errors and all.
            kept[:, 3:, :3] = -moved[:, :, None] * np.cross(moved, rates)[:, None, :]
            kept[:, 3:, 3:], rates = across, rates - dot(rates, moved) * moved
        noise = self.wander**2 * np.kron([[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]], np.eye(3))
        covariances = step @ covariances @ step.swapaxes(1, 2) + noise
        return moved, rates, kept @ covariances @ kept.swapaxes(1, 2)

    def _mean(self, points: Array, weights: Array) -> Array:
        """Of the hump round the likeliest; a mirror's two are one, as their error is."""
        if self.mirror:
            points = np.column_stack([points[:, :2], np.abs(points[:, 2])])
        if self.is_quaternion:
            points = points * np.sign(points @ points[np.argmax(weights)])[:, None]
        return normalize(weights @ points)
