"""Seeded streams of measurements for the node's benchmark and tests."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.sphere.geometry import from_angles

# The node's parameters for `bad_stream`. Only a vector can be zero.
VECTOR_SENSOR = {"bearing.type": "vector"}
_START = 1_700_000_000 * SECOND
_FAULTS = (
    ("not_finite", {"vector": (math.nan, 0.0, 1.0)}),
    ("not_finite", {"vector": (1.0, -math.inf, 0.0)}),
    ("zero_length", {"vector": (0.0, 0.0, 0.0)}),
    ("wrong_frame", {"frame_id": "elsewhere"}),
    ("wild_stamp", {}),
)


def wandering_angles(count: int, seed: int) -> np.ndarray:
    """Azimuth and elevation of a slow target, each with 0.1 rad of noise."""
    phase = np.arange(count) / 20_000
    track = np.column_stack([2.5 * np.sin(phase), 0.6 * np.cos(1.7 * phase)])
    return track + np.random.default_rng(seed).normal(0.0, 0.1, (count, 2))


def bad_stream(
    count: int, seed: int
) -> tuple[list[Measurement], list[Measurement], dict[str, int]]:
    """A 100 Hz stream of which a tenth is bad, its sound messages, and the bad ones by cause."""
    random = np.random.default_rng(seed)
    vectors = from_angles(*wandering_angles(count, seed).T).tolist()
    # What is wild or foreign shows only beside sound messages, so the stream begins and ends so.
    bad = set(random.choice(np.arange(5, count - 5), count // 10, replace=False).tolist())
    stream, clean, causes = [], [], Counter[str]()
    for index, vector in enumerate(vectors):
        stamp = _START + index * SECOND // 100
        measurement = Measurement("bearing", stamp, "sensor", vector=tuple(vector))
        if index in bad:
            cause, fault = _FAULTS[random.integers(len(_FAULTS))]
            jump = int(random.choice([-1, 1]) * 10 ** random.uniform(2, 8) * SECOND)
            measurement = measurement._replace(**(fault or {"stamp": stamp + jump}))
            causes[cause] += 1
        else:
            clean.append(measurement)
        stream.append(measurement)
    return stream, clean, dict(causes)
