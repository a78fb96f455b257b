"""An IMU's attitude from all the readings of a stretch, earlier and later.

The gyro holds a frame still, but for a slow drift. So only that frame's attitude is sought, at a
few knots a second, along with the gyro's bias and the level velocity. The velocity stays bounded,
which is all that tells gravity from other accelerations. Unlike an average, this does not lag.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from hrdf_ros.inertial.chain import Chain
from hrdf_ros.inertial.gyro import DRIFT_SHARE, WANDER
from hrdf_ros.inertial.knots import Imu, Knot
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import UP, rotate

_TURN, _BIAS, _VELOCITY = np.split(np.eye(8), [3, 6])
_ROUNDS = 6
# Velocities are in units of gravity times a second. They are taken for white noise, whose density
# in s·√s follows their size within so many knots. It starts large: from a small one, a frame that
# rocks with the accelerations would explain them all, and keep it small.
_FIRST_SWAY, _LEAST_SWAY, _SWAY_TIME, _SWAY_KNOTS = 0.3, 0.005, 3.0, 61
_ACCELERATION_NOISE = 3e-4  # rad·√s
# The filter notices things late: a lasting acceleration, and a change of the bias. In knots:
_LURCH_KNOTS, _CHANGE_KNOTS, _BLOCK_KNOTS = 41, 401, 11
_LURCH_TIME = 1.0  # s^3; from the square of an average's drift to the velocity's gain in a second
_FEIGNED = 0.5  # of that drift: the bias that accelerations may feign, as by running in circles
_LONGEST_SILENCE = 1.0  # s, for which a vector's reading can stand
_UNSEEN = 1.0  # rad, of a turn that the gyro has missed
_LEAST_BIAS, _FIXED = 5e-4, 1e-6  # rad/s: its prior if it is estimated, and if not
_SHOWING_TIME = 50.0  # s, within which a bias may not yet have shown its size
_LEAST_WALK = 1e-10  # rad^2/s
_HEADING_TIME = 30.0  # s, for which the error of a heading without north is taken to last
_LOOSE = 0.01  # The weight of a knot's filtered attitude, for what nothing else settles.


def smoothed(knots: Sequence[Knot], imu: Imu) -> Array:
    """The still frame's quaternions at two or more knots, by Gauss-Newton from the filter's."""
    stretch = _Stretch(knots, imu)
    still, bias, sway = stretch.filtered, stretch.bias, np.full((len(knots), 1), _FIRST_SWAY)
    for _ in range(_ROUNDS):
        chain = Chain(len(knots), 8)
        stretch.gyro(chain, still, bias)
        stretch.gravity(chain, still, sway)
        stretch.north(chain, still)
        step = chain.solve()
        still, bias = Rotation.from_rotvec(step[:, :3]) * still, bias + step[:, 3:6]
        squares = uniform_filter1d(np.mean(step[:, 6:] ** 2, axis=1), _SWAY_KNOTS)
        sway = np.sqrt(_LEAST_SWAY**2 + _SWAY_TIME * squares.clip(0.0))[:, None]
    quaternions: Array = still.as_quat()
    return quaternions


class _Stretch:
    """The knots as arrays. Each method adds a sensor's equations, linearised at a still frame."""

    def __init__(self, knots: Sequence[Knot], imu: Imu) -> None:
        columns = (np.array(each, dtype=float) for each in zip(*knots, strict=True))
        self._of = of = dict(zip(Knot._fields, columns, strict=True))
        t = np.array([knot.stamp - knots[0].stamp for knot in knots])[:, None] / SECOND
        self._imu, self._dt, self._spans = imu, np.diff(t, axis=0), np.gradient(t, axis=0)
        self.filtered, self.bias = Rotation.from_quat(of["still"]), of["bias"]

    def gyro(self, chain: Chain, still: Rotation, bias: Array) -> None:
        """The still frame drifts by J b - c, and by the gyro's noise."""
        of, dt, at_rest = self._of, self._dt, self._of["at_rest"]
        drift = np.diff(of["drift"], axis=0)
        exposure, allowed = drift[:, :9].reshape(-1, 3, 3), drift[:, 9:]
        drifted = Rotation.from_rotvec(np.einsum("kij,kj->ki", exposure, bias[:-1]) - allowed)
        turns = (still[1:] * drifted * still[:-1].inv()).as_rotvec()
        walks = (of["walk"][1:, None] + _LEAST_WALK) * dt + _UNSEEN**2 * of["is_broken"][1:, None]
        before = still[1:].as_matrix() @ exposure @ _BIAS - _TURN
        chain.link(before, _TURN, turns, np.ones(3) / np.sqrt(walks))
        # Where the filter has opened the bias again, it may have changed.
        growth = np.diff(of["bias_variances"] @ [2.0 / 3.0, 1.0 / 3.0]) / dt[:, 0]
        growth = maximum_filter1d(uniform_filter1d(growth, _BLOCK_KNOTS), _CHANGE_KNOTS)
        wander = np.maximum(growth, WANDER**2)[:, None]
        chain.link(-_BIAS, _BIAS, np.diff(bias, axis=0), np.ones(3) / np.sqrt(wander * dt))
        chain.hold(_BIAS, bias - at_rest[:, :3], np.ones(3) / at_rest[:, 3:])
        # Its prior is as wide as it has shown itself to be, less what accelerations may feign.
        rests = at_rest[np.isfinite(at_rest[:, 3]), :3]
        excess = bias - (rests.mean(axis=0) if len(rests) else self._imu.gyro.given)
        size = math.sqrt(np.mean(excess**2)) - _FEIGNED * math.sqrt(np.mean(of["felt_drift"]))
        least = _LEAST_BIAS * (1.0 + (_SHOWING_TIME / (dt.sum() + 4.0)) ** 2)
        size = max(size, least) * math.sqrt(len(bias))
        weight = 1.0 / (_FIXED if self._imu.gyro.slot is None else size)
        chain.hold(_BIAS, excess, np.full(bias.shape, weight))

    def gravity(self, chain: Chain, still: Rotation, sway: Array) -> None:
        """The velocity gains the level acceleration; a turn r of the frame adds r x that."""
        pushes, seconds, is_sound = self._increments("felt", still)
        if (is_felt := seconds[:, 0] > 0.0).any():
            pushes /= np.median(np.linalg.norm(pushes[is_felt] / seconds[is_felt], axis=1))
        tilt = 0.5 * np.cross(np.eye(3)[:2, None], pushes).swapaxes(0, 1) @ _TURN
        lurch = _LURCH_TIME * maximum_filter1d(self._of["felt_drift"], _LURCH_KNOTS)[1:, None]
        weights = np.ones(2) * is_sound / np.sqrt((_ACCELERATION_NOISE**2 + lurch) * self._dt)
        chain.link(tilt - _VELOCITY, tilt + _VELOCITY, -pushes[:, :2], weights)
        chain.hold(_VELOCITY, np.zeros((len(sway), 2)), np.ones(2) * np.sqrt(self._spans) / sway)

    def north(self, chain: Chain, still: Rotation) -> None:
        """The field gives the heading alone. Without one, that stays near the filter's."""
        fields, seconds, _ = self._increments("field", still)
        kept, compass = np.full(self.bias.shape, _LOOSE), self._imu.compass
        if compass and seconds.any():
            a, b, _ = rotate(self._imu.upright, compass.sensor.reference or UP)
            x, y, z = fields.T[..., None]
            level = np.sin(np.arctan2(np.hypot(x, y), z))
            weights = level * np.sqrt(seconds) / self._of["field_noise"][1:, None]
            half = 0.5 * _TURN[2:]
            chain.link(half, half, np.angle((x + 1j * y) * complex(a, -b)), weights)
        else:
            kept[:, 2:] += np.sqrt(self._spans / _HEADING_TIME / self._of["variances"][:, 1:])
        chain.hold(_TURN, (still * self.filtered.inv()).as_rotvec(), kept)

    def _increments(self, name: str, still: Rotation) -> tuple[Array, Array, Array]:
        """Between the knots: a vector's integral in the world, its seconds, and if they count."""
        steps = np.diff(self._of[name], axis=0)
        is_sound = (steps[:, 3:] >= 0.0) & (steps[:, 3:] <= self._dt + _LONGEST_SILENCE)
        is_sound &= self._of["is_broken"][1:, None] == 0.0
        vectors, seconds = is_sound * steps[:, :3], is_sound * steps[:, 3:]
        return 0.5 * (still[:-1].apply(vectors) + still[1:].apply(vectors)), seconds, is_sound


def variances(knots: Sequence[Knot]) -> Array:
    """Of the tilt and the heading: the filter's, or a later knot's that the gyro carries back.

    The least squares would claim less, but what is left of an IMU's error is mostly what lasts.
    """
    found = np.array([knot.variances for knot in knots])
    biases, is_headed = np.array(knots[-1].bias_variances), False
    for index in range(len(knots) - 2, -1, -1):
        knot, later = knots[index : index + 2]
        dt, biases = (later.stamp - knot.stamp) / SECOND, np.minimum(biases, knot.bias_variances)
        walk = (later.walk + DRIFT_SHARE**2 * later.felt_drift) * dt
        walk += _UNSEEN**2 * later.is_broken
        carried = (np.sqrt(found[index + 1] + walk) + dt * np.sqrt(biases.clip(0.0))) ** 2
        is_headed = is_headed or not later.is_assumed
        if knot.is_assumed and is_headed:  # The heading is now the later sensor's.
            found[index, 1] = math.inf
        found[index] = np.minimum(found[index], carried)
    return found
