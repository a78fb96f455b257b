"""Which detection is whose, and what that does to each target."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hrdf_ros.targets import life
from hrdf_ros.targets.association import marginals
from hrdf_ros.targets.detector import Outlook
from hrdf_ros.targets.scan import LABELLED, Hypothesis, Scan
from hrdf_ros.targets.state import Target

_UNLIKELY = 0.1, 0.02  # odds of a pair that do not matter to a doubtful and to a followed track
# A tentative track's floor rises with each chance of a detection. Otherwise one that has grown too
# vague for any scan to speak against it would live on.
_IMPATIENCE = 0.7


def associated(
    scan: Scan,
    targets: Sequence[Target],
    chances: Sequence[float],
    outlook: Outlook,
    noise: float | None,
) -> tuple[list[list[Hypothesis]], list[float]]:
    """Each target's detections, and the probability that each detection is no known target's.

    A pair's odds are a p f(z) / ((1 - a c) (false / odds + new) / share), for a target that is
    active with the probability a, has the chance c of being detected, and predicts the density f.
    """
    false, new, share, probability = outlook
    labels, others = scan.labels, [(false / odds + new) / share for odds in scan.odds]
    scales, limits, needs, least = [], [], [], min(others, default=1.0)
    for target, chance in zip(targets, chances, strict=True):
        active = target.active
        scales.append(scale := probability * active / (1.0 - active * chance) or 1e-300)
        limits.append(limit := _UNLIKELY[target.is_followed] * (active + target.silent))
        needs.append(least * limit / scale / (LABELLED if target.label else 1.0))
    near = scan.gated([each.belief for each in targets], needs, noise, share)
    rows, columns, ratios, weights = [], [], [], []
    for row, detections in enumerate(near):
        if label := targets[row].label:
            detections = [index for index in detections if labels[index] in ("", label)]
        if not detections:
            continue
        found = scan.ratios(targets[row].belief, detections)
        for column, ratio in zip(detections, found, strict=True):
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
    """A target after a scan."""
    name, belief, active, silent, seen, measured, label, hits, floor, is_confirmed, _ = target
    detected = sum([probability for _, probability, _ in hypotheses])
    active, silent = life.weighed(active, silent, chance, detected)
    existence = active + silent
    if not is_confirmed:
        floor = min(floor * math.exp(_IMPATIENCE * chance), 0.5)
    if hypotheses and existence > floor:
        given = [
            (index, probability / existence, ratio) for index, probability, ratio in hypotheses
        ]
        belief = scan.updated(belief, given, target.is_followed)
        # A tentative track probably does not exist, so its detection is likely only if it does.
        if detected > 0.5 * (1.0 if is_confirmed else existence):
            best, probability, _ = max(given, key=lambda each: each[1])
            seen, measured, hits = stamp, scan.observations[best].value, hits + is_confirmed
            label = label or (scan.labels[best] if probability > 0.9 else "")
    return Target(name, belief, active, silent, seen, measured, label, hits, floor, is_confirmed)
