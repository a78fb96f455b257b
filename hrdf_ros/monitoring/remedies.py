"""From fitted errors to what the user knows: each cause's name, and the settings that mend it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.monitoring.error_model import ErrorModel, Key
from hrdf_ros.monitoring.faults import Changes, degrees, rounded
from hrdf_ros.monitoring.fitting import Fit
from hrdf_ros.monitoring.sensor_errors import (
    AXES,
    CLOCKWISE,
    CONVENTIONS,
    ERRORS,
    GYRO,
    IS_ROTATION,
    choice,
    gyro_factor,
    gyro_matrix,
    part,
    stretch,
    turn,
)
from hrdf_ros.settings.axes import parse_axes, show_axes
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array

LONGEST_GYRO_DELAY = 0.1  # s, as in the table of settings
_LEAST_FIELD_DELAY = 0.025  # s; a sound magnetometer lags its gyro by up to this
_LEAST_OFFSET = 0.08  # of gravity; the filter finds an accelerometer's smaller offsets itself
_Pairs = Iterator[tuple[str, Any]]


class Cause(NamedTuple):
    """One error in words: the sensor that has it, its name in docs/health.md, and a description."""

    sensor: str
    name: str
    words: str


def faults_of(model: ErrorModel, fit: Fit) -> list[Key]:
    """Return those of a fit's errors that are too large to leave alone, in the model's order."""
    return [key for key in model.causes if key in fit.errors and _matters(model, fit, key)]


def cause_of(model: ErrorModel, fit: Fit, key: Key) -> Cause:
    """Put one of a fit's errors into words."""
    row, name = key
    own, values = model.streams[row].sensor.settings, part(fit.hypothesis[row], name)
    size, is_own = float(np.linalg.norm(values)), model.is_gyros_own(row)
    if name == "unit":
        found = "degrees", f"its gyro is in {'degrees a second' if values[0] > 0.0 else 'rad/s'}"
    elif name == "scale":
        found = "gyro_scale", f"its gyro reads {math.exp(-values[0]):.3g} times the true rate"
    elif name == "matrix" and np.linalg.norm(values[::4]) > 0.8 * size:
        found = "gyro_scale", "its gyro's axes are out of scale with each other"
    elif name == "matrix":
        found = "gyro_axes", "its gyro's axes are askew"
    elif name == "axes" and (row == GYRO or is_own):
        subject = "accelerometer" if is_own else "gyro"
        found = "gyro_axes", f"its {subject} has a reversed or swapped axis"
    elif name == "axes" and own.type == "spherical":
        found = "clockwise", f"the azimuth of {own.name} runs the other way from the others'"
    elif name == "axes":
        found = "mounting" if model.gyro else "axes", f"{own.name} has a reversed or swapped axis"
    elif name == "convention":
        convention = CONVENTIONS[int(values[0])]
        what = "unit of angle" if convention == "degrees" else "kind of elevation"
        found = convention, f"{own.name} has the other {what}"
    elif name == "mounting":
        found = "mounting", f"{own.name} is turned by {degrees(size)}"
    elif name == "position":
        found = "parallax", f"{own.name} sits {size:.0%} of the target's distance from the others"
    elif name == "delay":
        side = "late" if (values[0] > 0.0) != is_own else "early"
        found = "delay", f"{'its gyro' if is_own else own.name} is {size:.2g} s {side}"
    elif own.type == "imu":
        found = "offset", f"the accelerometer has an offset of {size:.0%} of gravity"
    else:
        found = "iron", f"it has {'hard' if name == 'offset' else 'soft'} iron of {size:.0%}"
    return Cause(own.name, *found)


def remedy(model: ErrorModel, fit: Fit) -> Changes:
    """Return the parameters that mend a fit's faults, on top of those that are given."""
    hypothesis, changes = model.nothing(), {}
    for row, name in faults_of(model, fit):
        part(hypothesis[row], name)[:] = part(fit.hypothesis[row], name)
    for row, stream in model.streams.items():
        pairs = _gyro(model, hypothesis) if row == GYRO else _sensor(model, row, hypothesis[row])
        changes.update({f"{stream.name}.{key}": value for key, value in pairs})
    changes.update(_delays(model, hypothesis))
    given = model.settings.to_parameters()
    return tuple(item for item in changes.items() if item[1] != given[item[0]])


def axes_matrix(text: str) -> Array:
    """Return what `axes` multiplies a vector by."""
    return np.array([sign * np.eye(3)[index] for index, sign in parse_axes(text or "x,y,z")])


def axes_text(matrix: Array) -> str:
    """Write the `axes` that multiply a vector by a matrix."""
    return show_axes(tuple((int(np.abs(row).argmax()), float(row.sum())) for row in matrix))


def _matters(model: ErrorModel, fit: Fit, key: Key) -> bool:
    row, name = key
    values, least = part(fit.hypothesis[row], name), ERRORS[name].least * model.tolerance
    if name == "delay" and model.gyro:
        # `gyro_delay` may be the whole IMU's, so a sensor that keeps pace with either is in time.
        lag = model.gyro.sensor.settings.gyro_delay
        values = values - values.clip(min(-lag, 0.0), max(-lag, 0.0))
        least = (
            _LEAST_FIELD_DELAY * model.tolerance if model.kind(row) == "magnetic_field" else least
        )
    elif name == "offset" and model.kind(row) == "imu":
        least = max(_LEAST_OFFSET, 3.0 * model.streams[row].sensor.settings.slow_stddev)
    return bool(np.linalg.norm(values) > least)


