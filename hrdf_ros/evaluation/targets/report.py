"""What a run of several targets has to tell its user, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hrdf_ros.evaluation.targets.replay import TargetReplay
    from hrdf_ros.targets.tracker import TargetTracker


def target_notes(replay: TargetReplay) -> Iterator[str]:
    """What may have gone wrong."""
    for name, counts in replay.tracker.counts.items():
        if counts.trimmed:
            yield f"{name}: {counts.trimmed:,} of {counts.fused:,} scans were trimmed"
    if not replay.ids:
        yield (
            "no track was confirmed; a sensor's stddev may be too small, or its score_range or "
            "false_detections too high"
        )
    if replay.every.scans and not replay.every.truths:
        yield "no scan has a truth at its time"


def target_findings(tracker: TargetTracker) -> Iterator[str]:
    """What was found of each sensor, as of its last scan."""
    for name, counts in tracker.counts.items():
        if tracker.settings.targets.adapt and counts.fused:
            found, noise = tracker.detector(name), tracker.found_noise(name)
            yield (
                f"{name}: found a detection probability of {found.detection_probability:.2f}"
                + (f", a noise of {math.degrees(noise.stddev):.3g} deg" if noise else "")
                + f" and {found.false_detections:.2f} false detections a scan"
            )
