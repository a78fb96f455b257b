"""Readings that no working sensor gives, whatever the motion."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.faults import Fault, Inflation
from hrdf_ros.monitoring.residuals import GRAVITY, Residuals
from hrdf_ros.monitoring.trace import STATE, Trace
from hrdf_ros.sphere.geometry import Array, normalize

_LONGEST_FALL = 1.5  # s; a drop of eleven metres
_LEAST_REPEATS, _LEAST_STALL = 16, 0.75  # and seconds
_LEAST_RANGE = 1.9 * GRAVITY
# Fields that can only be in tesla; and the Earth's, as far as a building may change it.
_TESLA, _EARTH = (2e-6, 5e-3), (12e-6, 100e-6)
_LEAST_SPEED = 0.2  # rad/s that whatever a frozen sensor should see may turn at


def gravity(seen: Residuals) -> Fault | None:
    """An accelerometer whose readings are too short to hold gravity."""
    name, bins = seen.trace.name, seen.trace.bins
    if bins.span < 0.2 or other_unit(seen):
        return None
    lengths = seen.lengths[seen.last(_LONGEST_FALL)]
    length, longest = float(lengths.mean()), float(lengths.max())
    if longest < 0.5 * GRAVITY and (length < 0.7 or bins.span > 3.0):
        text = (
            f"the acceleration holds no gravity: it is {length:.2g} m/s² long, not 9.8, and so "
            f"says nothing of up. Set {name}.topic to the raw readings, or have the driver leave "
            "gravity in"
        )
        return Fault(name, "no_gravity", text, Inflation(math.pi))
    return None


def field(seen: Residuals) -> Fault | None:
    """A magnetometer in tesla whose field is not the Earth's. This shows even at rest."""
    name, least, most = seen.trace.name, seen.lengths.min(), seen.lengths.max()
    is_tesla = _TESLA[0] < least and most < _TESLA[1]
    is_earthly = least < _EARTH[1] and most > _EARTH[0]
    # Iron along an axis that a calibration could not show may be left, and does no harm.
    if is_earthly or not is_tesla or any(seen.trace.sensor.settings.hard_iron):
        return None
    text = (
        f"its field is {1e6 * seen.lengths.mean():.3g} µT strong, where the Earth's is 22 to 67. "
        f"The likely cause is hard iron: `hrdf learn` finds {name}.hard_iron, from a recording in "
        "which the body turns"
    )
    return Fault(
        name, "iron", text, Inflation(0.0, math.pi) if seen.is_compass else Inflation(math.pi)
    )


def other_unit(seen: Residuals) -> str:
    """A remark for an accelerometer that holds gravity, but not in m/s²."""
    along, span = float(seen.along.mean()), seen.trace.bins.span
    if 0.6 < along / GRAVITY < 1.6:
        return ""
    is_steady = along > 0.8 and float(seen.along.std()) < 0.15 * along
    is_g = abs(along - 1.0) < 0.15 and (is_steady or span > 3.0)
    if not (is_g or (is_steady and span > 1.0)):
        return ""
    return (
        f"{seen.trace.name}: gravity reads as {along:.3g}, so the acceleration seems to be "
        f"{'in g' if is_g else 'in another unit'}. Only its direction is used, but the driver "
        "should send m/s² (REP 145)"
    )


def upside_down(trace: Trace) -> str:
    """A remark for a body that starts on its back, as one whose acceleration is negated seems to.

    The gyro turns -a as it turns a, so no motion tells the two apart.
    """
    x, y, z = trace.bins.values.mean(axis=0).tolist()
    if z > -max(2.0 * math.hypot(x, y), 0.8):
        return ""
    name, own = trace.name, trace.sensor.settings
    cause = (
        f"either the sensor's z points down (set {name}.mounting_rpy) or its acceleration has the "
        f"wrong sign (set {name}.axes to -x,-y,-z and {name}.gyro_axes to x,y,z)"
    )
    given = {f"{name}.axes": own.axes, f"{name}.mounting_rpy": any(own.mounting_rpy)}
    if suspects := " or ".join(key for key, value in given.items() if value):
        cause = f"{suspects} turns it over"
    return f"{name}: gravity says that the body starts upside down. If it does not, {cause}"


def is_saturated(trace: Trace) -> bool:
    """Whether an accelerometer's axis has lately stayed at the end of its range."""
    sizes = np.abs(trace.rows.values @ np.array(trace.sensor.matrix or np.eye(3)))
    if sizes.max() < _LEAST_RANGE:
        return False
    return bool(((sizes > np.maximum(0.99 * sizes.max(axis=0), _LEAST_RANGE)).mean(0) > 0.02).any())


def frozen(trace: Trace) -> Fault | None:
    """A sensor that had noise, and now repeats one value."""
    before = trace.before
    if before is None or trace.repeats < _LEAST_REPEATS:
        return None
    is_gyro = not trace.state
    if is_gyro and not before.values[-1].any():
        return None  # Some gyros give zero at rest.
    is_new = np.concatenate([[True], (before.values[1:] != before.values[:-1]).any(axis=1)])
    values, holds = before.values[is_new][-100:], np.diff(np.flatnonzero(is_new))
    seconds = float(trace.rows.times[-1]) - trace.changed
    if len(values) < 20 or trace.repeats < 5 * holds.max() or seconds < _LEAST_STALL:
        return None
    if not _had_noise(values, int(holds[-100:].max()), trace.is_binned):
        return None
    if is_gyro:
        return Fault(trace.name, "frozen", frozen_text(trace, "its gyro"))
    points = normalize(before.binned(1.0).beliefs[:, STATE] + 1e-300)
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    speed = max(float(chords.max(initial=0.0)) * (points.shape[1] - 2), _LEAST_SPEED)
    return Fault(
        trace.name, "frozen", frozen_text(trace, "it"), Inflation(1.5 * speed * (seconds + 1.0))
    )


def frozen_text(trace: Trace, subject: str) -> str:
    """The warning about a sensor that repeats itself."""
    return (
        f"{subject} seems frozen: {trace.repeats:,} readings in a row are the same. Restart its "
        f"driver; if that is how it says that it has no reading, set {trace.name}.fields.valid"
    )


def _had_noise(values: Array, hold: int, is_inertial: bool) -> bool:
    """Whether a sensor could not have come to rest on the last of these values.

    Noise makes the bends between them alternate, or at least roughens an IMU's smooth readings.
    One that rounds holds its numbers or gives them again, and its steps dwindle before it rests.
    """
    steps = np.diff(values, axis=0)
    bends, lengths = np.diff(steps, axis=0), np.linalg.norm(steps, axis=1)
    usual = np.median(lengths[-50:])
    is_rough = ((bends[1:] * bends[:-1]).sum(axis=1) < 0.0).mean() > 0.55
    is_fine = max(len(np.unique(each)) for each in values.T) > 0.8 * len(values)
    if is_inertial:
        is_rough |= np.median(np.linalg.norm(np.diff(bends, 3, axis=0), axis=1)) > 0.05 * usual
        is_fine |= hold <= 2
    is_abrupt = lengths[-3:].mean() > 0.35 * usual or (is_inertial and hold == 1)
    return bool(is_rough and is_fine and is_abrupt)
