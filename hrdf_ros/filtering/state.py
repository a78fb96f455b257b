"""What a filter's beliefs share, and what a step is asked to do, as the compiled step reads it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import rules
from hrdf_ros.filtering.imm import Imm, ImmModel
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import ZERO, Floats

# The chance, at each measurement, that the target has jumped to anywhere. It takes a handful of
# measurements that agree with each other to outweigh the track, so scattered outliers do not.
JUMP = 1e-9
_UNKNOWN_RATE = 2.0  # rad/s per axis


class BiasState(NamedTuple):
    """A 3-vector that is estimated beside the state, and starts at zero: an error or a bias.

    Attributes:
        name: Tells it from the others, when the model changes.
        stddev: Per axis, at the start.
        fading: The share of it that fades in a second.
        wander: The variance that it gains in a second, per axis.
    """

    name: str
    stddev: float
    fading: float = 0.0
    wander: float = 0.0

    @classmethod
    def lasting(cls, name: str, stddev: float, time: float) -> BiasState:
        """Make a Gauss-Markov error of steady size, whose correlation falls to 1/e in `time`."""
        return cls(name, stddev, 1.0 / time, 2.0 * stddev**2 / time)


class LinearModel(NamedTuple):
    """The Rao-Blackwellised linear state: all that a belief holds beside the position.

    Attributes:
        imm: The motion models, which bring the rate and the acceleration that they need.
        biases: Further vectors.
        learned: For each sensor, whether its noise is learned. May be empty if none is, and the
            IMM's levels do not depend on them.
    """

    imm: Imm = Imm()
    biases: tuple[BiasState, ...] = ()
    learned: tuple[bool, ...] = ()


class Coupling(NamedTuple):
    """A bias state's part in a turn or in a sensor's error: the vector `matrix (bias - origin)`."""

    bias: int
    matrix: Floats = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
    origin: Floats = ZERO


class Transition(NamedTuple):
    """A prediction. Its parts apply in this order: rates, turn, drive, noise set, walk, biases.

    Attributes:
        walk: The variance that a random walk adds in a second, per axis of rotation.
        variance: More of the same, whatever the step's duration.
        rates: Whether the IMM's models move.
        turn: The body's turn, as a quaternion with w >= 0.
        drive: A further small turn about the body's axes, as a rotation vector.
        points: A noise set, `packed`: the steps of a walk, or else the w of a normalized sum.
        steps: For a walk's, what `Steps` in predict.h reads.
        blur: For a sum's, the variance of its kernels as a share of that of its points.
        pairs: The noise set for Algorithm 1: from points and a duration to every moved pair.
    """

    walk: float = 0.0
    variance: float = 0.0
    rates: bool = False
    turn: Floats | None = None
    drive: Coupling | None = None
    points: bytes | None = None
    steps: bytes | None = None
    blur: float = 0.0
    pairs: Callable[[Array, float], Cloud] | None = None

    def backwards(self) -> Transition | None:
        """Reverse it in time, less any turn. A normalized sum gives None."""
        if self.points is None:
            return self
        if self.steps is None:
            return None
        steps, points = np.frombuffer(self.steps).copy(), np.frombuffer(self.points).copy()
        rank = math.isqrt(len(steps) - 3)
        steps[3 : 3 + rank] *= -1.0
        points[: len(points) // (rank + 1) * rank] *= -1.0
        return self._replace(points=points.tobytes(), steps=steps.tobytes())


class UpdateOptions(NamedTuple):
    """How a sensor's measurements are taken.

    Attributes:
        channel: Its place in `LinearModel.learned`.
        learns_noise: Whether the likelihood's noise is only where the search starts.
        learns_outliers: The same for its outlier share.
        reports: Whether `Belief.innovation` is wanted.
        jump: The chance that the target has jumped, if there are outliers.
        errors: What is added to the unit vector that it sees, in the body's frame; or for a
            quaternion, the turn about the body's axes by which it is off.
        least: Components lighter than this share of the leader are dropped. In clutter, each false
            detection would otherwise leave one.
    """

    channel: int = 0
    learns_noise: bool = False
    learns_outliers: bool = False
    reports: bool = False
    jump: float = JUMP
    errors: tuple[Coupling, ...] = ()
    least: float = 0.0


class StateLayout(NamedTuple):
    """Where the point, the rate and the biases lie in a belief's arrays.

    Attributes:
        size: The HDMR points that a noise set moves; at least d, to carry a covariance.
        posterior_size: The points that were asked for.
        lanes: The models as an IMM holds them, with copies to fill the last four.
    """

    numbers: bytes
    table: bytes
    drifts: bytes
    start: bytes
    nodes: bytes
    lattice: bytes
    dimension: int
    size: int
    posterior_size: int
    symmetric: bool
    model: LinearModel
    lanes: tuple[ImmModel, ...]


def packed(points: Array, weights: Array) -> bytes:
    """Pack points and their weights as the compiled step reads them."""
    return points.tobytes() + weights.tobytes()


@lru_cache(maxsize=64)
def make_space(
    dimension: int, posterior_size: int, symmetric: bool, model: LinearModel
) -> StateLayout:
    """Return the layout that beliefs of this kind share."""
    rank, size, imm = dimension - 1, max(posterior_size, dimension), model.imm
    models = () if model == LinearModel() else imm.models
    if models and dimension > 4:
        raise InputError(f"a rate is for dimension 3 or 4, not {dimension}")
    copies = 4 // len(models) if 0 < len(models) < 4 else 1
    whole = copies * sum(each.prior for each in models)
    lanes = tuple(m._replace(prior=m.prior / whole) for m in models for _ in range(copies))
    table = np.array(lanes, dtype=float).reshape(-1, 4, len(ImmModel._fields)).transpose(0, 2, 1)
    numbers: list[float] = [rank, size, symmetric, imm.orders + len(model.biases), imm.orders]
    numbers += [len(models), len(model.learned), imm.forgetting, imm.restlessness, _UNKNOWN_RATE]
    return StateLayout(
        np.array(numbers, dtype=float).tobytes(),
        table.tobytes(),
        np.array([(bias.fading, bias.wander) for bias in model.biases], dtype=float).tobytes(),
        packed(*rules.normal_points(rank, size)),
        packed(*rules.quadrature_rule(rank)),
        packed(*rules.covering(dimension)),
        dimension,
        size,
        posterior_size,
        symmetric,
        model,
        lanes,
    )


def with_first_rate(space: StateLayout, rate: float) -> StateLayout:
    """Return a layout in which an unknown state moves at no more than about this rate."""
    last = np.float64(min(rate, _UNKNOWN_RATE)).tobytes()
    return space._replace(numbers=space.numbers[: -len(last)] + last)
