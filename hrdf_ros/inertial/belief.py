"""The inertial filter's state as a belief, which any other sensor's likelihood can update."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hrdf_ros.filtering.belief import PLAIN, Belief
from hrdf_ros.filtering.component import frame_at, gaussian
from hrdf_ros.filtering.layout import LOG_EVIDENCE, RADIUS, header_type
from hrdf_ros.filtering.likelihood import Likelihood
from hrdf_ros.filtering.state import LinearModel, Transition, UpdateOptions
from hrdf_ros.inertial import _native
from hrdf_ros.sensors.likelihoods import tilt_likelihood
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.tuples import (
    UP,
    Floats,
    aligning,
    conjugate,
    multiply,
    rotate,
    rotation_covariance,
)

ABSENT = (math.nan,) * 3
ROW = struct.Struct("10d").pack  # `Readings` in filter.h
# The first fields of `Filter` in filter.h, and the bias in its leader's mean.
_FLAGS, _BIAS = (struct.Struct(f"{skip}x3d").unpack_from for skip in (0, 152))
_WORLD = struct.Struct("32x4d").unpack_from  # of the `Parameters`
_WIDEST = 0.5  # rad; past this standard deviation a heading is as good as unknown
_LEAST_GAIN = 1e-5  # the share of a variance that an update must remove to count

# They pass for beliefs, but inherit nothing: whatever they lack comes from `GaussianBelief.whole`.
if TYPE_CHECKING:
    _Base = Belief
else:
    _Base = object


class GaussianBelief(_Base):
    """A Gaussian whose `data` is a belief's header alone. The rest is made when it is asked for.

    Args:
        carrier: A belief of the same kind, which holds what has been found of the sensors' noise.
    """

    def __init__(self, carrier: Belief, header: bytes, started: bool = True) -> None:
        self.carrier, self.space, self.data, self.started = carrier, carrier.space, header, started

    if not TYPE_CHECKING:
        point, estimate = Belief.point, Belief.estimate
        log_evidence, innovation = Belief.log_evidence, Belief.innovation

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "carrier" not in vars(self):  # Pickle is making it.
            raise AttributeError(name)
        return getattr(self.whole(), name)

    def whole(self) -> Belief:
        """Return the same as an ordinary belief."""
        if not self.started:
            return self.carrier.reset()
        frame = frame_at(self.estimate.point)
        covariance = frame[1:] @ self.estimate.covariance @ frame[1:].T
        return self.carrier.at(gaussian(frame, covariance))

    def bare(self) -> Belief:
        """Return the estimate without the filter's state, which is large."""
        return GaussianBelief(self.carrier, self.data, self.started)

    def inflated(self, covariance: Array, radius: float) -> Belief:
        """Return the estimate with more covariance, and with this radius."""
        return GaussianBelief(self.carrier, Belief.inflated(self, covariance, radius).data)


