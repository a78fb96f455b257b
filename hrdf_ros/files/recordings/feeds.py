"""Columns of numbers as the sensors' measurements, whether from a table or from a caller's arrays.

Columns come in kinds, such as "angles", and each kind is an array with a row for each stamp.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from hrdf_ros.files.recordings.settings import Content
from hrdf_ros.files.tables.source import Mask
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array, from_angles

# The kinds of columns that each type of sensor reads, the usual one first.
KINDS = {
    "spherical": ("angles", "vector"),
    "vector": ("vector", "angles", "magnetic_field", "acceleration"),
    "point": ("vector", "angles"),
    "imu": ("acceleration", "angular_velocity"),
    "magnetic_field": ("magnetic_field",),
    "quaternion": ("quaternion",),
}
NONE = itertools.repeat(None)


def usual_type(kinds: Collection[str]) -> str | None:
    """The type of sensor for these kinds, if there is one."""
    if all(kind in kinds for kind in KINDS["imu"]):
        return "imu"
    return next((name for name, own in KINDS.items() if own[0] in kinds), None)


def content(sensor_type: str, widths: Mapping[str, int]) -> Content:
    """What is offered, by the main sensor's type and the number of columns of each kind."""
    if sensor_type == "imu" and "angular_velocity" not in widths:
        sensor_type = "accelerometer"
    if sensor_type == "spherical" and widths.get("angles") == 1:
        sensor_type = "azimuth"
    return Content(sensor_type, "", "" if "magnetic_field" in widths else None)


def assigned(settings: Settings, kinds: Collection[str]) -> tuple[dict[str, str], set[str]]:
    """Give each kind to the first sensor that can read it: each sensor's, and those left over."""
    taken, free = {}, set(kinds)
    for name, sensor in settings.sensor.items():
        is_gyro_alone = sensor.type == "imu" and not sensor.use_accelerometer
        own = ("angular_velocity",) if is_gyro_alone else KINDS[sensor.type]
        if kind := next((kind for kind in own if kind in free), None):
            free -= set(own) if sensor.type == "imu" else {kind}
            taken[name] = kind
    return taken, free


def measurements(
    sensor: SensorSettings,
    kind: str,
    stamps: list[int],
    columns: Mapping[str, Array],
    roles: tuple[str, ...],
    unit: float = 1.0,
) -> tuple[Iterator[Measurement], Mask]:
    """What a sensor would have published for each row, and which rows hold its values.

    Args:
        sensor, kind: The sensor, and the kind that it reads.
        stamps, columns: The rows. One that begins with NaN is missing.
        roles: What the columns of that kind are, such as "azimuth".
        unit: How many of the columns' units make a radian.
    """
    values, scale = columns[kind], per_radian(sensor) / unit
    present = is_given(values)
    angles: Any = NONE
    vectors = rates = quaternions = angles
    if sensor.type == "spherical":
        angles = _angles(sensor, values, roles, scale if kind == "angles" else per_radian(sensor))
    elif sensor.type == "quaternion":
        quaternions = tuples(values)
    elif kind == "angles":
        values = values / unit
        vectors = tuples(from_angles(values[:, 0], values[:, -1] * (values.shape[1] > 1)))
    elif kind != "angular_velocity":
        vectors = tuples(values)
    if sensor.type == "imu" and (gyro := columns.get("angular_velocity")) is not None:
        rates = tuples(gyro * scale)
        present |= is_given(gyro)
    names, frames = itertools.repeat(sensor.name), itertools.repeat("")
    return map(Measurement, names, stamps, frames, angles, vectors, rates, quaternions), present


def per_radian(sensor: SensorSettings) -> float:
    """How many of a sensor's units make a radian."""
    return 180.0 / math.pi if sensor.degrees else 1.0


def is_given(values: Array) -> Mask:
    """Which rows are not missing."""
    return ~np.isnan(values[:, 0])


def tuples(values: Array) -> list[Any]:
    """The rows as tuples, and None for those that are missing."""
    rows: list[Any] = list(zip(*values.T.tolist(), strict=True))
    for missing in np.flatnonzero(np.isnan(values[:, 0])).tolist():
        rows[missing] = None
    return rows


def _angles(
    sensor: SensorSettings, values: Array, roles: tuple[str, ...], scale: float
) -> list[Any]:
    """Angles or vectors as angles in the sensor's own unit and conventions."""
    if values.shape[1] == 3:
        x, y, z = values.T
        angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        # A zero vector becomes NaN, which the tracker counts.
        values = np.where(values.any(axis=1, keepdims=True), angles, np.nan)
    # Columns named azimuth and elevation are the sensor's own; others have known conventions.
    sign = -1.0 if sensor.clockwise and roles[0] != "azimuth" else 1.0
    azimuths = (scale * sign * values[:, 0]).tolist()
    if values.shape[1] == 1:
        return list(zip(azimuths, NONE, strict=False))
    to_polar = sensor.polar and roles[-1] != "elevation"
    elevations = 0.5 * math.pi - values[:, 1] if to_polar else values[:, 1]
    return list(zip(azimuths, (scale * elevations).tolist(), strict=True))
