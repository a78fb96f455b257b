"""Turn a camera's pixels into rays, by the calibration in a sensor_msgs/CameraInfo."""

from __future__ import annotations

import math
from typing import NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.sphere.tuples import Floats, dot

# From a camera's optical frame (z forward, x right, y down) to its body frame, as in REP 103.
OPTICAL = (-0.5, 0.5, -0.5, 0.5)

_PINHOLE = ("plumb_bob", "rational_polynomial")
_FISHEYE = ("equidistant", "fisheye", "kannala_brandt")
_NO_RAY = (math.nan,) * 3
_STEPS = 50
_TOLERANCE = 1e-12


class Intrinsics(NamedTuple):
    """This holds a CameraInfo's fields. Matrices are row-major, and for the full resolution."""

    distortion_model: str
    d: Floats
    k: Floats
    r: Floats
    p: Floats
    binning: tuple[int, int] = (0, 0)
    offset: tuple[int, int] = (0, 0)
    size: tuple[int, int] = (0, 0)
    region_size: tuple[int, int] = (0, 0)


class Camera:
    """A camera applies one calibration to pixels of the raw image or of the rectified one.

    Raises an InputError for a calibration that gives no rays.

    Attributes:
        view: The least and the greatest azimuth of the image, and then elevation. None if the
            calibration has no size, or does not reach the image's edges.
    """

    def __init__(self, calibration: Intrinsics, rectified: bool) -> None:
        self.calibration = calibration
        model, d, k, r, p = calibration[:5]
        self._matrix = (*p[0:3], *p[5:7]) if rectified else (*k[0:3], *k[4:6])
        is_finite = math.isfinite(sum(self._matrix) + sum(r if rectified else d))
        if not (is_finite and self._matrix[0] > 0.0 and self._matrix[3] > 0.0):
            raise InputError(
                f"the camera is not calibrated: its {'kp'[rectified]} is {(k, p)[rectified]}"
            )
        # r turns the camera's frame into the rectified image's; it is the identity but in stereo.
        self._columns = (r[0::3], r[1::3], r[2::3]) if rectified and any(r) else None
        self._is_fisheye = not rectified and model.lower() in _FISHEYE
        self._d = () if rectified or not (any(d) or self._is_fisheye) else (*d, *(0.0,) * 12)
        if self._d and not (self._is_fisheye or model.lower() in _PINHOLE):
            known = ", ".join((*_PINHOLE, *_FISHEYE))
            raise InputError(f"the distortion model {model!r} is not one of {known}")
        if any(self._d[4 if self._is_fisheye else 12 :]):
            raise InputError(f"{len(d)} coefficients are too many for {model}")
        self.view = self._edges()

    def _edges(self) -> Floats | None:
        size = self.calibration.region_size
        pairs = zip(
            size if all(size) else self.calibration.size, self.calibration.binning, strict=True
        )
        width, height = (length / (binning or 1) for length, binning in pairs)
        sides = [self.ray(u, 0.5 * height) for u in (width, 0.0)]
        ends = [self.ray(0.5 * width, v) for v in (height, 0.0)]
        right, left = (math.atan2(y, x) for x, y, _ in sides)
        bottom, top = (math.atan2(z, math.hypot(x, y)) for x, y, z in ends)
        return (right, left, bottom, top) if right < left and bottom < top else None

    def ray(self, u: float, v: float) -> Floats:
        """Return a pixel's ray, with x forward and z up, or NaN where the lens shows nothing."""
        (wide, high), (left, top) = self.calibration[5:7]
        fx, skew, cx, fy, cy = self._matrix
        y = (v * (high or 1) + top - cy) / fy
        x = (u * (wide or 1) + left - cx - skew * y) / fx
        ray: Floats = x, y, 1.0
        if self._d:
            try:
                ray = (_fisheye_ray if self._is_fisheye else _pinhole_ray)(x, y, self._d)
            except ArithmeticError:
                return _NO_RAY
        elif self._columns:
            ray = tuple([dot(column, ray) for column in self._columns])
        return ray[2], -ray[0], -ray[1]


def _pinhole_ray(seen_x: float, seen_y: float, d: Floats) -> Floats:
    """Undo the radial, tangential and thin-prism terms (in OpenCV's order) by Newton's method."""
    k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4 = d[:12]
    x = y = step_x = step_y = 0.0
    least = math.inf
    for _ in range(_STEPS):
        s = x * x + y * y
        below = 1.0 + s * (k4 + s * (k5 + s * k6))
        gain = (1.0 + s * (k1 + s * (k2 + s * k3))) / below
        off_x = x * gain + 2.0 * p1 * x * y + p2 * (s + 2.0 * x * x) + s * (s1 + s * s2) - seen_x
        off_y = y * gain + 2.0 * p2 * x * y + p1 * (s + 2.0 * y * y) + s * (s3 + s * s4) - seen_y
        slope = k1 + s * (2.0 * k2 + 3.0 * s * k3) - gain * (k4 + s * (2.0 * k5 + 3.0 * s * k6))
        # How each coordinate changes with s, times two.
        rise_x = 2.0 * (x * slope / below + p2 + s1 + 2.0 * s * s2)
        rise_y = 2.0 * (y * slope / below + p1 + s3 + 2.0 * s * s4)
        xx, xy = gain + x * (rise_x + 4.0 * p2) + 2.0 * p1 * y, y * rise_x + 2.0 * p1 * x
        yx, yy = x * rise_y + 2.0 * p2 * y, gain + y * (rise_y + 4.0 * p1) + 2.0 * p2 * x
        determinant, error = xx * yy - xy * yx, math.hypot(off_x, off_y)
        # Past the edge of the calibrated field the polynomial folds back, with false roots.
        if not (error < least and determinant > 0.0 and gain > 0.0):
            step_x, step_y = 0.5 * step_x, 0.5 * step_y
            x, y = x - step_x, y - step_y
            continue
        if error < _TOLERANCE:
            return x, y, 1.0
        least = error
        step_x = (xy * off_y - yy * off_x) / determinant
        step_y = (yx * off_x - xx * off_y) / determinant
        x, y = x + step_x, y + step_y
    return _NO_RAY


def _fisheye_ray(x: float, y: float, d: Floats) -> Floats:
    """The radius in the image is a (1 + k1 a^2 + ... + k4 a^8) at the angle a off the axis."""
    k1, k2, k3, k4 = d[:4]
    radius = math.hypot(x, y)
    low, high, angle = 0.0, math.pi, min(radius, 1.0)
    for _ in range(_STEPS):
        s = angle * angle
        error = angle * (1.0 + s * (k1 + s * (k2 + s * (k3 + s * k4)))) - radius
        slope = 1.0 + s * (3.0 * k1 + s * (5.0 * k2 + s * (7.0 * k3 + 9.0 * s * k4)))
        if abs(error) < _TOLERANCE and slope > 0.0:
            scale = math.sin(angle) / radius if radius else 0.0
            return x * scale, y * scale, math.cos(angle)
        low, high = (angle, high) if error < 0.0 < slope else (low, angle)
        angle = angle - error / slope if slope > 0.0 else high
        if not low < angle < high:
            angle = 0.5 * (low + high)
    return _NO_RAY
