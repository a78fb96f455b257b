"""The `gyro` motion: the state turns as a gyro reports it, less a bias that the belief holds."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Mixture
from hrdf_ros.filtering.space import Coupling, Move, Slot
from hrdf_ros.inertial import _native
from hrdf_ros.inertial.clipping import LEAST_RANGE, Clipping
from hrdf_ros.inertial.rest import BLOCK_SECONDS, Rest
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.part import Memory, Prior
from hrdf_ros.sensors.sensor import Sensor, Sight
from hrdf_ros.sphere.tuples import ZERO, Floats, conjugate, cross, dot, rotate

# Keys of the memory: a `Reckoning`; and the `Average` of the first accelerometer.
GYRO, ACCELEROMETER = "gyro", "accelerometer"
# Two more, which end with the belief: the world direction about which its heading is only assumed;
# and the stamp at which a young average began it.
FREE_AXIS, BEGUN = "free_axis", "begun"

_LIMIT_IN_STDDEVS = 4.0  # the default `max_gyro_bias` then gives 0.5°/s, as is usual for MEMS
_POOR = 1.5  # standard deviations of the bias, past which its prior was too narrow
_WANDER = 2e-4  # rad/s/√s, of the bias
# A gyro's errors last about this long in seconds, as far as the filter can tell them from noise.
_ERROR_TIME = 1.0
_SPEED_TIME = 2.0  # s, over which the speed is averaged
_DRIFT_SHARE = 0.2  # of the accelerometer's unexplained drift, which may be the gyro's error
# An acceleration tilts the average only so far. A mean drift past this, in rad/s and as a share of
# the speed, shows that the bias has changed; and it is then looked for again at this rate in 1/√s.
_GREATEST_CREEP, _CREEP_PER_SPEED, _REOPENING = 0.006, 0.01, 0.4
# A rate is trusted for this long after its reading, or for three of the gyro's intervals.
_SHORTEST_HOLD = 0.1
_HOLE = 2.5  # usual intervals, beyond which readings are missing
_INTERVAL_DECAY = 0.98
_LEAST_BLIND_RATE = 0.05  # rad/s that a body at rest may turn at while its gyro is silent
_BROKEN_VARIANCE = 0.02**2  # of an unseen turn that makes the averages before it useless
_FIVE, _THREE = struct.Struct("5d").unpack_from, struct.Struct("3d").unpack_from


class Block(NamedTuple):
    """What is worked out a few times a second.

    Attributes:
        bias: That which is taken off the readings, in the body's frame. It follows the belief's,
            and the belief makes up for the difference.
        origin: The same as a value of the belief's slot.
        doubt: The variance of the belief's bias, about the level axes.
        vertical_doubt: The same about the vertical.
        size: How large the bias has shown itself to be, per axis.
        variance: What the gyro's errors add in a second.
        speed: The recent mean rate of turn.
        unrest: The recent mean square of the angular acceleration.
        sums: The reckoning's integrals at its start.
        felt: The accelerometer's.
    """

    bias: Floats
    origin: Floats = ZERO
    doubt: float = 0.0
    vertical_doubt: float = 0.0
    size: float = 0.0
    variance: float = 0.0
    speed: float = 0.0
    unrest: float = 0.0
    sums: Floats = (0.0,) * 5
    felt: Floats = ZERO
    rest: Rest = Rest()


class Reckoning(NamedTuple):
    """The gyro's side of a track, once it has been heard.

    Attributes:
        data: The kernel's state.
        stamp: The time of the last reading.
        reading: That reading, in the body's frame.
        usual: The longest of the recent intervals in seconds, which one hole can only double.
        seconds: The time that the readings since the start of the block cover.
        broken: The last time at which a turn went unseen. No average reaches back past it.
        clipping: None while it turns slowly.
    """

    data: bytes
    stamp: int
    reading: Floats
    usual: float
    seconds: float
    broken: int | None
    block: Block
    clipping: Clipping | None


class Gyro:
    """A `Motion`.

    Args:
        sensor: The one whose gyro it is.
        move: The random walk beside it.
        slots: Those of the belief so far, to which it adds the bias.
        lead: How many seconds ahead the estimates are given.

    Attributes:
        slot: That of the bias, less the given `gyro_bias`; None if it is not estimated.
    """

    def __init__(self, sensor: Sensor, move: Move, slots: list[Slot], lead: float) -> None:
        self._settings = settings = sensor.settings
        self._given, self._lead = sensor.to_body(settings.gyro_bias), lead
        self._to_own = sensor.mounting and conjugate(sensor.mounting)
        self._walk, self._noise_set = move.walk, move[5:]
        self._range = settings.gyro_range
        self._fast = min(0.5 * (self._range or math.inf), 0.5 * LEAST_RANGE)
        self._stddev = settings.max_gyro_bias / _LIMIT_IN_STDDEVS
        self.slot = len(slots) if settings.max_gyro_bias else None
        if settings.max_gyro_bias:
            slots.append(Slot("gyro bias", self._stddev, 0.0, _WANDER**2))

    def start(self, old: Memory, cause: str) -> Memory:
        """The memory of a new track. The bias is in the belief, which outlives it."""
        if GYRO not in old or cause in ("", "gap"):
            return {}
        if cause == "lockout":
            return {GYRO: old[GYRO]}
        return {key: value for key, value in old.items() if key not in (FREE_AXIS, BEGUN)}

    def bias(self, belief: Mixture, memory: Memory) -> Floats:
        """The estimate, in the gyro's own frame."""
        bias = memory[GYRO].block.bias if GYRO in memory else self._read(belief)[0]
        return rotate(self._to_own, bias) if self._to_own else bias

    def predict(self, prior: Prior, since: int | None, sight: Sight | None) -> Prior:
        """Fill in the move from one stamp to the prior's, with the gyro's reading if any."""
        stamp, belief, _, _, memory, _, _ = prior
        reading = sight.rate if sight else None
        dt = 0.0 if since is None else (stamp - since) / SECOND
        if not (dt or reading):
            return prior
        if (state := memory.get(GYRO)) is None:
            if reading is None:
                move = Move(self._walk, 0.0, False, None, None, *self._noise_set)
                return Prior(stamp, belief, move, dt, memory)
            found = self._read(belief)
            block = Block(*found, max(self._stddev, math.hypot(*found[1])))
            state = Reckoning(b"", stamp, reading, 0.0, 0.0, None, block, None)
        data, heard, last, usual, seconds, broken, block, clipping = state
        if seconds >= BLOCK_SECONDS:
            belief, block = self._next_block(belief, memory, state)
            seconds = 0.0
        silence, variance = (stamp - heard) / SECOND, block.variance * dt
        hold = 3.0 * usual if 3.0 * usual > _SHORTEST_HOLD else _SHORTEST_HOLD
        if sight is None:  # Nothing builds on this prediction, so it can own all of its error.
            hold += self._lead
            variance += _extrapolation_variance(block, min(silence, hold))
        if silence > hold:
            speed, blind = max(block.speed, math.hypot(*last), _LEAST_BLIND_RATE), silence - hold
            variance += speed**2 * (blind**2 - max(blind - dt, 0.0) ** 2)
            broken = stamp if (speed * blind) ** 2 > _BROKEN_VARIANCE else broken
        delay, bias = self._settings.gyro_delay, block.bias
        if reading is None:
            data, turn = _native.advance(data, bias, last, 0.0, last, min(silence, hold), delay)
        else:
            # A reading is the mean rate since the one before. Any that are missing lay between.
            mean, usual = reading, usual or silence
            if silence > _HOLE * usual:
                share = 0.5 * (1.0 - usual / silence)
                mean = tuple([a + share * (b - a) for a, b in zip(reading, last, strict=True)])
            data, turn = _native.advance(data, bias, mean, silence, reading, 0.0, delay)
            if silence >= usual:
                usual = silence if silence < 2.0 * usual else 2.0 * usual
            elif silence:
                usual = max(silence, _INTERVAL_DECAY * usual)
            if math.hypot(*reading) < self._fast:
                clipping = None
            else:
                clipping, missed = self._clipped(clipping, last, reading, min(silence, hold))
                if missed:
                    variance += missed
                    broken = stamp if max(clipping.missed) ** 2 > _BROKEN_VARIANCE else broken
            heard, last, seconds = stamp, reading, seconds + silence
        drive = None
        if self.slot is not None:
            drive = Coupling(self.slot, (-dt, 0.0, 0.0, 0.0, -dt, 0.0, 0.0, 0.0, -dt), block.origin)
        move = Move(self._walk, variance, False, turn, drive, *self._noise_set)
        state = Reckoning(data, heard, last, usual, seconds, broken, block, clipping)
        return Prior(stamp, belief, move, dt, {**memory, GYRO: state})

    def _clipped(
        self, clipping: Clipping | None, before: Floats, reading: Floats, dt: float
    ) -> tuple[Clipping, float]:
        if self._to_own:
            before, reading = rotate(self._to_own, before), rotate(self._to_own, reading)
        return (clipping or Clipping()).after(before, reading, dt, self._range)

    def _read(self, belief: Mixture, up: Floats = ZERO) -> tuple[Floats, Floats, float, float]:
        """A block's first four fields."""
        if self.slot is None:
            return self._given, ZERO, 0.0, 0.0
        mean, covariance = belief.slot(self.slot)
        (x, y, z), (a, b, c), (i, j, k) = self._given, mean.tolist(), covariance.tolist()
        vertical = dot(up, (dot(i, up), dot(j, up), dot(k, up)))
        return (x + a, y + b, z + c), (a, b, c), 0.5 * (i[0] + j[1] + k[2] - vertical), vertical

    def _next_block(
        self, belief: Mixture, memory: Memory, state: Reckoning
    ) -> tuple[Mixture, Block]:
        old, seconds, sums = state.block, state.seconds, _FIVE(state.data)
        x, y, z, speed, unrest = [(a - b) / seconds for a, b in zip(sums, old.sums, strict=True)]
        share = seconds / (seconds + _SPEED_TIME)
        speed = old.speed + share * (speed - old.speed)
        unrest = old.unrest + share * (unrest - old.unrest)
        variance = (self._settings.gyro_scale_error * speed) ** 2
        felt, up, rest, creep = old.felt, ZERO, old.rest, 0.0
        if average := memory.get(ACCELEROMETER):
            variance += _DRIFT_SHARE**2 * average.drift
            felt = _THREE(average.data)
            if length := math.dist(felt, old.felt):
                up = tuple([(a - b) / length for a, b in zip(felt, old.felt, strict=True)])
                creep = math.hypot(*average.creep) - _GREATEST_CREEP - _CREEP_PER_SPEED * speed
        size = old.size
        if self.slot is not None:
            if creep > 0.0:
                level = np.eye(3) - np.outer(up, up)
                belief = belief.widened(self.slot, (_REOPENING * creep) ** 2 * seconds * level)
            shown = math.hypot(*cross(old.origin, up)) / math.sqrt(2.0)
            if shown > _POOR * size and not rest.first:
                # Gravity shows the level part alone. A gyro that is poor there is poor all round.
                belief = belief.widened(self.slot, (shown**2 - size**2) * np.outer(up, up))
                size = shown
            a, b, c = self._given
            rest = rest.after((x - a, y - b, z - c), up, old.origin, self._settings.max_gyro_bias)
            if rest.stddev:
                (x, y, z), w = rest.reading, 1.0 / rest.stddev
                rows = (w, 0.0, 0.0, w * x), (0.0, w, 0.0, w * y), (0.0, 0.0, w, w * z)
                belief = belief.observe(self.slot, rows)
        found = self._read(belief, up)
        return belief, Block(*found, size, variance * _ERROR_TIME, speed, unrest, sums, felt, rest)


def turning(belief: Mixture, state: Reckoning) -> Mixture:
    """The belief as the estimates give it: with the gyro's angular velocity."""
    (x, y, z), (a, b, c), point = state.reading, state.block.bias, belief.point
    x, y, z = x - a, y - b, z - c
    if len(point) == 4:
        return belief.turning(*rotate(point, (x, y, z)))
    # A direction turns against the body, and a turn about itself does not move it.
    a, b, c = point
    along = a * x + b * y + c * z
    return belief.turning(along * a - x, along * b - y, along * c - z)


def _extrapolation_variance(block: Block, seconds: float) -> float:
    """Per axis, of a turn at the last rate. That changes as of late, by about the speed at most."""
    return min(0.25 * block.unrest * seconds**2, block.speed**2) * seconds**2 / 2.0
