"""What the adaptive filter knows, as an immutable value whose step is one compiled call."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import _native, linear_state
from hrdf_ros.filtering.component import (
    Component,
    frame_at,
    gaussian,
    reduced,
)
from hrdf_ros.filtering.density import Density
from hrdf_ros.filtering.estimate import Estimate
from hrdf_ros.filtering.layout import (
    LOG_EVIDENCE,
    POINT,
    RADIUS,
    UNRESOLVED,
    Arrays,
    Records,
    header_type,
)
from hrdf_ros.filtering.likelihood import Likelihood, LikelihoodComponent
from hrdf_ros.filtering.state import LinearModel, StateLayout, Transition, UpdateOptions, make_space
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import Floats

PLAIN = UpdateOptions()
NOT_FOLLOWED = "the likelihood has finer detail than the filter can follow, so the radius is wider"
IMPOSSIBLE = "the measurement is impossible: its log-likelihood is -inf wherever the state may be"
_CLOUD_SIZE = 1000
_ONE, _SEVEN = struct.Struct("d").unpack_from, struct.Struct("7d").unpack_from
_POINTS = {d: struct.Struct(f"{d}d").unpack_from for d in (3, 4)}


class Innovation(NamedTuple):
    """How the last measurement compares with what the leading component had predicted.

    Attributes:
        log_evidence: The log of its density under the whole belief.
        outlier: The probability that it was an outlier.
        nis: The normalised innovation squared; of several likelihood components, the least.
        turn: The rotation vector that would take the state to it, in the estimate's frame.
        variance: That which was predicted, per axis and in rad^2, with the sensor's own.
    """

    log_evidence: float
    outlier: float
    nis: float
    turn: Floats
    variance: float


class Belief:
    """A Gaussian mixture on the sphere, beside a uniform part. Every change gives a new one.

    Attributes:
        space: Where the point, the rates and the biases lie in its arrays.
        data: Its stacked arrays; see layout.py. An unknown state has one component of no weight.
        started: Whether anything is known of the state.
    """

    __slots__ = ("data", "space", "started")

    def __init__(self, space: StateLayout, data: bytes | None, started: bool = True) -> None:
        if data is None:
            raise InputError(IMPOSSIBLE)
        self.space, self.data, self.started = space, data, started

    @classmethod
    def unknown(cls, space: StateLayout) -> Belief:
        """Return the uniform belief."""
        return cls._of(space, [], None)

    @classmethod
    def _of(
        cls,
        space: StateLayout,
        components: list[tuple[float, Component]],
        old: Belief | None,
        lost: float = 0.0,
    ) -> Belief:
        d = space.dimension
        positions = components or [(0.0, gaussian(np.eye(d), np.eye(d - 1)))]
        is_same = bool(old and components and old.space is not space)
        arrays = linear_state.with_linear_state(
            space, positions, (old.space, old.arrays) if old else None, is_same
        )
        arrays.header["lost"] = lost if components else 1.0
        return Belief(space, arrays.to_bytes(), bool(components)).step(None, 0.0)

    @classmethod
    def of_points(cls, space: StateLayout, cloud: Cloud, variance: float) -> Belief:
        """Return the mixture of round Gaussians at weighted points, with no linear state.

        Without a variance the points are a sample, and each group of them gives a Gaussian.
        """
        spread = _in_chart(space, variance) * np.eye(space.dimension - 1)
        weighted = zip(cloud.weights.tolist(), cloud.points, strict=True)
        parts = [(w, gaussian(frame_at(point), spread)) for w, point in weighted if w > 0.0]
        parts.sort(key=lambda part: -part[0])
        return Belief(space, _native.tidy(space, Arrays.of(space, parts).to_bytes(), not variance))

    def step(
        self,
        transition: Transition | None,
        dt: float,
        likelihood: Likelihood | None = None,
        options: UpdateOptions = PLAIN,
    ) -> Belief:
        """Predict over `dt` seconds, weigh by a likelihood, and reduce. Either may be None."""
        space = self.space
        if likelihood is None:
            data = _native.step(space, self.data, transition, dt, (), 0.0, 0.0, options)
            return Belief(space, data, self.started)
        components, uniform, outliers = (
            likelihood.components,
            likelihood.log_uniform,
            likelihood.outlier_probability,
        )
        data = _native.step(
            space, self.data, transition, dt, components, uniform, outliers, options
        )
        return Belief(space, data, self.started or bool(components))

    def run(
        self,
        transition: Transition,
        sensors: Sequence[tuple[Likelihood, UpdateOptions]],
        rows: Array,
    ) -> tuple[Belief, Records]:
        """Take a `step` for each row until one fails; return the last belief and all headers.

        A row holds the time step, the index of its sensor, the three values that take the place
        of those in that sensor's likelihood, and the log of an outlier's density.
        """
        header = header_type(self.space.dimension)
        headers = np.empty((len(rows), header.itemsize // 8))
        own = tuple((x.components, x.log_uniform, x.outlier_probability, how) for x, how in sensors)
        count, data = _native.run(self.space, self.data, transition, own, rows, headers)
        return Belief(self.space, data), headers[:count].view(header)[:, 0]

    def evidences(
        self, components: tuple[LikelihoodComponent, ...], options: UpdateOptions = PLAIN
    ) -> Array:
        """Return the predicted log density of each likelihood component, were it no outlier."""
        return np.frombuffer(_native.evidences(self.space, self.data, components, options))

    def smoothed(self, later: Belief | None) -> Belief:
        """Join it with the belief of a filter that runs backwards. The result is `bare`."""
        if not (self.started and later and later.started):
            return self.bare()
        data = _native.smooth(self.space, self.data, later.data)
        return Belief(_bare_space(self.space), data) if data else self.bare()

    def bare(self) -> Belief:
        """Return the same Gaussians and estimate, without the linear state."""
        return Belief(_bare_space(self.space), _native.bare(self.space, self.data), self.started)

    def reset(self, point: Sequence[float] = (), variance: float = 0.0) -> Belief:
        """Start again at a unit vector, or unknown. What is known of biases and sensors stays."""
        if not len(point):
            return self._of(self.space, [], self)
        covariance = _in_chart(self.space, variance) * np.eye(len(point) - 1)
        return self.at(gaussian(frame_at(np.array(point, dtype=float)), covariance))

    def at(self, component: Component) -> Belief:
        """Start again at this position, with no rate. What is known of biases and sensors stays."""
        return self._of(self.space, [(1.0, component)], self)

    def under(self, model: LinearModel) -> Belief:
        """Carry it over to another linear state, as far as the two have one in common."""
        old = self.space
        if model == old.model:
            return self
        space = make_space(old.dimension, old.posterior_size, old.symmetric, model)
        if _shape(space) == _shape(old):
            return Belief(space, self.data, self.started)
        return self._of(space, self.components, self, float(self.arrays.header["lost"][0]))

    def inflated(self, covariance: Array, radius: float) -> Belief:
        """Inflate the estimate's covariance and set its radius, for the output alone."""
        d, data = self.space.dimension, bytearray(self.data)
        np.frombuffer(data, float, d * d, POINT + 8 * d)[:] += covariance.ravel()
        struct.pack_into("d", data, RADIUS, radius)
        return Belief(self.space, bytes(data), self.started)

    @property
    def arrays(self) -> Arrays:
        """Its stacked arrays."""
        return Arrays.read(self.space, self.data)

    @property
    def components(self) -> list[tuple[float, Component]]:
        """Each component's weight and position, the leader first."""
        return self.arrays.positions() if self.started else []

    @property
    def point(self) -> Floats:
        """The estimate's point, for a direction or a quaternion."""
        return _POINTS[self.space.dimension](self.data, POINT)

    @property
    def log_evidence(self) -> float:
        """The log evidence of the update that made it."""
        return _ONE(self.data, LOG_EVIDENCE)[0]

    @property
    def innovation(self) -> Innovation:
        """The last update's innovation, if its options asked for one, and otherwise zeros."""
        values = _SEVEN(self.data, LOG_EVIDENCE)
        return Innovation(values[0], values[1], values[2], values[3:6], values[6])

    def bias(self, index: int) -> tuple[Array, Array]:
        """Return a bias state's mean and covariance."""
        if len(self.space.model.imm.models) == 1:
            values = np.frombuffer(self.data)[_places(self.space, index)]
            return values[0], values[1:]
        mean, covariance = linear_state.moments(self.arrays)
        states = _states(self.space, index)
        return mean[states], covariance[states, states]

    def negated(self, bias: int) -> Belief:
        """Reverse the sign of a bias state."""
        arrays, states = self.arrays, _states(self.space, bias)
        components = arrays.components.copy()
        means, covariances = components["imm"]["mean"], components["imm"]["covariance"]
        for values in (
            means[:, :, states],
            covariances[:, :, states],
            covariances[:, :, :, states],
        ):
            values *= -1.0
        return Belief(self.space, arrays._replace(components=components).to_bytes(), self.started)

    @property
    def estimate(self) -> Estimate:
        """The mean of its strongest mode, with the uncertainty."""
        return Estimate(self.data, self.space.dimension)

    def compact(self) -> tuple[Belief, Array]:
        """Return it with Gaussian components only, and the `size` HDMR points of each."""
        space = self.space
        belief = Belief(space, _native.compact(space, self.data))
        points = np.frombuffer(_native.supports(space, belief.data))
        return belief, points.reshape(-1, space.size, space.dimension)

    @property
    def unresolved(self) -> float:
        """The share of the last update that could not be followed; zero if it was."""
        return _ONE(self.data, UNRESOLVED)[0]

    @property
    def density(self) -> Density:
        """The whole belief as a continuous distribution."""
        return Density(self.space, _native.compact(self.space, self.data) or self.data)

    @property
    def posterior(self) -> DiracMixture:
        """The whole belief, reapproximated by HDMR with the points that were asked for."""
        size = self.space.posterior_size
        if size == 1:
            return DiracMixture([self.point])
        cloud = self.density.cloud(max(_CLOUD_SIZE // 4, 16 * size))
        return DiracMixture(reduced(cloud, size, self.space.symmetric))

    def cloud(self) -> DiracMixture:
        """Return many weighted points that stand for the belief."""
        return DiracMixture(*self.density.cloud(_CLOUD_SIZE))

    def nodes(self) -> Cloud:
        """Return few weighted points, over which to integrate a smooth function."""
        return self.density.cloud(0)


def _in_chart(space: StateLayout, variance: float) -> float:
    """Return a variance of arc as one in the chart, where a uniform distribution has the most."""
    widest = (1.0 if space.symmetric else 2.0) / (space.dimension - 1)
    return -math.expm1(-variance / widest) * widest


@lru_cache(maxsize=8)
def _bare(dimension: int, size: int, symmetric: bool) -> tuple[StateLayout, bytes]:
    space = make_space(dimension, size, symmetric, LinearModel())
    return space, Belief.unknown(space).data


def _bare_space(space: StateLayout) -> StateLayout:
    return _bare(space.dimension, space.posterior_size, space.symmetric)[0]


def _states(space: StateLayout, bias: int) -> slice:
    first = space.dimension - 1 + 3 * (space.model.imm.orders + bias)
    return slice(first, first + 3)


@lru_cache(maxsize=16)
def _places(space: StateLayout, bias: int) -> NDArray[np.intp]:
    """Locate a bias state's mean, and below it its covariance, in the leader's first model."""
    counted = np.arange(len(Belief.unknown(space).data) / 8)
    counted[0] = 1.0  # components
    arrays, states = Arrays.read(space, counted.tobytes()), _states(space, bias)
    rows = arrays.per_model("mean")[0, states], arrays.per_model("covariance")[0, states, states]
    return np.vstack(rows).astype(np.intp)


def _shape(space: StateLayout) -> object:
    model = space.model
    return len(space.lanes), model.imm.orders, [bias.name for bias in model.biases], model.learned
