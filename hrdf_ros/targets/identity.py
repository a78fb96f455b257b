"""Which tracks are confirmed, whose identity they take up, and which one leads."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.table import TargetSettings
from hrdf_ros.targets.state import Identity, Target

_CONFIRMED = 0.7  # existence
_FORGOTTEN = 1e-4  # a confirmed track's floor
# Another track takes the lead if it is so much more certain, or has been seen so much later.
_CLEARLY = 0.25
_LONG_AFTER = SECOND


def confirmed(targets: list[Target], kinship: Callable[[Target, Target], float]) -> list[Target]:
    """The targets, with those confirmed that now are.

    One that has come back gets a new track first, which is sharper than its old one. So a track
    that is confirmed replaces the one with its label, or else its likeliest silent kin.

    Args:
        kinship: Of a silent target and a new one: the odds that they are the same.
    """
    ripe = [t for t in targets if not t.is_confirmed and t.measured and t.active > _CONFIRMED]
    if not ripe:
        return targets
    by_identity = {each.identity: each for each in targets}
    for new in ripe:
        del by_identity[new.identity]
        known = [each for each in by_identity.values() if each.is_confirmed]
        old = next((each for each in known if new.label and each.label == new.label), None)
        if old is None:
            born = new.identity[0]
            silent = [t for t in known if t.seen < born and not (t.label and new.label)]
            odds, index = max(((kinship(t, new), k) for k, t in enumerate(silent)), default=(0, 0))
            old = silent[index] if odds > 1.0 else new
        by_identity[old.identity] = new._replace(
            identity=old.identity,
            label=new.label or old.label,
            floor=_FORGOTTEN,
            is_confirmed=True,
            former=new.identity,
        )
    return list(by_identity.values())


def limited(targets: list[Target], settings: TargetSettings) -> tuple[list[Target], bool]:
    """Within the limits, and whether a track that would be shown had to go."""
    most, most_tentative = settings.max_tracks, 2 * settings.max_detections
    if len(targets) <= min(most, most_tentative):
        return targets, False
    sure = [each for each in targets if each.is_confirmed]
    tentative = [each for each in targets if not each.is_confirmed]
    if len(sure) > most:  # A newcomer does not push out a track that is shown.
        sure.sort(key=lambda t: (t.is_shown, t.is_shown and t.hits, t.existence), reverse=True)
    if len(tentative) > most_tentative:
        tentative.sort(key=lambda each: -each.active)
    return sure[:most] + tentative[:most_tentative], any(each.is_shown for each in sure[most:])


def leader(targets: Sequence[Target], before: Identity | None) -> Target | None:
    """The most certain track. It keeps the lead until another is clearly better."""
    shown = [each for each in targets if each.is_shown]
    old = next((each for each in shown if each.identity == before), None)
    if old and old.measured:
        return old
    best = max(shown, key=lambda each: (round(each.active, 2), each.hits), default=None)
    if old and best and best.existence < old.existence + _CLEARLY:
        return best if best.seen > old.seen + _LONG_AFTER else old
    return best
