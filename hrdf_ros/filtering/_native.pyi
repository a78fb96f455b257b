"""The compiled loops.

A belief is the bytes that layout.py describes; None stands for one that is not finite. Arrays are
C-contiguous float64, and results of that kind go into the last arguments.
"""

from hrdf_ros.filtering.likelihood import LikelihoodComponent
from hrdf_ros.filtering.rules import Rule
from hrdf_ros.filtering.state import StateLayout, Transition, UpdateOptions
from hrdf_ros.sphere.cells import Cloud
from hrdf_ros.sphere.geometry import Array

# Predict, weigh and reduce. The transition may be None, and the likelihood may have no components.
def step(
    space: StateLayout,
    belief: bytes,
    transition: Transition | None,
    dt: float,
    components: tuple[LikelihoodComponent, ...],
    log_uniform: float,
    outlier_probability: float,
    options: UpdateOptions,
    /,
) -> bytes | None: ...

# A step for each row of (dt, sensor, three measured values, log_uniform), until one fails. A sensor
# is the last four arguments of `step`. Returns the number of steps and the belief after them.
def run(
    space: StateLayout,
    belief: bytes,
    transition: Transition,
    sensors: tuple[tuple[tuple[LikelihoodComponent, ...], float, float, UpdateOptions], ...],
    rows: Array,
    headers: Array,
    /,
) -> tuple[int, bytes]: ...
def evidences(
    space: StateLayout,
    belief: bytes,
    components: tuple[LikelihoodComponent, ...],
    options: UpdateOptions,
    /,
) -> bytes: ...

# Both give a belief without a linear state: as it is, or joined with a backward filter's.
def bare(space: StateLayout, belief: bytes, /) -> bytes: ...
def smooth(space: StateLayout, belief: bytes, later: bytes, /) -> bytes | None: ...

# For a user's own motion: the belief with Gaussian components only; each one's `size` points; and
# the belief that follows from where the motion took their pairs with the noise points.
def compact(space: StateLayout, belief: bytes, /) -> bytes | None: ...
def supports(space: StateLayout, belief: bytes, /) -> bytes: ...
def spread(
    space: StateLayout, belief: bytes, pairs: Array, weights: Array, blur: float, /
) -> bytes | None: ...

# Reduce components that were given from outside, which may be a sample's points.
def tidy(space: StateLayout, belief: bytes, is_sample: bool, /) -> bytes | None: ...

# For each component, as a double, the index of the first component of its mode.
def peaks(space: StateLayout, belief: bytes, /) -> bytes: ...

# Each field's record, name, offset in doubles, shape and number of axes; see layout.h.
def fields(
    rank: int, vectors: int, models: int, sensors: int, /
) -> list[tuple[str, str, int, tuple[int, ...], int]]: ...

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
def log_likelihood(component: LikelihoodComponent, states: Array, values: Array, /) -> None: ...

# For tests: use vectors of at most so many doubles, and return the width now in use.
def limit_lanes(limit: int, /) -> int: ...
