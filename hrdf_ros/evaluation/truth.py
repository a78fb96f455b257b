"""The truth at any stamp, from the truths that a recording holds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hrdf_ros.evaluation.records import Point
from hrdf_ros.sensors.columns import Stamps, leading
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array, dot, normalize
from hrdf_ros.sphere.tuples import UP, conjugate, rotate

# How far apart, in messages, an item and its truth may come.
_WINDOW = 4000
# Truth is not interpolated across a step this many times as long as those around it.
_GAP = 3.5
_AROUND = np.arange(-6, 2)  # those steps, counted from the truth after the stamp


def normalized(values: Point | None) -> Point | None:
    """Scale the values to length 1; return None if they are zero or not finite."""
    length = math.hypot(*values or ())
    return tuple([x / length for x in values]) if values and 0.0 < length < math.inf else None


def true_state(point: Any, settings: Settings) -> Any:
    """Turn a truth into the tracker's state, or into None if it says too little of that.

    Of a true orientation, the direction is up as an IMU sees it, or else the body's axis. The
    coordinates may be numbers or columns.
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


def true_states(points: Array, settings: Settings) -> Array:
    """Do the same for rows of four numbers, of which the last is NaN in a direction's."""
    if settings.dimension == 4:
        return points
    is_turn = ~np.isnan(points[:, 3:])
    if not is_turn.any():
        return points[:, :3]
    return np.where(is_turn, np.transpose(true_state(points.T, settings)), points[:, :3])


class TruthWindow:
    """The truths that came last, in bounded memory."""

    def __init__(self, dimension: int, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._arrived = self._sorted = np.empty(0, np.int64), np.empty((0, dimension))

    def add(self, stamps: Stamps, points: Array) -> None:
        """Take truths, less those with NaN. One at a known stamp replaces the old one."""
        stamps, points = self._arrived = self._with(stamps, points)
        if not (np.diff(stamps) > 0).all():
            stamps, last = np.unique(stamps[::-1], return_index=True)
            points = points[::-1][last]
        self._sorted = stamps, points

    def replacements(self, stamps: Stamps, points: Array) -> list[int]:
        """Return the rows at which the stamps go back, to a truth that they would replace."""
        (rows,) = np.nonzero(_is_whole(points))
        stamps, points = self._with(stamps, points)
        goes_back = np.diff(stamps, prepend=stamps[:1] - 1) <= 0
        if not (len(rows) and goes_back[-len(rows) :].any()):
            return []
        order = np.argsort(stamps, kind="stable")
        before, after, replaces = order[:-1], order[1:], np.zeros(len(stamps), bool)
        differs = (points[before] != points[after]).any(axis=1)
        replaces[after] = differs & (stamps[before] == stamps[after])
        # A recording that loops may come back between the stamps of its first pass.
        is_long = np.diff(np.searchsorted(stamps[order], stamps), prepend=0) < -len(_AROUND)
        found: list[int] = rows[(goes_back & (replaces | is_long))[-len(rows) :]].tolist()
        return found

    def settled(self, stamps: Stamps) -> int:
        """Count the first stamps that need wait no longer for their truth."""
        first, arrived = max(len(stamps) - _WINDOW, 0), self._arrived[0]
        return first + leading(stamps[first:] <= arrived[-1]) if len(arrived) else first

    def at(self, wanted: Stamps) -> Array:
        """Return the truth at each stamp, or between two that are close; NaN where none is."""
        stamps, points = self._sorted
        if not len(stamps):
            return np.full((len(wanted), points.shape[1]), np.nan)
        after = np.minimum(np.searchsorted(stamps, wanted), len(stamps) - 1)
        found: Array = points[after]
        found[stamps[after] != wanted] = np.nan
        if (is_between := (stamps[after] > wanted) & (after > 0)).any():
            found[is_between] = self._between(wanted[is_between], after[is_between])
        return found

    def _between(self, wanted: Stamps, after: Any) -> Array:
        stamps, points = self._sorted
        steps = np.pad(np.diff(stamps).astype(float), len(_AROUND), constant_values=np.inf)
        around = np.sort(steps[after[:, None] + _AROUND + len(_AROUND)], axis=1)
        usual = around[np.arange(len(after)), (np.isfinite(around).sum(axis=1) - 1) // 2]
        step, first, second = stamps[after] - stamps[after - 1], points[after - 1], points[after]
        share = np.where(step > _GAP * usual, np.nan, (wanted - stamps[after - 1]) / step)[:, None]
        if self._symmetric:
            second = np.where(dot(first, second) < 0.0, -second, second)
        with np.errstate(invalid="ignore"):
            return normalize((1.0 - share) * first + share * second)

    def _with(self, stamps: Stamps, points: Array) -> tuple[Stamps, Array]:
        is_whole, (old_stamps, old_points) = _is_whole(points), self._arrived
        if not is_whole.all():
            stamps, points = stamps[is_whole], points[is_whole]
        return np.append(old_stamps[-_WINDOW:], stamps), np.vstack([old_points[-_WINDOW:], points])


def _is_whole(points: Array) -> Any:
    return ~np.isnan(points[:, -1])
