"""Functions of columns that give the very bits which `math` and `tuples` give for each row.

NumPy's own depend on the processor in the last bit, and a block must equal its rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hrdf_ros.sphere import _native
from hrdf_ros.sphere.geometry import Array


def _applied(function: Callable[..., None], first: Array, *others: Array) -> Array:
    result = np.array(first, np.float64)
    function(result, *map(np.ascontiguousarray, others))
    return result


cos = partial(_applied, _native.cos)
sin = partial(_applied, _native.sin)
log = partial(_applied, _native.log)
atan2 = partial(_applied, _native.atan2)


def unit(columns: Array) -> Array:
    """Scale the vectors whose coordinates are the rows of `columns` to length one."""
    scaled = columns / np.abs(columns).max(axis=0)
    result: Array = scaled / np.sqrt(sum(row * row for row in scaled))
    return result
