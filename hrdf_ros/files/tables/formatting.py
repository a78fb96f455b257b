"""Numbers as a table's text, with all their digits.

A row's calls of `repr` would cost as much as its step of the filter, so whole blocks are spelled
with NumPy. Each cell is padded to a fixed width with zero bytes, which are taken out at the end.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.files.tables.stamps import SECOND, Stamps
from hrdf_ros.sphere.geometry import Array

Text = NDArray[np.uint8]

_WIDTH = 28  # bytes: a separator and the longest `repr`, in whole groups of four
_PIECE = 5120  # numbers at a time: few calls, and yet temporaries that stay in the cache
_DECADES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)  # `repr` gives an exponent below the first
_POWERS = 10 ** np.arange(19, dtype=np.int64)
_SCALES = np.array([1e20, 1e19, 1e18, 1e17, 1e16])  # that give each decade 17 whole digits


def seconds(stamp: int) -> str:
    """A stamp with all its digits, which a float does not hold of a date."""
    whole, fraction = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{f'{fraction:09d}'.rstrip('0') or '0'}"


def lines(stamps: Stamps, columns: Sequence[NDArray[Any]], separator: str) -> bytes:
    """A line for each stamp, spelled as `seconds` and `repr` would. NaN is an empty cell."""
    cells: list[Any] = [_steady_cells(column, separator) for column in columns]
    step = max(_PIECE // len(stamps), 1)
    for kind in {column.dtype for column in columns}:
        varied = [k for k, each in enumerate(columns) if cells[k] is None and each.dtype == kind]
        for group in (varied[first : first + step] for first in range(0, len(varied), step)):
            text = _cells(np.concatenate([columns[k] for k in group]), separator)
            for k, own in zip(group, text.reshape(len(group), len(stamps), -1), strict=True):
                cells[k] = own
    ends = np.full((len(stamps), 1), ord("\n"), np.uint8)
    return np.hstack([_stamp_cells(stamps), *cells, ends]).tobytes().translate(None, b"\0")


def _stamp_cells(stamps: Stamps) -> Text:
    leading = np.abs(stamps) // _POWERS[::-1, None]  # the first digit, the first two, and so on
    digits = leading - leading // 10 * 10
    is_shown = leading > 0
    is_shown[9:] = leading[8:-1] * _POWERS[10:0:-1, None] < np.abs(stamps)
    is_shown[9:11] = True
    text = ((digits + ord("0")) * is_shown).astype(np.uint8)
    signs, points = (stamps < 0) * np.uint8(ord("-")), np.full(len(stamps), ord("."), np.uint8)
    return np.vstack([signs, text[:10], points, text[10:]]).astype(np.uint8).T


def _steady_cells(values: NDArray[Any], separator: str) -> Text | None:
    """Those of a column whose values are all the same."""
    if values.tobytes() != values[:1].tobytes() * len(values):
        return None
    only = f"{separator}{values[0].item()!r}".removesuffix("nan").encode()
    return np.frombuffer(only * len(values), np.uint8).reshape(len(values), -1)


def _cells(values: NDArray[Any], separator: str) -> Text:
    """Each with the separator before it."""
    sizes = np.abs(values, dtype=np.float64)
    is_usual = ((sizes >= _DECADES[0]) & (sizes < _DECADES[-1])) | (sizes == 0.0)
    whole, groups = _decimal(np.where(is_usual, sizes, 0.0))
    words = np.zeros((len(values), _WIDTH // 4), "<u4")
    is_end = np.ones(len(values), bool)
    for place in range(len(groups), 0, -1):
        words[:, place] = _spellings().take(groups[place - 1] + 10_000 * is_end)
        is_end &= groups[place - 1] == 0
    text = words.view(np.uint8)
    text[:, 0], text[:, 1], text[:, 2] = ord(separator), np.signbit(values) * ord("-"), whole + 48
    if values.dtype.kind == "f":
        text[:, 3] = ord(".")
        text[:, 4] |= ord("0")
    if not is_usual.all():
        spelled = [repr(value).removesuffix("nan") for value in values[~is_usual].tolist()]
        text[~is_usual, 1:] = np.array(spelled, f"S{_WIDTH - 1}")[:, None].view(np.uint8)
    return text


def _decimal(sizes: Array) -> tuple[NDArray[np.int64], list[NDArray[np.int64]]]:
    """The shortest decimal that reads back as each: its whole digit, and five groups of four."""
    decade = sum((sizes >= start).view(np.int8) for start in _DECADES[1:-1])
    scales = _SCALES.take(decade)
    product, error = _exact_product(sizes, scales)
    nearest = np.rint(error)
    digits = product.astype(np.int64) + nearest.astype(np.int64)
    # Of 17 digits, one or two can go if that moves the number by less than half its last bit.
    rest, leeway, shortest = error - nearest, 0.499999999 * np.spacing(sizes) * scales, digits
    for unit in (10, 100):
        tail = digits - digits // unit * unit
        change = unit * (tail + rest > unit / 2) - tail
        shortest = np.where(np.abs(change - rest) < leeway, digits + change, shortest)
    # With its leading zeros the number has 21 digits, too many for one integer.
    high, low = np.divmod(shortest, _POWERS.take(8 - decade))
    low *= _POWERS.take(decade)
    first, second, whole, fourth = high // 10**8, high // 10**4, high // 10**12, low // 10**4
    pairs = (first, whole), (second, first), (high, second), (fourth, 0), (low, fourth)
    return whole, [upto - before * 10**4 for upto, before in pairs]


def _exact_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product, and what it lacks (Dekker)."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low


def _halves(values: Array) -> tuple[Array, Array]:
    spread = (2.0**27 + 1.0) * values
    high = spread - (spread - values)
    return high, values - high


@cache
def _spellings() -> NDArray[np.uint32]:
    """The four bytes of each of 0000 to 9999; and then the same without their trailing zeros."""
    numbers = np.arange(10_000)[:, None]
    text = (numbers // _POWERS[3::-1] % 10 + ord("0")).astype(np.uint8)
    return np.vstack([text, text * (numbers % _POWERS[4:0:-1] > 0)]).view("<u4").ravel()
