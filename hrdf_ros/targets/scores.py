"""What a detector's scores mean, found from its own scans and on any scale.

A detection that nothing in the scan before explains is *fleeting*. Many false detections are
fleeting and few real ones, so the fleeting ones are a sample of the false ones' scores, even where
others last for seconds. This is learning from positive and unlabelled examples (Elkan and Noto,
2008). The share of fleeting detections is modelled as a logistic step down along the score's rank,
and a grid holds the posterior of the step's place, width and two levels. As only ranks enter, no
increasing function of the scores changes a result.

Real targets are fleeting too, when their scores cross a threshold of the detector's own. A score is
about as likely to have come from below rank zero as from above twice its rank. So the second, which
can be seen, counts these *crossings*, and the step holds only as far as they do not explain it.

Weak and strong things that last make successive scores correlated. Where they are not, all that
lasts is of one kind, and a low score is only a real target's bad luck.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import Floats

# The scan before explains a detection if it had one within a cap that holds so many by chance.
CHANCE_NEIGHBOURS = 0.3


_BINS = 32  # of equal weight, along the rank
_RANKS = (np.arange(_BINS) + 0.5) / _BINS
_GROUPS = 4 * _BINS  # of equal weight, that stand for all earlier detections
_MOST_WEIGHT = 50_000.0  # detections, beyond which the old ones fade
_MOST_PAIRS = 2000
_GROWTH, _MOST_RECENT = 0.15, 500  # of the detections, from one fit to the next

# The step's width in ranks, and the fleeting shares of the false and of the real detections.
_WIDTHS = 0.02, 0.05, 0.1
_FALSE_FLEETING = 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 0.99
_REAL_FLEETING = 0.01, 0.03, 0.07, 0.15, 0.3, 0.5
# Real targets flicker too, just above a detector's threshold. So unless a plateau of so many ranks
# sets the false ones apart, they are taken to be this fleeting, and fewer.
_PLATEAU, _USUAL_FLEETING = 0.25, 0.8
_UNINFORMATIVE = 0.5  # the prior probability that the scores say nothing
# A false detection counts with this factor on its chance of lasting, up to a limit. Those with high
# scores last longer than those with low ones, so the step alone lies too low.
_LASTING, _MOST_LASTING = 5.0, 2.0
# Between these correlations of successive scores, a low one begins to say that a thing is false.
_CORRELATIONS, _FIRST_PAIRS = (0.3, 0.5), 30.0
# Between these ratios of the fleeting to a threshold's crossings, the step comes to hold. They
# begin below one, as low scores tend to rise, so that the reflection counts too many.
_EXCESSES, _FIRST_CROSSINGS = (0.5, 1.0), 30.0
_SUREST = 0.97  # that a score says of a detection's being false
_MOST_LOG_ODDS = 8.0  # that a stated range gives, either way


class ScoreModel(NamedTuple):
    """One sensor's calibration.

    Attributes:
        recent: For each detection since the last fit: its score, a weight of one, the probability
            that it is fleeting, and the score of its neighbour in the scan before, or NaN.
        groups: The earlier detections, as sums of the first three of those.
        weight: The sum of their weights.
        pairs: The scores of the latest detections that had a neighbour, each with the neighbour's.
        edges: The scores between the bins.
        meanings: For each bin, what `meaning` returns.
    """

    recent: tuple[Floats, ...] = ()
    groups: Array = np.empty((0, 3))
    weight: float = 0.0
    pairs: Array = np.empty((0, 2))
    edges: Sequence[float] = ()
    meanings: Sequence[Sequence[float]] = ((1.0, 1.0),)

    def meaning(self, score: float) -> Sequence[float]:
        """Return a score's likelihood ratio and its probability of being real.

        The ratio is that of a real detection to a false one. The probability holds for a detection
        that lasts.
        """
        return self.meanings[
            (bisect_left(self.edges, score) + bisect_right(self.edges, score)) // 2
        ]

    @property
    def threshold(self) -> float | None:
        """The score below which a detection that lasts is probably false, if there is one."""
        false = sum(real < 0.5 for _, real in self.meanings[:-1])
        return self.edges[false - 1] if false else None

    def taught(self, detections: Sequence[Floats]) -> ScoreModel:
        """Return the model after more rows of the form of `recent`."""
        recent = (*self.recent, *detections)
        if len(recent) <= min(_GROWTH * self.weight, _MOST_RECENT):
            return ScoreModel(recent, *self[1:])
        rows, weight = np.array(recent), self.weight + len(recent)
        groups = _regrouped(np.vstack([self.groups, rows[:, :3]]))
        pairs = np.vstack([self.pairs, rows[~np.isnan(rows[:, 3])][:, [0, 3]]])[-_MOST_PAIRS:]
        below, upto = (groups[:, 0].searchsorted(pairs, side) for side in ("left", "right"))
        ranks = (below + upto) / (2 * _GROUPS)
        fleeting = groups[:, 2].reshape(_BINS, -1).sum(axis=1)
        lasting = weight / _BINS - fleeting
        odds, real = _meanings(fleeting, lasting)
        trust = np.interp(_excess(fleeting, lasting, ranks, real), _EXCESSES, (0.0, 1.0))
        persistence = np.interp(_correlation(ranks), _CORRELATIONS, (0.0, 1.0))
        odds, real = odds**trust, 1.0 - (1.0 - real) * trust * persistence
        kept = min(_MOST_WEIGHT / weight, 1.0)
        groups[:, 1:] *= kept
        edges = groups[_GROUPS // _BINS :: _GROUPS // _BINS, 0].tolist()
        meanings = np.column_stack([odds, real]).tolist()
        return ScoreModel((), groups, kept * weight, pairs, edges, meanings)


def stated_meaning(score_range: Floats, score: float) -> Sequence[float]:
    """Return `ScoreModel.meaning` under a sensor's `score_range`."""
    low, high = score_range
    log = math.log(100.0) * ((score - low) / (high - low) - 0.5)
    odds = math.exp(min(max(log, -_MOST_LOG_ODDS), _MOST_LOG_ODDS))
    return odds, odds / (odds + 1.0)


