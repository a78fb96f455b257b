"""Measurements from the bytes of any message. The node and the reader of a bag share this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.layout import Layout
from hrdf_ros.files.messages.selection import Selection
from hrdf_ros.files.messages.unpacker import Row, Unpacker
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND, Detection, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.paths import NANOSECONDS, show_path
from hrdf_ros.sphere.tuples import IDENTITY, ZERO

_FIRST_DATE = 10**9 * SECOND  # in 2001


class Decoder:
    """Reads one type of message for one sensor; an InputError if its paths do not fit the type.

    The values are raw, and the tracker checks them. A pixel stands in the place of the vector.
    """

    def __init__(self, layout: Layout, settings: Settings, name: str) -> None:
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
        self._has_flag = "valid" in get and not self._is_listed("valid")
        # Only a detection has room for a score and an id.
        self._gives_scan = selection.is_scan or "score" in get or "id" in get

    def decode(self, data: bytes, arrival: int) -> Measurement:
        """What a message says. Bytes that are no such message raise an `UnusableError`."""
        row, get = self._unpacker.unpack(data), self._get
        frame = get["frame"](row) if "frame" in get else self._sensor.frame_id
        angles = vector = rate = quaternion = covariance = scan = fault = None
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
                f"its stamp, {time}, is no date, so name its unit (s, ms, us or ns), as in "
                f"-p '{self.name}.fields.stamp:={path} us'",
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
            f"its {part}_covariance starts with -1, which says that it has no {part}; "
            f"if it has one all the same, set -p {self.name}.use_covariance:=false",
        )

    def _check_flag(self, row: Row) -> None:
        if not self._holds(self._get["valid"](row)):
            raise UnusableError("invalid", f"{self._sensor.fields.valid} is false")

    def _holds(self, flag: Any) -> bool:
        is_valid = self._selection.is_valid
        return any(map(is_valid, flag)) if type(flag) is list else bool(is_valid(flag))

    def _scan(self, row: Row, values: Any, covariances: Any) -> tuple[Detection, ...]:
        """The valid detections."""
        if not self._selection.is_scan:
            values, covariances = [values], [covariances]
        count = len(values or ())
        scores, ids = self._column(row, "score", count), self._column(row, "id", count)
        if self._type == messages.SCAN and not any(scores):
            scores = [None] * count
        flags = self._column(row, "valid", count) if self._is_listed("valid") else None
        scan = []
        for index, value in enumerate(values or ()):
            if value is not None and (flags is None or self._holds(flags[index])):
                covariance = covariances[index] if covariances else None
                given = covariance if covariance and any(covariance) else None
                score, name = _best(scores[index], ids[index])
                scan.append(Detection(*self._placed(value), given, score, name))
        return tuple(scan)

    def _placed(self, value: Any) -> tuple[Any, Any, Any]:
        if self._part == "angles":
            return self._angles(value), None, None
        return (None, None, value) if self._part == "quaternion" else (None, value, None)

    def _is_listed(self, role: str) -> bool:
        """Whether each detection has its own."""
        paths = self._selection.paths.get(role)
        return self._selection.is_scan and paths is not None and None in paths[0]

    def _column(self, row: Row, role: str, count: int) -> Sequence[Any]:
        found = self._get[role](row) if role in self._get else None
        if found is None or not self._is_listed(role):
            return [found] * count
        if len(found) != count:
            text = f"it has {count} detections, but {len(found)} of {self._shown(role)}"
            raise UnusableError("wrong_type", text)
        column: list[Any] = found
        return column

    def _shown(self, role: str) -> str:
        return show_path(self._selection.paths[role][0])


def _best(score: Any, name: Any) -> tuple[float | None, int | str | None]:
    """A detection's score and id. Of several hypotheses, those of the likeliest."""
    index = 0
    if type(score) is list:
        index = max(range(len(score)), key=lambda n: score[n] or 0.0, default=0)
        score = score[index] if score else None
    if type(name) is list:
        name = name[index] if index < len(name) else None
    return score, None if name == "" else name
