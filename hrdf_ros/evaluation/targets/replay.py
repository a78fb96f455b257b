"""The replay of several targets, whose run table has a row for each track and scan."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hrdf_ros.evaluation.records import Point, Record, Records, one_by_one
from hrdf_ros.evaluation.replay import Item, Replay, Setup
from hrdf_ros.evaluation.run_table import TrackTable, gathered
from hrdf_ros.evaluation.targets.metrics import CUTOFF, TrackMetrics
from hrdf_ros.evaluation.targets.truth import TrueTargets, TruthCursor, TruthSource
from hrdf_ros.sensors.columns import stacked
from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate
from hrdf_ros.targets.tracker import TargetTracker
from hrdf_ros.tracking.estimates import Estimates, StampedEstimate

_BLOCK = 512  # tracks, each with its whole belief

# A track, whether it is only remembered, and the id and direction of the target that it matches.
_Row = tuple[TrackEstimate, bool, Hashable, Point | None]


class TargetReplay(Replay):
    """Its score is that of the tracks which match a target.

    Attributes:
        every, detected: The measures of all tracks, and of those with a detection in their scan.
        ids: Those of all tracks.
    """

    tracker: TargetTracker

    def __init__(self, setup: Setup, truth: TruthSource | None, cutoff: float = CUTOFF) -> None:
        super().__init__(setup, truth is not None)
        symmetric = setup.settings.state == "axis"
        self.every, self.detected = TrackMetrics(cutoff, symmetric), TrackMetrics(cutoff, symmetric)
        self.ids = set[int]()
        self._truth = TruthCursor(truth) if truth else None
        self._rows: list[_Row] = []

    def run(self, records: Iterable[Record | Records], echo: bool = False) -> Iterator[Item]:
        """Yield the run table in blocks, of which the last may be empty.

        With `echo`, also yield each record, and then the estimate, truth and tracks of its scan.
        """
        tracker, waiting = self.tracker, deque[tuple[float, Record]]()
        for record in one_by_one(records):
            if record.measurement:
                estimates = tracker.process(record.measurement)
                is_held = tracker.held and tracker.observations
                waiting.append((tracker.observations[-1].stamp if is_held else -math.inf, record))
                yield from self._answers(deque(estimates), waiting, echo)
        yield from self._answers(deque(tracker.flush()), waiting, echo)
        yield self._table()

    def notes(self) -> Iterator[str]:
        """Yield what may have gone wrong."""
        yield from super().notes()
        for name, counts in self.tracker.counts.items():
            if counts.trimmed:
                yield f"{name}: {counts.trimmed:,} of {counts.fused:,} scans were trimmed"
        if not self.ids:
            yield (
                "no track was confirmed; a sensor's stddev may be too small, or its score_range or "
                "false_detections too high"
            )
        if self.every.scans and not self.every.truths:
            yield "no scan has a truth at its time"

    @property
    def misses_the_truth(self) -> bool:
        """Whether hardly a track lies near a target."""
        return self.every.matches < 0.25 * min(self.every.truths, self.every.estimates)

    def _answers(
        self, estimates: deque[StampedEstimate], waiting: deque[tuple[float, Record]], echo: bool
    ) -> Iterator[Item]:
        """A smoother answers late, so the records wait for their tracks."""
        self._take_notices()
        for found in self.tracker.take_tracks():
            items: list[Item] = []
            while waiting and waiting[0][0] <= found.stamp:
                items.append(waiting.popleft()[1])
            if estimates and estimates[0].stamp == found.stamp:
                items.append(estimates.popleft())
            truth = self._truth.at(found.stamp) if self._truth else {}
            items += [TrueTargets(found.stamp, truth, found.frame_id)] * self._has_truth
            self._add(found, truth)
            yield from (*items, found) if echo else ()
            yield from (self._table(),) if len(self._rows) >= _BLOCK else ()
        while len(waiting) > self.tracker.held:
            yield from (waiting.popleft()[1],)[:echo]

    def _add(self, found: StampedTracks, truth: dict[Hashable, Point]) -> None:
        points: dict[Any, Point] = {each.id: each.estimate.point for each in found.tracks}
        self.answers += 1
        self.ids.update(points)
        names: dict[Hashable, Hashable] = {}
        if self._truth:
            self.detected.add(truth, {t.id: points[t.id] for t in found.tracks if t.measured})
            names = self.every.add(truth, points)
        for each in found.tracks:
            name = names.get(each.id)
            self._rows.append((each, False, name, truth[name] if each.id in names else None))
        self._rows += [(each, True, None, None) for each in found.remembered]

    def _table(self) -> TrackTable:
        rows, self._rows = self._rows, []
        tracks = [row[0] for row in rows]
        measured = stacked([each.measured for each in tracks], 3)
        estimates = replace(Estimates.of([each.estimate for each in tracks], 3), measured=measured)
        truth = stacked([row[3] for row in rows], 3) if self._has_truth else None
        block = gathered(self._settings, estimates, truth)
        self._count(block)

        def column(name: str, kind: type) -> Any:
            return np.array([getattr(each, name) for each in tracks], kind)

        if block.measured is None:  # The table has these columns even for an azimuth alone.
            block = replace(block, measured=measured)
        return TrackTable(
            **vars(block),
            **{name: column(name, float) for name in ("existence", "age", "time_since_seen")},
            **{name: column(name, object) for name in ("label", "category")},
            id=column("id", np.int64),
            remembered=np.array([row[1] for row in rows], bool),
            true_id=np.array([row[2] for row in rows], object) if self._has_truth else None,
        )
