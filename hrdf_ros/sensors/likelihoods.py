"""Make the likelihood of a scan, whose detections are alternatives."""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Sequence

from hrdf_ros.filtering.likelihood import Likelihood, LikelihoodComponent
from hrdf_ros.sensors.sensor import Observation, Sensor
from hrdf_ros.sphere.tuples import (
    UP,
    Floats,
    aligning,
    conjugate,
    cross,
    dot,
    rotate,
    unit,
)

_KNOWN_HEADING = 1e-3  # rad; a heading that is zero by definition
_LEAST_MISS = 0.1  # the probability that a scan lacks the target, however clean the sensor
_LEAST_SCORE = 1e-3  # as a share of the strongest, so that no detection is ruled out
# A still object is easier to predict than a target that moves, and must not win by that alone.
_SCORE_POWER = 4
_STRONGEST, _NEAREST = 48, 16  # the detections of one scan that are weighed, at most


def scan_likelihood(sensor: Sensor, shares: Sequence[tuple[Observation, float]]) -> Likelihood:
    """Weigh a scan by probabilistic data association, in uniform clutter of unknown density.

    L(x) = miss + (1 - miss) sum_i w_i f(z_i | x) / clutter(z_i), for detections with shares w_i.
    """
    components: list[LikelihoodComponent] = []
    log_uniform = None
    for observation, share in shares:
        part = sensor.likelihood(observation)
        log_uniform = part.log_uniform if log_uniform is None else log_uniform
        # A likelihood is the mean of its components.
        gain = math.log(share * len(shares)) + log_uniform - part.log_uniform
        components += [
            LikelihoodComponent(*component[:-1], component.log_scale + gain)
            for component in part.components
        ]
    miss = max(sensor.settings.outlier_probability, _LEAST_MISS)
    return Likelihood(tuple(components), log_uniform or 0.0, miss)


def candidates(scan: tuple[Observation, ...], near: Floats = ()) -> list[tuple[Observation, float]]:
    """Return the detections with their shares by score.

    Of a long scan, only the strongest count, and those nearest to the point `near`.
    """
    # The strongest come first, as a new belief has room for only so many components.
    weighted = sorted(zip(scan, _shares(scan), strict=True), key=lambda pair: -pair[1])
    if len(weighted) > _STRONGEST + _NEAREST:
        rest = weighted[_STRONGEST:]
        if len(near) == len(scan[0].value or ()):
            rest.sort(key=lambda pair: -abs(sum(map(operator.mul, pair[0].value or (), near))))
        weighted[_STRONGEST:] = rest[:_NEAREST]
    return weighted


def _shares(scan: tuple[Observation, ...]) -> list[float]:
    """Return weights that sum to one. On a scale with no zero, such as dB, only order counts."""
    scores = [each.score for each in scan if each.score is not None]
    if len(scores) < len(scan) or not any(scores):
        return [1.0 / len(scan)] * len(scan)
    if min(scores) < 0.0:
        order = sorted(scores)
        scores = [(len(scores) + 1 - bisect.bisect_right(order, s)) ** -0.5 for s in scores]
    top = max(scores)
    weights = [max((score / top) ** _SCORE_POWER, _LEAST_SCORE) for score in scores]
    total = sum(weights)
    return [weight / total for weight in weights]


def heading_likelihood(
    sensor: Sensor, field: Floats, stddev: float, orientation: Floats
) -> Likelihood | None:
    """Return what a magnetic field says of the heading alone, given an orientation's tilt."""
    up = rotate(conjugate(orientation), UP)
    left = cross(up, unit(field))
    level = math.hypot(*left)
    if level < 1e-3:
        return None
    left = unit(left)
    # In a level frame whose x axis lies under the field, north is at azimuth zero.
    mounting = tuple([x for row in zip(cross(left, up), left, up, strict=True) for x in row])
    return Likelihood.angles(
        0.0,
        None,
        (stddev / level,),
        mounting,
        outlier_probability=sensor.settings.outlier_probability,
        reference=sensor.reference,
    )


def level_likelihood(vector: Floats, reference: Floats, stddev: float) -> Likelihood:
    """Return the likelihood of one world direction, with the heading about it set to zero."""
    seen = unit(vector)
    across, along = stddev * stddev, min(_KNOWN_HEADING, stddev) ** 2
    covariance = [
        across * (i == j) + (along - across) * seen[i] * seen[j] for i in range(3) for j in range(3)
    ]
    return Likelihood.quaternion(aligning(seen, reference), covariance)


def tilt_likelihood(orientation: Floats, covariance: Floats, reference: Floats) -> Likelihood:
    """Return what remains of an orientation without its heading about a world direction.

    `covariance` is flat, and about the world's axes.
    """
    rows = covariance[:3], covariance[3:6], covariance[6:]
    heading = dot(reference, tuple([dot(row, reference) for row in rows]))
    stddev = math.sqrt(max(0.5 * (sum(covariance[::4]) - heading), 1e-18))
    seen = rotate(conjugate(orientation), reference)
    return Likelihood.direction(seen, stddev, reference=reference)
