"""Hold a gyro against the motion of a vector that is fixed in the world: dv/dt = -w x v.

Over any interval, that equation's integral is linear in each thing that can be wrong: a matrix on
the gyro's readings, its bias, its delay, and the iron near a magnetometer. So one table of sums
serves to try them all.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hrdf_ros.monitoring.trace import Rows, bin_means
from hrdf_ros.sphere.geometry import Array

# The unknowns: the matrix by rows, the bias, the delay, the hard iron, and the soft iron.
MATRIX, BIAS, DELAY, HARD, SOFT = (
    slice(0, 9),
    slice(9, 12),
    slice(12, 13),
    slice(13, 16),
    slice(16, 21),
)
SOUND = np.concatenate([np.eye(3).ravel(), np.zeros(12)])
_STEPS, _REACH = 24, 3  # a window is cut into steps, and each interval spans a few
_EXPLAINED = 0.2  # the share of the misfit's power that a cause may leave
_LONG = 11.5  # s
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(2, 0, 1)  # (a x b)_i = C_ijk a_j b_k
ARRANGEMENTS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    ]
)
STRETCHES = np.zeros((5, 3, 3))
for _index, (_i, _j) in enumerate(((0, 1), (0, 2), (1, 2))):
    STRETCHES[_index, _i, _j] = STRETCHES[_index, _j, _i] = 1.0
STRETCHES[3], STRETCHES[4] = np.diag([1.0, -1.0, 0.0]), np.diag([1.0, 1.0, -2.0]) / 3.0**0.5


def _design() -> Array:
    """From the integrals of v w^T, v (dw/dt)^T, v, w and dv/dt to the unknowns' parts in dv."""
    table, eye = np.zeros((27, 3, 21)), np.eye(3)
    table[:9, :, MATRIX] = -np.einsum("aik,jl->klaij", _CROSS, eye).reshape(9, 3, 9)
    table[18:21, :, BIAS] = _CROSS.transpose(2, 0, 1)
    table[21:24, :, HARD] = _CROSS.transpose(1, 0, 2)
    table[9:18, :, DELAY] = -_CROSS.transpose(2, 1, 0).reshape(9, 3, 1)
    # If (1 + E) v is the true field, then dv/dt = -w x v - w x E v - E dv/dt.
    table[:9, :, SOFT] = -np.einsum("ajm,smk->kjas", _CROSS, STRETCHES).reshape(9, 3, 5)
    table[24:, :, SOFT] = -STRETCHES.transpose(2, 1, 0)
    return table.reshape(27, -1)


_DESIGN = _design()


class Cause(NamedTuple):
    """What would make the gyro and the vector agree.

    Attributes:
        kind: "axes", "scale", "delay", "bias", "hard_iron", "soft_iron", "mounting" or "gains".
        unknowns: Its values.
        left: The power of the misfit that it leaves.
        is_unique: Whether no other values of its kind come close.
    """

    kind: str
    unknowns: Array
    left: float
    is_unique: bool = True

    @property
    def matrix(self) -> Array:
        """From the gyro's readings to the true rates, in the body's frame."""
        return self.unknowns[MATRIX].reshape(3, 3)

    def share(self, length: float) -> float:
        """How much its iron changes a field of some length, as a share of that."""
        hard, soft = (math.hypot(*self.unknowns[part]) for part in (HARD, SOFT))
        return hard / (length or 1.0) + soft

    def mended(self, fields: Array) -> Array:
        """Without its iron."""
        stretch = np.tensordot(self.unknowns[SOFT], STRETCHES, 1)
        mended: Array = fields + fields @ stretch - self.unknowns[HARD]
        return mended


def simplest(causes: Iterable[Cause], most: float) -> Cause | None:
    """Of those that leave at most some power. Each is freer than the last, and has to earn that."""
    best = None
    for cause in causes:
        if cause.left < (0.5 * best.left if best else most):
            best = cause
    return best


def nearest_turn(unknowns: Array) -> Array:
    """With the matrix brought back to a rotation or a reflection, as any would fit too much."""
    left, _, right = np.linalg.svd(unknowns[MATRIX].reshape(3, 3))
    return np.concatenate([(left @ right).ravel(), np.zeros(12)])


