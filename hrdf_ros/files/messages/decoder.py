"""Measurements from the bytes of any message. The node and the reader of a bag share this."""

from __future__ import annotations

import math
from itertools import repeat
from typing import Any

import numpy as np

from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.layout import MessageLayout
from hrdf_ros.files.messages.selection import Selection
from hrdf_ros.files.messages.unpacker import Row, Unpacker
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND, Detection, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.paths import NANOSECONDS, show_path
from hrdf_ros.sphere.tuples import IDENTITY, ZERO

_FIRST_DATE = 10**9 * SECOND  # in 2001
_DETAILS = ("score", "id", "category", "valid")
_NONE = repeat(None)


class Decoder:
    """Reads one type of message for one sensor; an InputError if its paths do not fit the type.

    The values are raw, and the tracker checks them. A pixel stands in the place of the vector.
    """

    def __init__(self, layout: MessageLayout, settings: Settings, name: str) -> None:
        self.name, self.settings = name, settings
        self._type = layout.name
        self._sensor = sensor = settings.sensor[name]
        self._selection = selection = Selection(layout, sensor)
        self._unpacker = Unpacker(layout, [p for group in selection.paths.values() for p in group])
        self._get = get = {
            role: self._unpacker.getter(*paths) for role, paths in selection.paths.items()
        }
        self._part, self._scale = selection.part, sensor.fields.scale
        self._has_gyro = name == settings.gyro_sensor
        # The roles that each detection has for itself.
        listed = {
            r for r, paths in selection.paths.items() if selection.is_scan and None in paths[0]
        }
        self._details = [(n, r, r in listed) for n, r in enumerate(_DETAILS) if r in get]
        self._has_flags = "valid" in listed
        self._has_flag = "valid" in get and not self._has_flags
        # Only a detection has room for a score, an id and a class.
        self._gives_scan = selection.is_scan or not get.keys().isdisjoint(_DETAILS[:3])

    def decode(self, data: bytes, arrival: int) -> Measurement:
        """Return what a message says. Bytes that are no such message raise an `UnusableError`."""
        row, get = self._unpacker.unpack(data), self._get
        frame = get["frame"](row) if "frame" in get else self._sensor.frame_id
        angles = vector = rate = quaternion = covariance = scan = fault = values = None
        stamp = arrival
        try:
            if "stamp" in get:
                time = get["stamp"](row)
                stamp = time[0] * SECOND + time[1] if type(time) is tuple else self._stamp(time)
            value = get["value"](row)
            covariance = get["covariance"](row) if "covariance" in get else None
            if self._has_flag:
                self._check_flag(row)
            if self._gives_scan:
                scan, value, covariance = self._scan(row, value, covariance), None, None
            elif "flags" in get:
                value, rate, covariance = self._imu(row, value, covariance)
            elif value is None:
                raise UnusableError("invalid", f"it has no {self._shown('value')}")
        except UnusableError as error:
            value, fault = None, error
        if self._part == "angles":
            angles = None if value is None else self._angles(value)
        elif self._part == "quaternion":
            quaternion = value
        elif self._part == "values":
            values = None if value is None else self._scale * np.array(value, dtype=float, ndmin=1)
        else:
            vector = value
        return Measurement(
            self.name,
            stamp,
            frame,
            angles,
            vector,
            rate,
            quaternion,
            covariance if covariance and any(covariance) else None,
            arrival,
            scan,
            None,
            fault,
            self._type,
            get["child"](row) if "child" in get else "",
            values,
        )

    def _angles(self, value: Any) -> tuple[float, float | None]:
        if type(value) is tuple:
            return value[0] * self._scale, value[1] * self._scale
        return value * self._scale, None

    def _stamp(self, time: float | None) -> int:
        if not time:
            return 0
        if not math.isfinite(time * SECOND):
            raise UnusableError("not_finite", f"its stamp is {time}")
        # The four units are so far apart that at most one makes a date of it.
        dates = (unit for unit in NANOSECONDS.values() if _FIRST_DATE <= time * unit <= LAST_STAMP)
        unit = self._selection.unit or next(dates, SECOND if type(time) is float else None)
        path = self._shown("stamp")
        if unit is None:
            raise UnusableError(
                "out_of_range",
                f"its stamp, {time}, is no date, so its unit is unknown",
                f"name its unit (s, ms, us or ns), as in -p '{self.name}.fields.stamp:={path} us'",
            )
        if abs(time * unit) > LAST_STAMP:
            raise UnusableError("out_of_range", f"its stamp, {time}, is past the year 2038")
        whole = math.floor(time)
        return whole * unit + round((time - whole) * unit)

    def _imu(self, row: Row, value: Any, covariance: Any) -> tuple[Any, Any, Any]:
        """Leave out what a covariance of -1 marks as absent (REP 145), unless told otherwise."""
        flag, rate_flag = self._get["flags"](row)
        rate, obeys = self._get["rate"](row), self._sensor.use_covariance
        if rate_flag == messages.ABSENT and obeys:
            if self._has_gyro:
                raise self._flagged("angular_velocity")
            rate = None
        if flag == messages.ABSENT and (obeys or value in (ZERO, IDENTITY)):
            if obeys and not self._has_gyro:
                raise self._flagged(self._selection.paths["value"][0][0])
            return None, rate, None
        return value, rate, covariance

    def _flagged(self, part: object) -> UnusableError:
        return UnusableError(
            "wrong_type",
            f"its {part}_covariance starts with -1, which says that it has no {part}",
            f"if it has one all the same, set -p {self.name}.use_covariance:=false",
        )

    def _check_flag(self, row: Row) -> None:
        if not self._holds(self._get["valid"](row)):
            raise UnusableError("invalid", f"{self._sensor.fields.valid} is false")

    def _holds(self, flag: Any) -> bool:
        is_valid = self._selection.is_valid
        return any(map(is_valid, flag)) if type(flag) is list else bool(is_valid(flag))

    def _scan(self, row: Row, values: Any, covariances: Any) -> tuple[Detection, ...]:
        """Return the valid detections."""
        if not self._selection.is_scan:
            values, covariances = [values], [covariances]
        columns: list[Any] = [_NONE] * len(_DETAILS)
        for place, role, is_listed in self._details:
            found = self._get[role](row)
            if found is None or not is_listed:
                found = repeat(found)
            elif len(found) != len(values or ()):
                text = f"it has {len(values or ())} detections, but {len(found)} of "
                raise UnusableError("wrong_type", text + self._shown(role))
            columns[place] = found
        if self._type == messages.SCAN and not any(columns[0]):
            columns[0] = _NONE
        scan, part = [], self._part
        rows = zip(values or (), covariances or _NONE, *columns, strict=False)
        for value, covariance, score, name, category, flag in rows:
            if value is None or (self._has_flags and not self._holds(flag)):
                continue
            if type(score) is list or type(name) is list or type(category) is list:
                score, name, category = self._likeliest(flag, score, name, category)
            scan.append(
                Detection(
                    self._angles(value) if part == "angles" else None,
                    value if part in ("vector", "pixel") else None,
                    value if part == "quaternion" else None,
                    covariance if covariance and any(covariance) else None,
                    score,
                    None if name == "" else name,
                    None if category == "" else category,
                )
            )
        return tuple(scan)

    def _likeliest(self, flags: Any, scores: Any, *others: Any) -> list[Any]:
        """Of a detection's hypotheses, return the details of the likeliest that is valid."""
        details = scores, *others
        places: Any = range(max(len(each) for each in details if type(each) is list))
        if type(flags) is list and len(flags) == len(places):
            places = [n for n in places if self._selection.is_valid(flags[n])]
        best = max(places, key=lambda n: _at(scores, n) or 0.0, default=0)
        return [_at(each, best) for each in details]

    def _shown(self, role: str) -> str:
        return show_path(self._selection.paths[role][0])


def _at(detail: Any, place: int) -> Any:
    if type(detail) is not list:
        return detail
    return detail[place] if place < len(detail) else None
