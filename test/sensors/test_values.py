"""Cones, noise sets, and azimuths alone: what leaves more open than a round blur."""

import copy
import math

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from hrdf_ros import InputError, Tracker, track
from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.noise_sets import write_noise_set
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import distance, from_angles

TIMES = np.arange(150) / 20
PATH = from_angles(1.2 + 0.05 * TIMES, 0.9 + 0 * TIMES)
ALONG = {"a": [0, 0, 0], "b": [0, 0, math.pi / 2], "c": [0, -math.pi / 2, 0]}


def sensors(mountings, **shared):
    own = {f"{name}.mounting_rpy": rpy for name, rpy in mountings.items()}
    return {"sensors": list(mountings), **own, **dict.fromkeys(mountings, shared)}


def judged(run, truth=PATH):
    """The RMSE and the coverage of the second half."""
    errors = distance(run.points, truth[np.searchsorted(TIMES, run.t - 1e-6)])[len(run) // 2 :]
    return np.sqrt(np.mean(errors**2)), np.mean(errors < run.radius[len(run) // 2 :])


@pytest.mark.parametrize("baseline", [6e-4, 28.0])
def test_three_pairs_that_take_turns_need_no_other_setting(baseline):
    turns = np.arange(150) % 3
    delays = baseline * np.random.default_rng(0).normal(PATH[np.arange(150), turns], 0.01)
    parameters = sensors(ALONG, type="cone", baseline=baseline)
    run = track(TIMES, values=delays, sensor=np.array([*"abc"])[turns], parameters=parameters)
    error, coverage = judged(run)
    assert error < 0.015 and coverage > 0.9 and not run.notes and run.radius[-1] < 0.05
    columns = np.where(turns[:, None] == np.arange(3), delays[:, None], np.nan)[:12]
    shared = track(TIMES[:12], values=columns, parameters=parameters)
    assert np.array_equal(shared.points, run.points[:12]) and not shared.notes


@pytest.mark.parametrize("baseline", [1e-9, 6000.0])
def test_the_noise_of_a_delay_is_in_the_unit_of_the_baseline(baseline):
    delays = np.random.default_rng(0).normal(PATH[:10], 0.03)
    runs = [
        track(TIMES[:10], values=b * delays, parameters=sensors(ALONG, type="cone", **own))
        for b in (1.0, baseline)
        for own in [{"baseline": b, "stddev": 0.03 * b}]
    ]
    assert np.allclose(runs[0].points[-1], runs[1].points[-1], atol=1e-3)
    with pytest.raises(InputError, match=r"a\.stddev: 180 is outside the range 1e-09 to 100 rad"):
        track(TIMES[:10], values=delays, parameters=sensors(ALONG, type="cone", stddev=180.0))


def test_crossed_arrays_give_their_angles_from_broadside():
    path = from_angles(0.4 + 0.02 * TIMES, 0.5 + 0 * TIMES)
    angles = np.degrees(np.random.default_rng(1).normal(np.arcsin(path[:, 1:]), 0.02))
    mountings = {"a": [0, 0, 0], "b": [math.pi / 2, 0, 0]}
    parameters = sensors(mountings, type="cone", broadside=True, degrees=True)
    run = track(
        TIMES,
        values=angles,
        parameters={**parameters, "initial": {"point": [1, 0, 0], "stddev": 0.5}},
    )
    assert judged(run, path)[0] < 0.02 and judged(run, path)[1] > 0.9


def test_one_cone_never_looks_like_a_point():
    run = track(TIMES[:40], values=np.full(40, 1.0), parameters={"bearing.type": "cone"})
    assert run.radius.min() > 1.0


@pytest.mark.parametrize(
    ("more", "value", "reason", "hint"),
    [
        ({}, 3.5, "out_of_range", "bearing.degrees"),
        ({}, -0.5, "out_of_range", "bearing.broadside"),
        ({"bearing.baseline": 0.3}, 0.4, "out_of_range", "bearing.baseline"),
        ({}, math.inf, "not_finite", "finite"),
        ({}, math.nan, "not_finite", "no usable value"),
    ],
)
def test_an_impossible_cone_is_dropped(more, value, reason, hint):
    parameters = {"bearing.type": "cone", "bearing.stddev": 0.01, **more}
    tracker = Tracker(parameters=parameters)
    tracker.update(0.0, values=0.2)
    untouched = copy.copy(tracker)
    with pytest.warns(UserWarning, match=hint):
        tracker.update(0.1, values=value)
    assert tracker.counts["bearing"].dropped == {reason: 1}
    assert np.array_equal(*(each.update(0.2, values=0.2).point for each in (tracker, untouched)))
    if hint[8:] in ("degrees", "broadside"):
        assert Tracker(parameters={**parameters, hint: True}).update(0.0, values=value)


def test_values_need_a_type_and_the_right_width():
    with pytest.raises(InputError, match="values: a sensor's type gives them their meaning"):
        track(TIMES, values=TIMES)
    with pytest.raises(InputError, match="a row has 2, but a takes 1, b takes 1, c takes 1"):
        track(TIMES, values=PATH[:, :2], parameters=sensors(ALONG, type="cone"))
    with pytest.raises(InputError, match="transpose it"):
        track(TIMES, values=PATH.T, parameters=sensors(ALONG, type="cone"))


@pytest.mark.parametrize("names", ["a", "ab"])
def test_azimuths_alone_never_make_the_elevation_look_known(names):
    azimuths = np.random.default_rng(2).normal(1.2 + 0.05 * TIMES, 0.02)
    turns = np.arange(150) % len(names)
    parameters = sensors({name: ALONG[name] for name in names}, azimuth_only=True)
    run = track(
        TIMES,
        azimuths - turns * math.pi / 2,
        sensor=np.array([*names])[turns],
        parameters=parameters,
    )
    assert (distance(run.points, PATH) < run.radius).all()
    assert run.covariance[:, 1, 1].min() > 0.4 and run.covariance[-1, 0, 0] < 0.02**2


def test_azimuths_about_two_axes_do_give_a_direction():
    mountings, turns = {"a": [0, 0, 0], "b": [math.pi / 2, 0, 0]}, np.arange(150) % 2
    azimuths = np.arctan2(PATH[np.arange(150), 1 + turns], PATH[:, 0])
    parameters = sensors(mountings, azimuth_only=True, stddev=0.01)
    run = track(TIMES, azimuths, sensor=np.array([*"ab"])[turns], parameters=parameters)
    assert judged(run)[0] < 0.1 and run.radius[-1] < 0.3


def test_a_pass_over_the_top_is_followed():
    elevations = np.radians(np.linspace(10, 170, 150))
    run = track(TIMES, *np.random.default_rng(3).normal([0 * TIMES + 0.7, elevations], 0.01))
    assert len(run) == 150 and judged(run, from_angles(0.7, elevations))[0] < 0.01


@pytest.mark.parametrize("kind", ["spherical", "vector"])
def test_a_noise_set_is_in_the_sensors_frame(kind, tmp_path):
    write_noise_set(
        tmp_path / "east.yaml", NoiseSet(DiracMixture([from_angles(0.2, 0)]), 1e4, "step")
    )
    rpy = [1.0, 0.2, -0.4]
    own = {"type": kind, "noise_file": "east.yaml", "mounting_rpy": rpy}
    (tmp_path / "p.yaml").write_text(yaml.dump({"/**": {"ros__parameters": {"bearing": own}}}))
    estimate = Tracker(tmp_path / "p.yaml").update(0.0, 0.5, 0.0)
    assert (
        distance(estimate.point, Rotation.from_euler("xyz", rpy).apply(from_angles(0.3, 0))) < 2e-3
    )


def test_plain_samples_of_an_echo_are_not_centred_on_their_mean(tmp_path):
    write_noise_set(
        path := tmp_path / "echo.yaml", NoiseSet(DiracMixture(from_angles([0, 0, 0.3], 0)), 1e4)
    )
    run = track(TIMES[:12], [1.0, 1.0, 1.3] * 4, 0.0, parameters={"bearing.noise_file": path})
    assert run.azimuth[-1] == pytest.approx(1.0, abs=0.01)


def test_a_noise_set_serves_several_targets(tmp_path):
    write_noise_set(
        path := tmp_path / "east.yaml", NoiseSet(DiracMixture([from_angles(0.02, 0)]), 1e4, "step")
    )
    times, parameters = TIMES[:8].repeat(2), {"bearing.noise_file": path}
    run = track(times, [-1.0, 1.0] * 8, 0.0, config="targets", parameters=parameters)
    assert sorted(run.azimuth[-2:]) == pytest.approx([-1.02, 0.98], abs=0.005)


def test_a_noise_set_that_is_missing_or_unsuited_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"bearing.noise_file: .*none.yaml"):
        load_config(None, {"bearing.noise_file": "none.yaml"})
    write_noise_set(path := tmp_path / "turn.yaml", NoiseSet(DiracMixture([[0, 0, 0, 1]]), 1e4))
    with pytest.raises(InputError, match="dimension 4, not 3"):
        load_config(None, {"bearing.noise_file": str(path)})


def echoing(seed, shares):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.normal(0, 0.01, (400, 2)), axis=0) + np.array([0.5, 0.2])
    echoes = np.array([[0, 0], [0.12, 0.04], [-0.05, -0.1]])[rng.choice(3, 400, p=shares)]
    return np.c_[np.arange(400) / 20, rng.normal(truth + echoes, 0.01), truth]


@pytest.mark.parametrize("shares", [(0.5, 0.3, 0.2), (1, 0, 0)])
def test_learn_writes_a_noise_set_where_the_errors_have_a_shape(shares, tmp_path):
    header = "t,azimuth,elevation,true_azimuth,true_elevation"
    np.savetxt(tmp_path / "in.csv", echoing(4, shares), delimiter=",", header=header)
    arguments = [f"{tmp_path}/in.csv", "-o", f"{tmp_path}", "-p", "motion.model:=random_walk"]
    result = CliRunner().invoke(hrdf, ["learn", *arguments])
    assert result.exit_code == 0, result.output
    assert (tmp_path / "bearing_noise.yaml").exists() == (shares[0] < 1)
    fresh = echoing(5, shares)[:150]
    run = track(*fresh[:, :3].T, config=tmp_path / "params.yaml")
    error, coverage = judged(run, from_angles(*fresh[:, 3:].T))
    assert error < 0.016 and coverage > 0.85
