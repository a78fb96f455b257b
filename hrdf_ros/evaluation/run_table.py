"""A run's estimates as arrays, a block at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.sensors.columns import Columns
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere import columns
from hrdf_ros.sphere.geometry import Array, distance, dot
from hrdf_ros.sphere.tuples import rotation_covariance, to_matrix
from hrdf_ros.tracking.estimates import Estimates, east_north_covariance

COORDINATES = {3: ("x", "y", "z"), 4: ("qx", "qy", "qz", "qw")}
RATES = ("wx", "wy", "wz")


@dataclass(frozen=True, eq=False, repr=False)
class RunTable(Columns):
    """Consecutive estimates, with the bits that `StampedEstimate` gives. NaN is "not known".

    Attributes:
        stamps: In nanoseconds.
        covariance: (count, 2, 2) along east and north, or (count, 3, 3) about the world's axes.
        measured: The measurement at each stamp; None if no sensor measures the whole state.
        truth, error: The truth at each stamp, and the angle to it; None without truth.
    """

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

    def table(self) -> dict[str, NDArray[Any]]:
        """Return the columns that follow `t`. New ones go at the end."""
        names = COORDINATES[self.points.shape[1]]
        table = dict(zip(names, self.points.T, strict=True))
        for name in ("azimuth", "elevation", "radius", "probability", "modes"):
            table[name] = getattr(self, name)
        for prefix, points in (("measured", self.measured), ("true", self.truth)):
            if points is not None:
                table.update({f"{prefix}_{name}": points[:, k] for k, name in enumerate(names)})
        if self.error is not None:
            table["error"] = self.error
        return {**table, **dict(zip(RATES, self.angular_velocity.T, strict=True))}


@dataclass(frozen=True, eq=False, repr=False)
class TrackTable(RunTable):
    """The same for several targets, with a row for each track and scan. See `TrackEstimate`.

    Attributes:
        remembered: Whether it is given out only because of `targets.give_remembered`.
        true_id: The id of the target that it matches, or None. It is None without truth.
    """

    id: NDArray[np.int64]
    existence: Array
    age: Array
    time_since_seen: Array
    label: NDArray[np.object_]
    category: NDArray[np.object_]
    remembered: NDArray[np.bool_]
    true_id: NDArray[np.object_] | None

    def table(self) -> dict[str, NDArray[Any]]:
        """Return the columns that follow `t`. New ones go at the end."""
        names = "id", "predicted", "existence", "true_id", "remembered", "label", "category"
        own = {name: values for name in names if (values := getattr(self, name)) is not None}
        flags = {name: own[name].astype(int) for name in ("predicted", "remembered")}
        return super().table() | own | flags


def gathered(settings: Settings, estimates: Estimates, truth: Array | None = None) -> RunTable:
    """Make the run table of some estimates. `truth` has a row for each, if the run has truth."""
    dimension, symmetric = settings.dimension, settings.state != "direction"
    header, points = estimates.headers, estimates.points
    coordinates: Any = points.T
    spreads = np.moveaxis(header["covariance"], 0, -1)
    x, y, z = points.T if dimension == 3 else np.array(to_matrix(coordinates))[:, 0]
    level = np.sqrt(x * x + y * y)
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

    truth = None if truth is None else beside(truth)
    return RunTable(
        stamps=estimates.stamps,
        points=points,
        azimuth=columns.atan2(y, x),
        elevation=columns.atan2(z, level),
        radius=radius,
        probability=header["probability"].copy(),
        modes=header["modes"].astype(np.int64),
        angular_velocity=header["rate"].copy(),
        covariance=np.transpose(entries).reshape(-1, dimension - 1, dimension - 1),
        predicted=estimates.predicted,
        log_evidence=estimates.log_evidence,
        measured=beside(unit_rows(estimates.measured)) if _measures_the_state(settings) else None,
        truth=truth,
        error=None if truth is None else angles_between(points, truth, symmetric),
    )


def unit_rows(vectors: Array) -> Array:
    """Scale rows of any length to length one."""
    return columns.unit(np.ascontiguousarray(vectors.T)).T


def angles_between(a: Array, b: Array, symmetric: bool) -> Array:
    """Return each row's angle between directions or axes, or of rotation between quaternions."""
    return 2.0 * distance(a, b, True) if a.shape[1] == 4 else distance(a, b, symmetric)


def _measures_the_state(settings: Settings) -> bool:
    return any(
        not sensor.azimuth_only and (settings.dimension == 3 or sensor.type == "quaternion")
        for sensor in settings.sensor.values()
    )
