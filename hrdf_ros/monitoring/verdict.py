"""What a search of the error model comes to: a named cause, or sensors that disagree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hrdf_ros.monitoring.error_model import ErrorModel
from hrdf_ros.monitoring.faults import THRESHOLD, Changes, Fault, degrees, rounded, setting
from hrdf_ros.monitoring.fitting import Explanation, Fit, Fitter, uncertain
from hrdf_ros.monitoring.remedies import cause_of, faults_of, remedy
from hrdf_ros.monitoring.sensor_errors import AXES, GYRO, NUISANCES, choice, part, sensor_matrix
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array

_LEFT = 0.5  # of a difference, that a cause may leave unexplained
_DELAYED = 0.08  # of the time that the readings cover
_MOST_OFFERED = 3
_APART = "read the gyro and the accelerometer as two sensors, as config/imu_two_topics.yaml does"


class Verdict(NamedTuple):
    """A fault that the comparisons show.

    Attributes:
        fault: Its words, without an inflation.
        names: The sensor of each row of the hypotheses.
        hypothesis: The likeliest errors; None if none explain it.
        sound: The same with its nuisances alone.
        corrections: For each sensor by name, the matrices and offsets that may mend its vectors.
    """

    fault: Fault
    names: tuple[str, ...]
    hypothesis: Array | None = None
    sound: Array | None = None
    corrections: dict[str, list[tuple[Array, Array]]] = {}  # noqa: RUF012 (never changed)


def names_of(model: ErrorModel) -> tuple[str, ...]:
    """Return the sensor of each row of a model's hypotheses."""
    return tuple(each.name for each in model.streams.values())


def most_changed(fitter: Fitter, found: Explanation) -> int:
    """Return the index of the comparison whose residuals the best fit takes the most off."""
    parts, rows = fitter.model.comparisons, {row for row, _ in faults_of(fitter.model, found.best)}
    indices = [k for k, each in enumerate(parts) if rows & {*each.rows}] or range(len(parts))
    return max(indices, key=lambda k: fitter.size(found.null, k) - fitter.size(found.best, k))


def is_explained(fitter: Fitter, found: Explanation) -> bool:
    """Tell whether the best fit leaves too little to blame anything else.

    An accelerometer is left with its pushes, however right the fit is.
    """
    index = most_changed(fitter, found)
    if fitter.model.gyro and fitter.model.kind(fitter.model.comparisons[index].rows[0]) == "imu":
        return True
    is_smaller = fitter.size(found.best, index) < _LEFT * fitter.size(found.null, index)
    is_white = not fitter.model.gyro and fitter.lasting(found.best, index) < 0.5 * THRESHOLD
    return is_smaller or is_white


def verdict_of(fitter: Fitter, found: Explanation, least: float) -> Verdict | None:
    """Return the fault that a search shows, if two sensors differ by more than an angle."""
    model, best = fitter.model, found.best
    keys = faults_of(model, best) if is_explained(fitter, found) else []
    if not keys or (not model.gyro and all(_up_and_other(model.settings))):
        return _unexplained(fitter, found.null, least)
    index = most_changed(fitter, found)
    if not model.gyro and fitter.size(found.null, index) < least:
        return None
    causes = [cause_of(model, best, key) for key in keys]
    offers = {(best.errors, *choice(best.hypothesis, "axes")): best}
    for each in filter(lambda fit: faults_of(model, fit), found.rivals):
        offers.setdefault((each.errors, *choice(each.hypothesis, "axes")), each)
    fits = list(offers.values())[:_MOST_OFFERED]
    is_named = all(_agrees(model, best, each) for each in found.rivals)
    # A delay that is long beside the readings could just move a new fault out of them.
    times = model.streams[keys[0][0]].times
    is_named &= bool(abs(part(best.hypothesis, "delay")).max() < _DELAYED * (times[-1] - times[0]))
    text, (sensor, name, _) = _difference(fitter, found.null, index), causes[0]
    if is_named:
        text += f", because {words_for(model, best)}"
        hint = hint_for(model, best) + "".join(
            f"; or else {hint_for(model, each)}" for each in fits[1:]
        )
    else:
        sensor, name = _name(model, index), "astray" if model.gyro else "disagreement"
        text += ", and the motion so far does not show why"
        hint = "; ".join(f"if {words_for(model, each)}, {hint_for(model, each)}" for each in fits)
    sound = model.nothing()
    for nuisance in NUISANCES:
        part(sound, nuisance)[:] = part(best.hypothesis, nuisance)
    fault = Fault(sensor, name, text, hint, remedy(model, best))
    return Verdict(fault, names_of(model), best.hypothesis, sound, _corrections(model, fits))


