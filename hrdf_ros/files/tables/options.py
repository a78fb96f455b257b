"""What a user can say about a table that the table does not say itself."""

from __future__ import annotations

from dataclasses import dataclass

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


@dataclass(frozen=True)
class TableOptions:
    """The table flags. Whatever is left unset is taken from the file, where that is safe.

    Attributes:
        columns: Entries of the form ``NAME`` or ``ROLE=NAME``; a name may be a number from 1.
        angle_unit: ``"rad"`` or ``"deg"``.
        quaternion_order: ``"xyzw"`` or ``"wxyz"``, for components without such names.
        time_unit: A key of ``NANOSECONDS``.
        rate: Rows a second, in place of a time column.
    """

    columns: tuple[str, ...] = ()
    angle_unit: str | None = None
    quaternion_order: str | None = None
    time_unit: str | None = None
    rate: float | None = None
