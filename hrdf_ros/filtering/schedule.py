"""The stamps of a fixed output rate: whole multiples of its period, the same live and offline."""

from __future__ import annotations

from hrdf_ros.filtering.events import SECOND

_MOST_AT_ONCE = 20_000


class Schedule:
    """Hands out each stamp once.

    Attributes:
        period: In nanoseconds.
    """

    def __init__(self, rate: float) -> None:
        self.period = round(SECOND / max(rate, 1e-9))
        self._next: int | None = None

    def begin(self, stamp: int) -> None:
        """Go on from this time, unless the schedule is running."""
        if self._next is None:
            self._next = -(-stamp // self.period) * self.period

    def stop(self) -> None:
        """Hand out nothing until the next `begin`."""
        self._next = None

    def take(self, end: int) -> range:
        """The stamps that are due up to and including a time."""
        if self._next is None:
            return range(0)
        due = range(self._next, end + 1, self.period)[-_MOST_AT_ONCE:]
        if due:
            self._next = due[-1] + self.period
        return due
