"""A caller's own log-likelihood function as a `Likelihood`."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood, LogLikelihood, evaluate, of_function
from hrdf_ros.filtering.rules import lattice
from hrdf_ros.filtering.state import LinearModel, make_space

_POINTS = 1024
_ENOUGH = 8.0  # effective points, which give the mean to about a third


def likelihood_from(function: LogLikelihood, dimension: int = 3) -> Likelihood:
    """Wrap a function of directions, or of quaternions, that may be off by any constant.

    An outlier is taken to be a measurement of a uniformly random state, so its density is the
    function's mean over the sphere. That fixes the constant.
    """
    values = evaluate(function, lattice(dimension, _POINTS).copy())
    top = float(values.max())
    weights = np.exp(values - top) if top > -math.inf else np.zeros(1)
    total = float(weights.sum())
    if total * total > _ENOUGH * (weights @ weights):
        return of_function(function, dimension, top + math.log(total / _POINTS))
    unknown = Belief.unknown(make_space(dimension, 1, dimension == 4, LinearModel()))
    log_mean = unknown.step(None, 0.0, of_function(function, dimension)).log_evidence
    return of_function(function, dimension, log_mean)
