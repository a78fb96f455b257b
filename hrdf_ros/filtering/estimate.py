"""The filter's answer: one point, and how far to trust it."""

from __future__ import annotations

import struct

import numpy as np

from hrdf_ros.filtering.layout import POINT, RADIUS, RATE
from hrdf_ros.sphere.geometry import Array

_THREE = struct.Struct("3d").unpack_from


class Estimate:
    """The mean of the posterior's strongest mode, with its uncertainty. Read-only.

    Args:
        data: A belief's bytes, of which summary.h has filled the header.
        dimension: The length of a state.
    """

    __slots__ = ("_data", "_dimension")

    def __init__(self, data: bytes, dimension: int) -> None:
        self._data, self._dimension = data, dimension

    @property
    def point(self) -> Array:
        """The unit vector. Where p and -p are the same state, its sign is continuous."""
        return np.frombuffer(self._data, float, self._dimension, POINT).copy()

    @property
    def covariance(self) -> Array:
        """The (d, d) covariance of the unit vector within the mode; `point` is its null space."""
        d = self._dimension
        return np.frombuffer(self._data, float, d * d, POINT + 8 * d).reshape(d, d).copy()

    @property
    def angular_velocity(self) -> Array:
        """In rad/s about the axes that `point` is given in; zero unless the motion has a rate.

        A direction's is the least that moves it so: `point` crossed with its velocity.
        """
        return np.array(_THREE(self._data, RATE))

    @property
    def probability(self) -> float:
        """The probability of the mode."""
        return _THREE(self._data, RADIUS)[1]

    @property
    def modes(self) -> int:
        """How many modes hold 1% of the probability or more."""
        return int(_THREE(self._data, RADIUS)[2])

    @property
    def radius(self) -> float:
        """The arc about `point` that holds 95% of the whole posterior, in radians.

        For quaternions, the angle of rotation is twice the arc.
        """
        return _THREE(self._data, RADIUS)[0]

    def __repr__(self) -> str:
        return (
            f"Estimate(point={self.point.round(6).tolist()}, radius={self.radius:.3g}, "
            f"probability={self.probability:.3g}, modes={self.modes})"
        )
