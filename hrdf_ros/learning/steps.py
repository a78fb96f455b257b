"""The increments of a trajectory, as the motion models mean them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.learning.autocorrelation import Autocorrelation, autocorrelation
from hrdf_ros.learning.statistics import Trajectory
from hrdf_ros.monitoring.streams import one_way
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, dot, exp_map, local_frame, log_map

Indices = NDArray[np.intp]

_X = np.array([1.0, 0.0, 0.0])
# An increment counts if its duration is within this factor of the time step.
_TOLERANCE = 2.5
_LONGEST_STEP = 1e18  # ns: past any recording, and within an int64
_BATCHES = 10
# Student's t with nine degrees of freedom passes this about once in a thousand.
_SIGNIFICANT = 4.8
_FADINGS = 8.0  # A recording shows a rate's fading if it is so many times as long.
_SHORT_MEMORY = 2.5  # steps


@dataclass(frozen=True)
class Increments:
    """A random walk's increments over one time step, in the order of time.

    Attributes:
        offsets: In radians: east and north, or a turn about the body's x, y and z. Their mean is
            given to them with alternating signs, since the next target may go the other way.
        has_drift: Whether that mean stands out from chance.
        time_step: In seconds.
        independent: How many of them do not overlap in time.
        gaps: How many were left out, as the time after their start has no point.
        correlation: Their autocorrelation.
        change: The mean square, per axis, of the difference between one and the next.
    """

    offsets: Array
    has_drift: bool
    time_step: float
    independent: int
    gaps: int
    correlation: Autocorrelation
    change: float

    @property
    def stddev(self) -> float:
        """That of the Gaussian random walk with the same variance, in rad/sqrt(s) per axis."""
        return math.sqrt(float(np.mean(self.offsets**2)) / self.time_step)

    @property
    def rate(self) -> tuple[float, float]:
        """The `rate_stddev` and `rate_time` whose steps have the same size and the same change.

        With x = dt / time, a step's variance is q time^3 (x - 1 + e^-x), and its covariance with
        the next is q time^3 (1 - e^-x)^2 / 2.
        """
        xs = np.geomspace(1e-4, 3.0, 200)
        sizes = xs + np.expm1(-xs)
        changes = 2.0 * sizes - np.expm1(-xs) ** 2
        ratio = self.change / float(np.mean(self.offsets**2))
        x, factor = (float(np.interp(ratio, changes / sizes, y)) for y in (xs, xs**3 / changes))
        is_seen = x * self.independent > _FADINGS
        return math.sqrt(self.change * factor / self.time_step**3), is_seen * self.time_step / x

    @property
    def is_walk(self) -> bool:
        """Whether no step tells anything of those to come."""
        return not (
            self.has_drift or self.correlation.correlated or self.correlation.length > _SHORT_MEMORY
        )


def pairs(trajectory: Trajectory, time_step: float) -> tuple[Indices, Indices, int]:
    """Return each point with the one nearest to a time step later, and how many fell in a gap.

    Where the stamps go back, as in a recording that loops, no pair reaches across.
    """
    stamps, step = trajectory.stamps, round(min(max(time_step * 1e9, 1.0), _LONGEST_STEP))
    edges = [0, *(np.flatnonzero(np.diff(stamps) < 0) + 1), len(stamps)]
    ends = np.arange(len(stamps))
    for first, last in pairwise(edges):
        run = stamps[first:last] - stamps[first]
        after = np.minimum(np.searchsorted(run, run + step), len(run) - 1)
        before = np.maximum(after - 1, 0)
        is_nearer = (run[before] - run) * (run[after] - run).astype(float) > float(step) ** 2
        ends[first:last] = first + np.where(is_nearer, before, after)
    ratios = (stamps[ends] - stamps) / step
    starts = np.flatnonzero((ratios * _TOLERANCE >= 1.0) & (ratios <= _TOLERANCE))
    return starts, ends[starts], int((ratios > _TOLERANCE).sum())


def offsets_between(first: Array, second: Array, symmetric: bool) -> Array:
    """Return the moves from one set of points to another, in the axes of `Increments.offsets`."""
    if first.shape[1] == 4:
        return quaternion.to_rotation_vector(
            quaternion.multiply(quaternion.conjugate(first), second)
        )
    if symmetric:
        second = second * np.copysign(1.0, dot(first, second))
    return np.einsum("nij,nj->ni", local_frame(first)[:, 1:], log_map(first, second))


def moved(points: Array, offsets: Array) -> Array:
    """Return the inverse of `offsets_between`."""
    if points.shape[-1] == 4:
        return quaternion.multiply(points, quaternion.from_rotation_vector(offsets))
    return exp_map(points, np.einsum("...i,...ij->...j", offsets, local_frame(points)[..., 1:, :]))


def walk_steps(trajectory: Trajectory, time_step: float, symmetric: bool) -> Increments:
    """Return the increments, each scaled to the time step. There must be some."""
    starts, ends, gaps = pairs(trajectory, time_step)
    points = one_way(trajectory.points) if symmetric else trajectory.points
    offsets = offsets_between(points[starts], points[ends], symmetric)
    ratios = (trajectory.stamps[ends] - trajectory.stamps[starts])[:, None] / (time_step * 1e9)
    is_axis = symmetric and points.shape[1] == 3
    mean = offsets.sum(axis=0) / ratios.sum()
    # The mean grows with the time, and the scatter with its root.
    scatter = (offsets - ratios * mean) / np.sqrt(ratios)
    chain = chained(starts, ends)
    moves = scatter[chain]
    if points.shape[1] == 3:  # East and north spin about near a pole, so compare in space.
        moves = np.einsum("ni,nij->nj", moves, local_frame(points[starts[chain]])[:, 1:])
    changes = np.diff(moves, axis=0)[starts[chain][1:] == ends[chain][:-1]]
    change = float((changes**2).sum()) / max(len(changes), 1) / offsets.shape[1]
    has_drift = bool(_stands_out(scatter + mean).any())
    signs = (-1.0) ** np.arange(len(scatter))
    scatter += signs[:, None] * mean
    if is_axis:  # The other end of an axis moves east alike, but south for north.
        scatter[:, 1] *= (-1.0) ** (np.arange(len(scatter)) // 2)
    return Increments(
        scatter, has_drift, time_step, len(chain), gaps, autocorrelation(moves), change
    )


def sum_noise(trajectory: Trajectory, time_step: float) -> tuple[Array, int]:
    """Return the w with x' = (x + w) / |x + w| of each step, and how many steps fell in a gap."""
    starts, ends, gaps = pairs(trajectory, time_step)
    before, after = trajectory.points[starts], trajectory.points[ends]
    # x' halves the angle between x and w, so w is x reflected in it.
    return 2.0 * dot(before, after) * after - before, gaps


