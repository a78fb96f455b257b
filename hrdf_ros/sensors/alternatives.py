"""Which of a scan's detections is a single target, by scores whose scale is found while running.

The strongest is the likeliest. But while the target is silent or hidden the strongest is clutter
too, and only the scores of earlier scans show that. And clutter that lasts, as an echo does, fits
a track as well as the target would, so that only its score can give it away.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.sphere.tuples import Floats

_MEMORY = 30.0  # s, after which a level counts for 1/e
_MOST_COUNT = 100.0
_FIRST_COUNT = 2.0  # A level that rests on so few scores is believed by half.
_LEAST_VARIANCE = 0.02  # as a share of the levels' squared distance; scores may hardly vary
_MOST_LOG_ODDS = 30.0
# The ratios of a detection that is off the track and of one that is on it. The levels take none
# for more telling than these, or they would sink to whatever the track has diverged to.
_OFF, _ON = 0.3, 10.0
_LEAST_PRESENCE = 0.1  # A target that has grown faint is still followed.
_RECURS = 0.25  # Clutter recurs within this share of its distance from the track.
_DIVERGED = 0.03  # the chance that the track is on lasting clutter, before the scores are heard
_DISTRUST = 10.0  # how many more times the scores count against a rival, if all clutter lasts
_NEGLIGIBLE = 0.01  # of the greatest weight


class Candidate(NamedTuple):
    """A detection.

    Attributes:
        share: Its weight by the scores of this scan alone.
        ratio: Its density under the belief, over that of one from anywhere at all.
    """

    value: Floats
    score: float
    share: float
    ratio: float


class RunningMoments(NamedTuple):
    """The running weight, mean and variance of some values."""

    weight: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    def taught(self, value: float, weight: float = 1.0) -> RunningMoments:
        """Return the level with one more value."""
        if (count := self.weight + weight) < 1e-9:
            return self
        share, gap = weight / count, value - self.mean
        variance = (1.0 - share) * (self.variance + share * gap * gap)
        return RunningMoments(min(count, _MOST_COUNT), self.mean + share * gap, variance)

    def aged(self, dt: float) -> RunningMoments:
        """Return the level so many seconds later."""
        return RunningMoments(self.weight * math.exp(-dt / _MEMORY), self.mean, self.variance)


class Scores(NamedTuple):
    """What one sensor's scans have shown.

    Attributes:
        target, clutter: The scores of the target, and of the strongest other detection of a scan.
        lasting: Whether the strongest detection off the track was where the last such had been.
        outlier: That last one.
        followed: The score of the latest detection on the track.
        unseen: The seconds since that one.
    """

    target: RunningMoments = RunningMoments()
    clutter: RunningMoments = RunningMoments()
    lasting: RunningMoments = RunningMoments(1.0, 0.5)
    outlier: Floats = ()
    followed: float | None = None
    unseen: float = math.inf

    def odds(self, score: float) -> float:
        """Return how many times likelier a score is for the target than for clutter.

        It is the linear discriminant, which holds on any scale and with any zero.
        """
        target, clutter = self.target, self.clutter
        gap, count = target.mean - clutter.mean, min(target.weight, clutter.weight)
        if not (count and 1e-100 < gap < 1e100):
            return 1.0
        variance = max(0.5 * (target.variance + clutter.variance), _LEAST_VARIANCE * gap * gap)
        log = gap / variance * (score - clutter.mean - 0.5 * gap) * count / (count + _FIRST_COUNT)
        return math.exp(max(-_MOST_LOG_ODDS, min(log, _MOST_LOG_ODDS)))

    def weights(self, scan: Sequence[Candidate]) -> list[float]:
        """Return each detection's weight; zeros for a weak scan with nothing on the track."""
        odds = [self.odds(each.score) for each in scan]
        best, power = max(odds), 1.0 + _DISTRUST * self.lasting.mean**2
        presence = min(max(best, _LEAST_PRESENCE), 1.0)
        weights = [
            presence * min(each.share, (own / best) ** power)
            for each, own in zip(scan, odds, strict=True)
        ]
        fits = [weight * each.ratio for weight, each in zip(weights, scan, strict=True)]
        if best < 0.5 and sum(fits) < 0.5:
            return [0.0] * len(scan)
        # Each would start a component of the same weight, if the target has jumped.
        least = _NEGLIGIBLE * max(weights)
        return [w * (w > least or fit > 0.1 * least) for w, fit in zip(weights, fits, strict=True)]

    def diverged(self, scan: Sequence[Candidate]) -> float:
        """Return the chance that the track is on clutter, as a far stronger one is off it."""
        best = self.odds(max(each.score for each in scan))
        followed = max((each.score for each in scan if each.ratio > _ON), default=self.followed)
        if followed is None or best <= 1.0:
            return 0.0
        return min(_DIVERGED * self.lasting.mean**2 * (best / self.odds(followed) - 1.0), 0.5)

    def taught(self, scan: Sequence[Candidate], point: Floats, dt: float) -> Scores:
        """Make a step of online expectation-maximisation. The strongest comes first."""
        odds = [self.odds(c.score) * c.share * min(max(c.ratio, _OFF), _ON) for c in scan]
        target, total = self.target.aged(dt), 1.0 + sum(odds)
        for each, own in zip(scan, odds, strict=True):
            target = target.taught(each.score, own / total)
        clutter = self.clutter.aged(dt).taught(scan[0].score, 1.0 - odds[0] / total)
        if len(scan) > 1:
            clutter = clutter.taught(scan[1].score, odds[0] / total)
        lasting, outlier = (
            self.lasting,
            next((c.value for c in scan if c.ratio < _OFF), self.outlier),
        )
        if self.outlier and outlier is not self.outlier:
            recurs = math.dist(outlier, self.outlier) < _RECURS * math.dist(outlier, point)
            lasting = lasting.taught(recurs)
        found = ((each.score, 0.0) for each in scan if each.ratio > _ON)
        followed, unseen = next(found, (self.followed, self.unseen + dt))
        return Scores(target, clutter, lasting, outlier, followed, unseen)

    def is_outdone(self, score: float, dt: float) -> bool:
        """Tell whether a scan comes in pieces, and a stronger one of these was the target."""
        return self.unseen + dt == 0.0 and self.followed is not None and score < self.followed
