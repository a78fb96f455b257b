"""Decide what a recording can teach, and learn it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hrdf_ros.errors import InputError
from hrdf_ros.learning.evidence import (
    EvidenceFit,
    chosen,
    first_guess,
    independent_stride,
    maximise,
    shows_noise,
)
from hrdf_ros.learning.model import Model
from hrdf_ros.learning.motion_fit import MotionFit, fit_motion
from hrdf_ros.learning.sensor_fit import Noise, SensorFit, fit_sensor
from hrdf_ros.learning.survey import EXCERPT, Sightings, Survey, Trajectory
from hrdf_ros.learning.tuning import Bench, Trial, best_ratio, calibrated
from hrdf_ros.tracking.replay import Setup
from hrdf_ros.tracking.scoring import Score

Tick = Callable[[], object]

FEWEST_MEASUREMENTS = 20
# The likelihood is climbed on the start of a recording: this many measurements.
EVIDENCE_EXCERPT = 5_000


@dataclass(frozen=True)
class Lesson:
    """What was learned.

    Attributes:
        model: The levels to use.
        motion: The motion as measured on a trajectory.
        sensors: The sensors' errors as measured against the truth.
        is_tuned: Whether the levels were scaled from the measured ones, to follow the truth best.
        score: The filter's errors with these levels, on the start of the same recording.
        evidence: The fit to measurements alone.
        strides: For that fit, one in how many of each sensor's measurements counted.
        is_still: Whether there is a trajectory, but it never moves.
    """

    model: Model
    motion: MotionFit | None = None
    sensors: dict[str, SensorFit] = field(default_factory=dict)
    is_tuned: bool = False
    score: Score | None = None
    evidence: EvidenceFit | None = None
    strides: dict[str, int] = field(default_factory=dict)
    is_still: bool = False


def own_trajectory(setup: Setup, found: Survey, treat_as: str | None) -> Trajectory | None:
    """Without truth, the measurements as a trajectory, if they seem or are said to be one."""
    settings, sightings = setup.settings, list(found.sightings.values())
    if treat_as == "measurements" or len(found.truth.stamps) or not sightings:
        return None
    first = sightings[0]
    is_state = first.points.shape[1] == settings.dimension and settings.motion.model != "gyro"
    if not is_state or first.sensor.settings.azimuth_only:
        if treat_as:
            raise InputError(
                f"{first.sensor.settings.name} does not measure the whole {settings.state}, "
                "so it cannot be a trajectory"
            )
        return None
    if treat_as or (len(sightings) == 1 and not shows_noise(first, settings.state != "direction")):
        return first
    return None


def learn_trajectory(
    setup: Setup, trajectory: Trajectory, time_step: float | None, size: int | None, tick: Tick
) -> Lesson:
    """The motion alone."""
    settings = setup.settings
    motion = fit_motion(trajectory, settings, time_step or trajectory.interval, size, tick)
    if motion is None:
        return Lesson(Model(settings.motion.stddev, setup.noise, {}), is_still=True)
    stddev = motion.steps.stddev if motion.steps else settings.motion.stddev
    return Lesson(Model(stddev, motion.noise, {}), motion)


def learn_with_truth(
    setup: Setup, found: Survey, time_step: float | None, size: int | None, tick: Tick
) -> Lesson:
    """The motion from the truth, the sensors from their errors, and then the filter's balance."""
    settings = setup.settings
    fits = {name: fit_sensor(each, settings.state) for name, each in found.sightings.items()}
    sensors = {name: fit for name, fit in fits.items() if fit}
    has_gyro = settings.motion.model == "gyro"
    if has_gyro and not sensors:
        raise InputError("a gyro's noise is learned from measurements beside the truth")
    if has_gyro:
        lesson = Lesson(Model(settings.motion.stddev or 0.004, setup.noise, {}))
    else:
        # The filter steps at the pace of its measurements, but the truth may be slower.
        paces = [found.sightings[name].interval for name in sensors]
        pace = max(found.truth.interval, min(filter(math.isfinite, paces), default=0.0))
        lesson = learn_trajectory(setup, found.truth, time_step or pace, size, tick)
    if not sensors:
        return lesson

    def is_averaged(name: str) -> bool:
        return has_gyro and found.sightings[name].sensor.is_averaged

    def model_with(level: Callable[[SensorFit], Noise]) -> Model:
        """An average's error is not a single vector's, so that level stays as it was given."""
        levels = {
            name: _given(found.sightings[name]) if is_averaged(name) else level(fit)
            for name, fit in sensors.items()
        }
        return replace(lesson.model, sensors=levels)

    bench = Bench(_answering_each(setup), found.excerpt, tick)
    lasting = {
        name: math.sqrt(fit.memory.length)
        for name, fit in sensors.items()
        if fit.memory.correlated and not is_averaged(name)
    }
    steps = lesson.motion and lesson.motion.steps
    is_smooth = bool(steps and steps.memory.correlated)
    measured = model_with(lambda fit: fit.noise)
    if lesson.is_still or not (lasting or is_smooth or has_gyro):
        score = bench.trial(measured).score
        return replace(lesson, model=measured, sensors=sensors, score=score)

    starts = [measured]
    if any(sensors[name].noise != sensors[name].plain for name in lasting):
        # A lasting error gives few independent looks at its shape, and its tail may pass for
        # outliers, though it is better averaged.
        starts.append(model_with(lambda fit: fit.plain if fit.memory.correlated else fit.noise))
    reach = steps.memory.length**0.25 if steps and is_smooth else 1.0
    is_fixed = settings.motion.model == "normalized_sum"
    trials: list[Trial] = []
    for start in starts:
        start = replace(start.scaled(reach, lasting), overruled=frozenset(lasting))
        trials.append(best_ratio(bench, start, lasting if is_fixed else ()))
    best = min(trials, key=lambda trial: trial.rmse)
    if (lasting or has_gyro) and not is_fixed:
        best = calibrated(bench, best)
    return replace(lesson, model=best.model, sensors=sensors, is_tuned=True, score=best.score)


