"""Decide from stamps alone what is fused, what is dropped, and when the track starts again.

A wild stamp, a real gap and a rewound bag all begin with one jump. So a message that jumps is
held, and those after it decide: if they go on from where the stream was, it was wild; if they go
on from where it landed, time has moved.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from hrdf_ros.sensors.columns import NOBODY, Observations, leading
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.table import TimeSettings
from hrdf_ros.tracking.verdicts import (
    Discard,
    Reinstate,
    Restamp,
    Restart,
    Restore,
    Save,
    StampedObservation,
    Verdict,
)

_WITNESSES = 3  # that confirm a jump, so two wild stamps in a row do no harm
_WITNESSES_OF_SLOWDOWN = 5  # each a long gap after the last, as unrelated wild stamps are too
_WITNESSES_OF_SHORT_REWIND = 10  # which a burst of stale messages also looks like
_INTERVALS = 8  # of which the usual one is found
_EXPECTED = 3  # usual intervals, which a step may take without a look
_MAX_HELD = 32
_MOST_RECENT = 4000
_PROBATION = 6  # messages after a jump within which it can still be taken back
_MIN_PATIENCE = SECOND // 4


class Timeline:
    """The stream's place in time, and the messages that wait for a verdict.

    Each public method returns the verdicts that it has come to, to be carried out in their order.
    """

    def __init__(self, settings: TimeSettings) -> None:
        self._verdicts: list[Verdict] = []
        # Each with the reason under which it has been counted as dropped, if it has been.
        self._held: list[tuple[StampedObservation, str | None]] = []
        self.configure(settings)
        self._begin()

    def configure(self, settings: TimeSettings) -> None:
        """Judge the stamps from now on by these limits."""
        self._max_lag = round(settings.max_lag * SECOND)
        self._max_gap = round(settings.max_gap * SECOND)
        # A step ahead of up to this needs no look, whatever the stream's rate.
        self._routine = min(self._max_lag, self._max_gap)

    def _begin(self) -> None:
        self.newest: StampedObservation | None = None
        self._opening: list[StampedObservation] = []  # the first few, which may yet be outvoted
        self._latest: dict[int, StampedObservation] = {}  # each sensor's newest, by its `order`
        self._recent = deque[StampedObservation](maxlen=_MOST_RECENT)  # accepted, within `max_lag`
        self._intervals: deque[int] = deque(maxlen=_INTERVALS)
        self._late_since: int | None = None  # the first stamp of an unbroken run of late ones
        # The last observation before a recent jump, and those accepted since.
        self._leap: list[StampedObservation] = []

    @property
    def gap_limit(self) -> int:
        """The longest silence that the track outlives."""
        return max(self._max_gap, 5 * self._usual_interval())

    def takes_zero(self, order: int, arrival: int) -> bool:
        """Tell whether a zero stamp is the real time of a stream whose clock starts at zero."""
        if not self._opening:
            return arrival <= self._max_gap
        latest = self._latest.get(order)
        is_stamping = latest is None or (latest.stamp != 0 and not latest.unstamped)
        return self._opening[0].stamp == 0 and is_stamping

    def admit(self, stamped: StampedObservation) -> list[Verdict]:
        """Decide on an observation, and on those held before it."""
        self._admit(stamped)
        return self._given()

    def routine_rows(self, block: Observations) -> int:
        """Count the first rows that `admit` would accept, and that no late message can precede.

        The second holds once the rows that follow them in the block have been admitted.
        """
        newest, is_open = self.newest, len(self._opening) < _WITNESSES or len(self._intervals) < 2
        if not newest or is_open or self._held or self._leap or block.stamps[0] <= newest.stamp:
            return 0
        steps = np.diff(block.stamps, prepend=newest.stamp)
        is_routine, is_ahead = (steps == 0) & (np.diff(block.order, prepend=0) > 0), steps > 0
        # The lesser of the last two intervals is no longer than the usual one.
        intervals = np.append([self._intervals[-2], self._intervals[-1]], steps[is_ahead])
        longest = np.maximum(_EXPECTED * np.minimum(intervals[:-2], intervals[1:-1]), self._routine)
        is_routine[is_ahead] = intervals[2:] <= longest
        stamps = block.stamps[: leading(is_routine & (block.order != NOBODY))]
        return int(np.searchsorted(stamps, stamps[-1] - self._max_lag)) if len(stamps) else 0

    def skip(self, block: Observations) -> None:
        """Accept routine rows, without a verdict for each."""
        assert self.newest
        steps = np.diff(block.stamps, prepend=self.newest.stamp)
        self._intervals.extend(steps[steps > 0][-_INTERVALS:].tolist())
        for order in np.flatnonzero(np.bincount(block.order)).tolist():
            stamp = int(block.stamps[block.order == order][-1])
            self._latest[order] = StampedObservation(stamp, order, Observation(None))
        self.newest, self._late_since = self._latest[int(block.order[-1])], None
        self._recent.clear()

    def expire(self, now: int) -> list[Verdict]:
        """Stop waiting for a verdict if, by the arrival clock, the next message is overdue."""
        if self._held:
            stamped, written_off = self._held[-1]
            if not written_off and stamped.arrival is not None:
                patience = max(_MIN_PATIENCE, 3 * self._usual_interval())
                if not 0 <= now - stamped.arrival < patience:
                    self._settle(final=False)
        return self._given()

    def flush(self) -> list[Verdict]:
        """At the end of the input, decide on what is held."""
        self._settle(final=True)
        return self._given()

    def write_off(self) -> list[Verdict]:
        """Give up what is held."""
        self._write_off()
        return self._given()

    def _given(self) -> list[Verdict]:
        verdicts, self._verdicts = self._verdicts, []
        return verdicts

    def _admit(self, stamped: StampedObservation) -> None:
        newest = self.newest
        if newest is None:
            return self._accept(stamped)
        jump = stamped.stamp - newest.stamp
        if 0 <= jump <= self._routine and not self._held:
            return self._accept(stamped)
        if self._began_at_zero(stamped):
            self._verdicts.append(Restart("false_start", 0.0))
            self._begin()
            self._accept(newest._replace(stamp=0, unstamped=False), restamped=True)
            return self._admit(stamped)
        if -jump > self._max_lag:
            latest = self._latest.get(stamped.order)
            is_steady = latest is None or stamped.stamp >= latest.stamp
            if is_steady and len(self._opening) >= _WITNESSES:
                return self._refuse_late(stamped, -jump)
            return self._hold(stamped, jump)
        if jump > 0 and not self._is_expected(stamped, jump):
            return self._hold(stamped, jump)
        if (jump < 0 or (jump == 0 and self._held)) and self._has_come(stamped):
            return self._hold(stamped, jump)
        self._write_off()
        self._held.clear()
        if jump > self._routine and not self._intervals:
            self._doubt()
        return self._accept(stamped)

    def _settle(self, final: bool) -> None:
        """Decide on what is held without more evidence. A later message may still reinstate it."""
        while self._held and self.newest is not None:
            newest, limit = self.newest, self.gap_limit
            credible = [
                stamped
                for stamped, _ in self._held
                if stamped.stamp > newest.stamp
                and (
                    stamped.stamp - newest.stamp <= limit
                    or self._clock_agrees(stamped)
                    or (final and not self._intervals)
                )
            ]
            if not credible:
                break
            self._confirm(self._chain(credible[-1]))
        self._write_off()

    def _write_off(self) -> None:
        """Count what is held as dropped, once."""
        for index, (stamped, reason) in enumerate(self._held):
            if reason is None:
                jump = stamped.stamp - (self.newest or stamped).stamp
                if jump > 0 or -jump > self.gap_limit:
                    reason = "wild_stamp"
                else:
                    reason = "late" if -jump > self._max_lag else "duplicate"
                self._held[index] = stamped, reason
                self._verdicts.append(Discard(stamped, reason, self._explain(jump)))

    def _accept(self, stamped: StampedObservation, restamped: bool = False) -> None:
        newest = self.newest
        if newest is None or stamped.stamp >= newest.stamp:
            if newest is not None and stamped.stamp > newest.stamp:
                self._intervals.append(stamped.stamp - newest.stamp)
            self.newest = self._latest[stamped.order] = stamped
        elif stamped.stamp >= self._latest.get(stamped.order, stamped).stamp:
            self._latest[stamped.order] = stamped
        if len(self._opening) < _WITNESSES:
            self._opening.append(stamped)
        if self._leap:
            self._leap = [*self._leap, stamped] if len(self._leap) <= _PROBATION else []
        self._late_since = None
        self._recent.append(stamped)
        while self._recent[0].stamp < stamped.stamp - self._max_lag:
            self._recent.popleft()
        self._verdicts.append(Restamp(stamped) if restamped else stamped)

    def _has_come(self, stamped: StampedObservation) -> bool:
        """Tell whether this same message is among the recent ones."""
        stamp = stamped.stamp
        return any(other.stamp == stamp and other.repeats(stamped) for other in self._recent)

    def _doubt(self) -> None:
        """Keep a way back from the jump that is about to be accepted."""
        if self.newest and not self._leap:
            self._leap = [self.newest]
            self._verdicts.append(Save())

    def _resumes(self, stamped: StampedObservation) -> bool:
        """Tell whether an observation goes on from where the stream was before a recent jump."""
        if len(self._leap) < 2:
            return False
        before, after = self._leap[0].stamp, self._leap[1].stamp
        return 0 < stamped.stamp - before < min((after - before) // 2, self.gap_limit)

    def _take_back(self) -> None:
        before, *wild = self._leap
        for stamped in wild:
            detail = self._explain(stamped.stamp - before.stamp)
            self._verdicts.append(Discard(stamped, "wild_stamp", detail, fused=True))
        for _ in range(min(len(self._intervals), len({stamped.stamp for stamped in wild}))):
            self._intervals.pop()
        self._opening = [each for each in self._opening if each.stamp <= before.stamp]
        self._latest = {k: each for k, each in self._latest.items() if each.stamp <= before.stamp}
        self._recent = deque((r for r in self._recent if r.stamp <= before.stamp), _MOST_RECENT)
        self.newest, self._leap = before, []
        self._verdicts.append(Restore())

    def _usual_interval(self) -> int:
        """Return the second longest of the recent intervals, so that one gap does not count."""
        return min(sorted(self._intervals)[-2:], default=0)

    def _began_at_zero(self, stamped: StampedObservation) -> bool:
        """Tell whether the first message was timed by its arrival, though its zero was real."""
        first = self._opening[0]
        is_alone = len(self._opening) == 1 and first.unstamped and first.order == stamped.order
        return is_alone and not stamped.unstamped and 0 < stamped.stamp <= self._max_gap

    def _is_expected(self, stamped: StampedObservation, jump: int) -> bool:
        if jump <= max(self._routine, _EXPECTED * self._usual_interval()):
            return True
        return jump <= self.gap_limit and (not self._intervals or self._clock_agrees(stamped))

    def _clock_agrees(self, stamped: StampedObservation) -> bool:
        """Tell whether the receiver, too, has waited about as long as the stamp says."""
        newest = self.newest
        if newest is None or newest.arrival is None or stamped.arrival is None:
            return False
        jump = stamped.stamp - newest.stamp
        return 5 * abs(stamped.arrival - newest.arrival - jump) < jump

    def _refuse_late(self, stamped: StampedObservation, behind: int) -> None:
        """A sensor that runs steadily behind the others is late; it has not been rewound."""
        if self._late_since is None or stamped.order not in self._latest:
            self._late_since = stamped.stamp
        self._latest[stamped.order] = stamped
        if stamped.stamp - self._late_since > self.gap_limit:
            # Whichever sensor was ahead has fallen silent.
            self._verdicts.append(Restart("rewind", behind / SECOND))
            self._begin()
            self._accept(stamped)
        else:
            self._verdicts.append(Discard(stamped, "late", self._explain(-behind)))

    def _hold(self, stamped: StampedObservation, jump: int) -> None:
        if len(self._held) == _MAX_HELD:
            self._write_off()
            del self._held[0]
        self._held.append((stamped, None))
        chain, first = self._chain(stamped), self._opening[0]
        if jump > 0:
            needed = 2 if self._clock_agrees(chain[0]) else _WITNESSES
            if needed > 2 and self._intervals and stamped.stamp - chain[0].stamp > self.gap_limit:
                needed = _WITNESSES_OF_SLOWDOWN
        elif chain[0].repeats(first) or self._resumes(chain[0]):
            needed = 2
        elif chain[0].stamp <= first.stamp or -jump > self.gap_limit:
            needed = _WITNESSES
        else:
            needed = _WITNESSES_OF_SHORT_REWIND
        if len(chain) >= needed:
            self._confirm(chain)

    def _chain(self, last: StampedObservation) -> list[StampedObservation]:
        """Return the held observations that lead up to `last` as a stream would."""
        newest = self.newest.stamp if self.newest else last.stamp
        is_ahead = last.stamp > newest
        reach = max(self.gap_limit, (newest - last.stamp) // 10)
        chain: list[StampedObservation] = []
        for stamped, _ in reversed(self._held):
            if not chain:
                chain += [stamped] if stamped is last else []
                continue
            step = chain[-1].stamp - stamped.stamp
            is_same_side = (stamped.stamp > newest) == is_ahead
            if is_same_side and step >= -self._routine and (is_ahead or step <= reach):
                chain.append(stamped)
        return chain[::-1]

    def _confirm(self, chain: list[StampedObservation]) -> None:
        """Time has moved to where the chain is."""
        members = {id(stamped) for stamped in chain}
        for stamped, reason in self._held:
            if reason and id(stamped) in members:
                self._verdicts.append(Reinstate(stamped, reason))
        self._held = [entry for entry in self._held if id(entry[0]) not in members]
        self._write_off()
        self._held.clear()
        jump = chain[0].stamp - (self.newest or chain[0]).stamp
        span = chain[-1].stamp - chain[0].stamp
        is_far = abs(jump) > self.gap_limit
        if jump < 0 and self._resumes(chain[0]):
            self._take_back()
        elif is_far and len(self._opening) < _WITNESSES <= len(chain) and abs(jump) > 10 * span:
            for stamped in self._opening:
                self._verdicts.append(
                    Discard(stamped, "wild_stamp", self._explain(-jump), fused=True)
                )
            self._verdicts.append(Restart("false_start", abs(jump) / SECOND))
            self._begin()
        elif jump <= 0:
            self._verdicts.append(Restart("rewind", -jump / SECOND))
            self._begin()
        else:
            self._doubt()
            if is_far:
                self._verdicts.append(Restart("gap", jump / SECOND, self.gap_limit))
        self._accept(chain[0])
        for stamped in chain[1:]:
            self._admit(stamped)

    def _explain(self, jump: int) -> str:
        if jump > 0:
            return f"its stamp is {jump / SECOND:.6g} s ahead of the messages around it"
        text = f"its stamp is {-jump / SECOND:.6g} s behind the newest"
        if -jump <= self._max_lag:
            return f"it has come before, and {text}"
        if -jump > self.gap_limit:
            return f"{text}; do all sensors share one clock?"
        return f"{text}; time.max_lag is {self._max_lag / SECOND:g} s"
