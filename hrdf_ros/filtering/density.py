"""A belief as a continuous distribution on the sphere."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.component import chart, embed, root
from hrdf_ros.filtering.estimate import Estimate
from hrdf_ros.filtering.layout import Arrays
from hrdf_ros.filtering.rules import even_rule, lattice, log_area
from hrdf_ros.filtering.state import StateLayout
from hrdf_ros.sphere import checks
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array, normalize

_COUNTED = 0.01  # the least probability of a mode
_SHOWN = 1e-6  # the least weight of a component in a cloud
_LEAST_NODES = 16


class Density:
    """The posterior: a mixture of Gaussians, each in the equal-area chart about its own mean.

    It may have a uniform part. Where p and -p are the same state, each has half of the density.
    Later steps of the filter do not change it.
    """

    def __init__(self, space: StateLayout, data: bytes) -> None:
        self._space, self._data = space, data
        self._arrays = arrays = Arrays.read(space, data)
        self._frames, self._factors = (
            arrays.components["frame"],
            root(arrays.components["covariance"]),
        )
        # The last share is that of the uniform part.
        shares = np.r_[arrays.components["weight"], arrays.header["lost"]]
        self._shares = shares / shares.sum()

    @property
    def dimension(self) -> int:
        """The length of a state."""
        return self._space.dimension

    def pdf(self, points: ArrayLike) -> Array:
        """Return the density, per unit of the sphere's area, at (..., d) unit vectors."""
        return np.exp(self.log_pdf(points))

    def log_pdf(self, points: ArrayLike) -> Array:
        """Return the log density at (..., d) unit vectors. It is finite where `pdf` underflows."""
        d, symmetric = self.dimension, self._space.symmetric
        points = checks.locations("points", points, d)
        rows = np.ascontiguousarray(points.reshape(-1, d))
        with np.errstate(divide="ignore"):
            logs = np.log(self._shares)
        total = np.full(len(rows), logs[-1] - log_area(d))
        for frame, factor, log_share in zip(self._frames, self._factors, logs, strict=False):
            offsets = chart(frame, rows, symmetric)
            standard = offsets @ np.linalg.inv(factor).T
            scale = np.log(math.sqrt(math.tau) * factor.diagonal()).sum()
            scale += math.log((1 + symmetric) * self._inside(factor))
            # The chart keeps areas on the 2-sphere only.
            stretch = np.maximum(1.0 - 0.25 * (offsets * offsets).sum(axis=1), 1e-12)
            powers = (standard * standard).sum(axis=1) + (d - 3) * np.log(stretch)
            total = np.logaddexp(total, log_share - scale - 0.5 * powers)
        return total.reshape(points.shape[:-1])

    def sample(self, count: int, seed: int | np.random.Generator = 0) -> Array:
        """Draw (count, d) states. A seed gives the same each time; a `Generator` goes on."""
        count, random = checks.whole_number("count", count, 0), checks.generator(seed)
        chosen = random.choice(len(self._shares), count, p=self._shares)
        points = normalize(random.standard_normal((count, self.dimension)))
        for index, (frame, factor) in enumerate(zip(self._frames, self._factors, strict=True)):
            rows = np.flatnonzero(chosen == index)
            while len(rows):  # What falls beyond the chart's rim is drawn again.
                offsets = random.standard_normal((len(rows), len(factor))) @ factor.T
                points[rows] = embed(frame, offsets)
                rows = rows[(offsets * offsets).sum(axis=1) > self._rim]
        return points * random.choice((-1.0, 1.0), (count, 1)) if self._space.symmetric else points

    @property
    def modes(self) -> list[Estimate]:
        """An estimate for each peak that holds 1% or more, the most probable first.

        Each has its own probability, and the radius that holds 95% of that peak alone.
        """
        peaks = np.frombuffer(_native.peaks(self._space, self._data)).astype(int)
        weights = np.bincount(peaks, self._arrays.components["weight"])
        order = np.argsort(-weights, kind="stable").tolist()
        counted = [peak for peak in order if weights[peak] >= _COUNTED] or order[:1]
        return [self._mode(peaks == peak, float(weights[peak])) for peak in counted]

    def cloud(self, size: int) -> Cloud:
        """Return about `size` weighted points, with at least a few for each component."""
        rank, points, weights = self.dimension - 1, [], []
        for frame, factor, share in zip(self._frames, self._factors, self._shares, strict=False):
            if share >= _SHOWN * self._shares[0]:
                # Powers of two keep the cache of rules small.
                rule = even_rule(rank, 2 ** round(math.log2(max(size * share, _LEAST_NODES))))
                points.append(embed(frame, rule.nodes @ factor.T))
                weights.append(share * rule.weights)
        if self._shares[-1] >= _SHOWN:
            points.append(lattice(self.dimension, max(size // 4, 16 * _LEAST_NODES)))
            weights.append(np.full(len(points[-1]), self._shares[-1] / len(points[-1])))
        shares = np.concatenate(weights)
        return Cloud(np.concatenate(points), shares / shares.sum())

    @property
    def _rim(self) -> float:
        """The squared chord at which a chart ends."""
        return 2.0 if self._space.symmetric else 4.0

    def _inside(self, factor: Array) -> float:
        """Return the share of a Gaussian that lies within the chart's rim."""
        if (factor * factor).sum() < 0.05 * self._rim:
            return 1.0
        offsets = even_rule(len(factor), 4096).nodes @ factor.T
        return float(np.mean((offsets * offsets).sum(axis=1) <= self._rim))

    def _mode(self, chosen: NDArray[np.bool_], probability: float) -> Estimate:
        header, channels, components, centres = self._arrays
        header, components = header.copy(), components[chosen]
        header["components"], header["lost"] = len(components), 0.0
        components["weight"] /= probability
        centres = centres.reshape(len(chosen), -1)[chosen]
        data = _native.compact(
            self._space, Arrays(header, channels, components, centres).to_bytes()
        )
        header = Arrays.read(self._space, data or self._data).header.copy()
        header["probability"], header["modes"] = min(probability, 1.0), 1.0
        return Estimate(header.tobytes(), self.dimension)
