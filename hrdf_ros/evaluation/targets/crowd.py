"""A seeded scenario of several targets, and the scans that a sensor makes of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.sphere.geometry import Array, exp_map, normalize, tangent_basis, to_angles

RATE_STDDEV = 0.03  # rad/s/sqrt(s)
SPEEDS = 0.1, 0.3  # rad/s, where two targets meet
EPISODE = 15.0, 30.0  # s
_LONGEST_EPISODE = 20_000  # steps


class Scene(NamedTuple):
    """One scan with its truth.

    Attributes:
        targets: Each target's direction by its id.
        detections: (count, 3) directions, in no telling order.
        origins: The id behind each detection; None for a false one.
    """

    targets: dict[int, Array]
    detections: Array
    origins: list[int | None]

    def measurement(self, sensor: str, stamp: int, frame_id: str = "") -> Measurement:
        """Return the scan as a sensor of angles sends it."""
        angles = zip(*(each.tolist() for each in to_angles(self.detections)), strict=True)
        return Measurement(sensor, stamp, frame_id, scan=tuple(map(Detection, angles)))


@dataclass(frozen=True)
class Crowd:
    """Targets with a wandering angular velocity, which appear, cross in pairs and vanish.

    A new pair follows each that has gone. The first pair crosses at the pole.

    Attributes:
        targets: The most at once.
        rate: Scans a second.
        stddev: A detection's noise about each axis, in rad.
        detection_probability: Of each target in each scan.
        false_detections: Their mean number in a scan. They point anywhere.
        seed: The same seed gives the same run.
    """

    targets: int
    rate: float
    stddev: float
    detection_probability: float
    false_detections: float
    seed: int = 0

    def scenes(self) -> Iterator[Scene]:
        """Yield a scene for each scan, without end."""
        random, ids = np.random.default_rng([self.seed, 0]), itertools.count(1)
        pairs = [self._pairs(first, ids) for first in range(0, self.targets, 2)]
        for present in zip(*pairs, strict=True):
            targets = {name: point for pair in present for name, point in pair.items()}
            is_seen = random.random(len(targets)) < self.detection_probability
            seen = list(itertools.compress(targets, is_seen))
            points = np.array([targets[name] for name in seen]).reshape(-1, 3)
            noise = random.normal(0.0, self.stddev, (len(seen), 1, 2)) @ tangent_basis(points)
            false = random.standard_normal((random.poisson(self.false_detections), 3))
            detections = np.vstack([exp_map(points, noise[:, 0]), normalize(false)])
            origins = [*seen, *[None] * len(false)]
            order = random.permutation(len(origins))
            yield Scene(targets, detections[order], [origins[index] for index in order])

    def _pairs(self, first: int, ids: Iterator[int]) -> Iterator[dict[int, Array]]:
        random = np.random.default_rng([self.seed, 1, first])
        count = min(2, self.targets - first)
        meeting = normalize(random.standard_normal(3)) if first else np.array([0.0, 0.0, 1.0])
        while True:
            half = min(math.ceil(random.uniform(*EPISODE) * self.rate), _LONGEST_EPISODE) // 2 + 1
            headings = random.uniform(0.0, math.tau) + np.array([0.0, random.uniform(0.5, 2.6)])
            ways = np.stack([np.cos(headings), np.sin(headings)], 1) @ tangent_basis(meeting)
            velocities = random.uniform(*SPEEDS, (2, 1)) * ways
            before = self._paths(random, meeting, -velocities, half)
            paths = np.concatenate([before[:0:-1], self._paths(random, meeting, velocities, half)])
            names = list(itertools.islice(ids, count))
            spans = (len(paths) * random.uniform([0.0, 0.8], [0.2, 1.0], (2, 2))).astype(int)
            for step, points in enumerate(paths):
                yield {
                    name: point
                    for name, point, (born, gone) in zip(names, points, spans, strict=False)
                    if born <= step <= gone
                }
            meeting = normalize(random.standard_normal(3))

    def _paths(
        self, random: np.random.Generator, start: Array, velocities: Array, steps: int
    ) -> Array:
        """(steps, targets, 3) points, from a common start."""
        dt, points = 1.0 / self.rate, [np.tile(start, (len(velocities), 1))]
        for kick in random.normal(0.0, RATE_STDDEV * math.sqrt(dt), (steps - 1, *velocities.shape)):
            old = points[-1]
            velocities = velocities + kick - (kick * old).sum(1, keepdims=True) * old
            new = exp_map(old, dt * velocities)
            # Parallel transport along the step.
            share = (velocities * new).sum(1) / np.maximum(1.0 + (old * new).sum(1), 1e-12)
            velocities = velocities - share[:, None] * (old + new)
            points.append(new)
        return np.array(points)