def step_points(offsets: Array) -> Array:
    """Return offsets as the points of a noise set of steps."""
    if offsets.shape[1] == 3:
        return quaternion.from_rotation_vector(offsets)
    return exp_map(_X, np.column_stack([np.zeros(len(offsets)), offsets]))


def step_offsets(points: Array) -> Array:
    """Return the inverse of `step_points`."""
    if points.shape[1] == 4:
        return quaternion.to_rotation_vector(points)
    return log_map(_X, points)[:, 1:]


def chained(starts: Indices, ends: Indices) -> list[int]:
    """Return the pairs that follow each other without overlap."""
    following, chain, place = np.searchsorted(starts, ends).tolist(), [], 0
    while place < len(starts):
        chain.append(place)
        place = following[place]
    return chain


def _stands_out(offsets: Array) -> NDArray[np.bool_]:
    """Tell for each axis whether all parts of the recording agree on a mean other than zero."""
    if len(offsets) < _BATCHES:
        return np.zeros(offsets.shape[1], bool)
    means = np.array([batch.mean(axis=0) for batch in np.array_split(offsets, _BATCHES)])
    errors = means.std(axis=0, ddof=1) / math.sqrt(_BATCHES)
    return np.abs(means.mean(axis=0)) > _SIGNIFICANT * errors
