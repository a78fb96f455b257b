"""Scale the noise so that the filter follows the truth best.

The filter takes steps and errors for independent. Where they are not, the measured levels are the
wrong ones to give it: a smooth motion's tiny steps add up, and errors that last do not average out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.evaluation.outcomes import Outcomes
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.scoring import Score
from hrdf_ros.evaluation.truth import Record
from hrdf_ros.learning.model import Model

_STRIDE = math.log(2.0)
_MOST_STRIDES = 12
# A gain of less than this share of the error is not worth going on for.
_FLAT = 0.002
# What an honest 95% region may cost, as a share of the error.
_PRICE_OF_COVERAGE = 0.005


class Trial(NamedTuple):
    """A model's score, and the factor by which its 95% radius fell short."""

    model: Model
    score: Score
    shortfall: float

    @property
    def rmse(self) -> float:
        """The error; infinite if no estimate had truth."""
        return self.score.filtered.rmse if self.score.filtered.count else math.inf


class Bench:
    """Runs the filter over the same records with one model after another."""

    def __init__(self, setup: Setup, records: Sequence[Record], tick: Callable[[], object]) -> None:
        self._setup, self._records, self._tick = setup, records, tick

    def outcomes(self, model: Model) -> tuple[Iterator[Outcomes], Score]:
        """What a run yields, and the score that it fills."""
        replay = Replay(model.applied(self._setup), any(r.truth for r in self._records))
        return replay.blocks(self._ticking()), replay.score

    def trial(self, model: Model) -> Trial:
        """Hold a run against the truth."""
        run, score = self.outcomes(model)
        ratios = [block.error / block.radius for block in run if block.error is not None]
        shortfall = np.nanquantile(np.concatenate(ratios), 0.95) if score.filtered.count else 1.0
        return Trial(model, score, float(shortfall))

    def _ticking(self) -> Iterator[Record]:
        for first in range(0, len(self._records), 1000):
            self._tick()
            yield from self._records[first : first + 1000]


def best_ratio(bench: Bench, model: Model, sensors: Collection[str] = ()) -> Trial:
    """The least error over the width of the motion's noise, or else of these sensors' noise."""
    trials: dict[float, Trial] = {}

    def error(place: float) -> float:
        if place not in trials:
            factor = math.exp(_STRIDE * place)
            factors = dict.fromkeys(sensors, 1.0 / factor)
            trials[place] = bench.trial(model.scaled(1.0 if sensors else factor, factors))
        return trials[place].rmse

    way, place = 1 if error(1) < error(0) else -1, 0
    while abs(place) < _MOST_STRIDES and error(place + way) < (1.0 - _FLAT) * error(place):
        place += way
    low, middle, high = error(place - 1), error(place), error(place + 1)
    if middle <= min(low, high) and middle < max(low, high) < math.inf:
        error(place + 0.5 * (low - high) / (low - 2.0 * middle + high))  # The parabola's vertex.
    return min(trials.values(), key=lambda trial: trial.rmse)


def calibrated(bench: Bench, trial: Trial) -> Trial:
    """Scale all noise alike, which hardly moves the estimates, until 95% regions hold 95%."""
    best, factor = trial, trial.shortfall
    for _ in range(3):
        if abs(math.log(max(factor, 1e-9))) < 0.05 or factor == 0.0:
            break
        model = best.model.scaled(factor, dict.fromkeys(best.model.sensors, factor))
        following = bench.trial(model)
        if following.rmse <= (1.0 + _PRICE_OF_COVERAGE) * trial.rmse:
            best, factor = following, following.shortfall
        else:
            factor = math.sqrt(factor)
    return best
