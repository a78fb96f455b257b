"""Settle, from a table's head and the user's flags, how all its rows are to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.clock import Clock, find_clock
from hrdf_ros.files.tables.columns import Columns
from hrdf_ros.files.tables.groups import DIRECTIONS, INERTIAL, Group
from hrdf_ros.files.tables.head import Head
from hrdf_ros.files.tables.names import parse_name
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.values import Reading, in_xyzw_order, plan_reading

_OWN_ANGLES = ("azimuth, elevation", "azimuth", "true_azimuth, true_elevation")


class Layout:
    """What to read from a table.

    Attributes:
        readings: By the key under which their values appear: a kind, or ``truth``.
        clock: Where the stamps come from, in a recording.
        singles: Columns that are read as plain numbers, such as ``weight``.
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
        plain = [g for g in offered if g.kind in DIRECTIONS and not g.truth]
        group = columns.choose(picked or plain or [g for g in offered if g.kind in DIRECTIONS])
        if group is None:
            raise columns.not_found()
        if (
            group.kind == "vector"
            and len(group.columns) == 4
            and not self._options.quaternion_order
        ):
            columns.notes.append(
                f"read {columns.describe(group.columns)} as plain points; "
                "for quaternions, pass --quaternion-order wxyz or xyzw"
            )
            self._add("point", group)
        else:
            self._add("point", self._as_quaternion(group))
        weights = columns.with_role("weight") or [
            index
            for index in columns.with_role("w")
            if columns.names[index].words == ("w",) and index not in group.columns
        ]
        if weights:
            self.singles["weight"] = weights[0]
            if len(weights) > 1 or columns.names[weights[0]].words not in [
                ("weight",),
                ("weights",),
            ]:
                title = columns.titles[weights[0]]
                columns.notes.append(f"read {title} as weights; --columns weight=NAME picks others")
        self._finish([*columns.with_role("t")])

    def plan_recording(self, prefer: Sequence[str], rate: float | None) -> None:
        """Read a stamp, the measurements and the truth from each row."""
        columns = self.columns
        if not columns.groups:
            columns.infer(timed=not (rate or self._options.rate))
        offered = [g for g in columns.groups if len(g.columns) <= 4]
        measured = [g for g in offered if not g.truth]
        for kind in INERTIAL:
            if group := columns.choose([g for g in measured if g.kind == kind]):
                self._add(kind, group)
        if group := columns.choose([g for g in measured if g.kind in DIRECTIONS], prefer):
            self._add_optional(group, needed=not self.readings)
        truths = [g for g in offered if g.truth and g.kind in DIRECTIONS and len(g.columns) > 1]
        if group := columns.choose(truths):
            self._add_optional(group, needed=not self.readings)
        if not self.readings:
            raise columns.not_found()
        self.clock = find_clock(columns, self._head, self._options, rate)
        self._finish(columns.with_role("weight"))

    def plan_run(self, singles: Sequence[str]) -> None:
        """Add what the filter writes beside its estimate: the raw measurement and named columns."""
        columns = self.columns
        raw = [g for g in columns.groups if "measured" in g.label and g.kind in DIRECTIONS]
        if group := columns.choose([g for g in raw if len(g.columns) > 1]):
            self._add("measured", group)
        words = [name.words for name in columns.names]
        for name in singles:
            if parse_name(name).words in words:
                self.singles[name] = words.index(parse_name(name).words)

    def used(self) -> list[int]:
        """The columns that are read."""
        values = [index for reading in self.readings.values() for index in reading.group.columns]
        return sorted(
            {*values, *self.singles.values(), *(self.clock.columns if self.clock else ())}
        )

    def _as_quaternion(self, group: Group) -> Group:
        if group.kind == "quaternion" or (group.kind == "vector" and len(group.columns) == 4):
            return in_xyzw_order(group, self.columns, self._options.quaternion_order)
        return group

    def _add_optional(self, group: Group, needed: bool) -> None:
        """A quaternion of unknown order does not keep the rest of a recording from being read."""
        try:
            group = self._as_quaternion(group)
        except InputError as error:
            if needed or not set(self.columns.picked).isdisjoint(group.columns):
                raise
            self.columns.notes.append(f"{error} to use it" + (" as truth" if group.truth else ""))
            return
        title = self.columns.describe(group.columns)
        if group.truth and not {"true", "truth"} & set(group.label):
            self.columns.notes.append(f"read {title} as the truth")
        if len(group.columns) == 1 and len(self.columns.names) > 2:
            self.columns.notes.append(
                f"read {title} alone; if there is an elevation, pass --columns elevation=NAME"
            )
        self._add("truth" if group.truth else group.kind, group)

    def _add(self, key: str, group: Group) -> None:
        columns = self.columns
        for index in group.columns:
            if not columns.names[index].unit and self._head.in_degrees(index):
                columns.names[index] = replace(columns.names[index], unit="deg")
        self._head.check_numbers(group.columns, columns.titles, required=key in DIRECTIONS)
        head = self._head.numbers(group.columns)
        with np.errstate(all="ignore"):
            reading = plan_reading(group, columns, self._options, head, self.readings.get("angles"))
        own = key != "point" and reading.title in _OWN_ANGLES
        if group.kind == "angles" and reading.doubted and not own:
            columns.notes.append(f"read {reading.title} as radians; --degrees says otherwise")
        self.readings[key] = reading

    def _finish(self, harmless: Sequence[int]) -> None:
        unused = set(self.columns.picked) - {*self.used(), *harmless}
        if unused:
            raise InputError(
                f"--columns: {self.columns.describe(list(unused))} is no part of a direction "
                "that can be read; name all its columns, as in azimuth=NAME,elevation=NAME"
            )
