"""Let regression splines improve a smoothed track whose motion was not given.

A filter chooses its models by how they predict, and a smoother may average far longer than that:
the lags of its two halves cancel. So splines of many widths are fitted to the measurements as well.
They and the track are then averaged by their risk, as Stein's unbiased estimate gives it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from hrdf_ros.sphere.geometry import Array, dot, from_angles, normalize, to_angles

_FEWEST = 30  # measurements
_GATE = 14.0  # variances; Gaussian noise in a plane gets further once in a thousand times
_FILLING = 1e-4  # the weight of the track itself, which carries a spline across a gap
_DEGREE, _RATIO = 5, 1.2  # of the splines, and between their numbers of pieces


def refined(
    times: Array, points: Array, variances: Array, measured: Array, symmetric: bool
) -> Array:
    """The improved points.

    Args:
        times: In order.
        points: The track, with a continuous sign.
        variances: Its own, per axis.
        measured: A single sensor's unit vectors; NaN where there is none.
        symmetric: Whether their signs mean nothing.
    """
    rank, is_known = points.shape[1] - 1, ~np.isnan(measured[:, 0])
    if is_known.sum() < _FEWEST or times[-1] <= times[0]:
        return points
    if symmetric:
        measured = np.where(dot(measured, points) < 0.0, -measured, measured)
    squares = ((measured - points) ** 2).sum(axis=1)
    # The track follows each measurement by its variance over the noise's.
    noise = np.quantile(squares[is_known], 0.25) / (0.3 * rank) + np.median(variances)
    for _ in range(4):
        sound = np.nan_to_num(squares, nan=math.inf) < _GATE * noise
        noise = np.mean(squares[sound] / rank + variances[sound])
    freedom = variances[sound].sum() / noise
    values = np.where(sound[:, None], measured, points)
    fits = _fits(times, values, sound, 2.0 * freedom + 10.0)
    least, mean = math.inf, np.zeros_like(points)
    for fit, count in itertools.chain([(points, freedom)], fits):
        risk = ((fit - values)[sound] ** 2).sum() / noise + 2.0 * rank * count
        # Exponential weights at this temperature do nearly as well as the best fit.
        kept, weight = (math.exp(0.25 * (min(risk, least) - each)) for each in (least, risk))
        least, mean = min(risk, least), kept * mean + weight * fit
    return normalize(mean)


def _fits(times: Array, values: Array, sound: Array, most: float) -> Iterator[tuple[Array, float]]:
    """Splines of the coordinates, and of a direction's angles, with their degrees of freedom."""
    dimension, columns = values.shape[1], values
    if dimension == 3:  # Whatever turns about the vertical has the simpler path in its angles.
        azimuth, elevation = to_angles(values)
        columns = np.column_stack([values, np.unwrap(azimuth), elevation])
    place, weights = (times - times[0]) / (times[-1] - times[0]), np.where(sound, 1.0, _FILLING)
    place = np.minimum(place, 1.0 - 1e-12)
    most = min(most, 0.5 * sound.sum())
    ladder = np.unique(np.round(_RATIO ** np.arange(math.log(most, _RATIO)))).astype(int)
    for degree, pieces in [*((d, 1) for d in range(_DEGREE)), *((_DEGREE, p) for p in ladder)]:
        knots = np.arange(-degree, pieces + degree + 1) / pieces
        basis = BSpline.design_matrix(place, knots, degree)
        weighted = basis.T.multiply(weights).tocsr()
        normal = (weighted @ basis).tocsc()
        normal.setdiag(normal.diagonal() * (1.0 + 1e-14) + 1e-18)
        fit = basis @ spsolve(normal, weighted @ columns).reshape(-1, columns.shape[1])
        yield normalize(fit[:, :dimension]), pieces + degree
        if dimension == 3:
            yield from_angles(fit[:, 3], fit[:, 4]), pieces + degree
