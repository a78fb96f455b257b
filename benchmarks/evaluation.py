"""The paper's evaluation: each run's last error, and the time, over sample sizes."""

from __future__ import annotations

import time
from functools import lru_cache

import numpy as np

from benchmarks import baselines
from benchmarks.paired import over_seeds, plus_minus, rmse, rmse_ratio
from benchmarks.report import output_folder, table
from benchmarks.scenarios import UP, Paper, Run
from hrdf_ros.plotting.figures import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    new_figure,
    save_figure,
    style_chart,
)
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.geometry import Array, distance

_SCENARIO = Paper()
_POSTERIOR = 5
_NOISE_SIZES = (30, 50, 100, 200, 300, 500, 1000)
_SAMPLE_SIZES = (100, 150, 250, 500, 1000, 1500, 2500, 5000)
_COLOURS = {"HRDF, adaptive": BLUE, "HRDF, reweight": VERMILION, "vMF filter": GREY, "PF": INK}
# An HRDF propagates n n_w samples.
_ENTRIES = [
    *[(name, _POSTERIOR * size) for name in list(_COLOURS)[:2] for size in _NOISE_SIZES],
    *[(name, size) for name in list(_COLOURS)[2:] for size in _SAMPLE_SIZES],
    ("PF", 50_000),
]


@lru_cache(maxsize=1)
def _vmf_pool() -> baselines.Pool:
    """Draws from the single von Mises-Fisher that matches the system noise."""
    matched = baselines.VmfFilter(UP, 1.0, 200_000, np.random.default_rng(0))
    matched.fit(paper_noise().sample(20_000, 0).mean(axis=0))
    return baselines.Pool(matched.samples().T)


def _vmf_filter(run: Run, size: int, seed: int) -> Array:
    pool, random = _vmf_pool(), np.random.default_rng([12, seed])
    peer = baselines.VmfFilter(UP, 1e9, size, random)
    for azimuth, elevation in run.measured.tolist():
        peer.fit(baselines.to_unit(peer.samples() + pool.draw(size, random)).mean(axis=1))
        samples = peer.samples()
        values = baselines.bearing(samples, azimuth, elevation, _SCENARIO.stddev)
        weights = baselines.to_weights(values)
        peer.fit(samples @ weights / weights.sum())
    return peer.mean


def _last_estimate(name: str, samples: int, run: Run, seed: int) -> Array:
    if name == "PF":
        return _SCENARIO.reference(run, samples, seed)[-1]
    if name == "vMF filter":
        return _vmf_filter(run, samples, seed)
    update = name.removeprefix("HRDF, ")
    return _SCENARIO.track(run, samples // _POSTERIOR, update=update)[-1].point


def _trial(seed: int) -> list[tuple[float, float]]:
    """Each entry's squared error on one run, and its microseconds a step."""
    run, results = _SCENARIO.simulate(seed), []
    for name, samples in _ENTRIES:
        start = time.process_time()
        point = _last_estimate(name, samples, run, seed)
        cost = 1e6 * (time.process_time() - start) / _SCENARIO.steps
        results.append((float(distance(point, run.truth[-1])) ** 2, cost))
    return results


def _draw(errors: Array, costs: Array, runs: int) -> None:
    figure = new_figure(12.0, 3.8, f"The paper's scenario, {runs:,} runs; bars are 95% intervals")
    charts = figure.subplots(1, 3)
    for name, colour in _COLOURS.items():
        chosen = [index for index, entry in enumerate(_ENTRIES) if entry[0] == name]
        samples, (error, margin) = [_ENTRIES[index][1] for index in chosen], errors[chosen].T
        style = {"color": colour, "marker": "o", "markersize": 3, "label": name}
        charts[0].errorbar(samples, error, margin, **style)
        charts[1].plot(samples, costs[chosen], **style)
        charts[2].errorbar(costs[chosen], error, margin, **style)
    samples, error, cost = "propagated samples", "RMSE (rad)", "time a step (µs)"
    for chart, x, y in zip(charts, (samples, samples, cost), (error, cost, error), strict=True):
        chart.set(xlabel=x, ylabel=y, xscale="log", yscale="log" if y == cost else "linear")
        style_chart(chart)
    charts[0].legend(frameon=False)
    path = output_folder() / "evaluation.png"
    save_figure(figure, path)
    print(f"\nPicture: {path}")


def run(full: bool) -> None:
    runs = 5000 if full else 250
    found = over_seeds(_trial, runs)
    squares, costs = found[:, :, 0].T, np.median(found[:, :, 1], axis=0)
    errors = np.array([rmse(row) for row in squares])
    rows = [
        [*entry, plus_minus(error), plus_minus(rmse_ratio(row, squares[-1]), 3), f"{cost:.0f}"]
        for entry, error, row, cost in zip(_ENTRIES, errors, squares, costs, strict=True)
    ]
    header = ["filter", "samples", "RMSE (rad)", "over PF 50,000", "µs a step"]
    table(f"The last estimate of {runs:,} runs of {_SCENARIO.steps} steps", header, rows)
    _draw(errors, costs, runs)
