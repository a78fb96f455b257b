"""The compiled step in plain NumPy, for a target that stays where the sphere is as good as flat.

A component is a weight, a mean and a covariance over the position, its rate and a slow error.
Each has two axes. None is ever merged or dropped, so this is exact, and good for a few steps.
"""

import math

import numpy as np
from scipy.linalg import expm
from scipy.stats import multivariate_normal

SEEN = np.kron([[1.0, 0.0, 1.0]], np.eye(2))


def predicted(components, dt, walk, wander, rate_time, slow, slow_time):
    """By Van Loan's method, which shares no formula with the kernel."""
    drift = np.array([[0.0, 1.0, 0.0], [0.0, -1.0 / rate_time, 0.0], [0.0, 0.0, -1.0 / slow_time]])
    density = np.diag([walk**2, wander**2, 2.0 * slow**2 / slow_time])
    blocks = expm(dt * np.block([[-drift, density], [0.0 * drift, drift.T]]))
    step = np.kron(blocks[3:, 3:].T, np.eye(2))
    noise = step @ np.kron(blocks[:3, 3:], np.eye(2))
    return [
        (weight, step @ mean, step @ spread @ step.T + noise) for weight, mean, spread in components
    ]


def updated(components, seen, stddev, outliers):
    """The posterior's components, and the evidence."""
    found = [
        (weight * outliers / (4.0 * math.pi), mean, spread) for weight, mean, spread in components
    ]
    for weight, mean, spread in components:
        innovation = SEEN @ spread @ SEEN.T + stddev**2 * np.eye(2)
        gain = spread @ SEEN.T @ np.linalg.inv(innovation)
        for value in seen:
            density = multivariate_normal(SEEN @ mean, innovation).pdf(value)
            share = weight * (1.0 - outliers) / len(seen) * density
            found.append(
                (share, mean + gain @ (value - SEEN @ mean), spread - gain @ SEEN @ spread)
            )
    evidence = sum(weight for weight, _, _ in found)
    return [(w / evidence, mean, spread) for w, mean, spread in found if w > 0.0], evidence


def moments(components):
    mean = sum(weight * each for weight, each, _ in components)
    return mean, sum(w * (spread + np.outer(m - mean, m - mean)) for w, m, spread in components)
