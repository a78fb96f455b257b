"""The built-in sensor models: what one measurement says about the state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.filtering import _native
from hrdf_ros.filtering.arguments import floats, number, unit
from hrdf_ros.filtering.component import frame_at
from hrdf_ros.filtering.noise import NoiseSet, angle_errors, direction_errors, turn_errors
from hrdf_ros.filtering.spectrum import Spectrum, filled
from hrdf_ros.sphere import columns
from hrdf_ros.sphere.checks import real_array
from hrdf_ros.sphere.geometry import Array, to_angles

Floats = tuple[float, ...]
LogLikelihood = Callable[[Array], ArrayLike]

# How the state becomes a 3-vector, and how that is compared with the measurement.
DIRECTION, SIGHT, TURN, STATE = range(4)
VECTOR, ANGLES, AZIMUTH, CONE, COSINE, FUNCTION, AZIMUTH_FUNCTION = range(7)

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
_NO_REFERENCE = (0.0, 0.0, 0.0, 1.0)
_LOG_TWO_PI = math.log(2.0 * math.pi)
_LOG_UNIFORM = -math.log(4.0 * math.pi)
_LEAST_STDDEV, _GREATEST_STDDEV = 1e-9, 1e6
# A ring is weighed on nodes far from it, where a thinner one's logs would drown in rounding.
_THINNEST_RING = 1e-7
_BEYOND = 5.0  # standard deviations, which noise exceeds once in 3.5 million


class LikelihoodComponent(NamedTuple):
    """One term of a likelihood, in the form that the compiled step reads.

    The state is viewed as a vector: itself, the body's sight of ``reference``, or its turn away
    from the quaternion ``reference``. ``matrix`` takes that vector to the sensor's frame. Its
    difference from ``measured``, times ``whitening``, is standard normal. For the shapes of a
    function, ``measured`` is that function, which is given the vectors.
    """

    view: int
    reference: Floats
    matrix: Floats
    shape: int
    measured: Any
    whitening: Floats
    log_scale: float


class Likelihood:
    """One measurement with its noise.

    Make one with `angles`, `direction`, `quaternion`, `cone` or `spectrum`. Wherever they take a
    noise, it may also be a `NoiseSet` of the measurement's errors.

    Called with a (count, d) array of states, it returns their log-likelihoods.

    The constructors share these keywords:

    - ``outlier_probability``: the share of measurements that are uniform and say nothing. Above
      zero, it also lets the filter find a target again that has jumped away.
    - ``mirror``: the normal of a plane whose two sides the sensor cannot tell apart.
    - ``reference``: for an orientation, the known world direction whose sight was measured.
    """

    __slots__ = ("components", "log_uniform", "outlier_probability")

    def __init__(
        self,
        components: tuple[LikelihoodComponent, ...],
        log_uniform: float,
        outlier_probability: float,
    ) -> None:
        if type(outlier_probability) is not float:
            outlier_probability = number("outlier_probability", outlier_probability)
        if not 0.0 <= outlier_probability < 1.0:
            raise InputError(f"outlier_probability: {outlier_probability} is not in [0, 1)")
        self.components = components
        self.log_uniform = log_uniform
        self.outlier_probability = outlier_probability

    @classmethod
    def angles(
        cls,
        azimuth: float,
        elevation: float | None,
        noise: ArrayLike | NoiseSet,
        mounting: ArrayLike | None = None,
        *,
        outlier_probability: float = 0.0,
        mirror: ArrayLike | None = None,
        reference: ArrayLike | None = None,
    ) -> Likelihood:
        """Describe a bearing whose noise adds to its azimuth and elevation.

        Args:
            azimuth: Counter-clockwise from x, in radians.
            elevation: Up from the xy plane; it may lie past a pole. None if it was not measured.
            noise: The standard deviations of the two angles, or their 2 x 2 covariance. A single
                value serves for both.
            mounting: The rotation matrix from the sensor's frame to the state's.
        """
        if type(azimuth) is not float or type(elevation) is not float:
            azimuth = number("azimuth", azimuth)
            elevation = None if elevation is None else number("elevation", elevation)
        if not math.isfinite(azimuth + (elevation or 0.0)):
            raise InputError(f"the azimuth {azimuth} or the elevation {elevation} is not finite")
        matrix = _IDENTITY if mounting is None else _transposed_rotation(mounting)
        if isinstance(noise, NoiseSet):
            function = partial(_angles_under, _noise_of(noise, 3), azimuth, elevation)
            shape = AZIMUTH_FUNCTION if elevation is None else FUNCTION
            uniform = -_LOG_TWO_PI if elevation is None else _log_uniform_angles(elevation, 10.0)
            terms = _terms(reference, mirror, matrix, shape, function, _IDENTITY, 0.0)
            return cls(terms, uniform, outlier_probability)
        values = floats("noise", noise)
        if elevation is None:
            stddev = _stddev(math.sqrt(max(values[0], 0.0)) if len(values) == 4 else values[0])
            stddev = max(stddev, _THINNEST_RING)
            whitening: Floats = (1.0 / stddev, *(0.0,) * 8)
            # The residual is wrapped, which cuts the normal distribution off at +-pi.
            mass = stddev * math.erf(math.pi / (math.sqrt(2.0) * stddev))
            shape, measured = AZIMUTH, (azimuth, 0.0, 0.0)
            log_scale, log_uniform = -math.log(mass) - 0.5 * _LOG_TWO_PI, -_LOG_TWO_PI
        else:
            whitening, log_scale = _angle_noise(*values)
            shape, measured = ANGLES, (azimuth, elevation, 0.0)
            log_uniform = _log_uniform_angles(elevation, whitening[4])
        terms = _terms(reference, mirror, matrix, shape, measured, whitening, log_scale)
        return cls(terms, log_uniform, outlier_probability)

    @classmethod
    def direction(
        cls,
        vector: ArrayLike,
        stddev: float | NoiseSet,
        *,
        outlier_probability: float = 0.0,
        mirror: ArrayLike | None = None,
        reference: ArrayLike | None = None,
    ) -> Likelihood:
        """Describe a direction with von Mises-Fisher noise of ``stddev`` radians on each axis."""
        measured = unit("vector", vector, 3)
        if isinstance(stddev, NoiseSet):
            function = partial(direction_errors, _noise_of(stddev, 3), np.array(measured))
            terms = _terms(reference, mirror, _IDENTITY, FUNCTION, function, _IDENTITY, 0.0)
            return cls(terms, _LOG_UNIFORM, outlier_probability)
        scale = 1.0 / _stddev(number("stddev", stddev))
        concentration = scale * scale
        log_scale = math.log(concentration / -math.expm1(-2.0 * concentration)) - _LOG_TWO_PI
        whitening = (scale, 0.0, 0.0, 0.0, scale, 0.0, 0.0, 0.0, scale)
        terms = _terms(reference, mirror, _IDENTITY, VECTOR, measured, whitening, log_scale)
        return cls(terms, _LOG_UNIFORM, outlier_probability)

    @classmethod
    def quaternion(
        cls, quaternion: ArrayLike, noise: ArrayLike | NoiseSet, *, outlier_probability: float = 0.0
    ) -> Likelihood:
        """Describe an orientation (x, y, z, w) of either sign.

        ``noise`` is the standard deviation of the turn about each body axis (one value or three,
        in radians), or the 3 x 3 covariance of that turn.
        """
        reference, uniform = unit("quaternion", quaternion, 4), -math.log(8.0 * math.pi**2)
        if isinstance(noise, NoiseSet):
            function = partial(turn_errors, _noise_of(noise, 4), np.array(reference))
            return cls(of_function(function, 4).components, uniform, outlier_probability)
        values = floats("noise", noise)
        whitening: Floats
        if len(values) == 9:
            whitening = _turn_whitening(values)
        elif len(values) in (1, 3):
            x, y, z = (1.0 / _stddev(value) for value in [*values] * (3 // len(values)))
            whitening = (x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)
        else:
            raise InputError(f"noise: expected 1, 3 or 9 values, got {len(values)}")
        log_scale = math.log(whitening[0] * whitening[4] * whitening[8]) - 1.5 * _LOG_TWO_PI
        term = LikelihoodComponent(
            TURN, reference, _IDENTITY, VECTOR, (0.0, 0.0, 0.0), whitening, log_scale
        )
        return cls((term,), uniform, outlier_probability)

    @classmethod
    def cone(
        cls,
        axis: ArrayLike,
        angle: float,
        stddev: float | NoiseSet,
        *,
        baseline: float | None = None,
        outlier_probability: float = 0.0,
        reference: ArrayLike | None = None,
    ) -> Likelihood:
        """Describe the angle between an axis and the direction, as a linear array measures it.

        Args:
            axis: The array's axis.
            angle: From 0 to pi. Noise may carry it up to five standard deviations further.
            stddev: The angle's noise. Of a noise set, the errors in azimuth count.
            baseline: If given, ``angle`` is baseline * cos(angle) instead, as a time difference of
                arrival is, and ``stddev`` is in the same unit.
        """
        matrix, value = _frame_about(unit("axis", axis, 3)), number("angle", angle)
        scale = 1.0 if baseline is None else number("baseline", baseline)
        if not 0.0 < scale < math.inf:
            raise InputError(f"baseline: {baseline} is not positive and finite")
        noise = _noise_of(stddev, 3) if isinstance(stddev, NoiseSet) else None
        spread = _stddev((noise._reach if noise else number("stddev", stddev)) / scale)
        spread = max(spread, _THINNEST_RING)
        low, high = (0.0, math.pi) if baseline is None else (-scale, scale)
        if not low - _BEYOND * spread * scale <= value <= high + _BEYOND * spread * scale:
            raise InputError(
                f"the cone's value {value:.6g} lies outside {low:.6g} to {high:.6g} by more than "
                "its noise"
            )
        # Outliers are uniform on the sphere; noise blurs the zero of sin(angle).
        density = min(max(math.sin(value), 0.4 * spread), 1.0) if baseline is None else 1.0 / scale
        if noise:
            function = partial(_cone_under, noise, value, baseline)
            terms = _terms(reference, None, matrix, FUNCTION, function, _IDENTITY, 0.0)
        else:
            shape, measured = CONE if baseline is None else COSINE, (value / scale, 0.0, 0.0)
            whitening = (1.0 / spread, *(0.0,) * 8)
            log_scale = -math.log(spread * scale) - 0.5 * _LOG_TWO_PI
            terms = _terms(reference, None, matrix, shape, measured, whitening, log_scale)
        return cls(terms, math.log(0.5 * density), outlier_probability)

    @classmethod
    def spectrum(
        cls,
        directions: ArrayLike,
        values: ArrayLike,
        *,
        outlier_probability: float = 0.0,
        reference: ArrayLike | None = None,
    ) -> Likelihood:
        """Describe a whole map of log-likelihoods, as a beamformer or a network gives it.

        A spline joins the values. Directions that the map does not reach get its least value.

        Args:
            directions: (count, 3) vectors, on a grid or scattered. If all have one elevation, the
                map says nothing of the elevation.
            values: The log-likelihood of each, up to a constant. NaN and -inf count as the least.
        """
        directions, values = real_array("directions", directions), real_array("values", values)
        if directions.ndim < 2 or directions.shape[-1] != 3:
            raise InputError(f"directions: expected shape (count, 3), got {directions.shape}")
        if values.size != directions.size // 3:
            raise InputError(
                f"the spectrum has {values.size} values for {directions.size // 3} directions"
            )
        values, known = values.ravel(), np.isfinite(values.ravel())
        if not known.any() or (values == math.inf).any():
            raise InputError("the spectrum has no finite value, or one of +inf")
        function = Spectrum(directions, filled(values))
        shape = AZIMUTH_FUNCTION if function.is_level else FUNCTION
        terms = _terms(reference, None, _IDENTITY, shape, function, _IDENTITY, 0.0)
        return cls(terms, function.log_mean, outlier_probability)

    @property
    def dimension(self) -> int:
        """The length of the states that this measurement speaks of."""
        return 3 if self.components[0].view == DIRECTION else 4

    def _again(self, measured: Floats) -> Likelihood:
        """Return this sensor's likelihood for another unit vector, or for two angles and a 0."""
        terms: tuple[LikelihoodComponent, ...] = ()
        for view, reference, matrix, shape, _, whitening, log_scale in self.components:
            terms += (
                LikelihoodComponent(view, reference, matrix, shape, measured, whitening, log_scale),
            )
        uniform = _log_uniform_angles(measured[1], whitening[4]) if shape else self.log_uniform
        return Likelihood(terms, uniform, self.outlier_probability)

    def _log_uniforms(self, elevations: Array) -> Array:
        """Return the `log_uniform` that `_again` gives for each of these elevations."""
        level, blur = np.abs(columns.cos(elevations)), 0.8 / self.components[0].whitening[4]
        return columns.log(np.where(level > blur, level, min(blur, 1.0))) + _LOG_UNIFORM

    def _for_axis(self) -> Likelihood:
        """Return the likelihood for a sensor that sees either end of an axis."""
        flipped = [term._replace(matrix=tuple(-x for x in term.matrix)) for term in self.components]
        return Likelihood((*self.components, *flipped), self.log_uniform, self.outlier_probability)

    def __call__(self, points: ArrayLike) -> Array:
        states = real_array("states", points)
        is_any = self.components[0].view == STATE
        if states.ndim != 2 or not (is_any or states.shape[1] == self.dimension):
            raise InputError(f"expected (count, {self.dimension}) states, got {states.shape}")
        logs = np.empty((len(self.components), len(states)))
        for term, row in zip(self.components, logs, strict=True):
            _native.log_likelihood(term, states, row)
        outliers = self.outlier_probability
        result: Array = np.logaddexp.reduce(logs) + math.log((1.0 - outliers) / len(logs))
        if outliers:
            result = np.logaddexp(result, math.log(outliers) + self.log_uniform)
        return result


