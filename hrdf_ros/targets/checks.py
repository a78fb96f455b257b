"""The fault monitor for several targets: a tracker of one, which is fed one track's detections."""

from __future__ import annotations

import math

from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.monitoring.faults import Inflation
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import Floats, conjugate, rotate
from hrdf_ros.targets.state import Target, Targets
from hrdf_ros.tracking.tracker import Tracker
from hrdf_ros.tracking.verdicts import StampedObservation

_OUTLIERS = 0.05  # the share of detections that it may be given in error
# A detection is taken for the target's within this share of the usual distance to the next one.
_REACH, _GAIN = 1 / 3, 0.1


def is_checkable(settings: Settings) -> bool:
    """Tell whether there is something to check. A lone sensor with no stated model has nothing."""
    sensor, *others = settings.sensor.values()
    return bool(others) or not (sensor.learn_noise and settings.motion.model == "auto")


class SensorCheck(Tracker):
    """Follows the most established track for as long as that lasts, and then the next.

    A faulty sensor's detections miss the track's gate. So where the track has none, this takes
    the nearest one, if that is far nearer than other detections usually are.
    """

    def __init__(self, settings: Settings, noise: NoiseSet | None) -> None:
        values = settings.to_parameters()
        values |= {"targets.max_tracks": 1, "output.rate": 0.0, "output.lead": 0.0}
        for name, sensor in settings.sensor.items():
            if name == settings.gyro_sensor:
                values[f"{name}.use_accelerometer"] = False
            else:
                values[f"{name}.outlier_probability"] = max(sensor.outlier_probability, _OUTLIERS)
        super().__init__(settings.replaced(values), noise)
        self._target: Target | None = None
        self._clearances: dict[int, float] = {}  # by sensor

    @property
    def inflation(self) -> Inflation | None:
        """What a fault adds to the radius of every track."""
        return self._output.inflation

    def see(self, stamped: StampedObservation, state: Targets) -> None:
        """Take in a gyro's reading, or a scan with the targets that it has led to."""
        if stamped.observation.rate:
            self._fuse(stamped._replace(observation=stamped.observation._replace(value=None)))
        elif (target := self._choose(state)) and (found := self._own(target, state, stamped.order)):
            if state.attitude and not stamped.observation.rotation:
                value = rotate(conjugate(state.attitude.at(stamped.stamp)), found.value or ())
                found = found._replace(value=value, rotation=None)
            self._fuse(stamped._replace(observation=found._replace(scan=None)))
        self._output.take()

    def _choose(self, state: Targets) -> Target | None:
        """Keep to the track, or to the one that has taken its place; or else start again."""
        old, shown = self._target, [each for each in state.targets if each.is_shown]
        if old and shown:
            reach, last = _REACH * min(self._clearances.values(), default=0.0), old.belief.point
            ranked = [
                (0.0 if t.identity == old.identity else self._chord(t.belief.point, last), place)
                for place, t in enumerate(shown)
                if t.identity == old.identity or t.identity[0] >= old.seen
            ]
            if ranked and min(ranked)[0] <= reach:
                self._target = shown[min(ranked)[1]]
                return self._target
        if shown:
            self._target, self._clearances = max(shown, key=lambda each: each.hits), {}
            self._begin(self._fusion.restart(self._history.track, "gap"))
        return self._target if shown else None

    def _own(self, target: Target, state: Targets, order: int) -> Observation | None:
        """Return the target's detection in a sensor's latest scan, if that has one."""
        found = state.sensors[order].detections or ()
        point = target.measured or target.belief.point
        ranked = sorted([(self._chord(s.value or (), point), k) for k, s in enumerate(found)])
        (nearest, index), (second, _) = [*ranked, (math.inf, 0), (math.inf, 0)][:2]
        clearance = self._clearances.get(order, second := min(second, 1.5))
        if nearest > _REACH * clearance:
            return None
        self._clearances[order] = clearance + _GAIN * (second - clearance)
        return found[index]

    def _chord(self, a: Floats, b: Floats) -> float:
        chord = math.dist(a, b)
        return (
            min(chord, math.sqrt(abs(4.0 - chord**2))) if self.settings.state == "axis" else chord
        )
