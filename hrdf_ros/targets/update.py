"""Which detection is whose, and what that does to each target."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.targets import life
from hrdf_ros.targets.association import marginals
from hrdf_ros.targets.clutter import Intensities
from hrdf_ros.targets.scan import LABELLED, Hypothesis, Scan
from hrdf_ros.targets.state import Target

_UNLIKELY = 0.1, 0.02  # odds of a pair that do not matter to a doubtful and to a followed track
# However sharp such a track, its gate is wide enough for this many detections by chance. That costs
# little, and lets it follow a sudden turn.
_CHANCE_PAIRS = 0.25, 2.0
_FOLLOWED = 0.25  # active, above which a confirmed track keeps rival hypotheses
# A tentative track's floor rises with each chance of a detection. Otherwise one that has grown too
# vague for any scan to speak against it would live on.
_IMPATIENCE = 0.7
# One thing's scores are far from independent. So its log-odds of being real are a running mean of
# theirs, which counts for a little more than one of them.
_SCORE_TIME, _WORTH = 0.15 * SECOND, 1.3
_KEPT = 0.2, 0.8  # of that mean, at least and at most
_DOUBT = 0.003  # that no score removes


def associated(
    scan: Scan,
    targets: Sequence[Target],
    chances: Sequence[float],
    expected: Intensities,
    noise: float | None,
) -> tuple[list[list[Hypothesis]], list[float]]:
    """Return each target's detections, and the probability that each is no known target's.

    A pair's odds are a p f(z) / ((1 - a c) (false / odds + new) / share), for a target that is
    active with the probability a, has the chance c of being detected and predicts the density f.
    """
    false, new, share, probability = expected
    labels, categories = scan.labels, scan.categories
    others = [(false / odds + new) / share for odds in scan.odds]
    least = min(others, default=1.0)
    room = share / len(labels) if len(labels) > 1 else math.inf
    scales, limits, needs, areas = [], [], [], []
    for target, chance in zip(targets, chances, strict=True):
        active = target.active
        scales.append(scale := probability * active / (1.0 - active * chance) or 1e-300)
        is_followed = not target.floor and active > _FOLLOWED
        limits.append(limit := _UNLIKELY[is_followed] * active)
        areas.append(room * _CHANCE_PAIRS[is_followed])
        needs.append(least * limit / scale / (LABELLED if target.label else 1.0))
    near = scan.gated([each.belief for each in targets], needs, areas, noise)
    rows, columns, ratios, weights = [], [], [], []
    for row, detections in enumerate(near):
        _, belief, _, _, _, _, label, category, _, _, _, _ = targets[row]
        if label:
            detections = [index for index in detections if labels[index] in ("", label)]
        if category:
            detections = [
                index
                for index in detections
                if categories[index] in ("", category) or (label and labels[index])
            ]
        if not detections:
            continue
        for column, ratio in zip(detections, scan.ratios(belief, detections), strict=True):
            weight = scales[row] * ratio / others[column]
            if label and labels[column]:
                weight *= LABELLED
            if weight > limits[row]:
                rows.append(row)
                columns.append(column)
                ratios.append(ratio)
                weights.append(weight)
    hypotheses: list[list[Hypothesis]] = [[] for _ in targets]
    free, shares = [1.0] * len(labels), marginals(rows, columns, weights)
    for row, column, taken, ratio in zip(rows, columns, shares, ratios, strict=True):
        hypotheses[row].append((column, taken, ratio))
        free[column] = max(free[column] - taken, 0.0)
    return hypotheses, free


def updated(
    scan: Scan, stamp: int, target: Target, hypotheses: list[Hypothesis], chance: float
) -> Target:
    """Return a target after a scan."""
    name, belief, before, real, seen, measured, label, category, hits, floor, _, _ = target
    best, likeliest, detected = 0, 0.0, 0.0
    for index, probability, _ in hypotheses:
        detected += probability
        if probability > likeliest:
            best, likeliest = index, probability
    active = life.weighed(before, chance, detected)
    if floor:
        floor = min(floor * math.exp(_IMPATIENCE * chance), 0.5)
    if hypotheses and active > floor:
        given = [(index, probability / active, ratio) for index, probability, ratio in hypotheses]
        belief = scan.updated(belief, given, not floor and before > _FOLLOWED)
        # A tentative track probably does not exist, so its detection is likely only if it does.
        if detected > 0.5 * (active if floor else 1.0):
            seen, measured, hits = stamp, scan.points[best], hits + (not floor)
            if likeliest > 0.9 * active:
                label, category = label or scan.labels[best], scan.categories[best] or category
            if (meaning := scan.real[best]) is not None:
                kept = min(max(math.exp((target.seen - stamp) / _SCORE_TIME), _KEPT[0]), _KEPT[1])
                odds = _odds(real) ** kept * _odds(meaning) ** (_WORTH * (1.0 - kept))
                real = odds / (1.0 + odds)
    return Target(name, belief, active, real, seen, measured, label, category, hits, floor)


def _odds(probability: float) -> float:
    return (probability + _DOUBT) / (1.0 - probability + _DOUBT)
