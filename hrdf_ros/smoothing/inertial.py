"""Smooth an IMU by the Rauch-Tung-Striebel recursion over the inertial filter's own updates."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import cast

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.inertial import _native
from hrdf_ros.inertial.belief import InertialBelief
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.verdicts import StampedObservation


class InertialSmoother:
    """Smooth one track, a stretch at a time, as `TwoFilters` does.

    The filter's state is too large to keep for every row. So it runs twice: first to find the
    knots, which are its states after each update, and then to give the estimates between them.

    Args:
        state: The filter's state before the first observation.
    """

    def __init__(self, fusion: Fusion, state: FilterState) -> None:
        self._fusion, self._state = fusion, state

    def smooth(
        self, observations: Sequence[StampedObservation], count: int, stamps: Sequence[int]
    ) -> Iterator[tuple[Belief, Belief]]:
        """Yield the filtered and the smoothed belief for each stamp."""
        spans, times, done = self._spans(observations), [each.stamp for each in observations], 0
        for stamp in stamps:
            upto = max(done, bisect.bisect_right(times, stamp))
            self._advance(observations[done:upto])
            state, done = self._state, upto
            if state.stamp is not None and stamp > state.stamp:
                state = self._fusion.predict(state, stamp)
            belief = cast(InertialBelief, state.belief)
            yield belief.bare(), belief.smoothed_by(spans.get(belief.knots, b""))
        self._advance(observations[done:count])

    def _advance(self, observations: Sequence[StampedObservation]) -> None:
        for observation in observations:
            self._state = self._fusion.step(self._state, observation)

    def _spans(self, observations: Sequence[StampedObservation]) -> dict[float, bytes]:
        """Return the smoothed state from each knot to the next, by the knot's number."""
        states = itertools.accumulate(observations, self._fusion.step, initial=self._state)
        beliefs = (cast(InertialBelief, state.belief) for state in states if state.belief.started)
        knots = [next(same) for _, same in itertools.groupby(beliefs, lambda each: each.knots)]
        spans, smoothed = {}, b""
        for later, earlier in itertools.pairwise(reversed(knots)):
            if later.knots == earlier.knots + 1:
                pair = earlier.state, later.state
                smoothed, spans[earlier.knots] = _native.retrace(*pair, later.parameters, smoothed)
            else:  # The track began again.
                smoothed = b""
        return spans
