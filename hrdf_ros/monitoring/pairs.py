"""Two sensors that pull the estimate different ways, and what would make them agree."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.monitoring.faults import Fault, Inflation, degrees
from hrdf_ros.monitoring.innovations import SIGNIFICANT, Innovations
from hrdf_ros.monitoring.trace import Trace
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, distance, from_angles, normalize, to_angles

_DELAYS = [0.02 * 1.4**step for step in range(13)]  # up to a second
_LINGER = 4.0  # s
_GULF = math.radians(45.0)
_MEMORY, _MOST_VOTES = 20.0, 200  # s of calm that end a quarrel; past these, old votes are halved


class _Mend(NamedTuple):
    """What is left of a difference once a sensor's mistake is undone."""

    left: float
    sensor: str = ""
    cause: str = ""
    text: str = ""


class Quarrel:
    """The causes that a disagreement has shown, since over a short way many fit by chance."""

    def __init__(self) -> None:
        self._votes: Counter[str] = Counter()
        self._shown: dict[str, Fault] = {}
        self._then = -math.inf

    def lingering(self, sensors: Sequence[Innovations], now: float) -> Inflation | None:
        """Soon after one, what the newest innovations suggest. It may have passed through zero."""
        if abs(now - self._then) > _LINGER or len(sensors) < 2:
            return None
        return Inflation(2.0 * math.sqrt(max(each.squares[:2].min() for each in sensors)))

    def latest(self, found: Fault | None, now: float) -> Fault | None:
        """What was found, with the cause that has been found the most."""
        if not found:
            return None
        if abs(now - self._then) > _MEMORY:
            self._votes.clear()
        if self._votes.total() > _MOST_VOTES:
            self._votes = Counter({cause: count // 2 for cause, count in self._votes.items()})
        self._shown[found.cause] = found
        # A mounting is what is named for want of anything else.
        self._votes[found.cause] += 1 if found.cause == "mounting" else 4
        self._then = now
        return self._shown[self._votes.most_common(1)[0][0]]._replace(doubt=found.doubt)


def disagreement(sensors: Sequence[Innovations], ease: float) -> Fault | None:
    """The largest lasting difference between two sensors, if it matters."""
    found = [(*_difference(a, b, ease), a, b) for a in sensors for b in sensors if a is not b]
    if not found:
        return None
    excess, size, since, odd, other = max(found, key=lambda each: each[0])
    gulf, *pair = max(((_gulf(a, b, ease), a, b) for *_, a, b in found), key=lambda each: each[0])
    if excess <= 0.0:
        if not gulf:
            return None
        size, (odd, other), since = gulf, pair, float(pair[0].times[:16][-1])
    # Either may be the one that is right.
    doubt = Inflation(max(1.5 * gulf, *(each.doubt(1.0).angle for each in (odd, other))))
    if len(sensors) == 2 and sensors[0] is odd:
        odd, other = other, odd  # The data cannot choose, and the first is the usual reference.
    finding = _explained(odd.trace, other.trace, since, size, doubt)
    if sensors[0] is odd and "`hrdf learn`" in finding.text:
        text = f"{finding.text}, once {odd.trace.name} is not the first in sensors"
        return finding._replace(text=text)
    return finding


def _explained(odd: Trace, other: Trace, since: float, size: float, doubt: Inflation) -> Fault:
    name = odd.name
    cause, mend = "mounting", f"a wrong mounting of either: `hrdf learn` finds {name}.mounting_rpy"
    if pair := _paired(odd, other, since):
        size, rigid = _apart(*pair, odd), _apart(_aligned(*pair), pair[1], odd)
        fits = [*_mistakes(odd, other, since), *_mistakes(other, odd, since)]
        fits = [each for each in fits if each.left < min(0.25 * size, 3.0 * rigid + 0.05 * size)]
        delay = min((_delay(odd, other, since), _delay(other, odd, since)))
        if fits:
            # Where either would do, the likelier mistake is a convention that was set.
            _, name, cause, mend = min(fits, key=lambda each: not each.text.endswith("false"))
        elif delay.left < 0.5 * min(rigid, size):
            _, name, cause, mend = delay
        elif delay.left < 0.3 * size:  # A steady turn cannot tell the two apart.
            mend += f"; or else {delay.text}"
    first, second = sorted((odd.name, other.name))
    text = f"{first} and {second} differ by {degrees(size)}. The likely cause is {mend}"
    return Fault(name, cause, text, doubt)


def mistake(odd: Innovations, other: Trace) -> Fault | None:
    """A mistake in reading a sensor that explains most of its scatter about another."""
    trace, since = odd.trace, float(odd.times[:64][-1])
    if not (pair := _paired(trace, other, since)):
        return None
    size = _apart(*pair, trace)
    best = min([*_mistakes(trace, other, since), _delay(trace, other, since)])
    if best.left >= 0.3 * size:
        return None
    text = f"it differs from {other.name} by {degrees(size)}. The likely cause is {best.text}"
    return Fault(trace.name, best.cause, text, odd.doubt(1.0))


def _difference(a: Innovations, b: Innovations, ease: float) -> tuple[float, float, float]:
    """By how much a's mean innovation is too far from b's; that distance; and since when."""
    starts = a.times[a.sizes - 1]
    # b's windows that reach back about as far.
    match = np.abs(b.times[b.sizes - 1] - starts[:, None]).argmin(axis=1)
    means, errors = b.means[match], np.hypot(a.errors, b.errors[match])
    along = (means * normalize(a.means + 1e-100)).sum(axis=1)
    # A target that moves leads both the same way, and a high gain soon makes up for that.
    opposed = np.maximum(-along, 0.0)
    apart = (a.lengths - along - opposed) * (1.0 - a.gain) + np.minimum(opposed, a.lengths)
    floor = max(a.radius, math.sqrt(a.noise)) * ease + a.allowance + b.allowance
    excess = np.where(
        along < 0.3 * a.lengths, apart - SIGNIFICANT * errors * ease - 0.7 * floor, -1
    )
    best = int(excess.argmax())
    return float(excess[best]), float(a.lengths[best] - along[best]), float(starts[best])


def _gulf(odd: Innovations, other: Innovations, ease: float) -> float:
    """How far apart two sensors' newest values are, if all are far apart and each keeps to a path.

    Towards half a turn, innovations point every way and their mean shows nothing.
    """
    trace, least = odd.trace, _GULF * ease
    if odd.squares[:5].min() < least**2:
        return 0.0
    if not (pair := _paired(trace, other.trace, float(odd.times[4]))):
        return 0.0
    angles = [_apart(a[None], b[None], trace) for a, b in zip(*pair, strict=True)]
    steps = (_apart(s[k : k + 1], s[k - 1 : k], trace) for s in pair for k in range(1, len(s)))
    return max(angles) if min(angles) > least and max(steps) < 0.3 * max(angles) else 0.0


def _is_whole(trace: Trace) -> bool:
    """Whether its values are the state itself, but for noise."""
    sensor, angles = trace.sensor, trace.observation.angles
    return not (sensor.mirror or sensor.reference or (angles and angles[1] is None))


def _paired(
    odd: Trace, other: Trace, since: float, delay: float = 0.0
) -> tuple[Array, Array] | None:
    """One sensor's values since a time beside the other's nearest, if they can be compared."""
    if not (_is_whole(odd) and _is_whole(other)):
        return None
    times, known = odd.rows.times - delay, other.rows.times
    rows = np.flatnonzero((odd.rows.times >= since) & (times >= known[0]) & (times <= known[-1]))
    if len(rows) < 4:
        return None
    nearest = np.rint(np.interp(times[rows], known, np.arange(len(known)))).astype(int)
    return normalize(odd.rows.values[rows]), normalize(other.rows.values[nearest])


def _apart(a: Array, b: Array, trace: Trace) -> float:
    """The median angle between two series, after a little smoothing against their noise."""
    is_turn = a.shape[1] == 4
    if is_turn or trace.state == "axis":
        b = b * np.sign((a * b).sum(axis=1, keepdims=True) + 1e-300)
        flips = np.sign(a @ a[-1] + 1e-300)[:, None]
        a, b = a * flips, b * flips
    starts = np.arange(0, len(a), min(max(len(a) // 4, 1), 16))
    a, b = (np.add.reduceat(each, starts) + 1e-300 for each in (a, b))
    return float(np.median(distance(normalize(a), normalize(b)))) * (2.0 if is_turn else 1.0)


def _aligned(a: Array, b: Array) -> Array:
    """The first series after the mounting that takes it nearest to the second (Wahba's problem)."""
    if a.shape[1] == 4:
        turns = quaternion.multiply(quaternion.conjugate(a), b)
        return quaternion.multiply(a, np.linalg.eigh(turns.T @ turns)[1][:, -1])
    left, _, right = np.linalg.svd(b.T @ a)
    left[:, 2] *= np.linalg.det(left @ right)
    aligned: Array = a @ (left @ right).T
    return aligned


def _delay(odd: Trace, other: Trace, since: float) -> _Mend:
    fits = [
        (_apart(*pair, odd), delay)
        for delay in _DELAYS
        if (pair := _paired(odd, other, since, delay))
    ]
    left, delay = min(fits, default=(math.inf, 0.0))
    text = f"a delay of about {delay:.1g} s: `hrdf learn` finds {odd.name}.delay"
    return _Mend(left, odd.name, "delay", text)


def _mistakes(odd: Trace, other: Trace, since: float) -> Iterator[_Mend]:
    """The conventions that a direction can be misread by."""
    settings, name, pair = odd.sensor.settings, odd.name, _paired(odd, other, since)
    if not pair or pair[0].shape[1] == 4 or odd.observation.rotation:
        return
    matrix = np.array(odd.sensor.matrix or np.eye(3))
    seen, wanted = pair[0] @ matrix, pair[1] @ matrix
    if settings.type != "spherical":
        for signs in (*(1.0 - 2.0 * np.eye(3)), -1.0):
            text = f"a reversed axis in either: `hrdf learn` finds {name}.axes"
            yield _Mend(_apart(seen * signs, wanted, odd), name, "axes", text)
        return
    azimuth, elevation = to_angles(seen)
    scale = 180.0 / math.pi if settings.degrees else math.pi / 180.0
    mistakes = {
        "clockwise": ("an azimuth that runs the other way in either", -azimuth, elevation),
        "polar": ("the other kind of elevation", azimuth, 0.5 * math.pi - elevation),
        "degrees": ("the other unit of angle", scale * azimuth, scale * elevation),
    }
    for key, (what, *angles) in mistakes.items():
        text = f"{what}: set {name}.{key} to {str(not getattr(settings, key)).lower()}"
        yield _Mend(_apart(from_angles(*angles), wanted, odd), name, key, text)
