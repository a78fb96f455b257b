"""Readings that no working sensor gives, whatever the motion."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.faults import THRESHOLD, Fault, Inflation, setting
from hrdf_ros.monitoring.screen import has_heading, is_compass
from hrdf_ros.monitoring.streams import GRAVITY
from hrdf_ros.monitoring.window import POINT, TIME, Window
from hrdf_ros.sphere.geometry import Array, norm, normalize
from hrdf_ros.sphere.quaternion import rotate

_STEP, _SPAN = 0.25, 4.0  # s over which noise and shaking average out, and that are looked at
_LONGEST_FALL = 1.5  # s; a drop of eleven metres
_STEADY = 0.005  # of gravity, by which a sound accelerometer's length changes as it turns
_PUSHED = 0.15  # of gravity: a change in its length that shows a push for sure
_MOST_PUSHED = 100.0  # m/s²; a longer acceleration is in another unit
_LEAST_REPEATS, _LEAST_STALL = 16, 0.75  # and seconds
# Fields that can only be in tesla; and the Earth's, as far as a building may change it.
_TESLA, _EARTH = (2e-6, 5e-3), (12e-6, 100e-6)
_LEAST_SPEED = 0.2  # rad/s that whatever a frozen sensor should see may turn at


class Vectors:
    """An accelerometer's or a magnetometer's last seconds, beside the estimates.

    Attributes:
        values: Its readings in the body's frame.
        span: The seconds that they cover.
        is_compass: Whether it tells the heading alone.
        lengths, along, angles: The means over quarters of a second, the newest first: its length,
            its part along the expected direction, and its angle from that.
        radii: The filter's own, likewise.
    """

    def __init__(self, window: Window, order: int) -> None:
        self.sensor = sensor = window.sensors[order]
        self.name, self.is_compass = sensor.settings.name, is_compass(sensor, window.sensors)
        rows = window.last(order, 8, _SPAN)
        self.values, self.span = window.values(order, rows), rows[-1, TIME] - rows[0, TIME]
        self._points, self._is_axis = rows[:, POINT], window.state == "axis"
        steps = (rows[-1, TIME] - rows[:, TIME] + 1e-6) // _STEP
        self._firsts = np.flatnonzero(np.diff(steps, prepend=math.inf))
        self._counts = np.diff(self._firsts, append=len(rows))[:, None]
        self.lengths, radii = self._means(np.c_[norm(self.values), window.radii(rows)]).T
        self.radii = radii * has_heading(window.sensors, window.state)
        self.along, self.angles = self.compared(self.values)

    def compared(self, values: Array) -> tuple[Array, Array]:
        """Return `along` and `angles` for other values in the place of the readings."""
        expected = self._points[:, :3]
        if reference := self.sensor.reference:
            values, expected = rotate(self._points, values), np.array([reference])
        along = (values * expected).sum(axis=1, keepdims=True)
        means = self._means(
            np.c_[abs(along) if self._is_axis else along, values - along * expected]
        )
        return means[:, 0], np.arctan2(norm(means[:, 1 : 4 - self.is_compass])[:, 0], means[:, 0])

    def _means(self, columns: Array) -> Array:
        return np.asarray(np.add.reduceat(columns, self._firsts) / self._counts)[::-1]


def unpushed(seen: Vectors) -> float:
    """Return the log likelihood ratio that no push explains an accelerometer's angles.

    A level push leaves the vertical part steady, and a push of any direction unsettles the length
    as much as that part. An estimate that is wrong leaves only the length steady. Pushes last
    about two steps, so every other one counts.
    """
    usual = float(seen.lengths.mean())
    verticals = seen.lengths * np.cos(np.maximum(seen.angles - seen.radii, 0.0))
    # Nothing falls for so long.
    along = float((seen.along + seen.lengths * seen.radii).mean())
    if seen.span > 2.0 * _LONGEST_FALL and along < 0.25 * min(usual, GRAVITY):
        return 2.0 * THRESHOLD
    spread = float(norm(seen.values).var())
    if spread > (_PUSHED * usual) ** 2 or (1.0 + _PUSHED) * GRAVITY < usual < _MOST_PUSHED:
        return 0.0
    floor = (_STEADY * usual) ** 2 + spread + 1e-300
    return 0.25 * len(verticals) * math.log((verticals.var() + floor) / floor)


def no_gravity(seen: Vectors) -> Fault | None:
    """Return the fault of an accelerometer whose readings are too short to hold gravity."""
    lengths = seen.lengths[: round(_LONGEST_FALL / _STEP)]
    length = float(lengths.mean())
    if seen.span < 0.2 or lengths.max() > 0.5 * GRAVITY or _unit(seen, len(lengths)):
        return None
    if length > 0.7 and seen.span < 2.0 * _LONGEST_FALL:
        return None
    text = f"the acceleration holds no gravity: it is {length:.2g} m/s² long, and not 9.8"
    hint = f"restart with {seen.name}.topic set to the raw readings, which hold gravity"
    return Fault(seen.name, "no_gravity", text, hint, (), Inflation(math.pi))


def strange_field(seen: Vectors) -> Fault | None:
    """Return the fault of a field in tesla that is not the Earth's. This shows even at rest."""
    least, most = seen.lengths.min(), seen.lengths.max()
    is_tesla = _TESLA[0] < least and most < _TESLA[1]
    is_earthly = least < _EARTH[1] and most > _EARTH[0]
    # Iron along an axis that a calibration could not show may be left, and does no harm.
    if is_earthly or not is_tesla or any(seen.sensor.settings.hard_iron):
        return None
    text = f"its field is {1e6 * seen.lengths.mean():.3g} µT strong, where the Earth's is 22 to 67"
    hint = f"`hrdf learn` finds {seen.name}.hard_iron, from a recording in which the body turns"
    inflation = Inflation(0.0, math.pi) if seen.is_compass else Inflation(math.pi)
    return Fault(seen.name, "iron", text + ", so it has hard iron", hint, (), inflation)


