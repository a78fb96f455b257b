"""What columns of unknown names may hold, judged by their words and their first rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hrdf_ros.files.tables.columns import LENGTH_TOLERANCE, Columns
from hrdf_ros.files.tables.names import ANGLE_ROLES, UNITS
from hrdf_ros.files.tables.options import TableOptions, UnclearError
from hrdf_ros.files.words import counted

_AZIMUTHS = "bearing doa aoa pan phi direction angle theta heading yaw course"
_SECOND_ANGLES = {"tilt": "elevation", "pitch": "elevation", "theta": "polar"}


def not_found(columns: Columns) -> UnclearError:
    """The question for a table without a direction."""
    found = f"among the columns {columns.describe(range(len(columns.titles)))}"
    if not any(columns.header):
        found = f"in {counted(len(columns.titles), 'column')} without a header"
    known = columns.companions().union(*(group.columns for group in columns.groups))
    numeric = [index for index in columns.numeric() if index not in known][:50]
    runs = [numeric[i : i + size] for size in (4, 3) for i in range(len(numeric) - size + 1)]
    answers = list(named_angles(columns))
    for run in sorted(runs, key=columns.length_error)[:1]:
        if columns.length_error(run) < LENGTH_TOLERANCE:
            orders = ["qx qy qz qw", "qw qx qy qz"] if len(run) == 4 else ["x y z"]
            answers[:0] = [columns.answer(run, roles) for roles in orders]
    gravity = [run for run in runs if len(run) == 3 and columns.length_error(run, 9.81) < 0.1]
    answers += [columns.answer(run, "ax ay az") for run in gravity[:1]]
    rest = [index for index in numeric if not columns.rises(index)] or numeric[-2:]
    for roles in () if answers else ("azimuth elevation", "x y z", "azimuth"):
        if len(rest) >= len(roles.split()):
            answers.append(columns.answer(rest[: len(roles.split())], roles))
    return UnclearError(f"found no direction {found}; give the columns their roles", *answers)


def named_angles(columns: Columns) -> Iterator[TableOptions]:
    """Columns whose words or units suggest angles, though not by which convention."""
    names = {index: columns.names[index] for index in columns.numeric()}
    free = {i: n for i, n in names.items() if not any(r in ANGLE_ROLES for r, _ in n.roles)}
    azimuths = [i for word in _AZIMUTHS.split() for i, name in free.items() if word in name.words]
    azimuths += [index for index, name in free.items() if name.unit in UNITS["angle"]]
    seconds = [(i, r) for word, r in _SECOND_ANGLES.items() for i in free if word in free[i].words]
    for azimuth in list(dict.fromkeys(azimuths))[:2]:
        for second, role in seconds[:1]:
            yield columns.answer([azimuth, second], f"azimuth {role}")
        yield columns.answer([azimuth], "azimuth")


def times(columns: Columns) -> list[TableOptions]:
    """Columns that rise, and not by one a row as a counter does; or else a steady rate."""
    rising = [index for index in columns.numeric()[:50] if columns.rises(index)]
    clocks = [i for i in rising if np.nanmedian(np.diff(columns.head.numbers([i])[:, 0])) != 1.0]
    clocks = [index for index in clocks if not columns.names[index].roles]
    return [*(columns.answer([index], "t") for index in clocks[:2]), TableOptions(rate=100.0)]
