"""A cause that a gyro and a sensor disagree by, as the user knows it: its word, and what to do."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.trace import Trace
from hrdf_ros.monitoring.turns import BIAS, DELAY, Cause
from hrdf_ros.settings.axes import show_axes
from hrdf_ros.sphere.geometry import Array

_SWAPPED, _ASKEW = "a reversed or swapped axis", "axes that are not aligned"
_APART = (
    "read the two as separate sensors, as config/imu_two_topics.yaml does, and set the {} of one"
)


def of_gyro(cause: Cause, gyro: Trace, witness: str, frame: Array) -> tuple[str, str]:
    """Where no third sensor clears the gyro. `frame` turns its own axes into the body's."""
    settings, imu = gyro.sensor.settings, gyro.name
    matrix = frame.T @ cause.matrix @ frame
    if cause.kind == "scale":
        scale = float(matrix[0, 0])
        if 0.6 < scale * (math.radians(1.0) if settings.degrees else math.degrees(1.0)) < 1.6:
            unit, value = ("rad/s", "false") if settings.degrees else ("degrees a second", "true")
            return "degrees", f"a gyro in {unit}: set {imu}.degrees to {value}"
        what = f"a gyro that reads {1.0 / scale:.3g} times the true rate"
        return (
            "gyro_scale",
            f"{what}: {_set(imu, 'gyro_scale', f'about {scale * settings.gyro_scale:.3g}')}",
        )
    if cause.kind == "gains":
        axis = "xyz"[int(np.abs(matrix.diagonal() - 1.0).argmax())]
        what = f"a gyro whose {axis} axis is out of scale with the others"
        return "gyro_scale", f"{what}: calibrate it in its driver, or raise {imu}.gyro_scale_error"
    if cause.kind == "delay":
        delay = float(cause.unknowns[DELAY][0])
        mend = f"`hrdf learn` finds {imu}.gyro_delay"
        if witness != imu:
            mend = f"`hrdf learn` finds {imu}.delay or {witness}.delay"
        elif not 0.0 < delay < 0.12:
            mend = _APART.format("delay")
        return "delay", f"a gyro that is {abs(delay):.2g} s {_side(delay)}: {mend}"
    if cause.kind == "bias":
        bias = frame.T @ cause.unknowns[BIAS]
        values = ", ".join(f"{each:.3f}" for each in bias)
        mend = f"set {imu}.gyro_bias to about [{values}], or raise {imu}.max_gyro_bias"
        return "gyro_bias", f"a bias of {math.hypot(*bias):.2g} rad/s or more: {mend}"
    mend = f"`hrdf learn` finds {imu}.gyro_axes"
    if cause.kind == "mounting" and witness == imu:
        mend += f" if they are swapped; or else {_APART.format('mounting_rpy')}"
    elif cause.kind == "axes" and cause.is_unique and not (settings.axes or settings.gyro_axes):
        columns = np.abs(matrix).argmax(axis=1).tolist()
        axes = tuple((j, float(np.sign(matrix[i, j]))) for i, j in enumerate(columns))
        mend = _set(imu, "gyro_axes", show_axes(axes))
    if witness != imu:
        mend += f"; or else it is {witness}.axes or {witness}.mounting_rpy"
    return "gyro_axes", f"{_SWAPPED if cause.kind == 'axes' else _ASKEW}: {mend}"


def of_sensor(cause: Cause, trace: Trace, length: float) -> tuple[str, str]:
    """Where it is the sensor's own. `length` is that of its vectors."""
    name, share = trace.name, cause.share(length)
    if cause.kind.endswith("iron") and trace.sensor.settings.type == "imu":
        mend = f"calibrate it in its driver, or set {name}.slow_stddev to {share:.2g}"
        return "offset", f"an offset of {share:.0%} of gravity: {mend}"
    if cause.kind.endswith("iron"):
        what = f"{cause.kind.replace('_', ' ')} of {share:.0%} of the field"
        return "iron", f"{what}: `hrdf learn` finds {name}.hard_iron and {name}.soft_iron"
    if cause.kind == "delay":
        delay = -float(cause.unknowns[DELAY][0])
        what = f"that it is {abs(delay):.2g} s {_side(delay)}"
        return "delay", f"{what}: `hrdf learn` finds {name}.delay"
    what = _SWAPPED if cause.kind == "axes" else _ASKEW
    mend = f"`hrdf learn` finds {name}.axes or {name}.mounting_rpy"
    if trace.sensor.settings.type == "quaternion":
        mend += ". Check too that it sends x, y, z, w of the turn from the body to the world"
    return "mounting", f"{what}: {mend}"


def of_unknown(gyro: Trace, is_alone: bool, is_whirling: bool) -> tuple[str, str]:
    """Where no cause fits. `is_whirling` says that the body cannot turn as fast as it reads."""
    imu, fastest = gyro.name, float(np.abs(gyro.rows.values).max(initial=0.0))
    if is_whirling and not gyro.sensor.settings.degrees:
        what = f"It reads up to {fastest:.0f}, so the likely cause is a gyro in degrees a second"
        return "degrees", f"{what}: set {imu}.degrees to true (`hrdf learn` finds other units)"
    mend = f"{imu}.degrees, {imu}.gyro_axes and {imu}.gyro_bias, and that gravity is left in"
    if not is_alone:
        mend = f"each sensor's mounting_rpy and axes, and {imu}.gyro_axes"
    rest = (
        "`hrdf learn` finds most such faults. For a noisy gyro raise motion.stddev, and for "
        "accelerations that last, as in a vehicle, averaging_time"
    )
    return "astray", f"Check {mend}. {rest}"


def _set(sensor: str, key: str, value: str) -> str:
    return f"set {sensor}.{key} to {value} (or `hrdf learn` finds it)"


def _side(delay: float) -> str:
    return "late" if delay > 0.0 else "early"
