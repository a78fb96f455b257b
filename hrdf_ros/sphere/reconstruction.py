"""Reconstruction, the second half of R&R: from a target's points back to a density."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.sphere.bessel import vmf_moments
from hrdf_ros.sphere.dirac import DiracMixture, as_mixture, same_sphere
from hrdf_ros.sphere.vmf import VmfMixture, gap_moments

# Kernels 1e-12 rad wide. Points closer than that count as one.
MAX_CONCENTRATION = 1e24
# Below this the density is uniform to six digits.
_MIN_CONCENTRATION = 1e-6
# With more samples for each kernel than this, the source's own resolution is never the limit.
_FEW_SAMPLES = 10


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
    concentration, is_left_out = _likeliest(target, source, symmetric, check)
    if cross_validate and not is_left_out:
        # Generalised cross-validation: the means were fitted to the source, and so lie nearer to
        # it than to fresh samples. Beyond a leverage of 1/2 that first-order rule overshoots.
        leverage = len(target) * float(source.weights @ source.weights)
        concentration *= (1.0 - min(leverage, 0.5)) ** 2
        if leverage * _FEW_SAMPLES >= 1.0:
            # A reduction resolves no more than a kernel on every sample does.
            rows = np.argsort(-source.weights, kind="stable")[: 2 * _FEW_SAMPLES * len(target)]
            samples = DiracMixture(source.points[rows], source.weights[rows])
            concentration = min(concentration, _likeliest(samples, samples, symmetric, check)[0])
    return VmfMixture(target.points, concentration, target.weights, symmetric)


def _likeliest(
    target: DiracMixture, source: DiracMixture, symmetric: bool, check: Callable[[], object] | None
) -> tuple[float, bool]:
    """Return the concentration of greatest likelihood, and whether that is leave-one-out.

    It is where every source point lies on a target point, as the plain one then has no maximum.
    """
    means, shares = VmfMixture(target.points, 0.0, target.weights, symmetric).components()

    def moments(concentration: float, ignored: float) -> list[float]:
        table = gap_moments(means, shares, source.points, concentration, ignored, check)
        return [float((source.weights * column).sum()) for column in table.T]

    half = (source.dimension - 1) / 2
    ignored, nearest = 0.0, moments(0.0, 0.0)[0]
    if nearest <= half / MAX_CONCENTRATION:
        ignored = half / MAX_CONCENTRATION
        nearest = moments(0.0, ignored)[0]
        # A point's own opposite, at a gap of 2, says nothing about the width.
        if nearest > 2.0 - 1e-9:
            return MAX_CONCENTRATION, True

    def imbalance(concentration: float) -> tuple[float, float]:
        # The log-likelihood's derivative is a kernel's own mean gap minus the source's. The log of
        # their ratio has the same root, and is nearly a line in the log of the concentration.
        kernel = vmf_moments(source.dimension, concentration)
        _, _, gap, variance = moments(concentration, ignored)
        slope = concentration * (variance / gap - kernel.variance / kernel.gap)
        return math.log(kernel.gap / gap), slope

    # A kernel's mean gap is at most half / concentration, and the source's at least `nearest`.
    return _largest_root(imbalance, min(half / nearest, MAX_CONCENTRATION)), ignored > 0.0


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
