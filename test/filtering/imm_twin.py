"""The IMM with a learned noise level in plain NumPy, where the sphere is as good as flat.

Every model has a position and a rate on each of two axes.
"""

import numpy as np

SEEN = np.eye(4)[:2]


class ImmTwin:
    """Models of a wandering rate, in units of the sensor's noise and the interval."""

    def __init__(self, wanders, leaving, stated, first):
        count = len(wanders)
        self.wanders, self.leaving, self.stated = np.array(wanders), leaving, stated
        self.shares, self.means = np.full(count, 1.0 / count), np.zeros((count, 4))
        self.covariances = np.tile(np.diag([first**2, first**2, 4.0, 4.0]), (count, 1, 1))
        self.ratios, self.counts, self.fits = np.ones(count), np.full(count, 0.02), np.ones(count)
        self.readings = 0

    def moments(self, weights):
        mean = weights @ self.means
        gaps = self.means - mean
        return mean, np.tensordot(weights, self.covariances, 1) + (gaps.T * weights) @ gaps

    def mix(self):
        """Each model is seeded from one pool, in which the improbable count for less."""
        weights = self.shares * np.clip(self.shares / 0.03 - 0.2, 1e-9, 1.0) ** 2
        weights /= weights.sum()
        (mean, covariance), ratio = self.moments(weights), weights @ self.ratios
        seeded = self.leaving / len(self.shares)
        self.shares = (1.0 - self.leaving) * self.shares + seeded
        for k, f in enumerate(seeded / self.shares):
            gap = mean - self.means[k]
            self.means[k] += f * gap
            self.covariances[k] += f * (
                covariance - self.covariances[k] + (1 - f) * np.outer(gap, gap)
            )
            self.counts[k] -= f * max(self.counts[k] - 6.0, 0.0)
            self.ratios[k] -= f * max(self.ratios[k] - 10.0 * ratio, 0.0)

    def predict(self, dt):
        step = np.kron([[1.0, dt], [0.0, 1.0]], np.eye(2))
        noise = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
        levels = self.wanders * self.ratios * self.stated**2 / dt**3
        self.means = self.means @ step.T
        self.covariances = step @ self.covariances @ step.T + levels[:, None, None] * noise

    def update(self, value):
        """Returns the evidence, under Student's t for a scale that is learned."""
        self.readings += 1
        densities = np.empty(len(self.shares))
        for k, (covariance, count) in enumerate(zip(self.covariances, self.counts, strict=True)):
            spread = SEEN @ covariance @ SEEN.T + self.ratios[k] * self.stated**2 * np.eye(2)
            residual, gain = (
                value - SEEN @ self.means[k],
                covariance @ SEEN.T @ np.linalg.inv(spread),
            )
            nis, freedom = residual @ np.linalg.solve(spread, residual), max(2.0 * count, 1.0)
            peak = 1.0 / (2.0 * np.pi * np.sqrt(np.linalg.det(spread)))
            densities[k] = peak * (1.0 + nis / freedom) ** (-0.5 * freedom - 1.0)
            self.means[k] += gain @ residual
            covariance -= gain @ SEEN @ covariance
            if self.readings > 1:
                covariance *= self._learn(k, 0.5 * nis, self.readings > 2)
        evidence = self.shares @ densities
        self.shares *= densities / evidence
        return evidence

    def _learn(self, k, nis, counts):
        count = self.counts[k]
        steepest = 3.0 + 100.0 / (1.0 + 10.0 * count**2)
        factor = min(1.0 + counts * (nis - 1.0) / (count + 1.0), steepest)
        self.ratios[k] *= factor
        self.fits[k] += 0.3 * (min(nis, 3.0) - self.fits[k])
        self.counts[k] = max(0.3 * count, 1.0) if self.fits[k] < 0.15 else count + counts
        return factor
