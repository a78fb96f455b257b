"""A run's estimates as arrays, a block at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.truth import Point
from hrdf_ros.filtering.layout import header_type
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array, distance, dot, normalize
from hrdf_ros.sphere.tuples import rotation_covariance, to_matrix
from hrdf_ros.tracking.estimates import east_north_covariance

COORDINATES = {3: ("x", "y", "z"), 4: ("qx", "qy", "qz", "qw")}
RATES = ("wx", "wy", "wz")

# What is kept of a `StampedEstimate`: `stamp`, `point`, `predicted`, `log_evidence`, the header of
# its `belief`, and `measured`.
Row = tuple[int, Point, bool, float | None, bytes, Point | None]


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """Consecutive estimates, with the bits that `StampedEstimate` gives. NaN is "not known".

    Attributes:
        stamps: In nanoseconds.
        covariance: (count, 2, 2) along east and north, or (count, 3, 3) about the world's axes.
        measured: The measurement at each stamp; None if no sensor measures the whole state.
        truth, error: The truth at each stamp, and the angle to it; None without truth.
    """

    stamps: NDArray[np.int64]
    points: Array
    azimuth: Array
    elevation: Array
    radius: Array
    probability: Array
    modes: NDArray[np.int64]
    angular_velocity: Array
    covariance: Array
    predicted: NDArray[np.bool_]
    log_evidence: Array
    measured: Array | None
    truth: Array | None
    error: Array | None

    def __len__(self) -> int:
        return len(self.stamps)

    def table(self) -> dict[str, NDArray[Any]]:
        """The columns of the run's table that follow `t`. New ones go at the end."""
        names = COORDINATES[self.points.shape[1]]
        columns = dict(zip(names, self.points.T, strict=True))
        for name in ("azimuth", "elevation", "radius", "probability", "modes"):
            columns[name] = getattr(self, name)
        for prefix, points in (("measured", self.measured), ("true", self.truth)):
            if points is not None:
                columns.update({f"{prefix}_{name}": points[:, k] for k, name in enumerate(names)})
        if self.error is not None:
            columns["error"] = self.error
        return {**columns, **dict(zip(RATES, self.angular_velocity.T, strict=True))}


def gathered(
    settings: Settings, rows: Sequence[Row], truths: Sequence[Point | None] | None = None
) -> Outcomes:
    """One row or more as arrays. `truths` has one for each, if the run has truth."""
    stamps, listed, predicted, evidences, headers, measured = zip(*rows, strict=True)
    dimension, symmetric = settings.dimension, settings.state != "direction"
    header = np.frombuffer(b"".join(headers), header_type(dimension))
    points = stacked(listed, dimension)
    coordinates: Any = points.T
    spreads = np.moveaxis(header["covariance"], 0, -1)
    x, y, z = points.T if dimension == 3 else np.array(to_matrix(coordinates))[:, 0]
    level = _mapped(math.hypot, x, y)
    if dimension == 3:
        divisor = np.where(level > 0.0, level, 1.0)
        cos, sin = np.where(level > 0.0, x / divisor, 1.0), y / divisor
        radius, entries = (
            header["radius"].copy(),
            east_north_covariance(cos, sin, level, z, spreads),
        )
    else:
        radius = np.minimum(2.0 * header["radius"], math.pi)
        entries = rotation_covariance(coordinates, spreads)  # type: ignore[arg-type]

    def beside(found: Array) -> Array:
        return np.where(dot(found, points) < 0.0, -found, found) if symmetric else found

    truth = None if truths is None else beside(stacked(truths, dimension))
    return Outcomes(
        stamps=np.array(stamps, np.int64),
        points=points,
        azimuth=_mapped(math.atan2, y, x),
        elevation=_mapped(math.atan2, z, level),
        radius=radius,
        probability=header["probability"].copy(),
        modes=header["humps"].astype(np.int64),
        angular_velocity=header["rate"].copy(),
        covariance=np.transpose(entries).reshape(-1, dimension - 1, dimension - 1),
        predicted=np.array(predicted),
        log_evidence=np.array(evidences, np.float64),
        measured=beside(unit_rows(measured, dimension)) if _measures_the_state(settings) else None,
        truth=truth,
        error=None if truth is None else angles_between(points, truth, symmetric),
    )


def joined(blocks: Sequence[Outcomes]) -> dict[str, Any]:
    """The fields of one block or more, end to end."""
    parts = {
        each.name: [getattr(block, each.name) for block in blocks] for each in fields(Outcomes)
    }
    return {name: None if own[0] is None else np.concatenate(own) for name, own in parts.items()}


def stacked(points: Sequence[Point | None], dimension: int) -> Array:
    """Points as the rows of an array, with NaN for None."""
    if not all(points):
        unknown = (math.nan,) * dimension
        points = [point or unknown for point in points]
    flat = itertools.chain.from_iterable(points)  # type: ignore[arg-type]
    return np.fromiter(flat, np.float64, len(points) * dimension).reshape(-1, dimension)


def unit_rows(values: Sequence[Point | None], dimension: int) -> Array:
    """The same, of vectors of any length, scaled to length one."""
    rows = stacked(values, dimension)
    return normalize(rows / np.abs(rows).max(axis=1, keepdims=True))


def angles_between(a: Array, b: Array, symmetric: bool) -> Array:
    """Row by row, the angle between directions or axes, or of the rotation between quaternions."""
    return 2.0 * distance(a, b, True) if a.shape[1] == 4 else distance(a, b, symmetric)


def _mapped(function: Any, a: Array, b: Array) -> Array:
    """NumPy's own arctan2 and hypot differ from the node's in the last bit."""
    return np.fromiter(map(function, a.tolist(), b.tolist()), np.float64, len(a))


def _measures_the_state(settings: Settings) -> bool:
    return any(
        not sensor.azimuth_only and (settings.dimension == 3 or sensor.type == "quaternion")
        for sensor in settings.sensor.values()
    )