def _gyro(model: ErrorModel, hypothesis: Array) -> _Pairs:
    given, errors = model.streams[GYRO].sensor.settings, hypothesis[GYRO]
    shared = sum(
        choice(hypothesis[row], "axes") for row in model.streams if model.is_gyros_own(row)
    )
    axes = AXES[choice(errors, "axes")]
    if shared or choice(errors, "axes"):
        own = axes_text(axes @ axes_matrix(given.gyro_axes or given.axes))
        is_same = own == axes_text(AXES[shared] @ axes_matrix(given.axes))
        yield "gyro_axes", "" if is_same else own
    if part(errors, "matrix").any() or (given.gyro_matrix and choice(errors, "axes")):
        old = np.reshape(given.gyro_matrix or np.eye(3), (3, 3))
        yield "gyro_matrix", _digits(gyro_matrix(errors) @ old @ axes.T)
    factor, unit = given.gyro_scale * float(gyro_factor(errors)[0]), part(errors, "unit")[0]
    if unit and (unit > 0.0) != given.degrees:
        yield "degrees", not given.degrees
        factor = given.gyro_scale * math.exp(part(errors, "scale")[0])
    yield "gyro_scale", float(f"{factor:.4g}") if factor != given.gyro_scale else factor


def _sensor(model: ErrorModel, row: int, errors: Array) -> _Pairs:
    stream = model.streams[row]
    given, axes = stream.sensor.settings, AXES[choice(errors, "axes")]
    old = axes_matrix(given.axes)
    if choice(errors, "axes") == CLOCKWISE and given.type == "spherical":
        yield "clockwise", not given.clockwise
    elif choice(errors, "axes"):
        is_turned = IS_ROTATION[choice(errors, "axes")] and part(errors, "mounting").any()
        if not is_turned:  # A mounting that changes anyway takes the axes in.
            yield "axes", "" if (axes @ old == AXES[0]).all() else axes_text(axes @ old)
    if convention := CONVENTIONS[choice(errors, "convention")]:
        yield convention, not getattr(given, convention)
    if part(errors, "mounting").any():
        from transforms3d.euler import euler2mat, mat2euler  # It takes long to import.

        inner = axes if IS_ROTATION[choice(errors, "axes")] else AXES[0]
        change = turn(errors) @ stream.mounting @ inner @ stream.mounting.T
        # `optical` stays as it is, on the sensor's side of the angles.
        before = stream.mounting if given.mounting_from_tf else euler2mat(*given.mounting_rpy)
        yield "mounting_rpy", [round(angle, 4) + 0.0 for angle in mat2euler(change @ before)]
        yield "mounting_from_tf", False
    if (position := part(errors, "position")).any():
        yield from _parallax(given, position)
    soft, offset = np.reshape(given.soft_iron or np.eye(3), (3, 3)), part(errors, "offset")
    if offset.any() and given.type == "imu":
        yield "slow_stddev", rounded(min(float(np.linalg.norm(offset)), 1.0))
    elif offset.any():
        raw = np.linalg.solve(old @ soft, stream.strength * offset)
        yield "hard_iron", _digits(raw + (given.hard_iron or 0.0))
    if part(errors, "soft_iron").any():
        yield "soft_iron", _digits(old.T @ stretch(errors) @ old @ soft)


def _parallax(given: SensorSettings, error: Array) -> _Pairs:
    """Directions show only a position over the distance. A position that is given is believed."""
    distance, position = given.target_distance or 1.0, np.array(given.position or (0.0, 0.0, 0.0))
    share = error + position / distance
    if share @ position > 0.95 * np.linalg.norm(share) * np.linalg.norm(position):
        yield "target_distance", float(f"{position @ position / (share @ position):.3g}")
    else:
        yield "position", [round(each, 3) + 0.0 for each in (share * distance).tolist()]
        yield "target_distance", distance


def _delays(model: ErrorModel, hypothesis: Array) -> _Pairs:
    """Only their differences are known. No stamp comes early, so the earliest is taken as right."""
    settings, late = model.settings, {}
    for row in np.flatnonzero(part(hypothesis, "delay")).tolist():
        name, delay = model.streams[row].name, float(part(hypothesis[row], "delay")[0])
        if not model.is_gyros_own(row):
            late[name] = delay
        elif -1.2 * LONGEST_GYRO_DELAY < delay < 0.0:
            yield f"{name}.gyro_delay", round(min(-delay, LONGEST_GYRO_DELAY), 4)
    if late:
        given = {name: sensor.delay for name, sensor in settings.sensor.items()}
        delays = {name: delay + late.get(name, 0.0) for name, delay in given.items()}
        shift = min(given.values()) - min(delays.values())
        yield from ((f"{name}.delay", round(delay + shift, 4)) for name, delay in delays.items())
        spread = max(delays.values()) - min(delays.values())
        yield "time.max_lag", max(settings.time.max_lag, round(spread + 0.2, 1))


def _digits(values: Array) -> list[float]:
    """Round values to four or five digits of the largest."""
    digits = 4 - math.ceil(math.log10(np.abs(values).max() or 1.0))
    return [round(value, digits) + 0.0 for value in values.ravel().tolist()]
