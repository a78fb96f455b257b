"""The inertial model's arithmetic. Each `bytes` holds structs of doubles from the native folder."""

Floats = tuple[float, ...]

def restart(state: bytes, parameters: bytes, orientation: bytes, variance: float, /) -> bytes:
    """Return a `Filter` that has forgotten the motion. The state and orientation may be empty."""

def run(
    state: bytes, parameters: bytes, header: bytes, rows: bytes, /
) -> tuple[bytes, bytes, bytes]:
    """Take in `Readings`, up to and including the first that leaves a note.

    Returns the new state, and for each row a filled copy of the header and an `Event`.
    """

def aid(state: bytes, parameters: bytes, measurements: bytes, /) -> bytes:
    """Return the state after another sensor's measurements, each an `Aiding`."""

def summarize(state: bytes, parameters: bytes, header: bytes, span: bytes, /) -> bytes:
    """Return the header with the state's estimate, which is smoothed unless the span is empty."""

def retrace(
    earlier: bytes, later: bytes, parameters: bytes, smoothed: bytes, /
) -> tuple[bytes, bytes]:
    """Smooth back by one knot, and return the `Smoothed` state there and the `Span` in between."""

def integrate(
    state: bytes, parameters: bytes, row: bytes, /
) -> tuple[bytes, Floats, float, Floats, float, int]:
    """Take in one row of a gyro that has no accelerometer beside it.

    Returns the new `Integrator`, the body's turn and its variance, the rate, the variance of an
    error that will pass, and the `Event`.
    """
