"""A sensor's `fields`, checked against a message's type and followed to single numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.layout import TEXT, MessageLayout
from hrdf_ros.settings.paths import (
    NANOSECONDS,
    Path,
    parse_condition,
    parse_path,
    parse_paths,
    parse_stamp,
    show_path,
)
from hrdf_ros.settings.table import FieldSettings, SensorSettings

_HEADER = "std_msgs/msg/Header"
_ANGLES = {
    messages.SPHERICAL: FieldSettings("azimuth", "elevation"),
    messages.SCAN: FieldSettings(
        "detections[].azimuth",
        "detections[].elevation",
        score="detections[].score",
        id="detections[].id",
    ),
}
_FLAGS = {"true": "1", "false": "0"}
_COORDINATES = {"vector": ("xyz",), "quaternion": ("xyzw",), "pixel": ("xy", "uv")}


class Selection:
    """What one sensor reads of one type of message, or an InputError that lists its fields.

    Attributes:
        part: What the value is: "angles", "vector", "quaternion", "pixel" or "values".
        paths: The numbers or the text of each role that is read: "value", "covariance", "score",
            "id", "category", "valid", "stamp", "frame" and "child"; and of an Imu, "rate" and
            "flags".
        is_scan: Whether the value lies in a list.
        is_valid: Tells from the value at "valid" whether a reading counts.
        unit: The nanoseconds in the unit of a stamp that is one number, if that is known.
    """

    def __init__(self, layout: MessageLayout, sensor: SensorSettings) -> None:
        self._layout, self._name = layout, sensor.name
        standard = _standard_fields(layout.name, sensor)
        fields = standard or sensor.fields
        if not fields.value:
            raise _no_fields(layout, sensor)
        self.paths: dict[str, list[Path]] = {}
        self.part = next((key for key in _COORDINATES if getattr(fields, key)), "angles")
        self.is_valid: Callable[[Any], Any] = bool
        self.unit: int | None = None
        value = self.paths["value"] = []
        for key in ("azimuth", "elevation", *_COORDINATES):
            if text := getattr(fields, key):
                with self._blaming(key):
                    value += self._coordinates(parse_paths(text), _COORDINATES.get(key))
                    if any(path.count(None) > 1 for path in value):
                        raise InputError("only one list can give a scan; index the other, as [0]")
        self.is_scan = any(None in path for path in value)
        if fields.values:
            with self._blaming("values"):
                self.part, value[:] = "values", self._values(parse_paths(fields.values))
        for key in ("score", "id", "category", "valid"):
            if text := getattr(fields, key):
                with self._blaming(key):
                    self.paths[key] = [self._detail(key, text)]
        with self._blaming("stamp"):
            self._find_header(fields.stamp)
        if standard and (entries := _covariance(layout.name, self.part)):
            self.paths["covariance"] = entries
        if standard and layout.name == messages.IMU:
            self._add_imu(sensor.type)

    @contextmanager
    def _blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = f"{self._name}.fields.{key}"
            raise InputError(str(error), place=place, hint=self._layout.describe()) from None

    def _number(self, path: Path, may_be_text: bool = False) -> Path:
        found, shown = self._layout.find(path), show_path(path)
        if found.length is not None:
            raise InputError(f"{shown} is a list: write {shown}[] for all, or {shown}[0] for one")
        if not (found.is_number or (may_be_text and found.kind == TEXT)):
            raise InputError(f"{shown} is not a number" + " or a text" * may_be_text)
        return self._layout.spelled(path)

    def _coordinates(self, paths: list[Path], spellings: tuple[str, ...] | None) -> list[Path]:
        size, first = len(spellings[0]) if spellings else 1, paths[0]
        if spellings and len(paths) == 1:
            found = self._layout.find(first)
            if found.is_number and found.length in (0, size):
                return [(*self._layout.spelled(first), index) for index in range(size)]
            names = {each.name for each in getattr(found.kind, "fields", ())}
            axes = next((axes for axes in spellings if names >= {*axes}), None)
            if axes is None or (size == 3 and "w" in names):
                wanted = ", ".join(spellings[0])
                raise InputError(f"{show_path(first)} is neither {wanted} nor {size} numbers")
            paths = [(*first, axis) for axis in axes]
        if len(paths) != size:
            raise InputError(f"takes one path, or {size}, but not {len(paths)}")
        return [*map(self._number, paths)]

    def _values(self, paths: list[Path]) -> list[Path]:
        """Return the paths to several single numbers, or to all of one list's."""
        if len(paths) == 1 and self._layout.find(paths[0]).length is not None:
            paths = [(*paths[0], None)]
        if any(None in path for path in paths) and (len(paths) > 1 or paths[0].count(None) > 1):
            raise InputError("takes one list, or single numbers")
        return [*map(self._number, paths)]

    def _detail(self, key: str, text: str) -> Path:
        path, comparison = parse_condition(text) if key == "valid" else (parse_path(text), None)
        path = self._number(path, key in ("id", "category") or comparison is not None)
        if path.count(None) > self.is_scan + 1:
            raise InputError(f"{show_path(path)} has too many lists; index one, as [0]")
        if comparison:
            compare, constant = comparison
            value = _constant(constant) if self._layout.find(path).is_number else constant
            self.is_valid = partial(_compared, compare, value)
        return path

    def _find_header(self, stamp: str) -> None:
        fields = [each for each in self._layout.fields if each.length is None]
        header = next((f.name for f in fields if getattr(f.kind, "name", "") == _HEADER), None)
        if header:
            self.paths["frame"] = [(header, "frame_id")]
        if any((each.name, each.kind) == ("child_frame_id", TEXT) for each in fields):
            self.paths["child"] = [("child_frame_id",)]
        if not (stamp or header):
            return
        path, self.unit = parse_stamp(stamp or str(header))
        if None in path:
            raise InputError("a scan has one stamp; index the list, as [0]")
        kind = self._layout.find(path).kind
        if isinstance(kind, MessageLayout):
            path = (*path, "stamp") if kind.name == _HEADER else path
            self.paths["stamp"] = [self._number((*path, name)) for name in ("sec", "nanosec")]
            return
        self.paths["stamp"] = [self._number(path)]
        suffix = str(path[-1]).rpartition("_")[2]
        usual = "us" if self._layout.name.startswith("px4_msgs/") else ""
        self.unit = self.unit or NANOSECONDS.get(suffix) or NANOSECONDS.get(usual)

    def _add_imu(self, sensor_type: str) -> None:
        value = "orientation" if sensor_type == "quaternion" else "linear_acceleration"
        self.paths["rate"] = [("angular_velocity", axis) for axis in "xyz"]
        self.paths["flags"] = [(f"{name}_covariance", 0) for name in (value, "angular_velocity")]


