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
def quadrature_rule(rank: int) -> Rule:
    """Return nodes that integrate a normal's moments up to the fifth or beyond.

    Up to rank 3 they are the centre and two shells, whose radii and weights are a Gauss-Radau
    rule. A product rule would not do: on its nodes, any even function along an axis is a
    quadratic. Above that it is Stroud's rule, in which some weights are negative.
    """
    if rank <= 3:
        squares = rank + 4.0 + np.array([-1.0, 1.0]) * math.sqrt(2.0 * rank + 8.0)
        inner, outer = np.linalg.solve([squares, squares**2], [rank, rank * (rank + 2.0)])
        first, second = _shells(rank)
        nodes = [np.zeros(rank), *math.sqrt(squares[0]) * first, *math.sqrt(squares[1]) * second]
        shares = [1.0 - inner - outer, inner / len(first), outer / len(second)]
        return Rule(np.array(nodes), np.repeat(shares, [1, len(first), len(second)]))
    axes, size = np.eye(rank), rank + 2.0
    between = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1.0, -1.0)]
    half = math.sqrt(size) * np.concatenate([axes, math.sqrt(0.5) * np.array(between)])
    weights = np.r_[np.full(rank, 2.0 - 0.5 * rank), np.ones(len(between))] / size**2
    return Rule(np.concatenate([0.0 * axes[:1], half, -half]), np.r_[2.0 / size, weights, weights])


def _shells(rank: int) -> tuple[Array, Array]:
    """Return the inner and the outer shell as unit vectors: polygons, or two dual solids.

    The inner one has most of the weight, and a thin ridge would slip between fewer nodes.
    """
    if rank == 2:
        inner, outer = math.tau * (np.arange(12) + 0.5) / 12.0, math.tau * np.arange(8) / 8.0
        return np.c_[np.cos(inner), np.sin(inner)], np.c_[np.cos(outer), np.sin(outer)]
    golden, signs = (
        0.5 + 0.5 * math.sqrt(5.0),
        np.array([*itertools.product((1.0, -1.0), repeat=3)]),
    )

    def cycled(first: float, second: float) -> list[Array]:
        return [np.roll(signs[:4] * [0.0, first, second], shift, axis=1) for shift in range(3)]

    dodecahedron = np.concatenate([signs, *cycled(golden, 1.0 / golden)])
    return normalize(dodecahedron), normalize(np.concatenate(cycled(1.0, golden)))


@lru_cache(maxsize=32)
def covering(dimension: int) -> tuple[Array, Array]:
    """Return the means and variances of round Gaussians that add up to a uniform density."""
    if dimension > 4:
        # The cost of each grows with the fourth power of the dimension. See `log_unevenness`.
        axes = np.eye(dimension)[: max(100 // dimension, 1)]
        return np.concatenate([axes, -axes]), np.full(2 * len(axes), 1.4 / (dimension - 1))
    count, area = (400, 4.0 * math.pi) if dimension == 3 else (800, 2.0 * math.pi**2)
    spacing = (area / count) ** (1.0 / (dimension - 1))
    return lattice(dimension, count), np.full(count, (0.6 * spacing) ** 2)


def log_area(dimension: int) -> float:
    """Return the logarithm of the area of the unit sphere in so many dimensions."""
    return math.log(2.0) + 0.5 * dimension * math.log(math.pi) - math.lgamma(0.5 * dimension)


def log_unevenness(points: Array) -> Array:
    """Return the log of the density of `covering` over the uniform one, above four dimensions."""
    rank = points.shape[1] - 1
    means, variances = covering(rank + 1)
    squares = 2.0 - 2.0 * points @ means.T
    stretch = np.maximum(1.0 - 0.25 * squares, 0.05)
    logs = -0.5 * (squares / variances + (rank - 2) * np.log(stretch))
    scale = (
        log_area(rank + 1) - math.log(len(means)) - 0.5 * rank * math.log(math.tau * variances[0])
    )
    result: Array = np.logaddexp.reduce(logs, axis=1) + scale
    return result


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
    """Return a fixed table of normal draws. NumPy never changes this generator's stream."""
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


@lru_cache(maxsize=32)
def normal_points(rank: int, size: int) -> Rule:
    """Reapproximate a standard normal by ``size`` points, which start every reduction."""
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
