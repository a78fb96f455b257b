"""What the fault monitor finds, and how sure it has to be."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hrdf_ros.errors import with_hint

# A likelihood ratio has a mean of one under the null hypothesis. By Markov's inequality, it then
# exceeds 1 / FALSE_ALARM with a probability of at most FALSE_ALARM.
FALSE_ALARM = 1e-5
THRESHOLD = -math.log(FALSE_ALARM)

# Parameters by their full names, with their new values.
Changes = tuple[tuple[str, Any], ...]


class Inflation(NamedTuple):
    """How far off an estimate may be beyond its own radius, in radians.

    Attributes:
        angle: In any direction.
        heading: For an orientation, about the world's vertical as well.
    """

    angle: float = 0.0
    heading: float = 0.0


class Fault(NamedTuple):
    """A sensor that does not fit the model or the other sensors.

    Attributes:
        sensor: The sensor that shows it.
        cause: One word for the cause; docs/health.md lists them.
        description: What was seen, and its cause.
        hint: What the user can do about it.
        remedy: The parameters that the hint asks for first, if a setting can mend the fault.
        inflation: What it does to the estimate, where the readings cannot show that.
        outdated: The `key` of each earlier fault that this one explains better.
    """

    sensor: str
    cause: str
    description: str
    hint: str
    remedy: Changes = ()
    inflation: Inflation = Inflation()
    outdated: frozenset[str] = frozenset()

    @property
    def is_named(self) -> bool:
        """Whether one cause has beaten the others."""
        return self.cause not in ("astray", "disagreement")

    @property
    def key(self) -> str:
        """The key of its warning."""
        return f"{self.sensor}.misfit.{self.cause}"

    @property
    def text(self) -> str:
        """The description with its hint."""
        return with_hint(self.description, self.hint)

    @property
    def warning(self) -> str:
        """The line for the log."""
        return f"{self.sensor}: {self.text}"


def degrees(angle: float) -> str:
    """Write an angle in radians for a message."""
    value = math.degrees(angle)
    return f"{value:.0f}°" if value >= 9.5 else f"{value:.2g}°"


def rounded(value: float) -> float:
    """Round a level to the two digits that a hint gives."""
    return float(f"{value:.2g}")


def setting(changes: Changes) -> str:
    """Write the words that tell a user to make these changes."""
    return "set " + " and ".join(f"{name} to {_written(value)}" for name, value in changes)


def _written(value: object) -> str:
    if isinstance(value, float | list):
        return f"about {value}"
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'
