"""A tracker that holds its estimates back until later measurements have improved them."""

from __future__ import annotations

import bisect
import itertools
import math
import operator

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.inertial.model import InertialModel
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.smoothing.gyro_filters import GyroFilters
from hrdf_ros.smoothing.inertial import InertialSmoother
from hrdf_ros.smoothing.splines import refined
from hrdf_ros.smoothing.two_filters import TwoFilters
from hrdf_ros.sphere.geometry import dot, normalize
from hrdf_ros.sphere.tuples import Floats
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.tracker import Tracker
from hrdf_ros.tracking.verdicts import StampedObservation

# So many readings are smoothed at once, and so many more are looked ahead.
_STRETCH, _AHEAD = 12_000, 4_000
_GYRO_AHEAD = 3  # times that: its readings come fast, and its errors last long
_MOST_HELD = 200_000  # estimates, of which a fixed rate may give many for each reading
# A radius that went out this much wider than the filter's own had been widened for a reason.
_WIDENED = 1.2


class SmoothingTracker(Tracker):
    """Gives the estimates of a `Tracker`, at the same stamps, in bounded memory but late.

    Attributes:
        promised: How many estimates it has given or holds.
    """

    def __init__(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        if settings.output.lead:
            raise InputError("output.lead: a smoother knows the future already; leave it out")
        self.promised = 0
        self._ahead = _AHEAD * (_GYRO_AHEAD if settings.gyro_sensor else 1)
        self._fused: list[StampedObservation] = []
        self._held: list[StampedEstimate] = []
        self._smoothed: list[StampedEstimate] = []
        self._first: FilterState | None = (
            None  # the track before `_fused`, until there is a smoother
        )
        self._smoother: TwoFilters | InertialSmoother | None = None
        super().__init__(settings, noise)
        if not self._motion.backwards():
            text = f"{settings.motion.model} cannot run backwards, so the track is not smoothed"
            self._counters.warn("smooth", text)

    def process(self, *measurements: Measurement) -> list[StampedEstimate]:
        """Take in measurements. The estimates come in thousands, and mostly there are none."""
        self._hold(super().process(*measurements))
        if len(self._fused) >= _STRETCH + self._ahead or len(self._held) > _MOST_HELD:
            self._smooth(at_end=False)
        return self._take()

    def flush(self) -> list[StampedEstimate]:
        """At the end of the input, give all that is held."""
        self._hold(super().flush())
        self._smooth(at_end=True)
        return self._take()

    def _fuse(self, stamped: StampedObservation) -> None:
        super()._fuse(stamped)
        self._fused.append(stamped)

    def _begin(self, track: FilterState) -> None:
        self._end_track(track)
        super()._begin(track)

    def _restore(self) -> None:
        self._end_track(self._saved.track)
        super()._restore()

    def _end_track(self, following: FilterState) -> None:
        self._hold(self._output.take())
        self._smooth(at_end=True)
        self._first, self._smoother = following, None

    def _hold(self, estimates: list[StampedEstimate]) -> None:
        """Keep estimates for later, without the linear state that makes a belief large."""
        self.promised += len(estimates)
        self._held += [each._replace(belief=each.belief.bare()) for each in estimates]

    def _take(self) -> list[StampedEstimate]:
        smoothed, self._smoothed = self._smoothed, []
        return smoothed

    def _smooth(self, at_end: bool) -> None:
        observations, held = self._fused, self._held
        observations.sort(key=operator.itemgetter(0, 1))
        count, ready = len(observations), len(held)
        if not at_end:
            # No late reading can come before the cut, which does not part equal stamps either.
            times = [stamped.stamp for stamped in observations]
            settled = times[-1] - round(self.settings.time.max_lag * SECOND)
            ahead = min(self._ahead, count * self._ahead // (_STRETCH + self._ahead) + 1)
            cut = min(times[-ahead], settled)
            count = bisect.bisect_left(times, cut)
            if count < len(times) // 4:  # The stamps stand still, or nearly.
                return self._end_track(self._history.track)
            ready = bisect.bisect_left([each.stamp for each in held], cut)
        if observations:
            held[:ready] = self._improved(held[:ready], count)
        self._smoothed += held[:ready]
        del observations[:count], held[:ready]

    def _improved(self, estimates: list[StampedEstimate], count: int) -> list[StampedEstimate]:
        """Smooth the estimates that go with the first `count` readings."""
        smoother = self._smoother = self._smoother or self._new_smoother()
        observations, stamps = self._fused, [each.stamp for each in estimates]
        if not (isinstance(smoother, TwoFilters) and _suits_splines(self.settings)):
            pairs = smoother.smooth(observations, count, stamps)
            return [_replaced(each, *pair) for each, pair in zip(estimates, pairs, strict=True)]
        # Late rows and a fixed rate leave readings without an estimate, and splines need them all.
        stamps = sorted({*stamps, *(stamped.stamp for stamped in observations[:count])})
        beliefs = dict(zip(stamps, smoother.smooth(observations, count, stamps), strict=True))
        track = {stamp: belief for stamp, (_, belief) in beliefs.items() if belief.started}
        taken = itertools.compress(observations[:count], smoother.taken)
        seen = {stamped.stamp: stamped.observation.value for stamped in taken}
        times = [smoother.time_at(stamp) for stamp in track]
        points = _refined(times, list(track.values()), [seen.get(stamp) for stamp in track])
        at = dict(zip(track, points, strict=True))
        return [_replaced(each, *beliefs[each.stamp], at.get(each.stamp)) for each in estimates]

    def _new_smoother(self) -> TwoFilters | InertialSmoother:
        assert self._first is not None
        if isinstance(self._fusion.models.gyro, InertialModel):
            return InertialSmoother(self._fusion, self._first)
        settings, motion = self.settings, self._motion.backwards()
        sensors = [sensor for _, sensor in self._sensors.values()]
        backward = None
        if motion:
            backward = Fusion(settings, Models(settings, motion, sensors))
        kind = GyroFilters if backward and settings.gyro_sensor else TwoFilters
        return kind(self._fusion, backward, self._first)


def _replaced(
    estimate: StampedEstimate, filtered: Belief, smoothed: Belief, point: Floats | None = None
) -> StampedEstimate:
    if not smoothed.started:
        return estimate
    given, own = estimate.belief.estimate, filtered.estimate
    if given.radius > _WIDENED * own.radius:
        values, axes = np.linalg.eigh(given.covariance - own.covariance)
        smoothed = smoothed.inflated((axes * values.clip(0.0)) @ axes.T, given.radius)
    point = point or smoothed.point
    if estimate.state != "direction" and sum(map(operator.mul, point, estimate.point)) < 0.0:
        point = tuple([-value for value in point])
    return estimate._replace(point=point, belief=smoothed)


def _suits_splines(settings: Settings) -> bool:
    """Splines take the readings as they are, so they need one plain sensor and no gyro."""
    sensor, *others = settings.sensor.values()
    is_plain = not (others or sensor.mirror_normal or sensor.slow_stddev or sensor.azimuth_only)
    return is_plain and settings.motion.model == "auto"


def _refined(stamps: list[int], track: list[Belief], seen: list[Floats | None]) -> list[Floats]:
    if not track:
        return []
    dimension, is_symmetric = track[0].space.dimension, track[0].space.symmetric
    times = np.array([stamp - stamps[0] for stamp in stamps]) / SECOND
    points = np.array([belief.point for belief in track])
    if is_symmetric:
        points[1:] *= np.cumprod(np.copysign(1.0, dot(points[1:], points[:-1])), axis=0)
    variances = np.array([belief.estimate.covariance.trace() for belief in track]) / (dimension - 1)
    missing = (math.nan,) * dimension
    measured = np.array([each if each and len(each) == dimension else missing for each in seen])
    points = refined(times, points, variances, normalize(measured), is_symmetric)
    return list(map(tuple, points.tolist()))
