"""A target's life: it is active, silent or gone, and only an active one can be detected.

This is integrated probabilistic data association with visibility (Mušicki and Evans). A track's
probability of existing is that of being active or silent.
"""

from __future__ import annotations

import math

from hrdf_ros.settings.table import TargetSettings

# A pause of t has the density 1 / (t + t0) up to the memory, as most are short and some are long.
_SHORT_PAUSE = 0.05  # t0, as a share of the memory


def aged(
    settings: TargetSettings, active: float, silent: float, unseen: float, dt: float, pauses: bool
) -> tuple[float, float]:
    """The probabilities of being active and silent, a time `dt` later.

    Args:
        unseen: The time since the last detection, at the start of the step.
        pauses: False for a tentative track, whose silence is its end.
    """
    ending = -active * math.expm1(-dt / settings.active_time)
    if not pauses:
        return active - ending, 0.0
    before = _still_paused(settings, unseen)
    lasting = silent * _still_paused(settings, unseen + dt) / before if before else 0.0
    return active - ending + silent - lasting, lasting + ending * settings.pause_probability


def weighed(active: float, silent: float, chance: float, detected: float) -> tuple[float, float]:
    """The same after a scan.

    Args:
        chance: That of detecting the target, were it active.
        detected: The probability that one of the scan's detections is the target's.
    """
    missed = max(1.0 - detected, 0.0) / (1.0 - active * chance)
    return detected + missed * active * (1.0 - chance), missed * silent


def return_rate(settings: TargetSettings, unseen: float) -> float:
    """The rate at which a silent target becomes active again, per second."""
    lasting = _still_paused(settings, unseen)
    return 1.0 / ((unseen + _SHORT_PAUSE * settings.memory) * lasting) if lasting else 0.0


def _still_paused(settings: TargetSettings, unseen: float) -> float:
    """In proportion to the share of pauses that last longer."""
    return max(math.log((1.0 + _SHORT_PAUSE) / (unseen / settings.memory + _SHORT_PAUSE)), 0.0)
