"""Run the tracker over a recording, and hold its estimates against the truth."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from hrdf_ros.evaluation.outcomes import Outcomes, angles_between, gathered, stacked, unit_rows
from hrdf_ros.evaluation.scoring import Errors, Score
from hrdf_ros.evaluation.truth import Point, Record, TruthMatcher, true_state
from hrdf_ros.filtering.layout import header_type
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere import quaternion
from hrdf_ros.targets.tracker import make_tracker
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.tracker import Tracker

Item = Outcomes | Record | StampedEstimate
_Paired = list[tuple[Any, Point | None]]

_BLOCK = 1024  # records
_RECENT = 4000  # measurements


@dataclass(frozen=True)
class Setup:
    """All that makes a tracker: its settings, their noise set, and the mountings from tf."""

    settings: Settings
    noise: NoiseSet | None = None
    mountings: Mapping[str, Point] = field(default_factory=dict)

    def tracker(self) -> Tracker:
        """A new tracker."""
        tracker = make_tracker(self.settings, self.noise)
        for name, mounting in self.mountings.items():
            tracker.set_mounting(name, mounting)
        return tracker

    def sensors(self) -> dict[str, Sensor]:
        """The sensors' front ends, by name."""
        state, gyro = self.settings.state, self.settings.gyro_sensor
        return {
            name: Sensor(sensor, state, name == gyro, self.mountings.get(name))
            for name, sensor in self.settings.sensor.items()
        }


class Replay:
    """One run of a new tracker, in constant memory.

    Attributes:
        tracker: The tracker, with its counts.
        score: The errors so far.
        notices: The first line of each kind that the tracker had for the log, by its key.
    """

    def __init__(self, setup: Setup, has_truth: bool = True) -> None:
        settings = setup.settings
        self.tracker = setup.tracker()
        self.score = Score()
        self.notices: dict[str, str] = {}
        self._settings, self._has_truth = settings, has_truth
        self._header_size = header_type(settings.dimension).itemsize
        # The sensors whose raw values can be held against the truth.
        self._sensors = {
            name: sensor
            for name, sensor in setup.sensors().items()
            if not (sensor.settings.azimuth_only or sensor.is_compass)
        }
        self._measured: dict[int, Point] = {}  # by stamp, the recent ones of the whole state
        # An estimate's row or a sensor's raw value waits for its truth, and then joins its list.
        self._matcher: TruthMatcher[tuple[_Paired, Any]] = TruthMatcher(
            settings.state != "direction"
        )
        self._rows: _Paired = []
        self._raw: dict[str, _Paired] = {name: [] for name in self._sensors}

    def run(self, records: Iterable[Record], echo: bool = False) -> Iterator[Item]:
        """Yield the estimates in blocks, which trail the records.

        With `echo`, also yield each record at once, followed by the estimates that it gave.
        """
        for count, record in enumerate(records, 1):
            _, measurement, truth = record
            if truth:
                self._add_truth(*truth)
            estimates = self._process(measurement) if measurement else ()
            if echo:
                yield from (record, *estimates)
            if not count % _BLOCK or len(estimates) > 1:
                yield from self._settled(_BLOCK // 8)
        estimates = self.tracker.flush()
        self._keep(estimates)
        yield from estimates if echo else ()
        self._pair(at_end=True)
        yield from self._settled(1)

    def blocks(self, records: Iterable[Record]) -> Iterator[Outcomes]:
        """The blocks alone."""
        return (item for item in self.run(records) if isinstance(item, Outcomes))

    def _add_truth(self, stamp: int, point: Point) -> None:
        if state := true_state(point, self._settings):
            if stamp <= self._matcher.latest:  # It may replace one that is yet to be used.
                self._pair()
            self._matcher.add_truth(stamp, state)

    def _process(self, measurement: Measurement) -> list[StampedEstimate]:
        tracker, name = self.tracker, measurement.sensor
        estimates = tracker.process(measurement)
        if (
            (reading := tracker.reading)
            and (value := reading.sight.value)
            and name in self._sensors
        ):
            if len(value) == self._settings.dimension:
                self._measured[reading.stamp] = value
            if self._has_truth:
                self._matcher.add(reading.stamp, (self._raw[name], value))
        self._keep(estimates)
        return estimates

    def _keep(self, estimates: list[StampedEstimate]) -> None:
        """Of a belief, which may be large, the header is enough."""
        for each in estimates:
            stamp, header = each.stamp, each.belief.data[: self._header_size]
            measured = self._measured.get(stamp)
            row = stamp, each.point, each.predicted, each.log_evidence, header, measured
            if self._has_truth:
                self._matcher.add(stamp, (self._rows, row))
            else:
                self._rows.append((row, None))
        if self.tracker.notices:
            for notice in self.tracker.take_notices():
                self.notices.setdefault(notice.key, notice.text)

    def _pair(self, at_end: bool = False) -> None:
        for (paired, item), truth in self._matcher.matched(at_end):
            paired.append((item, truth))

    def _settled(self, least: int) -> Iterator[Outcomes]:
        """Score what has its truth, and yield the estimates if there are enough of them."""
        self._pair()
        for name, paired in self._raw.items():
            if len(paired) >= least:
                self._score_raw(name, *zip(*paired, strict=True))
                paired.clear()
        for stamp in list(islice(self._measured, max(len(self._measured) - _RECENT, 0))):
            del self._measured[stamp]
        if len(self._rows) >= least:
            rows, truths = zip(*self._rows, strict=True)
            self._rows.clear()
            block = gathered(self._settings, rows, truths if self._has_truth else None)
            self.score.estimates += len(block)
            if block.error is not None:
                self.score.filtered.add(block.error)
                self.score.covered += int(np.count_nonzero(block.error <= block.radius))
            yield block

    def _score_raw(
        self, name: str, values: Sequence[Point], truths: Sequence[Point | None]
    ) -> None:
        if any(truths):
            truth = stacked(truths, self._settings.dimension)
            if reference := self._sensors[name].reference:
                truth = quaternion.rotate(quaternion.conjugate(truth), reference)
            seen = unit_rows(values, truth.shape[1])
            if name not in self.score.raw:
                self.score.raw[name] = Errors()
            self.score.raw[name].add(angles_between(seen, truth, self._settings.state == "axis"))
