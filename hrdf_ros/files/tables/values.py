"""Turn a group of columns into radians, SI units and x, y, z, w order."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hrdf_ros.files.tables.columns import Header
from hrdf_ros.files.tables.groups import EULER, ColumnGroup
from hrdf_ros.files.tables.names import UNITS
from hrdf_ros.files.tables.numerals import label
from hrdf_ros.files.tables.options import TableOptions, UnclearError
from hrdf_ros.files.tables.source import Chunk, Mask, holds
from hrdf_ros.sphere.geometry import Array

DEGREE = math.pi / 180.0
_SLACK = 1e-3
# In rad/s, past the range of common gyros (2,000°/s), and past that of any.
_FAST_TURN, _FASTEST_TURN = 40.0, 100.0
# What loggers write for "no reading", with either sign: nines, and the ends of 16 bits.
_NO_READING = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535, 6553.5, 655.35)
_DENIALS = {"valid": {"0", "false", "no", "n", "f", "invalid"}, "invalid": {"1", "true", "yes"}}
# A flag with other words than these and its group's own, such as gps_valid, is about other columns.
_FLAG_WORDS = "is has flag data measurement reading signal target source angle bearing doa aoa"
_HEMISPHERES = {"latitude": ("s", "south", "n", "north"), "longitude": ("w", "west", "e", "east")}
_HEMISPHERE_NAMES = r"(?i)lat|lon|hemi|^(n.?s|e.?w)"
_SOUTH_OR_WEST = r"(?i)(°|deg|degrees)[ _]?([sw]|south|west)\b|\((south|west)\)"
_UNITS = TableOptions(angle_unit="deg"), TableOptions(angle_unit="rad")


@dataclass(frozen=True)
class ColumnReader:
    """How to read one group."""

    group: ColumnGroup
    title: str  # what messages call it
    scales: tuple[float, ...]  # the size of each column's unit
    doubted: bool = False  # whether radians were taken for want of a unit
    flagged: bool = False  # whether the unit is that of --degrees or --radians
    flags: tuple[tuple[int, str, str], ...] = ()  # column, valid or invalid, and title
    hemispheres: tuple[tuple[int, int], ...] = ()  # a column of N, S, E or W, and the angle's place

    def absences(self, raw: Array, chunk: Chunk, scores: Array | None) -> dict[str, Mask]:
        """Return the rows that say in some way that they hold no reading, by that way."""
        found = {}
        for column, role, title in self.flags:
            found[f"{title} marks no reading"] = holds(chunk.cells[column], _DENIALS[role])
        if scores is not None and not self.group.truth:
            found["zeros with a score of 0 mark no reading"] = (scores == 0.0) & ~raw.any(axis=1)
        if not (np.abs(raw) >= 450.0).any() and not (raw == -1.0).any():
            return found
        marks = np.isin(np.abs(raw), _NO_READING) | (np.abs(raw) >= 2.0**31 - 1.0)
        marked = marks.all(axis=1) & (np.abs(raw[:, 0]) < 2.0**32) & (np.ptp(raw, axis=1) == 0.0)
        if self.group.kind == "angles" or self.group.roles == EULER:
            marked = (marks & (np.abs(raw * self.scales) > math.tau)).any(axis=1)
            if self.scales[0] == DEGREE and self.group.kind == "angles":
                marked |= _is_stand_in(np.where(marked, np.nan, raw[:, 0]))
        for earlier in found.values():
            marked &= ~earlier
        return {**found, f"out of range in {self.title}, as a mark for no reading": marked}

    def convert(self, raw: Array, chunk: Chunk) -> tuple[Array, Mask]:
        """Return the values, and for each row whether it is out of range."""
        values, roles = raw * self.scales, self.group.roles
        for column, place in self.hemispheres:
            is_negative = holds(chunk.cells[column], _HEMISPHERES[roles[place]][:2])
            values[is_negative, place] = -np.abs(values[is_negative, place])
        wild: Any = np.zeros(len(values), bool)
        if self.group.kind == "angular_velocity" and (self.doubted or self.flagged):
            wild = np.abs(values).max(axis=1) > (_FAST_TURN if self.doubted else _FASTEST_TURN)
        if roles == EULER:
            wild = (np.abs(values) > math.tau + _SLACK).any(axis=1) & self.doubted
            values = _from_euler(values)
        if self.group.kind == "angles":
            turned = np.abs(values[:, 0]) > math.tau + _SLACK
            wild = turned & self.doubted
            values[turned, 0] = np.fmod(values[turned, 0], math.tau)  # A turntable counts on.
            if len(roles) == 2:
                # Near a pole, a sensor's noise carries the elevation past a right angle.
                limit = math.pi if roles[1] in ("elevation", "polar") else math.pi / 2.0
                wild |= np.abs(values[:, 1]) > limit + _SLACK
            if roles[-1] == "polar":
                values[:, 1] = math.pi / 2.0 - values[:, 1]
            if roles[0] == "declination":
                values = -values
        return values, wild & np.isfinite(values).all(axis=1)

    def out_of_range(self, share: float, place: str) -> UnclearError:
        """Return the error for a file in which many rows are out of range."""
        fault = "out of range" if abs(self.scales[0]) == DEGREE else "too large for radians"
        cause = f"{self.title}: {fault} in {share:.0%} of the rows, first on {place}"
        units = "mdps" if self.group.kind == "angular_velocity" else "cdeg"
        hint = f"give the unit in the header, as in {self.group.usual_names[0]} ({units})"
        return UnclearError(cause, *_UNITS, hint=hint)


def _from_euler(angles: Array) -> Array:
    """Return the quaternions that turn about the fixed x, then y and then z (REP 103)."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    x, y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
    return np.column_stack([x, y, cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy])


