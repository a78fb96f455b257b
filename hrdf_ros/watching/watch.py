"""Gather every reading cheaply, judge them in blocks, and keep the doubt that follows.

The blocks grow to hundreds of readings while nothing changes. A glance at the newest few, some
times a second, brings the next judgement forward when they are worse than any of late.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence

import numpy as np

from hrdf_ros.filtering.belief import Mixture
from hrdf_ros.filtering.layout import LOG_EVIDENCE
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Sensor, Sight
from hrdf_ros.settings.checked import Settings
from hrdf_ros.watching.findings import Doubt, Finding
from hrdf_ros.watching.inquiry import Inquiry
from hrdf_ros.watching.residuals import angle_off
from hrdf_ros.watching.trace import TURN

_GLANCE_ROWS, _GLANCE_TIME = 8, 0.2  # a glance waits for both
_MOST_ROWS, _MOST_TIME = 1024, 15.0  # of a block
_MOST_TIME_IN_DOUBT = 1.0
# Times the worst of late, which fades at each judgement.
_NEWS, _NEWS_IN_DOUBT, _FADING = 1.3, 1.15, 0.9
# A cause is told when it has held for so many seconds; a vague one may be bettered for longer.
_SURE_AFTER, _VAGUE_AFTER = 0.75, 4.0
_TOLD_AGAIN = 60.0  # s after it was last found


class Watch:
    """It reads stamps and counts, and never a clock. Its sensors are in the order of their parts.

    Args:
        warn: Takes a warning's key and text.

    Attributes:
        doubt: What to add to the estimates' radius, if anything.
        finding: The misfit that explains the others, while there is one.
    """

    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], warn: Callable[[str, str], None]
    ) -> None:
        self.doubt: Doubt | None = None
        self.finding: Finding | None = None
        self._warn = warn
        self._inquiry = inquiry = Inquiry(settings, sensors)
        self._traces, self._gyro = inquiry.traces, inquiry.gyro
        self._is_raw = [inquiry.is_averaged(trace) for trace in self._traces]
        width = self._traces[0].width
        row = f"{8 * TURN.start}x3d{8 * (width - TURN.stop)}x"
        self._turns = struct.Struct(row * _GLANCE_ROWS)
        self._found: dict[str, float] = {}  # when each warning's cause was first found in a row
        self._told: dict[str, float] = {}  # and when last, if it has been told
        self._origin: int | None = None
        self.interrupt()

    def interrupt(self) -> None:
        """Forget the readings, as the next ones do not go on from them. The doubt stays."""
        self._inquiry.clear()
        self._left = self._stride = _GLANCE_ROWS
        self._glances, self._patience = 0, 1
        self._worst = [0.0] * (3 * len(self._traces) + 1)
        self._glanced: int | None = None
        self._judged = 0

    def see(
        self, stamp: int, order: int, sight: Sight, belief: Mixture, evidence: float | None
    ) -> None:
        """Note a reading with the belief after it, and its evidence if it made an update."""
        value, rate = sight.value, sight.rate
        if rate and (gyro := self._gyro):
            gyro.new_values += gyro.pack(stamp, *rate)
        if value and (evidence is not None or (self._is_raw[order] and belief.started)):
            trace = self._traces[order]
            trace.sight = sight
            trace.new_values += trace.pack(stamp, *value)
            trace.new_beliefs += belief.data[LOG_EVIDENCE : trace.end]
        self._left -= 1
        if not self._left:
            self._glance(stamp, belief)

    def conclude(self) -> None:
        """At the end of the input, tell of a misfit that is still waiting for a better cause."""
        if self.finding and not self._told:
            self._tell(self.finding, 0.0)

    def _glance(self, stamp: int, belief: Mixture) -> None:
        if self._glanced is None:
            self._judged = stamp
        else:
            seconds = abs(stamp - self._glanced) / SECOND
            if seconds < 0.7 * _GLANCE_TIME and self._stride < _MOST_ROWS // 4:
                self._stride *= 2
            elif seconds > 1.5 * _GLANCE_TIME and self._stride > _GLANCE_ROWS:
                self._stride //= 2
        self._left, self._glanced = self._stride, stamp
        self._glances += 1
        worst, news = self._worst, _NEWS_IN_DOUBT if self.finding else _NEWS
        for index, level in enumerate(self._levels(belief)):
            if level > worst[index]:
                if level > news * worst[index]:
                    self._patience = 1
                worst[index] = level
        most = _MOST_TIME_IN_DOUBT if self.finding else _MOST_TIME
        if self._glances >= self._patience or abs(stamp - self._judged) > most * SECOND:
            self._judge(stamp, belief)
            self._glances, self._judged = 0, stamp
            self._patience = min(2 * self._patience, _MOST_ROWS // self._stride)
            self._worst = [_FADING * level for level in worst]

    def _levels(self, belief: Mixture) -> list[float]:
        """Signs of trouble in the newest readings, each on a scale of its own."""
        levels = [float(self._gyro.has_repeated() if self._gyro else 0.0)]
        size = self._turns.size
        for trace, is_raw in zip(self._traces, self._is_raw, strict=True):
            first = second = 0.0
            if is_raw and trace.new_values:
                first = angle_off(trace, self._inquiry.is_compass(trace), belief.point)
            elif len(trace.new_beliefs) >= size:
                turns = self._turns.unpack_from(trace.new_beliefs, -size)
                first = math.hypot(*turns)
                second = math.hypot(sum(turns[::3]), sum(turns[1::3]), sum(turns[2::3]))
            levels += first, second, trace.has_repeated()
        return levels

    def _judge(self, stamp: int, belief: Mixture) -> None:
        if self._origin is None:
            self._origin = stamp
        now = (stamp - self._origin) / SECOND
        with np.errstate(all="ignore"):  # Absurd values give no finding, and no warning of NumPy's.
            findings, remarks = self._inquiry.judge(self._origin, now, belief, self.finding)
        for key, text in remarks:
            self._warn(key, text)
        if findings is None:
            return
        self.doubt = self._inquiry.doubt(findings, now)
        harmful = [each for each in findings if each.cause != "unit"]
        self.finding = next(iter(harmful or findings), None)
        shown = harmful[:1] + [each for each in findings if each not in harmful]
        self._found = {_key(each): self._found.get(_key(each), now) for each in shown}
        self._told = {key: t for key, t in self._told.items() if abs(now - t) < _TOLD_AGAIN}
        for each in shown:
            key = _key(each)
            wait = _VAGUE_AFTER if each.is_vague or self._told else _SURE_AFTER
            if key in self._told:
                self._told[key] = now
            elif each.is_vague and self._told:
                continue
            elif abs(now - self._found[key]) >= wait:
                self._tell(each, now)

    def _tell(self, finding: Finding, now: float) -> None:
        self._told[_key(finding)] = now
        self._warn(_key(finding), f"{finding.sensor}: {finding.text}")


def _key(finding: Finding) -> str:
    return f"{finding.sensor}.misfit.{finding.cause}"
