"""The tracker's account of its input: what became of each message, and what to tell the user."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from hrdf_ros.filtering.belief import NOT_FOLLOWED
from hrdf_ros.inertial.model import NOTES
from hrdf_ros.sensors.columns import Mask
from hrdf_ros.sensors.measurement import DROP_REASONS
from hrdf_ros.tracking.verdicts import StampedObservation

_MOST_NOTICES = 100
_STUCK_AFTER = 100  # messages with one stamp


class Notice(NamedTuple):
    """A warning for the log. Notices with the same `key` are of one kind, and may be throttled."""

    key: str
    text: str


@dataclass
class SensorCounts:
    """What became of one sensor's messages. Those neither fused nor dropped are still held.

    Attributes:
        received: All its messages.
        fused: Those that went into the filter.
        reordered: Of the fused, those that came late and were put in their place.
        unstamped: Those with a zero stamp, timed by their arrival.
        surprising: Of the fused, those far from where the filter expected them.
        trimmed: Of the fused, the scans that went past the limits of several targets.
        inconsistent: Of the fused, those that came while the monitor found fault with the sensor.
        dropped: How many were left out, by reason.
    """

    received: int = 0
    fused: int = 0
    reordered: int = 0
    unstamped: int = 0
    surprising: int = 0
    inconsistent: int = 0
    trimmed: int = 0
    dropped: dict[str, int] = field(default_factory=dict)


class Counters:
    """Counts and notices.

    Attributes:
        counts: By sensor.
        resets: How often the track started again, by cause.
        notices: Those not yet taken. Past a limit, only new kinds are added.
    """

    def __init__(self, sensors: Iterable[str]) -> None:
        self.counts = {name: SensorCounts() for name in sensors}
        self.resets: dict[str, int] = {}
        self.notices: list[Notice] = []
        self._same_stamps = 0

    def record(
        self, sensor: str, stamped: StampedObservation, newest: int | None, outcome: str
    ) -> bool:
        """Count an observation by its outcome, and return whether it was used."""
        counts = self.counts[sensor]
        if outcome == "unresolved":
            self.warn(f"{sensor}.unresolved", f"{sensor}: {NOT_FOLLOWED}")
        elif outcome:
            if outcome.startswith("error: "):
                self.drop(sensor, "filter_error", outcome.removeprefix("error: "))
                return False
            if outcome in NOTES:
                self.warn(f"{sensor}.{outcome}", f"{sensor}: {NOTES[outcome].format(sensor)}")
            counts.surprising += outcome not in NOTES
            if outcome == "lockout":
                self.reset("lockout", "too many measurements in a row were taken for outliers")
        counts.fused += 1
        if newest is None or stamped.stamp > newest:
            self._same_stamps = 0
        elif stamped.stamp < newest:
            counts.reordered += 1
        else:
            self._same_stamps += 1
            if self._same_stamps == _STUCK_AFTER:
                self.warn("stuck", f"{sensor}: the stamps stand still, so no time passes")
        if stamped.unstamped:
            counts.unstamped += 1
            if counts.unstamped == 1:
                text = f"{sensor}: a message has a zero stamp; such are timed by their arrival"
                self.warn(f"{sensor}.unstamped", text)
        return True

    def record_block(self, sensor: str, surprising: Mask) -> None:
        """Count a sensor's rows of a block, all of which were fused in their order."""
        counts, self._same_stamps = self.counts[sensor], 0
        counts.received += len(surprising)
        counts.fused += len(surprising)
        counts.surprising += int(surprising.sum())

    def warn(self, key: str, text: str) -> None:
        """Leave a line for the log."""
        if len(self.notices) < _MOST_NOTICES or all(key != each.key for each in self.notices):
            self.notices.append(Notice(key, text))

    def drop(self, sensor: str, reason: str, detail: str = "", count: int = 1) -> None:
        """Count messages as dropped, and say why."""
        dropped = self.counts[sensor].dropped
        dropped[reason] = dropped.get(reason, 0) + count
        what = "a message" if count == 1 else f"{count} messages"
        text = f"{sensor}: dropped {what} ({reason}): {detail or DROP_REASONS[reason]}"
        self.warn(f"{sensor}.{reason}", text)

    def discard(self, sensor: str, reason: str, detail: str, was_fused: bool) -> None:
        """Count an observation as dropped, and no longer as fused if it was."""
        counts = self.counts[sensor]
        if was_fused and not counts.fused:
            return  # It failed in the filter, and is counted there.
        counts.fused -= was_fused
        self.drop(sensor, reason, detail)

    def undrop(self, sensor: str, reason: str, count: int = 1) -> None:
        """Take back a `drop`."""
        dropped = self.counts[sensor].dropped
        dropped[reason] -= count
        if not dropped[reason]:
            del dropped[reason]

    def reset(self, cause: str, why: str = "") -> None:
        """Count a new start, and say why if the user did not ask for it."""
        self.resets[cause] = self.resets.get(cause, 0) + 1
        if why:
            self.warn(f"reset.{cause}", f"{why}; the filter was reset")
