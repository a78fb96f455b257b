"""Choose which of a table's columns to read, from its header, its first rows and ``--columns``."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.groups import ANGLE_PAIRS, DIRECTIONS, INERTIAL, Group, find_groups
from hrdf_ros.files.tables.names import parse_name
from hrdf_ros.files.words import counted
from hrdf_ros.sphere.geometry import Array

LENGTH_TOLERANCE = 0.02  # of a unit vector typed with two decimals
_ROLE_HELP = (
    "t, azimuth, elevation, polar, latitude, longitude, declination, inclination, x, y, z, "
    "qx, qy, qz, qw, gx to gz, ax to az, mx to mz, weight, score, id, and true_azimuth and so on"
)


class Columns:
    """A table's header, with the user's choices applied.

    Attributes:
        titles: What messages call each column.
        names: Each column's name taken apart; a role from ``--columns`` replaces the header's.
        picked: The columns that ``--columns`` names.
        groups: The groups on offer.
        notes: What was assumed.
    """

    def __init__(
        self, header: Sequence[str], entries: Sequence[str], head: Callable[[Sequence[int]], Array]
    ) -> None:
        """``head`` gives the first rows of some columns, as numbers."""
        self._header, self._head = list(header), head
        self.titles = [name or f"column {place}" for place, name in enumerate(header, 1)]
        self.names = [parse_name(name[:200]) for name in header]
        self.notes: list[str] = []
        self.picked: list[int] = []
        roleless = [index for entry in entries for index in self._apply(entry)]
        self._name_by_place(roleless)
        groups = [g for g in find_groups(self.names, self.picked) if self._plausible(g)]
        self.groups = [g for g in groups if not any(self._is_part(g, other) for other in groups)]

    def describe(self, columns: Sequence[int]) -> str:
        """The columns' titles, in the file's order."""
        titles = [self.titles[index] for index in sorted(columns)]
        return ", ".join(titles if len(titles) <= 12 else [*titles[:12], "..."])

    def with_role(self, role: str) -> list[int]:
        """The columns that have a role, those of ``--columns`` first."""
        order = dict.fromkeys((*self.picked, *range(len(self.names))))
        return [i for i in order if any(found == role for found, _ in self.names[i].roles)]

    def named(self, word: str) -> list[int]:
        """The columns whose whole name, but for a unit, is this word."""
        return [index for index, name in enumerate(self.names) if name.words == (word,)]

    def choose(self, offered: Sequence[Group], prefer: Sequence[str] = ()) -> Group | None:
        """The one to read of several groups that could play the same part."""
        if not offered:
            return None
        kinds = (*prefer, *DIRECTIONS, *INERTIAL)

        def rank(group: Group) -> tuple[int, ...]:
            picked = sum(index in self.picked for index in group.columns)
            return (
                -picked,
                len(group.columns) - picked if picked else 0,
                group.kind not in prefer,
                len(group.columns) == 1,
                kinds.index(group.kind),
                ANGLE_PAIRS.index(group.roles) if group.kind == "angles" else group.numbered,
                bool(set(group.label) - {"true", "q"}),
            )

        best, *others = sorted(offered, key=rank)
        self._refuse_twins(best)
        if others and rank(others[0]) == rank(best):
            raise InputError(
                f"it is not clear whether to read {self.describe(best.columns)} or "
                f"{self.describe(others[0].columns)}; name the columns with --columns"
            )
        others = [group for group in others if not set(group.columns) <= set(best.columns)]
        if others and set(self.picked).isdisjoint(best.columns):
            rivals = " or ".join(self.describe(group.columns) for group in others[:4])
            self.notes.append(
                f"read {self.describe(best.columns)}, and not {rivals}; --columns chooses others"
            )
        return best

    def infer(self, timed: bool) -> None:
        """Where no name is known, find unit vectors or a recording's angles by their values."""
        taken = {*self.with_role("t"), *self.with_role("weight")}
        rest = [index for index in range(len(self.names)) if index not in taken]
        rest = [index for index in rest if np.isfinite(self._head([index])).any()]
        if not rest:
            return
        first = self._head(rest[:1])[:, 0]
        counts = len(rest) > 1 and np.mean(np.diff(first) > 0) > 0.8 if len(first) > 1 else False
        timeless = not self.with_role("t")
        if counts and timeless and (timed or not self.is_unit(rest)) and self.is_unit(rest[1:]):
            roles = ["t", *_components(len(rest) - 1)]
        elif self.is_unit(rest) and not (len(rest) > 3 and self._is_weighted(rest)):
            roles = _components(len(rest))
        elif not timed and self._is_weighted(rest):
            roles = [*_components(len(rest) - 1), "weight"]
        elif timed and counts and timeless and len(rest) == 3 and not any(self._header):
            roles = ["t", "azimuth", "elevation"]
        else:
            return
        for index, role in zip(rest, roles, strict=True):
            self._rename(index, role)
        self.groups = find_groups(self.names)
        if roles != _components(len(rest)) or any(self._header):
            said = ", ".join(dict.fromkeys("a unit vector" if "[" in r else r for r in roles))
            self.notes.append(f"read {self.describe(rest)} as {said}; --columns says otherwise")

    def is_unit(self, columns: Sequence[int]) -> bool:
        """Whether most of the first rows are unit vectors in these columns."""
        return len(columns) >= 3 and self._length_error(columns) < LENGTH_TOLERANCE

    def not_found(self) -> InputError:
        """The error for a table without a direction."""
        if any(self._header):
            found = f"among the columns {self.describe(range(len(self.titles)))}"
        else:
            found = f"in {counted(len(self.titles), 'column')} without a header or unit vectors"
        return InputError(
            f"found no direction {found}; give their roles, by name or number, with "
            "--columns, as in --columns azimuth=1,elevation=2 or --columns x=1,y=2,z=3"
        )

    def _length_error(self, columns: Sequence[int]) -> float:
        with np.errstate(all="ignore"):
            errors = np.abs(np.linalg.norm(self._head(columns), axis=1) - 1.0)
        errors = errors[np.isfinite(errors)]
        return float(np.quantile(errors, 0.6)) if len(errors) else np.inf

    def _is_weighted(self, columns: Sequence[int]) -> bool:
        """Whether the last column is no part of the unit vector. A weight can be very small."""
        vector, last = columns[:-1], self._head(columns[-1:])
        return (
            self.is_unit(vector)
            and not (last < 0.0).any()
            and self._length_error(columns) > self._length_error(vector) + 1e-15
        )

    def _plausible(self, group: Group) -> bool:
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

    def _is_part(self, group: Group, whole: Group) -> bool:
        """The x, y, z of a unit quaternion are no direction, unless they alone are asked for."""
        own, picked = set(group.columns), set(self.picked)
        return (
            whole.kind == "quaternion"
            and own < set(whole.columns)
            and own != picked & set(whole.columns)
            and self.is_unit(whole.columns)
        )

    def _refuse_twins(self, group: Group) -> None:
        for index in set(group.columns) - set(self.picked):
            words = self.names[index].words
            twins = [i for i, name in enumerate(self.names) if name.words == words]
            if len(twins) > 1 and len({self.names[i].unit for i in twins}) < len(twins):
                raise InputError(
                    f"columns {twins[0] + 1} and {twins[1] + 1} are both named "
                    f"{self.titles[index]}; choose one by its number with --columns"
                )

    def _apply(self, entry: str) -> list[int]:
        """Take one entry of ``--columns``, and return the columns that it gives no role."""
        role, _, name = (part.strip() for part in entry.rpartition("="))
        if entry in self._header:
            role, name = "", entry
        found = self._find(name)
        if any(index in self.picked for index in found):
            raise InputError(f"--columns names {name} twice")
        self.picked += found
        if not role:
            return found
        for place, index in enumerate(found):
            self._rename(index, role if len(found) == 1 else f"{role}[{place}]")
            if not self.names[index].roles:
                raise InputError(f"--columns: {role} is not a role; the roles are {_ROLE_HELP}")
        return []

    def _find(self, name: str) -> list[int]:
        """The column with this name or number, or all the columns of an array."""
        header, words = self._header, parse_name(name).words
        for found in (
            [i for i, title in enumerate(header) if title == name],
            [i for i in range(len(header)) if str(i + 1) == name],
            [i for i, title in enumerate(header) if words and parse_name(title).words == words],
        ):
            if len(found) > 1:
                raise InputError(f"--columns: several columns are named {name}; give a number")
            if found:
                return found
        if found := [i for i, title in enumerate(header) if title.startswith(name + "[")]:
            return found
        close = difflib.get_close_matches(name, header, n=1)
        hint = f"it has {self.describe(range(len(header)))}"
        raise InputError(
            f"--columns: the table has no column {name}; "
            + (f"did you mean {close[0]}?" if close else hint)
        )

    def _name_by_place(self, roleless: list[int]) -> None:
        """Columns that are listed without roles, and whose names do not say, count by order."""
        known = {*self.with_role("t"), *self.with_role("weight")}
        for group in find_groups(self.names, self.picked):
            if set(group.columns) <= set(self.picked) and (
                len(group.columns) > 1 or len(set(roleless) - known) == 1
            ):
                known.update(group.columns)
        rest = [index for index in roleless if index not in known]
        if len(rest) == 2:
            azimuth, elevation = (self.titles[index] for index in rest)
            self.notes.append(f"read {azimuth} as the azimuth, and {elevation} as the elevation")
        if len(rest) > 1:
            roles = ["azimuth", "elevation"] if len(rest) == 2 else _components(len(rest))
            for index, role in zip(rest, roles, strict=True):
                self._rename(index, role)

    def _rename(self, index: int, role: str) -> None:
        name = parse_name(role)
        self.names[index] = replace(name, unit=name.unit or self.names[index].unit)


def _components(count: int) -> list[str]:
    return [f"point[{place}]" for place in range(count)]
