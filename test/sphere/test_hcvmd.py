"""The closed-form HCvMD against its definition, and its derivatives against differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from hrdf_ros import DiracMixture, InputError, VmfMixture, hcvmd, hlcd
from hrdf_ros.sphere.distance import default_length, paper_length, scaled
from hrdf_ros.sphere.geometry import exp_map, normalize
from hrdf_ros.sphere.objective import Expansion


def mixture(count, dimension, seed, weighted=True):
    random = np.random.default_rng(seed)
    points = normalize(random.standard_normal((count, dimension)) + 0.5)
    return DiracMixture(points, random.random(count) if weighted else None)


def doubled(one):
    return DiracMixture(np.vstack([one.points, -one.points]), np.tile(one.weights, 2))


def quadrature(dimension, order):
    """Nodes on the sphere, and their areas: a product of Gauss rules."""
    angles = np.arange(2 * order) * math.pi / order
    nodes = np.column_stack([np.cos(angles), np.sin(angles)])
    areas = np.full(2 * order, math.pi / order)
    for size in range(3, dimension + 1):
        heights, shares = special.roots_gegenbauer(order, (size - 2) / 2)
        rings = np.kron(np.sqrt(1 - heights**2)[:, None], nodes)
        nodes = np.column_stack([rings, np.repeat(heights, len(nodes))])
        areas = np.kron(shares, areas)
    return nodes, areas


def test_hlcd_is_the_mean_of_the_kernel():
    two = DiracMixture([[1, 0, 0], [0, 1, 0]], [1, 3])
    assert hlcd(two, [1, 0, 0], 2.0) == pytest.approx(0.25 * math.e**2 + 0.75)
    assert_allclose(hlcd(two, np.tile([0, 0, 1], (2, 5, 1)), 7.0), np.ones((2, 5)))


@pytest.mark.parametrize("dimension", [3, 4])
def test_closed_form_is_the_double_integral(dimension):
    a, b, epsilon = mixture(3, dimension, 0), mixture(5, dimension, 1), 3.5
    nodes, areas = quadrature(dimension, 22)

    def over_locations(tau):
        squares = (hlcd(a, nodes, tau) - hlcd(b, nodes, tau)) ** 2
        return math.exp(-epsilon * tau) * tau ** (dimension / 2 - 2) * (areas @ squares)

    integral = integrate.quad(over_locations, 0, 14, epsrel=1e-8)[0]
    assert hcvmd(a, b, length=math.sqrt(epsilon**2 - 4)) == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("dimension", [3, 4, 5, 8, 9, 16])
def test_closed_form_is_the_integral_over_concentrations(dimension):
    """At the paper's epsilon, which is too near 2 for a grid on the sphere."""
    a, b = mixture(3, dimension, 0), mixture(5, dimension, 1)
    epsilon, order = 2 + 1 / (dimension * 3), dimension / 2 - 1
    points, weights = np.vstack([a.points, b.points]), np.append(a.weights, -b.weights)
    sums = np.linalg.norm(points[:, None] + points, axis=-1)

    def over_locations(tau):
        units = special.ive(order, tau * sums) * np.exp(tau * (sums - epsilon)) / sums**order
        return (2 * math.pi) ** (dimension / 2) / tau * (weights @ units @ weights)

    integral = integrate.quad(over_locations, 0, np.inf, epsabs=0, epsrel=1e-9, limit=200)[0]
    assert hcvmd(a, b) == pytest.approx(integral, rel=1e-7)


def test_it_is_a_squared_distance():
    a, b = mixture(700, 3, 0), mixture(40, 3, 1)
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    turned = [DiracMixture(each.points @ turn, each.weights) for each in (a, b)]
    assert hcvmd(a, b) > 0.0
    assert hcvmd(b, a) == pytest.approx(hcvmd(a, b), rel=1e-10)
    assert hcvmd(*turned) == pytest.approx(hcvmd(a, b), rel=1e-10)
    assert 0.0 <= hcvmd(a, a) < 1e-14


