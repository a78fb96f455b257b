"""A noise set: a few points that stand for the noise of a motion or of a measurement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.arguments import number
from hrdf_ros.filtering.component import chart, embed, fit, frame_at, heaviest_frame
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.checks import non_negative
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array, normalize, row_blocks, to_angles

MEANINGS = ("position", "step")


class Offsets(NamedTuple):
    """A noise set in the chart of `frame_at`: its mean, and its points about that mean."""

    mean: Array
    scatter: Array


@dataclass(frozen=True, eq=False)
class NoiseSet:
    """Reapproximated noise, with what is needed to use it.

    Attributes:
        mixture: The points and their weights.
        concentration: The R&R concentration: the points stand for von Mises-Fisher kernels of
            this width.
        meaning: ``"position"``: plain samples on the sphere. The normalized sum adds them as they
            are, and a random walk takes their scatter about their own mean. ``"step"``: where one
            step takes the x axis, with y pointing east and z north of the current direction; or,
            for quaternions (x, y, z, w), one step's turn in the body frame. A measurement is one
            such step away from the truth.
        time_step: The seconds that one step stands for.
        source_size: How many samples the set was made from, where that is known.
        symmetric: Whether each point also stands for its opposite.
    """

    mixture: DiracMixture
    concentration: float
    meaning: str = "position"
    time_step: float = 1.0
    source_size: int | None = None
    symmetric: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.mixture, DiracMixture):
            raise InputError("mixture: expected a DiracMixture")
        if self.meaning not in MEANINGS:
            raise InputError(f"meaning: {self.meaning!r} is not one of {', '.join(MEANINGS)}")
        non_negative("concentration", self.concentration)
        if not 0.0 < number("time_step", self.time_step) < math.inf:
            raise InputError(f"time_step: {self.time_step} is not a positive number of seconds")

    @cached_property
    def _offsets(self) -> Offsets:
        """The points in the chart about the origin of their meaning."""
        cloud, dimension = Cloud(self.mixture.points, self.mixture.weights), self.mixture.dimension
        symmetric = self.symmetric or (dimension == 4 and self.meaning == "step")
        if self.meaning == "step":
            origin = np.eye(dimension)[3 if dimension == 4 else 0]
        else:
            origin = fit(cloud, heaviest_frame(cloud), symmetric)[0].frame[0]
        offsets = chart(frame_at(origin), cloud.points, symmetric)
        mean = cloud.weights @ offsets
        return Offsets(mean if self.meaning == "step" else np.zeros_like(mean), offsets - mean)

    @cached_property
    def _errors(self) -> Array:
        """The points as unit vectors about the x axis, or as turns about no turn."""
        dimension = self.mixture.dimension
        origin = frame_at(np.eye(dimension)[3 if dimension == 4 else 0])
        mean, scatter = replace(self, meaning="step")._offsets
        # Samples that reach the origin are errors as they stand. Centring them would turn an echo
        # on one side into a bias.
        if mean @ mean > 4.0 * self.mixture.weights @ (scatter * scatter).sum(axis=1):
            mean, scatter = self._offsets
        return embed(origin, mean + scatter)

    @cached_property
    def _reach(self) -> float:
        """The root mean square of the errors in azimuth, with their kernels."""
        squares = self.mixture.weights @ to_angles(self._errors)[0] ** 2
        return math.sqrt(squares + 1.0 / max(self.concentration, 1.0))

    @cached_property
    def _centres(self) -> Array:
        """Where the kernels go, so that they blur the noise's modes no more than they must.

        Each point takes one mean-shift step, which narrows a mode about as much as the kernels
        widen it ("data sharpening").
        """
        points, weights = self.mixture.points, self.mixture.weights
        # Kernels as wide as the sphere have no modes to keep, and a mean that may vanish.
        if self.concentration < 4.0:
            return points
        centres = np.empty_like(points)
        for block in row_blocks(len(points), len(points)):
            cosines = points[block] @ points.T
            signs = np.sign(cosines) if self.symmetric else 1.0
            closeness = np.exp(self.concentration * np.minimum(signs * cosines - 1.0, 0.0))
            centres[block] = (signs * closeness * weights) @ points + 1e-12 * points[block]
        return normalize(centres)


def angle_errors(noise: NoiseSet, errors: Sequence[Array]) -> Array:
    """Return the log density of errors in azimuth, or in azimuth and elevation."""
    centres = np.transpose(to_angles(noise._errors)[: len(errors)])
    return _log_kernel_sum(noise, np.transpose(errors), centres, len(errors))


def direction_errors(noise: NoiseSet, measured: Array, states: Array) -> Array:
    """Return the log density of a measured direction, whose error is in each state's own frame."""
    x, y, z = states.T
    level = np.maximum(np.hypot(x, y), 1e-300)
    ahead, east = (x * measured[0] + y * measured[1]), (x * measured[1] - y * measured[0]) / level
    errors = np.c_[states @ measured, east, level * measured[2] - z * ahead / level]
    return _log_kernel_sum(noise, errors, noise._errors, 2)


def turn_errors(noise: NoiseSet, measured: Array, states: Array) -> Array:
    """Return the log density of a measured quaternion, whose error is a turn of the body."""
    errors = quaternion.multiply(states * [-1.0, -1.0, -1.0, 1.0], measured)
    errors *= np.copysign(1.0, errors[:, 3:])
    # A turn's angle is twice the arc between quaternions.
    return _log_kernel_sum(noise, errors, noise._errors, 3) - 3.0 * math.log(2.0)


def _log_kernel_sum(noise: NoiseSet, points: Array, centres: Array, rank: int) -> Array:
    precision, sums = min(max(noise.concentration, 1.0), 1e12), np.empty(len(points))
    for block in row_blocks(len(points), len(centres)):
        powers = precision * (points[block] @ centres.T - 0.5 * (centres * centres).sum(axis=1))
        top = powers.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(powers - top, -100.0)) @ noise.mixture.weights
        sums[block] = top[:, 0] + np.log(shares)
    sums -= 0.5 * precision * (points * points).sum(axis=1)
    return sums + 0.5 * rank * math.log(precision / math.tau)
