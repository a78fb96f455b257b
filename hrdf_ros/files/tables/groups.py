"""Find the groups of columns that a header offers: pairs of angles, vectors, quaternions."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hrdf_ros.files.tables.names import UNITS, ColumnName, parse_name

DIRECTIONS = ("quaternion", "angles", "vector")
INERTIAL = ("angular_velocity", "acceleration", "magnetic_field")
# In order of preference. Beside a declination, a latitude is where the direction was measured.
ANGLE_PAIRS = (
    ("azimuth", "elevation"),
    ("azimuth", "polar"),
    ("declination", "inclination"),
    ("longitude", "latitude"),
    ("longitude", "polar"),
    ("azimuth",),
)
EULER = ("roll", "pitch", "yaw")
_KIND_WORDS = {
    "quaternion": "q quat quats quaternion quaternions orientation orientations attitude",
    "angular_velocity": "g gyr gyro gyroscope angular omega w",
    "acceleration": "a acc accel acceleration accelerometer",
    "magnetic_field": "m mag magnetic magnetometer",
}
# Columns about a direction that are not the direction.
_ASIDE = """std stddev sd sigma var variance cov covariance err error residual bias accuracy
    uncertainty precision"""
# With these words too, an angle is only a change of one, or a wish for one.
_NO_ANGLE = "rate rates speed vel velocity acc accel delta diff change offset cmd command setpoint"
_MATRICES = [(word,) for word in ("mat", "matrix", "r", "rot", "rotation", "dcm", "c", "m")]
_PREFIXES = dict(zip(("quaternion", *INERTIAL), "qgam", strict=True))


@dataclass(frozen=True)
class ColumnGroup:
    """Columns that make one value."""

    kind: str  # one of DIRECTIONS or INERTIAL, or "values"
    roles: tuple[str, ...]  # such as x, y, z; components may be numbers
    columns: tuple[int, ...]
    label: tuple[str, ...] = ()  # the words that their names share
    truth: bool = False

    @property
    def usual_names(self) -> list[str]:
        """Return what the manual calls its columns."""
        if self.kind == "values":
            return [f"value_{role}" for role in self.roles] if self.roles[1:] else ["value"]
        if self.roles == EULER:
            return ["true_" * self.truth + role for role in EULER]
        roles = "xyz" if self.numbered and len(self.roles) == 3 else self.roles
        prefix = "true_" * self.truth + _PREFIXES.get(self.kind, "x" * roles[0].isdigit())
        return [prefix + role for role in roles]

    @property
    def numbered(self) -> bool:
        """Tell whether the names give no axes, so that a quaternion's order is unknown."""
        return self.roles[0].isdigit()

    @property
    def may_be_quaternion(self) -> bool:
        """Tell whether these are four components that nothing marks as a quaternion."""
        return self.kind == "vector" and len(self.columns) == 4


def find_groups(names: Sequence[ColumnName], favoured: Sequence[int] = ()) -> list[ColumnGroup]:
    """Find every complete group. Of two columns with one name, a favoured or the first counts."""
    groups = []
    for label, found in _members(names, favoured).items():
        for kind, roles in _complete(label, found):
            columns = tuple(found[role] for role in roles)
            if kind == "vector" and names[columns[0]].unit in UNITS["angular_velocity"]:
                kind = "angular_velocity"
            groups.append(ColumnGroup(kind, roles, columns, label, names[columns[0]].is_truth))
    # An azimuth stands alone only if nothing else needs its column.
    shared = {index for group in groups if len(group.columns) > 1 for index in group.columns}
    return [group for group in groups if len(group.columns) > 1 or group.columns[0] not in shared]


def incomplete_groups(names: Sequence[ColumnName]) -> Iterator[tuple[list[int], str]]:
    """Yield the columns of each sensor's vector that lacks one axis, and that axis's name."""
    for label, found in _members(names, ()).items():
        missing = [axis for axis in "xyz" if axis not in found]
        for kind in (_kinds(label) or ["vector"] * (not label))[: len(missing) == 1]:
            name = "true_" * names[min(found.values())].is_truth + _PREFIXES.get(kind, "")
            yield [found[axis] for axis in "xyz" if axis in found], name + missing[0]


def is_about_a_value(words: Sequence[str]) -> bool:
    """Tell whether a name is that of an angle's accuracy, rate or the like, and not of an angle."""
    return not set(words).isdisjoint(f"{_ASIDE} {_NO_ANGLE}".split())


def kind_of_file(path: str | Path) -> str | None:
    """Return the inertial sensor that a file is named for, as in ``TotalAcceleration.csv``."""
    words = " ".join(parse_name(Path(path).stem).words)
    starts = (r"\bgyr|\bangular", r"\bacc(el|\b)|acceler|\bgrav", r"\bmag(net|n?\b)")
    named = [kind for kind, start in zip(INERTIAL, starts, strict=True) if re.search(start, words)]
    return named[0] if len(named) == 1 else None


def _members(names: Sequence[ColumnName], favoured: Sequence[int]) -> dict[Any, dict[str, int]]:
    """Return each role's column, by the words that the names share."""
    members: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for index in (*favoured, *range(len(names))):
        for role, label in names[index].roles:
            if index in favoured or not _is_aside(role, label, names[index].unit):
                members[label].setdefault(role, index)
    return members


def _is_aside(role: str, label: tuple[str, ...], unit: str) -> bool:
    """Tell whether it is only about a value, a bias as in b_w, a matrix's row, or an angle as x."""
    is_bias = "".join(label[:2]).startswith(("bw", "bg")) or "ba" in (*label, "".join(label[:2]))
    is_matrix = role.isdigit() and label[-1].isdigit() and label[-2:-1] in _MATRICES
    if role in EULER:
        return is_about_a_value(label) or unit not in ("", *UNITS["angle"])
    is_euler = {"euler", "rpy"} & {*label} or (unit in UNITS["angle"] and not _kinds(label))
    is_euler = is_euler and (role in "xyz" or (role.isdigit() and unit == ""))
    return is_bias or is_matrix or bool(is_euler) or not set(label).isdisjoint(_ASIDE.split())


def _kinds(label: tuple[str, ...]) -> list[str]:
    if label[:2] in (("g", "f"), ("g", "force")) or "gforce" in label:
        return ["acceleration"]
    if {"rotation", "rate"} <= {*label}:
        return ["angular_velocity"]
    return [kind for kind, words in _KIND_WORDS.items() if set(words.split()) & set(label)]


def _complete(
    label: tuple[str, ...], found: dict[str, int]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    for pair in ANGLE_PAIRS:
        if all(role in found for role in pair):
            yield "angles", pair
    if all(role in found for role in EULER):
        yield "quaternion", EULER
    kinds = _kinds(label)
    triple = next((kind for kind in kinds if kind != "quaternion"), "vector")
    if all(axis in found for axis in "xyzw"):
        yield "quaternion", tuple("xyzw")
    if all(axis in found for axis in "xyz") and kinds != ["quaternion"]:
        yield triple, tuple("xyz")
    numbers = sorted(int(role) for role in found if role.isdigit())
    if len(numbers) >= 3 and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1:
        roles = tuple(map(str, numbers))
        if "quaternion" in kinds:
            if len(roles) == 4:
                yield "quaternion", roles
        else:
            yield (triple if len(roles) == 3 else "vector"), roles
