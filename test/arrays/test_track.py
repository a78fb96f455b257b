"""`track` and `Tracker` give the estimates of `hrdf filter` and of the node's tracker."""

import copy
import datetime
import pickle
import warnings

import numpy as np
import pytest
import tracker_rig as rig
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from hrdf_ros import (
    ConstantRate,
    DiracMixture,
    Hrdf,
    InputError,
    Likelihood,
    RandomWalk,
    Tracker,
    track,
)
from hrdf_ros.cli.main import hrdf
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import from_angles

pytestmark = pytest.mark.filterwarnings("error")

COUNT = 120
MILLISECONDS = 20 * np.arange(1, COUNT + 1)
T = MILLISECONDS / 1000
NOISE = np.random.default_rng(0).normal(0.0, 0.02, (COUNT, 3))
AZIMUTH, ELEVATION = 0.5 * T + NOISE[:, 0], NOISE[:, 1]
TURNS = Rotation.from_rotvec(np.outer(T, [0.0, 0.0, 0.5]) + NOISE)
IMU = rig.inertial(rig.swaying(COUNT / 50, 50), 50, field=rig.FIELD)
VALUES = {
    "azimuth": ("azimuth", AZIMUTH),
    "elevation": ("elevation", ELEVATION),
    "vectors": ("x,y,z", 3.0 * from_angles(AZIMUTH, ELEVATION)),
    "quaternions": ("qx,qy,qz,qw", TURNS.as_quat()),
    "gyro": ("gx,gy,gz", np.array([each.angular_velocity for each in IMU[::2]])),
    "acceleration": ("ax,ay,az", np.array([each.vector for each in IMU[::2]])),
    "field": ("mx,my,mz", np.array([each.vector for each in IMU[1::2]])),
}
CASES = [
    ("azimuth elevation", None, {}),
    ("azimuth elevation", "default", {"output.rate": 30}),
    ("azimuth elevation", "auto", {"output.lead": 0.1}),
    ("azimuth elevation", None, {"bearing.stddev": 0.02, "bearing.clockwise": True}),
    ("azimuth elevation", None, {"bearing.type": "vector"}),
    ("azimuth", None, {}),
    ("vectors", None, {"state": "axis"}),
    ("vectors", "auto", {"bearing.polar": True}),
    ("quaternions", None, {}),
    ("azimuth elevation quaternions", None, {"fixed_frame_id": "map"}),
    ("acceleration", None, {}),
    ("gyro acceleration", None, {}),
    ("gyro acceleration field", None, {}),
]


def troubled(names):
    """With a row of NaN, one without a time, a late one, one that is too late, and a gap."""
    t, values = T.copy(), {name: VALUES[name][1].copy() for name in names.split()}
    for each in values.values():
        each[10] = np.nan
    t[20], t[30], t[100] = np.nan, t[27] + 0.001, 0.011
    t[110:] += 1000.0
    return t, values


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **keywords)


def same(run, other):
    return np.array_equal(run.points, other.points) and np.array_equal(run.radius, other.radius)


@pytest.fixture(scope="module")
def plain():
    return track(T, azimuth=AZIMUTH, elevation=ELEVATION)


@pytest.mark.parametrize(("names", "config", "parameters"), CASES)
def test_a_run_is_the_table_of_hrdf_filter(names, config, parameters, tmp_path):
    t, values = troubled(names)
    header = ",".join(["t", *(VALUES[name][0] for name in values)])
    rows = np.column_stack([t, *values.values()]).tolist()
    (tmp_path / "in.csv").write_text("\n".join([header, *(",".join(map(repr, r)) for r in rows)]))
    flags = [f"--param={name}:={value}" for name, value in parameters.items()]
    flags += [f"--config={config}"] * bool(config) + [f"--output={tmp_path / 'run.csv'}"]
    result = CliRunner().invoke(hrdf, ["filter", str(tmp_path / "in.csv"), *flags])
    assert result.exit_code == 0, result.output
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    run = quietly(track, t, **values, config=config, parameters=parameters)
    assert tuple(run.columns) == table.dtype.names
    assert table.dtype.names[-3:] == ("wx", "wy", "wz")
    for name in run.columns:
        np.testing.assert_array_equal(getattr(run, name), table[name], name)