def _regrouped(rows: Array) -> Array:
    """Cut rows into groups of equal weight along the score. Equal scores share their sums."""
    scores, places = np.unique(rows[:, 0], return_inverse=True)
    weights, fleeting = (np.bincount(places + 1, rows[:, k]).cumsum() for k in (1, 2))
    size = weights[-1] / _GROUPS
    cuts = size * np.arange(_GROUPS + 1)
    middles = scores[np.searchsorted(weights[1:], cuts[:-1] + 0.5 * size)]
    shares = np.diff(np.interp(cuts, weights, fleeting))
    return np.column_stack([middles, np.full(_GROUPS, size), shares])


def _meanings(fleeting: Array, lasting: Array) -> tuple[Array, Array]:
    """Average the bins' meanings over the posterior, from their counts of each kind."""
    logs, log_prior, values = _grid()
    posterior = log_prior + logs @ np.concatenate([fleeting, lasting])
    posterior = np.exp(np.maximum(posterior - posterior.max(), -50.0))
    false, real = (posterior @ values / posterior.sum()).reshape(2, _BINS)
    return (1.0 - false) / false * false.sum() / (1.0 - false).sum(), real


def _excess(fleeting: Array, lasting: Array, ranks: Array, real: Array) -> float:
    """Return the ratio of the fleeting detections to the crossings, among those that seem false.

    What the stronger half flickers does not count. A crossing is a real target's, so neither does
    a neighbour that seems false too.
    """
    false, (now, before) = 1.0 - real, ranks.T
    weights = np.interp(now, _RANKS, false)
    reflected = weights @ (np.interp(before, _RANKS, real) * (before > 2.0 * now))
    crossings = false @ lasting * reflected / (weights.sum() + 1.0)
    excess = false @ (fleeting - fleeting[_BINS // 2 :].mean())
    return float((excess + _EXCESSES[0] * _FIRST_CROSSINGS) / (crossings + _FIRST_CROSSINGS))


def _correlation(ranks: Array) -> float:
    """Return that of the ranks of neighbours. A few pairs say little, and leave it high."""
    count, prior = len(ranks), _CORRELATIONS[1]
    now, before = (ranks - ranks.sum(axis=0) / max(count, 1)).T
    found = 2.0 * now @ before / max(now @ now + before @ before, 1e-6)
    return float(prior + (found - prior) * count / (count + _FIRST_PAIRS))


@lru_cache(maxsize=1)
def _grid() -> tuple[Array, Array, Array]:
    """Return a row for each hypothesis: its log-probabilities, its log-prior and its meanings."""
    steps = [
        (place, width, high, low)
        for place, width, high, low in itertools.product(
            _RANKS[:-1], _WIDTHS, _FALSE_FLEETING, _REAL_FLEETING
        )
        if low < 0.6 * high
    ]
    place, width, high, low = np.array(steps).T[:, :, None]
    false = 1.0 / (1.0 + np.exp((_RANKS - place) / width))
    false *= 1.0 + np.exp(-place / width)  # The very lowest scores are all false.
    fleeting = low + (high - low) * false
    is_apart = (place > _PLATEAU) & (width < _WIDTHS[-1])
    false *= np.where(is_apart, 1.0, np.minimum(high / _USUAL_FLEETING, 1.0))
    real = (1.0 - false) * (1.0 - low)
    real /= real + false * np.minimum(_LASTING * (1.0 - high), _MOST_LASTING)
    values = np.hstack([np.minimum(fleeting / high, _SUREST), real])

    level = np.repeat(1.0 / (1.0 + np.exp(np.linspace(-6.0, 6.0, 120)))[:, None], _BINS, axis=1)
    values = np.vstack([values, np.hstack([np.full_like(level, 0.5), np.ones_like(level)])])
    priors = [(1.0 - _UNINFORMATIVE) / len(steps), _UNINFORMATIVE / len(level)]
    fleeting = np.vstack([math.exp(-CHANCE_NEIGHBOURS) * fleeting, level])
    logs = np.log(np.hstack([fleeting, 1.0 - fleeting]))
    return logs, np.log(np.repeat(priors, [len(steps), len(level)])), values
