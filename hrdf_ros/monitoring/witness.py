"""A sensor as a witness against the gyro: whether they disagree, and who is at fault."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from hrdf_ros.monitoring import physics
from hrdf_ros.monitoring.bending import Bending
from hrdf_ros.monitoring.faults import Fault, Inflation, degrees
from hrdf_ros.monitoring.mends import of_gyro, of_sensor, of_unknown
from hrdf_ros.monitoring.residuals import GRAVITY, Residuals
from hrdf_ros.monitoring.stillness import SHORTEST, Stillness
from hrdf_ros.monitoring.trace import Rows, Trace
from hrdf_ros.monitoring.turns import BIAS, DELAY, Cause, Turns
from hrdf_ros.sphere.geometry import normalize
from hrdf_ros.sphere.quaternion import to_matrix
from hrdf_ros.sphere.tuples import Floats

# Gives the filter's estimate of the gyro's bias, in the gyro's own frame, and the seconds since
# clipping or a dropout last hid a turn.
GyroState = Callable[[], tuple[Floats, float]]

_WINDOWS = 12.0, 2.5  # s
_IRON = 0.1  # the share by which a field's length may vary before it is looked into
_BENT = 0.02  # the same in root mean square, below which iron is not suspected
_PROOF = 2.5  # times gravity's wander; under a gross fault that is as wide as its swing
_UNSTEADY = 0.25  # times the product of two angles; a swing changes the length by about 0.35
_SHORTFALLS = (3.0, 0.5), (8.0, 0.88)  # s, and shares of gravity
_TURNED = "axes", "mounting"
_RECOVERY = 10.0  # s that the estimate may need after a fault has ended
# Beyond the radius: the least residual that is looked into, and the least that needs no cause.
_TILT = math.radians(0.5), math.radians(6.0)
_HEADING = math.radians(5.0), math.radians(20.0)
_WANDER = math.radians(3.0)  # of gravity under pushes, past which a cause is looked for
_DRIFT = math.radians(4.0)  # the same, for a bias that the filter has not found
_PAUSES = 2.0, 60.0  # s between such searches, which are dear: at first, and at most
_QUICK, _FASTEST = 10.0, 70.0  # rad/s; the widest gyros end at 4000°/s
_LEVER = 0.002  # m that an accelerometer is from the axis of a spin, at least
_LEAST_OFFSET = 0.08  # of gravity


class Witness:
    """Remembers the cause that it has found, since a body at rest shows none.

    Args:
        peers: All the witnesses, which may clear the gyro.

    Attributes:
        cause: The last that was found, until the estimate has recovered from it.
        suspicion: What the estimate may be off by, for all that no cause is sure yet.
    """

    def __init__(
        self, trace: Trace, gyro: Trace, peers: Iterable[Witness], state: GyroState
    ) -> None:
        self.trace, self._gyro, self._peers, self._state = trace, gyro, peers, state
        self._saturated = -math.inf  # when it last was, so that its pushes do not cancel
        self._is_at_fault = False  # itself, and not the gyro
        self._is_undecided = False  # between the two, as the other witnesses are
        self._is_proven = False  # by a wide swing that fitted, after which a push is likelier
        self.suspicion: Inflation | None = None
        self._suspect: Cause | None = None
        self._searched, self._pause, self._wander = -math.inf, 0.0, 0.0
        self.cause: Cause | None = None
        self._ended: float | None = None
        self._size, self._strayed = 0.0, -math.inf
        self._frame = np.array(gyro.sensor.matrix or np.eye(3))
        self._is_field = trace.sensor.settings.type == "magnetic_field"

    def of_innovations(self, misfit: Fault | None, size: float) -> Fault | None:
        """A misfit in the innovations, with a better cause if the gyro is one."""
        if misfit is None:
            self.cause = None
            return None
        self._look(None, True)
        self._size = max(size, self._size * bool(self.cause))
        return self._finding(misfit.doubt, False) or misfit

    def of_residuals(self, seen: Residuals, is_alone: bool) -> Fault | None:
        """A misfit in an accelerometer's or a magnetometer's raw vectors."""
        least, gross = _HEADING if seen.is_compass else _TILT
        recent = seen.last(4.0)
        is_off = bool((seen.angles[recent] > seen.radii[recent] + least).any())
        if self._is_field:  # The estimate follows a field that iron has bent, and hides it.
            is_off |= bool(np.ptp(seen.lengths) > _IRON * seen.lengths.mean())
        now = float(seen.times[-1])
        has_strayed = abs(now - self._strayed) < _RECOVERY
        is_zero = not self._gyro.bins.values.any() and (has_strayed or self._wander > _WANDER)
        # Under a spin that is far too quick, gravity's average may stay where it belongs.
        is_wild = np.abs(self._gyro.bins.values).max(initial=0.0) > _QUICK and self._is_whirling()
        is_broken = is_zero or is_wild or bool(physics.frozen(self._gyro))
        self.suspicion = self._suspect = None
        if not (is_off or is_broken or self.cause):
            return None
        if not self._is_field and physics.is_saturated(self.trace):
            self._saturated = now
        self._look(seen, is_off)
        is_settled = (seen.angles <= seen.radii + least)[seen.last(1.0)].all()
        if self.cause and self.cause.kind == "bias" and is_settled:
            self.cause = None  # The filter has found it.
        size = float(seen.angles[recent].max())
        worst = seen.worst()
        if (likely := self.cause or self._suspect) and likely.kind.endswith("iron"):
            mended = Residuals(self.trace, seen.is_compass, likely.mended(self.trace.bins.values))
            size, worst = float(mended.angles[recent].max()), mended.worst()
            if self.cause and self._is_field:
                worst = max(worst, self._unshown(self.cause, mended))
        elif self.cause and self.cause.kind in _TURNED and not self._is_field:
            worst += self._turned(self.cause)
        self._size = max(size, self._size * bool(self.cause or has_strayed))  # It may now rest.
        doubt = Inflation(0.0, worst) if seen.is_compass else Inflation(worst)
        # Pushes that show in the length may move gravity by as much.
        excess = self._wander**2 - _WANDER**2 - seen.lengths.var() / (seen.lengths.mean() ** 2 or 1)
        if self._suspect and seen.lengths.std() > _BENT * seen.lengths.mean():
            self.suspicion = doubt
        elif is_off and excess > 0.0 and not self._is_proven:
            self.suspicion = Inflation(min(worst, 3.0 * math.sqrt(excess)))
        goes_on = has_strayed and (excess > 0.0 or self._is_whirling())
        if is_broken or (is_off and (goes_on or self._is_astray(seen, gross, is_alone))):
            self._strayed, has_strayed = now, True
        is_astray = is_broken or (is_off and has_strayed)
        return self._finding(doubt, is_astray, is_alone)

    def _look(self, seen: Residuals | None, is_off: bool) -> None:
        """Find the cause, or find that the known one has ended."""
        now = float(self.trace.bins.times[-1])
        if self.cause and self._ended is None and self.refutes(self.cause, _WINDOWS[1]):
            self._ended = now
        if self._ended is not None and (not is_off or abs(now - self._ended) > _RECOVERY):
            self.cause = self._ended = None
        if not is_off:
            return
        for seconds in _WINDOWS[self._ended is not None :]:
            if not (self._is_unpushed(seen, seconds, math.pi) and (turns := self._turns(seconds))):
                continue
            cause = turns.cause(self._frame, self._is_field)
            if self._is_field and (own := self._bent(seconds, cause, turns)):
                self._is_at_fault, self._is_undecided = True, False
                self.cause, self._ended = own, None
                return None
            if self._suspect:
                continue
            if cause and self._matters(cause) and self._is_unpushed(seen, seconds, turns.angle):
                return self._blame(cause)
        if seen and not (self._is_field or self.cause) and (cause := self._search(now)):
            self._blame(cause)

    def _bent(self, seconds: float, rival: Cause | None, turns: Turns) -> Cause | None:
        """A magnetometer's own fault, if that explains more than the rival does."""
        if not (bins := self._beside_gyro(seconds)) or bins.span < 2.0:
            return None
        bending = Bending(self._gyro.bins, bins, self._frame @ self._state()[0])
        if not (found := bending.cause()):
            return None
        cause, is_sure = found
        if rival and rival.kind != "bias":
            is_better = cause.left * turns.misfit < rival.left * bending.misfit
            if cause.kind == rival.kind or not is_better:
                return None
        if not is_sure:
            self._suspect = self._suspect or cause
        return cause if is_sure else None

    def _search(self, now: float) -> Cause | None:
        """For a cause that shows through an accelerometer's pushes."""
        if not (stillness := self._stillness()):
            self._wander = 0.0
            return None
        last, self._wander = self._wander, math.sqrt(stillness.misfit)
        if not self._is_proven:
            self._is_proven = self._swing(_WINDOWS[0]) > _PROOF * max(self._wander, _WANDER)
        if stillness.drift > _DRIFT**2 and (cause := stillness.bias()) and self._matters(cause):
            return cause
        if self._wander < _WANDER:
            return None
        if self._wander > 2.0 * last:
            self._pause = 0.0
        if abs(now - self._searched) < self._pause:
            return None
        self._searched, self._pause = now, min(max(2.0 * self._pause, _PAUSES[0]), _PAUSES[1])
        turns = self._turns(_WINDOWS[0])
        least = max(_LEAST_OFFSET, 3.0 * self.trace.sensor.settings.slow_stddev)
        if turns and (offset := turns.offset()) and offset.share(GRAVITY) > least:
            values = self.trace.bins.values
            before, after = (
                np.abs(np.linalg.norm(each, axis=1) - GRAVITY).mean()
                for each in (values, offset.mended(values))
            )
            if after < 0.5 * before:
                return offset
        cause = stillness.cause(self._frame)
        return cause if cause and self._matters(cause) else None

    def _blame(self, cause: Cause) -> None:
        """Until another witness decides, a sensor apart from the gyro is the likelier culprit."""
        is_cleared = self._is_at_fault and not self._is_undecided
        is_known = is_cleared and self.cause is not None and self.cause.kind == cause.kind
        peers = [each for each in self._peers if each is not self and len(each.trace.bins)]
        may_be_own = cause.kind in (*_TURNED, "delay")
        self._is_at_fault = is_known or (
            may_be_own and any(each.refutes(cause, _WINDOWS[0]) for each in peers)
        )
        is_apart = self.trace.name != self._gyro.name and self.trace.sensor.settings.type != "imu"
        is_confirmed = any(each.cause and not each._is_at_fault for each in peers)
        self._is_undecided = is_apart and not (self._is_at_fault or is_confirmed)
        if self._is_undecided and may_be_own:
            # No sensor's axes look like a gyro's that are mirrored, and no stamp comes early.
            is_mirrored = cause.is_unique and np.linalg.det(cause.matrix) < 0.0
            self._is_at_fault = not (is_mirrored or cause.unknowns[DELAY][0] > 0.0)
        self.cause, self._ended = cause, None

    def refutes(self, cause: Cause, seconds: float) -> bool:
        """Whether its last seconds fit the gyro clearly better without a cause than with it."""
        if (turns := self._turns(seconds)) and turns.refutes(cause):
            return True
        stillness = None if cause.kind == "hard_iron" else self._stillness()
        return bool(stillness and stillness.refutes(cause))

    def _unshown(self, iron: Cause, mended: Residuals) -> float:
        """How far off north is, if as much iron again lies along the only axis of turning."""
        spreads = np.linalg.eigvalsh(self._gyro.bins.values.T @ self._gyro.bins.values)
        sine = 1.5 * iron.share(float(mended.lengths.mean())) / self._level(mended)
        if spreads[1] > 0.1 * spreads[2]:
            return 0.0
        return math.asin(sine) if sine < 1.0 else math.pi

    def _turned(self, cause: Cause) -> float:
        """How far off gravity is, if it is the accelerometer whose axes are turned."""
        if np.linalg.det(cause.matrix) < 0.0:
            return 0.0  # No turn or reflection of a vector looks like that.
        ups = normalize(self.trace.bins.last(4.0).values + 1e-300)
        others = ups @ cause.matrix
        # The sign does not show, but bodies are mostly upright.
        cosines = (ups * others).sum(axis=1) * math.copysign(1.0, others[:, 2].mean())
        return math.acos(min(max(float(cosines.mean()), -1.0), 1.0))

    def _length(self) -> float:
        return float(np.linalg.norm(self.trace.bins.values, axis=1).mean())

    def _matters(self, cause: Cause) -> bool:
        settings = self._gyro.sensor.settings
        if cause.kind == "bias":  # Where it is a usual one, pushes have misled the filter's own.
            beyond = cause.unknowns[BIAS] - self._frame @ settings.gyro_bias
            rate = math.hypot(*self._gyro.bins.values.mean(axis=0))
            return math.hypot(*beyond) > min(settings.max_gyro_bias, 0.035) + 0.02 * rate
        if cause.kind != "delay":
            return True
        # Magnetometers are commonly some tens of milliseconds late, which their average forgives.
        delay = float(cause.unknowns[DELAY][0]) - settings.gyro_delay
        return not (-0.1 if self._is_field else -0.01) < delay < 0.01

    def _beside_gyro(self, seconds: float) -> Rows | None:
        """The bins of the last seconds that the gyro's cover, if they are enough."""
        gyro, bins = self._gyro.bins, self.trace.bins
        if len(gyro) < 2 or len(bins) < 12:
            return None
        start = max(gyro.times[0] - 0.05, bins.times[-1] - seconds)
        bins = bins.between(start, gyro.times[-1] + 0.05)
        return bins if len(bins) >= 12 and bins.span >= 1.0 else None

    def _turns(self, seconds: float) -> Turns | None:
        if not (bins := self._beside_gyro(seconds)):
            return None
        is_turn = bins.values.shape[1] == 4
        vectors = to_matrix(normalize(bins.values + 1e-300)) if is_turn else bins.values[:, None]
        return Turns(self._gyro.bins, bins.times, vectors)

    def _stillness(self) -> Stillness | None:
        if self.trace.sensor.settings.type != "imu":
            return None
        bias, unbroken = self._state()
        bins = self._beside_gyro(min(_WINDOWS[0], unbroken, self._unsaturated()))
        if not bins or bins.span < SHORTEST or len(bins) < 10.0 * bins.span:
            return None
        return Stillness(self._gyro.bins, bins, self._frame @ bias)

    def _unsaturated(self) -> float:
        return (
            abs(float(self.trace.bins.times[-1]) - self._saturated) if len(self.trace.bins) else 0.0
        )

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
        if not self._is_field:
            # No climb or fall takes so much off gravity for so long.
            for seconds, share in _SHORTFALLS:
                rows = seen.last(seconds)
                length = seen.lengths[rows].mean()
                share -= length * seen.radii[rows].mean() / GRAVITY  # A push leaks into it.
                share = max(share * (self._unsaturated() > seconds), 0.22)
                least = share * min(GRAVITY, length)
                if self.trace.bins.span > seconds and seen.along[rows].mean() < least:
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
            is_level = abs(rate @ self.trace.bins.values[-1]) > 0.9 * np.linalg.norm(rate) * usual
            if is_level and not self._is_whirling():
                return False
        return bool(change < room)

    def _is_whirling(self) -> bool:
        """Whether the gyro tells of a spin that none can read, or that no push bears out."""
        gyro, bins = self._gyro.bins, self.trace.bins
        if self.trace.sensor.settings.type != "imu" or not len(gyro):
            return False
        squares = (gyro.values**2).sum(axis=1)
        if squares.max() > _FASTEST**2:
            return True
        squares = np.interp(bins.times, gyro.times, squares)
        squares -= squares.mean()
        # Off its axis, a spin pushes outwards by the square of the rate.
        pushes = np.linalg.norm(squares @ bins.values) * GRAVITY / (self._length() or 1.0)
        if not pushes < _LEVER * (squares @ squares) or self._swing(_WINDOWS[0]) > 0.2:
            return False
        turns = self._turns(_WINDOWS[0])
        return bool(turns and turns.misfit > 30.0 * turns.moved and turns.angle > _WANDER)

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

    def _finding(self, doubt: Inflation, is_astray: bool, is_alone: bool = True) -> Fault | None:
        name, gyro, cause = self.trace.name, self._gyro, self.cause
        imu = gyro.name
        own = "its accelerometer" if name == imu else name
        if not (cause or is_astray):
            return None
        if _is_stuck(gyro) and not gyro.rows.values[-1].any():
            text = (
                f"its gyro reads exactly zero while {own} turns, and the estimate is "
                f"up to {degrees(self._size)} off. If the rates are on another topic, start from "
                "config/imu_two_topics.yaml. With no gyro, take config/auto.yaml and set "
                "bearing.type to imu and bearing.topic to "
                f"{gyro.sensor.settings.topic or 'its own'}"
            )
            return Fault(imu, "no_gyro", text, doubt)
        for trace, subject in ((self.trace, own if name == imu else "it"), (gyro, "its gyro")):
            if (_is_stuck(trace) and not cause) or physics.frozen(trace):
                doubt = doubt if trace is gyro else _at_least(doubt, self._swept(trace))
                return Fault(trace.name, "frozen", physics.frozen_text(trace, subject), doubt)
        if cause is None:
            kind, mend = of_unknown(gyro, is_alone and name == imu, self._is_whirling())
            text = (
                f"the estimate is up to {degrees(self._size)} from what {own} shows, and the gyro "
                f"does not account for it. {mend}"
            )
            is_vague = kind == "astray"
            return Fault(name if is_vague else imu, kind, text, doubt, is_vague)
        if cause.kind in _TURNED and self._is_field:
            doubt = _at_least(doubt, math.pi)  # If it is the field that is turned, so is north.
        if self._is_at_fault or cause.kind.endswith("iron"):
            kind, mend = of_sensor(cause, self.trace, self._length())
            what = "the heading" if self._is_field else "the estimate"
            text = (
                f"{own if name == imu else 'it'} does not turn as the gyro says, and {what} is up "
                f"to {degrees(self._size)} off. The likely cause is {mend}"
            )
            if self._is_undecided:
                key = "delay" if cause.kind == "delay" else "gyro_axes"
                text += f"; or else it is {imu}.{key}"
            return Fault(name, kind, text, doubt, self._is_undecided)
        kind, mend = of_gyro(cause, gyro, name, self._frame)
        text = f"its gyro and {own} differ by up to {degrees(self._size)}. "
        text += f"The likely cause is {mend}"
        return Fault(imu, kind, text, doubt, kind == "gyro_bias" or self._is_undecided)


def _stuck_for(trace: Trace) -> float:
    return float(trace.rows.times[-1]) - trace.changed if trace.repeats else 0.0


def _is_stuck(trace: Trace) -> bool:
    return trace.repeats >= 8 and _stuck_for(trace) > 0.5


def _at_least(doubt: Inflation, angle: float) -> Inflation:
    return (
        Inflation(0.0, max(doubt.heading, angle))
        if doubt.heading
        else Inflation(max(doubt.angle, angle))
    )