def _standard_fields(message_type: str, sensor: SensorSettings) -> FieldSettings | None:
    """Return the paths into a message that the sensor's type lists, unless its own differ."""
    if message_type not in sensor.kind.messages:
        return None
    if "values" in sensor.kind.paths:
        usual = FieldSettings(values="data")
    elif message_type in _ANGLES:
        usual = _ANGLES[message_type]
    elif sensor.kind.is_orientation:
        usual = FieldSettings(quaternion=messages.PARTS[message_type][1])
    else:
        usual = FieldSettings(vector=messages.PARTS[message_type][0])
    own, roles = vars(sensor.fields), ("azimuth", *_COORDINATES, "values", "scale")
    if sensor.fields.value and any(own[key] != vars(usual)[key] for key in roles):
        return None
    return replace(usual, **{key: value for key, value in own.items() if value})


def _covariance(message_type: str, part: str) -> list[Path]:
    """Return the entries of a standard message's covariance that belong to the value."""
    if message_type in _ANGLES:
        path = parse_path("detections[]." * (message_type == messages.SCAN) + "covariance")
        return [(*path, entry) for entry in range(4)]
    if message_type == messages.IMU and part == "quaternion":
        return [("orientation_covariance", entry) for entry in range(9)]
    entries = messages.TURN if part == "quaternion" else messages.POSITION
    return [("pose", "covariance", k) for k in entries if message_type in messages.UNCERTAIN_POSES]


def _no_fields(layout: MessageLayout, sensor: SensorSettings) -> InputError:
    name, kind = sensor.name, messages.SENSOR_TYPES.get(layout.name)
    hint = f"give {name}.fields, the paths to its values; {layout.describe()}"
    cause = f"{name}.type {sensor.type} reads {', '.join(sensor.kind.messages)}"
    return InputError(cause, hint=f"set {name}.type to {kind}" if kind else hint)


def _constant(text: str) -> float:
    try:
        # A whole number stays whole, as a float cannot hold every 64-bit id.
        return int(text) if text.lstrip("-").isdecimal() else float(_FLAGS.get(text.lower(), text))
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None


def _compared(compare: Callable[[Any, Any], Any], constant: object, value: object) -> Any:
    return value is not None and compare(value, constant)
