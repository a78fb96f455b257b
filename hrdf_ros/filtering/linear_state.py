"""Read a belief's linear state, and carry it over to another model. Neither is part of a step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrdf_ros.filtering.component import Component
from hrdf_ros.filtering.layout import Arrays
from hrdf_ros.filtering.state import StateLayout
from hrdf_ros.sphere.geometry import Array

# A stated noise counts as so many measurements: where it is learned, and where it is not.
_FIRST_COUNT, _CERTAIN = 0.02, 1e9
# What other beliefs have found of a sensor counts as no more measurements than this.
_POOLED_COUNT = 30.0
_POOLED_SHARE = 0.9  # The rest of the models' shares is as at the start.
_KINDS = ("random_walk", "constant_rate", "constant_acceleration")


class FoundMotion(NamedTuple):
    """What an IMM has found.

    Attributes:
        kind: That of its likeliest models; "manoeuvring" if they keep taking over.
        level: Their `stddev` in rad/√s, rad/s/√s or rad/s²/√s; if manoeuvring, the second.
        probability: Their share.
    """

    kind: str
    level: float
    probability: float


class FoundNoise(NamedTuple):
    """What has been found of a sensor. Sizes are per axis and in radians, and zero where none is.

    Attributes:
        stddev: Of its white noise.
        outlier_probability: The share of its readings that are of nothing.
        lasting: The standard deviation of an error that lasts.
        step: That of its rounding.
        repeats: The share of its rows that only repeat a reading.
        echoes: The share of its readings that are an echo.
        is_retimed: Whether it samples evenly, though its stamps are uneven.
    """

    stddev: float
    outlier_probability: float
    lasting: float = 0.0
    step: float = 0.0
    repeats: float = 0.0
    echoes: float = 0.0
    is_retimed: bool = False


def moments(arrays: Arrays, component: int = 0) -> tuple[Array, Array]:
    """Return the mean and covariance of a component's position and linear state."""
    shares, means = arrays.per_model("probability", component), arrays.per_model("mean", component)
    mean = shares @ means
    within = np.tensordot(shares, arrays.per_model("covariance", component), 1)
    return mean, within + ((means - mean).T * shares) @ (means - mean)


def found_noise(arrays: Arrays, channel: int) -> FoundNoise | None:
    """Return what has been found of a sensor, or None until it has been heard."""
    row = arrays.channels[channel]
    ratio = arrays.per_model("probability") @ arrays.per_model("noise")[:, channel, 0]
    errors = row["errors"]
    found = FoundNoise(
        math.sqrt(ratio * row["variance"]),
        float(row["outliers"]),
        math.sqrt(errors["lasting"]),
        errors["is_rounded"] * math.sqrt(12.0 * errors["rounding"]),
        errors["is_held"] * errors["usual_run"] / (1.0 + errors["usual_run"]),
        errors["echo_share"] * (errors["echo_heard"] > 0.2),
        bool(errors["is_even"]),
    )
    return found if row["count"] else None


def screening(layout: StateLayout, data: bytes, channel: int) -> tuple[bool, float]:
    """Return whether a sensor's last reading was ignored, and the seconds added to its stamp."""
    if not layout.model.learned:
        return False, 0.0
    errors = Arrays.read(layout, data).channels["errors"]
    return bool(errors["is_ignored"][channel]), float(errors["shift"][0])


def found_motion(space: StateLayout, arrays: Arrays) -> FoundMotion | None:
    """Return the likeliest kind of motion, or None unless the IMM has a choice and has moved."""
    interval, stated = float(arrays.header["interval"][0]), arrays.channels["variance"]
    if len(space.model.imm.models) <= 2 or not (interval and stated.any()):
        return None
    finest = (arrays.per_model("noise")[:, :, 0] * stated)[:, stated > 0.0].min(axis=1)
    sums: dict[str, Array] = {}
    for each, share, unit in zip(space.lanes, arrays.per_model("probability"), finest, strict=True):
        order = 1 if each.restless else 0 if each.walk else each.order
        scale = unit / interval ** (2 * order + 1) if each.relative else 1.0
        variance = (each.walk, each.wander, each.jerk)[order]
        kind = "manoeuvring" if each.restless else _KINDS[order]
        sums[kind] = sums.get(kind, 0.0) + share * np.array([1.0, math.sqrt(variance * scale)])
    kind, (share, level) = max(sums.items(), key=lambda item: item[1][0])
    return FoundMotion(kind, float(level / share), float(share))