@pytest.mark.parametrize(("names", "config", "parameters"), CASES)
def test_row_by_row_gives_the_same(names, config, parameters):
    t, values = troubled(names)
    run = quietly(track, t, **values, config=config, parameters=parameters)
    tracker, estimates = Tracker(config=config, parameters=parameters), []
    for row in range(COUNT):
        quietly(tracker.update, t[row], **{name: each[row] for name, each in values.items()})
        estimates += tracker.new_estimates
    assert tracker.flush() is estimates[-1]
    for name in vars(estimates[0]):
        whole = getattr(run, {"point": "points", "stamp": "stamps"}.get(name, name))
        np.testing.assert_array_equal([getattr(each, name) for each in estimates], whole, name)
    assert (tracker.counts, tracker.resets, tracker.found) == (run.counts, run.resets, run.found)
    assert tracker.notes == run.notes


def test_values_are_in_the_sensors_own_units_as_in_a_message():
    degrees = np.degrees([AZIMUTH, ELEVATION])
    run = track(T, *degrees, config="auto", parameters={"bearing": {"degrees": np.True_}})
    given = zip((MILLISECONDS * 10**6).tolist(), map(tuple, degrees.T.tolist()), strict=True)
    messages = [Measurement("bearing", stamp, angles=angles) for stamp, angles in given]
    expected = rig.run(rig.make("auto", bearing__degrees=True), messages)
    assert run.points.tolist() == [list(each.point) for each in expected]
    assert run.wz[-1] == pytest.approx(0.5, abs=0.1)
    assert "bearing: noise of 1." in run.found[-1]


