"""The `gyro` motion: the state turns as a gyro reports it, less a bias that the belief holds."""

from __future__ import annotations

import copy
import math
import operator
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import POINT, RADIUS, RATE
from hrdf_ros.filtering.state import BiasState, Coupling, Transition
from hrdf_ros.inertial import _native
from hrdf_ros.inertial.rest import BLOCK_SECONDS, Rest
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import Memory, Prior
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import IDENTITY, UP, ZERO, Floats, conjugate, cross, dot, rotate

# Keys of the memory: a `Reckoning`; and the `Average` of the first accelerometer.
GYRO, ACCELEROMETER = "gyro", "accelerometer"
# More, which end with the belief: the world direction about which its heading is only assumed; the
# stamp at which a young average began it; and that since which its heading has been very wide.
FREE_AXIS, BEGUN, ADRIFT = "free_axis", "begun", "adrift"

_LIMIT_IN_STDDEVS = 3.0  # of the bias at the start, in `max_gyro_bias`
_POOR = 1.5  # standard deviations of the bias, past which its prior was too narrow
WANDER = 2e-4  # rad/s/√s, of the bias
# A gyro's errors last about this long in seconds, as far as the filter can tell them from noise.
_ERROR_TIME = 1.0
_SPEED_TIME = 2.0  # s, over which the speed is averaged
# The unrest is measured over 0.1 s. Within a shorter time it is this much more.
_QUICK_UNREST = 4.0
DRIFT_SHARE = 0.2  # of the accelerometer's unexplained drift, which may be the gyro's error
# An acceleration tilts the average only so far. A mean drift past this, in rad/s and as a share of
# the speed, shows that the bias has changed; and it is then looked for again at this rate in 1/√s.
_GREATEST_CREEP, _CREEP_PER_SPEED, _REOPENING = 0.006, 0.01, 1.0
# A rate is trusted for this long after its reading, or for three of the gyro's intervals.
_SHORTEST_HOLD = 0.1
_LEAST_BLIND_RATE = 0.05  # rad/s that a body at rest may turn at while its gyro is silent
_BROKEN = 0.02  # rad, of an unseen turn that makes the averages before it useless
_BLOCK = round(BLOCK_SECONDS * SECOND)
_DRIVE_TIME = SECOND // 25  # The bias turns the state so slowly that this can be summed up.
# `Calibration`, and the first fields of `Reckoning` and of `Average`, in reckoning.h.
_CALIBRATION, _SUMS = struct.Struct("10d").pack, struct.Struct("6d").unpack_from
_LATEST, _FELT = struct.Struct("48x5d").unpack_from, struct.Struct("3d").unpack_from
_OFFSETS = float(RADIUS), float(RATE), float(POINT)


class Bias(NamedTuple):
    """What the belief holds of it.

    Attributes:
        value: In the body's frame.
        origin: The same as a value of the belief's slot, which leaves out the given `gyro_bias`.
        level: Its variance about each level axis.
        vertical: That about the vertical.
    """

    value: Floats
    origin: Floats = ZERO
    level: float = 0.0
    vertical: float = 0.0


class Block(NamedTuple):
    """What is worked out a few times a second.

    Attributes:
        end: The stamp from which the next is due.
        bias: That which is taken off the readings. The belief makes up for the difference.
        calibration: The same with the settings, for the kernel.
        size: How large the bias has shown itself to be, per axis.
        variance: What the gyro's errors add in a second.
        speed: The recent mean rate of turn.
        unrest: The recent mean square of the angular acceleration.
        sums: The reckoning's integrals at its start.
        felt: The accelerometer's.
        carried: The variance per axis of carrying the estimate on by `gyro_delay`.
    """

    end: int
    bias: Bias
    calibration: bytes
    size: float
    variance: float = 0.0
    speed: float = 0.0
    unrest: float = 0.0
    sums: Floats = (0.0,) * 6
    felt: Floats = ZERO
    rest: Rest = Rest()
    carried: float = 0.0


class Unseen(NamedTuple):
    """Errors that no sensor shows. They stay out of the belief, which would come to "learn" them
    from its own small inconsistencies, and are added to each estimate.

    Attributes:
        tilt: The variance about each level axis.
        heading: That about `up`, which is in the world's frame.
    """

    tilt: float = 0.0
    heading: float = 0.0
    up: Floats = UP


# The kernel's state; the block; the last stamps at which the gyro was read, at which its bias
# turned the belief, and at which it missed a turn (no average reaches back past that); and what is
# unseen. It is a plain tuple, since a named one costs as much to make as the kernel's whole work.
Reckoning = tuple[bytes, Block, int, int, float, Unseen]


