"""Hold a gyro against an accelerometer that is pushed about.

In the frame that a sound gyro holds still, pushes cancel within seconds and gravity stays put.
That is not linear in the gyro's faults, so the likely ones are tried side by side.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.trace import Rows
from hrdf_ros.monitoring.turns import (
    ARRANGEMENTS,
    BIAS,
    DELAY,
    MATRIX,
    SOUND,
    Cause,
    nearest_turn,
    simplest,
)
from hrdf_ros.sphere.geometry import Array, normalize

SHORTEST, _LONG = 7.5, 11.0  # s of readings; fewer would be fitted by chance
_WINDOW, _HOP, _LAG = 2.5, 0.5, 3  # averages of so many seconds, compared so many hops apart
_NEWEST, _FOUND = 8, math.radians(1.5)  # the steps that show a bias, and their size without one
# The share of the misfit's power that a cause may leave; of fewer steps, less.
_EXPLAINED, _WELL = 0.12, 0.04
_SCALES = np.array([math.pi / 180.0, 180.0 / math.pi, 0.125, 0.25, 0.5, 0.8, 1.25, 2.0, 4.0, 8.0])
_DELAYS = np.array([-0.3, -0.1, 0.05, 0.1, 0.2, 0.4])
_SKEWS = np.pad(np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9), ((0, 0), (0, 12)))


class Stillness:
    """How far gravity wanders over one window.

    Args:
        gyro: The rates in the body's frame.
        pushed: The accelerations.
        bias: The filter's estimate.

    Attributes:
        misfit: The mean square of its steps under a sound gyro, less what a bias would give.
        drift: That of its newest steps, under the filter's bias.
    """

    def __init__(self, gyro: Rows, pushed: Rows, bias: Array) -> None:
        times = pushed.times
        self._gyro, self._times, self._vectors = gyro, times, pushed.values
        starts = np.arange(times[-1] - _WINDOW, times[0], -_HOP)
        phases = ((times - starts[:, None]) / _WINDOW).clip(0.0, 1.0)
        self._weights = (phases * (1.0 - phases)) ** 2 * np.gradient(times)
        self._known = SOUND.copy()
        self._known[BIAS] = bias
        sound, known = self._steps(np.array([SOUND, self._known]))
        self.misfit, self.drift = _power(_centred(sound)), _power(known[:_NEWEST])

    def left(self, unknowns: Array) -> float:
        """The misfit under these values."""
        return _power(_centred(self._steps(unknowns[None])[0]))

    def refutes(self, cause: Cause) -> bool:
        """As for `Turns`. A bias is refuted too once the filter has found it."""
        if cause.kind == "bias":
            return self.drift < _FOUND**2
        return self.misfit < 0.3 * self.left(cause.unknowns)

    def bias(self) -> Cause | None:
        """One that explains the drift."""
        cause = self._fitted("bias", self._known, np.eye(len(SOUND))[BIAS])
        rate, up = (
            each[len(each) // 3 :].mean(axis=0) for each in (self._gyro.values, self._vectors)
        )
        # On a long curve the push turns with the body, as gravity would under a bias.
        is_curve = abs(rate @ normalize(up + 1e-100)) > 1.5 * math.hypot(*cause.unknowns[BIAS])
        return cause if cause.left < _WELL * self.drift and not is_curve else None

    def cause(self, frame: Array) -> Cause | None:
        """As for `Turns`."""
        trials = np.tile(SOUND, (1 + len(ARRANGEMENTS) + len(_SCALES) + len(_DELAYS), 1))
        axes, scales, delays = np.split(trials[1:], [len(ARRANGEMENTS), -len(_DELAYS)])
        trials[0] = 0.0
        axes[:, MATRIX] = (frame @ ARRANGEMENTS @ frame.T).reshape(-1, 9)
        scales *= _SCALES[:, None]
        delays[:, DELAY] = _DELAYS[:, None]
        powers = 3.0 * (_centred(self._steps(trials)) ** 2).mean(axis=(1, 2))
        moved, by_axes, by_scale, by_delay = np.split(powers, [1, 1 + len(axes), -len(delays)])
        first, second = by_axes.argsort(kind="stable")[:2]
        scale, delay = scales[by_scale.argmin()], delays[by_delay.argmin()]
        causes = [
            Cause("axes", axes[first], by_axes[first], by_axes[second] > 3.0 * by_axes[first]),
            self._fitted("scale", scale, scale[None]),
            self._fitted("delay", delay, np.eye(len(SOUND))[DELAY]),
        ]
        # On a mast that rocks about one axis, the push looks just like a scale or a delay.
        spreads = np.linalg.eigvalsh(self._gyro.values.T @ self._gyro.values)
        if spreads[1] < 0.2 * spreads[2] and 0.1 < causes[1].unknowns[0] < 10.0:
            causes = causes[:1]
        is_long = self._times[-1] - self._times[0] > _LONG
        if is_long:
            causes.append(self._fitted("mounting", SOUND, _SKEWS))
        return simplest(causes, (_EXPLAINED if is_long else _WELL) * min(self.misfit, moved[0]))

    def _fitted(self, kind: str, unknowns: Array, basis: Array) -> Cause:
        """Gauss-Newton steps along some directions."""

        def rests(trials: Array) -> Array:
            steps = self._steps(trials)
            return steps[:, :_NEWEST] if kind == "bias" else _centred(steps)

        for _ in range(2 + (kind == "mounting")):
            steps = rests(np.vstack([unknowns, unknowns + 1e-3 * basis])).reshape(
                len(basis) + 1, -1
            )
            slopes = (steps[1:] - steps[0]).T / 1e-3
            gram = slopes.T @ slopes
            gram += 1e-3 * (gram.trace() + 1e-200) * np.eye(len(gram))
            unknowns = unknowns - np.linalg.solve(gram, slopes.T @ steps[0]).clip(-0.5, 0.5) @ basis
            if kind == "mounting":
                unknowns = nearest_turn(unknowns)
        return Cause(kind, unknowns, _power(rests(unknowns[None])[0]))

    def _steps(self, trials: Array) -> Array:
        """How gravity moves from each average to a later one: (trials, steps, 3), newest first."""
        delays, which = np.unique(trials[:, DELAY.start], return_inverse=True)
        at = swept(self._gyro, self._times + delays[:, None])
        turns = np.diff(at, prepend=at[..., :1]).swapaxes(0, 1)[which]
        turns = trials[:, MATRIX].reshape(-1, 3, 3) @ turns
        turns -= trials[:, BIAS, None] * np.diff(self._times, prepend=self._times[0])
        still = held(turns, self._vectors)
        ups = normalize((still @ self._weights.T).swapaxes(1, 2) + 1e-100)
        return ups[:, _LAG:] - ups[:, :-_LAG]


def _centred(steps: Array) -> Array:
    """Without what a bias gives, more or less."""
    centred: Array = steps - steps.mean(axis=-2, keepdims=True)
    return centred


def _power(steps: Array) -> float:
    return 3.0 * float((steps**2).mean())


def swept(gyro: Rows, times: Array) -> Array:
    """The integral of each axis's rate up to some times: (3, *times.shape)."""
    seconds = np.gradient(gyro.times)
    sums = (gyro.values * seconds[:, None]).cumsum(axis=0)
    return np.array([np.interp(times, gyro.times + 0.5 * seconds, each) for each in sums.T])


def held(turns: Array, vectors: Array) -> Array:
    """Vectors (..., n, 3) in the first frame, after each trial's rotation vectors (trials, 3, n).

    A quaternion is two complex numbers here, a + b j, which NumPy multiplies far faster.
    """
    x, y, z = 0.5 * turns.swapaxes(0, 1).astype(np.float32)
    half = np.sqrt(x * x + y * y + z * z) + 1e-20
    share = np.sin(half) / half
    a, b = np.cos(half) + 1j * share * x, share * (y + 1j * z)
    for k in 2 ** np.arange((x.shape[1] - 1).bit_length()):  # All the running products at once.
        c, d, e, f = a[:, :-k], b[:, :-k], a[:, k:], b[:, k:]
        a[:, k:], b[:, k:] = c * e - d * f.conj(), c * f + d * e.conj()
    along, across = 1j * vectors[..., 0], vectors[..., 1] + 1j * vectors[..., 2]
    c, d = a * along - b * across.conj(), a * across - b * along
    along, across = c * a.conj() + d * b.conj(), d * a - c * b
    return np.stack([along.imag, across.real, across.imag], axis=1)
