"""Run the filter over the same records with one model after another, and judge each."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.evaluation.records import Record, Records, in_blocks
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.run_table import RunTable
from hrdf_ros.evaluation.scoring import Score
from hrdf_ros.learning.model import Model
from hrdf_ros.learning.steps import offsets_between
from hrdf_ros.monitoring.faults import Fault
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

# The truth's density is Student's with so many degrees of freedom: a lost track counts against a
# model, but does not outweigh all else.
_FREEDOM = 8.0
# One estimate for each measurement, and for its own time.
_EACH = {"output.rate": 0.0, "output.lead": 0.0}


class Trial(NamedTuple):
    """A model, and what a run with it gave.

    Attributes:
        densities: For each estimate, the log density of what the scorer judges by; 0 without any.
    """

    model: Model
    densities: Array
    score: Score
    outcomes: RunTable | None


class Scorer:
    """Judges by the density that each estimate gives the truth, or else the next measurement.

    Attributes:
        uses_truth: Which of the two.
    """

    def __init__(
        self,
        setup: Setup,
        records: Sequence[Record],
        tick: Callable[[], object],
        uses_truth: bool = False,
    ) -> None:
        self._setup, self._blocks, self._tick = setup, list(in_blocks(records)), tick
        self._has_truth = any(record.truth for record in records)
        self.uses_truth = uses_truth

    def trial(self, model: Model) -> Trial:
        """Return one run."""
        replay = Replay(model.changed(_EACH).applied(self._setup), self._has_truth)
        replay.tracker.stop_monitoring()  # A model is judged by its own radius.
        if not (blocks := list(replay.blocks(self._ticking()))):
            return Trial(model, np.empty(0), replay.score, None)
        run = RunTable.joined(blocks)
        densities = _truth_densities(run) if self.uses_truth else run.log_evidence
        return Trial(model, np.where(np.isfinite(densities), densities, 0.0), replay.score, run)

    def fault(self, model: Model) -> Fault | None:
        """Return what the fault monitor still finds at the end of a run."""
        replay = Replay(model.changed(_EACH).applied(self._setup), False)
        deque(replay.blocks(self._ticking()), 0)
        return replay.tracker.fault

    def _ticking(self) -> Iterator[Records]:
        for block in self._blocks:
            self._tick()
            yield block


def _truth_densities(run: RunTable) -> Array:
    if run.truth is None:
        return np.zeros(len(run))
    if run.points.shape[1] == 4:
        turns = quaternion.multiply(run.truth, quaternion.conjugate(run.points))
        errors = quaternion.to_rotation_vector(turns)
    else:
        errors = offsets_between(run.points, run.truth, False)
    rank, half = errors.shape[1], 0.5 * (_FREEDOM + errors.shape[1])
    variances, axes = np.linalg.eigh(run.covariance)
    variances = np.maximum(variances, 1e-20)
    squares = (np.einsum("ni,nij->nj", errors, axes) ** 2 / variances).sum(axis=1)
    peak = math.lgamma(half) - math.lgamma(0.5 * _FREEDOM)
    peak -= 0.5 * rank * math.log((_FREEDOM - 2.0) * math.pi)
    tails = half * np.log1p(squares / (_FREEDOM - 2.0))
    return np.asarray(peak - 0.5 * np.log(variances).sum(axis=1) - tails)
