"""The hyperspherical reapproximation discrete filter."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.arguments import magnitude, unit
from hrdf_ros.filtering.beliefs import Points, Smooth
from hrdf_ros.filtering.estimate import Estimate
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.mode import (
    Reducer,
    frame_at,
    gaussian_mode,
    heaviest_frame,
    identity,
    widen,
)
from hrdf_ros.filtering.modes import Weighted, split
from hrdf_ros.filtering.motion import CustomMotion, Motion, Noise, Transition
from hrdf_ros.filtering.search import LogLikelihood
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.checks import whole_number
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.vmf import VmfMixture

UPDATES = ("adaptive", "reweight")
_UNIFORM = Smooth([], 1.0)


class Hrdf:
    """A deterministic Bayes filter for a state on the unit sphere in d >= 3 dimensions.

    Call `predict` for each step of time and `update` for each measurement, then read `estimate`::

        hrdf = Hrdf()
        hrdf.predict(RandomWalk(stddev=0.1), dt=0.05)
        hrdf.update(Likelihood.angles(azimuth=0.3, elevation=0.1, noise=0.05))
        hrdf.estimate.point

    A call that raises leaves the filter as it was.

    Args:
        initial: What is known at the start. Without it, the first update sets the state.
        dimension: The length of a state: that of ``initial``, or else 3. Quaternions have 4.
        size: The number of posterior points.
        update: ``"adaptive"`` suits any ratio of process to sensor noise. ``"reweight"`` is
            Algorithm 1 of Li, Pfaff and Hanebeck, which needs the two to be alike.
        symmetric: Whether p and -p are the same state, as for axes and quaternions.
    """

    def __init__(
        self,
        initial: DiracMixture | VmfMixture | None = None,
        *,
        dimension: int | None = None,
        size: int = 5,
        update: str = "adaptive",
        symmetric: bool = False,
    ) -> None:
        if not isinstance(initial, DiracMixture | VmfMixture | None):
            raise InputError("initial: expected a DiracMixture or a VmfMixture")
        if dimension is None:
            dimension = 3 if initial is None else initial.dimension
        if initial is not None and initial.dimension != dimension:
            raise InputError(f"initial has dimension {initial.dimension}, not {dimension}")
        dimension, size = whole_number("dimension", dimension, 3), whole_number("size", size, 1)
        if update not in UPDATES:
            raise InputError(f"update: {update!r} is not one of {', '.join(UPDATES)}")
        self._size, self._adaptive = size, update == "adaptive"
        self._reducer = Reducer(dimension, size, bool(symmetric))
        self._belief: Smooth | Points | None = None
        self._last_estimate: tuple[object, Estimate | None] = (None, None)
        if initial is not None:
            self._belief = self._initial_belief(initial)

    def reset(self, point: ArrayLike | None = None, stddev: float = 0.0) -> None:
        """Forget the state; or set it to a point, with an arc of ``stddev`` along each axis."""
        if point is None:
            self._belief = None
            return
        dimension = self._reducer.dimension
        frame = frame_at(np.array(unit("point", point, dimension)))
        exact = gaussian_mode(frame, 0.0 * identity(dimension - 1))
        mode = widen(exact, magnitude("stddev", stddev) ** 2, self._reducer.symmetric)
        self._belief = self._of_kind(Smooth([(1.0, mode)]))

    def predict(
        self, motion: Motion | Transition, noise: Noise | None = None, *, dt: float = 1.0
    ) -> None:
        """Move the belief one step on. An unknown state stays unknown.

        Args:
            motion: `RandomWalk`, `Rotation`, `NormalizedSum`, or your own function
                ``transition(states, noises)``, which gets two arrays with a row for each pair of a
                state and a noise point, and returns the new states. They need not be normalized.
            noise: For your own function, its noise: a `NoiseSet`, a `VmfMixture`, a
                `DiracMixture`, or an array with one sample of any kind in each row. Without it the
                function gets the states alone.
            dt: For a built-in motion, the step's duration in seconds.
        """
        if not isinstance(motion, Motion):
            if not callable(motion) or isinstance(motion, type):
                raise InputError("motion: expected a motion model or a function")
            motion = CustomMotion(motion, noise)
        elif noise is not None:
            raise InputError("a built-in motion has its own noise; pass a duration as dt=...")
        dt = magnitude("dt", dt)
        if self._belief is not None:
            self._belief = self._belief.predict(self._reducer, motion, dt)

    def update(self, likelihood: LogLikelihood) -> float:
        """Take in a measurement, and return the logarithm of its predicted density.

        Args:
            likelihood: A `Likelihood`, or your own function from a (count, d) array of states to
                their log-likelihoods. It may be called several times.
        """
        reducer = self._reducer
        if isinstance(likelihood, Likelihood):
            if likelihood.dimension != reducer.dimension:
                raise InputError(
                    f"the measurement is of a state of dimension {likelihood.dimension}, "
                    f"not {reducer.dimension}; an orientation sees a direction through `reference`"
                )
            if reducer.symmetric and reducer.dimension == 3:
                likelihood = likelihood._for_axis()
        elif not callable(likelihood) or isinstance(likelihood, type):
            raise InputError("likelihood: expected a Likelihood or a function")
        belief, log_evidence = (self._belief or _UNIFORM).update(reducer, likelihood)
        if not math.isfinite(log_evidence):
            raise InputError("the measurement is impossible under the filter's belief")
        self._belief = self._of_kind(belief)
        return log_evidence

    def copy(self) -> Hrdf:
        """An independent filter in the same state. It costs next to nothing."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def started(self) -> bool:
        """Whether anything is known of the state. Until then there is no estimate."""
        return self._belief is not None

    @property
    def estimate(self) -> Estimate:
        """The current estimate."""
        belief, estimate = self._last_estimate
        if estimate is None or belief is not self._belief:
            estimate = Estimate(self._known().summary(self._reducer), self._reducer.symmetric)
            self._last_estimate = (self._belief, estimate)
        return estimate

    @property
    def posterior(self) -> DiracMixture:
        """The current belief as ``size`` points. Modes of 1% or more share them."""
        return DiracMixture(*self._known().samples(self._reducer, self._size))

    def cloud(self) -> DiracMixture:
        """The current belief as many weighted points: a source for `reconstruct`, or to draw."""
        return DiracMixture(*self._known().cloud(self._reducer))

    def _known(self) -> Smooth | Points:
        if self._belief is None:
            raise InputError("the state is unknown until the first update or a reset to a point")
        return self._belief

    def _of_kind(self, belief: Smooth | Points) -> Smooth | Points:
        """Both updates start from a smooth belief; the paper's goes on with its points."""
        if self._adaptive or isinstance(belief, Points):
            return belief
        return Points(belief.cloud(self._reducer), None, self._size, belief.modes[0][1].frame)

    def _initial_belief(self, initial: DiracMixture | VmfMixture) -> Smooth | Points:
        reducer = self._reducer
        smooth = isinstance(initial, VmfMixture)
        cloud = Cloud(
            initial.means if isinstance(initial, VmfMixture) else initial.points, initial.weights
        )
        frame = heaviest_frame(cloud)
        if not self._adaptive and not smooth:
            return Points(cloud, None, self._size, frame)
        modes: list[Weighted] = split(reducer, 1.0, cloud, frame)
        if isinstance(initial, VmfMixture):
            variance = 1.0 / max(initial.concentration, 1e-3)
            modes = [(weight, widen(mode, variance, reducer.symmetric)) for weight, mode in modes]
        return self._of_kind(Smooth(sorted(modes, key=lambda found: -found[0])))
