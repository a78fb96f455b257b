"""The compiled HDMR solver against pymanopt, across spheres, and on a million points."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import time
from typing import Any

import numpy as np

from benchmarks.report import ROOT, peak_megabytes, table, verdict
from hrdf_ros import DiracMixture, hcvmd, reapproximate
from hrdf_ros.sphere import _native
from hrdf_ros.sphere.distributions import paper_noise, vmf_mixture
from hrdf_ros.sphere.hdmr import Reapproximation


def timed(source: DiracMixture, size: int, runs: int, **how: Any) -> tuple[float, Reapproximation]:
    """The least CPU time of several runs, in seconds, and the target."""
    best = math.inf
    for _ in range(runs):
        start = time.process_time()
        target = reapproximate(source, size, **how)
        best = min(best, time.process_time() - start)
    return best, target


def lobes(dimension: int) -> DiracMixture:
    means = np.random.default_rng(0).standard_normal((4, dimension))
    return DiracMixture(vmf_mixture(means, [10, 20, 40, 80]).sample(20_000))


def against_pymanopt(seeds: int) -> None:
    """Both solvers have the same start and tolerance. The HCvMD is summed over all pairs."""
    reapproximate(paper_noise().sample(50), 2, solver="pymanopt")  # Its import is not timed.
    rows = []
    for seed in range(seeds):
        source = DiracMixture(paper_noise().sample(20_000, seed))
        (fast, ours), (slow, theirs) = (
            timed(source, 300, 9),
            timed(source, 300, 1, solver="pymanopt"),
        )
        excess = hcvmd(source, ours) / hcvmd(source, theirs) - 1.0
        steps = f"{ours.iterations} / {theirs.iterations}"
        met = verdict(slow >= 50 * fast and excess <= 0.02)
        rows.append(
            [seed, 1e3 * fast, 1e3 * slow, steps, round(slow / fast), f"{excess:+.2%}", met]
        )
    table(
        "HDMR, 20,000 to 300 on the paper's noise (target: 50 times as fast, HCvMD within +2%)",
        ["seed", "compiled ms", "pymanopt ms", "steps", "times as fast", "HCvMD", "target"],
        rows,
    )


def across_spheres() -> None:
    widths = sorted({_native.limit_lanes(limit) for limit in (2, 4, 8)})
    rows = []
    for name, dimension, symmetric in (
        ("S²", 3, False),
        ("S², u = -u", 3, True),
        ("S³", 4, False),
        ("S³, q = -q", 4, True),
        ("S¹⁵", 16, False),
    ):
        source, times, results = lobes(dimension), [], set()
        for width in widths:
            _native.limit_lanes(width)
            seconds, target = timed(source, 300, 1 if dimension > 4 else 3, symmetric=symmetric)
            times.append(1e3 * seconds)
            results.add(target.points.tobytes())
        rows.append([name, *times, target.iterations, verdict(len(results) == 1)])
    table(
        "HDMR, 20,000 to 300 on four lobes, by the processor's vector width",
        ["sphere", *(f"{64 * width}-bit ms" for width in widths), "steps", "same bits"],
        rows,
    )


def measure_alone(count: int) -> None:
    """Print the time, and the most memory that this process has held, source and all."""
    seconds, target = timed(DiracMixture(paper_noise().sample(count)), 1000, 2)
    print(json.dumps([seconds, peak_megabytes(), target.iterations]))


def growth() -> None:
    rows, before = [], math.inf
    for count in (10_000, 100_000, 1_000_000):
        code = f"from benchmarks.hdmr import measure_alone; measure_alone({count})"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
        seconds, megabytes, steps = json.loads(output)
        met = verdict(megabytes < 500 and seconds <= 10 * before)
        rows.append([f"{count:,}", seconds, 1e6 * seconds / count, steps, round(megabytes), met])
        before = seconds
    table(
        "HDMR to 1,000 points (target: under 500 MB, and time growing no faster than the source)",
        ["source", "seconds", "µs per source point", "steps", "peak MB", "target"],
        rows,
    )


def run(full: bool) -> None:
    against_pymanopt(8 if full else 2)
    across_spheres()
    growth()
