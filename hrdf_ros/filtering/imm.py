"""Banks of motion models that run side by side, as in an interacting-multiple-model filter."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple


class ImmModel(NamedTuple):
    """One motion model. The fields are in the order of `Members` in space.h.

    Attributes:
        order: 0 for a state that only wanders, 1 if it has a rate, 2 if an acceleration too.
        walk: The variance that the state gains in a unit of time, per axis of rotation.
        wander: The same for the rate.
        jerk: The same for the acceleration.
        fading: The share of the rate that fades in a second.
        spins: Whether a direction's rate has a part along it, which bends its path.
        relative: Whether the units are the finest sensor's noise and the usual interval, and not
            radians and seconds.
        settling: The intervals after which its highest derivative is as uncertain as it gets.
        trusting: Whether it goes all the way to each measurement of the finest sensor.
        restless: Whether it is one of those that often take over from each other.
        leaving: The chance in one interval that any other takes over.
        prior: Its share of such changes.
        first: How much likelier than that it is at the start.
    """

    order: int = 0
    walk: float = 0.0
    wander: float = 0.0
    jerk: float = 0.0
    fading: float = 0.0
    spins: bool = False
    relative: bool = True
    settling: float = 0.0
    trusting: bool = False
    restless: bool = False
    leaving: float = 1e-4
    prior: float = 1.0
    first: float = 1.0


class Imm(NamedTuple):
    """Members, and how they take over from each other. The restless ones come last, in fours.

    The last of each four has their highest order, and the kernel works on no more states than that.

    Attributes:
        members: Their number is 1, 2 or a multiple of 4.
        forgetting: What a gap adds to the chance of a change, for each shortest gap that it lasts.
        restlessness: How often in a second one restless member follows another.
    """

    members: tuple[ImmModel, ...] = (ImmModel(relative=False),)
    forgetting: float = 0.0
    restlessness: float = 0.0

    @property
    def orders(self) -> int:
        """How many derivatives of the state it needs."""
        return max(member.order for member in self.members)


def constant_rate(stddev: float, time: float, dimension: int) -> Imm:
    """An angular velocity that wanders, and fades over `time` unless that is zero.

    A direction may keep to a great circle, or to a small one as on a turntable. Neither is a
    special case of the other once the rate wanders, so there is a member for each.
    """
    fading = 1.0 / time if time else 0.0
    member = ImmModel(1, wander=stddev**2, fading=fading, relative=False, leaving=1e-6)
    if dimension == 4:
        return Imm((member,))
    return Imm((member, member._replace(spins=True)))


def _steady(order: int, bandwidth: float) -> ImmModel:
    """The member of an order whose filter settles in about 1 / bandwidth intervals."""
    walk, wander, jerk = (bandwidth ** (2 * order + 2) * (each == order) for each in range(3))
    return ImmModel(
        order,
        walk,
        wander,
        jerk,
        spins=order == 1 and bandwidth < 0.7,  # A quicker one needs no spin to follow a bend.
        settling=order / max(bandwidth, 1e-4),
        leaving=3e-5 + 0.002 * min(bandwidth, 0.5),
        prior=1.0 if bandwidth else 2.5,
    )


@lru_cache(maxsize=2)
def automatic(learns_noise: bool) -> Imm:
    """Models for any motion, at any scale. docs/method.md gives the reasons for their levels."""
    walks = [_steady(0, w) for w in (0.0, 0.006, 0.016, 0.04, 0.1, 0.25, 0.6)]
    walks.append(_steady(0, 1.4)._replace(first=300.0))
    rates = [_steady(1, w) for w in (0.0, 0.006, 0.014, 0.03, 0.06, 0.11, 0.2, 0.36, 0.65, 1.2)]
    # An error that lasts looks like a walk, on top of whatever rate the target has.
    rates.append(_steady(1, 0.02)._replace(walk=1.2**2, leaving=1e-4))
    accelerations = [_steady(2, w) for w in (0.016, 0.03, 0.06, 0.12, 0.24, 0.48, 1.0)]
    if learns_noise:
        # Beside far larger steps the noise cannot be seen. These two assume the most that could
        # hide there, and do not let that smooth the track. Until more is known, neither does any.
        fastest = [_steady(0, 2.8)._replace(first=1000.0), _steady(1, 2.4)]
        fastest = [member._replace(trusting=True, leaving=1e-4) for member in fastest]
    else:
        fastest = [_steady(0, w) for w in (4.0, 12.0, 40.0, 130.0)]
        fastest += [_steady(1, w) for w in (2.4, 5.0)]
    restless = [_steady(0, w) for w in (0.01, 0.2, 1.5)]
    restless += [_steady(1, w) for w in (0.04, 0.2, 0.7, 2.5)]
    restless = [member._replace(prior=0.2) for member in restless]
    # A start from rest may be any number of times the noise, and must outweigh a rare outlier.
    restless.append(ImmModel(1, wander=1.0, relative=False, settling=1.0))
    restless = [member._replace(restless=True, spins=False, leaving=1e-3) for member in restless]
    steady = sorted([*walks, *rates, *accelerations, *fastest], key=lambda model: model.order)
    members = (*steady, *restless)
    return Imm(members, forgetting=0.1, restlessness=1.0)
