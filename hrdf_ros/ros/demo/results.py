"""The messages that the demo has heard, as runs to score and draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from hrdf_ros.evaluation.targets.metrics import Points, TrackMetrics
from hrdf_ros.files.messages.messages import read_stamp
from hrdf_ros.files.runs.table import Run
from hrdf_ros.files.runs.tracks import Sightings, TrackRun
from hrdf_ros.ros.demo import scenes
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import from_angles


def stamp_of(message: Any) -> int:
    """In nanoseconds."""
    return read_stamp(message.header.stamp)


def single_run(estimates: list[Any], measurements: list[Any], truths: list[Any]) -> Run:
    """Each estimate, with the measurement and the truth of its stamp."""
    stamps = list(map(stamp_of, estimates))
    seen, true = ({stamp_of(each): each for each in heard} for heard in (measurements, truths))
    angles = np.array([(seen[stamp].azimuth, seen[stamp].elevation) for stamp in stamps])
    vectors = [true[stamp].vector for stamp in stamps]
    return Run(
        time=(np.array(stamps) - stamps[0]) / SECOND,
        estimate=np.array([estimate.point for estimate in estimates]),
        measured=from_angles(angles[:, 0], angles[:, 1]),
        truth=np.array([(vector.x, vector.y, vector.z) for vector in vectors]),
        radius=np.array([estimate.radius for estimate in estimates]),
    )


def crowd_run(answers: list[Any], scans: list[Any]) -> tuple[TrackRun, TrackMetrics]:
    """The tracks beside the scenes. `scans` must begin with the simulator's first."""
    scene_at = dict(zip(map(stamp_of, scans), scenes.CROWD.scenes(), strict=False))
    metrics = TrackMetrics()
    tracks, truth, detections = [], [], []
    for answer in answers:
        scene, time = scene_at[stamp_of(answer)], (stamp_of(answer) - stamp_of(scans[0])) / SECOND
        found = {track.id: track.estimate for track in answer.tracks}
        true: Points = {name: point.tolist() for name, point in scene.targets.items()}
        metrics.add(true, {name: each.point for name, each in found.items()})
        tracks += [(time, name, each.point, each.predicted) for name, each in found.items()]
        truth += [(time, name, point, False) for name, point in scene.targets.items()]
        detections += [(time, 0, point, False) for point in scene.detections]
    return TrackRun(*map(_sightings, (tracks, truth, detections))), metrics


def _sightings(rows: list[Any]) -> Sightings:
    time, ids, points, predicted = ([row[place] for row in rows] for place in range(4))
    return Sightings(
        np.array(time),
        np.array(ids, np.int64),
        np.reshape(points, (-1, 3)),
        np.array(predicted, bool),
    )
