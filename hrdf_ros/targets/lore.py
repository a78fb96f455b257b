"""A new track starts from what the established ones have found of the motion and the noise."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

import numpy as np

from hrdf_ros.filtering.belief import Mixture
from hrdf_ros.filtering.companion import found_noise, pooled_findings
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.targets.state import Lore, Target

_PERIOD = SECOND  # between two gatherings
_MENTORS = 5
_ESTABLISHED = 8  # detections


def no_lore(unknown: Mixture, sensors: int) -> Lore:
    """That before any track."""
    return Lore(None, unknown, 0.0, (None,) * sensors)


def gathered(lore: Lore, unknown: Mixture, targets: Sequence[Target], stamp: int) -> Lore:
    """The lore at a time: gathered anew, if it is old and some track is established."""
    if lore.stamp is not None and abs(stamp - lore.stamp) < _PERIOD:
        return lore
    seen = [each for each in targets if stamp - each.seen < _PERIOD and each.hits >= _ESTABLISHED]
    mentors = heapq.nlargest(_MENTORS, seen, key=lambda each: each.hits)
    if not (beliefs := [each.belief for each in mentors if each.is_shown]):
        return lore
    speed = math.sqrt(1.5 * np.mean([each.estimate.angular_velocity**2 for each in beliefs]))
    space = unknown.space
    if not space.model.learned:
        return Lore(stamp, unknown, speed, lore.noises)
    arrays = pooled_findings(unknown.arrays, [each.arrays for each in beliefs])
    found = [learns and found_noise(arrays, k) for k, learns in enumerate(space.model.learned)]
    noises = tuple([noise.stddev if noise else None for noise in found])
    return Lore(stamp, Mixture(space, arrays.to_bytes(), False), speed, noises)
