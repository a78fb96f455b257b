"""A sensor's noise, outlier share and bias, from its errors against the truth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.learning.autocorrelation import Autocorrelation, autocorrelation
from hrdf_ros.learning.gauss_markov import GaussMarkov, fit_gauss_markov
from hrdf_ros.learning.statistics import SensorSeries
from hrdf_ros.learning.steps import offsets_between
from hrdf_ros.sensors.sensor import Sensor
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, dot, from_angles, to_angles
from hrdf_ros.sphere.tuples import IDENTITY

Mask = NDArray[np.bool_]

FEWEST_ERRORS = 10
LEAST_STDDEV = 1e-6
MOST_OUTLIERS = 0.95
_CLEAR_LOSS = 0.05  # in log density per measurement
_BIAS_THAT_MATTERS = 0.25  # of the noise
_COARSE = 0.05  # An angle that repeats itself this often may be rounded.
_COARSEST = 0.2  # rad: the widest step that is believed of three values or fewer


class Noise(NamedTuple):
    """A sensor's `stddev` and `outlier_probability`."""

    stddev: tuple[float, ...]
    outlier_probability: float


@dataclass(frozen=True)
class SensorFit:
    """What a sensor's errors are like.

    Attributes:
        count: How many errors there were.
        noise: The likeliest noise. It includes the bias, which the filter does not remove.
        plain: The likeliest noise that is the same all round and has no outliers.
        bias: The mean error in radians, by the name of its axis.
        is_biased: Whether that is beyond chance, and large enough to matter.
        correlation: The errors' autocorrelation.
        lasting: The noise split into a white and a slow part, if the errors bear that out.
        errors: Each error, as a noise set would hold it; None for a sensor that takes no set.
    """

    count: int
    noise: Noise
    plain: Noise
    bias: dict[str, float]
    is_biased: bool
    correlation: Autocorrelation
    lasting: GaussMarkov | None
    errors: Array | None = None


class _Shape(NamedTuple):
    """Errors in the coordinates in which one shape of noise is Gaussian.

    Attributes:
        errors: A row for each measurement.
        axes: The names of the columns.
        is_round: Whether all axes share one standard deviation.
        log_stretch: The log of the coordinates' volume per unit of the true volume.
        log_uniform: The log density of an outlier, per unit of the true volume.
        least: The least standard deviation, of all axes or of each.
        gain: The usual change of the first axis per radian of true angle.
    """

    errors: Array
    axes: tuple[str, ...]
    is_round: bool
    log_stretch: Array | float
    log_uniform: float
    least: Array | float = LEAST_STDDEV
    gain: float = 1.0


class _Candidate(NamedTuple):
    score: float
    noise: Noise
    inliers: Mask


def fit_sensor(series: SensorSeries, state: str) -> SensorFit | None:
    """Fit each shape of noise that the sensor's type allows; None if too little has truth."""
    known = np.isfinite(series.truths[:, 0])
    if known.sum() < FEWEST_ERRORS:
        return None
    sensor, truths = series.sensor, series.truths[known]
    seen, angles = series.points[known], series.angles[known]
    times = 1e-9 * (series.stamps[known] - series.stamps[0])
    if sensor.is_compass and sensor.reference:
        heading = to_angles(quaternion.rotate(truths, seen))[0] - to_angles(sensor.reference)[0]
        return _best([_circle(heading, "heading", 1)], times)
    if sensor.reference:
        truths = quaternion.rotate(quaternion.conjugate(truths), sensor.reference)
    shapes = _shapes(sensor, seen, angles, truths, state == "axis")
    errors = shapes[-1 if "azimuth" in sensor.paths else 0].errors
    if seen.shape[1] == 4:
        errors = quaternion.rotate(sensor.mounting or IDENTITY, errors)
    return replace(
        _best(shapes, times), errors=errors if "noise_file" in sensor.parameters else None
    )


