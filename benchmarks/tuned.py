"""The best of many Kalman filters and smoothers, chosen on the truth and told the outliers.

Each runs on every coordinate alike: on the unit vector's three, or on the azimuth and the
elevation, in which a turntable's path is straight. All settings run side by side.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from benchmarks.paths import Sightings
from hrdf_ros.sphere.geometry import Array, distance, from_angles, normalize, to_angles


class Tuned(NamedTuple):
    """The least RMSE of each use, in radians."""

    filtered: float
    ahead: float
    smoothed: float


def rmse(points: Array, truth: Array) -> float:
    return math.sqrt(np.mean(distance(points, truth) ** 2))


def tuned(run: Sightings, first: int = 100, ahead: int = 1) -> Tuned:
    """Scored from row `first` on; the prediction is for so many rows later."""
    # In units of the noise and the usual interval: walks, then constant rates.
    steps = np.diff(run.t, prepend=run.t[0]) / np.median(np.diff(run.t))
    walk = np.concatenate([[0.0], np.geomspace(1e-3, 300.0, 38) ** 2, np.zeros(43)])
    wander = np.concatenate([np.zeros(40), np.geomspace(1e-3, 30.0, 42) ** 4])
    has_rate = np.arange(len(walk)) >= 39
    azimuth, elevation = to_angles(run.measured)
    azimuth[run.sound] = np.unwrap(azimuth[run.sound])
    values = np.column_stack([run.measured, azimuth, elevation])

    state = np.zeros((len(walk), 2, 5))
    covariance = np.zeros((len(walk), 2, 2))
    covariance[:, 0, 0], covariance[:, 1, 1] = 1e8, 1e6 * has_rate
    state[:, 0] = values[np.argmax(run.sound)]
    history = []
    for dt, value, is_sound in zip(steps, values, run.sound, strict=True):
        move = np.array([[1.0, dt], [0.0, 1.0]])
        tie = covariance @ move.T
        state, covariance = move @ state, move @ tie
        covariance += wander[:, None, None] * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        covariance[:, 0, 0] += walk * dt
        prior = state, covariance
        if is_sound:
            gain = covariance[:, :, :1] / (covariance[:, :1, :1] + 1.0)
            state = state + gain * (value - state[:, :1])
            covariance = covariance - gain * covariance[:, :1]
        history.append((state, *prior, tie))
    states, priors, spreads, ties = map(np.array, zip(*history, strict=True))
    spreads[:, ~has_rate, 1, 1] = 1.0
    gains, smoothed = ties @ np.linalg.inv(spreads), states.copy()
    for row in range(len(states) - 2, -1, -1):
        smoothed[row] += gains[row + 1] @ (smoothed[row + 1] - priors[row + 1])

    def least(values: Array, truth: Array) -> float:
        tracks = (
            normalize(values[first:, :, :3]),
            from_angles(*values[first:, :, 3:].T).swapaxes(0, 1),
        )
        chords = [((track - truth[first:, None]) ** 2).sum(axis=2).mean(axis=0) for track in tracks]
        track, setting = np.unravel_index(np.argmin(chords), np.shape(chords))
        return rmse(tracks[track][:, setting], truth[first:])

    predicted = (states[:, :, 0] + ahead * states[:, :, 1])[:-ahead]
    return Tuned(
        least(states[:, :, 0], run.truth),
        least(predicted, run.truth[ahead:]),
        least(smoothed[:, :, 0], run.truth),
    )
