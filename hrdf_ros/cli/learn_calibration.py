"""What ``hrdf learn`` says of a calibration."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrdf_ros.cli.learn_report import degrees, row
from hrdf_ros.learning.calibration.calibrator import FAR_APART, Calibration, Finding
from hrdf_ros.learning.calibration.guess import NOTHING, differs
from hrdf_ros.learning.calibration.parameters import LONGEST_GYRO_DELAY, gyro_lag, reversal
from hrdf_ros.monitoring import faults
from hrdf_ros.sphere.geometry import Array

_OTHER_AXES = "other axes would fit this motion as well, and the simplest were taken"
_WAYS = {"mounting": "about", "hard_iron": "along"}
_NAMES = {"mounting": "mounting_rpy"}


def report(calibration: Calibration, changes: Mapping[str, Any]) -> Iterator[str]:
    """The lines for standard output."""
    for title, finding in _titled(calibration):
        apart = f"{degrees(finding.before.misfit)} apart"
        if finding.after is not finding.before:
            apart += f", and {degrees(finding.after.misfit)} once calibrated"
        yield f"Calibration of {title}: {apart}"
        if finding.unshown:
            yield row("not shown", ", ".join(_unshown(finding, finding is calibration.gyro)))
        if doubt := _doubt(finding, calibration):
            flags = (f"-p {name}:={text}" for name, text in reversal(finding, changes).items())
            yield row("assumed", f"{doubt}; if not, add {' '.join(flags)}")
    for name, reason in calibration.skipped.items():
        yield f"Calibration of {name}: none, as {reason}"
    if changes:
        yield "Calibrated"
        yield from (f"  {name}: {json.dumps(value)}" for name, value in changes.items())
    elif calibration.gyro or calibration.sensors:
        yield "Calibrated: nothing to change"
    if any(finding.unshown for _, finding in _titled(calibration)):
        yield "  What the motion has not shown stays as it was: turn to and fro about every axis"


def warnings(calibration: Calibration) -> Iterator[str]:
    """What is left open or unmended."""
    for title, finding in _titled(calibration):
        if finding.after.misfit > FAR_APART * (3.0 if _is_shaken(finding) else 1.0):
            causes = "that both see the same thing, and that their clocks are within a second"
            if finding is calibration.gyro:
                causes = "that the gyro is not zero or frozen, and that gravity was not removed"
            yield (
                f"{title}: still {degrees(finding.after.misfit)} apart, which no calibration "
                f"explains; check {causes}"
            )
    if gyro := calibration.gyro:
        name, lag = gyro.against, gyro_lag(gyro)
        if gyro.is_guessed:
            yield (
                f"{name}: its gyro and accelerometer had different axes, and the likelier of the "
                "two was changed; check that the estimate is level when the body is"
            )
        elif differs(gyro.guess, "gyro_axes") and "gyro_axes" in gyro.unshown:
            yield f"{name}: {_OTHER_AXES}; check that a turn to the left is positive"
        if lag < 0.0 or lag > LONGEST_GYRO_DELAY:
            yield (
                f"{name}: its gyro is {abs(lag):.3f} s {'behind' if lag > 0.0 else 'ahead of'} "
                f"its accelerometer, which {name}.gyro_delay cannot make up for"
            )
    for name, finding in calibration.sensors.items():
        settings = finding.stream.sensor.settings
        is_placed = differs(finding.guess, "axes") or differs(finding.guess, "mounting")
        if settings.type == "magnetic_field" and differs(finding.guess, "axes"):
            yield (
                f"{name}: its axes are chosen so that the field points down, unless "
                f"{name}.reference points up, as it should south of the magnetic equator"
            )
        if is_placed and "axes" in finding.unshown:
            yield f"{name}: {_OTHER_AXES}"
        if is_placed and settings.mounting_from_tf:
            yield f"{name}: the mounting in tf is wrong, and is better mended there"


def unmended(misfit: faults.Fault | None) -> Iterator[str]:
    """A warning if the sensors still do not fit, without the watch's advice to calibrate."""
    if misfit:
        yield (
            f"{misfit.sensor}: a misfit is left ({misfit.cause}): {misfit.text.split('. ')[0]}. "
            "`hrdf filter` with these settings says more"
        )


def _titled(calibration: Calibration) -> Iterator[tuple[str, Finding]]:
    if gyro := calibration.gyro:
        witness = gyro.stream.sensor.settings.name
        witness = "its accelerometer" if witness == gyro.against else witness
        yield f"{gyro.against}'s gyro against {witness}", gyro
    for name, finding in calibration.sensors.items():
        yield f"{name} against {finding.against}" + "'s gyro" * bool(gyro), finding


def _doubt(finding: Finding, calibration: Calibration) -> str:
    """No motion tells a vector from its opposite, but the one may be less usual."""
    if finding.is_upside_down:
        return "that the body was upside down"
    if finding.points_up and not (calibration.gyro and calibration.gyro.is_upside_down):
        return "that the field points up, as south of the magnetic equator"
    return ""


def _unshown(finding: Finding, is_gyro: bool) -> Iterator[str]:
    for fault, ways in finding.unshown.items():
        name = "gyro_delay" if is_gyro and fault == "delay" else _NAMES.get(fault, fault)
        if len(ways) == len(NOTHING[fault]):
            yield name
        elif fault in _WAYS and len(ways) == 1:
            yield f"{name} {_WAYS[fault]} {_direction(ways[0])}"
        else:
            yield f"part of {name}"


def _direction(vector: Array) -> str:
    largest = int(np.abs(vector).argmax())
    if abs(vector[largest]) > 0.95:
        return "xyz"[largest]
    return str(tuple((vector.round(1) * np.sign(vector[largest]) + 0.0).tolist()))


def _is_shaken(finding: Finding) -> bool:
    """Whether an accelerometer feels enough beside gravity to explain a large misfit."""
    stream = finding.stream
    lengths = np.linalg.norm(stream.values, axis=2)
    return bool(stream.sensor.settings.type == "imu" and 2.0 < lengths.std() < stream.strength)
