"""What the filter knows, as an immutable value: one kind for each update."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.mode import Reducer, expand, fit, heaviest_frame, pool, sketch
from hrdf_ros.filtering.modes import Weighted, split, tidy
from hrdf_ros.filtering.motion import Motion
from hrdf_ros.filtering.rules import equal_weights, even_rule
from hrdf_ros.filtering.search import LogLikelihood, evaluate, normalized, search
from hrdf_ros.filtering.update import update_modes
from hrdf_ros.sphere._native import solve
from hrdf_ros.sphere.cells import Cloud, first_target
from hrdf_ros.sphere.distance import paper_length
from hrdf_ros.sphere.geometry import Array

# The chance, at each measurement, that the target has jumped to anywhere. It takes a handful of
# measurements that agree with each other to outweigh the track, so stray outliers do not.
_JUMP = 1e-9
# Another mode must be this much heavier to take the lead, so that a tie does not flicker.
_LEAD = 1.1
_SHOWN = 0.01
_CLOUD_SIZE = 1000


@dataclass(slots=True)  # Not frozen, which would make it several times slower to build.
class Smooth:
    """The adaptive filter's belief: modes, the leader first, and the share that is uniform."""

    modes: list[Weighted]
    lost: float = 0.0

    def predict(self, reducer: Reducer, motion: Motion, dt: float) -> Smooth:
        moved = []
        for weight, mode in self.compact(reducer):
            moved.append((weight, motion._move_mode(mode, dt, reducer)))
        return Smooth(moved, self.lost)

    def update(self, reducer: Reducer, likelihood: LogLikelihood) -> tuple[Smooth, float]:
        if isinstance(likelihood, Likelihood):
            lost = max(self.lost, _JUMP) if likelihood.outlier_probability else self.lost
            modes, lost, log_evidence = update_modes(reducer, self.modes, lost, likelihood)
        else:
            (modes, log_evidence), lost = search(reducer, self.modes, likelihood), 0.0
        return Smooth(self._ordered(reducer, modes), lost if lost > _JUMP else 0.0), log_evidence

    def compact(self, reducer: Reducer) -> list[Weighted]:
        """The modes, with HDMR applied to those that a noise set has multiplied."""
        for _, mode in self.modes:
            if len(mode.weights) > reducer.size:
                break
        else:
            return self.modes
        modes: list[Weighted] = []
        for weight, mode in self.modes:
            if len(mode.weights) <= reducer.size:
                modes.append((weight, mode))
            else:
                modes += split(reducer, weight, sketch(mode), mode.frame)
        return self._ordered(reducer, modes)

    def _ordered(self, reducer: Reducer, modes: list[Weighted]) -> list[Weighted]:
        """Tidy the successors of these modes, and put first the one to report."""
        if len(modes) == 1 and not reducer.symmetric:
            return modes
        last = self.modes[0][1].frame[0] if self.modes else modes[0][1].frame[0]
        if len(modes) > 1:
            modes = tidy(reducer, modes)
            heaviest = max([weight for weight, _ in modes])
            nearness = {
                index: float(mode.frame[0] @ last)
                for index, (weight, mode) in enumerate(modes)
                if weight * _LEAD >= heaviest
            }
            lead = max(
                nearness, key=lambda i: abs(nearness[i]) if reducer.symmetric else nearness[i]
            )
            modes.insert(0, modes.pop(lead))
        weight, leader = modes[0]
        if reducer.symmetric and leader.frame[0] @ last < 0.0:
            modes[0] = (weight, leader._replace(frame=-leader.frame))
        return modes

    def summary(self, reducer: Reducer) -> list[Weighted]:
        return self.modes

    def samples(self, reducer: Reducer, size: int) -> Cloud:
        """``size`` points, shared among the modes that matter; each of those gets at least one."""
        modes = self.compact(reducer)
        shown = [modes[0], *[found for found in modes[1:] if found[0] >= _SHOWN]][:size]
        counts = [1] * len(shown)
        for _ in range(size - len(shown)):
            counts[max(range(len(shown)), key=lambda i: shown[i][0] / counts[i])] += 1
        clouds = []
        for count, (_, mode) in zip(counts, shown, strict=True):
            if count == reducer.size:
                points = reducer.support(mode)
            elif count == 1:
                points = mode.frame[:1]
            else:
                points = _reduced(sketch(mode), count, reducer.symmetric)
            clouds.append(Cloud(points, equal_weights(count)))
        return pool(clouds, [weight for weight, _ in shown])

    def cloud(self, reducer: Reducer) -> Cloud:
        modes = self.compact(reducer)
        modes = [modes[0], *[found for found in modes[1:] if found[0] >= 1e-4]]
        rank = reducer.dimension - 1
        clouds = [expand(m, even_rule(rank, _CLOUD_SIZE // len(m.weights))) for _, m in modes]
        return pool(clouds, [weight for weight, _ in modes])


class Points(NamedTuple):
    """The belief of the paper's Algorithm 1: points, and nothing between them.

    Attributes:
        source: The weighted points that `reduced` stands for.
        reduced: Their reapproximation, once there has been an update.
        size: How many points that has.
        near: A frame near the estimate, which keeps its sign continuous.
    """

    source: Cloud
    reduced: Array | None
    size: int
    near: Array

    def predict(self, reducer: Reducer, motion: Motion, dt: float) -> Points:
        moved = motion._move_points(self.samples(reducer, self.size).points, dt, reducer.symmetric)
        return Points(moved, None, self.size, self.summary(reducer)[0][1].frame)

    def update(self, reducer: Reducer, likelihood: LogLikelihood) -> tuple[Points, float]:
        points, weights = self.source if self.reduced is None else self.samples(reducer, self.size)
        values = np.log(np.maximum(weights, 1e-300)) + evaluate(likelihood, points)
        weights, log_evidence = normalized(values)
        source = Cloud(points, weights)
        reduced = _reduced(source, self.size, reducer.symmetric)
        return Points(source, reduced, self.size, self.near), log_evidence

    def summary(self, reducer: Reducer) -> list[Weighted]:
        cloud = self.source if self.reduced is None else self.samples(reducer, self.size)
        mode = fit(cloud, heaviest_frame(cloud), reducer.symmetric)[0]
        if reducer.symmetric and mode.frame[0] @ self.near[0] < 0.0:
            mode = mode._replace(frame=-mode.frame)
        return [(1.0, mode)]

    def samples(self, reducer: Reducer, size: int) -> Cloud:
        points = self.reduced
        if points is None:
            points = _reduced(self.source, size, reducer.symmetric)
        return Cloud(points, equal_weights(size))

    def cloud(self, reducer: Reducer) -> Cloud:
        return self.source


def _reduced(cloud: Cloud, size: int, symmetric: bool) -> Array:
    """``size`` equally weighted points for a cloud, by HDMR without the checks and the report."""
    mode, _ = fit(cloud, heaviest_frame(cloud), symmetric)
    points, weights = cloud
    if symmetric:
        points = points * np.copysign(1.0, points @ mode.frame[0])[:, None]
    target = first_target(Cloud(points, weights), size)
    # At the paper's own length a narrow cloud would look like a single point.
    width = math.sqrt(mode.covariance.trace())
    length = min(paper_length(points.shape[1], size), max(4.0 * width, 1e-7))
    solve(points, weights, target, length, symmetric, 30, 1e-4, None, False, 0.0)
    return target