class Turns:
    """The sums over one window.

    Args:
        gyro: The rates in the body's frame.
        times: Those of the vectors.
        vectors: One or more in each row, (rows, count, 3).

    Attributes:
        moved: The power of the vectors' own motion.
        misfit: The power of what a sound gyro leaves of it.
    """

    def __init__(self, gyro: Rows, times: Array, vectors: Array) -> None:
        rates, count = gyro.values, vectors.shape[1]
        swept = np.zeros((len(rates), 6))
        swept[1:, :3] = (0.5 * (rates[1:] + rates[:-1]) * np.diff(gyro.times)[:, None]).cumsum(0)
        swept[:, 3:] = rates
        at = np.column_stack([np.interp(times, gyro.times, column) for column in swept.T])
        middles, steps = 0.5 * (vectors[1:] + vectors[:-1]), np.diff(at, axis=0)[:, None]
        sums = np.zeros((len(times), count, 27))
        products = middles[:, :, None, :, None] * steps.reshape(-1, 1, 2, 1, 3)
        sums[1:, :, :18] = products.reshape(-1, count, 18)
        sums[1:, :, 18:21] = middles * np.diff(times)[:, None, None]
        sums[1:, :, 21:24] = steps[..., :3]
        sums = sums.cumsum(axis=0)
        sums[:, :, 24:] = vectors
        step = max(float(times[-1] - times[0]), 1e-9) / _STEPS
        means = bin_means(sums.reshape(len(times), -1), times, step)
        changes = (means[_REACH:] - means[:-_REACH]).reshape(-1, 27)
        self._table = (changes @ _DESIGN).reshape(-1, 21)
        self._length, self._span = math.sqrt(3.0 * (vectors**2).mean()), _STEPS * step
        self._seen = changes[:, 24:].ravel()
        self.moved, self.misfit = float(self._seen @ self._seen), self.left(SOUND)

    @property
    def angle(self) -> float:
        """The misfit over one interval, in root mean square and as a share of the length."""
        return math.sqrt(3.0 * self.misfit / max(len(self._seen), 1)) / (self._length or 1.0)

    def left(self, unknowns: Array) -> float:
        """The power of the misfit under these values."""
        rest = self._seen - self._table @ unknowns
        return float(rest @ rest)

    def refutes(self, cause: Cause) -> bool:
        """Whether the turns are clearly better explained without a cause than with it."""
        without = SOUND.copy()
        if cause.kind != "delay":
            without[DELAY] = cause.unknowns[DELAY]
        return self.left(without) < 0.3 * self.left(cause.unknowns)

    def cause(self, frame: Array, is_field: bool) -> Cause | None:
        """The simplest that explains both the misfit and the motion.

        `frame` turns the gyro's own axes into the body's.
        """
        most = _EXPLAINED * min(self.misfit, self.moved)
        if self._span < _LONG / 4 and not is_field:
            most *= 0.4  # A short push may fit by chance.
        if len(self._seen) < 24 or not most > 0.0:
            return None
        return simplest(self._causes(frame), most)

    def offset(self) -> Cause | None:
        """An offset of the vectors, if that alone explains nearly all of the misfit."""
        cause = self._fitted("hard_iron", self._length * np.eye(21)[:, HARD])
        return cause if cause.left < 0.03 * min(self.misfit, self.moved) else None

    def _causes(self, frame: Array) -> Iterator[Cause]:
        matrices = (frame @ ARRANGEMENTS @ frame.T).reshape(-1, 9)
        rests = self._seen - matrices @ self._table[:, MATRIX].T
        powers = np.einsum("ij,ij->i", rests, rests)
        first, second = powers.argsort(kind="stable")[:2]
        unknowns = np.concatenate([matrices[first], np.zeros(12)])
        yield Cause("axes", unknowns, powers[first], powers[second] > 3.0 * powers[first])
        scale = self._fitted("scale", SOUND[:, None])
        if scale.unknowns[0] > 0.0:
            yield scale
        eye = np.eye(21)
        yield self._fitted("delay", eye[:, DELAY])
        yield self._fitted("bias", eye[:, BIAS])
        unknowns = nearest_turn(self._fitted("", eye[:, MATRIX]).unknowns)
        for _ in range(2):  # Turns about one axis show one column, and the others hold it back.
            skews = (_CROSS.swapaxes(0, 1) @ unknowns[MATRIX].reshape(3, 3)).reshape(3, 9)
            unknowns = nearest_turn(self._fitted("", eye[:, MATRIX] @ skews.T, unknowns).unknowns)
        yield Cause("mounting", unknowns, self.left(unknowns))
        if self._span > _LONG / 2:
            gains = np.einsum("ik,jk->ijk", frame, frame).reshape(9, 3)
            yield self._fitted("gains", eye[:, MATRIX] @ gains)

    def _fitted(self, kind: str, basis: Array, start: Array = SOUND) -> Cause:
        """Least squares along some directions. What the motion does not show stays as it is."""
        columns = self._table @ basis
        gram = columns.T @ columns
        gram += (1e-9 if len(gram) == 1 else 1e-4) * (gram.trace() + 1e-200) * np.eye(len(gram))
        rest = self._seen - self._table @ start
        unknowns = start + basis @ np.linalg.solve(gram, columns.T @ rest)
        return Cause(kind, unknowns, self.left(unknowns))
