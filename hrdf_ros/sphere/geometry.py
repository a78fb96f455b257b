"""Unit vectors: arcs, tangent planes and angles.

Vectors lie along the last axis, and the other axes broadcast. Nothing here checks its input.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

# The entries of a NumPy temporary that stays in the cache.
CACHED_BLOCK = 2**15
# The terms in one compiled call: few enough for Ctrl-C to be seen at once.
COMPILED_BLOCK = 2**25


def as_array(values: ArrayLike) -> Array:
    """Return the values as float64, without a copy where none is needed."""
    return np.asarray(values, dtype=np.float64)


def dot(a: Array, b: Array) -> Array:
    """Return inner products, with a last axis of length 1 so that they can scale vectors."""
    return (a * b).sum(axis=-1, keepdims=True)


def norm(vectors: Array) -> Array:
    """Return lengths, with a last axis of length 1 so that they can scale vectors."""
    return np.sqrt(dot(vectors, vectors))


def normalize(vectors: ArrayLike) -> Array:
    """Scale nonzero vectors to unit length."""
    vectors = as_array(vectors)
    return vectors / norm(vectors)


def distance(a: ArrayLike, b: ArrayLike, symmetric: bool = False) -> Array:
    """Return the arc between unit vectors, in radians; if symmetric, to the nearer of b and -b."""
    a, b = as_array(a), as_array(b)
    # acos(a.b) would lose half the digits near 0 and pi.
    apart, together = norm(a - b)[..., 0], norm(a + b)[..., 0]
    if symmetric:
        apart, together = np.minimum(apart, together), np.maximum(apart, together)
    return 2.0 * np.arctan2(apart, together)


def exp_map(base: ArrayLike, tangent: ArrayLike) -> Array:
    """Walk from ``base`` along a great circle, as ``tangent`` gives the heading and the arc."""
    tangent = as_array(tangent)
    arc = norm(tangent)
    return normalize(np.cos(arc) * as_array(base) + np.sinc(arc / np.pi) * tangent)


def log_map(base: ArrayLike, points: ArrayLike) -> Array:
    """Return the tangent vectors at ``base`` that `exp_map` takes to ``points``."""
    base, points = as_array(base), as_array(points)
    along = dot(points, base)
    # Projecting the shorter of p - b and p + b keeps the digits of a small tangent part.
    offset = points - np.copysign(1.0, along) * base
    across = offset - dot(offset, base) * base
    sine = norm(across)
    heading = across / np.where(sine > 0.0, sine, 1.0)
    opposite = (sine < 1e-15) & (along < 0.0)
    if opposite.any():  # Every heading leads to the opposite point.
        heading = np.where(opposite, tangent_basis(base)[..., 0, :], heading)
    return np.arctan2(sine, along) * heading


def tangent_basis(base: ArrayLike) -> Array:
    """Return orthonormal rows, (..., d - 1, d), that span the tangent plane at ``base``."""
    base = as_array(base)
    # The reflection that swaps the base with the first axis takes the other axes to its plane.
    normal = base.copy()
    normal[..., 0] += np.copysign(1.0, base[..., 0])
    scaled = normal[..., 1:] / np.abs(normal[..., :1])
    return np.eye(base.shape[-1])[1:] - scaled[..., :, None] * normal[..., None, :]


def from_angles(azimuth: ArrayLike, elevation: ArrayLike) -> Array:
    """Return directions from azimuth (counter-clockwise from x) and elevation (upwards)."""
    azimuth, elevation = np.broadcast_arrays(as_array(azimuth), as_array(elevation))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def to_angles(points: ArrayLike) -> tuple[Array, Array]:
    """Return the azimuth in [-pi, pi] and the elevation in [-pi/2, pi/2] of any vectors."""
    points = as_array(points)
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def local_frame(direction: ArrayLike) -> Array:
    """Return a matrix whose rows are the direction, east and north; at a pole, east is y."""
    direction = as_array(direction)
    x, y, z = direction[..., 0], direction[..., 1], direction[..., 2]
    level = np.hypot(x, y)
    pole = level == 0.0
    cosine, sine = (x + pole) / (level + pole), y / (level + pole)
    entries = [x, y, z, -sine, cosine, np.zeros_like(x), -z * cosine, -z * sine, level]
    return np.stack(entries, axis=-1).reshape(*direction.shape, 3)


def squared_chords(a: Array, b: Array) -> Array:
    """Return |a_i - b_j|^2 for two (count, dimension) arrays, as a (len(a), len(b)) array."""
    # 2 - 2 a.b is quicker, but cancels in a narrow cloud.
    total = np.zeros((len(a), len(b)))
    for first, second in zip(a.T, np.ascontiguousarray(b.T), strict=True):
        difference = first[:, None] - second
        difference *= difference
        total += difference
    return total


def row_blocks(rows: int, columns: int, entries: int = CACHED_BLOCK) -> list[slice]:
    """Return slices that cut a rows x columns table into blocks of about so many entries."""
    step = max(1, entries // columns // 8) * 8  # Whole vectors of the widest kind.
    return [slice(start, start + step) for start in range(0, rows, step)]
