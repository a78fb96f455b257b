"""The motion models: how the state moves between measurements."""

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
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.component import scattered
from hrdf_ros.filtering.imm import constant_rate
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.filtering.points import Points
from hrdf_ros.filtering.rules import equal_weights
from hrdf_ros.filtering.state import LinearModel, Transition, packed
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.checks import real_array
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.vmf import VmfMixture

TransitionFunction = Callable[..., ArrayLike]
Noise = NoiseSet | VmfMixture | DiracMixture | ArrayLike


class Motion:
    """A built-in motion model.

    Attributes:
        _transition: What the compiled step does for it.
        _dimensions: The lengths of the states that it suits; empty for any.
    """

    _transition: Transition
    _dimensions: tuple[int, ...] = ()

    def _begin(self, belief: Belief, dt: float) -> tuple[Belief, Transition | None]:
        """Do all that can fail. The move that is left goes with the next update, in one call."""
        if self._dimensions and belief.space.dimension not in self._dimensions and belief.started:
            raise InputError(
                f"the motion is for dimension {' or '.join(map(str, self._dimensions))}, "
                f"but the state has {belief.space.dimension}"
            )
        return belief, self._transition


class _Steps(NamedTuple):
    """A noise set in the chart of `frame_at`: its mean step and the scatter about that."""

    drift: Array
    offsets: Array
    weights: Array
    covariance: Array
    kernel_variance: float
    reach: float
    time_step: float

    def pairs(self, points: Array, dt: float) -> Cloud:
        ratio = dt / self.time_step
        return scattered(points, ratio * self.drift + math.sqrt(ratio) * self.offsets, self.weights)


def _steps(noise: NoiseSet) -> _Steps:
    (drift, offsets), weights = noise._offsets, noise.mixture.weights
    return _Steps(
        drift=drift,
        offsets=offsets,
        weights=weights,
        covariance=(offsets.T * weights) @ offsets,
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
        if noise is None:
            self._transition = Transition(magnitude("stddev", stddev) ** 2)
            return
        steps = _steps(noise)
        numbers = [steps.time_step, steps.kernel_variance, steps.reach, *steps.drift]
        self._dimensions = (noise.mixture.dimension,)
        self._transition = Transition(
            points=packed(steps.offsets, steps.weights),
            steps=packed(np.array(numbers), steps.covariance),
            pairs=steps.pairs,
        )


class ConstantRate(Motion):
    """The state turns at an angular velocity, which the filter estimates beside it.

    Args:
        stddev: How fast the angular velocity wanders, in rad/s/sqrt(s) about each axis.
        time: The seconds in which it fades to 1/e. None: it does not fade.
    """

    _transition = Transition(rates=True)

    def __init__(self, stddev: float, time: float | None = None) -> None:
        levels = magnitude("stddev", stddev), 0.0 if time is None else magnitude("time", time)
        self._models = [LinearModel(constant_rate(*levels, dimension)) for dimension in (3, 4)]

    def _begin(self, belief: Belief, dt: float) -> tuple[Belief, None]:
        return belief.under(self._models[belief.space.dimension > 3]).step(
            self._transition, dt
        ), None


class Rotation(Motion):
    """The body turns, as a gyro reports it, and a random walk adds the gyro's noise.

    An orientation q becomes q * turn. A fixed direction seen from the body turns the other way.

    Args:
        turn: The rotation over the step, in the body's frame, as a quaternion (x, y, z, w).
        walk: The noise; none if omitted.
    """

    def __init__(self, turn: ArrayLike, walk: RandomWalk | None = None) -> None:
        x, y, z, w = unit("turn", turn, 4)
        walk = RandomWalk(0.0) if walk is None else walk
        if not isinstance(walk, RandomWalk):
            raise InputError("walk: expected a RandomWalk")
        self._dimensions = tuple(d for d in walk._dimensions if d <= 4) or (3, 4)
        # Of the two signs, the one nearer to no turn keeps the state's sign continuous.
        self._transition = walk._transition._replace(
            turn=(x, y, z, w) if w >= 0.0 else (-x, -y, -z, -w)
        )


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
        """Every pair of a point and a noise point, moved: pair (i, k) is row i n_w + k."""

    def _cloud(self, points: Array, dt: float = 0.0) -> Cloud:
        weights = np.tile(self._weights / len(points), len(points))
        return Cloud(self._pairs(points, self._noise), weights)


class NormalizedSum(_Product):
    """The paper's benchmark: x becomes (x + w) / |x + w| at each step, whatever its duration."""

    def __init__(self, noise: NoiseSet | VmfMixture | DiracMixture) -> None:
        if not isinstance(noise, NoiseSet | VmfMixture | DiracMixture):
            raise InputError("noise: expected a NoiseSet, a VmfMixture or a DiracMixture")
        super().__init__(noise)
        self._dimensions = (self._centres.shape[1],)
        points = packed(self._centres, self._weights)
        self._transition = Transition(points=points, blur=self._blur, pairs=self._cloud)

    def _pairs(self, points: Array, noise: Array) -> Array:
        count, dimension = noise.shape
        moved = np.empty((len(points) * count, dimension))
        _native.normalized_sum(points, noise, moved)
        return moved


class CustomMotion(_Product):
    """A user's vectorised ``transition(states, noises)``; without noise, ``transition(states)``."""

    def __init__(self, transition: TransitionFunction, noise: Noise | None) -> None:
        super().__init__(noise)
        self._function, self._noisy = transition, noise is not None

    def _begin(self, belief: Belief, dt: float) -> tuple[Belief, None]:
        if not belief.started:
            return belief, None
        if isinstance(belief, Points):
            return belief.moved(self._cloud), None
        space, (belief, points) = belief.space, belief.compact()
        pairs = self._pairs(points.reshape(-1, space.dimension), self._centres)
        data = _native.spread(space, belief.data, pairs, self._weights, self._blur)
        return Belief(space, data), None

    def _pairs(self, points: Array, noise: Array) -> Array:
        states = np.repeat(points, len(noise), axis=0)
        noises = [np.concatenate([noise] * len(points))] if self._noisy else []
        moved = real_array("the transition's result", self._function(states, *noises))
        if moved.shape != states.shape:
            raise InputError(f"the transition must return shape {states.shape}, not {moved.shape}")
        lengths = np.sqrt(np.einsum("ij,ij->i", moved, moved))
        if not 0.0 < lengths.min() <= lengths.max() < math.inf:
            raise InputError("the transition returned a state that is zero or not finite")
        return moved / lengths[:, None]