def test_each_row_may_name_its_sensor():
    parameters = {"sensors": ["a", "b"], "a.stddev": 0.02, "b.stddev": np.array([0.2])}
    names = ["b", "a", "a"] * (COUNT // 3)
    run = track(T, AZIMUTH, ELEVATION, sensor=names, parameters=parameters)
    assert {name: counts.fused for name, counts in run.counts.items()} == {"a": 80, "b": 40}
    assert run.radius[0] > 5 * run.radius[1]
    tracker = Tracker(parameters=parameters)
    for row in zip(T, AZIMUTH, ELEVATION, names, strict=True):
        tracker.update(*row[:3], sensor=row[3])
    assert tracker.estimate.point.tolist() == run.points[-1].tolist()


def test_what_is_left_out_is_counted_and_warned_of():
    t, values = troubled("azimuth elevation")
    with pytest.warns(UserWarning) as caught:
        run = track(t, **values)
    counts = run.counts["bearing"]
    assert (counts.dropped, counts.reordered) == ({"not_finite": 2, "late": 1}, 1)
    assert (len(run), run.resets) == (COUNT - 3, {"gap": 1})
    assert [str(each.message) for each in caught] == run.notes
    assert "dropped 2 of 120 measurements (not_finite); in the first, row 10" in run.notes[0]
    assert {each.filename for each in caught} == {__file__}


def test_a_tracker_warns_once_of_each_kind_and_goes_on():
    tracker = Tracker()
    assert (tracker.estimate, tracker.health, tracker.flush()) == (None, "waiting", None)
    first = tracker.update(0.1, azimuth=0.3, elevation=0.1)
    with pytest.warns(UserWarning, match="row 1 has no usable value") as caught:
        assert tracker.update(0.2, azimuth=np.nan, elevation=0.1) is first
    assert caught[0].filename == __file__
    assert tracker.update(0.3, azimuth=np.ma.masked, elevation=0.1) is first
    with pytest.raises(InputError, match="no sensor is left to read gyro="):
        tracker.update(0.4, azimuth=0.3, elevation=0.1, gyro=[0, 0, 0])
    assert tracker.update(0.5, azimuth=0.3, elevation=0.1).t == 0.5
    assert tracker.counts["bearing"].received == 4
    tracker.reset()
    assert (tracker.estimate, tracker.health) == (None, "waiting")


DATES = np.datetime64("2024-05-06T07:08:09") + MILLISECONDS.astype("m8[ms]")
ZONE = datetime.timezone(datetime.timedelta(hours=2))


@pytest.mark.parametrize(
    ("times", "first"),
    [
        (T.tolist(), 0.02),
        (T[:, None], 0.02),
        (MILLISECONDS.astype("m8[ms]"), 0.02),
        (MILLISECONDS.astype("m8[ms]").tolist(), 0.02),
        (DATES, 1714979289.02),
        (DATES.astype("M8[ns]"), 1714979289.02),
        (DATES.tolist(), 1714979289.02),
        ([each.replace(tzinfo=ZONE) for each in DATES.tolist()], 1714972089.02),
        ((1714979289000 + MILLISECONDS) / 1000, 1714979289.02),
    ],
)
def test_every_kind_of_time_gives_the_same_estimates(times, first, plain):
    run = track(times, azimuth=AZIMUTH.tolist(), elevation=tuple(ELEVATION))
    assert same(run, plain)
    assert run.t[0] == first


def test_a_data_frames_columns(plain):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"t": DATES, "az": AZIMUTH, "el": ELEVATION}, index=MILLISECONDS)
    zoned = frame.t.dt.tz_localize("UTC").dt.tz_convert(ZONE)
    for times in (frame.t, zoned, pandas.DatetimeIndex(zoned), list(zoned)):
        run = track(times, frame.az, frame.el.astype("Float64"))
        assert same(run, plain)
        assert (run.stamps.astype("M8[ns]") == DATES).all()
    assert same(track(frame.t - frame.t.iloc[0], frame.az, frame.el), plain)
    assert pandas.DataFrame(run.columns).radius.tolist() == run["radius"].tolist()
    holed = frame.astype({"az": "Float64"})
    holed.loc[100, "az"], holed.loc[200, "t"] = pandas.NA, pandas.NaT
    assert len(quietly(track, holed.t, holed.az, holed.el)) == COUNT - 2
    turns = pandas.DataFrame(TURNS.as_quat(), columns=["qx", "qy", "qz", "qw"])
    expected = track(T, quaternions=TURNS)
    assert same(track(T, quaternions=turns[["qw", "qx", "qy", "qz"]]), expected)
    assert same(track(T, quaternions=pandas.Series(list(TURNS.as_quat()))), expected)


