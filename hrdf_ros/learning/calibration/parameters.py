"""From the faults that were found to the parameters that mend them, on top of those given."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from hrdf_ros.learning.calibration.calibrator import Calibration, Finding
from hrdf_ros.learning.calibration.guess import differs, stretch, turn
from hrdf_ros.learning.calibration.streams import axes_matrix
from hrdf_ros.settings.axes import show_axes
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.geometry import Array

_DEGREE = math.radians(1.0)
LONGEST_GYRO_DELAY = 0.1  # s, as in the table of settings
_CLOCKWISE = np.diag([1.0, -1.0, 1.0])


def parameters(calibration: Calibration, settings: Settings) -> dict[str, Any]:
    """The parameters that change, by their full names."""
    changes: dict[str, Any] = {}
    if found := calibration.gyro:
        own = _gyro(found, settings.sensor[found.against])
        changes.update({f"{found.against}.{key}": value for key, value in own})
    for name, finding in calibration.sensors.items():
        pairs = (*_placement(finding), *_iron(finding))
        changes.update({f"{name}.{key}": value for key, value in pairs})
    changes.update(_delays(calibration, settings))
    given = settings.to_parameters()
    return {name: value for name, value in changes.items() if value != given[name]}


def reversal(finding: Finding, changes: Mapping[str, Any]) -> dict[str, str]:
    """The further changes that would turn a sensor's vector round, and leave its gyro alone."""
    given = finding.stream.sensor.settings
    axes, gyro_axes = f"{given.name}.axes", f"{given.name}.gyro_axes"
    text = changes.get(axes, given.axes) or "x,y,z"
    is_shared = given.type == "imu" and not changes.get(gyro_axes, given.gyro_axes)
    return {axes: _text(-axes_matrix(text)) or "x,y,z", **({gyro_axes: text} if is_shared else {})}


def _gyro(finding: Finding, given: SensorSettings) -> Iterator[tuple[str, Any]]:
    guess = finding.guess
    if differs(guess, "axes") or differs(guess, "gyro_axes"):
        axes = guess["axes"] @ axes_matrix(given.axes)
        own = guess["gyro_axes"] @ axes_matrix(given.gyro_axes or given.axes)
        yield "axes", _text(axes)
        yield "gyro_axes", "" if (own == axes).all() else _text(own) or "x,y,z"
    if differs(guess, "gyro_scale"):
        factor = given.gyro_scale * math.exp(guess["gyro_scale"][0])
        whole = factor * (_DEGREE if given.degrees else 1.0)
        if math.isclose(whole, _DEGREE) or math.isclose(whole, 1.0):
            yield "degrees", math.isclose(whole, _DEGREE)
            factor = 1.0
        yield "gyro_scale", float(f"{factor:.5g}")
    lag = gyro_lag(finding)
    if lag > 0.0 and abs(lag - given.gyro_delay) > max(0.003, 0.1 * lag):
        yield "gyro_delay", round(min(lag, LONGEST_GYRO_DELAY), 4)


def gyro_lag(finding: Finding) -> float:
    """By how many seconds a gyro is behind its own accelerometer."""
    return -float(finding.guess["delay"][0])


def _placement(finding: Finding) -> Iterator[tuple[str, Any]]:
    """Axes where they say it all, and else a mounting with no more than a reflection before it."""
    guess, stream = finding.guess, finding.stream
    given, axes = stream.sensor.settings, guess["axes"]
    has_axes = given.type not in ("spherical", "quaternion")
    is_mirrored = bool(np.linalg.det(axes) < 0.0)
    if has_axes and (is_mirrored or not differs(guess, "mounting")):
        kept = axes
        if differs(guess, "axes"):
            yield "axes", _text(axes @ axes_matrix(given.axes))
    else:
        kept = _CLOCKWISE if is_mirrored else np.eye(3)
        yield "clockwise", given.clockwise != is_mirrored
    if differs(guess, "mounting") or (kept != axes).any():
        change = turn(guess) @ stream.mounting @ axes @ kept.T @ stream.mounting.T
        # `optical` stays as it is, on the sensor's side of the angles.
        old = stream.mounting if given.mounting_from_tf else euler2mat(*given.mounting_rpy)
        yield "mounting_rpy", [round(angle, 4) + 0.0 for angle in mat2euler(change @ old)]
        yield "mounting_from_tf", False


def _iron(finding: Finding) -> Iterator[tuple[str, Any]]:
    guess, given = finding.guess, finding.stream.sensor.settings
    axes, soft = axes_matrix(given.axes), np.reshape(given.soft_iron or np.eye(3), (3, 3))
    if differs(guess, "hard_iron"):
        offset = np.linalg.solve(axes @ soft, finding.stream.strength * guess["hard_iron"])
        yield "hard_iron", _rounded(offset + (given.hard_iron or 0.0))
    if differs(guess, "soft_iron"):
        yield "soft_iron", _rounded(axes.T @ stretch(guess) @ axes @ soft)


def _delays(calibration: Calibration, settings: Settings) -> dict[str, float]:
    """Only their differences are known. No stamp comes early, so the earliest is taken as right."""
    late = {name: float(each.guess["delay"][0]) for name, each in calibration.sensors.items()}
    if calibration.gyro and (lag := gyro_lag(calibration.gyro)) > 0.0:
        # `gyro_delay` is taken off them already; a sensor that keeps pace with either is in time.
        late = {name: delay + min(max(-delay, 0.0), 1.2 * lag) for name, delay in late.items()}
    if not any(late.values()):
        return {}
    given = {name: sensor.delay for name, sensor in settings.sensor.items()}
    delays = {name: delay + late.get(name, 0.0) for name, delay in given.items()}
    shift = min(given.values()) - min(delays.values())
    changes = {f"{name}.delay": round(delay + shift, 4) for name, delay in delays.items()}
    spread = max(changes.values()) - min(changes.values())
    return {**changes, "time.max_lag": max(settings.time.max_lag, round(spread + 0.2, 1))}


def _text(axes: Array) -> str:
    text = show_axes(tuple((int(np.abs(row).argmax()), float(row.sum())) for row in axes))
    return "" if text == "x,y,z" else text


def _rounded(values: Array) -> list[float]:
    """To four or five digits of the largest."""
    digits = 4 - math.ceil(math.log10(np.abs(values).max() or 1.0))
    return [round(value, digits) + 0.0 for value in values.ravel().tolist()]
