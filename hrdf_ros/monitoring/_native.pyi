"""The fault monitor's arithmetic. The tables' rows are the structs of screen.h and carried.h."""

from hrdf_ros.sphere.geometry import Array

def screen(rows: Array, screens: Array, stride: int, deadline: float, /) -> int:
    """Add whole strides of rows to their sensors' screens, until a test is due after one.

    It returns how many rows that took, or zero if no test became due.
    """

def carried(
    rates: Array, vectors: Array, errors: Array, step: float, finest: int, out: Array, /
) -> None:
    """Write, for each row of errors, how the vectors change in the gyro's frame."""
