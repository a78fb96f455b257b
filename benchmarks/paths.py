"""Targets that move as real ones do, simulated or recorded, and what a sensor sees of them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.scenarios import jitter
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, from_angles, normalize

HEAD_RATE, HEAD_NOISE = 10.0, math.radians(5.0)


class Sightings(NamedTuple):
    """A row for each measurement. `sound` is false for an outlier, and `truth` NaN if unknown."""

    t: Array
    truth: Array
    measured: Array
    sound: Array


def seen(t: Array, truth: Array, stddev: float, outliers: float, seed: int) -> Sightings:
    random = np.random.default_rng([21, seed])
    measured, sound = jitter(truth, stddev, random), random.random(len(t)) >= outliers
    measured[~sound] = normalize(random.standard_normal(((~sound).sum(), truth.shape[1])))
    return Sightings(t, truth, measured, sound)


def _integrated(turns: Array) -> Array:
    """The x axis, turned by one rotation vector of the world after another."""
    points = [np.array([1.0, 0.0, 0.0])]
    for matrix in quaternion.to_matrix(quaternion.from_rotation_vector(turns[1:])):
        points.append(matrix @ points[-1])
    return normalize(np.array(points))


def path(kind: str, t: Array, seed: int) -> Array:
    """The true directions at evenly spaced times."""
    random, dt = np.random.default_rng([20, seed]), t[1] - t[0]
    heading, phase = random.uniform(-math.pi, math.pi, 2)
    if kind in ("walk", "slow walk"):
        step = (0.1 if kind == "walk" else 0.01) * math.sqrt(dt)
        return _integrated(step * random.standard_normal((len(t), 3)))
    if kind in ("smooth", "fast smooth"):
        s = t if kind == "smooth" else 4.0 * t
        azimuth = heading + 0.1 * s + 0.3 * np.sin(0.45 * s + phase)
        return from_angles(azimuth, 0.3 + 0.5 * np.sin(0.35 * s + phase))
    if kind == "stop and go":
        ends = np.cumsum(random.uniform(1.0, 4.0, int(t[-1]) + 2))
        rates = 0.3 * random.standard_normal((len(ends), 3)) * (np.arange(len(ends)) % 2)[:, None]
        return _integrated(dt * rates[np.searchsorted(ends, t)])
    speed = {"still": 0.0, "turn 10°/s": 10.0, "turn 90°/s": 90.0}[kind]
    return from_angles(heading + math.radians(speed) * t, np.full(len(t), 0.3))


def simulated(
    kind: str, stddev: float, rate: float, outliers: float, seed: int, count: int = 1200
) -> Sightings:
    t = 1.0 + np.arange(count) / rate
    return seen(t, path(kind, t, seed), stddev, outliers, seed)


def head(data: Path, seed: int) -> Sightings:
    """Where a viewer's head points, through simulated noise."""
    rows = np.loadtxt(data / "head_tracking" / "user1_quaternion.txt", skiprows=1)
    t = np.arange(rows[0, 0], rows[-1, 0], 1.0 / HEAD_RATE)
    gaze = quaternion.rotate(normalize(rows[:, [3, 4, 5, 2]]), [1.0, 0.0, 0.0])
    truth = normalize(np.column_stack([np.interp(t, rows[:, 0], part) for part in gaze.T]))
    return seen(t - t[0] + 1.0, truth, HEAD_NOISE, 0.0, seed)


def talker(data: Path, name: str) -> Sightings:
    """The stronger peak of each scan in which a single talker speaks."""
    peaks = np.loadtxt(data / "talkers" / f"{name}.csv", delimiter=",", skiprows=1)
    true = np.loadtxt(data / "talkers" / f"{name}_truth.csv", delimiter=",", skiprows=1)
    best = np.array([max(peaks[peaks[:, 0] == t], key=lambda row: row[3]) for t in true[:, 0]])
    truth, measured = from_angles(*true[:, 2:].T), from_angles(*best[:, 1:3].T)
    return Sightings(true[:, 0], truth, measured, np.ones(len(true), bool))


def markers(data: Path) -> list[Sightings]:
    """Each marker's bearings from a hand-held camera."""
    rows = np.loadtxt(data / "markers" / "bearings.csv", delimiter=",", skiprows=1)
    return [
        Sightings(
            own[:, 0] + 1.0,
            from_angles(*own[:, 4:].T),
            from_angles(*own[:, 2:4].T),
            np.ones(len(own), bool),
        )
        for own in (rows[rows[:, 1] == each] for each in np.unique(rows[:, 1]))
    ]
