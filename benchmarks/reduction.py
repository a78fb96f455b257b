"""HDMR against other ways to reduce samples, judged by measures that it does not optimize."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks.report import table
from hrdf_ros import DiracMixture, reapproximate
from hrdf_ros.errors import MissingPackageError, require
from hrdf_ros.sphere.distributions import paper_noise, vmf_mixture
from hrdf_ros.sphere.geometry import Array, normalize, row_blocks
from hrdf_ros.sphere.vmf import HasPdf

# Compress++ needs a power of 4, and returns its square root.
SOURCE, SIZE = 4**7, 2**7

Method = Callable[[Array, int], DiracMixture]


def sources() -> dict[str, HasPdf]:
    random = np.random.default_rng(0)
    return {
        "S², the paper's noise": paper_noise(),
        "S³, 4 lobes": vmf_mixture(random.standard_normal((4, 4)), [10, 20, 40, 80]),
        "S¹⁵, 4 lobes": vmf_mixture(random.standard_normal((4, 16)), [20, 40, 80, 160]),
    }


def random_subset(points: Array, seed: int) -> DiracMixture:
    return DiracMixture(np.random.default_rng(seed).choice(points, SIZE, replace=False))


def k_means(points: Array, seed: int) -> DiracMixture:
    """Spherical k-means from a k-means++ start. Each centre has the weight of its cluster."""
    random = np.random.default_rng(seed)
    centres, gaps = np.empty((SIZE, points.shape[1])), np.full(len(points), 2.0)
    for centre in centres:
        centre[:] = points[np.searchsorted(np.cumsum(gaps), random.random() * gaps.sum())]
        gaps = np.minimum(gaps, np.maximum(1.0 - points @ centre, 0.0))
    labels = np.full(len(points), -1)
    for _ in range(100):
        blocks = row_blocks(len(points), SIZE)
        nearest = np.concatenate([(points[block] @ centres.T).argmax(axis=1) for block in blocks])
        changed, labels = np.mean(nearest != labels), nearest
        sums = np.column_stack([np.bincount(labels, column, SIZE) for column in points.T])
        centres = normalize(sums + 1e-9 * centres)  # An empty cluster stays where it is.
        if changed < 1e-3:
            break
    return DiracMixture(centres, np.bincount(labels, minlength=SIZE))


def kernel_thinning(factors: list[float]) -> Method:
    """Compress++ with a sum of Gaussians, their squared widths these factors of the median's."""

    def method(points: Array, seed: int) -> DiracMixture:
        median = np.median(((points[:1000] - points[1000:2000]) ** 2).sum(axis=1))
        chosen = require("goodpoints.compress").compresspp_kt(
            points, b"gaussian", k_params=median * np.array(factors), g=4, seed=seed
        )
        return DiracMixture(points[chosen])

    return method


def methods() -> dict[str, Method]:
    found: dict[str, Method] = {
        "HDMR": lambda points, _: reapproximate(points, SIZE),
        "HDMR, length=1": lambda points, _: reapproximate(points, SIZE, length=1.0),
        "random subset": random_subset,
        "spherical k-means, weighted": k_means,
    }
    try:
        require("goodpoints.compress")
    except MissingPackageError as error:
        print(f"\nKernel thinning is left out: {error}")
        return found
    found["kernel thinning, median width"] = kernel_thinning([1.0])
    found["kernel thinning, three widths"] = kernel_thinning([1.0, 1 / 4, 1 / 16])
    return found


def mean_chord(a: DiracMixture, b: DiracMixture) -> float:
    total = 0.0
    for block in row_blocks(len(a), len(b)):
        chords = np.sqrt(np.maximum(2.0 - 2.0 * a.points[block] @ b.points.T, 0.0))
        total += a.weights[block] @ chords @ b.weights
    return total


class Judge:
    """Compares a reduced set with fresh samples, which no method has seen."""

    def __init__(self, density: HasPdf, count: int) -> None:
        random = np.random.default_rng(1000)
        self._fresh = DiracMixture(density.sample(count, random))
        self._spread = mean_chord(self._fresh, self._fresh) * count / (count - 1)
        self._axes = normalize(random.standard_normal((self._fresh.dimension, 100)).T).T
        self._phases = random.uniform(0.0, 2 * math.pi, 100)
        parts = [self._integrands(density.sample(10_000, random)) for _ in range(count // 1000)]
        self._means = np.mean([part.mean(axis=1) for part in parts], axis=0)
        self._deviations = parts[0].std(axis=1)

    def _integrands(self, points: Array) -> Array:
        """(kind, point, function): powers 1 to 4 along random axes, and waves along them."""
        along = points @ self._axes
        powers = along.copy()
        for degree in range(1, 4):
            powers[:, 25 * degree :] *= along[:, 25 * degree :]
        return np.stack([powers, np.cos(3.0 * math.sqrt(points.shape[1]) * along + self._phases)])

    def __call__(self, target: DiracMixture) -> list[float]:
        """The energy distance, then each kind's RMS error in units of the integrand's deviation."""
        energy = 2.0 * mean_chord(self._fresh, target) - mean_chord(target, target) - self._spread
        errors = (target.weights @ self._integrands(target.points) - self._means) / self._deviations
        return [energy, *np.sqrt((errors**2).mean(axis=1))]


def run(full: bool) -> None:
    repeats, contenders = 10 if full else 2, methods()
    for name, density in sources().items():
        judge, results = Judge(density, 50_000 if full else 20_000), []
        for seed in range(repeats):
            points = density.sample(SOURCE, seed)
            for method in contenders.values():
                start = time.process_time()
                target = method(points, seed)
                results.append([1e3 * (time.process_time() - start), *judge(target)])
        means = np.reshape(results, (repeats, len(contenders), -1)).mean(axis=0)
        table(
            f"{SOURCE:,} samples to {SIZE} on {name}: means of {repeats} sources",
            ["method", "CPU ms", "energy distance", "error, polynomials", "error, waves"],
            [[label, *map(float, row)] for label, row in zip(contenders, means, strict=True)],
        )
