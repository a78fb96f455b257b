"""Run the benchmarks: ``./run bench [NAME...] [--full]``."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import time

NAMES = (
    "hdmr",
    "step",
    "accuracy",
    "rates",
    "auto",
    "errors",
    "shapes",
    "spectra",
    "imu",
    "faults",
    "learning",
    "rows",
    "scaling",
    "examples",
    "evaluation",
    "peers",
    "reduction",
    "targets",
    "targets_kitti",
    "node",
    "targets_node",
)
GROUPS = {"paper": ("examples", "evaluation")}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="./run bench", description="Print the benchmarks as tables; pictures go to output/."
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(NAMES)}; or paper, for examples and evaluation (default: all)",
    )
    parser.add_argument("--full", action="store_true", help="many more runs, for narrow intervals")
    arguments = parser.parse_args()
    chosen = [name for given in arguments.names for name in GROUPS.get(given, (given,))]
    for name in set(chosen) - set(NAMES):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(NAMES)} or paper")
    # Every contender gets one core. This must be said before NumPy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in chosen or NAMES:
        print(f"\n## {name}", flush=True)
        start = time.monotonic()
        importlib.import_module(f"benchmarks.{name}").run(arguments.full)
        print(f"\n({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
