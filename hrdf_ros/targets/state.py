"""What is known of several targets after a scan. All of it is immutable."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sphere.tuples import Floats
from hrdf_ros.targets.detector import Detector

KEY = "targets"  # in a `FilterState.memory`
_SHOWN = 0.5  # Above this existence, giving a track out errs less often than withholding it.

# The stamp and sensor of a target's first scan, and its place in that.
Identity = tuple[int, ...]


class Target(NamedTuple):
    """A target that may exist.

    Attributes:
        identity: Tells it from the others, even after a late scan has been put in its place.
        belief: Where it is, if it exists.
        active: The probability that it exists and can be detected.
        silent: That it exists and pauses.
        seen: The stamp of its latest detection.
        measured: The direction of its detection in the latest scan, if it had one.
        label: The detector's own id for it, or an empty text.
        hits: How many detections it has had since it was confirmed.
        floor: The existence below which it is forgotten.
        is_confirmed: False while it is tentative.
        former: In the scan that confirms it, the identity that it had until then.
    """

    identity: Identity
    belief: Belief
    active: float
    silent: float
    seen: int
    measured: Floats | None
    label: str
    hits: int
    floor: float
    is_confirmed: bool = False
    former: Identity | None = None

    @property
    def existence(self) -> float:
        """The probability that it exists."""
        return min(self.active + self.silent, 1.0)

    @property
    def is_followed(self) -> bool:
        """Whether it is probably there to be detected, so that rival hypotheses are kept."""
        return self.is_confirmed and self.active > 0.25

    @property
    def is_shown(self) -> bool:
        """Whether it is given out. A confirmed one that is not is only remembered."""
        return self.is_confirmed and self.active + self.silent > _SHOWN


class Lore(NamedTuple):
    """What the established tracks have found, for a new one to start from.

    Attributes:
        stamp: When it was gathered.
        seed: An unknown state, with their motion models' shares and their sensors' noise.
        speed: The root of their mean squared rate, per axis.
        noises: Each sensor's, per axis; None where it is not learned or not yet found.
        period: For how long it holds.
    """

    stamp: int | None
    seed: Belief
    speed: float
    noises: tuple[float | None, ...]
    period: int = 0


class Targets(NamedTuple):
    """All targets, and what is known of the sensors.

    Attributes:
        leader: The target that the single estimate follows.
        trimmed: How many scans so far had more detections or targets than the limits.
    """

    targets: tuple[Target, ...]
    detectors: tuple[Detector, ...]
    lore: Lore
    leader: Identity | None = None
    trimmed: int = 0
