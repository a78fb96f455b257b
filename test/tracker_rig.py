"""Trackers and seeded streams for the tracker's tests."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from hrdf_ros.files.configs.reader import load_config, load_noise
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.tracking.tracker import Tracker

EPOCH = 1_700_000_000 * SECOND
STEP = SECOND // 50
FIELD = np.array([0.0, 2.0e-5, -4.5e-5])


def make(config=None, **values):
    """A tracker from a shipped config or the defaults; `a__b` stands for the parameter a.b."""
    path = config and f"package://hrdf_ros/config/{config}.yaml"
    settings = load_config(path, {name.replace("__", "."): v for name, v in values.items()})
    return Tracker(settings, load_noise(settings))


def run(tracker, measurements):
    return [each for m in measurements for each in tracker.process(m)] + tracker.flush()


def trace(estimates):
    """What must be the same, bit for bit, between two runs."""
    return [(each.stamp, each.point, each.covariance) for each in estimates]


def dropped(tracker, sensor="bearing"):
    counts = tracker.counts[sensor]
    assert counts.received == counts.fused + sum(counts.dropped.values())
    return counts.dropped


def said(tracker):
    return "\n".join(notice.text for notice in tracker.take_notices())


def toward(azimuth, elevation):
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])


def angle(a, b):
    return math.atan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b))


def turn_between(quaternion, rotation):
    return (Rotation.from_quat(quaternion) * rotation.inv()).magnitude()


def bearings(count, at=(0.5, 0.2), start=EPOCH, step=STEP, sensor="bearing", seed=0, noise=0.05):
    """A still target, seen with noise."""
    angles = np.random.default_rng(seed).normal(at, noise, (count, 2)).tolist()
    return [
        Measurement(sensor, start + index * step, "head", angles=tuple(pair))
        for index, pair in enumerate(angles)
    ]


def swaying(seconds, rate=100, rest=0.0, start=(0.2, -0.1, 0.9)):
    """The attitudes of a body that rests and then sways about all axes."""
    moving = np.maximum(np.arange(round(seconds * rate)) / rate - rest, 0.0)[:, None]
    sway = np.array([0.7, 0.5, 1.5]) * np.sin(np.array([0.9, 0.6, 0.4]) * moving) * np.tanh(moving)
    return Rotation.from_rotvec(sway + start)


def inertial(attitudes, rate=100, bias=(0.0, 0.0, 0.0), push=0.0, field=None, seed=0):
    """An IMU's messages along those attitudes, each followed by a magnetometer's for a `field`."""
    random, count = np.random.default_rng(seed), len(attitudes)
    rates = rate * (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
    rates = random.normal(np.vstack([rates[:1], rates]) + bias, 0.002)
    ups = random.normal(attitudes.inv().apply(np.add([0.0, 0.0, 9.81], push)), 0.05)
    fields = None if field is None else random.normal(attitudes.inv().apply(field), 5e-7)
    stream = []
    for index in range(count):
        stamp = EPOCH + index * SECOND // rate
        values = {"vector": tuple(ups[index]), "angular_velocity": tuple(rates[index])}
        stream.append(Measurement("imu", stamp, "imu_link", **values))
        if fields is not None:
            stream.append(
                Measurement("magnetometer", stamp, "imu_link", None, tuple(fields[index]))
            )
    return stream