def _is_stand_in(degrees: Array) -> Mask:
    """Find a lone value far past a turn, such as 511, or a -1 that the other rows stay clear of."""
    beyond, others = np.abs(degrees) > 360.0, degrees[degrees != -1.0]
    if beyond.any() and not beyond.all() and not np.ptp(degrees[beyond]):
        return np.abs(degrees) > 450.0
    least = 180.0 if (others < 10.0).any() else 0.0  # Near 0, only a range up to 360 rules it out.
    is_clear = len(others) > 4 and not (others < 0.0).any() and (others > least).any()
    return (degrees == -1.0) & is_clear


def in_xyzw_order(group: ColumnGroup, columns: Header, order: str | None) -> ColumnGroup:
    """Put a quaternion's columns in x, y, z, w order, or ask for their order."""
    title = columns.describe(group.columns)
    if group.roles == EULER:
        return group
    if not group.numbered:
        in_file = [role for _, role in sorted(zip(group.columns, group.roles, strict=True))]
        if order and "".join(in_file) != order:
            columns.notes.append(f"the names {title} give the order; ignored --quaternion-order")
        return group
    if order is None:
        answers = TableOptions(quaternion_order="wxyz"), TableOptions(quaternion_order="xyzw")
        raise UnclearError(f"the order of the quaternion in {title} is not clear", *answers)
    places = tuple(group.columns[order.index(axis)] for axis in "xyzw")
    return ColumnGroup("quaternion", tuple("xyzw"), places, group.label, group.truth)


