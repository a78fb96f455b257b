"""What the watch's checks give."""

from __future__ import annotations

import math
from typing import NamedTuple


class Inflation(NamedTuple):
    """How far off an estimate may be beyond its own radius, in radians.

    Attributes:
        angle: In any direction.
        heading: For an orientation, about the world's vertical as well.
    """

    angle: float = 0.0
    heading: float = 0.0


class Fault(NamedTuple):
    """A misfit.

    Attributes:
        sensor: The sensor that shows it.
        cause: One word for the likely cause; docs/health.md lists them.
        text: Its size, the cause and the mend, for the log.
        doubt: What it may do to the estimate.
        is_vague: Whether more data may yet name a better cause.
        outdated: The `key` of each earlier finding that this one has bettered.
    """

    sensor: str
    cause: str
    text: str
    doubt: Inflation = Inflation()
    is_vague: bool = False
    outdated: frozenset[str] = frozenset()

    @property
    def key(self) -> str:
        """That of its warning."""
        return f"{self.sensor}.misfit.{self.cause}"

    @property
    def warning(self) -> str:
        """The line for the log."""
        return f"{self.sensor}: {self.text}"


def degrees(angle: float) -> str:
    """An angle in radians, for a message."""
    value = math.degrees(angle)
    return f"{value:.0f}°" if value >= 9.5 else f"{value:.2g}°"
