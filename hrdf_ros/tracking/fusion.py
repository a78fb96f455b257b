"""One step of the tracker, as a pure function: a track and a reading give the next track.

Nothing is changed in place, so a late measurement can go back to any earlier track.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.linear_state import found_noise
from hrdf_ros.sensors.model import MeasurementModel, Memory, Prior
from hrdf_ros.sensors.sensor import Observation
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import unit
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.verdicts import StampedObservation

# Without an outlier share, a measurement surprises if it would be an outlier under this one.
_NOMINAL_OUTLIERS = 1e-3
_CHANCE_OF_FALSE_RESTART = 1e-9


class FilterState(NamedTuple):
    """What is known after a reading.

    Attributes:
        stamp: The time that the belief holds for; None if it holds for the next reading's.
        belief: The filter's belief.
        memory: What the motion and the sensors' parts remember.
        surprises: How many measurements in a row were far from the belief.
        log_evidence: That of the reading's update, if it made one.
        outcome: "", or what to report: "surprising", "disturbed", "lockout" or "error: ...".
    """

    stamp: int | None
    belief: Belief
    memory: Memory
    surprises: int = 0
    log_evidence: float | None = None
    outcome: str = ""


class Fusion:
    """The step under one set of settings.

    Attributes:
        models: Their models.
    """

    def __init__(self, settings: Settings, models: Models) -> None:
        self.models = models
        self._motion, self._parts, self._space = models.motion, models.parts, models.unknown.space
        self._restart_after = settings.restart_after

    def start(self, point: Sequence[float] = (), stddev: float = 0.0) -> FilterState:
        """A new track: at a point, or else unknown."""
        return self.restart(FilterState(None, self.models.unknown, {}), "", point, stddev)

    def restart(
        self, old: FilterState, cause: str, point: Sequence[float] = (), stddev: float = 0.0
    ) -> FilterState:
        """The same, but with what an old track knew of the sensors; see `Motion.start`."""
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
        """The track carried on to a later time."""
        prior = self._prior(track, stamp, None).moved()
        return FilterState(stamp, prior.belief, prior.memory)

    def step(self, track: FilterState, reading: StampedObservation) -> FilterState:
        """The track after a reading. One that the filter fails on changes nothing."""
        try:
            following = self._fused(track, reading)
        except (ValueError, ArithmeticError) as error:
            surprises, outcome = track.surprises + 1, f"error: {error}"
            following = track._replace(surprises=surprises, log_evidence=None, outcome=outcome)
        if following.outcome and self._is_locked_out(following, reading.order):
            fresh = self.step(self.restart(track, "lockout")._replace(stamp=track.stamp), reading)
            # A measurement that fails on a new track too is at fault, and the old track is not.
            if not fresh.outcome.startswith("error"):
                return fresh._replace(outcome=fresh.outcome or "lockout")
        return following

    def _fused(self, track: FilterState, reading: StampedObservation) -> FilterState:
        """Predict, weigh, reduce."""
        stamp, part, observation = reading.stamp, self._parts[reading.order], reading.observation
        prior = self._prior(track, stamp, observation)
        (_, belief, move, dt, memory, outcome, sensing), likelihood = part.weigh(prior, observation)
        if move or likelihood:
            belief = belief.step(move, dt, likelihood, sensing or part.sensing)
        if likelihood is None:
            return FilterState(stamp, belief, memory, track.surprises, None, outcome)
        evidence = belief.log_evidence
        is_unlikely = evidence < likelihood.log_uniform + 1.0 and track.belief.started
        if is_unlikely and _is_surprising(belief, part, likelihood):
            return FilterState(stamp, belief, memory, track.surprises + 1, evidence, "surprising")
        return FilterState(stamp, belief, memory, 0, evidence, outcome)

    def _prior(self, track: FilterState, stamp: int, observation: Observation | None) -> Prior:
        belief = track.belief
        if belief.space is not self._space:  # The settings have changed.
            belief = belief.under(self._space.model)
        return self._motion.predict(belief, track.memory, track.stamp, stamp, observation)

    def _is_locked_out(self, track: FilterState, order: int) -> bool:
        if not (0 < self._restart_after <= track.surprises and track.belief.started):
            return False
        settings = self._parts[order].sensor.settings
        outliers = settings.outlier_probability
        if settings.learn_noise and track.belief.space.model == self._space.model:
            found = found_noise(track.belief.arrays, order)
            outliers = found.outlier_probability if found else outliers
        if not outliers:  # Then every measurement pulls the belief its way, unless it fails.
            return track.outcome.startswith("error")
        return outliers**track.surprises < _CHANCE_OF_FALSE_RESTART


def _is_surprising(posterior: Belief, part: MeasurementModel, likelihood: Likelihood) -> bool:
    """Whether a measurement was likelier an outlier than not."""
    if part.sensing.learns_outliers:
        return posterior.innovation.stray > 0.5
    outliers = likelihood.outlier_probability or _NOMINAL_OUTLIERS
    return posterior.log_evidence < math.log(2.0 * outliers) + likelihood.log_uniform
