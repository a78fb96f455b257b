"""Run the tracker over a recording, and hold its estimates against the truth."""

from __future__ import annotations

import gc
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar, cast

import numpy as np

from hrdf_ros.evaluation import report
from hrdf_ros.evaluation.lookahead import Lookahead
from hrdf_ros.evaluation.records import Point, Record, Records, in_blocks, one_by_one
from hrdf_ros.evaluation.run_table import RunTable, angles_between, gathered, unit_rows
from hrdf_ros.evaluation.scoring import Errors, Score
from hrdf_ros.evaluation.truth import TruthWindow, true_states
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sensors.columns import NOBODY, Columns, Indices, Measurements, Observations, stacked
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.sensor import Sensor, make_sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.tracking.estimates import Estimates, StampedEstimate
from hrdf_ros.tracking.tracker import Tracker
from hrdf_ros.tracking.verdicts import StampedObservation

if TYPE_CHECKING:
    from hrdf_ros.evaluation.targets.truth import TrueTargets
    from hrdf_ros.smoothing.tracker import SmoothingTracker
    from hrdf_ros.targets.estimates import StampedTracks

Item: TypeAlias = "RunTable | Record | StampedEstimate | TrueTargets | StampedTracks"
Kind = TypeVar("Kind", bound=Columns)

_BLOCK = 8192  # rows, whose columns stay in the processor's cache
_BATCH = 32  # measurements that go one by one, before a block is tried again
_HELD = 2048  # estimates, each with its whole belief
_FAR = math.radians(20.0)


@dataclass(frozen=True)
class Setup:
    """All that makes a tracker: settings, their noise set, mountings from tf, and its kind."""

    settings: Settings
    noise: NoiseSet | None = None
    mountings: Mapping[str, Point] = field(default_factory=dict)
    smooth: bool = False

    def tracker(self) -> Tracker:
        """Make a new tracker."""
        tracker = _kind(self.settings.has_several_targets, self.smooth)(self.settings, self.noise)
        for name, mounting in self.mountings.items():
            tracker.set_mounting(name, mounting)
        return tracker

    def sensors(self) -> dict[str, Sensor]:
        """Make the sensors, by name."""
        state, gyro = self.settings.state, self.settings.gyro_sensor
        return {
            name: make_sensor(sensor, state, name == gyro, self.mountings.get(name))
            for name, sensor in self.settings.sensor.items()
        }


@contextmanager
def few_collections() -> Iterator[None]:
    """Collect garbage seldom, as a run's rows are many tuples without cycles."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _kind(has_several_targets: bool, smooth: bool) -> type[Tracker]:
    """Each is imported when it is wanted, so that no run waits for the others to load."""
    if has_several_targets and smooth:
        from hrdf_ros.smoothing.targets import SmoothingTargetTracker

        return SmoothingTargetTracker
    if has_several_targets:
        from hrdf_ros.targets.tracker import TargetTracker

        return TargetTracker
    if smooth:
        from hrdf_ros.smoothing.tracker import SmoothingTracker

        return SmoothingTracker
    return Tracker


@dataclass(frozen=True, eq=False, repr=False)
class _Raw(Columns):
    """Sound measurements, with each one's sensor and its vector or quaternion as four numbers."""

    order: Indices
    values: Array


class _Queue(Generic[Kind]):
    """Rows that wait until the truth at their stamps is known."""

    def __init__(self, window: TruthWindow) -> None:
        self.blocks: list[Kind] = []
        self._window = window

    def settled(self, at_end: bool) -> Iterator[tuple[Kind, Array]]:
        """Yield the rows that need wait no longer, with their truths."""
        if self.blocks:
            rows = self.blocks[0].joined(self.blocks)
            count = len(rows) if at_end else self._window.settled(rows.stamps)
            self.blocks = [rows.take(slice(count, None))] if count < len(rows) else []
            for first in range(0, count, _BLOCK):
                part = rows.take(slice(first, min(first + _BLOCK, count)))
                yield part, self._window.at(part.stamps)


