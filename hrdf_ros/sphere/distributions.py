"""The process noise of the paper's scenario, and mixtures like it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.vmf import HasPdf, Seed, VmfMixture


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equal shares of several densities."""

    components: Sequence[HasPdf]

    def pdf(self, points: ArrayLike) -> Array:
        """Return the density at (..., d) unit vectors."""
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


def vmf_mixture(means: ArrayLike, concentrations: Sequence[float]) -> Mixture:
    """Mix von Mises-Fisher distributions, each with its own concentration."""
    pairs = zip(normalize(means), concentrations, strict=True)
    return Mixture([VmfMixture(mean, concentration) for mean, concentration in pairs])


def paper_noise() -> Mixture:
    """Return the process noise of the paper's evaluation: seven lobes around the z axis."""
    means = [[0, 0, 1], [0, 2, 1], [0, -2, 1], [2, 0, 1], [-2, 0, 1], [0, 1, 2], [0, -1, 2]]
    return vmf_mixture(means, [5, 30, 30, 30, 30, 5, 5])
