"""The pictures put each value where it belongs, for ordinary and for degenerate data."""

import math

import numpy as np
import pytest

from hrdf_ros import DiracMixture, VmfMixture
from hrdf_ros.files.runs.plotted import PlottedRun
from hrdf_ros.plotting.figures import new_figure
from hrdf_ros.plotting.globe import Globe, globes_for
from hrdf_ros.plotting.mixtures import draw_mixture, mixture_figure
from hrdf_ros.plotting.runs import run_figure
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import from_angles

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

X, Y, Z = np.eye(3)
UNIFORM = VmfMixture([Z], 0.0).sample(20_000, 0)
TIME = np.arange(200) / 10.0


def chart(figure, label):
    return next(axes for axes in figure.axes if axes.get_ylabel().startswith(label))


def line(axes, label):
    return next(item for item in axes.lines if item.get_label() == label).get_ydata()


def test_a_globe_is_seen_from_outside_and_keeps_areas():
    globe = Globe(X)
    np.testing.assert_allclose(globe.project(np.eye(3)), [[0, 0], [1, 0], [0, 1]], atol=1e-15)
    seen = UNIFORM[globe.sees(UNIFORM)]
    places = globe.project(seen)
    assert np.mean(np.hypot(*places.T) < 0.5) == pytest.approx(0.25, abs=0.015)
    np.testing.assert_allclose(globe.directions(*places.T), seen, atol=1e-12)


@pytest.mark.parametrize(
    ("points", "count", "widest"),
    [
        (VmfMixture([-X], 1e10).sample(500, 0), 1, 1e-4),
        (VmfMixture([Z], 100.0).sample(500, 0), 1, 0.5),
        (VmfMixture([Y], 100.0, symmetric=True).sample(500, 0), 2, math.pi / 2),
        (UNIFORM, 2, math.pi / 2),
    ],
)
def test_the_views_hold_every_point_and_little_else(points, count, widest):
    globes = globes_for(points)
    assert len(globes) == count and globes[0].radius <= widest
    assert np.any([globe.sees(points) for globe in globes], axis=0).all()


def test_the_shading_ends_at_the_region_that_holds_99_percent():
    figure, globe = new_figure(4.0, 4.0), Globe(X, 0.5)
    axes = figure.add_subplot()
    draw_mixture(axes, globe, density=VmfMixture([X], 100.0))
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    edge = math.acos(1.0 - math.log(100.0) / 100.0)
    for share, shaded in ((0.95, True), (1.05, False)):
        place = globe.project(from_angles([0.6 * share * edge], [0.8 * share * edge]))
        column, row = axes.transData.transform(place)[0].astype(int)
        red, _, blue, _ = pixels[row, column]
        assert (blue > red + 5) == shaded


@pytest.mark.parametrize(
    ("density", "charts"),
    [
        (VmfMixture([Z], 1e24), 2),
        (VmfMixture([X], 0.0), 4),
        (VmfMixture([X, Y], 50.0, [1.0, 0.0], symmetric=True), 2),
        (VmfMixture([[0.0, 0.0, 0.6, 0.8]], 1e4, symmetric=True), 6),
        (VmfMixture(np.eye(8)[:1], 1e24), 6),
    ],
)
def test_degenerate_and_high_dimensional_mixtures(density, charts):
    samples, target = (
        DiracMixture(density.sample(50, 0)),
        DiracMixture(density.means, density.weights),
    )
    figure = mixture_figure(samples, target, density, symmetric=density.symmetric)
    figure.canvas.draw()
    assert sum(axes.get_aspect() == 1.0 for axes in figure.axes) == charts


def test_too_many_samples_are_thinned_by_their_weights():
    points = np.vstack([UNIFORM, UNIFORM * [1, -1, 1]])
    axes = new_figure(4.0, 4.0).add_subplot()
    draw_mixture(axes, Globe(X), DiracMixture(points, points[:, 1] > 0.0))
    dots = axes.collections[0].get_offsets()
    assert 5000 < len(dots) <= 20_000 and dots[:, 0].min() >= 0.0


