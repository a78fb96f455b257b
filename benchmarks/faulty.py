"""Seeded runs with one fault each, and what the tracker makes of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hrdf_ros.evaluation.run_table import angles_between
from hrdf_ros.files.configs.reader import load_config, load_noise
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.sphere.geometry import Array, from_angles, normalize, to_angles
from hrdf_ros.tracking.tracker import Tracker

GRAVITY, FIELD = np.array([0.0, 0.0, 9.80665]), np.array([0.0, 20e-6, -44e-6])
GYRO_BIAS = np.array([2e-3, -1e-3, 1e-3])
REST = 2.0  # s before an IMU starts to turn
Signals = dict[str, Array]


class Outcome(NamedTuple):
    """A run's estimates, with times in seconds and angles in radians; its warnings with theirs."""

    times: Array
    errors: Array
    radii: Array
    healths: list[str]
    warnings: list[tuple[float, str, str]]
    tracker: Tracker

    @property
    def causes(self) -> list[str]:
        """Those that the warnings named."""
        causes = [key.rpartition(".")[2] for _, key, _ in self.warnings]
        return [each for each in causes if each not in ("astray", "disagreement")]

    def coverage(self, since: float = 0.0) -> float:
        return float((self.errors <= self.radii)[self.times >= since].mean())


def tracker_for(config: str, parameters: dict[str, Any], is_watched: bool = True) -> Tracker:
    settings = load_config(f"package://hrdf_ros/config/{config}.yaml", parameters)
    tracker = Tracker(settings, load_noise(settings))
    if not is_watched:
        tracker.stop_monitoring()
    return tracker


def follow(tracker: Tracker, rows: Iterable[tuple[Measurement, Any]]) -> Outcome:
    """Track measurements that each come with the true state."""
    found, healths, warnings, time = [], [], [], 0.0
    for measurement, truth in rows:
        time = measurement.stamp / SECOND
        for estimate in tracker.process(measurement):
            found.append((time, estimate.radius, *estimate.point, *truth))
            healths.append(tracker.health)
        if tracker.notices:
            warnings += [(time, *notice) for notice in tracker.take_notices()]
    tracker.flush()
    warnings += [(time, *notice) for notice in tracker.take_notices()]
    table, size = np.array(found), tracker.settings.dimension
    errors = angles_between(table[:, 2 : 2 + size], table[:, 2 + size :], False)
    warnings = [each for each in warnings if ".misfit." in each[1]]
    return Outcome(table[:, 0], errors, table[:, 1], healths, warnings, tracker)


@dataclass(frozen=True)
class Case:
    """A run in which `fault` replaces some signals from `start` to `end`.

    Attributes:
        cause: What the monitor has to name, if it names any.
        turn: How fast the body or the target turns at most, in rad/s.
    """

    name: str
    cause: str
    fault: Callable[[Signals], Signals] = dict
    config: str = "imu_tilt"
    parameters: dict[str, Any] = field(default_factory=dict)
    turn: float = 0.5
    noise: float = 0.1
    start: float = 0.0
    end: float = math.inf
    seconds: float = 30.0
    seed: int = 0

    @property
    def shows(self) -> float:
        """When the fault can first be seen."""
        return max(self.start, REST if self.is_inertial else 0.0)

    @property
    def is_inertial(self) -> bool:
        return self.config in ("imu_tilt", "orientation")

    def run(self, is_watched: bool = True) -> Outcome:
        return follow(tracker_for(self.config, self.parameters, is_watched), self.rows())

    def rows(self) -> Iterator[tuple[Measurement, Any]]:
        """Each measurement with the truth."""
        random = np.random.default_rng(self.seed)
        signals = self._imu(random) if self.is_inertial else self._bearings(random)
        t = signals["t"]
        is_faulty = ((t >= self.start) & (t < self.end))[:, None]
        for name, values in self.fault({**signals, "faulty": is_faulty}).items():
            if name not in ("t", "faulty"):
                signals[name] = np.where(is_faulty, values, signals[name])
        sensors = self.parameters.get("sensors", ["bearing"])
        columns = {
            name: list(map(tuple, each.tolist())) for name, each in signals.items() if name != "t"
        }
        for row, time in enumerate(t.tolist()):
            stamp, truth = round(time * SECOND), columns["truth"][row]
            if not self.is_inertial:
                for name in sensors:
                    yield Measurement(name, stamp, angles=columns[name][row]), truth
                continue
            yield (
                Measurement("imu", stamp, "", None, columns["up"][row], columns["gyro"][row]),
                truth,
            )
            if self.config == "orientation" and "sensors" not in self.parameters:
                yield Measurement("magnetometer", stamp, vector=columns["field"][row]), truth
            if "ahrs" in sensors:
                yield Measurement("ahrs", stamp, quaternion=columns["ahrs"][row]), truth

    def _imu(self, random: np.random.Generator) -> Signals:
        """At 100 Hz: a body that rests, and then sways about all axes."""
        t = np.arange(round(100 * self.seconds)) / 100.0
        moving, speeds = np.maximum(t - REST, 0.0)[:, None], random.uniform(0.5, 1.3, 3)
        sway = self.turn / speeds * np.sin(speeds * moving) * np.tanh(2.0 * moving)
        true = Rotation.from_rotvec(np.add(sway, (0.1, -0.05, 0.0)))
        rates = 100.0 * (true[:-1].inv() * true[1:]).as_rotvec()
        up = true.inv().apply(GRAVITY)
        return {
            "t": t,
            "truth": true.as_quat() if self.config == "orientation" else normalize(up),
            "gyro": random.normal(np.vstack([rates[:1], rates]) + GYRO_BIAS, 2e-3),
            "up": random.normal(up, 0.05),
            "gravity": up,
            "field": random.normal(true.inv().apply(FIELD), 4e-7),
            "ahrs": (true * Rotation.from_rotvec(random.normal(0.0, 0.02, up.shape))).as_quat(),
        }

    def _bearings(self, random: np.random.Generator) -> Signals:
        """At 20 Hz: a target that circles, seen by `bearing`, `a` and `b`."""
        t = np.arange(round(20 * self.seconds)) / 20.0
        angles = np.column_stack([0.5 + self.turn * t, np.full(len(t), 0.2)])
        signals = {"t": t, "truth": from_angles(*angles.T)}
        for name in ("bearing", "a", "b"):
            seen = random.normal(angles, self.noise)
            signals[name] = np.column_stack(to_angles(from_angles(*seen.T)))
        return signals


