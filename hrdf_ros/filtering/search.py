"""The adaptive update for a user's own log-likelihood, of which nothing is known but its values.

If reweighting the prior's nodes leaves most of them useful, that is the update. Otherwise the
likelihood is applied in steps, as a growing power of itself; after each step new nodes are drawn
where the weight has gone, and weighted by the continuous prior.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.component import (
    Component,
    chart,
    embed,
    expand,
    gaussian_mode,
    heaviest_frame,
    pool,
    root,
)
from hrdf_ros.filtering.likelihood import LogLikelihood, evaluate
from hrdf_ros.filtering.rules import (
    equal_weights,
    even_rule,
    hermite_rule,
    kernel_rule,
    scattered_normal,
    standardized,
)
from hrdf_ros.filtering.state import StateLayout
from hrdf_ros.sphere._native import gap_moments
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array, normalize

_MOST_STEPS, _MOST_AT_FULL_POWER = 100, 8
_MANY_NODES = 4096
# The share of the effective sample size that plain reweighting, and one step, must keep.
_KEPT_BY_REWEIGHTING, _KEPT_BY_STEP = 0.7, 0.2


def normalized(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the logarithm of their former sum."""
    top = float(log_weights.max())
    if top == -math.inf:
        raise InputError("the log-likelihood is -inf at every state tried")
    weights = np.exp(log_weights - top)
    total = float(weights.sum())
    return weights / total, top + math.log(total)


def search(belief: Belief, log_likelihood: LogLikelihood) -> tuple[Belief, float]:
    """The posterior and the log evidence."""
    modes: list[tuple[float, Component | None]] = [*belief.modes] or [(1.0, None)]
    terms, clouds, problem = [], [], None
    for parent, (weight, mode) in enumerate(modes):
        try:
            cloud, near, log_evidence = _progress(belief.space, mode, log_likelihood)
        except _Impossible as error:  # Another mode may well explain the measurement.
            problem = error
        else:
            terms.append(math.log(weight) + log_evidence)
            clouds.append((parent, cloud, near))
    if problem and not terms:
        raise problem
    shares, log_evidence = normalized(np.array(terms))
    pairs = zip(shares.tolist(), clouds, strict=True)
    return belief.regrouped([(i, w, cloud, near) for w, (i, cloud, near) in pairs]), log_evidence


class _Impossible(InputError):
    """No state of one prior mode can have given the measurement."""


def _progress(
    space: StateLayout, prior: Component | None, log_likelihood: LogLikelihood
) -> tuple[Cloud, Array, float]:
    """One mode's posterior, a frame near it, and the log evidence. None is a uniform prior."""
    points, shares = _first_nodes(space.dimension, prior)
    base, values = np.log(np.maximum(shares, 1e-300)), evaluate(log_likelihood, points)
    if values.max() == -math.inf:
        raise _Impossible("the log-likelihood is -inf at every state tried")
    weights, log_evidence = normalized(base + values)
    # The effective sample size relative to the prior's own weights is 1 / sum(w^2 / w_prior).
    if _KEPT_BY_REWEIGHTING * (weights * weights / np.exp(base)).sum() <= 1.0:
        cloud = Cloud(points, weights)
        near = heaviest_frame(cloud) if prior is None else prior.frame
        return cloud, near, log_evidence

    power, settled = 0.0, 0
    rule = even_rule(space.dimension - 1, max(128 * space.dimension, 4 * space.size))
    for _ in range(_MOST_STEPS):
        power = _next_power(base, values, power, 8 * space.dimension)
        cloud = Cloud(points, normalized(base + power * values)[0])
        proposals = _proposals(space, cloud, points)
        drawn = pool([expand(mode, rule) for mode in proposals], [1.0] * len(proposals))
        drawn_values = evaluate(log_likelihood, drawn.points)
        if drawn_values.max() == -math.inf:
            break
        points, values = drawn.points, drawn_values
        density = [_log_density(mode, points, space.symmetric) for mode in proposals]
        base = np.log(drawn.weights) - np.logaddexp.reduce(density) + math.log(len(proposals))
        base += _log_prior(prior, points, space.symmetric)
        weights, log_evidence = normalized(base + values)
        settled += power == 1.0
        if settled == _MOST_AT_FULL_POWER or _effective(weights) > 0.5 * len(rule.weights):
            break
    cloud = Cloud(points, weights)
    return cloud, heaviest_frame(cloud), log_evidence


