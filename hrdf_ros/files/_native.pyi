"""Numbers to and from a table's text."""

def lines(stamps: bytes, columns: list[bytes | list[str]], separator: int, /) -> bytes:
    """Spell a line for each int64 stamp. A column is the bytes of float64s, or a list of cells."""

def floats(cells: list[str], /) -> tuple[bytearray, bytearray]:
    """Return the cells as float64, and as int64 the indices of those that are no plain number."""

def stamps(cells: list[str], unit: int, /) -> tuple[bytearray, bytearray]:
    """Return what `floats` does, but as int64 counts of nanoseconds, given those in one unit."""
