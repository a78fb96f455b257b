"""Settle which frame each sensor's messages must be in, and which the estimates are in."""

from __future__ import annotations

from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.sensors.message_types import IMU
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings

_QUORUM = 3  # messages, which settle a frame which the settings leave open


class Frames:
    """Take the frames from the settings, and the rest from the first messages.

    Attributes:
        accepted: The `frame_id` that passes without a look, by sensor.
        body: The frame that the sensors are mounted in.
        reported: The frame of the estimates.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.accepted: dict[str, str] = {}
        # A sensor's first messages; and those in another frame that may yet outvote them.
        self._first: dict[str, list[Measurement]] = {}
        self._rivals: dict[str, list[Measurement]] = {}
        self._name_frames()

    def check(self, measurement: Measurement) -> str | None:
        """Raise an UnusableError for a message in the wrong frame. May return a warning."""
        sensor, frame = self._settings.sensor[measurement.sensor], _frame(measurement)
        if not frame:
            return None
        name = sensor.name
        first = self._first.setdefault(name, [])
        given = self._given(sensor)
        if self._settings.fixed_frame_id and not given and not sensor.is_mounted_by_hand:
            # tf turns each message by its own frame.
            self.accepted[name], first[:] = measurement.frame_id, [measurement]
            self._name_frames()
            return None
        expected = given or (_frame(first[0]) if first else frame)
        if frame != expected:
            if not given and len(first) < _QUORUM:
                rivals = [each for each in self._rivals.get(name, ()) if _frame(each) == frame]
                self._rivals[name] = [*rivals, measurement]
            hint = f"set {name}.frame_id and its mounting" if given else "reset the filter"
            raise UnusableError(
                "wrong_frame", f"its frame is {frame!r}, not {expected!r}; if that is meant, {hint}"
            )
        self._rivals.pop(name, None)
        if len(first) == _QUORUM:
            self.accepted[name] = measurement.frame_id
            return None
        first.append(measurement)
        self._name_frames()
        if len(first) < _QUORUM or frame == self.body or not self._is_body(sensor, measurement):
            return None
        return f"{name}: {frame!r} is taken to be aligned with {self.body!r}, as it has no mounting"

    def outvote(self, name: str) -> tuple[int, list[Measurement]] | None:
        """If a sensor's first messages had the wrong frame, return their count and the others."""
        if len(self._rivals.get(name, ())) < _QUORUM:
            return None
        return len(self._first.pop(name)), self._rivals.pop(name)

    def _given(self, sensor: SensorSettings) -> str:
        is_turned = _is_mounted(sensor) or self._settings.fixed_frame_id
        is_general = not (is_turned or sensor.kind.is_orientation)
        return (sensor.frame_id or (self._settings.frame_id if is_general else "")).lstrip("/")

    def _is_world(self, sensor: SensorSettings, measurement: Measurement) -> bool:
        """A quaternion's header names the world, but an Imu message's names the sensor."""
        return sensor.kind.is_orientation and measurement.message_type != IMU

    def _is_body(self, sensor: SensorSettings, measurement: Measurement) -> bool:
        return not (_is_mounted(sensor) or self._is_world(sensor, measurement))

    def _name_frames(self) -> None:
        settings = self._settings
        # In the order of the settings, so that the order of arrival does not matter.
        heard = [(settings.sensor[n], m) for n in settings.sensors for m in self._first.get(n, ())]
        body = next((_frame(m) for sensor, m in heard if self._is_body(sensor, m)), "")
        world = next((_frame(m) for sensor, m in heard if self._is_world(sensor, m)), "")
        children = (m.child_frame_id for sensor, m in heard if sensor.kind.is_orientation)
        is_turned = any(map(_is_mounted, settings.sensor.values()))
        child = "" if is_turned else next(filter(None, children), "").lstrip("/")
        self.body = settings.frame_id or body or child or "base_link"
        if settings.fixed_frame_id:
            self.reported = settings.fixed_frame_id.lstrip("/")
        elif settings.state == "orientation":
            self.reported = settings.world_frame_id or world or "world"
        elif all(sensor.kind.is_orientation for sensor in settings.sensor.values()):
            self.reported = settings.world_frame_id or world or settings.frame_id or "world"
        else:
            self.reported = self.body


def _frame(measurement: Measurement) -> str:
    return measurement.frame_id.lstrip("/")  # as ROS 1 wrote it


def _is_mounted(sensor: SensorSettings) -> bool:
    return sensor.mounting_from_tf or sensor.is_mounted_by_hand or bool(sensor.fields.pixel)
