"""Fit some of a model's levels by their likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.learning.model import Model
from hrdf_ros.learning.scorer import Scorer, Trial
from hrdf_ros.sphere.geometry import Array

_NUDGE = 0.05
_LONGEST_STEP = 1.0
_WORTHWHILE = 1e-3  # in log density per estimate


class Level(NamedTuple):
    """A positive parameter, or one number of a list, and the range that it is kept in."""

    name: str
    least: float
    most: float
    place: int | None = None


def maximize(
    scorer: Scorer, start: Trial, levels: Sequence[Level], weights: Array, iterations: int = 12
) -> Trial:
    """Raise the weighted sum of the log densities, over the levels' logarithms.

    The curvature is taken from the spread of the estimates' own slopes. That is the method of
    Berndt, Hall, Hall and Hausman: one run for each level in each iteration.
    """
    least, most = np.log(np.reshape([level[1:3] for level in levels], (-1, 2))).T

    def tried(logs: Array) -> Trial:
        return scorer.trial(_with(start.model, levels, np.exp(np.clip(logs, least, most))))

    def score(trial: Trial) -> float:
        return float(weights @ trial.densities) if len(trial.densities) == len(weights) else -np.inf

    best = start
    for _ in range(iterations if 0 < len(levels) < weights.sum() else 0):
        logs = np.clip(np.log(np.maximum(_values(best.model, levels), 1e-300)), least, most)
        nudges = np.where(logs + _NUDGE > most, -_NUDGE, _NUDGE)
        nudged = [tried(logs + nudge).densities for nudge in np.diag(nudges)]
        if any(len(each) != len(weights) for each in nudged):
            break
        slopes = np.clip((np.array(nudged) - best.densities) / nudges[:, None], -1e3, 1e3) * weights
        information = slopes @ slopes.T + np.eye(len(levels))
        # A forward difference is the slope half a nudge further on.
        slope = slopes.sum(axis=1) + 0.5 * nudges * information.diagonal()
        is_free = np.where(slope > 0.0, logs < most - 1e-3, logs > least + 1e-3)
        step = np.zeros(len(levels))
        step[is_free] = np.linalg.solve(information[np.ix_(is_free, is_free)], slope[is_free])
        if step @ slope < 0.5:  # Within the levels' own standard errors.
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        following = _line_search(tried, score, logs, step, best)
        best, gain = following, score(following) - score(best)
        if gain < min(_WORTHWHILE * weights.sum(), 2.0):
            break
    return best


def _line_search(
    tried: Callable[[Array], Trial],
    score: Callable[[Trial], float],
    logs: Array,
    step: Array,
    current: Trial,
) -> Trial:
    for share in (1.0, 0.4, 0.1):
        if score(best := tried(logs + share * step)) > score(current):
            break
    else:
        return current
    # Heavy tails make the spread of the slopes overstate the curvature.
    while share >= 1.0 and 2.0 * share * np.abs(step).max() <= _LONGEST_STEP:
        if score(further := tried(logs + 2.0 * share * step)) <= score(best):
            break
        share, best = 2.0 * share, further
    return best


def _values(model: Model, levels: Sequence[Level]) -> list[float]:
    return [model[name] if place is None else model[name][place] for name, _, _, place in levels]


def _with(model: Model, levels: Sequence[Level], values: Array) -> Model:
    for (name, _, _, place), value in zip(levels, values.tolist(), strict=True):
        if place is not None:
            value = (*model[name][:place], value, *model[name][place + 1 :])
        model = model.changed({name: value})
    return model
