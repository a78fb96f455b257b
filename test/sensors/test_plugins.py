"""Sensors and motions from other packages."""

import copy
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from plugin_rig import install, install_the_manuals, sunlight
from scipy.spatial.transform import Rotation

from hrdf_ros import InputError, Tracker, track
from hrdf_ros.cli.main import hrdf
from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.configs.writer import write_params
from hrdf_ros.files.noise_sets import write_noise_set
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import distance

SOURCE = '''
import numpy as np
from hrdf_ros import Likelihood

class Moody:
    """The fourth value says what goes wrong."""
    def __init__(self, options):
        self.stddev = options.get("stddev", 0.02) + 0.0
        self.unpicklable = lambda: None

    def likelihood(self, values):
        return [
            lambda: Likelihood.direction(values[:3], self.stddev),
            lambda: lambda x: x @ values[:3] / self.stddev**2,
            lambda: {}["key"],
            lambda: lambda x: 1 / 0,
            lambda: lambda x: np.nan * x[:, 0],
            lambda: lambda x: x,
            lambda: lambda x: np.full(len(x), -np.inf),
            lambda: None,
            lambda: Likelihood.quaternion([0, 0, 0, 1], 0.1),
            lambda: Likelihood.direction([np.nan] * 3, 0.1),
        ][int(values[3])]()

class Turn:
    def __init__(self, options): pass
    def likelihood(self, values): return Likelihood.quaternion(values, 0.01)

class Shift:
    """It fails on steps of 0.3 and 0.4 s."""
    def __init__(self, options): pass
    def transition(self, states, noises, dt):
        if abs(dt - 0.3) < 0.01:
            raise RuntimeError("too long")
        return np.nan * states if abs(dt - 0.4) < 0.01 else states + 0.1 * noises
'''
ENTRY_POINTS = """
[hrdf_ros.sensors]
moody = odd_plugins:Moody
turn = odd_plugins:Turn
absent = no_such_module:Sensor
mute = odd_plugins:Shift
[hrdf_ros.motions]
shift = odd_plugins:Shift
gone = odd_plugins:Gone
"""
TIMES = 100.0 + np.arange(30) / 10