def test_masked_rows_are_missing_ones():
    hidden = np.arange(COUNT) % 7 == 3
    vectors = VALUES["vectors"][1]
    expected = track(T[~hidden], vectors=vectors[~hidden])
    masked = np.ma.array(vectors, mask=np.outer(hidden, [0, 1, 0]))
    for times, values in ((T, masked), (T, list(masked)), (np.ma.array(T, mask=hidden), vectors)):
        with pytest.warns(UserWarning, match="dropped 17 of 120"):
            assert same(track(times, vectors=values), expected)
    assert np.isfinite(masked.data).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"azimuth": None, "elevation": None}, "there are no measurements"),
        ({"azimuth": None}, "elevation: needs an azimuth"),
        ({"azimuth": AZIMUTH[1:]}, r"azimuth: the shape is \(119,\), not \(120,\)"),
        ({"azimuth": AZIMUTH * 1j}, "azimuth: .*complex"),
        ({"azimuth": DATES}, "azimuth: .*times"),
        ({"azimuth": np.degrees(AZIMUTH)}, "set bearing.degrees"),
        ({"azimuth": 10.0 * T}, "counts on past a turn, wrap it"),
        ({"azimuth": AZIMUTH * np.nan}, "no estimate: bearing: dropped 120 of 120"),
        ({"vectors": NOISE.T}, "transpose it"),
        ({"vectors": NOISE}, "no sensor is left to read vectors="),
        ({"azimuth": None, "elevation": None, "gyro": NOISE}, "pass acceleration="),
        ({"t": []}, "there are no times"),
        ({"t": T[::-1]}, "runs backwards"),
        ({"t": DATES.astype("M8[ns]").astype(int)}, r"too large for seconds.*datetime64\[ns\]"),
        ({"t": DATES.astype(str)}, "is not a number of seconds"),
        ({"t": MILLISECONDS.astype("m8[M]")}, "has no length in seconds"),
        ({"sensor": "sonar"}, "'sonar' is not one of bearing"),
        ({"config": "nothing"}, "no such params file"),
        ({"config": {"state": "axis"}}, "a dict goes in parameters="),
        ({"parameters": {"bearing.stdev": 0.1}}, "bearing.stddev"),
        ({"parameters": ["state:=axis"]}, "expected a dict"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        track(**{"t": T, "azimuth": AZIMUTH, "elevation": ELEVATION, **arguments})


def test_a_missing_vector_may_be_none_and_an_elevation_one_number():
    with pytest.warns(UserWarning, match="row 1 has no usable value"):
        assert track([1, 1.1, 1.2], vectors=[(1, 0, 0), None, (1, 0, 0)]).t.tolist() == [1, 1.2]
    assert same(track(T, AZIMUTH, 0.1), track(T, AZIMUTH, np.full(COUNT, 0.1)))


@pytest.mark.parametrize(
    ("scale", "settings", "note"),
    [
        (1 / 9.81, {}, "if it is in g"),
        (np.where(np.arange(COUNT) == 5, np.nan, 1.0)[:, None], {}, "is missing in 1 of 120 rows"),
        (1.0, {"config": "orientation"}, "magnetometer: no values"),
        (1.0, {"parameters": {"motion.model": "random_walk"}}, "gyro: is not used"),
    ],
)
def test_a_doubt_about_an_imu_is_warned_of(scale, settings, note):
    gyro, acceleration = VALUES["gyro"][1], scale * VALUES["acceleration"][1]
    with pytest.warns(UserWarning) as caught:
        assert len(track(T, gyro=gyro, acceleration=acceleration, **settings)) == COUNT
    assert any(note in str(each.message) for each in caught)


def test_a_run_can_be_copied_and_shown(plain):
    assert same(pickle.loads(pickle.dumps(plain)), copy.deepcopy(plain))
    assert repr(plain) == "Run(120 estimates from 0.02 to 2.4 s, notes=[])"
    assert not hasattr(plain, "qw")


@pytest.mark.parametrize("motion", [RandomWalk(0.1), ConstantRate(0.1)])
@pytest.mark.parametrize("dt", [np.timedelta64(50, "ms"), datetime.timedelta(milliseconds=50)])
def test_hrdf_takes_a_duration_in_any_unit(motion, dt):
    one, other = Hrdf(), Hrdf()
    for each, step in ((one, 0.05), (other, dt)):
        each.reset([1, 0, 0], 0.01)
        each.predict(motion, dt=step)
    assert one.estimate.radius == other.estimate.radius


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Hrdf().predict(RandomWalk(0.1), dt=np.timedelta64(5, "M")), "no length in sec"),
        (lambda: Hrdf().predict(RandomWalk(0.1), dt=np.timedelta64("NaT", "s")), "dt: nan"),
        (lambda: Hrdf().predict(RandomWalk(0.1), dt=DATES[0]), "dt: .*times"),
        (lambda: RandomWalk(np.timedelta64(5, "ms")), "stddev: .*times"),
        (lambda: Likelihood.angles(np.ma.masked, 0.0, 0.1), "azimuth: some values are masked"),
        (lambda: Likelihood.direction([1.0, np.ma.masked, 0.0], 0.1), "masked"),
        (lambda: DiracMixture(np.ma.array(np.eye(3), mask=np.eye(3))), "masked"),
    ],
)
def test_hrdf_refuses_what_it_would_misread(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