class Replay:
    """One run of a new tracker, in constant memory.

    Attributes:
        tracker: The tracker, with its counts.
        score: The errors so far.
        answers: How many estimates there were, or with several targets how many sets of tracks.
        notices: The first line of each kind that the tracker had for the log, by its key.
    """

    def __init__(self, setup: Setup, has_truth: bool = True) -> None:
        settings = setup.settings
        self.tracker = tracker = setup.tracker()
        looks_ahead = setup.smooth and not settings.has_several_targets
        self._source = Lookahead(cast("SmoothingTracker", tracker)) if looks_ahead else tracker
        self.score, self.answers = Score(), 0
        self.notices: dict[str, str] = {}
        self._settings, self._has_truth, self._sensors = settings, has_truth, setup.sensors()
        self._window = window = TruthWindow(settings.dimension, settings.state != "direction")
        self._estimates, self._raw = _Queue[Estimates](window), _Queue[_Raw](window)
        # What single rows have given since the last block.
        self._single_estimates: list[StampedEstimate] = []
        self._single_raw: list[StampedObservation] = []

    def run(self, records: Iterable[Record | Records], echo: bool = False) -> Iterator[Item]:
        """Yield the run table in blocks, which trail the records.

        With `echo`, also yield each record at once, followed by the estimates that it gave.
        """
        if isinstance(self._source, Lookahead):
            records = self._source.records(one_by_one(records))
        for block in self._pieces(records):
            yield from self._echo(block) if echo else self._filter(block.measurements)
            yield from self._settled()
        self._single_estimates += (estimates := self._source.flush())
        yield from estimates if echo else ()
        yield from self._settled(at_end=True)

    def blocks(self, records: Iterable[Record | Records]) -> Iterator[RunTable]:
        """Yield the blocks of the run table alone."""
        return (item for item in self.run(records) if isinstance(item, RunTable))

    def notes(self) -> Iterator[str]:
        """Yield what was dropped, and each other warning once."""
        return report.notes(self.tracker, self.notices)

    @property
    def misses_the_truth(self) -> bool:
        """Whether hardly an estimate lies near the truth."""
        return self.score.filtered.count > 0 and self.score.filtered.percentile(25) > _FAR

    def _pieces(self, records: Iterable[Record | Records]) -> Iterator[Records]:
        """Cut the blocks where a truth replaces another, and take in each piece's truths."""
        for block in in_blocks(records):
            truths, cuts = true_states(block.truths, self._settings), {len(block)}
            if self._has_truth:
                cuts.update(self._window.replacements(block.truth_stamps, truths))
            cuts.update(range(0, len(block), _BLOCK))
            for rows in starmap(slice, pairwise(sorted(cuts))):
                if self._has_truth:
                    self._window.add(block.truth_stamps[rows], truths[rows])
                yield block.take(rows)

    def _echo(self, block: Records) -> Iterator[Item]:
        for record in block:
            yield record
            yield from self._process([record.measurement]) if record.measurement else ()
            yield from self._settled() if len(self._single_estimates) > _HELD else ()

    def _filter(self, measurements: Measurements) -> Iterator[RunTable]:
        """Give the tracker blocks where it takes them, and a few single rows in between."""
        measurements, tracker = measurements.take(measurements.sensors != NOBODY), self.tracker
        observations, count = tracker.read(measurements), len(measurements)
        is_routine = (observations.order != NOBODY) & (self._source is tracker)
        # Under a fixed rate, one measurement may give thousands of beliefs.
        first, most, size = 0, _BLOCK, 1 if self._settings.output.rate else _BATCH
        while first < count:
            if is_routine[first] and size > 1:
                rest = observations.take(slice(first, first + 2 * most))
                if estimates := tracker.process_block(rest, measurements.frames, most):
                    self._keep(estimates, rest.take(slice(len(estimates))))
                    first += len(estimates)
                # Steps past a stop are work in vain, so blocks are short where stops are many.
                most = min(max(8 * len(estimates or ()), most // 2, 8 * _BATCH), _BLOCK)
            batch = measurements.take(slice(first, first + _BATCH)).listed()
            for start in range(0, len(batch), size):
                self._process(batch[start : start + size])
                yield from self._settled() if len(self._single_estimates) > _HELD else ()
            first += len(batch)

    def _process(self, measurements: list[Measurement]) -> list[StampedEstimate]:
        estimates = self._source.process(*measurements)
        self._single_estimates += estimates
        self._single_raw += self._source.observations if self._has_truth else ()
        return estimates

    def _keep(self, estimates: Estimates, observations: Observations) -> None:
        self._gather_single_rows()
        self._estimates.blocks.append(estimates)
        if self._has_truth:
            values = np.pad(observations.values, ((0, 0), (0, 1)), constant_values=np.nan)
            self._raw.blocks.append(_Raw(observations.stamps, observations.order, values))

    def _gather_single_rows(self) -> None:
        if estimates := self._single_estimates:
            self._estimates.blocks.append(Estimates.of(estimates, self._settings.dimension))
        if raw := self._single_raw:
            stamps, order = np.array([each[:2] for each in raw]).T
            values = stacked([each.observation.value for each in raw], 4)
            self._raw.blocks.append(_Raw(stamps, order, values))
        self._single_estimates, self._single_raw = [], []

    def _settled(self, at_end: bool = False) -> Iterator[RunTable]:
        """Score what has its truth, and yield the estimates among that."""
        self._take_notices()
        self._gather_single_rows()
        for raw, truth in self._raw.settled(at_end):
            self._score_raw(raw, truth)
        for estimates, truth in self._estimates.settled(at_end or not self._has_truth):
            block = gathered(self._settings, estimates, truth if self._has_truth else None)
            self.answers += len(block)
            self._count(block)
            yield block

    def _take_notices(self) -> None:
        for notice in self.tracker.take_notices():
            self.notices.setdefault(notice.key, notice.text)

    def _count(self, block: RunTable) -> None:
        self.score.estimates += len(block)
        if block.error is not None:
            self.score.filtered.add(block.error)
            self.score.covered += int(np.count_nonzero(block.error <= block.radius))

    def _score_raw(self, raw: _Raw, truths: Array) -> None:
        is_known = ~np.isnan(raw.values[:, 0] + truths[:, 0])
        for name, sensor in self._sensors.items():
            own = is_known & (raw.order == self.tracker.order(name))
            if sensor.settings.azimuth_only or sensor.is_compass or not own.any():
                continue
            truth = truths[own]
            if sensor.reference:
                truth = quaternion.rotate(quaternion.conjugate(truth), sensor.reference)
            seen = unit_rows(raw.values[own, : truth.shape[1]])
            if name not in self.score.raw:
                self.score.raw[name] = Errors()
            self.score.raw[name].add(angles_between(seen, truth, self._settings.state == "axis"))
