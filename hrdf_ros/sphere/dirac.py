"""A distribution made of weighted points on a sphere."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.sphere import checks
from hrdf_ros.sphere.geometry import Array


@dataclass(frozen=True, eq=False, init=False)
class DiracMixture:
    """Weighted points on the unit sphere in d >= 3 dimensions.

    Attributes:
        points: A read-only (count, d) array of unit rows. The given rows are copied and
            normalized; one whose length is more than 2% from 1 raises `InputError`.
        weights: A read-only (count,) array that sums to 1. The given weights may have any sum;
            without them, all are equal.
    """

    points: Array
    weights: Array

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None) -> None:
        object.__setattr__(self, "points", checks.unit_rows("points", points))
        object.__setattr__(self, "weights", checks.shares(weights, len(self.points)))

    @property
    def dimension(self) -> int:
        """The length d of a point: 3 for directions, 4 for quaternions."""
        return self.points.shape[1]

    def __len__(self) -> int:
        return len(self.points)


def as_mixture(name: str, mixture: DiracMixture | ArrayLike) -> DiracMixture:
    """Return the mixture itself, or one of the given points with equal weights."""
    if isinstance(mixture, DiracMixture):
        return mixture
    try:
        return DiracMixture(mixture)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def same_sphere(a: DiracMixture, b: DiracMixture) -> None:
    """Raise `InputError` unless the dimensions agree."""
    if a.dimension != b.dimension:
        raise InputError(f"the dimensions differ: {a.dimension} and {b.dimension}")
