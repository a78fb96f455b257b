"""Keeping a belief's modes few and distinct: splitting, merging and pruning."""

from __future__ import annotations

import numpy as np

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.mode import Mode, Reducer, fit, heaviest_frame, pool, sketch
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array

Weighted = tuple[float, Mode]

MOST_MODES = 16
LEAST_PROBABILITY = 1e-11

# Below this value of `Reducer.condense`'s measure a cloud has two humps: two equal Gaussians
# reach it when four standard deviations apart. A handful of points always looks lumpy, so there
# only a plain gap counts.
TWO_HUMPS, _TWO_HUMPS_OF_FEW, _FEW = 0.7, 0.1, 16
_DEEPEST_SPLIT = 3

# Two modes become one if one's mean lies within four standard deviations of the other, and merging
# loses less than this many nats (Runnalls' bound on the Kullback-Leibler divergence).
_NEAR, _MERGE_LOSS = 16.0, 0.05
# Below this share and loss a mode only hands over its weight: the usual fate of the hypothesis
# that a good measurement was an outlier.
_SLIGHT = 0.003


def is_lumpy(humps: float, cloud: Cloud) -> bool:
    """Whether a cloud with this measure from `Reducer.condense` should be split."""
    if humps >= TWO_HUMPS:
        return False
    return humps < _TWO_HUMPS_OF_FEW or 1.0 / float(cloud.weights @ cloud.weights) > _FEW


def halves(cloud: Cloud, near: Array, symmetric: bool) -> list[tuple[float, Cloud]]:
    """Cut a cloud across its longest axis, where that leaves the least variance."""
    mode, coordinates = fit(cloud, near, symmetric)
    along = coordinates @ np.linalg.eigh(mode.covariance)[1][:, -1]
    order = np.argsort(along, kind="stable")
    order = order[cloud.weights[order] > 1e-14]
    below = np.cumsum(cloud.weights[order])[:-1]
    moment = np.cumsum((cloud.weights * along)[order])[:-1]
    if len(below) == 0:
        return [(1.0, cloud)]
    cut = 1 + int(np.argmax(moment**2 / (below * np.maximum(1.0 - below, 1e-14))))
    parts = []
    for members in (order[:cut], order[cut:]):
        share = float(cloud.weights[members].sum())
        parts.append((share, Cloud(cloud.points[members], cloud.weights[members] / share)))
    return parts


def split(
    reducer: Reducer, weight: float, cloud: Cloud, near: Array, depth: int = _DEEPEST_SPLIT
) -> list[Weighted]:
    """A cloud of the given weight as one mode for each of its humps."""
    mode, humps = reducer.condense(cloud, near)
    if depth == 0 or not is_lumpy(humps, cloud):
        return [(weight, mode)]
    return [
        found
        for share, part in halves(cloud, near, reducer.symmetric)
        for found in split(reducer, weight * share, part, heaviest_frame(part), depth - 1)
    ]


def tidy(reducer: Reducer, modes: list[Weighted]) -> list[Weighted]:
    """Drop the negligible modes and merge the alike. The result is sorted, heaviest first."""
    groups: list[list[Weighted]] = []
    for weight, mode in sorted(modes, key=lambda found: -found[0]):
        if groups and weight < LEAST_PROBABILITY:
            break
        for group in groups:
            first_weight, first = group[0]
            share = weight / (weight + first_weight)
            apart, loss = _native.compare(first, mode, share, reducer.symmetric)
            if apart < _NEAR and loss < _MERGE_LOSS:
                if share < _SLIGHT and loss < _SLIGHT:
                    group[0] = (first_weight + weight, first)
                else:
                    group.append((weight, mode))
                break
        else:
            if len(groups) < MOST_MODES:
                groups.append([(weight, mode)])
    return [_merge(reducer, group) for group in groups]


def _merge(reducer: Reducer, group: list[Weighted]) -> Weighted:
    if len(group) == 1:
        return group[0]
    weights = [weight for weight, _ in group]
    cloud = pool([sketch(mode) for _, mode in group], weights)
    return sum(weights), reducer.condense(cloud, group[0][1].frame)[0]
