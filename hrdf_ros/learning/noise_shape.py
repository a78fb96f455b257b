"""A noise set of a sensor's errors, for errors that no Gaussian with outliers describes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.learning.steps import step_offsets, step_points
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, from_angles, to_angles
from hrdf_ros.sphere.hdmr import reapproximate

_FEWEST_ERRORS, _MOST_ERRORS = 200, 4000
_SIZE = 40
_NEIGHBOURS = 8
_CLEAR_GAIN = 0.15  # nats for each measurement; a Gaussian a third too wide loses about as much
_LEAST_OUTLIERS = 1e-3
_LEAST_WIDTH = 1e-6  # rad
# The measure of all errors in one, two and three dimensions, and that of the unit ball.
_VOLUMES, _BALLS = (math.tau, 4.0 * math.pi, 8.0 * math.pi**2), (2.0, math.pi, 4.0 * math.pi / 3.0)


class ShapedNoise(NamedTuple):
    """A sensor's `noise_file` and `outlier_probability`."""

    noise: NoiseSet
    outlier_probability: float


def fit_noise_set(
    errors: Array, are_angles: bool, tick: Callable[[], object]
) -> ShapedNoise | None:
    """Reduce errors to a noise set, if that predicts held-out ones far better than a Gaussian.

    Args:
        errors: In the order of time: of an azimuth, east and north, or about three axes.
        are_angles: Whether they add to the azimuth and the elevation, and are not arcs.
    """
    from scipy.spatial import KDTree
    from scipy.stats import multivariate_normal

    errors = errors[:_MOST_ERRORS]
    count, rank = errors.shape
    if count < _FEWEST_ERRORS:
        return None
    # An error is an outlier where errors lie thinner than they would if all were outliers.
    reach = KDTree(errors).query(errors, [_NEIGHBOURS + 1])[0][:, 0]
    is_inlier = count * _BALLS[rank - 1] * reach**rank < _NEIGHBOURS * _VOLUMES[rank - 1]
    outliers = max(1.0 - float(is_inlier.mean()), _LEAST_OUTLIERS)
    is_held = np.arange(count) * 8 // count % 4 == 2  # in stretches, as errors may last
    kept, held = errors[is_inlier & ~is_held], errors[is_held]
    if outliers > 0.5 or len(kept) < _SIZE:
        return None

    def merit(densities: Array) -> float:
        return float(np.log((1.0 - outliers) * densities + outliers / _VOLUMES[rank - 1]).mean())

    covariance = np.cov(kept.T) + _LEAST_WIDTH**2 * np.eye(rank)
    gaussian = merit(multivariate_normal(kept.mean(axis=0), covariance).pdf(held))
    mixture, centres = _reduced(kept, are_angles, tick)
    squares = ((held[:, None] - centres) ** 2).sum(axis=2)
    variances = np.trace(covariance) * np.geomspace(1e-4, 1.0, 41)
    scores = [
        merit(np.exp(-0.5 * squares / v) @ mixture.weights / (math.tau * v) ** (0.5 * rank))
        for v in variances
    ]
    if max(scores) < gaussian + _CLEAR_GAIN:
        return None
    # A turn's angle is twice the arc between quaternions.
    concentration = (4.0 if rank == 3 else 1.0) / float(variances[np.argmax(scores)])
    mixture = _reduced(errors[is_inlier], are_angles, tick)[0]
    return ShapedNoise(NoiseSet(mixture, concentration, "step", 1.0, count, rank == 3), outliers)


def _reduced(
    errors: Array, are_angles: bool, tick: Callable[[], object]
) -> tuple[DiracMixture, Array]:
    """Return a few points about the x axis or the identity, and the errors that they stand for."""
    from scipy.spatial import KDTree

    rank = errors.shape[1]
    points = from_angles(*np.c_[errors, 0.0 * errors].T[:2]) if are_angles else step_points(errors)
    points = reapproximate(points, _SIZE, symmetric=rank == 3, check=tick).points
    centres = np.transpose(to_angles(points)[:rank]) if are_angles else step_offsets(points)
    counts = np.bincount(KDTree(centres).query(errors)[1], minlength=_SIZE)
    return DiracMixture(points[counts > 0], counts[counts > 0]), centres[counts > 0]