def unknown(settings: Settings, name: str, text: str, angle: float) -> Fault:
    """Return the fault of sensors that differ by an angle, for no cause that the model has."""
    gyro, (imu, other) = settings.gyro_sensor, _up_and_other(settings)
    hint = "check that they see the same thing, and their mountings, positions and clocks"
    hint = f"`hrdf learn` finds most faults of {gyro}" if gyro else hint
    changes: Changes = ()
    if imu and other:
        changes = ((f"{imu}.use_accelerometer", False),)
        hint = f"unless {other} sees up, {setting(changes)}; otherwise `hrdf learn` calibrates them"
    elif other and settings.motion.model == "gyro":
        changes = (("motion.stddev", rounded(max(angle, 3.0 * settings.motion.stddev))),)
        hint = f"if what {other} sees moves, {setting(changes)}; {hint}"
    return Fault(name, "astray" if gyro else "disagreement", text, hint, changes)


def _up_and_other(settings: Settings) -> tuple[str, str]:
    """Return an accelerometer that is taken to see the tracked direction, and a bearing sensor."""
    sensors = settings.sensor.values()
    ups = (each.name for each in sensors if each.type == "imu" and each.use_accelerometer)
    other = next((each.name for each in sensors if not each.kind.is_inertial), "")
    return next(ups, "") if settings.state != "orientation" else "", other


def _unexplained(fitter: Fitter, null: Fit, least: float) -> Verdict | None:
    model = fitter.model
    for index in range(0 if model.gyro else len(model.comparisons)):
        if fitter.lasting(null, index) > THRESHOLD and fitter.size(null, index) > least:
            text = f"{_difference(fitter, null, index)}"
            return Verdict(unknown(model.settings, _name(model, index), text, 0.0), names_of(model))
    return None


def _agrees(model: ErrorModel, best: Fit, rival: Fit) -> bool:
    """Tell whether a rival has the best fit's cause, and not just another choice of its axes."""
    names = {cause_of(model, rival, key).name for key in faults_of(model, rival)}
    first = faults_of(model, best)[0]
    own, other = (AXES[choice(each.hypothesis[first[0]], "axes")] for each in (best, rival))
    # No motion tells a vector from its opposite, so waiting would not help.
    is_other = first in rival.errors and abs((own * other).sum()) < 3.0
    return cause_of(model, best, first).name in names and not is_other


def _name(model: ErrorModel, index: int) -> str:
    return model.streams[model.comparisons[index].rows[0]].name


def _difference(fitter: Fitter, null: Fit, index: int) -> str:
    model, size = fitter.model, degrees(fitter.size(null, index))
    row, other = model.comparisons[index].rows
    name, other_name = model.streams[row].name, model.streams[other].name
    if model.is_gyros_own(row):
        return f"its gyro and its accelerometer differ by {size}"
    other_name += "'s gyro" * (other == GYRO)
    return f"{other_name} and {name} differ by {size}"


def words_for(model: ErrorModel, fit: Fit) -> str:
    """Say what is wrong according to a fit."""
    return " and ".join(cause_of(model, fit, key).words for key in faults_of(model, fit))


def hint_for(model: ErrorModel, fit: Fit) -> str:
    """Say what to do about that."""
    changes = remedy(model, fit)
    if not changes:
        return f"{_APART}, and set the delay of the later one"
    if any(name.endswith(".position") for name, _ in changes):
        return f"{setting(changes)}, or both to their true lengths in metres"
    return setting(changes)


def _corrections(model: ErrorModel, fits: list[Fit]) -> dict[str, list[tuple[Array, Array]]]:
    """Return how each fit mends each sensor's vectors, also with what the motion may hide."""
    found: dict[str, list[tuple[Array, Array]]] = {}
    for fit, (row, name) in [(f, key) for f in fits for key in sorted(f.errors) if key[0] != GYRO]:
        stream, errors = model.streams[row], fit.hypothesis[row][None].repeat(3, 0)
        if name in ("offset", "mounting"):
            deviations, axes = uncertain(fit, (row, name))
            part(errors, name)[1:] += np.outer((-2.0, 2.0), deviations[-1] * axes[-1])
        for matrix, offset in zip(
            sensor_matrix(stream, errors), part(errors, "offset"), strict=True
        ):
            correction = matrix @ stream.mounting.T, stream.strength * matrix @ offset
            found.setdefault(stream.name, []).append(correction)
    return found
