"""`track` and `Tracker` with several targets."""

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros import InputError, Tracker, track
from hrdf_ros.cli.main import hrdf

NAN = float("nan")


def test_arrays_give_the_table_of_hrdf_filter(tmp_path):
    source, output = tmp_path / "in.csv", tmp_path / "run.csv"
    CliRunner().invoke(
        hrdf, ["simulate", "targets", "-n", "80", "--false-detections", "1", "-o", str(source)]
    )
    given = np.genfromtxt(source, delimiter=",", names=True)
    np.savetxt(
        source,
        given[["t", "azimuth", "elevation"]].tolist(),
        "%.17g",
        ",",
        header="t,azimuth,elevation",
        comments="",
    )
    CliRunner().invoke(hrdf, ["filter", str(source), "-c", "targets", "-o", str(output)])
    table = np.genfromtxt(output, delimiter=",", names=True)
    run = track(given["t"], given["azimuth"], given["elevation"], config="targets")
    assert tuple(run.columns) == table.dtype.names and set(run.id) == {1, 2, 3, 4}
    for name, column in list(run.columns.items())[:-2]:  # The last two are texts.
        assert column == pytest.approx(table[name], abs=1e-9, nan_ok=True)


def test_ids_scores_and_empty_scans():
    t = np.repeat(np.arange(8) / 10, 3)
    azimuth = np.where(t < 0.65, np.tile([0.0, 1.0, 2.0], 8), NAN)
    ids, score = [5, "dock", None] * 8, [0.9, 0.9, 0.001] * 8
    changes = {"bearing.score_range": [0.4, 0.6]}
    run = track(t, azimuth, 0 * t, score=score, id=ids, config="targets", parameters=changes)
    assert run.id.tolist() == [1, 5] * 8 and run.predicted.tolist() == [False] * 14 + [True] * 2
    assert run.time_since_seen[-1] == pytest.approx(0.1) and run.age[-1] == pytest.approx(0.7)
    with pytest.raises(InputError, match="id: expected one for each"):
        track(t, azimuth, 0 * t, id=[1], config="targets")


def test_a_run_without_a_target_is_empty():
    with pytest.warns(UserWarning, match="no track was confirmed"):
        run = track([0.0, 0.1], [NAN, NAN], [NAN, NAN], config="targets")
    assert run.points.shape == (0, 3) and not len(run.id) and "0 tracks" in repr(run)


@pytest.mark.parametrize("arguments", [("targets",), (None, {"targets.max_tracks": 5})])
def test_a_tracker_takes_a_scan_at_a_time(arguments):
    tracker = Tracker(*arguments)
    for step in range(10):
        tracker.update(step / 10, azimuth=[0.5, -2.0], elevation=[0.0, 0.1])
    assert [round(each.azimuth, 2) for each in tracker.tracks] == [0.5, -2.0]
    assert tracker.update(1.0, azimuth=[], elevation=[]).predicted
    assert [(each.id, each.predicted) for each in tracker.tracks] == [(1, True), (2, True)]
    tracker.reset()
    assert not tracker.tracks


def test_with_one_target_scored_rows_are_alternatives():
    t = np.repeat(np.arange(30) / 10, 2)
    run = track(t, [0.5, -1.0] * 30, 0 * t, score=[0.9, 0.1] * 30, config="default")
    assert len(run) == 30 and run.azimuth[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("ids", [[2**60, 2**60 + 1], [b"ann", b"bob"]], ids=["long", "bytes"])
def test_ids_stay_apart(ids):
    tracker = Tracker("targets")
    tracker.update(0.0, azimuth=[0.0, 1.0], elevation=0.0, id=np.array(ids))
    assert len({each.label for each in tracker.tracks} - {""}) == 2
