"""The hyperspherical Cramér-von Mises distance (HCvMD) between Dirac mixtures."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.sphere import _native, checks
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.dirac import DiracMixture, as_mixture, same_sphere
from hrdf_ros.sphere.geometry import COMPILED_BLOCK, Array, row_blocks, squared_chords
from hrdf_ros.sphere.objective import dissimilarity
from hrdf_ros.sphere.task import Task

# A cloud whose near pairs are at least this far apart keeps the paper's length.
_WIDE = 0.2
# Unit vectors are rounded to 1e-16, so there is no shape to resolve far below this.
_SHORTEST = 1e-13
_LONGEST = 100.0
# An epsilon nearer to 2 than this moves no point noticeably, and slows the solver up to 40-fold.
_LEAST_EXCESS = 1e-5
# Up to here the paper's length is never too short.
_FEW_DIMENSIONS = 16


def hlcd(mixture: DiracMixture | ArrayLike, locations: ArrayLike, concentration: float) -> Array:
    """Return the hyperspherical localized cumulative distribution (HLCD) of a mixture.

    At the location a it is sum_i w_i exp(concentration a.x_i).

    Args:
        mixture: The points x and weights w.
        locations: The kernel's locations a, as (..., d) unit vectors.
        concentration: The kernel's concentration. Above about 700 the result overflows.
    """
    mixture = as_mixture("mixture", mixture)
    locations = checks.locations("locations", locations, mixture.dimension)
    concentration = checks.non_negative("concentration", concentration)
    rows = locations.reshape(-1, mixture.dimension)
    values = np.empty(len(rows))
    for block in row_blocks(len(rows), len(mixture)):
        values[block] = np.exp(concentration * rows[block] @ mixture.points.T) @ mixture.weights
    return values.reshape(locations.shape[:-1])[()]


def hcvmd(
    a: DiracMixture | ArrayLike,
    b: DiracMixture | ArrayLike,
    *,
    symmetric: bool = False,
    length: float | None = None,
) -> float:
    """Return the HCvMD: the squared difference of two HLCDs, integrated over all kernels.

    Every pair of points is summed, so the time grows with (len(a) + len(b))^2. Memory does not.

    Args:
        a: One mixture, or its equally weighted points.
        b: The other.
        symmetric: Whether each point shares its weight with its opposite.
        length: The finest detail that counts, as a chord: sqrt(epsilon^2 - 4) in the paper's
            terms. The default is what `reapproximate` takes for reducing the larger mixture to
            the size of the smaller. Distances compare only at equal lengths.
    """
    a, b = as_mixture("a", a), as_mixture("b", b)
    same_sphere(a, b)
    if length is None:
        small, large = sorted((len(a), len(b)))
        length = max(default_length(m, small, symmetric) for m in (a, b) if len(m) == large)
    length = checked_length(length)
    points, weights = np.vstack([a.points, b.points]), np.append(a.weights, -b.weights)
    return scaled(-pair_sum(points, weights, length, symmetric), a.dimension, length)


def estimate(source: DiracMixture, stand_in: Cloud, target: Array, task: Task) -> float:
    """Return the HCvMD between the source and an equally weighted target, in far under N^2 time."""
    # In many dimensions even small cells pull their points far inside the sphere.
    points, weights = stand_in if source.dimension <= 4 else (source.points, source.weights)
    count, excess = max(2048, 32 * len(target)), 0.0
    if len(points) > 3 * count:
        # Two independent samples lie from the source, pooled, half as far as from each other.
        points = _draw_twice(points, weights, count)
        weights = np.full(2 * count, 0.5 / count)
        excess = _signed_sum(points, weights * np.repeat([1.0, -1.0], count), task)
    shares = np.full(len(target), 1 / len(target))
    total = _signed_sum(np.vstack([points, target]), np.append(weights, -shares), task)
    return scaled(total - excess, points.shape[1], task.length)


def _draw_twice(points: Array, weights: Array, count: int) -> Array:
    """Return one draw from each of ``count`` slabs of equal weight, and then one more."""
    random = np.random.default_rng(0)
    order = np.argsort((points * (random.random(points.shape[1]) - 0.5)).sum(axis=1), kind="stable")
    marks = (np.arange(2 * count) % count + random.random(2 * count)) / count
    return points[order[np.searchsorted(np.cumsum(weights[order])[:-1], marks, side="right")]]


def _signed_sum(points: Array, weights: Array, task: Task) -> float:
    """Return HCvMD / Q(u, u) between the positive and the negative weights."""
    problem = points, weights, task.length, task.symmetric
    if len(points) > 1000 and _native.suits_rough(*problem):
        total = -pair_sum(*problem, rough=True, check=task.check)
        # The terms are about as large as the cloud is wide, and have seven digits.
        if total > 5e-8 * (2.0 if task.symmetric else np.ptp(points, axis=0).max()):
            return total
    return -pair_sum(*problem, check=task.check)


def checked_length(length: float) -> float:
    """Return a caller's length, if it is usable."""
    if not _SHORTEST <= checks.non_negative("length", length) <= _LONGEST:
        raise InputError(f"length: {length!r} is not between {_SHORTEST} and {_LONGEST:g}")
    return float(length)


