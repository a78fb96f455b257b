"""Before the tracker: a measurement waits here for its camera's calibration and its transform.

It reads no clock, so the node and the reader of a bag share it, and give the same estimates.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.frames import FrameTree
from hrdf_ros.files.messages.layout import MessageLayout
from hrdf_ros.files.messages.unpacker import group_reader
from hrdf_ros.sensors.camera import OPTICAL, Camera, Intrinsics
from hrdf_ros.sensors.measurement import SECOND, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.paths import Path, parse_path
from hrdf_ros.sphere.tuples import Floats, conjugate, multiply

_TRANSFORM = [
    parse_path(f"transforms[].{name}")
    for name in (
        *("header.frame_id", "child_frame_id", "header.stamp.sec", "header.stamp.nanosec"),
        *(f"transform.rotation.{axis}" for axis in "xyzw"),
    )
]
_CALIBRATION: list[list[Path]] = [
    [("distortion_model",)],
    [("d", None)],
    [("k", index) for index in range(9)],
    [("r", index) for index in range(9)],
    [("p", index) for index in range(12)],
    [("binning_x",), ("binning_y",)],
    [("roi", "x_offset"), ("roi", "y_offset")],
    [("width",), ("height",)],
    [("roi", "width"), ("roi", "height")],
]


class TransformQueue:
    """Makes rays of pixels, and gives the measurements of turning sensors their rotation.

    One that cannot have what it needs within `time.max_lag` comes out with a `fault`.

    Attributes:
        settings: The settings. They may be replaced by some that keep the track.
        frames: What tf has told.
        sensors: Those whose measurements must pass through here.
    """

    def __init__(self, settings: Settings) -> None:
        self.frames = FrameTree()
        self.sensors = {
            name
            for name, sensor in settings.sensor.items()
            if settings.fixed_frame_id or sensor.fields.pixel
        }
        self.settings = settings
        self._waiting: dict[str, deque[Measurement]] = {
            name: deque() for name in settings.sensors if name in self.sensors
        }
        self._cameras: dict[str, Camera | str] = {}  # or what is wrong with the calibration
        self._readers: dict[str, Callable[[bytes], list[Any]]] = {}

    @property
    def is_waiting(self) -> bool:
        """Tell whether it holds a measurement."""
        return any(self._waiting.values())

    def add(self, measurement: Measurement) -> None:
        """Take in a measurement of one of the `sensors`."""
        self._waiting[measurement.sensor].append(measurement)

    def add_transforms(self, layout: MessageLayout, data: bytes, is_static: bool) -> None:
        """Take in a serialized tf2_msgs/TFMessage, or raise an `UnusableError`."""
        (transforms,) = self._read(layout, [_TRANSFORM], data)
        for each in transforms:
            self.frames.add(each[0], each[1], each[2] * SECOND + each[3], each[4:], is_static)

    def add_calibration(self, sensor: str, layout: MessageLayout, data: bytes) -> None:
        """Take in a serialized sensor_msgs/CameraInfo, or raise an `UnusableError`."""
        model, coefficients, *rest = self._read(layout, _CALIBRATION, data)
        calibration = Intrinsics(model, tuple(coefficients), *rest)
        known, settings = self._cameras.get(sensor), self.settings.sensor[sensor]
        if not (isinstance(known, Camera) and known.calibration == calibration):
            try:
                self._cameras[sensor] = Camera(calibration, settings.rectified)
            except InputError as error:
                self._cameras[sensor] = f"{settings.camera_info}: {error}"

    def mounting(self, measurement: Measurement) -> tuple[str, Floats | None]:
        """Return the sensor's frame, and its rotation in `frame_id` if tf gives it."""
        given = self.settings.sensor[measurement.sensor].frame_id
        frame = measurement.child_frame_id or given or measurement.frame_id
        return frame, self.frames.rotation(frame, self.settings.frame_id)

    def release(self, now: int | None) -> list[Measurement]:
        """Return those that need wait no longer at this time of arrival. None ends all waiting."""
        released = []
        for waiting in self._waiting.values():
            while waiting:
                first = waiting[0]
                done = self._completed(first)
                if done is None and not self._is_hopeless(waiting, now):
                    break
                released.append(done or first._replace(fault=self._lack(first)))
                waiting.popleft()
        return sorted(released, key=attrgetter("arrival"))

    def _is_hopeless(self, waiting: deque[Measurement], now: int | None) -> bool:
        """Tell whether the first has waited too long, or tf has passed it by."""
        patience = self.settings.time.max_lag * SECOND
        if now is None or abs(now - (waiting[0].arrival or 0)) > patience:
            return True
        last = waiting[-1]
        if len(waiting) > self.settings.queue.size:
            return True
        is_comparable = not last.fault and last.frame_id == waiting[0].frame_id
        is_later = is_comparable and last.stamp > waiting[0].stamp
        return is_later and self._completed(last) is not None

    def _completed(self, measurement: Measurement) -> Measurement | None:
        if measurement.fault:
            return measurement
        sensor, rotation = self.settings.sensor[measurement.sensor], None
        if self.settings.fixed_frame_id and not (rotation := self._rotation(measurement)):
            return None
        if not sensor.fields.pixel:
            return measurement._replace(rotation=rotation)
        if not isinstance(camera := self._cameras.get(sensor.name), Camera):
            return None
        if rotation and not sensor.is_mounted_by_hand:  # tf knows the optical frame.
            rotation = multiply(rotation, conjugate(OPTICAL))
        pixel, scan = measurement.vector, measurement.scan
        return measurement._replace(
            vector=pixel and camera.ray(*pixel),
            scan=scan and tuple([d._replace(vector=camera.ray(*d.vector or ())) for d in scan]),
            rotation=rotation,
            view=camera.view,
        )

    def _rotation(self, measurement: Measurement) -> Floats | None:
        source, target = self._frame(measurement), self.settings.fixed_frame_id
        rotation = self.frames.rotation(source, target, measurement.stamp)
        if rotation is None and not measurement.stamp:
            return self.frames.rotation(source, target, measurement.arrival)
        return rotation

    def _frame(self, measurement: Measurement) -> str:
        """Return the frame that a measurement is in, once its mounting is applied."""
        settings = self.settings
        sensor = settings.sensor[measurement.sensor]
        if sensor.kind.is_orientation and measurement.message_type == messages.IMU:
            # Its header names the sensor, and nothing names the world that it is turned in.
            return settings.world_frame_id or settings.fixed_frame_id
        if sensor.is_mounted_by_hand and not sensor.kind.is_orientation:
            return settings.frame_id
        return measurement.frame_id or sensor.frame_id or settings.frame_id

    def _lack(self, measurement: Measurement) -> UnusableError:
        name, fixed = measurement.sensor, self.settings.fixed_frame_id
        if fixed and not self._frame(measurement):
            return UnusableError("no_transform", "it names no frame", f"set {name}.frame_id")
        if fixed and not self._rotation(measurement):
            stamp = measurement.stamp or measurement.arrival or 0
            return self.frames.explain(self._frame(measurement), fixed, stamp)
        topic = self.settings.sensor[name].camera_info
        absent = f"no CameraInfo has come on {topic!r} ({name}.camera_info)"
        return UnusableError("no_calibration", str(self._cameras.get(name, absent)))

    def _read(self, layout: MessageLayout, groups: list[list[Path]], data: bytes) -> list[Any]:
        if layout.name not in self._readers:
            self._readers[layout.name] = group_reader(layout, groups)
        return self._readers[layout.name](data)
