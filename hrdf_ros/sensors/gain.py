"""What a spectrum's values mean: their gain, and whether the source is pausing.

A spectrum v gives the likelihood L(x) = 1 - a + a exp(g v(x)) / Z(g), where Z makes the second
term's mean over all directions one, g is the gain, and a is the probability that the source is
active. Both g and a are found by Bayes' rule, from how well L agrees with the predicted belief.
A pause also shows in the spectrum's contrast, its peak less its mean, as a lasting noise source
agrees with a belief that has gone over to it. Nothing depends on the values' scale or zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere.geometry import Array

# The hypotheses of the gain, as the nats by which a usual spectrum's peak tops its mean.
_NATS = 2.0 ** np.arange(-1.0, 8.5, 0.5)
_PRIOR = -0.5 * (np.log(_NATS / 4.0) / 1.5) ** 2
_MEMORY = 200.0  # active spectra, after which one counts for 1/e
_STAY = 0.9  # the probability that activity or a pause lasts for one more spectrum
_DEPTH = math.log(2.5)  # A pause has at least so much less contrast, and four deviations.
_MOST_LOG_ODDS = 4.0  # that contrast gives; a source that fades on its track is still followed
_NEGLIGIBLE = 0.02  # A spectrum that is less probably active is left out.
_LOUDER_RUN = 4  # So many far stronger spectra in a row show that all before was a pause.
_FADING = 60.0  # s, in which a pause's contrast becomes the usual one


class Activity(NamedTuple):
    """What one sensor's spectra have shown so far.

    Attributes:
        weight, level, variance: The weight, mean and variance of the active ones' log contrast.
        probability: That the last one was active.
        louder: The log contrasts of the last few, if all were far above the level.
        scores: The log evidence of each hypothesis of the gain.
    """

    level: float
    weight: float = 1.0
    variance: float = 0.3**2
    probability: float = _STAY
    louder: tuple[float, ...] = ()
    scores: tuple[float, ...] = (0.0,) * len(_NATS)

    @property
    def gain(self) -> float:
        """The posterior's geometric mean."""
        logs = _PRIOR + self.scores
        weights = np.exp(logs - logs.max())
        return math.exp(weights @ np.log(_NATS) / weights.sum() - self.level)

    def update(
        self, values: Array, areas: Array, masses: Array, dt: float, gain: float, outliers: float
    ) -> tuple[Activity, float]:
        """Take in a spectrum, and return the new state and the spectrum's a, which is 0 in a pause.

        Args:
            values: The spectrum, which is not flat.
            areas, masses: Each cell's share of the grid, and of the predicted belief.
            dt: The seconds since the last spectrum.
            gain: The gain if it is set, and else 0.
            outliers: The share of an active source's spectra that say nothing.
        """
        below = values - values.max()
        contrast = math.log(-(areas @ below))
        offset, depth = contrast - self.level, max(_DEPTH, 4.0 * math.sqrt(self.variance))
        louder = (*self.louder, contrast) if offset > 0.5 * depth else ()
        if len(louder) == _LOUDER_RUN:
            return Activity(min(louder)).update(values, areas, masses, dt, gain, outliers)

        # A hidden Markov model, with the linear discriminant between the two levels of contrast.
        log_odds = depth / max(self.variance, 1e-6) * (offset + 0.5 * depth)
        before = _STAY * self.probability + (1.0 - _STAY) * (1.0 - self.probability)
        odds = before / (1.0 - before) * math.exp(min(max(log_odds, -_MOST_LOG_ODDS), 30.0))
        gains = [gain] if gain else [self.gain, *_NATS * math.exp(-self.level)]
        terms = np.exp(np.outer(gains, below))
        ratios = outliers + (1.0 - outliers) * (terms @ masses) / (terms @ areas + 1e-300)
        active = odds / (1.0 + odds)
        evidences = 1.0 - active + active * ratios
        probability = active * ratios[0] / evidences[0]
        if max(active, probability) < _NEGLIGIBLE:
            level = self.level - math.expm1(-dt / _FADING) * offset
            return self._replace(level=level, probability=probability, louder=()), 0.0

        scores = self.scores
        if not gain:
            scores = tuple((1.0 - 1.0 / _MEMORY) * np.array(scores) + np.log(evidences[1:]))
        # One spectrum moves the level no more than one at the threshold would.
        count, offset = (
            min(self.weight + probability, _MEMORY),
            min(max(offset, -0.5 * depth), 0.5 * depth),
        )
        variance = self.variance + active * (offset**2 - self.variance) / (count + 4.0)
        level = self.level + active * offset / count
        return Activity(level, count, variance, probability, louder, scores), active
