"""The von Mises-Fisher normalizer and its derivatives, at any concentration and dimension.

SciPy's scaled Bessel function gives NaN above 1e9 and underflows in high dimensions, and 1 minus
a ratio of two of them cancels long before. The two series here have none of these limits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """What depends on the concentration alone. The gap of a point x is 1 - mean.x."""

    log_peak: float  # The log density at the mean.
    gap: float  # The mean gap, 1 - A_d: the derivative of log_peak by the concentration.
    variance: float  # The gap's variance: minus the second derivative.


def vmf_moments(dimension: int, concentration: float) -> Moments:
    """Return the moments of one von Mises-Fisher distribution on the unit sphere in R^dimension."""
    order = dimension / 2 - 1
    if concentration > 30.0 + order**2:
        return _narrow(order, concentration)
    log_area = math.log(2.0) + (order + 1) * math.log(math.pi) - math.lgamma(order + 1)
    if concentration < 1e-8:
        return Moments(concentration - log_area, 1.0 - concentration / dimension, 1.0 / dimension)
    # The mean of exp(c mean.x) over the sphere is sum_k (c/2)^(2k) / (k! (order + 1)_k).
    k = np.arange(1.0, 40.0 + concentration)
    logs = np.append(0.0, np.cumsum(np.log(0.25 * concentration**2 / (k * (order + k)))))
    terms = np.exp(logs - logs.max())
    total, powers = terms.sum(), np.append(0.0, 2.0 * k)
    power = float((terms * powers).sum() / total)
    scatter = float((terms * (powers - power) ** 2).sum() / total)
    log_peak = concentration - log_area - float(logs.max()) - math.log(total)
    return Moments(log_peak, 1.0 - power / concentration, (scatter - power) / concentration**2)


def _narrow(order: float, concentration: float) -> Moments:
    # Hankel's expansion: I(c) e^-c sqrt(2 pi c) = sum_k t_k, with t_k proportional to c^-k.
    term, total, first, second = 1.0, 1.0, 0.0, 0.0
    for k in range(1, 30):
        term *= ((2 * k - 1) ** 2 - 4 * order**2) / (8 * k * concentration)
        total += term
        first += k * term
        second += k * (k + 1) * term
    first, second, half = first / total, second / total, order + 0.5
    return Moments(
        half * math.log(concentration / (2 * math.pi)) - math.log(total),
        (half + first) / concentration,
        (half + second - first**2) / concentration / concentration,
    )
