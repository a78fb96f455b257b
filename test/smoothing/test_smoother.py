"""Estimates that use later measurements too."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation
from tracker_rig import bearings, make

from benchmarks import paths
from benchmarks.auto import tracked
from benchmarks.tuned import rmse, tuned
from hrdf_ros import InputError, track
from hrdf_ros.cli.main import hrdf
from hrdf_ros.smoothing import tracker as smoothing
from hrdf_ros.sphere.geometry import distance, normalize

WALK = {"motion.stddev": 0.1, "bearing.stddev": 0.1}
MODELS = {
    "walk": WALK,
    "rate": {"motion.rate_stddev": 0.1, "motion.model": "constant_rate", "bearing.stddev": 0.1},
    "auto": {},
}


def test_on_a_walk_it_is_the_rauch_tung_striebel_smoother():
    walk = paths.simulated("walk", 0.1, 20.0, 0.0, 0, count=2000)
    run = tracked(walk, parameters=WALK, smooth=True)
    assert rmse(run.points, walk.truth) < 1.01 * tuned(walk, 0).smoothed
    assert 0.93 < np.mean(distance(run.points, walk.truth) <= run.radius) < 0.97


@pytest.mark.parametrize("model", MODELS)
def test_it_keeps_the_stamps_and_sees_through_outliers_at_the_start(model):
    path = paths.simulated("smooth", 0.1, 20.0, 0.2, 1, count=500)
    path.measured[:2] = [[0.0, 0.6, -0.8], [0.0, -1.0, 0.0]]
    parameters = MODELS[model] and {**MODELS[model], "bearing.outlier_probability": 0.2}
    filtered, run = (tracked(path, parameters=parameters, smooth=each) for each in (False, True))
    assert (run.stamps == filtered.stamps).all()
    assert rmse(run.points, path.truth) < 0.75 * rmse(filtered.points[50:], path.truth[50:])
    assert np.mean(distance(run.points, path.truth) <= run.radius) > 0.9


@pytest.mark.parametrize("model", MODELS)
def test_an_orientation_and_an_axis_of_either_sign(model):
    t, random = np.arange(1, 501) / 20, np.random.default_rng(0)
    truth = Rotation.from_rotvec(0.3 * np.sin(np.outer(t, [0.5, 0.3, 0.4]))).as_quat()
    signs = random.choice([-1, 1], (len(t), 1))
    axes = Rotation.from_quat(truth).apply([1.0, 0.0, 0.0])
    for name, state, points, noise in (
        ("quaternions", "orientation", truth, 0.05),
        ("vectors", "axis", axes, 0.1),
    ):
        values = {name: signs * normalize(random.normal(points, noise))}
        parameters, errors = {**MODELS[model], "state": state}, []
        for smooth in (False, True):
            run = track(t, **values, parameters=parameters, smooth=smooth)
            assert ((run.points[1:] * run.points[:-1]).sum(axis=1) > 0.0).all()
            errors.append(rmse(run.points * np.sign(run.points[0] @ points[0]), points))
        assert errors[1] < 0.75 * errors[0]


def test_late_rows_a_gap_and_a_fixed_rate():
    path = paths.simulated("smooth", 0.1, 20.0, 0.0, 0, count=600)
    t = path.t + 30.0 * (np.arange(600) >= 300)
    order = np.arange(600)
    order[100:102] = 101, 100
    options = {"parameters": {**WALK, "output.rate": 50.0}, "smooth": True}
    with pytest.warns(UserWarning, match="reset"):
        runs = [track(t[rows], vectors=path.measured[rows], **options) for rows in (order, ...)]
    assert runs[0].resets == {"gap": 1}
    assert runs[0].points == pytest.approx(runs[1].points, abs=1e-12)
    assert np.median(np.diff(runs[0].t)) == pytest.approx(0.02)


def test_it_holds_a_bounded_stretch_and_leaves_no_seam(monkeypatch):
    stream, settings = bearings(2000), make(motion__stddev=0.1).settings

    def smoothed():
        tracker, points, most = smoothing.SmoothingTracker(settings), [], 0
        for measurement in stream:
            points += [each.point for each in tracker.process(measurement)]
            most = max(most, tracker.promised - len(points))
        return np.array(points + [each.point for each in tracker.flush()]), most

    whole, held = smoothed()
    monkeypatch.setattr(smoothing, "_STRETCH", 300)
    monkeypatch.setattr(smoothing, "_AHEAD", 100)
    pieces, most = smoothed()
    assert (held, most <= 400) == (2000, True)
    assert distance(whole, pieces).max() < 1e-6


def test_a_lead_is_refused_and_a_motion_without_a_way_back_is_named():
    path = paths.simulated("walk", 0.1, 20.0, 0.0, 0, count=20)
    with pytest.raises(InputError, match=r"output\.lead"):
        tracked(path, parameters={"output.lead": 0.1}, smooth=True)
    assert "not smoothed" in str(tracked(path, config="paper", smooth=True).notes)


def test_the_command_smooths_as_the_function_does(tmp_path):
    given, written = tmp_path / "in.csv", tmp_path / "run.csv"
    for command in (f"simulate -n 300 -o {given}", f"filter {given} --smooth -o {written}"):
        result = CliRunner().invoke(hrdf, command.split())
        assert result.exit_code == 0, result.output
    rows, table = (np.genfromtxt(p, delimiter=",", names=True) for p in (given, written))
    run = track(rows["t"], rows["azimuth"], rows["elevation"], smooth=True)
    assert table["x"] == pytest.approx(run.points[:, 0], abs=1e-7)
    assert math.sqrt(np.mean(table["error"] ** 2)) < 0.05
