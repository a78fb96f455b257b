"""A simulated sensor that watches a trajectory, for comparing motion models where there is none."""

from __future__ import annotations

import numpy as np

from hrdf_ros.evaluation.records import Record, Truth
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.learning.statistics import Trajectory
from hrdf_ros.learning.steps import chained, moved, pairs
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings


def simulated_recording(
    settings: Settings, trajectory: Trajectory, time_step: float, stddev: float, most: int
) -> tuple[Setup, list[Record]]:
    """Return a tracker's set-up, and a truth and a noisy measurement at each time step."""
    starts, ends, _ = pairs(trajectory, time_step)
    rows = starts[chained(starts, ends)[:most]]
    truths, kind = trajectory.points[rows], "quaternion" if settings.dimension == 4 else "vector"
    errors = np.random.default_rng(0).normal(0.0, stddev, (len(rows), settings.dimension - 1))
    records = []
    columns = trajectory.stamps[rows].tolist(), truths.tolist(), moved(truths, errors).tolist()
    for stamp, truth, seen in zip(*columns, strict=True):
        measurement = Measurement("bearing", stamp)._replace(**{kind: tuple(seen)})  # type: ignore[arg-type]
        records += [Record(stamp, None, Truth(stamp, tuple(truth))), Record(stamp, measurement)]
    shared = {key: getattr(settings, key) for key in ("state", "update", "posterior_size")}
    own = {"bearing.type": kind, "bearing.stddev": [stddev]}
    return Setup(Settings.from_parameters({**shared, **own})), records
