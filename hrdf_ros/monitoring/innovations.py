"""Whether a sensor's innovations are as the model has them: of the predicted size, and white.

With a gain K, the estimate keeps (1 - K) of an innovation's lasting part as an error, and takes on
K / 2 of the variance of the rest. That is what each misfit adds to the radius.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hrdf_ros.monitoring.faults import Fault, Inflation, degrees
from hrdf_ros.monitoring.scatter import scatter
from hrdf_ros.monitoring.trace import MISFIT, RADIUS, STATE, STRAY, TURN, VARIANCE, Trace
from hrdf_ros.monitoring.widening import GATES
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array

SIGNIFICANT = 4.5  # standard errors; chance gets there once in 25,000 looks, and size counts too
_WINDOWS = np.array([8, 16, 32, 64, 128, 256, 512])  # the newest rows that each test is made on
_WILD = 40.0  # a misfit that Gaussian noise reaches once in 10^8 measurements
_LEAST_LAG = 0.55  # radii; a lag of this size leaves the radius a coverage of about 85%
_LEAST_NOISE = 2.5  # times the stated variance
_MARGIN = 1.1  # for a lag that still grows
_RECENT = 96  # rows that the doubt goes by


class Innovations:
    """Those of one sensor's recent rows, the newest first.

    Args:
        trace: Its readings, of which at least eight have an innovation.
        noise: Its variance per axis, as the filter has it.
        is_alone: Whether no other sensor is heard, so that what looks like an outlier is one.
        ease: A factor on the thresholds, below one while a misfit is already known.

    Attributes:
        means: The mean innovation in each window, as a rotation vector.
        lengths: Its size, as far as the shorter windows bear that out.
        errors: Its standard error per axis.
        radius: The filter's own.
        gain: The share of an innovation that the estimate follows.
    """

    def __init__(self, trace: Trace, noise: float, is_alone: bool, ease: float) -> None:
        self.trace, self.noise, self._ease = trace, noise, ease
        settings, observation = trace.sensor.settings, trace.observation
        beliefs = trace.rows.beliefs[::-1]
        self.times, self.turns = trace.rows.times[::-1], beliefs[:, TURN]
        self.misfits = beliefs[:, MISFIT]
        is_partial = observation.angles is not None and observation.angles[1] is None
        self.freedom = 1 if is_partial else len(observation.value or ()) - 1
        self.sizes = np.minimum(_WINDOWS[: _WINDOWS.searchsorted(len(beliefs)) + 1], len(beliefs))
        self.squares = np.einsum("ij,ij->i", self.turns, self.turns)
        if observation.covariance or len(set(settings.stddev)) > 1:
            # An axis that the sensor hardly measures may be far off, and means nothing.
            most = 4.0 * self.misfits * beliefs[:, VARIANCE]
            self.turns = self.turns * (self.squares <= most)[:, None]
            self.squares = self.squares * (self.squares <= most)
        self.inliers = 1.0 - beliefs[:, STRAY]
        weights = self.inliers if is_alone or observation.scan else np.ones(len(beliefs))
        columns = np.empty((len(beliefs), 8))
        columns[:, 0], columns[:, 1], columns[:, 2] = weights, self.squares, beliefs[:, VARIANCE]
        columns[:, 3:6] = self.turns
        columns[:, 1:6] *= weights[:, None]
        columns[:, 6], columns[:, 7] = self.misfits < GATES[self.freedom - 1], self.misfits > _WILD
        sums = columns.cumsum(axis=0)[self.sizes - 1]
        counts = sums[:, 0] + 1e-9
        self._weights, self._gated, self._wild = weights, sums[:, 6], sums[:, 7]
        self.means = sums[:, 3:6] / counts[:, None]
        lengths = np.sqrt(np.einsum("ij,ij->i", self.means, self.means))
        self._powers = sums[:, 1] / counts
        spread = np.maximum((self._powers - lengths**2) / self.freedom, sums[:, 2] / counts)
        if settings.learn_noise and not (is_alone or observation.scan):
            # The noise that is found takes in a difference from the others. That is not white.
            white = float((np.diff(self.turns, axis=0) ** 2).sum(axis=1).mean()) / self.freedom
            spread, self.noise = np.minimum(spread, white), min(noise, white)
        self.errors = np.sqrt(spread / counts) + (counts < 4.0) * math.pi
        # A misfit that has ended lingers in the long windows, but not in the short ones.
        self.lengths = np.minimum(lengths, np.minimum.accumulate(lengths + 2.0 * self.errors))
        # The middle of a few, since a lockout or a gap makes single ones far larger.
        arc, variance = np.sort(beliefs[:8, [RADIUS, VARIANCE]], axis=0)[4].tolist()
        self.radius = arc * (2.0 if beliefs[:, STATE].shape[1] == 4 else 1.0)
        self.gain = min(max(1.0 - noise / max(variance, 1e-300), 0.01), 1.0)
        self.allowance = 3.0 * settings.slow_stddev

    def misfit(self, settings: Settings) -> Fault | None:
        """The likeliest reason why they do not fit, if they do not."""
        own = self.trace.sensor.settings
        is_stated = not (own.learn_noise or self.trace.observation.scan)
        if is_stated and not own.outlier_probability and self._has_outliers():
            return self._outliers()
        bounds = (self.lengths - SIGNIFICANT * self.errors) * (1.0 - self.gain) - self.allowance
        if bounds.max() > self._ease * _LEAST_LAG * self.radius:
            return self._lag(float(self.lengths[bounds.argmax()]), settings)
        # A walk that is set far too wide takes in the noise that was to be learned.
        if self.trace.observation.scan or (
            own.learn_noise and settings.motion.model != "random_walk"
        ):
            return None
        size = self._too_large() if is_stated else 0
        if size and self._correlation(size) > 0.3:
            return self._lag(math.sqrt(self._powers[self.sizes == size][0]), settings)
        noise = self._true_noise(size)
        if noise is None:
            return None
        name, stated = own.name, math.sqrt(self.noise)
        mend = f"Set {self._stddev(noise)}"
        if own.outlier_probability and is_stated:
            mend += f", raise {name}.outlier_probability"
        finders = [f"{name}.learn_noise to true"] * is_stated
        finders += ["motion.model to auto"] * (settings.motion.model == "random_walk")
        text = (
            f"its noise is about {degrees(noise)}, {noise / stated:.2g} times the "
            f"{degrees(stated)} that is {'stated' if is_stated else 'found'}. {mend}, or set "
            f"{' and '.join(finders)}"
        )
        doubt = self.doubt()
        if own.outlier_probability:  # The filter clings to single measurements, and drops the rest.
            doubt = max(doubt, Inflation(math.sqrt(GATES[self.freedom - 1]) * noise - self.radius))
        return Fault(name, "noise", text, doubt)

    def doubt(self, kept: float | None = None) -> Inflation:
        """What they add to the radius, if the estimate keeps this share of their lasting part."""
        turns, weights, gain = self.turns[:_RECENT], self._weights[:_RECENT], self.gain
        power = float(self._powers[-1] if self._wild[-1] else 0.0)
        if weights.mean() < 0.5 * (1.0 - self.trace.sensor.settings.outlier_probability):
            weights, gain = np.ones(len(turns)), 1.0  # The filter is lost, and keeps starting anew.
        turns = turns * weights[:, None]
        sums = turns.cumsum(axis=0)
        moving = (sums[7:] - np.concatenate([np.zeros((1, 3)), sums[:-8]])) / 8.0
        lasting = np.einsum("ij,ij->i", moving, moving)
        power = max(power, float((turns * turns).sum()) / len(turns))
        spread = max(power - float(lasting.mean()), 0.0) / self.freedom
        jitter = math.sqrt(GATES[self.freedom - 1] * 0.6 * gain * spread)
        lag = (1.0 - self.gain if kept is None else kept) * math.sqrt(lasting.max())
        return Inflation(max(jitter - self.radius, 0.0) + _MARGIN * lag)

    def _outliers(self) -> Fault:
        name, own = self.trace.name, scatter(self.trace, self.freedom)
        share = max(own.outliers, 0.005)
        mend = f"{name}.outlier_probability to about {share:.2g}"
        if own.variance - 2.0 * own.error > _LEAST_NOISE * self.noise:
            mend += f" and {self._stddev(math.sqrt(own.variance))}"
        text = (
            f"{100.0 * share:.2g}% of its measurements are far from those around them, and each "
            f"throws the estimate off. Set {mend}, or {name}.learn_noise to true"
        )
        return Fault(name, "outliers", text, self.doubt())

    def _stddev(self, noise: float) -> str:
        own = self.trace.sensor.settings
        is_overruled = (
            self.trace.observation.covariance and own.use_covariance and len(own.stddev) < 3
        )
        mend = f"{own.name}.stddev to about {noise:.2g}"
        return f"{mend} with {own.name}.use_covariance false" if is_overruled else mend

    def _lag(self, size: float, settings: Settings) -> Fault:
        motion, name = settings.motion, self.trace.name
        mend = {
            "auto": f"Set {name}.slow_stddev if its errors last, or else {name}.learn_noise",
            "constant_rate": "Set motion.model to auto, or raise motion.rate_stddev",
            "gyro": "Check the gyro, or raise motion.stddev if the target itself moves",
        }.get(motion.model, "Set motion.model to auto or constant_rate, or raise motion.stddev")
        if motion.model != "auto":
            mend += f"; but if it is the sensor's errors that last, set {name}.slow_stddev"
        text = (
            f"the estimate trails its measurements by {degrees(size)}, where the radius is "
            f"{degrees(self.radius)}: the motion is more than the motion model ({motion.model}) "
            f"allows. {mend}"
        )
        return Fault(name, "motion", text, self.doubt(), is_vague=motion.model == "gyro")

    @cached_property
    def _products(self) -> Array:
        """Of each innovation with the one after it."""
        products: Array = np.einsum("ij,ij->i", self.turns[1:], self.turns[:-1])
        return products

    def _correlation(self, size: int) -> float:
        return float(self._products[: size - 1].sum() / (self.squares[:size].sum() or 1.0))

    def _has_outliers(self) -> bool:
        """An outlier stands far out, and the next innovation leads back. After a jump none does."""
        if self._wild[-1] < 2:
            return False
        usual = max(float(np.quantile(self.squares[:size], 0.25)) for size in (16, None))
        is_wild = (self.misfits[1:] > _WILD) & (self.squares[1:] > 40.0 * usual)
        along = self._products / np.maximum(self.squares[1:], 1e-300)
        count = int((is_wild & (along < min(0.3 - self.gain, -0.3 * self.gain))).sum())
        return count >= max(3.0 * self._ease, 0.005 * len(along))

    def _too_large(self) -> int:
        """The size of the window in which too few lie within the gate, or zero."""
        outliers, sizes = self.trace.sensor.settings.outlier_probability, self.sizes
        least = (0.4 * (1.0 - outliers) if outliers else 0.8) * self._ease**-0.1
        lack = least - self._gated / sizes - 3.5 * np.sqrt(least * (1.0 - least) / sizes)
        lack[sizes < (32 if outliers else 12)] = -1.0
        return int(sizes[lack.argmax()]) if lack.max() > 0.0 else 0

    def _true_noise(self, size: int) -> float | None:
        """The sensor's own noise, if it is well above the stated one.

        Under a random walk of any size, R = (1 - K) E[v_k . v_k] - E[v_k . v_k+1]. This also sees
        noise that the walk's steps hide from the gate.
        """
        settings = self.trace.sensor.settings
        if settings.outlier_probability and not settings.learn_noise and len(self.times) >= 32:
            own = scatter(self.trace, self.freedom)
            least = own.variance - (2.0 if size else SIGNIFICANT * self._ease) * own.error
            if least > (1.0 if size else _LEAST_NOISE) * self.noise:
                return math.sqrt(own.variance)
            if size:
                return math.sqrt(float(np.median(self.squares[:size])) / (1.4 * self.freedom))
        if not size and (len(self.times) < 32 or self.gain < 0.5):
            return None
        terms = (1.0 - self.gain) * self.squares[1:] - self._products
        terms = (terms * self.inliers[1:] * self.inliers[:-1])[: size or 256] / self.freedom
        variance = float(terms.mean())
        if size:
            return math.sqrt(max(variance, 1.5 * self.noise))
        least = variance - SIGNIFICANT * self._ease * float(terms.std()) / math.sqrt(len(terms))
        return math.sqrt(variance) if least > _LEAST_NOISE * self.noise else None
