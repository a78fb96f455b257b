"""How rows are cut into blocks changes no bit of a result, so live equals offline."""

import itertools
from dataclasses import fields

import numpy as np
import pytest
import tracker_rig as rig
from hypothesis import given, settings
from hypothesis import strategies as st

from hrdf_ros.evaluation.records import Record, Records
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.run_table import RunTable, gathered
from hrdf_ros.files.configs.reader import load_noise
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.tracking.estimates import Estimates
from hrdf_ros.tracking.tracker import Tracker

COUNT = 400
NOISE = "package://hrdf_ros/config/noise/paper_30.yaml"
SHORT = {"time__max_lag": 0.1}


def bearings(seed, sensors=("bearing",), step=rig.STEP, scale=1.0):
    """A target that jumps once, with a tenth of outliers."""
    random, stream = np.random.default_rng(seed), []
    streams = (rig.bearings(COUNT, step=step, sensor=name, seed=seed) for name in sensors)
    for row, group in enumerate(zip(*streams, strict=True)):
        for each in group:
            angles = np.add(each.angles, (2.0 * (row > 250), 0.0))
            angles = random.uniform(-1.5, 1.5, 2) if random.random() < 0.1 else angles
            stream.append(each._replace(angles=tuple((scale * angles).tolist())))
    return stream


def vectors(seed):
    signs = np.random.default_rng(seed).choice([-3.0, 0.5], COUNT)
    pairs = zip(bearings(seed), signs, strict=True)
    return [m._replace(angles=None, vector=tuple(s * rig.toward(*m.angles))) for m, s in pairs]


def imu(seed, field=None):
    return rig.inertial(rig.swaying(COUNT / 50, 50), 50, field=field, seed=seed)


CASES = {
    "fixed": ("default", {"bearing__outlier_probability": 0.05}, bearings),
    "auto": ("auto", {}, bearings),
    "slow": ("default", {}, lambda seed: bearings(seed, step=SECOND)),
    "noise set": ("default", {"motion__noise_file": NOISE}, bearings),
    "conventions": (
        "default",
        {"bearing__degrees": True, "bearing__clockwise": True, "bearing__delay": 0.03},
        lambda seed: bearings(seed, scale=57.0),
    ),
    "two sensors": (
        None,
        {"sensors": ["a", "b"], "b__mounting_rpy": [0.0, 0.01, 0.02], "b__stddev": [0.1]},
        lambda seed: bearings(seed, "ab"),
    ),
    "axis": (
        "auto",
        {"state": "axis", "bearing__type": "vector", "bearing__axes": "y,x,-z"},
        vectors,
    ),
    "vectors in angles": ("default", {"bearing__type": "point"}, vectors),
    "tilt": ("imu_tilt", {}, imu),
    "orientation": ("orientation", {}, lambda seed: imu(seed, rig.FIELD)),
}
TROUBLES = {
    "late": lambda s, k: [*s[:k], *s[k + 1 : k + 4], s[k], *s[k + 4 :]],
    "too late": lambda s, k: [*s[:k], *s[k + 1 : k + 40], s[k], *s[k + 40 :]],
    "repeat": lambda s, k: [*s[: k + 3], s[k], *s[k + 3 :]],
    "wild": lambda s, k: [*s[:k], s[k]._replace(stamp=s[k].stamp + 900 * SECOND), *s[k + 1 :]],
    "gap": lambda s, k: s[:k] + [m._replace(stamp=m.stamp + 60 * SECOND) for m in s[k:]],
    "pause": lambda s, k: s[:k] + [m._replace(stamp=m.stamp + SECOND // 2) for m in s[k:]],
    "rewind": lambda s, k: s[:k] + s,
    "nan": lambda s, k: [*s[:k], s[k]._replace(angles=(np.nan, 0), vector=(np.nan,) * 3), *s[k:]],
    "zero": lambda s, k: [*s[:k], s[k]._replace(angles=(99.0, 0), vector=(0.0,) * 3), *s[k:]],
    "frame": lambda s, k: [*s[:k], s[k]._replace(frame_id="stray"), *s[k + 1 :]],
}
ROWS = st.integers(0, COUNT - 50)


def compare(case, stream, cuts):
    """Hold the run in these blocks against the run row by row."""
    config, values, _ = CASES[case]
    live = rig.make(config, **values, **SHORT)
    estimates = Estimates.of(rig.run(live, stream), live.settings.dimension)
    expected = gathered(live.settings, estimates)
    replay = Replay(Setup(live.settings, load_noise(live.settings)), has_truth=False)
    edges = itertools.pairwise(sorted({0, *cuts, len(stream)}))
    blocks = [Records.of([Record(0, each) for each in stream[a:b]]) for a, b in edges]
    run = RunTable.joined(list(replay.blocks(blocks)))
    for field in fields(RunTable):
        np.testing.assert_array_equal(
            *(getattr(r, field.name) for r in (run, expected)), field.name
        )
    tracker = replay.tracker
    assert (tracker.counts, tracker.resets, tracker.health) == (
        live.counts,
        live.resets,
        live.health,
    )
    assert replay.notices == dict(reversed(live.notices))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    troubles=st.lists(st.tuples(st.sampled_from(sorted(TROUBLES)), ROWS), max_size=4),
    cuts=st.lists(ROWS, max_size=3),
)
def test_the_cuts_change_nothing(case, seed, troubles, cuts):
    stream = CASES[case][2](seed)
    for name, row in troubles:
        stream = TROUBLES[name](stream, row)
    compare(case, stream, cuts)


@pytest.mark.parametrize("case", CASES)
def test_most_rows_of_a_sound_stream_do_go_in_blocks(case, monkeypatch):
    taken, process_block = [], Tracker.process_block

    def counted(*arguments):
        taken.append(len((estimates := process_block(*arguments)) or ()))
        return estimates

    monkeypatch.setattr(Tracker, "process_block", counted)
    stream = CASES[case][2](0)
    compare(case, stream, [])
    assert sum(taken) > len(stream) / 2


def test_a_long_gap_at_a_high_output_rate_keeps_no_linear_state_for_each_estimate():
    tracker = rig.make("auto", output__rate=5000.0)
    estimates = rig.run(tracker, rig.bearings(2, step=SECOND))
    sizes = [len(each.belief.data) for each in estimates]
    assert len(sizes) == 5001 and np.median(sizes) < max(sizes) / 10
