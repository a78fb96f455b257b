"""Calibrate the sensors: the fault monitor's error model, fitted to a whole recording."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hrdf_ros.learning.statistics import Statistics
from hrdf_ros.monitoring.error_model import ErrorModel, Key
from hrdf_ros.monitoring.faults import Changes
from hrdf_ros.monitoring.fitting import Explanation, Fitter
from hrdf_ros.monitoring.remedies import remedy
from hrdf_ros.monitoring.sensor_errors import part
from hrdf_ros.monitoring.streams import Stream
from hrdf_ros.monitoring.verdict import is_explained
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array


class Calibration(NamedTuple):
    """What the comparisons between a recording's sensors showed.

    Attributes:
        fitter, found: The likelihood, and the result of its search; None if nothing was compared.
        changes: The parameters that mend the faults.
        unshown: The errors that the motion could not show, with the directions that it could not.
    """

    model: ErrorModel
    fitter: Fitter | None = None
    found: Explanation | None = None
    changes: Changes = ()
    unshown: dict[Key, Array] = {}  # noqa: RUF012 (never changed)


def calibrate(
    settings: Settings, statistics: Statistics, tick: Callable[[], object]
) -> Calibration:
    """Compare each sensor with the gyro, or else with the first sensor."""
    series = [] if settings.has_several_targets else list(statistics.series.values())
    gyro = None if settings.has_several_targets else statistics.rates
    origin = min((int(each.stamps[0]) for each in (*series, gyro) if each), default=0)
    is_axis = settings.state == "axis"
    first, *streams = (
        Stream.of(each.sensor, (each.stamps - origin) / 1e9, each.values, is_axis) if each else None
        for each in (gyro, *series)
    )
    model = ErrorModel(settings, first, [each for each in streams if each], False)
    if not model.comparisons:
        return Calibration(model)
    with np.errstate(all="ignore"):
        fitter = Fitter(model, tick)
        found = fitter.explain()
        if not is_explained(fitter, found):
            found = found._replace(best=found.null, rivals=[])
        ways = {key: fitter.unshown(found.best, key) for key in model.causes}
    unshown = {key: each for key, each in ways.items() if len(each)}
    for key in unshown.keys() & {(row, "offset") for row in model.streams}:
        offset = part(found.best.hypothesis[key[0]], "offset")
        offset -= offset @ unshown[key].T @ unshown[key]
    return Calibration(model, fitter, found, remedy(model, found.best), unshown)
