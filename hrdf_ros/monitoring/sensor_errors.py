"""The errors that a sensor may have beyond what its settings correct, as the columns of a table.

A hypothesis has a row for each sensor, and the first row for the gyro. All zeros are no error.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from hrdf_ros.monitoring.streams import Stream
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.geometry import Array, from_angles, to_angles

GYRO = 0
LOG_DEGREE = math.log(math.radians(1.0))


class Error(NamedTuple):
    """One kind of error.

    Attributes:
        at: Its columns.
        span: The standard deviation of its normal prior. Zero if it is a choice among a few.
        least: Below this size it is left alone, however sure.
        rarity: The log odds against it, beside a wrong unit, which is the commonest.
    """

    at: slice
    span: float = 0.0
    least: float = 0.0
    rarity: float = 2.0


ERRORS = {
    "axes": Error(slice(0, 1)),  # an index into AXES
    "unit": Error(slice(1, 2), rarity=0.0),  # of a gyro: 1 for degrees a second, -1 for the reverse
    "convention": Error(slice(2, 3), rarity=0.0),  # of angles: an index into CONVENTIONS
    "scale": Error(slice(3, 4), 2.0, 0.02),  # its logarithm
    "matrix": Error(slice(4, 13), 0.3, 0.04, 3.0),  # of a gyro, less the identity
    "bias": Error(slice(13, 16), 0.1),  # rad/s
    "lever": Error(slice(16, 19), 1.0),  # m
    "mounting": Error(slice(19, 22), 0.7, 0.005, 1.0),  # a rotation vector in the body's frame
    "delay": Error(slice(22, 23), 0.3, 0.01),  # s
    "offset": Error(slice(23, 26), 0.5, 0.02, 1.0),  # as a share of the vector's length
    "soft_iron": Error(slice(26, 31), 0.2, 0.02),  # a symmetric matrix without a trace
    "position": Error(slice(31, 34), 0.7, 0.005, 2.0),  # as a share of the target's distance
    "lag": Error(slice(34, 35), 0.01),  # s by which a sound IMU's sensors are apart
}
WIDTH = 35
# Every sound sensor has these, so every fit has them too.
NUISANCES = "bias", "lever", "lag"
# Angles cannot show which side of the plane a polar angle was on, so it is there twice.
CONVENTIONS = "", "degrees", "polar", "polar"
# Every way to swap and reverse three axes, with no change first.
AXES = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    ]
)
IS_ROTATION = np.linalg.det(AXES) > 0.0
CLOCKWISE = 2  # The index of the axes that reverse y.
# How many axes are out of place, and how many reversed.
ODDITY = (AXES.diagonal(0, 1, 2) == 0.0).sum(axis=1) + (AXES < 0.0).sum(axis=(1, 2))
_SYMMETRIC = np.array(
    [
        [1.0, 0, 0, 0, 0, 0, 0, 0, -1],
        [0, 0, 0, 0, 1, 0, 0, 0, -1],
        [0, 1, 0, 1, 0, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0, 1, 0, 1, 0],
    ]
)
_EYE = np.eye(3)


def part(errors: Array, name: str) -> Array:
    """Return one error's columns of one or more rows."""
    return errors[..., ERRORS[name].at]


def choice(errors: Array, name: str) -> Any:
    """Return the index that one or more rows hold for an error that is a choice."""
    return errors[..., ERRORS[name].at.start].astype(int)


def turn(errors: Array) -> Array:
    """Return the matrices that mend the mounting."""
    if not (vectors := part(errors, "mounting")).any():
        return _EYE
    return quaternion.to_matrix(quaternion.from_rotation_vector(vectors))


def stretch(errors: Array) -> Array:
    """Return the matrices that mend the soft iron."""
    return _EYE + (part(errors, "soft_iron") @ _SYMMETRIC).reshape(*errors.shape[:-1], 3, 3)


def sensor_matrix(stream: Stream, errors: Array) -> Array:
    """Return the matrices from a sensor's readings, less their offset, to the body's frame."""
    matrix = turn(errors) @ stream.mounting @ AXES[choice(errors, "axes")]
    return np.asarray(matrix @ stretch(errors) if part(errors, "soft_iron").any() else matrix)


def gyro_matrix(errors: Array) -> Array:
    """Return the matrices that mend a gyro's axes, in its own frame."""
    matrix = _EYE + part(errors, "matrix").reshape(*errors.shape[:-1], 3, 3)
    return np.asarray(matrix @ AXES[choice(errors, "axes")])


def gyro_factor(errors: Array) -> Array:
    """Return the factors that mend a gyro's unit and scale, with a last axis of length one."""
    return np.exp(part(errors, "scale") + LOG_DEGREE * part(errors, "unit"))


def gyro_gain(errors: Array) -> Array:
    """Return the factors by which the mended rates are larger, along the weakest axis."""
    gains = gyro_factor(errors)[..., 0]
    if part(errors, "matrix").any():
        gains = gains * np.linalg.svd(gyro_matrix(errors), compute_uv=False)[..., -1]
    return gains


def reread(stream: Stream, convention: int) -> Stream:
    """Return a stream of angles as it would be under one of the `CONVENTIONS`."""
    if not convention:
        return stream
    azimuth, elevation = to_angles(stream.values)
    if CONVENTIONS[convention] == "degrees":
        factor = math.exp(-LOG_DEGREE if stream.sensor.settings.degrees else LOG_DEGREE)
        values = from_angles(factor * azimuth, factor * elevation)
    else:
        values = from_angles(azimuth, 0.5 * math.pi - elevation) * (-1.0) ** convention
    return Stream(stream.sensor, stream.times, values)
