"""Tell when the body rests, so that the gyro reads its own bias.

It looks at the means of blocks of readings, so nothing depends on the message rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.sphere.tuples import Floats, cross, dot

BLOCK_SECONDS = 0.25
_BLOCKS = 6
_REACH = 10.0  # times `max_gyro_bias`, past which no gyro is that poor
_RATE_SPREAD = 0.01  # rad/s, between the blocks
_DIRECTION_SPREAD = 0.03  # rad, between the blocks' accelerations
_TILT_RATE = 0.002  # rad/s; an accelerometer cannot tell a slower tilt from its noise
_LEAST_STDDEV = 3e-4  # rad/s, of one block


class Rest(NamedTuple):
    """The last blocks, as far back as they may be steady. Rates are less the given `gyro_bias`.

    Attributes:
        rates: Their mean readings.
        ups: The directions of their mean accelerations; zero where there is none.
        first: What the gyro read when it first rested, if it has.
        stddev: The error of `reading`; zero unless the body rests.
    """

    rates: tuple[Floats, ...] = ()
    ups: tuple[Floats, ...] = ()
    first: Floats | None = None
    stddev: float = 0.0

    @property
    def reading(self) -> Floats:
        """That of the middle block, which is clear of the motion before and after the rest."""
        return self.rates[_BLOCKS // 2]

    def after(self, rate: Floats, up: Floats, bias: Floats, limit: float) -> Rest:
        """With one more block. `bias` is the estimate so far, and `limit` is `max_gyro_bias`."""
        if not self.rates or math.dist(rate, self.rates[-1]) > 4.0 * _RATE_SPREAD:
            return Rest((rate,), (up,), self.first)
        rates, ups = (*self.rates[1 - _BLOCKS :], rate), (*self.ups[1 - _BLOCKS :], up)
        rate, up = _mean(rates), _mean(ups)
        is_resting = (
            len(rates) == _BLOCKS
            and self._may_be_bias(rate, up, limit)
            and _spread(rates, rate) <= _RATE_SPREAD
            and _spread(ups, up) <= _DIRECTION_SPREAD
            and not _is_tilting(ups, cross(up, _difference(rate, bias)))
        )
        if not is_resting:
            return Rest(rates, ups, self.first)
        variance = sum([math.dist(each, rate) ** 2 for each in rates]) / (3 * (_BLOCKS - 1))
        return Rest(rates, ups, self.first or rate, math.sqrt(variance + _LEAST_STDDEV**2))

    def _may_be_bias(self, rate: Floats, up: Floats, limit: float) -> bool:
        """Whether a steady reading is more likely the bias than a turn that nothing else shows."""
        if not any(up):
            return max(map(abs, rate)) <= limit
        if math.hypot(*rate) > _REACH * limit:
            return False
        vertical, level = abs(dot(rate, up)), math.hypot(*cross(rate, up))
        if self.first:
            return vertical <= limit or math.dist(rate, self.first) <= _RATE_SPREAD
        # The accelerometer vouches for the level part. A gyro that is poor there is poor all round.
        return vertical <= max(limit, 2.0 * level)


def _is_tilting(ups: tuple[Floats, ...], expected: Floats) -> bool:
    """A steady slow tilt looks like a bias to the gyro, but the accelerometer moves with it."""
    half = _BLOCKS // 2
    moved = _difference(_mean(ups[half:]), _mean(ups[:half]))
    distance = math.hypot(*moved)
    is_moving = distance > _TILT_RATE * half * BLOCK_SECONDS
    return is_moving and dot(moved, expected) > 0.5 * distance * math.hypot(*expected)


def _mean(vectors: tuple[Floats, ...]) -> Floats:
    x, y, z = map(sum, zip(*vectors, strict=True))
    return x / len(vectors), y / len(vectors), z / len(vectors)


def _spread(vectors: tuple[Floats, ...], middle: Floats) -> float:
    x, y, z = middle
    return max([max(abs(a - x), abs(b - y), abs(c - z)) for a, b, c in vectors])


def _difference(a: Floats, b: Floats) -> Floats:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