def other_unit(seen: Vectors) -> str:
    """Return a remark for an accelerometer that holds gravity, but not in m/s²."""
    length = _unit(seen, len(seen.lengths))
    if not length or 0.6 < length / GRAVITY < 1.6 or GRAVITY < length < _MOST_PUSHED:
        return ""
    return (
        f"{seen.name}: gravity reads as {length:.3g}, so the acceleration seems to be "
        f"{'in g' if length < 1.6 else 'in another unit'}. The driver should send m/s² (REP 145)"
    )


def upside_down(seen: Vectors) -> str:
    """Return a remark for a body that starts on its back, as a negated accelerometer seems to.

    The gyro turns -a as it turns a, so no motion tells the two apart.
    """
    x, y, z = seen.values.mean(axis=0).tolist()
    if z > -max(2.0 * math.hypot(x, y), 0.8):
        return ""
    name, own = seen.name, seen.sensor.settings
    negated = setting(((f"{name}.axes", "-x,-y,-z"), (f"{name}.gyro_axes", "x,y,z")))
    cause = (
        f"either the sensor's z points down (set {name}.mounting_rpy) or its acceleration has the "
        f"wrong sign ({negated})"
    )
    given = {f"{name}.axes": own.axes, f"{name}.mounting_rpy": any(own.mounting_rpy)}
    if suspects := " or ".join(key for key, value in given.items() if value):
        cause = f"{suspects} turns it over"
    return f"{name}: gravity says that the body starts upside down. If it does not, {cause}"


def frozen(window: Window, order: int | None, is_known: bool) -> Fault | None:
    """Return the fault of a sensor, or of the gyro, that had noise and now repeats one value.

    One that is known to be frozen stays so when the readings with noise have left the window.
    """
    values = window.values(order, window.last(order, _LEAST_REPEATS))
    if len(values) < _LEAST_REPEATS or (values != values[-1]).any():
        return None
    rows, sensor = window.last(order, 512, 2.0 * _SPAN), window.sensors[order or 0]
    values = window.values(order, rows)
    firsts = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])
    repeats, holds = len(rows) - firsts[-1], np.diff(firsts)
    seconds = rows[-1, TIME] - rows[firsts[-1], TIME]
    if not is_known:
        is_resting = order is None and not values[-1].any()  # Some gyros give zero at rest.
        if is_resting or len(holds) < 20 or repeats < 5 * holds.max() or seconds < _LEAST_STALL:
            return None
        if not _had_noise(values[firsts[-100:]], int(holds[-100:].max()), sensor.is_inertial):
            return None
    angle = 0.0
    if order is not None:
        seconds_before = rows[firsts, TIME] // 1.0
        points = rows[firsts[np.diff(seconds_before, prepend=math.inf) != 0.0], POINT]
        is_turn = window.state == "orientation"
        chords = norm(np.diff(normalize(points[:, : 3 + is_turn] + 1e-300), axis=0))
        speed = max(float(chords.max(initial=0.0)) * (1 + is_turn), _LEAST_SPEED)
        angle = 1.5 * speed * (seconds + 1.0) if len(holds) else math.pi
    name = sensor.settings.name
    text = f"{'its gyro' if order is None else 'it'} seems frozen, as it repeats one value"
    hint = f"restart its driver; if that is how it says it has no reading, set {name}.fields.valid"
    is_heading = is_compass(sensor, window.sensors)
    return Fault(
        name, "frozen", text, hint, (), Inflation(0.0, angle) if is_heading else Inflation(angle)
    )


def _unit(seen: Vectors, count: int) -> float:
    """Return the length of gravity in the newest steps, or zero if they do not seem to hold it."""
    lengths, along = seen.lengths[:count], float(seen.along[:count].mean())
    length = float(lengths.mean())
    is_steady = lengths.std() < 0.15 * length and seen.values[-8:].std(axis=0).max() < 0.3 * length
    if length > 0.8 and is_steady:
        return length
    return along if 0.7 < along < 1.3 and along > 0.6 * length else 0.0


def _had_noise(values: Array, hold: int, is_inertial: bool) -> bool:
    """Tell whether a sensor could not have come to rest on the last of these values.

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
