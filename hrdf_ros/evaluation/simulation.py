"""Seeded scenarios: a true track, and the measurements that a sensor makes of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.records import Record, Truth
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array, exp_map, from_angles, local_frame, normalize, to_angles

FRAME = "base_link"
WALK_STDDEV = 0.1  # rad/sqrt(s), as in config/default.yaml
GRAVITY = 9.81
MAGNETIC_FIELD = (0.0, 2.0e-5, -4.5e-5)  # tesla, east-north-up, as in central Europe
GYRO_BIAS = (0.004, -0.003, 0.002)  # rad/s
GYRO_STDDEV = 0.005  # rad/s
MAGNETIC_STDDEV = 0.02  # as a share of the field
REST = 3.0  # s before an IMU starts to turn

_BLOCK = 1000


@dataclass(frozen=True)
class Scenario:
    """A simulated run.

    Attributes:
        name: ``"smooth"``, ``"walk"``, ``"paper"`` or ``"imu"``.
        steps: How many times the sensor measures.
        rate: Steps a second.
        stddev: The noise of the azimuth and the elevation, or of the direction of gravity, in rad.
        outlier_probability: The share of measurements that point anywhere at all.
        seed: The same seed gives the same run, and a longer run begins with the shorter one.
    """

    name: str
    steps: int
    rate: float
    stddev: float
    outlier_probability: float = 0.0
    seed: int = 0

    def records(self) -> Iterator[Record]:
        """Yield the truth and then the measurements of each step. No stamp is zero."""
        motion, sensor = (
            np.random.default_rng([self.seed, 0]),
            np.random.default_rng([self.seed, 1]),
        )
        track = _TRACKS[self.name](motion, 1.0 / self.rate)
        for first in range(0, self.steps, _BLOCK):
            counts = np.arange(first + 1, first + _BLOCK + 1)
            points = next(track)
            stamps = [round(count * (SECOND / self.rate)) for count in counts.tolist()]
            measure = self._imu if self.name == "imu" else self._bearings
            steps = zip(stamps, points[1:].tolist(), measure(sensor, stamps, points), strict=True)
            for stamp, point, measurements in list(steps)[: self.steps - first]:
                yield Record(stamp, truth=Truth(stamp, tuple(point)))
                yield from (Record(stamp, measurement) for measurement in measurements)

    def _bearings(
        self, random: np.random.Generator, stamps: list[int], points: Array
    ) -> Iterator[list[Measurement]]:
        angles = np.stack(to_angles(points[1:]), axis=1)
        angles += random.normal(0.0, self.stddev, angles.shape)
        wild, anywhere = self._outliers(random)
        angles[wild] = np.stack(to_angles(anywhere), axis=1)[wild]
        for stamp, (azimuth, elevation) in zip(stamps, angles.tolist(), strict=True):
            wrapped = math.remainder(azimuth, math.tau), elevation
            yield [Measurement("bearing", stamp, FRAME, angles=wrapped)]

    def _imu(
        self, random: np.random.Generator, stamps: list[int], points: Array
    ) -> Iterator[list[Measurement]]:
        inverse = quaternion.conjugate(points)
        rates = self.rate * quaternion.to_rotation_vector(
            quaternion.multiply(inverse[:-1], points[1:])
        )
        rates += random.normal(GYRO_BIAS, GYRO_STDDEV, rates.shape)
        up = random.normal(quaternion.rotate(inverse[1:], [0.0, 0.0, 1.0]), self.stddev)
        wild, anywhere = self._outliers(random)
        up[wild] = anywhere[wild]
        field = quaternion.rotate(inverse[1:], MAGNETIC_FIELD)
        field = random.normal(field, MAGNETIC_STDDEV * math.hypot(*MAGNETIC_FIELD))
        columns = (map(tuple, values.tolist()) for values in (rates, GRAVITY * up, field))
        for stamp, rate, acceleration, magnetic in zip(stamps, *columns, strict=True):
            yield [
                Measurement("imu", stamp, FRAME, vector=acceleration, angular_velocity=rate),
                Measurement("magnetometer", stamp, FRAME, vector=magnetic),
            ]

    def _outliers(self, random: np.random.Generator) -> tuple[NDArray[np.bool_], Array]:
        wild = random.random(_BLOCK) < self.outlier_probability
        return wild, normalize(random.standard_normal((_BLOCK, 3)))


# A track yields blocks of _BLOCK points, each after the last point of the block before.


def _times(dt: float) -> Iterator[Array]:
    first = 0
    while True:
        yield dt * np.arange(first, first + _BLOCK + 1, dtype=np.float64)
        first += _BLOCK


def _smooth(random: np.random.Generator, dt: float) -> Iterator[Array]:
    """Simulate a target that circles the sensor once a minute, rising and falling."""
    heading, phase = random.uniform(-math.pi, math.pi, 2)
    for t in _times(dt):
        azimuth = heading + math.tau / 60.0 * t + 0.3 * np.sin(0.45 * t + phase)
        yield from_angles(azimuth, 0.3 + 0.5 * np.sin(0.35 * t + phase))


def _chain(
    start: Array, draw: Callable[[], Array], step: Callable[[Array, Array], Array]
) -> Iterator[Array]:
    points = [start]
    while True:
        points = points[-1:]
        for noise in draw():
            points.append(step(points[-1], noise))
        yield np.array(points)


def _walk(random: np.random.Generator, dt: float) -> Iterator[Array]:
    """Simulate the random walk that config/default.yaml assumes."""
    return _chain(
        np.array([1.0, 0.0, 0.0]),
        lambda: random.normal(0.0, WALK_STDDEV * math.sqrt(dt), (_BLOCK, 2)),
        lambda point, noise: exp_map(point, noise @ local_frame(point)[1:]),
    )


def _paper(random: np.random.Generator, dt: float) -> Iterator[Array]:
    """x becomes (x + w) / |x + w| at each step."""
    return _chain(
        np.array([0.0, 0.0, 1.0]),
        lambda: paper_noise().sample(_BLOCK, random),
        lambda point, noise: normalize(point + noise),
    )


def _turning(random: np.random.Generator, dt: float) -> Iterator[Array]:
    """Simulate a body that rests, and then sways about all three axes."""
    frequencies = random.uniform(0.3, 0.9, 3)
    for t in _times(dt):
        moving = np.maximum(t - REST, 0.0)[:, None]
        sway = np.array([0.7, 0.5, 1.5]) * np.sin(frequencies * moving) * np.tanh(moving)
        yield quaternion.from_rotation_vector(sway + np.array([0.2, -0.1, 0.0]))


_TRACKS = {"smooth": _smooth, "walk": _walk, "paper": _paper, "imu": _turning}
