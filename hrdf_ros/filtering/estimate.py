"""The filter's answer: one point, and how far to trust it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.mode import Mode, fit, pool, sketch
from hrdf_ros.filtering.modes import Weighted
from hrdf_ros.sphere.geometry import Array, distance

_CONFIDENCE = 0.95
# Modes within three standard deviations of each other leave no real dip between them.
_SAME_HUMP = 9.0
_COUNTED = 0.01


class Estimate:
    """The mean of the posterior's strongest hump, with its uncertainty. Read-only.

    Args:
        modes: The posterior, with the mode to report first.
        symmetric: Whether p and -p are the same state.
    """

    __slots__ = ("_humps", "_symmetric")

    def __init__(self, modes: Sequence[Weighted], symmetric: bool) -> None:
        self._symmetric = symmetric
        self._humps = modes if len(modes) == 1 else _humps(modes, symmetric)

    @property
    def point(self) -> Array:
        """The unit vector. Where p and -p are the same state, its sign is continuous."""
        point: Array = self._humps[0][1].frame[0].copy()
        return point

    @property
    def covariance(self) -> Array:
        """The (d, d) covariance of the unit vector within the hump; `point` is its null space."""
        mode = self._humps[0][1]
        axes = mode.frame[1:]
        return axes.T @ mode.covariance @ axes

    @property
    def probability(self) -> float:
        """The probability of the hump."""
        return min(self._humps[0][0], 1.0)

    @property
    def modes(self) -> int:
        """How many humps hold 1% of the probability or more."""
        return max(1, sum([weight >= _COUNTED for weight, _ in self._humps]))

    @property
    def radius(self) -> float:
        """The arc about `point` that holds 95% of the whole posterior, in radians.

        For quaternions, the angle of rotation is twice the arc.
        """
        weight, mode = self._humps[0]
        widest = 0.5 * math.pi if self._symmetric else math.pi
        if weight > 0.9999:
            return min(_arc(_quantile(mode, 1.6449)), widest)
        rings = [
            (share, float(distance(mode.frame[0], other.frame[0], self._symmetric)), other)
            for share, other in self._humps[1:]
            if share > 1e-4
        ]
        low, high = 1e-13, widest
        moments = _moments(mode)
        rest = [(share, apart, math.sqrt(_moments(other)[0])) for share, apart, other in rings]
        for _ in range(16):
            radius = math.sqrt(low * high)
            inside = weight * _chord_probability(*moments, 2.0 * math.sin(0.5 * radius))
            for share, apart, width in rest:
                inside += share * _normal_cdf((radius - math.hypot(apart, width)) / (0.6 * width))
            low, high = (radius, high) if inside < _CONFIDENCE else (low, radius)
        return high

    def __repr__(self) -> str:
        return (
            f"Estimate(point={self.point.round(6).tolist()}, radius={self.radius:.3g}, "
            f"probability={self.probability:.3g}, modes={self.modes})"
        )


def _humps(modes: Sequence[Weighted], symmetric: bool) -> list[Weighted]:
    """Join the modes that overlap. Each hump is gathered round its own first mode."""
    groups: list[list[Weighted]] = []
    for weight, mode in modes:
        for group in groups:
            if _native.compare(group[0][1], mode, 0.5, symmetric)[0] < _SAME_HUMP:
                group.append((weight, mode))
                break
        else:
            groups.append([(weight, mode)])
    return [_joined(group, symmetric) for group in groups]


def _joined(group: list[Weighted], symmetric: bool) -> Weighted:
    weights = [weight for weight, _ in group]
    total, first = sum(weights), group[0][1]
    if len(group) == 1 or total < 1e-4:
        return total, first
    cloud = pool([sketch(mode) for _, mode in group], weights)
    return total, fit(cloud, first.frame, symmetric)[0]


def _moments(mode: Mode) -> tuple[float, float]:
    """The mean of the squared chord, and the variance of the cube root of its ratio to that mean.

    The squared chord is close to a scaled chi-square (Satterthwaite), whose cube root is close to
    normal (Wilson and Hilferty).
    """
    entries = mode.covariance.ravel().tolist()
    mean = sum(entries[:: len(mode.covariance) + 1])
    return mean, (2.0 / 9.0) * (math.hypot(*entries) / mean) ** 2


def _quantile(mode: Mode, deviations: float) -> float:
    mean, variance = _moments(mode)
    return math.sqrt(mean * (1.0 - variance + deviations * math.sqrt(variance)) ** 3)


def _chord_probability(mean: float, variance: float, chord: float) -> float:
    root = (chord * chord / mean) ** (1.0 / 3.0)
    return _normal_cdf((root - 1.0 + variance) / math.sqrt(variance))


def _normal_cdf(value: float) -> float:
    return 0.5 * math.erfc(-value / math.sqrt(2.0))


def _arc(chord: float) -> float:
    return 2.0 * math.asin(min(0.5 * chord, 1.0))
