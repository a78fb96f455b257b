"""Choose which of a table's columns to read, from its header, its first rows and ``--columns``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.groups import (
    ANGLE_PAIRS,
    DIRECTIONS,
    EULER,
    INERTIAL,
    ColumnGroup,
    find_groups,
)
from hrdf_ros.files.tables.head import TableHead
from hrdf_ros.files.tables.names import GRAVITY, UNITS, find_columns, parse_name
from hrdf_ros.files.tables.options import TableOptions, UnclearError

LENGTH_TOLERANCE = 0.02  # of a unit vector typed with two decimals
_VALUE = re.compile(r"values?( [0-9]+)?")
_ROLE_HELP = (
    "t, azimuth, elevation, polar, latitude, longitude, declination, inclination, x, y, z, qx, qy, "
    "qz, qw, roll, pitch, yaw, gx to gz, ax to az, mx to mz, value, weight, score, id, category, "
    "valid, year to second, and true_azimuth and so on"
)


class Header:
    """A table's header, with the entries of ``--columns`` applied."""

    def __init__(self, head: TableHead, entries: Sequence[str]) -> None:
        self.head, self.header, self.titles = head, head.source.names, head.titles
        self.names = [parse_name(name) for name in self.header]  # a given role replaces its own
        self.notes: list[str] = []  # what was assumed
        self.passed_over: list[str] = []  # what could have been read as well
        self.picked: dict[int, str] = {}  # the columns of the entries, with their roles if given
        self.compass: int | None = None  # a heading or the like, if it stands for the azimuth
        for entry in entries:
            self._apply(entry)
        places = {*self.with_role("latitude"), *self.with_role("longitude")}
        for index in set(self.with_role("elevation")) - self.picked.keys():
            is_apart = {index - 1, index + 1}.isdisjoint(self.with_role("azimuth"))
            if index - 1 in places and is_apart and not self.names[index].unit:
                self._rename(index, "altitude")
        self._name_by_place([index for index, role in self.picked.items() if not role])
        groups = [g for g in find_groups(self.names, [*self.picked]) if self._plausible(g)]
        wholes = [group for group in groups if group.kind == "quaternion" and group.roles != EULER]
        self.groups = [g for g in groups if not any(self._is_part(g, whole) for whole in wholes)]

    def describe(self, columns: Iterable[int]) -> str:
        """List the columns' titles, in the file's order."""
        return listed([self.titles[index] for index in sorted(columns)])

    def answer(self, columns: Sequence[int], roles: str = "") -> TableOptions:
        """Return the flag that picks these columns, and gives them these roles."""
        prefixes = [f"{role}=" for role in roles.split()] or [""] * len(columns)
        return TableOptions(tuple(map(str.__add__, prefixes, map(self.head.spelt, columns))))

    def is_picked(self, group: ColumnGroup) -> bool:
        """Tell whether ``--columns`` names any column of a group."""
        return not self.picked.keys().isdisjoint(group.columns)

    def with_role(self, role: str) -> list[int]:
        """Return the columns that have a role, those of ``--columns`` first."""
        order = dict.fromkeys((*self.picked, *range(len(self.names))))
        return [i for i in order if any(found == role for found, _ in self.names[i].roles)]

    def companions(self) -> set[int]:
        """Return the columns whose roles say something about a value, and are no part of it."""
        roles = "t", "clock", "weight", "score", "id", "category", "valid"
        return {index for role in roles for index in self.with_role(role)}

    def values(self) -> list[int]:
        """Return the columns of plain numbers in their order: value, or value_0 and so on."""
        found = [i for i, name in enumerate(self.names) if _VALUE.fullmatch(" ".join(name.words))]
        found = [index for index in found if index in self.picked] or found
        return sorted(found, key=lambda index: int([*self.names[index].words, "0"][1]))

    def named(self, word: str) -> list[int]:
        """Return the columns whose whole name, but for a unit, is this word."""
        return [index for index, name in enumerate(self.names) if name.words == (word,)]

    def choose(
        self, offered: Sequence[ColumnGroup], prefer: Sequence[str] = ()
    ) -> ColumnGroup | None:
        """Choose the one to read of several groups that could play the same part."""
        if not offered:
            return None
        kinds = (*prefer, *DIRECTIONS, *INERTIAL)
        labels = {group: set(group.label) - {"true", "q"} for group in offered}

        def rank(group: ColumnGroup) -> tuple[int, ...]:
            picked = sum(index in self.picked for index in group.columns)
            return (
                -picked,
                len(group.columns) - picked if picked else 0,
                group.kind not in prefer,
                self._remoteness(group),
                group.kind == "acceleration" and not self.gravity(group),
                len(group.columns) == 1,
                kinds.index(group.kind),
                ANGLE_PAIRS.index(group.roles) if group.kind == "angles" else group.numbered,
                # Acc before FreeAcc: more words mark something derived.
                any(labels[g] < labels[group] for g in offered if g.kind == group.kind),
            )

        ranks = {group: rank(group) for group in offered}
        best, *others = sorted(offered, key=ranks.__getitem__)
        self._refuse_twins(best)
        if rivals := [group for group in others if ranks[group] == ranks[best]][:3]:
            titles = " or ".join(self.describe(group.columns) for group in (best, *rivals))
            answers = [self.answer(group.columns) for group in (best, *rivals)]
            raise UnclearError(f"it is not clear whether to read {titles}", *answers)
        others = [group for group in others if not set(group.columns) <= set(best.columns)]
        if not self.is_picked(best):
            self.passed_over += [self.describe(group.columns) for group in others[:4]]
        return best

    def numeric(self) -> list[int]:
        """Return the columns that hold numbers, but for times and weights."""
        taken = {*self.with_role("t"), *self.with_role("weight")}
        rest = [index for index in range(len(self.names)) if index not in taken]
        return [index for index in rest if np.isfinite(self.head.numbers([index])).any()]

    def rises(self, column: int) -> bool:
        """Tell whether most of the first rows are above the one before."""
        steps = np.diff(self.head.numbers([column])[:, 0])
        return len(steps) > 0 and bool(np.mean(steps > 0) > 0.8)

    def infer(self, timed: bool) -> None:
        """Where no name is known, find unit vectors or a recording's angles by their values."""
        rest = self.numeric()
        counts = len(rest) > 1 and self.rises(rest[0])
        timeless = not self.with_role("t")
        if counts and timeless and (timed or not self.is_unit(rest)) and self.is_unit(rest[1:]):
            roles = ["t", *_components(len(rest) - 1)]
        elif self.is_unit(rest) and not (len(rest) > 3 and self._is_weighted(rest)):
            roles = _components(len(rest))
        elif not timed and self._is_weighted(rest):
            roles = [*_components(len(rest) - 1), "weight"]
        elif timed and counts and timeless and len(rest) == 3 and not any(self.header):
            roles = ["t", "azimuth", "elevation"]
        else:
            return
        self.assign(rest, roles)

    def assign(self, columns: Iterable[int], roles: Iterable[str]) -> None:
        """Give columns their roles, and find the groups anew."""
        for index, role in zip(columns, roles, strict=True):
            self._rename(index, role)
        self.groups = find_groups(self.names)

    def gravity(self, group: ColumnGroup) -> float | None:
        """Return the unit, in m/s², that makes most of a vector's first rows as long as g."""
        stated = UNITS["acceleration"].get(self.names[group.columns[0]].unit)
        units = [stated] if stated else [1.0, GRAVITY, GRAVITY / 1000]
        fitting = (
            each for each in units if self.length_error(group.columns, GRAVITY / each) < 0.25
        )
        return next(fitting, None)

    def is_unit(self, columns: Sequence[int]) -> bool:
        """Tell whether most of the first rows are unit vectors in these columns."""
        return len(columns) >= 3 and self.length_error(columns) < LENGTH_TOLERANCE

    def length_error(self, columns: Sequence[int], length: float = 1.0) -> float:
        """Return by what share most of the first rows miss this length."""
        with np.errstate(all="ignore"):
            errors = np.abs(np.linalg.norm(self.head.numbers(columns), axis=1) / length - 1.0)
        errors = errors[np.isfinite(errors)]
        return float(np.quantile(errors, 0.6)) if len(errors) else np.inf

    def _remoteness(self, group: ColumnGroup) -> int:
        """Rank last a place or an attitude, which is rather the sensor's, and a pose's filler."""
        if group.roles == EULER:
            return 2
        if group.kind == "quaternion":
            values = self.head.numbers(group.columns)
            return 3 * (len(values) > 2 and not np.ptp(values, axis=0).any() and 1.0 in values[0])
        is_position = group.kind == "vector" and not self.is_unit(group.columns)
        return is_position or group.roles[0] == "longitude"

    def _is_weighted(self, columns: Sequence[int]) -> bool:
        """Tell whether the last column is no part of the unit vector. A weight can be tiny."""
        vector, last = columns[:-1], self.head.numbers(columns[-1:])
        return (
            self.is_unit(vector)
            and not (last < 0.0).any()
            and self.length_error(columns) > self.length_error(vector) + 1e-15
        )

    def _plausible(self, group: ColumnGroup) -> bool:
        """In ``x, y, z, w``, the last column may be a weight."""
        if group.roles != tuple("xyzw") or group.label or not self._is_weighted(group.columns):
            return True
        self._rename(group.columns[3], "weight")
        title = self.titles[group.columns[3]]
        self.notes.append(
            f"read {title} as a weight, since x, y, z are unit vectors; for quaternions, pass "
            "--columns qx=x,qy=y,qz=z,qw=w"
        )
        return False

    def _is_part(self, group: ColumnGroup, whole: ColumnGroup) -> bool:
        """The x, y, z of a unit quaternion are no direction, unless they alone are asked for."""
        own, picked = set(group.columns), set(self.picked)
        return (
            own < set(whole.columns)
            and own != picked & set(whole.columns)
            and self.is_unit(whole.columns)
        )

    def _refuse_twins(self, group: ColumnGroup) -> None:
        for index in set(group.columns) - set(self.picked):
            twins = self._twins(index)
            if len(twins) > 1 and len({self.names[i].unit for i in twins}) < len(twins):
                cause = f"columns {twins[0] + 1} and {twins[1] + 1} are both {self.titles[index]}"
                sets = [self._twins(i) for i in group.columns]
                picks = [[found[min(k, len(found) - 1)] for found in sets] for k in (0, 1)]
                raise UnclearError(cause, *map(self.answer, picks))

    def _twins(self, column: int) -> list[int]:
        return [i for i, name in enumerate(self.names) if name.words == self.names[column].words]

    def _apply(self, entry: str) -> None:
        role, _, name = (part.strip() for part in entry.rpartition("="))
        if entry in self.header:
            role, name = "", entry
        found = find_columns(self.header, name, "--columns")
        for place, index in enumerate(found):
            if (before := self.picked.get(index, "")) and role and role != before:
                raise InputError(f"--columns names {name} twice")
            self.picked[index] = role or before
            if role:
                self._rename(index, role if len(found) == 1 else f"{role}[{place}]")
                if not (self.names[index].roles or _VALUE.fullmatch(role)):
                    raise InputError(
                        f"{role} is not a role",
                        place="--columns",
                        hint=f"the roles are {_ROLE_HELP}",
                    )

    def _name_by_place(self, roleless: list[int]) -> None:
        """Give roles by their order to listed columns whose names do not say what they are."""
        known = self.companions()
        for group in find_groups(self.names, [*self.picked]):
            if set(group.columns) <= set(self.picked) and (
                len(group.columns) > 1 or len(set(roleless) - known) == 1
            ):
                known.update(group.columns)
        rest = [index for index in roleless if index not in known]
        if len(rest) > 1:
            roles = ["azimuth", "elevation"] if len(rest) == 2 else _components(len(rest))
            for index, role in zip(rest, roles, strict=True):
                self._rename(index, role)

    def _rename(self, index: int, role: str) -> None:
        name = parse_name(role)
        self.names[index] = replace(name, unit=name.unit or self.names[index].unit)


def listed(words: Sequence[str]) -> str:
    """Join the first twenty words with commas."""
    return ", ".join(words if len(words) <= 20 else [*words[:20], "..."])


def _components(count: int) -> list[str]:
    return [f"point[{place}]" for place in range(count)]