def pooled_findings(unknown: Arrays, beliefs: Sequence[Arrays]) -> Arrays:
    """Return an unknown state that starts from what other beliefs found of motion and sensors."""
    header, channels, components = (
        unknown.header.copy(),
        beliefs[0].channels.copy(),
        unknown.components.copy(),
    )
    header[["interval", "steps"]] = beliefs[0].header[["interval", "steps"]]
    imm = components["imm"][0]
    for field in ("probability", "share"):
        found = np.mean([each.components["imm"][field][0] for each in beliefs], axis=0)
        imm[field] += _POOLED_SHARE * (found - imm[field])
    for channel in range(len(channels)):
        heard = [each for each in beliefs if each.channels["count"][channel]]
        if heard:
            channels[channel] = heard[0].channels[channel]
            noises = [
                each.per_model("probability") @ each.per_model("noise")[:, channel]
                for each in heard
            ]
            ratio, count, _ = np.median(noises, axis=0)
            imm["noise"][:, channel] = np.array([[ratio], [min(count, _POOLED_COUNT)], [1.0]])
    return Arrays(header, channels, components, unknown.centres)


def with_linear_state(
    space: StateLayout,
    positions: Sequence[tuple[float, Component]],
    old: tuple[StateLayout, Arrays] | None = None,
    is_same: bool = False,
) -> Arrays:
    """Return positions with the linear state that a layout asks for.

    What an `old` belief knew of the biases and the sensors is kept. If the positions are the same
    as its own, so are its rates, and their ties to the position.
    """
    arrays = Arrays.of(space, positions)
    if not space.lanes:
        return arrays
    model, imm, rank = space.model, arrays.components["imm"], space.dimension - 1
    priors = np.reshape(
        [(m.prior * m.first, m.prior * m.restless) for m in space.lanes], (-1, 4, 2)
    )
    imm["probability"] = priors[..., 0] / priors[..., 0].sum()
    imm["share"] = priors[..., 1] / (priors[..., 1].sum() or 1.0)
    for channel, learns in enumerate(model.learned):
        imm["noise"][:, :, channel] = [[1.0], [_FIRST_COUNT if learns else _CERTAIN], [1.0]]
    stddevs = [0.0] * (rank + 3 * model.imm.orders) + [
        s.stddev for s in model.biases for _ in "xyz"
    ]
    # The derivatives that a model lacks are zero.
    derivative = np.arange(len(stddevs))[:, None] - rank
    orders = np.reshape([m.order for m in space.lanes], (-1, 1, 4))
    has = (derivative < 3 * orders) | (derivative >= 3 * model.imm.orders)
    for index, (_, component) in enumerate(positions):
        mean, covariance = np.zeros(len(stddevs)), np.diag(np.square(stddevs))
        if old and old[0].lanes:
            here, there = _shared_states(space, old[0], is_same)
            old_mean, old_covariance = moments(old[1], index if is_same else 0)
            mean[here] = old_mean[there]
            covariance[np.ix_(here, here)] = old_covariance[np.ix_(there, there)]
        covariance[:rank, :rank] = component.covariance
        imm["mean"][index] = mean[:, None] * has
        imm["covariance"][index] = covariance[..., None] * has[:, None] * has[:, :, None]
    if old and old[0].lanes:
        _keep_findings(space, arrays, *old, is_same)
    return arrays


def _shared_states(
    space: StateLayout, old: StateLayout, is_same: bool
) -> tuple[list[int], list[int]]:
    """Return the indices, in each of the two layouts, of the states that carry over."""

    def names(each: StateLayout) -> list[tuple[object, int]]:
        vectors = [*range(each.model.imm.orders), *(bias.name for bias in each.model.biases)]
        position = [(-1, axis) for axis in range(each.dimension - 1)]
        return [*position, *((name, axis) for name in vectors for axis in range(3))]

    here, there = names(space), names(old)
    shared = [key for key in here if key in there and (is_same or isinstance(key[0], str))]
    return [here.index(key) for key in shared], [there.index(key) for key in shared]


def _keep_findings(
    space: StateLayout, arrays: Arrays, was: StateLayout, old: Arrays, is_same: bool
) -> None:
    if is_same and was.model.imm.orders and space.model.imm.orders:
        arrays.components["rate"] = old.components["rate"]
        arrays.header[["interval", "steps"]] = old.header[["interval", "steps"]]
    pairs = zip(space.model.learned, was.model.learned, strict=False)
    for channel, (learns, learned) in enumerate(pairs):
        if learns == learned:
            arrays.channels[channel] = old.channels[channel]
            noise = old.per_model("probability") @ old.per_model("noise")[:, channel]
            arrays.components["imm"]["noise"][:, :, channel] = noise[:, None]
