"""A table as a recording: its columns matched to the sensors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Point, Record, Records, one_by_one
from hrdf_ros.files.recordings import feeds
from hrdf_ros.files.recordings.scans import scan_records
from hrdf_ros.files.recordings.settings import Content
from hrdf_ros.files.tables.groups import DIRECTIONS, INERTIAL
from hrdf_ros.files.tables.guesses import not_found
from hrdf_ros.files.tables.layout import TARGETS, TablePlan
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.source import Mask
from hrdf_ros.files.tables.table import Progress, Table, TableRows
from hrdf_ros.files.words import counted
from hrdf_ros.sensors.columns import Fields, Measurements
from hrdf_ros.settings.checked import Settings

_USUAL_COLUMNS = {
    "angles": "azimuth, elevation",
    "vector": "x, y, z",
    "quaternion": "qx, qy, qz, qw",
    "acceleration": "ax, ay, az",
    "angular_velocity": "gx, gy, gz",
    "magnetic_field": "mx, my, mz",
    "values": "value, or value_0, value_1 and so on",
}


class TableRecording:
    """The `Recording` in a table. Each group of columns goes to the first sensor that reads it."""

    def __init__(self, path: str | Path, settings: Settings, options: TableOptions) -> None:
        self.settings = settings
        self._path = path
        self._notes: list[str] = []
        self._missing: list[str] = []
        self._unmeasured = self._first_unmeasured = 0
        self._table = table = self._open(options)
        readings = table.layout.readings
        self.has_truth = "truth" in readings
        self._kinds, free = feeds.assigned(settings, readings.keys() - {"truth"})
        for name, sensor in settings.sensor.items():
            if name not in self._kinds:
                wanted = _USUAL_COLUMNS[sensor.kind.columns[0]]
                self._missing.append(f"{name} (type {sensor.type} reads {wanted})")
            elif name == settings.gyro_sensor and "angular_velocity" not in readings:
                raise InputError(f"{path}: motion.model is gyro, but there are no gx, gy, gz")
        self.sensors = list(self._kinds)
        # In place of tf, each row may have the sensor's orientation in the fixed frame.
        self._turns = bool(settings.fixed_frame_id) and "quaternion" in free
        free = free - {"quaternion"} if self._turns else free
        for kind in sorted(free) if self.sensors else ():
            flags = table.layout.columns.answer(readings[kind].group.columns)
            hint = f"; to track them, leave out any --config and pass {flags}"
            title = readings[kind].title
            self._notes.append(f"{path}: no sensor reads {title}{hint * (kind in DIRECTIONS)}")

    def _open(self, options: TableOptions) -> Table:
        sensors = self.settings.sensor.values()
        prefer = [kind for sensor in sensors for kind in sensor.kind.columns]
        plan = partial(
            TablePlan.plan_recording,
            prefer=prefer,
            has_scans=self.settings.has_several_targets,
            turns=bool(self.settings.fixed_frame_id),
        )
        table = Table(self._path, options, plan)
        readings = table.layout.readings
        for sensor in sensors:
            kind = "angular_velocity" if sensor.type == "imu" else "angles"
            unstated = kind in readings and readings[kind].doubted
            if sensor.degrees and unstated:
                self._notes.append(
                    f"{self._path}: read {readings[kind].title} as degrees, "
                    f"as {sensor.name}.degrees says; --radians says otherwise"
                )
                return Table(self._path, replace(options, angle_unit="deg"), plan)
        return table

    @property
    def notes(self) -> list[str]:
        """Return what was assumed or skipped so far."""
        rows = count, _ = self._unmeasured, self._first_unmeasured
        causes = [cause for cause, found in self._table.remarks.items() if found == rows]
        notes = [f"{self._path}: {note}" for note in self._table.own_notes(without=causes)]
        notes += [*self._notes, *self._origin_notes()]
        if self._missing and self.sensors:
            notes.append(str(self._missing_error()))
        if count:
            place = f"{'the first ' * (count > 1)}on line {self._first_unmeasured}"
            skipped = f"skipped {counted(count, 'row')} without a usable measurement, {place}"
            notes.append(f"{self._path}: {skipped}{': ' * bool(causes)}{'; '.join(causes)}")
        return notes

    def require_measurements(self) -> None:
        """Raise an InputError that says what it has, if no sensor is in it."""
        if not self.sensors:
            raise self._missing_error()

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """Yield the records from the start."""
        return one_by_one(self.blocks(progress))

    def blocks(self, progress: Progress | None = None) -> Iterator[Record | Records]:
        """Yield the records from the start, in blocks where they can be."""
        self._unmeasured = 0
        blocks, several = self._table.blocks(progress), self.settings.has_several_targets
        is_scored = "score" in self._table.layout.singles and len(self.sensors) == 1
        for name in self.sensors if several or is_scored else ():
            if self._kinds[name] in DIRECTIONS:
                names = [n for n in self.sensors if n in (name, self.settings.gyro_sensor)]
                readers = [partial(self._measurements, each) for each in names]
                return scan_records(self.settings, blocks, readers)
        return map(self._records, blocks)

    def _records(self, block: TableRows) -> Records:
        """Make a record for each sensor's measurement in a row. The first has the row's truth."""
        found = {name: self._fields(name, block) for name in self.sensors}
        present = [is_given for _, is_given in found.values()]
        is_unmeasured = ~np.any(present or [np.zeros(len(block.stamps), bool)], axis=0)
        if self.sensors and is_unmeasured.any():
            if not self._unmeasured:
                self._first_unmeasured = int(block.lines[is_unmeasured][0])
            self._unmeasured += int(is_unmeasured.sum())
        fields = {name: own for name, (own, _) in found.items()}
        measurements = Measurements.interleaved(block.stamps, fields, [*present, is_unmeasured])
        if not self.has_truth:
            return Records.measured(measurements)
        truths = block.values["truth"][measurements.rows]
        truths[1:][np.diff(measurements.rows) == 0] = np.nan
        return Records.measured(measurements, truths)

    def _fields(self, name: str, block: TableRows) -> tuple[Fields, Mask]:
        """Return what a sensor would have published for each row, and which rows hold it."""
        sensor, kind = self.settings.sensor[name], self._kinds[name]
        roles = self._table.layout.readings[kind].group.roles
        try:
            feeds.check_maps(self.settings, self._table.map_shape)
            share = feeds.value_columns(self.settings, self._kinds, block.values).get(name)
        except InputError as error:
            raise error.within(self._path) from None
        fields, is_given = feeds.sensor_fields(sensor, kind, block.values, roles, share=share)
        if self._turns:
            fields["rotation"] = block.values["quaternion"]
        return fields, is_given

    def _measurements(self, name: str, block: TableRows) -> tuple[Measurements, Mask]:
        fields, is_given = self._fields(name, block)
        return Measurements.interleaved(block.stamps, {name: fields}, [is_given | True]), is_given

    def _origin_notes(self) -> Iterator[str]:
        layout, origins = self._table.layout, self._table.origins()
        head, id_column = layout.columns.head, layout.singles.get("id")
        is_several = self.settings.has_several_targets
        for column, labels in origins.items():
            name = layout.columns.names[column]
            is_id = name.is_truth or column == id_column
            if (is_several and is_id) or (name.is_truth and id_column in origins):
                continue
            shown = ", ".join(labels[:8]) + ", ..." * (len(labels) > 8)
            note = f"{head.titles[column]} has {len(labels)} values ({shown})"
            note += ", and their rows are fused as one"
            is_target = is_id or (id_column is None and {*name.words} <= {*TARGETS.split()})
            if is_target and {*self._kinds.values()} & {"angles", "vector"}:
                flags = [f"--columns id={head.spelt(column)}"] * (not is_id)
                flags += ["--config targets"] * (not is_several)
                note += f"; for a track of each, pass {' '.join(flags)}"
            yield f"{self._path}: {note}; for one alone, pass {head.selector(column, labels[0])}"

    def mountings(self) -> dict[str, Point]:
        """Return the rotation of each sensor with `mounting_from_tf`."""
        if self.settings.fixed_frame_id and not self._turns:
            raise InputError(
                "a table has no tf, so fixed_frame_id needs the sensor's orientation",
                place=self._path,
                hint="give it in the columns qx, qy, qz, qw; or pass -p fixed_frame_id:=",
            )
        for name in self.sensors:
            if self.settings.sensor[name].mounting_from_tf:
                hint = f"pass -p {name}.mounting_from_tf:=false, and give {name}.mounting_rpy"
                raise InputError("a table has no tf", place=self._path, hint=hint)
        return {}

    def _missing_error(self) -> InputError:
        found = "; ".join(reading.title for reading in self._table.layout.readings.values())
        kind = _sensor_type(self._table)
        mend = ""
        if self._table.layout.readings.keys() - {"truth", "angular_velocity"} and not self.sensors:
            mend = f"leave out --config, or give it a sensor of type {kind}"
        elif not self.sensors:
            mend = self._table.hint(not_found(self._table.layout.columns))
        cause = f"no columns for the sensor {' or '.join(self._missing)}; the table has {found}"
        return InputError(cause, place=self._path, hint=mend)


def table_content(path: str | Path, options: TableOptions, turns: bool = False) -> Content:
    """Return what a table offers to a sensor that may turn."""
    table = Table(path, options, partial(TablePlan.plan_recording, turns=turns))
    widths = {kind: len(each.group.columns) for kind, each in table.layout.readings.items()}
    return feeds.content(_sensor_type(table), widths)


def _sensor_type(table: Table) -> str:
    """Return the type of sensor for what ``--columns`` names, or else for all the columns."""
    readings = table.layout.readings
    offered = readings.keys() - {"truth"}
    if named := {kind for kind in offered if table.layout.columns.is_picked(readings[kind].group)}:
        inertial = offered.intersection(INERTIAL)
        offered = named if named.intersection(DIRECTIONS) else inertial
    has_true_turn = "truth" in readings and readings["truth"].group.kind == "quaternion"
    return feeds.usual_type(offered) or ("quaternion" if has_true_turn else "spherical")
