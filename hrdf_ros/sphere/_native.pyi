"""The compiled loops. Every array is C-contiguous float64; points are (count, dimension)."""

from collections.abc import Callable

from hrdf_ros.sphere.geometry import Array

def solve(
    points: Array,
    weights: Array,
    target: Array,
    length: float,
    symmetric: bool,
    max_iterations: int,
    tolerance: float,
    check: Callable[[], object] | None,
    rough: bool,
    least_gain: float,
    /,
) -> tuple[int, int]:
    """Move ``target`` in place towards the least HCvMD to points whose weights have any sum.

    Stops once the target is within ``tolerance * length`` of being at rest, and calls ``check``
    now and then. Targets that coincide stay together. If symmetric, a target's sign may change.
    For the last two arguments see Shortcuts in solver.h. Returns the iterations and its Stop.
    """

def dissimilarities(
    points: Array,
    weights: Array,
    queries: Array,
    length: float,
    symmetric: bool,
    rough: bool,
    out: Array,
    /,
) -> None:
    """Write for each query q the sum of weight * (1 - Q(q, point) / Q(q, q))."""

def suits_rough(points: Array, weights: Array, length: float, symmetric: bool, /) -> bool:
    """Tell whether single precision will do for these points."""

def gap_moments(
    means: Array,
    weights: Array,
    queries: Array,
    concentration: float,
    ignored: float,
    out: Array,
    /,
) -> None:
    """Write four numbers for each query: see kernels.h."""

def align(points: Array, weights: Array, /) -> None:
    """Flip points in place so that all face along their principal axis."""

def equal_cells(points: Array, weights: Array, target: Array, /) -> None:
    """Fill ``target`` with the mean directions of cells of equal weight."""

def small_cells(
    points: Array,
    weights: Array,
    least: int,
    size: int,
    share: float,
    centres: Array,
    masses: Array,
    /,
) -> int:
    """Fill ``centres`` and ``masses`` with a coarse copy (see cells.h); returns the rows used."""

# The C library's functions, in the place of each value of their first argument.
def cos(values: Array, /) -> None: ...
def sin(values: Array, /) -> None: ...
def log(values: Array, /) -> None: ...
def atan2(y: Array, x: Array, /) -> None: ...
def limit_lanes(limit: int, /) -> int:
    """Use vectors of at most this many doubles from now on; returns the width chosen."""
