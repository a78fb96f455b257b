"""Values at scanned directions as a smooth function on the sphere."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.sphere.geometry import Array, from_angles, to_angles

_MARGIN = 4  # cells beyond the seam and the edges, which a cubic spline reads
_NEIGHBOURS = 12  # of a cell, among scattered directions
_MOST_ROWS = 181
_MASK_DEPTH = (
    10.0  # times the range of the other values; the spline overshoots by a tenth of a step
)


class Grid(NamedTuple):
    """An even table of azimuths and elevations, and how its cells follow from a scan's values.

    Attributes:
        first: The elevation and azimuth of the first cell.
        step: The spacing of the rows and of the columns.
        sources: For each cell, the scanned directions that it is interpolated from.
        weights: Their weights, which are all zero where the scan does not reach.
        areas: Each cell's share of the sphere.
    """

    first: tuple[float, float]
    step: tuple[float, float]
    sources: NDArray[np.intp]
    weights: Array
    areas: Array


def filled(values: Array) -> Array:
    """Give the least of the other values to NaN, -inf and a mask far below them, such as -1e9."""
    known = np.isfinite(values)
    least, top = values[known].min(), values[known].max()
    above = known & (values > least)
    second = values.min(where=above, initial=top)
    # What most cells hold is the floor of a sparse map, and no mask.
    is_mask = above.mean() > 0.4 and 0.0 < top - second < (second - least) / _MASK_DEPTH
    return np.where(above, values, second if is_mask else least)


class Spectrum:
    """A cubic spline through a scan's values. Where the scan does not reach, it has their least.

    Attributes:
        is_level: Whether the scan has only azimuths, so that the elevation plays no part.
        log_mean: The logarithm of the mean of its exponential over the sphere.
    """

    def __init__(self, directions: Array, values: Array) -> None:
        from scipy.ndimage import spline_filter

        self._grid = grid = _grid_of(directions.tobytes())
        least, top = float(values.min()), float(values.max())
        table = least + np.einsum("ijk,ijk->ij", (values - least)[grid.sources], grid.weights)
        self.is_level = len(table) == 1
        self.log_mean = top + math.log(np.vdot(grid.areas, np.exp(table - top)) + 1e-300)
        self._spline = spline_filter(table, mode="mirror")

    def __call__(self, points: Array) -> Array:
        from scipy.ndimage import map_coordinates

        x, y, z = points.T
        (lowest, leftmost), (rise, turn) = self._grid.first, self._grid.step
        rows = (np.arcsin(z.clip(-1.0, 1.0)) - lowest) / rise
        columns = (np.arctan2(y, x) - leftmost - _MARGIN * turn) % math.tau / turn + _MARGIN
        found: Array = map_coordinates(
            self._spline, (rows, columns), mode="mirror", prefilter=False
        )
        return found


@lru_cache(maxsize=8)
def _grid_of(data: bytes) -> Grid:
    """Lay a table over directions. If they form an even grid, its cells are theirs."""
    from scipy.spatial import cKDTree

    directions = np.frombuffer(data).reshape(-1, 3)
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not (np.isfinite(lengths).all() and lengths.all()):
        raise InputError("directions: each must be finite and not zero")
    directions = directions / lengths
    azimuths, elevations = to_angles(directions)
    is_level = np.ptp(elevations) < 1e-6
    if is_level:
        directions = from_angles(azimuths, 0.0)
    # A grid repeats its poles and its seam.
    _, kept = np.unique(directions.round(7) + 0.0, axis=0, return_index=True)
    if len(kept) < 3:
        raise InputError("directions: expected three or more that differ")
    tree = cKDTree(directions[kept])
    gaps = tree.query(tree.data, min(len(kept), 3 if is_level else 5))[0]
    spacing = float(np.quantile(gaps[:, 1], 0.75))
    lowest, rise = _even_steps(elevations, spacing)
    leftmost, turn = _even_steps(azimuths[np.abs(directions[:, 2]) < 1.0 - 1e-12], spacing)
    rows = np.zeros(1) if is_level else _covering(lowest, rise, 0.5 * math.pi)
    columns = _covering(leftmost, turn, math.pi)
    cells = from_angles(columns[None, :], rows[:, None]).reshape(-1, 3)
    sources, weights = _interpolation(tree, cells, gaps[:, -1], 4 if is_level else _NEIGHBOURS)
    inside = np.abs(columns - columns[_MARGIN] - math.pi + 0.5 * turn) < math.pi
    areas = np.outer(np.where(np.abs(rows) < 0.5 * math.pi, np.cos(rows), 0.0), inside)
    shape = len(rows), len(columns), -1
    return Grid(
        (float(rows[0]), float(columns[0])),
        (math.inf if is_level else rise, turn),
        kept[sources].reshape(shape),
        weights.reshape(shape),
        areas / areas.sum(),
    )


def _even_steps(angles: Array, spacing: float) -> tuple[float, float]:
    """Return the first of the angles and their step, or a fine enough step if they are uneven."""
    distinct = np.unique(angles.round(6))
    steps, finest = np.diff(distinct), math.pi / _MOST_ROWS
    if len(steps) and steps.min() > 0.5 * finest and np.median(steps) < steps.min() + 1e-5:
        return float(angles.min()), float(steps[steps < steps.min() + 1e-5].mean())
    return 0.0, max(0.7 * spacing, finest)


def _covering(start: float, step: float, limit: float) -> Array:
    """Return even steps through `start`, from a margin below -limit to a margin above limit."""
    below, above = math.floor((-limit - start) / step), math.ceil((limit - start) / step)
    return start + step * np.arange(below - _MARGIN, above + _MARGIN + 1)


def _interpolation(
    tree: Any, cells: Array, reach: Array, count: int
) -> tuple[NDArray[np.intp], Array]:
    """Return each cell's nearest directions, and their weights in a local cubic radial spline."""
    distances, sources = tree.query(cells, min(count, tree.n))
    is_reached = distances[:, :1] <= 0.75 * reach[sources[:, :1]]
    is_scanned = distances[:, :1] < 1e-4
    if (is_scanned | ~is_reached).all():
        return sources[:, :1], is_reached.astype(float)
    offsets = (tree.data[sources] - cells[:, None]) / distances[:, -1:, None]
    linear = np.concatenate([np.ones((*sources.shape, 1)), offsets], axis=2)
    cubes = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3) ** 3
    # The ridge lets go of a slope along which the neighbours do not spread.
    ridge = np.broadcast_to(np.diag([0.0, -1e-2, -1e-2, -1e-2]), (len(cells), 4, 4))
    system = np.block([[cubes, linear], [linear.transpose(0, 2, 1), ridge]])
    wanted = np.c_[np.linalg.norm(offsets, axis=2) ** 3, np.tile(np.eye(4)[0], (len(cells), 1))]
    weights = np.linalg.solve(system, wanted[..., None])[:, :-4, 0]
    return sources, weights * is_reached
