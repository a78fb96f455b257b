"""The HCvMD as a function of the target's points, with its gradient and Hessian, in NumPy.

This is the readable statement of what native/pairs.h computes. With the dissimilarity
k(u, v) = 1 - Q(u, v) / Q(u, u), n targets x and a source s with weights w,

    cost = 2/n sum_ir w_r k(x_i, s_r) - 1/n^2 sum_ij k(x_i, x_j),

which is HCvMD / Q(u, u) plus a constant. k depends on c = |u - v|^2 alone, so its gradient by u
is 2 k' (u - v), and its Hessian is 2 k' I + 4 k'' (u - v)(u - v)^T.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, dot, row_blocks


def dissimilarity(
    squared_chords: Array, dimension: int, length: float
) -> tuple[Array, Array, Array]:
    """Return k, k' and k'' at the given values of c."""
    power, epsilon = dimension / 2 - 1, math.hypot(2.0, length)
    zeta = np.sqrt(squared_chords + length**2)
    # k = 1 - ((length + epsilon) / (zeta + epsilon))^power, without the cancellation near 0.
    value = -np.expm1(-power * np.log1p((zeta - length) / (length + epsilon)))
    by_zeta, by_sum = 0.5 / zeta, 1.0 / (zeta + epsilon)
    first = power * (1.0 - value) * by_sum * by_zeta
    return value, first, -first * by_zeta * ((power + 1.0) * by_sum + 2.0 * by_zeta)


class Expansion:
    """The cost and its exact derivatives at one target, from one pass over the source.

    Attributes:
        cost: See the module's description.
        gradient: The cost's (n, d) gradient in the surrounding space.
    """

    def __init__(self, source: DiracMixture, target: Array, length: float, symmetric: bool) -> None:
        self._target, self._length = target, length
        self._signs = (1.0, -1.0) if symmetric else (1.0,)
        count = len(target)
        pulls = [_sums(target, s * source.points, source.weights, length) for s in self._signs]
        pushes = [_sums(target, s * target, np.full(count, 1 / count), length) for s in self._signs]
        pull, push = (
            [np.mean(parts, axis=0) for parts in zip(*sums, strict=True)]
            for sums in (pulls, pushes)
        )
        self.cost = float((2.0 * pull[0] - push[0]).mean())
        self.gradient = 2.0 / count * (pull[2] - push[2])
        self._curvatures = 2.0 / count * (pull[1] + 1e-9 * push[1])
        self._own_blocks = 2.0 / count * (pull[3] - push[3])

    @property
    def residual(self) -> float:
        """How far the target is from rest, as a share of the length: see native/solver.h."""
        tangent = self.gradient - dot(self.gradient, self._target) * self._target
        steps = tangent / self._curvatures[:, None]
        return math.sqrt(dot(steps, steps).mean()) / self._length

    def hessian_times(self, move: Array) -> Array:
        """Return the Hessian in the surrounding space, applied to an (n, d) move of the target."""
        product = np.einsum("iab,ib->ia", self._own_blocks, move)
        share = 2.0 / (len(move) ** 2 * len(self._signs))
        # What the other targets' moves do to each target: O(n^2), whatever the source's size.
        for sign, (own, other, first, second) in zip(self._signs, self._couplings, strict=True):
            along = second * (own @ move.T - dot(other, move).T)
            bend = along.sum(axis=1, keepdims=True) * own - along @ other
            product += sign * share * (2.0 * first @ move + 4.0 * bend)
        return product

    @cached_property
    def _couplings(self) -> list[tuple[Array, Array, Array, Array]]:
        own, tables = self._target - self._target[0], []
        for sign in self._signs:
            other = sign * self._target - self._target[0]
            chords = _squared_chords(own, other, dot(other, other).T)
            tables.append((own, other, *dissimilarity(chords, own.shape[1], self._length)[1:]))
        return tables


def _squared_chords(a: Array, b: Array, b_squares: Array) -> Array:
    return np.maximum(dot(a, a) + b_squares - 2.0 * a @ b.T, 0.0)


def _sums(
    queries: Array, points: Array, weights: Array, length: float
) -> tuple[Array, Array, Array, Array]:
    """Return for each query the weighted sums of k, of 2 k', of k's gradient and of its Hessian."""
    count, d = queries.shape
    # Matrix products do the sums. Measured from a point in the cloud, they do not cancel.
    points, queries = points - queries[0], queries - queries[0]
    values, firsts, seconds = (
        np.zeros(count),
        np.zeros((count, 1 + d)),
        np.zeros((count, 1 + d + d * d)),
    )
    for block in row_blocks(len(points), count):
        part, share = points[block], weights[block, None]
        chords = _squared_chords(queries, part, dot(part, part).T)
        value, first, second = dissimilarity(chords, d, length)
        squares = (part[:, :, None] * part[:, None, :]).reshape(len(part), -1)
        powers = share * np.hstack([np.ones_like(share), part, squares])
        values += value @ weights[block]
        firsts += first @ powers[:, : 1 + d]
        seconds += second @ powers
    slopes = 2.0 * firsts[:, 0]
    gradients = slopes[:, None] * queries - 2.0 * firsts[:, 1:]
    # sum k'' (x - s)(x - s)^T, from the moments of s
    mixed = (
        queries[:, :, None] * (0.5 * seconds[:, :1] * queries - seconds[:, 1 : 1 + d])[:, None, :]
    )
    scatter = mixed + mixed.transpose(0, 2, 1) + seconds[:, 1 + d :].reshape(count, d, d)
    return values, slopes, gradients, slopes[:, None, None] * np.eye(d) + 4.0 * scatter
