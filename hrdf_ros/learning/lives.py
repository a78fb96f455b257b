"""The settings of a track's life, from a recording of several targets.

Each detection is given to a target: by the truth, or else by the tracker's own tracks. The settings
are then counts and means over the targets' runs of detections and silences.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.evaluation.targets.metrics import CUTOFF, assign
from hrdf_ros.evaluation.targets.replay import ScanOutcome, TargetReplay
from hrdf_ros.evaluation.targets.truth import TruthCursor, TruthSource
from hrdf_ros.evaluation.truth import Point, Record
from hrdf_ros.sensors.measurement import SECOND, UnusableError
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.settings.checked import parameters
from hrdf_ros.sphere.geometry import Array, distance
from hrdf_ros.targets.view import View

_FEWEST = 20  # detections that a figure rests on
_CHANCE = 1e-3  # A run of misses that is less likely than this is a pause.
_MEDIAN = 1.1774  # of the length of a normal error in a plane, in standard deviations
_REACH = 4.0  # standard deviations, within which a detection is a target's
_SHARPER = (0.35, 0.65), (0.45, 0.75), (0.55, 0.85)  # as shares of a fitted range of scores
_SAME_PLACE, _LASTING = 0.1, 0.3  # rad; and the share of false detections that recur, if they last
_REHEARSED = 3000  # scans


class Sighting(NamedTuple):
    """A scan, and by their ids the targets that were there."""

    sensor: str
    stamp: int
    observation: Observation
    targets: dict[Hashable, Point]


@dataclass
class _Tally:
    """One sensor's counts. A target's history has a time and a hit for each scan in view."""

    scans: int = 0
    histories: dict[Hashable, list[tuple[float, bool]]] = field(default_factory=dict)
    errors: list[float] = field(default_factory=list)
    scores: list[tuple[float, bool]] = field(default_factory=list)
    false: int = 0
    lasting: int = 0  # false detections where the scan before had one
    near: float = 0.0  # false detections beside a target
    beside: float = 0.0  # the shares of the view that are beside one


def learn_lives(
    setup: Setup, records: Callable[[], Iterable[Record]], truth: TruthSource | None
) -> dict[str, Any]:
    """The parameters that a recording shows. `records` reads it from its start."""
    if truth:
        sightings = list(_by_truth(setup, records(), truth))
        found = _fitted(setup, sightings, dict.fromkeys(setup.settings.sensors, CUTOFF))
        noises = {name: found.get(f"{name}.stddev", CUTOFF) for name in setup.settings.sensors}
        # In dense clutter, a wide reach would give a missed target a false detection.
        found = _fitted(setup, sightings, {k: min(_REACH * v, CUTOFF) for k, v in noises.items()})
        return _sharpened(setup, records, truth, found)
    found = {}
    for changes in ({"targets.adapt": True}, {}):  # Two rounds of expectation-maximisation.
        sightings = list(_by_tracks(_under(setup, found | changes), records()))
        found = _fitted(setup, sightings, None)
    return found


def _under(setup: Setup, changes: dict[str, Any]) -> Setup:
    values = setup.settings.to_parameters() | changes
    return replace(setup, settings=setup.settings.replaced(values))


def _sharpened(
    setup: Setup, records: Callable[[], Iterable[Record]], truth: TruthSource, found: dict[str, Any]
) -> dict[str, Any]:
    """With the ranges of scores that track best.

    The regression takes each false detection for a new one. Those that last, as echoes do, fit a
    track again and again, and only a sharper and higher threshold keeps them out.
    """

    def faults(values: dict[str, Any]) -> float:
        replay = TargetReplay(_under(setup, values), truth)
        deque(replay.run(islice(records(), _REHEARSED)), maxlen=0)
        return replay.detected.missed + replay.detected.false

    for name in [key for key in found if key.endswith(".score_range")]:
        trials = [found | {name: _part(found[name], ends)} for ends in _SHARPER]
        found = min([found, *trials], key=faults)
    return found


def _part(scores: list[float], ends: tuple[float, float]) -> list[float]:
    low, high = scores
    return [float(f"{low + share * (high - low):.6g}") for share in ends]


def _by_truth(setup: Setup, records: Iterable[Record], truth: TruthSource) -> Iterator[Sighting]:
    sensors, cursor = setup.sensors(), TruthCursor(truth)
    for record in records:
        if (each := record.measurement) and (observation := _read(sensors[each.sensor], record)):
            stamp = each.stamp or record.time
            yield Sighting(each.sensor, stamp, observation, cursor.at(stamp))


def _by_tracks(setup: Setup, records: Iterable[Record]) -> Iterator[Sighting]:
    output = replace(setup.settings.output, rate=0.0, lead=0.0)
    setup = replace(setup, settings=replace(setup.settings, output=output))
    sensors, record = setup.sensors(), None
    for item in TargetReplay(setup, None).run(records):
        if isinstance(item, Record):
            record = item
        elif isinstance(item, ScanOutcome) and record and (each := record.measurement):
            is_own = item.tracks.stamp == (each.stamp or record.time)
            if is_own and (observation := _read(sensors[each.sensor], record)):
                points: dict[Hashable, Point] = {
                    track.id: track.measured or track.estimate.point for track in item.tracks.tracks
                }
                yield Sighting(each.sensor, item.tracks.stamp, observation, points)


def _read(sensor: Sensor, record: Record) -> Observation | None:
    try:
        return record.measurement and sensor.read(record.measurement)
    except UnusableError:
        return None


def _fitted(
    setup: Setup, sightings: list[Sighting], reaches: dict[str, float] | None
) -> dict[str, Any]:
    """Without `reaches`, a target that was detected lies at its detection."""
    found: dict[str, Any] = {"targets.adapt": False}
    hits: dict[Hashable, list[float]] = {}
    shortest = math.inf  # silence that chance does not explain
    for name, sensor in setup.sensors().items():
        own = [each for each in sightings if each.sensor == name]
        tally = _tallied(
            sensor, own, reaches[name] if reaches else 1e-9, setup.settings.state == "axis"
        )
        if len(tally.errors) < _FEWEST:
            continue
        probability, misses = _detection_probability(tally)
        interval = (
            float(np.median(np.diff([each.stamp for each in own] + [own[-1].stamp]))) / SECOND
        )
        shortest = min(shortest, (misses + 1.5) * interval)
        # Where reflections crowd round the targets, their density there is what counts.
        crowded = (tally.near - 2.0 * math.sqrt(tally.near)) / max(tally.beside, 1e-9)
        found[f"{name}.detection_probability"] = probability
        found[f"{name}.false_detections"] = max((tally.false + 0.5) / tally.scans, crowded)
        if scores := _score_range(tally.scores):
            # Without truth to try it on, a usual sharpening must do; see `_sharpened`.
            is_blind = not reaches and tally.lasting > _LASTING * tally.false
            found[f"{name}.score_range"] = _part(scores, _SHARPER[1]) if is_blind else scores
        if reaches:
            found[f"{name}.stddev"] = max(float(np.median(tally.errors)) / _MEDIAN, 1e-6)
            found[f"{name}.learn_noise"] = False
        for target, history in tally.histories.items():
            hits.setdefault(target, []).extend(time for time, is_hit in history if is_hit)
    if shortest == math.inf:
        raise InputError(f"no sensor has {_FEWEST} detections that belong to a target")
    times = [each.stamp / SECOND for each in sightings]
    histories = [np.sort(each) for each in hits.values() if each]
    found |= _lives(histories, min(times), max(times), shortest, setup.settings.targets.memory)
    table = parameters(setup.settings.sensors)
    for name, value in found.items():
        if isinstance(value, float) and (limits := table[name].limits):
            found[name] = float(f"{min(max(value, limits[0]), limits[1]):.3g}")
    return found


def _tallied(sensor: Sensor, sightings: list[Sighting], reach: float, is_axis: bool) -> _Tally:
    view, tally = View(sensor), _Tally(len(sightings))
    false = np.empty((0, 3))
    for _, stamp, observation, targets in sightings:
        inward = view.inward(observation)
        observations = view.detections(observation)
        names = [name for name, point in targets.items() if view.chance(point, 1e-6, inward) > 0.5]
        # As the sensor sees them, which for one of azimuth alone is without their elevation.
        true = np.reshape([view.seen(targets[name], inward) for name in names], (-1, 1, 3))
        seen = np.reshape([view.seen(each.value or (), inward) for each in observations], (-1, 3))
        arcs = distance(true, seen, is_axis)
        if normal := sensor.settings.mirror_normal:
            unit = np.divide(normal, np.linalg.norm(normal))
            arcs = np.minimum(
                arcs, distance(true, seen - 2.0 * np.outer(seen @ unit, unit), is_axis)
            )
        pairs = {
            i: j for i, j in assign(np.minimum(arcs, 1.01 * reach) ** 2) if arcs[i, j] <= reach
        }
        for row, name in enumerate(names):
            tally.histories.setdefault(name, []).append((stamp / SECOND, row in pairs))
        tally.errors += [arcs[pair] for pair in pairs.items()]
        is_real = np.isin(np.arange(len(observations)), list(pairs.values()))
        tally.scores += [
            (s.score, real)
            for s, real in zip(observations, is_real, strict=True)
            if s.score is not None
        ]
        tally.false += len(observations) - len(pairs)
        before, false = false, seen[~is_real]
        tally.lasting += int((false @ before.T > math.cos(_SAME_PLACE)).any(axis=1).sum())
        tally.near += np.count_nonzero(arcs[:, ~is_real] < 2.0 * CUTOFF)
        cap = 2.0 * CUTOFF / math.pi if sensor.settings.azimuth_only else math.sin(CUTOFF) ** 2
        tally.beside += len(names) * min(cap * (1 + is_axis) * (1 + bool(normal)) / view.share, 1.0)
    return tally


def _detection_probability(tally: _Tally) -> tuple[float, float]:
    """That while a target is active, and the most misses in a row that it explains."""
    hits = [np.flatnonzero([is_hit for _, is_hit in each]) for each in tally.histories.values()]
    runs = np.concatenate([np.diff(each) - 1 for each in hits])
    probability, most = 0.5, math.inf
    for _ in range(10):
        short = runs[runs <= most]
        # The first round counts only how often a hit follows a hit, which no pause disturbs.
        tries = len(runs) if most == math.inf else len(short) + short.sum()
        probability = (np.count_nonzero(runs == 0) if most == math.inf else len(short)) + 1.0
        probability /= tries + 2.0
        most = max(math.log(_CHANCE) / math.log1p(-probability), 1.0)
    return float(probability), math.floor(most)


def _lives(
    hits: list[Array], start: float, end: float, shortest: float, given: float
) -> dict[str, float]:
    """From the times of each target's detections, the shortest pause and the memory so far."""
    steps = np.concatenate([np.diff(each) for each in hits])
    pauses = steps[steps > shortest]
    memory = max(3.0 * float(np.quantile(pauses, 0.95)) if len(pauses) else 0.0, 2.0 * shortest)
    endings = sum(each[-1] < end - memory for each in hits)
    if not endings:  # Then nothing shows how long a silence must be to be final.
        memory = max(memory, given)
    births = sum(each[0] > start + shortest for each in hits)
    return {
        "targets.birth_rate": (births + 0.5) / max(end - start, shortest),
        "targets.active_time": float(steps[steps <= shortest].sum())
        / (len(pauses) + endings + 0.5),
        "targets.pause_probability": (len(pauses) + 0.2) / (len(pauses) + endings + 1.0),
        **({"targets.memory": memory} if len(pauses) else {}),
    }


def _score_range(scores: list[tuple[float, bool]]) -> list[float] | None:
    """By logistic regression. None unless the scores tell real detections from false ones."""
    values, is_real = np.reshape(scores, (-1, 2)).T
    real, false = is_real.sum(), len(scores) - is_real.sum()
    if min(real, false) < _FEWEST or not (spread := values.std()):
        return None
    rows = np.column_stack([np.ones(len(values)), (values - values.mean()) / spread])
    weights, ridge = np.zeros(2), np.diag([1e-6, 1.0])  # Without that, a clean split has no end.
    for _ in range(30):
        shares = 0.5 + 0.5 * np.tanh(0.5 * (rows @ weights))
        curvature = (rows.T * shares * (1.0 - shares)) @ rows + ridge
        weights += np.linalg.solve(curvature, rows.T @ (is_real - shares) - ridge @ weights)
    if weights[1] ** 2 < 16.0 * np.linalg.inv(curvature)[1, 1]:
        return None
    # The regression's odds are those of the counts, times those of the score.
    ends = (math.log(real / false) + np.log([0.1, 10.0]) - weights[0]) / weights[1]
    return [float(f"{end:.4g}") for end in values.mean() + spread * ends]