@pytest.fixture(scope="module", autouse=True)
def params(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    install(folder, "odd_plugins", SOURCE, ENTRY_POINTS)
    with pytest.MonkeyPatch.context() as patch:
        path = install_the_manuals(folder)
        patch.syspath_prepend(folder)
        yield path


def test_the_manuals_plugins_follow_the_sun_from_arrays_tables_and_bags(params, tmp_path):
    sun, light = sunlight(TIMES)
    run = track(TIMES, values=light, config=params)
    errors = distance(run.points, sun)
    assert errors[15:].max() < 0.02 and (errors < run.radius).mean() > 0.85 and not run.notes
    table, arrays, bag = (tmp_path / name for name in ("light.csv", "light.npz", "bag"))
    header = "value_3,t,value_0,value_1,value_2"
    np.savetxt(table, np.c_[light[:, 3], TIMES, light[:, :3]], "%.17g", ",", header=header)
    np.savez(arrays, t=TIMES, values=light)
    pytest.importorskip("rosbags")
    out = tmp_path / "out.csv"
    for source, target in (table, bag), (table, out), (arrays, out), (bag, out):
        result = CliRunner().invoke(hrdf, ["filter", f"{source}", f"-c{params}", f"-o{target}"])
        assert result.exit_code == 0, result.output
        if target == out:
            assert np.array_equal(
                np.loadtxt(out, delimiter=",", skiprows=1, usecols=(1, 2, 3)), run.points
            )


def test_options_survive_a_params_file(params, tmp_path):
    settings = load_config(params, ["bearing.options.stddev:=0.5"])
    assert settings.sensor["bearing"].options["stddev"] == 0.5
    write_params(tmp_path / "again.yaml", settings)
    assert load_config(tmp_path / "again.yaml") == settings


@pytest.mark.parametrize("form", [0, 1])
def test_a_likelihood_is_in_the_sensors_frame(form):
    rpy, seen = [0.3, -0.5, 2.0], np.array([0.6, 0.0, 0.8])
    tracker = Tracker(parameters={"bearing.type": "moody", "bearing.mounting_rpy": rpy})
    estimate = tracker.update(0.0, values=[*seen, form])
    assert distance(estimate.point, Rotation.from_euler("xyz", rpy).apply(seen)) < 2e-3
    assert estimate.radius == pytest.approx(2.45 * 0.02, rel=0.2)


def test_without_a_reference_it_speaks_of_quaternions():
    turn = Rotation.from_rotvec([0.3, 0.2, -1.0]).as_quat()
    tracker = Tracker(parameters={"bearing.type": "turn", "state": "orientation"})
    assert abs(tracker.update(0.0, values=turn).point @ turn) > 0.9999


@pytest.mark.parametrize("fault", range(2, 10))
def test_a_fault_is_named_and_leaves_the_belief(fault):
    tracker = Tracker(parameters={"bearing.type": "moody", "restart_after": 3})
    tracker.update(0.0, values=[1, 0, 0, 0])
    untouched = copy.copy(tracker)
    with pytest.warns(UserWarning, match="plug-in moody"):
        tracker.update(np.arange(1, 5) / 10, values=[[0, 1, 0, fault]] * 4)
    assert tracker.counts["bearing"].dropped == {"filter_error": 4} and not tracker.resets
    ours, theirs = (each.update(0.5, values=[1, 0.01, 0, 0]) for each in (tracker, untouched))
    assert np.array_equal(ours.point, theirs.point) and ours.radius == theirs.radius


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ({"bearing.type": "absent"}, "bearing.type: the plug-in absent .* No module named"),
        ({"bearing.type": "mute"}, "mute has no method likelihood"),
        ({"bearing.type": "mody"}, "did you mean moody"),
        ({"bearing.type": "odd_plugins:Moody"}, "is not one of"),
        ({"bearing.type": "moody", "bearing.options.stddev": "x"}, "moody could not be made"),
        ({"bearing.options.stddev": 1}, "bearing.options: does not apply to type spherical"),
        ({"motion.model": "gone"}, "motion.model: the plug-in gone .* failed to load"),
        ({"motion.model": "shift", "targets.max_tracks": 2}, "shift is for a single target"),
    ],
)
def test_bad_settings_name_the_plugin(parameters, text):
    with pytest.raises(InputError, match=text):
        load_config(None, parameters)


def test_a_motion_gets_its_noise_set(tmp_path):
    write_noise_set(tmp_path / "up.yaml", NoiseSet(DiracMixture([[0.0, 0.0, 1.0]]), 1e4))
    parameters = {"motion.model": "shift", "motion.noise_file": tmp_path / "up.yaml"}
    tracker = Tracker(parameters={**parameters, "bearing.stddev": 0.001})
    tracker.update(0.0, 0.0, 0.0)
    assert tracker.predict(1.0).elevation == pytest.approx(np.arctan(0.1), abs=1e-3)


@pytest.mark.parametrize(("dt", "text"), [(0.3, "RuntimeError: too long"), (0.4, "not finite")])
def test_a_motion_that_fails_drops_the_measurement(dt, text):
    tracker = Tracker(parameters={"motion.model": "shift"})
    first = tracker.update(0.0, 0.5, 0.0)
    with pytest.warns(UserWarning, match=f"plug-in shift .*{text}"):
        assert tracker.update(dt, 0.6, 0.0) is first
    assert np.isfinite(tracker.predict(dt).point).all()
    assert tracker.update(0.5, 0.5, 0.0).azimuth == pytest.approx(0.5, abs=1e-6)


def test_a_tracker_with_plugins_pickles():
    tracker = Tracker(parameters={"bearing.type": "moody", "motion.model": "shift"})
    tracker.update([0.0, 0.2], values=[[1, 0, 0, 1], [1, 0.01, 0, 1]])
    twin = pickle.loads(pickle.dumps(tracker))
    ours, theirs = (each.update(0.1, values=[1, 0, 0.01, 1]) for each in (tracker, twin))
    assert np.array_equal(ours.point, theirs.point) and twin.counts["bearing"].reordered == 1