class Callback(NamedTuple):
    """A log-likelihood function as the compiled step calls it."""

    function: LogLikelihood

    def __call__(self, states: bytearray, dimension: int) -> Array:
        return evaluate(self.function, np.frombuffer(states).reshape(-1, dimension))


def evaluate(log_likelihood: LogLikelihood, points: Array) -> Array:
    """Call a user's function, which may change the points, and check its answer."""
    values = real_array("the log-likelihood's result", log_likelihood(points))
    if values.shape != (len(points),):
        raise InputError(
            f"the log-likelihood must return one value per state, {(len(points),)}, "
            f"not {values.shape}"
        )
    if not (values < math.inf).all():
        raise InputError("the log-likelihood returned NaN or +inf")
    return values


def of_function(function: LogLikelihood, dimension: int, log_uniform: float = 0.0) -> Likelihood:
    """Wrap a function of the states, given the logarithm of its mean over the sphere."""
    view = DIRECTION if dimension == 3 else STATE
    term = LikelihoodComponent(
        view, _NO_REFERENCE, _IDENTITY, FUNCTION, Callback(function), _IDENTITY, 0.0
    )
    return Likelihood((term,), log_uniform, 0.0)


def mounted(
    likelihood: Likelihood,
    mounting: ArrayLike | None = None,
    *,
    outlier_probability: float | None = None,
    mirror: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Likelihood:
    """Take a likelihood of a direction from the sensor's frame to the state's.

    The arguments are those of `Likelihood.angles`. One of a quaternion takes only the outliers.
    """
    terms = likelihood.components
    if likelihood.dimension == 3:
        turn = np.reshape(_IDENTITY if mounting is None else _transposed_rotation(mounting), (3, 3))
        matrices = [tuple((np.reshape(c.matrix, (3, 3)) @ turn).ravel().tolist()) for c in terms]
        pairs = zip(matrices, terms, strict=True)
        terms = sum((_terms(reference, mirror, matrix, *term[3:]) for matrix, term in pairs), ())
    if outlier_probability is None:
        outlier_probability = likelihood.outlier_probability
    return Likelihood(terms, likelihood.log_uniform, outlier_probability)


def _noise_of(noise: NoiseSet, dimension: int) -> NoiseSet:
    if noise.mixture.dimension != dimension:
        raise InputError(f"noise: the set has dimension {noise.mixture.dimension}, not {dimension}")
    return noise


def _angles_under(noise: NoiseSet, azimuth: float, elevation: float | None, seen: Array) -> Array:
    azimuths, elevations = to_angles(seen)
    errors = [(azimuth - azimuths + math.pi) % math.tau - math.pi]
    return angle_errors(noise, errors if elevation is None else [*errors, elevation - elevations])


def _cone_under(noise: NoiseSet, value: float, baseline: float | None, seen: Array) -> Array:
    cosines = seen[:, 0].clip(-1.0, 1.0)
    return angle_errors(noise, [value - (baseline * cosines if baseline else np.arccos(cosines))])


@lru_cache(maxsize=16)
def _frame_about(axis: Floats) -> Floats:
    return tuple(frame_at(np.array(axis)).ravel().tolist())


def _terms(
    reference: ArrayLike | None,
    mirror: ArrayLike | None,
    matrix: Floats,
    shape: int,
    measured: Any,
    whitening: Floats,
    log_scale: float,
) -> tuple[LikelihoodComponent, ...]:
    seen = _NO_REFERENCE if reference is None else (*unit("reference", reference, 3), 0.0)
    view = DIRECTION if reference is None else SIGHT
    if shape >= FUNCTION and not isinstance(measured, Callback):
        measured = Callback(measured)
    term = LikelihoodComponent(view, seen, matrix, shape, measured, whitening, log_scale)
    if mirror is None:
        return (term,)
    x, y, z = unit("mirror", mirror, 3)
    reflected: list[float] = []
    for a, b, c in (matrix[:3], matrix[3:6], matrix[6:]):
        twice = 2.0 * (a * x + b * y + c * z)
        reflected += (a - twice * x, b - twice * y, c - twice * z)
    return term, term._replace(matrix=tuple(reflected))


def _log_uniform_angles(elevation: float, precision: float) -> float:
    """Outliers are uniform on the sphere; noise blurs the zero of cos(elevation)."""
    level, blur = abs(math.cos(elevation)), 0.8 / precision
    return math.log(level if level > blur else min(blur, 1.0)) + _LOG_UNIFORM


def _stddev(value: float) -> float:
    if _LEAST_STDDEV <= value <= _GREATEST_STDDEV:
        return value
    if not 0.0 < value < math.inf:
        raise InputError(f"noise: the standard deviation {value} is not positive and finite")
    return min(max(value, _LEAST_STDDEV), _GREATEST_STDDEV)


def _transposed_rotation(mounting: ArrayLike) -> Floats:
    m = floats("mounting", mounting)
    if len(m) == 9:
        a, b, c, d, e, f, g, h, i = m
        volume = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
        # Of all matrices of this norm, only the orthogonal ones keep volumes.
        if abs(math.hypot(*m) - math.sqrt(3.0)) < 1e-3 and abs(abs(volume) - 1.0) < 2e-3:
            return (a, d, g, b, e, h, c, f, i)
    raise InputError(f"mounting: {list(m)} is not a 3 x 3 rotation matrix")


@lru_cache(maxsize=16)
def _angle_noise(*values: float) -> tuple[Floats, float]:
    """Return a bearing's whitening and log scale."""
    first, cross, second = _angle_whitening(values)
    whitening = (first, 0.0, 0.0, cross, second, 0.0, 0.0, 0.0, 0.0)
    return whitening, math.log(first * second) - _LOG_TWO_PI


def _angle_whitening(values: Sequence[float]) -> tuple[float, float, float]:
    """Return the lower triangle of the inverse Cholesky factor of the angles' covariance."""
    if len(values) <= 2:
        return 1.0 / _stddev(values[0]), 0.0, 1.0 / _stddev(values[-1])
    if len(values) != 4:
        raise InputError(f"noise: expected 1, 2 or 4 values, got {len(values)}")
    cross = 0.5 * (values[1] + values[2])
    if not (values[0] > 0.0 and values[3] - cross * cross / values[0] > 0.0):
        raise InputError(f"noise: the covariance {list(values)} is not positive definite")
    slope = cross / values[0]
    second = 1.0 / _stddev(math.sqrt(values[3] - slope * cross))
    return 1.0 / _stddev(math.sqrt(values[0])), -slope * second, second


def _turn_whitening(values: Sequence[float]) -> Floats:
    covariance = np.reshape(values, (3, 3))
    problem = f"noise: the covariance {list(values)} is not positive definite"
    if not np.isfinite(covariance).all():
        raise InputError(problem)
    try:
        variances, axes = np.linalg.eigh(0.5 * covariance + 0.5 * covariance.T)
        if variances[0] <= 0.0:
            raise InputError(problem)
        # A QR factor is triangular, so that its diagonal gives the determinant.
        scales = np.clip(np.sqrt(variances), _LEAST_STDDEV, _GREATEST_STDDEV)
        factor = np.linalg.qr((axes / scales).T, mode="r")
    except np.linalg.LinAlgError as error:
        raise InputError(problem) from error
    return tuple((factor * np.sign(np.diag(factor))[:, None]).ravel().tolist())
