"""Draw a run: the track on the sphere, and the angles and the error over time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from hrdf_ros.files.runs.plotted import PlottedRun
from hrdf_ros.plotting.figures import (
    BLUE,
    INK,
    VERMILION,
    fill_legend,
    new_figure,
    style_chart,
)
from hrdf_ros.plotting.globe import Globe, globes_for
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, distance, to_angles

_MOST_ROWS = 6000
_OUTLYING = 6.0  # times the median error of the measurements
_START = 0.03  # the share of a run in which the filter may still follow an outlier
_TRACKS = ("measured", "truth", "estimate")
_LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": INK, "linewidth": 1.0, "zorder": 3, "label": "truth"},
    "estimate": {"color": VERMILION, "linewidth": 1.2, "zorder": 3.5, "label": "estimate"},
}
_BAND: dict[str, Any] = {"color": VERMILION, "alpha": 0.2, "linewidth": 0.0, "label": "95% region"}


def run_figure(run: PlottedRun, title: str = "") -> Figure:
    """Draw the tracks that a run holds. For orientations, the globe shows the body's x axis."""
    figure = new_figure(12.5, 6.6, title)
    draw_run(figure, run)
    return figure


def draw_run(figure: Any, run: PlottedRun) -> None:
    """Draw a run into a figure or a part of one."""
    errors = {name: _errors(run, name) for name in ("measured", "estimate")}
    summary = _summary(errors, run.radius)
    run = _with_breaks(_aligned(_thinned(run, errors["estimate"])))
    tracks = {name: points for name in _TRACKS if (points := getattr(run, name)) is not None}
    tracks = {name: points for name, points in tracks.items() if np.isfinite(points).any()}
    rotations = next(iter(tracks.values())).shape[1] == 4
    names = ["roll", "pitch", "yaw"] if rotations else ["azimuth", "elevation"]
    has_error = bool(summary) or run.radius is not None

    grid = figure.add_gridspec(2, 2, width_ratios=[1.0, 1.45], height_ratios=[1.0, 0.04])
    directions = {name: _directions(points) for name, points in tracks.items()}
    scaled = _scaled_rows(directions, run.symmetric and not rotations)
    globes = globes_for(_framed(directions, scaled), symmetric=run.symmetric and not rotations)
    left = grid[0, 0].subgridspec(len(globes), 1)
    for place, globe in enumerate(globes):
        axes = figure.add_subplot(left[place])
        _draw_tracks(axes, globe, directions, run.symmetric and not rotations)
        heading = "Track of the body's x axis" if rotations else "Track"
        axes.set_title("Far side" if place else heading, size=10)

    charts: Any = grid[0, 1].subgridspec(len(names) + has_error, 1).subplots(sharex=True)
    angles = {name: _angles(points) for name, points in tracks.items()}
    widths = _band_widths(run, angles)
    for place, name in enumerate(names):
        series = {track: values[place] for track, values in angles.items()}
        _draw_angle(charts[place], run.time, series, widths[place], name, scaled)
    if has_error:
        _draw_errors(charts[-1], run, summary, scaled)
    for axes in charts:
        style_chart(axes)
        axes.margins(x=0.0)
    charts[-1].set_xlabel("time (s)")
    figure.align_ylabels(charts)
    fill_legend(figure.add_subplot(grid[1, :]), figure.axes)


def _errors(run: PlottedRun, name: str) -> Array | None:
    """Return the angles from the truth, in radians; NaN in rows that lack either."""
    points = getattr(run, name)
    if points is None or run.truth is None:
        return None
    if points.shape[1] == 4:
        return 2.0 * distance(points, run.truth, symmetric=True)
    return distance(points, run.truth, run.symmetric)


