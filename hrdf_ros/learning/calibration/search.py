"""The simplest guess that explains a comparison as well as any.

All faults are fitted together, since one may hide another. Then each is taken back in turn, and
stays only if the comparison is clearly worse without it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.learning.calibration.comparisons import Comparison
from hrdf_ros.learning.calibration.guess import NOTHING, UNKNOWNS, Guess, complexity, differs
from hrdf_ros.sphere.geometry import Array

_FLOOR = 3e-4  # rad; residuals below this are all alike
_CLEAR = 0.35  # in the mean log square of the residuals
_SURE = 3.0  # standard errors
_STRETCHES = 12
_NUDGE = 1e-3  # spans
_RIDGE = 0.05
_ITERATIONS = 12
_FINALISTS = 2
# By how many times their own size a span of a fault has to move the residuals.
_FITTED, _SHOWN = 0.8, 2.0


class Fit(NamedTuple):
    """A guess, and the squared residual of each window."""

    guess: Guess
    squares: Array

    @property
    def misfit(self) -> float:
        """The usual residual, in radians."""
        return math.sqrt(float(np.median(self.squares)))

    @property
    def loss(self) -> float:
        """The mean log square, which no few windows sway."""
        return float(np.log(self.squares + 0.1 * self.misfit**2).mean())

    def beats(self, other: Fit) -> bool:
        """Whether it is better by much, and all through the recording."""
        usual = self.misfit**2
        gains = np.log((other.squares + usual) / (self.squares + usual))
        means = [part.mean() for part in np.array_split(gains, min(_STRETCHES, len(gains) // 2))]
        return bool(gains.mean() > max(_CLEAR, _SURE * np.std(means) / math.sqrt(len(means) - 1)))


class Search:
    """Fits guesses to one comparison."""

    def __init__(self, comparison: Comparison, tick: Callable[[], object]) -> None:
        self._comparison, self._tick = comparison, tick

    def tried(self, guess: Guess) -> Fit:
        """A guess as it is."""
        self._tick()
        return Fit(guess, (self._comparison(guess) ** 2).sum(axis=1) + _FLOOR**2)

    def fitted(self, guess: Guess, names: Sequence[str], iterations: int = _ITERATIONS) -> Fit:
        """Gauss-Newton steps with Cauchy's weights. What the motion does not show stays zero."""
        fit = self.tried(guess)
        if not names:
            return fit
        # A scale may be any size, so it is held to where it starts.
        origin = _packed({**NOTHING, "gyro_scale": guess["gyro_scale"]}, names)
        for _ in range(iterations):
            slopes, residuals = self._linearised(fit, names)
            values = _packed(fit.guess, names) - origin
            wanted = slopes.T @ (slopes @ values - residuals)
            step = (
                np.linalg.solve(slopes.T @ slopes + _RIDGE * np.eye(len(values)), wanted) - values
            )
            for share in (1.0, 0.3, 0.1):
                moved = origin + values + share * step / max(np.abs(step).max(), 1.0)
                following = self.tried(_unpacked(fit.guess, names, moved))
                if following.loss < fit.loss:
                    break
            fit, gain = min(fit, following, key=_loss), fit.loss - following.loss
            if gain < 0.01:
                break
        if iterations < _ITERATIONS:
            return fit
        slopes, residuals = self._linearised(fit, names)
        values = _packed(fit.guess, names) - origin
        powers, ways = np.linalg.eigh(slopes.T @ slopes)
        is_shown = powers > _FITTED**2
        shown, along = ways[:, is_shown], ways.T @ slopes.T @ (slopes @ values - residuals)
        bare = origin + shown @ (along[is_shown] / powers[is_shown])
        plain = self.tried(_unpacked(fit.guess, names, bare))
        return fit if plain.loss > fit.loss + _CLEAR else plain

    def best(self, starts: Iterable[Fit], names: Sequence[str]) -> Fit:
        """Fit the first start and the likeliest, and take the simplest of the best."""
        first, *_ = fits = list(starts)
        fits.sort(key=_loss)
        alike = sorted((fit for fit in fits if not fits[0].beats(fit)), key=_complexity)
        finalists = {id(fit): fit for fit in (first, *alike[:_FINALISTS], *fits[:_FINALISTS])}
        fits = [self.fitted(fit.guess, names) for fit in finalists.values()]
        leader = min(fits, key=_loss)
        return min((fit for fit in fits if not leader.beats(fit)), key=_complexity)

    def pruned(self, fit: Fit, names: Sequence[str], plain: Callable[[Guess], Guess]) -> Fit:
        """Take back each fault that is not needed, to its value in ``plain``."""
        kept = list(names)
        for name, unknown in UNKNOWNS.items():
            if name in names and unknown.least:
                rest, value = [each for each in kept if each != name], plain(fit.guess)[name]
                without = self.fitted({**fit.guess, name: value}, rest)
                is_small = np.linalg.norm(fit.guess[name] - value) < unknown.least
                if is_small or not fit.beats(without):
                    fit, kept = without, rest
        return fit

    def unshown(self, fit: Fit, name: str, others: Collection[str]) -> Array:
        """The directions of a fault that the residuals hardly feel, or others make up for."""
        rivals = [each for each in others if each != name and differs(fit.guess, each)]
        slopes = self._linearised(fit, [name, *rivals])[0]
        own, rest = np.split(slopes, [UNKNOWNS[name].size], axis=1)
        shares = np.linalg.solve(rest.T @ rest + np.eye(rest.shape[1]), rest.T @ own)
        powers, ways = np.linalg.eigh(own.T @ (own - rest @ shares))
        return np.asarray(ways.T[powers < _SHOWN**2])

    def _linearised(self, fit: Fit, names: Sequence[str]) -> tuple[Array, Array]:
        """The slopes per span and the residuals, weighted so that those have a norm near one."""
        residuals, values = self._comparison(fit.guess), _packed(fit.guess, names)
        weights = np.sqrt(2.0 / (fit.squares + fit.misfit**2) / len(residuals))[:, None]
        slopes = [
            weights * (self._comparison(_unpacked(fit.guess, names, values + nudge)) - residuals)
            for nudge in _NUDGE * np.eye(len(values))
        ]
        return np.reshape(slopes, (len(values), -1)).T / _NUDGE, (weights * residuals).ravel()


def _loss(fit: Fit) -> float:
    return fit.loss


def _complexity(fit: Fit) -> float:
    return complexity(fit.guess)


def _packed(guess: Guess, names: Sequence[str]) -> Array:
    return np.concatenate([guess[name] / UNKNOWNS[name].span for name in names])


def _unpacked(guess: Guess, names: Sequence[str], values: Array) -> Guess:
    parts = np.split(values, np.cumsum([UNKNOWNS[name].size for name in names])[:-1])
    pairs = zip(names, parts, strict=True)
    return {**guess, **{name: part * UNKNOWNS[name].span for name, part in pairs}}
