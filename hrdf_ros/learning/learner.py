"""Decide what a recording can teach of the motion and the noise, and learn it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Record
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.scoring import Score
from hrdf_ros.learning.autocorrelation import Autocorrelation
from hrdf_ros.learning.choice import KINDS, Choice, Scale, choose
from hrdf_ros.learning.gyro_fit import fit_gyro
from hrdf_ros.learning.model import NOISE_SET, Model
from hrdf_ros.learning.motion_fit import MotionFit, fit_motion
from hrdf_ros.learning.noise_shape import fit_noise_set
from hrdf_ros.learning.optimizer import Level, maximize
from hrdf_ros.learning.scorer import Scorer
from hrdf_ros.learning.sensor_fit import (
    LEAST_STDDEV,
    MOST_OUTLIERS,
    Noise,
    SensorFit,
    fit_sensor,
    rounding_errors,
)
from hrdf_ros.learning.simulated import simulated_recording
from hrdf_ros.learning.statistics import SensorSeries, Statistics, Trajectory
from hrdf_ros.learning.without_truth import (
    first_guess,
    independent_stride,
    prediction_correlation,
    shows_noise,
    thinned,
)
from hrdf_ros.settings.checked import Settings

Tick = Callable[[], object]

FEWEST_MEASUREMENTS = 20
# Models are fitted and compared on the start of a recording: this many measurements with truth,
# and this many without, where each level costs further runs.
FIT_EXCERPT, BLIND_EXCERPT = 20_000, 5_000
_GYRO_STDDEV = 0.004  # rad/sqrt(s): where a search starts if the settings give 0
_MOST_STDDEV = 100.0
# A sensor's noise set makes each step dearer, so it has to cut the error on so many measurements.
_SHAPE_EXCERPT, _CLEARLY_LESS = 1000, 0.95
_ENOUGH_COVERAGE = 0.9


class Options(NamedTuple):
    """What the user has asked for.

    Attributes:
        time_step: That of the noise set, in seconds.
        size: The noise set's points. To give them is to ask for a noise set.
        keeps_model: Whether `motion.model` is to stay as the settings have it.
    """

    time_step: float | None = None
    size: int | None = None
    keeps_model: bool = False


@dataclass(frozen=True)
class Result:
    """What was learned.

    Attributes:
        model: The parameters to use.
        motion: The motion as measured on a trajectory.
        sensors: The sensors' errors as measured against the truth.
        choice: How the motion models compared.
        simulated_noise: That of the simulated sensor which they were compared through, if any.
        score: The filter's errors with this model, on the start of the same recording.
        predicted: Without truth, how many measurements the levels were fitted to.
        correlation: Without truth, that of the prediction errors, where it is known.
        strides: Without truth, one in how many of each sensor's measurements counted.
        copies: Without truth, how many times in a row each sensor sends a value, on average.
        is_still: Whether there is a trajectory, but it never moves.
    """

    model: Model
    motion: MotionFit | None = None
    sensors: dict[str, SensorFit] = field(default_factory=dict)
    choice: Choice | None = None
    simulated_noise: float | None = None
    score: Score | None = None
    predicted: int = 0
    correlation: Autocorrelation | None = None
    strides: dict[str, int] = field(default_factory=dict)
    copies: dict[str, float] = field(default_factory=dict)
    is_still: bool = False


def own_trajectory(setup: Setup, found: Statistics, treat_as: str | None) -> Trajectory | None:
    """Without truth, return the measurements if they seem or are said to be a trajectory."""
    settings, series = setup.settings, list(found.series.values())
    if treat_as == "measurements" or len(found.truth.stamps) or not series:
        return None
    first = series[0]
    is_state = first.points.shape[1] == settings.dimension and settings.motion.model != "gyro"
    if not is_state or first.sensor.settings.azimuth_only:
        if treat_as:
            raise InputError(
                f"{first.sensor.settings.name} does not measure the whole {settings.state}, "
                "so it cannot be a trajectory"
            )
        return None
    if treat_as or (len(series) == 1 and not shows_noise(first, settings.state != "direction")):
        return first
    return None


def learn_trajectory(setup: Setup, trajectory: Trajectory, options: Options, tick: Tick) -> Result:
    """Return the motion alone. The models are compared through the noise that the settings give."""
    settings, time_step = setup.settings, options.time_step or trajectory.interval
    result = _measured(setup, trajectory, time_step, options.size, tick)
    if not (result.motion and (steps := result.motion.steps)):
        return result
    stddev = min(min(sensor.stddev) for sensor in settings.sensor.values())
    stage, records = simulated_recording(settings, trajectory, time_step, stddev, BLIND_EXCERPT)
    scale, kinds = Scale(stddev, time_step, len(records) // 2), _kinds(settings, options, True)
    choice = choose(Scorer(stage, records, tick, True), result.model, kinds, scale, (), steps)
    return replace(result, model=choice.best.model, choice=choice, simulated_noise=stddev)


def learn_with_truth(setup: Setup, found: Statistics, options: Options, tick: Tick) -> Result:
    """Return the sensors from their errors, and the motion that then follows the truth best."""
    settings = setup.settings
    fits = {name: fit_sensor(each, settings.state) for name, each in found.series.items()}
    sensors = {name: fit for name, fit in fits.items() if fit}
    noise: dict[str, Any] = {}
    for name, fit in sensors.items():
        # An average's error is not a single vector's.
        if not found.series[name].is_averaged:
            noise.update(_against_truth(name, fit, settings))
    whole = Scorer(setup, found.excerpt, tick, True)
    if settings.motion.model == "gyro":
        if not sensors:
            raise InputError("a gyro's noise is learned from measurements beside the truth")
        start = _given(setup).changed(noise)
        best = fit_gyro(whole, start, settings, [found.series[name] for name in sensors])
        return Result(best.model, sensors=sensors, score=best.score)
    if not sensors:
        return learn_trajectory(setup, found.truth, options, tick)

    # The filter steps at the scale of its measurements, but the truth may be slower.
    intervals = [found.series[name].interval for name in sensors]
    interval = max(found.truth.interval, min(filter(math.isfinite, intervals), default=0.0))
    result = _measured(setup, found.truth, options.time_step or interval, options.size, tick)
    model, choice = result.model.changed(noise), None
    if result.motion and (steps := result.motion.steps):
        records = _start(found.excerpt, FIT_EXCERPT)
        scale = _scale(found.series, {name: fit.noise for name, fit in sensors.items()}, records)
        # A state that the sensors leave open is not near its estimate, under any model.
        seen = [found.series[name].sensor for name in sensors]
        is_whole = any(not (s.mirror or s.settings.azimuth_only or s.reference) for s in seen)
        scorer, kinds = Scorer(setup, records, tick, is_whole), _kinds(settings, options, True)
        choice = choose(scorer, model, kinds, scale, (), steps)
        model = choice.best.model
    if not settings.has_several_targets:
        model = _with_noise_sets(setup, found, model, sensors, tick)
    score = whole.trial(model).score
    return replace(result, model=model, sensors=sensors, choice=choice, score=score)


def _with_noise_sets(
    setup: Setup, found: Statistics, model: Model, sensors: dict[str, SensorFit], tick: Tick
) -> Model:
    """Give each sensor a noise set of its errors, where the filter is clearly better for it."""
    scorer = Scorer(setup, _start(found.excerpt, _SHAPE_EXCERPT), tick, True)
    for name, fit in sensors.items():
        if fit.errors is None:
            continue
        are_angles = "azimuth" in found.series[name].sensor.paths or fit.errors.shape[1] == 1
        if shaped := fit_noise_set(fit.errors, are_angles, tick):
            file = f"{name}_noise.yaml"
            own = {"noise_file": file, "outlier_probability": shaped.outlier_probability}
            own["slow_stddev"] = 0.0
            rival = model.changed({f"{name}.{key}": value for key, value in own.items()})
            rival = replace(rival, sensor_noise={**model.sensor_noise, file: shaped.noise})
            old, new = (scorer.trial(each).score for each in (model, rival))
            is_honest = new.coverage >= min(old.coverage, _ENOUGH_COVERAGE)
            if is_honest and new.filtered.rmse < _CLEARLY_LESS * old.filtered.rmse:
                model = rival
    return model


def learn_measurements(setup: Setup, found: Statistics, options: Options, tick: Tick) -> Result:
    """Return the model under which the filter predicts the measurements best."""
    settings = setup.settings
    # These models need every message, and their motion is not chosen.
    is_fixed = settings.motion.model in ("gyro", "normalized_sum")
    # A value that is sent again is predicted exactly, which would make no noise the likeliest.
    fresh = {
        name: each if is_fixed else each.rows(each.is_fresh) for name, each in found.series.items()
    }
    if any(each.is_averaged for each in fresh.values()):
        return Result(_given(setup))  # Each average repeats those before it.
    series = {
        name: each
        for name, each in fresh.items()
        if len(each.stamps) >= FEWEST_MEASUREMENTS and each.interval > 0.0
    }
    if not series:
        most = max((len(each.stamps) for each in fresh.values()), default=0)
        raise InputError(
            f"learning takes {FEWEST_MEASUREMENTS} usable measurements or more, with different "
            f"times and values, but found {most}"
        )
    symmetric = settings.state != "direction"
    strides = {
        name: 1 if is_fixed else independent_stride(each, symmetric)
        for name, each in series.items()
    }
    guesses = {
        name: first_guess(each, strides[name], settings.state) for name, each in series.items()
    }
    start = _given(setup)
    levels: list[Level] = []
    for name, guess in guesses.items():
        start = start.changed(_noise(name, guess, series[name].has_covariance))
        levels += _noise_levels(series[name], guess)
    records = _start(thinned(found.excerpt, {} if is_fixed else strides), BLIND_EXCERPT)
    scorer, choice = Scorer(setup, records, tick), None
    if is_fixed:
        levels += [Level("motion.stddev", LEAST_STDDEV, _MOST_STDDEV)] * (start.kind == "gyro")
        first = scorer.trial(start)
        best = maximize(scorer, first, levels, np.ones(len(first.densities)))
    else:
        kinds = _kinds(settings, options, False)
        if max(strides.values()) > 1 and len(kinds) > 1:  # At the full rate it would shake along.
            kinds = [kind for kind in kinds if kind != "auto"]
        choice = choose(scorer, start, kinds, _scale(series, guesses, records), levels)
        best = choice.best
    if not (predicted := int(np.count_nonzero(best.densities))):
        raise InputError("the filter could use none of the measurements; `hrdf filter` says why")
    copies = {name: len(found.series[name].stamps) / len(fresh[name].stamps) for name in strides}
    model = best.model
    for name in strides:
        # At the full rate, a stride's measurements and their copies together tell no more than one.
        factor, key = math.sqrt(strides[name] * copies[name]), f"{name}.stddev"
        model = model.changed({key: tuple(min(factor * s, _MOST_STDDEV) for s in model[key])})
    correlation = prediction_correlation(best.outcomes) if model.kind == "random_walk" else None
    return Result(model, None, {}, choice, None, None, predicted, correlation, strides, copies)


def _given(setup: Setup) -> Model:
    motion = setup.settings.motion
    stddev = motion.stddev or _GYRO_STDDEV * (motion.model == "gyro")
    return Model({"motion.model": motion.model, "motion.stddev": stddev}, setup.noise)


def _measured(
    setup: Setup, trajectory: Trajectory, time_step: float, size: int | None, tick: Tick
) -> Result:
    """Return the motion as a noise set."""
    motion, model = fit_motion(trajectory, setup.settings, time_step, size, tick), _given(setup)
    if motion is None:
        return Result(model, is_still=True)
    if motion.steps:
        stddev = min(motion.steps.stddev, _MOST_STDDEV)
        model = model.changed({"motion.model": "random_walk", "motion.stddev": stddev})
    return Result(replace(model, noise=motion.noise), motion)


def _kinds(settings: Settings, options: Options, has_set: bool) -> list[str]:
    walks = [NOISE_SET, "random_walk"] if has_set else ["random_walk"]
    if options.keeps_model and settings.motion.model != "random_walk":
        return [settings.motion.model]
    if options.size and has_set:
        return [NOISE_SET]
    return walks if options.keeps_model or settings.update == "reweight" else [*walks, *KINDS[2:]]


def _noise(name: str, noise: Noise, overrules_covariance: bool) -> dict[str, Any]:
    stddev = tuple(min(max(each, LEAST_STDDEV), _MOST_STDDEV) for each in noise.stddev)
    own = {"stddev": stddev, "outlier_probability": noise.outlier_probability, "learn_noise": False}
    own.update({"use_covariance": False} if overrules_covariance else {})
    return {f"{name}.{key}": value for key, value in own.items()}


def _against_truth(name: str, fit: SensorFit, settings: Settings) -> dict[str, Any]:
    if not fit.lasting or settings.update == "reweight":
        return {**_noise(name, fit.noise, False), f"{name}.slow_stddev": 0.0}
    white, stddev, time = fit.lasting
    slow = {f"{name}.slow_stddev": stddev, f"{name}.slow_time": time}
    return {**_noise(name, fit.noise._replace(stddev=white), True), **slow}


def _noise_levels(series: SensorSeries, guess: Noise) -> Iterator[Level]:
    name, least = series.sensor.settings.name, rounding_errors(series.angles)
    floors = least if len(guess.stddev) == 2 else [least.min()] * len(guess.stddev)
    for place, floor in enumerate(floors):
        yield Level(f"{name}.stddev", floor, _MOST_STDDEV, place)
    if guess.outlier_probability:
        yield Level(f"{name}.outlier_probability", 1e-4, MOST_OUTLIERS)


def _start(records: Iterable[Record], most: int) -> list[Record]:
    """Return the records up to the last measurement that is fitted to."""
    records = list(records)
    places = (place for place, record in enumerate(records) if record.measurement)
    return records[: next(islice(places, most, None), None)]


def _scale(
    series: Mapping[str, SensorSeries], noises: Mapping[str, Noise], records: list[Record]
) -> Scale:
    scales = []
    for name, noise in noises.items():
        stamps = [m.stamp or m.arrival or 0 for _, m, _ in records if m and m.sensor == name]
        interval = Trajectory(np.array(stamps, np.int64), series[name].points).interval
        stddev = max(max(noise.stddev), LEAST_STDDEV)
        scales.append(Scale(stddev, interval if interval > 0.0 else 1.0, len(stamps)))
    return min(scales, key=lambda scale: (scale.size < 2, scale.stddev**2 * scale.interval))
