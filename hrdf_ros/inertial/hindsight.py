"""An IMU's attitude from all the readings of a stretch, earlier and later.

The gyro holds a frame still, but for a slow drift. So only that frame's attitude is sought, at a
few knots a second, along with the gyro's bias and the level velocity. The velocity stays bounded,
which is all that tells gravity from other accelerations. Unlike an average, this does not lag.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from hrdf_ros.inertial.chain import Chain
from hrdf_ros.inertial.gyro import WANDER
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import Floats

# The fields of `Reckoning` and `Average` in reckoning.h that a knot takes.
SHOWN, DRIFT = struct.Struct("152x4d").unpack_from, struct.Struct("184x12d").unpack_from
SUMS = struct.Struct("24x4d").unpack_from

_TURN, _BIAS, _VELOCITY = np.split(np.eye(8), [3, 6])
_ROUNDS = 6
_FEIGNED = 0.005  # rad/s of bias that accelerations may feign
# Velocities are in units of gravity times a second. They are taken for white noise, of this density
# in s·√s; and more as they turn out to be large, within so many knots.
_LEAST_SWAY, _SWAY_TIME, _SWAY_KNOTS = 0.015, 1.5, 41
_ACCELERATION_NOISE = 3e-4  # rad·√s
_UNSEEN = 1.0  # rad, of a turn that the gyro has missed
_LEAST_BIAS, _FIXED = 5e-4, 1e-6  # rad/s: its prior if it is estimated, and if not


class Knot(NamedTuple):
    """What the filter had at one time.

    Attributes:
        seconds: That time.
        still: The quaternion from the still frame to a world whose z axis is up.
        drift: The reckoning's J and c.
        walk: The variance that the gyro's errors add in a second.
        is_broken: Whether a turn has gone unseen since the knot before.
        bias: Its estimate.
        at_rest: What the gyro reads, and the error of that; which is infinite unless it rests.
        felt: The integrals of the acceleration in the still frame, and of its time.
        field: The same for the undisturbed magnetic field.
        field_noise: The density of the error of its direction, in rad·√s.
    """

    seconds: float
    still: Floats
    drift: Floats
    walk: float
    is_broken: bool
    bias: Floats
    at_rest: Floats
    felt: Floats
    field: Floats
    field_noise: float


def smoothed(knots: Sequence[Knot], north: Floats | None, given: Floats, is_fixed: bool) -> Array:
    """The quaternions of the still frame, by Gauss-Newton steps from the filter's.

    Args:
        knots: At least two, at rising times.
        north: Where the field points. With None, the heading stays the filter's.
        given: The bias that the settings give.
        is_fixed: Whether it stays that.
    """
    t, filtered, drift, walk, is_broken, bias, at_rest, felt, field, noise = (
        np.array(column, dtype=float) for column in zip(*knots, strict=True)
    )
    dt, drift = np.diff(t)[:, None], np.diff(drift, axis=0)
    exposure, allowed = drift[:, :9].reshape(-1, 3, 3), drift[:, 9:]
    turn_weights = np.ones(3) / np.sqrt(walk[1:, None] * dt + _UNSEEN**2 * is_broken[1:, None])
    if north is None:
        turn_weights[:, 2] = 0.0
    pushes, is_felt = _increments(felt, dt, is_broken)
    pushes /= np.median(np.linalg.norm(pushes / dt, axis=1)[is_felt[:, 0]]) if is_felt.any() else 1
    fields, is_seen = _increments(field, dt, is_broken)
    first = Rotation.from_quat(filtered)
    still, sway = first, np.full((len(t), 1), _LEAST_SWAY)
    is_vouched = north is not None or np.isfinite(at_rest[:, 3]).any()
    spans = np.gradient(t)[:, None]
    for _ in range(_ROUNDS):
        chain = Chain(len(t), 8)
        # The still frame drifts by J b - c, and by the gyro's noise.
        drifted = Rotation.from_rotvec(np.einsum("kij,kj->ki", exposure, bias[:-1]) - allowed)
        turns = (still[1:] * drifted * still[:-1].inv()).as_rotvec()
        chain.link(still[1:].as_matrix() @ exposure @ _BIAS - _TURN, _TURN, turns, turn_weights)
        wander = np.ones(3) / (WANDER * np.sqrt(dt))
        chain.link(-_BIAS, _BIAS, np.diff(bias, axis=0), wander)
        chain.hold(_BIAS, bias - at_rest[:, :3], np.ones(3) / at_rest[:, 3:])
        # Without a rest or a field to vouch for it, a small bias is likelier an acceleration.
        size = math.sqrt(np.mean((bias - given) ** 2)) - (0.0 if is_vouched else _FEIGNED)
        size = _FIXED if is_fixed else max(size, _LEAST_BIAS) * math.sqrt(len(t))
        chain.hold(_BIAS, bias - given, np.full(bias.shape, 1.0 / size))
        # The velocity gains the level acceleration; a turn r of the frame adds r x that.
        pushed = 0.5 * (still[:-1].apply(pushes) + still[1:].apply(pushes))
        tilt = 0.5 * np.cross(np.eye(3)[:2, None], pushed).swapaxes(0, 1) @ _TURN
        weights = np.ones(2) * is_felt / (_ACCELERATION_NOISE * np.sqrt(dt))
        chain.link(tilt - _VELOCITY, tilt + _VELOCITY, -pushed[:, :2], weights)
        chain.hold(_VELOCITY, np.zeros((len(t), 2)), np.ones(2) * np.sqrt(spans) / sway)
        if north is not None:
            x, y, z = (0.5 * (still[:-1].apply(fields) + still[1:].apply(fields))).T
            headings = np.angle((x + 1j * y) / complex(*north[:2]))[:, None]
            level = np.sin(np.arctan2(np.hypot(x, y), z))[:, None]
            half = 0.5 * _TURN[2:]
            chain.link(half, half, headings, is_seen * level * np.sqrt(dt) / noise[1:, None])
        # What nothing else settles stays as the filter had it.
        kept = np.tile([0.01, 0.01, 0.01 if north else 1e3], (len(t), 1))
        chain.hold(_TURN, (still * first.inv()).as_rotvec(), kept)
        step = chain.solve()
        still, bias = Rotation.from_rotvec(step[:, :3]) * still, bias + step[:, 3:6]
        squares = uniform_filter1d(np.mean(step[:, 6:] ** 2, axis=1), _SWAY_KNOTS)
        sway = np.sqrt(_LEAST_SWAY**2 + _SWAY_TIME * squares.clip(0.0))[:, None]
    quaternions: Array = still.as_quat()
    return quaternions


def _increments(sums: Array, dt: Array, is_broken: Array) -> tuple[Array, Array]:
    """A vector's integral between the knots, and whether its readings covered that time."""
    steps = np.diff(sums, axis=0)
    is_whole = (np.abs(steps[:, 3:] / dt - 1.0) < 0.75) & (is_broken[1:, None] == 0.0)
    return steps[:, :3], is_whole