def _first_nodes(dimension: int, prior: Component | None) -> Cloud:
    """Many nodes of the prior, so that a narrow peak on a plateau is noticed."""
    if prior is None:
        points = normalize(even_rule(dimension, _MANY_NODES).nodes)
        return Cloud(points, equal_weights(len(points)))
    rank = dimension - 1
    order = int((1000 / len(prior.weights)) ** (1.0 / rank))
    rule = hermite_rule(rank, order) if order > 3 else kernel_rule(rank)
    if len(rule.weights) * len(prior.weights) <= 2 * _MANY_NODES:
        return expand(prior, rule)
    # Too many for a rule on each centre: they share one, in mirrored pairs that keep the moments.
    pairs = math.ceil(0.5 * _MANY_NODES / len(prior.weights))
    half = scattered_normal(rank, pairs * len(prior.weights))
    nodes, weights = standardized(np.concatenate([half, -half]), np.tile(prior.weights, 2 * pairs))
    offsets = nodes @ root(prior.kernel).T
    return Cloud(embed(prior.frame, np.tile(prior.centres, (2 * pairs, 1)) + offsets), weights)


def _effective(weights: Array) -> float:
    return 1.0 / float(weights @ weights)


def _next_power(base: Array, values: Array, power: float, enough: int) -> float:
    """The greatest power of the likelihood, up to 1, that keeps enough nodes useful."""
    possible = values > -math.inf
    base, values = base[possible], values[possible]

    def size(candidate: float) -> float:
        return _effective(normalized(base + candidate * values)[0])

    # Too few nodes would give the next proposal a width of almost nothing on some axis.
    now = size(power)
    wanted = max(_KEPT_BY_STEP * now, min(0.7 * now, enough))
    if size(1.0) >= wanted:
        return 1.0
    # Bisect the logarithm: for a precise sensor the first step is 1e-8 or less.
    low, high = math.log(max(power, 1e-20)), 0.0
    for _ in range(10):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if size(math.exp(middle)) >= wanted else (low, middle)
    return math.exp(low)


def _proposals(space: StateLayout, cloud: Cloud, nodes: Array) -> list[Component]:
    """A Gaussian on each hump of a cloud, no narrower than the gaps between the nodes there."""
    result = []
    rank = space.dimension - 1
    for _, mode in Belief.humps(space, cloud):
        offsets = chart(mode.frame, nodes, space.symmetric)
        nearest = offsets[np.argsort((offsets * offsets).sum(axis=1), kind="stable")[: 3 * rank]]
        # Scaled down so that it only counts where the weight sits on a node or two.
        gaps = (
            nearest.T @ nearest / len(nearest) * min(1.0, (rank / _effective(cloud.weights)) ** 2)
        )
        result.append(gaussian_mode(mode.frame, 1.2 * mode.covariance + gaps))
    return result


def _log_prior(prior: Component | None, points: Array, symmetric: bool) -> Array | float:
    if prior is not None:
        return _log_density(prior, points, symmetric)
    half = 0.5 * points.shape[1]
    return math.lgamma(half) - half * math.log(math.pi) - (0.0 if symmetric else math.log(2.0))


def _log_density(mode: Component, points: Array, symmetric: bool) -> Array:
    """A mode's log density with respect to the sphere's own area."""
    rank = len(mode.kernel)
    whitening = np.linalg.inv(root(mode.kernel)).T
    coordinates = chart(mode.frame, points, symmetric)
    # R&R's loop sums Gaussians of the distance in any space of three dimensions or more.
    padded = np.column_stack([whitening, np.zeros(rank)])
    sums = np.empty((len(points), 4))
    gap_moments(mode.centres @ padded, mode.weights, coordinates @ padded, 1.0, 0.0, sums)
    result: Array = np.log(np.maximum(sums[:, 1], 1e-300)) - sums[:, 0]
    # The chart keeps areas on the 2-sphere only.
    stretch = np.maximum(1.0 - 0.25 * (coordinates * coordinates).sum(axis=1), 1e-12)
    log_scale = np.log(np.diag(whitening)).sum() - 0.5 * rank * math.log(math.tau)
    result += log_scale - 0.5 * (rank - 2) * np.log(stretch)
    return result
