"""Choose a motion model: fit each on half of a recording, and judge it on the other half."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrdf_ros.learning.model import NOISE_SET, Model
from hrdf_ros.learning.optimizer import Level, maximize
from hrdf_ros.learning.scorer import Scorer, Trial
from hrdf_ros.learning.steps import Increments
from hrdf_ros.sphere.geometry import Array

# Of models that do alike, the earlier is taken: it costs less, or assumes less.
KINDS = (NOISE_SET, "random_walk", "constant_rate", "auto")

_STRETCHES = 20  # of time; every other one is held out
# A recording bears a model out only if it is this many times as long as the filter's memory.
_MEMORIES = 6.0
_SHORTEST_MEMORY = 0.3  # intervals
_MOST_STDDEV, _MOST_RATE_STDDEV = 100.0, 1e5
# In log density per estimate. A lead below the first never counts, and one above the second does.
_NO_LEAD, _CLEAR_LEAD = 0.015, 0.1


class Scale(NamedTuple):
    """What sets the scale of a motion's levels: the finest sensor's measurements.

    Attributes:
        stddev: Their noise in radians.
        interval: The seconds between them.
        size: How many there are.
    """

    stddev: float
    interval: float
    size: int

    @property
    def longest(self) -> float:
        """The longest memory that they bear out, in intervals."""
        return max(self.size / _MEMORIES, 2.0)

    def walk(self, memory: float) -> float:
        """Return the `motion.stddev` of a filter that remembers so many intervals."""
        return min(self.stddev / (memory * math.sqrt(self.interval)), _MOST_STDDEV)

    def wander(self, memory: float) -> float:
        """Return the same for `motion.rate_stddev`."""
        return min(self.stddev / (memory**2 * self.interval**1.5), _MOST_RATE_STDDEV)


class Choice(NamedTuple):
    """The model that was taken, and how each fared.

    Attributes:
        best: Its run, with its levels fitted on both halves.
        scores: By kind, the mean log density on the half that was held out.
        rigid: The kinds that were passed over, as they would all but ignore the sensor.
        uses_truth: Whether those densities are the truth's, and not the measurements'.
    """

    best: Trial
    scores: dict[str, float]
    rigid: list[str]
    uses_truth: bool


def choose(
    scorer: Scorer,
    start: Model,
    kinds: Collection[str],
    scale: Scale,
    noise_levels: Sequence[Level] = (),
    steps: Increments | None = None,
) -> Choice:
    """Return the simplest of some `KINDS` that does as well as any.

    Args:
        scorer: What judges.
        start: The sensors' noise, and any noise set with its `motion.stddev`.
        kinds: Those to try.
        scale: The scale of the search.
        noise_levels: The sensors' levels that are to be fitted too.
        steps: Those of the truth. Levels that are measured on them are kept where they hold.
    """
    is_walk = bool(steps and steps.is_walk)
    trials: dict[str, Trial] = {}
    levels: dict[str, list[Level]] = {}
    for kind in (kind for kind in KINDS if kind in kinds):
        is_measured = kind == NOISE_SET or (is_walk and kind == "random_walk")
        # A rate lets a filter remember longer than a walk does.
        shortest = (
            0.7 * scale.walk(1.0) / start["motion.stddev"] if "random_walk" in trials else 0.0
        )
        starts = _starts(start, kind, scale, is_measured, shortest)
        first = max(map(scorer.trial, starts), key=lambda trial: _kept(trial) @ trial.densities)
        levels[kind] = [*([] if is_measured else _levels(first.model, scale)), *noise_levels]
        trials[kind] = maximize(scorer, first, levels[kind], _kept(first))
        if steps and kind == "constant_rate":
            stddev, time = steps.rate
            stddev = min(max(stddev, scale.wander(scale.longest)), _MOST_RATE_STDDEV)
            own = {"motion.rate_stddev": stddev, "motion.rate_time": min(time, 1e9)}
            measured = scorer.trial(first.model.changed(own))
            if np.mean(_kept(first) * (trials[kind].densities - measured.densities)) < _NO_LEAD:
                trials[kind], levels[kind] = measured, []
        if kind != NOISE_SET:  # The next kind starts from the best noise so far.
            leader = max(trials.values(), key=lambda trial: _kept(trial) @ trial.densities).model
            found = {level.name: leader[level.name] for level in noise_levels}
            walk = trials.get("random_walk", first).model["motion.stddev"]
            start = start.changed({**found, "motion.stddev": walk})

    held = {kind: _held(trial) for kind, trial in trials.items()}
    rigid = [
        kind
        for kind, trial in trials.items()
        if "auto" in trials
        and not (is_walk and kind in KINDS[:2])
        and _is_rigid(trial.model, scale)
    ]
    running = [kind for kind in trials if kind not in rigid]
    if steps and not is_walk:  # A walk is known to be wrong, and would do worse on quicker motion.
        # So would a fixed rate, which therefore has to lead `auto` by more than chance.
        running.sort(key=lambda kind: (kind in KINDS[:2], kind != "auto", -held[kind].mean()))
    top = held[max(running, key=lambda kind: held[kind].mean())]
    kind = next(kind for kind in running if not _leads(top, held[kind], is_walk))
    best = maximize(scorer, trials[kind], levels[kind], np.ones(len(trials[kind].densities)))
    return Choice(best, {k: float(v.mean()) for k, v in held.items()}, rigid, scorer.uses_truth)


def _starts(
    start: Model, kind: str, scale: Scale, is_measured: bool, shortest: float
) -> Iterator[Model]:
    """Yield levels from end to end of their range, since outliers make false summits."""
    model = start.changed({"motion.model": "random_walk" if kind == NOISE_SET else kind})
    model = model if kind == NOISE_SET else replace(model, noise=None)
    if is_measured or kind == "auto":
        yield model
        return
    shortest = min(max(shortest, _SHORTEST_MEMORY), 0.5 * scale.longest)
    count = math.ceil(math.log(scale.longest / shortest, 4.0))
    for place, memory in enumerate(np.geomspace(scale.longest, shortest, count + 1).tolist()):
        if kind == "random_walk":
            yield model.changed({"motion.stddev": scale.walk(memory)})
            continue
        # A rate that fades soon, or late; and for the steadiest, one that never does.
        for time in (max(2.0 * memory, 2.0), 15.0 * memory) if place else (0.0,):
            time *= scale.interval
            wander = scale.wander(memory)
            yield model.changed({"motion.rate_stddev": wander, "motion.rate_time": time})


def _levels(model: Model, scale: Scale) -> Iterator[Level]:
    if model.kind == "random_walk":
        yield Level("motion.stddev", scale.walk(scale.longest), _MOST_STDDEV)
    if model.kind == "constant_rate":
        yield Level("motion.rate_stddev", scale.wander(scale.longest), _MOST_RATE_STDDEV)
        if model["motion.rate_time"]:
            yield Level("motion.rate_time", 2.0 * scale.interval, min(1e4 * scale.interval, 1e9))


def _is_rigid(model: Model, scale: Scale) -> bool:
    """Tell whether the recording showed it no surprise, so that it could not follow one."""
    memory = scale.longest / 1.5
    if model.kind == "constant_rate":
        wander, time = model["motion.rate_stddev"], model["motion.rate_time"]
        return bool(wander < 3.0 * scale.wander(memory) or 0.0 < wander * time < scale.walk(memory))
    return model.kind != "auto" and model["motion.stddev"] < scale.walk(memory)


def _kept(trial: Trial) -> Array:
    count = len(trial.densities)
    return np.asarray(1.0 - np.arange(count) * _STRETCHES // max(count, 1) % 2)


def _held(trial: Trial) -> Array:
    """Return the mean log density in each stretch that is held out, less those that have none."""
    stretches = np.arange(len(trial.densities)) * _STRETCHES // max(len(trial.densities), 1)
    sums, counts = (
        np.bincount(stretches, each, _STRETCHES)[1::2]
        for each in (trial.densities, trial.densities != 0.0)
    )
    return np.asarray(sums / max(counts.mean(), 1e-9))


def _leads(first: Array, second: Array, is_walk: bool) -> bool:
    """Tell whether one model is ahead of another by more than chance."""
    gains = first - second
    chance = 2.0 * gains.std(ddof=1) / math.sqrt(len(gains))
    # A model that now and then loses the track scatters widely, which must not excuse it.
    margin = max(chance, _CLEAR_LEAD) if is_walk else min(max(chance, _NO_LEAD), _CLEAR_LEAD)
    return bool(gains.mean() > margin)