def fit_differences(series: SensorSeries, state: str) -> SensorFit:
    """Without truth, fit each measurement's difference from the one before."""
    points, angles = series.points, series.angles
    shapes = _shapes(series.sensor, points[1:], angles[1:], points[:-1], state == "axis")
    # An angle that never changes would pass for exact, and then no motion could be fitted.
    return _best(shapes[:1] if (np.ptp(angles, axis=0) == 0.0).any() else shapes, None)


def _shapes(
    sensor: Sensor, seen: Array, angles: Array, expected: Array, is_axis: bool
) -> list[_Shape]:
    to_sensor = quaternion.conjugate(sensor.mounting or IDENTITY)
    if seen.shape[1] == 4:
        turns = quaternion.rotate(to_sensor, offsets_between(expected, seen, True))
        axes, log_uniform = ("about x", "about y", "about z"), -math.log(8.0 * math.pi**2)
        return [_Shape(turns, axes, is_round, 0.0, log_uniform) for is_round in (True, False)]

    # Of the directions that the sensor cannot tell apart, the nearest is the one it measured.
    images = [expected]
    if sensor.mirror:
        normal = np.array(sensor.mirror)
        images.append(expected - 2.0 * dot(expected, normal) * normal)
    if is_axis:
        images += [-image for image in images]
    nearest = np.argmax([dot(image, seen)[:, 0] for image in images], axis=0)
    expected = quaternion.rotate(to_sensor, np.array(images)[nearest, np.arange(len(seen))])
    seen = quaternion.rotate(to_sensor, seen)
    azimuths, elevations = to_angles(expected)
    has_angles = np.isfinite(angles[:, 0]).all()
    least = rounding_errors(angles)
    if has_angles and np.isnan(angles[:, 1]).any():
        return [_circle(angles[:, 0] - azimuths, "azimuth", len(images))._replace(least=least[0])]

    log_uniform = math.log(len(images) / (4.0 * math.pi))
    arcs = offsets_between(expected, seen, False)
    # In chords, which keep the area, a von Mises-Fisher distribution is a Gaussian.
    chords = arcs * np.sinc(np.linalg.norm(arcs, axis=1, keepdims=True) / math.tau)
    shapes = [_Shape(chords, ("azimuth", "elevation"), True, 0.0, log_uniform, least.min())]
    if has_angles:
        # Noise can carry the elevation past a pole, and a driver may have folded it back.
        direct = np.column_stack([_wrapped(angles[:, 0] - azimuths), angles[:, 1] - elevations])
        beyond = np.copysign(math.pi, angles[:, 1]) - angles[:, 1] - elevations
        folded = np.column_stack([_wrapped(direct[:, 0] + math.pi), beyond])
        errors = np.where(dot(folded, folded) < dot(direct, direct), folded, direct)
        level = np.maximum(np.hypot.reduce(from_angles(*angles.T)[:, :2], axis=1), 1e-3)
        names, gain = shapes[0].axes, 1.0 / float(np.median(level))
        shapes.append(_Shape(errors, names, False, -np.log(level), log_uniform, least, gain))
    return shapes


def rounding_errors(angles: Array) -> Array:
    """Return the noise of rounding in each column. Less would fit errors of 0 alone."""
    return np.maximum([_grid(column) / math.sqrt(12.0) for column in angles.T], LEAST_STDDEV)


def _grid(angles: Array) -> float:
    """Return the step that some angles are rounded to, or else zero."""
    gaps = np.diff(np.unique(angles[np.isfinite(angles)].round(9)))
    if not 0 < len(gaps) < (1.0 - _COARSE) * len(angles) - 1:
        return 0.0
    step = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.1)]))
    is_even = np.cos(math.tau * gaps / step).mean() > 0.8
    return step if is_even and (len(gaps) > 2 or step < _COARSEST) else 0.0


def _circle(errors: Array, axis: str, images: int) -> _Shape:
    return _Shape(_wrapped(errors)[:, None], (axis,), True, 0.0, math.log(images / math.tau))


def _wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi


