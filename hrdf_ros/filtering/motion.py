"""The motion models: how the state moves between measurements.

Each can move a `Mode`, for the adaptive filter, and plain points, for the paper's.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import _native
from hrdf_ros.filtering.arguments import magnitude, unit
from hrdf_ros.filtering.mode import (
    Mode,
    Reducer,
    blank_mode,
    chart,
    embed,
    fit,
    frame_at,
    heaviest_frame,
    identity,
    normal_points,
    widen,
)
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.rules import equal_weights
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.checks import real_array
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.vmf import VmfMixture

Transition = Callable[..., ArrayLike]
Noise = NoiseSet | VmfMixture | DiracMixture | ArrayLike

# The points that stand for Gaussian noise where the paper's filter needs a noise set.
_NORMAL_POINTS = 30


class Motion:  # Not an ABC, against which isinstance is slow.
    """What the filter asks of a motion model."""

    @abstractmethod
    def _move_mode(self, mode: Mode, dt: float, reducer: Reducer) -> Mode:
        """The prior that a mode of ``reducer.size`` centres or fewer becomes."""

    @abstractmethod
    def _move_points(self, points: Array, dt: float, symmetric: bool) -> Cloud:
        """Every pair of a point and a noise point, moved: pair (i, k) is row i n_w + k."""


class _Steps(NamedTuple):
    """A noise set in the chart of `frame_at`: its mean step and the scatter about that."""

    drift: Array
    offsets: Array
    weights: Array
    covariance: Array
    kernel_variance: float
    reach: float
    time_step: float


def _steps(noise: NoiseSet) -> _Steps:
    cloud = Cloud(noise.mixture.points, noise.mixture.weights)
    dimension = noise.mixture.dimension
    symmetric = noise.symmetric or (dimension == 4 and noise.meaning == "step")
    if noise.meaning == "step":
        origin = identity(dimension)[3 if dimension == 4 else 0]
    else:
        origin = fit(cloud, heaviest_frame(cloud), symmetric)[0].frame[0]
    offsets = chart(frame_at(origin), cloud.points, symmetric)
    mean = cloud.weights @ offsets
    offsets -= mean
    return _Steps(
        drift=mean if noise.meaning == "step" else np.zeros_like(mean),
        offsets=offsets,
        weights=cloud.weights,
        covariance=(offsets.T * cloud.weights) @ offsets,
        kernel_variance=1.0 / max(noise.concentration, 1.0),
        reach=float((offsets * offsets).sum(axis=1).max()),
        time_step=noise.time_step,
    )


class RandomWalk(Motion):
    """Independent steps, whose variance grows in proportion to the time.

    Args:
        stddev: In rad/sqrt(s) about each axis. For quaternions it is the angle of rotation.
        noise: Instead of ``stddev``, the steps as a noise set of any shape. Over a time other
            than the set's own, its mean scales with the time and its scatter with the root.
    """

    def __init__(self, stddev: float | None = None, *, noise: NoiseSet | None = None) -> None:
        if (stddev is None) == (noise is None):
            raise InputError("a random walk takes either stddev or noise")
        if not isinstance(noise, NoiseSet | None):
            raise InputError("noise: expected a NoiseSet")
        self._rate = 0.0 if stddev is None else magnitude("stddev", stddev) ** 2
        self._steps = None if noise is None else _steps(noise)

    def _variance(self, dt: float, dimension: int, symmetric: bool) -> float:
        # A quaternion moves by half the angle of its rotation.
        return self._rate * dt * (0.25 if dimension == 4 and symmetric else 1.0)

    def _move_mode(self, mode: Mode, dt: float, reducer: Reducer) -> Mode:
        steps, rank, symmetric = self._steps, reducer.dimension - 1, reducer.symmetric
        if steps is None:
            return widen(mode, self._variance(dt, rank + 1, symmetric), symmetric)
        _check_dimension(steps.offsets.shape[1] + 1, rank + 1)
        ratio = dt / steps.time_step
        variance = ratio * (float(steps.covariance.trace()) / rank + steps.kernel_variance)
        local = frame_at(mode.frame[0])
        axes = local[1:] @ mode.frame[1:].T
        frame = np.empty_like(local)
        _native.shift(mode.frame, (ratio * steps.drift) @ axes, frame)
        if variance + mode.covariance.trace() / rank > 0.5:  # Too wide for a shape to remain.
            return widen(mode._replace(frame=frame), variance, symmetric)
        scatter = axes.T @ steps.covariance @ axes
        blur = (ratio * steps.kernel_variance) * identity(rank)
        covariance = mode.covariance + ratio * scatter + blur
        if ratio * steps.reach < mode.kernel.diagonal().min():  # The kernel hides the shape.
            kernel = mode.kernel + ratio * scatter + blur
            return Mode(frame, covariance, mode.centres, mode.weights, kernel)
        # A sum of r steps has 1 / r of a step's excess kurtosis: the rest is Gaussian.
        shaped = min(ratio, math.sqrt(ratio))
        offsets = steps.offsets @ (math.sqrt(shaped) * axes)
        centres = (mode.centres[:, None] + offsets).reshape(-1, rank)
        weights = (mode.weights[:, None] * steps.weights).ravel()
        kernel = mode.kernel + (ratio - shaped) * scatter + blur
        return Mode(frame, covariance, centres, weights, kernel)

    def _move_points(self, points: Array, dt: float, symmetric: bool) -> Cloud:
        dimension = points.shape[1]
        if self._steps is None:
            nodes, weights = normal_points(dimension - 1, max(_NORMAL_POINTS, dimension))
            offsets = math.sqrt(min(self._variance(dt, dimension, symmetric), 1.0)) * nodes
        else:
            _check_dimension(self._steps.offsets.shape[1] + 1, dimension)
            ratio, weights = dt / self._steps.time_step, self._steps.weights
            offsets = ratio * self._steps.drift + math.sqrt(ratio) * self._steps.offsets
        moved = np.concatenate([embed(frame_at(point), offsets) for point in points])
        return Cloud(moved, np.tile(weights / len(points), len(points)))


_STILL = RandomWalk(0.0)


class Rotation(Motion):
    """The body turns, as a gyro reports it, and a random walk adds the gyro's noise.

    An orientation q becomes q * turn. A fixed direction seen from the body turns the other way.

    Args:
        turn: The rotation over the step, in the body's frame, as a quaternion (x, y, z, w).
        walk: The noise; none if omitted.
    """

    def __init__(self, turn: ArrayLike, walk: RandomWalk | None = None) -> None:
        x, y, z, w = unit("turn", turn, 4)
        # Of the two signs, the one nearer to no turn keeps the state's sign continuous.
        self._turn = (x, y, z, w) if w >= 0.0 else (-x, -y, -z, -w)
        self._walk = _STILL if walk is None else walk
        if not isinstance(self._walk, RandomWalk):
            raise InputError("walk: expected a RandomWalk")

    def _turned(self, rows: Array) -> Array:
        if rows.shape[1] > 4:
            raise InputError(f"a rotation is for dimension 3 or 4, not {rows.shape[1]}")
        turned = np.empty(rows.shape)
        _native.turn_rows(rows, self._turn, turned)
        return turned

    def _move_mode(self, mode: Mode, dt: float, reducer: Reducer) -> Mode:
        return self._walk._move_mode(Mode(self._turned(mode.frame), *mode[1:]), dt, reducer)

    def _move_points(self, points: Array, dt: float, symmetric: bool) -> Cloud:
        return self._walk._move_points(self._turned(points), dt, symmetric)


class _Product(Motion):
    """A motion that is a function of a state and a noise point, and takes no account of time."""

    def __init__(self, noise: Noise | None) -> None:
        concentration = centres = None
        if isinstance(noise, NoiseSet):
            concentration, centres = noise.concentration, noise._centres
            noise = noise.mixture
        if isinstance(noise, VmfMixture):
            points, weights, concentration = noise.means, noise.weights, noise.concentration
        elif isinstance(noise, DiracMixture):
            points, weights = noise.points, noise.weights
        else:
            points = real_array("noise", [0.0] if noise is None else noise)
            if points.ndim not in (1, 2) or points.size == 0 or not np.isfinite(points).all():
                raise InputError("noise: expected a (count, width) array of finite numbers")
            weights = equal_weights(len(points))
        self._noise, self._weights = points, weights
        self._known_weights: dict[int, Array] = {}
        self._centres = points if centres is None else centres
        # The variance of the noise's kernels, as a share of the variance of its points.
        rank = points.size // len(points) - 1
        if concentration is None:
            self._blur = 0.5 * len(points) ** (-2.0 / (max(rank, 2) + 4))
        else:
            scatter = float(weights @ ((points - weights @ points) ** 2).sum(axis=1))
            self._blur = rank / max(concentration * scatter, float(rank))

    @abstractmethod
    def _pairs(self, points: Array, noise: Array) -> Array:
        """The moved pairs, as in `_move_points`."""

    def _pair_weights(self, states: int) -> Array:
        weights = self._known_weights.get(states)
        if weights is None:
            weights = self._known_weights[states] = np.tile(self._weights / states, states)
            weights.flags.writeable = False
        return weights

    def _blank_prior(self, reducer: Reducer) -> Mode:
        weights, dimension = self._pair_weights(reducer.size), reducer.dimension
        return blank_mode(dimension, np.empty((len(weights), dimension - 1)), weights)

    def _move_points(self, points: Array, dt: float, symmetric: bool) -> Cloud:
        return Cloud(self._pairs(points, self._noise), self._pair_weights(len(points)))


class NormalizedSum(_Product):
    """The paper's benchmark: x becomes (x + w) / |x + w| at each step, whatever its duration."""

    def __init__(self, noise: NoiseSet | VmfMixture | DiracMixture) -> None:
        if not isinstance(noise, NoiseSet | VmfMixture | DiracMixture):
            raise InputError("noise: expected a NoiseSet, a VmfMixture or a DiracMixture")
        super().__init__(noise)

    def _move_mode(self, mode: Mode, dt: float, reducer: Reducer) -> Mode:
        _check_dimension(self._centres.shape[1], reducer.dimension)
        mode, prior = reducer.standard(mode), self._blank_prior(reducer)
        _native.spread_sum(self._centres, mode, reducer.symmetric, self._blur, prior)
        return prior

    def _pairs(self, points: Array, noise: Array) -> Array:
        count, dimension = noise.shape
        _check_dimension(dimension, points.shape[1])
        moved = np.empty((len(points) * count, dimension))
        _native.normalized_sum(points, noise, moved)
        return moved


