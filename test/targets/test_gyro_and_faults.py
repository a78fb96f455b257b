"""Several targets with a gyro, and the checks of their sensors."""

import itertools
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation
from test_several_targets import ids, run, scans, tracker_of

from benchmarks import targets_runs as runs
from hrdf_ros import track
from hrdf_ros.cli.main import hrdf
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.sphere.geometry import distance, from_angles, to_angles

GYRO = {"sensors": ["bearing", "imu"], "imu.type": "imu", "imu.use_accelerometer": False}


def shaken(bias=0.01):
    """A body that swings about a tilted axis: a gyro at 100 Hz, and three targets at 10 Hz."""
    random, axis = np.random.default_rng(0), np.array([0.2, 0.3, 0.9])
    times, rows, truths = np.arange(1, 801) / 100, [], {}
    for step, t in enumerate(times):
        rate = 3.0 * np.cos(6.0 * t - 0.03) * axis + random.normal(bias, 0.003, 3)
        if step % 10:
            rows.append([t, np.nan, np.nan, *rate])
            continue
        world = from_angles(np.array([-0.3, 0.0, 0.3]) + 0.02 * t, np.array([0.0, 0.1, 0.0]))
        truths[t] = Rotation.from_rotvec(0.5 * np.sin(6.0 * t) * axis).inv().apply(world)
        rows += [
            [t, *each, *rate] for each in random.normal(np.transpose(to_angles(truths[t])), 0.01)
        ]
    return np.array(rows), truths


@pytest.mark.parametrize(
    ("changes", "smooth"),
    [({}, False), ({}, True), ({"motion.model": "gyro", "motion.stddev": 0.01}, False)],
)
def test_a_gyro_takes_the_turns_out(changes, smooth):
    rows, truths = shaken()
    arguments = {"config": "targets", "parameters": GYRO | changes, "smooth": smooth}
    found = track(*rows.T[:3], gyro=rows[:, 3:], **arguments)
    errors = [distance(truths[t], p).min() for t, p in zip(found.t, found.points, strict=True)]
    assert set(found.id) == {1, 2, 3} and 3 * 78 <= len(found) <= 3 * 80 and not found.notes
    assert np.sqrt(np.mean(np.square(errors))) < 0.014 and np.mean(errors < found.radius) > 0.88
    assert np.nanmax(distance(found.points, found.measured)) < 0.05


def test_a_table_may_hold_the_gyro_too(tmp_path):
    file = tmp_path / "in.csv"
    np.savetxt(file, shaken()[0], delimiter=",", header="t,azimuth,elevation,gx,gy,gz", comments="")
    flags = ["-p", "sensors:=[bearing,imu]", "-p", "imu.type:=imu"]
    result = CliRunner().invoke(hrdf, ["filter", str(file), "-c", "targets", *flags])
    assert "3 tracks from" in result.output and "dropped" not in result.output


def three(step, yaw=0.0):
    return [
        (k + 0.4 * np.sin(0.07 * step + k) - yaw, 0.3 * np.sin(0.05 * step)) for k in (-2, 0, 2)
    ]


@pytest.mark.parametrize("yaw", [0.0, 0.15])
def test_a_sensor_that_is_turned_is_noticed_and_the_radius_covers_it(yaw):
    changes = {"sensors": ["bearing", "other"], "other.stddev": 0.01, "bearing.stddev": 0.01}
    tracker = tracker_of(changes, "targets")
    others = scans(200, lambda k: three(k, yaw), "other", 0.01, 1)
    found = run(tracker, itertools.chain(*zip(scans(200, three, noise=0.01), others, strict=True)))
    warnings = [each.text for each in tracker.notices if ".misfit." in each.key]
    assert bool(warnings) == bool(yaw) == (tracker.health == "inconsistent")
    if yaw:
        assert re.search("mount|disagree", warnings[-1])
        assert min(each.estimate.radius for each in found[-1].values()) > 0.1
    else:
        assert len(ids(found)) == 3


def test_noise_that_is_understated_is_named():
    changes = {"bearing.stddev": 0.01, "motion.rate_stddev": 0.3}
    run(tracker := tracker_of(changes), scans(300, three, noise=0.03))
    assert tracker.fault.cause == "noise" and tracker.counts["bearing"].inconsistent > 100


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_crowd_in_clutter_raises_no_alarm(seed):
    crowd = Crowd(6, 10.0, 0.02, 0.8, 10.0, seed)
    run(tracker := tracker_of(runs.true_model(crowd), "targets"), runs.simulated(crowd, 400).scans)
    assert not [each for each in tracker.notices if ".misfit." in each.key]
