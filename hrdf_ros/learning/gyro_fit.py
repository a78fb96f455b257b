"""Fit an IMU's levels and its delay, which only a run against the truth shows."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from hrdf_ros.learning.model import Model
from hrdf_ros.learning.optimizer import Level, maximize
from hrdf_ros.learning.scorer import Scorer, Trial
from hrdf_ros.learning.sensor_fit import LEAST_STDDEV
from hrdf_ros.learning.statistics import SensorSeries
from hrdf_ros.learning.steps import offsets_between
from hrdf_ros.monitoring.remedies import LONGEST_GYRO_DELAY
from hrdf_ros.settings.checked import Settings

_ITERATIONS = 4
_MOST_STDDEV = 100.0
_DELAY_NUDGE = 0.002  # s
_FAIR_COVERAGE = 0.9
_CLEARLY_LESS = 0.9  # of an RMSE
_FAR_LIKELIER = 1.0  # in log density per estimate


def fit_gyro(
    scorer: Scorer, start: Model, settings: Settings, series: Iterable[SensorSeries]
) -> Trial:
    """Return the gyro's drift and delay, and the errors of the averages."""
    levels = [Level("motion.stddev", LEAST_STDDEV, _MOST_STDDEV)]
    for own in (each.sensor.settings for each in series if each.is_averaged):
        start = start.changed({f"{own.name}.stddev": own.stddev[:1]})
        levels.append(Level(f"{own.name}.stddev", LEAST_STDDEV, _MOST_STDDEV, 0))
        if own.slow_stddev:
            start = start.changed({f"{own.name}.slow_stddev": own.slow_stddev})
            # A recording is one draw of an error that lasts for hours, and may be a lucky one.
            levels.append(Level(f"{own.name}.slow_stddev", own.slow_stddev, 1.0))
    first = _in_time(scorer, scorer.trial(start), settings)
    best = maximize(scorer, first, levels, np.ones(len(first.densities)), _ITERATIONS)
    # A likelier radius is not worth a larger error, nor a small gain levels that suit one motion.
    error, given = best.score.filtered.rmse, first.score.filtered.rmse
    share = 1.0 if first.score.coverage < _FAIR_COVERAGE else _CLEARLY_LESS
    if best.densities.mean() > first.densities.mean() + _FAR_LIKELIER:
        share = 1.0 / _CLEARLY_LESS  # The given radius is far from the error.
    return best if error < share * given else first


def _in_time(scorer: Scorer, given: Trial, settings: Settings) -> Trial:
    """Find the `gyro_delay` of the least error. One that all sensors share shows only so.

    The estimate is carried on by that time, so its error is nearly linear in it.
    """
    gyro = settings.sensor[settings.gyro_sensor or ""]

    def tried(change: float) -> Trial:
        delay = float(np.clip(gyro.gyro_delay + change, -LONGEST_GYRO_DELAY, LONGEST_GYRO_DELAY))
        return scorer.trial(given.model.changed({f"{gyro.name}.gyro_delay": round(delay, 4)}))

    nudge = -math.copysign(_DELAY_NUDGE, gyro.gyro_delay)
    run, nudged = given.outcomes, tried(nudge).outcomes
    if run is None or nudged is None or run.truth is None or len(run) != len(nudged):
        return given
    errors = offsets_between(run.truth, run.points, False)
    slopes = (offsets_between(run.truth, nudged.points, False) - errors) / nudge
    if not (power := float(np.nansum(slopes**2))):
        return given
    best = tried(-float(np.nansum(slopes * errors)) / power)
    return best if best.score.filtered.rmse < _CLEARLY_LESS * given.score.filtered.rmse else given
