"""The inertial arithmetic against NumPy and SciPy."""

import struct

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from hrdf_ros.filtering.belief import Belief
from hrdf_ros.filtering.state import BiasState, Coupling, LinearModel, Transition, make_space
from hrdf_ros.inertial import _native, knots
from hrdf_ros.inertial.chain import Chain
from hrdf_ros.inertial.gyro import Bias, Block, Unseen, turning
from hrdf_ros.sphere.tuples import IDENTITY, ZERO

DT, LAG = 0.01, 1.0


def reckoned(rates, vectors, bias=ZERO):
    calibration, gyro, average = struct.pack("10d", *bias, 0.0, 0.0, 0.0, *IDENTITY), b"", b""
    for index, (rate, vector) in enumerate(zip(rates.tolist(), vectors.tolist(), strict=True)):
        dt = DT * bool(index)
        gyro = _native.advance(gyro, calibration, tuple(rate), dt)[0]
        average = _native.add(average, gyro, tuple(vector), dt, index * DT, LAG, False)
    return gyro, average


def integrated(rates):
    attitudes = [Rotation.identity()]
    for turn in Rotation.from_rotvec(DT * rates[1:]):
        attitudes.append(attitudes[-1] * turn)
    return Rotation.concatenate(attitudes)


@pytest.fixture(scope="module")
def rates():
    return np.sin(DT * np.arange(1500)[:, None] * [1.0, 1.7, 0.6])


def test_the_average_is_a_low_pass_in_the_still_frame(rates):
    vectors = np.random.default_rng(0).normal([0.0, 0.0, 9.8], 3.0, rates.shape)
    attitudes = integrated(rates)
    gyro, average = reckoned(rates, attitudes.inv().apply(vectors))
    system = signal.cont2discrete(([1.44], [1.0, 1.44, 1.44]), DT, "backward_diff")
    expected = attitudes[-1].inv().apply(signal.lfilter(system[0][0], system[1], vectors.T)[:, -1])
    assert _native.view(average, gyro, ZERO)[0] == pytest.approx(
        expected / np.linalg.norm(expected), abs=1e-5
    )
    assert knots.SHOWN(gyro) == pytest.approx(attitudes[-1].as_quat())
    assert knots._DRIFT(gyro)[:9] == pytest.approx(
        DT * attitudes.as_matrix().sum(0).ravel(), abs=0.01
    )
    assert knots._SUMS(average) == pytest.approx([*DT * vectors[1:].sum(axis=0), 14.99])


def test_a_view_undoes_the_drift_of_a_bias_and_gives_its_slope(rates):
    ups, bias = integrated(rates).inv().apply([0.0, 0.0, 1.0]), np.array([0.01, -0.02, 0.015])
    gyro, average = reckoned(rates + bias, ups, (0.005, 0.0, 0.0))
    seen, slope, drift, _ = _native.view(average, gyro, tuple(bias))
    wrong, _, wrong_drift, _ = _native.view(average, gyro, ZERO)
    assert seen == pytest.approx(ups[-1], abs=5e-4) and wrong != pytest.approx(seen, abs=5e-3)
    assert wrong == pytest.approx(seen + np.reshape(slope, (3, 3)) @ bias, abs=5e-4)
    assert np.linalg.norm(drift) < 0.1 * np.linalg.norm(wrong_drift)


def believing(point, slots=()):
    space = make_space(len(point), 5, len(point) == 4, LinearModel(slots=slots))
    return Belief.unknown(space).reset(point, 1e-6)


def test_a_slot_turns_the_belief_and_is_observed_as_in_a_kalman_filter():
    belief = believing(IDENTITY, (BiasState("other", 1.0), BiasState("bias", 0.01)))
    belief = belief.widened(1, np.diag([3e-4, 0.0, 0.0]))
    drive = Coupling(1, tuple(-2.0 * np.eye(3).ravel()))
    belief = belief.step(Transition(drive=drive), 2.0).observe(1, ((50.0, 0.0, 0.0, 50.0 * 0.02),))
    mean, covariance = belief.slot(1)
    assert mean == pytest.approx([0.01, 0, 0]) and np.diag(covariance) == pytest.approx(
        [2e-4, 1e-4, 1e-4]
    )
    assert Rotation.from_quat(belief.point).as_rotvec() == pytest.approx([-0.02, 0, 0], abs=1e-5)
    assert belief.slot(0)[1] == pytest.approx(np.eye(3))


@pytest.mark.parametrize("point", [(0.6, 0.0, 0.8), (0.5, -0.5, 0.5, 0.5)])
def test_the_radius_holds_what_is_unseen(point):
    unseen = Unseen(0.02**2, 0.07**2)
    estimate = turning(
        believing(point), (b"", Block(0, Bias((0.0, 0.0, 0.0)), b"", 0.0), 0, 0, 0, unseen)
    ).estimate
    spread = [0.02, 0.02, 0.07] if len(point) == 4 else [0.02, 0.02, 0.0]
    angles = np.linalg.norm(np.random.default_rng(0).normal(0.0, spread, (20000, 3)), axis=1)
    assert (len(point) - 2) * estimate.radius == pytest.approx(np.quantile(angles, 0.95), rel=0.03)


def test_a_chain_is_solved_as_dense_least_squares():
    random, chain = np.random.default_rng(0), Chain(5, 3)
    own, first, second = (random.normal(size=(count, 2, 3)) for count in (5, 4, 4))
    residuals, weights = random.normal(size=(2, 9, 2))
    chain.hold(own, residuals[:5], weights[:5])
    chain.link(first, second, residuals[5:], weights[5:])
    dense = np.zeros((9, 2, 5, 3))
    for k in range(5):
        dense[k, :, k] = own[k]
    for k in range(4):
        dense[5 + k, :, k], dense[5 + k, :, k + 1] = first[k], second[k]
    rows = weights.reshape(-1, 1) * dense.reshape(18, 15)
    expected = np.linalg.lstsq(rows, -(weights * residuals).ravel(), rcond=None)[0]
    assert chain.solve().ravel() == pytest.approx(expected)