def _summary(errors: dict[str, Array | None], radius: Array | None) -> str:
    parts = []
    for name in ("estimate", "measured"):
        values = errors[name]
        if values is not None and (known := np.isfinite(values)).any():
            rmse = math.degrees(math.sqrt(np.mean(values[known] ** 2)))
            parts.append(f"RMSE {rmse:.3g}°" if name == "estimate" else f"raw RMSE {rmse:.3g}°")
            if name == "estimate" and radius is not None:
                parts.append(f"{np.mean(values[known] <= radius[known]):.0%} within the region")
    return ",  ".join(parts)


def _rows(run: PlottedRun, change: Any) -> PlottedRun:
    fields = {name: getattr(run, name) for name in ("time", "radius", *_TRACKS)}
    return replace(run, **{name: change(rows) for name, rows in fields.items() if rows is not None})


def _thinned(run: PlottedRun, errors: Array | None) -> PlottedRun:
    """Keep every so many rows, and between them the worst one, so that no spike goes missing."""
    count = len(run.time)
    if count <= _MOST_ROWS:
        return run
    stride = math.ceil(count / _MOST_ROWS)
    starts = np.arange(0, count, stride)
    rows = [starts, np.array([count - 1])]
    for values in (errors, run.radius):
        if values is not None:
            padded = np.pad(np.nan_to_num(values), (0, -count % stride))
            rows.append(starts + padded.reshape(-1, stride).argmax(axis=1))
    # Sparse measurements or truth could fall between the rows.
    for points in (run.measured, run.truth):
        if points is not None and (known := np.flatnonzero(np.isfinite(points[:, 0]))).size:
            rows.append(known[np.searchsorted(known, starts).clip(max=len(known) - 1)])
    kept = np.unique(np.concatenate(rows))
    return _rows(run, lambda values: values[kept])


def _aligned(run: PlottedRun) -> PlottedRun:
    """Give the axes of a row one sign, which does not flip from row to row."""
    names = [name for name in _TRACKS[::-1] if getattr(run, name) is not None]
    if not run.symmetric:
        return run
    guide = getattr(run, names[0]).copy()
    for name in names[1:]:
        missing = np.isnan(guide[:, 0])
        guide[missing] = getattr(run, name)[missing]
    guide[1:] *= np.cumprod(_signs(guide[1:], guide[:-1]), axis=0)
    turned = {name: getattr(run, name) * _signs(getattr(run, name), guide) for name in names}
    return replace(run, **turned)


def _signs(points: Array, guide: Array) -> Array:
    return np.where((points * guide).sum(axis=1, keepdims=True) < 0.0, -1.0, 1.0)


def _with_breaks(run: PlottedRun) -> PlottedRun:
    """Put a row of NaN, which ends every line, into each gap and where the time goes back."""
    steps = np.diff(run.time)
    usual = np.quantile(steps[steps > 0.0], 0.9) if (steps > 0.0).any() else np.inf
    gaps = np.flatnonzero((steps < 0.0) | (steps > 10.0 * usual)) + 1
    return _rows(run, lambda values: np.insert(values, gaps, np.nan, axis=0))


def _directions(points: Array) -> Array:
    return quaternion.rotate(points, [1.0, 0.0, 0.0]) if points.shape[1] == 4 else points


def _scaled_rows(directions: dict[str, Array], symmetric: bool) -> dict[str, Any]:
    """Return each track's rows that set the scale. The others would squeeze the lines flat.

    Those are the outliers, and the estimates at the very start that follow one.
    """
    rows: dict[str, Any] = dict.fromkeys(_TRACKS, slice(None))
    line = directions.get("truth", directions.get("estimate"))
    if line is not None and "measured" in directions:
        arcs = {name: distance(points, line, symmetric) for name, points in directions.items()}
        if np.isfinite(arcs["measured"]).any():
            limit = _OUTLYING * np.nanmedian(arcs["measured"])
            rows["measured"] = ~(arcs["measured"] > limit)
            if "estimate" in arcs:
                early = np.flatnonzero(arcs["estimate"][: int(_START * len(line))] > limit)
                rows["estimate"] = slice(early.max(initial=-1) + 1, None)
    return rows


