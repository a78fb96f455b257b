"""Run a tracker of several targets over a recording, and hold its tracks against the truth."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.scoring import Score
from hrdf_ros.evaluation.targets.metrics import CUTOFF, TrackMetrics
from hrdf_ros.evaluation.targets.truth import TruthCursor, TruthSource
from hrdf_ros.evaluation.truth import Point, Record
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.targets.tracker import TargetTracker
from hrdf_ros.tracking.estimates import StampedEstimate


class ScanOutcome(NamedTuple):
    """The tracks at one time, with the truth.

    Attributes:
        truth: The true targets by their ids; None if the run has no truth.
        matches: By a track's id, that of its target and the angle between the two.
    """

    tracks: StampedTracks
    truth: dict[Hashable, Point] | None
    matches: dict[Hashable, tuple[Hashable, float]]


class TargetReplay:
    """One run of a new tracker.

    Attributes:
        tracker: The tracker, with its counts.
        notices: The first line of each kind that the tracker had for the log, by its key.
        score: The number of all tracks' estimates, and the errors of those that match a target.
        every, detected: The measures of all tracks, and of those with a detection in their scan.
        scans: How many sets of tracks there were.
        ids: Those of all tracks.
    """

    def __init__(self, setup: Setup, truth: TruthSource | None, cutoff: float = CUTOFF) -> None:
        tracker = setup.tracker()
        assert isinstance(tracker, TargetTracker)
        self.tracker = tracker
        self.notices: dict[str, str] = {}
        self.score, self.scans, self.ids = Score(), 0, set[int]()
        symmetric = setup.settings.state == "axis"
        self.every, self.detected = TrackMetrics(cutoff, symmetric), TrackMetrics(cutoff, symmetric)
        self._truth = TruthCursor(truth) if truth else None

    def run(self, records: Iterable[Record]) -> Iterator[Record | StampedEstimate | ScanOutcome]:
        """Yield each scan, then the estimates of the leading track and the tracks that it gave."""
        tracker, waiting = self.tracker, deque[tuple[float, Record]]()
        for record in records:
            if record.measurement:
                estimates = tracker.process(record.measurement)
                is_held = tracker.held and tracker.readings
                waiting.append((tracker.readings[-1].stamp if is_held else -math.inf, record))
                yield from self._answers(estimates, waiting)
        yield from self._answers(tracker.flush(), waiting)

    def _answers(
        self, estimates: list[StampedEstimate], waiting: deque[tuple[float, Record]]
    ) -> Iterator[Record | StampedEstimate | ScanOutcome]:
        """A smoother answers late, so the scans wait for their tracks."""
        leading, found, held = deque(estimates), self.tracker.take_tracks(), self.tracker.held
        for outcome in self.scored(found):
            stamp, _, tracks = outcome.tracks
            while waiting and waiting[0][0] <= stamp:
                yield waiting.popleft()[1]
            if leading and any(each.estimate is leading[0] for each in tracks):
                yield leading.popleft()
            yield outcome
        while len(waiting) > held:
            yield waiting.popleft()[1]

    def scored(self, found: Iterable[StampedTracks]) -> Iterator[ScanOutcome]:
        """Count sets of tracks, and give each its truth."""
        for notice in self.tracker.take_notices():
            self.notices.setdefault(notice.key, notice.text)
        for each in found:
            estimates = {track.id: track.estimate for track in each.tracks}
            self.scans += 1
            self.score.estimates += len(estimates)
            self.ids.update(estimates)
            if self._truth is None:
                yield ScanOutcome(each, None, {})
                continue
            truth = self._truth.at(each.stamp)
            self.detected.add(truth, {k: v.point for k, v in estimates.items() if not v.predicted})
            matches = self.every.add(truth, {k: v.point for k, v in estimates.items()})
            for number in estimates.keys() & matches.keys():
                self.score.filtered.add(error := matches[number][1])
                self.score.covered += error <= estimates[number].radius
            yield ScanOutcome(each, truth, matches)
