"""An IMU that has a file for each sensor, as a phone's apps save it, as one table."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.groups import INERTIAL, kind_of_file
from hrdf_ros.files.tables.layout import TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.source import Chunk, TableFile
from hrdf_ros.files.tables.stamps import Stamps
from hrdf_ros.sphere.geometry import Array

if TYPE_CHECKING:
    from hrdf_ros.files.tables.table import Table

_SI_UNITS = dict(zip(INERTIAL, ("rad/s", "m/s2", "T"), strict=True))
_LONGEST_GAP = 10  # usual steps, across which a sensor is still interpolated


class ImuFiles(TableFile):
    """Gives the rows of the gyro's file, with the other sensors interpolated to its times."""

    has_own_names = True

    def __init__(self, files: list[Path], options: TableOptions, is_folder: bool) -> None:
        from hrdf_ros.files.tables.table import Table

        offered: dict[str, list[tuple[tuple[int, ...], Table]]] = {kind: [] for kind in INERTIAL}
        for file in files:
            # A folder holds other files too, and only those named for a sensor must be readable.
            with suppress(*[InputError] * (is_folder and not kind_of_file(file))):
                table = Table(file, options, partial(_plan, kind=kind_of_file(file)))
                for kind in table.layout.readings.keys() & INERTIAL:
                    offered[kind].append((_rank(table, kind), table))
        self._tables = {kind: _best(found) for kind, found in offered.items() if found}
        if not self._tables:
            cause = "found no bag, and no file of a gyro, an accelerometer or a magnetometer"
            raise InputError(cause, hint="name one file")
        self.names = ["t (ns)"]
        for kind, table in self._tables.items():
            reading = table.layout.readings[kind]
            unit = "" if reading.doubted else f" ({_SI_UNITS[kind]})"
            self.names += [name + unit for name in reading.group.usual_names]
        used = [*dict.fromkeys(Path(table.path).name for table in self._tables.values())]
        unused = ", ".join(file.name for file in files if file.name not in used)
        self._choice = f"read {' and '.join(used)} as one IMU" + f", and not {unused}" * bool(
            unused
        )

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        """Return the choice of files, and the notes on each."""
        tables = dict.fromkeys(self._tables.values())
        own = (f"{Path(each.path).name}: {note}" for each in tables for note in each.own_notes())
        return [self._choice, *own]

    def chunks(self, columns: Collection[int]) -> Iterator[Chunk]:
        (first, base), *rest = self._tables.items()
        others = {kind: _Resampler(table, kind) for kind, table in rest if table is not base}
        shares = [0.0]
        for block in base.blocks(shares.append):
            values = block.values | {kind: each.at(block.stamps) for kind, each in others.items()}
            cells = [block.stamps, *np.hstack([values[kind] for kind in self._tables]).T]
            yield Chunk(block.lines, {index: cells[index] for index in columns}, shares.pop())
            shares[:] = [0.0]
        for kind, each in others.items():
            if not each.overlaps:
                names = (Path(self._tables[key].path).name for key in (first, kind))
                raise InputError(f"the times of {' and '.join(names)} do not overlap")


class _Resampler:
    """Interpolates one sensor's table at times that rise, and holds only the rows that it needs."""

    def __init__(self, table: Table, kind: str) -> None:
        self._blocks, self._kind = table.blocks(), kind
        self._stamps, self._values = np.zeros(0, np.int64), np.zeros((0, 3))
        self.overlaps = False

    def at(self, stamps: Stamps) -> Array:
        """Return the values at these stamps, with NaN where the sensor was silent."""
        if not len(stamps):
            return np.zeros((0, 3))
        while not (self._stamps[-1:] >= stamps.max()).any() and (block := next(self._blocks, None)):
            start = max(int(np.searchsorted(self._stamps, stamps.min())) - 2, 0)
            known = np.concatenate([self._stamps[start:], block.stamps])
            self._stamps, order = np.unique(known, return_index=True)
            self._values = np.vstack([self._values[start:], block.values[self._kind]])[order]
        if len(self._stamps) < 2:
            return np.full((len(stamps), 3), np.nan)
        known, wanted = self._stamps - stamps[0], stamps - stamps[0]
        values = np.column_stack([np.interp(wanted, known, axis) for axis in self._values.T])
        steps = np.diff(known)
        later = np.searchsorted(known, wanted).clip(1, len(steps))
        reach = np.maximum(np.abs(wanted - known[later - 1]), np.abs(known[later] - wanted))
        is_near = (reach <= _LONGEST_GAP * np.median(steps)) | np.isin(wanted, known)
        self.overlaps |= bool(is_near.any())
        return np.where(is_near[:, None], values, np.nan)


def _plan(layout: TablePlan, kind: str | None) -> None:
    """Read the columns that are named for a sensor, or else a vector as the file's name says."""
    columns, layout.is_part = layout.columns, True
    if kind and not any(columns.header) and len(columns.names) >= 4:
        columns.assign(range(4), ["t", *"xyz"])
    groups = layout.measurements()
    vectors = [replace(g, kind=kind) for g in groups if kind and len(g.columns) == 3]
    for each in INERTIAL:
        named = [g for g in groups if g.kind == each] or (vectors if each == kind else [])
        if group := columns.choose(named):
            layout.add(each, group)
    if not layout.readings:
        raise InputError(
            "holds no gyro, accelerometer or magnetometer, but is one of several files"
        )
    layout.add_truth_and_clock()


def _rank(table: Table, kind: str) -> tuple[int, ...]:
    """Prefer an acceleration with gravity in it, what is calibrated, and the plainer name."""
    name, group = Path(table.path).stem.lower(), table.layout.readings[kind].group
    lacks_gravity = kind == "acceleration" and not table.layout.columns.gravity(group)
    return lacks_gravity, "grav" in name, "uncal" in name or "raw" in name, len(name)


def _best(offered: list[tuple[tuple[int, ...], Table]]) -> Table:
    (rank, best), *others = sorted(offered, key=lambda each: each[0])
    if rivals := [Path(table.path).name for other, table in others if other == rank]:
        cause = f"{Path(best.path).name} and {rivals[0]} are of the same sensor"
        raise InputError(cause, hint="name one file for each sensor")
    return best
