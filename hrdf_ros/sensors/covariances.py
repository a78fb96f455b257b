"""Read a message's covariance as REP 103 and REP 145 define it, and as drivers use it."""

from __future__ import annotations

import math

from hrdf_ros.sensors.measurement import UnusableError
from hrdf_ros.sphere.tuples import Floats, dot, rotate

Rows = tuple[Floats, ...]

# The variance of an angle that may be anything. Drivers say so with 1e3, 1e6 or infinity.
UNMEASURED = math.pi**2 / 3.0
HUGE = 1e12  # stands in for more, and is safe to multiply


def is_given(values: Floats, size: int) -> bool:
    """Tell whether a flat covariance says anything. An ill-formed one is an `UnusableError`."""
    if not any(values) or (size == 3 and values[0] == -1.0):
        return False
    if len(values) != size * size:
        raise bad_covariance(values)
    for index, value in enumerate(values):
        if not math.isfinite(value) and (index % (size + 1) or value != math.inf):
            raise UnusableError("not_finite", f"the covariance is {tuple(values)}")
    return True


def checked_rows(values: Floats, unknown: Floats, most: float) -> Rows:
    """Return a flat 3 x 3 covariance by rows, or raise an `UnusableError`.

    A variance of zero is not known, and becomes that of `unknown`. One of `most` or more becomes
    `most`. Neither keeps its correlations.
    """
    kept = [0.0 != variance < most for variance in values[::4]]
    xx, xy, xz, yx, yy, yz, zx, zy, zz = (
        min(values[4 * i] or unknown[i], most) if i == j else values[3 * i + j] * kept[i] * kept[j]
        for i in range(3)
        for j in range(3)
    )
    minor = xx * yy - xy * xy
    determinant = zz * minor - xx * yz * yz + 2.0 * xy * yz * xz - yy * xz * xz
    skew = abs(xy - yx) + abs(xz - zx) + abs(yz - zy)
    if not (xx > 0.0 and minor > 0.0 and determinant > 0.0 and skew <= 1e-4 * (xx + yy + zz)):
        raise bad_covariance(values)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


def rotated(rotation: Floats, rows: Rows) -> Rows:
    """Return R C R^T."""
    for _ in range(2):
        rows = tuple(zip(*[rotate(rotation, row) for row in rows], strict=True))
    return rows


def projected(rows: Rows, first: Floats, second: Floats) -> Rows:
    """Return the covariance of two values, each given by its gradient."""
    along, across = (tuple([dot(row, each) for row in rows]) for each in (first, second))
    mixed = dot(second, along)
    return (dot(first, along), mixed), (mixed, dot(second, across))


def bad_covariance(values: Floats) -> UnusableError:
    """Make the error for a covariance that no distribution has."""
    text = f"the covariance {tuple(values)} is not symmetric and positive definite"
    return UnusableError("bad_covariance", text)
