"""One hump of the filter's belief, and the ways between it and a cloud of weighted points.

A mode lives in Lambert's equal-area chart about its own mean. There a distance from the origin is
a chord, a round Gaussian is a von Mises-Fisher density, and no point is singular but the antipode:
neither the azimuth's seam nor the poles play any part.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.rules import Rule, axis_rule, equal_weights, even_rule, standardized
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array, tangent_basis

# The variance of a point that is known exactly. It keeps every kernel invertible.
LEAST_VARIANCE = 1e-24


class Mode(NamedTuple):
    """A mixture of equal Gaussian kernels in a chart: the R&R form of a few HDMR points.

    Attributes:
        frame: (d, d) orthonormal rows: the mean, then the chart's d - 1 axes.
        covariance: Of the whole mode, in the chart: that of the centres plus the kernel.
        centres: (count, d - 1) chart coordinates, with zero mean.
        weights: The centres' shares.
        kernel: The covariance that each centre carries.
    """

    frame: Array
    covariance: Array
    centres: Array
    weights: Array
    kernel: Array


@lru_cache(maxsize=32)
def identity(rank: int) -> Array:
    """A shared identity matrix."""
    return np.eye(rank)


def frame_at(point: Array) -> Array:
    """A frame whose axes mean something: east and north, or turns about the body's x, y and z."""
    if len(point) == 3:
        x, y, z = point.tolist()
        level = math.hypot(x, y)
        cosine, sine = (x / level, y / level) if level else (1.0, 0.0)
        return np.array([[x, y, z], [-sine, cosine, 0.0], [-z * cosine, -z * sine, level]])
    if len(point) == 4:
        x, y, z, w = point.tolist()
        return np.array([[x, y, z, w], [w, z, -y, -x], [-z, w, x, -y], [y, -x, w, -z]])
    return np.vstack([point, tangent_basis(point)])


def gaussian_mode(frame: Array, covariance: Array) -> Mode:
    """The mode with a single kernel."""
    covariance = covariance + LEAST_VARIANCE * identity(len(covariance))
    return Mode(frame, covariance, np.zeros((1, len(covariance))), equal_weights(1), covariance)


def blank_mode(dimension: int, centres: Array, weights: Array) -> Mode:
    """A mode whose frame and covariances are yet to be written."""
    square = (dimension - 1, dimension - 1)
    parts = np.empty((dimension, dimension)), np.empty(square), centres, weights, np.empty(square)
    return tuple.__new__(Mode, parts)  # Twice as fast as Mode(...).


def embed(frame: Array, coordinates: Array) -> Array:
    """The unit vectors at chart coordinates."""
    points = np.empty((len(coordinates), len(frame)))
    _native.embed(frame, np.ascontiguousarray(coordinates), points)
    return points


def chart(frame: Array, points: Array, symmetric: bool) -> Array:
    """The chart coordinates of unit vectors; if symmetric, of the nearer of each p and -p."""
    coordinates = np.empty((len(points), len(frame) - 1))
    _native.chart(frame, np.ascontiguousarray(points), symmetric, coordinates)
    return coordinates


def expand(mode: Mode, rule: Rule) -> Cloud:
    """Replace each kernel with the rule's nodes."""
    count = len(mode.weights) * len(rule.weights)
    cloud = Cloud(np.empty((count, len(mode.frame))), np.empty(count))
    _native.expand(mode, rule, cloud)
    return cloud


def pool(clouds: list[Cloud], shares: list[float]) -> Cloud:
    """One cloud of several, each with its share of the weight."""
    if len(clouds) == 1:
        return clouds[0]
    total = sum(shares)
    weights = [cloud.weights * (share / total) for cloud, share in zip(clouds, shares, strict=True)]
    return Cloud(np.concatenate([cloud.points for cloud in clouds]), np.concatenate(weights))


def sketch(mode: Mode) -> Cloud:
    """A small cloud with the mode's shape, mean and covariance."""
    rank = len(mode.kernel)
    return expand(mode, axis_rule(rank) if len(mode.weights) > 1 else even_rule(rank, 32))


def heaviest_frame(cloud: Cloud) -> Array:
    """A frame at the heaviest point: a start for a cloud that has no parent mode."""
    return frame_at(cloud.points[np.argmax(cloud.weights)])


def fit(cloud: Cloud, near: Array, symmetric: bool) -> tuple[Mode, Array]:
    """The Gaussian with the cloud's moments, and the cloud in its chart.

    The new frame is ``near`` moved to the mean without a twist, and has the same sign.
    """
    count, dimension = cloud.points.shape
    frame, covariance = np.empty((dimension, dimension)), np.empty((dimension - 1, dimension - 1))
    coordinates = np.empty((count, dimension - 1))
    _native.fit(cloud, near, symmetric, frame, covariance, coordinates)
    return gaussian_mode(frame, covariance), coordinates


class Reducer:
    """Shrinks clouds to modes of a fixed size: HDMR, then kernels that restore the spread.

    Attributes:
        size: The centres of each mode; at least d, which it takes to carry a covariance.
        smoothing: The share of a mode's covariance that goes to its kernel (Silverman's rule).
    """

    def __init__(self, dimension: int, size: int, symmetric: bool) -> None:
        self.dimension = dimension
        self.size = max(size, dimension)
        self.symmetric = symmetric
        self.smoothing: float = self.size ** (-2.0 / (dimension + 3))
        self._weights = np.full(self.size, 1.0 / self.size)
        self._start = normal_points(dimension - 1, self.size).nodes

    def condense(self, cloud: Cloud, near: Array) -> tuple[Mode, float]:
        """The cloud as one mode with the same mean and covariance, and how single-humped it is.

        The second value is kurtosis - skewness^2 - 1 along the longest axis: 2 for a Gaussian,
        0.8 for a uniform strip, 0 for two points.
        """
        mode = self.blank()
        return mode, _native.condense(cloud, near, self.symmetric, self.smoothing, mode)

    def blank(self) -> Mode:
        """A mode for the compiled loops to fill, with the centres that HDMR starts from."""
        return blank_mode(self.dimension, self._start.copy(), self._weights)

    def standard(self, mode: Mode) -> Mode:
        """The mode with ``size`` equally weighted centres."""
        return mode if mode.weights is self._weights else self.condense(sketch(mode), mode.frame)[0]

    def support(self, mode: Mode) -> Array:
        """``size`` equally weighted unit vectors with the mode's mean and covariance."""
        points = np.empty((self.size, self.dimension))
        _native.support(self.standard(mode), points)
        return points


@lru_cache(maxsize=32)
def normal_points(rank: int, size: int) -> Rule:
    """A standard normal reapproximated by ``size`` points; the warm start of every reduction."""
    source = even_rule(rank, max(512, 4 * size))
    nodes = source.nodes[np.linspace(0, len(source.nodes) // 2 - 1, size).astype(int)]
    if rank == 2:
        nodes = even_rule(rank, size).nodes[-size:].copy()
    _native.reduce(source, 100, nodes)
    return standardized(nodes, equal_weights(size))


def widen(mode: Mode, variance: float, symmetric: bool) -> Mode:
    """Let a mode diffuse by ``variance`` per axis, up to the spread of a uniform distribution."""
    rank = len(mode.kernel)
    limit = (1.0 if symmetric else 2.0) / rank  # The mean squared chord, shared among the axes.
    covariance, kernel = np.empty((rank, rank)), np.empty((rank, rank))
    centres = np.empty(mode.centres.shape)
    _native.widen(mode, variance, limit, covariance, centres, kernel)
    return tuple.__new__(Mode, (mode.frame, covariance, centres, mode.weights, kernel))
