"""Run the tracker over a recording, and hold its estimates against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hrdf_ros.evaluation.scoring import Errors, Outcome, Score
from hrdf_ros.evaluation.truth import Point, Record, TruthMatcher, angle_between, true_state
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import conjugate, rotate
from hrdf_ros.targets.tracker import make_tracker
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.tracker import Tracker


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


class _Seen(NamedTuple):
    sensor: str
    stamp: int
    point: Point


class _Answer(NamedTuple):
    estimate: StampedEstimate
    measured: Point | None


class Replay:
    """One run of a new tracker.

    Attributes:
        tracker: The tracker, with its counts.
        score: The errors so far.
        notices: The first line of each kind that the tracker had for the log, by its key.
    """

    def __init__(self, setup: Setup, has_truth: bool = True) -> None:
        self.tracker = setup.tracker()
        self.score = Score()
        self.notices: dict[str, str] = {}
        self._settings, self._has_truth = setup.settings, has_truth
        self._symmetric = setup.settings.state != "direction"
        self._sensors = setup.sensors()
        self._matcher: TruthMatcher[Record | _Seen | _Answer] = TruthMatcher(self._symmetric)
        self._latest: _Seen | None = None

    def run(self, records: Iterable[Record]) -> Iterator[Record | Outcome]:
        """Yield each record, followed by the estimates that it gave, in constant memory."""
        for record in records:
            _, measurement, truth = record
            self._matcher.add(-math.inf, record)
            if truth and (point := true_state(truth.point, self._settings)):
                self._matcher.add_truth(truth.stamp, point)
            if measurement:
                self._process(measurement)
            yield from self._settled(at_end=not self._has_truth)
        self._answer(self.tracker.flush(), None)
        yield from self._settled(at_end=True)

    def _process(self, measurement: Measurement) -> None:
        name, previous = measurement.sensor, self._latest
        dropped = self.tracker.counts[name].dropped
        strays = dropped.get("wrong_frame", 0)
        estimates = self.tracker.process(measurement)
        is_whole = not (self._sensors[name].settings.azimuth_only or self._sensors[name].is_compass)
        is_whole &= dropped.get("wrong_frame", 0) <= strays
        if is_whole and (point := self.tracker.seen(measurement)):
            self._latest = _Seen(name, measurement.stamp or measurement.arrival or 0, point)
            self._matcher.add(self._latest.stamp, self._latest)
        self._answer(estimates, previous)

    def _answer(self, estimates: list[StampedEstimate], previous: _Seen | None) -> None:
        for estimate in estimates:
            measured = None
            for seen in (previous, self._latest):
                if seen and seen.stamp == estimate.stamp and len(seen.point) == len(estimate.point):
                    measured = seen.point
            self._matcher.add(estimate.stamp, _Answer(estimate, measured))
        if self.tracker.notices:
            for notice in self.tracker.take_notices():
                self.notices.setdefault(notice.key, notice.text)

    def _settled(self, at_end: bool) -> Iterator[Record | Outcome]:
        score = self.score
        for item, truth in self._matcher.matched(at_end):
            if isinstance(item, Record):
                yield item
            elif isinstance(item, _Answer):
                estimate, error = item.estimate, None
                radius = estimate.radius
                score.estimates += 1
                if truth:
                    error = angle_between(estimate.point, truth, self._symmetric)
                    score.filtered.add(error)
                    score.covered += error <= radius
                yield Outcome(estimate, radius, item.measured, truth, error)
            elif truth:
                if reference := self._sensors[item.sensor].reference:
                    truth = rotate(conjugate(truth), reference)
                if item.sensor not in score.raw:
                    score.raw[item.sensor] = Errors()
                is_axis = self._settings.state == "axis"
                score.raw[item.sensor].add(angle_between(item.point, truth, is_axis))
