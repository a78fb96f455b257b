"""Deterministic node sets that stand for a standard normal distribution.

Every rule has exactly zero mean and unit covariance, so drawing a Gaussian through one and
measuring it again changes nothing. A bias there would add up over the steps and swamp a small
process noise.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering import _native
from hrdf_ros.sphere.geometry import Array, normalize


class Rule(NamedTuple):
    """Nodes, (count, rank), and weights that sum to 1."""

    nodes: Array
    weights: Array


def standardized(nodes: Array, weights: Array) -> Rule:
    """Shift and stretch nodes to zero mean and unit covariance."""
    weights = weights / weights.sum()
    nodes = nodes - weights @ nodes
    variances, axes = np.linalg.eigh((nodes.T * weights) @ nodes)
    return Rule(np.ascontiguousarray(nodes @ (axes / np.sqrt(variances)) @ axes.T), weights)


@lru_cache(maxsize=256)
def equal_weights(count: int) -> Array:
    """Shared, read-only weights of 1 / count."""
    weights = np.full(count, 1.0 / count)
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=32)
def axis_rule(rank: int) -> Rule:
    """Two nodes on each axis: the cheapest rule that carries a covariance."""
    nodes = math.sqrt(rank) * np.eye(rank)
    return Rule(np.concatenate([nodes, -nodes]), equal_weights(2 * rank))


@lru_cache(maxsize=32)
def hermite_rule(rank: int, order: int) -> Rule:
    """The Gauss-Hermite product rule, less its weightless corners."""
    line, shares = np.polynomial.hermite_e.hermegauss(order)
    nodes = np.array(list(itertools.product(line, repeat=rank)))
    weights = np.prod(list(itertools.product(shares / shares.sum(), repeat=rank)), axis=1)
    keep = weights > 1e-5
    return standardized(nodes[keep], weights[keep])


def quasi_normal(rank: int, count: int) -> Array:
    """Evenly spread normal draws: a Kronecker sequence through the Box-Muller map."""
    pairs = (rank + 1) // 2
    root = 2.0  # The root of x^(2 pairs) = x + 1 has powers with no rational relation.
    for _ in range(60):
        root = (1.0 + root) ** (0.5 / pairs)
    index = np.arange(count)[:, None] + 0.5
    strides = np.concatenate([[1.0 / count], root ** -np.arange(1.0, 2 * pairs)])
    uniform = (index * strides) % 1.0
    radius, angle = np.sqrt(-2.0 * np.log1p(-uniform[:, ::2])), 2.0 * np.pi * uniform[:, 1::2]
    draws = np.stack([radius * np.cos(angle), radius * np.sin(angle)], 2)
    return draws.reshape(count, -1)[:, :rank]


@lru_cache(maxsize=32)
def scattered_normal(rank: int, count: int) -> Array:
    """A fixed table of normal draws in no order. NumPy never changes this generator's stream."""
    return np.random.RandomState(rank).standard_normal((count, rank))


@lru_cache(maxsize=32)
def even_rule(rank: int, count: int) -> Rule:
    """About ``count`` equally weighted nodes, for integrands with fine structure."""
    if rank == 2:  # A sunflower pattern, which mirrored pairs would only spoil.
        nodes = quasi_normal(rank, max(count, 8))
    else:
        # In many dimensions a short Kronecker sequence lies near a few planes.
        draws = scattered_normal if rank > 4 else quasi_normal
        half = draws(rank, max(count // 2, 2 * rank))
        nodes = np.concatenate([half, -half])
    return standardized(nodes, equal_weights(len(nodes)))


def kernel_rule(rank: int) -> Rule:
    """Few nodes with a normal's fourth moments, which decide how far an update narrows it."""
    return hermite_rule(rank, 3) if rank <= 4 else even_rule(rank, 16 * rank)


@lru_cache(maxsize=32)
def proposal_rule(rank: int, size: int, fine: bool) -> Rule:
    """The nodes of a posterior that HDMR will then reduce to ``size`` points."""
    if fine or size > 8:
        return even_rule(rank, max(8 * size, 512 if fine else 256))
    return hermite_rule(rank, 6 if rank == 2 else 5)


@lru_cache(maxsize=32)
def normal_points(rank: int, size: int) -> Rule:
    """A standard normal reapproximated by ``size`` points; the warm start of every reduction."""
    source = even_rule(rank, max(512, 4 * size))
    nodes = source.nodes[np.linspace(0, len(source.nodes) // 2 - 1, size).astype(int)]
    if rank == 2:
        nodes = even_rule(rank, size).nodes[-size:].copy()
    _native.reduce(source, 100, nodes)
    return standardized(nodes, equal_weights(size))


@lru_cache(maxsize=16)
def lattice(dimension: int, count: int) -> Array:
    """Return unit vectors that cover the sphere evenly: a Fibonacci spiral on S² and on S³."""
    index = np.arange(count) + 0.5
    if dimension == 3:
        height, turn = 1.0 - 2.0 * index / count, math.pi * (1.0 + math.sqrt(5.0)) * index
        level = np.sqrt(1.0 - height * height)
        return np.c_[level * np.cos(turn), level * np.sin(turn), height]
    if dimension > 4:
        return normalize(even_rule(dimension, count).nodes)
    # Alexa's super-Fibonacci spiral. The second stride solves x^4 = x + 4.
    first, second = math.tau * index / math.sqrt(2.0), math.tau * index / 1.533751168755204
    inner, outer = np.sqrt(index / count), np.sqrt(1.0 - index / count)
    return np.c_[
        inner * np.sin(first), inner * np.cos(first), outer * np.sin(second), outer * np.cos(second)
    ]
