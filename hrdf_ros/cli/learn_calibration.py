"""What ``hrdf learn`` says of a calibration."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrdf_ros.cli.learn_report import degrees, row
from hrdf_ros.learning.calibration import Calibration
from hrdf_ros.monitoring.error_model import ErrorModel
from hrdf_ros.monitoring.remedies import axes_matrix, axes_text, cause_of, faults_of, remedy
from hrdf_ros.monitoring.sensor_errors import ERRORS, GYRO
from hrdf_ros.monitoring.verdict import hint_for, words_for
from hrdf_ros.sphere.geometry import Array

_FAR_APART = math.radians(10.0)  # Two sensors that stay so far apart are not explained.
_WAYS = {"mounting": "about", "offset": "along"}
# The parameter for each error that a motion may fail to show.
_OF_GYRO = {"axes": "gyro_axes", "scale": "gyro_scale"}
_OF_SENSOR = {"mounting": "mounting_rpy", "offset": "hard_iron"}
_OF_SENSOR |= {name: name for name in ("axes", "delay", "soft_iron")}


def report(calibration: Calibration, changes: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines for standard output."""
    model, fitter, found, _, unshown = calibration
    is_shown = True
    for index, comparison in enumerate(model.comparisons):
        assert fitter and found
        own, (before, after) = comparison.rows[0], (fitter.size(f, index) for f in found[:2])
        calibrated = f", and {degrees(after)} once calibrated" * bool(calibration.changes)
        yield f"Calibration of {_title(model, index)}: {degrees(before)} apart{calibrated}"
        names = {"delay": "gyro_delay"} if model.kind(own) == "imu" and model.gyro else _OF_SENSOR
        keys = {(GYRO, error): name for error, name in _OF_GYRO.items() if not index}
        keys |= {(own, error): name for error, name in names.items()}
        if words := [_part(k[1], name, unshown[k]) for k, name in keys.items() if k in unshown]:
            is_shown = False
            yield row("not shown", ", ".join(words))
        if assumed := _assumed(model, found.best.hypothesis, own, changes):
            yield row("assumed", assumed)
    for name, reason in model.skipped.items():
        yield f"Calibration of {name}: none, as {reason}"
    if changes:
        yield "Calibrated"
        yield from (f"  {name}: {json.dumps(value)}" for name, value in changes.items())
    elif found:
        yield "Calibrated: nothing to change"
    if not is_shown:
        yield "  What the motion has not shown stays as it was: turn to and fro about every axis"


def warnings(calibration: Calibration) -> Iterator[str]:
    """Yield what is left open or unmended."""
    model, fitter, found, changes, _ = calibration
    if not (fitter and found):
        return
    best = found.best
    for index, comparison in enumerate(model.comparisons):
        size, is_pushed = fitter.size(best, index), model.kind(comparison.rows[0]) == "imu"
        if size > _FAR_APART and not (is_pushed and model.gyro):  # The monitor judges those.
            yield (
                f"{_title(model, index)}: still {degrees(size)} apart, which no calibration "
                "explains; check that both see the same thing, and that their clocks are within "
                "a second"
            )
    for key in faults_of(model, best):
        name, cause, words = cause_of(model, best, key)
        own, kind = model.streams[key[0]].sensor.settings, model.kind(key[0])
        if cause == "parallax":
            yield f"{name}: its position is a share of target_distance, and holds at that range"
        if key[1] == "axes" and kind == "magnetic_field":
            yield (
                f"{name}: its axes are chosen so that the field points down, unless "
                f"{name}.reference points up, as it should south of the magnetic equator"
            )
        if key[1] == "mounting" and own.mounting_from_tf:
            yield f"{name}: the mounting in tf is wrong, and is better mended there"
        is_own_delay = key[1] == "delay" and model.is_gyros_own(key[0])
        if is_own_delay and f"{name}.gyro_delay" not in dict(changes):
            yield f"{name}: {words}, which {name}.gyro_delay cannot make up for"
    rivals = {each.errors: each for each in reversed(found.rivals) if remedy(model, each)}
    for rival in list(rivals.values())[-2:] if changes else ():
        is_range = any(name == "position" for _, name in rival.errors)
        yield (
            f"the calibration takes it that {words_for(model, best)}"
            f"{', and may hold at this range alone' * is_range}. It fits as well that "
            f"{words_for(model, rival)}; if so, {hint_for(model, rival)} instead"
        )


def _title(model: ErrorModel, index: int) -> str:
    own, other = model.comparisons[index].rows
    name, against = model.streams[own].name, model.streams[other].name
    if model.is_gyros_own(own):
        return f"{name}'s gyro against its accelerometer"
    return f"{name} against {against}" + "'s gyro" * (other == GYRO)


def _assumed(model: ErrorModel, hypothesis: Array, own: int, changes: Mapping[str, Any]) -> str:
    """No motion tells a vector from its opposite, so give the flags to reverse an unusual one."""
    given, kinds = model.streams[own].sensor.settings, {"imu": "the body was upside down"}
    kinds["magnetic_field"] = "the field points up, as south of the magnetic equator"
    rows = (each for each in model.streams if model.points_wrong_way(hypothesis[None], each)[0])
    if own != next(rows, None):
        return ""
    axes, gyro_axes = f"{given.name}.axes", f"{given.name}.gyro_axes"
    text = changes.get(axes, given.axes) or "x,y,z"
    flags = f"-p {axes}:={axes_text(-axes_matrix(text))}"
    if given.type == "imu" and not changes.get(gyro_axes, given.gyro_axes):
        flags += f" -p {gyro_axes}:={text}"
    return f"that {kinds[given.type]}; if not, add {flags}"


def _part(error: str, name: str, ways: Array) -> str:
    """Say which part of a parameter was not shown."""
    if len(ways) == ERRORS[error].at.stop - ERRORS[error].at.start:
        return name
    if error not in _WAYS or len(ways) > 1:
        return f"part of {name}"
    largest = int(np.abs(ways[0]).argmax())
    direction = tuple((ways[0].round(1) * np.sign(ways[0, largest]) + 0.0).tolist())
    return f"{name} {_WAYS[error]} {'xyz'[largest] if abs(ways[0, largest]) > 0.95 else direction}"
