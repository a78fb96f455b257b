"""Tracking from whole spectra: a simulated sparse array, and real talkers."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks.report import data_folder, table, verdict
from hrdf_ros import track
from hrdf_ros.arrays.results import Run
from hrdf_ros.sphere.geometry import Array, distance, from_angles, normalize

DT, WALK, SNAPSHOTS = 0.1, 0.06, 4  # s, rad/sqrt(s), and the snapshots in one spectrum
AZIMUTHS, ELEVATIONS = np.linspace(-np.pi, np.pi, 73), np.linspace(np.pi / 2, -np.pi / 2, 37)
CELLS = from_angles(AZIMUTHS[None, :], ELEVATIONS[:, None]).reshape(-1, 3)
# The model was chosen on the first four runs. The others led to two changes.
TUNING = ("task3_1", "task3_3", "task5_1", "task5_3")
HELD_OUT = ("task3_5", "task3_7", "task5_5", "task5_7")


def spiral(count: int) -> Array:
    """Evenly spread directions."""
    places = np.arange(count) + 0.5
    return from_angles(
        places * np.pi * (3.0 - math.sqrt(5.0)), np.arcsin(2.0 * places / count - 1.0)
    )


class SparseArray:
    """Eight antennas at random within three wavelengths, and a narrow-band source that walks.

    Attributes:
        gain: That which makes the beamformer's power the exact log-likelihood.
    """

    def __init__(self, decibels: float, seed: int, steps: int) -> None:
        rng, power = np.random.default_rng(seed), 10.0 ** (0.1 * decibels)
        self._places = 9.0 * normalize(rng.normal(size=(8, 3))) * rng.random((8, 1)) ** (1 / 3)
        path = [normalize(rng.normal(size=3))]
        for kick in WALK * math.sqrt(DT) * rng.normal(size=(steps - 1, 3)):
            path.append(normalize(path[-1] + kick - (kick @ path[-1]) * path[-1]))
        self.times, self.truth = DT * np.arange(steps), np.array(path)
        source, noise = (rng.normal(size=(steps, SNAPSHOTS, n, 2)) @ [1, 1j] for n in (1, 8))
        steering = np.exp(1j * self.truth @ self._places.T)[:, None]
        self._snapshots = (math.sqrt(power) * source * steering + noise) / math.sqrt(2.0)
        self.gain = power / (1.0 + 8.0 * power)

    def spectra(self, directions: Array) -> Array:
        """The beamformer's power, with a row for each step."""
        beams = self._snapshots @ np.exp(-1j * self._places @ directions.T)
        return np.asarray((beams.real**2 + beams.imag**2).sum(axis=1))


class GridFilter:
    """Bayes' rule under the true model, on directions two degrees apart."""

    def __init__(self, count: int = 10_000) -> None:
        self._points = points = spiral(count)
        chords, near = KDTree(points).query(points, 9)
        # The share that moves to the neighbours gives the walk its variance.
        moving = 2.0 * WALK**2 * DT / np.mean(chords[:, 1:] ** 2)
        shares = np.tile([1.0 - moving, *[moving / 8.0] * 8], count)
        self._walk = sparse.csr_matrix((shares, near.ravel(), np.arange(count + 1) * 9)).T

    def estimates(self, array: SparseArray) -> Iterator[Array]:
        """The mean about the strongest mode, after each spectrum."""
        points, masses = self._points, np.ones(len(self._points))
        for values in array.gain * array.spectra(points):
            masses = (self._walk @ masses) * np.exp(values - values.max())
            masses /= masses.sum()
            point = points[masses.argmax()]
            for _ in range(3):
                point = normalize((masses * (points @ point > math.cos(0.35))) @ points)
            yield point


def tracked(times: Array, values: Array, parameters: dict[str, Any] | None = None) -> Run:
    """A run of config/spectrum.yaml."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return track(times, values=values, config="spectrum", parameters=parameters)


def _rms(errors: Any) -> float:
    return math.degrees(math.sqrt(np.mean(np.square(errors))))


def _simulated(seeds: range, steps: int) -> Iterator[list[object]]:
    grid, scored = GridFilter(), slice(steps // 2, None)
    for decibels in (-6, -9, -12):
        errors: dict[str, list[Array]] = {"peak": [], "grid": [], "given": [], "found": []}
        covered: dict[str, list[Array]] = {"given": [], "found": []}
        seconds = 0.0
        for seed in seeds:
            array = SparseArray(decibels, seed, steps)
            values = array.spectra(CELLS)
            points = {"peak": CELLS[values.argmax(axis=1)], "grid": [*grid.estimates(array)]}
            given = {"bearing.gain": array.gain, "motion.stddev": WALK, "bearing.slow_stddev": 0}
            for name, parameters in ("given", given), ("found", None):
                start = time.process_time()
                run = tracked(array.times, values, parameters)
                seconds += time.process_time() - start
                points[name] = run.points
                covered[name].append((distance(run.points, array.truth) < run.radius)[scored])
            for name, own in errors.items():
                own.append(distance(points[name], array.truth)[scored])
        rms = {name: _rms(own) for name, own in errors.items()}
        cells = [
            f"{rms[name] / rms['grid']:.2f} x, {np.mean(own):.0%}, "
            + verdict(rms[name] <= 1.2 * rms["grid"])
            for name, own in covered.items()
        ]
        yield [decibels, rms["peak"], rms["grid"], *cells, 500.0 * seconds / len(seeds) / steps]


def talker(folder: Path, name: str, parameters: dict[str, Any] | None = None) -> Array:
    """For each frame of speech: the highest peak's error, and the tracker's with its radius."""
    with np.load(folder / "spectra" / f"{name}.npz") as file:
        times, values = file["t"], file["values"]
    rows = np.loadtxt(folder / "talkers" / f"{name}_truth.csv", delimiter=",", skiprows=1)
    run, truth = tracked(times, values, parameters), from_angles(rows[:, 2], rows[:, 3])
    frames, own = (np.abs(each[:, None] - rows[:, 0]).argmin(axis=0) for each in (times, run.t))
    peaks = CELLS[values[frames].argmax(axis=1)]
    return np.array([distance(peaks, truth), distance(run.points[own], truth), run.radius[own]])


def _talkers(folder: Path) -> Iterator[list[object]]:
    for title, names in ("tuning", TUNING), ("others", HELD_OUT):
        peak, error, radius = np.hstack([talker(folder, name) for name in names])
        coverage = float(np.mean(error < radius))
        is_met = _rms(error) < _rms(peak) and coverage >= 0.9
        median = math.degrees(np.median(radius))
        yield [
            title,
            len(peak),
            _rms(peak),
            _rms(error),
            f"{coverage:.0%}",
            median,
            verdict(is_met),
        ]


def run(full: bool) -> None:
    """Print both tables."""
    table(
        "A sparse array: RMSE (deg), and the tracker's over the grid filter's with its coverage",
        ["dB", "highest peak", "grid filter", "gain and walk given", "both found", "ms a step"],
        _simulated(range(100, 140 if full else 108), 200),
    )
    if folder := data_folder():
        table(
            "Single talkers, every frame fed and speech scored: RMSE (deg)",
            ["runs", "frames", "highest peak", "tracker", "coverage", "median radius", "target"],
            _talkers(folder),
        )
