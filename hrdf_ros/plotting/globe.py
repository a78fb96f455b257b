"""The sphere seen from outside, in Lambert's equal-area projection, with a grid of angles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from hrdf_ros.plotting.figures import GREY, INK
from hrdf_ros.sphere.geometry import Array, distance, from_angles, local_frame, normalize, to_angles

_HEMISPHERE = math.pi / 2.0
_LEAST_RADIUS = 1e-7
_WIDEST = math.radians(110.0)
_OUTLIERS = 0.002  # the share of points that is not worth a second globe
_GRID_STEPS = (*(size * 10.0**power for power in range(-7, 1) for size in (1, 2, 5)), 15, 30, 45)


@dataclass(frozen=True, eq=False)
class Globe:
    """A view of the directions within ``radius`` of ``centre``, with north up.

    Equal areas stay equal, so points look as dense as they are. The rim is the unit circle.
    """

    centre: Array
    radius: float = _HEMISPHERE

    def project(self, points: Array) -> Array:
        """Return the (count, 2) places of directions; those out of view lie outside the rim."""
        ahead, east, north = local_frame(self.centre) @ np.transpose(points)
        scale = np.sqrt(2.0 / np.maximum(1.0 + ahead, 1e-12)) / self._chord
        return np.column_stack([scale * east, scale * north])

    def sees(self, points: Array) -> Any:
        """Tell which directions are in view."""
        return distance(self.centre, points) <= self.radius * (1.0 + 1e-9)

    def directions(self, x: Array, y: Array) -> Array:
        """Return the inverse of `project`, within the square around the rim."""
        east, north = x * self._chord, y * self._chord
        squared = np.minimum(east**2 + north**2, 4.0)
        scale = np.sqrt(1.0 - squared / 4.0)
        local = np.stack([1.0 - squared / 2.0, scale * east, scale * north], axis=-1)
        return normalize(local @ local_frame(self.centre))

    def path(self, points: Array) -> Array:
        """Project directions, with NaN to break a line where it leaves the view."""
        places = self.project(points)
        seen = np.pad(self.sees(points), 1)
        # A line runs on to the first point past the rim, unless that is a long way round.
        near = (seen[:-2] | seen[2:]) & (distance(self.centre, points) < self.radius + 0.6)
        return np.where((seen[1:-1] | near)[:, None], places, np.nan)

    def draw(self, axes: Any) -> Circle:
        """Draw the empty globe, and return its rim for clipping."""
        axes.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), aspect="equal")
        axes.axis("off")
        rim = Circle((0.0, 0.0), 1.0, fill=False, edgecolor=GREY, linewidth=1.0, zorder=4)
        axes.add_patch(rim)
        self._draw_grid(axes, rim)
        return rim

    @property
    def _chord(self) -> float:
        return 2.0 * math.sin(self.radius / 2.0)

    def _draw_grid(self, axes: Any, rim: Circle) -> None:
        azimuth, elevation = (math.degrees(angle) for angle in to_angles(self.centre))
        radius = math.degrees(self.radius)
        low, high = max(elevation - radius, -90.0), min(elevation + radius, 90.0)
        has_pole = abs(elevation) + radius > 90.0 + 1e-9
        sine = min(math.sin(self.radius) / max(math.cos(math.radians(elevation)), 1e-300), 1.0)
        reach = 180.0 if has_pole else math.degrees(math.asin(sine))
        meridians = _ticks(azimuth - reach, azimuth + reach, 12 if has_pole else 7)
        parallels = _ticks(low, high, 7)
        sweep = np.linspace(-1.0, 1.0, 361)
        lines = [(np.full(361, tick), np.linspace(low, high, 361)) for tick in meridians]
        lines += [(azimuth + reach * sweep, np.full(361, tick)) for tick in parallels]
        for line in lines:
            places = self.path(from_angles(*np.radians(line)))
            axes.plot(*places.T, color="#c8c8c8", linewidth=0.5, zorder=1.5)[0].set_clip_path(rim)
        axes.plot([], [], color="#c8c8c8", linewidth=0.8, label="grid of azimuth and elevation")

        # The azimuths stand along one parallel, and the elevations between two meridians.
        side = math.copysign(1.0, elevation)
        level = elevation - side * 0.55 * radius
        if radius > 2.0 * (90.0 - abs(elevation)):
            level = side * (90.0 - 0.93 * radius + (90.0 - abs(elevation)))
        beside = azimuth - (30.0 if has_pole else 0.55 * reach)
        between = meridians[np.argmin(np.abs(meridians - beside))] - np.diff(meridians)[0] / 2.0
        labels = [(tick, level, f"{_wrapped(tick):.10g}°", INK) for tick in meridians]
        labels += [
            (between, tick, f"{tick:+.10g}°" if tick else "0°", "#666666")
            for tick in parallels[np.abs(parallels) < 90.0]
        ]
        self._draw_labels(axes, labels)

    def _draw_labels(self, axes: Any, labels: list[tuple[float, float, str, str]]) -> None:
        taken: list[Array] = []
        halo = [withStroke(linewidth=2.0, foreground="white", alpha=0.8)]
        for azimuth, elevation, text, colour in labels:
            place = self.project(from_angles(*np.radians([[azimuth], [elevation]])))[0]
            crowded = any(
                (np.abs(place - other) < (0.03 * len(text), 0.06)).all() for other in taken
            )
            if np.hypot(*place) < 0.97 and not crowded:
                taken.append(place)
                style = {"ha": "center", "va": "center", "size": 7, "path_effects": halo}
                axes.text(*place, text.replace("-", "−"), color=colour, zorder=4.5, **style)


def globes_for(points: Array, symmetric: bool = False) -> list[Globe]:
    """Return one view that fits the (count, 3) directions, or else both hemispheres.

    Where opposite directions are the same (``symmetric``), one hemisphere is always enough.
    """
    mean = points.mean(axis=0)
    if symmetric or np.linalg.norm(mean) < 0.4:
        # Opposite clusters cancel in the mean, but share the principal axis.
        axis = np.linalg.eigh(points.T @ points)[1][:, -1]
        lean = axis @ mean if abs(axis @ mean) > 0.01 else axis[np.argmax(np.abs(axis))]
        centre = axis if lean > 0.0 else -axis
    else:
        centre = _middle(points, normalize(mean))
    reach = float(distance(centre, points, symmetric).max())
    for pole in np.array([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]):
        if distance(centre, pole) < 0.15 * min(reach, _HEMISPHERE):
            centre, reach = pole, float(distance(pole, points, symmetric).max())
    if symmetric or reach <= _HEMISPHERE:
        radius = 1.08 * reach if reach > _LEAST_RADIUS else math.radians(10.0)
        return [Globe(centre, min(radius, _HEMISPHERE))]
    if np.mean(distance(centre, points) > _WIDEST) < _OUTLIERS:
        return [Globe(centre, min(1.04 * reach, _WIDEST))]
    return [Globe(centre), Globe(-centre)]


def _middle(points: Array, mean: Array) -> Array:
    """Return the centre of a small cap around the points, if much tighter than the mean's."""
    middle = mean
    for count in range(3, 100):  # Ever shorter steps towards the farthest point.
        middle = normalize(middle + (points[np.argmin(points @ middle)] - middle) / count)
    tight = min(0.9 * distance(mean, points).max(), _WIDEST)
    return middle if distance(middle, points).max() < tight else mean


def _ticks(low: float, high: float, most: int) -> Array:
    step = min(size for size in _GRID_STEPS if (high - low) / size <= most + 1e-6)
    counts = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return np.round(counts * float(step), 9) + 0.0


def _wrapped(degrees: float) -> float:
    return round(180.0 - (180.0 - degrees) % 360.0, 9)
