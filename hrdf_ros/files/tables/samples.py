"""Read a table of samples on the sphere, with their weights."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, Table
from hrdf_ros.sphere.dirac import DiracMixture


class Samples(NamedTuple):
    """The samples of a file, whether they are rotations, and what was assumed or skipped."""

    mixture: DiracMixture
    quaternions: bool
    notes: list[str]


def read_samples(
    path: str | Path, options: TableOptions | None = None, progress: Progress | None = None
) -> Samples:
    """Read one direction, quaternion or unit vector of any dimension from each row."""
    table = Table(path, options, TablePlan.plan_samples)
    values = table.whole(progress).values
    if "weight" in values and not values["weight"].any():
        raise InputError("every weight is zero", place=path)
    mixture = DiracMixture(values["point"], values.get("weight"))
    return Samples(mixture, table.layout.readings["point"].group.kind == "quaternion", table.notes)
