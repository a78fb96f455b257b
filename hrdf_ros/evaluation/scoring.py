"""How a run compares with the truth, summed up in constant memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The histogram's bins are 0.05% wide, from far below a unit vector's rounding up to pi.
_LEAST_ERROR = 1e-20
_BINS_PER_E = 2000


class Errors:
    """The RMSE and the percentiles of a stream of angles."""

    def __init__(self) -> None:
        self.count = 0
        self._squares, self._least, self._largest = 0.0, math.inf, 0.0
        self._bins = np.zeros(_bins(math.pi) + 2, dtype=np.int64)

    def add(self, errors: ArrayLike) -> None:
        """Count angles from 0 to pi. NaN stands for none."""
        angles = np.ravel(errors)
        if len(angles := angles[angles >= 0.0]):
            self.count += len(angles)
            self._squares += float((angles * angles).sum())
            np.add.at(self._bins, _bins(angles), 1)
            self._least = min(self._least, angles.min())
            self._largest = max(self._largest, angles.max())

    @property
    def rmse(self) -> float:
        """The root of the mean square; NaN while there is none."""
        return math.sqrt(self._squares / self.count) if self.count else math.nan

    def percentile(self, percent: float) -> float:
        """Return NumPy's percentile, to within 0.025%."""
        rank = percent / 100.0 * (self.count - 1)
        ranks = [math.floor(rank), math.ceil(rank)]
        bins = np.searchsorted(np.cumsum(self._bins), ranks, side="right")
        middles = _LEAST_ERROR * np.exp((bins + 0.5) / _BINS_PER_E) * (bins > 0)
        low, high = np.clip(middles, self._least, self._largest)
        return float(low + (rank - ranks[0]) * (high - low))


def _bins(errors: ArrayLike) -> NDArray[np.int64]:
    return (_BINS_PER_E * np.log(np.maximum(np.divide(errors, _LEAST_ERROR), 1.0))).astype(np.int64)


@dataclass
class Score:
    """How a run compares with the truth.

    Attributes:
        estimates: How many estimates there were, with truth or without.
        filtered: The estimates' errors.
        covered: How many of those lay within the estimate's 95% radius.
        raw: The measurements' errors, by sensor.
    """

    estimates: int = 0
    filtered: Errors = field(default_factory=Errors)
    covered: int = 0
    raw: dict[str, Errors] = field(default_factory=dict)

    @property
    def coverage(self) -> float:
        """The share of the time that the 95% region held the truth."""
        return self.covered / max(self.filtered.count, 1)
