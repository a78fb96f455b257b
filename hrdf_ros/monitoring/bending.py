"""Hold a magnetometer against a sound gyro, in the frame that the gyro holds still.

There the field stays put, and what bends it is linear in the iron and in a small mounting. Unlike
the sums of `Turns`, this does not pile up a slight lag over quick turns to and fro.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.stillness import held, swept
from hrdf_ros.monitoring.trace import Rows, bin_means
from hrdf_ros.monitoring.turns import DELAY, HARD, MATRIX, SOFT, SOUND, STRETCHES, Cause, simplest
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

_STEP, _REACH = 0.125, 8  # means of so many seconds, compared so many apart
_BIAS = 0.02  # rad/s that the gyro may be off by, beyond what the filter has found
_LAGS = np.arange(0.12, 1.01, 0.02)  # s
_LEAST = math.radians(1.0)
# The share of the misfit's power that a cause may leave. On a short way through a building, its
# own field looks like weak iron, which therefore has to fit better.
_LIKELY, _SURE, _STRONG, _LONG = 0.3, (0.01, 0.15), 0.4, 11.5
_SKEWS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
# Columns: the field, its lag and the gyro's bias, which are always allowed for, and the faults.
_ASIDE, _HARD, _SOFT, _TURN = slice(1, 5), slice(5, 8), slice(8, 13), slice(13, 16)


class Bending:
    """How far the field wanders over one window.

    Args:
        gyro: The rates in the body's frame.
        fields: The magnetometer's readings.
        bias: The filter's estimate.

    Attributes:
        misfit: The mean square of its steps, as a share of its length, if it has no fault.
    """

    def __init__(self, gyro: Rows, fields: Rows, bias: Array) -> None:
        times, count = fields.times, len(fields)
        self._length = float(np.linalg.norm(fields.values, axis=1).mean()) or 1.0
        values, self._is_long = fields.values / self._length, fields.span > _LONG
        seconds = np.diff(times, prepend=times[0])
        turns = np.diff(at := swept(gyro, times), prepend=at[:, :1]) - bias[:, None] * seconds
        frames = held(turns[None], np.eye(3)[:, None]).transpose(2, 1, 0)
        self._fields, self._frames = fields, frames
        rates = np.column_stack([np.interp(times, gyro.times, each) for each in gyro.values.T])
        columns = np.zeros((count, 3, 16))
        columns[..., 0], columns[..., 1] = values, np.cross(values, rates)
        columns[..., _HARD] = -np.eye(3)
        columns[..., _SOFT] = (STRETCHES @ values.T).T
        columns[..., _TURN] = (_SKEWS @ values.T).T
        columns = frames @ columns
        means = bin_means(columns.reshape(count, -1), times, _STEP).reshape(-1, 3, 16)
        # A bias turns the held frame, by the sum of where the body's axes have pointed.
        drifts = bin_means((frames * seconds[:, None, None]).cumsum(0).reshape(-1, 9), times, _STEP)
        steps, drifts = (each[_REACH:] - each[:-_REACH] for each in (means, drifts))
        steps[..., 2:5] = np.cross(drifts.reshape(-1, 3, 3), means[_REACH:, :, :1], axis=1)
        table = steps.reshape(-1, 16)
        self._gram = table.T @ table / max(len(steps), 1)
        self.misfit = self._fitted()[1]

    def cause(self) -> tuple[Cause, bool] | None:
        """The simplest that explains most of the misfit, and whether it does so beyond doubt."""
        if not (self.misfit > _LEAST**2 and (cause := simplest(self._causes(), self.misfit))):
            return None
        is_strong = cause.kind == "hard_iron" and cause.share(self._length) > _STRONG
        share = cause.left / self.misfit
        is_sure = share < _SURE[is_strong or self._is_long]
        if cause.kind.endswith("iron") and not self._is_long:
            # Over a short arc, strong iron can mirror the field's path, as a reversed axis does.
            is_sure &= self._steadies(cause, 0.5, 0.0)
        return (cause, is_sure) if share < _LIKELY else None

    def _causes(self) -> list[Cause]:
        hard, soft, turned = SOUND.copy(), SOUND.copy(), SOUND.copy()
        values, by_hard = self._fitted(_HARD)
        hard[HARD] = self._length * values[_HARD]
        values, by_turn = self._fitted(_TURN)
        turned[MATRIX] = quaternion.to_matrix(
            quaternion.from_rotation_vector(-values[_TURN])
        ).ravel()
        values, by_soft = self._fitted(_HARD, _SOFT)
        soft[HARD], soft[SOFT] = self._length * values[_HARD], values[_SOFT]
        simple = [Cause("mounting", turned, by_turn), self._late()]
        simple += filter(self._steadies, [Cause("hard_iron", hard, by_hard)])
        free = filter(self._steadies, [Cause("soft_iron", soft, by_soft)])
        return [min(simple, key=lambda each: each.left), *free]

    def _steadies(self, iron: Cause, share: float = 1.2, slack: float = 0.002) -> bool:
        """Whether the field's length bears it out. False iron fits by shrinking the field."""
        values = self._fields.binned(_STEP).values
        before, after = (np.linalg.norm(each, axis=1) for each in (values, iron.mended(values)))
        is_steadier = after.std() / after.mean() < share * before.std() / before.mean() + slack
        return bool(is_steadier and np.abs(iron.unknowns[SOFT]).max() < 0.5)

    def _late(self) -> Cause:
        """A lag too long to be linear."""
        times, values = self._fields.times, self._fields.values / self._length
        later = [np.interp(times[:, None] + _LAGS, times, each) for each in values.T]
        still = (self._frames @ np.stack(later, axis=1)).reshape(len(times), -1)
        means = bin_means(still, times, _STEP)[: -round(_LAGS[-1] / _STEP)]
        steps = (means[_REACH:] - means[:-_REACH]).reshape(-1, len(_LAGS))
        if len(steps) < 6 * _REACH:
            return Cause("delay", SOUND, math.inf)
        powers, unknowns = 3.0 * (steps**2).mean(axis=0), SOUND.copy()
        unknowns[DELAY] = -_LAGS[powers.argmin()]
        return Cause("delay", unknowns, float(powers.min()))

    def _fitted(self, *faults: slice) -> tuple[Array, float]:
        """Least squares. What the motion does not show is left as sound."""
        gram, free = self._gram, np.r_[(_ASIDE, *faults)]
        ridge = np.full(len(gram), 0.01 * gram[0, 0] + 1e-12)
        ridge[2:5] /= (10.0 * _BIAS) ** 2
        values = np.eye(len(gram))[0]
        values[free] = -np.linalg.solve((gram + np.diag(ridge))[np.ix_(free, free)], gram[free, 0])
        return values, float(values @ gram @ values)
