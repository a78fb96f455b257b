"""The runs that several targets are judged on, for the benchmark and for the tests."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hrdf_ros.evaluation.targets.crowd import EPISODE, RATE_STDDEV, Crowd
from hrdf_ros.evaluation.targets.metrics import CUTOFF, TrackMetrics
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.sensors.measurement import SECOND, Detection, Measurement
from hrdf_ros.smoothing.targets import SmoothingTargetTracker
from hrdf_ros.sphere.geometry import Array, from_angles
from hrdf_ros.targets.tracker import TargetTracker

# For each scan: by id, a track's direction and whether it had a detection.
Found = Iterable[Mapping[Hashable, tuple[Any, bool]]]

# LOCATA's recordings that config/talkers.yaml was chosen on, and those that it was not.
TALKERS = {
    "two talkers": (("4_1", "4_5", "6_1"), ("4_3", "4_7", "6_3")),
    "one talker": (("3_1", "3_5", "5_1", "5_5"), ("3_3", "3_7", "5_3", "5_7")),
}
# The best of those tried on the markers. They leave and come back, so none is ever forgotten.
MARKER_SETTINGS = {
    "motion.model": "constant_rate",
    "motion.rate_stddev": 0.5,
    "motion.rate_time": 0.3,
    "bearing.stddev": 0.01,
    "bearing.learn_noise": False,
    "bearing.false_detections": 1e-4,
    "targets.adapt": False,
    "targets.birth_rate": 0.002,
    "targets.active_time": 2.0,
    "targets.pause_probability": 0.999,
    "targets.memory": 200.0,
}


class Run(NamedTuple):
    """Scans, and the true targets of each."""

    scans: list[Measurement]
    truths: list[Mapping[Hashable, Any]]

    def directions(self, least_score: float = -math.inf) -> list[tuple[float, Array]]:
        """Each scan's time and unit vectors, in the fixed frame if there is one."""
        found = []
        for scan in self.scans:
            angles = [each.angles for each in scan.scan if (each.score or 0.0) > least_score]
            points = from_angles(*np.reshape(angles, (-1, 2)).T)
            if scan.rotation and angles:
                points = Rotation.from_quat(scan.rotation).apply(points)
            found.append((scan.stamp / SECOND, points))
        return found

    def backwards(self) -> Run:
        """The same in reverse, which has other starts, pauses and crossings."""
        end = self.scans[0].stamp + self.scans[-1].stamp
        return Run([s._replace(stamp=end - s.stamp) for s in self.scans[::-1]], self.truths[::-1])

    def tracked(
        self, config: str, changes: Mapping[str, Any] | None = None, smooth: bool = False
    ) -> Iterator[dict]:
        """Our tracks of each scan."""
        settings = load_config(f"package://hrdf_ros/config/{config}.yaml", changes or {})
        tracker = (SmoothingTargetTracker if smooth else TargetTracker)(settings)
        for scan in [*self.scans, None]:
            tracker.process(scan) if scan else tracker.flush()
            for each in tracker.take_tracks():
                yield {t.id: (t.estimate.point, not t.estimate.predicted) for t in each.tracks}

    def scored(self, found: Found, all_count: bool = True, cutoff: float = CUTOFF) -> TrackMetrics:
        """The measures of all tracks, or of those with a detection."""
        metrics = TrackMetrics(cutoff)
        for truth, tracks in zip(self.truths, found, strict=True):
            metrics.add(truth, {k: point for k, (point, hit) in tracks.items() if hit or all_count})
        return metrics


def pooled(metrics: Sequence[TrackMetrics]) -> tuple[float, float]:
    """The MOTA and the IDF1 of several runs together, in per cent."""
    faults = sum(each.missed + each.false + each.switches for each in metrics)
    truths, estimates = sum(m.truths for m in metrics), sum(m.estimates for m in metrics)
    identified = sum(each.identified for each in metrics)
    return 100.0 - 100.0 * faults / truths, 200.0 * identified / (truths + estimates)


def simulated(crowd: Crowd, steps: int) -> Run:
    """The first scans of a crowd."""
    scenes = list(itertools.islice(crowd.scenes(), steps))
    period = round(SECOND / crowd.rate)
    scans = [scene.measurement("bearing", (k + 1) * period) for k, scene in enumerate(scenes)]
    return Run(scans, [scene.targets for scene in scenes])


def true_model(crowd: Crowd) -> dict[str, Any]:
    """The parameters that describe a crowd, over config/targets.yaml."""
    episode = 0.5 * sum(EPISODE)
    return {
        "motion.model": "constant_rate",
        "motion.rate_stddev": RATE_STDDEV,
        "bearing.stddev": crowd.stddev,
        "bearing.learn_noise": False,
        "bearing.detection_probability": crowd.detection_probability,
        "bearing.false_detections": crowd.false_detections,
        "targets.adapt": False,
        "targets.birth_rate": crowd.targets / episode,
        "targets.active_time": 0.8 * episode,
        "targets.pause_probability": 0.0,
    }


def talkers(data: Path, names: Iterable[str]) -> list[Run]:
    """Some of LOCATA's recordings, as SRP-DNN localised them."""
    runs = []
    for file in (data / "talkers" / f"task{name}.csv" for name in names):
        rows, true = (_table(each) for each in (file, file.with_stem(f"{file.stem}_truth")))
        runs.append(run := Run([], []))
        for time in np.unique(rows[:, 0]).tolist():
            scan = [Detection((a, e), score=s) for _, a, e, s in rows[rows[:, 0] == time].tolist()]
            run.scans.append(Measurement("bearing", round(time * SECOND), scan=tuple(scan)))
            run.truths.append({k: from_angles(a, e) for _, k, a, e in true[true[:, 0] == time]})
    return runs


def markers(data: Path, steps: int | None = None) -> Run:
    """The STARS Laboratory's markers without their ids, and with the camera's orientation."""
    rows, camera = (_table(data / "markers" / f"{name}.csv") for name in ("bearings", "camera"))
    run = Run([], [])
    for time, *_, x, y, z, w in camera[:steps].tolist():
        seen = rows[rows[:, 0] == time]
        seen = seen[np.argsort(seen[:, 2])]  # Their order would give the ids away.
        scan = tuple(Detection((a, e)) for a, e in seen[:, 2:4].tolist())
        run.scans.append(
            Measurement("bearing", round(time * SECOND), scan=scan, rotation=(x, y, z, w))
        )
        true = from_angles(seen[:, 4], seen[:, 5]) @ Rotation.from_quat([x, y, z, w]).as_matrix().T
        run.truths.append(dict(zip(seen[:, 1].tolist(), true, strict=True)))
    return run


def _table(file: Path) -> Array:
    return np.loadtxt(file, delimiter=",", skiprows=1)
