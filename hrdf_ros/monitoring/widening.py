"""Add an inflation to what a belief says of its own uncertainty."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import Records, header_type
from hrdf_ros.monitoring.faults import Inflation
from hrdf_ros.sphere.geometry import Array

# The square of a normal error's 95% radius over its variance per axis, in one to three dimensions.
GATES = 3.84, 5.99, 7.81
_EYES = {dimension: np.eye(dimension) for dimension in (3, 4)}
# A quaternion's tangent for a turn about the world's vertical has these of its values and signs.
_TURNED, _SIGNS = [1, 0, 3, 2], np.array([-1.0, 1.0, 1.0, -1.0])


def widened(belief: Belief, inflation: Inflation) -> Belief:
    """Return a belief for the output: the same point, with the inflation in its uncertainty."""
    header = np.frombuffer(belief.data, header_type(belief.space.dimension), 1)
    radii, covariances = _additions(header, inflation)
    return belief.inflated(covariances[0], float(radii[0]))


def widen(headers: Records, inflation: Inflation) -> None:
    """Do the same to the headers of many beliefs, in place."""
    headers["radius"], covariances = _additions(headers, inflation)
    headers["covariance"] += covariances


def _additions(headers: Records, inflation: Inflation) -> tuple[Array, Array]:
    """Return the new radii, and what is added to the covariances."""
    points, arcs = headers["point"], headers["radius"]
    dimension = points.shape[1]
    scale = 0.5 if dimension == 4 else 1.0  # A quaternion moves by half the angle of its rotation.
    around = np.minimum(arcs + scale * inflation.angle, scale * math.pi)
    whole = np.minimum(arcs + scale * math.hypot(*inflation), scale * math.pi)
    variances = np.maximum(around * around - arcs * arcs, 0.0) / GATES[dimension - 2]
    covariances = variances[:, None, None] * (
        _EYES[dimension] - points[:, :, None] * points[:, None]
    )
    if inflation.heading:
        tangents, variances = points[:, _TURNED] * _SIGNS, (whole**2 - around**2) / GATES[0]
        covariances += variances[:, None, None] * tangents[:, :, None] * tangents[:, None]
    return np.maximum(whole, arcs), covariances
