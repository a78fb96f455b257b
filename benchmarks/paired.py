"""Paired Monte Carlo runs on all cores, and their confidence intervals."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np

from hrdf_ros.sphere.geometry import Array


def over_seeds(trial: Callable[[int], Any], runs: int) -> Array:
    """The results of seeds 0 to ``runs`` - 1, as rows. The first run fills the caches for all."""
    first = trial(0)
    with multiprocessing.get_context("fork").Pool() as pool:
        return np.array([first, *pool.map(trial, range(1, runs))], dtype=np.float64)


def rmse(squares: Array) -> tuple[float, float]:
    """The root of the mean of each run's squared error, and the half width of its 95% interval."""
    root = math.sqrt(squares.mean())
    return root, 0.98 * float(squares.std(ddof=1)) / (root * math.sqrt(len(squares)))


def rmse_ratio(squares: Array, reference: Array) -> tuple[float, float]:
    """The same for the ratio of two filters' RMSE on the same runs (the delta method)."""
    ratio = math.sqrt(squares.mean() / reference.mean())
    relative = squares / squares.mean() - reference / reference.mean()
    return ratio, 0.98 * ratio * float(relative.std(ddof=1)) / math.sqrt(len(squares))


def plus_minus(estimate: tuple[float, float], digits: int = 4) -> str:
    return f"{estimate[0]:.{digits}f} ± {estimate[1]:.{digits}f}"
