"""Turn a time column into integer nanoseconds, without losing a digit."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.files import _native
from hrdf_ros.files.tables.numerals import Cells, parsed, to_floats
from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions, UnclearError
from hrdf_ros.sphere.geometry import Array

Stamps = NDArray[np.int64]
NO_STAMP = -(2**63)
SECOND = NANOSECONDS["s"]
DAY = 86_400 * SECOND
_EXACT_IN_FLOAT = 1e15  # nanoseconds, some eleven days
_EPOCH_SECONDS = (3e8, 5e9)  # the years 1979 to 2128
_UNIT_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def numeric_stamps(cells: Cells, unit: int, decimal_mark: str = ".") -> Stamps:
    """Return stamps from numbers of ``unit`` nanoseconds each, and ``NO_STAMP`` for the rest."""
    with np.errstate(all="ignore"):
        scaled = to_floats(cells, decimal_mark) * unit
    if np.all(np.abs(scaled) < _EXACT_IN_FLOAT):
        return np.rint(scaled).astype(np.int64)
    if not isinstance(cells, list):
        # A float's shortest spelling is the number that was meant: 0.1, not 0.09999990463.
        cells, decimal_mark = [*map(repr, cells.tolist())], "."
    return parsed(cells, decimal_mark, lambda plain: _native.stamps(plain, unit), np.int64)


def find_unit(values: Array, name: str) -> tuple[int, str | None]:
    """Return the nanoseconds in the unit of a time column that names none, and a note on that."""
    values = values[np.isfinite(values)]
    size = float(np.median(np.abs(values)))
    steps = np.diff(np.sort(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    whole = bool(np.all(values == np.rint(values)))
    for unit, nanoseconds in NANOSECONDS.items():
        seconds = nanoseconds / SECOND
        # A counter from switch-on can be as large as a date in a coarser unit, but its steps
        # would then be hours long.
        dated = _EPOCH_SECONDS[0] < size * seconds < _EPOCH_SECONDS[1]
        if dated and (step * seconds < 900.0 or not whole):
            note = f"read {name} as {_UNIT_WORDS[unit]} since 1970; --time-unit says otherwise"
            return nanoseconds, None if unit == "s" else note
    if 2e4 < size < 8e4 and 0.0 < step < 1e-4:
        return DAY, f"read {name} as a spreadsheet's count of days; --time-unit says otherwise"
    if "sampletimefine" in name.lower() and whole:  # Xsens counts at 10 kHz, and its DOT at 1 MHz.
        ticks = 1000 if step >= 4000 else 100_000
        return ticks, f"read {name} as ticks of {ticks // 1000} µs; --sample-rate replaces it"
    # Our own column t is in seconds, so it takes more to doubt it.
    if size > _EPOCH_SECONDS[1] or (whole and step >= (900.0 if name == "t" else 2.0)):
        # The likeliest unit gives some 20 rows a second.
        units = sorted(NANOSECONDS, key=lambda u: abs(np.log((step or 1.0) * NANOSECONDS[u] / 5e7)))
        cause = f"the unit of {name} is not clear: it goes up by {step:g} a row"
        raise UnclearError(cause, *(TableOptions(time_unit=unit) for unit in units))
    plain = name == "t" and step < 2.0
    return SECOND, None if plain else f"read {name} as seconds; --time-unit says otherwise"
