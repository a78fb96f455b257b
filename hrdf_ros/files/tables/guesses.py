"""What columns of unknown names may hold, judged by their words and their first rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hrdf_ros.files.tables.columns import LENGTH_TOLERANCE, Header
from hrdf_ros.files.tables.groups import incomplete_groups, is_about_a_value
from hrdf_ros.files.tables.names import ANGLE_ROLES, UNITS
from hrdf_ros.files.tables.options import TableOptions, UnclearError
from hrdf_ros.files.words import counted

# These are degrees from north by custom. The other words leave the convention open.
_COMPASS = ("bearing", "heading", "hdg", "course", "cog", "wdir", "winddir")
_AZIMUTHS = (*_COMPASS, "doa", "aoa", "pan", "phi", "direction", "dir", "angle", "theta", "yaw")
ADD_FILES = "name its folder, or the accelerometer's file too"
_SECOND_ANGLES = {"tilt": "elevation", "pitch": "elevation", "theta": "polar"}


def not_found(columns: Header) -> UnclearError:
    """Return the question for a table without a direction."""
    known = columns.companions().union(*(group.columns for group in columns.groups))
    numeric = [i for i in columns.numeric() if i not in known and not _is_aside(columns, i)][:50]
    for present, missing in incomplete_groups(columns.names):
        if not columns.names[present[0]].is_truth:
            free = [i for i in numeric if not columns.names[i].roles and i - present[-1] == 1]
            cause = f"{missing} is missing beside {columns.describe(present)}"
            return UnclearError(cause, *(columns.answer([index], missing) for index in free))
    runs = [numeric[i : i + size] for size in (4, 3) for i in range(len(numeric) - size + 1)]
    answers = [*_euler_angles(columns), *named_angles(columns)]
    for run in sorted(runs, key=columns.length_error)[:1]:
        if columns.length_error(run) < LENGTH_TOLERANCE:
            orders = ["qx qy qz qw", "qw qx qy qz"] if len(run) == 4 else ["x y z"]
            answers[:0] = [columns.answer(run, roles) for roles in orders]
    gravity = [run for run in runs if len(run) == 3 and columns.length_error(run, 9.81) < 0.1]
    answers += [columns.answer(run, "ax ay az") for run in gravity[:1]]
    numeric = [index for index in numeric if not _counts(columns, index)]
    rest = [index for index in numeric if not columns.rises(index)] or numeric[-2:]
    for roles in () if answers else ("azimuth elevation", "x y z", "azimuth"):
        if len(rest) >= len(roles.split()):
            answers.append(columns.answer(rest[: len(roles.split())], roles))
    found = f"among the columns {columns.describe(range(len(columns.titles)))}"
    if not any(columns.header):
        found = f"in {counted(len(columns.titles), 'column')} without a header"
    hint = "give the columns their roles with --columns ROLE=NAME"
    if any(group.kind == "angular_velocity" for group in columns.groups):
        found, hint = f"{found}, since a gyro alone gives none", ADD_FILES
    return UnclearError(f"found no direction {found}", *answers, hint=hint)


def take_compass(columns: Header) -> None:
    """Make a heading, a bearing or a course the azimuth, if nothing else may be meant."""
    azimuths, seconds = _angle_columns(columns)
    named = [i for i in azimuths if not {*columns.names[i].words}.isdisjoint(_COMPASS)]
    if len(named) == 1 and not seconds and not columns.picked:
        columns.assign(named, ["azimuth"])
        columns.compass = named[0]


def named_angles(columns: Header) -> Iterator[TableOptions]:
    """Yield the columns whose words or units suggest angles, though not by which convention."""
    azimuths, seconds = _angle_columns(columns)
    for azimuth in azimuths[:2]:
        for second, role in seconds[:1]:
            yield columns.answer([azimuth, second], f"azimuth {role}")
        yield columns.answer([azimuth], "azimuth")


def times(columns: Header) -> list[TableOptions]:
    """Offer columns that rise, and not by one a row as a counter does; or else a steady rate."""
    rising = [index for index in columns.numeric()[:50] if columns.rises(index)]
    clocks = [i for i in rising if not (_counts(columns, i) or columns.names[i].roles)]
    return [*(columns.answer([index], "t") for index in clocks[:2]), TableOptions(rate=100.0)]


def _angle_columns(columns: Header) -> tuple[list[int], list[tuple[int, str]]]:
    """Return the columns that may be an azimuth, and those that may be its second angle."""
    names = {i: columns.names[i] for i in columns.numeric() if not _is_aside(columns, i)}
    free = {i: n for i, n in names.items() if not any(r in ANGLE_ROLES for r, _ in n.roles)}
    free = {i: name for i, name in free.items() if name.unit in ("", *UNITS["angle"])}
    azimuths = [i for word in _AZIMUTHS for i, name in free.items() if word in name.words]
    azimuths += [index for index, name in free.items() if name.unit]
    seconds = [(i, r) for word, r in _SECOND_ANGLES.items() for i in free if word in free[i].words]
    return list(dict.fromkeys(azimuths)), seconds


def _euler_angles(columns: Header) -> Iterator[TableOptions]:
    """Offer three angles whose names do not say which is the roll, in both usual orders."""
    greek = [index for word in ("phi", "theta", "psi") for index in columns.named(word)[:1]]
    if len(greek) == 3:
        yield columns.answer(greek, "roll pitch yaw")
    names = {i: n for i, n in enumerate(columns.names) if not n.is_truth}
    angles = [i for i, name in names.items() if {"euler", "rpy", "ypr"} & {*name.words}]
    angles = angles or [
        i for i, n in names.items() if n.unit in UNITS["angle"] and {*"xyz"} & {*n.words}
    ]
    if len(angles) == 3:
        yield from (columns.answer(angles, each) for each in ("roll pitch yaw", "yaw pitch roll"))


def _counts(columns: Header, index: int) -> bool:
    return bool(np.mean(np.diff(columns.head.numbers([index])[:, 0], prepend=0) == 1.0) > 0.5)


def _is_aside(columns: Header, index: int) -> bool:
    return is_about_a_value(columns.names[index].words)
