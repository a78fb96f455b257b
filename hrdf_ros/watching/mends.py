"""A cause that a gyro and a sensor disagree by, as the user knows it: its word, and what to do."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.settings.axes import show_axes
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.watching.trace import Trace
from hrdf_ros.watching.turns import BIAS, DELAY, Cause

_FASTEST = 36.0  # rad/s; most gyros end at 2000°/s
_SWAPPED, _ASKEW = "a reversed or swapped axis", "axes that are not aligned"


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
        return "gyro_scale", f"{what}: `hrdf learn` finds {imu}.gyro_scale"
    if cause.kind == "gains":
        axis = "xyz"[int(np.abs(matrix.diagonal() - 1.0).argmax())]
        what = f"a gyro whose {axis} axis is out of scale with the others"
        return "gyro_scale", f"{what}: calibrate it in its driver, or raise {imu}.gyro_scale_error"
    if cause.kind == "delay":
        delay = float(cause.unknowns[DELAY][0])
        mend = f"`hrdf learn` finds {imu}.gyro_delay"
        if witness != imu:
            mend += f" or {witness}.delay"
        elif not 0.0 < delay < 0.12:
            mend = "read the two as separate sensors, as imu_two_topics does, and set their delay"
        return "delay", f"a gyro that is {abs(delay):.2g} s {_side(delay)}: {mend}"
    if cause.kind == "bias":
        size = float(np.linalg.norm(cause.unknowns[BIAS]))
        keys = f"set {imu}.gyro_bias, or raise {imu}.max_gyro_bias"
        return "gyro_bias", f"a bias of {size:.2g} rad/s or more: {keys}"
    other = "" if witness == imu else f", or else {witness}.axes and {witness}.mounting_rpy"
    if cause.kind == "mounting":
        return "gyro_axes", f"{_ASKEW}: `hrdf learn` finds {imu}.gyro_axes{other}"
    value = ""
    if cause.is_unique and not (settings.axes or settings.gyro_axes):
        columns = np.abs(matrix).argmax(axis=1).tolist()
        axes = tuple((j, float(np.sign(matrix[i, j]))) for i, j in enumerate(columns))
        value = f" (it seems to be {show_axes(axes)})"
    return "gyro_axes", f"{_SWAPPED}: `hrdf learn` finds {imu}.gyro_axes{value}{other}"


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
    return "mounting", f"{what}: `hrdf learn` finds {name}.axes or {name}.mounting_rpy"


def of_unknown(gyro: Trace, is_alone: bool) -> tuple[str, str]:
    """Where no cause fits."""
    imu, fastest = gyro.name, float(np.abs(gyro.rows.values).max(initial=0.0))
    if fastest > _FASTEST and not gyro.sensor.settings.degrees:
        what = f"It reads up to {fastest:.0f}, so the likely cause is a gyro in degrees a second"
        return "degrees", f"{what}: set {imu}.degrees to true"
    mend = f"{imu}.degrees, {imu}.gyro_axes and {imu}.gyro_bias, and that gravity is left in"
    if not is_alone:
        mend = f"each sensor's mounting_rpy and axes, and {imu}.gyro_axes"
    rest = (
        "`hrdf learn` finds most such faults. For a noisy gyro raise motion.stddev, and for "
        "accelerations that last, as in a vehicle, averaging_time"
    )
    return "astray", f"Check {mend}. {rest}"


def _side(delay: float) -> str:
    return "late" if delay > 0.0 else "early"
