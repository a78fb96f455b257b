"""What comes out of a tracker of several targets."""

from __future__ import annotations

from typing import NamedTuple

from hrdf_ros.sphere.tuples import Floats
from hrdf_ros.tracking.estimates import StampedEstimate


class TrackEstimate(NamedTuple):
    """One confirmed track at one time.

    Attributes:
        id: The same for as long as the target is remembered.
        estimate: Where it is. `predicted` says that the latest scan did not detect it.
        existence: The probability that the target exists.
        age: The seconds since its first detection.
        time_since_seen: The seconds since its latest.
        label: The detector's own id for it, or an empty text.
        measured: The direction of its likeliest detection; None while it is predicted.
        category: Its class, or an empty text.
    """

    id: int
    estimate: StampedEstimate
    existence: float
    age: float
    time_since_seen: float
    label: str = ""
    measured: Floats | None = None
    category: str = ""


class StampedTracks(NamedTuple):
    """The tracks at one time, in the order of their ids.

    Attributes:
        tracks: Those that are probably there and in view.
        remembered: Under `targets.give_remembered`, the others that still have an id.
    """

    stamp: int
    frame_id: str
    tracks: tuple[TrackEstimate, ...]
    remembered: tuple[TrackEstimate, ...] = ()
