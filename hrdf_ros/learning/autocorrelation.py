"""How much a series remembers of its own past."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere.geometry import Array

_LAGS = 10
# Below this, taking the values for independent costs a filter next to nothing.
_NEGLIGIBLE = 0.15
# A value further out than this many times the median counts as if it were there.
_CLIP = 4.0


class Autocorrelation(NamedTuple):
    """A series' autocorrelation.

    Attributes:
        first: The correlation of each value with the next.
        strongest: The largest in size among the first lags.
        length: How many values in a row tell as much of the mean as one independent value.
        correlated: Whether the correlation is beyond chance, and large enough to matter.
    """

    first: float
    strongest: float
    length: float
    correlated: bool


def autocorrelation(values: Array) -> Autocorrelation:
    """Return the autocorrelation of a (count, dimension) series about its mean, outliers tamed."""
    count = len(values)
    centred = values - np.median(values, axis=0)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    if count < 3 or lengths.max() < 1e-12:
        return Autocorrelation(0.0, 0.0, 1.0, False)
    limit = _CLIP * np.median(lengths[lengths > 0.0])
    centred *= limit / np.maximum(lengths, limit)
    centred -= centred.mean(axis=0)
    size = 2 ** math.ceil(math.log2(2 * count))
    power = (np.abs(np.fft.rfft(centred, size, axis=0)) ** 2).sum(axis=1)
    sums = np.fft.irfft(power, size)[:count]
    correlations = sums[1:] / sums[0]
    near = correlations[:_LAGS]
    strongest = float(near[np.argmax(np.abs(near))])
    # Past its first zero the estimate is mostly noise.
    end = int(np.argmax(correlations <= 0.0))
    length = 1.0 + 2.0 * float(correlations[:end].sum())
    chance = 4.0 / math.sqrt(count * min(values.shape[1], 2))
    return Autocorrelation(
        float(near[0]), strongest, length, abs(strongest) > max(_NEGLIGIBLE, chance)
    )
