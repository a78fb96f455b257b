"""The error model of a set of sensors: what is compared, what may be wrong, and how likely."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hrdf_ros.monitoring.comparisons import Carried, Direct
from hrdf_ros.monitoring.sensor_errors import (
    AXES,
    CLOCKWISE,
    CONVENTIONS,
    ERRORS,
    GYRO,
    IS_ROTATION,
    LOG_DEGREE,
    ODDITY,
    WIDTH,
    choice,
    gyro_gain,
    part,
    sensor_matrix,
    stretch,
)
from hrdf_ros.monitoring.streams import Stream, quantile
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array, norm

# A row of a hypothesis, and the name of one of its `ERRORS`.
Key = tuple[int, str]

GYRO_NOISE = 0.004  # rad/√s
QUICK = 15.0  # rad/s, past which a wrong unit is likelier than such turns
_SLOWEST, _FASTEST = 0.04, 40.0  # rad/s: what a body's quickest turns may be
_DELAYS = 0.0, *(sign * delay for delay in (0.1, 0.25, 0.45, 0.7, 1.0) for sign in (1.0, -1.0))
_PER_ODD_AXIS, _WRONG_WAY, _CREEPING = 0.7, 3.0, 10.0  # log odds
_INDOORS = 0.1  # rad/√s by which the field changes for one who walks through a building
_CARRIED = 0.04  # of gravity: pushes that show a body to be carried about
_PAIR = np.array([[0.0], [0.125]])  # s
_FEWEST = 6  # residuals
# Turns of 90° and 180° about each axis, and of 120° about each diagonal.
_TURNS = np.concatenate(
    [
        np.zeros((1, 3)),
        *(angle * np.eye(3) for angle in (0.5 * math.pi, -0.5 * math.pi, 3.1)),
        1.21 * AXES[:8].diagonal(0, 1, 2),
    ]
)


class ErrorModel:
    """The comparisons between some streams, and the errors that they can show.

    Args:
        settings: Those that the streams were read with.
        gyro: The rates of the gyro that turns the state, if one does.
        streams: Those of the sensors, in their order.
        is_live: Whether it is for the monitor, which is quicker and lets larger errors pass.

    Attributes:
        streams: The stream of each row of a hypothesis.
        comparisons: One for each sensor, against the gyro or else the first sensor.
        skipped: Why a sensor was not compared, by name.
        tolerance: A factor on the least size of an error that counts.
        causes: The errors that may be faults.
        nuisances: The errors that every fit has.
    """

    def __init__(
        self, settings: Settings, gyro: Stream | None, streams: Sequence[Stream], is_live: bool
    ) -> None:
        self.settings, self.gyro, self.tolerance = settings, gyro, 3.0 if is_live else 1.0
        # Of an orientation, a quaternion tells what any other sensor should see.
        ranked = sorted(streams, key=lambda each: -each.values.shape[1] * (not gyro))
        self.streams = dict(enumerate(ranked, 1)) | ({GYRO: gyro} if gyro else {})
        self.comparisons: list[Carried | Direct] = []
        self.skipped: dict[str, str] = {}
        self._shape = len(ranked) + 1, WIDTH
        walk = max(GYRO_NOISE, settings.motion.stddev * is_live)
        first = next((row for row, each in enumerate(ranked, 1) if not each.sensor.mirror), 0)
        for row, stream in enumerate(ranked, 1):
            other = gyro or self.streams.get(first, stream)
            if reason := _why_not(stream, other, bool(gyro)):
                self.skipped[stream.name] = reason
            elif gyro:
                is_field = is_live and self.kind(row) == "magnetic_field"
                own = math.hypot(walk, _INDOORS * _travel(ranked)) if is_field else walk
                self._add(Carried(gyro, stream, row, 3 - is_live, own, 0.01 + 0.01 * is_live))
            elif row != first:
                self._add(Direct((stream, other), (row, first), settings.state == "axis"))
        rows = sorted({row for each in self.comparisons for row in each.rows})
        self.causes = [(row, name) for row in rows for name in self._causes(row, first)]
        self.nuisances = [(GYRO, "bias")] if gyro and rows else []
        self.nuisances += [(row, "lever") for row in rows if gyro and self.kind(row) == "imu"]
        inertial = (row for row in rows if gyro and row and self.streams[row].sensor.is_inertial)
        self.nuisances += [(row, "lag") for row in inertial if is_live]
        self._up = next((row for row, name in self.nuisances if name == "lever"), None)

    def nothing(self) -> Array:
        """Return the hypothesis that nothing is wrong."""
        return np.zeros(self._shape)

    def kind(self, row: int) -> str:
        """Return the type of a row's sensor, or "gyro"."""
        return "gyro" if row == GYRO else self.streams[row].sensor.settings.type

    def is_gyros_own(self, row: int) -> bool:
        """Tell whether a row is the accelerometer that shares its settings with the gyro."""
        return bool(row != GYRO and self.gyro and self.gyro.name == self.streams[row].name)

    def starts(self, hypothesis: Array, key: Key) -> Array:
        """Return the hypotheses that a search for one more error starts from."""
        row, name = key
        options: Any = [part(hypothesis[row], name)]
        if name == "axes":
            options = self._axes(row)
        elif name == "convention":
            # Angles that are scaled down lose their noise, and would beat the other's scaled up.
            others = (each for k, each in self.streams.items() if k != row)
            is_other = any(each.sensor.settings.degrees for each in others)
            is_barred = is_other and not self.streams[row].sensor.settings.degrees
            # Two sensors agree if either's elevation is changed, so the first is the reference.
            is_kept = row == 1 and not (self.gyro or self.streams[row].sensor.settings.polar)
            options = range(1 + is_barred, 2 if is_kept else len(CONVENTIONS))
        elif name == "unit":
            options = [unit for unit in self._units() if unit]
        elif name == "scale" and self.speed:
            options = [0.0, *np.log(np.geomspace(_SLOWEST, 0.5 * _FASTEST, 16) / self.speed)]
        elif name == "mounting":
            options = _TURNS
        elif name == "delay":
            options = _DELAYS[: 3 if self.is_gyros_own(row) else None]
        bases = list(self._bases(hypothesis, key))
        starts = np.repeat(bases, len(options), axis=0)
        values = np.reshape(options, (-1, part(hypothesis[row], name).size))
        starts[:, row, ERRORS[name].at] = np.tile(values, (len(bases), 1))
        return starts

    def rarity(self, hypotheses: Array) -> Array:
        """Return the log odds against each hypothesis' axes; infinity if physics rules it out."""
        axes = choice(hypotheses, "axes")
        total = _PER_ODD_AXIS * ODDITY[axes].sum(axis=1)
        if self.gyro and (factors := gyro_gain(hypotheses[:, GYRO])).min() < 0.7:
            speeds = np.where(factors < 0.7, factors * self.speed, math.inf)
            total[speeds < self._least_speed] = math.inf
            total[speeds < _SLOWEST] += _CREEPING * self._is_smooth
        if self._up and (offsets := part(hypotheses[:, self._up], "offset")).any():
            # An accelerometer's true offset leaves it with the length of gravity.
            gravity = self.streams[self._up]
            values = gravity.values[:: len(gravity.values) // 256 + 1, 0] / gravity.strength
            before, after = (abs(norm(values - each) - 1.0) for each in (0.0, offsets[:, None]))
            total[offsets.any(axis=1) & (after.mean(axis=(1, 2)) > 0.7 * before.mean())] = math.inf
        # No matrix may flatten the readings, or mirror them as only other axes do.
        matrices = np.eye(3) + part(hypotheses[:, GYRO], "matrix").reshape(-1, 1, 3, 3)
        volumes = np.linalg.det(np.concatenate([matrices, stretch(hypotheses)], axis=1))
        total[volumes.min(axis=1) < 0.5] = math.inf
        for row in np.flatnonzero(axes.any(axis=0)).tolist():
            total += _WRONG_WAY * (axes[:, row] > 0) * self.points_wrong_way(hypotheses, row)
        return np.asarray(total)

    def points_wrong_way(self, hypotheses: Array, row: int) -> Array:
        """Tell in which hypotheses gravity turns the body over, or a field points up.

        A gyro turns a vector as it turns its opposite, so nothing else tells the two apart. A field
        points down north of the magnetic equator, and wherever its `reference` says so.
        """
        stream, up = self.streams[row], self._up
        if row == GYRO or not stream.sensor.is_inertial or up is None:
            return np.zeros(len(hypotheses), bool)
        gravity = self.streams[up]
        starts = np.linspace(stream.times[0], stream.times[-1], 64)
        ups = self._corrected(gravity, hypotheses[:, up], starts)
        if row == up:
            given = self._corrected(gravity, self.nothing()[:1], starts)[..., 2].mean()
            return np.asarray(ups[..., 2].mean(axis=1) < max(given - 0.6, -0.7))
        wanted = (stream.sensor.reference or (0.0, 0.0, 0.0))[2] or -1.0
        heights = (ups * self._corrected(stream, hypotheses[:, row], starts)).sum(axis=2)
        return np.asarray(heights.mean(axis=1) * math.copysign(1.0, wanted) < -0.1)

    def _add(self, comparison: Carried | Direct) -> None:
        own, other = (self.streams[row].name for row in comparison.rows)
        if len(comparison) >= _FEWEST:
            self.comparisons.append(comparison)
        else:
            other = "the gyro" if self.gyro else other
            self.skipped[own] = f"it has too little time in common with {other}"

    def _causes(self, row: int, first: int) -> list[str]:
        kind, stream = self.kind(row), self.streams[row]
        if row == GYRO:
            return ["unit", "axes", "scale", "matrix"]
        if self.is_gyros_own(row):
            return ["axes", "delay", "offset"]
        conventions = ["convention"] * (kind == "spherical" and not self.settings.fixed_frame_id)
        if row == first and not self.gyro and len(self.comparisons) == 1:
            # Of two sensors, the first is taken to be placed rightly.
            return conventions + ["axes"] * (bool(conventions) and stream.sensor.settings.clockwise)
        if self.settings.fixed_frame_id or _follows_an_axis(stream):
            return ["delay"]
        names = [*conventions, *["axes"] * (kind != "quaternion"), "mounting", "delay"]
        if self.gyro and stream.sensor.is_inertial:
            return [*names, "offset", *["soft_iron"] * (kind == "magnetic_field")]
        has_parallax = "position" in stream.sensor.parameters and self.settings.state == "direction"
        return names + ["position"] * (
            has_parallax and not (self.gyro or stream.sensor.is_inertial)
        )

    def _axes(self, row: int) -> Sequence[float]:
        return [CLOCKWISE] if self.kind(row) == "spherical" else range(1, len(AXES))

    @cached_property
    def speed(self) -> float:
        """The rate of the gyro's quickest turns, as it is read."""
        rates = self.streams[GYRO].values[:, 0]
        return quantile(norm(rates[:: len(rates) // 512 + 1])[:, 0], 0.98)

    @cached_property
    def _least_speed(self) -> float:
        """The rate that the quickest turns must reach, as a body that is shaken also turns.

        A walker's accelerometer is as steady in its own frame as in the world's, so without this
        any faulty gyro would do better for being turned off.
        """
        if self.speed > QUICK or self._up is None:
            return 0.0
        gravity = self.streams[self._up]
        means = gravity.means(np.linspace(gravity.times[0], gravity.times[-1], 128) + _PAIR, 0.125)
        shaking = quantile(norm(means[1, :, 0] - means[0, :, 0])[:, 0], 0.75) / gravity.strength
        return 4.0 * shaking if shaking > 0.02 else 0.0

    @cached_property
    def _is_smooth(self) -> bool:
        """Whether the gyro reads turns, and not just the noise of a rest."""
        rates = self.streams[GYRO].values[-4096:, 0]
        return bool((np.diff(rates, axis=0) ** 2).mean() < 0.5 * rates.var(axis=0).mean())

    def _units(self) -> list[int]:
        """Return those in which the gyro could be. One at rest reads its noise."""
        speed = self.speed
        return [unit for unit in (0, 1, -1) if speed * math.exp(unit * LOG_DEGREE) < _FASTEST]

    def _bases(self, hypothesis: Array, key: Key) -> Iterator[Array]:
        """Yield a hypothesis, and others with an error that could hide the one that is sought."""
        row, name = key

        def changed(**values: Array | float) -> Array:
            result = hypothesis.copy()
            for each, value in values.items():
                part(result[row], each)[:] = value
            return result

        if name in ("unit", "scale"):
            yield changed(unit=0.0, scale=0.0, matrix=0.0)
            return
        yield changed(matrix=0.0, mounting=0.0) if name == "axes" else hypothesis
        if key == (GYRO, "axes"):
            speed = self.speed
            if _SLOWEST < speed * math.exp(LOG_DEGREE) < _FASTEST:
                yield changed(matrix=0.0, unit=1.0, scale=0.0)
            if speed > _FASTEST:
                yield changed(matrix=0.0, unit=0.0, scale=-math.log(2.0 * speed))
        elif self.kind(row) == "magnetic_field" and name in ("axes", "mounting", "offset"):
            if (row, "offset") in self.causes and norm(centre := _centre(self.streams[row])) > 0.1:
                yield changed(offset=centre, mounting=0.0)
        elif name == "axes" and self.kind(row) == "spherical":
            yield from (changed(mounting=each) for each in _TURNS[1:])
        elif name == "mounting" and (row, "axes") in self.causes:
            axes = choice(hypothesis[row], "axes")
            if axes and IS_ROTATION[axes]:
                yield changed(axes=0.0)

    @staticmethod
    def _corrected(stream: Stream, errors: Array, starts: Array) -> Array:
        means = stream.means(starts, 0.25)[:, 0] / stream.strength - part(errors, "offset")[:, None]
        return np.asarray(means @ sensor_matrix(stream, errors).swapaxes(1, 2))


def _why_not(stream: Stream, other: Stream, is_carried: bool) -> str:
    """Return why a stream cannot be compared with a gyro or another stream, if it cannot."""
    sensor, is_partial = stream.sensor, stream.sensor.settings.azimuth_only
    if sensor.mirror:
        return "it cannot tell its mirror images apart"
    if is_carried:
        if is_partial:
            return "an azimuth alone does not follow a gyro"
        return "it sees nothing that is fixed in the world" if _follows_an_axis(stream) else ""
    is_same = sensor.reference == other.sensor.reference or other.values.shape[1] == 3
    if is_partial and other.sensor.settings.azimuth_only:
        is_same &= bool(abs(stream.mounting[:, 2] @ other.mounting[:, 2]) > 0.99)
    if stream is not other and (sensor.is_compass or not is_same):
        return f"it does not see what {other.name} does, and no gyro is in use"
    return ""


def _travel(streams: Sequence[Stream]) -> float:
    """Return how likely the body is to be carried about, from 0 to 1, by its pushes."""
    some = (each for each in streams if each.sensor.settings.type == "imu")
    pushes = (float(norm(each.values[::4]).std()) / each.strength for each in some)
    return min(max(pushes, default=0.0) / _CARRIED, 1.0) ** 2


def _follows_an_axis(stream: Stream) -> bool:
    """Tell whether it gives a direction from quaternions. That is in the world's frame."""
    return stream.sensor.is_orientation and stream.values.shape[1] == 1


def _centre(stream: Stream) -> Array:
    """Return the centre of the sphere that a field's readings lie on, as far as they show it."""
    values = stream.values[:: len(stream.values) // 1024 + 1, 0] / stream.strength
    spread, squares = values - values.mean(axis=0), 0.5 * (values**2).sum(axis=1)
    ridge = len(values) * 0.02**2 * np.eye(3)
    return np.linalg.solve(spread.T @ spread + ridge, spread.T @ squares)
