"""Decide what a recording can teach, and learn it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.scoring import Score
from hrdf_ros.evaluation.truth import Record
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

Tick = Callable[[], object]

FEWEST_MEASUREMENTS = 20
# The likelihood is climbed on the start of a recording: this many measurements.
EVIDENCE_EXCERPT = 5_000
_GYRO_STDDEV = 0.004  # rad/sqrt(s): where a search starts if the settings give 0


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
        copies: For that fit, how many times in a row each sensor sends a value, on average.
        is_still: Whether there is a trajectory, but it never moves.
    """

    model: Model
    motion: MotionFit | None = None
    sensors: dict[str, SensorFit] = field(default_factory=dict)
    is_tuned: bool = False
    score: Score | None = None
    evidence: EvidenceFit | None = None
    strides: dict[str, int] = field(default_factory=dict)
    copies: dict[str, float] = field(default_factory=dict)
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
        lesson = Lesson(Model(settings.motion.stddev or _GYRO_STDDEV, setup.noise, {}))
    else:
        # The filter steps at the pace of its measurements, but the truth may be slower.
        paces = [found.sightings[name].interval for name in sensors]
        pace = max(found.truth.interval, min(filter(math.isfinite, paces), default=0.0))
        lesson = learn_trajectory(setup, found.truth, time_step or pace, size, tick)
    if not sensors:
        return lesson

    averaged = {name for name in sensors if found.sightings[name].is_averaged}

    def model_with(level: Callable[[SensorFit], Noise]) -> Model:
        """An average's error is not a single vector's, so that level stays as it was given."""
        levels = {
            name: _given(found.sightings[name]) if name in averaged else level(fit)
            for name, fit in sensors.items()
        }
        return replace(lesson.model, sensors=levels)

    bench = Bench(_answering_each(setup), found.excerpt, tick)
    lasting = {
        name: math.sqrt(fit.memory.length)
        for name, fit in sensors.items()
        if fit.memory.correlated and name not in averaged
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
    # The other motion models need every message.
    may_thin = settings.motion.model == "random_walk"
    # A value that is sent again is predicted exactly, which would make no noise the likeliest.
    fresh = {
        name: each.rows(each.is_fresh) if may_thin else each
        for name, each in found.sightings.items()
    }
    sightings = {
        name: each
        for name, each in fresh.items()
        if len(each.stamps) >= FEWEST_MEASUREMENTS and each.interval > 0.0
    }
    if not sightings:
        most = max((len(each.stamps) for each in fresh.values()), default=0)
        raise InputError(
            f"learning takes {FEWEST_MEASUREMENTS} usable measurements or more, with different "
            f"times and values, but found {most}"
        )
    for name, each in sightings.items():
        if each.is_averaged:
            raise InputError(
                f"{name}.averaging_time makes each measurement repeat those before it, so the "
                f"noise can be learned only with truth, or with -p {name}.averaging_time:=0"
            )
    symmetric = settings.state != "direction"
    strides = {
        name: independent_stride(each, symmetric) if may_thin else 1
        for name, each in sightings.items()
    }
    start = first_guess(sightings, strides, settings.state)
    if settings.motion.model == "gyro":  # It explains the motion that the guess is made from.
        start = replace(start, stddev=settings.motion.stddev or _GYRO_STDDEV)
    if settings.motion.model == "normalized_sum":
        start = replace(start, stddev=settings.motion.stddev, noise=setup.noise)
    records = _thinned(found.excerpt, strides if may_thin else {})
    bench = Bench(_answering_each(setup), list(islice(records, EVIDENCE_EXCERPT)), tick)
    evidence = maximise(bench, start, settings.motion.model, symmetric)
    if not evidence.measurements:
        raise InputError("the filter could use none of the measurements; `hrdf filter` says why")
    overruled = frozenset(name for name, each in sightings.items() if each.has_covariance)
    copies = {name: len(found.sightings[name].stamps) / len(fresh[name].stamps) for name in strides}
    # At the full rate, a stride's measurements and their copies together tell no more than one.
    factors = {name: math.sqrt(strides[name] * copies[name]) for name in strides}
    model = replace(evidence.model.scaled(1.0, factors), overruled=overruled)
    return Lesson(model, evidence=evidence, strides=strides, copies=copies)


def _thinned(records: Iterable[Record], strides: Mapping[str, int]) -> Iterator[Record]:
    """The measurements; of a sensor with a stride, one in so many of those that are fresh."""
    picks = {name: iter(chosen(EXCERPT, stride)) for name, stride in strides.items()}
    latest: dict[str, object] = {}
    for record in records:
        if item := record.measurement:
            values = item.angles, item.vector, item.quaternion
            is_fresh, latest[item.sensor] = values != latest.get(item.sensor), values
            if item.sensor not in picks or (is_fresh and next(picks[item.sensor])):
                yield record


def _given(sightings: Sightings) -> Noise:
    settings = sightings.sensor.settings
    return Noise(settings.stddev, settings.outlier_probability)


def _answering_each(setup: Setup) -> Setup:
    """The set-up with one estimate for each measurement."""
    settings = setup.settings
    return replace(setup, settings=replace(settings, output=replace(settings.output, rate=0.0)))
