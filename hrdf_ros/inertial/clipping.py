"""Notice a gyro at the end of its range, and bound the turn that it misses there.

A clipped axis stands still while the others go on changing. What it misses is judged by how
steeply it got there, so the flat top of a smooth turn costs next to nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.sphere.tuples import ZERO, Floats

LEAST_RANGE = 2.0  # rad/s; the narrowest ranges are 125°/s
_USUAL_RANGES = [math.radians(125.0 * 2**power) for power in range(6)]
_MARGIN = 0.02  # as a share: of a range, or of the other axes' change, which calibration mixes in
_GREATEST_EXCESS = 2.0  # ranges
_STDDEV = 0.5  # of the missed turn, as a share of that at the steepest rise


class Clipping(NamedTuple):
    """For each of the gyro's own axes.

    Attributes:
        changes: The last two changes' greater, in rad/s per reading; kept while it is clipped.
        last: The last change.
        excess: How far the rate would be past the range, had it gone on rising.
        missed: The standard deviation of the turn that it has missed since it was clipped.
    """

    changes: Floats = ZERO
    last: Floats = ZERO
    excess: Floats = ZERO
    missed: Floats = ZERO

    def after(
        self, before: Floats, reading: Floats, dt: float, stated: float
    ) -> tuple[Clipping, float]:
        """With one more reading; and the variance that it adds. A `stated` range may be zero."""
        steps = a, b, c = (
            abs(reading[0] - before[0]),
            abs(reading[1] - before[1]),
            abs(reading[2] - before[2]),
        )
        if not stated and min(steps) > _MARGIN * (a + b + c):
            return Clipping(tuple(map(max, steps, self.last)), steps), 0.0
        axes, variance = [], 0.0
        for value, step, change, last, excess, missed in zip(reading, steps, *self, strict=True):
            if not _is_clipped(abs(value), step, a + b + c - step, stated):
                axes.append((max(step, last), step, 0.0, 0.0))
                continue
            change = max(change, step)
            excess = min(excess + change, _GREATEST_EXCESS * abs(value))
            total = missed + _STDDEV * excess * dt
            variance += total**2 - missed**2
            axes.append((change, step, excess, total))
        return Clipping(*zip(*axes, strict=True)), variance


def _is_clipped(speed: float, step: float, others: float, stated: float) -> bool:
    if stated:
        return speed >= (1.0 - _MARGIN) * stated
    if speed < LEAST_RANGE or step > _MARGIN * others:
        return False
    # Where nothing changes, the message may be a repeat.
    return others > 0.0 or any(abs(speed / each - 1.0) < 0.005 for each in _USUAL_RANGES)
