"""The demo's picture: a ring that closes, one target's run, and the tracks of several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from hrdf_ros.files.runs.plotted import PlottedRun, PlottedTracks
from hrdf_ros.plotting.figures import INK, fill_legend, new_figure
from hrdf_ros.plotting.globe import Globe
from hrdf_ros.plotting.mixtures import draw_mixture
from hrdf_ros.plotting.runs import draw_run
from hrdf_ros.plotting.tracks import draw_track_charts
from hrdf_ros.sphere.geometry import Array, from_angles
from hrdf_ros.sphere.vmf import HasPdf

_STAGES = ("one leaves a ring", "two leave two points", "three give the truth (○)")


def demo_figure(
    run: PlottedRun,
    tracks: PlottedTracks,
    densities: Sequence[HasPdf],
    truth: Array,
    titles: Sequence[str],
) -> Figure:
    """Draw the posteriors under one, two and three cones, the run and the tracks, with titles."""
    figure = new_figure(16.5, 6.4)
    parts: Any = figure.subfigures(1, 3, width_ratios=[0.42, 1.8, 1.1], wspace=0.03)
    ring, single, crowd = parts
    for part, title in zip((single, crowd, ring), titles, strict=True):
        part.suptitle(title, color=INK)
    globe = Globe(from_angles(0.3, 0.0))
    for axes, density, stage in zip(ring.subplots(3), densities, _STAGES, strict=True):
        draw_mixture(axes, globe, density=density)
        axes.scatter(*globe.project(truth[None]).T, 170.0, facecolor="none", edgecolor=INK)
        for label in list(axes.texts):  # The globe is too small for them.
            label.remove()
        axes.set_title(stage, size=10)
    draw_run(single, run)
    grid = crowd.add_gridspec(2, 1, height_ratios=[1.0, 0.04])
    fill_legend(crowd.add_subplot(grid[1]), draw_track_charts(crowd, grid[0], tracks))
    return figure
