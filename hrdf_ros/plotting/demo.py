"""The demo's picture: one target's run beside the tracks of several."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from hrdf_ros.files.runs.table import Run
from hrdf_ros.files.runs.tracks import TrackRun
from hrdf_ros.plotting.figures import INK, fill_legend, new_figure
from hrdf_ros.plotting.runs import draw_run
from hrdf_ros.plotting.tracks import draw_track_charts


def demo_figure(run: Run, tracks: TrackRun, titles: tuple[str, str]) -> Figure:
    """With a title for each half."""
    figure = new_figure(14.5, 6.0)
    halves: Any = figure.subfigures(1, 2, width_ratios=[1.85, 1.0], wspace=0.03)
    for half, title in zip(halves, titles, strict=True):
        half.suptitle(title, color=INK)
    draw_run(halves[0], run)
    grid = halves[1].add_gridspec(2, 1, height_ratios=[1.0, 0.04])
    charts = draw_track_charts(halves[1], grid[0], tracks)
    fill_legend(halves[1].add_subplot(grid[1]), charts)
    return figure
