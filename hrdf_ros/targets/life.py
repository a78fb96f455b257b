"""A target's life: it is active, paused or gone, and only an active one can be detected.

The probability of being active is that of integrated probabilistic data association (Mušicki and
Evans). That of a pause follows from it and from the time since the last detection.
"""

from __future__ import annotations

import math

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.table import TargetSettings
from hrdf_ros.targets.state import Target

# A pause of t has the density 1 / (t + t0) up to the memory, as most are short and some are long.
_SHORT_PAUSE = 0.05  # t0, as a share of the memory


def weighed(active: float, chance: float, detected: float) -> float:
    """Return the probability that a target is active after a scan.

    Args:
        active: The same before the scan.
        chance: That of detecting the target, were it active.
        detected: The probability that one of the scan's detections is the target's.
    """
    return detected + max(1.0 - detected, 0.0) * active * (1.0 - chance) / (1.0 - active * chance)


def existence(settings: TargetSettings, target: Target, stamp: int) -> float:
    """Return the probability that a confirmed target is real, and is active or only pauses."""
    active, share = target.active, settings.pause_probability
    paused = share * _still_paused(settings, (stamp - target.seen) / SECOND)
    return min(target.real * (active + (1.0 - active) * paused / (paused + 1.0 - share)), 1.0)


def return_rate(settings: TargetSettings, unseen: float) -> float:
    """Return the rate per second at which a target comes back that is unseen for so long."""
    share, whole = settings.pause_probability, math.log(1.0 + 1.0 / _SHORT_PAUSE)
    density = share / (whole * (unseen + _SHORT_PAUSE * settings.memory))
    return density / (share * _still_paused(settings, unseen) + 1.0 - share)


def _still_paused(settings: TargetSettings, unseen: float) -> float:
    """Return the share of pauses that last longer."""
    rest = math.log((1.0 + _SHORT_PAUSE) / (max(unseen, 0.0) / settings.memory + _SHORT_PAUSE))
    return max(rest, 0.0) / math.log(1.0 + 1.0 / _SHORT_PAUSE)