def _best(shapes: list[_Shape], times: Array | None) -> SensorFit:
    """Return the fit of the round shape, which comes first, unless another is likelier."""
    plain = _fit(shapes[0], False)
    shape, best = shapes[0], max(plain, _fit(shapes[0], True), key=attrgetter("score"))
    for other in shapes[1:]:
        rival = max(_fit(other, False), _fit(other, True), key=attrgetter("score"))
        # Near a pole, noise in the angles can mimic the peak of round noise that is not Gaussian.
        loss = _outline(shape, best, rival.inliers) - _outline(other, rival, rival.inliers)
        if rival.score > best.score and loss < _CLEAR_LOSS:
            shape, best = other, rival
    _, noise, inliers = best
    errors = shape.errors[inliers]
    bias, remembered = errors.mean(axis=0), autocorrelation(errors)
    chance = 4.0 * math.sqrt(remembered.length / len(errors))
    spread = np.maximum(errors.std(axis=0), LEAST_STDDEV)
    is_biased = bool((np.abs(bias) > max(chance, _BIAS_THAT_MATTERS) * spread).any())
    named = dict(zip(shape.axes, bias.tolist(), strict=True))
    lasting = None
    if times is not None:
        least = np.broadcast_to(shape.least, len(noise.stddev))
        gains = np.append(shape.gain, np.ones(len(bias) - 1))
        lasting = fit_gauss_markov(times[inliers], errors, noise.stddev, least, gains)
    return SensorFit(len(shape.errors), noise, plain.noise, named, is_biased, remembered, lasting)


def _outline(shape: _Shape, fit: _Candidate, rows: Mask) -> float:
    """Return some errors' mean log density, with the fit's contours and their own profile."""
    errors, stddev = shape.errors[rows], np.broadcast_to(fit.noise.stddev, len(shape.axes))
    log_radii = np.sort(np.log(np.linalg.norm(errors / stddev, axis=1) + 1e-3))
    # The spacings of a sorted sample give its entropy (Vasicek), up to a constant.
    span = max(int(math.sqrt(len(errors))), 1)
    entropy = np.log(log_radii[span:] - log_radii[:-span] + 1e-9).mean()
    stretch = np.broadcast_to(shape.log_stretch, len(rows))[rows].mean()
    return float(stretch - entropy - len(stddev) * log_radii.mean() - np.log(stddev).sum())


def _fit(shape: _Shape, with_outliers: bool) -> _Candidate:
    """Fit a Gaussian and a uniform part by expectation-maximisation, and score it by BIC."""
    squares = shape.errors**2
    count, width = squares.shape
    inliers = np.ones(count)
    # Half of a Gaussian's squares lie below 0.455 of its variance.
    variances = np.median(squares, axis=0) / 0.455 if with_outliers else squares.mean(axis=0)
    share, score = 0.05 if with_outliers else 0.0, -math.inf
    for _ in range(200):
        variances = np.full(width, variances.mean()) if shape.is_round else variances
        variances = np.maximum(variances, shape.least**2)
        near = shape.log_stretch - 0.5 * squares @ (1.0 / variances)
        near += math.log1p(-share) - 0.5 * np.log(math.tau * variances).sum()
        total = np.logaddexp(near, math.log(share) + shape.log_uniform) if share else near
        previous, score = score, float(total.sum())
        if not with_outliers or score - previous < 1e-6 * count:
            break
        inliers = np.maximum(np.exp(near - total), 1e-300)
        share = min(max(1.0 - float(inliers.mean()), 1e-9), MOST_OUTLIERS)
        variances = inliers @ squares / inliers.sum()
    stddev = tuple(np.sqrt(variances[:1] if shape.is_round else variances).tolist())
    score -= (len(stddev) + with_outliers) * (0.5 * math.log(count) + 1.0)
    rows = inliers > 0.5
    return _Candidate(score, Noise(stddev, share), rows if rows.sum() >= 3 else inliers >= 0.0)
