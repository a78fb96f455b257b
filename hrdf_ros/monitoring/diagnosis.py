"""One test of the recent rows: by physics, by the error model, and by the innovations."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hrdf_ros.monitoring import physics
from hrdf_ros.monitoring.error_model import QUICK, ErrorModel
from hrdf_ros.monitoring.faults import THRESHOLD, Fault, Inflation, degrees, setting
from hrdf_ros.monitoring.fitting import CLEAR, Explanation, Fitter
from hrdf_ros.monitoring.innovations import Innovations
from hrdf_ros.monitoring.physics import Vectors
from hrdf_ros.monitoring.screen import has_heading
from hrdf_ros.monitoring.sensor_errors import GYRO, part
from hrdf_ros.monitoring.verdict import Verdict, names_of, unknown, verdict_of
from hrdf_ros.monitoring.window import Window
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array

_RECHECK, _RECHECKED = 1.5, 3.0  # s between tests of a known cause, and that each looks at
_OCCAM = 3.0  # nats that a cause's prior costs at least, and that a score test leaves out
_MARGIN = 1.3
_LARGEST_BIAS = 0.15  # rad/s that the filter can find; a push on a curve looks like a smaller one


class Diagnosis:
    """The tests, and what they remember.

    Attributes:
        promise: The highest log likelihood ratio of the last test.
        remarks: Keys and texts of what is no fault but worth a line, until they are taken.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.promise = 0.0
        self.remarks: list[tuple[str, str]] = []
        self._verdict: Verdict | None = None  # A body at rest shows no cause, so it is kept.
        self._rechecked = self._refuted = -math.inf
        self._apart = math.inf  # how far apart the last search found two sensors
        self._has_no_gyro = False  # It lasts for as long as the rates are zero.
        self._greeted: set[str] = set()
        self._frozen: set[int | None] = set()
        self._vectors: list[Vectors] = []
        self._unpushed: list[tuple[Vectors, float]] = []
        self._innovations: list[Innovations] = []

    def test(self, window: Window, since: float | None, is_unusual: bool) -> Fault | None:
        """Return the fault that explains the others. With a time, fit the error model from then."""
        heard = [order for order in range(len(window.sensors)) if window.is_heard(order)]
        self._vectors = [Vectors(window, k) for k in heard if window.sensors[k].is_inertial]
        self._innovations = [Innovations(window, k) for k in heard if not window.is_carried(k)]
        heard = [order for order in heard if not window.is_plain(order)]
        gyro = window.sensors[0].settings.name if window.sensors[0].has_gyro else None
        ups = [each for each in self._vectors if gyro and each.sensor.settings.type == "imu"]
        self._unpushed = [(each, physics.unpushed(each)) for each in ups]
        ratios = [each.promise for each in self._innovations] + [r for _, r in self._unpushed]
        self.promise = max(ratios, default=0.0)
        impossible = list(self._impossible(window, [*heard, *[None] * bool(gyro)]))
        if impossible and impossible[0].cause != "iron":  # The fit says more of iron.
            return impossible[0]._replace(inflation=_widest([f.inflation for f in impossible]))
        if self._verdict and abs(window.now - self._rechecked) >= _RECHECK:
            self._recheck(window, heard, is_unusual)
        if since is not None and (gyro or len(heard) > 1):
            self._search(window, heard, max(since, self._refuted))
        if self._verdict and (self._verdict.fault.is_named or not impossible):
            return self._verdict.fault
        if impossible:
            return impossible[0]
        return next(self._unexplained(window, gyro), None)

    def inflation(self, window: Window, fault: Fault) -> Inflation:
        """Return how far off the last test's estimates may be, if they have a fault."""
        is_own = fault.cause in ("motion", "noise", "outliers")
        found = [fault.inflation]
        found += [Inflation(each.inflation(not is_own)) for each in self._innovations]
        # The filter shares one cone's error out among them all, and any may be the wrong one.
        shares = (each.inflation(True) for each in self._innovations if each.is_plain)
        found.append(Inflation(_MARGIN * sum(shares)))
        corrections = self._verdict.corrections if self._verdict else {}
        is_compass = fault.is_named and any(
            each.is_compass and each.name == fault.sensor for each in self._vectors
        )
        for seen in self._vectors:
            if (is_compass and not seen.is_compass) or not window.sensors[0].has_gyro:
                continue
            mended = (seen.values @ m.T - offset for m, offset in corrections.get(seen.name, ()))
            angles = [seen.angles, *(seen.compared(each)[1] for each in mended)]
            angle = _MARGIN * max(map(_reach, angles))
            found.append(Inflation(0.0, angle) if seen.is_compass else Inflation(angle))
        angle, heading = _widest(found)
        if window.state == "orientation" and window.sensors[0].has_gyro and angle:
            # A tilt that is wrong turns the level part of a steep field by more than itself.
            heading = heading + angle if has_heading(window.sensors, window.state) else math.pi
        return Inflation(min(angle, math.pi), min(heading, math.pi))

    @property
    def has_heard(self) -> bool:
        """Whether the last test had enough readings of any sensor."""
        return bool(self._vectors or self._innovations)

    def forget(self) -> None:
        """Let go of the last test's arrays."""
        self._vectors, self._unpushed, self._innovations = [], [], []

    def _impossible(self, window: Window, orders: list[int | None]) -> Iterator[Fault]:
        for seen in self._vectors:
            is_new = seen.name not in self._greeted
            if seen.sensor.settings.type != "imu":
                # Once a field has been sound, a magnet is passing.
                fault = physics.strange_field(seen) if is_new else None
                is_greeted = not fault
            elif is_greeted := not (fault := physics.no_gravity(seen)) and is_new and seen.span > 1:
                self.remarks += [(f"{seen.name}.upside_down", physics.upside_down(seen))]
                self.remarks += [(f"{seen.name}.unit", physics.other_unit(seen))]
            if is_greeted:
                self._greeted.add(seen.name)
            if fault:
                yield fault
        faults = {order: physics.frozen(window, order, order in self._frozen) for order in orders}
        self._frozen = {order for order, fault in faults.items() if fault}
        yield from filter(None, faults.values())

    def _fitter(self, window: Window, heard: list[int], since: float) -> Fitter | None:
        gyro = window.stream(None, since) if window.sensors[0].has_gyro else None
        streams = [stream for order in heard if (stream := window.stream(order, since))]
        if window.sensors[0].has_gyro and not (gyro and gyro.values.any()):
            return None
        model = ErrorModel(self._settings, gyro, streams, True)
        return Fitter(model) if model.comparisons else None

    def _recheck(self, window: Window, heard: list[int], is_unusual: bool) -> None:
        """Drop the verdict if the last seconds fit clearly better without it."""
        verdict, self._rechecked = self._verdict, window.now
        fitter = self._fitter(window, heard, window.now - _RECHECKED)
        if not (verdict and fitter):
            return
        if names_of(fitter.model) != verdict.names:
            is_refuted = True
        elif verdict.hypothesis is None or verdict.sound is None:
            is_refuted = not is_unusual
        else:
            is_refuted = fitter.ratio(verdict.sound, verdict.hypothesis) > 0.5 * THRESHOLD
        if is_refuted:
            self._verdict, self._refuted = None, window.now - 0.5 * _RECHECKED

    def _search(self, window: Window, heard: list[int], since: float) -> None:
        if not (fitter := self._fitter(window, heard, since)):
            return
        is_suspect = self._verdict or self.promise > 0.5 * THRESHOLD
        if fitter.model.gyro and not (is_suspect or fitter.model.speed > QUICK):
            ratio = fitter.score_test()
            self.promise = max(self.promise, ratio - 2.0 * _OCCAM)
            if ratio < THRESHOLD + _OCCAM:
                return
        found = fitter.explain()
        self.promise = max(self.promise, found.promise)
        self._apart = max(fitter.size(found.null, k) for k in range(len(fitter.model.comparisons)))
        least = 0.7 * min((each.radius for each in self._innovations), default=0.0)
        verdict = verdict_of(fitter, found, least) or self._biased(fitter.model, found)
        if verdict and (
            verdict.fault.is_named or not (self._verdict and self._verdict.fault.is_named)
        ):
            self._verdict, self._rechecked = verdict, window.now

    def _biased(self, model: ErrorModel, found: Explanation) -> Verdict | None:
        """Return the verdict on a gyro whose bias is more than the filter can find."""
        if not model.gyro:
            return None
        own, bias = model.gyro.sensor.settings, part(found.best.hypothesis[GYRO], "bias")
        turning = float(np.linalg.norm(model.gyro.values[:, 0] - bias, axis=1).mean())
        is_large = np.linalg.norm(bias) > max(own.max_gyro_bias, _LARGEST_BIAS) + 0.3 * turning
        fitter, sound = Fitter(model), model.nothing()
        if not (is_large and fitter.ratio(found.best.hypothesis, sound) > 2.0 * THRESHOLD):
            return None
        changes = (
            (f"{own.name}.gyro_bias", [round(x, 3) for x in (bias + own.gyro_bias).tolist()]),
        )
        text = f"its gyro has a bias of {np.linalg.norm(bias):.2g} rad/s"
        fault = Fault(own.name, "gyro_bias", text, setting(changes), changes)
        return Verdict(fault, names_of(model), found.best.hypothesis, sound)

    def _unexplained(self, window: Window, gyro: str | None) -> Iterator[Fault]:
        """Yield the faults that the error model has no verdict on."""
        for seen, ratio in self._unpushed:
            if astray := _astray(self._settings, window, seen, ratio, self._has_no_gyro):
                self._has_no_gyro = astray.cause == "no_gyro"
                yield astray
            else:
                self._has_no_gyro = False
        yield from filter(None, (each.scatter_fault() for each in self._innovations))
        for each in reversed(self._innovations):  # The first sensor is the usual reference.
            if not each.is_trailing:
                continue
            if each.is_plain:
                yield each.plain_fault()
                continue
            fault = each.motion_fault(self._settings)
            if not gyro and (each.is_alone or self._apart < 0.5 * each.distance):
                yield fault
                continue
            text = f"it is {degrees(each.distance)} from the estimate that the other sensors give"
            yield unknown(self._settings, fault.sensor, text, each.distance)


