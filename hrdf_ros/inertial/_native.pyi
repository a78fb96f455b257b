"""A gyro's arithmetic. A state is the bytes of a struct in reckoning.h, or empty at the start."""

Floats = tuple[float, ...]

def advance(
    reckoning: bytes,
    bias: Floats,
    mean: Floats,
    dt: float,
    reading: Floats,
    ahead: float,
    delay: float,
    /,
) -> tuple[bytes, Floats]:
    """Turn at `mean` for good, then at `reading` until the next call. Also gives the turn."""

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
    """The average after a vector in the body's frame. With no `lag`, only the sum is kept."""

def view(
    average: bytes, reckoning: bytes, bias: Floats, /
) -> tuple[Floats, Floats, Floats, Floats, float] | None:
    """The fields of `View`; None if the average has no length."""
