"""Keep the recent rows, test them when the screen says so, and hold the fault that follows.

The monitor only reads. It decides at every eighth row at most, and from the rows alone, so its
results are the same however they are cut into calls.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence

import numpy as np

from hrdf_ros.filtering import layout
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.monitoring import window as columns
from hrdf_ros.monitoring.diagnosis import Diagnosis
from hrdf_ros.monitoring.faults import THRESHOLD, Fault, Inflation
from hrdf_ros.monitoring.screen import STRIDE, Screen, has_heading
from hrdf_ros.monitoring.window import COLUMNS, PARTIAL, SCAN, TIME, Window
from hrdf_ros.sensors.columns import Observations
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array

# A row of a block from which on the inflation and the fault have these values.
Change = tuple[int, Inflation | None, Fault | None]

_MOST_ROWS = 12_288
_LONGEST_FIT, _BEFORE_ONSET = 24.0, 3.0  # s that a fit looks at: at most, and before the trouble
# Seconds between tests. They are a share of the time since the trouble began, within limits.
_PROMISING, _UNPROMISING, _SHORTEST, _LONGEST = 0.2, 2.0, 0.4, 60.0
_CALM = 5.0  # s without news that part one trouble from the next
_HOLD, _RECOVERY = 3.0, 30.0  # s that a fault outlasts its last finding: at least, and at most
_TOLD_AGAIN = 60.0  # s after it was last found

_OWN = struct.Struct("12d").pack
_NOTHING = (math.nan,) * 4
_INNOVATION = slice(layout.LOG_EVIDENCE + 8, layout.RADIUS + 8)  # with the radius after it
_POINT = slice(layout.POINT, layout.POINT + 32)


class FaultMonitor:
    """Tests whether the measurements fit the model and each other. It reads no clock.

    Args:
        settings: Those in force.
        sensors: The sensors, in their order. A gyro's is the first.
        warn: Takes a warning's key and text.

    Attributes:
        inflation: What to add to the estimates' radius, if anything.
        fault: The fault that explains the others, while there is one.
    """

    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], warn: Callable[[str, str], None]
    ) -> None:
        self.inflation: Inflation | None = None
        self.fault: Fault | None = None
        self._sensors, self._state, self._warn = sensors, settings.state, warn
        self._diagnosis = Diagnosis(settings)
        self._told: dict[str, float] = {}  # when each fault that has been told was last found
        self._origin: int | None = None
        self._tested = self._promise = 0.0
        self.interrupt()

    def interrupt(self) -> None:
        """Forget the rows, as the next ones do not go on from them. The fault stays."""
        self._screen = Screen(self._sensors, self._state)
        self._rows, self._new = np.empty((0, COLUMNS)), bytearray()
        self._count = self._screened = 0
        self._found: float | None = None
        self._onset = self._news = self._fitted = self._fit_due = -math.inf

    def see(
        self,
        stamp: int,
        order: int,
        observation: Observation,
        belief: Belief,
        log_evidence: float | None,
    ) -> None:
        """Note an observation with the belief after it, and its evidence if it made an update."""
        if not belief.started:
            return
        if self._origin is None:
            self._origin = stamp
        value, angles, covariance, rate = observation[:4]
        flags, noise = SCAN * bool(observation.scan), 0.0
        if angles and angles[1] is None:
            flags += PARTIAL
        if covariance:  # The filter takes the harmonic mean of the variances.
            variances = [row[index] for index, row in enumerate(covariance)]
            noise = len(variances) / sum(1.0 / each for each in variances)
        if observation.values and log_evidence is not None:
            value = belief.innovation.turn  # Plain numbers name no direction, so this stands in.
        value = (value + _NOTHING)[:4] if value else _NOTHING
        time, evidence = float(stamp - self._origin) / SECOND, log_evidence
        new, data = self._new, belief.data
        new += _OWN(
            time, order, flags, noise, *value, *(rate or _NOTHING[:3]),
            math.nan if evidence is None else evidence,
        )  # fmt: skip
        new += data[_INNOVATION]
        new += data[_POINT]
        if (self._count + len(new) // (8 * COLUMNS)) % STRIDE == 0:
            self._store_new()
            self._advance()

    def see_block(
        self, observations: Observations, headers: layout.Records, log_evidence: Array
    ) -> list[Change]:
        """Note many rows as `see` would, and return where the inflation or the fault changed."""
        if not len(observations):
            return []
        if self._origin is None:
            self._origin = int(observations.stamps[0])
        self._store_new()
        changes, heads = [], np.ascontiguousarray(headers).view(float).reshape(len(headers), -1)
        for first in range(0, len(observations), _MOST_ROWS // 4):
            some = slice(first, first + _MOST_ROWS // 4)
            values = observations.values[some]
            rows = self._room(len(values))
            rows[:, TIME] = (observations.stamps[some] - self._origin) / float(SECOND)
            rows[:, columns.ORDER] = observations.order[some]
            rows[:, columns.FLAGS : columns.NOISE + 1] = 0.0
            rows[:, columns.VALUE][:, : values.shape[1]] = values
            rows[:, columns.RATE] = observations.rates[some]
            rows[:, columns.EVIDENCE] = log_evidence[some]
            rows[:, columns.OUTLIER : columns.RADIUS + 1] = heads[some, _doubles(_INNOVATION)]
            rows[:, columns.POINT] = heads[some, _doubles(_POINT)]
            start = self._count - len(values) - first
            changes += [(row - start, *rest) for row, *rest in self._advance()]
        return changes  # type: ignore[return-value]

    def conclude(self) -> None:
        """At the end of the input, fit once more, so that a fault is told as it is best known."""
        self._store_new()
        if self._count and (self.fault or self._screen.is_unusual):
            self._fit_due = self._fitted = -math.inf
            self._test(self._count)

    def _store_new(self) -> None:
        if new := self._new:
            self._new = bytearray()
            self._room(len(new) // (8 * COLUMNS)).ravel()[:] = np.frombuffer(new)

    def _room(self, count: int) -> Array:
        """Return the places of so many more rows. Old rows go in whole strides."""
        if self._count + count > len(self._rows):
            first = max(self._screened - _MOST_ROWS, 0)
            kept, self._count = self._rows[first : self._count], self._count - first
            self._screened -= first
            if self._count + count > len(self._rows):
                self._rows = np.zeros((min(4 * (self._count + count), 2 * _MOST_ROWS), COLUMNS))
            self._rows[: self._count] = kept
        self._count += count
        return self._rows[self._count - count : self._count]

    def _advance(self) -> list[Change]:
        """Screen the whole strides that are new, and make the tests that are due."""
        changes, end = [], self._count - self._count % STRIDE
        while taken := self._screen.take(self._rows[self._screened : end]):
            self._screened += taken
            before = self.inflation, self.fault
            self._test(self._screened)
            if before != (self.inflation, self.fault):
                changes.append((self._screened - 1, self.inflation, self.fault))
        self._screened = end
        return changes

    def _test(self, end: int) -> None:
        window = Window(self._rows[max(end - _MOST_ROWS, 0) : end], self._sensors, self._state)
        now, screen, diagnosis = window.now, self._screen, self._diagnosis
        is_new = screen.has_news and now - self._news > _CALM and not self.fault
        if is_new or self._onset == -math.inf:
            self._onset, self._fit_due, self._promise = now, -math.inf, 0.0
        if screen.has_news:
            self._news = now
        is_due = now >= self._fit_due or (screen.has_news and not self.fault)
        is_fitted = is_due and now - self._fitted >= _SHORTEST and (screen.is_unusual or self.fault)
        since = max(self._onset - _BEFORE_ONSET, now - _LONGEST_FIT) if is_fitted else None
        try:
            with np.errstate(all="ignore"):
                self._hold(window, diagnosis.test(window, since, screen.is_unusual))
        except (ValueError, ArithmeticError):
            pass  # Absurd values show no fault.
        diagnosis.forget()
        while diagnosis.remarks:
            if (remark := diagnosis.remarks.pop(0))[1]:
                self._warn(*remark)
        # Evidence for a fault grows with the rows. What stands still is the model's own error.
        is_growing = diagnosis.promise > max(0.3 * THRESHOLD, self._promise)
        is_open = not self.fault.is_named if self.fault else is_growing
        age = now - self._onset
        longest = _LONGEST if self.fault or screen.is_unusual else math.inf
        share = _PROMISING if is_open and age < _LONGEST_FIT else _UNPROMISING
        pause = min(max(share * age, _SHORTEST if is_open else 2.0 * _SHORTEST), longest)
        if is_fitted:
            self._fitted, self._fit_due = now, now + pause
            self._promise = diagnosis.promise * (age > _CALM)
        elif screen.is_unusual and self._fit_due > now:
            pause = min(pause, self._fit_due - now)
        screen.tested(abs(now - self._tested), bool(self.fault))
        screen.deadline, self._tested = now + (_SHORTEST if self.fault else pause), now

    def _hold(self, window: Window, found: Fault | None) -> None:
        """Take on what a test found, and warn of it. A fault lasts until the estimate recovers."""
        now, known, diagnosis = window.now, self.fault, self._diagnosis
        if self._found is None or not diagnosis.has_heard:
            self._found = now
        if not (found or diagnosis.has_heard):
            return
        age = abs(now - self._found)
        if known and (not found or (known.is_named and not found.is_named)):
            self._found = now if found else self._found
            is_over = age > _RECOVERY or (age > _HOLD and not self._screen.is_unusual)
            found = None if is_over and not found else known
        elif found:
            self._found = now
            if known and not found.is_named and (known.remedy or not found.remedy):
                found = found if found.sensor == known.sensor else known  # It is the same trouble.
            if known:
                is_bettered = not known.is_named or known.sensor == found.sensor
                outdated = known.outdated | {known.key} if is_bettered else known.outdated
                found = found._replace(outdated=outdated - {found.key})
        self._told = {key: t for key, t in self._told.items() if abs(now - t) < _TOLD_AGAIN}
        if not found:
            # Nothing corrects a heading that a faulty gyro has spoilt.
            is_spoilt = self.inflation and not has_heading(self._sensors, self._state)
            self.inflation, self.fault = Inflation(0.0, math.pi) if is_spoilt else None, None
            return
        self.inflation = diagnosis.inflation(window, found)
        self.fault = found._replace(inflation=Inflation())  # It is found anew, or else is over.
        if found.key not in self._told:
            self._warn(found.key, found.warning)
        self._told[found.key] = now


def _doubles(place: slice) -> slice:
    return slice(place.start // 8, place.stop // 8)
