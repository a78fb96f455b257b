"""Fit an error model, and test nested fits against each other by their likelihood ratio.

A fit's score is its log-likelihood averaged over the errors' priors (by Laplace's method), less
`THRESHOLD` for each error. So one more error raises the score only if its ratio passes the test.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.monitoring.error_model import ErrorModel, Key
from hrdf_ros.monitoring.faults import THRESHOLD
from hrdf_ros.monitoring.sensor_errors import ERRORS, GYRO, WIDTH, part
from hrdf_ros.sensors.columns import Indices
from hrdf_ros.sphere.geometry import Array

CLEAR = math.log(20.0)  # The log odds by which a cause has to beat each other one.
_NUDGE = 1e-4  # spans
_ITERATIONS, _ROUNDS, _FINALISTS = 12, 7, 2
_SHOWN = 0.12  # of its span: the uncertainty past which an error counts as not shown
_OPEN_SCALE = 0.25  # the standard deviation of its logarithm
_SETTLED = 0.1  # nats
# Each of these shifts a direction. Only the data may choose between them, and not the priors.
_ALIKE = {"mounting", "position", "delay"}
_SPANS = np.zeros(WIDTH)
for _error in ERRORS.values():
    _SPANS[_error.at] = _error.span


class Fit(NamedTuple):
    """A hypothesis whose errors have been fitted.

    Attributes:
        errors: Which errors it has, beside the nuisances.
        hypothesis: Their values.
        residuals: Those that are left.
        variances: The variance of each segment.
        logs: Their logarithms for the test, in which all that stays below a floor is alike.
        penalty: The log odds against it before the data, with Occam's factor.
        free: The flat indices of the values that were fitted.
        precision: The inverse of their posterior covariance, in units of their spans.
    """

    errors: frozenset[Key]
    hypothesis: Array
    residuals: Array
    variances: Array
    logs: Array
    penalty: float
    free: Indices
    precision: Array


class Explanation(NamedTuple):
    """What a search found.

    Attributes:
        null: The fit in which nothing is wrong.
        best: The fit with the highest score.
        rivals: Other fits that it does not clearly beat, the likeliest first.
        promise: The highest log likelihood ratio that any fit had over the null.
    """

    null: Fit
    best: Fit
    rivals: list[Fit]
    promise: float


class Fitter:
    """The likelihood of an error model, and the search for the hypothesis that explains it.

    Args:
        model: It has at least one comparison.
        tick: Called now and then during a search.
    """

    def __init__(self, model: ErrorModel, tick: Callable[[], object] | None = None) -> None:
        self.model, self._tick = model, tick
        parts = model.comparisons
        self._counts = np.concatenate([each.counts for each in parts])
        self._sizes = np.concatenate([each.counts * each.width for each in parts])
        self._firsts = self._sizes.cumsum() - self._sizes
        self._floors = np.concatenate([each.floors for each in parts])
        self._whole = np.concatenate([each.weights for each in parts])
        self._series = np.concatenate([3 * k + each.series for k, each in enumerate(parts)])
        self._most = np.repeat([each.most for each in parts], 3)
        widths = np.concatenate([np.full(len(each) * each.width, each.width) for each in parts])
        self._next = np.minimum(np.arange(len(widths)) + widths, len(widths) - 1)
        self._spans = np.tile(_SPANS, len(model.nothing()))
        # A segment at its floor fits every hypothesis, so it does not count towards the most.
        variances = self.variances(self.residuals(model.nothing()[None]))[0]
        active = np.concatenate([each.weights * each.activity for each in parts])
        shown = self._by_series(active * (1.0 - self._floors / variances))
        self._limits = self._most / (shown + 1e-9)
        self._weights = self._whole * np.minimum(self._limits, 1.0)[self._series]

    def residuals(self, hypotheses: Array) -> Array:
        """Return all comparisons' residuals, with a row for each hypothesis."""
        parts = []
        for each in self.model.comparisons:
            own = hypotheses[:, each.rows]
            found = each.residuals(hypotheses[:1] if (own == own[0]).all() else hypotheses)
            parts.append(found.repeat(len(hypotheses), 0) if len(found) == 1 else found)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def variances(self, residuals: Array) -> Array:
        """Return the likeliest variance of each segment."""
        squares = np.add.reduceat(residuals * residuals, self._firsts, axis=-1)
        return np.asarray(self._floors + squares / self._counts)

    def correlations(self, fit: Fit) -> Array:
        """Return each series' correlation between one residual and the next."""
        products = np.add.reduceat(fit.residuals * fit.residuals[self._next], self._firsts)
        totals = self._by_series(products / fit.variances)
        return np.asarray(totals / (self._by_series(self._counts) + 1e-9)).clip(0.0, 0.999)

    def weights(self, fit: Fit) -> Array:
        """Return the segments' weights, less what the correlation of a fit's residuals takes off.

        By Bartlett's formula, n residuals with a correlation r tell as much of their variance as
        n (1 - r²) / (1 + r²) independent ones.
        """
        squares = self.correlations(fit) ** 2
        shares = np.minimum(self._limits, (1.0 - squares) / (1.0 + squares))
        return np.asarray(self._whole * shares[self._series])

    def lasting(self, fit: Fit, index: int) -> float:
        """Return the log likelihood ratio for a residual that lasts, against white noise."""
        weight = min(self._by_series(self._whole)[3 * index], self._most[3 * index])
        return -float(weight * math.log1p(-(self.correlations(fit)[3 * index] ** 2)))

    def size(self, fit: Fit, index: int) -> float:
        """Return one comparison's usual residual in radians, on the scale that has the most."""
        squares = np.sqrt(np.maximum(fit.variances - self._floors, 0.0)) * self._counts
        sizes = self._by_series(squares) / (self._by_series(self._counts) + 1e-9)
        return float(sizes[3 * index : 3 * index + 3].max())

    def ratio(self, first: Array, second: Array) -> float:
        """Return the log likelihood ratio of two hypotheses as they are."""
        logs = self._logs(self.variances(self.residuals(np.array([first, second]))))
        return float(self._weights @ (logs[1] - logs[0]))

    def fit(self, start: Array, errors: frozenset[Key], least: float = -math.inf) -> Fit | None:
        """Fit some errors by Gauss-Newton steps. None as soon as the score cannot reach `least`."""
        free, hypothesis = _columns([*self.model.nuisances, *sorted(errors)]), start
        fixed = sum(THRESHOLD + ERRORS[name].rarity for _, name in errors)
        for _ in range(_ITERATIONS):
            residuals, slopes = self._linearised(hypothesis, free)
            variances, values = self.variances(residuals), hypothesis.flat[free] / self._spans[free]
            step, precision = self._step(residuals, slopes, variances, values)
            prior, occam = 0.5 * float(values @ values), _occam(precision)
            penalty = fixed + prior + occam
            found = Fit(
                errors,
                hypothesis,
                residuals,
                variances,
                self._logs(variances),
                penalty,
                free,
                precision,
            )
            if not self.model.gyro:
                # Two sensors' noise alone gives a still target's roll some curvature. It is undone.
                powers, axes = np.linalg.eigh(precision)
                weak = axes[:, powers < 1.5 * self._weights.sum()]
                step = step - weak @ (weak.T @ (step + values))
                if np.abs(weak.T @ values).max(initial=0.0) > 0.05:
                    hypothesis = self._moved(hypothesis, free, step[None])[0]
                    continue
            if 0.5 * step @ precision @ step < _SETTLED:
                break
            shares = np.array([[2.0], [1.0], [0.3]]) / max(np.abs(step).max(), 1.0)
            tried = self._moved(hypothesis, free, shares * step)
            losses = self._losses(tried)
            gain = float(self._weights @ np.log(variances)) + prior - losses.min()
            if not gain > 0.2 * _SETTLED:
                break
            if -losses.min() - fixed - occam + 4.0 * gain < least:
                return None
            hypothesis = tried[losses.argmin()]
        # A scale that the data leave open would only turn the gyro off.
        if (GYRO, "scale") in errors and not uncertain(found, (GYRO, "scale"))[0][0] < _OPEN_SCALE:
            return None
        return found._replace(penalty=found.penalty + self.model.rarity(found.hypothesis[None])[0])

    def score_test(self) -> float:
        """Return roughly the log likelihood ratio of all errors against none, from one Jacobian.

        It takes a tenth of a search's time, and shows when there is nothing to search for.
        """
        model, scores = self.model, []
        free = _columns([*model.nuisances, *model.causes])
        start, slopes = self._linearised(model.nothing(), free)
        for count in (len(_columns(model.nuisances)), len(free)):
            values, residuals = np.zeros(count), start
            for _ in range(2):
                step = self._step(residuals, slopes[:count], self.variances(residuals), values)[0]
                values = values + step
                residuals = start + values @ slopes[:count]
            scores.append(
                self._weights @ self._logs(self.variances(residuals)) + 0.5 * values @ values
            )
        return float(scores[0] - scores[1])

    def explain(self) -> Explanation:
        """Add, replace and drop one error at a time, for as long as that raises the score."""
        null = best = self._null()
        fits = {null.errors: [null]}
        weights = self._weights
        for _ in range(_ROUNDS):
            for each in self._neighbours(best):
                fits.setdefault(each.errors, []).append(each)
            tried = [each for same in fits.values() for each in same]
            weights = self.weights(max(tried, key=lambda each: _score(each, self._weights)))
            leader = max(tried, key=lambda each: _score(each, weights))
            if _score(leader, weights) < _score(best, weights) + 0.5:
                break
            best = leader
        tried.sort(key=lambda each: -_score(each, weights))
        rivals = [each for each in tried if self._is_rival(each, best, weights)]
        ratios = (_score(each, weights) + THRESHOLD * len(each.errors) for each in tried)
        return Explanation(null, best, rivals, max(ratios) - _score(null, weights))

    def unshown(self, fit: Fit, key: Key) -> Array:
        """Return the directions of an error that the motion hardly shows, as rows."""
        if not (span := ERRORS[key[1]].span) or key[1] == "delay":  # Noise gives a delay a slope.
            others = self.model.starts(fit.hypothesis, key)[:, key[0]]
            hypotheses = fit.hypothesis[None].repeat(len(others) + 1, 0)
            part(hypotheses[1:, key[0]], key[1])[:] = part(others, key[1])
            losses, is_other = self._losses(hypotheses), (hypotheses != fit.hypothesis).any((1, 2))
            # One other choice may fit: a vector's opposite under a gyro, or the nearest delay.
            spare = key[1] == "delay" or bool(self.model.gyro and key[0] != GYRO)
            return np.eye(1)[: int((is_other & (losses < losses[0] + CLEAR)).sum() > spare)]
        free = _columns([*self.model.nuisances, *sorted({*fit.errors, key})])
        residuals, slopes = self._linearised(fit.hypothesis, free)
        precision = self._step(residuals, slopes, fit.variances, np.zeros(len(free)))[1]
        deviations, axes = uncertain(fit._replace(free=free, precision=precision), key)
        return np.asarray(axes[deviations > _SHOWN * min(span, 0.5)])

    def _is_rival(self, fit: Fit, best: Fit, weights: Array) -> bool:
        """Tell whether a fit is nearly as good as the best, and blames something else."""
        lead = _score(best, weights) - _score(fit, weights)
        swapped = {name for _, name in fit.errors ^ best.errors}
        if swapped <= _ALIKE and len(fit.errors) == len(best.errors):
            lead = min(lead, float(weights @ (fit.logs - best.logs)))
            # They pair the two sensors' noise differently, which gains or loses by chance.
            chance = math.sqrt(float((weights**2 / self._whole).sum())) * (not self.model.gyro)
            lead -= chance * (1.0 + ("delay" in swapped))
        if not lead < CLEAR:
            return False
        is_choice = _SPANS == 0.0
        a, b = fit.hypothesis[:, is_choice], best.hypothesis[:, is_choice]
        is_nested = fit.errors <= best.errors or best.errors <= fit.errors
        return not is_nested or bool(((a != b) & (a != 0.0) & (b != 0.0)).any())

    def _null(self) -> Fit:
        null = self.fit(self.model.nothing(), frozenset())
        assert null
        return null

    def _neighbours(self, base: Fit) -> Iterator[Fit]:
        """Yield the fits that are one error away from another, unless they are hopeless."""
        least = -self._weights @ np.log(base.variances) - base.penalty - 0.75 * THRESHOLD
        for key in sorted(base.errors) if len(base.errors) > 1 else ():
            start = base.hypothesis.copy()
            part(start[key[0]], key[1])[:] = 0.0
            if found := self.fit(start, base.errors - {key}, least):
                yield found
        # No hypothesis can do better than leave every segment at its floor.
        if self._weights @ (base.logs - np.log(self._floors)) < 0.5 * THRESHOLD and not base.errors:
            return
        bare = base.hypothesis.copy()
        for row, name in self.model.nuisances:
            part(bare[row], name)[:] = 0.0
        for key in self.model.causes:
            if self._tick:
                self._tick()
            for start in self._finalists(base.hypothesis, bare, key):
                errors = frozenset(self._present(start)) | {key}
                if (found := self.fit(start, errors, least)) and np.isfinite(found.penalty):
                    yield found

    def _finalists(self, fitted: Array, bare: Array, key: Key) -> Sequence[Array]:
        """Return the starts for an error that are worth a fit.

        Nuisances that were fitted without it may have made up for it, so it starts without them.
        """
        starts = self.model.starts(bare, key)
        is_new = (starts != bare).any(axis=(1, 2))
        is_plain = bool(ERRORS[key[1]].span) and not part(fitted[key[0]], key[1]).any()
        if not is_new.any():
            return [fitted] * is_plain
        starts = np.concatenate([bare[None], starts[is_new]])
        losses = self._losses(starts)
        order = np.flatnonzero(losses[1:] < losses[0] + 1.0) + 1
        if len(order):
            totals = losses[order] + self.model.rarity(starts[order])
            order = order[totals.argsort()[: np.isfinite(totals).sum()]]
        return [*starts[order[: _FINALISTS - is_plain]], *[fitted] * is_plain]

    def _present(self, hypothesis: Array) -> Iterator[Key]:
        return (key for key in self.model.causes if part(hypothesis[key[0]], key[1]).any())

    def _linearised(self, hypothesis: Array, free: Indices) -> tuple[Array, Array]:
        """Return the residuals, and a row of their slopes per span for each free value."""
        nudges = _NUDGE * np.eye(len(free) + 1, len(free), -1)
        residuals = self.residuals(self._moved(hypothesis, free, nudges))
        return residuals[0], (residuals[1:] - residuals[0]) / _NUDGE

    def _step(
        self, residuals: Array, slopes: Array, variances: Array, values: Array
    ) -> tuple[Array, Array]:
        """Return the step of weighted least squares under the priors, and its precision."""
        weighted = slopes * (2.0 * self._weights / (self._counts * variances)).repeat(self._sizes)
        precision = weighted @ slopes.T + np.eye(len(values))
        return np.linalg.solve(precision, -(weighted @ residuals + values)), precision

    def _moved(self, hypothesis: Array, free: Indices, steps: Array) -> Array:
        moved = hypothesis.reshape(1, -1).repeat(len(steps), 0)
        moved[:, free] += steps * self._spans[free]
        return moved.reshape(-1, *hypothesis.shape)

    def _losses(self, hypotheses: Array) -> Array:
        """Return the negative log posterior of each hypothesis' continuous errors."""
        is_free = self._spans > 0.0
        values = hypotheses.reshape(len(hypotheses), -1)[:, is_free] / self._spans[is_free]
        losses = np.log(self.variances(self.residuals(hypotheses))) @ self._weights
        return np.fmin(losses + 0.5 * (values * values).sum(axis=1), np.inf)

    def _logs(self, variances: Array) -> Array:
        return np.asarray(np.log(np.hypot(variances - self._floors, self._floors)))

    def _by_series(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._series, values, len(self._most)), float)


def uncertain(fit: Fit, key: Key) -> tuple[Array, Array]:
    """Return the standard deviations of one fitted error along its principal axes, and those."""
    own = np.isin(fit.free, _columns([key]))
    variances, axes = np.linalg.eigh(np.linalg.inv(fit.precision)[np.ix_(own, own)])
    return ERRORS[key[1]].span * np.sqrt(variances), axes.T


def _columns(keys: Sequence[Key]) -> Indices:
    """Return the flat indices of those of some errors that come by degrees."""
    places = ((WIDTH * row, ERRORS[name]) for row, name in keys if ERRORS[name].span)
    return np.array([first + k for first, each in places for k in range(WIDTH)[each.at]], int)


def _occam(precision: Array) -> float:
    return 0.5 * float(np.linalg.slogdet(precision)[1])


def _score(fit: Fit, weights: Array) -> float:
    return -float(weights @ fit.logs) - fit.penalty
