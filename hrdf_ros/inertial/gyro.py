"""A gyro with no accelerometer beside it: its turns move a belief of any shape and motion model."""

from __future__ import annotations

import copy
import math
import struct
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.layout import RATE
from hrdf_ros.filtering.state import BiasState, Coupling, Transition
from hrdf_ros.inertial import _native
from hrdf_ros.inertial.belief import ABSENT, ROW, InertialBelief
from hrdf_ros.inertial.model import OUTCOMES
from hrdf_ros.inertial.parameters import Parameters
from hrdf_ros.sensors import attitude
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.model import Memory, Prior
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.sphere.tuples import ZERO, Floats, conjugate, cross, rotate

GYRO = "gyro"  # the key of its `Reckoning` in the memory
_BIAS_WALK = 2e-4  # rad/s/√s. It stands for the errors of scale too, which have no state here.
_BIAS_PERIOD = SECOND // 4  # Reading the bias off a belief takes longer than a step.
_LEAST_SHOWN = 1e-8  # rad^2, of a passing error


class Reckoning(NamedTuple):
    """The gyro after a step.

    Attributes:
        state: The bytes of an `Integrator`.
        rate: Its last reading less the given bias, in the body's frame.
        passing: The variance per axis of an error that the next readings will undo.
        bias: The estimate of the further bias, in the body's frame.
    """

    state: bytes = b""
    rate: Floats = ZERO
    passing: float = 0.0
    bias: Floats = ZERO


class GyroMotion:
    """Add the body's turn to another motion model's transition, which then moves the target.

    Args:
        biases: The belief's bias states so far, to which it adds the gyro's.

    Attributes:
        index: The place of that state; None if the bias is not estimated.
    """

    def __init__(
        self, parameters: Parameters, transition: Transition, biases: list[BiasState]
    ) -> None:
        self._given, self._parameters = parameters, parameters.packed()
        self._transition = transition
        self.index = len(biases) if parameters.bias else None
        if parameters.bias:
            biases.append(BiasState("gyro bias", parameters.bias, 0.0, _BIAS_WALK**2))

    def reverse(self, interval: float) -> None:
        """Take the opposite readings, so many seconds apart, with time running backwards.

        A reading is the mean rate since the one before, which now is the step that comes after it.
        """
        (x, y, z), delay = self._given.given_bias, -self._given.delay - interval
        self._parameters = self._given._replace(given_bias=(-x, -y, -z), delay=delay).packed()

    def start(self, old: Memory, cause: str) -> Memory:
        """Return the memory of a new track. The bias is in the belief, which outlives it."""
        return {GYRO: old[GYRO]} if GYRO in old and cause not in ("", "gap") else {}

    def bias(self, belief: Belief, memory: Memory) -> Floats:
        """Return the estimate of the gyro's bias, in its own frame."""
        further = rotate(conjugate(self._given.mounting), self._further_bias(belief))
        return tuple(np.add(self._given.given_bias, further).tolist())

    def predict(
        self,
        belief: Belief,
        memory: Memory,
        since: int | None,
        stamp: int,
        observation: Observation | None,
    ) -> Prior:
        """Return the belief with its transition to a stamp, by the gyro's reading if any."""
        reading = observation.rate if observation else None
        dt = 0.0 if since is None else (stamp - since) / SECOND
        if not (dt or reading):
            return Prior(stamp, belief, None, 0.0, memory)
        state, _, _, bias = memory.get(GYRO, Reckoning())
        row = ROW(dt, *reading or ABSENT, *ABSENT * 2)
        state, turn, variance, rate, passing, event = _native.integrate(
            state, self._parameters, row
        )
        if since is None or stamp // _BIAS_PERIOD != since // _BIAS_PERIOD:
            bias = self._further_bias(belief)
        drive = None
        if self.index is not None:
            drive = Coupling(self.index, (-dt, 0.0, 0.0, 0.0, -dt, 0.0, 0.0, 0.0, -dt))
        transition = self._transition._replace(variance=variance, turn=turn, drive=drive)
        memory = {**memory, GYRO: Reckoning(state, rate, passing, bias)}
        return Prior(stamp, belief, transition, dt, memory, OUTCOMES[event])

    def _further_bias(self, belief: Belief) -> Floats:
        return ZERO if self.index is None else tuple(belief.bias(self.index)[0].tolist())


def reported(belief: Belief, memory: Memory) -> Belief:
    """Return a belief as the estimates give it: small, and with what only the memory holds."""
    if isinstance(belief, InertialBelief):
        return belief.bare()
    if GYRO not in memory:
        return attitude.reported(belief, memory)
    _, (x, y, z), passing, (a, b, c) = memory[GYRO]
    point, turn, data = belief.point, (x - a, y - b, z - c), bytearray(belief.data)
    # A direction turns against the body, and a turn about itself does not move it.
    rate = rotate(point, turn) if len(point) == 4 else cross(point, cross(point, turn))
    own = struct.unpack_from("3d", data, RATE)
    struct.pack_into("3d", data, RATE, *map(sum, zip(own, rate, strict=True)))
    belief = copy.copy(belief)
    belief.data = bytes(data)
    if passing < _LEAST_SHOWN:
        return belief
    # A quaternion moves by half the angle. The quantiles are those of chi-squared at 95%.
    variance, quantile = (0.25 * passing, 7.81) if len(point) == 4 else (passing, 5.99)
    radius = math.sqrt(belief.estimate.radius**2 + quantile * variance)
    covariance = variance * (np.eye(len(point)) - np.outer(point, point))
    return belief.inflated(covariance, min(radius, math.pi))
