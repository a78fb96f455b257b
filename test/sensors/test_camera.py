"""Rays from pixels, against OpenCV's projections."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hrdf_ros.errors import InputError
from hrdf_ros.sensors.camera import Camera, Intrinsics

cv2 = pytest.importorskip("cv2")

K = np.array([[520.0, 0.0, 633.0], [0.0, 515.0, 371.0], [0.0, 0.0, 1.0]])
P = np.array([[430.0, 0.0, 610.0, -52.0], [0.0, 430.0, 350.0, 0.0], [0.0, 0.0, 1.0, 0.0]])
R = Rotation.from_rotvec([0.01, -0.03, 0.02]).as_matrix()
NO_TURN = np.zeros(3)
LENSES = [
    ("plumb_bob", (), 1.2),
    ("plumb_bob", (-0.28, 0.074, 2e-4, 2e-5), 1.0),
    ("plumb_bob", (0.13, -0.31, 0.002, 0.003, 0.1), 0.65),
    ("plumb_bob", (-0.42, 0.23, -0.001, 0.002, -0.07), 0.8),
    ("rational_polynomial", (0.53, -2.6, 7e-4, -2e-4, 1.5, 0.41, -2.43, 1.43), 0.7),
    (
        "rational_polynomial",
        (4.1, 1.6, 1e-4, 3e-4, 0.04, 4.5, 3.0, 0.3, 1e-3, 0, 2e-3, 0, 0, 0),
        1.1,
    ),
    ("equidistant", (-0.007, 0.043, -0.041, 0.0077), 1.5),
    ("equidistant", (0.0, 0.0, 0.0, 0.0), 1.5),
]


def camera(model="plumb_bob", d=(), rectified=False, k=K, **more):
    return Camera(
        Intrinsics(model, d, *(tuple(m.ravel().tolist()) for m in (k, R, P)), **more), rectified
    )


def rays(widest):
    """In the optical frame, up to an angle off the axis."""
    off, around = np.meshgrid(np.linspace(0.0, widest, 15), np.linspace(0.0, 6.0, 11))
    across = np.sin(off)
    return np.stack([across * np.cos(around), across * np.sin(around), np.cos(off)], -1).reshape(
        -1, 1, 3
    )


def assert_sees(lens, pixels, optical):
    found = np.array([lens.ray(*each) for each in pixels.reshape(-1, 2).tolist()])
    x, y, z = optical.reshape(-1, 3).T
    unit = found / np.linalg.norm(found, axis=1, keepdims=True)
    np.testing.assert_allclose(unit, np.column_stack([z, -x, -y]), atol=1e-7)


@pytest.mark.parametrize(("model", "d", "widest"), LENSES)
def test_a_raw_pixel_gives_the_ray_that_opencv_projects_onto_it(model, d, widest):
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    pixels, _ = project(rays(widest), NO_TURN, NO_TURN, K, np.array(d or (0.0,) * 4))
    assert_sees(camera(model, d), pixels, rays(widest))


def test_a_rectified_pixel_gives_the_same_ray_as_the_raw_one():
    d = (-0.05, 0.01, 1e-4, 0.0, 0.0)
    raw, _ = cv2.projectPoints(rays(0.3), NO_TURN, NO_TURN, K, np.array(d))
    rectified = cv2.undistortPoints(raw, K, np.array(d), R=R, P=P)
    assert_sees(camera(d=d, rectified=True), rectified, rays(0.3))


def test_binning_and_a_region_of_interest_are_undone():
    full, _ = cv2.projectPoints(rays(0.5), NO_TURN, NO_TURN, K, np.zeros(4))
    assert_sees(camera(binning=(2, 4), offset=(100, 60)), (full - (100, 60)) / (2, 4), rays(0.5))


def test_a_fisheye_sees_behind_itself():
    angle = math.radians(105)
    ray = camera("equidistant", (0.01, 0, 0, 0)).ray(633 + 520 * angle * (1 + 0.01 * angle**2), 371)
    assert ray == pytest.approx((math.cos(angle), -math.sin(angle), 0.0))


@pytest.mark.parametrize("model", ["plumb_bob", "equidistant"])
@pytest.mark.parametrize("u", [1300.0, 1e300, math.inf, math.nan])
def test_a_pixel_that_the_lens_cannot_show_gives_no_ray(model, u):
    assert math.isnan(camera(model, (-0.3, 0.0, 0.0, 0.0)).ray(u, 371.0)[0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"k": np.zeros(9)}, "not calibrated"),
        ({"d": (math.nan,)}, "not calibrated"),
        ({"model": "double_sphere", "d": (0.1, 0.5)}, "'double_sphere' is not one of"),
        ({"model": "equidistant", "d": (0.1,) * 5}, "too many"),
    ],
)
def test_a_calibration_that_gives_no_rays_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        camera(**values)


def test_the_view_is_that_of_the_image_or_of_its_region():
    left, top = math.atan(633 / 520), math.atan(371 / 515)
    whole = (-math.atan(647 / 520), left, -math.atan(349 / 515), top)
    assert camera(size=(1280, 720)).view == pytest.approx(whole, abs=1e-3)
    assert camera(size=(1280, 720), binning=(2, 2)).view == pytest.approx(whole, abs=1e-3)
    region = camera(size=(1280, 720), region_size=(633, 720))
    assert region.view[:2] == pytest.approx((0.0, left), abs=1e-3) and camera().view is None
