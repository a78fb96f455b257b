"""A gyro's arithmetic. A state is the bytes of a struct in reckoning.h, or empty at the start."""

Floats = tuple[float, ...]

def advance(
    reckoning: bytes, calibration: bytes, reading: Floats | None, seconds: float, /
) -> tuple[bytes, Floats, float]:
    """The state so long after the last reading; the turn to it; and what clipping adds to that.

    Without a new reading, the last one stands in until the next call.
    """

def report(
    reckoning: bytes,
    belief: bytes,
    dimension: int,
    symmetric: bool,
    offsets: Floats,
    tilt: float,
    heading: float,
    up: Floats,
    /,
) -> bytes:
    """A belief's bytes with the angular velocity, and with more variance in its estimate.

    `offsets` are those of its radius, its rate and its point, in bytes.
    """

def add(
    average: bytes,
    reckoning: bytes,
    reading: Floats,
    dt: float,
    age: float,
    lag: float,
    tames: bool,
    /,
) -> bytes:
    """The average after a vector in the body's frame. With no `lag`, only its sums are kept."""

def view(
    average: bytes, reckoning: bytes, bias: Floats, /
) -> tuple[Floats, Floats, Floats, float] | None:
    """The fields of `View`; None if the average has no length."""
