"""Mixtures of von Mises-Fisher distributions that share one concentration."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.errors import InputError
from hrdf_ros.sphere import _native, checks
from hrdf_ros.sphere.bessel import vmf_moments
from hrdf_ros.sphere.geometry import COMPILED_BLOCK, Array, dot, normalize, row_blocks

Seed = int | np.random.Generator


class HasPdf(Protocol):
    """A continuous distribution on a sphere."""

    def pdf(self, points: ArrayLike) -> Array: ...

    def sample(self, count: int, seed: Seed) -> Array: ...


@dataclass(frozen=True, eq=False, init=False)
class VmfMixture:
    """The density sum_i weights[i] C exp(concentration means[i].x) on the unit sphere.

    Attributes:
        means: A read-only (count, d) array of unit rows.
        concentration: About 1 / stddev^2 per axis, in radians of arc; 0 is uniform.
        weights: A read-only (count,) array that sums to 1; equal where none are given.
        symmetric: Whether each mean shares its weight with its opposite.
    """

    means: Array
    concentration: float
    weights: Array
    symmetric: bool

    def __init__(
        self,
        means: ArrayLike,
        concentration: float,
        weights: ArrayLike | None = None,
        symmetric: bool = False,
    ) -> None:
        set_field = object.__setattr__
        set_field(self, "means", checks.unit_rows("means", means))
        set_field(self, "concentration", checks.non_negative("concentration", concentration))
        set_field(self, "weights", checks.shares(weights, len(self.means)))
        set_field(self, "symmetric", bool(symmetric))

    @property
    def dimension(self) -> int:
        """The length d of a point."""
        return self.means.shape[1]

    def __len__(self) -> int:
        return len(self.means)

    def pdf(self, points: ArrayLike) -> Array:
        """Return the density, per unit of the sphere's area, at (..., d) unit vectors."""
        return np.exp(self.log_pdf(points))

    def log_pdf(self, points: ArrayLike) -> Array:
        """Return the log density at (..., d) unit vectors. It is finite where `pdf` underflows."""
        points = checks.locations("points", points, self.dimension)
        rows = points.reshape(-1, self.dimension)
        least, total, _, _ = gap_moments(*self.components(), rows, self.concentration).T
        log_peak = vmf_moments(self.dimension, self.concentration).log_peak
        result = log_peak - self.concentration * least + np.log(total)
        return result.reshape(points.shape[:-1])[()]

    def sample(self, count: int, seed: Seed = 0) -> Array:
        """Draw a (count, d) array of unit vectors.

        The same integer seed gives the same points on every call, and so does the default. For
        fresh points on each call, pass one `numpy.random.Generator` to them all.
        """
        count = checks.whole_number("count", count, 0)
        random = checks.generator(seed)
        means, weights = self.components()
        centres = means[random.choice(len(means), size=count, p=weights)]
        gaps = _draw_gaps(random, count, self.dimension, self.concentration)[:, None]
        headings = random.standard_normal(centres.shape)
        headings = normalize(headings - dot(headings, centres) * centres)
        return normalize((1.0 - gaps) * centres + np.sqrt(gaps * (2.0 - gaps)) * headings)

    def components(self) -> tuple[Array, Array]:
        """Return the means and weights of all kernels that have weight, opposite ones included."""
        means, weights = self.means, self.weights
        if self.symmetric:
            means, weights = np.vstack([means, -means]), np.tile(0.5 * weights, 2)
        return means[weights > 0.0], weights[weights > 0.0]


def gap_moments(
    means: Array,
    weights: Array,
    points: Array,
    concentration: float,
    ignored: float = 0.0,
    check: Callable[[], object] | None = None,
) -> Array:
    """Sum the kernels at each point, into the four columns that native/kernels.h explains."""
    table = np.empty((len(points), 4))
    for block in row_blocks(len(points), means.size, COMPILED_BLOCK):
        if check:
            check()
        _native.gap_moments(means, weights, points[block], concentration, ignored, table[block])
    return table


def _draw_gaps(
    random: np.random.Generator, count: int, dimension: int, concentration: float
) -> Array:
    """Draw 1 - mean.x by Wood's rejection method, rearranged so that nothing cancels."""
    half = (dimension - 1) / 2
    shape = half / (concentration + math.hypot(concentration, half))
    pivot = 2.0 * shape / (1.0 + shape)
    gaps = np.empty(0)
    while missing := count - len(gaps):
        beta = random.beta(half, half, missing)
        trial = 2.0 * shape * beta / (1.0 - beta + shape * beta)
        ratio = (pivot + trial - pivot * trial) / (pivot * (2.0 - pivot))
        log_acceptance = concentration * (pivot - trial) + 2.0 * half * np.log(ratio)
        gaps = np.append(gaps, trial[-random.standard_exponential(missing) <= log_acceptance])
    return gaps


def hellinger(a: Any, b: Any, *, squared: bool = False, samples: int = 20_000) -> float:
    """Return the Hellinger distance sqrt(1 - integral of sqrt(a b)): 0 if equal, 1 if disjoint.

    A density needs ``pdf(points)`` and ``sample(count, seed)``, or is a frozen SciPy distribution
    such as ``scipy.stats.vonmises_fisher(mean, kappa)``. The integral is estimated from seeded
    samples of both, so it serves any dimension and width, and repeats exactly.

    Args:
        a: One density.
        b: The other, on the same sphere.
        squared: Return the square, which is what Li, Pfaff and Hanebeck report as H.
        samples: How many to draw from each. The default is good to a few percent.
    """
    samples = checks.whole_number("samples", samples, 1)
    first, second = _draw("a", a, samples), _draw("b", b, samples)
    if first.shape != second.shape:
        raise InputError(f"the dimensions differ: {first.shape[1]} and {second.shape[1]}")
    points = np.vstack([first, second])
    log_a, log_b = log_density(a, points), log_density(b, points)
    # Under the density (a + b) / 2, the integrand (sqrt a - sqrt b)^2 / (a + b) lies in [0, 1].
    ratio = np.exp(-0.5 * np.abs(log_a - log_b))
    square = float(np.mean((1.0 - ratio) ** 2 / (1.0 + ratio**2)))
    return square if squared else math.sqrt(square)


def _draw(name: str, density: Any, count: int) -> Array:
    if hasattr(density, "rvs"):
        return checks.unit_rows(name, density.rvs(size=count, random_state=0))
    if not (hasattr(density, "sample") and hasattr(density, "pdf")):
        cause = f"a {type(density).__name__} is no density"
        raise InputError(cause, place=name, hint="it needs pdf, and sample or rvs")
    return density.sample(count, 0)


def log_density(density: Any, points: Array) -> Array:
    """Return the log of a density, without the overflow of its `pdf` in high dimensions."""
    if log_pdf := getattr(density, "log_pdf", None) or getattr(density, "logpdf", None):
        return log_pdf(points)
    if not hasattr(density, "pdf"):  # SciPy's uniform_direction can only be sampled.
        raise InputError("a distribution has no pdf", hint="VmfMixture(mean, 0) is the uniform one")
    with np.errstate(divide="ignore"):
        return np.log(density.pdf(points))
