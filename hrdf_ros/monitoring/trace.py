"""A sensor's recent readings, each beside the belief that followed it.

A reading costs a few appends to lists. They become arrays only when a block of them is judged.
"""

from __future__ import annotations

import math
import struct
from typing import Any

import numpy as np

from hrdf_ros.filtering.layout import LOG_EVIDENCE, POINT, header_type
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.geometry import Array

_MOST_ROWS = 512
_BIN, _MOST_BINS = 0.025, 480  # seconds; and so twelve seconds of a fast sensor


def _column(field: str) -> int:
    fields: Any = header_type(3).fields
    return int(fields[field][1] - LOG_EVIDENCE) // 8


# Columns of `Rows.beliefs`.
STRAY, MISFIT, VARIANCE, RADIUS = map(_column, ("stray", "misfit", "innovation_variance", "radius"))
TURN, STATE = slice(_column("innovation"), _column("innovation") + 3), slice(_column("point"), None)


class Rows:
    """Readings in the order of their stamps.

    Attributes:
        times: In seconds.
        values: The sights, or a gyro's rates.
        beliefs: The head of each belief; a gyro has none.
    """

    def __init__(self, table: Array, size: int) -> None:
        self.table, self._size = table, size
        self.times, self.values = table[:, 0], table[:, 1 : 1 + size]
        self.beliefs = table[:, 1 + size :]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def span(self) -> float:
        """From the first to the last, in seconds."""
        return float(self.times[-1] - self.times[0]) if len(self) else 0.0

    def last(self, seconds: float) -> Rows:
        """Those of the last seconds."""
        return self.between(self.times[-1] - seconds, math.inf)

    def between(self, start: float, end: float) -> Rows:
        """Those from one time until another."""
        return Rows(self.table[slice(*self.times.searchsorted([start, end]))], self._size)

    def binned(self, seconds: float) -> Rows:
        """Their means over intervals that end with the last one."""
        return Rows(bin_means(self.table, self.times, seconds), self._size)

    def followed_by(self, table: Array, most: int) -> Rows:
        """With more, of which some may be late."""
        if len(table) < most:
            table = np.concatenate([self.table[len(table) - most :], table])
        return Rows(_in_order(table)[-most:], self._size)


def _in_order(table: Array) -> Array:
    times = table[:, 0]
    return table[times.argsort(kind="stable")] if (times[1:] < times[:-1]).any() else table


def bin_means(table: Array, times: Array, seconds: float) -> Array:
    """The means of a table's rows over intervals of time that end with the last row."""
    # The small share keeps rows that lie on an edge from falling to either side by chance.
    bins = np.floor((times[-1] - times) / seconds + 1e-3)
    edges = np.concatenate([[0], np.flatnonzero(bins[1:] != bins[:-1]) + 1, [len(times)]])
    means: Array = np.add.reduceat(table, edges[:-1]) / (edges[1:] - edges[:-1])[:, None]
    return means


class Trace:
    """The readings of a sensor, or of its gyro.

    Args:
        sensor: Its front end.
        size: The length of a value.
        state: What is tracked; empty to keep no beliefs.
        is_binned: Whether to keep `bins`.

    Attributes:
        new_values: The stamp and the values of each reading that is not yet in `rows`.
        new_beliefs: The bytes of a belief up to `end`, likewise.
        sight: The newest.
        rows: The last few hundred readings.
        bins: The last seconds, thinned by averaging.
        repeats: How many readings in a row have equalled the one before.
        changed: The time of the last one that did not.
        before: While it repeats, the readings up to that one.
    """

    def __init__(self, sensor: Sensor, size: int, state: str, is_binned: bool) -> None:
        self.sensor, self.name, self.is_binned = sensor, sensor.settings.name, is_binned
        self.state = state
        self.end = POINT + (32 if state == "orientation" else 24) if state else LOG_EVIDENCE
        self._size, self.width = size, (self.end - LOG_EVIDENCE) // 8
        self.observation = Observation(None)
        self.clear()

    def clear(self) -> None:
        """Forget all readings."""
        self.new_values: list[float] = []
        self.new_beliefs: list[bytes] = []
        self.rows = self.bins = Rows(np.empty((0, 1 + self._size + self.width)), self._size)
        self.repeats, self.changed = 0, -math.inf
        self.before: Rows | None = None

    def has_repeated(self) -> bool:
        """Whether the newest value equals the two before it."""
        new, step = self.new_values, 1 + self._size
        if len(new) < 3 * step or new[-1] != new[-1 - step]:
            return False
        return new[1 - step :] == new[1 - 2 * step : -step] == new[1 - 3 * step : -2 * step]

    def gather(self, origin: int) -> None:
        """Move the new readings into `rows` and `bins`, with times since a stamp."""
        if not self.new_values:
            return
        # This is three times as fast as np.array.
        packed = struct.pack(f"{len(self.new_values)}d", *self.new_values)
        values = np.frombuffer(packed).reshape(-1, 1 + self._size)
        beliefs = np.frombuffer(b"".join(self.new_beliefs)).reshape(len(values), self.width)
        table = np.concatenate([values, beliefs], axis=1)
        self.new_values, self.new_beliefs = [], []
        table[:, 0] = (table[:, 0] - origin) / SECOND
        self.rows = self.rows.followed_by(table, max(_MOST_ROWS, len(table) + 1))
        self._count_repeats(len(table))
        if self.is_binned:
            table = _in_order(table)
            self.bins = self.bins.followed_by(bin_means(table, table[:, 0], _BIN), _MOST_BINS)

    def _count_repeats(self, new: int) -> None:
        rows = self.rows
        values, count = rows.values, len(rows)
        if count < 2 or values[-1].tolist() != values[-2].tolist():
            self.repeats, self.changed, self.before = 0, float(rows.times[-1]), None
            return
        others = np.flatnonzero((values != values[-1]).any(axis=1))
        first = int(others[-1]) + 1 if len(others) else 0
        if self.repeats and count - first > new:
            self.repeats += new
        else:
            self.repeats, self.changed = count - 1 - first, float(rows.times[first])
            self.before = Rows(rows.table[: first + 1], self._size)
