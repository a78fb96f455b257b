"""The settings for several targets, from a recording.

They are fitted to its first two thirds, a group at a time. A group is kept only if the tracks are
no worse for it, there and in the last third. Without truth, the smoother's tracks stand in for it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Record
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.targets.metrics import CUTOFF, TrackMetrics, assign
from hrdf_ros.evaluation.targets.replay import TargetReplay
from hrdf_ros.evaluation.targets.truth import TrueTargets, TruthCursor, TruthSource
from hrdf_ros.sensors.measurement import SECOND, UnusableError
from hrdf_ros.settings.checked import Settings, parameters
from hrdf_ros.sphere.geometry import distance
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.targets.view import View

Values = dict[str, Any]

_FEWEST = 20  # detections that a figure rests on
_MOST_SCANS = 6000  # that are read
_FITTED = 2 / 3  # of those
_MEDIAN = 1.1774  # of the length of a normal error in a plane, in standard deviations
_REACH = 4.0  # standard deviations, within which a detection is a target's
_MATCH = 10.0  # the same for a track
_PAUSE = 5.5  # usual intervals, from which a target's absence is a pause
# In MOTA and IDF1, that the given settings have for making the tracks that stand in for the truth.
_OWN_ADVANTAGE = 0.005
# A false detection that lasts gets many chances, so a sharper range than the fitted one is tried.
_SCORE_RANGES = (0.0, 1.0), (0.25, 0.75), (0.45, 0.85)


class LearnedTargets(NamedTuple):
    """The result.

    Attributes:
        kept, refused: The fitted parameters that passed the test, and those that did not.
        before, after: The measures of the held-out part, without and with those that are kept.
    """

    kept: Values
    refused: Values
    before: TrackMetrics
    after: TrackMetrics


class _Labelled(NamedTuple):
    """One sensor's detections: each one's score or NaN, and its angle from its target or inf."""

    scores: np.ndarray
    errors: np.ndarray


def learn_targets(
    setup: Setup,
    recording: Iterable[Record],
    truth: TruthSource | None,
    is_fixed: Callable[[str], bool],
    tick: Callable[[], object],
) -> LearnedTargets:
    """Fit the parameters that are not fixed. `tick` is called now and then."""
    plain = _under(setup, {"output.rate": 0.0, "output.lead": 0.0})
    records = list(_first_scans(recording, setup.settings.gyro_sensor))
    cut = round(_FITTED * len(records))
    parts, reference = (records[:cut], records[cut:]), truth or _smoothed(plain, records)
    labelled = _labelled(plain, parts[0], reference)
    noises = {name: _noise(each.errors) for name, each in labelled.items()}
    cutoff = min(_MATCH * max(noises.values()), CUTOFF) if truth else CUTOFF

    def replayed(values: Values, part: Sequence[Record]) -> TargetReplay:
        replay = TargetReplay(_under(plain, values), reference, cutoff)
        for _ in replay.run(part):
            tick()
        return replay

    def groups() -> Iterator[list[Values]]:
        """Each is a list of alternatives. The rates are found under what has been kept."""
        for name, (scores, errors) in labelled.items():
            if truth:
                noise = {f"{name}.stddev": noises[name]}
                yield [noise, noise | {f"{name}.learn_noise": False}]
            if ends := _score_range(scores, errors < _REACH * noises[name]):
                ranges = np.interp(_SCORE_RANGES, (0.0, 1.0), ends).tolist()
                yield [{f"{name}.score_range": [float(f"{x:.6g}") for x in r]} for r in ranges]
        rates = _rates(replayed(kept | {"targets.adapt": True}, parts[0]), list(labelled))
        yield [rates, rates | {"targets.adapt": not setup.settings.targets.adapt}]
        yield [_pauses(setup.settings, reference, parts[0][-1].time)]

    def is_no_worse(new: TrackMetrics, old: TrackMetrics) -> bool:
        slack = 0.0 if truth else _OWN_ADVANTAGE
        if not old.truths:  # Then every track is false.
            return new.false <= old.false
        return new.mota >= old.mota - slack and new.idf1 >= old.idf1 - slack

    kept: Values = {}
    refused: Values = {}
    before = best = [replayed({}, part).every for part in parts]
    for group in groups():
        options = [_settable(setup.settings, each, is_fixed) for each in group]
        trials = [
            (each, [replayed(kept | each, p).every for p in parts]) for each in options if each
        ]
        if passed := [each for each in trials if all(map(is_no_worse, each[1], before))]:
            values, best = max(passed, key=lambda each: each[1][0].mota + each[1][0].idf1)
            kept |= values
        else:
            refused |= options[0]
    return LearnedTargets(kept, refused, before[1], best[1])


def _first_scans(records: Iterable[Record], gyro: str | None) -> Iterator[Record]:
    count = 0
    for record in records:
        if record.measurement:
            yield record
            if (count := count + (record.measurement.sensor != gyro)) == _MOST_SCANS:
                return


def _under(setup: Setup, changes: Values) -> Setup:
    return replace(
        setup, settings=setup.settings.replaced(setup.settings.to_parameters() | changes)
    )


def _settable(settings: Settings, values: Values, is_fixed: Callable[[str], bool]) -> Values:
    """Return those that are not fixed, rounded and within their limits."""
    table, found = parameters(settings.sensors), {}
    for name, value in values.items():
        if isinstance(value, float) and (limits := table[name].limits):
            value = float(f"{min(max(value, limits[0]), limits[1]):.3g}")
        if not is_fixed(name):
            found[name] = value
    return found


def _smoothed(setup: Setup, records: Sequence[Record]) -> TruthSource:
    """Return the tracks in hindsight as a truth. A target is absent while it pauses."""
    run = TargetReplay(replace(setup, smooth=True), None).run(records, echo=True)
    scans = [each for each in run if isinstance(each, StampedTracks)]
    pause = _PAUSE * float(np.median(np.diff([0, 0, *(each.stamp for each in scans)]))) / SECOND
    truths = [
        TrueTargets(stamp, {t.id: t.estimate.point for t in tracks if t.time_since_seen < pause})
        for stamp, _, tracks, _ in scans
    ]
    return truths.__iter__


def _labelled(setup: Setup, records: Sequence[Record], truth: TruthSource) -> dict[str, _Labelled]:
    """Give each detection to a target, for the sensors that have enough of them."""
    sensors, cursor, is_axis = setup.sensors(), TruthCursor(truth), setup.settings.state == "axis"
    views = {name: View(each) for name, each in sensors.items() if not each.is_inertial}
    rows: dict[str, list[tuple[float | None, float]]] = {name: [] for name in views}
    for time, measurement, _ in records:
        if not (measurement and (view := views.get(name := measurement.sensor))):
            continue
        try:
            scan = sensors[name].read(measurement)
        except UnusableError:
            continue
        # As the sensor sees them, which for one of azimuth alone is without their elevation.
        inward, found = view.inward(scan), view.detections(scan)
        targets = cursor.at(measurement.stamp or time).values()
        true = np.reshape([view.seen(each, inward) for each in targets], (-1, 1, 3))
        seen = np.reshape([view.seen(each.value or (), inward) for each in found], (-1, 3))
        arcs = distance(true, seen, is_axis)
        if normal := sensors[name].settings.mirror_normal:
            mirrored = seen - 2.0 * np.outer(seen @ normal, normal) / np.dot(normal, normal)
            arcs = np.minimum(arcs, distance(true, mirrored, is_axis))
        errors = {j: arcs[i, j] for i, j in assign(np.minimum(arcs, CUTOFF) ** 2)}
        rows[name] += [(each.score, errors.get(j, math.inf)) for j, each in enumerate(found)]
    labelled = {
        name: _Labelled(*np.array(each, float).reshape(-1, 2).T) for name, each in rows.items()
    }
    if enough := {k: v for k, v in labelled.items() if (v.errors < CUTOFF).sum() >= _FEWEST}:
        return enough
    raise InputError(f"no sensor has {_FEWEST} detections that belong to a target")


def _noise(errors: np.ndarray) -> float:
    """In dense clutter, a wide reach gives a missed target a false detection. So it narrows."""
    rough = float(np.median(errors[errors < CUTOFF])) / _MEDIAN
    return max(float(np.median(errors[errors <= _REACH * rough])) / _MEDIAN, 1e-6)


def _rates(replay: TargetReplay, sensors: Sequence[str]) -> Values:
    """Return what the tracker has found while running."""
    birth_rate, active_time = replay.tracker.turnover
    found = {"targets.birth_rate": birth_rate, "targets.active_time": active_time}
    for name in sensors:
        false, probability, *_ = replay.tracker.detection_rates(name)
        found |= {f"{name}.detection_probability": probability, f"{name}.false_detections": false}
    return found


def _pauses(settings: Settings, truth: TruthSource, end: int) -> Values:
    """Return a memory that outlasts the pauses before a time, and their share of all silences."""
    times: dict[Hashable, list[float]] = {}
    for stamp, points, _ in truth():
        for name in points if stamp <= end else ():
            times.setdefault(name, []).append(stamp / SECOND)
    steps = np.concatenate([[], *map(np.diff, times.values())])
    if not (len(steps) and len(pauses := steps[steps > _PAUSE * np.median(steps)])):
        return {}
    memory = max(3.0 * float(np.quantile(pauses, 0.95)), settings.targets.memory)
    endings = sum(each[-1] < end / SECOND - memory for each in times.values())
    # Above a half, silent tracks would be given out. That is for the user to ask.
    most = max(settings.targets.pause_probability, 0.5)
    share = min(len(pauses) / (len(pauses) + endings + 1.0), most)
    return {"targets.memory": memory, "targets.pause_probability": share}


def _score_range(scores: np.ndarray, is_real: np.ndarray) -> list[float] | None:
    """Return it by logistic regression; None unless the scores tell real detections from false."""
    scores, is_real = scores[np.isfinite(scores)], is_real[np.isfinite(scores)]
    if min(is_real.sum(), (~is_real).sum()) < _FEWEST or not (spread := scores.std()):
        return None
    rows = np.column_stack([np.ones(len(scores)), (scores - scores.mean()) / spread])
    weights, ridge = np.zeros(2), np.diag([1e-6, 1.0])  # Without that, a clean split has no end.
    for _ in range(30):
        shares = 0.5 + 0.5 * np.tanh(0.5 * (rows @ weights))
        curvature = (rows.T * shares * (1.0 - shares)) @ rows + ridge
        weights += np.linalg.solve(curvature, rows.T @ (is_real - shares) - ridge @ weights)
    if not (weights[1] > 4.0 * math.sqrt(np.linalg.inv(curvature)[1, 1])):
        return None
    ends: list[float] = (
        scores.mean() + spread * (np.log([0.1, 10.0]) - weights[0]) / weights[1]
    ).tolist()
    return ends
