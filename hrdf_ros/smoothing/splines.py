"""Let regression splines improve a smoothed track whose motion was not given.

A filter chooses its models by how they predict, and a smoother may average far longer than that:
the lags of its two halves cancel. So splines of many widths are fitted to the measurements as well.
They and the track are then averaged by their risk, as Stein's unbiased estimate gives it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from hrdf_ros.sphere.geometry import Array, dot, from_angles, normalize, to_angles

_FEWEST = 30  # measurements
_GATE = 14.0  # variances; Gaussian noise in a plane gets further once in a thousand times
_FILLING = 1e-3  # the weight of the track itself, which carries a spline across a gap
_DEGREE, _RATIO = 5, 1.2  # of the splines, and between their numbers of pieces
# The best of many splines has had luck, so their degrees of freedom count for more.
_HANDICAP = 1.1
_SIMPLICITY = 9.0  # times the log of the degrees of freedom: a prior for the plainest paths
_FURTHEST = 3.0  # of the track's own standard deviations, so that its radius still holds


def refined(
    times: Array, points: Array, variances: Array, measured: Array, symmetric: bool
) -> Array:
    """Return the improved points.

    Args:
        times: In order.
        points: The track, with a continuous sign.
        variances: Its own, per axis.
        measured: A single sensor's unit vectors; NaN where there is none.
        symmetric: Whether their signs mean nothing.
    """
    rank, is_known = points.shape[1] - 1, ~np.isnan(measured[:, 0])
    if is_known.sum() < _FEWEST or times.max() <= times[0]:
        return points
    if symmetric:
        measured = np.where(dot(measured, points) < 0.0, -measured, measured)
    squares = ((measured - points) ** 2).sum(axis=1)
    # The track follows each measurement by its variance over the noise's.
    noise = np.quantile(squares[is_known], 0.25) / (0.3 * rank) + np.median(variances)
    for _ in range(4):
        sound = np.nan_to_num(squares, nan=math.inf) < _GATE * noise
        noise = np.mean(squares[sound] / rank + np.minimum(variances[sound], noise))
    count = int(sound.sum())
    splines = _Splines(times, np.where(sound[:, None], measured, points), sound)
    freedom = float(np.minimum(variances[sound] / noise, 1.0).sum())
    shapes = _ladder(min(2.0 * freedom + 10.0, count / 2))
    misfits = np.array([splines.misfits(*shape) for shape in shapes])
    freedoms = np.sum(shapes, axis=1, keepdims=True)
    # Where the steps hide the noise, the track only knows the most that it could be.
    noise = min(noise, np.min(misfits / (rank * (count - freedoms))) + 1e-300)
    risks = misfits / noise + _penalty(_HANDICAP * freedoms, rank)
    risks[freedoms[:, 0] > count / 4] = math.inf  # So many pieces follow a walk's noise.
    freedom = max(float(np.minimum(variances[sound] / noise, 1.0).sum()), 1.0)
    own = squares[sound].sum() / noise + _penalty(np.array(freedom), rank)
    # Exponential weights at this temperature do nearly as well as the best fit.
    least = min(own, risks.min())
    mean, weights = math.exp(0.25 * (least - own)) * points, np.exp(0.25 * (least - risks))
    for shape, shares in zip(shapes, weights, strict=True):
        if shares.max() > 1e-3:
            mean += np.tensordot(shares, splines.fits(*shape), 1)
    change = normalize(mean) - points
    deviations = np.sqrt(dot(change, change) / (rank * variances[:, None]))
    return normalize(points + change / np.maximum(deviations / _FURTHEST, 1.0))


def _penalty(freedom: Array, rank: int) -> Array:
    return 2.0 * rank * freedom + _SIMPLICITY * np.log(freedom)


def _ladder(most: float) -> list[tuple[int, int]]:
    """Return degrees and numbers of pieces: the polynomials, and then ever finer splines."""
    counts = np.unique(np.round(_RATIO ** np.arange(math.log(most, _RATIO)))).astype(int).tolist()
    return [*((degree, 1) for degree in range(_DEGREE)), *((_DEGREE, count) for count in counts)]


class _Splines:
    """Least squares on the coordinates, and on a direction's angles.

    Whatever turns about the vertical has the simpler path in its angles.
    """

    def __init__(self, times: Array, values: Array, sound: NDArray[np.bool_]) -> None:
        self._values = self._columns = values
        if values.shape[1] == 3:
            azimuth, elevation = to_angles(values)
            self._columns = np.column_stack([values, np.unwrap(azimuth), elevation])
        self._place = np.minimum((times - times[0]) / np.ptp(times), 1.0 - 1e-12)
        self._sound, self._weights = sound, np.where(sound, 1.0, _FILLING)

    def fits(self, degree: int, pieces: int) -> list[Array]:
        knots = np.arange(-degree, pieces + degree + 1) / pieces
        basis = BSpline.design_matrix(self._place, knots, degree)
        weighted = basis.T.multiply(self._weights).tocsr()
        normal = (weighted @ basis).tocsc()
        normal.setdiag(normal.diagonal() * (1.0 + 1e-14) + 1e-18)
        width = self._columns.shape[1]
        fit = basis @ spsolve(normal, weighted @ self._columns).reshape(-1, width)
        if width == 4:
            return [normalize(fit)]
        return [normalize(fit[:, :3]), from_angles(fit[:, 3], fit[:, 4])]

    def misfits(self, degree: int, pieces: int) -> list[float]:
        fits = self.fits(degree, pieces)
        return [float(((fit - self._values)[self._sound] ** 2).sum()) for fit in fits]