def paper_length(dimension: int, size: int, fine: bool = False) -> float:
    """Return sqrt(epsilon^2 - 4) for the paper's epsilon = 2 + 1/(d n), or 2 + n^-d if ``fine``."""
    excess = 1.0 if size == 1 else 1.0 / (dimension * size)
    if fine:
        excess = min(excess, max(float(size) ** -dimension, _LEAST_EXCESS))
    return math.sqrt(excess * (4.0 + excess))


def default_length(source: DiracMixture, size: int, symmetric: bool, fine: bool = False) -> float:
    """Return the paper's length, halved for a narrow source and doubled for many dimensions."""
    # The lower quartile of the chords measures a heavy-tailed cloud by its core, and one with a few
    # modes by their own width. Golden-ratio quantiles cannot fall in step with the points' order.
    quantiles = np.arange(0.5, 96) * 0.6180339887498949 % 1.0
    chosen = np.searchsorted(np.cumsum(source.weights)[:-1], quantiles, side="right")
    points = source.points[chosen]
    squares = squared_chords(points, points)
    if symmetric:
        squares = np.minimum(squares, squared_chords(points, -points))
    squares = squares[squares > _SHORTEST**2]
    length = paper_length(source.dimension, size, fine)
    if squares.size == 0:
        return length
    quartile = math.sqrt(np.partition(squares, squares.size // 4)[squares.size // 4])
    halvings = max(0, -math.frexp(quartile / _WIDE)[1] + 1)
    length = max(math.ldexp(length, -halvings), _SHORTEST)
    # The unit's power grows with the dimension, until no point feels any other.
    while source.dimension > _FEW_DIMENSIONS and 2.0 * length <= _LONGEST:
        if dissimilarity(np.array(quartile**2), source.dimension, length)[0] < 0.6:
            break
        length *= 2.0
    return length


def scaled(total: float, dimension: int, length: float) -> float:
    """Put the paper's constant Q(u, u) on a sum of dissimilarities 1 - Q(u, v) / Q(u, u)."""
    power = dimension / 2 - 1
    base = length + math.hypot(2.0, length)
    log_unit = (power + 1) * math.log(2 * math.pi) - power * math.log(base) - math.log(power)
    # In hundreds of dimensions the constant can leave the range of a float.
    return max(float(total), 0.0) * math.exp(min(max(log_unit, -600.0), 700.0))


def pair_sum(
    points: Array,
    weights: Array,
    length: float,
    symmetric: bool,
    rough: bool = False,
    check: Callable[[], object] = lambda: None,
) -> float:
    """Return sum_ij w_i w_j (1 - Q(x_i, x_j) / Q(u, u)); most pairs are visited once.

    If ``rough``, it is summed in single precision, and only weights that sum to 0 cancel its bias.
    """
    parts, step = [], min(256, row_blocks(1, points.size, COMPILED_BLOCK)[0].stop)
    for start in range(0, len(points), step):
        check()
        rest, factors = points[start:], 2.0 * weights[start:]
        factors[:step] *= 0.5
        values = np.empty(len(rest[:step]))
        _native.dissimilarities(rest, factors, rest[:step], length, symmetric, rough, values)
        parts.append((weights[start : start + step] * values).sum())
    return math.fsum(parts)
