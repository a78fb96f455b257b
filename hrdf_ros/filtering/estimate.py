"""The filter's answer: one point, and how far to trust it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.mode import Mode, fit, pool, sketch
from hrdf_ros.filtering.modes import Weighted
from hrdf_ros.sphere.geometry import Array

_CONFIDENCE, _DEVIATIONS = 0.95, 1.6449
# Modes within three standard deviations of each other leave no real dip between them.
_SAME_HUMP = 9.0
# But a spike on a plateau of this many times its variance stands alone: their mean would miss it.
_SAME_SCALE = 100.0
_COUNTED = 0.01


class Estimate:
    """The mean of the posterior's strongest hump, with its uncertainty. Read-only.

    Args:
        modes: The posterior, with the mode to report first.
        symmetric: Whether p and -p are the same state.
    """

    __slots__ = ("_humps", "_modes", "_symmetric")

    def __init__(self, modes: Sequence[Weighted], symmetric: bool) -> None:
        self._modes, self._symmetric = modes, symmetric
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
        weight, leader = self._modes[0]
        widest = 0.5 * math.pi if self._symmetric else math.pi
        if weight > 0.999 and self._humps[0][1] is leader:
            mean, variance = _moments(leader, 0.0)
            root = 1.0 - variance + _DEVIATIONS * math.sqrt(variance)
            return min(_arc(math.sqrt(mean * root**3)), widest)
        point = self._humps[0][1].frame[0]
        terms = [
            (share, *_moments(mode, _squared_chord(point, mode.frame[0], self._symmetric)))
            for share, mode in self._modes
            if share > 1e-4
        ]
        low, high = 1e-13, 2.0
        for _ in range(16):
            chord = math.sqrt(low * high)
            inside = sum([share * _within(chord, mean, var) for share, mean, var in terms])
            low, high = (chord, high) if inside < _CONFIDENCE else (low, chord)
        return min(_arc(high), widest)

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
            if _overlap(group[0][1], mode, symmetric):
                group.append((weight, mode))
                break
        else:
            groups.append([(weight, mode)])
    return [_joined(group, symmetric) for group in groups]


def _overlap(first: Mode, second: Mode, symmetric: bool) -> bool:
    if _native.compare(first, second, 0.5, symmetric)[0] >= _SAME_HUMP:
        return False
    narrow, wide = sorted([first.covariance.trace(), second.covariance.trace()])
    return bool(wide < _SAME_SCALE * narrow)


def _joined(group: list[Weighted], symmetric: bool) -> Weighted:
    weights = [weight for weight, _ in group]
    total, first = sum(weights), group[0][1]
    if len(group) == 1 or total < 1e-4:
        return total, first
    cloud = pool([sketch(mode) for _, mode in group], weights)
    return total, fit(cloud, first.frame, symmetric)[0]


def _squared_chord(first: Array, second: Array, symmetric: bool) -> float:
    gap = first + second if symmetric and first @ second < 0.0 else first - second
    return float(gap @ gap)


def _moments(mode: Mode, offset: float) -> tuple[float, float]:
    """Of the squared chord from a point whose own squared chord to the mode's mean is ``offset``:
    the mean, and the variance of the cube root of its ratio to that mean.

    The squared chord is close to a scaled chi-square (Satterthwaite), whose cube root is close to
    normal (Wilson and Hilferty).
    """
    rank, entries = len(mode.covariance), mode.covariance.ravel().tolist()
    trace, flat = sum(entries[:: rank + 1]), max(1.0 - 0.25 * offset, 0.0)
    mean = offset + trace * max(1.0 - 0.5 * offset, 0.0)
    variance = 2.0 * math.hypot(*entries) ** 2 + 4.0 * offset * flat * trace / rank
    return mean, variance / (9.0 * mean * mean)


def _within(chord: float, mean: float, variance: float) -> float:
    root = (chord * chord / mean) ** (1.0 / 3.0)
    return 0.5 * math.erfc((1.0 - variance - root) / math.sqrt(2.0 * variance))


def _arc(chord: float) -> float:
    return 2.0 * math.asin(min(0.5 * chord, 1.0))