@pytest.mark.parametrize("dimension", [3, 4, 5])
def test_symmetric_shares_each_weight_with_the_opposite_point(dimension):
    a, b = mixture(300, dimension, 0), mixture(7, dimension, 1)
    expected = hcvmd(doubled(a), doubled(b), length=0.3)
    flipped = DiracMixture(b.points * np.resize([1, -1], (7, 1)), b.weights)
    for other in (b, flipped):
        assert hcvmd(a, other, length=0.3, symmetric=True) == pytest.approx(expected, rel=1e-10)


def test_a_narrow_cloud_does_not_cancel():
    """With the length in proportion, the HCvMD of a small cloud is in proportion to its width."""
    offsets = np.random.default_rng(0).standard_normal((60, 3)) * [1, 1, 0]
    values = []
    for width in (1e-5, 1e-10):
        points = exp_map([0, 0, 1], width * offsets)
        values.append(hcvmd(points[:50], points[50:], length=width) / width)
    assert values[1] == pytest.approx(values[0], rel=1e-4)


@pytest.mark.parametrize("dimension", [200, 3001])
def test_high_dimensions_stay_finite(dimension):
    assert 0.0 < hcvmd(mixture(5, dimension, 0), mixture(3, dimension, 1)) < math.inf


def test_default_length_is_the_papers_until_the_cloud_is_narrow():
    assert paper_length(3, 5) ** 2 + 4 == pytest.approx((2 + 1 / 15) ** 2)
    assert paper_length(3, 1) ** 2 + 4 == pytest.approx(9.0)
    wide, narrow = (DiracMixture(VmfMixture([0, 0, 1], c).sample(500)) for c in (20, 1e10))
    assert default_length(wide, 5, False) == paper_length(3, 5)
    assert 0.5e-5 < default_length(narrow, 5, False) < 5e-5
    assert 0.5e-5 < default_length(doubled(narrow), 5, True) < 5e-5


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("dimension", [3, 4, 7])
class TestDerivatives:
    STEP, LENGTH = 1e-5, 0.3

    def expansions(self, dimension, symmetric):
        """At a target, and a step to either side of it."""
        source, target = mixture(40, dimension, 0), mixture(6, dimension, 1).points
        move = np.random.default_rng(2).standard_normal(target.shape)
        places = (target + sign * self.STEP * move for sign in (0, 1, -1))
        return move, *(Expansion(source, place, self.LENGTH, symmetric) for place in places)

    def test_gradient(self, dimension, symmetric):
        move, here, ahead, behind = self.expansions(dimension, symmetric)
        slope = (ahead.cost - behind.cost) / (2 * self.STEP)
        assert (here.gradient * move).sum() == pytest.approx(slope, rel=1e-6)

    def test_hessian(self, dimension, symmetric):
        move, here, ahead, behind = self.expansions(dimension, symmetric)
        change = (ahead.gradient - behind.gradient) / (2 * self.STEP)
        assert_allclose(here.hessian_times(move), change, rtol=1e-5, atol=1e-9)

    def test_cost_differs_from_the_hcvmd_by_a_constant(self, dimension, symmetric):
        source, offsets = mixture(40, dimension, 0), []
        for seed in (1, 2):
            target = mixture(6, dimension, seed, weighted=False)
            cost = Expansion(source, target.points, self.LENGTH, symmetric).cost
            distance = hcvmd(source, target, length=self.LENGTH, symmetric=symmetric)
            offsets.append(distance / scaled(1.0, dimension, self.LENGTH) - cost)
        assert offsets[0] == pytest.approx(offsets[1], abs=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcvmd(np.eye(3), np.eye(4)), "dimensions differ: 3 and 4"),
        (lambda: hcvmd(np.eye(3), 2 * np.eye(3)), "b: points: row 0"),
        (lambda: hcvmd(np.eye(3), np.eye(3), length=0), "length: 0"),
        (lambda: hlcd(np.eye(3), np.eye(4), 1), "locations: the shape"),
        (lambda: hlcd(np.eye(3), np.eye(3), -1), "concentration: -1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
