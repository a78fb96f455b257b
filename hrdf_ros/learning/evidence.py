"""Noise levels without truth: those under which the filter predicts its measurements best."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.outcomes import Outcomes, joined
from hrdf_ros.learning.model import Model
from hrdf_ros.learning.sensor_fit import LEAST_STDDEV, Noise, fit_differences
from hrdf_ros.learning.series import Memory, memory
from hrdf_ros.learning.steps import continuous, offsets_between
from hrdf_ros.learning.survey import Sightings
from hrdf_ros.learning.tuning import Bench
from hrdf_ros.sphere.geometry import Array, distance, dot

# A random walk's squared distance grows with the lag, and a smooth path's faster; noise adds the
# same at every lag. Without noise, it is at least so many times that at lag 1.
_GROWTH_WITHOUT_NOISE = {2: 1.8, 3: 2.3, 4: 2.8, 5: 3.2, 6: 3.6, 7: 3.9, 8: 4.2}
_STRIDES = (2, 4, 8)
_FEWEST_THINNED = 200
# Consecutive differences have the correlation -1/2 if they are all white noise.
_MOSTLY_NOISE = -0.4
_NUDGE = 0.05
_LONGEST_STEP = 1.0
_MOST_ITERATIONS = 12
_MOST_ODDS = math.log(9.0)


class EvidenceFit(NamedTuple):
    """The likeliest model.

    Attributes:
        model: The levels.
        measurements: How many it predicted.
        log_density: The mean of their log predicted densities.
        memory: The autocorrelation of each measurement's offset from the estimate before it.
            Only under a random walk is that the prediction's error.
    """

    model: Model
    measurements: int
    log_density: float
    memory: Memory | None


def shows_noise(sightings: Sightings, symmetric: bool) -> bool:
    """Whether a series jitters as measurements do, or else runs as a trajectory does."""
    points = sightings.points[sightings.is_fresh]
    growths = {lag: least for lag, least in _GROWTH_WITHOUT_NOISE.items() if 4 * lag <= len(points)}
    near = _typical_square(points, 1, symmetric) if growths else 0.0
    return any(_typical_square(points, k, symmetric) < least * near for k, least in growths.items())


def chosen(count: int, stride: int) -> NDArray[np.bool_]:
    """One in ``stride`` of a series, unevenly, so that no vibration keeps step with the choice."""
    return np.random.default_rng(0).random(count) * stride < 1.0


def independent_stride(sightings: Sightings, symmetric: bool) -> int:
    """How far to thin a series for its noise to be white, as the likelihood takes it to be.

    Shaking that lasts a few measurements would otherwise pass for motion, and be followed.
    """
    points = continuous(sightings.points) if symmetric else sightings.points
    whole = memory(np.diff(points, axis=0))
    # White noise and a random walk leave no correlation but a negative one between neighbours.
    if not whole.correlated or whole.strongest == whole.first < 0.0:
        return 1
    for stride in _STRIDES:
        steps = np.diff(points[chosen(len(points), stride)], axis=0)
        if len(steps) >= _FEWEST_THINNED and memory(steps).first < _MOSTLY_NOISE:
            return stride
    return 1


def first_guess(
    sightings: Mapping[str, Sightings], strides: Mapping[str, int], state: str
) -> Model:
    """Levels from how the squared distance between measurements grows with their lag."""
    levels, rates = {}, []
    for name, each in sightings.items():
        each = each.rows(chosen(len(each.stamps), strides[name]))
        fit, points, lag = fit_differences(each, state), each.points, 1
        differences = fit.noise if strides[name] == 1 else fit.plain
        symmetric = state == "axis" or points.shape[1] == 4
        near = far = _typical_square(points, 1, symmetric)
        while 8 * lag < len(points) and (lag == 1 or far < 2.0 * near):
            lag *= 2
            far = _typical_square(points, lag, symmetric)
        # The share of one step's square that is the motion's. The rest is twice the noise.
        share = min(max((far / near - 1.0) / max(lag - 1, 1), lag**-2.0), 0.9) if near else 0.5
        stddev = tuple(s * math.sqrt(0.5 - 0.5 * share) for s in differences.stddev)
        levels[name] = Noise(stddev, 1.0 - math.sqrt(1.0 - differences.outlier_probability))
        rates.append(min(differences.stddev) * math.sqrt(share / each.interval))
    return Model(max(min(rates), LEAST_STDDEV), None, levels, frozenset(levels))


def maximise(bench: Bench, start: Model, motion_model: str, symmetric: bool) -> EvidenceFit:
    """Climb the likelihood, taking its curvature from the spread of the measurements' own slopes.

    That is the method of Berndt, Hall, Hall and Hausman: one run for each level in each iteration.
    """
    unpack, values = _packing(start, motion_model != "normalized_sum")

    def densities(values: Array) -> Array:
        return _run(bench, unpack(values), symmetric)[0]

    current = densities(values)
    for _ in range(_MOST_ITERATIONS if len(current) > len(values) else 0):
        nudged = [densities(values + nudge) for nudge in _NUDGE * np.eye(len(values))]
        if any(len(each) != len(current) for each in nudged):
            break
        slopes = np.clip((np.array(nudged) - current) / _NUDGE, -1e3, 1e3)
        information = slopes @ slopes.T + np.eye(len(values))
        # A forward difference is the slope half a nudge further on.
        slope = slopes.sum(axis=1) + 0.5 * _NUDGE * information.diagonal()
        step = np.linalg.solve(information, slope)
        if step @ slope < 0.5:  # Within the levels' own standard errors.
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        improved = _line_search(densities, values, step, current)
        if improved is None:
            break
        values, current = improved
    model = unpack(values)
    current, innovations = _run(bench, model, symmetric)
    mean = float(current.mean()) if len(current) else math.nan
    remembered = memory(innovations) if len(innovations) and motion_model == "random_walk" else None
    return EvidenceFit(model, len(current), mean, remembered)


def _line_search(
    densities: Callable[[Array], Array], values: Array, step: Array, current: Array
) -> tuple[Array, Array] | None:
    for share in (1.0, 0.4, 0.1):
        following = densities(values + share * step)
        if len(following) == len(current) and following.sum() > current.sum():
            break
    else:
        return None
    # Heavy tails make the spread of the slopes overstate the curvature.
    while share >= 1.0 and 2.0 * share * np.abs(step).max() <= _LONGEST_STEP:
        further = densities(values + 2.0 * share * step)
        if len(further) != len(current) or further.sum() <= following.sum():
            break
        share, following = 2.0 * share, further
    return values + share * step, following


def _packing(start: Model, with_motion: bool) -> tuple[Callable[[Array], Model], Array]:
    """The levels as a vector of logarithms and log odds, and the way back."""
    values = [math.log(start.stddev)] if with_motion else []
    for stddev, outliers in start.sensors.values():
        values += [math.log(max(s, LEAST_STDDEV)) for s in stddev]
        values += [math.log(outliers / (1.0 - outliers))] if outliers else []

    def unpack(vector: Array) -> Model:
        rest, levels = iter(vector.tolist()), {}
        motion = math.exp(next(rest)) if with_motion else start.stddev
        for name, (stddev, outliers) in start.sensors.items():
            widths = tuple(math.exp(next(rest)) for _ in stddev)
            odds = math.exp(min(next(rest), _MOST_ODDS)) if outliers else 0.0
            levels[name] = Noise(widths, odds / (1.0 + odds))
        return Model(motion, start.noise, levels, start.overruled)

    return unpack, np.array(values)


def _run(bench: Bench, model: Model, symmetric: bool) -> tuple[Array, Array]:
    """Each measurement's log predicted density, and its offset from the estimate before."""
    if not (blocks := list(bench.outcomes(model)[0])):
        return np.empty(0), np.empty((0, 3))
    run = Outcomes(**joined(blocks))
    densities = run.log_evidence[~np.isnan(run.log_evidence)]
    if run.measured is None or not (is_seen := ~np.isnan(run.measured[1:, 0])).any():
        return densities, np.empty((0, 3))
    seen, before = run.measured[1:][is_seen], run.points[:-1][is_seen]
    if seen.shape[1] == 4:
        return densities, offsets_between(before, seen, True)
    signs = np.copysign(1.0, dot(seen, before)) if symmetric else 1.0
    return densities, signs * seen - before


def _typical_square(points: Array, lag: int, symmetric: bool) -> float:
    return float(np.median(distance(points[:-lag], points[lag:], symmetric))) ** 2
