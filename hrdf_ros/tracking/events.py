"""What goes into the tracker and what comes out. Stamps are integer nanoseconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hrdf_ros.filtering.hrdf import Hrdf
    from hrdf_ros.sphere.dirac import DiracMixture

SECOND = 1_000_000_000
LAST_STAMP = 2**31 * SECOND - 1  # that a ROS message can hold

DROP_REASONS = {
    "not_finite": "a value is NaN or infinite",
    "zero_length": "a vector or quaternion has no length, and so no direction",
    "out_of_range": "an angle, rate or acceleration is impossible, or a quaternion is not unit",
    "bad_covariance": "the covariance is not symmetric and positive definite",
    "wrong_type": "the message lacks the values that the sensor's `type` reads",
    "wrong_frame": "`frame_id` is not the sensor's frame",
    "no_transform": "tf has not yet given the sensor's mounting",
    "late": "the stamp is more than `time.max_lag` behind the newest",
    "duplicate": "the message repeats an earlier one, out of order",
    "wild_stamp": "the stamp jumped, and the messages after it did not follow",
    "overload": "the input outran the filter",
    "filter_error": "the filter could not use the measurement",
}


class Measurement(NamedTuple):
    """One message's values, raw: in the sensor's own units, conventions and frame.

    Attributes:
        sensor: The sensor's name in the settings.
        stamp: When it was measured. Zero means unknown, if there is an `arrival`.
        frame_id: The message's frame. Empty passes for any frame.
        angles: Azimuth and elevation. An elevation of None means azimuth alone.
        vector: A direction, point, magnetic field or acceleration (m/s^2).
        angular_velocity: A gyro's reading in rad/s.
        quaternion: x, y, z, w.
        covariance: Row-major: 2x2 for angles, 3x3 for a rotation about the sensor's
            axes. None or all zeros mean that none is given, as does a leading -1 in a 3x3.
        arrival: When the message came, on the receiver's clock.
    """

    sensor: str
    stamp: int
    frame_id: str = ""
    angles: tuple[float, float | None] | None = None
    vector: tuple[float, ...] | None = None
    angular_velocity: tuple[float, ...] | None = None
    quaternion: tuple[float, ...] | None = None
    covariance: tuple[float, ...] | None = None
    arrival: int | None = None


class UnusableError(Exception):
    """A measurement has to be dropped, for one of the `DROP_REASONS`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Notice(NamedTuple):
    """A warning for the log. Notices with the same `key` are of one kind, and may be throttled."""

    key: str
    text: str


@dataclass
class SensorCounts:
    """What became of one sensor's messages. Those neither fused nor dropped are still held.

    Attributes:
        received: All its messages.
        fused: Those that went into the filter.
        reordered: Of the fused, those that came late and were put in their place.
        unstamped: Those with a zero stamp, timed by their arrival.
        surprising: Of the fused, those far from where the filter expected them.
        dropped: How many were left out, by reason.
    """

    received: int = 0
    fused: int = 0
    reordered: int = 0
    unstamped: int = 0
    surprising: int = 0
    dropped: dict[str, int] = field(default_factory=dict)


class StampedEstimate(NamedTuple):
    """The filter's belief at one time. Whatever is derived from it is worked out when read.

    Attributes:
        stamp: The time that it holds for.
        frame_id: The frame of `point`; for an orientation, the world's.
        body_frame_id: The frame that the sensors are mounted in.
        state: "direction", "axis" or "orientation".
        point: The strongest mode: a unit vector, or a quaternion x, y, z, w.
        predicted: Whether the belief was carried on from an earlier measurement.
        belief: The filter at that time, for `.cloud()`. Copy it before stepping it.
        log_evidence: The log of the density that the filter had predicted for the measurement
            which this estimate answers; None if there was no update.
    """

    stamp: int
    frame_id: str
    body_frame_id: str
    state: str
    point: tuple[float, ...]
    predicted: bool
    belief: Hrdf
    log_evidence: float | None = None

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
        return math.atan2(z, math.hypot(x, y))

    @property
    def covariance(self) -> tuple[float, ...]:
        """The strongest mode's covariance in rad^2, flat and row-major.

        2x2 along east and north, in true angle; for an orientation, 3x3 about the world's axes.
        """
        rows = self.belief.estimate.covariance.tolist()
        if len(rows) == 3:
            return _east_north_covariance(self.point, rows)
        return rotation_covariance(self.point, rows)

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


def _east_north_covariance(point: tuple[float, ...], rows: list[list[float]]) -> tuple[float, ...]:
    x, y, z = point
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = rows
    level = math.hypot(x, y)
    cos, sin = (x / level, y / level) if level else (1.0, 0.0)
    # With outward = (cos, sin, 0): east = (-sin, cos, 0), and north = level * up - z * outward.
    east = sin * sin * xx - 2.0 * sin * cos * xy + cos * cos * yy
    outward = cos * cos * xx + 2.0 * sin * cos * xy + sin * sin * yy
    east_outward = sin * cos * (yy - xx) + (cos * cos - sin * sin) * xy
    cross = level * (cos * yz - sin * xz) - z * east_outward
    north = level * level * zz - 2.0 * level * z * (cos * xz + sin * yz) + z * z * outward
    return east, cross, cross, north


def rotation_covariance(point: tuple[float, ...], rows: list[list[float]]) -> tuple[float, ...]:
    """A quaternion's 4x4 covariance as that of a turn about the world's axes, flat."""
    x, y, z, w = point
    # A small turn r about the world's axes moves q by (r / 2) * q; these are i*q, j*q and k*q.
    axes = ((w, -z, y, -x), (z, w, -x, -y), (-y, x, w, -z))
    images = [[a * p + b * q + c * r + d * s for p, q, r, s in rows] for a, b, c, d in axes]
    return tuple(
        4.0 * (a * p + b * q + c * r + d * s) for a, b, c, d in axes for p, q, r, s in images
    )
