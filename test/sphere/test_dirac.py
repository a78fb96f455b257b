"""What a Dirac mixture accepts, and what it says about the rest."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hrdf_ros import DiracMixture, InputError, reapproximate

AXES = np.eye(3)


def test_points_and_weights_are_normalized_copies():
    points = np.array([[0.58, 0.58, 0.58], [0.0, 0.0, 1.0]])
    mixture = DiracMixture(points, [1, 3])
    points[:] = 0.0
    assert_allclose(mixture.points, [[3**-0.5] * 3, [0, 0, 1]])
    assert_allclose(mixture.weights, [0.25, 0.75])
    for array in (mixture.points, mixture.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0.0


@pytest.mark.parametrize("scale", [1e308, 1.0, 1e-320])
def test_weights_may_have_any_sum(scale):
    assert_allclose(DiracMixture(AXES, [scale, scale, 0.0]).weights, [0.5, 0.5, 0.0])


def test_a_mixture_keeps_its_bits_when_rebuilt():
    random = np.random.default_rng(0)
    points = random.standard_normal((500, 4))
    first = DiracMixture(points / np.linalg.norm(points, axis=1)[:, None], random.random(500))
    second = DiracMixture(first.points, first.weights)
    assert_array_equal(second.points, first.points)
    assert_array_equal(second.weights, first.weights)


def test_any_layout_of_array_will_do():
    wide = np.asfortranarray(np.tile(AXES, (4, 1)), dtype=np.float32)[::2]
    assert_array_equal(reapproximate(wide, 2).points, reapproximate(wide.tolist(), 2).points)


def test_a_result_can_be_pickled():
    target = reapproximate(AXES, 2)
    copy = pickle.loads(pickle.dumps(target))
    assert_array_equal(copy.points, target.points)
    assert (copy.distance, copy.stop_reason) == (target.distance, target.stop_reason)


@pytest.mark.parametrize(
    ("points", "weights", "message"),
    [
        ([], None, "points: there are none"),
        ([[1, 0]], None, r"shape is \(1, 2\)"),
        (np.ones((2, 2, 3)), None, r"shape is \(2, 2, 3\)"),
        ([[1, 0, 0], [1, 0]], None, "not a regular array"),
        ("north", None, "not a regular array"),
        (AXES * 1j, None, "complex"),
        ([[1, 0, 0], [np.nan, 0, 0]], None, "row 1 is not finite"),
        ([[1, 0, 0], [0, 0, 0]], None, "row 1 has length 0"),
        ([[0, 0, 9.81]], None, "row 0 has length 9.81"),
        ([[1e200, 0, 0]], None, "row 0 has length"),
        (AXES, [1, 1], "there are 3 points"),
        (AXES, [1, -1, 1], "weight 1 is -1"),
        (AXES, [1, 1, np.inf], "weight 2 is inf"),
        (AXES, [np.nan, 1, 1], "weight 0 is nan"),
        (AXES, [0, 0, 0], "all are zero"),
    ],
)
def test_bad_input_is_named(points, weights, message):
    with pytest.raises(InputError, match=message):
        DiracMixture(points, weights)