def _astray(
    settings: Settings, window: Window, seen: Vectors, ratio: float, is_known: bool
) -> Fault | None:
    """Return the fault of an estimate whose angle from gravity no push explains."""
    gyro = window.sensors[0].settings
    size = degrees(float(seen.angles.max()))
    is_turning = is_known or ratio > 0.5 * CLEAR
    if is_turning and not window.values(None, window.last(None, 64, 2.0)).any():
        text = f"its gyro reads exactly zero while gravity turns by {size}"
        own = (f"{seen.name}.averaging_time", 0), (f"{seen.name}.learn_noise", True)
        changes = ("motion.model", "auto"), *own
        hint = "if the rates are on another topic, restart from config/imu_two_topics.yaml; "
        return Fault(gyro.name, "no_gyro", text, f"{hint}with no gyro, {setting(changes)}", changes)
    if ratio < THRESHOLD:
        return None
    text = f"the estimate is up to {size} from gravity, and the gyro does not account for it"
    return unknown(settings, seen.name, text, float(seen.angles.max()))


def _reach(angles: Array) -> float:
    """Return the largest of some angles, or what the newest grows to in another three steps."""
    return float(max(angles.max(), angles[0] + 3.0 * (angles[0] - angles[:2][-1])))


def _widest(inflations: list[Inflation]) -> Inflation:
    return Inflation(*map(max, zip(*inflations, strict=True)))
