"""Draw a run of several targets: each track in its own colour, on the sphere and over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hrdf_ros.files.runs.plotted import PlottedPoints, PlottedTracks
from hrdf_ros.plotting.figures import GREY, INK, fill_legend, new_figure, style_chart
from hrdf_ros.plotting.globe import Globe, globes_for
from hrdf_ros.plotting.runs import cut_circle, wrapped_label
from hrdf_ros.sphere.geometry import Array, to_angles
from hrdf_ros.targets.palette import track_color

_MOST_DOTS = 20_000
_MOST_LINES = 400  # the longest ones
_MOST_LABELS = 40
_DOTS: dict[str, Any] = {"color": GREY, "linewidths": 0.0, "zorder": 2, "rasterized": True}
_TRUTH: dict[str, Any] = {"color": INK, "linewidth": 0.6, "zorder": 4}
_SEEN: dict[str, Any] = {"linewidth": 2.0, "zorder": 3}
_PREDICTED: dict[str, Any] = {"linewidth": 1.0, "linestyle": ":", "zorder": 3}


def tracks_figure(run: PlottedTracks, title: str = "") -> Figure:
    """Draw the tracks, the truth and the detections, as far as a run holds them."""
    figure = new_figure(12.5, 6.6, title)
    grid = figure.add_gridspec(2, 2, width_ratios=[1.0, 1.45], height_ratios=[1.0, 0.04])
    framed = _framed(run)
    globes = globes_for(framed[:: len(framed) // _MOST_DOTS + 1])
    left = grid[0, 0].subgridspec(len(globes), 1)
    for place, globe in enumerate(globes):
        axes = figure.add_subplot(left[place])
        _draw(_Globe(axes, globe), run)
        axes.set_title("Far side" if place else "Tracks", size=10)
    draw_track_charts(figure, grid[0, 1], run)
    fill_legend(figure.add_subplot(grid[1, :]), figure.axes)
    return figure


def draw_track_charts(figure: Any, place: Any, run: PlottedTracks) -> Any:
    """Draw the two angles over time in a cell of a figure's grid, and return the charts."""
    charts = place.subgridspec(2, 1).subplots(sharex=True)
    centre = cut_circle(np.degrees(to_angles(_framed(run))[0])) - 180.0
    _draw(_Chart(charts[0], "azimuth", centre), run)
    _draw(_Chart(charts[1], "elevation", 0.0), run)
    count = len(np.unique(run.tracks.ids))
    shown = f", of which the {_MOST_LINES} longest are drawn" * (count > _MOST_LINES)
    charts[0].set_title(
        f"{count} track{'s' * (count != 1)}{shown}" * bool(count), loc="right", size=10
    )
    charts[1].set_xlabel("time (s)")
    figure.align_ylabels(charts)
    _add_legend_entries(charts[0], run)
    return charts


def _framed(run: PlottedTracks) -> Array:
    """Return the directions that must be in view."""
    return next(each.points for each in (run.tracks, run.truth, run.detections) if len(each.time))


class _Globe:
    def __init__(self, axes: Any, globe: Globe) -> None:
        self.axes, self._globe, self._rim = axes, globe, globe.draw(axes)

    def places(self, time: Array, points: Array) -> Array:
        return self._globe.project(points[self._globe.sees(points)])

    def line(self, time: Array, points: Array, **style: Any) -> None:
        self.axes.plot(*self._globe.path(points).T, **style)[0].set_clip_path(self._rim)


class _Chart:
    def __init__(self, axes: Any, name: str, centre: float) -> None:
        self.axes, self._which, self._centre = axes, int(name == "elevation"), centre
        style_chart(axes)
        axes.set_ylabel(f"{name} (°)")
        axes.yaxis.set_major_formatter(wrapped_label)

    def places(self, time: Array, points: Array) -> Array:
        angles = np.degrees(to_angles(points)[self._which])
        return np.column_stack([time, angles - 360.0 * np.rint((angles - self._centre) / 360.0)])

    def line(self, time: Array, points: Array, **style: Any) -> None:
        places = self.places(time, points)
        jumps = np.flatnonzero(np.abs(np.diff(places[:, 1])) > 180.0) + 1
        self.axes.plot(*np.insert(places, jumps, np.nan, axis=0).T, **style)


def _draw(view: _Globe | _Chart, run: PlottedTracks) -> None:
    stride = len(run.detections.time) // _MOST_DOTS + 1
    dots = view.places(run.detections.time[::stride], run.detections.points[::stride])
    view.axes.scatter(*dots.T, np.clip(6000.0 / (len(dots) + 1), 1.5, 10.0), alpha=0.6, **_DOTS)
    for _, time, points, _ in _lines(run.truth):
        view.line(time, points, **_TRUTH)
    for rank, (number, time, points, predicted) in enumerate(_lines(run.tracks)):
        color = track_color(number)
        view.line(time, points, color=color, **_PREDICTED)
        seen = np.where(predicted[:, None], np.nan, points)
        view.line(time, seen, color=color, marker=".", markersize=2.0, **_SEEN)
        for place in view.places(time, points)[: int(rank < _MOST_LABELS)]:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": color}
            view.axes.annotate(
                str(number), place, color=color, size=8, weight="bold", bbox=box, zorder=6
            )


def _lines(rows: PlottedPoints) -> Iterator[tuple[int, Array, Array, Any]]:
    """Return each track's id, times, points and predicted flags, longest first; gaps are NaN."""
    steps = np.diff(np.unique(rows.time))
    usual = np.quantile(steps, 0.9) if len(steps) else np.inf
    order = np.argsort(rows.ids, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.ids[order])) + 1) if len(order) else []
    for group in sorted(groups, key=len, reverse=True)[:_MOST_LINES]:
        stride = len(order) // (5 * _MOST_DOTS) + 1
        kept = group[::stride]
        steps = np.diff(rows.time[kept])
        gaps = np.flatnonzero((steps < 0.0) | (steps > 2.5 * stride * usual)) + 1
        time, points = (np.insert(each[kept], gaps, np.nan, 0) for each in (rows.time, rows.points))
        yield int(rows.ids[kept[0]]), time, points, np.insert(rows.predicted[kept], gaps, True)


def _add_legend_entries(axes: Any, run: PlottedTracks) -> None:
    if len(run.tracks.time):
        axes.plot([], [], color=track_color(1), label="track, with its id", **_SEEN)
    if run.tracks.predicted.any():
        axes.plot([], [], color=track_color(1), label="predicted", **_PREDICTED)
    if len(run.truth.time):
        axes.plot([], [], label="truth", **_TRUTH)
    if len(run.detections.time):
        axes.scatter([], [], 14.0, label="detection", **_DOTS)
