"""The motion models that an interacting-multiple-model filter (IMM) runs side by side."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple


class ImmModel(NamedTuple):
    """One motion model. The fields are in the order of `ImmModels` in space.h.

    Attributes:
        order: 0 for a state that only wanders, 1 if it has a rate, 2 if an acceleration too.
        walk: The process noise: the variance that the state gains in a unit of time, per axis.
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
    """Models, and how they take over from each other. The restless ones come last, in fours.

    The last of each four has their highest order, and the kernel works on no more states than that.

    Attributes:
        models: Their number is 1, 2 or a multiple of 4.
        forgetting: What a gap adds to the chance of a change, for each shortest gap that it lasts.
        restlessness: How often in a second one restless model follows another.
    """

    models: tuple[ImmModel, ...] = (ImmModel(relative=False),)
    forgetting: float = 0.0
    restlessness: float = 0.0

    @property
    def orders(self) -> int:
        """The number of derivatives of the state that its models need."""
        return max(each.order for each in self.models)


def constant_rate(stddev: float, time: float, dimension: int) -> Imm:
    """Return the IMM for an angular velocity that wanders, and fades over any `time`.

    A direction may keep to a great circle, or to a small one as on a turntable. Neither is a
    special case of the other once the rate wanders, so there is a model for each.
    """
    fading = 1.0 / time if time else 0.0
    model = ImmModel(1, wander=stddev**2, fading=fading, relative=False, leaving=1e-6)
    if dimension == 4:
        return Imm((model,))
    return Imm((model, model._replace(spins=True)))


def _steady(order: int, bandwidth: float) -> ImmModel:
    """Return the model of an order whose filter settles in about 1 / bandwidth intervals."""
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
    """Return models for any motion at any scale. docs/auto.md gives the reasons for them."""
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
        fastest = [each._replace(trusting=True, leaving=1e-4) for each in fastest]
    else:
        fastest = [_steady(0, w) for w in (4.0, 12.0, 40.0, 130.0)]
        fastest += [_steady(1, w) for w in (2.4, 5.0)]
    restless = [_steady(0, w) for w in (0.01, 0.2, 1.5)]
    restless += [_steady(1, w) for w in (0.04, 0.2, 0.7, 2.5)]
    restless = [each._replace(prior=0.2) for each in restless]
    # A start from rest may be any number of times the noise, and must outweigh a rare outlier.
    restless.append(ImmModel(1, wander=1.0, relative=False, settling=1.0))
    restless = [each._replace(restless=True, spins=False, leaving=1e-3) for each in restless]
    steady = sorted([*walks, *rates, *accelerations, *fastest], key=lambda model: model.order)
    models = (*steady, *restless)
    return Imm(models, forgetting=0.1, restlessness=1.0)
