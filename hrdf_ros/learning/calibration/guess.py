"""What may be wrong with a sensor, beyond what its settings already correct."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array

# A value for each name in `NOTHING`.
Guess = Mapping[str, Array]


class Unknown(NamedTuple):
    """A fault that comes by degrees.

    Attributes:
        size: How many numbers it has.
        span: How large they are in a sensor that is plainly wrong.
        least: Below this it is left alone, however sure.
    """

    size: int
    span: float
    least: float


UNKNOWNS = {
    "soft_iron": Unknown(5, 0.2, 0.02),  # the logarithm of a symmetric matrix of determinant 1
    "delay": Unknown(1, 0.2, 0.005),  # s
    "mounting": Unknown(3, 0.5, 0.005),  # a rotation vector in the body's frame
    "hard_iron": Unknown(3, 0.5, 0.02),  # as a share of the field's strength
    "gyro_scale": Unknown(1, 0.5, 0.02),  # its logarithm
    "gyro_bias": Unknown(3, 0.1, 0.0),  # rad/s
}
NOTHING: Guess = {
    "axes": np.eye(3),
    "gyro_axes": np.eye(3),
    **{name: np.zeros(unknown.size) for name, unknown in UNKNOWNS.items()},
}
# Every way to swap and reverse three axes.
ALL_AXES = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
]
ROTATIONS = [axes for axes in ALL_AXES if np.linalg.det(axes) > 0.0]


def differs(guess: Guess, name: str) -> bool:
    """Whether a guess finds this fault."""
    return bool((guess[name] != NOTHING[name]).any())


def turn(guess: Guess) -> Array:
    """The matrix that mends the mounting."""
    return quaternion.to_matrix(quaternion.from_rotation_vector(guess["mounting"]))


def stretch(guess: Guess) -> Array:
    """The matrix that mends the soft iron."""
    if not guess["soft_iron"].any():
        return np.eye(3)
    a, b, xy, xz, yz = guess["soft_iron"]
    logs, axes = np.linalg.eigh([[a, xy, xz], [xy, b, yz], [xz, yz, -a - b]])
    return np.asarray((axes * np.exp(logs)) @ axes.T)


def oddity(axes: Array) -> float:
    """How many axes are out of place, and how many reversed."""
    return float((np.diag(axes) == 0.0).sum() + (axes < 0.0).sum())


def complexity(guess: Guess) -> float:
    """Of two guesses that explain the same, the one with less of this is believed."""
    swaps = min(oddity(guess["axes"]), oddity(-guess["axes"]) + 0.5) + oddity(guess["gyro_axes"])
    # A quarter turn is rather a matter of axes, but a swap and a turn are two mistakes.
    angle, iron = (float(np.linalg.norm(guess[name])) for name in ("mounting", "hard_iron"))
    return min(swaps, 2.0) + 0.2 * swaps + angle * (2.2 + 4.0 * bool(swaps)) + 2.0 * iron
