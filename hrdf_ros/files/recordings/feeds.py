"""Columns of numbers as the sensors' measurements, whether from a table or from a caller's arrays.

Columns come in kinds, such as "angles", and each kind is an array with a row for each stamp.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.files.recordings.settings import Content
from hrdf_ros.files.tables.source import Mask
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.registry import SENSORS, load
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array, from_angles

# The types that a table's columns can call for, with the one that wins first.
_USUAL_TYPES = ("spherical", "vector", "imu", "magnetic_field", "quaternion")


def usual_type(kinds: Collection[str]) -> str | None:
    """Return the type of sensor for these kinds, if there is one."""
    if {*load(SENSORS, "imu").columns} <= {*kinds}:
        return "imu"
    return next((name for name in _USUAL_TYPES if load(SENSORS, name).columns[0] in kinds), None)


def content(sensor_type: str, widths: Mapping[str, int]) -> Content:
    """Return what is offered, by the main sensor's type and the number of columns of each kind."""
    if sensor_type == "imu" and "angular_velocity" not in widths:
        sensor_type = "accelerometer"
    if sensor_type == "spherical" and widths.get("angles") == 1:
        sensor_type = "azimuth"
    return Content(sensor_type, "", "" if "magnetic_field" in widths else None)


def assigned(settings: Settings, kinds: Collection[str]) -> tuple[dict[str, str], set[str]]:
    """Give each kind to the first sensor that can read it, and "values" to all that can.

    Returns:
        Each sensor's kind, and those that are left over.
    """
    taken, free = {}, set(kinds)
    for name, sensor in settings.sensor.items():
        is_gyro_alone = sensor.type == "imu" and not sensor.use_accelerometer
        own = ("angular_velocity",) if is_gyro_alone else sensor.kind.columns
        if kind := next((kind for kind in own if kind in free | ({"values"} & {*kinds})), None):
            free -= set(own) if sensor.type == "imu" else {kind}
            taken[name] = kind
    return taken, free


def check_maps(settings: Settings, shape: tuple[int, ...]) -> None:
    """Refuse maps whose shape is that of a sensor's grid transposed."""
    for name, sensor in settings.sensor.items():
        if shape == sensor.grid[2::3] != shape[::-1]:
            cause = f"a map's shape is {shape}, but {name}.grid has a row for each elevation"
            raise InputError(cause, place="values", hint="transpose each map")


def value_columns(
    settings: Settings, kinds: Mapping[str, str], columns: Mapping[str, Array]
) -> dict[str, slice]:
    """Share the "values" among their sensors, in order. Plug-ins divide what the others leave."""
    sensors = [settings.sensor[name] for name, kind in kinds.items() if kind == "values"]
    if not sensors:
        return {}
    width, sizes = columns["values"].shape[1], [each.kind.size(each) for each in sensors]
    rest = (width - sum(sizes)) // max(sizes.count(0), 1)
    ends = np.cumsum([0, *(size or max(rest, 1) for size in sizes)]).tolist()
    if ends[-1] != width:
        takes = ", ".join(
            f"{s.name} takes {n}" for s, n in zip(sensors, np.diff(ends), strict=True)
        )
        hint = "give each its own columns, with NaN where it is silent" * (len(sensors) > 1)
        hint = hint or f"see {sensors[0].name}.{'grid' if sensors[0].grid else 'type'}"
        raise InputError(f"a row has {width}, but {takes}", place="values", hint=hint)
    return {each.name: slice(*ends[k : k + 2]) for k, each in enumerate(sensors)}


def sensor_fields(
    sensor: SensorSettings,
    kind: str,
    columns: Mapping[str, Array],
    roles: tuple[str, ...],
    unit: float = 1.0,
    share: slice | None = None,
) -> tuple[dict[str, Array], Mask]:
    """Return what a sensor would have published for each row, and which rows hold its values.

    Args:
        sensor, kind: The sensor, and the kind that it reads.
        columns: The rows. One that begins with NaN is missing.
        roles: What the columns of that kind are, such as "azimuth".
        unit: How many of the columns' units make a radian.
        share: Its own of the "values", if they are shared.
    """
    values, scale = columns[kind], per_radian(sensor) / unit
    present, fields = is_given(values), {}
    if kind == "values":
        values = values[:, share or slice(None)]
        return {kind: values}, np.asarray(~np.isnan(values).all(axis=1))
    if sensor.kind.columns[0] == "angles":
        scale = scale if kind == "angles" else per_radian(sensor)
        fields["angles"] = _angles(sensor, values, roles, scale)
    elif kind == "quaternion":
        fields[kind] = values
    elif kind == "angles":
        values = values / unit
        fields["vector"] = from_angles(values[:, 0], values[:, -1] * (values.shape[1] > 1))
    elif kind != "angular_velocity":
        fields["vector"] = values
    if "angular_velocity" in sensor.kind.columns and "angular_velocity" in columns:
        fields["angular_velocity"] = columns["angular_velocity"] * scale
        present |= is_given(columns["angular_velocity"])
    return fields, present


def per_radian(sensor: SensorSettings) -> float:
    """Return how many of a sensor's units make a radian."""
    return 180.0 / math.pi if sensor.degrees else 1.0


def is_given(values: Array) -> Mask:
    """Tell which rows are not missing."""
    return ~np.isnan(values[:, 0])


def _angles(sensor: SensorSettings, values: Array, roles: tuple[str, ...], scale: float) -> Array:
    """Express angles or vectors as angles in the sensor's own unit and conventions."""
    if values.shape[1] == 3:
        x, y, z = values.T
        angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        # A zero vector becomes NaN, which the tracker counts.
        values = np.where(values.any(axis=1, keepdims=True), angles, np.nan)
    # Columns named azimuth and elevation are the sensor's own; others have known conventions.
    sign = -1.0 if sensor.clockwise and roles[0] != "azimuth" else 1.0
    angles = values * [sign, 1.0][: values.shape[1]]
    if sensor.polar and values.shape[1] > 1 and roles[-1] != "elevation":
        angles[:, 1] = 0.5 * math.pi - angles[:, 1]
    return scale * angles
