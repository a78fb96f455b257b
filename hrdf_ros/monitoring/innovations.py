"""The error model of a sensor's innovations: a lag, more noise than is stated, and outliers.

With a gain K, the estimate keeps (1 - K) of an innovation's lasting part as an error, and takes on
K / 2 of the variance of the rest. That is what each fault adds to the radius.
"""

from __future__ import annotations

import math

import numpy as np

from hrdf_ros.monitoring.faults import THRESHOLD, Changes, Fault, degrees, rounded, setting
from hrdf_ros.monitoring.streams import isolation, one_way, quantile
from hrdf_ros.monitoring.widening import GATES
from hrdf_ros.monitoring.window import (
    FLAGS,
    INNOVATION,
    NIS,
    NOISE,
    OUTLIER,
    PARTIAL,
    SCAN,
    VARIANCE,
    Window,
)
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import normalize

_SIZES = np.array([8, 16, 32, 64, 128, 256, 512])  # the newest rows that each test is made on
_WILD = 40.0  # a NIS that normal noise reaches once in 10^8 measurements
# The null hypothesis allows a lag of so many radii, which leaves a coverage of about 85%, and so
# many times the stated variance.
_LEAST_LAG, _LEAST_NOISE = 0.55, 2.5
_SURE = math.sqrt(2.0 * math.log(20.0))  # standard errors at which the odds are 20 to 1
_PLAIN_KEPT = 0.5  # 1 - K where the noise has no known angle: that of a prior as wide as the noise
_RECENT = 96  # rows that the inflation goes by


