"""Ground truth beside measurements: what a recording yields, and the truth at any stamp."""

from __future__ import annotations

import bisect
import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Generic, NamedTuple, TypeVar

from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import UP, conjugate, rotate

Point = tuple[float, ...]
Item = TypeVar("Item")

# How far apart, in messages, an item and its truth may come.
_WINDOW = 4000
_SLACK = 1024  # truths that are forgotten at one time
# Truth is not interpolated across a step this many times as long as those around it.
_GAP = 3.5


class Truth(NamedTuple):
    """A true unit vector, or a true unit quaternion x, y, z, w, at a stamp."""

    stamp: int
    point: Point


class Record(NamedTuple):
    """One message of a recording: a measurement or a truth, and when it was recorded."""

    time: int
    measurement: Measurement | None = None
    truth: Truth | None = None


def normalized(values: Point | None) -> Point | None:
    """The values scaled to length 1; None if they are zero or not finite."""
    length = math.hypot(*values or ())
    return tuple([x / length for x in values]) if values and 0.0 < length < math.inf else None


def true_state(point: Point, settings: Settings) -> Point | None:
    """A truth as the tracker's state; None for a direction where the state is an orientation.

    Of a true orientation, the direction is up as an IMU sees it, or else the body's axis.
    """
    if len(point) == settings.dimension:
        return point
    if len(point) == 3:
        return None
    sensors = settings.sensor.values()
    if any(sensor.type == "imu" for sensor in sensors):
        return rotate(conjugate(point), UP)
    axes = (normalized(sensor.reference) for sensor in sensors)
    return rotate(point, next(filter(None, axes), (1.0, 0.0, 0.0)))


class TruthWindow:
    """The truths that came last, in bounded memory.

    Attributes:
        latest: The stamp of the last one to come.
    """

    def __init__(self, symmetric: bool) -> None:
        self.latest = -math.inf
        self._symmetric = symmetric
        self._points: dict[int, Point] = {}  # in the order of arrival
        self._stamps: list[int] = []

    def add_truth(self, stamp: int, point: Point) -> None:
        """Take a truth. At a known stamp, as in a recording that loops, it replaces the old one."""
        points, stamps = self._points, self._stamps
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
        elif stamp not in points:
            bisect.insort(stamps, stamp)
        points[stamp], self.latest = point, stamp
        if len(stamps) > _WINDOW + _SLACK:
            self._points = dict(islice(points.items(), _SLACK, None))
            self._stamps = sorted(self._points)

    def settled(self, stamps: Sequence[int], at_end: bool = False) -> list[Point | None]:
        """The truth or None at each of the first stamps, as far as they need wait no longer."""
        count, latest = len(stamps), self.latest
        if not at_end and max(stamps, default=latest) > latest:
            waiting = (k for k in range(max(count - _WINDOW, 0), count) if stamps[k] > latest)
            count = next(waiting, count)
        if not self._points:
            return [None] * count
        return [self._points.get(stamp) or self._between(stamp) for stamp in stamps[:count]]

    def _between(self, stamp: int) -> Point | None:
        after = bisect.bisect_left(self._stamps, stamp)
        if not 0 < after < len(self._stamps):
            return None
        start, end = self._stamps[after - 1 : after + 1]
        steps = [b - a for a, b in pairwise(self._stamps[max(after - 6, 0) : after + 3])]
        if end - start > _GAP * statistics.median_low(steps):
            return None
        first, second = self._points[start], self._points[end]
        share = (stamp - start) / (end - start)
        flip = self._symmetric and math.dist(first, second) > math.sqrt(2.0)
        other = -share if flip else share
        return normalized(
            tuple((1.0 - share) * a + other * b for a, b in zip(first, second, strict=True))
        )


class TruthMatcher(TruthWindow, Generic[Item]):
    """Holds stamped items until the truth at their stamps is known."""

    def __init__(self, symmetric: bool) -> None:
        super().__init__(symmetric)
        self._waiting: deque[tuple[int, Item]] = deque()

    def add(self, stamp: int, item: Item) -> None:
        """Take an item that waits for its truth."""
        self._waiting.append((stamp, item))

    def matched(self, at_end: bool = False) -> Iterator[tuple[Item, Point | None]]:
        """The items that need wait no longer, in their order, each with its truth or None."""
        waiting, most = self._waiting, 0 if at_end else _WINDOW
        while waiting and (waiting[0][0] <= self.latest or len(waiting) > most):
            stamp, item = waiting.popleft()
            yield item, self._points.get(stamp) or self._between(stamp)
