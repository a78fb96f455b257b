"""A sensor as a witness against the gyro: whether they disagree, and who is at fault."""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.settings.axes import show_axes
from hrdf_ros.sphere.geometry import Array, normalize
from hrdf_ros.sphere.quaternion import to_matrix
from hrdf_ros.watching.findings import Doubt, Finding, degrees
from hrdf_ros.watching.physics import frozen_text
from hrdf_ros.watching.residuals import GRAVITY, Residuals
from hrdf_ros.watching.trace import Trace
from hrdf_ros.watching.turns import BIAS, DELAY, Cause, Turns

_WINDOWS = 12.0, 2.5  # s
_IRON = 0.1  # the share by which a field's length may vary before it is looked into
_UNSTEADY = 0.25  # times the product of two angles; a swing changes the length by about 0.35
_RECOVERY = 10.0  # s that the estimate may need after a fault has ended
# Beyond the radius: the least residual that is looked into, and the least that needs no cause.
_TILT = math.radians(0.5), math.radians(6.0)
_HEADING = math.radians(5.0), math.radians(20.0)


class Witness:
    """Remembers the cause that it has found, since a body at rest shows none.

    Attributes:
        cause: The last that was found, until the estimate has recovered from it.
    """

    def __init__(self, trace: Trace, gyro: Trace) -> None:
        self.trace, self._gyro = trace, gyro
        self.cause: Cause | None = None
        self._ended: float | None = None
        self._size, self._strayed = 0.0, -math.inf
        self._frame = np.array(gyro.sensor.matrix or np.eye(3))
        self._is_field = trace.sensor.settings.type == "magnetic_field"

    def of_innovations(self, misfit: Finding | None, size: float) -> Finding | None:
        """A misfit in the innovations, with a better cause if the gyro is one."""
        if misfit is None:
            self.cause = None
            return None
        self._look(None, True)
        self._size = size
        return self._finding(misfit.doubt, False) or misfit

    def of_residuals(self, seen: Residuals, is_alone: bool) -> Finding | None:
        """A misfit in an accelerometer's or a magnetometer's raw vectors."""
        least, gross = _HEADING if seen.is_compass else _TILT
        recent = seen.last(4.0)
        is_off = bool((seen.angles[recent] > seen.radii[recent] + least).any())
        if self._is_field:  # The estimate follows a field that iron has bent, and hides it.
            is_off |= bool(np.ptp(seen.lengths) > _IRON * seen.lengths.mean())
        if not (is_off or self.cause):
            return None
        self._look(seen, is_off)
        is_settled = (seen.angles <= seen.radii + least)[seen.last(1.0)].all()
        if self.cause and self.cause.kind == "bias" and is_settled:
            self.cause = None  # The filter has found it.
        self._size = float(seen.angles[recent].max())
        worst = seen.worst()
        if self.cause and self.cause.kind.endswith("iron"):
            mended = Residuals(
                self.trace, seen.is_compass, self.cause.mended(self.trace.bins.values)
            )
            self._size, worst = float(mended.angles[recent].max()), mended.worst()
        doubt = Doubt(0.0, worst) if seen.is_compass else Doubt(worst)
        now = float(seen.times[-1])
        if is_off and self._is_astray(seen, gross, is_alone):
            self._strayed = now
        is_astray = is_off and abs(now - self._strayed) < _RECOVERY
        return self._finding(doubt, is_astray, is_alone)

    def _look(self, seen: Residuals | None, is_off: bool) -> None:
        """Find the cause, or find that the known one has ended."""
        now = float(self.trace.bins.times[-1])
        if self.cause and self._ended is None:
            turns = self._turns(_WINDOWS[1])
            self._ended = now if turns and turns.refutes(self.cause) else None
        if self._ended is not None and (not is_off or abs(now - self._ended) > _RECOVERY):
            self.cause = self._ended = None
        if not is_off:
            return
        for seconds in _WINDOWS[self._ended is not None :]:
            if not (self._is_unpushed(seen, seconds, math.pi) and (turns := self._turns(seconds))):
                continue
            cause = turns.cause(self._frame, self._is_field)
            if cause and self._matters(cause) and self._is_unpushed(seen, seconds, turns.angle):
                self.cause, self._ended = cause, None
                return

    def _matters(self, cause: Cause) -> bool:
        if cause.kind != "delay":
            return True
        # Magnetometers are commonly some tens of milliseconds late, which their average forgives.
        delay = float(cause.unknowns[DELAY][0]) - self._gyro.sensor.settings.gyro_delay
        return not (-0.1 if self._is_field else -0.01) < delay < 0.01

    def _turns(self, seconds: float) -> Turns | None:
        gyro, bins = self._gyro.bins, self.trace.bins.last(seconds)
        if len(bins) < 12 or bins.span < 1.0 or len(gyro) < 2:
            return None
        if bins.values.shape[1] == 4:
            vectors = to_matrix(normalize(bins.values + 1e-300))
        else:
            vectors = bins.values[:, None]
        rows = slice(*bins.times.searchsorted([gyro.times[0] - 0.05, gyro.times[-1] + 0.05]))
        times = bins.times[rows]
        return Turns(gyro, times, vectors[rows]) if len(times) >= 12 else None

    def _is_unpushed(self, seen: Residuals | None, seconds: float, most: float) -> bool:
        """Whether an accelerometer was only turned, for a misfit of at most some angle.

        A push across gravity, as on a swing, changes the length by its angle times the body's tilt
        or its own angle, though in direction it may look just like a gyro's scale error.
        """
        if seen is None or self._is_field:
            return True
        rows = seen.last(seconds)
        lengths, angles = seen.lengths[rows], seen.angles[rows]
        push = min(math.sqrt(float(angles @ angles) / len(angles)), most)
        unsteady = float(lengths.std() / (lengths.mean() or 1.0)) / _UNSTEADY
        return unsteady < push and unsteady < push * max(push, self._swing(seconds))

    def _swing(self, seconds: float) -> float:
        """How far the vector has been from its mean, in root mean square."""
        values = self.trace.bins.last(seconds).binned(0.25).values
        return math.sqrt(float(values.var(axis=0).sum() / ((values**2).sum(1).mean() or 1.0)))

    def _is_astray(self, seen: Residuals, gross: float, is_alone: bool) -> bool:
        """Whether the residual is more than any push or any passing magnet would leave."""
        if not self._is_field and self.trace.bins.span > 3.0:
            rows = seen.last(3.0)
            if seen.along[rows].mean() < 0.25 * min(GRAVITY, seen.lengths.mean()):
                return True
        rows = seen.last(0.4)
        angle = float((seen.angles[rows] - seen.radii[rows]).min())
        if angle < gross or self.trace.bins.span < 1.0:
            return False
        # A disturbance across the vector lengthens it by half the square of its angle, which is
        # half the residual at least, even where the estimate swings the other way.
        usual = float(np.median(seen.lengths))
        room = 0.125 * min(float(seen.angles[rows].mean()) * self._level(seen), 0.7) ** 2 * usual
        change = max(
            abs(seen.lengths[rows].mean() - usual), 2.0 * seen.lengths[seen.last(4.0)].std()
        )
        if seen.is_compass:
            change = max(change, abs(seen.along[rows].mean() - np.median(seen.along)))
        elif is_alone and self._swing(2.0) < 0.5 * angle and len(self._gyro.bins):
            # On a curve the push is steady, and so is the length.
            rate = self._gyro.bins.last(2.0).values.mean(axis=0)
            if abs(rate @ self.trace.bins.values[-1]) > 0.9 * np.linalg.norm(rate) * usual:
                return False
        return bool(change < room)

    def _swept(self, stuck: Trace) -> float:
        """How far the body may have turned since a sensor froze."""
        bins = self._gyro.bins.last(_stuck_for(stuck))
        if bins.span < _stuck_for(stuck) - 1.0:
            return math.pi
        turns = (bins.values[1:] * np.diff(bins.times)[:, None]).cumsum(axis=0)
        return 1.3 * float(np.linalg.norm(turns, axis=1).max(initial=0.0))

    def _level(self, seen: Residuals) -> float:
        """The share of the vector's length that shows the residual."""
        if not seen.is_compass:
            return 1.0
        return math.sqrt(max(1.0 - (seen.along.mean() / (seen.lengths.mean() or 1.0)) ** 2, 0.01))

    def _finding(self, doubt: Doubt, is_astray: bool, is_alone: bool = True) -> Finding | None:
        name, gyro, cause = self.trace.name, self._gyro, self.cause
        imu = gyro.name
        own = "its accelerometer" if name == imu else name
        apart = f"its gyro and {own} differ by {degrees(self._size)}"
        if not (cause or is_astray):
            return None
        if _is_stuck(gyro) and not gyro.rows.values[-1].any():
            text = (
                f"its gyro reads exactly zero while {own} turns, and the estimate is "
                f"{degrees(self._size)} off. If the rates are on another topic, merge the two into "
                f"one Imu message for {imu}.topic; with no gyro, set motion.model to auto"
            )
            return Finding(imu, "no_gyro", text, doubt)
        for trace, subject in ((self.trace, own if name == imu else "it"), (gyro, "its gyro")):
            if _is_stuck(trace) and not cause:
                doubt = doubt if trace is gyro else _at_least(doubt, self._swept(trace))
                return Finding(trace.name, "frozen", frozen_text(trace, subject), doubt)
        if cause is None:
            mend = f"{imu}.degrees, {imu}.gyro_bias or {imu}.gyro_axes, or that gravity is left in"
            if not is_alone or name != imu:
                mend = f"each sensor's mounting_rpy and axes, and {imu}.gyro_axes"
            text = (
                f"the estimate is {degrees(self._size)} from what {own} shows, and the gyro does "
                f"not account for it. Check {mend}; `hrdf learn` finds most such faults"
            )
            return Finding(name, "astray", text, doubt, is_vague=True)
        if cause.kind.endswith("iron"):
            keys = f"{name}.hard_iron and {name}.soft_iron"
            share = cause.share(float(np.linalg.norm(self.trace.bins.values, axis=1).mean()))
            text = (
                f"its field does not turn as the gyro says, and the heading is up to "
                f"{degrees(self._size)} off. The likely cause is {cause.kind.replace('_', ' ')} of "
                f"{share:.0%} of the field: `hrdf learn` finds {keys}"
            )
            return Finding(name, "iron", text, doubt)
        kind, mend = self._mend(cause)
        if name != imu and kind in ("gyro_axes", "mounting") and self._is_field:
            doubt = _at_least(doubt, math.pi)  # If it is the field that is turned, so is north.
        return Finding(
            imu, kind, f"{apart}. The likely cause is {mend}", doubt, kind == "gyro_bias"
        )

    def _mend(self, cause: Cause) -> tuple[str, str]:
        """A gyro's fault as the user knows it, and what to do."""
        settings, name = self._gyro.sensor.settings, self.trace.name
        imu = settings.name
        if cause.kind == "scale":
            scale = float(cause.unknowns[0])
            ratio = scale * (math.pi / 180.0 if settings.degrees else 180.0 / math.pi)
            if 0.6 < ratio < 1.6:
                unit, value = (
                    ("rad/s", "false") if settings.degrees else ("degrees a second", "true")
                )
                return "degrees", f"a gyro in {unit}: set {imu}.degrees to {value}"
            what = f"a gyro that reads {1.0 / scale:.3g} times the true rate"
            return "gyro_scale", f"{what}: `hrdf learn` finds {imu}.gyro_scale"
        if cause.kind == "delay":
            delay = float(cause.unknowns[DELAY][0])
            key = f"{imu}.gyro_delay" if name == imu or delay > 0.0 else f"{name}.delay"
            what = f"a gyro that is {abs(delay):.2g} s {'behind' if delay > 0.0 else 'ahead'}"
            return "delay", f"{what}: `hrdf learn` finds {key}"
        if cause.kind == "bias":
            size = float(np.linalg.norm(cause.unknowns[BIAS]))
            keys = f"set {imu}.gyro_bias, or raise {imu}.max_gyro_bias"
            return "gyro_bias", f"a bias of {size:.2g} rad/s or more: {keys}"
        other = "" if name == imu else f", or else {name}.axes and {name}.mounting_rpy"
        if cause.kind == "mounting":
            return (
                "mounting",
                f"axes that are not aligned: `hrdf learn` finds {imu}.gyro_axes{other}",
            )
        value = ""
        if cause.is_unique and not (settings.axes or settings.gyro_axes):
            value = f" (it seems to be {_axes(self._frame.T @ cause.matrix @ self._frame)})"
        what = "a reversed or swapped axis"
        return "gyro_axes", f"{what}: `hrdf learn` finds {imu}.gyro_axes{value}{other}"


def _axes(matrix: Array) -> str:
    columns = np.abs(matrix).argmax(axis=1).tolist()
    return show_axes(tuple((j, float(np.sign(matrix[i, j]))) for i, j in enumerate(columns)))


def _stuck_for(trace: Trace) -> float:
    return float(trace.rows.times[-1]) - trace.changed if trace.repeats else 0.0


def _is_stuck(trace: Trace) -> bool:
    return trace.repeats >= 8 and _stuck_for(trace) > 0.5


def _at_least(doubt: Doubt, angle: float) -> Doubt:
    return (
        Doubt(0.0, max(doubt.heading, angle)) if doubt.heading else Doubt(max(doubt.angle, angle))
    )