class CustomMotion(_Product):
    """A user's vectorised ``transition(states, noises)``; without noise, ``transition(states)``."""

    def __init__(self, transition: Transition, noise: Noise | None) -> None:
        super().__init__(noise)
        self._transition, self._noisy = transition, noise is not None

    def _move_mode(self, mode: Mode, dt: float, reducer: Reducer) -> Mode:
        mode, prior = reducer.standard(mode), self._blank_prior(reducer)
        moved = self._pairs(reducer.support(mode), self._centres)
        _native.spread(moved, mode, reducer.symmetric, self._blur, prior)
        return prior

    def _pairs(self, points: Array, noise: Array) -> Array:
        states = np.repeat(points, len(noise), axis=0)
        noises = [np.concatenate([noise] * len(points))] if self._noisy else []
        moved = real_array("the transition's result", self._transition(states, *noises))
        if moved.shape != states.shape:
            raise InputError(f"the transition must return shape {states.shape}, not {moved.shape}")
        lengths = np.sqrt(np.einsum("ij,ij->i", moved, moved))
        if not 0.0 < lengths.min() <= lengths.max() < math.inf:
            raise InputError("the transition returned a state that is zero or not finite")
        return moved / lengths[:, None]


def _check_dimension(expected: int, found: int) -> None:
    if expected != found:
        raise InputError(f"the motion is for dimension {expected}, but the state has {found}")
