"""Reconstruction, the second half of R&R: from a target's points back to a density."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.sphere.bessel import vmf_moments
from hrdf_ros.sphere.dirac import DiracMixture, as_mixture, same_sphere
from hrdf_ros.sphere.hdmr import reapproximate
from hrdf_ros.sphere.vmf import VmfMixture, gap_moments

# Kernels 1e-12 rad wide. Points closer than that count as one.
MAX_CONCENTRATION = 1e24
# Below this the density is uniform to six digits.
_MIN_CONCENTRATION = 1e-6
_FEW_KERNELS = 0.06  # for each effective sample; up to here the first-order rule matches the folds
_FOLDS = 4

Check = Callable[[], object] | None
Fold = tuple[DiracMixture, DiracMixture]  # a target, and the samples that judge it


def reconstruct(
    target: DiracMixture | ArrayLike,
    source: DiracMixture | ArrayLike,
    *,
    symmetric: bool = False,
    cross_validate: bool = True,
    check: Callable[[], object] | None = None,
) -> VmfMixture:
    """Put a von Mises-Fisher kernel on each target point, as wide as suits the source.

    Args:
        target: The kernels' means and weights, usually from `reapproximate`.
        source: The samples to explain.
        symmetric: Whether u and -u are the same, as for axes and quaternions.
        cross_validate: Choose the width for fresh samples of the source's distribution. False
            makes the source itself likeliest, as the paper does. That suits a weighted grid, but
            on random samples the kernels collapse as their number nears that of the samples.
        check: Called now and then during long work; an exception from it cancels the work.
    """
    target, source = as_mixture("target", target), as_mixture("source", source)
    same_sphere(target, source)
    concentration = _likeliest([(target, source)], symmetric, check)
    leverage = len(target) * float(source.weights @ source.weights)
    if cross_validate and leverage < _FEW_KERNELS:
        # Generalised cross-validation: the means were fitted to the source, and so lie nearer to
        # it than to fresh samples. This is exact to first order, and needs no further reduction.
        concentration *= (1.0 - leverage) ** 2
    elif cross_validate and (folds := _folds(source, len(target), symmetric, check)):
        concentration = min(concentration, _likeliest(folds, symmetric, check))
    return VmfMixture(target.points, concentration, target.weights, symmetric)


def _folds(source: DiracMixture, size: int, symmetric: bool, check: Check) -> list[Fold]:
    """Hold out each share of the source in turn, and pair it with a reduction of the rest."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(source.weights))
    count = min(_FOLDS, len(rows))
    folds: list[Fold] = []
    for first in range(count if count > 1 else 0):
        kept, held = (
            DiracMixture(source.points[part], source.weights[part])
            for part in (np.delete(rows, np.s_[first::count]), rows[first::count])
        )
        folds.append((reapproximate(kept, size, symmetric=symmetric, check=check), held))
    return folds


def _likeliest(folds: list[Fold], symmetric: bool, check: Check) -> float:
    """Return the concentration under which each source is likeliest, given its target's kernels."""
    kernels = [VmfMixture(t.points, 0.0, t.weights, symmetric).components() for t, _ in folds]
    dimension = folds[0][1].dimension

    def moments(concentration: float, ignored: float) -> list[float]:
        total = np.zeros(4)
        for (means, shares), (_, source) in zip(kernels, folds, strict=True):
            table = gap_moments(means, shares, source.points, concentration, ignored, check)
            total += [(source.weights * column).sum() for column in table.T]
        return (total / len(folds)).tolist()

    half = (dimension - 1) / 2
    ignored, nearest = 0.0, moments(0.0, 0.0)[0]
    if nearest <= half / MAX_CONCENTRATION:
        # Every point lies on a mean, so there is no maximum. The others' kernels then judge it.
        ignored = half / MAX_CONCENTRATION
        nearest = moments(0.0, ignored)[0]
        # A point's own opposite, at a gap of 2, says nothing about the width.
        if nearest > 2.0 - 1e-9:
            return MAX_CONCENTRATION

    def imbalance(concentration: float) -> tuple[float, float]:
        # The log-likelihood's derivative is a kernel's own mean gap minus the source's. The log of
        # their ratio has the same root, and is nearly a line in the log of the concentration.
        kernel = vmf_moments(dimension, concentration)
        _, _, gap, variance = moments(concentration, ignored)
        slope = concentration * (variance / gap - kernel.variance / kernel.gap)
        return math.log(kernel.gap / gap), slope

    # A kernel's mean gap is at most half / concentration, and the source's at least `nearest`.
    return _largest_root(imbalance, min(half / nearest, MAX_CONCENTRATION))


def _largest_root(function: Callable[[float], tuple[float, float]], upper: float) -> float:
    """Run Newton's method in log x down from a bound, and bisect once the root is bracketed."""
    x, low, high = math.log(upper), -math.inf, math.log(upper)
    for _ in range(200):
        value, slope = function(math.exp(x))
        if abs(value) < 1e-14:
            break
        low, high = (x, high) if value > 0.0 else (low, x)
        step = -value / slope if slope < 0.0 else -math.inf
        step = max(step, -1.0)  # A longer one could pass over a maximum.
        if abs(step) < 1e-4:  # The error is about its square.
            return math.exp(x + step)
        x = x + step if low < x + step < high else 0.5 * (low + high)
        if x < math.log(_MIN_CONCENTRATION):
            return 0.0
        if high - low < 1e-8:
            break
    return math.exp(x)