def learn_measurements(setup: Setup, found: Survey, tick: Tick) -> Lesson:
    """The noise levels under which the filter predicts the measurements best."""
    settings = setup.settings
    sightings = {
        name: each
        for name, each in found.sightings.items()
        if len(each.stamps) >= FEWEST_MEASUREMENTS and each.interval > 0.0
    }
    if not sightings:
        most = max((len(each.stamps) for each in found.sightings.values()), default=0)
        raise InputError(
            f"learning takes {FEWEST_MEASUREMENTS} usable measurements or more, at different "
            f"times, but there are {most}"
        )
    for name, each in sightings.items():
        if each.sensor.is_averaged and settings.gyro_sensor:
            raise InputError(
                f"{name}.averaging_time makes each measurement repeat those before it, so the "
                f"noise can be learned only with truth, or with -p {name}.averaging_time:=0"
            )
    symmetric = settings.state != "direction"
    # The other motion models need every message.
    may_thin = settings.motion.model == "random_walk"
    strides = {
        name: independent_stride(each, symmetric) if may_thin else 1
        for name, each in sightings.items()
    }
    start = first_guess(sightings, strides, settings.state)
    if settings.motion.model == "gyro":  # It explains the motion that the guess is made from.
        start = replace(start, stddev=settings.motion.stddev or 0.004)
    if settings.motion.model == "normalized_sum":
        start = replace(start, stddev=settings.motion.stddev, noise=setup.noise)
    picks = {name: iter(chosen(EXCERPT, strides.get(name, 1))) for name in settings.sensors}
    records = [r for r in found.excerpt if r.measurement and next(picks[r.measurement.sensor])]
    bench = Bench(_answering_each(setup), records[:EVIDENCE_EXCERPT], tick)
    evidence = maximise(bench, start, settings.motion.model, symmetric)
    if not evidence.measurements:
        raise InputError("the filter could use none of the measurements; `hrdf filter` says why")
    overruled = frozenset(name for name, each in sightings.items() if each.has_covariance)
    # At the full rate, a stride's measurements together may tell no more than one.
    model = evidence.model.scaled(1.0, {name: math.sqrt(n) for name, n in strides.items()})
    return Lesson(replace(model, overruled=overruled), evidence=evidence, strides=strides)


def _given(sightings: Sightings) -> Noise:
    settings = sightings.sensor.settings
    return Noise(settings.stddev, settings.outlier_probability)


def _answering_each(setup: Setup) -> Setup:
    """The set-up with one estimate for each measurement."""
    settings = setup.settings
    return replace(setup, settings=replace(settings, output=replace(settings.output, rate=0.0)))
