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


def predecessor(new: Target, known: list[Target], odds: Odds) -> Target | None:
    """Return the confirmed target of which a new track is the return, if there is one.

    One that has come back gets a new track first, which is sharper than its old one. So a track
    that is confirmed replaces the one with its label, or else the likeliest of the unseen ones.

    Args:
        odds: Gives the odds that an unseen target and a new one are the same.
    """
    if new.label and (same := [each for each in known if each.label == new.label]):
        return same[0]
    unseen = [
        (odds(each, new), place)
        for place, each in enumerate(known)
        if each.seen < new.identity[0]
        and not (each.label and new.label)
        and (each.category == new.category or not (each.category and new.category))
    ]
    best, place = max(unseen, default=(0.0, 0))
    return known[place] if best > 1.0 else None


def confirmed(new: Target, old: Target) -> Target:
    """Return a new track as confirmed, under the identity of an old one or of itself."""
    label, category = new.label or old.label, new.category or old.category
    return new._replace(
        identity=old.identity, label=label, category=category, floor=0.0, former=new.identity
    )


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
