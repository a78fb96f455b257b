"""Pictures of an estimate for RViz: the samples as a cloud, and markers on the unit sphere."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from hrdf_ros.files.messages.messages import fill_header
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, exp_map, tangent_basis
from hrdf_ros.sphere.reconstruction import reconstruct
from hrdf_ros.tracking.estimates import StampedEstimate

_X_AXIS = np.array([1.0, 0.0, 0.0])
_AXIS_COLORS = ((0.9, 0.1, 0.1, 1.0), (0.1, 0.8, 0.1, 1.0), (0.2, 0.3, 1.0, 1.0))
_SPHERE_COLOR = (0.7, 0.7, 0.7, 0.15)
_REGION_COLOR = (1.0, 0.8, 0.1, 1.0)
_THIN_COLOR, _DENSE_COLOR = np.array([0.2, 0.2, 0.8, 0.4]), np.array([0.3, 1.0, 0.9, 1.0])
_DENSITY_POINTS = 200
_CIRCLE = np.linspace(0.0, 2.0 * np.pi, 49)


def sample_cloud(estimate: StampedEstimate) -> PointCloud2:
    """The posterior's points with their weights. A quaternion is drawn at its x axis."""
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
    """Arrows for the estimate, a circle of its 95% radius round each tip, and the density."""
    point = np.array(estimate.point)
    if estimate.state == "orientation":
        tips, colors = quaternion.to_matrix(point).T, _AXIS_COLORS
    else:
        tips = np.array([point, -point] if estimate.state == "axis" else [point])
        colors = (_AXIS_COLORS[0],) * 3
    sphere = _marker(estimate, "sphere", 0, Marker.SPHERE, np.empty((0, 3)), _SPHERE_COLOR)
    sphere.scale.x = sphere.scale.y = sphere.scale.z = 1.98  # just under what is drawn on it
    shapes = [sphere]
    for index, (tip, color) in enumerate(zip(tips, colors, strict=False)):
        arrow = _marker(estimate, "estimate", index, Marker.ARROW, [np.zeros(3), tip], color)
        arrow.scale.x, arrow.scale.y, arrow.scale.z = 0.015, 0.04, 0.08
        steps = np.column_stack([np.cos(_CIRCLE), np.sin(_CIRCLE)]) @ tangent_basis(tip)
        rim = exp_map(tip, estimate.radius * steps)
        circle = _marker(estimate, "region", index, Marker.LINE_STRIP, rim, _REGION_COLOR)
        circle.scale.x = 0.006
        shapes += [arrow, circle]
    return MarkerArray(markers=[*shapes, _density(estimate)])


def _density(estimate: StampedEstimate) -> Marker:
    """Draws from the reconstructed density, the brighter the denser it is there."""
    symmetric = estimate.state != "direction"
    density = reconstruct(estimate.samples, estimate.belief.cloud(), symmetric=symmetric)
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
    estimate: StampedEstimate, name: str, index: int, shape: int, points: Any, color: Any
) -> Marker:
    marker = Marker(ns=name, id=index, type=shape, color=_color(color))
    fill_header(marker.header, estimate.stamp, estimate.frame_id)
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in np.asarray(points).tolist()]
    return marker


def _color(values: Any) -> ColorRGBA:
    red, green, blue, alpha = map(float, values)
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)
