"""A sensor that turns: tf's rules, the wait for a transform, and the accuracy that is kept."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation, Slerp
from tracker_rig import angle, toward, trace

pytest.importorskip("rosbags")

import message_rig as rig
from message_rig import START, TF, header, replayed, transforms, write_bag, xyz

from hrdf_ros.cli.filter import command
from hrdf_ros.errors import InputError
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.frames import FrameTree
from hrdf_ros.sensors.camera import OPTICAL
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings

A, B, C = Rotation.random(3, 5)
MAST = Rotation.from_euler("xyz", [0.1, -0.2, 0.15])
FIXED = ["fixed_frame_id:=odom", "bearing.type:=vector", "bearing.stddev:=0.03"]
TARGET = toward(0.2, 0.1)


def tree(*links):
    made = FrameTree()
    for parent, child, seconds, rotation in links:
        stamp = round((seconds or 0) * SECOND)
        made.add(parent, child, stamp, tuple(rotation.as_quat()), seconds is None)
    return made


def apart(quaternion, rotation):
    return (Rotation.from_quat(quaternion).inv() * rotation).magnitude()


def test_a_rotation_is_interpolated_along_the_shorter_arc_and_never_extrapolated():
    flipped = Rotation.from_quat(-B.as_quat())
    for later in (B, flipped):
        frames = tree(
            ("odom", "base", 2.0, later), ("/odom", "base", 1.5, A), ("base", "eye", None, C)
        )
        between = Slerp([1.5, 2.0], Rotation.concatenate([A, B]))(1.625)
        assert apart(frames.rotation("eye", "odom", 1_625_000_000), between * C) < 1e-12
        assert apart(frames.rotation("odom", "eye", 2 * SECOND), (B * C).inv()) < 1e-12
        assert [frames.rotation("eye", "odom", s) for s in (SECOND, 2 * SECOND + 1)] == [None] * 2
        assert apart(frames.rotation("eye", "base", 99 * SECOND), C) < 1e-12
    assert "'base' from 1.500 to 2.000 s" in str(frames.explain("eye", "odom", 3 * SECOND))
    assert "it has base, eye, odom" in str(frames.explain("eye", "map", 3 * SECOND))


def test_what_tf2_ignores_is_ignored_and_a_cycle_ends():
    frames = tree(("a", "b", None, A), ("b", "a", None, B), ("c", "c", None, C))
    for rotation in ((0.0,) * 4, (0.0, 0.0, 0.0, 2.0), (math.nan, 0.0, 0.0, 1.0)):
        frames.add("a", "c", 0, rotation, True)
    assert frames.rotation("a", "c", 1) is None


def test_the_cache_is_bounded_and_outlives_a_wild_stamp_and_a_rewind():
    frames = tree(*(("odom", "base", t, A) for t in (*range(1, 30), 1e6, 30)))
    assert frames.rotation("base", "odom", 5 * SECOND) is None
    assert apart(frames.rotation("base", "odom", 29_500_000_000), A) < 1e-12
    assert frames.rotation("base", "odom", 31 * SECOND) is None
    for seconds in (22.5, 24.5):
        frames.add("odom", "base", int(seconds * SECOND), tuple(B.as_quat()), False)
    assert apart(frames.rotation("base", "odom", 23 * SECOND), B) < 1e-12


@pytest.mark.parametrize("lateness", [0.5, 2.0, 9.0, 50.0])
def test_late_transforms_erase_no_newer_ones(lateness):
    frames, tick = FrameTree(), SECOND // 10
    for k in range(600, 800):
        frames.add("odom", "base", k * tick, tuple(swing(k / 10, 1).as_quat()), False)
        for old in range(3 * (k % 7 == 0)):  # They come in bursts.
            late = k - round(10 * lateness) + old
            frames.add("odom", "base", late * tick, tuple(swing(late / 10, 1).as_quat()), False)
        wanted = max(k - 2, 600)
        assert apart(frames.rotation("base", "odom", wanted * tick), swing(wanted / 10, 1)) < 1e-9


@pytest.mark.parametrize("length", [3, 30])
def test_after_the_clock_goes_back_a_lookup_waits_for_the_new_transforms(length):
    frames = tree(*(("odom", "base", k / 10, A) for k in range(1, 10 * length)))
    for stamp in range(SECOND // 20, length * SECOND, SECOND // 10):
        frames.add("odom", "base", stamp, tuple(B.as_quat()), False)
        assert frames.rotation("base", "odom", stamp + 1000) is None
        if stamp > SECOND // 10:
            assert apart(frames.rotation("base", "odom", stamp - SECOND // 40), B) < 1e-12


def swing(seconds, speed):
    """To and fro about the vertical with a nod, at `speed` rad/s or more most of the time."""
    return Rotation.from_euler(
        "ZY", np.array([2 * math.sin(seconds), 0.3 * math.sin(2 * seconds)]) * speed / 1.5
    )


def robot(
    path, speed=math.pi / 2, delay=0.0, seconds=10.0, tf_from=0.0, tf_until=99.0, observation=None
):
    """A bag of a sensor on a mast at 20 Hz, and of tf at 50 Hz, which comes `delay` late."""
    rng = np.random.default_rng(0)
    links = ("base", "sensor", MAST), ("sensor", "optical", Rotation.from_quat(OPTICAL))
    entries = [("/tf_static", START, TF, transforms(0, *links))]
    for t in np.arange(tf_from, min(seconds + 0.1, tf_until), 0.02):
        link = transforms(START + round(t * SECOND), ("odom", "base", swing(t, speed)))
        entries.append(("/tf", START + round((t + delay) * SECOND), TF, link))
    for t in np.arange(0.007, seconds, 0.05):
        stamp, into_sensor = START + round(t * SECOND), (swing(t, speed) * MAST).inv()
        noisy = into_sensor.apply(TARGET + rng.normal(0.0, 0.03, 3))
        usual = messages.VECTOR, {"header": header(stamp), "vector": xyz(noisy)}
        entries.append(
            ("/measurement", stamp, *(observation(stamp, into_sensor) if observation else usual))
        )
    return write_bag(path, [*entries, ("/camera_info", START, rig.INFO, rig.camera_info())])


def rmse(estimates):
    return math.sqrt(np.mean([angle(each.point, TARGET) ** 2 for each in estimates]))


def test_a_robot_that_swings_at_90_degrees_a_second_tracks_as_well_as_a_still_one(tmp_path):
    still, _ = replayed(robot(tmp_path / "still", 0.0), "default", FIXED)
    swinging, _ = replayed(bag := robot(tmp_path / "swinging"), "default", FIXED)
    assert len(swinging) == 200 and {each.frame_id for each in swinging} == {"odom"}
    assert rmse(swinging) == pytest.approx(rmse(still), rel=0.01)
    assert rmse(replayed(bag, "default", FIXED[1:])[0]) > 20 * rmse(still)
    late, _ = replayed(robot(tmp_path / "late", delay=0.3), "default", FIXED)
    assert trace(late) == trace(swinging)


@pytest.mark.parametrize(
    ("options", "frame", "lost", "cause"),
    [
        ({"tf_from": 0.5}, "odom", 10, "it has 'base' from"),
        ({"tf_until": 1.0}, "odom", 20, "it has 'base' from"),
        ({"delay": 0.7}, "odom", 40, "does not connect"),
        ({}, "map", 40, "it has base, odom, optical, sensor"),
    ],
)
def test_what_never_gets_a_transform_is_counted(tmp_path, options, frame, lost, cause):
    bag = robot(tmp_path / "bag", seconds=2.0, **options)
    estimates, tracker = replayed(bag, "default", [*FIXED, f"fixed_frame_id:={frame}"])
    assert tracker.counts["bearing"].dropped == {"no_transform": lost}
    assert len(estimates) == 40 - lost and cause in tracker.notices[0].text


def by_vector(frame):
    return lambda stamp, turn: (
        messages.VECTOR,
        {"header": header(stamp, frame), "vector": xyz(turn.apply(TARGET))},
    )


def by_pixel(frame):
    return lambda stamp, turn: (
        messages.POINT,
        {"header": header(stamp, frame), "point": rig.pixel(turn.apply(TARGET))},
    )


def by_pose(stamp, turn):
    seen = turn * Rotation.from_euler("ZY", [0.2, -0.1])
    return messages.POSE, {"header": header(stamp), "pose": {"orientation": xyz(seen.as_quat())}}


BY_HAND = ["frame_id:=base", "bearing.mounting_rpy:=[0.1, -0.2, 0.15]"]
PIXEL = "bearing.fields.pixel:=point"


@pytest.mark.parametrize(
    ("observation", "overrides"),
    [
        (by_vector("not_in_tf"), BY_HAND),
        (by_vector(""), ["bearing.frame_id:=sensor"]),
        (by_vector("sensor"), ["frame_id:=base", "bearing.mounting_from_tf:=true"]),
        (by_vector("sensor"), ["bearing.stddev:=[0.01, 0.02]"]),
        (by_pixel("optical"), [PIXEL]),
        (by_pixel("optical"), [PIXEL, "bearing.optical:=true", "bearing.stddev:=[0.01, 0.02]"]),
        (by_pixel("not_in_tf"), [PIXEL, *BY_HAND]),
        (by_pose, ["bearing.type:=quaternion"]),
    ],
)
def test_every_way_to_place_a_sensor_gives_the_same_direction(tmp_path, observation, overrides):
    bag = robot(tmp_path / "bag", 0.3, seconds=1.0, observation=observation)
    estimates, _ = replayed(bag, "default", [*FIXED, *overrides])
    assert len(estimates) == 20 and rmse(estimates) < 1e-3


def test_a_camera_s_rigid_mounting_comes_from_its_optical_frame(tmp_path):
    bag = robot(tmp_path / "bag", 0.0, seconds=1.0, observation=by_pixel("optical"))
    overrides = [*FIXED[1:], PIXEL, "frame_id:=base", "bearing.mounting_from_tf:=true"]
    assert rmse(replayed(bag, "default", overrides)[0]) < 1e-3


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"bearing.optical": True}, "optical: needs frame_id"),
        ({"bearing.type": "imu", "motion.model": "gyro"}, "cannot be gyro"),
        ({"state": "orientation", "bearing.reference": [1, 0, 0]}, "only quaternions"),
    ],
)
def test_what_a_fixed_frame_would_get_wrong_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings.from_parameters({"fixed_frame_id": "odom", **values})


@pytest.mark.parametrize("scored", [False, True])
def test_a_table_has_the_orientation_in_each_row_and_its_run_s_bag_has_it_in_tf(tmp_path, scored):
    rows = ["t,x,y,z,qx,qy,qz,qw" + ",score" * scored]
    for index in range(40):
        turn = swing(index / 20, 1.5)
        seen = [TARGET, -TARGET] if scored and index >= 30 else [TARGET]
        for point, score in zip(seen, (0.9, 0.1), strict=False):
            cells = [index / 20, *turn.inv().apply(point), *turn.as_quat(), *[score] * scored]
            rows.append(",".join(map(str, cells)))
    (table := tmp_path / "seen.csv").write_text("\n".join(rows))
    estimates, _ = replayed(table, "default", FIXED)
    assert len(estimates) == 40 and rmse(estimates) < 1e-3
    assert rmse(replayed(table, None, FIXED[:1])[0]) < 1e-3
    flags = [f"-p{each}" for each in FIXED]
    result = CliRunner().invoke(command, [str(table), *flags, "-o", str(tmp_path / "run")])
    assert not result.exception
    again, tracker = replayed(tmp_path / "run", "default", FIXED)
    assert rmse(again[:31]) < 1e-3 and tracker.counts["bearing"].fused == len(rows) - 1


def test_a_table_without_the_orientation_is_refused(tmp_path):
    (table := tmp_path / "seen.csv").write_text("t,x,y,z\n0,1,0,0\n1,1,0,0\n")
    with pytest.raises(InputError, match=r"qx, qy, qz, qw; or pass -p fixed_frame_id:=$"):
        replayed(table, "default", FIXED)
    assert len(replayed(table, "default", [*FIXED, "fixed_frame_id:="])[0]) == 2
