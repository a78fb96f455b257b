"""Settle, from a table's head and the user's flags, how all its rows are to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables import guesses
from hrdf_ros.files.tables.clock import Clock, check_pace, find_clock
from hrdf_ros.files.tables.columns import Header, listed
from hrdf_ros.files.tables.groups import (
    DIRECTIONS,
    EULER,
    INERTIAL,
    ColumnGroup,
    incomplete_groups,
    kind_of_file,
)
from hrdf_ros.files.tables.head import TableHead
from hrdf_ros.files.tables.names import ANGLE_ROLES
from hrdf_ros.files.tables.options import TableOptions, UnclearError
from hrdf_ros.files.tables.values import ColumnReader, in_xyzw_order, plan_reading
from hrdf_ros.sphere.geometry import Array

# In a recording, these names stand for radians by this package's own convention.
_OWN_ANGLES = ("azimuth, elevation", "azimuth", "true_azimuth, true_elevation", "true_azimuth")
# The words of a column that says which target a row is of, or else which sensor gave it.
TARGETS = "id tag target track marker object source sources src talker speaker beacon detections"
_SENSORS = "anchor station receiver sensor device node locator camera mac address name label type"


class TablePlan:
    """What to read from a table, once one of the ``plan`` methods has run."""

    def __init__(self, head: TableHead, options: TableOptions, path: str | Path) -> None:
        self._head, self._options, self._path = head, options, path
        self.columns = Header(head, options.columns)
        # By a kind of measurement, or point (a sample), estimate, measured or truth.
        self.readings: dict[str, ColumnReader] = {}
        self.singles: dict[str, int] = {}  # weight, radius, score, id, true_id or category
        self.origins: list[int] = []  # columns that may tell several sensors or targets apart
        self.clock: Clock | None = None
        self.is_part = False  # of an IMU whose other sensors have files of their own
        self.is_unmeasured = False  # whether a recording has only its truth
        self.has_scans = False  # Then a row without a direction is an empty scan, or only truth.

    def plan_samples(self) -> None:
        """Read one direction from each row, with its weight if there is one."""
        columns = self.columns
        if not any(len(group.columns) > 1 for group in columns.groups):
            columns.infer(timed=False)
        offered = [g for g in columns.groups if len(g.columns) > 1]
        picked = list(filter(columns.is_picked, offered))
        directions = [g for g in offered if g.kind in DIRECTIONS]
        group = columns.choose(picked or [g for g in directions if not g.truth] or directions)
        if group is None:
            raise guesses.not_found(columns)
        if group.may_be_quaternion and not self._options.quaternion_order:
            columns.notes.append(
                f"read {columns.describe(group.columns)} as plain points; "
                "for quaternions, pass --quaternion-order wxyz or xyzw"
            )
            self.add("point", group)
        else:
            self.add("point", self._as_quaternion(group))
        self._add_weights(group)
        self._finish()

    def plan_recording(
        self, prefer: Sequence[str] = (), has_scans: bool = False, turns: bool = False
    ) -> None:
        """Read a stamp, the measurements and the truth. ``prefer`` ranks the kinds of direction.

        If the sensor ``turns``, a quaternion beside a direction is its orientation.
        """
        self.has_scans = has_scans
        if "values" in prefer:
            self._add_values()
        columns, measured = self.columns, self.measurements()
        for kind in INERTIAL:
            if group := columns.choose([g for g in measured if g.kind == kind]):
                self.add(kind, group)
        directions = [g for g in measured if g.kind in DIRECTIONS]
        self._check_inertial(directions)
        inertial = [reading.group for reading in self.readings.values()]
        seen = [g for g in directions if g.kind != "quaternion"]
        if turns and seen and (turn := columns.choose([g for g in directions if g not in seen])):
            self.add_direction(turn.kind, turn)
            directions = seen
        is_served = len(inertial) > 1 or any(map(columns.is_picked, inertial))
        try:  # True angles say that a quaternion beside angles is only the sensor's own.
            true = [g.kind for g in columns.groups if g.truth and g.kind == "angles"]
            group = columns.choose(directions, prefer or true)
        except UnclearError:
            if not is_served or any(map(columns.is_picked, directions)):
                raise
            group = None
            columns.passed_over += [columns.describe(other.columns) for other in directions[:4]]
        is_aside = group and (group.roles[0] == "longitude" or group.roles == EULER)
        if group and is_aside and not columns.is_picked(group) and "quaternion" not in prefer:
            group = self._unless_of_the_sensor(group, directions)
        if group:
            self.add_direction(group.kind, group)
        self.is_unmeasured = self.readings.keys() <= {"angular_velocity"}
        self._add_labels()
        if has_scans:
            self.add_true_id()
        has_repeats = bool(self.singles or self.origins or self.has_scans)
        check_pace(self.add_truth_and_clock(), columns, has_repeats)

    def used(self) -> set[int]:
        """Return the columns that are read."""
        return {*self._roles(), *self.origins}

    def measurements(self) -> list[ColumnGroup]:
        """Return the groups that a sensor may have given."""
        if not (self.columns.groups or self.readings):
            self.columns.infer(timed=not (self._head.source.rate or self._options.rate))
        if not self.readings and all(g.kind == "angular_velocity" for g in self.columns.groups):
            guesses.take_compass(self.columns)
        return [g for g in self.columns.groups if len(g.columns) <= 4 and not g.truth]

    def add_direction(self, key: str, group: ColumnGroup) -> None:
        """Read a direction. A quaternion of unknown order does not stop the rest being read."""
        columns, title = self.columns, self.columns.describe(group.columns)
        try:
            ordered = self._as_quaternion(group)
        except UnclearError as error:
            if self.readings.keys() <= {"angular_velocity"} or columns.is_picked(group):
                raise
            use = "to use it" + " as truth" * group.truth
            columns.notes.append(f"{error}; pass --quaternion-order wxyz or xyzw {use}")
            return
        is_alone = len(group.columns) == 1 and not self._head.source.has_own_names
        if group.roles == EULER:
            columns.notes.append(f"read {title} as turns about the fixed x, y and z, in that order")
        elif group.columns[0] == columns.compass:
            columns.notes.append(f"read {title} in its own sense; a sensor's `clockwise` turns it")
        elif is_alone and key != "angles":
            columns.notes.append(f"read {title} alone, with an elevation of 0")
        elif is_alone and columns.with_role("pitch") and (rolls := columns.with_role("roll")):
            turn = [rolls[0], columns.with_role("pitch")[0], *group.columns]
            flags = columns.answer(turn, "roll pitch yaw")
            columns.notes.append(f"read {title} alone; for an orientation, pass {flags}")
        elif is_alone and len(columns.names) > 2:
            columns.notes.append(f"read {title} alone; --columns elevation=NAME adds an elevation")
        self.add(ordered.kind if key in DIRECTIONS else key, ordered)

    def add_true_id(self) -> None:
        """Read the column that says which target a true direction is of, if there is one."""
        if named := [i for i in self.columns.with_role("id") if self.columns.names[i].is_truth]:
            self.singles["true_id"] = named[0]

    def add_truth_and_clock(self) -> Clock:
        """End the plan of a table with times."""
        columns = self.columns
        truths = [g for g in columns.groups if g.truth and g.kind in DIRECTIONS]
        # An azimuth alone is the truth only for a sensor that has no elevation either.
        is_planar = any(len(reading.group.columns) == 1 for reading in self.readings.values())
        sizes = range(1 if is_planar else 2, 5)
        if group := columns.choose([g for g in truths if len(g.columns) in sizes]):
            self.add_direction("truth", group)
        if not self.readings.keys() - {"truth"} and (count := len(columns.values())) > 4:
            hint = "pass --config spectrum, or the config of the sensor that measured them"
            raise InputError(f"has {count:,} plain values in a row", hint=hint)
        if self.readings.keys() <= {"angular_velocity"} and not self.is_part:
            raise guesses.not_found(columns)
        self.clock = find_clock(columns, self._options, self.has_scans or bool(self.singles))
        self._finish()
        grouped = {index for g in columns.groups if len(g.columns) > 1 for index in g.columns}
        strays = [
            index
            for index in set(range(len(columns.names))) - grouped - self.used()
            for role, label in columns.names[index].roles
            if role in (*ANGLE_ROLES, *"xyz")
            and (columns.names[index].is_truth or label in [("a",), ("g",)])
        ]
        if strays:
            names = [name for at, name in incomplete_groups(columns.names) if at[0] in strays]
            missing = f"{names[0]} is" if len(names) == 1 else "the value's other columns are"
            columns.notes.append(f"left out {columns.describe(set(strays))}: {missing} missing")
        return self.clock

    def _add_values(self) -> None:
        """Read the plain numbers, which are then no vector."""
        columns = self.columns
        if found := tuple(columns.values()):
            self._head.check_numbers(found, required=True)
            group = ColumnGroup("values", tuple(map(str, range(len(found)))), found)
            self.readings["values"] = ColumnReader(
                group, columns.describe(found), (1.0,) * len(found)
            )
            columns.groups = [g for g in columns.groups if {*g.columns}.isdisjoint(found)]

    def _add_labels(self) -> None:
        """Find a row's score, its id, and the columns that tell sensors or targets apart."""
        columns, targets = self.columns, set(TARGETS.split())
        for index, name in enumerate(columns.names):
            words = set(name.words) - {"no", "nr", "number", "index"}
            if "id" in words or set() < words <= {*targets, *_SENSORS.split()}:
                self.origins += [index] * (index not in self._head.where)
        ids = [i for i in columns.with_role("id") if targets.issuperset(columns.names[i].words)]
        scores = [i for i in columns.with_role("score") if i in columns.numeric()]
        classes = [i for i in columns.with_role("category") if i not in scores]
        found = ("score", scores), ("id", ids), ("category", classes)
        self.singles.update({key: at[0] for key, at in found if at})

    def _check_inertial(self, directions: list[ColumnGroup]) -> None:
        """Refuse a part of an IMU that would pass for something else, and look for lost gravity."""
        columns = self.columns
        incomplete = [
            at for at, _ in incomplete_groups(columns.names) if not columns.names[at[0]].is_truth
        ]
        if incomplete and not directions and self.readings.keys() <= {"angular_velocity"}:
            raise guesses.not_found(columns)
        is_plain = [(g.kind, g.label) for g in columns.groups] == [("vector", ())]
        is_gyro = is_plain and kind_of_file(self._path) == "angular_velocity" and not columns.picked
        if is_gyro and not columns.is_unit(directions[0].columns):
            hint = f"{guesses.ADD_FILES}; to track x, y, z as a direction, pass --columns x,y,z"
            raise InputError(
                "by its name this is a gyro, which alone gives no direction", hint=hint
            )
        own = self.readings.get("acceleration")
        if own and not columns.gravity(own.group) and not columns.is_picked(own.group):
            for other in [g for g in directions if g.kind == "vector" and columns.gravity(g)]:
                if {"gravity", "grav", "total"} & {*other.label}:
                    columns.passed_over.append(own.title)
                    directions.remove(other)
                    return self.add("acceleration", replace(other, kind="acceleration"))
                flags = columns.answer(other.columns, "ax ay az")
                title = columns.describe(other.columns)
                columns.notes.append(f"{own.title} hold no gravity; if {title} do, pass {flags}")

    def _unless_of_the_sensor(
        self, group: ColumnGroup, directions: list[ColumnGroup]
    ) -> ColumnGroup | None:
        """Leave out a place or an attitude beside a sensor's columns, as it is that sensor's."""
        columns, title = self.columns, self.columns.describe(group.columns)
        if self.readings.keys() - {"angular_velocity"}:
            columns.passed_over.append(title)
            return None
        if group.roles == EULER:
            return group
        answers = [columns.answer(other.columns) for other in directions if other.roles == EULER]
        answers += guesses.named_angles(columns)
        if np.all(np.ptp(self._head.numbers(group.columns), axis=0) < 0.1):  # It hardly moves.
            answers += [columns.answer(other.columns) for other in directions if other != group]
            others = [i for i in columns.numeric() if not columns.names[i].roles]
            answers += [columns.answer([i], "azimuth") for i in others if not columns.rises(i)]
        if answers := list(dict.fromkeys(answers)):
            cause = f"{title} may be the direction to track, or only where the sensor was"
            raise UnclearError(cause, *answers[:2], columns.answer(group.columns))
        return group

    def _add_weights(self, group: ColumnGroup) -> None:
        columns = self.columns
        weights = columns.with_role("weight")
        weights = weights or [index for index in columns.named("w") if index not in group.columns]
        for index in weights[:1]:
            self._head.check_numbers([index], required=True)
            if index in columns.picked or not np.isnan(self._head.numbers([index])).all():
                self.singles["weight"] = index
            else:
                title = columns.titles[index]
                columns.notes.append(f"{title} begins empty, so all rows weigh the same")

    def _as_quaternion(self, group: ColumnGroup) -> ColumnGroup:
        if group.kind == "quaternion" or group.may_be_quaternion:
            return in_xyzw_order(group, self.columns, self._options.quaternion_order)
        return group

    @np.errstate(all="ignore")
    def add(self, key: str, group: ColumnGroup) -> None:
        """Read a group under a key of the `readings`."""
        columns = self.columns
        self._head.check_numbers(group.columns, required=key in (*DIRECTIONS, "point"))
        like = next(
            filter(None, map(self.readings.get, ("angles", "measured", "quaternion"))), None
        )
        self.readings[key] = reading = plan_reading(group, columns, self._options, like)
        own = key != "point" and reading.title in _OWN_ANGLES
        if (group.kind == "angles" or group.roles == EULER) and reading.doubted and not own:
            columns.notes.append(f"read {reading.title} as radians; --degrees says otherwise")
        last = self._head.numbers(group.columns[-1:]) * reading.scales[-1]
        if group.roles[-1] == "elevation" and _past_the_pole(last):
            title = columns.titles[group.columns[1]]
            columns.notes.append(
                f"{title} is often far past 90°; if it counts down from the z axis, "
                f"pass {columns.answer(group.columns[1:], 'polar')}"
                + (", and if it is in degrees, --degrees" if reading.doubted else "")
            )

    def _roles(self) -> dict[int, str]:
        roles = dict.fromkeys(self.clock.columns if self.clock else (), "t")
        for reading in self.readings.values():
            roles.update(zip(reading.group.columns, reading.group.usual_names, strict=True))
            roles.update({column: role for column, role, _ in reading.flags})
            roles.update({column: "hemisphere" for column, _ in reading.hemispheres})
        return dict(sorted({**roles, **{i: role for role, i in self.singles.items()}}.items()))

    def _finish(self) -> None:
        """Refuse a choice that had no effect, and name the columns that are read."""
        columns, roles = self.columns, self._roles()
        if unused := sorted(columns.picked.keys() - roles.keys() - columns.companions()):
            cause = f"--columns: {columns.describe(unused)} is no part of a value that can be read"
            raise UnclearError(cause, *(columns.answer(unused[:1], r) for r in ("azimuth", "t")))
        titles, names = columns.describe(roles), listed(list(roles.values()))
        titled = [title.replace("values[", "value_").rstrip("]") for title in columns.header]
        is_usual = list(roles.values()) == titled or self._head.source.has_own_names
        if not is_usual and "estimate" not in self.readings:
            others = "".join(f", and not {title}" for title in columns.passed_over)
            said = f"{'; their roles are' if others else ' as'} {names}" * (titles != names)
            columns.notes.append(f"read {titles}{others}{said}; --columns says otherwise")


def _past_the_pole(elevations: Array) -> bool:
    """Tell whether the values look like polar angles: 0 to pi, and often far beyond the pole."""
    beyond, outside = elevations > 2.0, (elevations < -0.5) | (elevations > np.pi + 0.5)
    return bool(beyond.mean() > 0.1 > outside.mean())