def _framed(directions: dict[str, Array], scaled: dict[str, Any]) -> Array:
    """Return the directions that must be in view."""
    directions = {name: points[scaled[name]] for name, points in directions.items()}
    known = {name: rows[np.isfinite(rows[:, 0])] for name, rows in directions.items()}
    measured = known.pop("measured", np.empty((0, 3)))
    lines = np.vstack([np.empty((0, 3)), *known.values()])
    if not len(lines):
        return measured
    view = globes_for(lines)[0]
    arcs = distance(view.centre, measured)
    reach = min(np.quantile(arcs, 0.85), 1.4) if len(arcs) else 0.0
    return np.vstack([lines, measured[arcs <= reach]])


def _draw_tracks(axes: Any, globe: Globe, directions: dict[str, Array], symmetric: bool) -> None:
    rim = globe.draw(axes)
    for name, points in directions.items():
        for side in (points, -points)[: 1 + symmetric]:
            if name == "measured":
                x, y = globe.project(side[globe.sees(side)]).T
                _draw_dots(axes, x, y, len(points))
            else:
                places = globe.path(side[_drawn(side[:, 0], directions)])
                axes.plot(*places.T, **_line(name, len(points)))[0].set_clip_path(rim)
    start = next((directions[name][:1] for name in _TRACKS[::-1] if name in directions), None)
    if start is not None and globe.sees(start).all():
        style = {"facecolor": "white", "edgecolor": INK, "zorder": 5, "label": "start"}
        axes.scatter(*globe.project(start).T, 30.0, **style)


def _drawn(values: Array, series: dict[str, Array]) -> Any:
    """Select the rows of a line: its own and the breaks, but not those of other tracks alone."""
    missing = [np.isnan(rows.reshape(len(rows), -1)[:, 0]) for rows in series.values()]
    return np.isfinite(values) | np.all(missing, axis=0)


def _line(name: str, count: int) -> dict[str, Any]:
    style = {**_LINES[name], "marker": "." if count <= 60 else None, "markersize": 4}
    return style if count < 3000 else {**style, "linewidth": 0.7}


def _draw_dots(axes: Any, x: Array, y: Array, count: int) -> None:
    area, alpha = np.clip(3000.0 / count, 1.5, 14.0), np.clip(1000.0 / count, 0.25, 0.6)
    style = {"color": BLUE, "linewidths": 0.0, "zorder": 2}
    axes.scatter(x, y, area, alpha=float(alpha), rasterized=count > 2000, **style)
    axes.scatter([], [], 14.0, alpha=0.6, label="measurement", **style)


def _angles(points: Array) -> list[Array]:
    """Return azimuth and elevation, or roll, pitch and yaw about fixed axes, in degrees."""
    azimuth, elevation = to_angles(_directions(points))
    if points.shape[1] == 3:
        return [np.degrees(azimuth), np.degrees(elevation)]
    matrices = quaternion.to_matrix(points)
    roll = np.arctan2(matrices[:, 2, 1], matrices[:, 2, 2])
    return [np.degrees(roll), -np.degrees(elevation), np.degrees(azimuth)]


def _band_widths(run: PlottedRun, angles: dict[str, list[Array]]) -> list[Array | None]:
    """Return how far each angle can vary within the 95% region, in degrees."""
    if run.radius is None or "estimate" not in angles:
        return [None] * 3
    tilt = np.radians(angles["estimate"][1])
    # A region that holds the pole holds every azimuth.
    sine = np.minimum(np.sin(run.radius) / np.maximum(np.cos(tilt), 1e-300), 1.0)
    around = np.where(run.radius + np.abs(tilt) >= math.pi / 2.0, math.pi, np.arcsin(sine))
    return [np.degrees(width) for width in (around, run.radius, around)]


