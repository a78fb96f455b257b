"""Vectors and quaternions (x, y, z, w) as plain tuples.

For one value at a time these are some ten times as fast as NumPy, which is what keeps the
tracker's cost per message below that of receiving the message.
"""

from __future__ import annotations

import math

Floats = tuple[float, ...]
Matrix = tuple[Floats, Floats, Floats]

ZERO: Floats = (0.0, 0.0, 0.0)
UP: Floats = (0.0, 0.0, 1.0)
IDENTITY: Floats = (0.0, 0.0, 0.0, 1.0)


def unit(values: Floats) -> Floats:
    """Return the same direction, of length one."""
    largest = max(map(abs, values))  # scaling first keeps 1e308 and 1e-320 exact
    scaled = [value / largest for value in values]
    square = 0.0
    for value in scaled:  # in the order of `columns.unit`, which `sum` and `hypot` do not keep
        square += value * value
    length = math.sqrt(square)
    return tuple([value / length for value in scaled])


def dot(a: Floats, b: Floats) -> float:
    """Return the dot product of two vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Floats, b: Floats) -> Floats:
    """Return the cross product of two vectors."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def multiply(p: Floats, q: Floats) -> Floats:
    """Return the rotation q, then p."""
    x, y, z, w = p
    a, b, c, d = q
    return (
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    )


def conjugate(q: Floats) -> Floats:
    """Return the opposite rotation."""
    return -q[0], -q[1], -q[2], q[3]


def rotate(q: Floats, vector: Floats) -> Floats:
    """Return a vector turned by a unit quaternion."""
    x, y, z, w = q
    a, b, c = vector
    i, j, k = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i


def turned(q: Floats, rate: Floats, seconds: float) -> Floats:
    """Return an orientation after turning at a steady rate about its own axes."""
    x, y, z = rate
    speed = math.hypot(x, y, z)
    half = 0.5 * speed * seconds
    if not half:
        return q
    scale = math.sin(half) / speed
    return multiply(q, (x * scale, y * scale, z * scale, math.cos(half)))


def to_matrix(q: Floats) -> Matrix:
    """Return a unit quaternion's rotation matrix, by rows."""
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


def perpendicular(vector: Floats) -> Floats:
    """Return the x axis, or failing that y, made perpendicular to a unit vector."""
    axis = (1.0, 0.0, 0.0) if abs(vector[0]) < 0.9999 else (0.0, 1.0, 0.0)
    return unit(cross(cross(vector, axis), vector))


def aligning(seen: Floats, reference: Floats) -> Floats:
    """Return the orientation with heading zero under which the body sees `reference` as `seen`.

    Heading zero puts the body's x axis in the plane of `reference` and the world's x axis.
    """
    w = 1.0 + dot(seen, reference)
    tilt = unit((*cross(seen, reference), w)) if w > 1e-12 else (*perpendicular(seen), 0.0)
    forward, wanted = rotate(tilt, perpendicular(seen)), perpendicular(reference)
    heading = math.atan2(dot(cross(forward, wanted), reference), dot(forward, wanted))
    return multiply(turned(IDENTITY, reference, heading), tilt)


def rotation_covariance(point: Floats, rows: list[list[float]]) -> Floats:
    """Return a quaternion's 4x4 covariance as that of a turn about the world's axes, flat."""
    x, y, z, w = point
    # A small turn r about the world's axes moves q by (r / 2) * q; these are i*q, j*q and k*q.
    axes = ((w, -z, y, -x), (z, w, -x, -y), (-y, x, w, -z))
    images = [[a * p + b * q + c * r + d * s for p, q, r, s in rows] for a, b, c, d in axes]
    return tuple(
        4.0 * (a * p + b * q + c * r + d * s) for a, b, c, d in axes for p, q, r, s in images
    )
