"""Read a table of samples on the sphere, with their weights."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, TableReader
from hrdf_ros.sphere.dirac import DiracMixture


@dataclass(frozen=True)
class Samples:
    """The samples of a file, whether they are rotations, and what was assumed or skipped."""

    mixture: DiracMixture
    quaternions: bool
    notes: list[str]


class _SampleTable(TableReader):
    def __init__(self, path: str | Path, options: TableOptions | None) -> None:
        super().__init__(path, options)
        with self._named_errors():
            self.layout.plan_samples()


def read_samples(
    path: str | Path, options: TableOptions | None = None, progress: Progress | None = None
) -> Samples:
    """Read one direction, quaternion or unit vector of any dimension from each row."""
    table = _SampleTable(path, options)
    blocks = [block.values for block in table.blocks(progress)]
    points = np.concatenate([values["point"] for values in blocks])
    weights = None
    if "weight" in blocks[0]:
        weights = np.concatenate([values["weight"] for values in blocks])
        if not weights.any():
            raise InputError(f"{path}: every weight is zero")
    kind = table.layout.readings["point"].group.kind
    return Samples(DiracMixture(points, weights), kind == "quaternion", table.notes)
