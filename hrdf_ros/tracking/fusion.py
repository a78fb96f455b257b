"""One step of the tracker, as a pure function: a track and an observation give the next track.

Nothing is changed in place, so a late measurement can go back to any earlier track.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.linear_state import found_noise
from hrdf_ros.sensors.columns import Observations, Steps
from hrdf_ros.sensors.model import Memory, Prior
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import unit
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import StampedObservation

_CHANCE_OF_FALSE_RESTART = 1e-9


class FilterState(NamedTuple):
    """What is known after an observation.

    Attributes:
        stamp: The time that the belief holds for; None if it holds for the next observation's.
        belief: The filter's belief.
        memory: What the motion model and the measurement models remember.
        gate_failures: How many measurements in a row have failed the outlier gate.
        log_evidence: That of the observation's update, if it made one.
        outcome: "", or what to report: "surprising", "disturbed", "lockout", "unresolved" or
            "error: ...".
    """

    stamp: int | None
    belief: Belief
    memory: Memory
    gate_failures: int = 0
    log_evidence: float | None = None
    outcome: str = ""


class Fusion:
    """The step under one set of settings.

    Attributes:
        models: Their models.
    """

    def __init__(self, settings: Settings, models: Models) -> None:
        self.models = models
        self._motion, self._sensors, self._space = (
            models.motion,
            models.sensors,
            models.unknown.space,
        )
        self._restart_after = settings.restart_after

    def start(self, point: Sequence[float] = (), stddev: float = 0.0) -> FilterState:
        """Begin a new track, at a point or else unknown."""
        return self.restart(FilterState(None, self.models.unknown, {}), "", point, stddev)

    def restart(
        self, old: FilterState, cause: str, point: Sequence[float] = (), stddev: float = 0.0
    ) -> FilterState:
        """Begin a new track, and keep what an old one knew of the sensors."""
        belief = old.belief.under(self._space.model)
        if len(point):
            # A quaternion moves by half the angle of its rotation.
            belief = belief.reset(
                unit(tuple(point)), (0.25 if len(point) == 4 else 1.0) * stddev**2
            )
        elif belief.started:
            belief = belief.reset()
        return FilterState(None, belief, self._motion.start(old.memory, cause))

    def predict(self, track: FilterState, stamp: int) -> FilterState:
        """Carry a track on to a later time."""
        prior = self._prior(track, stamp, None).moved()
        return FilterState(stamp, prior.belief, prior.memory)

    def step(self, track: FilterState, stamped: StampedObservation) -> FilterState:
        """Predict and update. An observation that the filter fails on changes nothing."""
        try:
            following = self._fused(track, stamped)
        except (ValueError, ArithmeticError) as error:
            gate_failures, outcome = track.gate_failures + 1, f"error: {error}"
            following = track._replace(
                gate_failures=gate_failures, log_evidence=None, outcome=outcome
            )
        if following.outcome and self._is_locked_out(following, stamped.order):
            fresh = self.step(self.restart(track, "lockout")._replace(stamp=track.stamp), stamped)
            # A measurement that fails on a new track too is at fault, and the old track is not.
            if not fresh.outcome.startswith("error"):
                return fresh._replace(outcome=fresh.outcome or "lockout")
        return following

    def run(self, track: FilterState, block: Observations) -> tuple[FilterState, Steps] | None:
        """Take the `step` for the first rows of a block in one call, and stop before a lock-out.

        Returns:
            The state after those rows, and their steps. None if the first has to go alone.
        """
        belief, run = track.belief, getattr(self._motion, "run", None)
        if not (run and len(block) and belief.started and belief.space is self._space):
            return None
        steps = run(belief, track.memory, track.stamp, block, self._sensors)
        if not (steps and (count := len(steps.headers))):
            return None
        # The failures in a row: all so far, less those before the last update that passed.
        is_update = ~np.isnan(steps.log_evidence)
        total = track.gate_failures + np.cumsum(steps.surprising & is_update)
        passed = is_update & ~steps.surprising
        gate_failures = total - np.maximum.accumulate(total * passed)
        sensors = [model.sensor.settings for model in self._sensors]
        has_outliers = np.array(
            [each.learn_noise or each.outlier_probability > 0 for each in sensors]
        )
        may_lock = steps.surprising & has_outliers[block.order[:count]]
        may_lock &= gate_failures >= (self._restart_after or math.inf)
        if may_lock.any():
            return self.run(track, block.take(slice(may_lock.argmax())))
        last = int(block.stamps[count - 1]), steps.belief, steps.memory, int(gate_failures[-1])
        return FilterState(*last), steps

    def _fused(self, track: FilterState, stamped: StampedObservation) -> FilterState:
        """Predict, update and reduce."""
        stamp, model, observation = stamped.stamp, self._sensors[stamped.order], stamped.observation
        prior = self._prior(track, stamp, observation)
        (_, belief, transition, dt, memory, outcome, options), likelihood = model.weigh(
            prior, observation
        )
        if transition or likelihood:
            belief = belief.step(transition, dt, likelihood, options or model.options)
        if likelihood is None:
            return FilterState(stamp, belief, memory, track.gate_failures, None, outcome)
        evidence = belief.log_evidence
        uniform = likelihood.log_uniform
        is_unlikely = evidence < uniform + 1.0 and track.belief.started
        if is_unlikely and model.fails_gate(
            likelihood, evidence, uniform, belief.innovation.outlier
        ):
            return FilterState(
                stamp, belief, memory, track.gate_failures + 1, evidence, "surprising"
            )
        outcome = outcome or ("unresolved" if belief.unresolved else "")
        return FilterState(stamp, belief, memory, 0, evidence, outcome)

    def _prior(self, track: FilterState, stamp: int, observation: Observation | None) -> Prior:
        belief = track.belief
        if belief.space is not self._space:  # The settings have changed.
            belief = belief.under(self._space.model)
        return self._motion.predict(belief, track.memory, track.stamp, stamp, observation)

    def _is_locked_out(self, track: FilterState, order: int) -> bool:
        if not (0 < self._restart_after <= track.gate_failures and track.belief.started):
            return False
        settings = self._sensors[order].sensor.settings
        outliers = settings.outlier_probability
        if settings.learn_noise and track.belief.space.model == self._space.model:
            found = found_noise(track.belief.arrays, order)
            outliers = found.outlier_probability if found else outliers
        if not outliers:  # Then every measurement pulls the belief its way, unless it fails.
            return track.outcome.startswith("error")
        return outliers**track.gate_failures < _CHANCE_OF_FALSE_RESTART
