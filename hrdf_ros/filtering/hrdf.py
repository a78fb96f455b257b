"""The hyperspherical reapproximation discrete filter."""

from __future__ import annotations

import warnings
from functools import partial

from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.arguments import duration, magnitude, unit
from hrdf_ros.filtering.belief import NOT_FOLLOWED, Belief
from hrdf_ros.filtering.density import Density
from hrdf_ros.filtering.estimate import Estimate
from hrdf_ros.filtering.likelihood import Likelihood, LogLikelihood, evaluate, of_function
from hrdf_ros.filtering.motion import CustomMotion, Motion, Noise, TransitionFunction
from hrdf_ros.filtering.points import Points
from hrdf_ros.filtering.rules import log_unevenness
from hrdf_ros.filtering.state import LinearModel, Transition, make_space
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.checks import whole_number
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.vmf import VmfMixture

UPDATES = ("adaptive", "reweight")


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
        belief = Belief.unknown(make_space(dimension, size, bool(symmetric), LinearModel()))
        if update == "reweight" and isinstance(initial, DiracMixture):
            belief = Points(belief, Cloud(initial.points, initial.weights))
        else:
            belief = belief if initial is None else _initial_belief(belief, initial)
            belief = belief if update == "adaptive" else Points.drawn_from(belief)
        self._belief = belief
        self._transition: Transition | None = (
            None  # A prediction that is yet to be made, over `_dt`.
        )
        self._dt = 0.0

    def reset(self, point: ArrayLike | None = None, stddev: float = 0.0) -> None:
        """Forget the state; or set it to a point, with an arc of ``stddev`` along each axis."""
        if point is None:
            self._belief = self._moved().reset()
            return
        point = unit("point", point, self._belief.space.dimension)
        self._belief = self._moved().reset(point, magnitude("stddev", stddev) ** 2)

    def predict(
        self, motion: Motion | TransitionFunction, noise: Noise | None = None, *, dt: float = 1.0
    ) -> None:
        """Move the belief one step on. An unknown state stays unknown.

        Args:
            motion: `RandomWalk`, `ConstantRate`, `Rotation`, `NormalizedSum`, or your own function
                ``transition(states, noises)``, which gets two arrays with a row for each pair of a
                state and a noise point, and returns the new states. They need not be normalized.
            noise: For your own function, its noise: a `NoiseSet`, a `VmfMixture`, a
                `DiracMixture`, or an array with one sample of any kind in each row. Without it the
                function gets the states alone.
            dt: For a built-in motion, the step's duration: seconds, or a ``timedelta64``.
        """
        if not isinstance(motion, Motion):
            if not callable(motion) or isinstance(motion, type):
                raise InputError("motion: expected a motion model or a function")
            motion = CustomMotion(motion, noise)
        elif noise is not None:
            raise InputError("a built-in motion has its own noise; pass a duration as dt=...")
        dt = duration("dt", dt)
        self._belief, self._transition = motion._begin(
            self._moved() if self._transition else self._belief, dt
        )
        self._dt = dt

    def update(self, likelihood: LogLikelihood) -> float:
        """Take in a measurement, and return the logarithm of its predicted density.

        Args:
            likelihood: A `Likelihood`, or your own function from a (count, d) array of states to
                their log-likelihoods. It may be called several times. If it has finer detail than
                the filter can follow, a `RuntimeWarning` says so, and the belief stays wider.
        """
        dimension = self._belief.space.dimension
        if not isinstance(likelihood, Likelihood):
            if not callable(likelihood) or isinstance(likelihood, type):
                raise InputError("likelihood: expected a Likelihood or a function")
            if dimension > 4 and not self.started:
                likelihood = partial(_from_uniform, likelihood)
            likelihood = of_function(likelihood, dimension)
        elif likelihood.dimension != dimension:
            raise InputError(
                f"the measurement is of a state of dimension {likelihood.dimension}, not "
                f"{dimension}; an orientation sees a direction through `reference`"
            )
        belief = self._belief.step(self._transition, self._dt, likelihood)
        if belief.unresolved:
            warnings.warn(NOT_FOLLOWED, RuntimeWarning, stacklevel=2)
        self._belief, self._transition = belief, None
        return belief.log_evidence

    def copy(self) -> Hrdf:
        """Return an independent filter in the same state. It costs next to nothing."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def started(self) -> bool:
        """Whether anything is known of the state. Until then there is no estimate."""
        return self._belief.started

    @property
    def estimate(self) -> Estimate:
        """The current estimate."""
        return self._known().estimate

    @property
    def density(self) -> Density:
        """The current belief as a distribution, with `pdf`, `log_pdf`, `sample` and `modes`."""
        return self._known().density

    @property
    def posterior(self) -> DiracMixture:
        """The whole belief as ``size`` equally weighted points, by HDMR."""
        return self._known().posterior

    def cloud(self) -> DiracMixture:
        """Return the current belief as many weighted points, such as `reconstruct` takes."""
        return self._known().cloud()

    def _known(self) -> Belief:
        if not self._belief.started:
            raise InputError("the state is unknown until the first update or a reset to a point")
        return self._moved() if self._transition else self._belief

    def _moved(self) -> Belief:
        if self._transition:
            self._belief, self._transition = self._belief.step(self._transition, self._dt), None
        return self._belief


def _from_uniform(log_likelihood: LogLikelihood, states: Array) -> Array:
    """Divide out the few Gaussians that stand for an unknown state in many dimensions."""
    return -log_unevenness(states) + evaluate(log_likelihood, states)


def _initial_belief(unknown: Belief, initial: DiracMixture | VmfMixture) -> Belief:
    if isinstance(initial, DiracMixture):
        return Belief.of_points(unknown.space, Cloud(initial.points, initial.weights), 0.0)
    cloud = (
        Cloud(initial.means, initial.weights)
        if unknown.space.symmetric
        else Cloud(*initial.components())
    )
    return Belief.of_points(unknown.space, cloud, 1.0 / max(initial.concentration, 1e-3))