class Innovations:
    """One sensor's last innovations, the newest first, and the tests on them.

    Args:
        window, order: The rows, and the sensor's order in them.

    Attributes:
        is_alone: Whether no other sensor is heard, so that what looks like an outlier is one.
        is_plain: Whether it gives plain numbers, as a cone does. They show no noise of their own.
        radius: The filter's own.
        lag: How far the estimate trails the measurements.
        lag_ratio, nis_ratio, noise_ratio, outlier_ratio: Each test's log likelihood ratio.
    """

    def __init__(self, window: Window, order: int) -> None:
        self.is_alone, self.is_plain = window.is_alone(order), window.is_plain(order)
        self._own = own = window.sensors[order].settings
        rows = window.last(order, int(_SIZES[-1]))[::-1]
        values, flags = normalize(window.values(order, rows)), int(rows[0, FLAGS])
        freedom = 1 if flags & PARTIAL or own.type == "cone" else values.shape[1] - 1
        is_unknown = self.is_plain and freedom > 1  # A plug-in may measure all of an orientation.
        self._freedom = freedom = freedom + (window.state == "orientation" and is_unknown)
        self._has_covariance = bool(rows[0, NOISE] > 0.0)
        self._is_stated = not (own.learn_noise or flags & SCAN)
        self._noise, self._error, self._share = 0.0, math.inf, 0.0
        self._is_wild = np.zeros(len(rows), bool)
        if not self.is_plain:
            self._estimate_noise(values, window.state == "axis")
        variances = [stddev**2 for stddev in own.stddev[:freedom]]
        self._stated = len(variances) / sum(1.0 / each for each in variances)
        if self._has_covariance:
            self._stated = float(rows[:, NOISE][rows[:, NOISE] > 0.0].mean())

        nis, turns = rows[:, NIS], rows[:, INNOVATION]
        squares = np.einsum("ij,ij->i", turns, turns)
        if self._has_covariance or len(set(own.stddev)) > 1:
            # An axis that the sensor hardly measures may be far off, and means nothing.
            is_measured = squares <= 4.0 * nis * rows[:, VARIANCE]
            turns, squares = turns * is_measured[:, None], squares * is_measured
        weights = 1.0 - rows[:, OUTLIER] * bool(self.is_alone or flags & SCAN)
        self._turns, self._squares, self._weights = turns, squares, weights
        # The middle of a few, since a lockout or a gap makes single ones far larger.
        self.radius = quantile(window.radii(rows[:8]), 0.5)
        noise = self._stated if self._is_stated else self._noise
        self._kept = min(max(noise / quantile(rows[:8, VARIANCE], 0.5), 0.0), 0.99)
        if self.is_plain:
            self._kept = _PLAIN_KEPT
            nis = nis * (1.0 - rows[:, OUTLIER])

        sizes = np.minimum(_SIZES[: _SIZES.searchsorted(len(rows)) + 1], len(rows))
        clipped = np.minimum(nis, 0.5 * _WILD)
        columns = np.column_stack([np.ones(len(rows)), squares, rows[:, VARIANCE], clipped, turns])
        sums = (columns * weights[:, None]).cumsum(axis=0)[sizes - 1]
        counts = sums[:, 0] + 1e-9
        powers, predicted, mean_nis = sums[:, 1:4].T / counts
        lengths = np.sqrt(np.einsum("ij,ij->i", sums[:, 4:], sums[:, 4:])) / counts
        if self.is_plain and own.learn_noise:  # Its learned noise has taken in any offset.
            predicted = np.full_like(predicted, self.radius**2 / GATES[1])
        spreads = np.maximum((powers - lengths**2) / freedom, predicted)
        # A lag that has ended lingers in the long windows, but not in the short ones.
        lengths = np.minimum(
            lengths, np.minimum.accumulate(lengths + 2 * np.sqrt(spreads / counts))
        )
        allowed = (_LEAST_LAG * self.radius + 3.0 * own.slow_stddev) / max(self._kept, 1e-9)
        excess = np.maximum(lengths - allowed, 0.0)
        ratios = 0.5 * freedom * counts * np.log1p(excess**2 / (freedom * spreads))
        self.lag_ratio, self.lag = float(ratios.max()), float(lengths[ratios.argmax()])
        shares = np.minimum.accumulate(mean_nis * (1 + 2 / np.sqrt(counts))).clip(None, mean_nis)
        shares = np.maximum(shares / (0.8 * _LEAST_NOISE * freedom), 1.0)
        ratios = 0.5 * freedom * counts * (shares - 1.0 - np.log(shares)) * self._is_stated
        self.nis_ratio, self._power = float(ratios.max()), float(powers[ratios.argmax()])

        excess = max(self._noise - _LEAST_NOISE * self._stated, 0.0) * self._is_stated
        # For noise alone, the likelihood ratio of the steps' correlation is 1.44 times Wald's.
        self.noise_ratio = 0.7 * (excess / self._error) ** 2 if len(rows) >= 16 else 0.0
        # Each wild value counts for a share of the threshold, so that it takes three.
        wild = int((self._is_wild & (nis > _WILD)).sum())
        is_unforeseen = self._is_stated and not own.outlier_probability and wild > 0.005 * len(nis)
        self.outlier_ratio = 0.4 * THRESHOLD * wild * is_unforeseen

    @property
    def promise(self) -> float:
        """The highest of the log likelihood ratios."""
        return max(self.lag_ratio, self.nis_ratio, self.noise_ratio, self.outlier_ratio)

    def scatter_fault(self) -> Fault | None:
        """Return a fault in the sensor's own scatter, if it has one."""
        if self.is_plain:
            return None
        own, name = self._own, self._own.name
        is_noisy = self._noise - _SURE * self._error > 1.5 * self._stated
        changes: Changes = ((f"{name}.stddev", rounded(math.sqrt(abs(self._noise)))),)
        if self._has_covariance:
            changes += ((f"{name}.use_covariance", False),)
        other = f", or {name}.learn_noise to true"
        if self.outlier_ratio > THRESHOLD:
            share = rounded(max(self._share, 0.005))
            changes = ((f"{name}.outlier_probability", share), *changes * is_noisy)
            text = f"{100.0 * share:.2g}% of its measurements are far from those around them"
            text += ", and each throws the estimate off"
            return Fault(name, "outliers", text, setting(changes) + other, changes)
        if not (self.noise_ratio > THRESHOLD or (self.nis_ratio > THRESHOLD and is_noisy)):
            return None
        noise, stated = math.sqrt(self._noise), math.sqrt(self._stated)
        text = f"its noise is about {degrees(noise)}, {noise / stated:.2g} times the "
        text += f"{degrees(stated)} that is stated"
        if self._share > max(2.0 * own.outlier_probability, 0.02):
            changes += ((f"{name}.outlier_probability", rounded(self._share)),)
        return Fault(name, "noise", text, setting(changes) + other, changes)

    @property
    def is_trailing(self) -> bool:
        """Whether the estimate is farther from the measurements than their noise explains."""
        most = 3.0 * self._freedom * (max(self._noise, 0.0) + _SURE * self._error)
        most = 0.0 if self.is_plain else most
        return self.lag_ratio > THRESHOLD or (self.nis_ratio > THRESHOLD and self._power > most)

    @property
    def distance(self) -> float:
        """How far that is."""
        return self.lag if self.lag_ratio > self.nis_ratio else math.sqrt(self._power)

    def motion_fault(self, settings: Settings) -> Fault:
        """Return the fault of an estimate that trails."""
        model, name = settings.motion.model, self._own.name
        text = (
            f"the estimate trails its measurements by {degrees(self.distance)}, where the radius "
            f"is {degrees(self.radius)}: the motion is more than the motion model ({model}) allows"
        )
        changes: Changes = (("motion.model", "auto"),)
        if model == "auto":
            changes = ((f"{name}.slow_stddev", rounded(min(self.distance, 1.0))),)
            return Fault(name, "motion", text, f"if its errors last, {setting(changes)}", changes)
        level = "rate_stddev" if model == "constant_rate" else "stddev"
        if settings.motion.noise_file or settings.update == "reweight":
            hint = "`hrdf learn` finds a motion that fits" if settings.motion.noise_file else ""
            return Fault(name, "motion", text, hint or "raise motion.stddev")
        return Fault(name, "motion", text, f"{setting(changes)}, or raise motion.{level}", changes)

    def plain_fault(self) -> Fault:
        """Return the fault of a cone or a plug-in that the estimate does not fit."""
        text = f"its measurements do not fit: they are {degrees(self.distance)} from the estimate"
        text += "" if self.is_alone else ", so the sensors may disagree"
        unit = "baseline" if self._own.type == "cone" else "options"
        hint = f"check each sensor's mounting_rpy, {unit} and noise, and the motion model"
        return Fault(self._own.name, "disagreement", text, hint)

    def inflation(self, is_disputed: bool) -> float:
        """Return what they add to the radius. If sensors disagree, any of them may be right."""
        turns, weights, gain = self._turns[:_RECENT], self._weights[:_RECENT], 1.0 - self._kept
        least = 0.0
        if weights.mean() < 0.5 * (1.0 - self._own.outlier_probability):
            weights, gain = np.ones(len(turns)), 1.0  # The filter is lost, and keeps starting anew.
        if self._own.outlier_probability and self._noise > _LEAST_NOISE * self._stated:
            # The filter clings to single measurements, and drops the rest.
            least = GATES[self._freedom - 1] * self._noise * self._is_stated
        turns = turns * weights[:, None]
        sums = np.vstack([np.zeros(3), turns.cumsum(axis=0)])
        lasting = (((sums[8:] - sums[:-8]) / 8.0) ** 2).sum(axis=1)
        power = float((turns * turns).sum()) / len(turns)
        if self.outlier_ratio:
            power = max(power, float(self._squares.mean()))
        spread = max(power - float(lasting.mean()), 0.0) / self._freedom
        jitter = math.sqrt(max(GATES[self._freedom - 1] * 0.6 * gain * spread, least))
        # Towards half a turn, innovations point every way and their mean shows nothing.
        lag = math.sqrt(max(lasting.max(), 2.0 * self._squares[:2].min() * is_disputed))
        return max(jitter - self.radius, 0.0) + 1.1 * lag * (1.0 if is_disputed else self._kept)

    def _estimate_noise(self, values: np.ndarray, is_axis: bool) -> None:
        """Find the outliers and the noise from the values alone, as a wrong filter hides both.

        An outlier is far from its neighbours. Under a random walk of any size, noise gives one step
        and the next a covariance of minus its variance.
        """
        apart, far = isolation(values, is_axis)
        is_kept = apart <= far
        near = far / math.pi, 0.5 - 0.5 * math.cos(far), (far - math.sin(far)) / math.pi
        # Some outliers fall near the others by chance.
        self._share = min(float(1.0 - is_kept.mean()) / (1.0 - near[self._freedom - 1]), 0.9)
        kept, is_turn = values[is_kept], values.shape[1] == 4
        if len(kept) >= 8:
            steps = (1.0 + is_turn) * np.diff(one_way(kept) if is_turn or is_axis else kept, axis=0)
            terms = -np.einsum("ij,ij->i", steps[1:], steps[:-1]) / self._freedom
            self._noise = float(terms.mean())
            self._error = float(terms.std()) / math.sqrt(len(terms)) + 1e-300
        self._is_wild = ~is_kept & (apart**2 > _WILD * self._noise)
