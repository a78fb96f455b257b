"""The direction of a target from the body's origin, when a sensor sees it from elsewhere."""

from __future__ import annotations

import numpy as np

from hrdf_ros.sphere.geometry import Array, dot

_FARTHEST = 0.95  # of the target's distance; from beyond it, a ray could miss the target's sphere


def from_origin(rays: Array, positions: Array) -> Array:
    """Return where unit rays meet the unit sphere, from positions given in target distances."""
    positions = positions / np.sqrt(np.maximum(dot(positions, positions) / _FARTHEST**2, 1.0))
    along = dot(rays, positions)
    return positions + rays * (np.sqrt(along**2 + 1.0 - dot(positions, positions)) - along)
