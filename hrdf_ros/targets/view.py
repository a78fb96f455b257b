"""Where a sensor can detect a target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.sensors.camera import OPTICAL
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.geometry import from_angles
from hrdf_ros.sphere.tuples import Floats, conjugate, dot, multiply, rotate

_LEAST_SHARE = 1e-3  # of the sphere
_MOST_COUNT = 1000.0  # detections, whose spread is followed
_EVERYWHERE = -math.inf, math.inf, -math.inf, math.inf


class Coverage(NamedTuple):
    """Where a sensor's detections have fallen, in its frame.

    Attributes:
        samples: How many were independent of those before. It begins with a prior's weight.
        cos, sin, z, zz: Their means of the azimuth's cosine and sine, of z and of its square.
        bounds: The least and the greatest azimuth of all detections, and then elevation.
    """

    samples: float = 0.2
    cos: float = 0.0
    sin: float = 0.0
    z: float = 0.0
    zz: float = 1.0 / 3.0
    bounds: Floats = math.inf, -math.inf, math.inf, -math.inf

    def share(self, is_flat: bool) -> float:
        """Return the share of the sphere, or of the circle, in an even patch of this spread."""
        # Chance adds (1 - r^2) / (n - 1) to the square of a mean's length r.
        square = self.cos**2 + self.sin**2
        square -= 2.0 * (1.0 - square) / max(self.samples - 1.0, 1.0)
        width = min(math.sqrt(-12.0 * math.log(max(square, 1e-9))) / math.tau, 1.0)
        height = 1.0 if is_flat else min(math.sqrt(3.0 * max(self.zz - self.z**2, 0.0)), 1.0)
        return max(width * height, _LEAST_SHARE)

    def taught(self, directions: Sequence[Floats], weights: Sequence[float]) -> Coverage:
        """Return it after more detections, each with its probability of being independent."""
        samples, cos, sin, mean, square, (right, left, bottom, top) = self
        for (x, y, z), weight in zip(directions, weights, strict=True):
            azimuth, elevation = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
            if not (right <= azimuth <= left and bottom <= elevation <= top):
                right, left = min(right, azimuth), max(left, azimuth)
                bottom, top = min(bottom, elevation), max(top, elevation)
            if weight > 0.01:
                samples += weight
                gain = weight / samples
                cos += gain * (math.cos(azimuth) - cos)
                sin += gain * (math.sin(azimuth) - sin)
                mean += gain * (z - mean)
                square += gain * (z * z - square)
        bounds = right, left, bottom, top
        return Coverage(min(samples, _MOST_COUNT), cos, sin, mean, square, bounds)

    def chance(self, direction: Floats) -> float:
        """Return the probability that the view reaches a direction.

        After n samples of an even distribution that span r, it reaches e further with the
        probability (r / (r + e))^(n - 1).
        """
        x, y, z = direction
        angles, chance = (math.atan2(y, x), math.atan2(z, math.hypot(x, y))), 1.0
        for angle, low, high in zip(angles, self.bounds[::2], self.bounds[1::2], strict=True):
            if low < high and (beyond := max(low - angle, angle - high)) > 0.0:
                chance *= (1.0 + beyond / (high - low)) ** min(2.0 - self.samples, 0.0)
        return chance


class View:
    """One sensor's field of view and its ignored cones.

    Attributes:
        is_flat: Whether the sensor measures the azimuth alone.
        has_cones: Whether it ignores some directions.
    """

    def __init__(self, sensor: Sensor) -> None:
        settings = sensor.settings
        self._mounting = sensor.mounting
        self._is_optical = settings.optical and not settings.fields.pixel  # whose rays are along x
        self.is_flat = settings.azimuth_only
        self._edges: Floats | None = None
        if settings.field_of_view:
            width, height = settings.field_of_view
            # An edge that closes on itself is none.
            side = 0.5 * width if width < 6.28 else math.inf
            top = 0.5 * height if height < 3.14 and not self.is_flat else math.inf
            self._edges = -side, side, -top, top
        cones = settings.ignored_cones
        self._cones = [
            (tuple(from_angles(azimuth, 0.0 if self.is_flat else elevation).tolist()), radius)
            for azimuth, elevation, radius in zip(cones[::3], cones[1::3], cones[2::3], strict=True)
        ]
        self.has_cones = bool(cones)
        self._open_share = math.prod(  # as if each cone lay anywhere
            1.0 - (radius / math.pi if self.is_flat else math.sin(0.5 * radius) ** 2)
            for radius in cones[2::3]
        )

    def edges(self, scan: Observation) -> Floats | None:
        """Return the view as `Measurement.view`, from the settings or else from the camera."""
        return self._edges or scan.view

    def share(self, edges: Floats | None) -> float:
        """Return the share of the sphere that it sees, or of the circle if it is flat."""
        if not edges:
            return max(self._open_share, _LEAST_SHARE)
        low, high = (math.sin(min(max(each, -0.5 * math.pi), 0.5 * math.pi)) for each in edges[2:])
        share = min((edges[1] - edges[0]) / math.tau, 1.0) * 0.5 * (high - low)
        return max(share * self._open_share, _LEAST_SHARE)

    def inward(self, scan: Observation) -> Floats | None:
        """Return the rotation from the tracker's frame to the one that the view is given in."""
        outward = scan.rotation or self._mounting
        if self._is_optical:
            outward = multiply(outward, conjugate(OPTICAL)) if outward else conjugate(OPTICAL)
        return outward and conjugate(outward)

    def detections(self, observation: Observation) -> Sequence[Observation]:
        """Return those of a scan that lie in no ignored cone. A lone one is a scan of one."""
        found = observation.scan
        if found is None:
            found = (observation,) if observation.value else ()
        for axis, radius in self._cones:
            edge, inward = math.cos(radius), self.inward(observation)
            found = tuple([s for s in found if dot(self.seen(s.value or (), inward), axis) <= edge])
        return found

    def seen(self, direction: Floats, inward: Floats | None) -> Floats:
        """Return a direction in the frame that the view is given in."""
        x, y, _ = seen = rotate(inward, direction) if inward else direction
        if self.is_flat and (level := math.hypot(x, y)):
            return x / level, y / level, 0.0
        return seen

    def unhidden(self, seen: Floats, stddev: float) -> float:
        """Return the probability that a target with this error lies in no ignored cone."""
        chance = 1.0
        for axis, radius in self._cones:
            arc = 2.0 * math.asin(min(0.5 * math.dist(seen, axis), 1.0))
            # A small cone hides little of a wide belief.
            cover = -math.expm1(-0.5 * (radius / stddev) ** 2)
            chance *= 1.0 - min(_below(radius - arc, stddev), cover)
        return chance


def within(edges: Floats | None, seen: Floats, stddev: float) -> float:
    """Return the probability that a target with this error lies within a view's edges."""
    (right, left, bottom, top), (x, y, z) = edges or _EVERYWHERE, seen
    level = math.hypot(x, y) + 1e-12
    azimuth, elevation = math.atan2(y, x), math.atan2(z, level)
    across = min(left - azimuth, azimuth - right) * level
    return _below(across, stddev) * _below(min(top - elevation, elevation - bottom), stddev)


def _below(margin: float, stddev: float) -> float:
    return 0.5 * math.erfc(-margin / (math.sqrt(2.0) * stddev))
