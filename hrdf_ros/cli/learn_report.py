"""What ``hrdf learn`` says of its results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from hrdf_ros.cli.filter import score_table
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.words import counted
from hrdf_ros.learning.choice import Choice
from hrdf_ros.learning.learner import Lesson
from hrdf_ros.learning.model import Model
from hrdf_ros.learning.motion_fit import MotionFit
from hrdf_ros.learning.sensor_fit import SensorFit
from hrdf_ros.learning.series import Memory
from hrdf_ros.learning.survey import EXCERPT, Survey

_STEP_AXES = {2: ("east", "north"), 3: ("about x", "about y", "about z")}
_LOST_STDDEV = 0.8  # rad
_LOW_COVERAGE = 0.85
_MANY_COPIES = 1.1


def report(lesson: Lesson, found: Survey) -> Iterator[str]:
    """The lines for standard output."""
    if lesson.motion:
        yield from _motion(lesson.motion)
    for name, fit in lesson.sensors.items():
        yield from _sensor(name, fit)
    if lesson.choice and _has_won(lesson):
        yield from _choice(lesson.choice, lesson.rehearsed)
    if lesson.predicted:
        yield f"Fitted to {lesson.predicted:,} measurements, by predictive likelihood"
    elif lesson.choice or lesson.score:
        yield "Chosen"
    if lesson.predicted or lesson.choice or lesson.score:
        yield from _levels_of(lesson.model, found)
    if lesson.memory:
        yield row("autocorrelation", f"{_memory(lesson.memory)}, of the prediction errors")
    if lesson.predicted:
        yield "Without truth a slow error cannot be told from motion, and is not in the radius"
    elif _is_left_alone(lesson, found):
        yield "The noise levels stay as they were: an average's error shows only beside the truth"
    if lesson.score and lesson.score.filtered.count:
        part = f"first {EXCERPT:,} measurements of the " * found.is_cut
        yield f"With these settings, on the {part}same recording"
        yield from (f"  {line}" for line in score_table(lesson.score))


def _has_won(lesson: Lesson) -> bool:
    return bool(lesson.choice and len(lesson.choice.merits) > 1)


def _is_left_alone(lesson: Lesson, found: Survey) -> bool:
    return not lesson.sensors and any(each.is_averaged for each in found.sightings.values())


def _choice(choice: Choice, rehearsed: float | None) -> Iterator[str]:
    judged = "the truth" if choice.uses_truth else "the next measurement"
    through = f", through {degrees(rehearsed)} of simulated noise" if rehearsed else ""
    yield f"Motion models: log density of {judged} on the held-out half{through}"
    for kind, merit in choice.merits.items():
        remark = "  chosen" * (kind == choice.best.model.kind)
        remark += "  too rigid to follow any other motion" * (kind in choice.rigid)
        yield row(kind, f"{merit:.3f}{remark}")


def _levels_of(model: Model, found: Survey) -> Iterator[str]:
    motion = model.kind
    if motion in ("random_walk", "gyro"):
        motion += f", {_walk(model['motion.stddev'])}"
    if motion == "constant_rate":
        motion += f", {model['motion.rate_stddev']:.3g} rad/s/√s on each axis"
        motion += f", fading in {model['motion.rate_time']:.3g} s" * bool(model["motion.rate_time"])
    yield row("motion", motion)
    for name in (name for name in found.sightings if f"{name}.stddev" in model.parameters):
        text = model.parameters.get(f"{name}.noise_file") or _levels(model[f"{name}.stddev"])
        if slow := model.parameters.get(f"{name}.slow_stddev"):
            text += f"; {degrees(slow)} that lasts"
        if (outliers := model.parameters.get(f"{name}.outlier_probability")) is not None:
            text += f"; {outliers:.1%} outliers"
        yield row(name, text)
    for name, delay in model.parameters.items():
        if name.endswith(".gyro_delay"):
            yield row(name, f"{delay:g} s, against the truth")


def warnings(lesson: Lesson, setup: Setup, found: Survey) -> Iterator[str]:
    """What limits the result."""
    if lesson.is_still:
        yield "the trajectory never moves, so the motion was not learned; set motion.stddev"
    steps = lesson.motion and lesson.motion.steps
    if steps and not steps.is_walk and lesson.model.noise and not _has_won(lesson):
        yield (
            "the motion's steps are correlated, but a noise set takes them for independent. If "
            "the estimate lags, leave out -n and motion.model, or give a longer --time-step"
        )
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
        elif f"{name}.stddev" not in lesson.model.parameters and not _is_left_alone(lesson, found):
            yield (
                f"{name}: its noise was not learned, for want of measurements"
                + " beside the truth" * (not lesson.predicted)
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
    if (errors := lesson.memory) and errors.correlated:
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
        is_modelled = lesson.model.parameters.get(f"{name}.slow_stddev")
        yield (
            f"{name}: its errors are correlated ({fit.memory.strongest:.2f}), "
            + ("so they average out slowly" if is_modelled else "but are taken for independent")
        )
    if f"{name}.noise_file" not in lesson.model.parameters and fit.is_biased:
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
        yield row("autocorrelation", _memory(steps.memory))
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
    yield row("autocorrelation", _memory(fit.memory))


def row(label: str, text: str) -> str:
    """A line of the report."""
    return f"  {label:17} {text}"


def _memory(memory: Memory) -> str:
    further = memory.correlated and memory.strongest != memory.first
    return f"{memory.first:.2f} at lag 1" + f", and {memory.strongest:.2f} further on" * further


def degrees(angle: float) -> str:
    """An angle in radians, as the report gives it."""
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
