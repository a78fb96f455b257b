"""Split a sensor's errors into white noise and an error that lasts (a Gauss-Markov process)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere.geometry import Array

_MOST_ERRORS = 20_000
_MOST_STDDEV = 1.0  # rad, as in the table of settings
_SHORTEST_TIME = 0.5  # intervals
_SHORTEST_MEAN = 32  # errors
_BLOCK, _FEWEST_BLOCKS = 8, 40
_SLOWER = 1.3
_LEAST_WHITE = 0.1  # as a share of the whole error, so that no measurement passes for exact
_LEAST_SLOW = 0.15  # likewise; less is not worth a state


class GaussMarkov(NamedTuple):
    """A sensor's `stddev`, `slow_stddev` and `slow_time`."""

    white: tuple[float, ...]
    stddev: float
    time: float


def fit_gauss_markov(
    times: Array, errors: Array, stddev: tuple[float, ...], least: Array, gains: Array
) -> GaussMarkov | None:
    """Return the likeliest split; None unless Schwarz's criterion prefers it to white noise alone.

    Args:
        times: In seconds.
        errors: A row for each time, without outliers. A bias is an error that lasts for ever.
        stddev: Their size, of all columns or of each.
        least: The least white noise, likewise.
        gains: For each column, its change per radian of true angle.
    """
    quick = _likeliest(times, errors, np.array(stddev), least, gains)
    count = len(errors) // _BLOCK
    if not quick or count < _FEWEST_BLOCKS or quick.time > 0.5 * _BLOCK * np.median(np.diff(times)):
        return quick
    # The likelihood attends to the quickest correlation, such as a vibration's. A slower one
    # matters more to a filter, and shows in the means of blocks.
    means = errors[: count * _BLOCK].reshape(count, _BLOCK, -1).mean(axis=1)
    sizes = np.sqrt(np.atleast_1d((means**2).mean(axis=0 if len(stddev) > 1 else None)))
    slow = _likeliest(times[: count * _BLOCK : _BLOCK], means, sizes, least / _BLOCK, gains)
    if not slow or slow.time < _BLOCK * quick.time:
        return quick
    rest = np.square(stddev) - (slow.stddev * gains[: len(stddev)]) ** 2
    return slow._replace(white=tuple(np.sqrt(np.maximum(rest, np.square(quick.white))).tolist()))


def _likeliest(
    times: Array, errors: Array, whole: Array, least: Array, gains: Array
) -> GaussMarkov | None:
    from scipy.optimize import minimize

    errors, steps = errors[:_MOST_ERRORS], np.diff(times[:_MOST_ERRORS])
    if not (steps > 0.0).any():
        return None
    interval, whole = float(np.median(steps[steps > 0.0])), np.maximum(whole, least)
    steps = np.where(steps < 0.0, np.inf, np.maximum(steps, 0.01 * interval))
    size, longest = float((whole / gains).min()), interval * len(errors)
    floors = np.maximum(least, _LEAST_WHITE * whole)
    bounds = np.log([*zip(floors, 2.0 * np.maximum(whole, floors), strict=True)]).tolist()
    bounds.append(np.log([0.01 * size, 3.0 * whole.max()]))
    bounds.append(np.log([_SHORTEST_TIME * interval, longest]))

    def loss(logs: Array) -> float:
        *white, slow, time = np.exp(logs)
        return _deviance(errors, steps / time, np.array(white), slow * gains) / errors.size

    starts = (
        np.log([*np.maximum(0.7 * whole, floors), 0.7 * size, time])
        for time in np.geomspace(interval, longest, 6)
    )
    found = minimize(loss, min(starts, key=loss), method="L-BFGS-B", bounds=bounds)
    variances = np.maximum((errors**2).mean(axis=0 if len(whole) > 1 else None), floors**2)
    plain = float(np.mean(np.log(variances) + errors**2 / variances))
    *white, slow, time = np.exp(found.x).tolist()
    if (plain - found.fun) * errors.size < 2.0 * math.log(errors.size) + 4.0:
        return None
    if slow < _LEAST_SLOW * size or not _means_last(errors, time / interval):
        return None
    return GaussMarkov(tuple(white), min(slow, _MOST_STDDEV), min(max(time, 1e-3), 1e9))


def _means_last(errors: Array, intervals: float) -> bool:
    """Tell whether they average out more slowly than white noise. Shaking does so faster."""
    length = max(min(max(round(4.0 * intervals), _SHORTEST_MEAN), len(errors) // 4), 2)
    means = errors[: len(errors) // length * length].reshape(-1, length, errors.shape[1]).mean(1)
    return bool(length * np.mean(means**2) > _SLOWER * np.mean(errors**2))


def _deviance(errors: Array, steps: Array, white: Array, slow: Array) -> float:
    """Return the deviance, less a constant. ``steps`` are in correlation times.

    The process has a tridiagonal precision Q, so the covariance is Q^-1 (white^2 Q + slow^2).
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    gain = -1.0 / np.expm1(-2.0 * steps)
    beside = np.append(0.0, -np.exp(-steps) * gain)
    diagonal = np.append(1.0, gain) + np.append(gain - 1.0, 0.0)
    total = -errors.shape[1] * float(np.log(gain).sum())
    for column, own, lasting in zip(errors.T, *np.broadcast_arrays(white, slow), strict=True):
        factor = cholesky_banded([own**2 * beside, own**2 * diagonal + lasting**2])
        pulled = diagonal * column + beside * np.roll(column, 1) + np.roll(beside * column, -1)
        total += 2.0 * np.log(factor[1]).sum() + column @ cho_solve_banded((factor, False), pulled)
    return total
