"""Apply a sensor's calibration to its raw values: iron, axes and the gyro's matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from hrdf_ros.sensors.measurement import Detection, Measurement
from hrdf_ros.settings.axes import Axes, parse_axes
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.sphere.tuples import Floats, dot

_Raw = TypeVar("_Raw", Measurement, Detection)


class Correction:
    """Correct raw values, but leave missing, ill-formed or zero ones for the sensor to refuse."""

    def __init__(self, settings: SensorSettings) -> None:
        self._axes = parse_axes(settings.axes) if settings.axes else ()
        gyro_axes = parse_axes(settings.gyro_axes or settings.axes or "x,y,z")
        self._gyro_axes = tuple((index, sign * settings.gyro_scale) for index, sign in gyro_axes)
        self._offset = settings.hard_iron if any(settings.hard_iron) else None
        self._rows, self._gyro_rows = _rows(settings.soft_iron), _rows(settings.gyro_matrix)

    @classmethod
    def of(cls, settings: SensorSettings) -> Correction | None:
        """Return the correction that some settings ask for, if they do."""
        matrices = settings.axes or settings.gyro_axes or settings.gyro_matrix
        numbers = settings.gyro_scale != 1.0 or any(settings.hard_iron) or settings.soft_iron
        return cls(settings) if matrices or numbers else None

    def __call__(self, measurement: Measurement) -> Measurement:
        """Return the measurement that a faultless sensor would have given."""
        if measurement.scan:
            return measurement._replace(scan=tuple(map(self._corrected, measurement.scan)))
        rate = measurement.angular_velocity
        if rate is not None and len(rate) == 3:
            return self._corrected(measurement, angular_velocity=self._rate(rate))
        return self._corrected(measurement)

    def of_columns(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Correct many measurements' vectors and rates, which have a row for each coordinate."""
        corrected = dict(fields)
        if (vector := fields.get("vector")) is not None:
            corrected["vector"] = np.where(vector.any(axis=0), self._vector(vector), 0.0)
        if (rate := fields.get("angular_velocity")) is not None:
            corrected["angular_velocity"] = np.array(self._rate(rate))
        return corrected

    def _rate(self, rate: Floats) -> Floats:
        rate = _mapped(self._gyro_axes, rate)
        return tuple([dot(row, rate) for row in self._gyro_rows]) or rate

    def _vector(self, vector: Floats) -> Floats:
        if self._offset:
            vector = tuple([a - b for a, b in zip(vector, self._offset, strict=True)])
        if self._rows:
            vector = tuple([dot(row, vector) for row in self._rows])
        return _mapped(self._axes, vector) if self._axes else vector

    def _corrected(self, raw: _Raw, **changes: Any) -> _Raw:
        vector, given = raw.vector, raw.covariance
        axes: Axes = self._axes
        if vector is not None and len(vector) == 3 and any(vector):
            changes["vector"] = self._vector(vector)
        if axes and raw.quaternion is not None and len(raw.quaternion) == 4:
            changes["quaternion"] = _mapped((*axes, (3, 1.0)), raw.quaternion)
        # A leading -1 marks a covariance as absent, and has to stay in front.
        if axes and given is not None and len(given) == 9 and given[0] >= 0.0:
            changes["covariance"] = tuple(
                [a * b * given[3 * row + column] for row, a in axes for column, b in axes]
            )
        return raw._replace(**changes)


def _rows(matrix: Floats) -> list[Floats]:
    return [matrix[first : first + 3] for first in range(0, len(matrix), 3)]


def _mapped(axes: Axes, values: Floats) -> Floats:
    return tuple([factor * values[index] for index, factor in axes])
