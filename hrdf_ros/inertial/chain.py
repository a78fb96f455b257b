"""Linear least squares on a chain of states, each tied to the next alone."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from hrdf_ros.sphere.geometry import Array


class Chain:
    """The normal equations for `count` states of `size` numbers. They are block tridiagonal."""

    def __init__(self, count: int, size: int) -> None:
        self._diagonal, self._below = np.zeros((count, size, size)), np.zeros((count, size, size))
        self._pull = np.zeros((count, size))

    def hold(self, rows: Array, residuals: Array, weights: Array) -> None:
        """For each state x, `weights (residuals + rows x)` is standard normal."""
        rows, residuals = weights[..., None] * rows, weights * residuals
        self._diagonal += rows.swapaxes(1, 2) @ rows
        self._pull -= np.einsum("kij,ki->kj", rows, residuals)

    def link(self, first: Array, second: Array, residuals: Array, weights: Array) -> None:
        """For each state x and the next y, so is `weights (residuals + first x + second y)`."""
        first, second = weights[..., None] * first, weights[..., None] * second
        for rows, states in ((first, slice(None, -1)), (second, slice(1, None))):
            self._diagonal[states] += rows.swapaxes(1, 2) @ rows
            self._pull[states] -= np.einsum("kij,ki->kj", rows, weights * residuals)
        self._below[:-1] += second.swapaxes(1, 2) @ first

    def solve(self) -> Array:
        """The likeliest states, a row for each."""
        count, size = self._pull.shape
        columns = np.concatenate([self._diagonal, self._below], axis=1)
        bands = np.zeros((2 * size, count, size))
        for j in range(size):
            bands[: 2 * size - j, :, j] = columns[:, j:, j].T
        solution: Array = solveh_banded(bands.reshape(2 * size, -1), self._pull.ravel(), lower=True)
        return solution.reshape(count, size)
