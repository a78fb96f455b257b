"""What is known of several targets after a scan. All of it is immutable."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sphere.tuples import Floats
from hrdf_ros.targets.attitude import BodyAttitude
from hrdf_ros.targets.clutter import ClutterModel

KEY = "targets"  # in a `FilterState.memory`
SHOWN = 0.5  # Above this probability, giving a track out errs less often than withholding it.
_MOST_EVENTS = 50.0  # that a rate follows

# The stamp and sensor of a target's first scan, and its place in that.
Identity = tuple[int, ...]


class Target(NamedTuple):
    """A target that may exist.

    Attributes:
        identity: Tells it from the others, even after a late scan has been put in its place.
        belief: Where it is, if it exists.
        active: The probability that something is there and can be detected.
        real: The probability that this is no lasting false detection, by its recent scores.
        seen: The stamp of its latest detection.
        measured: Its detection in the latest scan, if it had one.
        label, category: The detector's own id and class for it, or empty texts.
        hits: How many detections it has had since it was confirmed.
        floor: While it is tentative, the `active` below which it is forgotten. Then zero.
        in_view: The probability that it was in some sensor's view at the latest scan.
        former: In the scan that confirms it, the identity that it had until then.
    """

    identity: Identity
    belief: Belief
    active: float
    real: float
    seen: int
    measured: Floats | None
    label: str
    category: str
    hits: int
    floor: float
    in_view: float = 1.0
    former: Identity | None = None

    @property
    def is_confirmed(self) -> bool:
        """Whether it is no longer tentative."""
        return not self.floor

    @property
    def is_shown(self) -> bool:
        """Whether it is probably there and in view. Any other confirmed one is remembered."""
        return not self.floor and self.active * self.real * self.in_view > SHOWN


class BirthPrior(NamedTuple):
    """What the established tracks have found, for a new one to start from.

    Attributes:
        stamp: When it was gathered.
        unknown: An unknown state, with their motion models' shares and their sensors' noise.
        speed: The root of their mean squared rate, per axis.
        noises: Each sensor's noise per axis; None where it is not learned or not yet found.
        period: For how long it holds.
    """

    stamp: int | None
    unknown: Belief
    speed: float
    noises: tuple[float | None, ...]
    period: int = 0


class Rate(NamedTuple):
    """The counts behind a Poisson rate: so many events in so many seconds."""

    events: float = 0.0
    seconds: float = 0.0

    def mean(self, stated: float) -> float:
        """Return its posterior mean, under an exponential prior about a stated rate."""
        return (self.events + 1.0) / (self.seconds + 1.0 / stated)

    def taught(self, events: float, seconds: float) -> Rate:
        """Return it with more of both. The older events fade."""
        kept = _MOST_EVENTS / max(self.events + events, _MOST_EVENTS)
        return Rate(kept * (self.events + events), kept * (self.seconds + seconds))


class Targets(NamedTuple):
    """All targets, and what is known of the sensors.

    Attributes:
        stamp: The time that `targets` hold for.
        targets: Those that each scan is weighed against.
        dormant: The confirmed ones that are no longer active, each with the stamp that it holds
            for. They cost nothing until a new track is confirmed, which may be one's return.
        sensors: Each sensor's clutter model.
        birth_prior: What a new track starts from.
        births, endings: How often targets appear, and how often an active one stops.
        trimmed: How many scans so far had more detections or targets than the limits.
        attitude: That of the body, once a gyro has been heard. The targets are in its still frame.
    """

    stamp: int | None
    targets: tuple[Target, ...]
    dormant: tuple[tuple[int, Target], ...]
    sensors: tuple[ClutterModel, ...]
    birth_prior: BirthPrior
    births: Rate = Rate()
    endings: Rate = Rate()
    trimmed: int = 0
    attitude: BodyAttitude | None = None
