"""What `track` and `Tracker` give back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.run_table import RunTable
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.tracking.counters import SensorCounts
from hrdf_ros.tracking.estimates import StampedEstimate


@dataclass(frozen=True, eq=False, repr=False)
class Run(RunTable):
    """All estimates, with a row for each. A column of the table is ``run.wx`` or ``run["wx"]``.

    Attributes:
        points: Unit vectors, or quaternions x, y, z, w.
        azimuth, elevation: Their angles; for an orientation, those of the body's x axis.
        radius: The angle from the point, or of rotation, that holds 95% of the posterior.
        probability, modes: The strongest mode's share, and the number of modes.
        angular_velocity: In rad/s about the axes that the points are given in.
        covariance: In rad^2: 2x2 along east and north, or 3x3 about the world's axes.
        predicted: Whether the estimate was carried on from an earlier measurement.
        measured: The measurement at that time, or NaN; None if no sensor gives the whole state.
        counts: What became of each sensor's rows.
        resets: How often the track started again, by cause.
        notes: The warnings, after any default noise levels that the run took.
        found: What was found of the motion and the noise while running, in words.
    """

    counts: dict[str, SensorCounts]
    resets: dict[str, int]
    notes: list[str]
    found: list[str]

    @cached_property
    def t(self) -> Array:
        """The estimates' times in seconds; `stamps` has them in whole nanoseconds."""
        return np.array([stamp / SECOND for stamp in self.stamps.tolist()])

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The table that ``hrdf filter`` writes, as ``pandas.DataFrame`` takes it."""
        return {"t": self.t, **self.table()}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in (columns := self.columns):
            raise KeyError(f"{name!r} is not one of a run's columns: {', '.join(columns)}")
        return columns[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        # While it is copied or unpickled, it has no fields yet.
        if "found" in vars(self) and name in (columns := self.table()):
            return columns[name]
        raise AttributeError(f"a run has no {name!r}; its table's names are those of `columns`")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.table()})

    def __repr__(self) -> str:
        span = f"{self.t[0]:.15g} to {self.t[-1]:.15g} s"
        return f"Run({len(self):,} estimates from {span}, notes={self.notes})"


@dataclass(frozen=True, eq=False)
class TimedEstimate:
    """One row of a `Run`."""

    t: float
    stamp: int
    point: Array
    azimuth: float
    elevation: float
    radius: float
    probability: float
    modes: int
    angular_velocity: Array
    covariance: Array
    predicted: bool

    @classmethod
    def of(cls, estimate: StampedEstimate) -> TimedEstimate:
        """Convert an estimate's tuples to arrays, and leave out its belief."""
        rank = len(estimate.point) - 1
        return cls(
            estimate.stamp / SECOND,
            estimate.stamp,
            np.array(estimate.point),
            estimate.azimuth,
            estimate.elevation,
            estimate.radius,
            estimate.probability,
            estimate.modes,
            np.array(estimate.angular_velocity),
            np.array(estimate.covariance).reshape(rank, rank),
            estimate.predicted,
        )
