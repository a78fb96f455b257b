"""FilterPy's interacting-multiple-model filter, with a bank that suits most targets."""

from __future__ import annotations

import numpy as np

from benchmarks.paths import Sightings
from hrdf_ros.sphere.geometry import Array, from_angles, to_angles

_WANDERS, _WALKS = (0.003, 0.015, 0.08, 0.4, 2.0), (0.01, 0.06, 0.4)
_SWITCHES = 0.1  # a second


def imm(run: Sightings, stddev: float) -> Array:
    """On the azimuth and the elevation. It is told the sensor's noise, and which are outliers."""
    from filterpy.kalman import IMMEstimator, KalmanFilter

    dt = float(np.median(np.diff(run.t)))
    azimuth, elevation = to_angles(run.measured)
    azimuth[run.sound] = np.unwrap(azimuth[run.sound])
    angles = np.column_stack([azimuth, elevation])
    integrated = np.array([[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]])
    models = [([[1.0, dt], [0.0, 1.0]], level**2 * integrated) for level in _WANDERS]
    models += [([[1.0, 0.0], [0.0, 0.0]], np.diag([level**2 * dt, 0.0])) for level in _WALKS]
    members = []
    for step, noise in models:
        member = KalmanFilter(4, 2)
        member.F, member.Q = np.kron(step, np.eye(2)), np.kron(noise, np.eye(2))
        member.H, member.x = np.eye(2, 4), np.append(angles[np.argmax(run.sound)], [0.0, 0.0])
        members.append(member)
    count, leaving = len(members), _SWITCHES * dt
    switching = (1.0 - leaving) * np.eye(count) + leaving / count
    bank, track = IMMEstimator(members, np.ones(count), switching), []
    for value, is_sound in zip(angles, run.sound, strict=True):
        bank.predict()
        if is_sound:
            for member in members:
                member.R = stddev**2 * np.diag([1.0 / max(np.cos(bank.x[1]) ** 2, 0.01), 1.0])
            bank.update(value)
        track.append(bank.x[:2].copy())
    return from_angles(*np.array(track).T)
