"""Draw samples, their reapproximation and a reconstructed density."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from hrdf_ros.files.words import counted
from hrdf_ros.plotting.figures import BLUE, VERMILION, fill_legend, new_figure, style_chart
from hrdf_ros.plotting.globe import Globe, globes_for
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.vmf import HasPdf, VmfMixture, log_density

_MOST_DOTS = 20_000
# A density is shaded by the smallest regions that hold these shares, which needs no unit and
# suits any peak.
_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_SHADES = colormaps["Blues"](np.linspace(0.9, 0.1, len(_SHARES) - 1))
_PANEL = 4.3  # inches


@dataclass(frozen=True, eq=False)
class Plane:
    """A flat view, for more than three dimensions.

    Attributes:
        axes: Two rows to project on: unit vectors, or with ``reference``, rotation axes.
        labels: What they are called.
        reference: A quaternion. The view then shows the rotation from it, in degrees.
        sign: Where opposite points are the same, the side to turn them to.
        limits: The square in view.
    """

    axes: Array
    labels: tuple[str, str]
    reference: Array | None = None
    sign: Array | None = None
    limits: tuple[Array, Array] | None = None

    def project(self, points: Array) -> Array:
        """Return the (count, 2) places of points."""
        if self.reference is not None:
            turns = quaternion.multiply(quaternion.conjugate(self.reference), points)
            points = np.degrees(quaternion.to_rotation_vector(turns))
        elif self.sign is not None:
            points = points * np.where(points @ self.sign < 0.0, -1.0, 1.0)[:, None]
        return points @ self.axes.T


View = Globe | Plane


def mixture_figure(
    samples: DiracMixture | None = None,
    target: DiracMixture | None = None,
    density: HasPdf | None = None,
    *,
    symmetric: bool = False,
    title: str = "",
) -> Figure:
    """Draw samples and a density, whichever are given, each with the target's points on top.

    Directions are drawn on globes. Quaternions, which are four-dimensional and ``symmetric``, are
    drawn as rotations from their mean, and other points along their principal axes.
    """
    shown = [_dots(mixture)[0] for mixture in (samples, target) if mixture is not None]
    if density is not None:
        shown.append(_core(density))
    views = _views(np.vstack(shown), symmetric)
    layers: list[Any] = [layer for layer in (samples, density) if layer is not None] or [None]
    rows, columns = (1, len(layers)) if len(views) == 1 else (len(layers), len(views))
    width = max(_PANEL * columns + 1.0 * (density is not None), 5.5)
    figure = new_figure(width, _PANEL * rows + 0.9, title)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[1.0] * rows + [0.06])
    charts = [figure.add_subplot(grid[place]) for place in range(rows * columns)]
    for axes, (layer, view) in zip(charts, itertools.product(layers, views), strict=True):
        if layer is not None and layer is density:
            draw_mixture(axes, view, None, target, layer, symmetric=symmetric)
            heading = "Density"
            if isinstance(layer, VmfMixture):
                heading += f", concentration {layer.concentration:.4g}"
        else:
            draw_mixture(axes, view, layer, target, symmetric=symmetric)
            heading = "Points" if layer is None else "Samples"
            if layer is not None and len(views) == 1 and not symmetric:
                heading += _out_of_view(view, layer.points)
        far = isinstance(view, Globe) and view is not views[0]
        axes.set_title("Far side" if far else heading if view is views[0] else "", size=10)
    if density is not None:
        _add_shade_key(figure, charts[-1])
    fill_legend(figure.add_subplot(grid[rows, :]), charts)
    return figure


def draw_mixture(
    axes: Any,
    view: View,
    samples: DiracMixture | None = None,
    target: DiracMixture | None = None,
    density: HasPdf | None = None,
    *,
    symmetric: bool = False,
) -> None:
    """Draw a view, and in it a density, samples and a target, whichever are given."""
    if isinstance(view, Globe):
        rim = view.draw(axes)
        if density is not None:
            _shade_globe(axes, view, density, rim)
    else:
        _draw_plane(axes, view)
        if density is not None:
            _shade_plane(axes, view, density)
    if samples is not None:
        points, sizes = _dots(samples)
        area = float(np.clip(8000.0 / len(points), 1.2, 14.0))
        style = {"color": BLUE, "linewidths": 0.0, "zorder": 2}
        alpha = float(np.clip(5000.0 / len(points), 0.35, 0.6))
        places = _places(view, points, area * sizes, symmetric)
        axes.scatter(*places, alpha=alpha, rasterized=len(points) > 2000, **style)
        axes.scatter([], [], 14.0, alpha=0.6, label=counted(len(samples), "sample"), **style)
    if target is not None:
        area = float(np.clip(2500.0 / len(target), 4.0, 42.0))
        style = {"color": VERMILION, "edgecolors": "white", "zorder": 5}
        places = _places(view, target.points, area * _sizes(target.weights), symmetric)
        axes.scatter(*places, linewidths=math.sqrt(area) / 9.0, **style)
        axes.scatter([], [], 42.0, label=counted(len(target), "point"), **style)


def _views(points: Array, symmetric: bool) -> list[View]:
    dimension = points.shape[1]
    if dimension == 3:
        return [*globes_for(points, symmetric=symmetric)]
    mean = np.linalg.eigh(points.T @ points)[1][:, -1]
    mean = mean * np.copysign(1.0, mean[np.argmax(np.abs(mean))])
    if dimension == 4 and symmetric:
        whole = Plane(np.eye(3), ("", ""), reference=mean)
        labels = [f"turn from the mean about {axis} (°)" for axis in "xyz"]
    else:
        sign = mean if symmetric else None
        turned = Plane(np.eye(dimension), ("", ""), sign=sign).project(points)
        spread = np.linalg.eigh(np.cov(turned.T, bias=True))[1].T[::-1]
        whole = Plane(spread[:3], ("", ""), sign=sign)
        labels = [f"principal axis {number}" for number in (1, 2, 3)]
    places = whole.project(points)
    middle = (places.max(axis=0) + places.min(axis=0)) / 2.0
    half = 0.55 * float(np.ptp(places, axis=0).max())
    half = half if half > 1e-9 else 1.0
    return [
        Plane(
            whole.axes[[a, b]],
            (labels[a], labels[b]),
            whole.reference,
            whole.sign,
            (middle[[a, b]] - half, middle[[a, b]] + half),
        )
        for a, b in itertools.combinations(range(3), 2)
    ]


def _draw_plane(axes: Any, plane: Plane) -> None:
    style_chart(axes)
    axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], aspect="equal")
    if plane.limits:
        low, high = plane.limits
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _places(view: View, points: Array, areas: Array, symmetric: bool) -> tuple[Array, Array, Array]:
    if isinstance(view, Globe):
        if symmetric:
            points, areas = np.vstack([points, -points]), np.tile(areas, 2)
        seen = view.sees(points)
        points, areas = points[seen], areas[seen]
    places = view.project(points)
    return places[:, 0], places[:, 1], areas


def _dots(mixture: DiracMixture) -> tuple[Array, Array]:
    """Return the points to draw and their relative areas. Too many are thinned by weight."""
    if len(mixture) <= _MOST_DOTS:
        kept = mixture.weights > 0.0
        return mixture.points[kept], _sizes(mixture.weights[kept])
    # One draw from each equal slice of the total weight, at a random place so no period survives.
    marks = (np.arange(_MOST_DOTS) + np.random.default_rng(0).random(_MOST_DOTS)) / _MOST_DOTS
    rows = np.searchsorted(np.cumsum(mixture.weights), marks).clip(max=len(mixture) - 1)
    rows, counts = np.unique(rows, return_counts=True)
    return mixture.points[rows], _sizes(counts / _MOST_DOTS)


def _sizes(weights: Array) -> Array:
    """Return areas in proportion to the weights; 1 for the weight of a typical draw."""
    return np.minimum(weights / (weights**2).sum(), 6.0)


def _out_of_view(view: View, points: Array) -> str:
    hidden = np.count_nonzero(~view.sees(points)) if isinstance(view, Globe) else 0
    return f" ({hidden:,} out of view)" if hidden else ""


def _core(density: HasPdf) -> Array:
    """Return samples from the part of a density that gets shaded."""
    points = density.sample(3000, 0)
    heights = log_density(density, points)
    return points[heights >= np.quantile(heights, 1.0 - _SHARES[-1])]


def _shade_globe(axes: Any, globe: Globe, density: HasPdf, rim: Any) -> None:
    ticks = np.linspace(-1.0, 1.0, 241)
    heights = density.pdf(globe.directions(*np.meshgrid(ticks, ticks)))
    before = set(axes.collections)
    _shade(axes, ticks, ticks, heights, density.pdf(density.sample(20_000, 0)))
    for shading in set(axes.collections) - before:
        shading.set_clip_path(rim)


def _shade_plane(axes: Any, plane: Plane, density: HasPdf) -> None:
    """Shade the marginal density in the plane, from a smoothed histogram of samples."""
    from scipy.ndimage import gaussian_filter

    places = plane.project(density.sample(200_000, 0))
    low, high = plane.limits or (places.min(axis=0), places.max(axis=0))
    counts, edges = np.histogramdd(places, bins=160, range=list(zip(low, high, strict=True)))
    heights = gaussian_filter(counts, 1.5, mode="nearest")
    x, y = ((edge[1:] + edge[:-1]) / 2.0 for edge in edges)
    _shade(axes, x, y, heights.T, np.repeat(heights.ravel(), counts.ravel().astype(int)))


def _shade(axes: Any, x: Array, y: Array, heights: Array, sampled: Array) -> None:
    """Fill the regions of ``_SHARES``, given the density's heights at samples of itself."""
    levels = np.log(np.quantile(sampled, 1.0 - np.array(_SHARES[:0:-1])))
    levels += 1e-9 * np.arange(-len(levels), 0)  # they are all equal for a uniform density
    logs = np.log(np.maximum(heights, 1e-300)).clip(min=levels[0] - 10.0)
    top = max(logs.max(), levels[-1]) + 1.0
    axes.contourf(x, y, logs, [*levels, top], colors=_SHADES[::-1], zorder=1)


def _add_shade_key(figure: Figure, axes: Any) -> None:
    percents = [round(100 * share) for share in _SHARES]
    shades = ScalarMappable(BoundaryNorm(percents, len(_SHADES)), ListedColormap(_SHADES))
    key = figure.colorbar(shades, ax=axes, shrink=0.7, ticks=percents[1:], format="%d%%")
    key.set_label("smallest region that holds", size=9)
    key.ax.invert_yaxis()
    key.ax.tick_params(labelsize=8)
    key.ax.spines["outline"].set_visible(False)
