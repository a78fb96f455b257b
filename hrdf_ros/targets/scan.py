"""One scan's detections against the tracks' beliefs: the gate, the evidence and the update."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood, LikelihoodComponent
from hrdf_ros.filtering.state import UpdateOptions
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import UP, Floats, rotate

RADIUS = 2.448  # a normal error's 95% radius, in standard deviations
LABELLED = 1e4  # the odds that a detector's id gives: of being real, and of being that target's
_GATE = 4.5**2  # a squared Mahalanobis distance
_FEW = 60  # pairs, which Python gates faster than NumPy
_LEAST = 0.2, 0.05  # of the likeliest hypothesis, that a doubtful and a followed track keep

# A detection's index, its probability of being a track's, and its `Scan.ratios`.
Hypothesis = tuple[int, float, float]


def update_options(model: MeasurementModel) -> tuple[UpdateOptions, ...]:
    """Return how a doubtful and a followed track take a sensor's detections, with no outliers."""
    plain = model.options._replace(learns_outliers=False, reports=False, jump=0.0)
    return tuple(plain._replace(least=least) for least in _LEAST)


class Scan:
    """The detections of one sensor at one time.

    Args:
        meanings: Each detection's `ScoreModel.meaning`.

    Attributes:
        observations: The detections.
        points: Their directions.
        labels, categories: The detector's own id and class of each, or empty texts.
        odds: How many times likelier its score and its label are for a real one than a false one.
        real: The probability that it is real if it lasts; None if it has no score and no label.
    """

    def __init__(
        self,
        model: MeasurementModel,
        options: Sequence[UpdateOptions],
        observations: Sequence[Observation],
        meanings: Sequence[Sequence[float] | None],
    ) -> None:
        self.observations, self.points = observations, [each.value or () for each in observations]
        self.labels = ["" if each.id is None else str(each.id) for each in observations]
        self.categories = ["" if s.category is None else str(s.category) for s in observations]
        self.odds = [each[0] if each else 1.0 for each in meanings]
        self.real = [each[1] if each else None for each in meanings]
        for index, label in enumerate(self.labels):
            if label:
                self.odds[index], self.real[index] = self.odds[index] * LABELLED, 1.0
        self._model, self._sensor, self._options = model, model.sensor, options
        self._likelihoods: dict[int, Likelihood] = {}
        self._is_flat = any(each.angles and each.angles[1] is None for each in observations)

    def gated(
        self,
        beliefs: Sequence[Belief],
        needs: Sequence[float],
        areas: Sequence[float],
        noise: float | None,
    ) -> list[list[int]]:
        """Return for each belief the detections that are near enough to be worth weighing.

        Args:
            needs: For each, the least of `ratios` that would matter.
            areas: For each, the least share of the sphere that its gate covers.
            noise: The sensor's, where it has been found.
        """
        observations, settings = self.observations, self._sensor.settings
        if not (observations and beliefs):
            return [[] for _ in beliefs]
        variance = (noise or max(settings.stddev)) ** 2 + settings.slow_stddev**2
        for each in observations:
            if each.covariance:
                variance = max(variance, sum(row[i] for i, row in enumerate(each.covariance)))
        squares = []
        for belief, need, area in zip(beliefs, needs, areas, strict=True):
            estimate, gate = belief.estimate, _GATE
            spread = (estimate.radius / RADIUS) ** 2 + variance
            if estimate.modes == 1 and not self._is_flat:
                # A normal density's ratio is 2 / spread at its peak.
                gate = min(gate, 2.0 * math.log(2.0 / (spread * need)))
            squares.append(max(gate * spread, 4.0 * area))
        return self.near([each.point for each in beliefs], squares, beliefs[0].space.symmetric)

    def near(
        self, points: Sequence[Floats], squares: Sequence[float], is_axis: bool
    ) -> list[list[int]]:
        """Return for each point the detections within a squared chord of it."""
        # For unit vectors, a squared chord of c is a scalar product of 1 - c / 2.
        limits = [1.0 - 0.5 * square for square in squares]
        is_plain = not (is_axis or self._is_flat or self._sensor.mirror)
        if len(points) * len(self.points) <= _FEW * is_plain:
            seen = list(enumerate(self.points))
            return [
                [j for j, (a, b, c) in seen if a * x + b * y + c * z >= limit]
                for (x, y, z), limit in zip(points, limits, strict=True)
            ]
        rows, columns = np.nonzero(self._cosines(points, is_axis) >= np.array(limits)[:, None])
        near: list[list[int]] = [[] for _ in points]
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            near[row].append(column)
        return near

    def ratios(self, belief: Belief, detections: Sequence[int]) -> list[float]:
        """Return each detection's density under a belief, over that of one from anywhere."""
        found = []
        for index in detections:
            likelihood = self._likelihood(index)
            logs = belief.evidences(likelihood.components, self._options[-1]).tolist()
            found.append(sum([math.exp(log - likelihood.log_uniform) for log in logs]) / len(logs))
        return found

    def updated(
        self, belief: Belief, hypotheses: Sequence[Hypothesis], is_followed: bool
    ) -> Belief:
        """Return a belief after its detections. Their probabilities leave that of a miss.

        A track that is not followed takes only the likeliest, which keeps it to one component.
        """
        options = self._options[is_followed]
        if len(hypotheses) == 1 and hypotheses[0][1] > 1.0 - _LEAST[1]:  # the usual case
            return belief.step(None, 0.0, self._likelihood(hypotheses[0][0]), options)
        probabilities = [probability for _, probability, _ in hypotheses]
        missed = 1.0 - sum(probabilities)
        least = max(missed, *probabilities)
        least *= options.least if is_followed else 1.0
        kept = [each for each in hypotheses if each[1] >= least]
        if not kept:
            return belief
        found = sum([probability for _, probability, _ in kept])
        missed = missed / (missed + found) if missed >= least else 0.0
        components = []
        for index, probability, ratio in kept:
            likelihood = self._likelihood(index)
            # Over its own evidence, a component adds its probability to the posterior.
            gain = math.log(probability * len(kept) / (found * ratio)) - likelihood.log_uniform
            components += [
                LikelihoodComponent(*component[:-1], component.log_scale + gain)
                for component in likelihood.components
            ]
        return belief.step(None, 0.0, Likelihood(tuple(components), 0.0, missed), options)

    def begun(self, unknown: Belief, detection: int) -> Belief:
        """Return an unknown state after one detection."""
        return unknown.step(None, 0.0, self._likelihood(detection), self._options[-1])

    def _likelihood(self, detection: int) -> Likelihood:
        """Most false detections are near no track, and never need theirs."""
        if (found := self._likelihoods.get(detection)) is None:
            found = self._model.likelihood(self.observations[detection])
            if found.outlier_probability:  # The clutter model takes the place of that.
                found = Likelihood(found.components, found.log_uniform, 0.0)
            self._likelihoods[detection] = found
        return found

    def _cosines(self, directions: Sequence[Floats], is_axis: bool) -> Array:
        """Return the cosine from each point to the nearest direction that each detection allows."""
        sensor, rotation = self._sensor, self.observations[0].rotation
        points, seen = np.array(directions), np.array(self.points)
        images = [points]
        if sensor.mirror:
            given = sensor.settings.mirror_normal
            normal = np.array(rotate(rotation, given) if rotation else sensor.mirror)
            images.append(points - np.outer(points @ normal, 2.0 * normal / (normal @ normal)))
        images += [-image for image in images] * is_axis
        up = np.array(rotate(rotation, UP) if rotation else sensor.to_body(UP))
        cosines = [image @ seen.T for image in images]
        if self._is_flat:  # An azimuth allows a half circle, from pole to pole.
            heights = [(image @ up)[:, None] for image in images]
            cosines = [np.hypot(c.clip(0.0), h) for c, h in zip(cosines, heights, strict=True)]
        return cosines[0] if len(cosines) == 1 else np.max(cosines, axis=0)
