"""Arcs, tangent planes, angles and quaternions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from hrdf_ros.sphere import geometry, quaternion


def unit_vectors(dimension):
    """Axes and their near neighbours come up often."""
    entry = st.one_of(st.sampled_from([0.0, 1.0, -1.0, 1e-9]), st.floats(-1.0, 1.0))
    rows = st.lists(entry, min_size=dimension, max_size=dimension)
    return rows.filter(lambda row: np.linalg.norm(row) > 0.1).map(geometry.normalize)


@given(st.sampled_from([3, 4, 7]).flatmap(lambda d: st.tuples(unit_vectors(d), unit_vectors(d))))
def test_exp_undoes_log(pair):
    base, point = pair
    tangent = geometry.log_map(base, point)
    assert_allclose(geometry.exp_map(base, tangent), point, atol=1e-12)
    assert np.linalg.norm(tangent) == pytest.approx(geometry.distance(base, point), abs=1e-12)


@pytest.mark.parametrize("arc", [1e-12, 1e-6, 1.0, np.pi - 1e-9])
def test_distance_keeps_its_digits(arc):
    point = [np.cos(arc), np.sin(arc), 0.0]
    assert geometry.distance([1, 0, 0], point) == pytest.approx(arc, rel=1e-14, abs=0)
    nearer = min(arc, np.pi - arc)
    assert geometry.distance([-1, 0, 0], point, True) == pytest.approx(nearer, rel=1e-6, abs=0)


@given(unit_vectors(5))
def test_tangent_basis_completes_the_base(base):
    rows = np.vstack([base, geometry.tangent_basis(base)])
    assert_allclose(rows @ rows.T, np.eye(5), atol=1e-14)


def test_angles_follow_rep_103():
    points = geometry.from_angles([0.0, np.pi / 2, 0.0], [0.0, 0.0, np.pi / 2])
    assert_allclose(points, np.eye(3), atol=1e-15)


@given(unit_vectors(3))
def test_angles_and_local_frame(direction):
    assert_allclose(geometry.from_angles(*geometry.to_angles(direction)), direction, atol=1e-14)
    frame = geometry.local_frame(direction)
    assert_allclose(frame[0], direction)
    assert frame[1, 2] == 0.0 and frame[2, 2] >= 0.0
    if np.hypot(*direction[:2]) > 1e-300 or not direction[:2].any():  # Denormals have few digits.
        assert_allclose(np.cross(frame[0], frame[1]), frame[2], atol=1e-14)
        assert_allclose(frame @ frame.T, np.eye(3), atol=1e-14)


@given(unit_vectors(4), unit_vectors(4), unit_vectors(3))
def test_quaternions_agree_with_scipy(a, b, vector):
    first, second = Rotation.from_quat(a), Rotation.from_quat(b)
    product = quaternion.to_matrix(quaternion.multiply(a, b))
    assert_allclose(product, (first * second).as_matrix(), atol=1e-14)
    assert_allclose(quaternion.rotate(a, vector), first.apply(vector), atol=1e-14)
    back = quaternion.rotate(quaternion.conjugate(a), vector)
    assert_allclose(back, first.inv().apply(vector), atol=1e-14)
    turn = quaternion.to_rotation_vector(a)
    assert np.linalg.norm(turn) == pytest.approx(first.magnitude(), abs=1e-14)
    assert geometry.distance(quaternion.from_rotation_vector(turn), a, symmetric=True) < 1e-14
