"""Stone Soup's multi-target trackers, on the sphere.

A target is a point in space with a constant velocity, and a detection is its unit vector. That is
linear, and has no seam and no pole. Detections far from a track are kept from Stone Soup's
hypothesisers, which changes no result and makes the runs affordable.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeDeleter, UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    OrnsteinUhlenbeck,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from hrdf_ros.sphere.geometry import Array, normalize

# A time in seconds, and (count, 3) directions.
Scans = Iterable[tuple[float, Array]]
# For each scan: by id, a track's direction and whether it had a detection.
Tracks = Iterator[dict[Hashable, tuple[Array, bool]]]

_GATE = 3.8  # standard deviations: 99.76% in three dimensions
_START = datetime(2000, 1, 1)


class _Near:
    """Makes a hypothesiser skip the detections that cannot be within its gate."""

    predictor: Any
    updater: Any

    def hypothesise(self, track: Any, detections: Any, timestamp: datetime, **options: Any) -> Any:
        state = self.predictor.predict(track, timestamp=timestamp)
        centre = np.asarray(state.state_vector)[::2, 0].tolist()
        variance = np.linalg.eigvalsh(state.covar[::2, ::2])[-1]
        reach = _GATE * math.sqrt(variance + self.updater.measurement_model.noise_covar[0, 0])
        near = {each for each in detections if math.dist(each.metadata["at"], centre) <= reach}
        return super().hypothesise(track, near, timestamp, **options)  # type: ignore[misc]


class _NearDistance(_Near, DistanceHypothesiser):
    pass


class _NearPda(_Near, PDAHypothesiser):
    pass


@dataclass(frozen=True)
class Peer:
    """The model, and the rules for a track's life.

    Attributes:
        stddev, rate_stddev, speed: The noise, the wander of the rate, and a new target's rate.
        detection_probability, false_detections: As the sensor's settings.
        hits, misses: A track is confirmed by so many detections, without so many misses in a row.
        patience: Seconds without a detection that end a track.
        births: For the PHD filter, the new targets in a scan.
        extraction: For the PHD filter, the weight of a component that is reported.
        rate_time: As `motion.rate_time`.
        is_gated: False leaves the hypothesisers as Stone Soup ships them.
    """

    stddev: float
    rate_stddev: float
    speed: float
    detection_probability: float
    false_detections: float
    hits: int = 3
    misses: int = 2
    patience: float = 0.5
    births: float = 0.05
    extraction: float = 0.5
    rate_time: float = 0.0
    is_gated: bool = True

    def jpda(self, scans: Scans) -> Tracks:
        """Exact JPDA, by efficient hypothesis management: enumeration is exponential."""
        predictor, updater = self._filter()
        hypothesiser = (_NearPda if self.is_gated else PDAHypothesiser)(
            predictor,
            updater,
            clutter_spatial_density=self._clutter_density(),
            prob_detect=self.detection_probability,
            prob_gate=0.9976,
        )
        return self._run(MultiTargetMixtureTracker, JPDAwithEHM2(hypothesiser), scans)

    def nearest_neighbour(self, scans: Scans) -> Tracks:
        """Global nearest neighbour."""
        return self._run(MultiTargetTracker, GNNWith2DAssignment(self._distances()), scans)

    def gm_phd(self, scans: Scans) -> Tracks:
        """The Gaussian-mixture PHD filter. It has no identities, so the ids mean nothing."""
        _, updater = self._filter()
        # A wide Gaussian about the centre is level over the sphere. This weight makes its
        # density there relate to the clutter's as the births do to the false detections.
        density = math.exp(-0.5) / math.tau**1.5
        weight = self._clutter_density() * self.births / max(self.false_detections, 0.01) / density
        birth = TaggedWeightedGaussianState(
            np.zeros(6), self._prior().covar, weight=weight, tag="birth"
        )
        tracker = PointProcessMultiTargetTracker(
            self._detections(scans),
            PHDUpdater(updater, self._clutter_density(), True, self.detection_probability, 0.995),
            GaussianMixtureHypothesiser(self._distances(), order_by_detection=True),
            GaussianMixtureReducer(prune_threshold=1e-4, merge_threshold=9.0),
            self.extraction,
            birth,
        )
        for _ in tracker:
            states = tracker.extracted_target_states
            yield {index: (_direction(state), True) for index, state in enumerate(states)}

    def _run(self, kind: Any, associator: Any, scans: Scans) -> Tracks:
        _, updater = self._filter()
        initiator = MultiMeasurementInitiator(
            self._prior(),
            UpdateTimeStepsDeleter(self.misses),
            GNNWith2DAssignment(self._distances()),
            updater,
            updater.measurement_model,
            min_points=self.hits,
        )
        deleter = UpdateTimeDeleter(timedelta(seconds=self.patience))
        for _, tracks in kind(initiator, deleter, self._detections(scans), associator, updater):
            yield {each.id: (_direction(each), isinstance(each.state, Update)) for each in tracks}

    def _filter(self) -> tuple[Any, Any]:
        axis = ConstantVelocity(self.rate_stddev**2)
        if self.rate_time:
            axis = OrnsteinUhlenbeck(self.rate_stddev**2, 1.0 / self.rate_time)
        motion = CombinedLinearGaussianTransitionModel([axis] * 3)
        sensor = LinearGaussian(6, (0, 2, 4), self.stddev**2 * np.eye(3))
        return KalmanPredictor(motion), KalmanUpdater(sensor)

    def _distances(self) -> Any:
        kind = _NearDistance if self.is_gated else DistanceHypothesiser
        return kind(*self._filter(), Mahalanobis(), missed_distance=_GATE)

    def _prior(self) -> Any:
        return GaussianState(np.zeros(6), np.diag([1.0, self.speed**2] * 3))

    def _clutter_density(self) -> float:
        """Per volume: on the sphere, times the density of a radial innovation of zero."""
        thickness = math.sqrt(math.tau) * 1.2 * self.stddev
        return max(self.false_detections, 0.01) / (4.0 * math.pi * thickness)

    def _detections(self, scans: Scans) -> Iterator[tuple[datetime, set[Any]]]:
        sensor = self._filter()[1].measurement_model
        for seconds, points in scans:
            time = _START + timedelta(seconds=seconds)
            yield time, {Detection(point, time, sensor, {"at": point}) for point in points.tolist()}


def _direction(state: Any) -> Array:
    return normalize(np.asarray(state.state_vector, dtype=float)[::2, 0])
