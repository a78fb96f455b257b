"""What the timeline decides. An observation itself is the verdict that it is to be fused."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.sensors.sensor import Observation


class StampedObservation(NamedTuple):
    """A sound measurement. `order` is its sensor's place among those with the same stamp."""

    stamp: int
    order: int
    observation: Observation
    arrival: int | None = None
    unstamped: bool = False

    def repeats(self, other: StampedObservation) -> bool:
        """Tell whether the two are the same message."""
        return self[:3] == other[:3]


class Restamp(NamedTuple):
    """Fuse an observation that was counted and answered before, under a wrong stamp."""

    stamped: StampedObservation


class Discard(NamedTuple):
    """Count an observation as dropped; `fused` if it had been counted as fused."""

    stamped: StampedObservation
    reason: str
    detail: str
    fused: bool = False


class Reinstate(NamedTuple):
    """Take back a `Discard`."""

    stamped: StampedObservation
    reason: str


class Restart(NamedTuple):
    """Start the track again, after a "gap", a "rewind" or a "false_start" of so many seconds.

    The old track lives for `outlived` nanoseconds into a gap.
    """

    cause: str
    seconds: float
    outlived: int = 0


class Save(NamedTuple):
    """Remember the track, as a doubtful step in time follows."""


class Restore(NamedTuple):
    """Go back to the track of the last `Save`."""


Verdict = StampedObservation | Restamp | Discard | Reinstate | Restart | Save | Restore
