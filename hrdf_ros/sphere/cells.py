"""A source cut into cells: coarse copies that are quicker to sum, and the solvers' start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere import _native
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array

# A stand-in's cells are this share as wide as ``size`` cells. That adds about 0.3% to the HCvMD.
_FINENESS = 0.28


class Cloud(NamedTuple):
    """Weighted points on the sphere or, as the centres of mass of cells, just inside it."""

    points: Array
    weights: Array


def stand_in(source: DiracMixture, size: int, symmetric: bool) -> Cloud:
    """Return a cloud, often much smaller, that pulls a target of this size as the source does.

    If symmetric, its points all face one way.
    """
    cloud = Cloud(source.points, source.weights)
    if symmetric:
        cloud = Cloud(source.points.copy(), source.weights)
        _native.align(*cloud)
    most = len(source) // 2
    if most <= _least_cells(size):
        return cloud
    copy = _cut(cloud, most, size, _FINENESS)
    return copy if len(copy.points) < most else cloud


def sketch(cloud: Cloud, size: int) -> Cloud:
    """Return a few cells for each target point, or the cloud itself if it is not much larger."""
    count = _least_cells(size)
    return _cut(cloud, count, size, 0.0) if len(cloud.points) > 2 * count else cloud


def first_target(cloud: Cloud, size: int) -> Array:
    """Return the mean directions of ``size`` cells of equal weight."""
    target = np.empty((size, cloud.points.shape[1]))
    _native.equal_cells(cloud.points, cloud.weights, target)
    return target


def _least_cells(size: int) -> int:
    return max(1024, 4 * size)


def _cut(cloud: Cloud, most: int, size: int, fineness: float) -> Cloud:
    centres, masses = np.empty((most, cloud.points.shape[1])), np.empty(most)
    used = _native.small_cells(*cloud, _least_cells(size), size, fineness, centres, masses)
    return Cloud(centres[:used], masses[:used])
