"""What measurements say of their own noise, before any filter has run and without truth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.records import Record
from hrdf_ros.evaluation.run_table import RunTable
from hrdf_ros.learning.autocorrelation import Autocorrelation, autocorrelation
from hrdf_ros.learning.sensor_fit import Noise, fit_differences, rounding_errors
from hrdf_ros.learning.statistics import EXCERPT, SensorSeries
from hrdf_ros.learning.steps import offsets_between
from hrdf_ros.monitoring.streams import one_way
from hrdf_ros.sphere.geometry import Array, distance, dot

# A random walk's squared distance grows with the lag, and a smooth path's faster; noise adds the
# same at every lag. Without noise, it is at least so many times that at lag 1.
_GROWTH_WITHOUT_NOISE = {2: 1.8, 3: 2.3, 4: 2.8, 5: 3.2, 6: 3.6, 7: 3.9, 8: 4.2}
_STRIDES = (2, 4, 8)
_FEWEST_THINNED = 200
# Consecutive differences have the correlation -1/2 if they are all white noise.
_MOSTLY_NOISE = -0.4


def shows_noise(series: SensorSeries, symmetric: bool) -> bool:
    """Tell whether a series jitters as measurements do, or else runs as a trajectory does."""
    points = series.points[series.is_fresh]
    growths = {lag: least for lag, least in _GROWTH_WITHOUT_NOISE.items() if 4 * lag <= len(points)}
    near = _typical_square(points, 1, symmetric) if growths else 0.0
    return any(_typical_square(points, k, symmetric) < least * near for k, least in growths.items())


def chosen(count: int, stride: int) -> NDArray[np.bool_]:
    """Choose one in ``stride`` of a series, unevenly, so that no vibration keeps step."""
    return np.random.default_rng(0).random(count) * stride < 1.0


def independent_stride(series: SensorSeries, symmetric: bool) -> int:
    """Return how far to thin a series for its noise to be white, as the likelihood takes it to be.

    Shaking that lasts a few measurements would otherwise pass for motion, and be followed.
    """
    points = one_way(series.points) if symmetric else series.points
    whole = autocorrelation(np.diff(points, axis=0))
    # White noise and a random walk leave no correlation but a negative one between neighbours.
    if not whole.correlated or whole.strongest == whole.first < 0.0:
        return 1
    for stride in _STRIDES:
        steps = np.diff(points[chosen(len(points), stride)], axis=0)
        if len(steps) >= _FEWEST_THINNED and autocorrelation(steps).first < _MOSTLY_NOISE:
            return stride
    return 1


def thinned(records: Iterable[Record], strides: Mapping[str, int]) -> Iterator[Record]:
    """Yield the measurements; of a sensor with a stride, one in so many of those that are fresh."""
    picks = {name: iter(chosen(EXCERPT, stride)) for name, stride in strides.items()}
    latest: dict[str, object] = {}
    for record in records:
        if item := record.measurement:
            values = item.angles, item.vector, item.quaternion, item.scan
            is_fresh, latest[item.sensor] = values != latest.get(item.sensor), values
            if item.sensor not in picks or (is_fresh and next(picks[item.sensor])):
                yield record


def first_guess(series: SensorSeries, stride: int, state: str) -> Noise:
    """Guess a sensor's noise from how the squared distance grows with the lag."""
    series = series.rows(chosen(len(series.stamps), stride))
    fit, points, lag = fit_differences(series, state), series.points, 1
    differences = fit.noise if stride == 1 else fit.plain
    symmetric = state == "axis" or points.shape[1] == 4
    near = far = _typical_square(points, 1, symmetric)
    while 8 * lag < len(points) and (lag == 1 or far < 2.0 * near):
        lag *= 2
        far = _typical_square(points, lag, symmetric)
    # The share of one step's square that is the motion's. The rest is twice the noise.
    share = min(max((far / near - 1.0) / max(lag - 1, 1), 0.0), 0.9) if near else 0.5
    least = rounding_errors(series.angles)
    stddev = np.array(differences.stddev) * math.sqrt(0.5 - 0.5 * share)
    stddev = np.maximum(stddev, least if len(stddev) == 2 else least.min())
    return Noise(tuple(stddev.tolist()), 1.0 - math.sqrt(1.0 - differences.outlier_probability))


def prediction_correlation(run: RunTable | None) -> Autocorrelation | None:
    """Return the autocorrelation of a random walk's innovations."""
    if run is None or run.measured is None or (is_seen := run.measured[1:, 0] <= 1.0).sum() < 3:
        return None
    seen, before = run.measured[1:][is_seen], run.points[:-1][is_seen]
    if seen.shape[1] == 4:
        return autocorrelation(offsets_between(before, seen, True))
    return autocorrelation(np.copysign(1.0, dot(seen, before)) * seen - before)


def _typical_square(points: Array, lag: int, symmetric: bool) -> float:
    return float(np.median(distance(points[:-lag], points[lag:], symmetric))) ** 2
