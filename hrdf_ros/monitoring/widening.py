"""Add a doubt to what a belief says of its own uncertainty."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.monitoring.faults import Inflation
from hrdf_ros.sphere.tuples import multiply

# The square of a normal error's 95% radius over its variance per axis, in one to three dimensions.
GATES = 3.84, 5.99, 7.81
_EYES = {dimension: np.eye(dimension) for dimension in (3, 4)}


def widened(belief: Belief, doubt: Inflation) -> Belief:
    """For the output alone: the same point, with a radius and covariance that cover the doubt."""
    point, arc = belief.point, belief.estimate.radius
    # A quaternion moves by half the angle of its rotation.
    scale = 0.5 if len(point) == 4 else 1.0
    widest = scale * math.pi
    around = min(arc + scale * doubt.angle, widest)
    whole = min(arc + scale * math.hypot(*doubt), widest)
    vector = np.array(point)
    covariance = _EYES[len(point)] - vector[:, None] * vector
    covariance *= max(around**2 - arc**2, 0.0) / GATES[len(point) - 2]
    if doubt.heading:
        tangent = np.array(multiply((0.0, 0.0, 1.0, 0.0), point))
        covariance += (whole**2 - around**2) / GATES[0] * tangent[:, None] * tangent
    return belief.doubted(covariance, max(whole, arc))
