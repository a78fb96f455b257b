"""How a run compares with the truth, summed up in constant memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hrdf_ros.evaluation.truth import Point
from hrdf_ros.tracking.estimates import StampedEstimate

# The histogram's bins are 0.05% wide, from far below a unit vector's rounding up to pi.
_LEAST_ERROR = 1e-20
_BINS_PER_E = 2000


class Errors:
    """The RMSE and the percentiles of a stream of angles."""

    def __init__(self) -> None:
        self.count = 0
        self._squares, self._least, self._largest = 0.0, math.inf, 0.0
        self._bins = np.zeros(self._bin(math.pi) + 2, dtype=np.int64)

    def add(self, error: float) -> None:
        """Count an angle from 0 to pi."""
        self.count += 1
        self._squares += error * error
        self._bins[self._bin(error)] += 1
        if not self._least <= error <= self._largest:
            self._least, self._largest = min(self._least, error), max(self._largest, error)

    @property
    def rmse(self) -> float:
        """The root of the mean square; NaN while there is none."""
        return math.sqrt(self._squares / self.count) if self.count else math.nan

    def percentile(self, percent: float) -> float:
        """As NumPy's percentile, to within 0.025%."""
        rank = percent / 100.0 * (self.count - 1)
        ranks = [math.floor(rank), math.ceil(rank)]
        bins = np.searchsorted(np.cumsum(self._bins), ranks, side="right")
        middles = _LEAST_ERROR * np.exp((bins + 0.5) / _BINS_PER_E) * (bins > 0)
        low, high = np.clip(middles, self._least, self._largest)
        return float(low + (rank - ranks[0]) * (high - low))

    @staticmethod
    def _bin(error: float) -> int:
        return int(_BINS_PER_E * math.log(max(error / _LEAST_ERROR, 1.0)))


class Outcome(NamedTuple):
    """An estimate and its radius; where known, the measurement at its stamp, truth and error."""

    estimate: StampedEstimate
    radius: float
    measured: Point | None
    truth: Point | None
    error: float | None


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
