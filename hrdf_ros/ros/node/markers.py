"""Pictures of an estimate for RViz: the samples as a cloud, and markers on the unit sphere."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from hrdf_ros.files.messages.messages import fill_coordinates, fill_header
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, exp_map, tangent_basis
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.targets.palette import track_color
from hrdf_ros.tracking.estimates import StampedEstimate

_X_AXIS = np.array([1.0, 0.0, 0.0])
_AXIS_COLORS = ((0.9, 0.1, 0.1, 1.0), (0.1, 0.8, 0.1, 1.0), (0.2, 0.3, 1.0, 1.0))
_SPHERE_COLOR = (0.7, 0.7, 0.7, 0.15)
_REGION_COLOR = (1.0, 0.8, 0.1, 1.0)
_THIN_COLOR, _DENSE_COLOR = np.array([0.2, 0.2, 0.8, 0.4]), np.array([0.3, 1.0, 0.9, 1.0])
_DENSITY_POINTS = 200
_CIRCLE = np.linspace(0.0, 2.0 * np.pi, 49)


def sample_cloud(estimate: StampedEstimate) -> PointCloud2:
    """Return the posterior's points with their weights. A quaternion is drawn at its x axis."""
    samples = estimate.samples
    names, columns = ["x", "y", "z", "weight"], [_drawn(samples.points), samples.weights]
    if samples.dimension == 4:
        names += ["qx", "qy", "qz", "qw"]
        columns.append(samples.points)
    cloud = PointCloud2(height=1, width=len(samples), is_dense=True)
    fill_header(cloud.header, estimate.stamp, estimate.frame_id)
    cloud.fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(names)
    ]
    cloud.point_step = 4 * len(names)
    cloud.row_step = cloud.point_step * cloud.width
    cloud.data = array("B", np.column_stack(columns).astype("<f4").tobytes())
    return cloud


def markers(estimate: StampedEstimate) -> MarkerArray:
    """Draw arrows for the estimate, a circle of its 95% radius round each tip, and the density."""
    point = np.array(estimate.point)
    if estimate.state == "orientation":
        tips, colors = quaternion.to_matrix(point).T, _AXIS_COLORS
    else:
        tips = np.array([point, -point] if estimate.state == "axis" else [point])
        colors = (_AXIS_COLORS[0],) * 3
    shapes = [_sphere(estimate)]
    for index, (tip, color) in enumerate(zip(tips, colors, strict=False)):
        shapes += _arrow(estimate, index, tip, color), _region(estimate, index, tip, _REGION_COLOR)
    return MarkerArray(markers=[*shapes, _density(estimate)])


def track_markers(tracks: StampedTracks) -> MarkerArray:
    """Draw an arrow, a circle and a label in each track's colour; faint while it is predicted.

    The first marker takes away those of the tracks that have ended.
    """
    clear = _marker(tracks, "", 0, Marker.ARROW, np.empty((0, 3)), _SPHERE_COLOR)
    clear.action = Marker.DELETEALL
    shapes = [clear, _sphere(tracks)]
    for track in tracks.tracks:
        estimate, tip = track.estimate, np.array(track.estimate.point)
        color = (*track_color(track.id), 0.4 if estimate.predicted else 1.0)
        text = _marker(tracks, "label", track.id, Marker.TEXT_VIEW_FACING, np.empty((0, 3)), color)
        text.text, text.scale.z = track.label or str(track.id), 0.1
        fill_coordinates(text.pose.position, (1.12 * tip).tolist())
        shapes += _arrow(estimate, track.id, tip, color), _region(estimate, track.id, tip, color)
        shapes.append(text)
    return MarkerArray(markers=shapes)


def _sphere(when: StampedEstimate | StampedTracks) -> Marker:
    sphere = _marker(when, "sphere", 0, Marker.SPHERE, np.empty((0, 3)), _SPHERE_COLOR)
    sphere.scale.x = sphere.scale.y = sphere.scale.z = 1.98  # just under what is drawn on it
    return sphere


def _arrow(estimate: StampedEstimate, index: int, tip: Array, color: Any) -> Marker:
    arrow = _marker(estimate, "estimate", index, Marker.ARROW, [np.zeros(3), tip], color)
    arrow.scale.x, arrow.scale.y, arrow.scale.z = 0.015, 0.04, 0.08
    return arrow


def _region(estimate: StampedEstimate, index: int, tip: Array, color: Any) -> Marker:
    steps = np.column_stack([np.cos(_CIRCLE), np.sin(_CIRCLE)]) @ tangent_basis(tip)
    rim = exp_map(tip, estimate.radius * steps)
    circle = _marker(estimate, "region", index, Marker.LINE_STRIP, rim, color)
    circle.scale.x = 0.006
    return circle


def _density(estimate: StampedEstimate) -> Marker:
    """Draw samples of the posterior, the brighter the denser it is there."""
    density = estimate.belief.density
    draws = density.sample(_DENSITY_POINTS, seed=0)
    logs = density.log_pdf(draws)
    shares = np.exp(logs - logs.max())[:, None]
    marker = _marker(estimate, "density", 0, Marker.POINTS, _drawn(draws), _DENSE_COLOR)
    marker.scale.x = marker.scale.y = 0.01
    marker.colors = [_color(row) for row in _THIN_COLOR + shares * (_DENSE_COLOR - _THIN_COLOR)]
    return marker


def _drawn(points: Array) -> Array:
    return quaternion.rotate(points, _X_AXIS) if points.shape[1] == 4 else points


def _marker(
    when: StampedEstimate | StampedTracks,
    name: str,
    index: int,
    shape: int,
    points: Any,
    color: Any,
) -> Marker:
    marker = Marker(ns=name, id=index, type=shape, color=_color(color))
    fill_header(marker.header, when.stamp, when.frame_id)
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in np.asarray(points).tolist()]
    return marker


def _color(values: Any) -> ColorRGBA:
    red, green, blue, alpha = map(float, values)
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)
