"""Numbers as a table's text, with all their digits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from hrdf_ros.files.tables.stamps import SECOND, Stamps


def seconds(stamp: int) -> str:
    """A stamp with all its digits, which a float does not hold of a date."""
    whole, fraction = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{f'{fraction:09d}'.rstrip('0') or '0'}"


def lines(stamps: Stamps, columns: Sequence[NDArray[Any]], separator: str) -> bytes:
    """A line for each stamp. NaN is an empty cell."""
    cells = [map(seconds, stamps.tolist()), *(map(repr, column.tolist()) for column in columns)]
    text = "\n".join(map(separator.join, zip(*cells, strict=True)))
    return f"{text}\n".replace("nan", "").encode()
