"""Find what a spectrum's values mean: their gain, and whether the source pauses or jumps.

A spectrum v gives the likelihood L(x) = 1 - a + a exp(g v(x)) / Z(g), where Z makes the second
term's mean over all directions one, g is the gain, and a is the probability that the source is
active. Both g and a are found by Bayes' rule, from how well L agrees with the predicted belief.
A pause must also show in the spectrum's contrast, its peak less its mean, because a lasting noise
source agrees with a belief that has gone over to it. Nothing depends on the values' scale or zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere.geometry import Array

# The hypotheses of the gain, as the nats by which a usual spectrum's peak tops its mean.
_NATS = 2.0 ** np.arange(0.0, 8.5, 0.5)
_MISFITS = 0.02  # the share of spectra that fit under no gain, and so must not lower it
_NEAR = math.cos(0.25)  # A noise source's peaks scatter by less than this.
_MEMORY = 200  # spectra, after which one counts for 1/e
_STAY = 0.9  # the probability that activity or a pause lasts for one more spectrum
_DEPTH = math.log(2.5)  # A pause has at least so much less contrast, and four deviations.
_MOST_LOG_ODDS = 4.0  # against activity by contrast; a source that fades on its track is followed
_NEGLIGIBLE, _SURE = 0.02, 0.95  # Beyond these, the probability of activity counts as 0 or 1.
_LOUDER_RUN = 4  # So many far stronger spectra in a row show that all before was a pause.
_FADING = 60.0  # s, in which a pause's contrast becomes the usual one
_FEWEST_JUMPS = 1e-5  # Each spectrum has about this chance to start a false track on a side lobe.


class Cells(NamedTuple):
    """These are a grid's directions, with their shares of its area and of the predicted belief."""

    directions: Array
    areas: Array
    masses: Array


class Activity(NamedTuple):
    """This holds what one sensor's spectra have shown so far.

    Attributes:
        level, weight, variance: The mean, weight and variance of the active ones' log contrast.
        probability: The probability that the last one was active.
        jumps: The share of the active ones that showed the source far from the track.
        louder: How many in a row were far above the level.
        scores: The log probability of each hypothesis of the gain.
        peaks: For each of the last spectra, its peak's direction and its `probability`.
    """

    level: float
    weight: float = 1.0
    variance: float = 0.3**2
    probability: float = _STAY
    jumps: float = _FEWEST_JUMPS
    louder: int = 0
    scores: Array = np.zeros(len(_NATS))
    peaks: Array = np.zeros((0, 4))

    @classmethod
    def first(cls, values: Array, areas: Array) -> Activity:
        """Start from one spectrum less its peak, with a gain that suits how far that stands out."""
        contrast = -float(areas @ values)
        # The square of the peak's height in standard deviations, less that of a peak of noise.
        excess = 1.0 / max(float(areas @ (values / contrast + 1.0) ** 2), 1e-3) - 3.0**2
        prior = -0.5 * (np.log(_NATS / max(excess, 4.0)) / 1.5) ** 2
        return cls(math.log(contrast), scores=prior)

    @property
    def gain(self) -> float:
        """The harmonic mean of the gain's posterior, as too high a gain loses a weak source."""
        weights = np.exp(self.scores - self.scores.max())
        return float(weights.sum() / (weights @ (1.0 / _NATS))) * math.exp(-self.level)

    def update(
        self, values: Array, cells: Cells, dt: float, gain: float, outliers: float
    ) -> tuple[Activity, float]:
        """Take in a spectrum, and return the new state and the spectrum's a, which is 0 in a pause.

        Args:
            values: The spectrum less its peak. It is not flat.
            cells: Where its values lie.
            dt: The seconds since the last spectrum.
            gain: The gain if it is set, and else 0.
            outliers: The share of an active source's spectra that say nothing.
        """
        directions, areas, masses = cells
        contrast, peak = math.log(-(areas @ values)), directions[values.argmax()]
        offset, depth = contrast - self.level, max(_DEPTH, 4.0 * math.sqrt(self.variance))
        louder = self.louder + 1 if offset > 0.5 * depth else 0
        if louder == _LOUDER_RUN:
            return Activity.first(values, areas).update(values, cells, dt, gain, outliers)

        # A hidden Markov model, with the linear discriminant between the two levels of contrast.
        # Where pauses have had their peaks, there is a noise source, and the threshold is higher.
        threshold = -0.5 * depth * (1.0 - self._clutter(peak))
        log_odds = depth / max(self.variance, 1e-6) * (offset - threshold)
        before = _STAY * self.probability + (1.0 - _STAY) * (1.0 - self.probability)
        odds = before / (1.0 - before) * math.exp(min(max(log_odds, -_MOST_LOG_ODDS), 30.0))
        active = odds / (1.0 + odds)
        gains = [gain] if gain else [self.gain, *_NATS * math.exp(-self.level)]
        terms = np.exp(np.outer(gains, values))
        ratios = (terms @ masses) / (terms @ areas + 1e-300)
        evidences = 1.0 - active + active * (_MISFITS + (1.0 - _MISFITS) * ratios)
        probability = float(1.0 - (1.0 - active) / evidences[0])
        peaks = np.vstack([self.peaks[-_MEMORY:], [*peak, probability]])
        state = self._replace(probability=probability, louder=louder, peaks=peaks)
        if max(active, probability) < _NEGLIGIBLE:
            return state._replace(level=self.level - math.expm1(-dt / _FADING) * offset), 0.0

        active, weight = 1.0 if active > _SURE else active, min(self.weight + probability, _MEMORY)
        if not gain:
            state = state._replace(
                scores=self.scores * (1.0 - 1.0 / _MEMORY) + np.log(evidences[1:])
            )
        # Online expectation-maximisation. An offset counts for no more than one at the threshold.
        fit = 1.0 - active + active * (outliers + (1.0 - outliers) * float(ratios[0]))
        jumped = self.jumps / (self.jumps + (1.0 - self.jumps) * fit)
        jumps = max(self.jumps + (jumped - self.jumps) / (weight + 20.0), _FEWEST_JUMPS)
        offset = min(max(offset, -0.5 * depth), 0.5 * depth)
        variance = self.variance + active * (offset**2 - self.variance) / (weight + 4.0)
        level = self.level + active * offset / weight
        return state._replace(level=level, weight=weight, variance=variance, jumps=jumps), active

    def _clutter(self, peak: Array) -> float:
        """Return by what share pauses outnumber activity, among the past peaks near a direction."""
        near = self.peaks[self.peaks[:, :3] @ peak > _NEAR, 3]
        return max(len(near) - 2.0 * float(near.sum()), 0.0) / (len(near) + 1.0)