def _draw_angle(
    axes: Any, time: Array, series: dict[str, Array], width: Array | None, name: str, scaled: Any
) -> None:
    circular = name not in ("elevation", "pitch")
    centre, half = 0.0, 180.0 if circular else 90.0
    if circular:
        lines = [row[scaled[k]] for k, row in series.items() if k != "measured" or len(series) == 1]
        centre = cut_circle(np.concatenate(lines)) - 180.0
        series = {key: row - 360.0 * np.rint((row - centre) / 360.0) for key, row in series.items()}
        axes.yaxis.set_major_formatter(FuncFormatter(wrapped_label))
    ends = []
    for track, values in series.items():
        shown = values[scaled[track]]
        ends += [np.nanmin(shown), np.nanmax(shown)]
        if track == "measured":
            _draw_dots(axes, time, values, len(time))
            continue
        rows = _drawn(values, series)
        jumps = np.flatnonzero(np.abs(np.diff(values[rows])) > 180.0) + 1
        x, y = (np.insert(row[rows], jumps, np.nan) for row in (time, values))
        axes.plot(x, y, **_line(track, len(time)))
        if track == "estimate" and width is not None:
            band = np.insert(width[rows], jumps, np.nan)
            axes.fill_between(x, y - band, y + band, rasterized=len(x) > 2000, **_BAND)
            usual = float(np.nanmedian(band)) if np.isfinite(band).any() else 0.0
            ends += [np.nanmin(shown) - usual, np.nanmax(shown) + usual]
    low, high = min(ends), max(ends)
    margin = 0.06 * (high - low) if high - low > 1e-7 else 1.0
    axes.set_ylim(max(low - margin, centre - 1.02 * half), min(high + margin, centre + 1.02 * half))
    wide = high - low > 150.0
    axes.yaxis.set_major_locator(
        MultipleLocator(90.0 if high - low > 280.0 else 45.0)
        if wide
        else MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    axes.set_ylabel(f"{name} (°)")


def cut_circle(degrees: Array) -> float:
    """Cut the circle in its widest gap, so that a track across 180° stays in one piece."""
    ordered = np.sort(degrees[np.isfinite(degrees)])
    gaps = np.diff(ordered, append=ordered[0] + 360.0)
    widest = int(np.argmax(gaps))
    return (ordered[widest] + gaps[widest] / 2.0) % 360.0 if gaps[widest] > 10.0 else 180.0


def wrapped_label(degrees: float, _: Any) -> str:
    """Label a tick at any angle as one from -180 to 180."""
    wrapped = degrees if abs(degrees) <= 180.0 else (degrees + 180.0) % 360.0 - 180.0
    return f"{round(wrapped, 9) + 0.0:.10g}".replace("-", "−")


def _draw_errors(axes: Any, run: PlottedRun, summary: str, scaled: Any) -> None:
    tops = [1e-9]
    if run.radius is not None and np.isfinite(run.radius).any():
        radius = np.degrees(run.radius)
        axes.fill_between(run.time, 0.0, radius, rasterized=len(radius) > 2000, **_BAND)
        tops.append(np.nanquantile(radius, 0.85))
    for name in ("measured", "estimate"):
        errors = _errors(run, name)
        if errors is None or not np.isfinite(errors).any():
            continue
        errors = np.degrees(errors)
        if name == "measured":
            _draw_dots(axes, run.time, errors, len(errors))
            tops.append(np.nanquantile(errors[scaled[name]], 0.9))
        else:
            rows = np.isfinite(errors) | np.isnan(run.time)
            axes.plot(run.time[rows], errors[rows], **_line(name, len(errors)))
            tops.append(np.nanmax(errors[scaled[name]]))
    axes.set_ylim(0.0, 1.1 * max(tops))
    axes.set_ylabel("error (°)" if summary else "95% radius (°)")
    axes.set_title(summary, loc="right", size=10, color=INK)
