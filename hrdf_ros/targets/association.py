"""Joint association probabilities by loopy belief propagation (Williams and Lau, 2014).

A track has at most one detection of a scan, and a detection at most one track. The messages run
only along the pairs that passed the gate, so a sweep costs in proportion to their number.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_TOLERANCE = 1e-3  # of a message's ratio to the one before
_MOST_SWEEPS = 100
# A sum less one of its terms must keep the digits of a one.
_MOST_ODDS = 1e12


def marginals(
    tracks: Sequence[int], detections: Sequence[int], odds: Sequence[float]
) -> list[float]:
    """Return the probability of each pair of a track and a detection; exactly, without loops.

    Args:
        tracks, detections: Each pair's two indices.
        odds: Each pair's weight, over that of its track being missed and its detection having
            another origin.
    """
    if len(set(detections)) == len(odds):  # Nothing is contested.
        return _shares(tracks, odds)
    if len(set(tracks)) == len(odds):  # Each track wants one detection, which only one can have.
        return _shares(detections, odds)
    rows, columns, weights = np.array(tracks), np.array(detections), np.minimum(odds, _MOST_ODDS)
    offers = weights
    for sweep in range(_MOST_SWEEPS):
        claims = weights / ((np.bincount(rows, offers) + 1.0)[rows] - offers)
        rivals = (np.bincount(columns, claims) + 1.0)[columns] - claims
        before, offers = offers, weights / rivals
        if sweep % 2 and (np.abs(offers - before) <= _TOLERANCE * (before + 1e-3)).all():
            break
    probabilities: list[float] = (offers / (np.bincount(rows, offers) + 1.0)[rows]).tolist()
    return probabilities


def _shares(groups: Sequence[int], odds: Sequence[float]) -> list[float]:
    """Return the probabilities of pairs that exclude each other only within their group."""
    totals = dict.fromkeys(groups, 1.0)
    for group, weight in zip(groups, odds, strict=True):
        totals[group] += weight
    return [weight / totals[group] for group, weight in zip(groups, odds, strict=True)]
