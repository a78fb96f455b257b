"""One test of the recent rows: by physics, by the error model, and by the innovations."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hrdf_ros.monitoring import physics
from hrdf_ros.monitoring.error_model import QUICK, ErrorModel
from hrdf_ros.monitoring.faults import THRESHOLD, Fault, Inflation, degrees, rounded, setting
from hrdf_ros.monitoring.fitting import CLEAR, Explanation, Fitter
from hrdf_ros.monitoring.innovations import Innovations
from hrdf_ros.monitoring.physics import Vectors
from hrdf_ros.monitoring.screen import has_heading
from hrdf_ros.monitoring.sensor_errors import GYRO, part
from hrdf_ros.monitoring.verdict import Verdict, names_of, unknown, verdict_of
from hrdf_ros.monitoring.window import Window
from hrdf_ros.settings.checked import Settings

_RECHECK, _RECHECKED = 1.5, 3.0  # s between tests of a known cause, and that each looks at
_CHANCE = 6.0  # nats that a score test gains from its many free values alone
_MARGIN = 1.3  # for an angle that grows until the next test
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
        self._greeted: set[str] = set()
        self._frozen: set[int | None] = set()
        self._vectors: list[Vectors] = []
        self._innovations: list[Innovations] = []

    def test(self, window: Window, since: float | None) -> Fault | None:
        """Return the fault that explains the others. With a time, fit the error model from then."""
        heard = [order for order in range(len(window.sensors)) if window.is_heard(order)]
        self._vectors = [Vectors(window, k) for k in heard if window.sensors[k].is_inertial]
        self._innovations = [Innovations(window, k) for k in heard if not window.is_carried(k)]
        gyro = window.sensors[0].settings.name if window.sensors[0].has_gyro else None
        self.promise = max((each.promise for each in self._innovations), default=0.0)
        impossible = list(self._impossible(window, [*heard, *[None] * bool(gyro)]))
        if impossible and impossible[0].cause != "iron":  # The fit says more of iron.
            return impossible[0]._replace(inflation=_widest([f.inflation for f in impossible]))
        if self._verdict and abs(window.now - self._rechecked) >= _RECHECK:
            self._recheck(window, heard)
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
        corrections = self._verdict.corrections if self._verdict else {}
        is_compass = fault.is_named and any(
            each.is_compass and each.name == fault.sensor for each in self._vectors
        )
        for seen in self._vectors:
            if (is_compass and not seen.is_compass) or not window.sensors[0].has_gyro:
                continue
            mended = (seen.values @ m.T - offset for m, offset in corrections.get(seen.name, ()))
            angles = [seen.compared(each)[1].max() for each in mended] or [seen.angles.max()]
            angle = _MARGIN * float(max(angles))
            found.append(Inflation(0.0, angle) if seen.is_compass else Inflation(angle))
        angle, heading = _widest(found)
        if window.state == "orientation" and window.sensors[0].has_gyro and angle:
            # A tilt that is wrong turns the level part of a steep field by more than itself.
            heading = heading + angle if has_heading(window.sensors, window.state) else math.pi
        return Inflation(min(angle, math.pi), min(heading, math.pi))

    @property
    def is_recovering(self) -> bool:
        """Whether the last test's estimates were still far from a sensor."""
        return any((each.angles > each.radii + 0.01)[:4].any() for each in self._vectors) or any(
            each.promise > 0.5 * THRESHOLD for each in self._innovations
        )

    @property
    def has_heard(self) -> bool:
        """Whether the last test had enough readings of any sensor."""
        return bool(self._vectors or self._innovations)

    def forget(self) -> None:
        """Let go of the last test's arrays."""
        self._vectors, self._innovations = [], []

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

    def _recheck(self, window: Window, heard: list[int]) -> None:
        """Drop the verdict if the last seconds fit clearly better without it."""
        verdict, self._rechecked = self._verdict, window.now
        fitter = self._fitter(window, heard, window.now - _RECHECKED)
        if not (verdict and fitter):
            return
        if names_of(fitter.model) != verdict.names:
            is_refuted = True
        elif verdict.hypothesis is None or verdict.sound is None:
            is_refuted = not self.is_recovering
        else:
            is_refuted = fitter.ratio(verdict.sound, verdict.hypothesis) > 0.5 * THRESHOLD
        if is_refuted:
            self._verdict, self._refuted = None, window.now - 0.5 * _RECHECKED

    def _search(self, window: Window, heard: list[int], since: float) -> None:
        if not (fitter := self._fitter(window, heard, since)):
            self.promise = max(self.promise, 0.5 * THRESHOLD * (window.now - since < 8.0))
            return
        suspicion = max(map(physics.unpushed, self._vectors), default=0.0) + self.promise
        is_wild = bool(fitter.model.gyro and fitter.model.speed > QUICK)
        if fitter.model.gyro and not (self._verdict or is_wild):
            suspicion = max(suspicion, fitter.score_test() - _CHANCE)
            if suspicion < 0.5 * THRESHOLD:
                self.promise = max(self.promise, suspicion)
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
        if not (model.gyro and self.is_recovering):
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
        for seen in self._vectors if gyro else ():
            if seen.sensor.settings.type == "imu" and (fault := self._astray(window, seen)):
                yield fault
        yield from filter(None, (each.scatter_fault() for each in self._innovations))
        for each in reversed(self._innovations):  # The first sensor is the usual reference.
            if not each.is_trailing:
                continue
            fault = each.motion_fault(self._settings)
            if not gyro and (each.is_alone or self._apart < 0.5 * each.distance):
                yield fault
                continue
            text = f"it is {degrees(each.distance)} from the estimate that the other sensors give"
            fault = unknown(gyro, fault.sensor, text, [fault.sensor])
            if gyro and self._settings.motion.model == "gyro":
                level = rounded(max(2.0 * each.distance, 3.0 * self._settings.motion.stddev))
                fault = fault._replace(remedy=(("motion.stddev", level),))
            yield fault

    def _astray(self, window: Window, seen: Vectors) -> Fault | None:
        ratio, gyro = physics.unpushed(seen), window.sensors[0].settings
        self.promise = max(self.promise, ratio)
        size = degrees(float(seen.angles.max()))
        if ratio > CLEAR and not window.values(None, window.last(None, 64, 2.0)).any():
            text = f"its gyro reads exactly zero while gravity turns by {size}"
            hint = (
                "if the rates are on another topic, start from config/imu_two_topics.yaml; with no "
                "gyro, set motion.model to auto"
            )
            return Fault(gyro.name, "no_gyro", text, hint, (("motion.model", "auto"),))
        if ratio < THRESHOLD:
            return None
        text = f"the estimate is up to {size} from gravity, and the gyro does not account for it"
        return unknown(gyro.name, seen.name, text, [])


def _widest(inflations: list[Inflation]) -> Inflation:
    return Inflation(*map(max, zip(*inflations, strict=True)))
