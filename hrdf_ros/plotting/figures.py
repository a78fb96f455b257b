"""Make and save figures, without a display and without matplotlib's global state."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hrdf_ros.errors import InputError
from hrdf_ros.files.atomic import atomic_path

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY, INK = "#0072b2", "#d55e00", "#9a9a9a", "#222222"
# Without a date, the same input gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_DOTS_PER_INCH = 130


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """Return an empty figure that lays itself out; the size is in inches."""
    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    if title:
        # A pair of dollar signs in a file's name would start a formula.
        figure.suptitle(title.replace("$", r"\$"), color=INK, wrap=True)
    return figure


def picture_format(path: str | Path) -> str:
    """Return the format that a name asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _METADATA:
        raise InputError(f"{path}: end the picture's name in .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a PNG, SVG or PDF file atomically."""
    kind = picture_format(path)
    with atomic_path(path) as draft, rc_context({"svg.hashsalt": "hrdf"}):
        figure.savefig(draft, format=kind, dpi=_DOTS_PER_INCH, metadata=_METADATA[kind])


def style_chart(axes: Any) -> None:
    """Give a chart a light grid and no box."""
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9, color=GREY)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=GREY)


def fill_legend(strip: Any, charts: Iterable[Any]) -> None:
    """Turn a strip of the figure into one row with each label of the charts once."""
    entries: dict[str, Any] = {}
    for axes in charts:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    strip.axis("off")
    if entries:
        style = {"loc": "center", "ncol": len(entries), "frameon": False, "handletextpad": 0.4}
        strip.legend(list(entries.values()), list(entries), **style).set_in_layout(False)
