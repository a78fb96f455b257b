"""Hold each sensor against the gyro, or else against the first sensor, and say what is wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hrdf_ros.learning.calibration.comparisons import SHORTEST, carried, direct, linear_map
from hrdf_ros.learning.calibration.guess import (
    ALL_AXES,
    NOTHING,
    ROTATIONS,
    UNKNOWNS,
    Guess,
    complexity,
    differs,
    oddity,
    turn,
)
from hrdf_ros.learning.calibration.search import Fit, Search
from hrdf_ros.learning.calibration.streams import Stream
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import Array

Tick = Callable[[], object]

FAR_APART = math.radians(10.0)  # Two sensors that stay so far apart are not explained.

_DEGREE = math.log(math.radians(1.0))
_SPEEDS = np.geomspace(0.04, 20.0, 24)  # rad/s: what a body's quickest turns may be
_GENTLE_SPEED = 0.3  # rad/s
_UNLIKELY_SPEED = 10.0  # rad/s, kept up about the vertical
_DELAYS = np.linspace(-1.0, 1.0, 21)  # s
_LEAST_FIELD_DELAY = 0.025  # s; a sound magnetometer lags its gyro by up to this
_NO_GYRO = {"gyro_scale": np.array([-50.0]), "gyro_bias": np.zeros(3)}
_GYRO_FAULTS = "gyro_axes", "gyro_scale", "gyro_bias"


@dataclass(frozen=True)
class Finding:
    """What one comparison showed.

    Attributes:
        stream: The sensor that was compared.
        against: The name of the sensor, or of the gyro's sensor, that it was compared with.
        guess: Its faults.
        before: How far the two are apart, as the settings were.
        after: The same with the faults mended.
        unshown: The faults that the motion could not show, with the directions that it could not.
        is_guessed: Whether it could be the gyro's axes or the accelerometer's that are wrong.
        points_up: Whether it is a magnetometer whose field points up, though no setting says so.
    """

    stream: Stream
    against: str
    guess: Guess
    before: Fit
    after: Fit
    unshown: Mapping[str, Array]
    is_guessed: bool = False
    points_up: bool = False

    @property
    def is_upside_down(self) -> bool:
        """Whether it is an accelerometer that mostly has the body upside down."""
        stream = self.stream
        height = (linear_map(stream, self.guess) @ stream.values.mean(axis=(0, 1)))[2]
        return bool(stream.sensor.settings.type == "imu" and height < -0.5 * stream.strength)


@dataclass(frozen=True)
class Calibration:
    """What all comparisons showed.

    Attributes:
        gyro: That of the gyro with the first sensor that sees something fixed in the world.
        sensors: Those of the other sensors, by name.
        skipped: Why a sensor was not compared, by name.
    """

    gyro: Finding | None = None
    sensors: Mapping[str, Finding] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)


def calibrate(
    settings: Settings, gyro: Stream | None, streams: Mapping[str, Stream], tick: Tick
) -> Calibration:
    """The faults of these streams."""
    skipped = {}
    for name, stream in streams.items():
        if stream.sensor.mirror:
            skipped[name] = "it cannot tell its mirror images apart"
        elif gyro and stream.sensor.settings.azimuth_only:
            skipped[name] = "an azimuth alone does not follow a gyro"
    usable = {name: stream for name, stream in streams.items() if name not in skipped}
    found = _with_gyro(gyro, usable, tick) if gyro else _with_first(settings, usable, tick)
    return replace(found, skipped={**skipped, **found.skipped})


def _with_first(settings: Settings, streams: Mapping[str, Stream], tick: Tick) -> Calibration:
    # Of an orientation, a quaternion tells what any other sensor should see.
    ranked = sorted(streams.items(), key=lambda item: -item[1].values.shape[1])
    sensors, skipped = {}, {}
    for name, stream in ranked[1:]:
        first, reference = ranked[0]
        is_same = stream.sensor.reference == reference.sensor.reference
        if stream.sensor.is_compass or not (is_same or reference.values.shape[1] == 3):
            skipped[name] = f"it does not see what {first} does, and no gyro is in use"
        elif comparison := direct(reference, stream, settings.state == "axis"):
            is_placed = not settings.fixed_frame_id and not _follows_an_axis(stream)
            names = ["delay", "mounting"] if is_placed else ["delay"]
            sensors[name] = _sensor(Search(comparison, tick), stream, first, NOTHING, names)
        else:
            skipped[name] = f"it has too little time in common with {first}"
    return Calibration(None, sensors, skipped)


def _with_gyro(gyro: Stream, streams: Mapping[str, Stream], tick: Tick) -> Calibration:
    own, searches, skipped = gyro.sensor.settings.name, {}, {}
    for name in sorted(streams, key=lambda name: name != own):
        if _follows_an_axis(streams[name]):
            skipped[name] = "it sees nothing that is fixed in the world"
        elif comparison := carried(gyro, streams[name]):
            searches[name] = Search(comparison, tick)
        else:
            sensor = "its accelerometer" if name == own else "it"
            skipped[name] = f"that takes {SHORTEST:.0f} s or more of {sensor} and the gyro together"
    if not searches:
        return Calibration(skipped=skipped)
    first, *others = searches
    found = _gyro(searches[first], gyro, streams[first], NOTHING, ALL_AXES)
    suspects = list(_blames(found)) if first == own else [found]
    if others and found.unshown.keys() & {"gyro_scale", "gyro_axes"}:
        suspects = [
            *_second_opinion(found, searches[first], searches[others[0]], gyro, streams[others[0]])
        ]

    explanations = []
    for each in suspects:
        start = {**NOTHING, **{key: each.guess[key] for key in _GYRO_FAULTS}}
        sensors = {
            name: _sensor(search, streams[name], own, start, _faults(streams[name]))
            for name, search in searches.items()
            if name != own
        }
        if first == own:
            sensors = {name: _upright(finding, each) for name, finding in sensors.items()}
        explanations.append(Calibration(each, sensors, skipped))
    return min(
        (each for each in explanations if not any(_beats(other, each) for other in explanations)),
        key=_improbability,
        default=explanations[0],
    )


def _second_opinion(
    found: Finding, first: Search, second: Search, gyro: Stream, witness: Stream
) -> Iterator[Finding]:
    """What a further sensor shows of a gyro. An accelerometer is blind to turns about the vertical.

    That sensor's own axes may be the wrong ones, so the first finding stays beside the new one.
    """
    rivals = (first.tried(_with_axes(found.after.guess, "gyro_axes", a)) for a in ALL_AXES)
    open_axes = [fit.guess["gyro_axes"] for fit in rivals if not found.after.beats(fit)]
    other = _gyro(second, gyro, witness, found.guess, open_axes)
    if "gyro_scale" in found.unshown and "gyro_scale" not in other.unshown:
        guess = {**found.guess, **{key: other.guess[key] for key in _GYRO_FAULTS[1:]}}
        unshown = {key: ways for key, ways in found.unshown.items() if key != "gyro_scale"}
        found = replace(found, guess=guess, unshown=unshown)
    yield from _blames(found) if found.stream.sensor is gyro.sensor else [found]
    if (other.guess["gyro_axes"] != found.guess["gyro_axes"]).any():
        yield replace(found, guess=_with_axes(found.guess, "gyro_axes", other.guess["gyro_axes"]))


def _beats(first: Calibration, second: Calibration) -> bool:
    return any(each.after.beats(second.sensors[name].after) for name, each in first.sensors.items())


def _gyro(
    search: Search, gyro: Stream, witness: Stream, start: Guess, axes: Sequence[Array]
) -> Finding:
    """The gyro's axes and scale; and its delay, if the witness is its own accelerometer."""
    is_own = witness.sensor is gyro.sensor
    start = {**NOTHING, **{key: start[key] for key in _GYRO_FAULTS}}
    aside = ["gyro_bias", *([] if is_own else _faults(witness))]
    names = ["gyro_scale", *aside, *["delay"] * is_own]
    quick = [name for name in aside if name == "hard_iron"]
    speed = float(np.quantile(np.linalg.norm(gyro.values, axis=2), 0.98)) or 1.0
    units = [0.0, _DEGREE, -_DEGREE]
    usual = [unit for unit in units if _SPEEDS[0] < speed * math.exp(unit) < 2.0 * _SPEEDS[-1]]

    def tried(scale: float, matrix: Array) -> Fit:
        guess = {**start, "gyro_scale": np.array([scale]), "gyro_axes": matrix}
        return search.fitted(guess, quick, 1)

    def in_unit(scale: float) -> Fit:
        return search.best([tried(scale, matrix) for matrix in (start["gyro_axes"], *axes)], aside)

    def nearest_unit(guess: Guess) -> Guess:
        scale = guess["gyro_scale"][0]
        return {**NOTHING, "gyro_scale": np.array([min(units, key=lambda u: abs(u - scale))])}

    given = search.fitted(start, aside)
    # The right axes do some good at any scale that is too small, as well as in the right unit.
    starts = [tried(0.0, start["gyro_axes"])]
    gentle = [tried(math.log(_GENTLE_SPEED / speed), matrix) for matrix in axes]
    likely = [fit.guess["gyro_axes"] for fit in sorted(gentle, key=lambda fit: fit.loss)[:2]]
    likely = [start["gyro_axes"], *(each for each in likely if (each != start["gyro_axes"]).any())]
    starts += [tried(scale, matrix) for scale in np.log(_SPEEDS / speed) for matrix in likely]
    starts += [tried(scale, matrix) for scale in usual for matrix in axes]
    fit = search.pruned(search.best(starts, names), names, nearest_unit)

    # Where the witness stands still, any gyro does better for being turned down.
    follows = fit.beats(search.tried({**fit.guess, **_NO_GYRO}))
    if not follows:
        fit = in_unit(0.0)
        if speed > _UNLIKELY_SPEED and (in_degrees := in_unit(_DEGREE)).beats(fit):
            fit = in_degrees
    fit = fit if fit.beats(given) else given
    unshown = _unshown(search, fit, names, "gyro_axes", axes)
    if not follows:
        unshown["gyro_scale"] = np.eye(1)
    keys = (*_GYRO_FAULTS, *["delay"] * is_own)
    guess = {**NOTHING, **{key: fit.guess[key] for key in keys}}
    unshown = {key: ways for key, ways in unshown.items() if key in keys}
    return Finding(witness, gyro.sensor.settings.name, guess, given, fit, unshown)


