"""One step of the tracker, as a pure function: a track and a reading give the next track.

Nothing is changed in place, so a late measurement can go back to any earlier track.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.filtering.hrdf import Hrdf
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.inertial.navigator import Inertial, Navigator
from hrdf_ros.sensors import sights
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sensors.sensor import Sensor, Sight
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import UP, Floats, conjugate, rotate
from hrdf_ros.tracking.estimates import rotation_covariance
from hrdf_ros.tracking.motion import MotionModel
from hrdf_ros.tracking.timeline import Reading

# Without an outlier share, a measurement surprises if it would be an outlier under this one.
_NOMINAL_OUTLIERS = 1e-3
_CHANCE_OF_FALSE_RESTART = 1e-9


class Track(NamedTuple):
    """What is known after a reading.

    Attributes:
        stamp: The time that the belief holds for; None if it holds for the next reading's.
        belief: The filter, which is never stepped again.
        point: Its estimate; None while the state is unknown.
        inertial: The gyro's state, under the gyro motion model.
        free_axis: The world direction about which the heading is only assumed, if it is.
        surprises: How many measurements in a row were far from the belief.
        log_evidence: That of the reading's update, if it made one.
        outcome: "", or what to report: "surprising", "disturbed", "lockout" or "error: ...".
    """

    stamp: int | None
    belief: Hrdf
    point: Floats | None = None
    inertial: Inertial | None = None
    free_axis: Floats | None = None
    surprises: int = 0
    log_evidence: float | None = None
    outcome: str = ""


class Fusion:
    """The models of one set of settings. `sensors` are in the order of `Reading.order`."""

    def __init__(self, settings: Settings, motion: MotionModel, sensors: Sequence[Sensor]) -> None:
        self._motion, self._sensors = motion, sensors
        self._restart_after = settings.restart_after
        self._navigator = Navigator(sensors[0]) if sensors[0].has_gyro else None
        self._is_orientation = settings.state == "orientation"
        self._unknown = Hrdf(
            dimension=settings.dimension,
            size=settings.posterior_size,
            update=settings.update,
            symmetric=settings.state != "direction",
        )
        self._log_outliers = [
            math.log(2.0 * (sensor.settings.outlier_probability or _NOMINAL_OUTLIERS))
            for sensor in sensors
        ]

    def start(self, point: Sequence[float] = (), stddev: float = 0.0) -> Track:
        """A new track: at a point, or else unknown."""
        belief = self._unknown.copy()
        if len(point):
            # A quaternion moves by half the angle of its rotation.
            belief.reset(point, 0.5 * stddev if self._is_orientation else stddev)
        inertial = self._navigator.start if self._navigator else None
        return Track(None, belief, _point(belief), inertial)

    def predict(self, track: Track, stamp: int) -> Track:
        """The track carried on to a later time."""
        belief, inertial = self._moved(track, stamp, None)
        return Track(stamp, belief, _point(belief), inertial)

    def step(self, track: Track, reading: Reading) -> Track:
        """The track after a reading. One that the filter fails on changes nothing."""
        try:
            following = self._fused(track, reading)
        except (ValueError, ArithmeticError) as error:
            surprises, outcome = track.surprises + 1, f"error: {error}"
            following = track._replace(surprises=surprises, log_evidence=None, outcome=outcome)
        if following.outcome and self._is_locked_out(following, reading):
            # The averages go too, as they may be what is wrong.
            inertial = track.inertial and track.inertial._replace(averages={})
            fresh = self.step(Track(track.stamp, self._unknown, None, inertial), reading)
            return fresh._replace(outcome=fresh.outcome or "lockout")
        return following

    def _is_locked_out(self, track: Track, reading: Reading) -> bool:
        if not (self._restart_after and track.point):
            return False
        outliers = self._sensors[reading.order].settings.outlier_probability
        if not outliers:  # Then every measurement pulls the belief its way, unless it fails.
            return track.outcome.startswith("error") and track.surprises >= self._restart_after
        is_unlikely = outliers**track.surprises < _CHANCE_OF_FALSE_RESTART
        return is_unlikely and track.surprises >= self._restart_after

    def _moved(self, track: Track, stamp: int, sight: Sight | None) -> tuple[Hrdf, Inertial | None]:
        belief, inertial, motion = track.belief.copy(), track.inertial, self._motion
        since = stamp if track.stamp is None else track.stamp
        if inertial and self._navigator:
            inertial, turn, variance = self._navigator.advance(inertial, since, stamp, sight)
            if stamp != since or (sight and sight.rate):
                motion.turn(belief, (stamp - since) / SECOND, turn, variance)
        elif stamp != since or (motion.is_stepwise and track.stamp is None):
            belief.predict(motion.motion, dt=(stamp - since) / SECOND)
        return belief, inertial

    def _fused(self, track: Track, reading: Reading) -> Track:
        stamp, order, sight, _, _ = reading
        sensor, value, free_axis = self._sensors[order], sight.value, track.free_axis
        belief, inertial = self._moved(track, stamp, sight)
        stddev = None
        if value and inertial and inertial.gyro and sensor.is_averaged and self._navigator:
            if sensor.is_compass and sensor.settings.max_disturbance and (point := _point(belief)):
                up = rotate(conjugate(point), UP)
                inertial, is_disturbed = self._navigator.screen(inertial, sensor, stamp, value, up)
                if is_disturbed:
                    moved = Track(stamp, belief, point, inertial, free_axis, track.surprises)
                    return moved._replace(outcome="disturbed")
            inertial, value, stddev = self._navigator.average(inertial, sensor, stamp, value)
        likelihood = None
        if value and self._is_orientation:
            likelihood, free_axis = self._orient(belief, sensor, sight, value, stddev, free_axis)
        elif value and stddev:
            likelihood = sights.direction_likelihood(sensor, value, stddev)
        elif value:
            likelihood = sights.likelihood_of(sensor, sight, value)
        if likelihood is None:
            return Track(stamp, belief, _point(belief), inertial, free_axis, track.surprises)
        evidence = belief.update(likelihood)
        surprises, outcome = 0, ""
        if evidence < self._log_outliers[order] + likelihood.log_uniform and track.point:
            surprises, outcome = track.surprises + 1, "surprising"
        return Track(
            stamp, belief, _point(belief), inertial, free_axis, surprises, evidence, outcome
        )

    def _orient(
        self,
        belief: Hrdf,
        sensor: Sensor,
        sight: Sight,
        value: Floats,
        stddev: float | None,
        free_axis: Floats | None,
    ) -> tuple[Likelihood | None, Floats | None]:
        """A sight's likelihood for an orientation, and the free axis after it.

        Gravity leaves the heading open, and a sensor that settles it may never be heard. So the
        heading starts as zero, and is forgotten again when such a sensor first speaks.
        """
        point, reference = _point(belief), sensor.reference
        noise = stddev or sensor.settings.stddev[0]
        is_gravity = sensor.settings.type == "imu"
        if point is None and is_gravity and reference:
            return sights.level_likelihood(value, reference, noise), reference
        if sensor.is_compass and len(self._sensors) > 1:
            likelihood = point and sights.heading_likelihood(sensor, value, noise, point)
        elif stddev:
            likelihood = sights.direction_likelihood(sensor, value, stddev)
        else:
            likelihood = sights.likelihood_of(sensor, sight, value)
        if not (likelihood and point and free_axis) or is_gravity:
            return likelihood or None, free_axis
        covariance = rotation_covariance(point, belief.estimate.covariance.tolist())
        belief.reset()
        belief.update(sights.tilt_likelihood(point, covariance, free_axis))
        return likelihood, None


def _point(belief: Hrdf) -> Floats | None:
    if not belief.started:
        return None
    point = tuple(belief.estimate.point.tolist())
    if not math.isfinite(sum(point)):
        raise ArithmeticError("the estimate is not finite")
    return point
