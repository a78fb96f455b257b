"""The distributions that the paper's examples and its scenario draw from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.sphere.geometry import Array, as_array, normalize
from hrdf_ros.sphere.vmf import Density, Seed, VmfMixture


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equal shares of several densities."""

    components: Sequence[Density]

    def pdf(self, points: ArrayLike) -> Array:
        """The density at (..., d) unit vectors."""
        return np.mean([component.pdf(points) for component in self.components], axis=0)

    def sample(self, count: int, seed: Seed = 0) -> Array:
        """Draw a (count, d) array of independent samples."""
        random = np.random.default_rng(seed)
        counts = random.multinomial(count, np.full(len(self.components), 1 / len(self.components)))
        parts = [
            component.sample(int(share), random)
            for component, share in zip(self.components, counts, strict=True)
        ]
        return np.vstack(parts)[random.permutation(count)]


@dataclass(frozen=True, eq=False)
class Bingham:
    """The density proportional to exp(x' matrix x), for eigenvalues within about 100 of another."""

    matrix: Array

    def pdf(self, points: ArrayLike) -> Array:
        """The density at (..., d) unit vectors."""
        eigenvalues = np.linalg.eigvalsh(self.matrix)
        half, heights = len(eigenvalues) / 2, eigenvalues - eigenvalues[0]
        # The mean of exp(sum_i h_i x_i^2) over the sphere is sum_k c_k / (d/2)_k, where c_k are
        # the Taylor coefficients of prod_i (1 - h_i z)^(-1/2). Scaling z keeps them in range.
        scale = max(heights[-1], 1.0)
        k = np.arange(40.0 + 3.0 * scale)
        series = np.ones(1)
        for height in heights:
            series = np.convolve(
                series, np.append(1.0, np.cumprod(height / scale * (k + 0.5) / (k + 1)))
            )
        mean = 1.0 + (series[1 : len(k) + 1] * np.cumprod(scale / (half + k))).sum()
        area = 2.0 * math.pi**half / math.gamma(half)
        return np.exp(self._exponent(as_array(points)) - eigenvalues[0]) / (area * mean)

    def sample(self, count: int, seed: Seed = 0) -> Array:
        """Draw a (count, d) array, by rejection from the uniform distribution."""
        random = np.random.default_rng(seed)
        highest = np.linalg.eigvalsh(self.matrix)[-1]
        points = np.empty((0, len(self.matrix)))
        while len(points) < count:
            trial = normalize(random.standard_normal((4 * count, len(self.matrix))))
            accepted = random.random(len(trial)) < np.exp(self._exponent(trial) - highest)
            points = np.vstack([points, trial[accepted]])
        return points[:count]

    def _exponent(self, points: Array) -> Array:
        return np.einsum("...i,ij,...j->...", points, self.matrix, points)


def vmf_mixture(means: ArrayLike, concentrations: Sequence[float]) -> Mixture:
    """Von Mises-Fisher distributions, each with its own concentration; means of any length."""
    pairs = zip(normalize(means), concentrations, strict=True)
    return Mixture([VmfMixture(mean, concentration) for mean, concentration in pairs])


def paper_noise() -> Mixture:
    """The system noise of the paper's evaluation: seven lobes around the z axis."""
    means = [[0, 0, 1], [0, 2, 1], [0, -2, 1], [2, 0, 1], [-2, 0, 1], [0, 1, 2], [0, -1, 2]]
    return vmf_mixture(means, [5, 30, 30, 30, 30, 5, 5])
