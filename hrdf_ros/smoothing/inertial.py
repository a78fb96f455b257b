"""Smooth an IMU that has no other sensor beside it, by least squares on the gyro's still frame."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.state import Transition
from hrdf_ros.inertial import hindsight
from hrdf_ros.inertial.average import Averaged
from hrdf_ros.inertial.gyro import GYRO, Reckoning, Unseen, turning
from hrdf_ros.inertial.knots import SHOWN, Imu, Knot
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import IDENTITY, UP, conjugate
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import StampedObservation

_SPACING = SECOND // 5  # of the knots
_PAST = 600  # knots of earlier stretches that are solved for again

# The filter's belief as it goes out, and the gyro's state if it has been heard.
Moment = tuple[Belief, Reckoning | None]


def lone_imu(models: Models) -> Imu | None:
    """If there is just a gyro, an averaged accelerometer and perhaps an averaged magnetometer."""
    gyro, space = models.gyro, models.unknown.space
    if not (gyro and gyro.is_alone) or (space.symmetric and space.dimension == 3):
        return None
    accelerometers = [p for p in models.parts if p.sensor.settings.type == "imu"]
    compasses = [p for p in models.parts if p not in accelerometers]
    accelerometers = [p for p in accelerometers if p.sensor.settings.use_accelerometer]
    if len(accelerometers) != 1 or len(compasses) > (space.dimension == 4):
        return None
    if not all(part.sensor.is_averaged for part in accelerometers + compasses):
        return None
    compass = next((part for part in compasses if isinstance(part, Averaged)), None)
    return Imu(gyro, accelerometers[0].sensor.reference or UP, compass)


class InHindsight:
    """Smooths one track, a stretch at a time, as `TwoFilters` does.

    Args:
        imu: The fusion's `lone_imu`.
        track: The track before the first reading.
    """

    def __init__(self, fusion: Fusion, imu: Imu, track: FilterState) -> None:
        self._fusion, self._imu, self._track = fusion, imu, track
        self._knots: list[Knot] = []
        unknown = fusion.models.unknown.bare()
        self._origin = unknown.reset(UP if unknown.space.dimension == 3 else IDENTITY, 1e-12)

    def smooth(
        self, readings: Sequence[StampedObservation], count: int, stamps: Sequence[int]
    ) -> Iterator[tuple[Belief, Belief]]:
        """For each stamp, the filtered and the smoothed belief."""
        knots, moments = self._filtered(readings, count, stamps)
        if len(knots) < 2 or not moments:
            yield from ((belief, belief) for belief, _ in moments)
            return
        rows = self._attitudes(knots, stamps, [state for _, state in moments])
        for (belief, state), row in zip(moments, rows, strict=True):
            *turn, tilt, heading, is_known = row.tolist()
            if not (is_known and state):
                yield belief, belief
                continue
            turned = self._origin.step(Transition(variance=tilt, turn=tuple(turn)), 0.0)
            unseen = Unseen(0.0, (heading - tilt) * (turned.space.dimension == 4), self._imu.up)
            yield belief, turning(turned, (*state[:5], unseen))

    def _attitudes(
        self, knots: list[Knot], stamps: Sequence[int], states: list[Reckoning | None]
    ) -> Array:
        """For each stamp: the body's quaternion, its two variances, and whether they hold."""
        t = np.array([stamp - knots[0].stamp for stamp in stamps]) / SECOND
        own = np.array([knot.stamp - knots[0].stamp for knot in knots]) / SECOND
        still = Rotation.from_quat(hindsight.smoothed(knots, self._imu))
        if self._origin.space.dimension == 4:
            still = Rotation.from_quat(conjugate(self._imu.upright)) * still
        shown = Rotation.from_quat([SHOWN(state[0]) if state else IDENTITY for state in states])
        turns = (Slerp(own, still)(t.clip(0.0, own[-1])) * shown).as_quat()
        variances = [np.interp(t, own, each) for each in hindsight.variances(knots).T]
        # The filter knows best outside the knots, and between two that the gyro does not join.
        following = np.searchsorted(own, t, side="right").clip(0, len(own) - 1)
        is_broken = np.array([knot.is_broken for knot in knots])[following]
        is_known = (t >= 0.0) & (t <= own[-1]) & ~is_broken
        return np.column_stack([turns * np.copysign(1.0, turns[:, 3:]), *variances, is_known])

    def _filtered(
        self, readings: Sequence[StampedObservation], count: int, stamps: Sequence[int]
    ) -> tuple[list[Knot], list[Moment]]:
        """Run the filter through them all, and keep its state after the first `count`."""
        track, knots = self._track, self._knots
        moments: list[Moment] = []
        for index, reading in enumerate(readings):
            if index == count:
                self._track, self._knots = track, knots[-_PAST:]
            for stamp in stamps[len(moments) : bisect.bisect_left(stamps, reading.stamp)]:
                moments.append(self._moment(track, stamp))
            track, stamp = self._fusion.step(track, reading), reading.stamp
            last, is_end = knots[-1] if knots else None, index + 1 == len(readings)
            if last and stamp - last.stamp < (1 if is_end else _SPACING):
                continue
            is_whole = is_end or readings[index + 1].stamp > stamp
            if is_whole and track.belief.started and GYRO in track.memory:
                knots.append(self._imu.knot(stamp, track.belief, track.memory, last))
        return knots, moments + [self._moment(track, stamp) for stamp in stamps[len(moments) :]]

    def _moment(self, track: FilterState, stamp: int) -> Moment:
        if track.stamp is not None and stamp > track.stamp:
            track = self._fusion.predict(track, stamp)
        belief, state = track.belief.bare(), track.memory.get(GYRO)
        return turning(belief, state) if state else belief, state
