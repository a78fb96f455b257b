"""The compiled loops.

A belief is the bytes that layout.py describes; None stands for one that is not finite. Arrays are
C-contiguous float64, and results of that kind go into the last arguments.
"""

from hrdf_ros.filtering.likelihood import Lobe
from hrdf_ros.filtering.rules import Rule
from hrdf_ros.filtering.space import Move, Sensing, Space
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array

# Predict, weigh and reduce. Without a move it only updates, and without lobes it only predicts.
def step(
    space: Space,
    belief: bytes,
    move: Move | None,
    dt: float,
    lobes: tuple[Lobe, ...],
    log_uniform: float,
    outlier_probability: float,
    sensing: Sensing,
    /,
) -> bytes | None: ...
def evidences(
    space: Space, belief: bytes, lobes: tuple[Lobe, ...], sensing: Sensing, /
) -> bytes: ...
def observe(
    space: Space, belief: bytes, slot: int, rows: tuple[tuple[float, ...], ...], /
) -> bytes | None: ...

# Both give a belief without a companion: as it is, or joined with a backward filter's.
def bare(space: Space, belief: bytes, /) -> bytes: ...
def smooth(space: Space, belief: bytes, later: bytes, /) -> bytes | None: ...

# For a user's own motion: no mode has more than `size` centres; each mode's `size` points; and the
# belief that follows from where the motion took their pairs with the noise points.
def compact(space: Space, belief: bytes, /) -> bytes | None: ...
def supports(space: Space, belief: bytes, /) -> bytes: ...
def spread(
    space: Space, belief: bytes, pairs: Array, weights: Array, blur: float, /
) -> bytes | None: ...

# The belief whose modes are the humps of clouds. Each has a parent mode, a weight and a near frame.
def regroup(
    space: Space, belief: bytes, clouds: tuple[tuple[int, float, Cloud, Array], ...], tidy: bool, /
) -> bytes | None: ...

# Single pieces of the above.
def frame_at(point: Array, frame: Array, /) -> None: ...
def embed(frame: Array, coordinates: Array, points: Array, /) -> None: ...
def chart(frame: Array, points: Array, symmetric: bool, coordinates: Array, /) -> None: ...
def fit(
    cloud: Cloud,
    near: Array,
    symmetric: bool,
    frame: Array,
    covariance: Array,
    coordinates: Array,
    /,
) -> None: ...
def reduce(source: Rule, iterations: int, nodes: Array, /) -> None: ...
def turn_rows(rows: Array, turn: tuple[float, ...], turned: Array, /) -> None: ...
def normalized_sum(points: Array, noise: Array, moved: Array, /) -> None: ...
def log_likelihood(lobe: Lobe, states: Array, values: Array, /) -> None: ...

# For tests: use vectors of at most so many doubles, and return the width now in use.
def limit_lanes(limit: int, /) -> int: ...