class InertialBelief(GaussianBelief):
    """The compiled filter's state, with its estimate.

    Attributes:
        parameters: The packed `Parameters` of its steps.
        state: The bytes of a `Filter`.
        is_headed: Whether a sensor has measured the heading.
        knots: How many updates there have been.
    """

    def __init__(self, carrier: Belief, parameters: bytes, state: bytes, header: bytes = b""):
        self.parameters, self.state = parameters, state
        started, self.is_headed, self.knots = _FLAGS(state)
        blank = _BLANKS[carrier.space.dimension]
        header = header or _native.summarize(state, parameters, blank, b"")
        super().__init__(carrier, header, bool(started))

    @classmethod
    def first(cls, carrier: Belief, parameters: bytes) -> InertialBelief:
        """Make the belief before any reading."""
        return cls(carrier, parameters, _native.restart(b"", parameters, b"", 0.0))

    @property
    def gyro_bias(self) -> Floats:
        """The gyro's bias beyond the given one, in its own frame."""
        return _BIAS(self.state)

    def take(self, rows: bytes) -> tuple[InertialBelief, bytes, bytes]:
        """Take in rows up to the first with a note; return the belief, the headers and events."""
        blank = _BLANKS[self.space.dimension]
        state, headers, events = _native.run(self.state, self.parameters, blank, rows)
        belief = InertialBelief(self.carrier, self.parameters, state, headers[-len(blank) :])
        return belief, headers, events

    def step(
        self,
        transition: Transition | None,
        dt: float,
        likelihood: Likelihood | None = None,
        options: UpdateOptions = PLAIN,
    ) -> Belief:
        """Let `dt` seconds pass if there is a transition, and update by a likelihood if any."""
        belief = self.take(ROW(dt, *ABSENT * 3))[0] if transition else self
        return belief._aided(likelihood, options) if likelihood and self.started else belief

    def reset(self, point: Sequence[float] = (), variance: float = 0.0) -> Belief:
        """Start again at a point, or else unknown. What is known of the sensors is kept."""
        orientation = aligning(tuple(point), UP) if len(point) == 3 else point
        variance *= 4.0 if len(point) == 4 else 1.0  # A quaternion moves by half the angle.
        packed = np.array(orientation, float).tobytes()
        state = _native.restart(self.state, self.parameters, packed, variance)
        return InertialBelief(self.carrier, self.parameters, state)

    def under(self, model: LinearModel) -> Belief:
        """Return the same belief, for other settings of the sensors."""
        return InertialBelief(self.carrier.under(model), self.parameters, self.state, self.data)

    def smoothed_by(self, span: bytes) -> Belief:
        """Return the estimate that a `Span` of the smoother gives for this time."""
        header = _native.summarize(self.state, self.parameters, self.data, span)
        return GaussianBelief(self.carrier, header, self.started)

    def _aided(self, likelihood: Likelihood, options: UpdateOptions) -> InertialBelief:
        """Update the attitude as any belief's, and then the whole state as the Kalman filter."""
        prior = self.whole()
        posterior = prior.step(None, 0.0, likelihood, options)
        rows = _equivalent_measurements(prior, posterior)
        point, up = self.point, rotate(_WORLD(self.parameters), UP)
        if len(point) == 4 and not (self.is_headed and _variance_about(self, up) < _WIDEST**2):
            # The heading is unknown, so the likelihood is weighed against the tilt alone.
            covariance = rotation_covariance(point, self.estimate.covariance.tolist())
            level = self.carrier.reset().step(None, 0.0, tilt_likelihood(point, covariance, up))
            headless = level.step(None, 0.0, likelihood, options)
            if headless.estimate.radius < _WIDEST:
                *axis, w = multiply(headless.point, conjugate(point))
                turn = math.remainder(2.0 * math.atan2(np.dot(axis, up), w), math.tau)
                heading = *rotate(conjugate(point), up), turn, _variance_about(headless, up), 1.0
                posterior, rows = headless, [heading]
            elif abs(headless.log_evidence - posterior.log_evidence) > 0.5:
                posterior, rows = headless, []  # It depends on a heading that it does not settle.
        state = _native.aid(self.state, self.parameters, np.array(rows, float).tobytes())
        innovation = slice(LOG_EVIDENCE, RADIUS)
        header = bytearray(_BLANKS[self.space.dimension])
        header[innovation] = posterior.data[innovation]
        filled = _native.summarize(state, self.parameters, bytes(header), b"")
        carrier = posterior if any(self.space.model.learned) else self.carrier
        return InertialBelief(carrier, self.parameters, state, filled)


def _variance_about(belief: Belief, up: Floats) -> float:
    tangent = np.array(multiply((*up, 0.0), belief.point))
    return 4.0 * float(tangent @ belief.estimate.covariance @ tangent)


def _equivalent_measurements(prior: Belief, posterior: Belief) -> list[Floats]:
    """Find the Gaussian measurements that take a prior to a posterior, as `Aiding` in filter.h.

    Along each generalised eigenvector the prior has unit variance and the posterior the variance
    s, which is what a measurement with the variance s / (1 - s) leaves.
    """
    point, after = prior.estimate.point, posterior.estimate.point
    tangents = frame_at(point)[1:]
    root = np.linalg.cholesky(tangents @ prior.estimate.covariance @ tangents.T)
    whitening = np.linalg.solve(root, tangents)
    variances, axes = np.linalg.eigh(whitening @ posterior.estimate.covariance @ whitening.T)
    # How the point moves with a turn about each of the body's axes.
    slopes = 0.5 * tangents if len(point) == 4 else np.cross(point, np.eye(3))
    shift = after * (np.sign(after @ point) if prior.space.symmetric else 1.0)
    return [
        (*slopes @ row, row @ shift / (1.0 - s), s / (1.0 - s), 0.0)
        for s, row in zip(variances.clip(1e-12), axes.T @ whitening, strict=True)
        if s < 1.0 - _LEAST_GAIN
    ]


def _blank(dimension: int) -> bytes:
    header = np.zeros(1, header_type(dimension))
    for name in ("components", "probability", "modes"):
        header[name] = 1.0
    return header.tobytes()


_BLANKS = {dimension: _blank(dimension) for dimension in (3, 4)}