def _sensor(
    search: Search, stream: Stream, against: str, start: Guess, faults: Sequence[str]
) -> Finding:
    """A sensor's own faults. Under a gyro, its bias is fitted too and then forgotten."""
    aside = ["gyro_bias"] if start is not NOTHING else []
    names, quick = [*faults, *aside], [name for name in faults if name == "hard_iron"]
    # A gyro turns a vector and its opposite alike, and a quaternion has no mirror image.
    axes = ROTATIONS if aside or stream.values.shape[1] == 3 else ALL_AXES
    axes = axes if "mounting" in faults else []
    given = search.fitted(start, aside)
    starts = [search.fitted({**start, "axes": each}, quick, 1) for each in axes] or [given]
    leader = min(starts, key=lambda fit: fit.loss).guess
    starts += [search.tried({**leader, "delay": np.array([delay])}) for delay in _DELAYS]
    fit = search.best(starts, names)
    if axes:
        fit = search.tried(min((_regrouped(fit.guess, stream, a) for a in axes), key=complexity))
    fit = search.pruned(fit, names, lambda _: NOTHING)
    if "hard_iron" in names and 0.0 < abs(fit.guess["delay"][0]) < _LEAST_FIELD_DELAY:
        rest = [name for name in names if name != "delay" and differs(fit.guess, name)]
        fit = search.fitted({**fit.guess, "delay": NOTHING["delay"]}, rest)
    fit = fit if fit.beats(given) and fit.misfit < FAR_APART else given
    unshown = _unshown(search, fit, names, "axes", axes)
    return Finding(stream, against, fit.guess, given, fit, unshown)


