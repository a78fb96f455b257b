"""Which tracks are confirmed, whose identity they take up, and which ones are kept."""

from __future__ import annotations

from collections.abc import Callable

from hrdf_ros.settings.table import TargetSettings
from hrdf_ros.targets.state import Target

_CONFIRMED = 0.7  # the probability of being active and real

# The odds that an unseen target and a new track are the same.
Odds = Callable[[Target, Target], float]


def ripe(targets: list[Target]) -> list[Target]:
    """Return the tentative tracks that are now to be confirmed."""
    return [t for t in targets if t.floor and t.measured and t.active * t.real > _CONFIRMED]


def confirmed(ripe: list[Target], known: list[Target], odds: Odds) -> list[Target]:
    """Return ripe tracks as confirmed, each under the identity of the known target that it is.

    One that has come back gets a new track first, which is sharper than its old one. That track
    replaces the one with its label, or else the likeliest of the unseen ones, if it is likely.
    """
    found, free = [], {each.identity: each for each in known}
    for new in ripe:
        old = next((each for each in free.values() if new.label and each.label == new.label), None)
        if old is None:
            unseen = [(odds(each, new), name) for name, each in free.items() if _may_be(each, new)]
            old = free[max(unseen)[1]] if unseen and max(unseen)[0] > 1.0 else new
        free.pop(old.identity, None)
        own = new._replace(label=new.label or old.label, category=new.category or old.category)
        found.append(own._replace(identity=old.identity, floor=0.0, former=new.identity))
    return found


def _may_be(old: Target, new: Target) -> bool:
    is_alike = old.category == new.category or not (old.category and new.category)
    return is_alike and old.seen < new.identity[0] and not (old.label and new.label)


def limited(targets: list[Target], settings: TargetSettings) -> tuple[list[Target], bool]:
    """Return the tracks within the limits, and whether one that would be shown had to go."""
    most, most_tentative = settings.max_tracks, 2 * settings.max_detections
    if len(targets) <= min(most, most_tentative):
        return targets, False
    sure = [each for each in targets if each.is_confirmed]
    tentative = [each for each in targets if not each.is_confirmed]
    if len(sure) > most:  # A newcomer does not push out a track that is shown.
        sure.sort(
            key=lambda t: (t.is_shown, t.is_shown and t.hits, t.active * t.real), reverse=True
        )
    if len(tentative) > most_tentative:
        tentative.sort(key=lambda each: -each.active)
    return sure[:most] + tentative[:most_tentative], any(each.is_shown for each in sure[most:])