def changed(name: str, change: Callable[[Array], Array]) -> Callable[[Signals], Signals]:
    return lambda signals: {name: change(signals[name])}


def frozen(*names: str) -> Callable[[Signals], Signals]:
    return lambda signals: {name: signals[name][signals["faulty"].argmax()] for name in names}


def plus(*offset: float) -> Callable[[Array], Array]:
    return lambda values: values + np.array(offset)


def late(rows: int) -> Callable[[Array], Array]:
    return lambda values: values[np.maximum(np.arange(len(values)) - rows, 0)]


def _strays(values: Array, share: float = 0.1) -> Array:
    random = np.random.default_rng(5)
    anywhere = np.column_stack(to_angles(random.normal(size=(len(values), 3))))
    return np.where(random.random((len(values), 1)) < share, anywhere, values)


def _askew(values: Array) -> Array:
    return (Rotation.from_quat(values) * Rotation.from_rotvec((0.3, 0.0, 0.0))).as_quat()


def _pair(stddev: float, **more: Any) -> dict[str, Any]:
    both = {
        f"{name}.{key}": value for name in "ab" for key, value in {"stddev": stddev, **more}.items()
    }
    return {"sensors": ["a", "b"], **both}


def _gyro(name: str, cause: str, change: Callable[[Array], Array], **more: Any) -> Case:
    return Case(f"gyro {name}", cause, changed("gyro", change), **more)


def _field(name: str, cause: str, change: Callable[[Array], Array], **more: Any) -> Case:
    return Case(name, cause, changed("field", change), "orientation", **more)


def _second(name: str, cause: str, change: Callable[[Array], Array], **more: Any) -> Case:
    case = Case(
        f"one of two {name}", cause, changed("b", change), "default", _pair(0.05), 0.03, 0.05
    )
    return replace(case, **more)


def _lone(name: str, cause: str, fault: Any = dict, **more: Any) -> Case:
    return replace(Case(name, cause, fault, "default", turn=0.02), **more)