def plan_reading(
    group: ColumnGroup, columns: Header, options: TableOptions, like: ColumnReader | None
) -> ColumnReader:
    """Settle a group's units, signs and flags. Truth takes a unit ``like`` another group's."""
    head, flags, hemispheres, signs = columns.head, [], [], []
    own = {*_FLAG_WORDS.split(), *(word for i in group.columns for word in columns.names[i].words)}
    for index, name in enumerate(columns.names):
        for role, words in name.roles:
            is_own = own.issuperset(words) and name.is_truth == group.truth
            if role in _DENIALS and is_own and index not in head.where:
                flags.append((index, role, columns.titles[index]))
    for place, (index, role) in enumerate(zip(group.columns, group.roles, strict=True)):
        if role in _HEMISPHERES:
            hemispheres += [(other, place) for other in _hemisphere_columns(columns, index, role)]
        is_southern = role in _HEMISPHERES and re.search(_SOUTH_OR_WEST, columns.titles[index])
        signs.append(-1.0 if is_southern else 1.0)
        if not columns.names[index].unit and (hemispheres or head.in_degrees(index)):
            columns.names[index] = replace(columns.names[index], unit="deg")
    reading = _scaled(group, columns, options, like)
    scales = tuple(sign * scale for sign, scale in zip(signs, reading.scales, strict=True))
    return replace(reading, scales=scales, flags=tuple(flags), hemispheres=tuple(hemispheres))


def _hemisphere_columns(columns: Header, angle: int, role: str) -> list[int]:
    """Find the column that gives an angle its sign: next to it, or else named for that."""
    named = [i for i, title in enumerate(columns.header) if re.search(_HEMISPHERE_NAMES, title)]
    for index in (angle + 1, angle - 1, *named):
        cells = columns.head.chunk.cells.get(index, [])[:200]
        if set() < {*map(label, cells)} - {""} <= set(_HEMISPHERES[role]):
            return [index]
    return []


def _scaled(
    group: ColumnGroup, columns: Header, options: TableOptions, like: ColumnReader | None
) -> ColumnReader:
    title, head = columns.describe(group.columns), columns.head.numbers(group.columns)
    is_angle = group.kind == "angles" or group.roles == EULER
    units = UNITS.get("angle" if is_angle else group.kind, UNITS["length"])
    stated = [units.get(columns.names[index].unit) for index in group.columns]
    known = next((scale for scale in stated if scale is not None), None)
    is_flagged = is_angle or (group.kind == "angular_velocity" and known is None)
    if is_flagged := is_flagged and bool(options.angle_unit):
        flagged = DEGREE if options.angle_unit == "deg" else 1.0
        if known not in (None, flagged):
            columns.notes.append(f"the flag overrides the unit in the header of {title}")
        known, stated = flagged, [flagged] * len(stated)
    if group.roles[0] == "declination":
        columns.notes.append(
            f"read {title} as clockwise from north and downwards, with x north, y west and z up"
        )
    if known is not None:
        return ColumnReader(
            group, title, tuple(scale or known for scale in stated), flagged=is_flagged
        )
    if like and is_angle and like.group.kind == group.kind and like.scales[0] == DEGREE:
        columns.notes.append(f"read {title} as degrees, like {like.title}")
        return ColumnReader(group, title, (DEGREE,) * len(stated))

    radians = ColumnReader(group, title, (1.0,) * len(stated), doubted=True)
    finite = head[np.isfinite(head).all(axis=1)]
    is_place = group.roles[0] in ("longitude", "declination")
    if (is_place or group.roles == EULER or group.columns[0] == columns.compass) and len(finite):
        # These are degrees by custom, which is safe once radians are ruled out.
        finite = finite[~np.isin(np.abs(finite), (1, *_NO_READING)).any(axis=1)]
        if mostly_wild(int(radians.convert(finite, columns.head.chunk)[1].sum()), len(finite)):
            columns.notes.append(f"read {title} as degrees, since they are too large for radians")
            return ColumnReader(group, title, (DEGREE,) * len(stated))
        if group.roles != EULER:
            raise UnclearError(f"{title} may be degrees or radians", *_UNITS)
    if group.kind == "acceleration" and (unit := columns.gravity(group) or 1.0) != 1.0:
        columns.notes.append(f"read {title} as {'g' if unit > 1 else 'mg'}, going by their length")
        return ColumnReader(group, title, (unit,) * len(stated))
    return radians


def mostly_wild(wild: int, rows: int) -> bool:
    """Tell whether so many rows are out of range that the unit is wrong, and not the rows."""
    return wild > rows / 4.0 and (wild >= 3 or wild > rows / 2.0)
