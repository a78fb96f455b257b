"""The compiled residuals against a NumPy twin, and the monitor in blocks against it row by row."""

import copy
import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracker_rig import run, trace

from benchmarks.faulty import FAULTS, tracker_for
from hrdf_ros.evaluation.records import Record, Records
from hrdf_ros.evaluation.replay import Replay, Setup
from hrdf_ros.evaluation.run_table import RunTable
from hrdf_ros.monitoring import _native, monitor

BY_NAME = {case.name: case for case in FAULTS}


def carried_twin(rates, vectors, errors, step, finest):
    gyro, bias, matrix, offset, lever, (delay, is_gravity) = np.split(errors, [9, 12, 21, 24, 27])
    rates, rows = rates @ gyro.reshape(3, 3).T - bias, np.arange(len(vectors))
    later = np.column_stack([np.interp(rows + delay, rows, each) for each in vectors.T])
    is_inside = (rows + delay >= 0) & (rows + delay < rows[-1])
    seen = (np.where(is_inside[:, None], later, vectors) - offset) @ matrix.reshape(3, 3).T
    mean = 0.5 * (rates[1:] + rates[:-1])
    push = np.cross(np.diff(rates, axis=0) / step, lever) + np.cross(mean, np.cross(mean, lever))
    attitudes = [Rotation.identity()]
    for rate in rates[1:-1]:
        attitudes.append(attitudes[-1] * Rotation.from_rotvec(rate * step))
    lengths = np.ones(len(seen)) if is_gravity else np.linalg.norm(seen, axis=1)
    samples, changes = np.c_[Rotation.concatenate(attitudes).apply(seen - push), lengths][::-1], []
    for level in range(1, finest + 5):
        samples = (samples[:-3] + 3.0 * (samples[1:-2] + samples[2:-1]) + samples[3:])[::2] / 8.0
        if level - finest in (0, 2, 4):
            sums = samples[:-1] + samples[1:]
            kept = (np.linalg.norm(sums[:, :3], axis=1) / sums[:, 3]).clip(0.3, 1.0)
            changes.append(-np.diff(samples[:, :3], axis=0) / kept[:, None])
    return np.concatenate(changes).ravel()


@pytest.mark.parametrize(("delay", "is_gravity"), [(0.0, 1.0), (2.3, 0.0), (-4.6, 0.0)])
def test_the_carried_residuals_are_the_twins(delay, is_gravity):
    random = np.random.default_rng(0)
    rates, vectors = random.normal(0.0, 2.0, (302, 3)), random.normal((0, 0, 1), 0.2, (301, 3))
    sound = np.r_[np.eye(3).ravel(), np.zeros(3), np.eye(3).ravel(), np.zeros(6)]
    errors = np.r_[random.normal(sound, 0.1), delay, is_gravity]
    wanted = carried_twin(rates, vectors, errors, 1 / 32, 2)
    found = np.empty((1, len(wanted)))
    _native.carried(rates, vectors, errors[None], 1 / 32, 2, found)
    assert found[0] == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("name", ["gyro reversed", "hard iron", "one of two clockwise"])
def test_a_fault_is_found_alike_in_any_blocks(name, monkeypatch):
    monkeypatch.setattr(monitor, "_MOST_ROWS", 640 if "iron" in name else 256)  # to make room
    case = replace(BY_NAME[name], seconds=25.0 if "two" in name else 7.0)
    stream = [measurement for measurement, _ in case.rows()]
    live = tracker_for(case.config, case.parameters)
    radii = [each.radius for each in run(live, stream)]
    assert live.fault
    for cuts in ([], [3, 217, 218, 590]):
        replay, edges = Replay(Setup(live.settings), False), pairwise([0, *cuts, len(stream)])
        blocks = [Records.of([Record(0, each) for each in stream[a:b]]) for a, b in edges]
        assert RunTable.joined(list(replay.blocks(blocks))).radius.tolist() == radii
        assert (replay.tracker.fault, replay.tracker.counts) == (live.fault, live.counts)


def test_a_monitor_that_holds_a_fault_can_be_pickled_and_copied():
    case = replace(BY_NAME["hard iron"], seconds=7.0)
    stream, tracker = [measurement for measurement, _ in case.rows()], tracker_for(case.config, {})
    tracker.process(*stream[:1003])
    assert tracker.fault
    twins = pickle.loads(pickle.dumps(tracker)), copy.deepcopy(tracker), tracker
    first, *others = (trace(run(each, stream[1003:])) for each in twins)
    assert others == [first, first]
