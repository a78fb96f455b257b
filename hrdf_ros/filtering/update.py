"""The adaptive update for the built-in likelihoods.

Each mode meets each lobe of the likelihood. Nodes are drawn where their posterior will be, and
weighted by the lobe and the continuous prior. Where the prior's kernels are finer than those
nodes and the lobe is broad, the nodes are drawn from the kernels instead.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.likelihood import AZIMUTH, SIGHT, Likelihood, Lobe
from hrdf_ros.filtering.mode import Mode, Reducer, expand, frame_at, gaussian_mode, identity
from hrdf_ros.filtering.modes import LEAST_PROBABILITY, TWO_HUMPS, Weighted, split
from hrdf_ros.filtering.rules import kernel_rule, proposal_rule
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.cells import Cloud

# What `_native.update` made of a mode and a lobe; as in posterior.h.
_WEIGHED, _NEGLIGIBLE, _COARSE, _COARSE_AND_BROAD = range(4)
# Few nodes resolve a posterior up to this many times the variance of one of its kernels.
_COARSEST = 3.0
# A term this far below the greatest, in nats, would be dropped anyway.
_HOPELESS = math.log(LEAST_PROBABILITY) - 3.0

# One known direction leaves a ring of orientations, which this many modes share.
_RING = 12
_FLAT_VARIANCE = 100.0


def posterior(
    reducer: Reducer, mode: Mode, lobe: Lobe, least: float = -math.inf
) -> tuple[float, list[Weighted]]:
    """The log evidence, and modes whose weights sum to 1: none if it is below ``least``."""
    rank = reducer.dimension - 1
    rule, found = proposal_rule(rank, reducer.size, False), reducer.blank()
    verdict, log_evidence, humps = _native.update(
        mode, lobe, rule, least, _COARSEST, reducer.symmetric, reducer.smoothing, found
    )
    if humps >= TWO_HUMPS:
        return log_evidence, [(1.0, found)]
    if verdict == _NEGLIGIBLE:
        return log_evidence, []
    if verdict == _COARSE_AND_BROAD:
        cloud = expand(mode, kernel_rule(rank))
        log_evidence = _native.reweight(lobe, cloud)
    else:
        rule = proposal_rule(rank, reducer.size, verdict == _COARSE)
        cloud = Cloud(np.empty((len(rule.weights), rank + 1)), np.empty(len(rule.weights)))
        log_evidence = _native.weigh(mode, lobe, rule, cloud)
    return log_evidence, split(reducer, 1.0, cloud, mode.frame)


def update_modes(
    reducer: Reducer, modes: list[Weighted], lost: float, likelihood: Likelihood
) -> tuple[list[Weighted], float, float]:
    """Bayes' rule for modes beside a uniform part of probability ``lost``.

    Returns the posterior's modes, its uniform part, and the log evidence. The modes that stem from
    the first given one come first.
    """
    lobes, outliers = likelihood.lobes, likelihood.outlier_probability
    if len(modes) == len(lobes) == 1 and not outliers and not lost:
        log_evidence, found = posterior(reducer, modes[0][1], lobes[0])
        return found, 0.0, log_evidence
    log_inlier = math.log((1.0 - outliers) / len(lobes))
    top = log_outlier = math.log(outliers) + likelihood.log_uniform if outliers else -math.inf
    terms = []
    for weight, mode in modes:
        base = math.log(weight) + log_inlier
        for lobe in lobes:
            log_evidence, found = posterior(reducer, mode, lobe, top + _HOPELESS - base)
            if found:
                terms.append((base + log_evidence, found))
                top = max(top, base + log_evidence)
    if outliers:
        terms.append((log_outlier, modes))
    if lost:
        log_found = math.log(lost * (1.0 - outliers)) + likelihood.log_uniform
        # A measurement that the modes explain gives no reason to look for the target elsewhere.
        if not modes or all(log_found - term > math.log(0.5 * lost) for term, _ in terms):
            terms.append((log_found, first_modes(reducer, lobes)))
    top = max(term for term, _ in terms)
    result = [(math.exp(term - top) * w, mode) for term, found in terms for w, mode in found]
    lost *= math.exp(log_outlier - top)
    total = lost + sum([weight for weight, _ in result])
    return [(w / total, mode) for w, mode in result], lost / total, top + math.log(total)


def first_modes(reducer: Reducer, lobes: tuple[Lobe, ...]) -> list[Weighted]:
    """The posterior of a uniform prior."""
    seeds = [(seed, lobe) for lobe in lobes for seed in _seeds(lobe, reducer.dimension)]
    return [
        (weight / len(seeds), mode)
        for seed, lobe in seeds
        for weight, mode in posterior(reducer, seed, lobe)[1]
    ]


def _seeds(lobe: Lobe, dimension: int) -> list[Mode]:
    """Priors that are flat wherever the lobe decides, and share out what it leaves open."""
    origin = np.array([1.0, 0.0, 0.0] if dimension == 3 else [0.0, 0.0, 0.0, 1.0])
    anchor = np.empty(dimension)
    _native.anchor(lobe, origin, anchor)
    rank = dimension - 1
    # A bare azimuth leaves the elevation open, with the variance that it has on a uniform sphere.
    variance = _FLAT_VARIANCE if lobe.shape != AZIMUTH else 0.45 if dimension == 3 else 0.11
    if lobe.view != SIGHT:
        return [gaussian_mode(frame_at(anchor), variance * identity(rank))]
    reference = np.array(lobe.reference[:3])
    seen = quaternion.rotate(quaternion.conjugate(anchor), reference)
    along = np.outer(seen, seen)
    covariance = variance * (identity(rank) - along) + (0.6 * math.pi / _RING) ** 2 * along
    turns = quaternion.from_rotation_vector(
        np.outer(np.arange(_RING) * math.tau / _RING, reference)
    )
    return [gaussian_mode(frame_at(q), covariance) for q in quaternion.multiply(turns, anchor)]
