"""Where the benchmarks read recordings, and how they report."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table under a heading."""
    cells = [[_text(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def _text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.4g}" if abs(value) < 1000.0 else f"{value:,.0f}"


def verdict(met: bool) -> str:
    """The word for a target's column."""
    return "met" if met else "MISSED"


def peak_megabytes() -> float:
    """The most memory that this process has held. getrusage would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def output_folder() -> Path:
    """The folder for pictures."""
    folder = ROOT / "output"
    folder.mkdir(exist_ok=True)
    return folder


def data_folder() -> Path | None:
    """The folder of public recordings (HRDF_DATA names another), or None where it is absent."""
    folder = Path(os.environ.get("HRDF_DATA", ROOT.parent / "shared" / "data"))
    return folder if folder.is_dir() else None
