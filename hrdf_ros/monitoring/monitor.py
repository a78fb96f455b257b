"""Gather every reading cheaply, judge them in blocks, and keep the doubt that follows.

The blocks grow to hundreds of readings while nothing changes. A glance at the newest few, some
times a second, brings the next judgement forward when they are worse than any of late.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable, Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import LOG_EVIDENCE
from hrdf_ros.monitoring.faults import Fault, Inflation
from hrdf_ros.monitoring.inquiry import Inquiry
from hrdf_ros.monitoring.residuals import angle_off
from hrdf_ros.monitoring.trace import TURN
from hrdf_ros.monitoring.witness import GyroState
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings

_GLANCE_ROWS, _LONGEST_STRIDE = 8, 256  # that a glance looks at, and that it may wait for
# Between glances; and up to when, while all is calm, the shortest stride is doubled.
_GLANCE_TIME, _CALM_TIME = SECOND // 5, SECOND // 2
# A block grows to so many seconds, within these numbers of rows.
_BLOCK, _FEW_ROWS, _MOST_ROWS = 10.0, 1024, 4096
_LONGEST, _LONGEST_IN_DOUBT = 30.0, 1.0  # s between judgements
# News is so many times the worst of late, which halves in so many seconds.
_NEWS, _NEWS_IN_DOUBT = (1.5, 120.0), (1.15, 6.0)
# A cause is told when it has held for so many seconds; a vague one may be bettered for longer.
_SURE_AFTER, _VAGUE_AFTER = 0.75, 4.0
_TOLD_AGAIN = 60.0  # s after it was last found


class FaultMonitor:
    """It reads stamps and counts, and never a clock. Its sensors are in the order of their parts.

    Args:
        warn: Takes a warning's key and text.

    Attributes:
        doubt: What to add to the estimates' radius, if anything.
        finding: The misfit that explains the others, while there is one.
    """

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Sensor],
        warn: Callable[[str, str], None],
        gyro_state: GyroState,
    ) -> None:
        self.doubt: Inflation | None = None
        self.finding: Fault | None = None
        self._warn = warn
        self._inquiry = inquiry = Inquiry(settings, sensors, gyro_state)
        self._traces, self._gyro = inquiry.traces, inquiry.gyro
        self._is_raw = [inquiry.is_averaged(trace) for trace in self._traces]
        width = self._traces[0].width
        row = f"{8 * TURN.start}x3d{8 * (width - TURN.stop)}x"
        self._turns = struct.Struct(row * _GLANCE_ROWS)
        self._found = "", 0.0  # the key of the finding, and since when it has stood
        self._told: dict[str, float] = {}  # when each cause that has been told was last found
        self._origin: int | None = None
        self.interrupt()

    def interrupt(self) -> None:
        """Forget the readings, as the next ones do not go on from them. The doubt stays."""
        self._inquiry.clear()
        self._left = self._stride = _GLANCE_ROWS
        self._count, self._patience = 0, 0.0
        self._worst = self._limits = [0.0] * (3 * len(self._traces) + 1)
        self._glanced: int | None = None
        self._judged = 0

    def see(
        self,
        stamp: int,
        order: int,
        observation: Observation,
        belief: Belief,
        evidence: float | None,
    ) -> None:
        """Note a reading with the belief after it, and its evidence if it made an update."""
        if (rate := observation.rate) and (gyro := self._gyro):
            new = gyro.new_values
            new.append(stamp)
            new += rate
        value = observation.value
        if value and (evidence is not None or (self._is_raw[order] and belief.started)):
            trace = self._traces[order]
            trace.observation, new = observation, trace.new_values
            new.append(stamp)
            new += value
            trace.new_beliefs.append(belief.data[LOG_EVIDENCE : trace.end])
        self._left -= 1
        if not self._left:
            self._glance(stamp, belief)

    def conclude(self) -> None:
        """At the end of the input, tell of a misfit that is still waiting for a better cause."""
        if self.finding and not self._told:
            self._tell(self.finding, 0.0)

    def _glance(self, stamp: int, belief: Belief) -> None:
        self._count += self._stride
        if self._glanced is None:
            self._judged = stamp
        else:
            self._pace(abs(stamp - self._glanced))
        self._left, self._glanced = self._stride, stamp
        levels = self._levels(belief)
        if any(map(operator.gt, levels, self._worst)):
            self._worst = list(map(max, levels, self._worst))
            if any(map(operator.gt, levels, self._limits)):
                self._patience = 0
        count, seconds = self._count, abs(stamp - self._judged) / SECOND
        is_in_doubt = self.finding or self._inquiry.is_wary
        if count < self._patience and seconds < (_LONGEST_IN_DOUBT if is_in_doubt else _LONGEST):
            return
        self._judge(stamp, belief)
        most = min(max(_FEW_ROWS, count * _BLOCK / (seconds or 1e-9)), _MOST_ROWS)
        self._patience = min(2 * max(self._patience, self._stride), most)
        self._count, self._judged = 0, stamp
        news, half_life = _NEWS_IN_DOUBT if self.finding else _NEWS
        self._worst = [level * 0.5 ** (seconds / half_life) for level in self._worst]
        self._limits = [news * level for level in self._worst]

    def _pace(self, interval: int) -> None:
        stride = self._stride
        is_calm = stride <= 2 * _GLANCE_ROWS and self._patience > 64 and not self.finding
        if interval < 0.7 * _GLANCE_TIME:
            self._stride = min(2 * stride, _LONGEST_STRIDE)
        elif is_calm and interval * _GLANCE_ROWS < _CALM_TIME * stride:
            self._stride = 2 * _GLANCE_ROWS
        elif interval > 1.5 * _GLANCE_TIME and stride > _GLANCE_ROWS:
            self._stride //= 2

    def _levels(self, belief: Belief) -> list[float]:
        """Signs of trouble in the newest readings, each on a scale of its own."""
        levels: list[float] = [bool(self._gyro and self._gyro.has_repeated())]
        for order, trace in enumerate(self._traces):
            first = second = 0.0
            if self._is_raw[order]:
                if trace.new_values:
                    first = angle_off(trace, self._inquiry.is_compass(trace), belief.point)
            elif len(trace.new_beliefs) >= _GLANCE_ROWS:
                turns = self._turns.unpack(b"".join(trace.new_beliefs[-_GLANCE_ROWS:]))
                first = math.hypot(*turns)
                second = math.hypot(sum(turns[::3]), sum(turns[1::3]), sum(turns[2::3]))
            levels += first, second, trace.has_repeated()
        return levels

    def _judge(self, stamp: int, belief: Belief) -> None:
        if self._origin is None:
            self._origin = stamp
        now = (stamp - self._origin) / SECOND
        try:
            with np.errstate(all="ignore"):
                findings, remarks = self._inquiry.judge(self._origin, now, belief, self.finding)
        except np.linalg.LinAlgError:  # Absurd values give no finding.
            return
        for key, text in remarks:
            self._warn(key, text)
        if findings is None:
            return
        self.doubt = self._inquiry.doubt(findings, now)
        self.finding = finding = next(iter(findings), None)
        self._told = {key: t for key, t in self._told.items() if abs(now - t) < _TOLD_AGAIN}
        key = finding.key if finding else ""
        if key != self._found[0]:
            self._found = key, now
        if key in self._told:
            self._told[key] = now
        elif finding and not (finding.is_vague and self._told):
            wait = _VAGUE_AFTER if finding.is_vague or self._told else _SURE_AFTER
            if abs(now - self._found[1]) >= wait:
                self._tell(finding, now)

    def _tell(self, finding: Fault, now: float) -> None:
        self._told[finding.key] = now
        self._warn(finding.key, finding.warning)
