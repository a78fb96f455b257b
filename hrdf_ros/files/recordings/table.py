"""A table as a recording: its columns matched to the sensors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.truth import Point, Record, Truth
from hrdf_ros.files.recordings.settings import Content
from hrdf_ros.files.tables.groups import DIRECTIONS
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress, Row, Table
from hrdf_ros.files.words import counted
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings

Reader = Callable[[Row], Measurement | None]

# The kinds of columns that each type of sensor reads, the usual one first.
_KINDS = {
    "spherical": ("angles", "vector"),
    "vector": ("vector", "angles", "magnetic_field", "acceleration"),
    "point": ("vector", "angles"),
    "imu": ("acceleration", "angular_velocity"),
    "magnetic_field": ("magnetic_field",),
    "quaternion": ("quaternion",),
}
_USUAL_COLUMNS = {
    "angles": "azimuth, elevation",
    "vector": "x, y, z",
    "quaternion": "qx, qy, qz, qw",
    "acceleration": "ax, ay, az",
    "angular_velocity": "gx, gy, gz",
    "magnetic_field": "mx, my, mz",
}


class TableRecording:
    """See `Recording`. Each group of columns goes to the first sensor that can read it."""

    def __init__(self, path: str | Path, settings: Settings, options: TableOptions) -> None:
        self.settings = settings
        self._path = path
        self._notes: list[str] = []
        self._missing: list[str] = []
        self._unmeasured = self._first_unmeasured = 0
        self._table = table = self._open(options)
        self.has_truth = bool(table.truth_dimension)
        self._readers: dict[str, Reader] = {}
        free = set(table.kinds)
        for name, sensor in settings.sensor.items():
            kind = next((kind for kind in _KINDS[sensor.type] if kind in free), None)
            if kind is None:
                wanted = _USUAL_COLUMNS[_KINDS[sensor.type][0]]
                self._missing.append(f"{name} (type {sensor.type} reads {wanted})")
                continue
            if name == settings.gyro_sensor and "angular_velocity" not in free:
                raise InputError(f"{path}: motion.model is gyro, but there are no gx, gy, gz")
            free -= {kind, *(_KINDS["imu"] if sensor.type == "imu" else ())}
            self._readers[name] = _reader(sensor, kind, table.layout.readings[kind].group.roles)
        self.sensors = list(self._readers)
        for kind in free.intersection(DIRECTIONS) if self.sensors else ():
            self._notes.append(
                f"{path}: no sensor reads {table.layout.readings[kind].title}; "
                "without --config, --columns makes them the measurement"
            )

    def _open(self, options: TableOptions) -> Table:
        sensors = self.settings.sensor.values()
        prefer = [kind for sensor in sensors for kind in _KINDS[sensor.type]]
        table = Table(self._path, options, prefer)
        readings = table.layout.readings
        for sensor in sensors:
            kind = "angular_velocity" if sensor.type == "imu" else "angles"
            unstated = kind in readings and readings[kind].doubted
            if sensor.degrees and unstated:
                self._notes.append(
                    f"{self._path}: read {readings[kind].title} as degrees, "
                    f"as {sensor.name}.degrees says; --radians says otherwise"
                )
                return Table(self._path, replace(options, angle_unit="deg"), prefer)
        return table

    @property
    def notes(self) -> list[str]:
        """See `Recording`."""
        notes = self._table.notes + self._notes
        if self._missing and self.sensors:
            notes.append(self._describe_missing())
        if count := self._unmeasured:
            notes.append(
                f"{self._path}: skipped {counted(count, 'row')} without a usable "
                f"measurement, {'the first ' * (count > 1)}on line {self._first_unmeasured}"
            )
        return notes

    def require_measurements(self) -> None:
        """See `Recording`."""
        if not self.sensors:
            raise InputError(self._describe_missing())

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """See `Recording`."""
        readers = list(self._readers.values())
        self._unmeasured = 0
        for row in self._table.rows(progress):
            if row.truth:
                yield Record(row.stamp, None, Truth(row.stamp, row.truth))
            unmeasured = bool(readers)
            for read in readers:
                if measurement := read(row):
                    unmeasured = False
                    yield Record(row.stamp, measurement)
            if unmeasured:
                if not self._unmeasured:
                    self._first_unmeasured = row.line
                self._unmeasured += 1

    def mountings(self) -> dict[str, Point]:
        """See `Recording`."""
        for name in self.sensors:
            if self.settings.sensor[name].mounting_from_tf:
                raise InputError(
                    f"{self._path}: a table has no tf; pass -p {name}.mounting_from_tf:=false, "
                    f"and give {name}.mounting_rpy"
                )
        return {}

    def _describe_missing(self) -> str:
        found = "; ".join(reading.title for reading in self._table.layout.readings.values())
        kind = _sensor_type(self._table)
        mend = ""
        if self._table.kinds and not self.sensors:
            mend = f"; leave out --config, or give it a sensor of type {kind}"
        return (
            f"{self._path}: no columns for the sensor {' or '.join(self._missing)}; "
            f"the table has {found}{mend}"
        )


def table_content(path: str | Path, options: TableOptions) -> Content:
    """What a table offers."""
    table = Table(path, options)
    kind, readings = _sensor_type(table), table.layout.readings
    if kind == "imu" and "angular_velocity" not in table.kinds:
        kind = "accelerometer"
    if kind == "spherical" and "angles" in readings and len(readings["angles"].group.columns) == 1:
        kind = "azimuth"
    return Content(kind, "", "" if "magnetic_field" in table.kinds else None)


def _sensor_type(table: Table) -> str:
    """The type of sensor for what ``--columns`` names, or else for all the columns."""
    readings, picked = table.layout.readings, set(table.layout.columns.picked)
    named = {kind for kind in table.kinds if picked & {*readings[kind].group.columns}}
    offered = named if named.intersection(DIRECTIONS) else table.kinds
    if offered >= {*_KINDS["imu"]}:
        return "imu"
    usual = (name for name, kinds in _KINDS.items() if kinds[0] in offered)
    return next(usual, "quaternion" if table.truth_dimension == 4 else "spherical")


def _reader(sensor: SensorSettings, kind: str, roles: tuple[str, ...]) -> Reader:
    """From a row, which is in radians, to what the sensor would have published."""
    name, scale = sensor.name, 180.0 / math.pi if sensor.degrees else 1.0
    # Columns named azimuth and elevation are the sensor's own; others have known conventions.
    sign = -1.0 if sensor.clockwise and roles[0] != "azimuth" else 1.0
    to_polar = sensor.polar and roles[-1] != "elevation"

    def spherical(row: Row) -> Measurement | None:
        angles = row.angles if kind == "angles" else _angles(row.vector)
        if angles is None:
            return None
        azimuth, elevation = angles
        if elevation is not None:
            elevation = scale * (0.5 * math.pi - elevation if to_polar else elevation)
        return Measurement(name, row.stamp, angles=(scale * sign * azimuth, elevation))

    def vector(row: Row) -> Measurement | None:
        values = _vector(row.angles) if kind == "angles" else getattr(row, kind)
        return Measurement(name, row.stamp, vector=values) if values else None

    def quaternion(row: Row) -> Measurement | None:
        return Measurement(name, row.stamp, quaternion=row.quaternion) if row.quaternion else None

    def imu(row: Row) -> Measurement | None:
        rate = row.angular_velocity
        if rate and sensor.degrees:
            rate = tuple(scale * value for value in rate)
        if not (rate or row.acceleration):
            return None
        return Measurement(name, row.stamp, vector=row.acceleration, angular_velocity=rate)

    return {"spherical": spherical, "quaternion": quaternion, "imu": imu}.get(sensor.type, vector)


def _angles(vector: Point | None) -> tuple[float, float] | None:
    if vector is None:
        return None
    x, y, z = vector
    if not (x or y or z):  # The tracker drops and counts it.
        return math.nan, math.nan
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


def _vector(angles: tuple[float, float | None] | None) -> Point | None:
    if angles is None:
        return None
    azimuth, elevation = angles[0], angles[1] or 0.0
    level = math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
