"""The compiled inertial filter against its NumPy twin, and what it does with bad arguments."""

import itertools

import inertial_twin as twin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from tracker_rig import FIELD, inertial, swaying

from hrdf_ros.inertial import _native
from hrdf_ros.inertial.parameters import Parameters

MODEL = Parameters(
    bias=0.01,
    rate_noise=0.001,
    force_noise=0.002,
    force_time=0.7,
    offset=0.004,
    field_noise=0.02,
    field_time=3.0,
    bend=0.02,
    offset_time=100.0,
    bend_time=50.0,
    least_speed=0.1,
    usual_arm=0.0,
    travel_share=0.0,
    far_worse=np.inf,
    dimension=4,
    places=(0, 1, 4),
)
HEADER = bytes(8 * 24)


def rows_of(seconds):
    push = np.sin(np.outer(np.arange(50 * seconds) / 50, [2.0, 3.0, 5.0]))
    stream = inertial(swaying(seconds, 50), 50, (0.01, 0.0, -0.005), push, FIELD)
    pairs = zip(stream[::2], stream[1::2], strict=True)
    return np.array([(0.02, *a.angular_velocity, *a.vector, *b.vector) for a, b in pairs])


def run(state, rows):
    state, headers, events = _native.run(state, MODEL.packed(), HEADER, rows.tobytes())
    assert len(events) == len(rows)
    return state, np.frombuffer(headers).reshape(-1, 24)


def first():
    return _native.restart(b"", MODEL.packed(), b"", 0.0)


def leader(state):
    """Return the mean, the covariance and the sway."""
    values = np.frombuffer(state)[6:]
    return values[:28], values[28:812].reshape(28, 28), values[812]


@pytest.fixture(scope="module")
def both():
    """Ten blocks of each, from the kernel's state after its start."""
    rows, state, knots = rows_of(9), first(), []
    for index in range(len(rows)):
        before, (state, headers) = np.frombuffer(state)[2], run(state, rows[index : index + 1])
        if np.frombuffer(state)[2] > before and index > 300:
            knots.append((index + 1, state, Rotation.from_quat(headers[0, 4:8])))
    knots = knots[:11]
    x, P, sway = leader(knots[0][1])
    states, steps = [(x, P, Rotation.from_rotvec([0, 0, -x[3]]) * knots[0][2], sway, 0.0)], []
    for (start, *_), (end, *_) in itertools.pairwise(knots):
        split = [(row[0], row[1:4], row[4:7], row[7:]) for row in rows[start:end]]
        following, step = twin.step(MODEL, *states[-1], split)
        states, steps = [*states, following], [*steps, step]
    return knots, states, steps


def test_the_filter_is_its_twin(both):
    knots, states, _ = both
    (x, P, sway), (mean, covariance, attitude, its_sway, _) = leader(knots[-1][1]), states[-1]
    scale = np.sqrt(np.diag(P))
    assert np.abs((x - mean) / scale).max() < 1e-5 and sway == pytest.approx(its_sway)
    assert np.abs((P - covariance) / np.outer(scale, scale)).max() < 1e-5
    estimate = Rotation.from_rotvec([0, 0, mean[3]]) * attitude
    assert (estimate * knots[-1][2].inv()).magnitude() < 1e-7


def test_the_smoother_is_its_twin(both):
    knots, states, steps = both
    found = b""
    for later, earlier in itertools.pairwise(knots[::-1]):
        found, _ = _native.retrace(earlier[1], later[1], MODEL.packed(), found)
    (x, P, _), (mean, covariance) = leader(bytes(48) + found), twin.smoothed(states, steps)
    scale = np.sqrt(np.diag(P))
    assert np.abs((x - mean) / scale).max() < 1e-5 < np.abs((x - states[0][0]) / scale).max()
    assert np.abs((P - covariance) / np.outer(scale, scale)).max() < 1e-5


@settings(max_examples=10)
@given(st.lists(st.integers(0, 100), max_size=5))
def test_how_rows_are_cut_changes_no_bit(cuts):
    rows, state, parts = rows_of(2), first(), []
    for part in np.split(rows, sorted(cuts)):
        state, headers = run(state, part)
        parts.append(headers)
    whole, headers = run(first(), rows)
    assert whole == state and np.array_equal(headers, np.vstack(parts))


@pytest.mark.parametrize("place", range(4))
def test_bytes_of_another_length_are_refused(place):
    arguments = [first(), MODEL.packed(), HEADER, rows_of(1).tobytes()]
    arguments[place] = arguments[place][:-8]
    with pytest.raises(ValueError, match="expected"):
        _native.run(*arguments)
