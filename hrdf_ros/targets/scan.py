"""One scan's detections against the tracks' beliefs: the gate, the evidence and the update."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood, LikelihoodComponent
from hrdf_ros.filtering.state import UpdateOptions
from hrdf_ros.sensors.likelihoods import likelihood_of
from hrdf_ros.sensors.model import MeasurementModel
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import UP, rotate

RADIUS = 2.448  # a normal error's 95% radius, in standard deviations
LABELLED = 1e4  # the odds that a detector's id gives: of being real, and of being that target's
_GATE = 4.5**2  # a squared Mahalanobis distance
# However sharp a track, its gate is wide enough for this many detections by chance. That costs
# little, and lets it follow a sudden turn where the detections are few.
_CHANCE_PAIRS = 0.25
_FEW = 12  # pairs, which Python gates faster than NumPy
_LEAST = 0.2, 0.05  # of the likeliest hypothesis, that a doubtful and a followed track keep

# A detection's index, its probability of being a track's, and its `Scan.ratios`.
Hypothesis = tuple[int, float, float]


def sensings(part: MeasurementModel) -> tuple[UpdateOptions, ...]:
    """How a doubtful and a followed track take a sensor's detections. None is an outlier."""
    plain = part.sensing._replace(learns_outliers=False, reports=False, jump=0.0)
    return tuple(plain._replace(least=least) for least in _LEAST)


class Scan:
    """The detections of one sensor at one time.

    Attributes:
        sights: Theirs.
        labels: The detector's own id of each, or an empty text.
        odds: How many times likelier its score and its label are for a real one than a false one.
    """

    def __init__(
        self,
        sensor: Sensor,
        sensings: Sequence[UpdateOptions],
        observations: Sequence[Observation],
        odds: Sequence[float],
    ) -> None:
        self.observations = observations
        self.labels = ["" if each.id is None else str(each.id) for each in observations]
        self.odds = [
            o * LABELLED if label else o for o, label in zip(odds, self.labels, strict=True)
        ]
        self._sensor, self._sensings, self._sensing = sensor, sensings, sensings[-1]
        self._likelihoods = [likelihood_of(sensor, each, each.value or ()) for each in observations]

    def gated(
        self, beliefs: Sequence[Belief], needs: Sequence[float], noise: float | None, share: float
    ) -> list[list[int]]:
        """For each belief, the detections that are near enough to be worth weighing.

        Args:
            needs: For each, the least of `ratios` that would matter.
            noise: The sensor's, where it has been found.
            share: Of the sphere, over which the detections are spread.
        """
        observations, sensor = self.observations, self._sensor
        if not (observations and beliefs):
            return [[] for _ in beliefs]
        variance = (noise or max(sensor.settings.stddev)) ** 2 + sensor.settings.slow_stddev**2
        stated = [
            sum(r[i] for i, r in enumerate(s.covariance)) for s in observations if s.covariance
        ]
        variance = max(variance, *stated) if stated else variance
        least = 4.0 * share * _CHANCE_PAIRS / len(observations) if len(observations) > 1 else 4.0
        points, is_axis = [belief.point for belief in beliefs], beliefs[0].space.symmetric
        is_flat = any(each.angles and each.angles[1] is None for each in observations)
        limits = []
        for belief, need in zip(beliefs, needs, strict=True):
            estimate, gate = belief.estimate, _GATE
            spread = (estimate.radius / RADIUS) ** 2 + variance
            if estimate.modes == 1 and not is_flat:
                # A normal hump's ratio is 2 / spread at its peak.
                gate = min(gate, 2.0 * math.log(2.0 / (spread * need)))
            # For unit vectors, a squared chord of c is a scalar product of 1 - c / 2.
            limits.append(1.0 - 0.5 * max(gate * spread, least))
        if len(observations) * len(beliefs) <= _FEW and not (is_axis or is_flat or sensor.mirror):
            seen = list(enumerate([each.value or () for each in observations]))
            return [
                [j for j, (a, b, c) in seen if a * x + b * y + c * z >= limit]
                for (x, y, z), limit in zip(points, limits, strict=True)
            ]
        nearness = self._nearness(np.array(points), is_axis, is_flat)
        rows, columns = np.nonzero(nearness >= np.array(limits)[:, None])
        near: list[list[int]] = [[] for _ in beliefs]
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            near[row].append(column)
        return near

    def ratios(self, belief: Belief, detections: Sequence[int]) -> list[float]:
        """Each detection's density under a belief, over that of one from anywhere at all."""
        parts = [self._likelihoods[index] for index in detections]
        if not self._sensor.mirror:
            found = belief.evidences(
                tuple([part.lobes[0] for part in parts]), self._sensing
            ).tolist()
            return [
                math.exp(log - part.log_uniform) for log, part in zip(found, parts, strict=True)
            ]
        lobes = tuple([lobe for part in parts for lobe in part.lobes])
        logs = iter(belief.evidences(lobes, self._sensing).tolist())
        return [
            sum([math.exp(next(logs) - part.log_uniform) for _ in part.lobes]) / len(part.lobes)
            for part in parts
        ]

    def updated(
        self, belief: Belief, hypotheses: Sequence[Hypothesis], is_followed: bool
    ) -> Belief:
        """A belief after its detections. What their probabilities leave of one is that of none.

        A track that is not followed takes only the likeliest, which keeps it to one mode.
        """
        sensing = self._sensings[is_followed]
        probabilities = [probability for _, probability, _ in hypotheses]
        missed = 1.0 - sum(probabilities)
        least = max(missed, *probabilities)
        least *= sensing.least if is_followed else 1.0
        kept = [each for each in hypotheses if each[1] >= least]
        if not kept:
            return belief
        found = sum([probability for _, probability, _ in kept])
        missed = missed / (missed + found) if missed >= least else 0.0
        lobes = []
        for index, probability, ratio in kept:
            part = self._likelihoods[index]
            # Over its own evidence, a lobe adds its probability to the posterior.
            gain = math.log(probability * len(kept) / (found * ratio)) - part.log_uniform
            lobes += [LikelihoodComponent(*lobe[:-1], lobe.log_scale + gain) for lobe in part.lobes]
        return belief.step(None, 0.0, Likelihood(tuple(lobes), 0.0, missed), sensing)

    def begun(self, seed: Belief, detection: int) -> Belief:
        """An unknown state after one detection."""
        part = self._likelihoods[detection]
        return seed.step(None, 0.0, Likelihood(part.lobes, part.log_uniform, 0.0), self._sensing)

    def _nearness(self, points: Array, is_axis: bool, is_flat: bool) -> Array:
        """The cosine from each point to the nearest direction that each detection allows."""
        sensor, rotation = self._sensor, self.observations[0].rotation
        seen = np.array([each.value for each in self.observations])
        images = [points]
        if sensor.mirror:
            given = sensor.settings.mirror_normal
            normal = np.array(rotate(rotation, given) if rotation else sensor.mirror)
            images.append(points - np.outer(points @ normal, 2.0 * normal / (normal @ normal)))
        images += [-image for image in images] * is_axis
        up = np.array(rotate(rotation, UP) if rotation else sensor.to_body(UP))
        cosines = [image @ seen.T for image in images]
        if is_flat:  # An azimuth allows a half circle, from pole to pole.
            heights = [(image @ up)[:, None] for image in images]
            cosines = [np.hypot(c.clip(0.0), h) for c, h in zip(cosines, heights, strict=True)]
        return cosines[0] if len(cosines) == 1 else np.max(cosines, axis=0)
