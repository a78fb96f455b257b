"""What ``hrdf learn`` says of its results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from hrdf_ros.cli.filter import score_table
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.words import counted
from hrdf_ros.learning.autocorrelation import Autocorrelation
from hrdf_ros.learning.choice import Choice
from hrdf_ros.learning.learner import Result
from hrdf_ros.learning.model import Model
from hrdf_ros.learning.motion_fit import MotionFit
from hrdf_ros.learning.sensor_fit import SensorFit
from hrdf_ros.learning.statistics import EXCERPT, Statistics

_STEP_AXES = {2: ("east", "north"), 3: ("about x", "about y", "about z")}
_LOST_STDDEV = 0.8  # rad
_LOW_COVERAGE = 0.85
_MANY_COPIES = 1.1


def report(result: Result, found: Statistics) -> Iterator[str]:
    """Yield the lines for standard output."""
    if result.motion:
        yield from _motion(result.motion)
    for name, fit in result.sensors.items():
        yield from _sensor(name, fit)
    if result.choice and _has_won(result):
        yield from _choice(result.choice, result.simulated_noise)
    if result.predicted:
        yield f"Fitted to {result.predicted:,} measurements, by predictive likelihood"
    elif result.choice or result.score:
        yield "Chosen"
    if result.predicted or result.choice or result.score:
        yield from _levels_of(result.model, found)
    if result.correlation:
        yield row(
            "autocorrelation", f"{_correlation(result.correlation)}, of the prediction errors"
        )
    if result.predicted:
        yield "Without truth a slow error cannot be told from motion, and is not in the radius"
    elif _is_left_alone(result, found):
        yield "The noise levels stay as they were: an average's error shows only beside the truth"
    if result.score and result.score.filtered.count:
        part = f"first {EXCERPT:,} measurements of the " * found.is_cut
        yield f"With these settings, on the {part}same recording"
        yield from (f"  {line}" for line in score_table(result.score))


def _has_won(result: Result) -> bool:
    return bool(result.choice and len(result.choice.scores) > 1)


def _is_left_alone(result: Result, found: Statistics) -> bool:
    return not result.sensors and any(each.is_averaged for each in found.series.values())


def _choice(choice: Choice, simulated_noise: float | None) -> Iterator[str]:
    judged = "the truth" if choice.uses_truth else "the next measurement"
    through = f", through {degrees(simulated_noise)} of simulated noise" if simulated_noise else ""
    yield f"Motion models: log density of {judged} on the held-out half{through}"
    for kind, score in choice.scores.items():
        remark = "  chosen" * (kind == choice.best.model.kind)
        remark += "  too rigid to follow any other motion" * (kind in choice.rigid)
        yield row(kind, f"{score:.3f}{remark}")


def _levels_of(model: Model, found: Statistics) -> Iterator[str]:
    motion = model.kind
    if motion in ("random_walk", "gyro"):
        motion += f", {_walk(model['motion.stddev'])}"
    if motion == "constant_rate":
        motion += f", {model['motion.rate_stddev']:.3g} rad/s/√s on each axis"
        motion += f", fading in {model['motion.rate_time']:.3g} s" * bool(model["motion.rate_time"])
    yield row("motion", motion)
    for name in (name for name in found.series if f"{name}.stddev" in model.parameters):
        text = model.parameters.get(f"{name}.noise_file") or _levels(model[f"{name}.stddev"])
        if slow := model.parameters.get(f"{name}.slow_stddev"):
            text += f"; {degrees(slow)} that lasts"
        if (outliers := model.parameters.get(f"{name}.outlier_probability")) is not None:
            text += f"; {outliers:.1%} outliers"
        yield row(name, text)
    for name, delay in model.parameters.items():
        if name.endswith(".gyro_delay"):
            yield row(name, f"{delay:g} s, against the truth")


def warnings(result: Result, setup: Setup, found: Statistics) -> Iterator[str]:
    """Yield what limits the result."""
    if result.is_still:
        yield "the trajectory never moves, so the motion was not learned; set motion.stddev"
    steps = result.motion and result.motion.steps
    if steps and not steps.is_walk and result.model.noise and not _has_won(result):
        yield (
            "the motion's steps are correlated, but a noise set takes them for independent. If "
            "the estimate lags, leave out -n and motion.model, or give a longer --time-step"
        )
    for name in setup.settings.sensors:
        if fit := result.sensors.get(name):
            if not found.series[name].is_averaged:
                yield from _sensor_warnings(name, fit, result)
            used = result.model.applied(setup).settings.sensor[name].use_covariance
            if used and found.series[name].has_covariance:
                yield (
                    f"{name}: its messages bring their own covariance, which goes before the "
                    f"learned noise unless {name}.use_covariance is false"
                )
        elif f"{name}.stddev" not in result.model.parameters and not _is_left_alone(result, found):
            yield (
                f"{name}: its noise was not learned, for want of measurements"
                + " beside the truth" * (not result.predicted)
                + f"; check {name}.stddev, {name}.type and {name}.topic"
            )
    for name, copies in result.copies.items():
        if copies > _MANY_COPIES:
            yield (
                f"{name}: {1.0 - 1.0 / copies:.0%} of its measurements repeat the one before, so "
                "only the others were fitted, and the noise scaled to suit"
            )
    for name, stride in result.strides.items():
        if stride > 1:
            yield (
                f"{name}: its errors are correlated, as when it shakes, so one measurement in "
                f"{stride} was fitted and the noise scaled to suit; quick motion is smoothed too"
            )
    if (errors := result.correlation) and errors.correlated:
        yield (
            f"the prediction errors are correlated ({errors.strongest:.2f}): the "
            "motion is smooth, or the sensor's errors last. Without truth a lasting error passes "
            "for motion, so the filter may smooth too little"
        )
    if result.score and result.score.filtered.count and result.score.coverage < _LOW_COVERAGE:
        yield f"the 95% region holds the truth only {result.score.coverage:.0%} of the time"


def _sensor_warnings(name: str, fit: SensorFit, result: Result) -> Iterator[str]:
    if fit.noise.outlier_probability > 0.8 or max(fit.noise.stddev) > _LOST_STDDEV:
        yield (
            f"{name}: its measurements hardly follow the truth; check that the two share a frame "
            f"and a clock, and {name}.clockwise, {name}.polar and {name}.mounting_rpy"
        )
    if fit.correlation.correlated:
        is_modelled = result.model.parameters.get(f"{name}.slow_stddev")
        yield (
            f"{name}: its errors are correlated ({fit.correlation.strongest:.2f}), "
            + ("so they average out slowly" if is_modelled else "but are taken for independent")
        )
    if f"{name}.noise_file" not in result.model.parameters and fit.is_biased:
        yield (
            f"{name}: it has a bias of {_named(fit.bias.items())}, which no filter removes; "
            f"check {name}.mounting_rpy, and for a delay between it and the truth"
        )


def _motion(fit: MotionFit) -> Iterator[str]:
    noise, steps = fit.noise, fit.steps
    gaps = f", and {fit.gaps:,} left out at gaps" * bool(fit.gaps)
    yield f"Motion: {noise.source_size:,} steps of {noise.time_step:.4g} s{gaps}"
    if steps:
        axes = _STEP_AXES[steps.offsets.shape[1]]
        yield row("scatter", _named(zip(axes, steps.offsets.std(axis=0), strict=True)))
        yield row("as a random walk", _walk(steps.stddev))
        yield row("autocorrelation", _correlation(steps.correlation))
    points = counted(len(noise.mixture), "point")
    width = 1.0 / math.sqrt(max(noise.concentration, 1.0)) * (2.0 if noise.symmetric else 1.0)
    yield row("noise set", f"{points}, with kernels {degrees(width)} wide")
    gain = fit.set_density - fit.single_density
    densities = f"{fit.set_density:.2f} for the set, {fit.single_density:.2f} for a single vMF"
    yield row("held-out fit", f"log density {densities}")
    ratio = math.exp(min(gain, 700.0))
    yield row("", f"each of {fit.held_out:,} steps is {ratio:.3g} times as likely under the set")


def _sensor(name: str, fit: SensorFit) -> Iterator[str]:
    yield f"Sensor {name}: {fit.count:,} measurements beside the truth"
    yield row("noise", _levels(fit.noise.stddev))
    if fit.lasting:
        yield row("of which lasts", f"{degrees(fit.lasting.stddev)}, for {fit.lasting.time:.3g} s")
    yield row("outliers", f"{fit.noise.outlier_probability:.1%}")
    yield row("bias", _named(fit.bias.items()))
    yield row("autocorrelation", _correlation(fit.correlation))


def row(label: str, text: str) -> str:
    """Return a line of the report."""
    return f"  {label:17} {text}"


def _correlation(correlation: Autocorrelation) -> str:
    further = correlation.correlated and correlation.strongest != correlation.first
    return (
        f"{correlation.first:.2f} at lag 1"
        + f", and {correlation.strongest:.2f} further on" * further
    )


def degrees(angle: float) -> str:
    """Return an angle in radians, as the report gives it."""
    return f"{math.degrees(angle):.3g}°"


def _named(angles: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{degrees(angle)} {axis}" for axis, angle in angles)


def _levels(stddev: tuple[float, ...]) -> str:
    if len(stddev) == 1:
        return f"{degrees(stddev[0])} on each axis"
    axes = ("azimuth", "elevation") if len(stddev) == 2 else _STEP_AXES[3]
    return _named(zip(axes, stddev, strict=True))


def _walk(stddev: float) -> str:
    return f"{stddev:.3g} rad/√s on each axis"
