"""A colour for each track, the same in RViz and in a plot."""

from __future__ import annotations

import colorsys

_GOLDEN = 0.6180339887498949  # Steps of this much of the circle never come back near each other.


def track_color(number: int) -> tuple[float, float, float]:
    """Red, green and blue from 0 to 1, which show on white and on dark grey."""
    return colorsys.hsv_to_rgb((number * _GOLDEN - 0.05) % 1.0, 0.9, (0.72, 0.88)[number % 2])
