"""Turn a group of columns into radians, SI units and x, y, z, w order."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.columns import Columns
from hrdf_ros.files.tables.groups import Group
from hrdf_ros.files.tables.names import UNITS
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.sphere.geometry import Array

Mask = NDArray[np.bool_]

DEGREE = math.pi / 180.0
_SLACK = 1e-3
# A gyro that turns faster than this, in rad/s, is past the range of common chips (2,000°/s).
_FASTEST_TURN = 40.0
# What loggers write for "no reading", with either sign.
_NO_ANGLE = (999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0)


@dataclass(frozen=True)
class Reading:
    """How to read one group.

    Attributes:
        group: The columns.
        title: What messages call them.
        scales: The size of each column's unit.
        doubted: Whether radians were taken for want of a unit.
    """

    group: Group
    title: str
    scales: tuple[float, ...]
    doubted: bool = False

    def convert(self, raw: Array) -> tuple[Array, Mask]:
        """The values, and for each row whether it is out of range."""
        values = raw * self.scales
        roles = self.group.roles
        wild = np.zeros(len(values), bool)
        if self.group.kind == "angular_velocity" and self.doubted:
            wild = np.abs(values).max(axis=1) > _FASTEST_TURN
        if self.group.kind == "angles":
            turned = np.abs(values[:, 0]) > math.tau + _SLACK
            if self.doubted:
                wild = turned
            else:  # A turntable's azimuth goes on counting.
                wild = turned & np.isin(np.abs(raw[:, 0]), _NO_ANGLE)
                values[turned, 0] = np.fmod(values[turned, 0], math.tau)
            if len(roles) == 2:
                # Near a pole, a sensor's noise carries the elevation past a right angle.
                limit = math.pi if roles[1] in ("elevation", "polar") else math.pi / 2.0
                wild |= np.abs(values[:, 1]) > limit + _SLACK
            if roles[-1] == "polar":
                values[:, 1] = math.pi / 2.0 - values[:, 1]
            if roles[0] == "declination":
                values = -values
        return values, wild & np.isfinite(values).all(axis=1)

    @property
    def wild_cause(self) -> str:
        """What a note says of rows that are out of range."""
        hint = ", as radians (see --degrees)" if self.doubted else ""
        return f"out of range in {self.title}{hint}"

    def out_of_range(self, share: float, place: str) -> InputError:
        """The error for a file in which many rows are out of range."""
        where = f"in {share:.0%} of the rows, first on {place}"
        if self.scales[0] == DEGREE:
            return InputError(
                f"{self.title}: an angle is out of range {where}; "
                "if the columns have other roles, give them with --columns"
            )
        other = ", or --radians if they are radians" if self.doubted else ""
        return InputError(
            f"{self.title}: too large for radians {where}; "
            f"pass --degrees if they are degrees{other}"
        )


def in_xyzw_order(group: Group, columns: Columns, order: str | None) -> Group:
    """A quaternion's columns in x, y, z, w order. Raises InputError if the order is unknown."""
    title = columns.describe(group.columns)
    if not group.numbered:
        in_file = [role for _, role in sorted(zip(group.columns, group.roles, strict=True))]
        if order and "".join(in_file) != order:
            columns.notes.append(f"the names {title} give the order; ignored --quaternion-order")
        return group
    if order is None:
        raise InputError(
            f"the order of the quaternion in {title} is not clear; "
            "pass --quaternion-order wxyz or xyzw"
        )
    places = tuple(group.columns[order.index(axis)] for axis in "xyzw")
    return Group("quaternion", tuple("xyzw"), places, group.label, group.truth)


def plan_reading(
    group: Group, columns: Columns, options: TableOptions, head: Array, like: Reading | None = None
) -> Reading:
    """Settle a group's units. ``head`` is its first rows; truth takes a unit ``like`` another's."""
    title = columns.describe(group.columns)
    units = UNITS.get("angle" if group.kind == "angles" else group.kind, UNITS["length"])
    stated = [units.get(columns.names[index].unit) for index in group.columns]
    known = next((scale for scale in stated if scale is not None), None)
    if options.angle_unit and group.kind in ("angles", "angular_velocity"):
        flagged = DEGREE if options.angle_unit == "deg" else 1.0
        if known is None or group.kind == "angles":
            if known not in (None, flagged):
                columns.notes.append(f"the flag overrides the unit in the header of {title}")
            known, stated = flagged, [flagged] * len(stated)
    if group.roles[0] == "declination":
        columns.notes.append(
            f"read {title} as clockwise from north and downwards, with x north, y west and z up"
        )
    if known is not None:
        return Reading(group, title, tuple(scale or known for scale in stated))
    if like and like.group.kind == group.kind == "angles" and like.scales[0] == DEGREE:
        columns.notes.append(f"read {title} as degrees, like {like.title}")
        return Reading(group, title, (DEGREE,) * len(stated))

    radians = Reading(group, title, (1.0,) * len(stated), doubted=True)
    finite = head[np.isfinite(head).all(axis=1)]
    if group.roles[0] in ("longitude", "declination") and len(finite):
        # These are degrees by custom, which is safe once radians are ruled out.
        if not mostly_wild(int(radians.convert(finite)[1].sum()), len(finite)):
            raise InputError(f"{title} may be degrees or radians; pass --degrees or --radians")
        columns.notes.append(f"read {title} as degrees, since they are too large for radians")
        return Reading(group, title, (DEGREE,) * len(stated))
    size = np.median(np.abs(finite).max(axis=1)) if len(finite) else 0.0
    if group.kind == "acceleration" and 0.5 < size < 1.5:
        columns.notes.append(
            f"read {title} as m/s², though they are near 1; if they are in g, "
            "add (g) to their names"
        )
    return radians


def mostly_wild(wild: int, rows: int) -> bool:
    """Whether so many rows are out of range that the unit is wrong, and not the rows."""
    return wild > rows / 4.0 and (wild >= 3 or wild > rows / 2.0)
