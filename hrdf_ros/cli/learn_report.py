"""What ``hrdf learn`` says of its results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from hrdf_ros.cli.filter import score_table
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.words import counted
from hrdf_ros.learning.learner import Lesson
from hrdf_ros.learning.motion_fit import MotionFit
from hrdf_ros.learning.sensor_fit import Noise, SensorFit
from hrdf_ros.learning.series import Memory
from hrdf_ros.learning.survey import EXCERPT, Survey

_STEP_AXES = {2: ("east", "north"), 3: ("about x", "about y", "about z")}
_DRIFT_THAT_MATTERS = 0.3  # of the steps' scatter
_LOST_STDDEV = 0.8  # rad
_LOW_COVERAGE = 0.85
_MANY_COPIES = 1.1


def report(lesson: Lesson, setup: Setup, found: Survey) -> Iterator[str]:
    """The lines for standard output."""
    if lesson.motion:
        yield from _motion(lesson.motion)
    for name, fit in lesson.sensors.items():
        yield from _sensor(name, fit)
    if evidence := lesson.evidence:
        yield f"Fitted to {evidence.measurements:,} measurements, by predictive likelihood"
        yield _row("log density", f"{evidence.log_density:.3f} per measurement")
        if evidence.memory:
            yield _row("autocorrelation", f"{_memory(evidence.memory)}, of the prediction errors")
    if lesson.is_tuned:
        yield "Scaled to follow the truth best"
    if lesson.is_tuned or evidence:
        if setup.settings.motion.model != "normalized_sum":
            yield _row("motion", _walk(lesson.model.stddev))
        for name, noise in lesson.model.sensors.items():
            yield _row(name, f"{_levels(noise)}; {noise.outlier_probability:.1%} outliers")
    if lesson.score and lesson.score.filtered.count:
        part = f"first {EXCERPT:,} measurements of the " * found.is_cut
        yield f"With these settings, on the {part}same recording"
        yield from (f"  {line}" for line in score_table(lesson.score))


def warnings(lesson: Lesson, setup: Setup, found: Survey) -> Iterator[str]:
    """What limits the result."""
    if lesson.is_still:
        yield "the trajectory never moves, so the motion was not learned; set motion.stddev"
    steps = lesson.motion and lesson.motion.steps
    if steps and steps.memory.correlated and not lesson.is_tuned:
        yield (
            f"the motion's steps are correlated ({steps.memory.strongest:.2f}), but the filter "
            "takes them for independent. If the estimate lags, learn with a longer --time-step, "
            "or from measurements beside the truth"
        )
    if steps and np.abs(steps.drift).max() > _DRIFT_THAT_MATTERS * steps.offsets.std(axis=0).max():
        yield "the motion has a steady drift, which the filter will expect of every target"
    for name in setup.settings.sensors:
        if fit := lesson.sensors.get(name):
            if not found.sightings[name].is_averaged:
                yield from _sensor_warnings(name, fit, lesson)
            used = lesson.model.applied(setup).settings.sensor[name].use_covariance
            if used and found.sightings[name].has_covariance:
                yield (
                    f"{name}: its messages bring their own covariance, which goes before the "
                    f"learned noise unless {name}.use_covariance is false"
                )
        elif name not in lesson.model.sensors:
            yield (
                f"{name}: its noise was not learned, for want of measurements"
                + " beside the truth" * (lesson.evidence is None)
                + f"; check {name}.stddev, {name}.type and {name}.topic"
            )
    for name, copies in lesson.copies.items():
        if copies > _MANY_COPIES:
            yield (
                f"{name}: {1.0 - 1.0 / copies:.0%} of its measurements repeat the one before, so "
                "only the others were fitted, and the noise scaled to suit"
            )
    for name, stride in lesson.strides.items():
        if stride > 1:
            yield (
                f"{name}: its errors are correlated, as when it shakes, so one measurement in "
                f"{stride} was fitted and the noise scaled to suit; quick motion is smoothed too"
            )
    if (errors := lesson.evidence and lesson.evidence.memory) and errors.correlated:
        yield (
            f"the prediction errors are correlated ({errors.strongest:.2f}): the "
            "motion is smooth, or the sensor's errors last. Without truth a lasting error passes "
            "for motion, so the filter may smooth too little"
        )
    if lesson.score and lesson.score.filtered.count and lesson.score.coverage < _LOW_COVERAGE:
        yield f"the 95% region holds the truth only {lesson.score.coverage:.0%} of the time"


def _sensor_warnings(name: str, fit: SensorFit, lesson: Lesson) -> Iterator[str]:
    if fit.noise.outlier_probability > 0.8 or max(fit.noise.stddev) > _LOST_STDDEV:
        yield (
            f"{name}: its measurements hardly follow the truth; check that the two share a frame "
            f"and a clock, and {name}.clockwise, {name}.polar and {name}.mounting_rpy"
        )
    if fit.memory.correlated:
        yield (
            f"{name}: its errors are correlated ({fit.memory.strongest:.2f}), but the filter takes "
            "them for independent"
            + ", so the noise levels are scaled from the measured ones"
            * lesson.is_tuned
        )
    if fit.is_biased:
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
        yield _row("scatter", _named(zip(axes, steps.offsets.std(axis=0), strict=True)))
        yield _row("as a random walk", _walk(steps.stddev))
        if steps.drift.any():
            rates = zip(axes, steps.drift / steps.time_step, strict=True)
            yield _row("drift a second", _named(rates))
        yield _row("autocorrelation", _memory(steps.memory))
    points = counted(len(noise.mixture), "point")
    width = 1.0 / math.sqrt(max(noise.concentration, 1.0)) * (2.0 if noise.symmetric else 1.0)
    yield _row("noise set", f"{points}, with kernels {_degrees(width)} wide")
    gain = fit.set_density - fit.single_density
    densities = f"{fit.set_density:.2f} for the set, {fit.single_density:.2f} for a single vMF"
    yield _row("held-out fit", f"log density {densities}")
    ratio = math.exp(min(gain, 700.0))
    yield _row("", f"each of {fit.held_out:,} steps is {ratio:.3g} times as likely under the set")


def _sensor(name: str, fit: SensorFit) -> Iterator[str]:
    yield f"Sensor {name}: {fit.count:,} measurements beside the truth"
    yield _row("noise", _levels(fit.noise))
    yield _row("outliers", f"{fit.noise.outlier_probability:.1%}")
    yield _row("bias", _named(fit.bias.items()))
    yield _row("autocorrelation", _memory(fit.memory))


def _row(label: str, text: str) -> str:
    return f"  {label:17} {text}"


def _memory(memory: Memory) -> str:
    further = memory.correlated and memory.strongest != memory.first
    return f"{memory.first:.2f} at lag 1" + f", and {memory.strongest:.2f} further on" * further


def _degrees(angle: float) -> str:
    return f"{math.degrees(angle):.3g}°"


def _named(angles: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{_degrees(angle)} {axis}" for axis, angle in angles)


def _levels(noise: Noise) -> str:
    if len(noise.stddev) == 1:
        return f"{_degrees(noise.stddev[0])} on each axis"
    axes = ("azimuth", "elevation") if len(noise.stddev) == 2 else _STEP_AXES[3]
    return _named(zip(axes, noise.stddev, strict=True))


def _walk(stddev: float) -> str:
    return f"{stddev:.3g} rad/√s on each axis"
