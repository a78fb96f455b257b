"""The rows of the table in docs/imu.md, and what else the estimates of a gyro give."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import FIELD, angle, dropped, inertial, make, run, swaying, turn_between

from hrdf_ros.sensors.measurement import SECOND

BIAS = (0.008, -0.005, 0.01)
Z_DOWN = Rotation.from_euler("x", np.pi)
NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
IN_NED = {"imu__reference": [0, 0, -1], "magnetometer__reference": [1, 0, 0]}


@pytest.mark.parametrize(
    ("world", "body", "values"),
    [
        (NED, Z_DOWN, IN_NED),
        (Rotation.identity(), Z_DOWN, {}),
        (
            Rotation.identity(),
            Rotation.identity(),
            {"imu__axes": "x,-y,-z", "magnetometer__axes": "x,-y,-z"},
        ),
    ],
)
def test_an_imu_with_z_down(world, body, values):
    attitudes = swaying(6, 50, rest=2)
    stream = inertial(attitudes * Z_DOWN, 50, BIAS, field=FIELD)
    point = run(make("orientation", **values), stream)[-1].point
    assert turn_between(point, world * attitudes[-1] * body) < 0.02


@pytest.mark.parametrize("values", [IN_NED, {}])
def test_with_z_down_and_no_magnetometer_the_heading_starts_at_zero(values):
    stream = inertial(Rotation.identity(100) * Z_DOWN, 50)
    assert run(make("orientation", **values), stream)[-1].azimuth == pytest.approx(0.0, abs=0.01)


def test_an_accelerometer_that_points_down_and_reads_in_g():
    attitudes = swaying(6, 50, rest=2)
    stream = inertial(attitudes, 50, BIAS)
    stream = [m._replace(vector=tuple(np.divide(m.vector, -9.81))) for m in stream]
    point = run(make("imu_tilt", imu__axes="-x,-y,-z", imu__gyro_axes="x,y,z"), stream)[-1].point
    assert angle(point, attitudes[-1].inv().apply([0, 0, 1])) < 0.01


@pytest.mark.parametrize("rest", [0, 4])
def test_a_gyro_and_an_accelerometer_on_two_topics(rest):
    attitudes, stream = swaying(20, 200, rest), []
    for index, m in enumerate(inertial(attitudes, 200, BIAS)):
        if index % 2:
            stream.append(m._replace(sensor="gyro", frame_id="gyro_frame", vector=(0, 0, 0)))
        if index % 3 == 0:
            stream.append(m._replace(frame_id="accel_frame", angular_velocity=(0, 0, 0)))
    tracker = make("imu_two_topics")
    point = run(tracker, stream)[-1].point
    assert angle(point, attitudes[-1].inv().apply([0, 0, 1])) < 0.01
    assert tracker.gyro_bias == pytest.approx(BIAS, abs=2e-3)
    assert not dropped(tracker, "gyro") and not dropped(tracker, "imu")


@pytest.mark.parametrize("config", ["imu_tilt", "orientation"])
def test_the_angular_velocity_is_that_of_the_estimates(config):
    attitudes = swaying(8, rest=3)
    stream = inertial(attitudes, bias=BIAS, field=FIELD if config == "orientation" else None)
    estimate = run(make(config), stream)[-1]
    if config == "orientation":
        true = 100 * (attitudes[-1] * attitudes[-2].inv()).as_rotvec()
    else:
        true = 100 * np.cross(*attitudes[-2:].inv().apply([0, 0, 1]))
    assert np.linalg.norm(true) > 0.1
    assert estimate.angular_velocity == pytest.approx(true, abs=0.01)


def test_a_lead_carries_a_steady_turn_all_the_way():
    attitudes = Rotation.from_rotvec(np.outer(np.arange(550) / 100, [1.0, 0.0, 0.0]))
    stream = inertial(attitudes[:500])
    estimate = run(make("imu_tilt", output__lead=0.5), stream)[-1]
    assert estimate.stamp == stream[-1].stamp + SECOND // 2
    assert angle(estimate.point, attitudes[-1].inv().apply([0, 0, 1])) < 0.01
    assert estimate.radius < 0.06


@pytest.mark.parametrize("lead", [10, 30])
def test_a_lead_owns_up_to_a_rate_that_changes(lead):
    t = np.arange(1200 + lead)[:, None] / 100
    attitudes = Rotation.from_rotvec(0.5 * np.sin(t * [3.0, 4.3, 2.1]))
    estimates = run(make("imu_tilt", output__lead=lead / 100), inertial(attitudes[:1200]))[400:]
    ups = attitudes[400 + lead :].inv().apply([0, 0, 1])
    errors = np.array([angle(each.point, up) for each, up in zip(estimates, ups, strict=True)])
    radii = np.array([each.radius for each in estimates])
    assert np.mean(errors < radii) > 0.93 and radii.mean() < 3.0 * errors.mean()
