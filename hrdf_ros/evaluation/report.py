"""What a run has to tell its user, in words.

`notices` holds the first line of each kind that the tracker had for the log, by its key.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, cast

from hrdf_ros.filtering.linear_state import FoundMotion, FoundNoise
from hrdf_ros.monitoring.faults import Fault
from hrdf_ros.sensors.measurement import DROP_REASONS
from hrdf_ros.tracking.tracker import Tracker

if TYPE_CHECKING:
    from hrdf_ros.targets.tracker import TargetTracker

# What a found motion is called, and the unit of its level after "deg".
_MOTIONS = {
    "random_walk": ("a random walk of", "/√s"),
    "constant_rate": ("a rate that wanders by", "/s/√s"),
    "manoeuvring": ("manoeuvres, in which the rate wanders by", "/s/√s"),
    "constant_acceleration": ("an acceleration that wanders by", "/s²/√s"),
}


def notes(tracker: Tracker, notices: Mapping[str, str]) -> Iterator[str]:
    """Say what was dropped, and give each other warning once."""
    yield from _drops(tracker, notices)
    for key, text in _revised(notices, tracker.fault).items():
        group, _, cause = key.partition(".")
        if group == "reset" and (count := tracker.resets.get(cause, 0)) > 1:
            yield f"{text} ({count:,} times in all)"
        elif cause.startswith("misfit."):
            counts = tracker.counts[group]
            share = f"{counts.inconsistent:,} of its {counts.fused:,} measurements"
            yield f"{text} (inconsistent for {share})"
        elif cause not in DROP_REASONS:
            yield text


def _revised(notices: Mapping[str, str], fault: Fault | None) -> Mapping[str, str]:
    """A fault that still stands is told as it is known now, and not as it first seemed."""
    if not fault or fault.key not in notices:
        return notices
    kept = {key: text for key, text in notices.items() if key not in fault.outdated}
    return {**kept, fault.key: fault.warning}


def drop_note(tracker: Tracker, notices: Mapping[str, str], sensor: str, reason: str) -> str:
    """Say how many of a sensor's measurements were dropped for one reason."""
    counts, first = (
        tracker.counts[sensor],
        notices.get(f"{sensor}.{reason}", "").partition("): ")[2],
    )
    return (
        f"{sensor}: dropped {counts.dropped[reason]:,} of {counts.received:,} measurements "
        f"({reason})" + (f"; in the first, {first}" if first else "")
    )


def why_none(tracker: Tracker, notices: Mapping[str, str]) -> str:
    """Say why a run gave no estimate."""
    return "; ".join(_drops(tracker, notices)) or "no measurement says where the state is"


def findings(tracker: Tracker) -> Iterator[str]:
    """Say what the tracker has found of the motion and of each sensor."""
    if tracker.settings.has_several_targets:
        yield from _detection_findings(cast("TargetTracker", tracker))
        return
    if motion := tracker.found_motion:
        words, level = _MOTIONS[motion.kind][0], motion_level(motion)
        yield f"motion: {words} {level}, with a probability of {motion.probability:.0%}"
    for name in tracker.settings.sensors:
        if noise := tracker.found_noise(name):
            level = f"{math.degrees(noise.stddev):.3g} deg ({noise.stddev:.3g} rad)"
            is_angle = not tracker.settings.sensor[name].baseline
            level = f"{level} per axis" if is_angle else f"{noise.stddev:.3g} in the values' unit"
            white = f"{name}: noise of {level}, and {noise.outlier_probability:.1%} outliers"
            yield "; ".join([white, *_other_errors(noise)])
        if gain := tracker.found_gain(name):
            yield f"{name}: a gain of {gain:.3g}"


def _other_errors(noise: FoundNoise) -> Iterator[str]:
    if noise.lasting:
        yield f"an error of about {math.degrees(noise.lasting):.2g} deg that lasts, or a tremor"
    if noise.step:
        yield f"values rounded to about {math.degrees(noise.step):.2g} deg"
    if noise.repeats:
        yield f"{noise.repeats:.0%} of the rows repeat a reading"
    if noise.echoes:
        yield f"{noise.echoes:.0%} echoes"
    if noise.is_retimed:
        yield "uneven stamps on evenly spaced readings"


def _detection_findings(tracker: TargetTracker) -> Iterator[str]:
    for name, counts in tracker.counts.items():
        if tracker.settings.targets.adapt and counts.fused and name != tracker.settings.gyro_sensor:
            found, noise = tracker.detection_rates(name), tracker.found_noise(name)
            yield (
                f"{name}: found a detection probability of {found.detection_probability:.2f}"
                + (f", a noise of {math.degrees(noise.stddev):.3g} deg" if noise else "")
                + f" and {found.false_detections:.2f} false detections a scan"
            )
        if (score := tracker.least_real_score(name)) is not None:
            yield f"{name}: a lasting detection is probably false below a score of {score:.3g}"


def motion_level(motion: FoundMotion) -> str:
    """Spell a level with its unit, and in radians too, as the parameters take it."""
    unit = _MOTIONS[motion.kind][1]
    return f"{math.degrees(motion.level):.3g} deg{unit} ({motion.level:.3g} rad{unit})"


def _drops(tracker: Tracker, notices: Mapping[str, str]) -> Iterator[str]:
    for name, counts in tracker.counts.items():
        yield from (drop_note(tracker, notices, name, reason) for reason in counts.dropped)
