"""The settings for a caller's arrays, and their rows as measurements, both as for a table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hrdf_ros.arrays.inputs import Rows, keywords_of, usual_stamp, usual_values
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.configs.reader import load_config, load_noise
from hrdf_ros.files.recordings import feeds
from hrdf_ros.files.recordings.settings import find_config, reads_values, suited_settings
from hrdf_ros.files.tables.stamps import NO_STAMP
from hrdf_ros.sensors.columns import Measurements
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.settings.checked import Settings

Config = str | os.PathLike[str]

_FIELDS = {"angles": "angles", "quaternion": "quaternion"}
_ROLES = {"angles": ("azimuth", "elevation")}


def read_changes(parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """Parameters by their full names, in the types that YAML would give."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: expected a dict, such as {'bearing.stddev': 0.05}")
    changes = {}
    for name, value in (parameters or {}).items():
        if isinstance(value, Mapping):
            changes.update({f"{name}.{key}": inner for key, inner in read_changes(value).items()})
        else:
            changes[str(name)] = _plain(name, value)
    return changes


def configured(config: Config, changes: Mapping[str, Any]) -> Setup:
    """Return the setup of a params file."""
    if not isinstance(config, str | os.PathLike):
        raise InputError("config: expected a path or a shipped name; a dict goes in parameters=")
    return _setup(load_config(find_config(os.fspath(config)), changes))


def suited(rows: Rows, changes: Mapping[str, Any]) -> Setup:
    """Return the shipped setup that suits the rows."""
    widths = {kind: values.shape[1] for kind, values in rows.columns.items()}
    sensor_type = feeds.usual_type(widths)
    if "values" in widths and sensor_type is None:
        if not reads_values(changes):
            hint = "pass config='spectrum', or parameters such as {'bearing.type': 'cone'}"
            raise InputError("a sensor's type gives them their meaning", place="values", hint=hint)
        sensor_type = "spherical"
    if sensor_type is None and not any(name.startswith(("imu.", "sensors")) for name in changes):
        raise InputError("gyro: says nothing of where the state is; pass acceleration= with it")
    return _setup(suited_settings(feeds.content(sensor_type or "imu", widths), changes))


def measurements(settings: Settings, rows: Rows, first: int = 0) -> Measurements:
    """Return each sensor's measurements, or raise an InputError if some columns are not read.

    A missing value or time gives a measurement with a fault, which names the row from `first`.
    """
    if rows.sensors is None:
        kinds, free = feeds.assigned(settings, rows.columns)
    else:
        kinds = _named(settings, rows)
        free = set(rows.columns) - {k for name in kinds for k in _read_by(settings, name)}
    if settings.fixed_frame_id:  # In place of tf, each row has the sensor's orientation.
        if "quaternion" not in free:
            raise InputError("fixed_frame_id: needs the sensor's orientation, as quaternions=")
        free.remove("quaternion")
    if free:
        reads = (f"{n} reads {keywords_of(_read_by(settings, n))}" for n in settings.sensors)
        raise InputError(
            f"no sensor is left to read {keywords_of(free)} ({'; '.join(reads)}); "
            "leave it out, or pass a config that has a sensor for it"
        )
    feeds.check_maps(settings, rows.map_shape)
    return _block(settings, kinds, rows, first)


def usual_row(settings: Settings, t: Any, values: Sequence[Any]) -> list[Measurement] | None:
    """Do the same for one row of finite floats that need no conversion, or return None.

    It skips NumPy, which would cost five times the filter's step.
    """
    stamp, row = usual_stamp(t), usual_values(values)
    if stamp is None or not row or settings.fixed_frame_id:
        return None
    found = []
    for name, sensor in settings.sensor.items():
        kind = sensor.kind.columns[0]
        if kind in row:
            rate = row.pop("angular_velocity", None) if sensor.type == "imu" else None
            own = {_FIELDS.get(kind, "vector"): row.pop(kind)}
            found.append(Measurement(name, stamp, angular_velocity=rate, **own))
        elif not row.keys().isdisjoint(sensor.kind.columns):
            return None
    return None if row else found


def _block(settings: Settings, kinds: Mapping[str, str], rows: Rows, first: int) -> Measurements:
    fields, given = {}, []
    shares = feeds.value_columns(settings, kinds, rows.columns) if rows.sensors is None else {}
    for name, kind in kinds.items():
        sensor, roles = settings.sensor[name], _ROLES.get(kind, ("x", "y", "z"))
        own, is_given = feeds.sensor_fields(
            sensor, kind, rows.columns, roles, feeds.per_radian(sensor), shares.get(name)
        )
        if settings.fixed_frame_id:
            own["rotation"] = rows.columns["quaternion"]
            is_given &= feeds.is_given(own["rotation"])
        fields[name] = own
        given.append(is_given)
    everywhere = np.ones(len(rows.stamps), bool)
    present = [everywhere if rows.sensors is None else rows.sensors == name for name in kinds]
    if len(shares) > 1:  # They may take turns, so only a row that none of them has is at fault.
        is_empty = np.isnan(rows.columns["values"]).all(axis=1)
        present = [
            g | is_empty if n in shares else everywhere for n, g in zip(kinds, given, strict=True)
        ]
    block = Measurements.interleaved(rows.stamps, fields, present)
    has_value = np.array(given)[block.sensors, block.rows]
    for index in np.flatnonzero(~has_value | (block.stamps == NO_STAMP)).tolist():
        lack = "time" if has_value[index] else "value"
        fault = UnusableError("not_finite", f"row {first + block.rows[index]} has no usable {lack}")
        block.whole[index] = Measurement(list(kinds)[block.sensors[index]], 0, fault=fault)
        block.rows[index] = -1
    return block


def _named(settings: Settings, rows: Rows) -> dict[str, str]:
    """Return the kind of columns that each of the rows' own sensors reads."""
    kinds = {}
    for name in np.unique(np.asarray(rows.sensors)).tolist():
        if name not in settings.sensor:
            raise InputError(f"sensor: {name!r} is not one of {', '.join(settings.sensors)}")
        readable = _read_by(settings, name)
        kinds[name] = next((kind for kind in readable if kind in rows.columns), "")
        if not kinds[name]:
            raise InputError(f"sensor: {name} reads {keywords_of(readable)}, which is not given")
    return kinds


def _read_by(settings: Settings, name: str) -> tuple[str, ...]:
    return settings.sensor[name].kind.columns


def _setup(settings: Settings) -> Setup:
    for name, sensor in settings.sensor.items():
        if sensor.mounting_from_tf:
            raise InputError(
                f"{name}.mounting_from_tf: arrays have no tf; set it to False, "
                f"and give {name}.mounting_rpy"
            )
    return Setup(settings, load_noise(settings))


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "mM":
            raise InputError(f"{name}: give a time as a number of seconds")
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(name, each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
