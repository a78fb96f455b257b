"""What ten times the rows costs each command, in CPU time and in peak memory."""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import ROOT, peak_megabytes, table, verdict
from hrdf_ros.cli.main import main

# The files are named after their number of rows.
COMMANDS = {
    "simulate, to CSV": "simulate walk -n {0} -o {0}.csv",
    "simulate, to MCAP": "simulate walk -n {0} -o {0}.mcap",
    "simulate, to sqlite3": "simulate walk -n {0} -o {0}.db3",
    "filter, CSV to CSV": "filter {0}.csv -o run_{0}.csv",
    "filter -c default, CSV to CSV": "filter {0}.csv -c default -o fixed_{0}.csv",
    "filter, MCAP to MCAP": "filter {0}.mcap -o run_{0}.mcap",
    "filter, sqlite3 to sqlite3": "filter {0}.db3 -o run_{0}.db3",
    "learn": "learn {0}.csv -o learned_{0}",
    "reapproximate": "reapproximate {0}.csv -n 100 -o {0}.yaml",
    "plot": "plot run_{0}.csv -o {0}.png",
}
FEW = 300  # rows whose cost is nearly all start-up
SLACK = 1.0  # megabytes: the allocator's noise on a peak of memory


def measure_alone() -> None:
    """Run ``hrdf``, and end its output with this process's CPU seconds and peak megabytes."""
    atexit.register(lambda: print(time.process_time(), peak_megabytes()))
    main()


def cost(command: str, rows: int, folder: Path) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one run."""
    code = "from benchmarks.scaling import measure_alone; measure_alone()"
    arguments = [sys.executable, "-c", code, *command.format(rows).split()]
    variables = {**os.environ, "PYTHONPATH": str(ROOT)}
    result = subprocess.run(arguments, cwd=folder, env=variables, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"hrdf {command.format(rows)} failed: {result.stderr}")
    seconds, megabytes = map(float, result.stdout.split()[-2:])
    return seconds, megabytes


def run(full: bool) -> None:
    small = 40_000 if full else 8_000
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, command in COMMANDS.items():
            if not full and "sqlite3" in name:
                continue
            # The lesser of two, as a shared machine can run at half its speed for a while.
            start, few, many = (
                min(cost(command, n, Path(folder)) for _ in range(2))
                for n in (FEW, small, 10 * small)
            )
            met = many[0] <= 11.0 * few[0]
            if name.startswith("filter"):
                met &= many[1] <= few[1] + SLACK
            seconds = start[0], few[0], many[0], many[0] / few[0]
            rows.append((name, *(round(x, 2) for x in seconds), few[1], many[1], verdict(met)))
    table(
        f"From {small:,} rows to {10 * small:,}: at most 11 times the time, and for the filter no "
        f"more memory (to within {SLACK:g} MB)",
        (
            "command",
            "start-up (s)",
            "few (s)",
            "many (s)",
            "ratio",
            "few (MB)",
            "many (MB)",
            "target",
        ),
        rows,
    )