_AHRS = {"sensors": ["imu", "ahrs"], "ahrs.type": "quaternion", "ahrs.stddev": 0.02}
_SOFT = np.array([[1.25, 0.15, 0.1], [0.15, 0.8, 0.1], [0.1, 0.1, 1.0]])
_ASKEW = Rotation.from_rotvec((0.2, -0.3, 0.4)).as_matrix()
_LEARNING = {**_pair(0.1, learn_noise=True, outlier_probability=0.05), "motion.model": "auto"}
FAULTS = (
    _gyro("in degrees", "degrees", np.degrees, turn=0.2),
    _gyro("in rad/s, read as degrees", "degrees", np.array, parameters={"imu.degrees": True}),
    _gyro("reversed", "gyro_axes", np.negative),
    _gyro("with y reversed", "gyro_axes", lambda w: w * (1, -1, 1)),
    _gyro("with x and y swapped", "gyro_axes", lambda w: w[:, [1, 0, 2]]),
    _gyro("twice too large", "gyro_scale", lambda w: 2.0 * w),
    _gyro("20% too small", "gyro_scale", lambda w: 0.8 * w),
    _gyro("0.1 s late", "delay", late(10), turn=1.0),
    _gyro("all zero", "no_gyro", np.zeros_like, turn=0.2),
    _gyro("askew", "gyro_axes", lambda w: w @ _ASKEW),
    _gyro(
        "10% too large from 10 to 20 s",
        "gyro_scale",
        lambda w: 1.1 * w,
        start=10,
        end=20,
        seconds=45,
    ),
    _gyro("reversed from 10 to 20 s", "gyro_axes", np.negative, start=10, end=20, seconds=45),
    _gyro("twice too large, with a compass", "gyro_scale", lambda w: 2.0 * w, config="orientation"),
    _gyro(
        "with z reversed, with a compass",
        "gyro_axes",
        lambda w: w * (1, 1, -1),
        config="orientation",
    ),
    _gyro(
        "twice too large, heading open",
        "gyro_scale",
        lambda w: 2.0 * w,
        config="orientation",
        parameters={"sensors": ["imu"]},
    ),
    Case("gyro frozen at 10 s", "frozen", frozen("gyro"), start=10),
    Case("accelerometer frozen at 10 s", "frozen", frozen("up"), start=10),
    Case("IMU frozen at 10 s", "frozen", frozen("up", "gyro"), start=10),
    Case("gravity removed", "no_gravity", lambda s: {"up": s["up"] - s["gravity"]}),
    Case(
        "gravity removed at 10 s", "no_gravity", lambda s: {"up": s["up"] - s["gravity"]}, start=10
    ),
    _field("hard iron", "iron", plus(25e-6, -15e-6, 10e-6)),
    _field("a little hard iron", "iron", plus(6e-6, 3e-6, 0.0)),
    _field("soft iron", "iron", lambda m: m @ _SOFT, turn=1.0),
    _field("magnetometer with x and y swapped", "mounting", lambda m: m[:, [1, 0, 2]]),
    Case("magnetometer frozen at 10 s", "frozen", frozen("field"), "orientation", start=10),
    Case("attitude sensor askew", "mounting", changed("ahrs", _askew), "orientation", _AHRS),
    _lone("a turn of 90°/s", "motion", turn=math.pi / 2),
    _lone("a turn of 40°/s", "motion", turn=0.7),
    _lone("noise 3 times the stddev", "noise", parameters={"bearing.stddev": 0.033}),
    _lone("noise 100 times the stddev", "noise", parameters={"bearing.stddev": 0.001}),
    _lone(
        "small noise, 10 times the stddev",
        "noise",
        noise=0.01,
        parameters={"bearing.stddev": 0.001},
    ),
    _lone(
        "noise 10 times the stddev, with outliers allowed",
        "noise",
        parameters={"bearing.stddev": 0.01, "bearing.outlier_probability": 0.1},
    ),
    _lone("10% outliers, none allowed", "outliers", changed("bearing", _strays)),
    _lone("bearing frozen at 10 s", "frozen", frozen("bearing"), start=10, turn=0.1),
    _lone(
        "bearing frozen at 10 s, under auto",
        "frozen",
        frozen("bearing"),
        start=10,
        turn=0.1,
        config="auto",
    ),
    _second("10° off", "mounting", plus(0.1745, 0.0)),
    _second(
        "10° off from 10 to 20 s",
        "mounting",
        plus(0.1745, 0.0),
        start=10,
        end=20,
        seconds=45,
    ),
    _second("10° off, under auto", "mounting", plus(0.1745, 0.0), parameters=_LEARNING),
    _second(
        "90° off, with outliers allowed",
        "mounting",
        plus(1.57, 0.0),
        parameters=_pair(0.05, outlier_probability=0.1),
    ),
    _second("clockwise", "clockwise", lambda z: z * (-1.0, 1.0), turn=0.1),
    _second(
        "in radians, read as degrees",
        "degrees",
        np.array,
        parameters={**_pair(0.05), "b.degrees": True},
    ),
    _second("0.5 s late", "delay", late(10), turn=0.5),
    _second("frozen at 10 s", "frozen", np.array, fault=frozen("b"), start=10, turn=0.1),
)