def unbroken(reckoning: Reckoning) -> float:
    """For how many seconds the gyro has missed no turn."""
    return (reckoning[2] - reckoning[4]) / SECOND


class Gyro:
    """A `Motion`.

    Args:
        sensors: The first is the one whose gyro it is.
        move: The random walk beside it.
        slots: Those of the belief so far, to which it adds the bias.
        lead: How many seconds ahead the estimates are given.

    Attributes:
        given: The `gyro_bias` of the settings, in the body's frame.
        slot: That of the bias, less the given `gyro_bias`; None if it is not estimated.
        is_alone: Whether no sensor could show an accelerometer's or a magnetometer's own errors.
    """

    def __init__(
        self, sensors: Sequence[Sensor], move: Transition, slots: list[BiasState], lead: float
    ) -> None:
        sensor = sensors[0]
        self.is_alone = all(each.settings.type in ("imu", "magnetic_field") for each in sensors)
        self._settings = settings = sensor.settings
        self.given, self._lead = sensor.to_body(settings.gyro_bias), lead
        self._mounting, self._timing = sensor.mounting or IDENTITY, (settings.gyro_delay, 0.0)
        self._walk, self._move = move.walk, move if move.points else None
        self._stddev = settings.max_gyro_bias / _LIMIT_IN_STDDEVS
        self.slot = len(slots) if settings.max_gyro_bias else None
        if settings.max_gyro_bias:
            slots.append(BiasState("gyro bias", self._stddev, 0.0, WANDER**2))

    def noise(self, block: Block) -> float:
        """The variance that its own errors add in a second, whatever other sensors suggest."""
        return self._walk + (self._settings.gyro_scale_error * block.speed) ** 2 * _ERROR_TIME

    def reverse(self, interval: float) -> None:
        """Take the opposite readings, so many seconds apart, with time running backwards.

        A reading is the mean rate since the one before, which now is the step that comes after it.
        """
        x, y, z = rotate(self._mounting, self._settings.gyro_bias)
        self.given, self._timing = (-x, -y, -z), (-self._settings.gyro_delay, -interval)

    def start(self, old: Memory, cause: str) -> Memory:
        """The memory of a new track. The bias is in the belief, which outlives it."""
        if GYRO not in old or cause in ("", "gap"):
            return {}
        kept = {} if cause == "lockout" else old
        kept = {key: value for key, value in kept.items() if key not in (FREE_AXIS, BEGUN, ADRIFT)}
        return {**kept, GYRO: (*old[GYRO][:5], Unseen())}

    def bias(self, belief: Belief, memory: Memory) -> Floats:
        """The estimate, in the gyro's own frame."""
        bias = memory[GYRO][1].bias if GYRO in memory else self._read(belief)
        return rotate(conjugate(self._mounting), bias.value)

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """The belief with its move from one stamp to another, with the gyro's reading if any."""
        reading = observation.rate if observation else None
        dt = 0.0 if since is None else (stamp - since) / SECOND
        if not (dt or reading):
            return Prior(stamp, belief, None, 0.0, memory)
        if not (reading or GYRO in memory):
            return Prior(stamp, belief, self._move or Transition(self._walk), dt, memory)
        data, block, heard, driven, broken, unseen = memory.get(GYRO) or self._first(belief, stamp)
        if heard >= block.end:
            belief, block = self._next_block(belief, memory)
        seconds, variance = (stamp - heard) / SECOND, block.variance * dt
        if seconds > _SHORTEST_HOLD or observation is None:
            hold, added, missed = self._unheard(data, block, seconds, dt, observation is None)
            variance += added
            seconds = seconds if reading else min(seconds, hold)
            broken = stamp if missed > _BROKEN else broken
        data, turn, clipped = _native.advance(data, block.calibration, reading, seconds)
        if clipped and _LATEST(data)[4] > _BROKEN:
            broken = stamp
        drive = None
        if stamp - driven >= _DRIVE_TIME and self.slot is not None:
            k, driven = (driven - stamp) / SECOND, stamp
            drive = Coupling(self.slot, (k, 0.0, 0.0, 0.0, k, 0.0, 0.0, 0.0, k), block.bias.origin)
        move = Transition(self._walk, variance + clipped, False, turn, drive)
        if self._move:
            move = self._move._replace(variance=move.variance, turn=turn, drive=drive)
        state = data, block, stamp if reading else heard, driven, broken, unseen
        return Prior(stamp, belief, move, dt, {**memory, GYRO: state})

    def _unheard(
        self, data: bytes, block: Block, silence: float, dt: float, is_output: bool
    ) -> tuple[float, float, float]:
        """How long the last rate holds; the variance that a step adds; and the missed turn."""
        interval, x, y, z, _ = _LATEST(data)
        hold, variance = max(_SHORTEST_HOLD, 3.0 * interval), 0.0
        if is_output:
            hold += self._lead  # No later reading mends this turn.
            variance = _carrying(block.unrest, block.speed, min(silence, hold))
        speed = max(block.speed, math.hypot(x, y, z), _LEAST_BLIND_RATE)
        missed, before = speed * max(silence - hold, 0.0), speed * max(silence - hold - dt, 0.0)
        return hold, variance + missed**2 - before**2, missed

    def _read(self, belief: Belief, up: Floats = ZERO) -> Bias:
        if self.slot is None:
            return Bias(self.given)
        mean, covariance = belief.slot(self.slot)
        (x, y, z), (a, b, c), (i, j, k) = self.given, mean.tolist(), covariance.tolist()
        vertical = dot(up, (dot(i, up), dot(j, up), dot(k, up)))
        level = 0.5 * (i[0] + j[1] + k[2] - vertical)
        return Bias((x + a, y + b, z + c), (a, b, c), level, vertical)

    def _calibration(self, bias: Bias) -> bytes:
        return _CALIBRATION(*bias.value, *self._timing, self._settings.gyro_range, *self._mounting)

    def _first(self, belief: Belief, stamp: int) -> Reckoning:
        bias = self._read(belief)
        size = max(self._stddev, math.hypot(*bias.origin))
        block = Block(stamp + _BLOCK, bias, self._calibration(bias), size)
        return b"", block, stamp, stamp, -math.inf, Unseen()

    def _next_block(self, belief: Belief, memory: Memory) -> tuple[Belief, Block]:
        data, old, heard = memory[GYRO][:3]
        sums = _SUMS(data)
        seconds, x, y, z, travel, unrest = map(operator.sub, sums, old.sums)
        speed = (old.speed * _SPEED_TIME + travel) / (_SPEED_TIME + seconds)
        unrest = (old.unrest * _SPEED_TIME + unrest) / (_SPEED_TIME + seconds)
        variance = (self._settings.gyro_scale_error * speed) ** 2
        felt, up, rest, size, creep = old.felt, ZERO, old.rest, old.size, 0.0
        if average := memory.get(ACCELEROMETER):
            felt, use = _FELT(average[0]), average[-1]
            variance += DRIFT_SHARE**2 * use.drift
            if length := math.dist(felt, old.felt):
                a, b, c = map(operator.sub, felt, old.felt)
                up = a / length, b / length, c / length
                creep = math.hypot(*use.creep) - _GREATEST_CREEP - _CREEP_PER_SPEED * speed
        if self.slot is not None:
            if creep > 0.0:
                level = np.eye(3) - np.outer(up, up)
                belief = belief.widened(self.slot, (_REOPENING * creep) ** 2 * seconds * level)
            shown = math.hypot(*cross(old.bias.origin, up)) / math.sqrt(2.0)
            if shown > _POOR * size and not rest.first:
                # Gravity shows the level part alone. A gyro that is poor there is poor all round.
                belief = belief.widened(self.slot, (shown**2 - size**2) * np.outer(up, up))
                size = shown
            a, b, c = self.given
            rate = x / seconds - a, y / seconds - b, z / seconds - c
            rest = rest.after(rate, up, old.bias.origin, self._settings.max_gyro_bias)
            if rest.stddev:
                (x, y, z), w = rest.reading, 1.0 / rest.stddev
                rows = (w, 0.0, 0.0, w * x), (0.0, w, 0.0, w * y), (0.0, 0.0, w, w * z)
                belief = belief.observe(self.slot, rows)
        bias = self._read(belief, up)
        carried = _carrying(_QUICK_UNREST * unrest, speed, self._settings.gyro_delay)
        found = size, variance * _ERROR_TIME, speed, unrest, sums, felt, rest, carried
        return belief, Block(heard + _BLOCK, bias, self._calibration(bias), *found)


def _carrying(unrest: float, speed: float, seconds: float) -> float:
    """The variance of holding a rate, which changes as it has of late, up to its own size."""
    return 0.5 * min(0.25 * unrest * seconds**2, speed**2) * seconds**2


def turning(belief: Belief, state: Reckoning) -> Belief:
    """The belief as the estimates give it: with the angular velocity, and what is `Unseen`."""
    space, unseen, carried = belief.space, state[5], state[1].carried
    data = _native.report(
        state[0],
        belief.data,
        space.dimension,
        space.symmetric,
        _OFFSETS,
        unseen.tilt + carried,
        unseen.heading + carried,
        unseen.up,
    )
    if type(belief) is Belief:
        return Belief(space, data)
    belief = copy.copy(belief)
    belief.data = data
    return belief
