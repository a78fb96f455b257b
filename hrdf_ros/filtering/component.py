"""One component of the filter's mixture, and the ways between it and weighted points.

A component lies in Lambert's equal-area chart about its own mean. There a distance from the origin
is a chord, a round Gaussian is a von Mises-Fisher density, and no point is singular but the
antipode: neither the azimuth's seam nor the poles play any part.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.rules import equal_weights
from hrdf_ros.sphere._native import solve
from hrdf_ros.sphere.cells import Cloud, first_target
from hrdf_ros.sphere.distance import paper_length
from hrdf_ros.sphere.geometry import Array

# The variance of a point that is known exactly. It keeps every kernel invertible.
LEAST_VARIANCE = 1e-24


class Component(NamedTuple):
    """A Gaussian in a chart; or, after a noise set has moved it, a kernel for each noise point.

    Attributes:
        frame: (d, d) orthonormal rows: the mean, then the chart's d - 1 axes.
        covariance: Of the whole component, in the chart: that of the centres plus the kernel.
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
    """Return a shared identity matrix."""
    return np.eye(rank)


def frame_at(point: Array) -> Array:
    """Return the frame whose axes are east and north, or turns about the body's x, y and z."""
    frame = np.empty((len(point), len(point)))
    _native.frame_at(np.ascontiguousarray(point), frame)
    return frame


def gaussian(frame: Array, covariance: Array) -> Component:
    """Return the component with a single kernel."""
    covariance = covariance + LEAST_VARIANCE * identity(len(covariance))
    return Component(
        frame, covariance, np.zeros((1, len(covariance))), equal_weights(1), covariance
    )


def root(covariance: Array) -> Array:
    """Return the lower Cholesky factor, which rounding cannot make fail."""
    floor = 1e-13 * np.trace(covariance, axis1=-2, axis2=-1)[..., None, None]
    return np.linalg.cholesky(covariance + floor * identity(covariance.shape[-1]))


def embed(frame: Array, coordinates: Array) -> Array:
    """Return the unit vectors at chart coordinates."""
    points = np.empty((len(coordinates), len(frame)))
    _native.embed(frame, np.ascontiguousarray(coordinates), points)
    return points


def chart(frame: Array, points: Array, symmetric: bool) -> Array:
    """Return the chart coordinates of unit vectors; if symmetric, of the nearer of p and -p."""
    coordinates = np.empty((len(points), len(frame) - 1))
    _native.chart(frame, np.ascontiguousarray(points), symmetric, coordinates)
    return coordinates


def heaviest_frame(cloud: Cloud) -> Array:
    """Return a frame at the heaviest point, from which `fit` can start."""
    return frame_at(cloud.points[np.argmax(cloud.weights)])


def fit(cloud: Cloud, near: Array, symmetric: bool) -> tuple[Component, Array]:
    """Return the Gaussian with the cloud's moments, and the cloud in its chart.

    The new frame is ``near`` moved to the mean without a twist, and has the same sign.
    """
    count, dimension = cloud.points.shape
    frame, covariance = np.empty((dimension, dimension)), np.empty((dimension - 1, dimension - 1))
    coordinates = np.empty((count, dimension - 1))
    _native.fit(cloud, near, symmetric, frame, covariance, coordinates)
    return gaussian(frame, covariance), coordinates


def scattered(points: Array, offsets: Array, weights: Array) -> Cloud:
    """Move each point by each offset in the chart of `frame_at`; pair (i, k) is row i n + k."""
    moved = np.concatenate([embed(frame_at(point), offsets) for point in points])
    return Cloud(moved, np.tile(weights / len(points), len(points)))


def reduced(cloud: Cloud, size: int, symmetric: bool) -> Array:
    """Return ``size`` equally weighted points for a cloud, by HDMR without checks or a report."""
    component, _ = fit(cloud, heaviest_frame(cloud), symmetric)
    points, weights = cloud
    if symmetric:
        points = points * np.copysign(1.0, points @ component.frame[0])[:, None]
    target = first_target(Cloud(points, weights), size)
    # At the paper's own length a narrow cloud would look like a single point.
    width = math.sqrt(component.covariance.trace())
    length = min(paper_length(points.shape[1], size), max(4.0 * width, 1e-7))
    solve(points, weights, target, length, symmetric, 30, 1e-4, None, False, 0.0)
    return target