def test_a_run_shows_its_errors_and_stays_whole_across_the_seam():
    azimuth = np.linspace(2.8, 3.5, len(TIME))
    tracks = [from_angles(azimuth, elevation) for elevation in np.radians([12.0, 15.0, 10.0])]
    figure = run_figure(PlottedRun(TIME, *tracks, np.radians(np.where(TIME < 5.0, 1.0, 3.0))))
    errors = chart(figure, "error")
    assert errors.get_title("right") == "RMSE 2°,  75% within the region,  raw RMSE 5°"
    np.testing.assert_allclose(line(errors, "estimate"), 2.0)
    np.testing.assert_allclose(line(chart(figure, "elevation"), "truth"), 10.0)
    np.testing.assert_allclose(
        np.diff(line(chart(figure, "azimuth"), "truth")), np.degrees(0.7 / 199)
    )


def test_a_first_estimate_on_an_outlier_is_counted_but_does_not_set_the_scale():
    truth = from_angles(TIME / 50.0, 0.0)
    measured, estimate = from_angles(TIME / 50.0, 0.02), from_angles(TIME / 50.0, 0.01)
    measured[0] = estimate[0] = -truth[0]
    figure = run_figure(PlottedRun(TIME, estimate, measured, truth, np.full(len(TIME), 0.02)))
    assert chart(figure, "error").get_title("right").startswith("RMSE 12.7°")
    assert chart(figure, "error").get_ylim()[1] < 2.0
    assert np.ptp(chart(figure, "azimuth").get_ylim()) < 30.0
    estimate[100] = -truth[100]  # Later, it is a failure that must show.
    assert (
        chart(run_figure(PlottedRun(TIME, estimate, measured, truth)), "error").get_ylim()[1]
        > 180.0
    )


def test_an_orientation_shows_roll_pitch_and_yaw_whatever_its_sign():
    roll, pitch, yaw = quaternion.from_rotation_vector(np.diag(np.radians([10.0, 20.0, 30.0])))
    truth = np.tile(quaternion.multiply(yaw, quaternion.multiply(pitch, roll)), (len(TIME), 1))
    estimate = -quaternion.multiply(truth, quaternion.from_rotation_vector(np.radians([4.0, 0, 0])))
    figure = run_figure(PlottedRun(TIME, estimate, truth=truth))
    for label, value in (("roll", 14.0), ("pitch", 20.0), ("yaw", 30.0), ("error", 4.0)):
        np.testing.assert_allclose(line(chart(figure, label), "estimate"), value)


def test_an_axis_has_no_error_from_its_sign():
    truth = from_angles(TIME / 50.0, 0.3)
    flipped = truth * np.where(np.arange(len(TIME)) % 3, 1.0, -1.0)[:, None]
    figure = run_figure(PlottedRun(TIME, flipped, truth=truth, symmetric=True))
    np.testing.assert_allclose(line(chart(figure, "error"), "estimate"), 0.0, atol=1e-9)
    assert np.ptp(line(chart(figure, "elevation"), "estimate")) < 1e-9


def test_a_long_run_keeps_its_spike_and_its_gap():
    time = np.arange(100_000) / 100.0
    time[70_000:] += 200.0
    elevation = np.zeros(len(time))
    elevation[12_345] = 0.5
    figure = run_figure(
        PlottedRun(time, from_angles(0.0, elevation), truth=from_angles(0.0, 0.0 * time))
    )
    errors = line(chart(figure, "error"), "estimate")
    assert len(errors) < 20_000 and np.isnan(errors).sum() == 1
    assert np.nanmax(errors) == pytest.approx(math.degrees(0.5))


@pytest.mark.parametrize(
    "run",
    [
        PlottedRun(np.zeros(1), np.array([Z]), np.array([Z]), np.array([Z]), np.zeros(1)),
        PlottedRun(np.zeros(2), np.array([X, -X]), radius=np.full(2, math.pi)),
        PlottedRun(TIME, measured=UNIFORM[:200], truth=np.full((200, 3), np.nan)),
        PlottedRun(TIME[::-1], UNIFORM[:200], radius=np.full(200, np.nan)),
    ],
)
def test_degenerate_runs(run):
    figure = run_figure(run)
    figure.canvas.draw()
    low, high = chart(figure, "elevation").get_ylim()
    assert -92.0 < low < high < 92.0
