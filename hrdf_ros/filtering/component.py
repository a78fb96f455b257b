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
from hrdf_ros.filtering.rules import Rule, axis_rule, equal_weights, even_rule
from hrdf_ros.sphere._native import solve
from hrdf_ros.sphere.cells import Cloud, first_target
from hrdf_ros.sphere.distance import paper_length
from hrdf_ros.sphere.geometry import Array

# The variance of a point that is known exactly. It keeps every kernel invertible.
LEAST_VARIANCE = 1e-24


class Component(NamedTuple):
    """A mixture of equal Gaussian kernels in a chart: the R&R form of a few HDMR points.

    Attributes:
        frame: (d, d) orthonormal rows: the mean, then the chart's d - 1 axes.
        covariance: Of the whole mode, in the chart: that of the centres plus the kernel.
        centres: (count, d - 1) chart coordinates, with zero mean. A Gaussian has one.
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
    frame = np.empty((len(point), len(point)))
    _native.frame_at(np.ascontiguousarray(point), frame)
    return frame


def gaussian_mode(frame: Array, covariance: Array) -> Component:
    """The mode with a single kernel."""
    covariance = covariance + LEAST_VARIANCE * identity(len(covariance))
    return Component(
        frame, covariance, np.zeros((1, len(covariance))), equal_weights(1), covariance
    )


def root(covariance: Array) -> Array:
    """The lower Cholesky factor, which rounding cannot make fail."""
    return np.linalg.cholesky(covariance + 1e-13 * np.trace(covariance) * identity(len(covariance)))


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


def expand(mode: Component, rule: Rule) -> Cloud:
    """Replace each kernel with the rule's nodes."""
    nodes = mode.centres[:, None] + rule.nodes @ root(mode.kernel).T
    weights = np.outer(mode.weights, rule.weights).ravel()
    return Cloud(embed(mode.frame, nodes.reshape(len(weights), -1)), weights)


def pool(clouds: list[Cloud], shares: list[float]) -> Cloud:
    """One cloud of several, each with its share of the weight."""
    if len(clouds) == 1:
        return clouds[0]
    total = sum(shares)
    weights = [cloud.weights * (share / total) for cloud, share in zip(clouds, shares, strict=True)]
    return Cloud(np.concatenate([cloud.points for cloud in clouds]), np.concatenate(weights))


def sketch(mode: Component) -> Cloud:
    """A small cloud with the mode's shape, mean and covariance."""
    rank = len(mode.kernel)
    return expand(mode, axis_rule(rank) if len(mode.weights) > 1 else even_rule(rank, 32))


def heaviest_frame(cloud: Cloud) -> Array:
    """A frame at the heaviest point: a start for a cloud that has no parent mode."""
    return frame_at(cloud.points[np.argmax(cloud.weights)])


def fit(cloud: Cloud, near: Array, symmetric: bool) -> tuple[Component, Array]:
    """The Gaussian with the cloud's moments, and the cloud in its chart.

    The new frame is ``near`` moved to the mean without a twist, and has the same sign.
    """
    count, dimension = cloud.points.shape
    frame, covariance = np.empty((dimension, dimension)), np.empty((dimension - 1, dimension - 1))
    coordinates = np.empty((count, dimension - 1))
    _native.fit(cloud, near, symmetric, frame, covariance, coordinates)
    return gaussian_mode(frame, covariance), coordinates


def scattered(points: Array, offsets: Array, weights: Array) -> Cloud:
    """Each point moved by each offset in the chart of `frame_at`: pair (i, k) is row i n + k."""
    moved = np.concatenate([embed(frame_at(point), offsets) for point in points])
    return Cloud(moved, np.tile(weights / len(points), len(points)))


def reduced(cloud: Cloud, size: int, symmetric: bool) -> Array:
    """``size`` equally weighted points for a cloud, by HDMR without the checks and the report."""
    mode, _ = fit(cloud, heaviest_frame(cloud), symmetric)
    points, weights = cloud
    if symmetric:
        points = points * np.copysign(1.0, points @ mode.frame[0])[:, None]
    target = first_target(Cloud(points, weights), size)
    # At the paper's own length a narrow cloud would look like a single point.
    width = math.sqrt(mode.covariance.trace())
    length = min(paper_length(points.shape[1], size), max(4.0 * width, 1e-7))
    solve(points, weights, target, length, symmetric, 30, 1e-4, None, False, 0.0)
    return target