def _regrouped(guess: Guess, stream: Stream, axes: Array) -> Guess:
    """The same guess with other axes, if a mounting can make up for them."""
    from scipy.spatial.transform import Rotation

    matrix = turn(guess) @ stream.mounting @ guess["axes"] @ axes.T @ stream.mounting.T
    if np.linalg.det(matrix) < 0.0 or (axes == guess["axes"]).all():
        return guess
    return {**guess, "axes": axes, "mounting": Rotation.from_matrix(matrix).as_rotvec()}


def _with_axes(guess: Guess, key: str, axes: Array) -> Guess:
    """A guess with other `axes` or `gyro_axes`. A gyro's bias goes with its axes."""
    change = axes @ guess[key].T if key == "gyro_axes" else np.eye(3)
    return {**guess, key: axes, "gyro_bias": change @ guess["gyro_bias"]}


def _unshown(
    search: Search, fit: Fit, names: Sequence[str], key: str, axes: Sequence[Array]
) -> dict[str, Array]:
    unshown = {name: search.unshown(fit, name, names) for name in names if UNKNOWNS[name].least}
    others = (each for each in axes if (each != fit.guess[key]).any())
    if any(not fit.beats(search.tried(_with_axes(fit.guess, key, each))) for each in others):
        unshown[key] = np.eye(3)
    return {name: ways for name, ways in unshown.items() if len(ways)}


