"""What comes out of the tracker."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hrdf_ros.filtering.layout import Records, header_type
from hrdf_ros.sensors.columns import Columns, Mask, stacked
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import rotation_covariance

if TYPE_CHECKING:
    from hrdf_ros.filtering.belief import Belief
    from hrdf_ros.sphere.dirac import DiracMixture


class StampedEstimate(NamedTuple):
    """The filter's belief at one time. Whatever is derived from it is worked out when read.

    Attributes:
        stamp: The time that it holds for.
        frame_id: The frame of `point`; for an orientation, the world's.
        body_frame_id: The frame that the sensors are mounted in.
        state: "direction", "axis" or "orientation".
        point: The strongest mode: a unit vector, or a quaternion x, y, z, w.
        predicted: Whether the belief was carried on from an earlier measurement.
        belief: The filter's belief at that time.
        log_evidence: The log of the density that the filter had predicted for the measurement
            which this estimate answers; None if there was no update.
        measured: The measurement of the whole state at this stamp, of any length, if there is one.
    """

    stamp: int
    frame_id: str
    body_frame_id: str
    state: str
    point: tuple[float, ...]
    predicted: bool
    belief: Belief
    log_evidence: float | None = None
    measured: tuple[float, ...] | None = None

    @property
    def direction(self) -> tuple[float, ...]:
        """The unit vector; for an orientation, where the body's x axis points."""
        if len(self.point) == 3:
            return self.point
        x, y, z, w = self.point
        return 1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + z * w), 2.0 * (x * z - y * w)

    @property
    def azimuth(self) -> float:
        """Of `direction`, counter-clockwise from x."""
        x, y, _ = self.direction
        return math.atan2(y, x)

    @property
    def elevation(self) -> float:
        """Of `direction`, up from the xy plane."""
        x, y, z = self.direction
        return math.atan2(z, math.sqrt(x * x + y * y))

    @property
    def covariance(self) -> tuple[float, ...]:
        """The strongest mode's covariance in rad^2, flat and row-major.

        2x2 along east and north, in true angle; for an orientation, 3x3 about the world's axes.
        """
        rows = self.belief.estimate.covariance.tolist()
        if len(rows) == 4:
            return rotation_covariance(self.point, rows)
        x, y, z = self.point
        level = math.sqrt(x * x + y * y)
        cos, sin = (x / level, y / level) if level else (1.0, 0.0)
        return east_north_covariance(cos, sin, level, z, rows)

    @property
    def angular_velocity(self) -> tuple[float, ...]:
        """In rad/s about the axes of `frame_id`; zero unless the motion has a rate or a gyro."""
        return tuple(self.belief.estimate.angular_velocity.tolist())

    @property
    def radius(self) -> float:
        """The angle from `point`, or of rotation, that holds 95% of the whole posterior."""
        arc = float(self.belief.estimate.radius)
        return min(2.0 * arc, math.pi) if len(self.point) == 4 else arc

    @property
    def probability(self) -> float:
        """The strongest mode's share of the posterior."""
        return float(self.belief.estimate.probability)

    @property
    def modes(self) -> int:
        """How many modes the posterior has."""
        return int(self.belief.estimate.modes)

    @property
    def samples(self) -> DiracMixture:
        """The posterior's `posterior_size` points."""
        return self.belief.posterior


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Columns):
    """Consecutive estimates as columns, with NaN where a `StampedEstimate` has None.

    Attributes:
        headers: All that is kept of each belief, as `layout.header_type` describes it.
    """

    points: Array
    predicted: Mask
    log_evidence: Array
    headers: Records
    measured: Array

    @classmethod
    def of(cls, estimates: Sequence[StampedEstimate], dimension: int) -> Estimates:
        """Gather estimates of a state with so many coordinates."""
        header = header_type(dimension)
        return cls(
            np.array([each.stamp for each in estimates], np.int64),
            stacked([each.point for each in estimates], dimension),
            np.array([each.predicted for each in estimates], bool),
            np.array([each.log_evidence for each in estimates], np.float64),
            np.frombuffer(b"".join([e.belief.data[: header.itemsize] for e in estimates]), header),
            stacked([each.measured for each in estimates], dimension),
        )


def east_north_covariance(cos: Any, sin: Any, level: Any, z: Any, rows: Any) -> tuple[Any, ...]:
    """Project the 3x3 covariance at (level cos, level sin, z) to a flat 2x2. It takes columns."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = rows
    # With outward = (cos, sin, 0): east = (-sin, cos, 0), and north = level * up - z * outward.
    east = sin * sin * xx - 2.0 * sin * cos * xy + cos * cos * yy
    outward = cos * cos * xx + 2.0 * sin * cos * xy + sin * sin * yy
    east_outward = sin * cos * (yy - xx) + (cos * cos - sin * sin) * xy
    cross = level * (cos * yz - sin * xz) - z * east_outward
    north = level * level * zz - 2.0 * level * z * (cos * xz + sin * yz) + z * z * outward
    return east, cross, cross, north
