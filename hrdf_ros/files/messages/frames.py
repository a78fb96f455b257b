"""Rotations between tf frames over time, from the messages of a live topic or of a bag.

The rules are tf2's: a transform takes vectors from its child frame into its parent, a static one
holds at all times, the others are interpolated along the shorter arc, and none is extrapolated.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

from hrdf_ros.sensors.measurement import SECOND, UnusableError
from hrdf_ros.sphere.tuples import IDENTITY, Floats, conjugate, multiply, turned

_CACHE = 10 * SECOND  # as a tf2 buffer
_MOST_KEPT = 100_000
_LATE = SECOND  # A transform this far behind the newest is a late one, or the clock went back.


@dataclass
class _Link:
    """A frame's parent and its rotation in it, at each stamp.

    tf2 keeps a late transform beside the newer ones, and is cleared when the clock goes back. Only
    stamps are known here, and one old stamp does not tell which it is. So it erases nothing, but a
    run of old stamps replaces what it passes over, and a lookup just ahead of that run waits.
    """

    is_static: bool
    stamps: list[int] = field(default_factory=list)
    values: list[tuple[str, Floats]] = field(default_factory=list)
    behind: int | None = None  # the stamp that a run of old ones has reached

    def add(self, stamp: int, value: tuple[str, Floats]) -> None:
        stamps, values, behind = self.stamps, self.values, self.behind
        lateness = stamps[-1] - stamp if stamps else 0
        goes_on = behind is not None and 0 < stamp - behind < max(_LATE, lateness)
        index = bisect_right(stamps, behind or 0) if goes_on else bisect_left(stamps, stamp)
        end = bisect_right(stamps, stamp)
        stamps[index:end], values[index:end] = [stamp], [value]
        self.behind = stamp if lateness > (0 if goes_on else _LATE) else None
        # By the stamp before this one, so that one wild stamp does not empty the cache.
        recent = stamps[max(index - 1, 0)]
        old = max(bisect_left(stamps, recent - _CACHE), len(stamps) - _MOST_KEPT)
        del stamps[:old], values[:old]

    def at(self, stamp: int | None) -> tuple[str, Floats] | None:
        stamps, values = self.stamps, self.values
        if self.is_static or stamp is None:
            return values[-1]
        if self.behind is not None and 0 < stamp - self.behind < _LATE:
            return None
        index = bisect_left(stamps, stamp)
        if index < len(stamps) and stamps[index] == stamp:
            return values[index]
        if not 0 < index < len(stamps) or stamps[index] - stamps[index - 1] > _CACHE:
            return None
        (parent, before), (later_parent, after) = values[index - 1 : index + 1]
        if parent != later_parent:
            return parent, before
        share = (stamp - stamps[index - 1]) / (stamps[index] - stamps[index - 1])
        return parent, _slerp(before, after, share)


class FrameTree:
    """Keeps the recent rotations of each frame in its parent."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, stamp: int, rotation: Floats, is_static: bool) -> None:
        """Take in one transform, unless tf2 would ignore it."""
        parent, child, length = parent.lstrip("/"), child.lstrip("/"), math.hypot(*rotation)
        if not (abs(length - 1.0) < 0.01 and parent and child and parent != child):
            return
        link = self._links.get(child)
        if link is None or is_static or link.is_static:
            link = self._links[child] = _Link(is_static)
        link.add(stamp, (parent, tuple([x / length for x in rotation])))

    def rotation(self, source: str, target: str, stamp: int | None = None) -> Floats | None:
        """Return the quaternion that takes vectors from one frame to another, if tf gives it.

        Without a stamp, each link counts as it last was.
        """
        from_target = dict(self._ancestors(target, stamp))
        for frame, rotation in self._ancestors(source, stamp):
            if frame in from_target:
                return multiply(conjugate(from_target[frame]), rotation)
        return None

    def explain(self, source: str, target: str, stamp: int) -> UnusableError:
        """Say why there is no `rotation`."""
        text, hint = f"tf does not connect {source!r} to {target!r}", ""
        if not self._links:
            text += ": nothing came on /tf or /tf_static"
        elif self.rotation(source, target) is None:
            frames = {*self._links, *(link.values[-1][0] for link in self._links.values())}
            text += f"; it has {', '.join(sorted(frames)[:30])}"
        else:
            ends = ([*self._ancestors(frame, stamp)][-1][0] for frame in (source, target))
            child = next((frame for frame in ends if frame in self._links), None)
            if child is not None:
                stamps = self._links[child].stamps
                text += (
                    f" at its stamp, {stamp / SECOND:.3f} s: it has {child!r} from "
                    f"{stamps[0] / SECOND:.3f} to {stamps[-1] / SECOND:.3f} s"
                )
                hint = "if tf is only late, raise time.max_lag"
        return UnusableError("no_transform", text, hint)

    def _ancestors(self, frame: str, stamp: int | None) -> Iterator[tuple[str, Floats]]:
        """Yield the frame's rotation in itself and in each frame above it."""
        frame, rotation, seen = frame.lstrip("/"), IDENTITY, set()
        while frame not in seen:  # A faulty tree can have a cycle.
            seen.add(frame)
            yield frame, rotation
            if frame in self._links and (value := self._links[frame].at(stamp)):
                frame, rotation = value[0], multiply(value[1], rotation)


def _slerp(before: Floats, after: Floats, share: float) -> Floats:
    x, y, z, w = multiply(conjugate(before), after)
    sine = math.hypot(x, y, z)
    if not sine:
        return before
    scale = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine, w)
    return turned(before, (x * scale, y * scale, z * scale), share)