def _faults(stream: Stream) -> list[str]:
    """Those that a gyro can show."""
    is_field = stream.sensor.settings.type == "magnetic_field"
    return ["delay", "mounting", *["hard_iron", "soft_iron"] * is_field]


def _follows_an_axis(stream: Stream) -> bool:
    """Whether it gives a direction from quaternions. That is in the world's frame."""
    return stream.sensor.settings.type == "quaternion" and stream.values.shape[1] == 1


def _blames(found: Finding) -> Iterator[Finding]:
    """A gyro that is turned against its accelerometer may be the one of the two that is right."""
    matrix = found.guess["gyro_axes"]
    if np.linalg.det(matrix) < 0.0 or not differs(found.guess, "gyro_axes"):
        yield found
        return
    found = replace(found, is_guessed=True)
    yield found
    unturned = _with_axes(found.guess, "gyro_axes", np.eye(3))
    for axes in (matrix.T, -matrix.T):
        yield replace(found, guess={**unturned, "axes": axes})


def _improbability(calibration: Calibration) -> float:
    """How many sensors have wrong axes. An IMU that is mostly upside down counts as one more."""
    found, total = calibration.gyro, 0.0
    if found:
        swaps = complexity(found.guess)
        total = bool(swaps) + 0.1 * swaps + 0.9 * found.is_upside_down
    return total + sum(differs(each.guess, "axes") for each in calibration.sensors.values())


def _upright(finding: Finding, gravity: Finding) -> Finding:
    """Choose between a vector and its opposite, if its axes are changed, by which way it points.

    A magnetic field points down, as it does north of the magnetic equator, unless its
    `reference` says otherwise.
    """
    stream, guess = finding.stream, finding.guess
    if stream.values.shape[1] == 3:
        return finding
    is_field = stream.sensor.settings.type == "magnetic_field"
    wanted = (stream.sensor.reference or (0.0, 0.0, 1.0))[2] or -0.5 * is_field
    times = gravity.stream.times
    edges = np.linspace(max(times[0], stream.times[0]), min(times[-1], stream.times[-1]), 2000)
    ups = gravity.stream.means(edges)[:, 0] @ linear_map(gravity.stream, gravity.guess).T
    seen = stream.means(edges)[:, 0] / stream.strength - guess["hard_iron"]
    height = (ups * (seen @ linear_map(stream, guess).T)).sum(axis=1).mean()
    is_known = abs(wanted) > 0.2 and abs(height) > 0.1 * gravity.stream.strength
    # South of the magnetic equator a sound field points up, so sound axes are left alone.
    if not differs(guess, "axes") and np.linalg.norm(guess["mounting"]) < 0.25 * math.pi:
        return replace(finding, points_up=bool(is_field and is_known and wanted < 0.0 < height))
    is_wrong = height * wanted < 0.0 if is_known else oddity(-guess["axes"]) < oddity(guess["axes"])
    return replace(finding, guess={**guess, "axes": -guess["axes"]}) if is_wrong else finding
