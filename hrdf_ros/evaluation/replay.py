"""Run the tracker over a recording, and hold its estimates against the truth."""

from __future__ import annotations

import gc
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hrdf_ros.evaluation.lookahead import Lookahead
from hrdf_ros.evaluation.outcomes import Outcomes, angles_between, gathered, stacked, unit_rows
from hrdf_ros.evaluation.scoring import Errors, Score
from hrdf_ros.evaluation.truth import Point, Record, Truth, TruthWindow, true_state
from hrdf_ros.filtering.layout import header_type
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.sensor import Sensor, make_sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere import quaternion
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.tracker import Tracker

if TYPE_CHECKING:
    from hrdf_ros.smoothing.tracker import SmoothingTracker

Item = Outcomes | Record | StampedEstimate
Given = tuple[int, Measurement | None, Truth | None]  # as a `Record`

_BLOCK = 2048  # records, or estimates
_BATCH = 32  # measurements, whose beliefs are all held at once


@dataclass(frozen=True)
class Setup:
    """All that makes a tracker: settings, their noise set, mountings from tf, and its kind."""

    settings: Settings
    noise: NoiseSet | None = None
    mountings: Mapping[str, Point] = field(default_factory=dict)
    smooth: bool = False

    def tracker(self) -> Tracker:
        """A new tracker."""
        tracker = _kind(self.settings.has_several_targets, self.smooth)(self.settings, self.noise)
        for name, mounting in self.mountings.items():
            tracker.set_mounting(name, mounting)
        return tracker

    def sensors(self) -> dict[str, Sensor]:
        """The sensors' front ends, by name."""
        state, gyro = self.settings.state, self.settings.gyro_sensor
        return {
            name: make_sensor(sensor, state, name == gyro, self.mountings.get(name))
            for name, sensor in self.settings.sensor.items()
        }


@contextmanager
def few_collections() -> Iterator[None]:
    """A block's rows are many tuples without cycles. Searching them took a tenth of the time."""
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


class _Queue:
    """Rows that begin with a stamp. The first of them have their truths, and the rest wait."""

    def __init__(self, window: TruthWindow) -> None:
        self.rows: list[Any] = []
        self._window = window
        self._truths: list[Point | None] = []

    def match(self, at_end: bool = False) -> None:
        stamps = [row[0] for row in self.rows[len(self._truths) :]]
        self._truths += self._window.settled(stamps, at_end)

    def take(self, at_end: bool) -> tuple[list[Any], list[Point | None]]:
        self.match(at_end)
        truths, self._truths = self._truths, []
        rows, self.rows[: len(truths)] = self.rows[: len(truths)], []
        return rows, truths


class Replay:
    """One run of a new tracker, in constant memory.

    Attributes:
        tracker: The tracker, with its counts.
        score: The errors so far.
        notices: The first line of each kind that the tracker had for the log, by its key.
    """

    def __init__(self, setup: Setup, has_truth: bool = True) -> None:
        settings = setup.settings
        self.tracker = tracker = setup.tracker()
        self._source = Lookahead(cast("SmoothingTracker", tracker)) if setup.smooth else tracker
        self.score = Score()
        self.notices: dict[str, str] = {}
        self._settings, self._has_truth, self._sensors = settings, has_truth, setup.sensors()
        self._header_size = header_type(settings.dimension).itemsize
        self._window = TruthWindow(settings.state != "direction")
        self._estimates, self._readings = _Queue(self._window), _Queue(self._window)

    def run(self, records: Iterable[Given], echo: bool = False) -> Iterator[Item]:
        """Yield the estimates in blocks, which trail the records.

        With `echo`, also yield each record at once, followed by the estimates that it gave.
        """
        settings, window, rows = self._settings, self._window, self._estimates.rows
        # Under a fixed rate, one measurement may give thousands of beliefs.
        most = 1 if echo or settings.output.rate else _BATCH
        dimension, due, most_rows = settings.dimension, _BLOCK, _BLOCK
        batch: list[Measurement] = []
        if isinstance(self._source, Lookahead):
            records = self._source.records(records)
        for time, measurement, truth in records:
            if truth:
                stamp, point = truth
                if stamp <= window.latest:  # It may replace one that is yet to be used.
                    self._process(batch)
                    self._estimates.match()
                    self._readings.match()
                if state := point if len(point) == dimension else true_state(point, settings):
                    window.add_truth(stamp, state)
            if echo:
                yield Record(time, measurement, truth)
            if measurement:
                batch.append(measurement)
                if len(batch) == most:
                    estimates = self._process(batch)
                    yield from estimates if echo else ()
            due -= 1
            if not due or len(rows) > most_rows:
                self._process(batch)
                yield from self._settled(at_end=not self._has_truth)
                due, most_rows = _BLOCK, len(rows) + _BLOCK
        self._process(batch)
        self._keep(estimates := self._source.flush())
        yield from estimates if echo else ()
        yield from self._settled(at_end=True)

    def blocks(self, records: Iterable[Given]) -> Iterator[Outcomes]:
        """The blocks alone."""
        return (item for item in self.run(records) if isinstance(item, Outcomes))

    def _process(self, batch: list[Measurement]) -> list[StampedEstimate]:
        estimates = self._source.process(*batch)
        batch.clear()
        if self._has_truth:
            self._readings.rows += [
                (r.stamp, r.order, r.observation.value) for r in self._source.readings
            ]
        self._keep(estimates)
        return estimates

    def _keep(self, estimates: list[StampedEstimate]) -> None:
        """Of a belief, which may be large, the header is enough."""
        size = self._header_size
        self._estimates.rows += [
            (e.stamp, e.point, e.predicted, e.log_evidence, e.belief.data[:size], e.measured)
            for e in estimates
        ]

    def _settled(self, at_end: bool) -> Iterator[Outcomes]:
        """Score what has its truth, and yield the estimates among that."""
        for notice in self.tracker.take_notices():
            self.notices.setdefault(notice.key, notice.text)
        self._score_raw(*self._readings.take(at_end))
        rows, truths = self._estimates.take(at_end)
        if rows:
            block = gathered(self._settings, rows, truths if self._has_truth else None)
            self.score.estimates += len(block)
            if block.error is not None:
                self.score.filtered.add(block.error)
                self.score.covered += int(np.count_nonzero(block.error <= block.radius))
            yield block

    def _score_raw(self, rows: list[Any], truths: list[Point | None]) -> None:
        for name, sensor in self._sensors.items():
            order = self.tracker.order(name)
            own = [row[1] == order and row[2] is not None for row in rows]
            known = list(compress(truths, own))
            if sensor.settings.azimuth_only or sensor.is_compass or not any(known):
                continue
            truth = stacked(known, self._settings.dimension)
            if sensor.reference:
                truth = quaternion.rotate(quaternion.conjugate(truth), sensor.reference)
            seen = unit_rows([row[2] for row in compress(rows, own)], truth.shape[1])
            if name not in self.score.raw:
                self.score.raw[name] = Errors()
            self.score.raw[name].add(angles_between(seen, truth, self._settings.state == "axis"))
