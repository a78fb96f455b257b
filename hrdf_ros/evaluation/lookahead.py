"""Run a smoother ahead of a replay, so that its late estimates seem to come at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.verdicts import StampedObservation

if TYPE_CHECKING:
    from hrdf_ros.smoothing.tracker import SmoothingTracker

Given = TypeVar("Given", bound=tuple[Any, ...])


class Lookahead:
    """Stands in for the tracker: `process` the measurements of what `records` yields, in order.

    Attributes:
        readings: As the tracker's.
    """

    def __init__(self, tracker: SmoothingTracker) -> None:
        self.observations: list[StampedObservation] = []
        self._tracker = tracker
        self._ready: deque[StampedEstimate] = deque()
        self._answers: deque[tuple[list[StampedEstimate], list[StampedObservation]]] = deque()

    def records(self, records: Iterable[Given]) -> Iterator[Given]:
        """Yield each record once the estimates of its measurement have been smoothed."""
        tracker = self._tracker
        waiting: deque[tuple[Given, int, list[StampedObservation]]] = deque()
        for record in records:
            before = tracker.promised
            if record[1]:
                self._ready += tracker.process(record[1])
            waiting.append((record, tracker.promised - before, tracker.observations))
            yield from self._released(waiting)
        self._ready += tracker.flush()
        yield from self._released(waiting)

    def process(self, *measurements: Measurement) -> list[StampedEstimate]:
        """Return what the tracker gave for these measurements."""
        answers = [self._answers.popleft() for _ in measurements]
        self.observations = [stamped for _, observations in answers for stamped in observations]
        return [estimate for estimates, _ in answers for estimate in estimates]

    def flush(self) -> list[StampedEstimate]:
        """Return what the tracker gave at the end."""
        return [self._ready.popleft() for _ in range(len(self._ready))]

    def _released(
        self, waiting: deque[tuple[Given, int, list[StampedObservation]]]
    ) -> Iterator[Given]:
        while waiting and waiting[0][1] <= len(self._ready):
            record, count, observations = waiting.popleft()
            if record[1]:
                self._answers.append(([self._ready.popleft() for _ in range(count)], observations))
            yield record
