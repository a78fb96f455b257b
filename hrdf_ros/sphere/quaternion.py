"""Unit quaternions as x, y, z, w along the last axis; the other axes broadcast.

SciPy's Rotation does the same, but takes longer to import than the node may take to start.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.sphere.geometry import Array, as_array, norm


def _parts(values: ArrayLike) -> list[Array]:
    values = as_array(values)
    return [values[..., axis] for axis in range(values.shape[-1])]


def multiply(a: ArrayLike, b: ArrayLike) -> Array:
    """Return the Hamilton product: the rotation b, then the rotation a."""
    ax, ay, az, aw = _parts(a)
    bx, by, bz, bw = _parts(b)
    return np.stack(
        [
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        ],
        axis=-1,
    )


def conjugate(q: ArrayLike) -> Array:
    """Return the inverse rotation."""
    return as_array(q) * np.array([-1.0, -1.0, -1.0, 1.0])


def rotate(q: ArrayLike, vectors: ArrayLike) -> Array:
    """Take vectors from the body's frame to the world's."""
    x, y, z, w = _parts(q)
    vx, vy, vz = _parts(vectors)
    # v + w t + u x t, where t = 2 u x v and u = (x, y, z)
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return np.stack(
        [
            vx + w * tx + y * tz - z * ty,
            vy + w * ty + z * tx - x * tz,
            vz + w * tz + x * ty - y * tx,
        ],
        axis=-1,
    )


def from_rotation_vector(vectors: ArrayLike) -> Array:
    """Return the rotation about each vector by its length in radians."""
    half = 0.5 * as_array(vectors)
    arc = norm(half)
    return np.concatenate([np.sinc(arc / np.pi) * half, np.cos(arc)], axis=-1)


def to_rotation_vector(q: ArrayLike) -> Array:
    """Return the axis times the angle, at most pi: q and -q give the same vector."""
    q = as_array(q)
    axis, cosine = q[..., :3], q[..., 3:]
    sine = norm(axis)
    angle = np.copysign(2.0 * np.arctan2(sine, np.abs(cosine)), cosine)
    return axis * (angle / np.where(sine > 0.0, sine, 1.0))


def to_matrix(q: ArrayLike) -> Array:
    """Return the rotation matrices, (..., 3, 3), that take the body's frame to the world's."""
    x, y, z, w = _parts(q)
    rows = [
        [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
    ]
    entries = np.stack([entry for row in rows for entry in row], axis=-1)
    return 2.0 * entries.reshape(*x.shape, 3, 3)
