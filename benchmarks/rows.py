"""What a row costs with all that surrounds the step: through `track`, and through `hrdf filter`."""

from __future__ import annotations

import io
import itertools
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np

from benchmarks.report import ROOT, output_folder, table, verdict
from hrdf_ros import Tracker, track
from hrdf_ros.files.tables.numerals import lines
from hrdf_ros.files.tables.table import Table
from hrdf_ros.sphere.geometry import Array

RELEASE = "7c278fe"
CONFIGS = ("default", "auto")
_MOST = {"track, default": 0.4, "track, auto": 1.3}
_VARIANCE = 0.1**2  # of the simulated walk in a second, and of its measurements


def _lean_kalman(t: Array, measured: Array) -> Array:
    """Filter the two angles with 2 × 2 matrices, and no products by an identity."""
    identity = np.eye(2)
    state, covariance, noise = measured[0], identity, _VARIANCE * identity
    states = np.empty_like(measured)
    for row, dt in enumerate(np.diff(t, prepend=t[0]).tolist()):
        covariance = covariance + dt * noise
        gain = covariance @ np.linalg.inv(covariance + noise)
        states[row] = state = state + gain @ (measured[row] - state)
        covariance = (identity - gain) @ covariance
    return states


def _row_by_row(t: Array, measured: Array, config: str) -> None:
    tracker = Tracker(config)
    for row in np.column_stack([t, measured]).tolist():
        tracker.update(*row)


def least_seconds(works: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """CPU time, with that of child processes. They take turns, so all meet the same machine."""

    def now() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    least = dict.fromkeys(works, np.inf)
    for _ in range(rounds):
        for name, work in works.items():
            start = now()
            work()
            least[name] = min(least[name], now() - start)
    return least


def _python(source: Path, *arguments: object) -> None:
    """Run a module of the source in that folder."""
    command = [sys.executable, "-m", *map(str, arguments)]
    # An installed package has its bytecode, whatever this environment says.
    env = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(output_folder() / "pyc"),
    }
    subprocess.run(command, cwd=source, env=env, check=True, capture_output=True)


def _release() -> Path | None:
    """The release from the repository's history, built once; None without that history."""
    folder = output_folder() / f"release-{RELEASE}{EXTENSION_SUFFIXES[0].removesuffix('.so')}"
    if folder.exists():
        return folder
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, source = Path(scratch, "source.tar"), Path(scratch, "source")
        command = ["git", "archive", "--output", str(archive), RELEASE]
        if (
            not shutil.which("git")
            or subprocess.run(command, cwd=ROOT, capture_output=True).returncode
        ):
            return None
        subprocess.run(["tar", "-xf", archive, "--one-top-level"], cwd=scratch, check=True)
        for layer in ("sphere", "filtering", "inertial"):
            _python(source, "tools.kernels", layer, source)
        source.rename(folder)
    return folder


def _arrays(recording: Path, count: int, rounds: int) -> None:
    columns = np.loadtxt(recording, delimiter=",", skiprows=1, max_rows=count)
    t, measured = columns[:, 0], columns[:, 1:3]
    works: dict[str, Callable[[], object]] = {"Kalman": partial(_lean_kalman, t, measured)}
    for config in CONFIGS:
        works[f"track, {config}"] = partial(track, t, *measured.T, config=config)
    works["Tracker.update, auto"] = partial(_row_by_row, t, measured, "auto")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds = least_seconds(works, rounds)
    rows = []
    for name, own in seconds.items():
        ratio, most = own / seconds["Kalman"], _MOST.get(name)
        target = f"at most {most}, {verdict(ratio <= most)}" if most else ""
        rows.append((name, round(1e6 * own / count, 1), round(ratio, 2), target))
    table(
        f"{count:,} bearings, beside a step of a 2 × 2 Kalman loop in NumPy",
        ("work", "µs a row", "over the Kalman step", "target"),
        rows,
    )


def _tables(recording: Path, count: int, rounds: int) -> None:
    sources = [ROOT, *filter(None, [_release()])]

    def timed(path: Path, config: str, rounds: int) -> list[float]:
        flags = "-c", config, "-o", path.with_name("run.csv")
        command = "hrdf_ros.cli.main", "filter", path, *flags
        works = {str(source): partial(_python, source, *command) for source in sources}
        return list(least_seconds(works, rounds).values())

    short, rows = recording.with_name("short.csv"), []
    with recording.open() as file:
        short.write_text("".join(itertools.islice(file, 30)))
    for config in CONFIGS:
        (start, *old_start), (own, *old) = timed(short, config, 3), timed(recording, config, rounds)
        ratios = [old[0] / own, (old[0] - old_start[0]) / (own - start)] if old else []
        cells = [f"{ratio:.2f}, {verdict(ratio >= 3.0)}" for ratio in ratios] or ["", ""]
        rows.append((config, count / own, round(start, 2), *cells))
    table(
        f"hrdf filter, CSV to CSV, {count:,} rows with truth: at least 3 times release {RELEASE}",
        ("settings", "rows a second", "start-up (s)", "over the release", "less start-up"),
        rows,
    )
    if len(sources) == 1:
        print(f"\nThe ratio is skipped: git has no commit {RELEASE} here.")


def _text(recording: Path, count: int) -> None:
    """Time the reading and the spelling alone, beside NumPy's own."""
    numbers = np.random.default_rng(0).normal(size=(16, count // 10))
    stamps, recorded = 10**7 * np.arange(count // 10), Table(recording)
    works: dict[str, Callable[[], object]] = {
        "read": lambda: deque(recorded.blocks(), maxlen=0),
        "loadtxt": lambda: np.loadtxt(recording, delimiter=",", skiprows=1),
        "spell": lambda: lines(stamps, list(numbers), ","),
        "savetxt": lambda: np.savetxt(io.BytesIO(), numbers.T, "%.17g", ","),
    }
    read, loadtxt, spell, savetxt = least_seconds(works, 3).values()
    rows = [
        ("read and check 5 columns", 1e6 * read / count, read / loadtxt),
        ("spell a stamp and 16 columns", 1e7 * spell / count, spell / savetxt),
    ]
    table(
        "A table's text, with all digits",
        ("work", "µs a row", "over NumPy's loadtxt, savetxt"),
        rows,
    )


def run(full: bool) -> None:
    count = 300_000 if full else 100_000
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "walk.csv")
        _python(ROOT, "hrdf_ros.cli.main", "simulate", "walk", "-n", count, "-o", recording)
        _arrays(recording, count // 10, 5)
        _text(recording, count)
        _tables(recording, count, 3 if full else 2)
