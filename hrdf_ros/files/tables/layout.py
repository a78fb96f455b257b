"""Settle, from a table's head and the user's flags, how all its rows are to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.clock import Clock, check_pace, find_clock
from hrdf_ros.files.tables.columns import Columns
from hrdf_ros.files.tables.groups import DIRECTIONS, INERTIAL, Group
from hrdf_ros.files.tables.head import Head
from hrdf_ros.files.tables.names import ANGLE_ROLES
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.values import Reading, in_xyzw_order, plan_reading
from hrdf_ros.sphere.geometry import Array

# In a recording, these names stand for radians by this package's own convention.
_OWN_ANGLES = ("azimuth, elevation", "azimuth", "true_azimuth, true_elevation", "true_azimuth")


class Layout:
    """What to read from a table.

    Attributes:
        readings: By the key under which their values appear: a kind of measurement, or ``point``
            for a sample, ``estimate``, ``measured`` or ``truth``.
        clock: Where the stamps come from, in a recording.
        singles: Columns that are read as plain numbers: ``weight``, ``radius``, ``score``, ``id``.
        columns: The header.
    """

    def __init__(self, head: Head, header: Sequence[str], options: TableOptions) -> None:
        self._head, self._options = head, options
        self.columns = Columns(header, options.columns, head.numbers)
        self.readings: dict[str, Reading] = {}
        self.singles: dict[str, int] = {}
        self.clock: Clock | None = None

    def plan_samples(self) -> None:
        """Read one direction from each row, with its weight if there is one."""
        columns = self.columns
        if not any(len(group.columns) > 1 for group in columns.groups):
            columns.infer(timed=False)
        offered = [g for g in columns.groups if len(g.columns) > 1]
        picked = [g for g in offered if not set(columns.picked).isdisjoint(g.columns)]
        directions = [g for g in offered if g.kind in DIRECTIONS]
        group = columns.choose(picked or [g for g in directions if not g.truth] or directions)
        if group is None:
            raise columns.not_found()
        if group.may_be_quaternion and not self._options.quaternion_order:
            columns.notes.append(
                f"read {columns.describe(group.columns)} as plain points; "
                "for quaternions, pass --quaternion-order wxyz or xyzw"
            )
            self._add("point", group)
        else:
            self._add("point", self._as_quaternion(group))
        self._add_weights(group)
        self._finish(columns.with_role("t"))

    def plan_recording(self, prefer: Sequence[str], rate: float | None) -> None:
        """Read a stamp, the measurements and the truth from each row."""
        measured = self._measurements(rate)
        for kind in INERTIAL:
            if group := self.columns.choose([g for g in measured if g.kind == kind]):
                self._add(kind, group)
        if group := self.columns.choose([g for g in measured if g.kind in DIRECTIONS], prefer):
            self._add_optional(group.kind, group)
        for role in ("score", "id"):
            if found := self.columns.with_role(role):
                self.singles[role] = found[0]
        check_pace(self._add_truth_and_clock(rate), self.columns, self._head)

    def plan_run(self, rate: float | None) -> None:
        """Read what the filter wrote, or else the directions that a recording holds."""
        columns = self.columns
        offered = self._measurements(rate)
        offered = [g for g in offered if len(g.columns) > 1] or offered
        directions = [g for g in offered if g.kind in DIRECTIONS]
        raw = [g for g in directions if "measured" in g.label]
        rest = [g for g in directions if g not in raw]
        # The filter writes its estimate twice, as components and as angles.
        own = [g for g in rest if g.kind != "angles" and g.label in ((), ("q",))]
        if own and not columns.picked and (raw or len(own) < len(rest)):
            self._add_optional("estimate", own[0])
            if radii := columns.named("radius"):
                self.singles["radius"] = radii[0]
        elif raw and (group := columns.choose(rest)):
            self._add_optional("estimate", group)
        else:
            raw = directions or [g for g in offered if g.kind == "acceleration"]
        if group := columns.choose(raw):
            self._add_optional("measured", group)
        self._add_truth_and_clock(rate)

    def used(self) -> list[int]:
        """The columns that are read."""
        values = [index for reading in self.readings.values() for index in reading.group.columns]
        times = self.clock.columns if self.clock else ()
        return sorted({*values, *self.singles.values(), *times})

    def _measurements(self, rate: float | None) -> list[Group]:
        if not self.columns.groups:
            self.columns.infer(timed=not (rate or self._options.rate))
        return [g for g in self.columns.groups if len(g.columns) <= 4 and not g.truth]

    def _add_truth_and_clock(self, rate: float | None) -> Clock:
        columns = self.columns
        truths = [g for g in columns.groups if g.truth and g.kind in DIRECTIONS]
        # An azimuth alone is the truth only for a sensor that has no elevation either.
        is_planar = any(len(reading.group.columns) == 1 for reading in self.readings.values())
        sizes = range(1 if is_planar else 2, 5)
        if group := columns.choose([g for g in truths if len(g.columns) in sizes]):
            self._add_optional("truth", group)
        if not self.readings:
            raise columns.not_found()
        self.clock = find_clock(columns, self._head, self._options, rate)
        self._finish(columns.with_role("weight"))
        grouped = {index for g in columns.groups if len(g.columns) > 1 for index in g.columns}
        strays = [
            index
            for index, name in enumerate(columns.names)
            if index not in {*grouped, *self.used()}
            and any(
                role in (*ANGLE_ROLES, *"xyz") and (name.is_truth or label in [("a",), ("g",)])
                for role, label in name.roles
            )
        ]
        if strays:
            columns.notes.append(
                f"left out {columns.describe(strays)}: the value's other columns are missing"
            )
        return self.clock

    def _add_weights(self, group: Group) -> None:
        columns = self.columns
        weights = columns.with_role("weight")
        weights = weights or [index for index in columns.named("w") if index not in group.columns]
        if not weights:
            return
        index, title = weights[0], columns.titles[weights[0]]
        self._head.check_numbers([index], columns.titles, required=True)
        if np.isnan(self._head.numbers([index])).all() and index not in columns.picked:
            columns.notes.append(f"{title} begins empty, so all rows weigh the same")
            return
        self.singles["weight"] = index
        if len(weights) > 1 or columns.names[index].words not in [("weight",), ("weights",)]:
            columns.notes.append(f"read {title} as weights; --columns weight=NAME picks others")

    def _as_quaternion(self, group: Group) -> Group:
        if group.kind == "quaternion" or group.may_be_quaternion:
            return in_xyzw_order(group, self.columns, self._options.quaternion_order)
        return group

    def _add_optional(self, key: str, group: Group) -> None:
        """A quaternion of unknown order does not keep the rest of a recording from being read."""
        try:
            ordered = self._as_quaternion(group)
        except InputError as error:
            if not self.readings or not set(self.columns.picked).isdisjoint(group.columns):
                raise
            self.columns.notes.append(f"{error} to use it" + (" as truth" if group.truth else ""))
            return
        title = self.columns.describe(group.columns)
        if group.truth and not {"true", "truth"} & set(group.label):
            self.columns.notes.append(f"read {title} as the truth")
        if len(group.columns) == 1 and key != "angles":
            self.columns.notes.append(f"read {title} alone, with an elevation of 0")
        elif len(group.columns) == 1 and len(self.columns.names) > 2:
            self.columns.notes.append(
                f"read {title} alone; if there is an elevation, pass --columns elevation=NAME"
            )
        self._add(ordered.kind if key in DIRECTIONS else key, ordered)

    def _add(self, key: str, group: Group) -> None:
        columns = self.columns
        for index in group.columns:
            if not columns.names[index].unit and self._head.in_degrees(index):
                columns.names[index] = replace(columns.names[index], unit="deg")
        required = key in (*DIRECTIONS, "point")
        self._head.check_numbers(group.columns, columns.titles, required)
        head = self._head.numbers(group.columns)
        like = self.readings.get("angles") or self.readings.get("measured")
        with np.errstate(all="ignore"):
            reading = plan_reading(group, columns, self._options, head, like)
        own = key != "point" and reading.title in _OWN_ANGLES
        if group.kind == "angles" and reading.doubted and not own:
            columns.notes.append(f"read {reading.title} as radians; --degrees says otherwise")
        if group.roles[-1] == "elevation" and _past_the_pole(head[:, 1] * reading.scales[1]):
            title = columns.titles[group.columns[1]]
            columns.notes.append(
                f"{title} is often far past 90°; if it counts down from the z axis, "
                f"pass --columns 'polar={title}'"
                + (", and if it is in degrees, --degrees" if reading.doubted else "")
            )
        self.readings[key] = reading

    def _finish(self, harmless: Sequence[int]) -> None:
        unused = set(self.columns.picked) - {*self.used(), *harmless}
        if unused:
            raise InputError(
                f"--columns: {self.columns.describe(list(unused))} is no part of a direction "
                "that can be read; name all its columns, as in azimuth=NAME,elevation=NAME"
            )


def _past_the_pole(elevations: Array) -> bool:
    """Whether the values look like polar angles: from 0 to pi, and often far beyond the pole."""
    beyond, outside = elevations > 2.0, (elevations < -0.5) | (elevations > np.pi + 0.5)
    return bool(beyond.mean() > 0.1 > outside.mean())
