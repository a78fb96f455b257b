"""Handle an orientation of which only the heading or only the tilt is measured."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.sensors.covariances import UNMEASURED, Rows
from hrdf_ros.sphere.tuples import (
    IDENTITY,
    Floats,
    aligning,
    cross,
    dot,
    perpendicular,
    rotate,
    turned,
)

_NEARLY = 0.99 * UNMEASURED  # A rotation rounds the variances.


class Partial(NamedTuple):
    """This quaternion measures only the turn about one axis, or all but that.

    Attributes:
        up: That axis, in the body's frame.
        is_heading: Whether it is the turn about `up` that is measured.
        stddev: The noise of what is measured.
    """

    value: Floats
    up: Floats
    is_heading: bool
    stddev: float

    @property
    def open_axes(self) -> tuple[Floats, ...]:
        """The world's axes about which it says nothing."""
        up = self._vertical()
        first = perpendicular(up)
        return (first, cross(up, first)) if self.is_heading else (up,)

    def likelihood(self, outliers: float) -> Likelihood:
        """Return the likelihood of the measured part alone, for a belief that knows the rest."""
        if not self.is_heading:  # The body sees the vertical, as an accelerometer does.
            return Likelihood.direction(
                self.up, self.stddev, outlier_probability=outliers, reference=self._vertical()
            )
        # The heading is that of the body's x axis, so the world's left of that is abeam at any
        # tilt. The message's own tilt plays no part.
        axes = self._axes()
        return Likelihood.angles(
            0.5 * math.pi,
            None,
            (self.stddev,),
            np.transpose(axes),
            outlier_probability=outliers,
            reference=rotate(self.completed(), axes[1]),
        )

    def completed(self) -> Floats:
        """Return the quaternion with zero for what is not measured: level, or at heading zero."""
        up = self._vertical()
        if not self.is_heading:
            return aligning(self.up, up)
        forward, left, _ = self._axes()
        ahead = rotate(self.value, forward)
        return turned(IDENTITY, up, math.atan2(dot(ahead, left), dot(ahead, forward)))

    def _vertical(self) -> Floats:
        return rotate(self.value, self.up)

    def _axes(self) -> tuple[Floats, Floats, Floats]:
        up = self._vertical()
        forward = perpendicular(up)
        return forward, cross(up, forward), up


def as_partial(value: Floats, covariance: Rows) -> Partial | None:
    """Return what a quaternion measures by its covariance, or None if that is every axis."""
    if covariance[0][0] + covariance[1][1] + covariance[2][2] < _NEARLY:
        return None
    variances, axes = np.linalg.eigh(covariance)
    best, middle, worst = variances.tolist()
    if worst < _NEARLY:
        return None
    is_heading = middle >= _NEARLY
    up = tuple(axes[:, 0 if is_heading else 2].tolist())
    if max(rotate(value, up), key=abs) < 0.0:  # An eigenvector's sign is arbitrary.
        up = -up[0], -up[1], -up[2]
    return Partial(value, up, is_heading, math.sqrt(best if is_heading else middle))
